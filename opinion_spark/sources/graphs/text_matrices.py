"""Adjacency matrices in text or in a sheet, with or without labels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opinion_spark.errors import InputError
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.graphs.conversion import of_matrix, require_size
from opinion_spark.sources.report import Decision, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.grid import SPACES, Grid, Row
from opinion_spark.sources.tables.table import Table

# What people and programs write for an edge, or where there is none.
_WORDS = {"": 0, "-": 0, "na": 0, "false": 0, "true": 1}
# A comma before exactly three digits could mark thousands.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+|(?![1-9]\d{0,2},\d{3}$)\d*,\d+)(?:[eE][+-]?\d+)?")
# An edge list without a header usually has up to 3 columns, and never more than 8.
_USUAL_WIDTH, _MOST_WIDTH = 3, 8
_TITLE_ROWS = 10
# A number, perhaps with a wrong character in it.
_SLIP = re.compile(r"\W?[\d.+-]*\d(?:\W|[\deE])*")


@dataclass(frozen=True)
class Shape:
    """`first` is the index of the first row of entries. Each row has `skip` cells before them, the last its label."""

    grid: Grid
    first: int
    size: int
    skip: int
    has_row_labels: bool
    column_labels: Sequence[str] = ()
    # Whether the row above has one label too many or too few.
    misses_labels: bool = False

    @property
    def first_entries(self) -> list[list[float | None]]:
        return [list(map(_entry, row.cells[self.skip :][: self.size])) for row in self.grid.rows[self.first :]]


def _entry(cell: str) -> float | None:
    cell = cell.strip()
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else _WORDS.get(cell.lower())


def _are_words(labels: Sequence[str]) -> bool:
    return not all(map(_NUMBER.fullmatch, labels))


def _margin(rows: Sequence[Row]) -> int:
    """The number of empty columns at the left."""
    return min(next((at for at, cell in enumerate(row.cells) if cell.strip()), 0) for row in rows)


def _labelled(grid: Grid) -> Shape | None:
    """The shape under a row of labels that come again, each once, at the start of the rows."""
    for index, top in enumerate(grid.rows[: min(_TITLE_ROWS, len(grid.rows) - 1)]):
        below = grid.rows[index + 1 :]
        margin = _margin(below)
        starts, cells = [_cell(row, margin) for row in below], top.filled[margin:]
        if all(map(str.isdecimal, starts)):  # R heads the columns V1, V2 or X1, X2 above the rows 1, 2.
            cells = [re.sub(r"^[VX](?=\d+$)", "", cell) for cell in cells]
        # The corner is empty or holds a word, or else the row of labels starts without one.
        for labels in [cells] if not cells or _NUMBER.fullmatch(cells[0]) else [cells[1:], cells]:
            beside, above = ({label.lower() for label in each} for each in (starts, labels))
            # The rows may be cut short, or go on with totals, which the reader then says.
            is_cut = len(labels) > _USUAL_WIDTH and beside < above
            are_alike = beside == above or is_cut or (_are_words(labels) and starts[:-1] == labels)
            entries = below[0].cells[margin + 1 :]
            has_entries = len(entries) >= len(labels) and any(
                _entry(cell) is not None for cell in entries[: len(labels)]
            )
            if are_alike and has_entries and len(beside) == len(starts) and min(len(beside), len(above)) > 1:
                return Shape(grid, index + 1, len(labels), margin + 1, True, labels)
    return None


def _cell(row: Row, place: int) -> str:
    return "".join(row.cells[place : place + 1]).strip()


def _block(grid: Grid) -> Shape | None:
    """The shape of a block of numbers, which may have labels above it or beside it."""
    width = max((len(row.filled) for row in grid.rows[-2:]), default=0)
    fits = [
        len(row.filled) == width and None not in map(_entry, row.filled[1:]) for row in grid.rows[: 2 * _TITLE_ROWS]
    ]
    if width < 2 or True not in fits[:_TITLE_ROWS]:
        return None
    first = fits.index(True)
    margin = _margin(grid.rows[first:])
    has_row_labels = _entry(_cell(grid.rows[first], margin)) is None
    skip = margin + has_row_labels
    shape = Shape(grid, first, width - skip, skip, has_row_labels)
    top, below = grid.rows[first].filled[skip:], replace(shape, first=first + 1)
    is_counted = top == [str(number) for number in range(shape.size)] and len(grid.rows) - first != shape.size
    is_one_too_many = len(grid.rows) - below.first == shape.size == len(set(top)) and _entry(top[0]) != 0
    if not has_row_labels and (is_counted or is_one_too_many and _is_hollow(below.first_entries)):
        shape = below  # The labels are numbers.
    above = grid.rows[shape.first - 1].filled[skip:] if shape.first else []
    if not has_row_labels and shape.size > _USUAL_WIDTH + 1 and grid.delimiter != SPACES:
        shape = replace(shape, misses_labels=abs(len(above) - shape.size) == 1)
    return replace(shape, column_labels=above) if len(above) == shape.size and all(above) else shape


def _is_hollow(rows: list[list[float | None]]) -> bool:
    """Whether nobody has an edge to themselves."""
    return all(row[at] == 0 for at, row in enumerate(rows) if at < len(row))


def find_shape(grids: Sequence[Grid], request: Request) -> Shape | None:
    """That of the matrix, if the cells are one. Raises InputError if they could as well be edges."""
    _refuse_spoilt(grids[0], request)
    labelled = next(filter(None, map(_labelled, grids)), None)
    shape = labelled or _block(grids[0])
    if request.format == "matrix" and not (shape and shape.first_entries):
        raise InputError(f"{grids[0].name} does not start with the rows of a matrix. Check --format and --delimiter.")
    if request.format == "matrix" or not shape:
        return shape
    rows, size = shape.first_entries, shape.size
    if request.format != "auto" or not all(map(request.drops, request.columns)):
        return None
    is_hollow = _is_hollow(rows)
    if labelled and (size > _USUAL_WIDTH or _are_words(shape.column_labels)):
        return shape
    if not 1 < len(rows) <= size:
        return None
    if size > _MOST_WIDTH and (is_hollow or not shape.column_labels):  # A wide table may have a header.
        return shape
    if len(rows) < size:  # A matrix that is cut short must not pass for an edge list. Its reader says what is wrong.
        return shape if is_hollow and size > _USUAL_WIDTH + 1 else None
    is_usual = is_hollow or rows == [list(column) for column in zip(*rows, strict=False)]
    if is_usual and size > _USUAL_WIDTH:
        return shape
    has_points = all("." in cell for row in shape.grid.rows[shape.first :] for cell in row.filled)
    # As a matrix and as edges, "0 1" above "1 0" is the same graph.
    is_either = rows == [[0, 1], [1, 0]] and not (shape.skip or shape.column_labels or has_points)
    if size > _USUAL_WIDTH or not is_either and (is_hollow or has_points or labelled and is_usual):
        choices = [Choice("an adjacency matrix", "--format matrix"), Choice("an edge on each line", "--format edges")]
        raise doubt(f"{shape.grid.name} is a square of {size} by {size} numbers.", choices, request)
    return None


def _refuse_spoilt(grid: Grid, request: Request) -> None:
    """A small square of numbers with one slip in it must not pass for an edge list, or for one with labels."""
    counts = {row.line: sum(_entry(cell) is not None for cell in row.filled) for row in grid.rows}
    size = max(counts.values(), default=0)
    short = (row for row in grid.rows if row.fault or size / 2 < counts[row.line] < size)
    # Labels that are numbers have a corner before them, or are one fewer than the cells of a row.
    spoilt = [row for row in short if row.fault or len(row.filled) >= size and _SLIP.fullmatch(_cell(row, 0))]
    is_square = size > _USUAL_WIDTH + 1 and list(counts.values()).count(size) == size - 1 and len(spoilt) == 1
    if is_square and grid.complete and request.format == "auto" and not request.columns:
        raise InputError(
            f"{grid.name} looks like a matrix, but line {spoilt[0].line} is not {size} numbers. Correct it. If the "
            "file lists edges, give --format edges."
        )


def _entries(row: Row, shape: Shape) -> Any:
    place = f"{shape.grid.name}, line {row.line}"
    if row.fault or not len(row.filled) <= shape.skip + shape.size <= len(row.cells):
        fault = f"The row has {max(0, len(row.filled) - shape.skip)} of {shape.size} entries. Complete or correct it."
        raise InputError(f"{place}: {row.fault or fault}")
    cells = row.cells[shape.skip : shape.skip + shape.size]
    values = {cell: _entry(cell) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, value in values.items() if value is None):
        raise InputError(f"{place}: The entry {brief(cell)} is not a finite number. Write it like 1234.5.")
    return np.array([values[cell] for cell in cells], np.float64)


def open_matrix(shape: Shape, request: Request, format: Decision) -> Table:
    from scipy import sparse

    grid, rows, labels, count = shape.grid, [], [], 0
    for row in grid.read():
        if row.line >= grid.rows[shape.first].line and not row.is_marked and (row.fault or row.filled):
            rows.append(sparse.csr_array([_entries(row, shape)]))
            labels += [clean_name(row.cells[shape.skip - 1])] if shape.has_row_labels else []
            require_size(grid.name, len(rows), count := count + rows[-1].nnz)
    if len(rows) != shape.size:
        raise InputError(
            f"{grid.name} looks like a matrix with {shape.size:,} columns, but has {len(rows):,} rows. An adjacency "
            "matrix is square, without totals. If the file is whole and lists edges, give --format edges."
        )
    if shape.misses_labels:
        raise InputError(
            f"{grid.name}, line {grid.rows[shape.first - 1].line}: these are not {shape.size:,} labels, one for each "
            "column. Correct them, and put quotes around a name that holds the delimiter."
        )
    matrix, above = sparse.vstack(rows, format="csr"), list(map(clean_name, shape.column_labels))
    naming = Decision("names", "numbers from 0", "default", "NumPy counts so")
    if labels or above:
        naming = Decision("names", "the labels", "declared", "the matrix has labels")
        matrix = matrix[:, _column_order(grid.name, labels or above, above or labels)]
    about = {"decisions": [format, *grid.decisions, naming], "details": [grid.parted_by]}
    return of_matrix(grid.name, "adjacency matrix", matrix, labels or above or range(shape.size), request, **about)


def _column_order(source: str, rows: list[str], columns: list[str]) -> list[int]:
    """The column of each row's label."""
    in_rows, in_columns = Counter(rows), Counter(columns)
    for name in [*rows, *columns]:
        if in_rows[name] != 1 or in_columns[name] != 1 or not name:
            raise InputError(
                f"{source}: the label {brief(name)} does not belong to exactly one row and one column of the matrix. "
                "Give the rows and the columns the same labels."
            )
    if rows[-1].lower() in ("total", "sum", "grand total"):
        raise InputError(f"{source}: {brief(rows[-1])} is nobody. Remove the row and the column of totals.")
    places = {name: place for place, name in enumerate(columns)}
    return [places[name] for name in rows]

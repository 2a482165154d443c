"""Where a grid's table starts, and whether its first row is a header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from opinion_spark.errors import InputError
from opinion_spark.sources.cells import NO_VALUE, label_key
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Basis, Decision, brief
from opinion_spark.sources.request import LABELS, Request
from opinion_spark.sources.tables.columns import is_date, is_number, plain
from opinion_spark.sources.tables.grid import SPACES, Grid, Row, records, usual_width

# Says whether a row has the names of all the columns that are needed.
IsKnown = Callable[[Sequence[str]], bool]

_HEADER_WITHIN = 40
_MOST_TITLES = 10
# What R, Spark, Excel and Power Query call columns that have no names.
_GENERATED = re.compile(r"(?i)(?:v|x|var|col|column|field|_c|_)[ _]?(\d)")
_QUALTRICS = {"startdate", "enddate", "responseid", "recordeddate", "recipientemail", "finished", "progress"}
_SURVEY_MONKEY = {"Response", "Open-Ended Response"}


@dataclass(frozen=True)
class Layout:
    """`rows` are the first rows of data, and `first_line` is where they begin. Without a header, `header` is None.

    `skipped` counts the titles and the survey tool's rows about the questions.
    """

    grid: Grid
    header: list[str] | None
    rows: list[Row]
    first_line: int
    skipped: int
    decision: Decision

    @property
    def width(self) -> int:
        return len(self.header) if self.header else max(1, usual_width([*self.rows[1:], *self.rows[:1]]))

    @property
    def names(self) -> Sequence[str | None]:
        return self.header or [None] * self.width

    @property
    def cells(self) -> list[list[str]]:
        """Of the first rows, each as wide as the table. Files that were joined repeat their header."""
        rows = (row for row in self.rows if not row.fault and (row.filled != self.header or is_number(row.filled[-1])))
        return [(row.cells + [""] * self.width)[: self.width] for row in rows]

    @property
    def details(self) -> list[str]:
        found = [self.grid.parted_by] if self.grid.delimiter and self.width > 1 else []
        found += [] if self.header else ["no header"]
        return found + ([f"{self.skipped} title lines skipped"] if self.skipped else [])

    @property
    def decisions(self) -> list[Decision]:
        titles = Decision("title", f"{self.skipped} lines skipped", "evidence", "they are no rows of the table")
        return [*self.grid.decisions, self.decision, *([titles] if self.skipped else [])]


def known(grids: Sequence[Grid], is_known: IsKnown, request: Request) -> Layout | None:
    """The layout under the first row that names all the columns needed, at whichever delimiter."""
    found = [layout for grid in grids if request.header is not False and (layout := _under_known(grid, is_known))]
    return min(found, key=lambda layout: layout.first_line, default=None)


def _under_known(grid: Grid, is_known: IsKnown) -> Layout | None:
    for index, line in enumerate(grid.lines[:_HEADER_WITHIN]):
        header = line.filled
        if line.is_marked and grid.delimiter:  # SNAP and NumPy write the header as a comment.
            bare = next(records("", grid.delimiter, [re.sub(r"^\s*[#%/]+\s*", "", line.text)]), line).filled
            header = bare if bare and bare[0] and is_known(bare) else header
        if not header or not (is_known(header) or _rows_about_questions(header, grid.lines[index + 1 : index + 3])):
            continue
        above, below = ([row for row in grid.rows if (row.line - line.line) * side > 0] for side in (-1, 1))
        if _is_header(grid, line, header, above, below):
            return _headed(grid, line, header, below, len(above), "declared", "it has the names of the columns needed")
    return None


def _is_header(grid: Grid, line: Row, header: list[str], above: list[Row], below: list[Row]) -> bool:
    """Of a row with the usual names, which prose, a list or an edge can have too."""
    below = below[_rows_about_questions(header, below) :]  # They repeat some of the header's words.
    width = len(header) + _lacks_row_labels(line, below)
    may_be_prose = below and (line.is_marked or grid.delimiter == SPACES)
    if may_be_prose and not usual_width(below) <= width <= max(map(_width, below)):
        return False
    if len(header) == 1:  # Above the header of a list, a title must be set off.
        return not above or above[-1].line < line.line - 1
    if any(_width(row) == len(header) and _recurs(row.cells[:2], below) for row in above):
        return False
    if {"source", "src", "from", "weight"} & set(map(plain, header)):
        return True
    # Nodes may well be called u and v, or node1 and node2.
    stems = {re.sub(r"\d+", "0", cell) for row in (*above, *below) for cell in row.filled[:3] if _is_code(cell)}
    are_like_names = sum(re.sub(r"\d+", "0", cell) in stems for cell in header if not is_number(cell)) > 1
    return not (are_like_names or header[-1].startswith("{") or _recurs(header[:2], [*above, *below]))


def _headed(grid: Grid, top: Row, header: list[str], below: list[Row], titles: int, basis: Basis, why: str) -> Layout:
    extra = _rows_about_questions(header, below)
    if extra == 1 and not below[0].filled[0]:
        header = _continued([*header, *[""] * (_width(below[0]) - len(header))])
    last, below = [top, *below][extra], below[extra:]
    header = ([""] if _lacks_row_labels(top, below) else []) + header
    if basis != "declared":
        header += [""] * (usual_width(below) - len(header))
    first_line = last.line + last.text.count("\n") + 1
    return Layout(grid, header, below, first_line, titles + extra, Decision("header", f"line {top.line}", basis, why))


def _continued(header: Sequence[str]) -> list[str]:
    """SurveyMonkey heads only the first of a question's columns. Each gets its name and a number."""
    starts = [place for place, name in enumerate(header) if name or not place]
    return [
        f"{header[start]} {place - start + 1}" if end - start > 1 else header[start]
        for start, end in pairwise([*starts, len(header)])
        for place in range(start, end)
    ]


def _rows_about_questions(header: Sequence[str], below: Sequence[Row]) -> int:
    """Qualtrics and SurveyMonkey put one or two more rows under the header."""
    for count, row in enumerate(below[:2], 1):
        if any(cell.startswith('{"ImportId"') for cell in row.filled):
            return count
    second = below[0].filled if below else []
    is_qualtrics = any(plain(name) == plain(cell) in _QUALTRICS for name, cell in zip(header, second, strict=False))
    return int(is_qualtrics or bool(second and not second[0] and _SURVEY_MONKEY.intersection(second)))


def unknown(grid: Grid, is_column_name: Callable[[str], bool], request: Request) -> Layout:
    """The layout of a table in which no row has all the usual names."""
    if not grid.rows:
        raise InputError(f"{grid.name} has no rows, only comments or empty lines. Check the export or download.")
    titles = _count_titles(grid, request)
    top, *below = grid.rows[titles:]
    if top.fault:
        raise InputError(f"{grid.name}, line {top.line}: {top.fault}")
    basis: Basis = "evidence" if request.header is None else "flag"
    why = _why_header(grid, top, below, is_column_name, request) if request.header is None else "as asked"
    if why and request.header is not False:
        return _headed(grid, top, top.filled, below, titles, basis, why)
    decision = Decision("header", "none", basis, why or "the first row looks like the others")
    return Layout(grid, None, [top, *below], top.line if titles else 1, titles, decision)


def of_lines(grid: Grid) -> Layout:
    """One name on each line, whatever it holds."""
    return Layout(grid, None, grid.rows, 1, 0, Decision("header", "none", "default", "no line names the column"))


def _count_titles(grid: Grid, request: Request) -> int:
    """A title has no name of a node, and does not fit the table. It is set off, or stands alone or above numbers."""
    rows, count = grid.rows, 0
    for index, row in enumerate(rows[: min(_MOST_TITLES, len(rows) - 1)]):
        below = rows[index + 1 :]
        if row.fault or is_number(row.cells[0]) or _recurs(row.cells[:2], below):
            break
        fits = _width(row) == usual_width(below) or _lacks_row_labels(row, below)
        is_set_off = below[0].line > row.line + 1 and all(
            each.line != row.line + 1 for each in grid.lines if each.filled
        )
        is_above_numbers = all(other.cells and is_number(other.cells[0]) for other in below[len(below) > 1 :])
        is_alone = _width(row) == 1 and grid.delimiter != SPACES and " " in row.filled[0]
        # Of two rows of words above values, only the second can be the header.
        is_above_header = not any(_is_value(cell, request) for cell in row.cells) and _heads_values(below, request)
        if (
            is_above_header
            or not fits
            and (is_set_off or is_above_numbers or is_alone)
            or fits
            and is_set_off
            and is_above_numbers
            and grid.delimiter == SPACES
        ):
            count = index + 1
        elif fits:
            break
    return count


def _why_header(
    grid: Grid, top: Row, below: list[Row], is_column_name: Callable[[str], bool], request: Request
) -> str | None:
    cells = top.filled
    if any(not name.isdecimal() and not request.drops(role) for role, name in request.columns.items()):
        return "a flag names a column"
    if _lacks_row_labels(top, below) or not cells[0] and any(row.filled[:1] != [""] for row in below):
        return "it has no name above the labels of the rows"
    if _rows_about_questions(cells, below):
        return "a survey tool's rows about the questions follow it"
    if cells == [str(number) for number in range(len(cells))] and below and len(cells) > 1:
        return _why_numbered(grid, top, below, request)
    if request.is_network and _may_be_sizes(cells, below):
        raise header_doubt(grid.name, cells, "it has the numbers of nodes and of edges", request)
    if _recurs(cells[:2] if request.is_network else cells[:1], below):
        return None
    if _heads_values([top, *below], request):
        return "it has words above values"
    numbers = [found[1] if (found := _GENERATED.fullmatch(cell)) else None for cell in cells[:2]]
    if numbers in (["0", "1"], ["1", "2"]) and not any(
        _GENERATED.fullmatch(cell) for row in below for cell in row.filled
    ):
        return "it has the names that programs give to columns"
    if any(map(_is_value, cells, [request] * len(cells))) and cells[1:] != ["0"]:
        return None
    if request.is_network and cells[:2] == [f"{cells[0][:-1]}{number}" for number in (1, 2)] and len(below) > 2:
        raise header_doubt(grid.name, cells, "its names count the two ends, and do not occur again", request)
    if any((is_column_name(cell) or cell.endswith("?")) and not _recurs([cell], below) for cell in cells):
        return "it has the usual name of a column, which does not occur again"
    names = [cell for row in below for cell in row.filled[:2] if cell]
    if request.is_network and len(below) > 2 and all(map(_is_code, names)) and not any(map(_is_code, cells[:2])):
        return "it has words above ids or addresses"
    return None


def _why_numbered(grid: Grid, top: Row, below: list[Row], request: Request) -> str | None:
    """pandas heads columns without names 0, 1, 2."""
    if not any(is_number(cell) for row in below for cell in row.cells[: 2 if request.is_network else 1]):
        return "it numbers the columns, above names"
    if request.is_network and grid.delimiter != SPACES and len(below) > 2:
        weights = [row.cells[2] for row in below if len(row.cells) > 2]
        is_odd_weight = weights and (
            all("." in each for each in weights) or any(r.cells[:2] == ["0", "1"] for r in below)
        )
        if is_odd_weight or not _recurs(["0", "1"], below):
            raise header_doubt(grid.name, top.filled, "pandas numbers columns so, and it fits no other row", request)
    return None


def header_doubt(name: str, cells: Sequence[str], why: str, request: Request) -> InputError:
    choices = [Choice("it is a header", "--header"), Choice("it is an edge", "--no-header")]
    row = ", ".join(brief(cell, 40) for cell in cells[:5])
    return doubt(f"{name}: the first row, {row}, may be a header or an edge, since {why}.", choices, request)


def _width(row: Row) -> int:
    return len(row.filled)


def _is_code(name: str) -> bool:
    return re.search(r"[\d@]", name) is not None


def _is_value(cell: str, request: Request) -> bool:
    is_infinite = cell.strip().lower() in ("inf", "-inf", "infinity")
    return (
        is_number(cell)
        or is_date(cell)
        or cell.startswith("{")
        or is_infinite
        or label_key(cell) in (request.labels or ())
    )


def _recurs(cells: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether any of these cells is in another row, as a node's name is and a header's word is not."""
    names = {cell.strip() for cell in cells} - {""}
    others = (row for row in rows if len(cells) == 1 or row.filled[: len(cells)] != [cell.strip() for cell in cells])
    return any(cell.strip() in names for row in others for cell in row.cells[:3])


def _lacks_row_labels(top: Row, below: Sequence[Row]) -> bool:
    """R's write.table heads every column but the first, which labels the rows."""
    if not below or not top.filled or not top.filled[0] or any(_width(row) != _width(top) + 1 for row in below):
        return False
    labels = [row.filled[0] for row in below]
    is_quoted = top.text.startswith('"') and all(row.text.startswith('"') for row in below)
    is_counted = labels == [str(row + 1) for row in range(len(below))] and not any(map(is_number, top.cells))
    return len(set(labels)) == len(labels) and (is_quoted or is_counted and len(below) > 1 and _width(top) > 1)


def _heads_values(rows: Sequence[Row], request: Request) -> bool:
    """Whether the first row has a word above every column of values, and there is such a column."""
    top, width = rows[0].filled, usual_width(rows[1:])
    if request.kinds == (LABELS,) and width < 3:  # Any word may be a label.
        return False
    columns = zip(*(row.filled for row in rows[1:] if _width(row) == width), strict=True)
    known_cells = ([cell for cell in cells if cell.lower() not in NO_VALUE] for cells in columns)
    valued = [at for at, cells in enumerate(known_cells) if 2 * sum(_is_value(c, request) for c in cells) > len(cells)]
    words = [top[place] for place in valued if place < len(top) and top[place]]
    if not words or any(
        _is_value(word, request) or word.lower() in NO_VALUE or re.search(r"\d[.,]\d", word) for word in words
    ):
        return False
    if not request.is_network:
        return not any(_is_value(cell, request) for cell in top)
    # Names may be numbers in a row or two by chance.
    return not _recurs(top[:2], rows[1:]) and (len(rows) > 3 or valued not in ([0], [1]))


def _may_be_sizes(cells: list[str], below: list[Row]) -> bool:
    nodes = len({cell for row in below for cell in row.filled[:2]})
    return len(below) > 4 and cells == [str(nodes), str(len(below))]

"""Adjacency lists: a node and its neighbours on each line, or NetworkX's form with a line for each neighbour."""

import re
from collections.abc import Iterator

import pyarrow as pa

from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Decision, brief
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.grid import Grid, Row
from opinion_spark.sources.tables.table import ArrowTable, Table

_WEIGHT = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})]*)""")
_SCHEMA = pa.schema({"source": pa.string(), "target": pa.list_(pa.string()), "weight": pa.string()})


def _has_networkx_header(grid: Grid) -> bool:
    return any(row.text.startswith("# GMT ") for row in grid.lines[1:2])


def _rows(grid: Grid, request: Request) -> list[Row]:
    """A node without neighbours looks like a title, so only a first line that is set off counts as one."""
    rows = grid.rows
    has_title = len(rows) > 2 and rows[1].line > rows[0].line + 1 and rows[2].line == rows[1].line + 1
    return rows if _has_networkx_header(grid) else rows[has_title + bool(request.header) :]


def is_declared(grid: Grid, request: Request) -> bool:
    if request.format != "auto" or request.columns.keys() - {"weight"}:
        return request.format == "adjlist"
    return _has_networkx_header(grid) or re.search(r"(?i)\.adjlist(\.\w+)?$", grid.name) is not None


def is_evident(grid: Grid, request: Request) -> bool:
    """Raises InputError if the rows could as well be edges."""
    rows = [row.filled for row in _rows(grid, request) if row.filled]
    lists = {cells[0].removesuffix(":"): cells[1:] for cells in rows}
    if request.format != "auto" or request.columns or not 2 < len(lists) == len(rows) or "" in lists:
        return False
    further = {name for cells in rows for name in cells[2:]}
    known = lists.keys() | {name for cells in rows for name in cells[1:2]}
    are_weights = any(re.fullmatch(r"-?\d*[.,]\d+|\{.*", cell) for cell in further - known)
    if not further or are_weights or (grid.complete and not further & known):
        return False
    # A header may be shorter than its rows, as R's is above row names.
    widths = {len(cells) for cells in rows}
    is_ragged = len({len(cells) for cells in rows[1:]}) > 1
    is_mutual = all(node in lists.get(end, ()) for node, ends in lists.items() for end in ends)
    is_uneven = len(widths) > 2 and (max(widths) > 3 or min(widths) == 1) and not _has_a_broken_line(rows)
    if len(widths) > 1 and is_mutual or is_uneven:
        return True
    if is_mutual or is_ragged or len(rows[0]) > len(rows[1]):
        choices = [
            Choice("a node and its neighbours on each line", "--format adjlist"),
            Choice("an edge on each line", "--format edges"),
        ]
        raise doubt(f"{grid.name}: the names after the second on a line may be further neighbours.", choices, request)
    return False


def _has_a_broken_line(rows: list[list[str]]) -> bool:
    """Whether the rows are a table but for two short ones, which make one of its lines."""
    width = max(map(len, rows))
    short = [place for place, cells in enumerate(rows) if len(cells) < width]
    are_halves = len(short) == 2 and short[1] == short[0] + 1 and len(rows) > 4
    return are_halves and sum(len(rows[place]) for place in short) in (width, width + 1)


def open_lists(grid: Grid, request: Request, format: Decision) -> Table:
    first = _rows(grid, request)
    rows = _all_rows(grid, first[0].line) if first else iter(())
    is_multiline = any(cell.startswith("{") for row in first for cell in row.cells[-1:])
    if is_multiline:
        lists = list(_multiline(grid.name, rows))
    else:
        lists = [(row.line, row.filled[0].removesuffix(":"), _neighbours(row), "1") for row in rows]
    lines, *columns = ([each[at] for each in lists] for at in range(4))
    table = pa.table(columns, schema=_SCHEMA).select(range(3 if is_multiline else 2))
    about = {"details": [grid.parted_by], "decisions": [format, *grid.decisions], "lines": lines}
    return ArrowTable.of(grid.name, "adjacency list", table, defined={"source": "1", "target": "2"}, **about)


def _neighbours(row: Row) -> list[str]:
    """R puts names in quotes, and fills up the shorter rows with a bare NA."""
    is_padded = row.text.startswith('"') and '"NA"' not in row.text
    return [cell for cell in row.filled[1:] if not (is_padded and cell == "NA")]


def _all_rows(grid: Grid, first_line: int) -> Iterator[Row]:
    size = 0
    for row in grid.read():
        limits.require_document(grid.name, size := size + len(row.text))
        if row.fault:
            raise InputError(f"{grid.name}, line {row.line}: {row.fault}")
        if row.line >= first_line and not row.is_marked and row.filled:
            yield row


def _multiline(source: str, rows: Iterator[Row]) -> Iterator[tuple[int, str, list[str], str]]:
    """A line with a node and its degree is followed by a line for each neighbour, with a dict of attributes."""
    for row in rows:
        node, *degree = row.filled
        if not re.fullmatch(r"\d{1,9}", " ".join(degree)):
            raise InputError(f"{source}, line {row.line}: {brief(row.text)} is not a node and its degree. Correct it.")
        yield row.line, node, [], "1"
        for _ in range(int(degree[0])):
            if not (edge := next(rows, None)) or not edge.text.rstrip().endswith("}"):
                raise InputError(f"{source}, line {row.line}: the neighbours are cut short. Export the file again.")
            weight = _WEIGHT.search(edge.text)
            yield edge.line, node, edge.filled[:1], weight[1] if weight else "1"

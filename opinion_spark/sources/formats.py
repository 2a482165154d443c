"""Tell what a file is, and open it: as a table of cells, or with the reader of a bibliography's records."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from opinion_spark.errors import InputError
from opinion_spark.sources import refusals
from opinion_spark.sources.bibliographies import formats as bibliographies
from opinion_spark.sources.bibliographies import tables as papers
from opinion_spark.sources.bibliographies.records import Reader
from opinion_spark.sources.edges import columns as edges
from opinion_spark.sources.edges import nominations
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.graphs import formats as graphs
from opinion_spark.sources.people import columns as people
from opinion_spark.sources.report import Decision, brief
from opinion_spark.sources.request import GRAPH, NAMES, PAPERS, Request
from opinion_spark.sources.tables import banners, json_tables, layout, workbooks
from opinion_spark.sources.tables.columns import Header
from opinion_spark.sources.tables.delimited import DelimitedTable
from opinion_spark.sources.tables.file_tables import FileTable
from opinion_spark.sources.tables.grid import SPACES, UNSPLIT, Grid, grid, grids
from opinion_spark.sources.tables.layout import Layout
from opinion_spark.sources.tables.table import Table

CHOICES = tuple(dict.fromkeys(("auto", "papers", "edges", *graphs.NAMES, *bibliographies.NAMES)))
_OF_CELLS = ("matrix", "adjlist")


def holds_papers(header: Header, request: Request) -> bool:
    """Of a table of a network. An edge list may note the paper and the author of each edge."""
    asks_for_papers = request.format == "papers" or request.columns.keys() - set(edges.ROLES)
    if asks_for_papers or request.kinds == (PAPERS,):
        return True
    may_be_papers = PAPERS in request.kinds and request.format != "edges" and not request.columns
    return (
        may_be_papers
        and not edges.has_ends(header, request)
        and papers.has_papers([name or "" for name in header], request)
    )


def _is_known(request: Request, header: Sequence[str]) -> bool:
    """Whether a row names all the columns needed. Positions fit any row, so they do not show that it is the header."""
    by_name = replace(request, columns={role: name for role, name in request.columns.items() if not name.isdecimal()})
    if not request.is_network:
        return people.has_columns(header, by_name)
    return papers.has_papers(header, by_name) if holds_papers(header, request) else edges.has_ends(header, by_name)


def _is_column_name(request: Request, cell: str) -> bool:
    if not request.is_network:
        return people.is_column_name(cell)
    return edges.is_column_name(cell) or papers.is_column_name(cell) or edges.is_mode_name(cell)


def open_file(file: InputFile, request: Request) -> Sequence[Table | Reader]:
    """One, or several sheets. Raises InputError if the file cannot be read, or can be in two ways."""
    if not workbooks.is_workbook(file):
        return [_opened(file, request)]
    if request.format not in ("auto", "papers", "edges", *_OF_CELLS):
        raise InputError(f"{file.name} is a workbook, so it cannot be --format {request.format}. Drop the flag.")
    is_known = partial(_is_known, request)
    sheets = workbooks.chosen_sheets(file, lambda sheet: layout.known([sheet], is_known, request), request)
    return [_of_sheet(name, sheet, request) for name, sheet in sheets]


def _opened(file: InputFile, request: Request) -> Table | Reader:
    if request.sheet is not None:
        raise InputError(f"{file.name} is no workbook, so it has no sheets. Drop --sheet.")
    if file.complete and not file.start.strip() and NAMES not in request.kinds:
        raise InputError(f"{file.name} is empty. Check the export or download that made it.")
    if request.is_network and (graph := graphs.open_graph(file, request)):
        return graph
    refusals.check(file, request)
    if request.is_network and (records := bibliographies.open_records(file, request)):
        return records
    if "\ufffd" in file.start or "\0" in file.start:  # Decoding it says where, unless that character is meant.
        next(file.blocks())
    if json_tables.is_json(file) and request.format not in _OF_CELLS:
        table = json_tables.open_json(file, partial(_is_known, request), partial(_is_column_name, request), request)
        return replace(table, decisions=[_format(request, "json", "it starts as this format does"), *table.decisions])
    return _of_list(file, request) if NAMES in request.kinds else _of_text(file, request)


def _format(request: Request, name: str, sign: str | None = None) -> Decision:
    if request.format != "auto":
        return Decision("format", request.format, "flag", "as asked")
    return Decision("format", name, "declared", sign) if sign else Decision("format", name, "default", "no other fits")


def _of_cells(found: Sequence[Grid], request: Request, *, is_edge_list: bool = False) -> Layout | Table:
    """A known header comes first, then a matrix or adjacency lists, and last a table without such a header."""
    if request.format not in _OF_CELLS and (known := layout.known(found, partial(_is_known, request), request)):
        return known
    may_be_other = GRAPH in request.kinds and request.format in ("auto", *_OF_CELLS) and not is_edge_list
    if may_be_other and (table := graphs.open_grid(found, request)):
        return table
    unknown = layout.unknown(found[0], partial(_is_column_name, request), request)
    if unknown.width < 2 and NAMES not in request.kinds:
        cure = "Name it with --format, or give --delimiter." if request.is_network else "Write node,value on each line."
        first = found[0].rows[unknown.skipped]
        raise InputError(
            f"{found[0].name}, line {first.line}: {brief(first.text)} has one column, and the format is not one that "
            f"is known. {cure}"
        )
    return unknown


def _of_sheet(name: str, sheet: Grid, request: Request) -> Table:
    found = _of_cells([sheet], request)
    table = (
        workbooks.table(name, found)
        if isinstance(found, Layout)
        else replace(found, form=f"Excel sheet {name!r}: {found.form}")
    )
    signed = Decision("format", "excel", "declared", "it has the signature")
    return replace(table, decisions=[signed, *table.decisions], is_sheet=True)


def _of_text(file: InputFile, request: Request) -> Table:
    stated = banners.stated(file, request) if GRAPH in request.kinds else {}
    found = _of_cells(grids(file, request.delimiter), request, is_edge_list=bool(stated))
    if isinstance(found, Table):
        return replace(found, storage=file.description, decisions=[*found.decisions, *file.decisions])
    if found.grid.delimiter == SPACES:
        refusals.require_whole_names(file, found.rows)
    table = DelimitedTable.of(file, found)
    format = _format(request, "edges", "its comments describe an edge list") if stated else _format(request, "table")
    # A respondent's unused places may be left off.
    may_be_short = (
        GRAPH in request.kinds and bool(nominations.families(table.header)) and not edges.has_pair(table.header)
    )
    return replace(table, decisions=[format, *table.decisions], may_be_short=may_be_short, **stated)


def _of_list(file: InputFile, request: Request) -> Table:
    """A name on each line, unless a header names several columns. Then only the graph can show that it has more."""
    lines, is_known = grid(file, UNSPLIT), partial(_is_known, request)
    found = layout.known([lines], is_known, request)
    several = found or layout.known([each for each in grids(file, None) if each.delimiter != SPACES], is_known, request)
    table = DelimitedTable.of(file, several or layout.of_lines(lines))
    reread = None if several else partial(_split, request)
    return replace(
        table, decisions=[_format(request, "table" if table.header[1:] else "names"), *table.decisions], reread=reread
    )


def _split(request: Request, file: InputFile) -> list[FileTable]:
    with suppress(InputError):
        found = _of_cells(grids(file, None), request)
        if isinstance(found, Layout) and found.width > 1:
            return [DelimitedTable.of(file, found)]
    return []

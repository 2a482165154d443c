"""Excel workbooks, .xlsx and .xls. A formula gives the value that was saved with it, and nothing is computed."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from opinion_spark.errors import InputError, suggestion
from opinion_spark.sources import limits
from opinion_spark.sources.cells import EXACT, QUOTED
from opinion_spark.sources.doubt import Choice, doubt, typed
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Decision
from opinion_spark.sources.request import RESPONSE, Request
from opinion_spark.sources.tables.columns import shown_places
from opinion_spark.sources.tables.grid import Grid, Row
from opinion_spark.sources.tables.layout import Layout
from opinion_spark.sources.tables.table import FIRST_ROWS, ArrowTable

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_EXPORTED = ["targets", "groups", "changes", "settings"]


def is_workbook(file: InputFile) -> bool:
    return file.head.startswith(_OLD_FORMAT) or "xl/workbook.xml" in file.members


def chosen_sheets(file: InputFile, fits: Callable[[Grid], object], request: Request) -> list[tuple[str, Grid]]:
    """The name and the cells of the sheet to read. `fits` says whether one has a header with the columns needed.

    Responses are read from every such sheet, since each officer may have one.
    """
    sheets = _sheets(file)

    def opened(name: str, basis: Any, reason: str) -> tuple[str, Grid]:
        rows, decisions = sheets[name], [Decision("sheet", name, basis, reason)]
        place = f"{file.name}, sheet {name!r}"
        return name, Grid(place, None, rows[:FIRST_ROWS], len(rows) <= FIRST_ROWS, partial(iter, rows), decisions)

    if request.sheet is not None:
        by_key = {str(place): name for place, name in enumerate(sheets, 1)} | {name.lower(): name for name in sheets}
        if (name := by_key.get(request.sheet.lower())) is None:
            near = suggestion(request.sheet, sheets)
            raise InputError(f"{file.name} has no sheet {request.sheet!r}. Found: {', '.join(sheets)}.{near}")
        return [opened(name, "flag", "as asked")]
    own = [name for name, rows in sheets.items() if rows and shown_places(rows[0].cells)]
    own = [] if request.is_network else ["targets"] if list(sheets) == _EXPORTED else own
    for name in own:
        # Its names are as they stand, so a quote at the start of one guards nothing.
        sheets[name] = [
            row._replace(cells=[QUOTED + cell if cell.startswith("'") else cell for cell in row.cells])
            for row in sheets[name]
        ]
    if own and (request.quantity != RESPONSE or list(sheets) == _EXPORTED):
        return [opened(name, "declared", "this package exported the workbook") for name in own]
    if not (used := [name for name in sheets if sheets[name]]):
        raise InputError(f"{file.name} is empty. Check the export or download that made it.")
    fitting = [name for name in used if len(used) == 1 or fits(opened(name, "default", "")[1])]
    if len(fitting) == 1:
        reason = "no other has cells" if len(used) == 1 else "no other has a header with the columns needed"
        return [opened(fitting[0], "evidence", reason)]
    if fitting and request.quantity == RESPONSE:
        return [opened(name, "declared", "it has a column of responses") for name in fitting]
    if not request.is_network:
        raise InputError(
            f"{file.name} has the sheets {', '.join(used)}. Save the one that is meant as a file of its own."
        )
    choices = [
        Choice(f"the sheet {name!r}", typed("--sheet", name), examples=[sheets[name][0].text[:80]])
        for name in fitting or used
    ]
    raise doubt(f"{file.name} has {len(used)} sheets.", choices, request)


def table(sheet: str, layout: Layout) -> ArrowTable:
    rows = [row for row in layout.grid.read() if row.line >= layout.first_line and row.filled != layout.header]
    rows = [row for row in rows if not re.match(r"[#%]+\s", row.cells[0])]
    cells = [(row.cells + [""] * layout.width)[: layout.width] for row in rows]
    columns = [pa.array([row[place] for row in cells], pa.string()) for place in range(layout.width)]
    return ArrowTable.of(
        layout.grid.name,
        f"Excel sheet {sheet!r}",
        pa.table(columns, names=list(map(str, range(layout.width)))),
        header=layout.names,
        details=layout.details,
        decisions=layout.decisions,
        lines=[row.line for row in rows],
        may_have_header=layout.header is None and layout.decision.basis != "flag",
    )


def _sheets(file: InputFile) -> dict[str, list[Row]]:
    """The rows that have a cell filled, of each visible sheet."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    data = file.whole()
    try:
        if file.members:
            _require_within_limits(file.name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return {
            name: _rows(book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False))
            for name in visible
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the library's Rust is no Exception.
        raise InputError(
            f"{file.name} is damaged, locked with a password or no Excel workbook ({str(error)[:100]}). Save it as CSV."
        ) from None


def _require_within_limits(source: str, data: bytes) -> None:
    """The library sets memory aside for every cell up to a sheet's last row and column."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in (name for name in archive.namelist() if name.endswith((".xml", ".rels"))):
            part = archive.read(name).replace(b"\0", b"")
            if b"<!DOCTYPE" in part:
                raise InputError(f"{source} has a DTD in {name}, which no workbook needs. Save it again.")
            filled = re.findall(rb"""[<:]c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""", part)
            last = max((letters for letters, _ in filled), key=lambda letters: (len(letters), letters), default=b"")
            width = sum(26**place * (letter - ord("@")) for place, letter in enumerate(reversed(last)))
            if width * max((int(row) for _, row in filled), default=0) > limits.SHEET_CELLS:
                raise InputError(f"{source} is over the limit of {limits.SHEET_CELLS:,} cells. Save it as CSV.")


def _rows(values: Sequence[Sequence[Any]]) -> list[Row]:
    texts = ([_text(cell) for cell in row] for row in values)
    return [Row(line, cells, "\t".join(cells)) for line, cells in enumerate(texts, 1) if "".join(cells).strip()]


def _text(cell: Any) -> str:
    """A number that is too long to be exact keeps its exponent, so that it cannot pass for an id."""
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.16e}" if abs(cell) > EXACT else str(int(cell))
    return str(cell)

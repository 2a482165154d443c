"""CSV and tables with white space between their cells.

The back end reads them, as text. It takes UTF-8 with one record on each line, so any other file is first copied into
that form. It names no lines, so a bad row is looked up once one has been found.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from opinion_spark.backends.base import DamagedParquet, Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.cells import NOBODY_OR_NAME, QUOTED, Cells
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Reject, brief
from opinion_spark.sources.tables import grid
from opinion_spark.sources.tables.columns import is_number
from opinion_spark.sources.tables.file_tables import FileTable, Part, copied, is_readable
from opinion_spark.sources.tables.grid import SPACES, UNSPLIT, Row
from opinion_spark.sources.tables.layout import Layout
from opinion_spark.sources.tables.table import BadRow, Table

_MISFIT = "The row has "
_SHEET_ERROR = r"\A#(?:DIV/0!|N/A|REF!|VALUE!|NAME\?|NUM!|NULL!)"
# In quotes these are names. The back ends drop the quotes, so a copy marks them.
_NAME_IF_QUOTED = rf'"(?:{"|".join(sorted(NOBODY_OR_NAME))})"|^"[#%]'


@dataclass(kw_only=True)
class DelimitedTable(FileTable):
    """`may_be_short` says that a row may leave off its last cells. `reread` gives `other_readings`."""

    delimiter: str
    may_be_short: bool = False
    reread: Callable[[InputFile], list[FileTable]] | None = None

    @staticmethod
    def of(file: InputFile, layout: Layout) -> "DelimitedTable":
        assert layout.grid.delimiter
        # SQL tells a header from the rows by its words, and R heads no column of row labels.
        header, top = layout.header or [], layout.grid.rows[0].filled if layout.grid.rows else []
        is_shifted = header[:1] == [""] and top[:1] != [""]
        has_sep_line = file.start.startswith(("sep=", '"sep='))
        is_in_the_way = layout.skipped or any(map(is_number, header)) or is_shifted or has_sep_line
        texts = [(cell, row.text) for row in layout.rows[:200] for cell in row.filled if cell and not is_number(cell)]
        quoted = [f'"{cell}"' in text for cell, text in texts if cell not in NOBODY_OR_NAME and '"' not in cell]
        return DelimitedTable(
            name=file.name,
            form="",
            header=layout.names,
            first_rows=layout.cells,
            details=layout.details,
            storage=file.description,
            decisions=[*file.decisions, *layout.decisions],
            delimiter=layout.grid.delimiter,
            quotes_names=bool(quoted) and all(quoted),
            may_have_header=layout.header is None and layout.decision.basis != "flag",
            parts=[Part(file, layout.first_line, not is_in_the_way)],
        )

    def other_readings(self) -> list[Table]:
        found: list[Table] = []
        for first, *others in zip(*(self.reread(part.file) for part in self.parts if self.reread), strict=False):
            if all(map(first.takes, others)):
                found.append(first)
        return found

    @property
    def _separator(self) -> str:
        """The one character that the back end splits at."""
        has_tabs = re.search(r"(?m)^[^#%\n]*\t", self.parts[0].file.start)
        return "\t" if self.delimiter == SPACES and has_tabs else self.delimiter

    def own_cells(self, tables: Tables, places: Sequence[int]) -> Query:
        rules, width = Cells(tables), len(self.own_header)
        rows = tables.delimited(self._plain_files(tables), self._separator, width)
        read = sorted({0, *places})
        is_empty = " AND ".join(f"coalesce(trim(c{place}), '') = ''" for place in read)
        is_comment, doubtful_mark = self._comments(rules, width)
        too_few = "FALSE" if self.may_be_short else f"fields < {width}"
        misfit = f"{_MISFIT}{{}} of {width} expected fields."
        fault = f"""CASE WHEN {too_few} THEN {rules.sentence(f"{misfit} Complete or remove it.", "fields")}
            WHEN fields > {width}
            THEN {rules.sentence(f"{misfit} Put quotes around text that holds the delimiter.", "fields")}
            ELSE {doubtful_mark} END"""
        is_row = (
            f"NOT coalesce({is_empty} AND fields <= {width} OR {is_comment} OR {self._is_header(rules, read)}, FALSE)"
        )
        columns = [*(f"c{place}" for place in places), "file", "fault"]
        return tables.kept(f"SELECT *, {fault} AS fault FROM ({rows}) WHERE {is_row}", columns)[0]

    def _comments(self, rules: Cells, width: int) -> tuple[Sql, Sql]:
        """Whether a row is a comment, and the fault of one that starts like a comment and is none."""
        if self.delimiter == UNSPLIT:
            return "FALSE", "NULL"
        is_marked = f"CASE WHEN c0 < '0' THEN {rules.matches('c0', f'^{grid.COMMENT}')} ELSE FALSE END"
        is_error = rules.matches("c0", _SHEET_ERROR)
        is_set_off = rules.matches("c0", r"^\s*(?:[#%]+ |//)" if self.delimiter != SPACES else r"^\s*(?:[#%]+$|//)")
        among_numbers = bool(self.first_rows) and all(text.isdigit() for text in self.columns[0].texts)
        is_comment = f"NOT {is_error} AND ({among_numbers} OR fields <> {width} OR {is_set_off})"
        error = rules.sentence("'{}' is a spreadsheet's error value. Correct or remove the row.", "c0")
        doubt = rules.sentence(
            "'{}' may start a comment or a row. Put a space after the mark, or quotes around the name.", "c0"
        )
        is_name = self.has_header and self.delimiter != SPACES
        return (
            f"CASE WHEN {is_marked} THEN {is_comment} ELSE FALSE END",
            f"CASE WHEN {is_marked} THEN CASE WHEN {is_error} THEN {error} WHEN NOT {is_name} THEN {doubt} END END",
        )

    def _is_header(self, rules: Cells, places: Sequence[int]) -> Sql:
        """Files that were joined repeat it."""
        names = [(f"c{place}", self.header[place] or "") for place in reversed(places)]
        if not self.has_header or all(is_number(name) or not name for _, name in names):
            return "FALSE"
        cell, word = max(names, key=lambda pair: len(pair[1]))
        is_same = " AND ".join(
            f"{rules.clean(each)} = {rules.tables.text(' '.join(name.split()))}" for each, name in names
        )
        start = word.split()[0]
        return f"CASE WHEN contains({cell}, {rules.tables.text(start)}) THEN {is_same} ELSE FALSE END"

    def _plain_files(self, tables: Tables) -> list[str]:
        """The files, or copies of them, as the back end takes them."""
        uris = [
            part.file.uri
            if part.in_place and is_readable(tables, part.file, alone=len(self.parts) == 1)
            else copied(tables, map(str.encode, _from_line(part.file, part.first_line)))
            for part in self.parts
        ]
        try:
            odd = f"SELECT DISTINCT file FROM ({tables.lines(uris)}) WHERE {self._is_irregular(Cells(tables))}"
            irregular = {number for (number,) in tables.fetch(odd)}
        except DamagedParquet:  # Reading them here names the cause.
            irregular = set(range(len(uris)))
        return [
            copied(tables, self._regular(self.parts[number])) if number in irregular else uri
            for number, uri in enumerate(uris)
        ]

    def _is_irregular(self, rules: Cells) -> Sql:
        """Whether a line is anything but one record of RFC 4180. Spark reads a byte that is no UTF-8 as U+FFFD."""
        between, text = f"\\x{ord(self._separator):02x}", rules.tables.text
        cell = f'(?:"[^"]*(?:""[^"]*)*"|[^"{between}]*)'
        is_regular = rules.matches("line", rf"\A{cell}(?:{between}{cell})*\z")
        is_odd = (
            f"NOT {is_regular} OR {rules.matches('line', _NAME_IF_QUOTED)} OR contains(line, {text(chr(92) + chr(34))})"
        )
        found = [
            f"contains(line, chr(0)) OR contains(line, {text(chr(0xFFFD))})",
            f"octet_length(line) > {limits.RECORD_BYTES}",
            f"CASE WHEN contains(line, '\"') THEN {is_odd} ELSE FALSE END",
        ]
        if self.delimiter == SPACES:
            other = text(" " if self._separator == "\t" else "\t")
            marks = (f"contains(line, {text(self._separator + mark)})" for mark in (self._separator, "{", "#"))
            is_uneven = f"startswith(line, {text(self._separator)}) OR contains(line, {other}) OR {' OR '.join(marks)}"
            found.append(f"substr(line, 1, 1) NOT IN ('#', '%') AND ({is_uneven})")
        return " OR ".join(found)

    def _records(self, part: Part) -> Iterator[Row]:
        file = part.file
        rows = grid.records(file.name, self.delimiter, file.lines(), grid.quoting(file.start, self.delimiter))
        return (row for row in rows if row.line >= part.first_line)

    def _regular(self, part: Part) -> Iterator[bytes]:
        rows = self._records(part)
        while block := list(islice(rows, 10_000)):
            text = io.StringIO()
            writer = csv.writer(text, delimiter=self._separator, lineterminator="\n")
            for row in block:
                if row.fault and not row.is_marked:
                    raise InputError(f"{part.file.name}, line {row.line}: {row.fault}")
                writer.writerow(self._marked(row) if '"' in row.text else row.cells)
            yield text.getvalue().encode()

    def _marked(self, row: Row) -> list[str]:
        if re.search(_NAME_IF_QUOTED, row.text):
            marked = re.sub(_NAME_IF_QUOTED, lambda found: f'"{QUOTED}{found[0][1:]}', row.text)
            again = next(grid.records("", self.delimiter, marked.split("\n")))
            row = again if len(again.cells) == len(row.cells) else row
        return [cell.replace("\n", " ") for cell in row.cells]

    def look_up(self, places: Sequence[int], bad: Sequence[BadRow]) -> Iterator[Reject]:
        width = len(self.own_header)
        own = [at for at, place in enumerate(places) if place < width]
        reasons = {
            (number, reason.startswith(_MISFIT), *(_plain(cells[at]) for at in own)): reason
            for number, reason, cells in bad
        }
        for number in sorted({row[0] for row in bad}):
            part = self.parts[number]
            for row in self._records(part):
                is_misfit = len(row.cells) < width and not self.may_be_short or len(row.filled) > width
                cells = row.cells + [""] * width
                if reason := reasons.get((number, is_misfit, *(_plain(cells[places[at]]) for at in own))):
                    reason = reason.replace(_MISFIT, f"The row {brief(row.text)} has ")
                    yield Reject(part.file.name, row.line, reason, row.text.strip()[:2000])


def _plain(cell: str | None) -> str:
    return " ".join((cell or "").replace(QUOTED, "").split())


def _from_line(file: InputFile, first: int) -> Iterator[str]:
    """The text from this line on."""
    skip = first - 1
    for block in file.blocks():
        if skip:
            *skipped, block = block.split("\n", skip)
            skip -= len(skipped)
        yield "" if skip else block

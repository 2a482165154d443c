"""What every source of rows and columns offers: text, JSON, a sheet, Parquet, a DataFrame or a whole graph's edges."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from opinion_spark.backends.base import Frame, Query, Tables
from opinion_spark.sources.report import Decision, Direction, Reject, Report, brief

FIRST_ROWS = 2000
_SHOWN_COLUMNS = 20
# To look a bad row up, the driver holds its cells.
_MOST_REJECTS = 1_000_000
# The number of its file, its reason, and its cells in the columns that were read.
BadRow = tuple[int, str, tuple[Any, ...]]


@dataclass(frozen=True)
class Column:
    """`name` is None in a table without a header. `cells` are the first ones, as Python's values."""

    place: int
    name: str | None
    cells: Sequence[Any]

    def __str__(self) -> str:
        return f"column {self.place + 1}" + (f" ({self.name.strip()[:40]!r})" if self.name else "")

    @property
    def called(self) -> str:
        """What a flag calls it."""
        name = (self.name or "").strip()
        return name if name.isidentifier() else str(self.place + 1)

    @cached_property
    def texts(self) -> list[str]:
        return ["" if cell is None else str(cell).strip() for cell in self.cells]


@dataclass(kw_only=True)
class Table(ABC):
    """`name` is what messages call it, and `form` says what it is, as in "Parquet table".

    `header` has None for each column if there is no header. `first_rows` are up to FIRST_ROWS, as wide as it.
    """

    name: str
    form: str
    header: Sequence[str | None]
    first_rows: Sequence[Sequence[Any]]
    # How the cells were found, as in "commas", and what the file is made of, as in "UTF-8, gzip".
    details: Sequence[str] = ()
    storage: str = ""
    decisions: Sequence[Decision] = ()
    warnings: Sequence[str] = ()
    # The columns that the format defines, as --columns would give them. The user's own come first.
    defined: Mapping[str, str] = field(default_factory=dict)
    direction: Direction | None = None
    # Of a whole graph, (name, attributes as JSON). Its names are then taken as they stand, in its edges too.
    nodes: pa.Table | None = None
    # How many of the last columns come from the names of folders.
    folders: int = 0
    # What delimited text shows besides its cells: its delimiter, whether all names stand in quotes, and whether the
    # first row could be a header after all.
    delimiter: str | None = None
    quotes_names: bool = False
    may_have_header: bool = False
    is_sheet: bool = False
    # What a banner says: the number of edges, and that the graph is undirected if each edge is listed both ways.
    promised_rows: int = 0
    undirected_if_mutual: bool = False

    @abstractmethod
    def cells(self, tables: Tables, places: Sequence[int]) -> Query:
        """The column at each of these places as `c0`, `c7` and so on, in its own type. It may be read many times.

        There are three more: `file` and `place` rise in the order of the rows, and `fault` says why a row is malformed.
        """

    @cached_property
    def columns(self) -> list[Column]:
        return [Column(at, name, [row[at] for row in self.first_rows]) for at, name in enumerate(self.header)]

    @property
    def has_header(self) -> bool:
        return any(name is not None for name in self.own_header)

    @property
    def own_header(self) -> Sequence[str | None]:
        return self.header[: len(self.header) - self.folders]

    @property
    def files(self) -> list[str]:
        """The names of the files that make up the table."""
        return [self.name]

    def other_readings(self) -> list["Table"]:
        """For a table about people, the ways to read its text that only the graph can rule out."""
        return []

    @property
    def found(self) -> str:
        """The table's own headers or first row, for a message."""
        if self.has_header or not self.first_rows:
            return f"Found: {', '.join(brief(name or '', 40) for name in self.header[:_SHOWN_COLUMNS]) or 'none'}."
        return f"The first row is {', '.join(brief(cell, 40) for cell in self.first_rows[0][:_SHOWN_COLUMNS])}."

    def describe(self, what: str, columns: str) -> str:
        """For `read_as`. `what` is as in "edge list", and `columns` says which were used."""
        parts = f"{self.form or what} ({', '.join([*self.details, f'columns {columns}'])})", self.storage
        return ", ".join(filter(None, parts))

    def refuse(self, tables: Tables, rows: Query, places: Sequence[int], count: int, bad: int, report: Report) -> None:
        """Report `count` records, of which `bad` have a `reason`. `rows` has that, `file`, `place` and their cells."""
        if not bad:
            return report.add_records(count)
        kinds = tables.schema(rows)
        # Spark cannot group by a map.
        cells = ", ".join(
            tables.to_json(f"c{place}") if pa.types.is_nested(kinds.field(f"c{place}").type) else f"c{place}"
            for place in places
        )
        most = _MOST_REJECTS if report.request.bad_share else FIRST_ROWS
        faulty = f"SELECT file, place, min(reason), {cells} FROM ({rows}) WHERE reason IS NOT NULL GROUP BY file, place"
        found = tables.fetch(f"{faulty}, {cells} ORDER BY file, place LIMIT {most}")
        first = [(row[0], row[2], row[3:]) for row in found]
        report.add_records(count, bad, self.look_up(places, first))
        if not report.rejects:  # None of them was found again in its file.
            report.add_records(0, 0, Table.look_up(self, places, first))

    def look_up(self, places: Sequence[int], bad: Sequence[BadRow]) -> Iterator[Reject]:
        """Where these rows are."""
        for _, reason, cells in bad:
            yield Reject(self.name, None, f"In the row {brief(cells, 100)}: {reason}", str(cells))


@dataclass(kw_only=True)
class ArrowTable(Table):
    """Rows in this machine's memory. `lines` has the line of each, if they come from a file that has such."""

    rows: pa.Table
    lines: Sequence[int] = ()

    @staticmethod
    def of(name: str, form: str, rows: pa.Table, **about: Any) -> "ArrowTable":
        first = list(zip(*(column.to_pylist() for column in rows.slice(0, FIRST_ROWS).columns), strict=True))
        about.setdefault("header", rows.column_names)
        return ArrowTable(name=name, form=form, first_rows=first, rows=rows, **about)

    def cells(self, tables: Tables, places: Sequence[int]) -> Query:
        columns = [
            self.rows[at].cast(pa.string()) if self.rows[at].type == pa.null() else self.rows[at] for at in places
        ]
        chosen = pa.table([*columns, np.arange(len(self.rows))], names=[*map(str, places), "place"])
        named = {f"c{place}": at for at, place in enumerate(places)} | {"place": len(places)}
        return f"SELECT *, 0 AS file, CAST(NULL AS STRING) AS fault FROM ({tables.frame(chosen).select(named)})"

    def look_up(self, places: Sequence[int], bad: Sequence[BadRow]) -> Iterator[Reject]:
        if not self.lines:
            yield from super().look_up(places, bad)
            return
        flat = [at for at, place in enumerate(places) if not pa.types.is_nested(self.rows[place].type)]
        reasons = {tuple(cells[at] for at in flat): reason for _, reason, cells in bad}
        rows = zip(*(column.to_pylist() for column in self.rows.columns), strict=True)
        for line, row in zip(self.lines, rows, strict=True):
            if reason := reasons.get(tuple(row[places[at]] for at in flat)):
                yield Reject(self.name, line, reason, "\t".join(str(cell or "") for cell in row))


@dataclass(kw_only=True)
class FrameTable(Table):
    """A DataFrame or a catalog's table. It may change or be costly to compute, so its cells are copied once."""

    frame: Frame

    @staticmethod
    def of(name: str, form: str, frame: Frame) -> "FrameTable":
        return FrameTable(name=name, form=form, header=frame.header, first_rows=frame.head(FIRST_ROWS), frame=frame)

    def cells(self, tables: Tables, places: Sequence[int]) -> Query:
        named = {f"c{place}": place for place in places}
        copy = tables.kept(self.frame.select(named), list(named))[0]
        return f"SELECT *, 0 AS file, CAST(NULL AS STRING) AS fault FROM ({copy})"

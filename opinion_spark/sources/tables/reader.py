"""What the readers of edges and of people share: a query over a table's cells that grows by a column at a time."""

from collections.abc import Iterable

import pyarrow as pa

from opinion_spark.backends.base import Sql, Tables
from opinion_spark.sources.cells import Cells
from opinion_spark.sources.report import Report
from opinion_spark.sources.tables.table import Column, Table


class TableReader:
    """`cells` has the columns at `places`. Each step adds to `rows`, and to `faults` the reasons to refuse a row."""

    def __init__(self, tables: Tables, table: Table, report: Report, places: Iterable[int]) -> None:
        self.tables, self.table, self.report, self.request = tables, table, report, report.request
        self.rules = Cells(tables)
        self.places = sorted(set(places))
        self.cells = self.rows = table.cells(tables, self.places)
        self.faults: list[Sql] = ["fault"]
        self._kinds = tables.schema(self.cells)

    def kind(self, column: Column) -> pa.DataType:
        return self._kinds.field(f"c{column.place}").type

    def text(self, column: Column) -> Sql:
        return self.rules.text(f"c{column.place}", self.kind(column))

    def add(self, **added: Sql) -> None:
        self.rows = f"SELECT *, {', '.join(f'{value} AS {name}' for name, value in added.items())} FROM ({self.rows})"

    def add_reason(self) -> None:
        """A row's first fault, and its `rank` in the order of the file."""
        self.add(reason=f"coalesce({', '.join(self.faults)})", rank="place")

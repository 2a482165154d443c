"""A result as one file to hand on: its list, a workbook or its graph. The format follows from the file's ending."""

import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError, suggestion
from opinion_spark.report import brief, data, graph_files, sheets
from opinion_spark.report.figures import Figures
from opinion_spark.report.lists import Lists, Target, as_csv
from opinion_spark.report.sheets import FieldList, Sheet
from opinion_spark.selection.facts import answer
from opinion_spark.summary import Summary

MAX_NODES = 10_000
_MOST_EDGES = 500_000
_MOST_CHARACTERS = 32_767  # In a cell of Excel's.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Exported(TypedDict):
    """`nodes` and `edges` are those in a file that holds a graph.

    A list that was split has `sheets`, or else `files`, whose folder is then the `file`.
    """

    file: str
    algorithm: str
    targets: int
    nodes: int | None
    edges: int | None
    warnings: list[str]
    sheets: NotRequired[list[str]]
    files: NotRequired[list[str]]


@dataclass
class Export:
    """`uris` has each stored table's. Nothing is written to `tables`, and no more than `max_nodes` are fetched."""

    tables: Tables
    uris: Mapping[str, str]
    summary: Summary
    max_nodes: int = MAX_NODES
    show: Sequence[str] = ()
    split_by: str | None = None
    _escaped: set[str] = field(default_factory=set)

    def made(self, path: str) -> tuple[bytes, Exported]:
        """The content for a file of this name, and what is in it."""
        facts = self.facts(path)
        if self.show or self.split_by:
            content = self.for_the_field(parts := self.field_list.sheets(), path)
            if self.split_by:
                facts["sheets"] = list(sheets.titles(parts, sheets.SHEET_TITLE).values())
        else:
            content = writer_for(path)(self, facts)
        facts["warnings"] += self.about_escapes()
        return content, facts

    def facts(self, path: str) -> Exported:
        if self.max_nodes < 1:
            raise InputError(f"--max-nodes must be at least 1, not {self.max_nodes}.")
        algorithm, warnings = answer(self.summary["selections"]), brief.withdrawals(Figures(self.summary))
        count = len(self._targets())
        return Exported(file=path, algorithm=algorithm, targets=count, nodes=None, edges=None, warnings=warnings)

    def about_escapes(self) -> list[str]:
        """In what has been written so far."""
        if not self._escaped:
            return []
        return [f"XML cannot hold the control characters in {min(self._escaped)!r} and the like. They are spelled out."]

    @cached_property
    def field_list(self) -> FieldList:
        return FieldList(self.tables, self.tables.read(self.uris["nodes"]), self._lists, self.show, self.split_by)

    def for_the_field(self, parts: Mapping[str, Sheet], path: str) -> bytes:
        """A CSV holds one part."""
        if ending_of(path) == ".csv":
            (sheet,) = parts.values()
            return as_csv(*sheet)
        return self._workbook({title: parts[part] for part, title in sheets.titles(parts, sheets.SHEET_TITLE).items()})

    @cached_property
    def _lists(self) -> Lists:
        return Lists(self.summary, self.tables.load(self.uris["targets"]))

    def _targets(self) -> list[Target]:
        return self._lists.to_approach(answer(self.summary["selections"]))

    def _for_xml(self, text: str) -> str:
        if (escaped := _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], text)) != text:
            self._escaped.add(text)
        return escaped

    def csv(self, facts: Exported) -> bytes:
        return self._lists.csv(facts["algorithm"])

    def workbook(self, facts: Exported) -> bytes:
        return self._workbook(self._sheets())

    def _workbook(self, by_title: Mapping[str, Sheet]) -> bytes:
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Font
        from openpyxl.utils import get_column_letter
        from openpyxl.worksheet.datavalidation import DataValidation

        book, content = Workbook(), io.BytesIO()
        book.remove(book.active)
        for title, (header, rows) in by_title.items():
            sheet = book.create_sheet(title)
            cells = [[self._cell(value) for value in row] for row in [header, *rows]]
            for number, row in enumerate(cells, 1):
                for place, value in enumerate(row, 1):
                    cell = sheet.cell(number, place, value)
                    if isinstance(value, str):  # Left alone, =1+1 would be a formula and #N/A an error.
                        cell.data_type, cell.number_format = "s", "@"
            for place, column in enumerate(zip(*cells[:200], strict=True), 1):
                sheet.cell(1, place).font = Font(bold=True)
                longest = max(len(value) for value in column if isinstance(value, str))
                sheet.column_dimensions[get_column_letter(place)].width = min(max(longest, 10), 50) + 2
            sheet.freeze_panes = "A2"
            if header[-1] == sheets.RESPONSE and rows:
                letter, choices = get_column_letter(len(header)), DataValidation("list", '"yes,no"', allow_blank=True)
                choices.add(f"{letter}2:{letter}{len(cells)}")
                sheet.add_data_validation(choices)
                for row in sheet.iter_rows(min_row=2):
                    for cell in row:
                        cell.alignment = Alignment(wrap_text=True, vertical="top")
        book.save(content)
        return content.getvalue()

    def _cell(self, value: Any) -> Any:
        value = "; ".join(value) if isinstance(value, list | tuple) else value
        return self._for_xml(value)[:_MOST_CHARACTERS] if isinstance(value, str) else value

    def _sheets(self) -> dict[str, Sheet]:
        """All four, also where one has no rows, so that a program finds each in its place."""
        summary, targets = self.summary, self._targets()
        changes, withdrawn = summary.get("changes"), set(summary.get("withdrawn", ()))
        changed: list[tuple[str, str, str | None]] = []
        if changes:
            changed += [(name, "kept", None) for name in changes["kept"] if name not in withdrawn]
            changed += [(name, "new", None) for name in changes["new"] if name not in withdrawn]
            changed += [(each["name"], "dropped", each["cause"]) for each in changes["dropped"]]
        columns, about_groups = self._lists.columns(targets), ("group", "nodes", "targets", "before", "after")
        own, origin = self._lists.privacy.settings(), [(key, summary.get(key)) for key in ("campaign", "run")]
        settings = [(key, value) for key, value in [*origin, *own.items()] if value not in (None, [])]
        return {
            "targets": Sheet(columns, [[row.get(column) for column in columns] for row in targets]),
            "groups": Sheet(
                about_groups, [[getattr(group, key) for key in about_groups] for group in Figures(summary).groups()]
            ),
            "changes": Sheet(("name", "change", "cause"), changed),
            "settings": Sheet(("setting", "value"), settings),
        }

    def gexf(self, facts: Exported) -> bytes:
        return graph_files.gexf(self._graph(facts))

    def graphml(self, facts: Exported) -> bytes:
        return graph_files.graphml(self._graph(facts))

    def _graph(self, facts: Exported) -> graph_files.ExportedGraph:
        tables, summary = self.tables, self.summary
        (nodes, edges), names, described = self._network(facts["targets"]), {}, {}
        for id, name, internal, before, after, won, lost, rank in tables.fetch(f"{nodes} ORDER BY name"):
            names[id] = self._for_xml(name)
            own = {} if self._lists.privacy.hides_opinions else {"internal": internal, "before": before, "after": after}
            described[names[id]] = {**own, "target": rank > 0, "rank": rank, "won": won > 0, "lost": lost > 0}
        found = tables.fetch(f"{edges} LIMIT {_MOST_EDGES + 1}")
        links = [(names[src], names[dst], weight) for src, dst, weight in found[:_MOST_EDGES]]
        facts["nodes"], facts["edges"] = len(described), len(links)
        if summary["nodes"] > self.max_nodes:
            facts["warnings"].append(
                f"The graph has {summary['nodes']:,} nodes, more than --max-nodes {self.max_nodes:,}. The file has the "
                f"targets and {len(described) - facts['targets']:,} of their neighbours, those who move most first."
            )
        if len(found) > _MOST_EDGES:
            facts["warnings"].append(f"The file has only {_MOST_EDGES:,} edges: the targets' own, then the heaviest.")
        return graph_files.ExportedGraph(described, links, summary["directed"])

    def _network(self, count: int) -> tuple[Query, Query]:
        """The nodes that go into the file, with a `rank` of 0 for all but the targets, and the edges between them."""
        tables, summary = self.tables, self.summary
        stored = {name: tables.read(self.uris[name]) for name in ("outcomes", "edges")}
        own = f"WHERE algorithm = {tables.text(answer(summary['selections']))}"
        targets = tables.of(pa.Table.from_pylist(self._targets(), pa.schema({"id": pa.int64(), "rank": pa.int32()})))
        model = f"SELECT id, internal, won, lost FROM ({data.model(tables, self.uris, summary)})"
        nodes = f"""
            SELECT id, name, internal, before, after, won, lost, coalesce(rank, 0) AS rank
            FROM (SELECT * FROM ({stored["outcomes"]}) {own}) AS o
            JOIN ({model}) AS m USING (id) LEFT JOIN ({targets}) AS t USING (id)"""
        if summary["nodes"] > self.max_nodes:
            near = " UNION ALL ".join(
                f"SELECT {other} AS id FROM ({stored['edges']}) AS e SEMI JOIN ({targets}) AS t ON e.{one} = t.id"
                for one, other in (("src", "dst"), ("dst", "src"))
            )
            nodes = f"""
                SELECT * FROM ({nodes}) AS n SEMI JOIN ({near} UNION ALL SELECT id FROM ({targets})) AS a USING (id)
                ORDER BY rank > 0 DESC, abs(after - before) DESC, name LIMIT {max(self.max_nodes, count)}"""
        edges = f"""
            SELECT src, dst, weight
            FROM ({stored["edges"]}) AS e JOIN ({nodes}) AS a ON e.src = a.id JOIN ({nodes}) AS b ON e.dst = b.id
            ORDER BY a.rank + b.rank > 0 DESC, weight DESC, src, dst"""
        return f"SELECT * FROM ({nodes})", edges


_WRITERS = {".csv": Export.csv, ".xlsx": Export.workbook, ".gexf": Export.gexf, ".graphml": Export.graphml}


def ending_of(path: str) -> str:
    return "." + path.rpartition(".")[2].lower()


def writer_for(path: str) -> Callable[[Export, Exported], bytes]:
    if (ending := ending_of(path)) not in _WRITERS:
        raise InputError(f"Cannot export to {path}.{suggestion(ending, _WRITERS)} End it in {', '.join(_WRITERS)}.")
    return _WRITERS[ending]

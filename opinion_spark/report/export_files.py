"""A result as one file to hand on: its list, a workbook or its graph. The format follows from the file's ending."""

import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypedDict

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError, suggestion
from opinion_spark.report import brief, data, graph_files
from opinion_spark.report.figures import Figures
from opinion_spark.report.lists import Lists, Target
from opinion_spark.selection.facts import answer
from opinion_spark.summary import Summary

MAX_NODES = 10_000
_MOST_EDGES = 500_000
_MOST_CHARACTERS = 32_767  # In a cell of Excel's.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Exported(TypedDict):
    """`nodes` and `edges` are those in a file that holds a graph."""

    file: str
    algorithm: str
    targets: int
    nodes: int | None
    edges: int | None
    warnings: list[str]


@dataclass
class Export:
    """`uris` has each stored table's. Nothing is written to `tables`, and no more than `max_nodes` are fetched."""

    tables: Tables
    uris: Mapping[str, str]
    summary: Summary
    max_nodes: int = MAX_NODES
    _escaped: set[str] = field(default_factory=set)

    def made(self, path: str) -> tuple[bytes, Exported]:
        """The content for a file of this name, and what is in it."""
        write, algorithm = writer_for(path), answer(self.summary["selections"])
        if self.max_nodes < 1:
            raise InputError(f"--max-nodes must be at least 1, not {self.max_nodes}.")
        count, warnings = len(self._targets()), brief.withdrawals(Figures(self.summary))
        facts = Exported(file=path, algorithm=algorithm, targets=count, nodes=None, edges=None, warnings=warnings)
        content = write(self, facts)
        if self._escaped:
            facts["warnings"].append(
                f"XML cannot hold the control characters in {min(self._escaped)!r} and the like. They are spelled out."
            )
        return content, facts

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
        from openpyxl import Workbook
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

        book, content = Workbook(), io.BytesIO()
        book.remove(book.active)
        for title, (header, rows) in self._sheets().items():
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
        book.save(content)
        return content.getvalue()

    def _cell(self, value: Any) -> Any:
        value = "; ".join(value) if isinstance(value, list | tuple) else value
        return self._for_xml(value)[:_MOST_CHARACTERS] if isinstance(value, str) else value

    def _sheets(self) -> dict[str, tuple[Sequence[str], Iterable[Sequence[Any]]]]:
        """All four, also where one has no rows, so that a program finds each in its place."""
        summary, targets = self.summary, self._targets()
        changes, withdrawn = summary.get("changes"), set(summary.get("withdrawn", ()))
        changed: list[tuple[str, str, str | None]] = []
        if changes:
            changed += [(name, "kept", None) for name in changes["kept"] if name not in withdrawn]
            changed += [(name, "new", None) for name in changes["new"] if name not in withdrawn]
            changed += [(each["name"], "dropped", each["cause"]) for each in changes["dropped"]]
        columns, about_groups = self._lists.columns(targets), ("group", "nodes", "targets", "before", "after")
        origin = [(key, summary.get(key)) for key in ("campaign", "run")]
        settings = [(key, value) for key, value in [*origin, *summary["settings"].items()] if value not in (None, [])]
        return {
            "targets": (columns, ([row.get(column) for column in columns] for row in targets)),
            "groups": (
                about_groups,
                ([getattr(group, key) for key in about_groups] for group in Figures(summary).groups()),
            ),
            "changes": (("name", "change", "cause"), changed),
            "settings": (("setting", "value"), settings),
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


def writer_for(path: str) -> Callable[[Export, Exported], bytes]:
    ending = "." + path.rpartition(".")[2].lower()
    if ending not in _WRITERS:
        raise InputError(f"Cannot export to {path}.{suggestion(ending, _WRITERS)} End it in {', '.join(_WRITERS)}.")
    return _WRITERS[ending]

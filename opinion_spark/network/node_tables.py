"""Match the user's lists of nodes, and their tables of values for nodes, to a stored graph."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from opinion_spark.backends.base import Query, QueryFrame, Sql, Tables
from opinion_spark.errors import SHOWN_EXAMPLES, InputError, examples, suggestion
from opinion_spark.network.options import PeopleReading
from opinion_spark.sources.cells import Cells, clean_name
from opinion_spark.sources.loading import Loaded, Source, load
from opinion_spark.sources.people import answers
from opinion_spark.sources.people.spellings import Graph
from opinion_spark.sources.request import (
    ATTRIBUTE_PREFIX,
    BARRED,
    NAMES,
    NOT_NEGATIVE,
    PEOPLE,
    RESPONSE,
    VALUES,
    Allowed,
    Request,
)
from opinion_spark.sources.tables.table import FrameTable

MOST_GROUPS = 1000


def first_names(tables: Tables, rows: Query, condition: Sql) -> list[str]:
    first = tables.fetch(f"SELECT name FROM ({rows}) WHERE {condition} ORDER BY name LIMIT {SHOWN_EXAMPLES}")
    return [name for (name,) in first]


def some_names(tables: Tables, rows: Query, condition: Sql, total: int) -> str:
    """The first names of the `total` rows for which a condition holds."""
    return examples(list(map(repr, first_names(tables, rows, condition))), total)


def answering_algorithm(algorithms: Sequence[str], answering: Sequence[str], source: str) -> str:
    for name in answering:
        if name in algorithms:
            return name
    raise InputError(
        f"{source} has the targets of several algorithms: {', '.join(algorithms)}. Keep the rows of one. "
        "`opinion-spark export` writes the answer's list alone."
    )


def attribute_values(tables: Tables, nodes: Query, name: str) -> Query:
    """(name, value) for the nodes that have this attribute."""
    keys = f"SELECT DISTINCT key FROM (SELECT explode(map_keys(attributes)) AS key FROM ({nodes}))"
    known = [key for (key,) in tables.fetch(f"{keys} ORDER BY key LIMIT 1000")]
    key = name if name in known else next((key for key in known if key.lower() == name.strip().lower()), None)
    if key is None:
        raise InputError(
            f"No node has the attribute {name!r}. Found: {', '.join(known[:20]) or 'none'}.{suggestion(name, known)}"
        )
    values = f"SELECT name, try_element_at(attributes, {tables.text(key)}) AS value FROM ({nodes})"
    return f"SELECT * FROM ({values}) WHERE trim(value) <> ''"


def _merged_attributes(batch: pa.RecordBatch) -> pa.RecordBatch:
    pairs = zip(batch["own"].to_pylist(), batch["attributes"].to_pylist(), strict=True)
    merged = [json.dumps(json.loads(own or "{}") | json.loads(new)) if new else own for own, new in pairs]
    return batch.select(["id", "name", "ambiguous"]).append_column("attributes", pa.array(merged, pa.string()))


@dataclass(frozen=True)
class NodeTables:
    """For the `count` nodes at `uri`. A `label` says in a message what was given. `warnings` gathers the readers'.

    The methods that return a URI have stored (id, value) there, in the scratch space. A typed name must be in the
    graph. A file or a table outlives the people in it, so its other names give a counted warning, unless none is left.
    """

    tables: Tables
    uri: str
    count: int
    warnings: list[str] = field(default_factory=list)
    # Of the algorithms in one of this package's own tables of targets, the first of these gave the answer.
    answering: Sequence[str] = ()
    reading: PeopleReading = field(default_factory=PeopleReading)

    @property
    def graph(self) -> Graph:
        return Graph(self.uri, self.count)

    def look_up(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        """The id, name and ambiguous of those that are in the graph, by name."""
        tables = self.tables.small(self.count)
        wanted = tables.of(pa.table({"name": pa.array(names, pa.string())}))
        found = tables.fetch(
            f"SELECT id, name, ambiguous FROM ({tables.read(self.uri)}) AS n SEMI JOIN ({wanted}) AS w USING (name)"
        )
        return {name: {"id": id, "name": name, "ambiguous": ambiguous} for id, name, ambiguous in found}

    def typed_names(self, typed: Sequence[str], label: str) -> dict[str, int]:
        """The id of each name, in their order and each once."""
        names = list(dict.fromkeys(map(clean_name, typed)))
        found = self.look_up(names)
        if len(found) < len(names):
            tables = self.tables.small(self.count)
            written = tables.of(pa.table({"name": names, "rank": range(len(names))}))
            meant = tables.fetch(f"SELECT name FROM ({self.graph.respelled(tables, written)}) ORDER BY rank")
            found = self.look_up(names := list(dict.fromkeys(name for (name,) in meant)))
        if unknown := sorted(set(names) - found.keys()):
            raise InputError(
                f"{label}: not in the graph: {self.absent(unknown, len(unknown))} "
                "If you meant a file, check its path. Otherwise write the names as the graph does."
            )
        return {name: found[name]["id"] for name in names}

    def absent(self, first: Sequence[str], count: int) -> str:
        """The end of a sentence with the first of `count` names that no node has, and one with the nearest nodes."""
        return f"{examples(list(map(repr, first)), count)}.{self.graph.suggestions(self.tables, first)}"

    def listed_names(self, source: Source, request: Request) -> list[str]:
        """The names in a file or a table that this machine can hold, in order and each once, in the graph or not."""
        rows = sorted(self.tables.fetch(f"SELECT source, part, rank, name FROM ({self.load(source, request).rows})"))
        return list(dict.fromkeys(row[3] for row in rows))

    def present(self, names: Sequence[str], label: str) -> list[str]:
        """Those of a file's names that are in the graph."""
        found = self.look_up(names)
        if absent := sorted(set(names) - found.keys()):
            self.note_absent(label, self.absent(absent, len(absent)), len(absent), len(names))
        return [name for name in names if name in found]

    def note_absent(self, label: str, some: str, count: int, total: int) -> None:
        if count == total:
            raise InputError(f"{label}: not in the graph: {some} No name matches: write them as the graph does.")
        verb = "is" if count == 1 else "are"
        self.warnings.append(f"{label}: {count:,} of {total:,} names {verb} not in the graph, and left out: {some}")

    def values(self, source: Source, request: Request, label: str, *, complete: bool) -> str:
        """A number for each node of a table, or 1 for each of a list. If `complete`, every node needs one."""
        loaded = self.load(source, request)
        if loaded.report.kind == NAMES:
            return self.by_id(f"SELECT DISTINCT name, 1e0 AS value FROM ({loaded.rows})", label)
        return self.by_id(self._once_each(loaded), label, complete=complete, allowed=request.allowed)

    def groups(self, source: Source, request: Request, label: str) -> tuple[list[str], str]:
        """The groups' names, and each node's place among them."""
        labelled = self._once_each(self.load(source, request))
        return self._numbered(f"SELECT name, label FROM ({labelled}) WHERE label <> ''", label)

    def attribute_groups(self, attribute: str, label: str) -> tuple[list[str], str]:
        values = attribute_values(self.tables, self.tables.read(self.uri), attribute)
        return self._numbered(f"SELECT name, value AS label FROM ({values})", label)

    def _numbered(self, labelled: Query, label: str) -> tuple[list[str], str]:
        distinct = self.tables.fetch(f"SELECT DISTINCT label FROM ({labelled}) LIMIT {MOST_GROUPS + 1}")
        labels = sorted(each for (each,) in distinct)
        if not 0 < len(labels) <= MOST_GROUPS:
            found = f"more than {MOST_GROUPS:,} groups" if labels else "no group"
            raise InputError(f"{label}: {found}. Give each node a label that others share.")
        places = self.tables.of(pa.table({"label": labels, "value": pa.array(range(len(labels)), pa.float64())}))
        return labels, self.by_id(
            f"SELECT name, value FROM ({labelled}) AS l JOIN ({places}) AS p USING (label)", label
        )

    def add_attributes(self, roster: Source, label: str) -> None:
        """Store the nodes again, with a roster's columns. They replace the graph's own attributes of the same names."""
        tables, place = self.tables, self.tables.new_place()
        rows = self._once_each(self.load(roster, PEOPLE))
        self.by_id(f"SELECT name, 1e0 AS value FROM ({rows})", label)
        both = f"""
            SELECT id, name, ambiguous, {tables.to_json("n.attributes")} AS own, r.attributes
            FROM ({tables.read(self.uri)}) AS n LEFT JOIN ({rows}) AS r USING (name)"""
        merged = tables.mapped(both, _merged_attributes, tables.schema(both).remove(3))
        columns = ["id", "name", "ambiguous", "attributes"]
        tables.write(
            f"SELECT id, name, ambiguous, {tables.json_map('attributes')} AS attributes FROM ({merged})", place, columns
        )
        tables.delete(self.uri)
        tables.write(tables.read(place), self.uri, columns)

    def _of_attribute(self, name: str, request: Request) -> Source:
        """As a table. For a list, it has those for whom the attribute is true."""
        tables, rules, label = self.tables, Cells(self.tables), f"{ATTRIBUTE_PREFIX}{name}"
        values, header = attribute_values(tables, tables.read(self.uri), name), ["node", "value"]
        if request.quantity == BARRED:  # Anything but a no bars, such as the day on which somebody left.
            values, header = f"SELECT name FROM ({values}) WHERE {answers.refuses(rules, 'value')}", ["node"]
        elif NAMES in request.kinds:
            said = answers.answer(rules, "value")
            others = tables.fetch(f"SELECT value FROM ({values}) WHERE {said} IS NULL ORDER BY value LIMIT 1")
            if others and VALUES not in request.kinds:
                raise InputError(f"{label} has {others[0][0]!r}. To list people, it must say yes or no of each.")
            if not others:
                values, header = f"SELECT name FROM ({values}) WHERE {said} = '{answers.YES}'", ["node"]
        elif request.quantity == RESPONSE and answers.is_refusal_name(name):
            header = ["node", name]
        return FrameTable.of(label, "node attribute", QueryFrame(tables, f"{values} ORDER BY name", header))

    def load(self, source: Source, request: Request) -> Loaded:
        if isinstance(source, str) and source.startswith(ATTRIBUTE_PREFIX):
            source = self._of_attribute(source.removeprefix(ATTRIBUTE_PREFIX), request)
        loaded = load(self.tables, [source], self.reading.applied(request), graph=self.graph)
        self.warnings.extend(loaded.warnings)
        return self._answer_only(loaded) if loaded.report.kind == NAMES else loaded

    def _answer_only(self, loaded: Loaded) -> Loaded:
        """A table of several algorithms' targets stands for the list that was the answer, not for all together."""
        listed = self.tables.fetch(f"SELECT DISTINCT algorithm FROM ({loaded.rows}) WHERE algorithm <> '' LIMIT 100")
        if len(algorithms := sorted(name for (name,) in listed)) < 2:
            return loaded
        chosen = answering_algorithm(algorithms, self.answering, loaded.report.names[0])
        self.warnings.append(
            f"{loaded.report.names[0]} has the targets of {len(algorithms)} algorithms. Those of {chosen} are taken."
        )
        kept = f"coalesce(algorithm, '') IN ('', {self.tables.text(chosen)})"
        return replace(loaded, rows=f"SELECT * FROM ({loaded.rows}) WHERE {kept}")

    def _once_each(self, loaded: Loaded) -> Query:
        repeated = f"SELECT name, count(*) FROM ({loaded.rows}) GROUP BY name HAVING count(*) > 1 ORDER BY name LIMIT 1"
        for name, rows in self.tables.fetch(repeated):
            raise InputError(f"{loaded.report.names[0]} has {rows} rows for {name!r}. Keep one row a node.")
        return loaded.rows

    def by_id(self, values: Query, label: str, *, complete: bool = False, allowed: Allowed = NOT_NEGATIVE) -> str:
        """From (name, value). One pass stores it by id and counts its faults."""
        tables, place = self.tables, self.tables.new_place()
        joined = f"""
            SELECT id, name, value
            FROM ({tables.read(self.uri)}) AS n {"FULL" if complete else "RIGHT"} JOIN ({values}) AS v USING (name)"""
        faults = {
            "outside": f"value < {allowed.low:.16e} OR value > {allowed.high:.16e}",
            "missing": "value IS NULL",
        }
        messages = {
            "outside": f"{allowed.fault} for {{}}. Give every node a number {allowed.wanted}.",
            "missing": "no value for {}. Give every node one.",
        }
        counts = tables.write(
            joined, place, ["id", "value"], "id IS NOT NULL", **faults, absent="id IS NULL", given="value IS NOT NULL"
        )
        if absent := counts["absent"]:
            self.note_absent(
                label, self.absent(first_names(tables, joined, "id IS NULL"), absent), absent, counts["given"]
            )
        for fault, condition in faults.items():
            if count := counts[fault]:
                raise InputError(f"{label}: {messages[fault].format(some_names(tables, joined, condition, count))}")
        return place

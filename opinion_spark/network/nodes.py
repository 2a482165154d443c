"""The table of nodes, and their ids."""

import json
from dataclasses import dataclass
from itertools import count

import pyarrow as pa

from opinion_spark.backends.base import Query, Row, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import suspicions
from opinion_spark.sources.cells import Cells
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.loading import Source
from opinion_spark.sources.people import spellings
from opinion_spark.sources.report import Report

_DECLARED = pa.schema({"name": pa.string(), "attributes": pa.string()})


@dataclass(frozen=True)
class Nodes:
    """A stored table of nodes. An id is a hash of the name, so that on Spark edges get theirs without a join."""

    tables: Tables
    uri: str
    count: int
    salt: int

    def with_ids(self, rows: Query, **columns: str) -> Query:
        """Add, for each `new=old`, the id of the name in `old`."""
        known = f"SELECT name, id AS hash FROM ({self.tables.read(self.uri)})"
        return self.tables.hashed(rows, self.salt, known, **columns)

    def near_twins(self, report: Report | None) -> list[str]:
        """The warning about names that are nearly the same. Given an edge list's `report`, some stop the run."""
        tables = self.tables.small(self.count)
        keyed = spellings.keyed(tables, f"SELECT name FROM ({tables.read(self.uri)})")

        def twins(key: Sql) -> list[Row]:
            groups = f"SELECT min(name) AS one, max(name) AS other FROM ({keyed}) GROUP BY {key} HAVING count(*) > 1"
            return tables.fetch(f"SELECT count(*) OVER (), one, other FROM ({groups}) ORDER BY one LIMIT 3")

        first = twins("CASE WHEN endswith(key, '.') THEN left(key, length(key) - 1) ELSE key END")
        if first and report and (alike := twins("key")):
            choices = [Choice("they are one person", "--ignore-case"), Choice("they are two", "--no-ignore-case")]
            question = f"{alike[0][1]!r} and {alike[0][2]!r} differ only in letter case, or in the form of a character."
            raise doubt(f"{report.names[0]}: {question}", choices, report.request)
        return suspicions.about_twins(first[0][0] if first else 0, [row[1:] for row in first])


def described(tables: Tables, mentions: Query, lists: list[Query]) -> Query:
    """(name, attributes) for every name that is mentioned or listed. The `lists` have the attributes as JSON."""
    names = (
        f"SELECT CAST(name AS STRING) AS name, CAST(NULL AS STRING) AS attributes FROM ({tables.distinct(mentions)})"
    )
    if lists:
        names = f"SELECT name, max(attributes) AS attributes FROM ({' UNION ALL '.join([names, *lists])}) GROUP BY name"
    return f"SELECT name, {tables.json_map('attributes')} AS attributes FROM ({names})"


def write(tables: Tables, nodes: Query, folder: str) -> Nodes:
    """Store (name, ambiguous, attributes) with an id. If two names collide, the salt changes."""
    uri = f"{folder}/nodes"
    for salt in count():
        with_ids = tables.hashed(nodes, salt, id="name")
        total = tables.write(with_ids, uri, ["id", "name", "ambiguous", "attributes"], nodes="1")["nodes"]
        checker = tables.small(total)
        if checker.fetch(f"SELECT count(DISTINCT id) FROM ({checker.read(uri)})") == [(total,)]:
            break
        tables.delete(uri)
    return Nodes(tables, uri, total, salt)


def declared(tables: Tables, vertices: Source) -> Query:
    """(name, attributes as JSON) from a GraphFrame's vertices."""
    frame = tables.frame(vertices)
    key = next((place for place, name in enumerate(frame.header) if name.lower() == "id"), None)
    if key is None or pa.types.is_nested(frame.types[key]):
        raise InputError(f"The nodes need a column id of text or numbers. Found: {', '.join(frame.header)}.")
    others = {place: name for place, name in enumerate(frame.header) if place != key}
    columns = frame.select({f"c{place}": place for place in range(len(frame.header))})
    name = f"coalesce({Cells(tables).text(f'c{key}', frame.types[key])}, '')"
    texts = ", ".join([f"{name} AS name", *(f"CAST(c{place} AS STRING) AS c{place}" for place in others)])

    def described(batch: pa.RecordBatch) -> pa.RecordBatch:
        rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
        owns = (
            {name: cell for name, cell in zip(others.values(), row[1:], strict=True) if cell is not None}
            for row in rows
        )
        attributes = [json.dumps(own) if others else None for own in owns]
        return pa.RecordBatch.from_pydict({"name": batch["name"], "attributes": attributes}, _DECLARED)

    listed = tables.mapped(f"SELECT {texts} FROM ({columns})", described, _DECLARED)
    faults = f"SELECT name, count(*) FROM ({listed}) GROUP BY name HAVING count(*) > 1 OR name = ''"
    for name, uses in tables.fetch(f"{faults} ORDER BY name LIMIT 1"):
        raise InputError(f"{uses} of the nodes have the id {name!r}. Give each node an id of its own.")
    return listed

"""Who has said yes or no, and who must not be chosen.

A table of answers has COLUMNS. Each time that responses are read makes one `reading`. A person's newest answer is in
the last reading that has one, where it has the least `age`. It may be FORGOTTEN, which leaves the person open again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.network.node_tables import NodeTables, first_names
from opinion_spark.sources.loading import Source
from opinion_spark.sources.people import spellings
from opinion_spark.sources.people.answers import NO, YES
from opinion_spark.sources.request import ABOUT_NODES

FORGOTTEN = "forgotten"
SCHEMA = pa.schema(
    {"name": pa.string(), "response": pa.string(), "time": pa.float64(), "reading": pa.int32(), "age": pa.int32()}
)
COLUMNS = SCHEMA.names


@dataclass(frozen=True)
class Responses:
    """About the graph of `nodes`. Tables go in and come out as URIs, the new ones in the scratch space."""

    nodes: NodeTables

    @cached_property
    def _tables(self) -> Tables:
        return self.nodes.tables.small(self.nodes.count)

    def _stored(self, rows: Query, columns: Sequence[str]) -> tuple[str, int]:
        """With the number of rows."""
        uri = self.nodes.tables.new_place()
        return uri, self._tables.write(rows, uri, columns, total="1")["total"]

    def _keyed(self, uris: Sequence[str], columns: Sequence[str]) -> Query:
        rows = " UNION ALL ".join(f"SELECT {', '.join(columns)} FROM ({self._tables.read(uri)})" for uri in uris)
        return spellings.keyed(self._tables, rows)

    def _copied(self, rows: Query, columns: Sequence[str]) -> Query:
        """A reader's rows, keyed."""
        uri = self.nodes.tables.new_place()
        self.nodes.tables.write(rows, uri, columns)
        return self._keyed([uri], columns)

    def _absent(self, found: Query) -> tuple[str, int, int]:
        """Some of the names that no node has, their number, and the number of all names."""
        names = f"SELECT DISTINCT name, id IS NULL AS is_absent FROM ({found})"
        absent, total = self._tables.counted(names, absent="is_absent", total="TRUE").values()
        return self.nodes.absent(first_names(self._tables, names, "is_absent"), absent) if absent else "", absent, total

    def barred(self, names: Query) -> tuple[str, tuple[str, int, int]]:
        """(id, value) with 1 for every node that one of these names may mean, and the names that are absent."""
        found = spellings.with_nodes(self._tables, self.nodes.uri, self._copied(names, ["name"]))
        marks = f"SELECT DISTINCT id, 1e0 AS value FROM ({found}) WHERE id IS NOT NULL"
        return self._stored(marks, ["id", "value"])[0], self._absent(found)

    def read(
        self, sources: Sequence[Source], label: str, earlier: Sequence[str], reading: int, *, only_noes: bool = False
    ) -> str | None:
        """The answers in these files or tables, unless `earlier` has one with a later time. None if there are none."""
        loaded = (self.nodes.load(source, ABOUT_NODES["responses"]).rows for source in sources)
        columns = ["name", "label", "time", "input", "source", "part", "rank"]
        parts = (
            f"SELECT {', '.join(columns)} FROM (SELECT *, {at} AS input FROM ({rows}))"
            for at, rows in enumerate(loaded)
        )
        rows = self._copied(" UNION ALL ".join(parts), columns)
        if (absent := self._absent(spellings.with_nodes(self._tables, self.nodes.uri, rows)))[1]:
            self.nodes.note_absent(label, *absent)

        rows = f"SELECT * FROM ({rows}) WHERE label IN ('{YES}', '{NO}')"
        if earlier:
            later = f"SELECT key, max(time) AS latest FROM ({self._keyed(earlier, ['name', 'time'])}) GROUP BY key"
            rows = f"""
                SELECT * FROM ({rows}) AS r LEFT JOIN ({later}) AS l USING (key) WHERE coalesce(time >= latest, TRUE)"""
        upwards = "PARTITION BY key ORDER BY input DESC, source DESC, part DESC, rank DESC"
        rows = f"SELECT *, row_number() OVER ({upwards}) AS from_end FROM ({rows})"
        last_yes = f"min(CASE WHEN label = '{YES}' THEN from_end END) OVER (PARTITION BY key)"
        rows = f"SELECT *, {last_yes} AS last_yes FROM ({rows})"
        # A row without a time counts as the oldest. But nothing shows that a yes above a no is later than it.
        newest_first = (
            f"coalesce(label = '{NO}' AND time IS NULL AND from_end < last_yes, FALSE) DESC, time DESC NULLS LAST"
        )
        aged = f"""
            SELECT name, label AS response, time, {reading} AS reading,
                CAST(row_number() OVER (PARTITION BY key ORDER BY {newest_first}, from_end) AS INT) AS age
            FROM ({rows})"""
        uri, count = self._stored(
            f"SELECT * FROM ({aged}) WHERE {not only_noes} OR (response = '{NO}' AND age = 1)", COLUMNS
        )
        return uri if count else None

    def newest(self, answers: Sequence[str], names: Sequence[str]) -> dict[str, str]:
        """The newest response of those of these names that have one, in the graph or not."""
        if not answers or not names:
            return {}
        wanted = {name: spellings.folded(name) for name in names}
        keys = ", ".join(map(self._tables.text, set(wanted.values())))
        rows = f"SELECT key, response FROM ({self._keyed(answers, COLUMNS)}) WHERE key IN ({keys})"
        found: dict[str, str] = dict(self._tables.fetch(f"{rows} ORDER BY reading, age DESC, response DESC"))
        return {name: found[key] for name, key in wanted.items() if key in found}

    def forgetting(self, names: Sequence[str], reading: int) -> str:
        rows = [dict(zip(COLUMNS, (name, FORGOTTEN, None, reading, 1), strict=True)) for name in names]
        return self.nodes.tables.add(self.nodes.tables.new_place(), pa.Table.from_pylist(rows, SCHEMA))

    def standing(self, answers: Sequence[str]) -> str:
        """(id, accepted, declined), each 1 or 0.

        An answer is that of the node with its very name, or else of those with another spelling: of all for a no, and
        for a yes only if there is one. A no also holds for the other spellings that have no answer of their own.
        """
        found = spellings.with_nodes(self._tables, self.nodes.uri, self._keyed(answers, COLUMNS))
        is_spelled = "max(CAST(name = node AS INT)) OVER (PARTITION BY name) > 0"
        is_own = f"name = node OR (NOT {is_spelled} AND (response <> '{YES}' OR twins = 1))"
        owned = f"SELECT *, {is_own} AS is_own FROM ({found}) WHERE id IS NOT NULL"
        newest_first = "PARTITION BY id ORDER BY is_own DESC, reading DESC, age, response"
        placed = (
            f"SELECT *, row_number() OVER ({newest_first}) AS place FROM ({owned}) WHERE is_own OR response = '{NO}'"
        )
        accepted, declined = (f"CASE WHEN response = '{answer}' THEN 1e0 ELSE 0e0 END" for answer in (YES, NO))
        marks = f"SELECT id, {accepted} AS accepted, {declined} AS declined FROM ({placed}) WHERE place = 1"
        return self._stored(marks, ["id", "accepted", "declined"])[0]

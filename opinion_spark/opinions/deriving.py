"""The opinions stage: give every node of a stored graph its internal opinion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from opinion_spark.backends.base import Query, QueryFrame, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.network.facts import GraphFacts
from opinion_spark.network.node_tables import attribute_values, first_names, some_names
from opinion_spark.network.options import PeopleReading
from opinion_spark.opinions import keywords
from opinion_spark.opinions.facts import EstimateFacts, OpinionFacts
from opinion_spark.opinions.options import ATTRIBUTE_PREFIX, EQUAL, OpinionOptions
from opinion_spark.opinions.topics import Matches
from opinion_spark.sources.loading import Source, load
from opinion_spark.sources.people.spellings import Graph
from opinion_spark.sources.request import PAPERS, Request

# In these units an opinion is a whole number, and a sum of those does not depend on the order of the rows.
_UNITS = 2**62
_MOSTLY_DEFAULT = (
    " That is most of the nodes, so a list and its proof rest on this default. If the others are a sample, give "
    "--estimate-missing in its place."
)
_ALL_EQUAL = "All {:,} internal opinions are the same. Check the column or the keywords that they come from."


class Estimates(NamedTuple):
    """`uri` has (id, guess) for every node."""

    uri: str
    facts: EstimateFacts
    warnings: list[str]


# From the URI of (id, internal, estimated), where `internal` means nothing for those who are to be estimated.
Estimator = Callable[[str], Estimates]


def derive(
    tables: Tables,
    graph: str,
    facts: GraphFacts,
    options: OpinionOptions,
    seed: int,
    folder: str,
    given: Source = None,
    estimator: Estimator | None = None,
    reading: PeopleReading | None = None,
) -> OpinionFacts:
    """Write `folder/internal` (id, name, internal, estimated, answered) for the graph in the folder `graph`.

    `given` is a caller's table of (node, value). With an `estimator`, nodes need no value.
    """
    work = _Derivation(
        tables,
        Graph(f"{graph}/nodes", facts["nodes"]),
        options,
        reading.applied(options.request()) if reading else options.request(),
        f"{folder}/internal",
        estimator,
        facts.get("ends"),
    )
    if given is not None:
        if options.keywords is not None or options.opinions is not None or options.tags:
            raise InputError("Given opinions cannot go with keywords or another source. Give one.")
        return work.from_table(given, "The opinions DataFrame")
    if options.input_files():
        return work.from_table(options.opinions, options.input_files()[0])
    if options.opinions is not None and options.opinions.startswith(ATTRIBUTE_PREFIX):
        values = attribute_values(tables, work.nodes, options.opinions.removeprefix(ATTRIBUTE_PREFIX))
        table = QueryFrame(tables, values, ["node", "value"])
        return {**work.from_table(table, options.opinions), "read_as": f"the node {options.opinions}"}
    if estimator:
        raise InputError("--estimate-missing completes a sample of opinions. Give the sample in --opinions FILE.")
    if options.shapes_given_values():
        raise InputError("The scale, columns, labels, averaging and default are for given values. Add --opinions FILE.")
    if options.uses_seed():
        return work.at_random(seed)
    if options.opinions == EQUAL:
        return work.all_equal()
    if facts["kind"] == PAPERS:
        return work.from_keywords(f"{graph}/papers")
    raise InputError(
        "A graph has no titles to find keywords in, so it needs opinions. Give --opinions FILE (node,value rows), "
        "--opinions attribute:NAME or --opinions random. Without a survey, --opinions equal puts everybody at one half."
    )


@dataclass(frozen=True)
class _Derivation:
    tables: Tables
    graph: Graph
    options: OpinionOptions
    request: Request
    uri: str
    estimator: Estimator | None
    # The Unix time from which on a row lies in the future.
    ends: int | None

    @cached_property
    def nodes(self) -> Query:
        return self.tables.read(self.graph.uri)

    @property
    def count(self) -> int:
        return self.graph.count

    def _write(
        self, rows: Query, internal: Sql, answered: Sql = "TRUE", uri: str = "", **counts: Sql
    ) -> dict[str, int]:
        """Rows without an id are only counted."""
        estimated = f"NOT ({answered})" if self.estimator else "FALSE"
        table = f"SELECT *, {internal} AS internal, {estimated} AS estimated, {answered} AS answered FROM ({rows})"
        columns = ["id", "name", "internal", "estimated", "answered"]
        return self.tables.write(table, uri or self.uri, columns, "id IS NOT NULL", **counts)

    def _complete(self, sample: str, estimates: str) -> None:
        read = self.tables.read
        answers = f"SELECT id, name, internal AS answer, estimated AS is_missing FROM ({read(sample)})"
        joined = f"SELECT * FROM ({answers}) AS a JOIN (SELECT id, guess FROM ({read(estimates)})) AS e USING (id)"
        self._write(joined, "CASE WHEN is_missing THEN guess ELSE answer END", "NOT is_missing")

    def _facts(self, read_as: str, counts: dict[str, int], warnings: list[str]) -> OpinionFacts:
        tables = self.tables.small(self.count)
        units = f"CAST(CAST(floor(internal * {_UNITS:.20e}) AS BIGINT) AS DECIMAL(38, 0))"
        ((total, lowest, highest),) = tables.fetch(
            f"SELECT sum({units}), min(internal), max(internal) FROM ({tables.read(self.uri)})"
        )
        return OpinionFacts(
            sum=int(total) / _UNITS,
            read_as=read_as,
            counts={name: count for name, count in counts.items() if count},
            warnings=[*([_ALL_EQUAL.format(self.count)] if self.count > 1 and lowest == highest else []), *warnings],
        )

    def at_random(self, seed: int) -> OpinionFacts:
        # The top 53 bits of a hash, so that a node's opinion depends on nothing but the seed and its name.
        hashed = self.tables.hashed(f"SELECT id, name FROM ({self.nodes})", f"opinion {seed}", bits="name")
        self._write(hashed, f"(shiftright(bits, 11) & {2**53 - 1}) / {2**53:.20e}")
        return self._facts(f"uniform random, seed {seed}", {}, [])

    def all_equal(self) -> OpinionFacts:
        self._write(f"SELECT id, name FROM ({self.nodes})", "5e-1")
        return {**self._facts("everybody at one half", {}, []), "warnings": []}

    def from_keywords(self, papers: str) -> OpinionFacts:
        typed = keywords.PAPER_KEYWORDS if self.options.keywords is None else self.options.keywords
        wanted, warnings = keywords.phrases(typed), []
        matches = Matches.find(self.tables, papers, wanted, self.options.tags)
        joined = f"SELECT * FROM ({self.nodes}) AS n LEFT JOIN ({matches.by_author()}) AS m USING (name)"
        used = " + ".join(f"CAST({hit} AS INT)" for hit in matches.hits)
        users = self._write(joined, f"coalesce({used}, 0) / {len(wanted)}e0", **{hit: hit for hit in matches.hits})
        if unused := matches.unused():
            warnings.append(
                f"Nobody uses the keyword {unused} in their {matches.where}. It still counts in every share."
            )
        facts = self._facts(f"share of {len(wanted)} keywords in {matches.where}: {', '.join(wanted)}", {}, warnings)
        authors = {phrase: users[hit] for phrase, hit in zip(wanted, matches.hits, strict=True)}
        return {**facts, "authors_per_keyword": authors, "keywords": matches.facts()}

    def _latest(self, rows: Query, label: str) -> Query:
        """Each node's newest value. Only rows of one time that disagree leave it several."""
        known = rows if self.ends is None else f"SELECT * FROM ({rows}) WHERE time < {self.ends}"
        if not self.tables.fetch(f"SELECT name FROM ({known}) WHERE time IS NOT NULL LIMIT 1"):
            lacking = "has a time" if self.ends is None else "has a time up to --as-of"
            raise InputError(f"{label}: no opinion {lacking}. Give a table with such times, or drop --latest-opinions.")
        newest = f"SELECT *, max(time) OVER (PARTITION BY name) AS newest FROM ({known})"
        return f"SELECT DISTINCT name, value FROM ({newest}) WHERE time = newest"

    def from_table(self, source: Source, frame_name: str) -> OpinionFacts:
        options, loaded = self.options, load(self.tables, [source], self.request, frame_name, self.graph)
        label = source if isinstance(source, str) else loaded.report.names[0]
        rows = self._latest(loaded.rows, label) if options.latest_opinions else loaded.rows
        given = f"SELECT name, avg(value) AS value, count(*) AS listings FROM ({rows}) GROUP BY name"
        joined = f"SELECT id, name, value, listings FROM ({self.nodes}) AS n FULL JOIN ({given}) AS g USING (name)"
        low, high = options.scale()
        scaled = f"(coalesce(value, {options.default_opinion or 0:.16e}) - ({low:.16e})) / ({high - low:.16e})"
        filled = "nodes_estimated" if self.estimator else "nodes_given_default"
        conditions = {
            "nodes_averaged": "id IS NOT NULL AND listings > 1",
            filled: "listings IS NULL",
            "unknown_nodes": "id IS NULL",
        }
        # A mean can pass the scale's end in its last digit, and adding 0 turns -0 into 0.
        internal, warnings = f"least(greatest({scaled}, 0e0), 1e0) + 0e0", loaded.warnings
        uri = self.tables.new_place() if self.estimator else self.uri
        counts = self._write(joined, internal, "listings IS NOT NULL", uri, **conditions)

        def some(name: str) -> str:
            return f"{counts[name]:,} ({some_names(self.tables, joined, conditions[name], counts[name])})"

        if counts["nodes_averaged"] and not options.average_opinions:
            raise InputError(
                f"{label}: nodes with several rows{' of one time' if options.latest_opinions else ''}: "
                f"{some('nodes_averaged')}. Keep one each, or give --average-opinions."
                + ("" if options.latest_opinions else " If they have times, --latest-opinions takes the newest.")
            )
        unknown = f" Names that are not in the graph: {some('unknown_nodes')}." if counts["unknown_nodes"] else ""
        if counts[filled] and (counts[filled] == self.count or not self.estimator):
            missing = f"{label}: nodes without an opinion: {some(filled)}."
            if counts[filled] == self.count or options.default_opinion is None:
                strangers = first_names(self.tables, joined, conditions["unknown_nodes"]) if unknown else []
                cure = "Add them, or give --estimate-missing or --default-opinion."
                if counts[filled] == self.count:
                    cure = "No name matches: write them as the graph does."
                raise InputError(f"{missing}{unknown}{self.graph.suggestions(self.tables, strangers)} {cure}")
            doubt = _MOSTLY_DEFAULT if 2 * counts[filled] > self.count else ""
            warnings.append(f"{missing} They get {options.default_opinion:g}.{doubt}")
        if unknown:
            warnings.append(f"{label}:{unknown} They are ignored.")
        scale = f", scaled from {low:g} to {high:g}" if options.opinion_scale else ""
        if not self.estimator:
            return self._facts(loaded.report.description + scale, counts, warnings)
        estimates = self.estimator(uri)
        self._complete(uri, estimates.uri)
        facts = self._facts(loaded.report.description + scale, counts, warnings + estimates.warnings)
        return {**facts, "estimate": estimates.facts}

"""From the rows of an edge list to a graph without loops or repeats."""

import math
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.network import nodes
from opinion_spark.network.nodes import Nodes
from opinion_spark.network.options import IngestOptions
from opinion_spark.sources.loading import Loaded
from opinion_spark.sources.people import spellings
from opinion_spark.sources.report import Seen

COLUMNS = ("src", "dst", "weight")

_IS_EDGE = "(src <> dst AND weight > 0)"
_WAYS = "(CAST(forth IS NOT NULL AS INT) + CAST(back IS NOT NULL AS INT))"
# Sums of the same weights in another order may differ in their last digits.
_IS_FAULTY = (
    f"({_IS_EDGE} AND (abs(forth - back) > 1e-9 * greatest(forth, back) OR weight > {sys.float_info.max:.16e}))"
)


def write_nodes(tables: Tables, loaded: Loaded, declared: list[Query], folder: str) -> Nodes:
    if Seen.NODES in loaded.report.seen:
        declared = [*declared, f"SELECT CAST(src AS STRING) AS name, attributes FROM ({loaded.rows}) WHERE dst IS NULL"]
    mentions = loaded.everybody or _mentions(_edge_rows(loaded))
    written = nodes.write(
        tables, f"SELECT *, FALSE AS ambiguous FROM ({nodes.described(tables, mentions, declared)})", folder
    )
    if not written.count:
        source = loaded.report.names[0]
        raise InputError(f"{source}: there are no edges and no nodes, so the graph is empty. Check the input.")
    return written


def _mentions(rows: Query) -> Query:
    return " UNION ALL ".join(f"SELECT {end} AS name FROM ({rows})" for end in ("src", "dst"))


def without_case(tables: Tables, loaded: Loaded) -> Loaded:
    """Names that differ only in letter case or in the form of a character become the one that is used most."""
    uses = f"SELECT name, count(*) AS uses FROM ({_mentions(loaded.rows)}) WHERE name IS NOT NULL GROUP BY name"
    uses, usual = spellings.keyed(tables, uses), "first_value(name) OVER (PARTITION BY key ORDER BY uses DESC, name)"
    changes = f"SELECT * FROM (SELECT name, {usual} AS usual FROM ({uses})) WHERE name <> usual"
    changes, found = tables.kept(changes, ["name", "usual"], spellings="TRUE")
    loaded.report.counts["spellings_merged"] += found["spellings"]
    rows = f"""
        SELECT coalesce(s.usual, src) AS src, coalesce(d.usual, dst) AS dst, weight, attributes, time, relation
        FROM ({loaded.rows}) AS r LEFT JOIN ({changes}) AS s ON src = s.name
            LEFT JOIN ({changes}) AS d ON dst = d.name"""
    return replace(loaded, rows=rows, everybody=None) if found["spellings"] else loaded


def write_edges(
    graph: Nodes, loaded: Loaded, options: IngestOptions, folder: str, *, directed: bool, mutual: bool
) -> dict[str, int]:
    """Returns the counts of the edges, and of what was dropped or merged.

    `mutual` says that each row stands for both directions.
    """
    counts, turned = Counter[str](), _turned(graph, loaded, options, directed and not mutual)
    for part in graph.tables.parts(turned, loaded.count, "src", "dst"):
        pairs = _pairs(graph.tables, part, options)
        counts.update(_write_pairs(graph.tables, pairs, f"{folder}/edges", directed and mutual))
        if counts.pop("faults"):
            raise _refusal(graph, pairs, loaded.report.names[0])
    return dict(counts)


def _write_pairs(tables: Tables, pairs: Query, uri: str, both_ways: bool) -> dict[str, int]:
    mirrored = f"SELECT dst, src, forth, back, CAST(NULL AS BIGINT), weight FROM ({pairs}) WHERE {_IS_EDGE}"
    return tables.write(
        f"{pairs} UNION ALL {mirrored}" if both_ways else pairs,
        uri,
        COLUMNS,
        keep=_IS_EDGE,
        edges=_IS_EDGE,
        loops="CASE WHEN src = dst THEN listings ELSE 0 END",
        repeated_edges=f"CASE WHEN src <> dst THEN listings - {_WAYS} ELSE 0 END",
        edges_listed_both_ways=f"listings IS NOT NULL AND src <> dst AND {_WAYS} = 2",
        zero_weight_edges="src <> dst AND weight = 0",
        weighted=f"{_IS_EDGE} AND weight <> 1",
        faults=_IS_FAULTY,
    )


def _edge_rows(loaded: Loaded) -> Query:
    return f"SELECT * FROM ({loaded.rows}) WHERE dst IS NOT NULL"


def _turned(graph: Nodes, loaded: Loaded, options: IngestOptions, directed: bool) -> Query:
    """The rows with ids. Without a direction the smaller is `src`, and `is_back` says that it was the other way."""
    fade, relation = (
        ["fade"] if options.half_life is not None else [],
        ["relation"] if options.relation_weights() else [],
    )
    carried = ", ".join(["weight", *fade, *relation])
    ends = graph.with_ids(f"SELECT src, dst, {carried} FROM ({_edge_rows(loaded)})", one="src", other="dst")
    if directed:
        return f"SELECT one AS src, other AS dst, FALSE AS is_back, {carried} FROM ({ends})"
    return (
        f"SELECT least(one, other) AS src, greatest(one, other) AS dst, one > other AS is_back, {carried} FROM ({ends})"
    )


def _pairs(tables: Tables, turned: Query, options: IngestOptions) -> Query:
    """(src, dst, forth, back, listings, weight): each pair with its weight in each direction and its number of rows."""
    fades, relations = options.half_life is not None, options.relation_weights()
    keys = "src, dst, relation" if relations else "src, dst"
    # Weighted repeats add up, and unweighted ones are one edge.
    forth, back = (
        f"coalesce(sum(CASE WHEN {way} THEN weight END), CASE WHEN bool_or({way}) THEN 1e0 END)"
        for way in ("NOT is_back", "is_back")
    )
    # Their faded parts add up too, and an unweighted edge is as heavy as its newest row.
    faded = ", ".join(
        f"coalesce(sum(CASE WHEN {way} THEN weight * fade END), max(CASE WHEN {way} THEN fade END))"
        for way in ("NOT is_back", "is_back")
    )
    weight = f"greatest({faded})" if fades else f"greatest({forth}, {back})"
    if options.weighting == "count":
        weight = f"sum(CASE WHEN weight = 0 THEN 0e0 ELSE {'fade' if fades else '1e0'} END)"
        forth, back = (f"CASE WHEN bool_or({way}) THEN 1e0 END" for way in ("NOT is_back", "is_back"))
    pairs = f"""
        SELECT {keys}, {forth} AS forth, {back} AS back, count(*) AS listings, {weight} AS weight
        FROM ({turned}) GROUP BY {keys}"""
    return _of_all_relations(tables, pairs, relations) if relations else pairs


def _of_all_relations(tables: Tables, pairs: Query, relations: Mapping[str, float]) -> Query:
    """A pair's relations add up. If one has another weight each way, `forth` and `back` have those."""
    factors = " ".join(f"WHEN {tables.text(name)} THEN {weight:.16e}" for name, weight in relations.items())
    forth, back = (
        f"coalesce(max_by({way}, CASE WHEN {_IS_FAULTY} THEN relation END), CASE WHEN count({way}) > 0 THEN 1e0 END)"
        for way in ("forth", "back")
    )
    return f"""
        SELECT src, dst, {forth} AS forth, {back} AS back, CAST(sum(listings) AS BIGINT) AS listings,
            sum(weight * CASE relation {factors} END) AS weight
        FROM ({pairs}) GROUP BY src, dst"""


def _refusal(graph: Nodes, pairs: Query, source: str) -> InputError:
    tables = graph.tables
    ((src, dst, forth, back),) = tables.fetch(
        f"SELECT src, dst, forth, back FROM ({pairs}) WHERE {_IS_FAULTY} ORDER BY src, dst LIMIT 1"
    )
    ends = tables.fetch(f"SELECT id, name FROM ({tables.read(graph.uri)}) WHERE id IN ({src}, {dst})")
    names: dict[int, str] = dict(ends)
    (one, forth), (other, back) = sorted([(names[src], forth), (names[dst], back)])
    if math.inf in (forth, back) or forth == back or None in (forth, back):
        return InputError(f"{source}: the weights between {one!r} and {other!r} add up to infinity. Scale them down.")
    return InputError(
        f"{source}: the edge from {one!r} to {other!r} has weight {forth:.12g}, and the edge back has {back:.12g}. "
        "An undirected edge has one weight. Give --directed to keep both, or --columns weight=none to ignore weights."
    )

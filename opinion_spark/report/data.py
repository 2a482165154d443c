"""What the page shows beyond the summary, summed up from the stored tables. None of it grows with the graph."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.report.lists import Target
from opinion_spark.summary import Summary

# Bins are centred on multiples of 1 / STEPS, so that keyword shares such as 1/8 do not fall on an edge.
STEPS = 40
DEGREE_STEPS = 3
_MOST_DRAWN_NODES = 300
_MOST_DRAWN_EDGES = 3000
# Of a larger graph, so many targets are drawn, each with so many listeners.
_DRAWN_TARGETS, _DRAWN_LISTENERS = 24, 8
# The queries hold the nodes and only stream the edges, so this many edges weigh as much as one node.
_EDGES_PER_ROW = 16
_DRAWN = "id", "name", "won", "lost", "before", "after"


@dataclass(frozen=True)
class Network:
    """`nodes` have id, name, won, lost, before and after, and come by name. `edges` are pairs of ids."""

    nodes: list[dict[str, Any]]
    edges: list[tuple[Any, ...]]
    directed: bool
    is_whole: bool


@dataclass(frozen=True)
class Data:
    """About one algorithm's targets. `free_degrees` is by rank.

    `before` and `after` count the nodes in each bin of opinion. `degree_bins` counts them by the bin of
    log2(1 + degree) and that of the internal opinion. `network` is the graph if it is small enough to draw,
    and else the part around the first targets.
    """

    free_degrees: Mapping[int, float]
    before: NDArray[np.intp]
    after: NDArray[np.intp]
    degree_bins: Mapping[tuple[int, int], int]
    network: Network | None


def _bin(opinion: Sql) -> Sql:
    return f"CAST(floor({opinion} * {STEPS} + 5e-1) AS INT)"


def model(tables: Tables, uris: Mapping[str, str], summary: Summary) -> Query:
    """(id, name, internal, won, lost)"""
    lost = "lost" if summary["lost"] else "0e0"
    return f"SELECT id, name, internal, won, {lost} AS lost FROM ({tables.read(uris['expressed'])})"


def gather(tables: Tables, uris: Mapping[str, str], summary: Summary, algorithm: str, targets: list[Target]) -> Data:
    """`uris` has each stored table's."""
    tables = tables.small(summary["nodes"] + summary["edges"] // _EDGES_PER_ROW)
    edges, nodes = f"SELECT src, dst, weight FROM ({tables.read(uris['edges'])})", model(tables, uris, summary)
    arcs = edges if summary["directed"] else f"{edges} UNION ALL SELECT dst, src, weight FROM ({edges})"
    outcomes = (
        f"SELECT id, before, after FROM ({tables.read(uris['outcomes'])}) WHERE algorithm = {tables.text(algorithm)}"
    )

    counts = np.zeros((STEPS + 1, STEPS + 1), np.intp)
    for before, after, count in tables.fetch(
        f"SELECT {_bin('before')}, {_bin('after')}, count(*) FROM ({outcomes}) GROUP BY 1, 2"
    ):
        counts[before, after] = count
    network, listed = None, [row for row in targets if not row["is_withdrawn"]]
    is_whole = summary["nodes"] <= _MOST_DRAWN_NODES and summary["edges"] <= _MOST_DRAWN_EDGES
    if is_whole or listed:
        drawn, ties = f"SELECT {', '.join(_DRAWN)} FROM ({nodes}) AS n JOIN ({outcomes}) AS o USING (id)", edges
        if not is_whole:
            ids = ", ".join(map(str, _around(tables, arcs, nodes, listed[:_DRAWN_TARGETS], targets)))
            drawn, ties = f"{drawn} WHERE id IN ({ids})", f"{edges} WHERE src IN ({ids}) AND dst IN ({ids})"
        network = Network(
            [dict(zip(_DRAWN, row, strict=True)) for row in tables.fetch(f"{drawn} ORDER BY name")],
            tables.fetch(f"SELECT src, dst FROM ({ties}) ORDER BY src, dst"),
            summary["directed"],
            is_whole,
        )
    return Data(
        free_degrees=_free_degrees(tables, arcs, nodes, targets),
        before=counts.sum(axis=1),
        after=counts.sum(axis=0),
        degree_bins=_degree_bins(tables, arcs, nodes, summary["nodes"]),
        network=network,
    )


def _around(tables: Tables, arcs: Query, nodes: Query, drawn: list[Target], targets: list[Target]) -> set[int]:
    """The ids of the `drawn` targets and of their other listeners: those whom each moves most, and then by weight.

    The list names the former already, and the weights are no opinions. So this tells nothing that is private.
    """
    pairs = [{"dst": row["id"], "name": name} for row in drawn for name in row.get("moves_most") or ()]
    moved = tables.of(pa.Table.from_pylist(pairs, pa.schema({"dst": pa.int64(), "name": pa.string()})))
    chosen = tables.of(pa.Table.from_pylist(targets, pa.schema({"id": pa.int64()})))
    ids = [row["id"] for row in drawn]
    listeners = f"""
        SELECT a.src, row_number() OVER (PARTITION BY a.dst ORDER BY m.name IS NULL, a.weight DESC, n.name) AS place
        FROM ({arcs}) AS a JOIN ({nodes}) AS n ON n.id = a.src ANTI JOIN ({chosen}) AS t ON t.id = a.src
        LEFT JOIN ({moved}) AS m ON m.dst = a.dst AND m.name = n.name
        WHERE a.dst IN ({", ".join(map(str, ids))})"""
    return {*ids, *(id for (id,) in tables.fetch(f"SELECT src FROM ({listeners}) WHERE place <= {_DRAWN_LISTENERS}"))}


def _degree_bins(tables: Tables, arcs: Query, nodes: Query, size: int) -> dict[tuple[int, int], int]:
    level = f"CAST(floor(log2(1 + coalesce(degree, 0e0)) * {DEGREE_STEPS} + 1e-9) AS INT)"
    bins = Counter[tuple[int, int]]()
    for some in tables.slices("id", size):
        degrees = (
            f"SELECT id, sum(weight) AS degree FROM (SELECT dst AS id, weight FROM ({arcs})) WHERE {some} GROUP BY id"
        )
        found = tables.fetch(
            f"""SELECT {level}, {_bin("internal")}, count(*)
            FROM (SELECT * FROM ({nodes}) WHERE {some}) AS n LEFT JOIN ({degrees}) AS d USING (id) GROUP BY 1, 2"""
        )
        bins.update({(degree, opinion): count for degree, opinion, count in found})
    return dict(sorted(bins.items()))


def _free_degrees(tables: Tables, arcs: Query, nodes: Query, targets: list[Target]) -> dict[int, float]:
    """A target's degree without the listeners who were fixed, or picked before it."""
    ranks = tables.of(pa.Table.from_pylist(targets, pa.schema({"id": pa.int64(), "rank": pa.int32()})))
    earlier = f"{ranks} UNION ALL SELECT id, 0 FROM ({nodes}) WHERE won + lost > 0"
    found = tables.fetch(f"""
        SELECT /*+ BROADCAST(t) */ t.rank, sum(a.weight)
        FROM ({arcs}) AS a JOIN ({ranks}) AS t ON a.dst = t.id JOIN ({earlier}) AS e ON a.src = e.id
        WHERE e.rank < t.rank GROUP BY t.rank""")
    taken: dict[int, float] = dict(found)
    return {row["rank"]: max(0.0, row["degree"] - taken.get(row["rank"], 0.0)) for row in targets}

"""What the page shows beyond the summary, summed up from the stored tables. None of it grows with the graph."""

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
_DRAWN = "id", "name", "won", "lost", "before", "after"


@dataclass(frozen=True)
class Network:
    """`nodes` have id, name, won, lost, before and after, and come by name. `edges` are pairs of ids."""

    nodes: list[dict[str, Any]]
    edges: list[tuple[Any, ...]]
    directed: bool


@dataclass(frozen=True)
class Data:
    """About one algorithm's targets. `free_degrees` is by rank.

    `before` and `after` count the nodes in each bin of opinion. `degree_bins` counts them by the bin of
    log2(1 + degree) and that of the internal opinion. `network` is there if it is small enough to draw.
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
    tables = tables.small(summary["nodes"] + summary["edges"])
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
    network = None
    if summary["nodes"] <= _MOST_DRAWN_NODES and summary["edges"] <= _MOST_DRAWN_EDGES:
        drawn = f"SELECT {', '.join(_DRAWN)} FROM ({nodes}) AS n JOIN ({outcomes}) AS o USING (id) ORDER BY name"
        network = Network(
            [dict(zip(_DRAWN, row, strict=True)) for row in tables.fetch(drawn)],
            tables.fetch(f"SELECT src, dst FROM ({edges}) ORDER BY src, dst"),
            summary["directed"],
        )
    return Data(
        free_degrees=_free_degrees(tables, arcs, nodes, targets),
        before=counts.sum(axis=1),
        after=counts.sum(axis=0),
        degree_bins=_degree_bins(tables, arcs, nodes),
        network=network,
    )


def _degree_bins(tables: Tables, arcs: Query, nodes: Query) -> dict[tuple[int, int], int]:
    degrees = f"SELECT dst AS id, sum(weight) AS degree FROM ({arcs}) GROUP BY dst"
    level = f"CAST(floor(log2(1 + coalesce(degree, 0e0)) * {DEGREE_STEPS} + 1e-9) AS INT)"
    found = tables.fetch(
        f"""SELECT {level}, {_bin("internal")}, count(*)
        FROM ({nodes}) AS n LEFT JOIN ({degrees}) AS d USING (id) GROUP BY 1, 2"""
    )
    return {(level, opinion): count for level, opinion, count in sorted(found)}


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

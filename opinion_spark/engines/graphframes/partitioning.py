"""Cut a stored graph into shards with few edges between them. Only a few counts reach the driver.

The graph goes into hash buckets, `coarsening` finds each node a home, and the buckets send their rows there.
The table `shards` has these cells: `nodes` (ids and degrees), `names`, and a `Subdomain` for each direction.
"""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from opinion_spark.engines.graphframes import coarsening
from opinion_spark.engines.graphframes.clustering import scrambled
from opinion_spark.engines.graphframes.coarsening import CLUSTER_BITS, LEVEL_COLUMNS, Level
from opinion_spark.engines.graphframes.subdomain import (
    Keys,
    Subdomain,
    Values,
    assemble,
    grouped,
    joined,
    owners,
    with_halo,
)
from opinion_spark.engines.graphframes.tasks import Cell, Message, Task, Tasks
from opinion_spark.engines.sizing import PartitionFacts, Sizing, largest_of

log = logging.getLogger(__name__)

# In a superstep, a node costs about as much as this many arcs.
_NODE_VOLUME = 16
# A node's final key is its shard, its cluster and a serial number. So a cluster's rows lie together in the cache.
_SERIAL_BITS = 35


def partition(
    tasks: Tasks, nodes: DataFrame, edges: DataFrame, sizing: Sizing, folder: str, scratch: str
) -> PartitionFacts:
    """Write the table `folder`/shards."""
    size, count, firsts = sizing.graph, tasks.count, coarsening.bucket_firsts(tasks.count)
    nodes, edges = nodes.select("id", "name"), edges.select("src", "dst", "weight")
    mail = tasks.scatter(nodes, partial(_scatter_nodes, firsts)).unionByName(
        tasks.scatter(edges.where(F.col("weight") > 0), partial(_scatter_arcs, firsts, size.directed))
    )
    buckets = tasks.packed(partial(_fill_bucket, firsts, size.directed), LEVEL_COLUMNS, [], mail)
    level = Level(*tasks.store(buckets, f"{scratch}/level-0"))
    mail = coarsening.assignments(tasks, level, sizing, _NODE_VOLUME * size.nodes + 2 * size.edges, scratch)
    mail = tasks.send(partial(_exchange_keys, level, count), [level.subdomain], mail)
    mail = tasks.send(partial(_move, level), [level.subdomain, level.origins], mail)
    columns = ["counts", "nodes", "names", "out", *(["in", "mutual"] if size.directed else [])]
    shards = tasks.packed(partial(_fill_shard, count, size.directed), columns, [], mail)
    counts = tasks.store(shards, f"{folder}/shards")[0]
    own, arcs, crossing, ghosts, sent = np.array(tasks.collect(partial(_content, counts), [counts])).T
    tasks.files.delete(scratch)
    volumes = _NODE_VOLUME * own + arcs
    facts = PartitionFacts(
        shards=count,
        cut=float(crossing.sum() / max(arcs.sum(), 1)),
        boundary_values=int(ghosts.sum()),
        imbalance=float(volumes.max() / volumes.mean()),
        largest=largest_of(np.column_stack([own, arcs, ghosts, sent]).tolist()),
    )
    log.info("Shards: %d, with %.0f%% of the edges between them", count, 100 * facts["cut"])
    return facts


def _content(cell: Cell, task: Task) -> Any:
    return task[cell]


def _scatter_nodes(firsts: Keys, nodes: pa.Table) -> Iterator[Message]:
    ids, names = nodes["id"].to_numpy(), nodes["name"].combine_chunks()
    for bucket, found in grouped(owners(scrambled(ids), firsts)):
        yield bucket, "nodes", [ids[found], names.take(found)]


def _scatter_arcs(firsts: Keys, directed: bool, edges: pa.Table) -> Iterator[Message]:
    """Both ends of an edge learn of it. If it is directed, the end that is heard is told so."""
    src, dst = (scrambled(edges[end].to_numpy()) for end in ("src", "dst"))
    weights = edges["weight"].to_numpy()
    for own, other, incoming in ((src, dst, False), (dst, src, directed)):
        for bucket, found in grouped(owners(own, firsts)):
            yield bucket, "arcs", [own[found], other[found], _shortened(weights[found]), incoming]


def _shortened(weights: Values) -> Values:
    return weights[:0] if (weights == 1).all() else weights


def _restored(weights: Values, count: int) -> Values:
    return weights if len(weights) else np.ones(count)


def _names(messages: list[Any]) -> pa.Array:
    return pa.concat_arrays([pa.array([], pa.large_string()), *(message[1] for message in messages)])


def _fill_bucket(firsts: Keys, directed: bool, task: Task) -> list[Any]:
    nodes, arcs = task.received("nodes"), task.received("arcs")
    (ids,) = joined(nodes, np.int64)
    order = np.argsort(scrambled(ids))
    keys = scrambled(ids[order])
    ends, neighbours = joined(arcs, np.uint64, np.uint64)
    sides = joined([[_restored(weights, len(own))] for own, _, weights, _ in arcs], float)
    if directed:
        incoming = np.repeat(np.array([message[3] for message in arcs], bool), [len(message[0]) for message in arcs])
        sides = [np.where(incoming, 0, sides[0]), np.where(incoming, sides[0], 0)]
    rows = _rows(keys, ends)
    del ends
    subdomain, ghosts, sides = assemble(keys, rows, neighbours, sides, firsts)
    volumes = np.diff(subdomain.offsets) + float(_NODE_VOLUME)
    return [[keys, volumes], subdomain, ghosts, [ids[order], _names(nodes).take(order), sides if directed else []]]


def _rows(keys: Keys, wanted: Keys) -> Values:
    """A hash table finds keys in random order several times faster than bisection does."""
    return np.asarray(pc.index_in(wanted, pa.array(keys)))


def _exchange_keys(level: Level, count: int, task: Task) -> Iterator[Message]:
    assignments = coarsening.received_assignments(task)
    serials = (np.arange(len(assignments)) * count + task.shard).astype(np.uint64)
    return Subdomain(*task[level.subdomain]).halo_messages(assignments << np.uint64(_SERIAL_BITS) | serials, task.shard)


def _move(level: Level, task: Task) -> Iterator[Message]:
    """Send each of a bucket's rows to its shard."""
    subdomain, (ids, names, sides), keys = Subdomain(*task[level.subdomain]), task[level.origins], with_halo(task)
    degrees, shards = np.diff(subdomain.offsets), keys[: subdomain.size] >> np.uint64(CLUSTER_BITS + _SERIAL_BITS)
    for shard, found in grouped(shards.astype(np.uint16)):
        lengths = degrees[found]
        arcs = np.arange(lengths.sum()) + np.repeat(subdomain.offsets[found] - (np.cumsum(lengths) - lengths), lengths)
        weights = [_shortened(side[arcs]) if len(side) else side for side in sides or [subdomain.weights]]
        yield shard, "nodes", [ids[found], names.take(found)]
        yield shard, "arcs", [keys[found], lengths, keys[subdomain.columns[arcs]], weights]


def _fill_shard(count: int, directed: bool, task: Task) -> list[Any]:
    nodes, arcs = task.received("nodes"), task.received("arcs")
    (ids,), (keys, degrees, neighbours) = joined(nodes, np.int64), joined(arcs, np.uint64, int, np.uint64)
    weights = [[_restored(side, len(message[2])) for side in message[3]] for message in arcs]
    sides = joined(weights, *([float, float] if directed else [float]))
    del weights
    order = np.argsort(keys)
    firsts = np.arange(count, dtype=np.uint64) << np.uint64(CLUSTER_BITS + _SERIAL_BITS)
    both, _, sides = assemble(
        keys[order], np.repeat(np.argsort(order).astype(np.int32), degrees), neighbours, sides, firsts
    )
    del neighbours
    subdomains = [both]
    if directed:
        subdomains = []
        for side in (*sides, sides[0] * sides[1]):
            matrix = both._replace(weights=side).matrix().copy()
            matrix.eliminate_zeros()
            subdomains.append(both.with_matrix(matrix))
    sums = [subdomain.matrix().sum(axis=1) for subdomain in subdomains[:2]]
    counts = [both.size, len(both.columns), (both.columns >= both.size).sum(), both.ghosts, len(both.sent)]
    return [counts, {"id": ids[order], "out": sums[0], "in": sums[-1]}, _names(nodes).take(order), *subdomains]

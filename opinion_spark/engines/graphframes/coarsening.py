"""Shrink a graph on the executors, level by level, until one task can give it to METIS.

A level is spread over buckets by the hash of its nodes. Its nodes are the clusters of the level below. A node's
volume stands for the work that it causes. Each node ends up assigned to a shard, and to a cluster in there.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from opinion_spark.engines.base import Array
from opinion_spark.engines.graphframes import clustering
from opinion_spark.engines.graphframes.subdomain import Keys, Subdomain, assemble, grouped, joined, owners, with_halo
from opinion_spark.engines.graphframes.tasks import Cell, Message, Task, Tasks
from opinion_spark.engines.kernels.links import merged
from opinion_spark.engines.sizing import Sizing

log = logging.getLogger(__name__)

# What METIS gets at most.
METIS_NODES = 60_000
CLUSTER_BITS = 16
_ROUNDS = 3
# METIS needs many clusters for each shard to balance them.
_CLUSTERS_PER_SHARD = 16


@dataclass(frozen=True)
class Level:
    """`nodes` has a bucket's sorted keys and their volumes, and `ghosts` the keys of its other columns.

    `origins` leads back down: to the clusters of the same bucket's nodes there, and to the buckets that hold members
    of these nodes. At the lowest level it has the nodes' ids and names, and a directed graph's weights each way.
    """

    nodes: Cell
    subdomain: Cell
    ghosts: Cell
    origins: Cell


LEVEL_COLUMNS = [column.name for column in fields(Level)]


def bucket_firsts(count: int) -> Keys:
    return np.arange(count, dtype=np.uint64) * np.uint64((2**64 - 1) // count)


def assignments(tasks: Tasks, level: Level, sizing: Sizing, volume: float, scratch: str) -> DataFrame:
    """The messages from which `received_assignments` gives each bucket of `level` those of its nodes."""
    if not find_spec("pymetis"):
        log.warning(
            "PyMetis is not installed, so more edges will join the shards. pip builds it, given a C++ compiler."
        )
    levels, size, shrinking = [level], sizing.graph.nodes, True
    while tasks.count > 1 and size > max(METIS_NODES, 4 * _CLUSTERS_PER_SHARD * tasks.count) and shrinking:
        limit = volume / tasks.count / _CLUSTERS_PER_SHARD
        levels.append(_coarsened(tasks, levels[-1], limit, f"{scratch}/level-{len(levels)}"))
        earlier, size = size, sum(tasks.collect(partial(_size, levels[-1]), [levels[-1].nodes]))
        log.debug("Coarsened %d nodes to %d", earlier, size)
        shrinking = size < 0.9 * earlier
    top = levels[-1]
    mail = tasks.send(
        partial(_heaviest_arcs, top, max(1, sizing.metis_arcs // size)), [top.nodes, top.subdomain, top.ghosts]
    )
    mail = tasks.send(partial(_cut, tasks.count), [], mail)
    for coarse in reversed(levels[1:]):
        mail = tasks.send(partial(_hand_down, coarse), [coarse.origins], mail)
    return mail


def received_assignments(task: Task) -> Keys:
    """The assignments of the labels that a bucket used, spread over its nodes."""
    (found,), members = joined(task.received("assignments"), np.uint64), task.received("members")
    return found[members[0]] if members else found


def _size(level: Level, task: Task) -> int:
    return len(task[level.nodes][0])


def _coarsened(tasks: Tasks, level: Level, limit: float, uri: str) -> Level:
    def start(task: Task) -> Iterator[Message]:
        return Subdomain(*task[level.subdomain]).halo_messages(clustering.first_labels(*task[level.nodes]), task.shard)

    def propagate(task: Task, last: bool) -> Iterator[Message]:
        subdomain, (keys, volumes) = Subdomain(*task[level.subdomain]), task[level.nodes]
        return subdomain.halo_messages(
            clustering.propagate(subdomain, keys, volumes, with_halo(task), limit, last=last), task.shard
        )

    cells, firsts = [level.nodes, level.subdomain], bucket_firsts(tasks.count)
    mail = tasks.send(start, cells)
    for number in range(1, _ROUNDS + 1):
        mail = tasks.send(partial(propagate, last=number == _ROUNDS), cells, mail)
    mail = tasks.send(partial(_contract, level, firsts), cells, mail)
    return Level(*tasks.store(tasks.packed(partial(_merge, firsts), LEVEL_COLUMNS, [], mail), uri))


def _contract(level: Level, firsts: Keys, task: Task) -> Iterator[Message]:
    """Add up a bucket's volumes and arcs by cluster, and send them to the clusters' buckets."""
    subdomain, labels = Subdomain(*task[level.subdomain]), with_halo(task)
    members, clusters = pd.factorize(labels[: subdomain.size], sort=True)
    codes, distinct = pd.factorize(np.concatenate([clusters, labels]))
    ones = np.ones(len(labels))
    links = merged(subdomain.arcs, codes[len(clusters) :], len(distinct), ones[: subdomain.size], ones)
    listeners, heard, weights = (each[links.listeners != links.heard] for each in links)
    volumes, degrees = np.bincount(members, task[level.nodes][1]), np.bincount(listeners, minlength=len(clusters))
    offsets = np.append(0, np.cumsum(degrees))
    yield task.shard, "members", members.astype(np.uint32)
    # The clusters are sorted, so those of one bucket are side by side.
    for bucket, found in grouped(owners(clusters, firsts)):
        arcs = slice(offsets[found[0]], offsets[found[-1] + 1])
        yield bucket, "sender", task.shard
        yield (
            bucket,
            "clusters",
            [clusters[found], volumes[found], degrees[found], distinct[heard[arcs]], weights[arcs]],
        )


def _merge(firsts: Keys, task: Task) -> list[Any]:
    messages = task.received("clusters")
    labels, volumes, degrees, neighbours, weights = joined(messages, np.uint64, float, int, np.uint64, float)
    rows, keys = pd.factorize(labels, sort=True)
    subdomain, ghosts, _ = assemble(keys, np.repeat(rows, degrees), neighbours, [weights], firsts)
    asked = np.split(rows.astype(np.uint32), np.cumsum([len(message[0]) for message in messages], dtype=int))[:-1]
    origins = [task.received("members")[0], list(zip(task.received("sender"), asked, strict=True))]
    return [[keys, np.bincount(rows, volumes).astype(float)], subdomain, ghosts, origins]


def _hand_down(level: Level, task: Task) -> Iterator[Message]:
    (members, asked), found = task[level.origins], received_assignments(task)
    yield task.shard, "members", members
    yield from ((bucket, "assignments", [found[rows]]) for bucket, rows in asked)


def _heaviest_arcs(level: Level, most: int, task: Task) -> Iterator[Message]:
    """Send a bucket to the first task, with at most `most` arcs for each node."""
    subdomain, (keys, volumes) = Subdomain(*task[level.subdomain]), task[level.nodes]
    arcs = subdomain.matrix().tocoo()
    order = np.lexsort((clustering.scrambled(np.arange(arcs.nnz)), -arcs.data, arcs.row))
    kept = order[np.arange(arcs.nnz) - subdomain.offsets[arcs.row] < most]
    ends = np.concatenate([keys, task[level.ghosts]])
    yield 0, "sizes", len(keys)
    yield 0, "graph", [keys, volumes, keys[arcs.row[kept]], ends[arcs.col[kept]], arcs.data[kept]]


def _cut(count: int, task: Task) -> Iterator[Message]:
    if task.shard == 0:
        keys, volumes, *ends, weights = joined(task.received("graph"), np.uint64, float, np.uint64, np.uint64, float)
        arcs = csr_array((weights, tuple(np.searchsorted(keys, end) for end in ends)), (len(keys),) * 2)
        shards = _divide(arcs.maximum(arcs.T), volumes, count)
        found = (shards << CLUSTER_BITS | np.arange(len(keys)) % (1 << CLUSTER_BITS)).astype(np.uint64)
        for bucket, part in enumerate(np.split(found, np.cumsum(task.received("sizes"))[:-1])):
            yield bucket, "assignments", [part]


def _divide(graph: csr_array, volumes: Array, count: int) -> NDArray[np.int64]:
    """Each node's shard. A hub that outweighs a shard gets one to itself. Its true volume would leave some empty."""
    balanced = np.minimum(volumes, volumes.sum() / count)
    if count > 1 and find_spec("pymetis"):
        return _metis(graph, balanced, count)
    # Equal stretches of a breadth-first order cut more edges, but need nothing compiled.
    order, shards = reverse_cuthill_mckee(graph, symmetric_mode=True), np.empty(len(volumes), np.int64)
    shards[order] = (np.cumsum(balanced[order]) - balanced[order] / 2) * (count / balanced.sum())
    return shards


def _metis(graph: csr_array, volumes: Array, count: int) -> NDArray[np.int64]:
    import pymetis

    def whole(numbers: Array) -> Any:
        """METIS takes integers, and may add them up in 32 bits."""
        shares = np.minimum(numbers, 1e300) / min(numbers.max(initial=1e-300), 1e300)
        return (1 + shares * (2**28 / max(shares.sum(), 1))).astype(np.int64)

    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    cut = pymetis.part_graph(count, adjacency, vweights=whole(volumes), eweights=whole(graph.data), recursive=False)
    return np.asarray(cut.vertex_part, np.int64)

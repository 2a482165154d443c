"""A few hundred clusters of a matrix's rows, for a coarse model: small communities, joined level by level."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from opinion_spark.engines.base import Array, Links, Places
from opinion_spark.engines.kernels.communities import relabel_in_turn
from opinion_spark.engines.kernels.links import merged
from opinion_spark.engines.kernels.sparse import Arcs, compiled

# Label propagation makes the first level. Each later one joins the nodes of the last in groups of at most so many.
_LARGEST_COMMUNITY, _JOINED = 64, 4
# Both engines order their rows by community. So a stretch with this much work will do as a cluster.
_LONG_STRETCH = 4096


def clusters(arcs: Arcs, count: int) -> NDArray[np.uint16]:
    """Each row's cluster, from 0 to `count` - 1. The last holds all that is too small and too remote for its own."""
    size = len(arcs.offsets) - 1
    if size + len(arcs.columns) >= _LONG_STRETCH * count:
        return np.arange(count, dtype=np.uint16).repeat(np.diff(np.arange(count + 1) * size // count))
    labels, ones, longest = np.arange(size, dtype=np.int32), np.ones(size), int(np.diff(arcs.offsets).max(initial=0))
    relabel_in_turn(arcs, np.tile(labels, 2), labels, longest, min(_LARGEST_COMMUNITY, size // count))
    groups = _numbered(labels)
    sizes = np.bincount(groups)
    links = merged(arcs, groups, len(sizes), ones, ones)
    while len(sizes) > count:
        apart = Links(*(each[links.listeners != links.heard] for each in links))
        # A quarter of the clusters is left for whole components.
        spare = np.count_nonzero(np.bincount(np.append(apart.listeners, apart.heard))) - count * 3 // 4
        if spare <= 0:
            break
        volumes = np.bincount(links.listeners, links.weights, len(sizes)) + sizes
        strengths = apart.weights / (volumes[apart.listeners] * volumes[apart.heard])
        coarser = _numbered(_joined(*_by_strength(apart, strengths), len(sizes), _JOINED, int(spare), True))
        groups, sizes = coarser[groups], np.bincount(coarser, sizes)
        total = csr_array((links.weights, (coarser[links.listeners], coarser[links.heard]))).tocoo()
        links = Links(total.row, total.col, total.data)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.minimum(ranks, count - 1).astype(np.uint16)[groups]


def _numbered(labels: NDArray[np.integer]) -> Places:
    """From 0 on, without gaps."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels], np.intp)


def pieces(links: Links, strengths: Array, size: int, largest: int) -> Places:
    """Each node's piece, after the strongest links have joined their ends into pieces of at most `largest` nodes."""
    return _joined(*_by_strength(links, strengths), size, largest, size, False)


def _by_strength(links: Links, strengths: Array) -> tuple[Places, Places]:
    order = np.argsort(-strengths, kind="stable")
    return links.listeners[order].astype(np.intp), links.heard[order].astype(np.intp)


@compiled
def _joined(ones: Places, others: Places, size: int, largest: int, most_joins: int, adopting: bool) -> Places:
    """With `adopting`, a node that is left alone joins a full piece in a second turn, as the leaves of a hub must."""
    labels, sizes, following = np.arange(size), np.ones(size, np.int64), np.arange(size)
    for turn in range(1 + adopting):
        for pair in range(len(ones)):
            kept, gone = labels[ones[pair]], labels[others[pair]]
            if sizes[kept] < sizes[gone]:
                kept, gone = gone, kept
            if kept != gone and most_joins > 0 and (sizes[gone] == 1 if turn else sizes[kept] + sizes[gone] <= largest):
                # A piece's members form a ring.
                member = gone
                for _ in range(sizes[gone]):
                    labels[member], member = kept, following[member]
                following[kept], following[gone] = following[gone], following[kept]
                sizes[kept] += sizes[gone]
                most_joins -= 1
    return labels

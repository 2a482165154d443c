"""The parts of a coarse model: the links within two steps between the nodes of a pool, and those between groups.

Each engine finds the arcs, and the rest is done here.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from opinion_spark.engines.base import Array, Links
from opinion_spark.engines.kernels.sparse import Arcs, compiled

Labels = NDArray[np.int32]

# The two-step paths that are followed, for each link that may be kept.
_PATHS_PER_LINK = 4


def two_steps(inward: Links, outward: Links, through: Array, scales: Array, most: int) -> list[Links]:
    """The sums over l of w_il through_l w_lj. `inward` has the arcs (i, l), and `outward` has (j, l) for w_lj.

    A node l with d neighbours in the pool lies on d^2 paths. So the weakest arcs are left out, except on the diagonal.
    """
    first, second = (
        csr_array((weights * np.sqrt(through[heard]), (listeners, heard)), (len(scales), len(through)))
        for listeners, heard, weights in (inward, outward)
    )
    returned = (first * second).sum(axis=1)
    _thin_out(first, second, scales, _PATHS_PER_LINK * most)
    product, own = (first @ second.T).tocoo(), np.flatnonzero(returned).astype(np.int32)
    apart = product.row != product.col
    return [Links(product.row[apart], product.col[apart], product.data[apart]), Links(own, own, returned[own])]


def _thin_out(first: csr_array, second: csr_array, scales: Array, most_paths: int) -> None:
    while True:
        first.eliminate_zeros()
        second.eliminate_zeros()
        ins, outs = (np.bincount(side.indices, minlength=side.shape[1]) for side in (first, second))
        if ins @ outs <= most_paths:
            return
        strengths = [side.data / np.repeat(np.sqrt(scales), np.diff(side.indptr)) for side in (first, second)]
        least = float(np.quantile(np.concatenate(strengths), 0.2))
        for side, strength in zip((first, second), strengths, strict=True):
            side.data[strength <= least] = 0


def strongest(parts: list[Links], scales: Array, most: int) -> Links:
    """The parts added up: the diagonal, and at most `most` others, the largest by n_ij / sqrt(scale_i scale_j)."""
    listeners, heard, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    total = csr_array((weights, (listeners, heard)), (len(scales),) * 2).tocoo()
    own = total.row == total.col
    strengths = np.where(own, 0, total.data / np.sqrt(scales[total.row] * scales[total.col]))
    least = np.partition(strengths, -most - 1)[-most - 1] if len(strengths) > most else 0
    kept = own | (strengths > least)
    return Links(total.row[kept], total.col[kept], total.data[kept])


def merged(arcs: Arcs, groups: NDArray[np.number], count: int, listening: Array, heard: Array) -> Links:
    """`Engine.merged` for these rows. `groups` and `heard` have a value for each column."""
    labels = groups.astype(np.int32)
    members = csr_array((listening, (labels[: len(listening)], np.arange(len(listening)))), (count, len(listening)))
    by_group = Arcs(members.indptr.astype(np.int64), members.indices.astype(np.uint32), members.data)
    return Links(*_merged(by_group, arcs, labels, np.array(heard)))


@compiled
def _merged(members: Arcs, arcs: Arcs, labels: Labels, heard: Array) -> tuple[Labels, Labels, Array]:
    """Group by group. `places` has the link at which each other group was last met."""
    offsets, columns, weights = arcs
    count, end = len(members.offsets) - 1, 0
    # Only the pages that are written take memory.
    most, places = min(len(columns), count * count), np.full(count, -1)
    listeners, others, sums = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most)
    for group in range(count):
        first = end
        for member in range(members.offsets[group], members.offsets[group + 1]):
            row, factor = members.columns[member], members.weights[member]
            for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                other = np.uint32(labels[columns[arc]])
                if places[other] < first:
                    places[other], listeners[end], others[end], sums[end] = end, group, other, 0.0
                    end += 1
                sums[np.uint64(places[other])] += factor * heard[columns[arc]] * (weights[arc] if len(weights) else 1.0)
    return listeners[:end], others[:end], sums[:end]

"""An order of the nodes in which neighbours lie close in memory. Most of a solve's time is spent waiting for them."""

import numpy as np

from opinion_spark.engines.kernels.communities import Order, relabel_in_turn
from opinion_spark.engines.kernels.sparse import Arcs, compiled

# Within this many neighbouring rows, order is by degree.
_WINDOW = 2048
# Of label propagation. Few nodes move after these.
_ROUNDS = 2
# The rows of a batch for so many nodes fit one core's own cache.
_LARGEST_COMMUNITY = 4096


def cache_order(heard: Arcs, listeners: Arcs, directed: bool) -> Order:
    """Community by community, and by breadth-first search among and within them.

    That search alone would scatter a community, since a few far ties reach it at every depth. Sorting short stretches
    by degree then makes the length of the kernels' inner loop predictable.
    """
    order, degrees = _breadth_first(heard, listeners, directed), np.diff(heard.offsets)
    labels = np.empty_like(order)
    labels[order] = np.arange(len(order))
    relabel_in_turn(heard, np.tile(order, _ROUNDS), labels, int(degrees.max(initial=0)), _LARGEST_COMMUNITY)
    order = order[np.argsort(labels[order], kind="stable")]
    return order[np.lexsort((degrees[order], np.arange(len(order)) // _WINDOW))]


@compiled
def _breadth_first(heard: Arcs, listeners: Arcs, directed: bool) -> Order:
    size = len(heard.offsets) - 1
    order, seen = np.empty(size, np.int32), np.zeros(size, np.bool_)
    head = tail = 0
    for root in range(size):
        if not seen[root]:
            seen[root], order[tail] = True, root
            tail += 1
        while head < tail:
            node, first_new = order[head], tail
            head += 1
            for side in range(1 + directed):
                offsets, columns, _ = listeners if side else heard
                for neighbour in columns[offsets[node] : offsets[node + 1]]:
                    if not seen[neighbour]:
                        seen[neighbour], order[tail] = True, neighbour
                        tail += 1
            if tail > first_new + 1:
                order[first_new:tail].sort()
    return order

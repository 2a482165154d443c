"""Label propagation: each node takes the label that has the most votes among its neighbours.

The `memory` engine relabels one node after the other. Shards cannot wait for each other, so there all nodes name
their favourite at once.
"""

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.kernels.sparse import Arcs, compiled, inlined

Order = NDArray[np.int32]
Keys = NDArray[np.uint64]


@compiled
def relabel_in_turn(arcs: Arcs, turns: Order, labels: Order, largest_degree: int, largest: int) -> None:
    """Each node in turn takes the commonest label among its neighbours that fewer than `largest` have.

    Ties go to the smaller.
    """
    offsets, columns, _ = arcs
    sizes, votes, heard = np.ones_like(labels), np.zeros_like(labels), np.empty(largest_degree, np.int32)
    for node in turns:
        first, degree = offsets[node], offsets[node + 1] - offsets[node]
        # All labels are fetched before any is counted, so that their cache misses overlap.
        for place in range(degree):
            heard[place] = labels[columns[first + place]]
        for label in heard[:degree]:
            votes[label] += 1
        own = best = labels[node]
        most = votes[own]
        for label in heard[:degree]:
            count, votes[label] = votes[label], 0
            if (count > most or (count == most and label < best)) and sizes[label] < largest:
                best, most = label, count
        sizes[own] -= 1
        sizes[best] += 1
        labels[node] = best


# A hash table's slots for each label that it may get.
_SLOTS = 4


@inlined
def _precedence(label: np.uint64) -> np.uint64:
    return label << np.uint64(56) | label >> np.uint64(8)


@compiled
def favourites(arcs: Arcs, labels: Keys, heard: Keys, longest: int) -> Keys:
    """For each row, the label with the most weight among those `heard` on its arcs, which are at most `longest`.

    A bucket may have nearly as many labels as arcs. So each row counts its votes in a hash table of its own size,
    which stays in the cache. `table` leads to the row's `candidates`, and `slots` back.
    """
    offsets, _, weights = arcs
    chosen = labels.copy()
    table, slots = np.full(_SLOTS * longest, -1), np.empty(longest, np.uint64)
    candidates, votes = np.empty(longest, np.uint64), np.empty(longest)
    for i in range(len(chosen)):
        size, count, heaviest = np.uint64(_SLOTS * (offsets[i + 1] - offsets[i])), 0, 0.0
        for arc in range(offsets[i], offsets[i + 1]):
            label = heard[arc]
            slot = (label >> np.uint64(32)) * size >> np.uint64(32)
            while table[slot] >= 0 and candidates[table[slot]] != label:
                slot = (slot + np.uint64(1)) % size
            if table[slot] < 0:
                table[slot], slots[count], candidates[count], votes[count] = count, slot, label, 0.0
                count += 1
            weight = weights[arc] if len(weights) else 1.0
            votes[table[slot]] += weight
            heaviest = max(heaviest, weight)
        # A node votes for its own label too, or two neighbours would swap theirs for ever.
        most = heaviest
        for each in range(count):
            table[slots[each]], label = -1, candidates[each]
            total = votes[each] + (heaviest if label == labels[i] else 0.0)
            if total > most or (total == most and _precedence(label) > _precedence(chosen[i])):
                most, chosen[i] = total, label
    return chosen

"""The walks that come back to a row in three steps."""

import numpy as np

from opinion_spark.engines.kernels.sparse import Arcs, Array, compiled

# Walks that start through a node with more neighbours are left out. They carry little, and cost its degree squared.
_MOST_NEIGHBOURS = 64


@compiled
def triangles(start: int, stop: int, mutual: Arcs, through: Array) -> Array:
    """`Engine.triangles` for these rows, from the weights w_ij w_ji. No walk passes a column beyond the last row."""
    offsets, columns, weights = mutual
    size = np.uint32(len(offsets) - 1)
    # One further place stands for all the columns beyond the last row, and stays 0.
    sums, last_steps = np.zeros(stop - start), np.zeros(size + 1)
    for j in range(start, stop):
        neighbours = columns[offsets[j] : offsets[j + 1]]
        for place, m in enumerate(neighbours):
            if m < size:
                last_steps[m] = through[m] * (np.sqrt(weights[offsets[j] + place]) if len(weights) else 1.0)
        for first in neighbours:
            if first < size and offsets[first + 1] - offsets[first] <= _MOST_NEIGHBOURS:
                onward = 0.0
                for arc in range(np.uint64(offsets[first]), np.uint64(offsets[first + 1])):
                    onward += (np.sqrt(weights[arc]) if len(weights) else 1.0) * last_steps[min(columns[arc], size)]
                sums[j - start] += last_steps[first] * onward
        for m in neighbours:
            last_steps[min(m, size)] = 0
    return sums

"""Vectors of the `memory` engine. A formula is worked out for a stretch of rows at a time, within the cache."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array
from opinion_spark.engines.memory.matrix import Rows
from opinion_spark.engines.vector import Part, Vector

_STRETCH = 1 << 14


class Stretch(Part):
    def __init__(self, rows: slice | Rows) -> None:
        super().__init__()
        self.rows, self.size = rows, rows.stop - rows.start if isinstance(rows, slice) else len(rows)


class Held(Vector):
    """An array with a value for each row. Nobody may change it."""

    def __init__(self, array: NDArray[Any]) -> None:
        super().__init__(lambda part: np.asarray(array[part.rows], np.float64))
        self.array = array


def sparse(rows: Rows, values: Array) -> Vector:
    """These values at these rows, and 0 at all others. Of a row that repeats, the last counts."""
    marked, places = np.unique(rows[::-1], return_index=True)
    # One further row lies beyond all others.
    marked, own = np.append(marked, np.iinfo(np.int64).max), np.append(values[::-1][places], 0.0)

    def formula(part: Stretch) -> Any:
        if not isinstance(part.rows, slice):
            found = np.searchsorted(marked, part.rows)
            return np.where(marked[found] == part.rows, own[found], 0.0)
        first, end = np.searchsorted(marked, (part.rows.start, part.rows.stop))
        if first == end:
            return own[-1]
        dense = np.zeros(part.size)
        dense[marked[first:end] - part.rows.start] = own[first:end]
        return dense

    return Vector(formula)


def in_stretches(size: int, vectors: Sequence[Vector]) -> Iterator[tuple[slice, list[Array]]]:
    """Each stretch of rows, with the vectors' values there."""
    for first in range(0, size, _STRETCH):
        part = Stretch(rows := slice(first, min(first + _STRETCH, size)))
        yield rows, [vector.on(part, part.size) for vector in vectors]


def arrays(size: int, *vectors: Vector) -> list[Array]:
    """New ones, which the caller may change."""
    found = [np.empty(size) for _ in vectors]
    for rows, values in in_stretches(size, vectors):
        for array, own in zip(found, values, strict=True):
            array[rows] = own
    return found

"""The weight matrix as the kernels want it, with its nodes in an order that suits the cache."""

import mmap
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array
from opinion_spark.engines.kernels.sparse import Arcs, compiled
from opinion_spark.engines.memory.ordering import cache_order

Rows = NDArray[np.int32]

# About this many arcs are sorted at once.
_STRETCH = 1 << 16
_ALL_ONES = np.empty(0)


class Edges(NamedTuple):
    """Some edges between nodes that are numbered from 0."""

    src: Rows
    dst: Rows
    weights: Array


class Matrix(NamedTuple):
    """Whom each row hears, who listens to it, and the row that each node got. Every row's columns are sorted."""

    heard: Arcs
    listeners: Arcs
    row: Rows


def build(size: int, stream: Iterable[Edges], threads: Executor, *, directed: bool) -> Matrix:
    """No more than two copies of the arcs exist at a time. The edges' order has no effect, not even on rounding."""
    unsorted = _unsorted(size, stream, directed)
    order = cache_order(unsorted, transpose(unsorted) if directed else unsorted, directed)
    row = np.empty(size, np.int32)
    row[order] = np.arange(size)
    heard = _renumbered(unsorted, order, row, threads)
    del unsorted
    return Matrix(heard, transpose(heard) if directed else heard, row)


def transpose(arcs: Arcs) -> Arcs:
    return Arcs(*_transposed(arcs))


def weights_of(arcs: Arcs, first: int = 0, last: int | None = None) -> Array:
    return arcs.weights[first:last] if len(arcs.weights) else np.ones(len(arcs.columns[first:last]))


def mutual(heard: Arcs, listeners: Arcs) -> Arcs:
    """The arcs that exist in both directions, with the weights w_ij w_ji."""
    if heard is listeners:
        return Arcs(heard.offsets, heard.columns, heard.weights**2)
    return Arcs(*_intersection(heard, listeners))


def _unsorted(size: int, stream: Iterable[Edges], directed: bool) -> Arcs:
    offsets = np.zeros(size + 2, np.int64)
    parts = []
    for src, dst, weights in stream:
        src, dst, kept = _apart(src), _apart(dst), _ALL_ONES if (weights == 1).all() else _apart(weights)
        for part in [Edges(src, dst, kept)] if directed else [Edges(src, dst, kept), Edges(dst, src, kept)]:
            np.add.at(offsets[2:], part.src, 1)
            parts.append(part)
    np.cumsum(offsets, out=offsets)
    weighted = any(len(part.weights) for part in parts)
    arcs = Arcs(offsets[:-1], np.empty(offsets[-1], np.uint32), np.ones(offsets[-1] if weighted else 0))
    while parts:
        _append(arcs, *parts.pop())
    return arcs


def _apart(values: NDArray[Any]) -> NDArray[Any]:
    """A copy in pages of its own. The heap would keep thousands of freed parts, as large as the matrix together."""
    copy = np.frombuffer(mmap.mmap(-1, max(1, values.nbytes), mmap.MAP_PRIVATE), values.dtype, len(values))
    copy[:] = values
    return copy


@compiled
def _append(arcs: Arcs, src: Rows, dst: Rows, given: Array) -> None:
    """While a row fills, the offset of the next one marks its first empty place."""
    offsets, columns, weights = arcs
    for edge in range(len(src)):
        place = offsets[src[edge] + 1]
        offsets[src[edge] + 1], columns[place] = place + 1, dst[edge]
        if len(given):
            weights[place] = given[edge]


def _renumbered(arcs: Arcs, order: Rows, row: Rows, threads: Executor) -> Arcs:
    """Node `order[i]` becomes i, and `row` is the inverse of that.

    Sorting stretches of rows stays in the cache, where a counting sort would miss it twice for each arc.
    """
    offsets = np.zeros_like(arcs.offsets)
    np.cumsum(np.diff(arcs.offsets)[order], out=offsets[1:])
    new = Arcs(offsets, np.empty_like(arcs.columns), np.empty_like(arcs.weights))
    cuts = np.unique(np.searchsorted(offsets, np.append(np.arange(0, offsets[-1], _STRETCH), offsets[-1])))

    def fill(top: int, bottom: int) -> None:
        lengths, stretch = np.diff(offsets[top : bottom + 1]), slice(offsets[top], offsets[bottom])
        old = np.arange(stretch.start, stretch.stop)
        old += np.repeat(arcs.offsets[order[top:bottom]] - offsets[top:bottom], lengths)
        # The row is in a key's high half, and the column in its low half.
        keys = np.repeat(np.arange(bottom - top) << 32, lengths) | row[arcs.columns[old]]
        if len(new.weights):
            new.weights[stretch] = arcs.weights[old[np.argsort(keys)]]
        new.columns[stretch] = np.sort(keys) & 0xFFFFFFFF

    list(threads.map(fill, cuts[:-1], cuts[1:]))
    return new


@compiled
def _transposed(arcs: Arcs) -> tuple[NDArray[np.int64], NDArray[np.uint32], Array]:
    """A counting sort, so every row's columns come out sorted."""
    offsets, columns, weights = arcs
    counts = np.zeros(len(offsets) + 1, np.int64)
    for column in columns:
        counts[column + 2] += 1
    new_offsets = np.cumsum(counts)[:-1]
    new_columns, new_weights = np.empty_like(columns), np.empty_like(weights)
    for i in range(len(offsets) - 1):
        for arc in range(offsets[i], offsets[i + 1]):
            following = columns[arc] + 1
            place = new_offsets[following]
            new_offsets[following], new_columns[place] = place + 1, i
            if len(weights):
                new_weights[place] = weights[arc]
    return new_offsets, new_columns, new_weights


@compiled
def _intersection(left: Arcs, right: Arcs) -> tuple[NDArray[np.int64], NDArray[np.uint32], Array]:
    offsets, columns, weights = np.zeros_like(left.offsets), np.empty_like(left.columns), np.empty_like(left.weights)
    end = 0
    for i in range(len(offsets) - 1):
        other, last = right.offsets[i], right.offsets[i + 1]
        for arc in range(left.offsets[i], left.offsets[i + 1]):
            while other < last and right.columns[other] < left.columns[arc]:
                other += 1
            if other < last and right.columns[other] == left.columns[arc]:
                columns[end] = left.columns[arc]
                if len(weights):
                    weights[end] = left.weights[arc] * right.weights[other]
                end += 1
        offsets[i + 1] = end
    return offsets, columns[:end], weights[:end]

"""A shard's rows of the matrix, and the values that it trades with the other shards.

Every node has a 64-bit key, and each shard owns a range of keys. A shard's columns are its own nodes and then its
ghosts: the other shards' nodes that are adjacent to its own, in the order of their keys. Both ends of an edge know
of it, so each shard can tell by itself what to send, and a message needs to hold nothing but values.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from opinion_spark.engines.graphframes.tasks import Message, Task
from opinion_spark.engines.kernels.sparse import Arcs

Keys = NDArray[np.uint64]
Values = NDArray[Any]
_HALO = "halo"


class Subdomain(NamedTuple):
    """Shard s gets the values of the rows `sent[sent_offsets[s] : sent_offsets[s + 1]]`.

    `weights` is empty if all are 1.
    """

    offsets: NDArray[np.int64]
    columns: NDArray[np.uint32]
    weights: Values
    sent: NDArray[np.uint32]
    sent_offsets: NDArray[np.int64]
    ghosts: int

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def arcs(self) -> Arcs:
        return Arcs(self.offsets, self.columns, self.weights)

    def matrix(self) -> csr_array:
        weights = self.weights if len(self.weights) else np.ones(len(self.columns))
        return csr_array((weights, self.columns.view(np.int32), self.offsets), (self.size, self.size + self.ghosts))

    def inner_arcs(self) -> Arcs:
        """Those between the shard's own nodes."""
        inner = np.flatnonzero(self.columns < self.size)
        weights = self.weights[inner] if len(self.weights) else self.weights
        return Arcs(np.searchsorted(inner, self.offsets), self.columns[inner], weights)

    def with_matrix(self, matrix: csr_array) -> "Subdomain":
        weights = np.empty(0) if (matrix.data == 1).all() else matrix.data
        columns = matrix.indices.astype(np.uint32)
        return self._replace(offsets=matrix.indptr.astype(np.int64), columns=columns, weights=weights)

    def receivers(self) -> Iterator[tuple[int, NDArray[np.uint32]]]:
        """Each neighbouring shard, with the rows whose values it needs."""
        offsets = self.sent_offsets.tolist()
        return ((to, self.sent[offsets[to] : offsets[to + 1]]) for to in np.flatnonzero(np.diff(offsets)).tolist())

    def halo_messages(self, values: Values, shard: int) -> Iterator[Message]:
        """The messages from which `with_halo` gives every shard the values of its columns."""
        yield shard, "own", values
        yield from ((to, _HALO, values.take(rows, axis=0)) for to, rows in self.receivers())


def with_halo(task: Task) -> Values:
    return np.concatenate([*task.received("own"), *task.received(_HALO)])


def owners(keys: Keys, firsts: Keys) -> NDArray[np.uint16]:
    """The shard of each key, given each shard's first."""
    return (np.searchsorted(firsts, keys, side="right") - 1).astype(np.uint16)


def grouped(shards: NDArray[np.uint16]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each shard that occurs, with the places where it does."""
    places = np.split(np.argsort(shards, kind="stable"), np.cumsum(np.bincount(shards))[:-1])
    return ((shard, found) for shard, found in enumerate(places) if len(found))


def joined(messages: Sequence[Sequence[Values]], *types: Any) -> list[Values]:
    """Messages that each hold a few arrays of these types, as that many long arrays."""
    return [
        np.concatenate([np.empty(0, kind), *(each[index] for each in messages)]) for index, kind in enumerate(types)
    ]


def _by_column(own: Keys, neighbours: Keys) -> tuple[NDArray[np.intp], NDArray[np.int32], Keys]:
    """The arcs in the order of their columns, where each column starts among them, and the ghosts' keys."""
    order = np.argsort(neighbours)
    heard = neighbours[order]
    start, stop = (np.searchsorted(heard, own[0]), np.searchsorted(heard, own[-1], "right")) if len(own) else (0, 0)
    inner, outer = np.searchsorted(heard[start:stop], own), np.concatenate([heard[:start], heard[stop:]])
    del heard
    is_first = np.ones(len(outer), bool)
    is_first[1:] = outer[1:] != outer[:-1]
    firsts = np.flatnonzero(is_first)
    starts = np.concatenate([inner, firsts + (stop - start), [len(order)]]).astype(np.int32)
    return np.concatenate([order[start:stop], order[:start], order[stop:]]), starts, outer[firsts]


def assemble(
    own: Keys, rows: Values, neighbours: Keys, sides: Sequence[Values], firsts: Keys
) -> tuple[Subdomain, Keys, list[Values]]:
    """The subdomain of the sorted keys `own`, its ghosts' keys, and each side's weights on its arcs.

    Arc a joins the row `rows[a]` to the key `neighbours[a]`, and repeated arcs add up. `sides` has the arcs' weights,
    or for a directed graph both w_ij and w_ji. The subdomain has their sum.
    """
    order, starts, ghosts = _by_column(own, neighbours)
    by_column, shape = (rows.astype(np.int32, copy=False)[order], starts), (len(own), len(own) + len(ghosts))
    # Zeros are kept, so all sides get the same arcs.
    matrix, *others = (csc_array((side[order], *by_column), shape).tocsr() for side in sides)
    del order, by_column
    for each in (matrix, *others):
        each.sum_duplicates()
    sides = [matrix.data, *(other.data for other in others)]
    matrix.data = sum(sides[1:], sides[0])
    del others

    crossing = matrix.indices >= len(own)
    senders = np.repeat(np.arange(len(own), dtype=np.uint32), np.diff(matrix.indptr))[crossing]
    receivers = owners(ghosts, firsts)[matrix.indices[crossing] - len(own)]
    # A row's columns are sorted, so its arcs to one shard are side by side.
    new = np.ones(len(senders), bool)
    new[1:] = (senders[1:] != senders[:-1]) | (receivers[1:] != receivers[:-1])
    senders, receivers = senders[new], receivers[new]
    sent_offsets = np.append(0, np.cumsum(np.bincount(receivers, minlength=len(firsts))))
    sent = senders[np.argsort(receivers, kind="stable")]
    bare = Subdomain(matrix.indptr, matrix.indices, matrix.data, sent, sent_offsets, len(ghosts))
    return bare.with_matrix(matrix), ghosts, list(sides)

"""A graph as the `memory` engine has it: named arrays, which are in memory or mapped from a stored stage's files.

A node has a *position* in the table of nodes, a *number* by the order of the ids, and a *row* in the matrix.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from opinion_spark.backends import machine
from opinion_spark.engines.kernels.sparse import Arcs, compiled
from opinion_spark.engines.memory import matrix
from opinion_spark.engines.memory.matrix import Rows

Ids = NDArray[np.int64]
# It reads one column of the table of nodes.
Columns = Callable[[str], pa.ChunkedArray]
# So many ids are looked up together, so that their cache misses overlap.
_TOGETHER = 256


class Layout:
    """`array` gives one by its name. A mapped array leaves this process's memory again once it is let go."""

    def __init__(self, array: Callable[[str], NDArray[Any]], directed: bool) -> None:
        self.array, self.directed = array, directed

    @staticmethod
    def of(nodes: pa.Table, edges: Iterable[pa.RecordBatch], directed: bool) -> "Layout":
        """From (id, name) and from (src, dst, weight), which has each pair once."""
        arrays = _of_ties(len(nodes), nodes.column, edges, directed) | _of_names(nodes["name"])
        return Layout(arrays.__getitem__, directed)

    @staticmethod
    def mapped(folder: Path, directed: bool) -> "Layout":
        # A read-only array would need kernels of its own. Nothing is written, and so nothing is copied.
        return Layout(lambda name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c")), directed)

    def arcs(self, side: str) -> Arcs:
        """Whom each row has "heard", or its "listeners"."""
        return Arcs(*(self.array(f"{side}-{part}") for part in Arcs._fields))

    def names(self) -> pa.Array:
        """By position."""
        offsets, text = self.array("name-offsets"), self.array("name-text")
        return pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))

    def rows_of(self, ids: Ids) -> Rows:
        """-1 for an id that is no node's."""
        if np.array_equal(ids, self.array("ids")):
            return self.array("row-by-position")
        numbers = Numbering(self.array("sorted-ids")).of(ids)
        return np.where(numbers < 0, numbers, self.array("row-by-number")[numbers])


def save(folder: Path, size: int, nodes: Columns, edges: Iterable[pa.RecordBatch], directed: bool) -> None:
    """For `Layout.mapped`. The names and the arcs are never in memory together."""
    folder.mkdir(parents=True)
    _save(folder, _of_ties(size, nodes, edges, directed))
    _save(folder, _of_names(nodes("name")))
    pa.default_memory_pool().release_unused()


def _save(folder: Path, arrays: dict[str, NDArray[Any]]) -> None:
    """NumPy's own `save` would not say that the disk is full."""
    for name, array in arrays.items():
        with (folder / f"{name}.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
            file.write(array.data)


def _of_names(column: pa.ChunkedArray) -> dict[str, NDArray[Any]]:
    names = pa.concat_arrays(column.cast(pa.large_string()).chunks)
    _, offsets, text = names.buffers()
    return {
        "name-offsets": np.frombuffer(offsets, np.int64, len(names) + 1),
        "name-text": np.frombuffer(text, np.uint8),
    }


def _of_ties(size: int, nodes: Columns, edges: Iterable[pa.RecordBatch], directed: bool) -> dict[str, NDArray[Any]]:
    """Partitioning decides the order of a table's rows, but must not sway rounding. So rows follow from numbers.

    The ids are read again afterwards, since two copies of the arcs need the memory meanwhile.
    """
    with ThreadPoolExecutor(machine.cores()) as threads:
        heard, listeners, row_by_number = matrix.build(
            size, _numbered(nodes, edges, threads), threads, directed=directed
        )
    ids = np.array(nodes("id").to_numpy(), np.int64)
    numbering = Numbering(np.sort(ids))
    row, position = row_by_number[numbering.of(ids)], np.empty(size, np.int32)
    position[row] = np.arange(size, dtype=np.int32)
    sides = {"heard": heard, **({"listeners": listeners} if directed else {})}
    return {
        "ids": ids,
        "sorted-ids": numbering.ids,
        "row-by-position": row,
        "row-by-number": row_by_number,
        "position-by-row": position,
        **{f"{side}-{part}": array for side, arcs in sides.items() for part, array in arcs._asdict().items()},
    }


def _numbered(nodes: Columns, edges: Iterable[pa.RecordBatch], threads: Executor) -> Iterator[matrix.Edges]:
    numbering = Numbering(np.sort(nodes("id").to_numpy().astype(np.int64, copy=False)))
    for batch in edges:
        src, dst = threads.map(numbering.of, (batch["src"].to_numpy(), batch["dst"].to_numpy()))
        yield matrix.Edges(src, dst, np.asarray(batch["weight"], np.float64))
    pa.default_memory_pool().release_unused()


class Numbering:
    """Each id's place among the sorted `ids`. Those are hashes, so an id's size tells about where it is."""

    def __init__(self, ids: Ids) -> None:
        self.ids = ids
        self._shift = max(0, (int(ids[-1]) - int(ids[0])).bit_length() - max(1, len(ids).bit_length() - 1))
        self._firsts = _firsts(ids, np.uint64(self._shift))

    def of(self, ids: Ids) -> Rows:
        """-1 for any other."""
        return _places(np.array(ids, np.int64), self.ids, self._firsts, np.uint64(self._shift))


@compiled
def _firsts(ids: Ids, shift: np.uint64) -> Rows:
    """Where each bucket starts. One that is empty follows the last."""
    firsts = np.zeros(np.int64(np.uint64(ids[-1] - ids[0]) >> shift) + 3, np.int32)
    for each in ids:
        firsts[np.int64(np.uint64(each - ids[0]) >> shift) + 1] += 1
    for bucket in range(1, len(firsts)):
        firsts[bucket] += firsts[bucket - 1]
    return firsts


@compiled
def _places(wanted: Ids, ids: Ids, firsts: Rows, shift: np.uint64) -> Rows:
    places, ends, met = np.empty(len(wanted), np.int32), np.empty(_TOGETHER, np.int32), np.empty(_TOGETHER, np.int64)
    for start in range(0, len(wanted), _TOGETHER):
        some, found = wanted[start : start + _TOGETHER], places[start : start + _TOGETHER]
        for i in range(len(some)):
            bucket = np.int64(min(np.uint64(some[i] - ids[0]) >> shift, np.uint64(len(firsts) - 2)))
            found[i], ends[i] = firsts[bucket], firsts[bucket + 1]
        for i in range(len(some)):
            met[i] = ids[min(found[i], len(ids) - 1)]
        for i in range(len(some)):
            if met[i] != some[i]:
                place = found[i] + np.searchsorted(ids[found[i] : ends[i]], some[i])
                found[i] = place if place < ends[i] and ids[place] == some[i] else -1
    return places

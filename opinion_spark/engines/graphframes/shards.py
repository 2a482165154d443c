"""A stored partition, opened: its cells, and the passes that find nodes in them by name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array

from opinion_spark.engines.base import Array, Direction, Names, Places
from opinion_spark.engines.graphframes.subdomain import Subdomain, joined, with_halo
from opinion_spark.engines.graphframes.tasks import Cell, Message, Task, Tasks
from opinion_spark.engines.sizing import Sizing


def texts(names: Names) -> pa.Array:
    return pa.array(names, pa.large_string())


def positions(names: pa.Array, among: pa.Array) -> Places:
    """Where each name is in the other list, or -1."""
    return np.asarray(pc.index_in(names, among).fill_null(-1), np.intp)


def distinct(names: Names) -> tuple[pa.Array, Places]:
    """The names without repeats, and the place of each among those."""
    encoded = texts(names).dictionary_encode()
    return encoded.dictionary, np.asarray(encoded.indices, np.intp)


class Shards:
    """The table that `partitioning` wrote at `uri`."""

    def __init__(self, tasks: Tasks, uri: str, sizing: Sizing) -> None:
        self.tasks, self.uri, self.sizing, self.size = tasks, uri, sizing, sizing.graph
        self.nodes, self.names = tasks.cell(uri, "nodes"), tasks.cell(uri, "names")
        tasks.keep([self.nodes, self.names, self.subdomain("out"), self.subdomain("in"), self.subdomain("mutual")])

    def subdomain(self, direction: Direction) -> Cell:
        """An undirected graph has only one. Its mutual weights are the squares of that one's."""
        return self.tasks.cell(self.uri, direction if self.size.directed else "out")

    def power(self, direction: Direction) -> int:
        return 2 if direction == "mutual" and not self.size.directed else 1

    def between(self, direction: Direction, rows: Names, columns: Names) -> Array:
        """The weights between two lists of nodes."""
        cell, names = self.subdomain(direction), self.names
        (row_names, row_order), (column_names, column_order) = distinct(rows), distinct(columns)

        def exchange(task: Task) -> Iterator[Message]:
            return Subdomain(*task[cell]).halo_messages(
                positions(task[names], column_names).astype(np.int32), task.shard
            )

        def look_up(task: Task) -> list[Any]:
            row, column = positions(task[names], row_names), with_halo(task)
            own = np.flatnonzero(row >= 0)
            arcs = Subdomain(*task[cell]).matrix()[own].tocoo()
            kept = column[arcs.col] >= 0
            return [arcs.data[kept], row[own[arcs.row[kept]]], column[arcs.col[kept]]]

        found = self.tasks.collect(look_up, [cell, names], self.tasks.send(exchange, [cell, names]))
        weights, *ends = joined(found, float, int, int)
        matrix = coo_array((weights ** self.power(direction), tuple(ends)), (len(row_names), len(column_names)))
        return np.asarray(matrix.tocsr()[row_order][:, column_order].toarray())

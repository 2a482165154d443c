"""The engine interface on NumPy arrays."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from opinion_spark.backends import machine
from opinion_spark.engines import per_node
from opinion_spark.engines.base import (
    Array,
    Direction,
    Engine,
    Inverse,
    Links,
    Names,
    Neighbours,
    Places,
    Problem,
    Solution,
    System,
    Vector,
    not_converged,
)
from opinion_spark.engines.kernels.clusters import clusters
from opinion_spark.engines.kernels.components import component_totals
from opinion_spark.engines.kernels.links import merged
from opinion_spark.engines.kernels.sparse import Arcs
from opinion_spark.engines.kernels.triangles import triangles
from opinion_spark.engines.memory import matrix, stretches
from opinion_spark.engines.memory.inverse import MemoryInverse, UnitSolves
from opinion_spark.engines.memory.layout import Layout
from opinion_spark.engines.memory.links import links
from opinion_spark.engines.memory.matrix import Rows
from opinion_spark.engines.memory.operator import Operator, Threads, neighbour_sums
from opinion_spark.engines.memory.reduction import Subsystem, reduce
from opinion_spark.engines.memory.solver import Solver
from opinion_spark.engines.memory.stretches import Held, Stretch, in_stretches
from opinion_spark.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def _is_number(kind: pa.DataType) -> bool:
    tests = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean
    return any(test(kind) for test in tests)


class MemoryEngine(Engine):
    """It needs no Spark. Given `spark` on a cluster, the executors share the larger sets of candidates."""

    name = "memory"
    sharpness = 0.1

    def __init__(self, layout: Layout, spark: "SparkSession | None" = None) -> None:
        self._layout, self._spark, self._threads = layout, spark, machine.cores()
        self._heard = layout.arcs("heard")
        self._listeners = layout.arcs("listeners") if layout.directed else self._heard
        self.size, self.symmetric = len(self._heard.offsets) - 1, not layout.directed
        self._known: dict[str, int] = {}
        self._degrees: dict[str, Vector] = {}

    @staticmethod
    def of(nodes: pa.Table, edges: pa.Table, *, directed: bool) -> "MemoryEngine":
        """From (id, name) and from (src, dst, weight), which has each pair once."""
        return MemoryEngine(Layout.of(nodes, edges.to_batches(), directed))

    def _values(self, vector: Vector) -> Array:
        """By row, and only to be read."""
        if isinstance(vector, Held):
            return np.asarray(vector.array, np.float64)
        return stretches.arrays(self.size, vector)[0]

    def vector(self, values: ArrayLike) -> Vector:
        """From values in the order of the table of nodes."""
        return Held(np.asarray(values, np.float64)[self._layout.array("position-by-row")])

    def array(self, vector: Vector) -> Array:
        """The values in the order of the table of nodes."""
        return self._values(vector).take(self._layout.array("row-by-position"))

    def _rows(self, names: Names) -> Rows:
        rows = np.fromiter(map(self._known.get, names, repeat(-1)), np.int32, len(names))
        if len(places := np.flatnonzero(rows < 0)):
            new = [names[place] for place in places.tolist()]
            found = pc.is_in(self._layout.names(), pa.array(new, pa.large_string()))
            self._named(self._layout.array("row-by-position")[np.flatnonzero(found)])
            rows[places] = [self._known[name] for name in new]
        return rows

    def _names_at(self, rows: Rows) -> pa.Array:
        return self._layout.names().take(self._layout.array("position-by-row")[rows])

    def _named(self, rows: Rows) -> list[str]:
        names: list[str] = self._names_at(rows).to_pylist()
        self._known.update(zip(names, rows.tolist(), strict=True))
        return names

    def indicator(self, names: Names, values: Array | None = None) -> Vector:
        return stretches.sparse(self._rows(names), np.broadcast_to(1.0 if values is None else values, len(names)))

    def vectors(self, table: pa.Table, default: float = 0.0) -> dict[str, Vector]:
        rows, found = self._layout.rows_of(table["id"].to_numpy()), {}
        for name in (field.name for field in table.schema if field.name != "id" and _is_number(field.type)):
            # The last place takes the values of those who are no nodes.
            values = np.full(self.size + 1, float(default))
            values[rows] = table[name].cast(pa.float64(), safe=False).fill_null(float(default)).to_numpy()
            values = values[:-1]
            found[name] = self.constant(values[0]) if (values == values[0]).all() else Held(values)
        return found

    def table(self, columns: Mapping[str, Vector | str]) -> pa.Table:
        table = {"id": pa.array(self._layout.array("ids")), "name": self._layout.names()}
        for name, column in columns.items():
            table[name] = pa.repeat(column, self.size) if isinstance(column, str) else self.array(column)
        return pa.table(table)

    def uniform(self, seed: int) -> Vector:
        return self.vector(per_node.uniform(self._layout.names(), seed))

    def totals(self, *vectors: Vector) -> list[float]:
        sums = [[each.sum() for each in values] for _, values in in_stretches(self.size, vectors)]
        return [float(total) for total in np.sum(sums, axis=0)]

    def group_totals(self, groups: Vector, count: int, *vectors: Vector) -> list[Array]:
        totals = np.zeros((len(vectors), count + 1))
        for _, (numbers, *values) in in_stretches(self.size, [groups, *vectors]):
            places = np.maximum(numbers.astype(np.intp), -1)
            for total, own in zip(totals, values, strict=True):
                np.add.at(total, places, own)
        return list(totals[:, :-1])

    def maxima(self, *vectors: Vector) -> list[float]:
        largest = [[each.max() for each in values] for _, values in in_stretches(self.size, vectors)]
        return [float(value) for value in np.max(largest, axis=0)]

    def best(self, score: Vector, allowed: Vector, count: int) -> tuple[list[str], Array]:
        """What can still be among the best is thinned out whenever it has doubled."""
        rows, scores, least, room = [np.empty(0, np.int32)], [np.empty(0)], -np.inf, 2 * count
        for stretch, (own, may) in in_stretches(self.size, [score, allowed]):
            places = np.flatnonzero((may != 0) & ~(own < least))
            rows.append((places + stretch.start).astype(np.int32))
            scores.append(own[places])
            if (room := room - len(places)) < 0 < count:
                all_rows, all_scores = np.concatenate(rows), np.concatenate(scores)
                kept = all_scores >= (least := np.partition(all_scores, -count)[-count])
                rows, scores, room = [all_rows[kept]], [all_scores[kept]], max(count, int(kept.sum()))
        all_rows, all_scores = np.concatenate(rows), np.concatenate(scores)
        order = per_node.best(self._names_at(all_rows), all_scores, count)
        return self._named(all_rows[order]), all_scores[order]

    def gather(self, names: Names, *vectors: Vector) -> list[Array]:
        part = Stretch(self._rows(names))
        return [vector.on(part, part.size).copy() for vector in vectors]

    def neighbour_sums(self, direction: Direction, *vectors: Vector) -> list[Vector]:
        arcs = self._listeners if direction == "in" else self._heard
        if direction == "mutual":
            arcs = matrix.mutual(self._heard, self._listeners)
        return [Held(neighbour_sums(arcs, self._values(vector), self._threads)) for vector in vectors]

    def neighbours(
        self, direction: Literal["out", "in"], names: Names, score: Vector, most: int, *counted: Vector
    ) -> list[Neighbours]:
        arcs = self._listeners if direction == "in" else self._heard
        scores, *counts = stretches.arrays(self.size, score, *counted)
        found = per_node.strongest_neighbours(arcs, self._rows(names), scores, most, counts)
        named = iter(self._named(np.array([row for rows, _ in found for row in rows], np.int32)))
        return [Neighbours([next(named) for _ in rows], counts) for rows, counts in found]

    def degree(self, direction: Literal["out", "in"]) -> Vector:
        direction = "out" if self.symmetric else direction
        if direction not in self._degrees:
            offsets, _, weights = self._listeners if direction == "in" else self._heard
            counts = Vector(lambda part: np.subtract(offsets[1:][part.rows], offsets[:-1][part.rows], dtype=float))
            self._degrees[direction] = self.neighbour_sums(direction, self.constant(1))[0] if len(weights) else counts
        return self._degrees[direction]

    def weights(self, listeners: Names, heard: Names) -> Array:
        return self._between(self._heard, self._rows(listeners), self._rows(heard))

    def _between(self, arcs: Arcs, rows: Rows, columns: Rows) -> Array:
        block, whole = np.empty((len(rows), len(columns))), np.zeros(self.size)
        for index, row in enumerate(rows):
            first, last = arcs.offsets[row : row + 2]
            whole[arcs.columns[first:last]] = matrix.weights_of(arcs, first, last)
            block[index] = whole[columns]
            whole[arcs.columns[first:last]] = 0
        return block

    def links(self, pool: Names, through: Vector, scales: Array, most: int) -> Links:
        return links(self._heard, self._listeners, self._rows(pool), self._values(through), scales, most)

    def clusters(self, count: int) -> Vector:
        return Held(clusters(self._heard, count))

    def merged(self, groups: Vector, count: int, listening: Vector, heard: Vector) -> Links:
        labels, *factors = stretches.arrays(self.size, groups, listening, heard)
        return merged(self._heard, labels, count, *factors)

    def triangles(self, through: Vector) -> Vector:
        mutual = matrix.mutual(self._heard, self._listeners)
        return Held(np.concatenate(Threads(mutual, self._threads).each(triangles, mutual, self._values(through))))

    def component_totals(self, vector: Vector) -> Vector:
        return Held(component_totals(self._values(vector), self._heard))

    def solve(self, problems: Sequence[Problem], *, tolerance: float, aim: float | None = None) -> list[Solution]:
        return [self._solve(each, tolerance * each.slack, (aim or tolerance) * each.slack) for each in problems]

    def _solve(self, problem: Problem, tolerance: float, aim: float) -> Solution:
        system = problem.system
        operator = Operator(
            self._listeners if problem.transposed else self._heard,
            *stretches.arrays(self.size, system.stubbornness, self.degree("out"), system.free),
            symmetric=self.symmetric,
            transposed=problem.transposed,
            threads=self._threads,
        )
        guess = self.constant(0) if problem.guess is None else problem.guess
        rhs, x = stretches.arrays(self.size, problem.rhs * system.free, guess * system.free)
        with Progress("solve", "step") as progress:
            (error,) = Solver(operator).solve(
                rhs[:, None], x[:, None], np.array([aim]), lambda step, left: progress.update(step, error=left)
            )
        if error > tolerance:
            raise not_converged(self.name, error, tolerance)
        return Solution(Held(x), float(error))

    def inverse(self, system: System, pool: Names) -> Inverse:
        rows = self._rows(pool)

        def mutual(candidates: Places) -> Array:
            heard, listeners = (self._between(arcs, rows[candidates], rows) for arcs in (self._heard, self._listeners))
            return (heard * listeners).T

        whole = Subsystem(self._heard, self._values(system.stubbornness), self._values(system.free), rows)
        smaller = reduce(whole, self._threads)
        if smaller is not whole and not self.symmetric:
            for _ in range(2):  # That sorts the rows again, which BiCGSTAB's preconditioner gains by.
                smaller = smaller._replace(arcs=matrix.transpose(smaller.arcs))
        solves = UnitSolves(smaller, symmetric=self.symmetric, threads=self._threads)
        if self._spark is None:
            return MemoryInverse(solves, mutual)
        from opinion_spark.engines.memory.broadcast import BroadcastInverse

        return BroadcastInverse(solves, mutual, self._spark)

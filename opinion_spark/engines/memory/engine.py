"""The engine interface on NumPy arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Literal, TypeAlias, cast

import numpy as np
import pandas as pd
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
from opinion_spark.engines.memory import matrix
from opinion_spark.engines.memory.inverse import MemoryInverse, UnitSolves
from opinion_spark.engines.memory.links import links
from opinion_spark.engines.memory.matrix import Rows
from opinion_spark.engines.memory.operator import Operator, Threads, neighbour_sums
from opinion_spark.engines.memory.reduction import Subsystem, reduce
from opinion_spark.engines.memory.solver import Solver
from opinion_spark.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# A table (src, dst, weight), or a function that gives its rows in batches, so that they are never all held at once.
Edges: TypeAlias = pa.Table | Callable[[], Iterable[pa.RecordBatch]]


def _values(vector: Vector) -> Array:
    return np.asarray(vector, np.float64)


def _is_number(kind: pa.DataType) -> bool:
    tests = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean
    return any(test(kind) for test in tests)


class MemoryEngine(Engine):
    """A graph given as Arrow tables: nodes (id, name) and edges (src, dst, weight). It needs no Spark.

    The edges hold each pair once, and a vector is an array in the matrix's order. Given `spark` on a cluster,
    the executors share the larger sets of candidates.
    """

    name = "memory"
    sharpness = 0.1

    def __init__(self, nodes: pa.Table, edges: Edges, *, directed: bool, spark: "SparkSession | None" = None) -> None:
        self.size, self.symmetric = len(nodes), not directed
        self._spark, self._threads = spark, machine.cores()
        self._names = nodes["name"].cast(pa.large_string()).combine_chunks()
        self._ids = nodes["id"].to_numpy()
        # A node's number follows its id. Partitioning decides the order of a table's rows, but must not sway rounding.
        by_id = np.argsort(self._ids)
        self._numbers = pd.Index(self._ids[by_id])
        self._numbered(nodes["id"][:1])  # pandas makes its hash table at the first use, which threads cannot share.
        with ThreadPoolExecutor(self._threads) as threads:

            def numbered(batch: pa.RecordBatch) -> matrix.Edges:
                src, dst = threads.map(self._numbered, (batch["src"], batch["dst"]))
                return matrix.Edges(src, dst, np.asarray(batch["weight"], np.float64))

            stream = map(numbered, edges.to_batches() if isinstance(edges, pa.Table) else edges())
            self._heard, self._listeners, self._row_by_number = matrix.build(
                self.size, stream, threads, directed=directed
            )
        # Each node's row in the matrix, and each row's position in the table of nodes.
        self._row: Rows = np.empty(self.size, np.int32)
        self._row[by_id] = self._row_by_number
        self._position = np.argsort(self._row).astype(np.int32)
        self._known: dict[str, int] = {}
        self._degrees: dict[str, Array] = {}
        pa.default_memory_pool().release_unused()

    def _numbered(self, ids: pa.Array) -> Rows:
        """-1 for an id that is no node's."""
        return np.asarray(self._numbers.get_indexer(ids.to_numpy()), np.int32)

    def vector(self, values: ArrayLike) -> Vector:
        """From values in the order of the table of nodes."""
        return cast(Vector, np.asarray(values, np.float64)[self._position])

    def array(self, vector: Vector) -> Array:
        """The values in the order of the table of nodes."""
        return _values(vector)[self._row]

    def _rows(self, names: Names) -> Rows:
        if new := [name for name in names if name not in self._known]:
            found = pc.is_in(self._names, pa.array(new, pa.large_string()))
            self._named(self._row[np.flatnonzero(found)])
        return np.array([self._known[name] for name in names], dtype=np.int32)

    def _named(self, rows: Rows) -> list[str]:
        names: list[str] = self._names.take(self._position[rows]).to_pylist()
        self._known.update(zip(names, rows.tolist(), strict=True))
        return names

    def constant(self, value: float) -> Vector:
        return cast(Vector, np.full(self.size, float(value)))

    def indicator(self, names: Names, values: Array | None = None) -> Vector:
        marks = np.zeros(self.size)
        marks[self._rows(names)] = 1.0 if values is None else values
        return cast(Vector, marks)

    def vectors(self, table: pa.Table, default: float = 0.0) -> dict[str, Vector]:
        places = self._numbered(table["id"])
        rows, found = self._row_by_number[places[places >= 0]], {}
        for field in table.schema:
            if field.name != "id" and _is_number(field.type):
                values = np.full(self.size, float(default))
                given = table[field.name].cast(pa.float64(), safe=False).fill_null(float(default))
                values[rows] = given.to_numpy()[places >= 0]
                found[field.name] = cast(Vector, values)
        return found

    def table(self, columns: Mapping[str, Vector | str]) -> pa.Table:
        table = {"id": pa.array(self._ids, pa.int64()), "name": self._names}
        for name, column in columns.items():
            table[name] = pa.repeat(column, self.size) if isinstance(column, str) else self.array(column)
        return pa.table(table)

    def clip(self, vector: Vector, low: float, high: float) -> Vector:
        return cast(Vector, np.clip(_values(vector), low, high))

    def lookup(self, groups: Vector, values: Array) -> Vector:
        return cast(Vector, values[_values(groups).astype(np.intp)])

    def uniform(self, seed: int) -> Vector:
        return self.vector(per_node.uniform(self._names, seed))

    def totals(self, *vectors: Vector) -> list[float]:
        return [float(_values(vector).sum()) for vector in vectors]

    def group_totals(self, groups: Vector, count: int, *vectors: Vector) -> list[Array]:
        bins = np.maximum(_values(groups).astype(np.int64), -1) + 1
        return [np.bincount(bins, _values(vector), count + 1)[1:].astype(np.float64) for vector in vectors]

    def maxima(self, *vectors: Vector) -> list[float]:
        return [float(_values(vector).max()) for vector in vectors]

    def best(self, score: Vector, allowed: Vector, count: int) -> tuple[list[str], Array]:
        scores, rows = _values(score), np.flatnonzero(_values(allowed)).astype(np.int32)
        if len(rows) > count:
            rows = rows[scores[rows] >= np.partition(scores[rows], -count)[-count]]
        rows = rows[per_node.best(self._names.take(self._position[rows]), scores[rows], count)]
        return self._named(rows), scores[rows]

    def gather(self, names: Names, *vectors: Vector) -> list[Array]:
        rows = self._rows(names)
        return [_values(vector)[rows] for vector in vectors]

    def neighbour_sums(self, direction: Direction, *vectors: Vector) -> list[Vector]:
        arcs = self._listeners if direction == "in" else self._heard
        if direction == "mutual":
            arcs = matrix.mutual(self._heard, self._listeners)
        return [cast(Vector, neighbour_sums(arcs, _values(vector), self._threads)) for vector in vectors]

    def neighbours(
        self, direction: Literal["out", "in"], names: Names, score: Vector, most: int, *counted: Vector
    ) -> list[Neighbours]:
        arcs = self._listeners if direction == "in" else self._heard
        found = per_node.strongest_neighbours(arcs, self._rows(names), _values(score), most, [*map(_values, counted)])
        named = iter(self._named(np.array([row for rows, _ in found for row in rows], np.int32)))
        return [Neighbours([next(named) for _ in rows], counts) for rows, counts in found]

    def degree(self, direction: Literal["out", "in"]) -> Vector:
        direction = "out" if self.symmetric else direction
        if direction not in self._degrees:
            self._degrees[direction] = _values(self.neighbour_sums(direction, self.constant(1))[0])
        return cast(Vector, self._degrees[direction])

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
        return links(self._heard, self._listeners, self._rows(pool), _values(through), scales, most)

    def clusters(self, count: int) -> Vector:
        return cast(Vector, clusters(self._heard, count))

    def merged(self, groups: Vector, count: int, listening: Vector, heard: Vector) -> Links:
        return merged(self._heard, _values(groups), count, _values(listening), _values(heard))

    def triangles(self, through: Vector) -> Vector:
        mutual = matrix.mutual(self._heard, self._listeners)
        return cast(Vector, np.concatenate(Threads(mutual, self._threads).each(triangles, mutual, _values(through))))

    def component_totals(self, vector: Vector) -> Vector:
        return cast(Vector, component_totals(_values(vector), self._heard))

    def solve(self, problems: Sequence[Problem], *, tolerance: float, aim: float | None = None) -> list[Solution]:
        return [self._solve(problem, tolerance, aim or tolerance) for problem in problems]

    def _solve(self, problem: Problem, tolerance: float, aim: float) -> Solution:
        free = _values(problem.system.free)
        operator = Operator(
            self._listeners if problem.transposed else self._heard,
            _values(problem.system.stubbornness),
            _values(self.degree("out")),
            free,
            symmetric=self.symmetric,
            transposed=problem.transposed,
            threads=self._threads,
        )
        rhs = _values(problem.rhs) * free
        x = np.zeros(self.size) if problem.guess is None else _values(problem.guess) * free
        with Progress("solve", "step") as progress:
            (error,) = Solver(operator).solve(
                rhs[:, None], x[:, None], np.array([aim]), lambda step, left: progress.update(step, error=left)
            )
        if error > tolerance:
            raise not_converged(self.name, error, tolerance)
        return Solution(cast(Vector, x), float(error))

    def inverse(self, system: System, pool: Names) -> Inverse:
        rows = self._rows(pool)

        def mutual(candidates: Places) -> Array:
            heard, listeners = (self._between(arcs, rows[candidates], rows) for arcs in (self._heard, self._listeners))
            return (heard * listeners).T

        whole = Subsystem(self._heard, _values(system.stubbornness), _values(system.free), rows)
        smaller = reduce(whole, self._threads)
        if smaller is not whole and not self.symmetric:
            for _ in range(2):  # That sorts the rows again, which BiCGSTAB's preconditioner gains by.
                smaller = smaller._replace(arcs=matrix.transpose(smaller.arcs))
        solves = UnitSolves(smaller, symmetric=self.symmetric, threads=self._threads)
        if self._spark is None:
            return MemoryInverse(solves, mutual)
        from opinion_spark.engines.memory.broadcast import BroadcastInverse

        return BroadcastInverse(solves, mutual, self._spark)


def load_kernels(directed: bool) -> None:
    """Compile the kernels, or load them from the cache, so that no algorithm's time includes that."""
    nodes = pa.table({"id": [0, 1, 2], "name": ["a", "b", "c"]})
    engine = MemoryEngine(nodes, pa.table({"src": [0, 1], "dst": [1, 2], "weight": [1.0, 1.0]}), directed=directed)
    system = System(engine.constant(1), 1 - engine.indicator(["c"]))
    engine.inverse(system, ["a"]).solve(np.array([0]), columns=np.array([1e-6]), rows=None)
    engine.neighbour_sums("mutual", system.free)
    engine.solve([Problem(system, engine.constant(1))], tolerance=1e-6)

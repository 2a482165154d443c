"""The engine interface on shards. Only scalars and pool-sized results reach the driver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from opinion_spark.engines import base, per_node
from opinion_spark.engines.base import Array, Direction, Links, Names, Problem, Solution, System, Vector
from opinion_spark.engines.graphframes import neighbourhoods
from opinion_spark.engines.graphframes.inverse import ShardedInverse
from opinion_spark.engines.graphframes.shards import Shards, distinct, positions, texts
from opinion_spark.engines.graphframes.solver import Checkpoints, PregelSolver, Unknowns
from opinion_spark.engines.graphframes.subdomain import Subdomain, grouped, with_halo
from opinion_spark.engines.graphframes.tasks import Cell, Message, Task, stored
from opinion_spark.engines.kernels.clusters import clusters
from opinion_spark.engines.kernels.components import component_totals
from opinion_spark.engines.kernels.triangles import triangles
from opinion_spark.engines.vector import cells_of, constant


class GraphFramesEngine(base.Engine):
    name = "graphframes"
    sharpness = 1.0
    has_cheap_columns = False
    solves_at_a_time = 8

    def __init__(self, shards: Shards, checkpoints: Checkpoints) -> None:
        self._shards, self._tasks, self._checkpoints = shards, shards.tasks, checkpoints
        self.size, self.symmetric = shards.size.nodes, not shards.size.directed
        self.spark = shards.tasks.spark
        self.solver = PregelSolver(shards, checkpoints)

    def _evaluated(self, given: Sequence[Vector]) -> tuple[Callable[[Task], list[Array]], set[Cell]]:
        """A function that gives a task the vectors' values, and the cells that it needs."""
        nodes, own = self._shards.nodes, list(given)
        return lambda task: [vector.on(task, len(task[nodes]["id"])) for vector in own], {nodes, *cells_of(own)}

    def _computed(self, function: Callable[[Task], Array], cells: set[Cell]) -> Vector:
        """A vector that each shard works out without a message, and that is too costly to stay lazy."""
        rows = self._tasks.packed(lambda task: [[function(task)]], ["values"], cells)
        return stored(self._tasks.store(rows, self._checkpoints.new_table())[0], 0)

    def indicator(self, names: Names, values: Array | None = None) -> Vector:
        cell, wanted = self._shards.names, texts(names)
        if not len(wanted):
            return constant(0)
        table = np.append(np.ones(len(wanted)) if values is None else values, 0.0)
        return Vector(lambda task: table[positions(task[cell], wanted)], frozenset([cell]))

    def vectors(self, table: DataFrame, default: float = 0.0) -> dict[str, Vector]:
        nodes = self._shards.nodes
        columns = [each.name for each in table.schema if isinstance(each.dataType, NumericType | BooleanType)]
        columns.remove("id")

        def places(task: Task) -> dict[str, Any]:
            ids = task[nodes]["id"]
            return {"id": ids, "shard": np.full(len(ids), task.shard), "row": np.arange(len(ids))}

        def deal(rows: pa.Table) -> Iterator[Message]:
            shard, *others = (each.to_numpy() for each in rows.columns)
            return ((to, "rows", [each[found] for each in others]) for to, found in grouped(shard.astype(np.uint16)))

        def fill(task: Task) -> list[object]:
            values = np.full((len(columns), len(task[nodes]["id"])), float(default))
            for rows, *found in task.received("rows"):
                values[:, rows] = found
            return [dict(zip(columns, values, strict=True))]

        given = (F.coalesce(F.col(f"`{name}`").cast("double"), F.lit(float(default))) for name in columns)
        values = [column.alias(f"value{index}") for index, column in enumerate(given)]
        placed = self._tasks.rows(places, "id long, shard long, row long", [nodes])
        rows = placed.join(table.select("id", *values), "id", how="inner").drop("id")
        mail = self._tasks.scatter(rows, deal)
        (cell,) = self._tasks.store(self._tasks.packed(fill, ["values"], [nodes], mail), self._checkpoints.new_table())
        return {name: stored(cell, name) for name in columns}

    def table(self, columns: Mapping[str, Vector | str]) -> DataFrame:
        numbers = {name: value for name, value in columns.items() if not isinstance(value, str)}
        (values, cells), nodes, names = self._evaluated(list(numbers.values())), self._shards.nodes, self._shards.names
        headers = list(numbers)

        def rows(task: Task) -> dict[str, Any]:
            own = {"id": task[nodes]["id"], "name": task[names].to_numpy(zero_copy_only=False)}
            return own | dict(zip(headers, values(task), strict=True))

        schema = ", ".join(["id long, name string", *(f"`{name}` double" for name in headers)])
        ordered = [F.lit(value).alias(name) if isinstance(value, str) else name for name, value in columns.items()]
        return self._tasks.rows(rows, schema, {names, *cells}).select("id", "name", *ordered)

    def uniform(self, seed: int) -> Vector:
        names = self._shards.names
        return self._computed(lambda task: per_node.uniform(task[names], seed), {names})

    def totals(self, *vectors: Vector) -> list[float]:
        values, cells = self._evaluated(vectors)
        sums = self._tasks.collect(lambda task: [each.sum() for each in values(task)], cells)
        return [float(total) for total in np.sum(sums, axis=0)]

    def group_totals(self, groups: Vector, count: int, *vectors: Vector) -> list[Array]:
        values, cells = self._evaluated([groups, *vectors])

        def add_up(task: Task) -> object:
            group, *columns = values(task)
            return [np.bincount(group[group >= 0].astype(int), each[group >= 0], count) for each in columns]

        return list(np.sum(self._tasks.collect(add_up, cells), axis=0, dtype=float))

    def maxima(self, *vectors: Vector) -> list[float]:
        values, cells = self._evaluated(vectors)
        largest = self._tasks.collect(lambda task: [each.max(initial=-np.inf) for each in values(task)], cells)
        return [float(value) for value in np.max(largest, axis=0)]

    def best(self, score: Vector, allowed: Vector, count: int) -> tuple[list[str], Array]:
        (values, cells), names = self._evaluated([score, allowed]), self._shards.names

        def nominate(task: Task) -> Iterator[Message]:
            scores, may = values(task)
            yield 0, "best", _best(task[names].filter(may > 0), scores[may > 0], count)

        def choose(task: Task) -> object:
            if task.shard:
                return None
            found, scores = zip(*task.received("best"), strict=True)
            return _best(pa.concat_arrays(found), np.concatenate(scores), count)

        found, scores = self._tasks.collect(choose, [], self._tasks.send(nominate, {names, *cells}))[0]
        return found.to_pylist(), scores.copy()

    def gather(self, names: Names, *vectors: Vector) -> list[Array]:
        (values, cells), cell, (wanted, order) = self._evaluated(vectors), self._shards.names, distinct(names)

        def pick(task: Task) -> list[Any]:
            places = positions(task[cell], wanted)
            own = np.flatnonzero(places >= 0)
            return [places[own], *(each[own] for each in values(task))]

        result, missing = np.empty((len(vectors), len(wanted))), np.ones(len(wanted), bool)
        for places, *found in self._tasks.collect(pick, {cell, *cells}):
            result[:, places], missing[places] = np.reshape(found, (len(vectors), len(places))), False
        if missing.any():
            raise KeyError(wanted[int(missing.argmax())].as_py())
        return list(result[:, order])

    def neighbour_sums(self, direction: Direction, *vectors: Vector) -> list[Vector]:
        values, cells = self._evaluated(vectors)
        cell, power = self._shards.subdomain(direction), self._shards.power(direction)

        def exchange(task: Task) -> Iterator[Message]:
            return Subdomain(*task[cell]).halo_messages(np.stack(values(task), axis=1), task.shard)

        def add_up(task: Task) -> list[object]:
            subdomain = Subdomain(*task[cell])
            return [list((subdomain._replace(weights=subdomain.weights**power).matrix() @ with_halo(task)).T)]

        rows = self._tasks.packed(add_up, ["sums"], [cell], self._tasks.send(exchange, {cell, *cells}))
        (sums,) = self._tasks.store(rows, self._checkpoints.new_table())
        return [stored(sums, index) for index in range(len(vectors))]

    def neighbours(
        self, direction: Literal["out", "in"], names: Names, score: Vector, most: int, *counted: Vector
    ) -> list[base.Neighbours]:
        return neighbourhoods.neighbours(self._shards, direction, names, most, *self._evaluated([score, *counted]))

    def degree(self, direction: Literal["out", "in"]) -> Vector:
        return stored(self._shards.nodes, direction)

    def weights(self, listeners: Names, heard: Names) -> Array:
        return self._shards.between("out", listeners, heard)

    def links(self, pool: Names, through: Vector, scales: Array, most: int) -> Links:
        return neighbourhoods.links(self._shards, pool, through, scales, most)

    def clusters(self, count: int) -> Vector:
        cell, shards = self._shards.subdomain("out"), self._tasks.count

        def number(task: Task) -> Array:
            first, following = (count * shard // shards for shard in (task.shard, task.shard + 1))
            return np.add(clusters(Subdomain(*task[cell]).inner_arcs(), max(following - first, 1)), first, dtype=float)

        return self._computed(number, {cell})

    def merged(self, groups: Vector, count: int, listening: Vector, heard: Vector) -> Links:
        return neighbourhoods.merged(self._shards, count, *self._evaluated([groups, listening, heard]))

    def triangles(self, through: Vector) -> Vector:
        values, cells = self._evaluated([through])
        cell, power = self._shards.subdomain("mutual"), self._shards.power("mutual")

        def add_up(task: Task) -> Array:
            own = Subdomain(*task[cell])
            return triangles(0, own.size, own.arcs._replace(weights=own.weights**power), values(task)[0].copy())

        return self._computed(add_up, {cell, *cells})

    def component_totals(self, vector: Vector) -> Vector:
        values, cells = self._evaluated([vector])
        sides = {self._shards.subdomain("out"), self._shards.subdomain("in")}

        def add_up(task: Task) -> Array:
            return component_totals(values(task)[0], *(Subdomain(*task[side]).arcs for side in sides))

        return self._computed(add_up, cells | sides)

    def solve(self, problems: Sequence[Problem], *, tolerance: float, aim: float | None = None) -> list[Solution]:
        # A system of its own takes memory that the columns of one system share.
        most, solutions = max(1, self.solver.width // 2), dict[Problem, Solution]()
        for first in range(0, len(problems), most):
            sides: dict[bool, list[Problem]] = {}
            for problem in problems[first : first + most]:
                sides.setdefault(problem.transposed and not self.symmetric, []).append(problem)
            batch = [Unknowns(own, (aim or tolerance) * np.array([p.slack for p in own])) for own in sides.values()]
            self.solver.solve(batch)
            for each in batch:
                for problem, values, error in zip(each.problems, each.values or (), each.errors.tolist(), strict=True):
                    if not error <= tolerance * problem.slack:
                        raise base.not_converged(self.name, error, tolerance * problem.slack)
                    solutions[problem] = Solution(values, error)
        return [solutions[problem] for problem in problems]

    def inverse(self, system: System, pool: Names) -> base.Inverse:
        return ShardedInverse(self, self._shards, self.solver, system, pool)


def _best(names: pa.Array, scores: Array, count: int) -> tuple[pa.Array, Array]:
    order = per_node.best(names, scores, count)
    return names.take(order), scores[order]

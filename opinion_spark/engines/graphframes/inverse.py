"""Columns and rows of the inverse. They stay on the shards, and only their values at the pool reach the driver."""

from collections.abc import Sequence

import numpy as np

from opinion_spark.engines.base import Array, Batch, Engine, Inverse, Names, Places, Problem, Slices, System
from opinion_spark.engines.graphframes.shards import Shards
from opinion_spark.engines.graphframes.solver import PregelSolver, Unknowns
from opinion_spark.engines.vector import Vector


class ShardedInverse(Inverse):
    """A node that is asked for again, to a finer aim, goes on from its stored solution."""

    def __init__(self, engine: Engine, shards: Shards, solver: PregelSolver, system: System, pool: Names) -> None:
        self._engine, self._shards, self._solver, self._system, self._pool = engine, shards, solver, system, pool
        self._solved: dict[tuple[str, bool], Vector] = {}

    def solve(self, candidates: Places, *, columns: Array | None, rows: Array | None) -> Batch:
        names = [self._pool[place] for place in candidates]
        sides = {transposed: aims for transposed, aims in ((False, columns), (True, rows)) if aims is not None}
        errors: dict[bool, list[float]] = {transposed: [] for transposed in sides}
        for first in range(0, len(names) if sides else 0, self._solver.width):
            part = slice(first, first + self._solver.width)
            batch = [self._unknowns(names[part], aims[part], transposed) for transposed, aims in sides.items()]
            self._solver.solve(batch)
            for transposed, each in zip(sides, batch, strict=True):
                keys = [(name, transposed) for name in names[part]]
                self._solved.update(zip(keys, each.values or (), strict=True))
                errors[transposed].extend(each.errors)
        solved = [self._solved[name, transposed] for transposed in sides for name in names]
        values = np.reshape(self._engine.gather(self._pool, *solved), (len(sides), len(names), len(self._pool)))
        slices = {side: Slices(found.T, np.array(errors[side])) for side, found in zip(sides, values, strict=True)}
        return Batch(slices.get(False), slices.get(True), self._shards.between("mutual", names, self._pool).T)

    def _unknowns(self, names: Sequence[str], aims: Array, transposed: bool) -> Unknowns:
        problems = [
            Problem(self._system, self._engine.indicator([name]), self._solved.get((name, transposed)), transposed)
            for name in names
        ]
        return Unknowns(problems, aims)

    def close(self) -> None:
        """The stored solutions stay until the run ends, so that the next one can resume from them."""
        self._solved.clear()

"""What one shard does in one superstep.

It has a trial solution for its own nodes, and the messages bring the other shards' trials for its ghosts. From
these it recomputes the residual, which proves the trial's error. It mixes the trial with earlier ones, corrects
the mix by sweeps over its own arcs, and sends the boundary of that next trial. The number of sweeps is fixed,
because Anderson acceleration needs a correction that is linear in the residual.

For as long as the error dwarfs the rounding, trials are rounded to single precision. That halves the messages, and
the residual is still that of the very values that are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from opinion_spark.engines.base import Array
from opinion_spark.engines.graphframes import anderson
from opinion_spark.engines.graphframes.anderson import History, last
from opinion_spark.engines.graphframes.subdomain import Subdomain
from opinion_spark.engines.graphframes.tasks import Cell, Task
from opinion_spark.engines.kernels import sparse
from opinion_spark.engines.kernels.simd import larger, load, spread, store
from opinion_spark.engines.kernels.sparse import Floats, aligned, coefficients, compiled, lanes_of, magnitude

# More sweeps than the fewest hardly save a superstep, but on a small shard they cost nothing beside one.
_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 500
_FREE_VISITS = 4_000_000
# Single precision rounds this much more coarsely. Its noise must be this far below an error, which is two steps old.
_SINGLE_ROUNDING, _SINGLE_MARGIN = 2.0**29, 50


@dataclass(frozen=True)
class Block:
    """Right-hand sides that share each pass over the arcs. It mixes `window` earlier trials in.

    `transposed` holds for each of them, or once for all. They can differ in it only if the graph is `symmetric`.
    """

    subdomain: Cell
    equations: Cell
    guess: Cell
    transposed: Sequence[bool]
    symmetric: bool
    aims: Array
    window: int


class Equations(NamedTuple):
    """A block on one shard. Its right-hand sides are `rhs` on the nodes `rows`, and 0 elsewhere.

    `stubbornness` and `free` have a column for each, or one for all. A uniform stubbornness has one row.
    """

    stubbornness: Array
    degree: Array
    free: NDArray[np.bool_]
    rows: NDArray[np.int32]
    rhs: Array


class Iterates(NamedTuple):
    """What a shard keeps between supersteps beside its solution, which is the last trial that it checked.

    `steps` lead from one trial to the next, and the last from the solution to the present trial. They and the trials'
    `residuals` only steer the search, so single precision is enough. `single` says that the trial is rounded to it.
    """

    steps: list[Floats]
    residuals: list[Floats]
    single: bool

    def trial(self, solution: Floats) -> Floats:
        trial = np.add(solution, self.steps[-1], dtype=np.float64) if self.steps else solution
        return trial.astype(np.float32 if self.single else np.float64, copy=False)


class Residuals(NamedTuple):
    """For each column on this shard: the solution's proven error, the error that rounding alone may cause, and the
    part of that which comes from rounding the values."""

    errors: Array
    floors: Array
    rounding: Array


class Directive(NamedTuple):
    """The coordinator's word to all shards. `single` is None until it has heard of their errors."""

    weights: Array
    floors: Array
    single: bool | None
    solved: bool


class Outcome(NamedTuple):
    """`sketch` is of the newest correction. There are no iterates once the block is solved everywhere."""

    solution: Floats
    report: Residuals
    iterates: Iterates | None
    sketch: Floats | None
    settled: bool


@compiled
def _largest(lanes: sparse.Lanes, factors: Array, values: Array) -> Array:
    """Each column's largest |factor * value|."""
    largest = spread(0.0, lanes)
    for i in range(len(values) // len(lanes)):
        largest = larger(largest, magnitude(coefficients(factors, i, lanes, values) * load(values, i, lanes), lanes))
    result = np.empty(len(lanes))
    store(result, 0, largest)
    return result


def overall(reports: Sequence[Sequence[Array]]) -> Residuals:
    return Residuals(*np.max(reports, axis=0))


def coordinate(
    block: Block, history: History, reports: Sequence[Sequence[Array]], sketches: Sequence[Floats | None]
) -> tuple[History, Directive]:
    """The coordinator's step, from every shard's report and sketch of the superstep before."""
    if not reports:
        return history, Directive(history.weights, np.zeros(len(block.aims)), None, False)
    if sketches[0] is not None:
        history = history.extended(np.sum(np.array(sketches), axis=0, dtype=np.float64), block.window)
    errors, floors, rounding = overall(reports)
    noise = _SINGLE_ROUNDING * rounding
    single = bool((noise <= np.maximum(block.aims / 2, errors / _SINGLE_MARGIN)).all())
    solved = bool((errors <= np.maximum(block.aims, floors)).all())
    return history, Directive(history.weights, floors, single if np.isfinite(errors).all() else None, solved)


class Iteration:
    """One block on one shard."""

    def __init__(self, block: Block, task: Task) -> None:
        self._block, self._task, self._width = block, task, len(block.aims)
        self._subdomain, self._equations = Subdomain(*task[block.subdomain]), Equations(*task[block.equations])
        self._diagonal = self._equations.stubbornness + self._equations.degree[:, None]

    def start(self) -> Outcome:
        """The first trial: the guess, or without one the correction of 0, which needs no message."""
        unknown = Residuals(np.full(self._width, np.inf), np.zeros(self._width), np.zeros(self._width))
        if (guess := self._task[self._block.guess]) is not None:
            # A guess comes from no correction, so it stays out of every mix.
            return Outcome(guess, unknown, Iterates([], [], False), None, False)
        step = self._correction(self._rhs(np.float32))
        sketch = anderson.sketch(step, self._diagonal[:, 0], self._task.shard)
        return Outcome(self._zeros(self._subdomain.size), unknown, Iterates([step], [], True), sketch, False)

    def advance(self, solution: Floats, iterates: Iterates, halo: Sequence[Floats], directive: Directive) -> Outcome:
        """Check the present trial, and step to the best mix of the trials plus the correction of that mix."""
        trial = iterates.trial(solution)
        residual, report = self._residual([trial, *halo])
        weights, window = directive.weights, self._block.window
        count = weights.shape[1]
        steps, residuals = last(iterates.steps, count - 1), last([*iterates.residuals, residual], count)
        correction = self._correction(anderson.add_mix(self._zeros(self._subdomain.size), residuals, weights))
        sketch = anderson.sketch(correction, self._diagonal[:, 0], self._task.shard)
        step = anderson.add_mix(correction, steps, -weights.cumsum(axis=1)[:, :-1])
        single = iterates.single if directive.single is None else directive.single
        iterates = Iterates(last([*steps, step], max(window, 1)), last(residuals, window), single)
        reachable = np.max([self._block.aims, directive.floors, report.floors], axis=0)
        return Outcome(trial, report, iterates, sketch, bool((report.errors <= reachable).all()))

    def _zeros(self, rows: int) -> Floats:
        return aligned(rows, self._width, np.float32)

    def _rhs(self, precision: DTypeLike) -> NDArray[Any]:
        rhs = aligned(self._subdomain.size, self._width, precision)
        rhs[self._equations.rows] = self._equations.rhs
        return rhs

    def _residual(self, parts: Sequence[Floats]) -> tuple[Floats, Residuals]:
        """Always computed in double precision, from the very values that are returned."""
        subdomain, block, stubbornness = self._subdomain, self._block, self._equations.stubbornness
        x = np.concatenate(parts, out=aligned(subdomain.size + subdomain.ghosts, self._width))
        scale = self._equations.free / np.where(block.transposed, 1.0, stubbornness)
        rows_sum_to_q = block.symmetric or not block.transposed[0]
        own, centre = (stubbornness + np.zeros((subdomain.size, 1)), 1.0) if rows_sum_to_q else (self._diagonal, 0.0)
        out, lanes = self._zeros(subdomain.size), lanes_of(x)
        system = subdomain.arcs, own.ravel(), centre, scale.ravel()
        vectors = self._rhs(np.float64).ravel(), x.ravel(), np.ones(self._width), out.ravel()
        errors, slack = sparse.residual(0, subdomain.size, lanes, *system, *vectors)
        # Rounding x_i alone moves the residual by A_ii times as much.
        rounding = np.finfo(float).eps * _largest(lanes, (self._diagonal * scale).ravel(), x[: subdomain.size].ravel())
        return out, Residuals(errors, np.nan_to_num(2 * (rounding + slack), posinf=0), rounding)

    def _correction(self, residual: Floats) -> Floats:
        """About the solution of the shard's own equations for this residual, with its ghosts held at 0."""
        subdomain = self._subdomain
        # One row of zeros stands for all ghosts, which may outnumber the shard's own nodes many times.
        arcs = subdomain.arcs._replace(columns=np.minimum(subdomain.columns, np.uint32(subdomain.size)))
        x = self._zeros(subdomain.size + 1)
        inverse = (self._equations.free / self._diagonal).ravel()
        affordable = _FREE_VISITS // (1 + len(subdomain.columns) + 4 * subdomain.size)
        for _ in range(min(max(affordable, _FEWEST_SWEEPS), _MOST_SWEEPS)):
            sparse.sweep(0, subdomain.size, lanes_of(x), arcs, inverse, residual.ravel(), x.ravel())
        return x[:-1]

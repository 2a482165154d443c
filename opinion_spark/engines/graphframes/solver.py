"""Repeat runs of supersteps, each from a durable checkpoint, until the residual proves the answer."""

import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from opinion_spark.backends.files import Files
from opinion_spark.backends.spark import caches
from opinion_spark.engines.base import BATCH, Array, Problem
from opinion_spark.engines.graphframes import supersteps
from opinion_spark.engines.graphframes.iteration import Block, Equations, Residuals, overall
from opinion_spark.engines.graphframes.packing import Spill, unpack
from opinion_spark.engines.graphframes.shards import Shards
from opinion_spark.engines.graphframes.tasks import Cell, Task, stored
from opinion_spark.engines.vector import Vector, cells_of, constant
from opinion_spark.progress import Progress

log = logging.getLogger(__name__)

MOST_SUPERSTEPS = 2000
# A run is the unit of checkpointing. A new one starts Anderson acceleration afresh.
LONGEST_RUN = 32
_ATTEMPTS = 4

Item = TypeVar("Item")


class Checkpoints:
    """Tables below `folder`. `earlier` lists the same folder of interrupted runs of the same work."""

    def __init__(self, files: Files, folder: str, earlier: Sequence[str] = ()) -> None:
        self._files, self.folder, self._earlier = files, folder, earlier
        self._serial = count()

    def new_table(self) -> str:
        return f"{self.folder}/table-{next(self._serial)}"

    def mark(self, solve: str, notes: dict[str, Any]) -> None:
        """Record how far a solve has come. The tables that the notes name must be complete."""
        self._files.write(f"{self.folder}/{solve}/{next(self._serial):06d}.json", json.dumps(notes).encode())

    def adopt(self, solve: str) -> dict[str, Any] | None:
        """The last notes that an earlier run made on this solve."""
        marks = [entry for folder in self._earlier for entry in self._files.children(f"{folder}/{solve}")]
        for mark in sorted(marks, key=lambda entry: (entry.modified, entry.name), reverse=True):
            try:
                return dict(json.loads(self._files.read(mark.uri)))
            except (ValueError, OSError):
                log.debug("Skipped %s, which is cut short or was just removed", mark.uri)
        return None


class Unknowns:
    """A few problems on the same arcs. `solve` brings `values` from their guesses, or None, to solutions."""

    def __init__(self, problems: Sequence[Problem], aims: Array) -> None:
        self.problems, self.aims, self.errors = problems, aims, np.array([np.inf])
        guesses = [each.guess for each in problems]
        self.values = [guess or constant(0) for guess in guesses] if any(guesses) else None
        self.source: tuple[str, int] | None = None
        # The kernels take a power of two.
        self.width = 1 << (len(problems) - 1).bit_length()

    def for_each_lane(self, items: list[Item]) -> list[Item]:
        """From one item for each problem. If all are the same, it is one for all lanes."""
        return items[:1] if len(set(items)) == 1 else items + items[-1:] * (self.width - len(items))

    @property
    def shortfall(self) -> float:
        return float((self.errors / self.aims).max())

    def take(self, cell: Cell, index: int) -> None:
        self.values, self.source = [stored(cell, index, column) for column in range(len(self.aims))], (cell.uri, index)


class PregelSolver:
    """`supersteps` counts all that it has taken. `width` is the most right-hand sides that `Unknowns` may have."""

    def __init__(self, shards: Shards, checkpoints: Checkpoints) -> None:
        self._shards, self._tasks, self._checkpoints = shards, shards.tasks, checkpoints
        self._solves = count()
        self._edges = supersteps.edges(self._tasks, shards.subdomain("out"))
        self.supersteps, self.width = 0, min(shards.sizing.columns, BATCH)

    def solve(self, batch: Sequence[Unknowns]) -> None:
        """Work towards every aim. Stop short only where rounding does, or where it would take MOST_SUPERSTEPS."""
        if len(batch) > 1 and sum(each.width for each in batch) > self._shards.sizing.columns:
            for each in batch:
                self.solve([each])
            return
        name = f"solve-{next(self._solves)}"
        taken, stalls, unsolved = self._resume(name, batch), 0, list(batch)
        shortfalls: list[float] = []
        # Minutes may pass between two updates, so the first one is shown too.
        with Progress("message passing", "superstep", quiet=0) as progress:
            while unsolved and stalls < 3:
                before, started = max(each.shortfall for each in unsolved), time.perf_counter()
                # Acceleration can stall on a directed graph. Plain sweeps always converge.
                steps, cell, reports = self._run(unsolved, stalls != 1, partial(_show, progress, taken))
                taken, self.supersteps = taken + steps, self.supersteps + steps
                outcomes = enumerate(zip(unsolved, reports, strict=True))
                unsolved = [each for index, (each, report) in outcomes if _goes_on(each, cell, index, report)]
                self._checkpoints.mark(name, self._notes(batch, taken))
                pace, error = (time.perf_counter() - started) / steps, max(each.errors.max() for each in batch)
                log.debug("%s: %d supersteps at %.2f s each, error bound %.1e", name, steps, pace, error)
                progress.update(taken, error=error)
                after = max((each.shortfall for each in unsolved), default=0)
                stalls = 0 if after < 0.999 * before else stalls + 1
                shortfalls.append(after)
                if _hopeless(shortfalls, taken):
                    break

    def _notes(self, batch: Sequence[Unknowns], taken: int) -> dict[str, Any]:
        shape = [self._shards.uri, [len(each.aims) for each in batch]]
        return {"shape": shape, "supersteps": taken, "sources": [each.source for each in batch]}

    def _resume(self, name: str, batch: Sequence[Unknowns]) -> int:
        """What a killed run left serves only as a guess, whose residual is recomputed. It cannot change an answer."""
        notes = self._checkpoints.adopt(name)
        if notes is None or notes["shape"] != self._notes(batch, 0)["shape"] or None in notes["sources"]:
            return 0
        cells = [(self._tasks.cell(uri, "solution"), index) for uri, index in notes["sources"]]
        rows = self._tasks.packed(lambda task: [[task[cell][at] for cell, at in cells]], ["solution"], dict(cells))
        try:
            (copy,) = self._tasks.store(rows, self._checkpoints.new_table())
        except (Py4JError, PySparkException):
            log.debug("The checkpoint of %s was just removed", name)
            return 0
        for index, each in enumerate(batch):
            each.take(copy, index)
        log.info("Resuming a solve from its checkpoint at superstep %d", notes["supersteps"])
        return int(notes["supersteps"])

    def _run(
        self, batch: Sequence[Unknowns], accelerated: bool, report: Callable[[int], None]
    ) -> tuple[int, Cell, list[Residuals]]:
        table = self._checkpoints.new_table()
        blocks = self._blocks(batch, accelerated, table)
        # Within a run, lineage is cut by local checkpoints. They die with their executor, and the run is repeated.
        for attempt in count(1):
            try:
                with caches.checkpoints_released(self._tasks.spark, report):
                    result = supersteps.run(self._tasks, self._edges, blocks, LONGEST_RUN)
                    (cell,) = self._tasks.store(result.select("id", "solution"), self._checkpoints.new_table())
                    steps, reports = zip(*(unpack(row[0]) for row in result.select("report").collect()), strict=True)
                    result.unpersist()
                break
            except (Py4JError, PySparkException) as error:
                if attempt == _ATTEMPTS or "Checkpoint block" not in str(error):
                    raise
                log.warning("An executor was lost in mid-solve. Going on from the last durable checkpoint")
        Spill(self._tasks.spills).remove()
        self._tasks.files.delete(table)
        return steps[0], cell, [overall(block) for block in zip(*reports, strict=True)]

    def _blocks(self, batch: Sequence[Unknowns], accelerated: bool, table: str) -> list[Block]:
        """Their equations are stored in the `table`, so that a task can read them as it does its arcs."""
        shards, vectors = self._shards, list[Vector]()
        for each in batch:
            vectors += each.values or ()
            vectors += (
                vector for own in each.problems for vector in (own.system.stubbornness, own.system.free, own.rhs)
            )
        columns = [f"{part}{index}" for index in range(len(batch)) for part in ("equations", "guess")]
        rows = self._tasks.packed(partial(_equations, shards.nodes, batch), columns, {shards.nodes, *cells_of(vectors)})
        cells, symmetric, blocks = self._tasks.store(rows, table), not shards.size.directed, []
        window = shards.sizing.window(sum(each.width for each in batch)) if accelerated else 0
        for each, equations, guess in zip(batch, cells[::2], cells[1::2], strict=True):
            transposed = each.for_each_lane([problem.transposed for problem in each.problems])
            aims = np.append(each.aims, np.ones(each.width - len(each.aims)))
            subdomain = shards.subdomain("in" if transposed[0] else "out")
            blocks.append(Block(subdomain, equations, guess, transposed, symmetric, aims, window))
        return blocks


def _hopeless(shortfalls: Sequence[float], taken: int) -> bool:
    """Judged by the pace since the first run, because the largest residual falls unevenly and one run says little."""
    if len(shortfalls) < 3 or not 1 < shortfalls[-1] < shortfalls[0]:
        return taken >= MOST_SUPERSTEPS
    runs_to_go = (len(shortfalls) - 1) * math.log(shortfalls[-1], shortfalls[0] / shortfalls[-1])
    return taken + LONGEST_RUN * runs_to_go > MOST_SUPERSTEPS


def _show(progress: Progress, earlier: int, step: int) -> None:
    progress.update(earlier + step)


def _goes_on(unknowns: Unknowns, cell: Cell, index: int, report: Residuals) -> bool:
    """Take in a run's result, unless it made things much worse. Returns whether another run could do better."""
    errors, floors, _ = (each[: len(unknowns.aims)] for each in report)
    if unknowns.values is None or (errors / unknowns.aims).max() <= 10 * unknowns.shortfall:
        unknowns.errors = errors
        unknowns.take(cell, index)
    return bool((unknowns.errors > np.maximum(unknowns.aims, floors)).any())


def _equations(nodes: Cell, batch: Sequence[Unknowns], task: Task) -> list[Equations | Array | None]:
    """Each block's equations, and its guess."""
    degree, found = task[nodes]["out"], list[Equations | Array | None]()

    def columns(vectors: Sequence[Vector], width: int, free: Any = True) -> Array:
        values = np.zeros((len(degree), width))
        for column, vector in enumerate(vectors):
            values[:, column] = vector.on(task, len(degree))
        return np.where(free, values, 0)

    for each in batch:
        systems = each.for_each_lane([problem.system for problem in each.problems])
        free = columns([system.free for system in systems], len(systems)) > 0
        stubbornness = columns([system.stubbornness for system in systems], len(systems))
        if (stubbornness == stubbornness[:1]).all():
            stubbornness = stubbornness[:1]
        rhs = columns([problem.rhs for problem in each.problems], each.width, free)
        rows = np.flatnonzero(rhs.any(axis=1)).astype(np.int32)
        found.append(Equations(stubbornness, degree, free, rows, rhs[rows]))
        found.append(None if each.values is None else columns(each.values, each.width, free))
    return found

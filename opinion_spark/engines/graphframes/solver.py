"""Repeat runs of supersteps, each from a durable checkpoint, until the residual proves the answer."""

import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from opinion_spark.backends.files import Files
from opinion_spark.backends.spark import caches
from opinion_spark.engines.base import BATCH, Array, System
from opinion_spark.engines.graphframes import supersteps
from opinion_spark.engines.graphframes.iteration import Block, Equations, Residuals, overall
from opinion_spark.engines.graphframes.packing import unpack
from opinion_spark.engines.graphframes.shards import Shards
from opinion_spark.engines.graphframes.tasks import Cell, Task, stored
from opinion_spark.engines.sizing import WIDTHS
from opinion_spark.engines.vector import Vector, cells_of
from opinion_spark.progress import Progress

log = logging.getLogger(__name__)

MOST_SUPERSTEPS = 2000
# A run is the unit of checkpointing. A new one starts Anderson acceleration afresh.
LONGEST_RUN = 32
_ATTEMPTS = 4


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


@dataclass(eq=False)
class Unknowns:
    """A few right-hand sides of one system. `solve` brings `values` from guesses, or None, to solutions."""

    system: System
    transposed: bool
    rhs: Sequence[Vector]
    aims: Array
    values: Sequence[Vector] | None = None
    errors: Array = field(default_factory=lambda: np.array([np.inf]))
    source: tuple[str, int] | None = None

    @property
    def width(self) -> int:
        return min(width for width in WIDTHS if width >= len(self.rhs))

    @property
    def shortfall(self) -> float:
        return float((self.errors / self.aims).max())

    def take(self, cell: Cell, index: int) -> None:
        self.values, self.source = [stored(cell, index, column) for column in range(len(self.rhs))], (cell.uri, index)


class PregelSolver:
    """`supersteps` counts all that it has taken. `width` is the most right-hand sides that `Unknowns` may have."""

    def __init__(self, shards: Shards, checkpoints: Checkpoints) -> None:
        self._shards, self._tasks, self._checkpoints = shards, shards.tasks, checkpoints
        self._solves = count()
        self._edges = supersteps.edges(self._tasks, shards.subdomain("out"))
        self.supersteps, self.width = 0, min(shards.sizing.columns, BATCH)
        files = self._tasks.files
        spills = files.local_path(f"{checkpoints.folder}/spills") if shards.sizing.memory.spills else None
        self._spills = None if spills is None else str(spills)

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
        shape = [self._shards.uri, [len(each.rhs) for each in batch]]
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
        shards = self._shards
        window = shards.sizing.window(sum(each.width for each in batch)) if accelerated else 0
        blocks, vectors = [], []
        for each in batch:
            aims = np.append(each.aims, np.ones(each.width - len(each.aims)))
            subdomain = shards.subdomain("in" if each.transposed else "out")
            blocks.append(Block(subdomain, each.transposed, not shards.size.directed, aims, window))
            vectors += [each.system.stubbornness, each.system.free, *each.rhs, *(each.values or ())]
        cells = {shards.nodes, *cells_of(vectors)}
        equations = self._tasks.packed(partial(_equations, shards.nodes, batch), ["equations"], cells)
        # Within a run, lineage is cut by local checkpoints. They die with their executor, and the run is repeated.
        for attempt in count(1):
            try:
                with caches.checkpoints_released(self._tasks.spark, report):
                    result = supersteps.run(self._tasks, self._edges, blocks, equations, LONGEST_RUN, self._spills)
                    (cell,) = self._tasks.store(result.select("id", "solution"), self._checkpoints.new_table())
                    steps, reports = zip(*(unpack(row[0]) for row in result.select("report").collect()), strict=True)
                    result.unpersist()
                break
            except (Py4JError, PySparkException) as error:
                if attempt == _ATTEMPTS or "Checkpoint block" not in str(error):
                    raise
                log.warning("An executor was lost in mid-solve. Going on from the last durable checkpoint")
        if self._spills:
            self._tasks.files.delete(f"{self._checkpoints.folder}/spills")
        return steps[0], cell, [overall(block) for block in zip(*reports, strict=True)]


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
    errors, floors, _ = (each[: len(unknowns.rhs)] for each in report)
    if unknowns.values is None or (errors / unknowns.aims).max() <= 10 * unknowns.shortfall:
        unknowns.errors = errors
        unknowns.take(cell, index)
    return bool((unknowns.errors > np.maximum(unknowns.aims, floors)).any())


def _equations(nodes: Cell, batch: Sequence[Unknowns], task: Task) -> list[list[Equations]]:
    degree, found = task[nodes]["out"], []
    for each in batch:
        free = each.system.free.on(task, len(degree)) > 0

        def columns(vectors: Sequence[Vector], each: Unknowns = each, free: Any = free) -> Array:
            values = np.zeros((len(degree), each.width))
            for column, vector in enumerate(vectors):
                np.copyto(values[:, column], vector.on(task, len(degree)), where=free)
            return values

        rhs, stubbornness = columns(each.rhs), each.system.stubbornness.on(task, len(degree))
        rows = np.flatnonzero(rhs.any(axis=1)).astype(np.int32)
        guess = None if each.values is None else columns(each.values)
        uniform = len(degree) and (stubbornness == stubbornness[0]).all()
        found.append(Equations(stubbornness[:1] if uniform else stubbornness, degree, free, rows, rhs[rows], guess))
    return [found]

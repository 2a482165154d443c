"""Measure ingest, both engines and a second executor on a generated social graph.

    python -m benchmarks large --parts ingest,executors            a tenth of the graph
    python -m benchmarks large --parts scale                       the tenth and the whole, on both engines
    python -m benchmarks large --parts tenfold                     the same two, for the work of the shards alone
    python -m benchmarks large --parts overhead                    a superstep on the tenth, in 64 shards and in 256

The whole graph has 100 million edges unless --edges says otherwise, and then needs about 40 GB in TMPDIR.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks import measurement, standalone
from opinion_spark.backends import machine
from opinion_spark.backends.base import Backend
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.spark import session
from opinion_spark.backends.spark.hadoop import HadoopFiles, read_parquet
from opinion_spark.engines import choice
from opinion_spark.engines.base import BATCH, Problem, System
from opinion_spark.engines.graphframes.engine import GraphFramesEngine
from opinion_spark.engines.sizing import PartitionFacts
from opinion_spark.network.facts import GraphFacts
from opinion_spark.network.graph import ingest
from opinion_spark.network.options import IngestOptions

PARTS = ("ingest", "executors", "overhead", "tenfold", "scale")
ENGINES = ("memory", "graphframes")
K, FEWEST_SHARDS = 50, 8


def timed(work: Callable[..., object], *arguments: Any, **keywords: Any) -> float:
    started = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - started


@dataclass(frozen=True)
class Sharded:
    """A partition in `folder`, which took `seconds`."""

    folder: str
    graph: GraphFacts
    facts: PartitionFacts
    seconds: float


def solves(engine: GraphFramesEngine) -> dict[str, tuple[float, int]]:
    """The seconds and supersteps of an equilibrium, and of one batch of Greedy's columns."""
    one, degree = engine.constant(1), engine.degree("in")
    system, (hubs, _) = System(one, one), engine.best(degree, one, BATCH)
    equilibrium, aims = [Problem(system, 1 / (1 + degree))], np.full(BATCH, 1e-6)
    narrow, steps = timed(engine.solve, equilibrium, tolerance=1e-6), engine.solver.supersteps
    wide = timed(engine.inverse(system, hubs).solve, np.arange(BATCH), columns=aims, rows=None)
    return {"one vector": (narrow, steps), f"{BATCH} columns": (wide, engine.solver.supersteps - steps)}


class Benchmark:
    def __init__(self, edges: int, folder: Path) -> None:
        self._edges, self._folder, self._serial = edges, folder, count()

    def _new_folder(self) -> str:
        return str(self._folder / f"scratch-{next(self._serial)}")

    def _input(self, edges: int) -> Path:
        folder = self._folder / f"input-{edges}"
        if not folder.exists():
            measurement.generate(folder, edges)
        return folder

    def _ingest(self, backend: Backend, source: Path, graph: str) -> GraphFacts:
        tables = backend.tables(self._new_folder())
        try:
            return ingest(tables, [str(source / "edges")], IngestOptions(), graph)
        finally:
            tables.clear()

    def _sharded(self, spark: SparkSession, source: Path, shards: int | None) -> Sharded:
        """Without a count, as many shards as a run would take."""
        stored, folder = self._new_folder(), self._new_folder()
        graph, started = self._ingest(backend_for(), source, stored), time.perf_counter()
        given = HadoopFiles.of(spark), read_parquet(spark, f"{stored}/nodes"), read_parquet(spark, f"{stored}/edges")
        count = choice.shard_count(spark, given[0], folder, graph, shards)
        facts = choice.partition(spark, *given, graph, count, folder, self._new_folder(), may_grow=not shards)
        return Sharded(folder, graph, facts, time.perf_counter() - started)

    def _engine(self, spark: SparkSession, on: Sharded) -> AbstractContextManager[GraphFramesEngine]:
        return choice.on_shards(spark, HadoopFiles.of(spark), on.folder, on.graph, on.facts, self._new_folder())

    def _warm_up(self, spark: SparkSession, source: Path) -> None:
        """The workers start and load their kernels, and the JVM compiles."""
        with self._engine(spark, self._sharded(spark, source, FEWEST_SHARDS)) as engine:
            one = engine.constant(1)
            engine.solve([Problem(System(one, one), one)], tolerance=1e-2)
            inverse = engine.inverse(System(one, one), engine.best(one, one, BATCH)[0])
            inverse.solve(np.arange(BATCH), columns=np.ones(BATCH), rows=None)

    def ingest(self) -> None:
        """Against a job that only reads the file, removes repeated pairs and writes Parquet. They take turns."""
        source = self._input(self._edges // 10)
        with session.start() as spark:

            def bare() -> None:
                rows = spark.read.parquet(str(source / "edges"))
                pairs = rows.select(F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst"))
                pairs.distinct().write.parquet(self._new_folder())

            pairs = [
                (timed(bare), timed(self._ingest, backend_for(spark), source, self._new_folder())) for _ in range(3)
            ]
        unit, own = map(statistics.median, zip(*pairs, strict=True))
        ratios = ", ".join(f"{own / unit:.2f}" for unit, own in pairs)
        print(f"ingest: {own:.1f} s; bare job {unit:.1f} s; {own / unit:.2f} times (medians of 3; pairs {ratios})")

    def executors(self) -> None:
        """Two solves on a standalone cluster, with one and with two executors that each have a core of their own."""
        source, least = self._input(self._edges // 10), self._input(1)
        with session.start() as spark:
            sharded = self._sharded(spark, source, FEWEST_SHARDS)
        found = []
        for workers in (1, 2):
            with standalone.cluster(Path(self._new_folder()), workers) as spark:
                self._warm_up(spark, least)
                with self._engine(spark, sharded) as engine:
                    found.append(solves(engine))
        for work in found[0]:
            (one, steps), (two, _) = (each[work] for each in found)
            print(f"{work}, {steps} supersteps: {one:.1f} s on one executor, {two:.1f} s on two; {one / two:.2f} times")

    def overhead(self) -> None:
        """What one more superstep costs, from a short solve and a long one. On a small graph that is all overhead."""
        source, least, paces = self._input(self._edges // 10), self._input(1), []
        with session.start() as spark:
            self._warm_up(spark, least)
            for shards in (64, 256):
                sharded = self._sharded(spark, source, shards)
                with self._engine(spark, sharded) as engine:
                    one = engine.constant(1)
                    problems, solver = [Problem(System(one, one), 1 / (1 + engine.degree("in")))], engine.solver
                    engine.solve(problems, tolerance=1e3)  # It makes Pregel's edges, which the others find cached.
                    marks = [(time.perf_counter(), solver.supersteps)]
                    for tolerance in (1e3, 1e-3):
                        engine.solve(problems, tolerance=tolerance)
                        marks.append((time.perf_counter(), solver.supersteps))
                (seconds, steps), cut = np.diff(marks, 2, axis=0)[0], sharded.facts["cut"]
                paces.append(seconds / steps)
                print(f"{shards} shards, {cut:.0%} cut: {paces[-1]:.2f} s a superstep, over {steps:.0f}", flush=True)
        print(f"four times the shards: {paces[1] / paces[0]:.1f} times the overhead")

    def tenfold(self) -> None:
        """The partition, an equilibrium and a batch of columns, in a session that is already warm."""
        sources, least, totals = [self._input(self._edges // 10), self._input(self._edges)], self._input(1), []
        with session.start() as spark:
            self._warm_up(spark, least)
            for source in sources:
                sharded = self._sharded(spark, source, None)
                graph, facts = sharded.graph, sharded.facts
                halo = f"{facts['cut']:.0%} cut, {facts['boundary_values'] / graph['nodes']:.1f} halo values a node"
                print(f"{graph['nodes']:,} nodes, {graph['edges']:,} edges, {facts['shards']} shards, {halo}")
                print(f"  partition: {sharded.seconds:.0f} s", flush=True)
                with self._engine(spark, sharded) as engine:
                    found = solves(engine)
                for work, (seconds, steps) in found.items():
                    print(f"  {work}: {seconds:.0f} s, {steps} supersteps", flush=True)
                totals.append(sharded.seconds + sum(seconds for seconds, _ in found.values()))
        print(f"ten times the edges: {totals[1]:.0f} s against {totals[0]:.0f}, or {totals[1] / totals[0]:.1f} times")

    def scale(self) -> None:
        small, large = (self._both_engines(edges) for edges in (self._edges // 10, self._edges))
        for engine in ENGINES:
            print(f"{engine}: ten times the edges take {large[engine] / small[engine]:.1f} times as long")

    def _both_engines(self, edges: int) -> dict[str, float]:
        """From Parquet to the report. The engines share the ingest and the opinions, and both are charged for them."""
        source, out = self._input(edges), self._new_folder()
        common = source / "edges", "--opinions", source / "opinions", "-k", K, "--algorithms", "greedy", "--out", out
        shards = ["--shards", FEWEST_SHARDS] if edges < 25_000_000 else []
        runs = {}
        for engine in ENGINES:
            run = runs[engine] = measurement.opinion_spark("run", *common, "--engine", engine, *shards)
            stages = ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in run.summary["seconds"].items())
            peaks = f"peak {run.peak:.1f} GB, of which the driver's Python {run.python_peak:.2f}"
            print(f"{engine}: {sum(run.summary['seconds'].values()):.0f} s ({stages}); {peaks}", flush=True)
        summaries = [run.summary for run in runs.values()]
        nodes, arcs = summaries[0]["nodes"], 2 * summaries[0]["edges"]
        print(f"  {nodes:,} nodes and {arcs // 2:,} edges, in {summaries[1]['settings']['shards']} shards")
        print(f"  24 bytes an arc and 400 a node are {(24 * arcs + 400 * nodes) / 1e9:.2f} GB")

        tables = (pq.read_table(each["tables"]["expressed"], columns=["id", "expressed"]) for each in summaries)
        one, other = (table.sort_by("id")["expressed"].to_numpy() for table in tables)
        bound = sum(summary["error_bound"] for summary in summaries)
        print(f"  the equilibria are at most {np.abs(one - other).max():.1e} apart, and may be {bound:.1e}")
        first, second = (summary["selections"]["greedy"] for summary in summaries)
        same = sum(a == b for a, b in zip(first["targets"], second["targets"], strict=True))
        apart, bound = abs(first["lift"] - second["lift"]), first["lift_error"] + second["lift_error"]
        print(f"  {same} picks are the same; the lifts are {apart:.1e} apart, and may be {bound:.1e}", flush=True)
        return {engine: sum(run.summary["seconds"].values()) for engine, run in runs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", default=",".join(PARTS), help="(default: %(default)s)")
    parser.add_argument("--edges", type=int, default=100_000_000, metavar="N", help="(default: %(default)s)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts.split(",")) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}. Use {','.join(PARTS)}")
    print(f"{machine.cores()} cores, {machine.total_memory() / 1e9:.0f} GB")
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        benchmark = Benchmark(arguments.edges, Path(folder))
        for part in arguments.parts.split(","):
            getattr(benchmark, part)()

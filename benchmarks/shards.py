"""Time the graphframes engine in plain supersteps, and hold its results to the memory engine's.

    python -m benchmarks shards dblp-to-2005.parquet
    python -m benchmarks shards social/slashdot --directed --parts equilibrium,greedy

INPUT is a table of papers, or a folder with edges.parquet and opinions.parquet.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyspark.sql import DataFrame

from benchmarks import baselines, measurement
from opinion_spark.backends import machine
from opinion_spark.backends.spark import session
from opinion_spark.backends.spark.hadoop import HadoopFiles, read_parquet
from opinion_spark.engines import choice
from opinion_spark.engines.base import Engine, Vector
from opinion_spark.engines.graphframes.engine import GraphFramesEngine
from opinion_spark.network.facts import GraphFacts
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget

PARTS = ("equilibrium", "sampled-greedy", "greedy")
K = 50


class Benchmark:
    def __init__(self, arguments: list[object], shards: int, folder: Path) -> None:
        """The memory engine's run stores the graph and the answers."""
        common = "-k", K, "--algorithms", "greedy", "--engine", "memory", "--no-report", "--out", folder / "warehouse"
        self._summary = measurement.opinion_spark("run", *arguments, *common).summary
        self._tables, self._shards, self._folder = self._summary["tables"], shards, folder
        self._graph = GraphFacts(
            nodes=self._summary["nodes"],
            edges=self._summary["edges"],
            directed=self._summary["directed"],
            kind="graph",
            read_as="",
            counts={},
            tables=[],
        )
        self._spark = session.start()
        self._files = HadoopFiles.of(self._spark)
        self._unit = baselines.plain_superstep(self._read("edges"), self._read("internal"))
        print(f"one plain superstep: {self._unit:.2f} s, mean of {baselines.PLAIN_SUPERSTEPS}", flush=True)

    def _read(self, table: str) -> DataFrame:
        return read_parquet(self._spark, self._tables[table])

    def _show(self, work: str, seconds: float, *notes: str) -> None:
        print(f"{work}: {seconds:.1f} s", f"{seconds / self._unit:.1f} plain supersteps", *notes, sep="; ", flush=True)

    def _partition(self) -> float:
        graph, started = (self._read("nodes"), self._read("edges"), self._graph), time.perf_counter()
        folders = str(self._folder / "partition"), str(self._folder / "levels")
        facts = self._facts = choice.partition(self._spark, self._files, *graph, self._shards, *folders)
        seconds, boundary = time.perf_counter() - started, facts["boundary_values"] / self._graph["nodes"]
        notes = (
            f"cut {facts['cut']:.0%}",
            f"{boundary:.2f} boundary values a node",
            f"imbalance {facts['imbalance']:.2f}",
        )
        self._show(f"partition into {self._shards}", seconds, *notes)
        return seconds

    @contextmanager
    def _engine(self) -> Iterator[GraphFramesEngine]:
        partition = str(self._folder / "partition")
        with (
            tempfile.TemporaryDirectory(dir=self._folder) as scratch,
            choice.on_shards(self._spark, self._files, partition, self._graph, self._facts, scratch) as engine,
        ):
            yield engine

    def _stored(self, engine: Engine, column: str) -> Vector:
        return engine.vectors(self._read("expressed").select("id", column))[column]

    def equilibrium(self) -> None:
        partitioning = self._partition()
        started = time.perf_counter()
        with self._engine() as engine:
            campaign = Campaign(engine, Model(self._stored(engine, "internal")))
            (z,) = campaign.equilibria([campaign.problem()])
            seconds, difference = time.perf_counter() - started, z.values - self._stored(engine, "expressed")
            apart = f"at most {max(engine.maxima(difference, 0 - difference)):.1e} from memory"
        self._show(
            "equilibrium", seconds, f"{engine.solver.supersteps} supersteps", f"error bound {z.error:.1e}", apart
        )
        self._show("partition and equilibrium", partitioning + seconds)

    def select(self, algorithm: str) -> None:
        """From the stored equilibrium to the targets, their curve and proof, and everyone's opinion afterwards."""
        started = time.perf_counter()
        with self._engine() as engine:
            campaign = Campaign(
                engine, Model(self._stored(engine, "internal"), expressed=self._stored(engine, "expressed"))
            )
            found = compare(campaign, Budget(K), [algorithm]).facts["selections"][algorithm]
        seconds, greedy = time.perf_counter() - started, self._summary["selections"]["greedy"]
        same = sum(own == other for own, other in zip(found["targets"], greedy["targets"], strict=True))
        self._show(
            f"{algorithm}, k = {K}",
            seconds,
            f"{engine.solver.supersteps} supersteps for {found['columns']} columns",
            f"{found['lift'] / greedy['lift']:.4%} of memory's Greedy lift, and {same} picks of the same rank",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("input", type=Path, metavar="INPUT")
    parser.add_argument("--directed", action="store_true")
    parser.add_argument("--shards", type=int, default=8, metavar="N", help="(default: %(default)s)")
    parser.add_argument("--parts", default=",".join(PARTS), help="the equilibrium always runs (default: %(default)s)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts.split(",")) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}. Use {','.join(PARTS)}")
    given: list[object] = [arguments.input]
    if (arguments.input / "opinions.parquet").exists():
        given = [arguments.input / "edges.parquet", "--opinions", arguments.input / "opinions.parquet"]
    logging.basicConfig(format="  %(message)s")
    logging.getLogger("opinion_spark.engines.graphframes").setLevel(logging.DEBUG)
    print(f"{machine.cores()} cores, {machine.total_memory() / 1e9:.0f} GB")
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        benchmark = Benchmark(given + ["--directed"] * arguments.directed, arguments.shards, Path(folder))
        benchmark.equilibrium()
        for algorithm in (part for part in arguments.parts.split(",") if part != "equilibrium"):
            benchmark.select(algorithm)

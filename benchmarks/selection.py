"""Measure opinion-spark against baselines taken in the same run. Run nothing else meanwhile.

python -m benchmarks selection [PAPERS.parquet] [--parts memory,settings,ingest,scale]

Without a table, it generates a seeded one of DBLP's shape. With NDlib and scikit-learn installed, NDlib is
measured too.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import numpy as np
import pyarrow.parquet as pq

from benchmarks import baselines
from benchmarks.measurement import Run, campaign_with, opinion_spark
from opinion_spark import synthetic
from opinion_spark.backends import machine
from opinion_spark.engines.base import Vector
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget
from opinion_spark.selection.facts import SelectionFacts

PARTS = ("memory", "settings", "ingest", "scale")
K = 50
GREEDY = ("-k", K, "--algorithms", "greedy")
T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: object) -> tuple[T, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def show(label: str, seconds: float, *notes: str) -> None:
    print(f"{label:<44}{seconds:9.2f} s  {'; '.join(notes)}", flush=True)


def _proof(found: SelectionFacts) -> list[str]:
    exact = [f"exact: {found['exact']}"] if "exact" in found else []
    return [f"{found['columns']} columns", *exact, f"proves {found['lift'] / found['lift_at_most']:.2%}"]


class Benchmark:
    def __init__(self, papers: Path, folder: Path, xml: dict[int, Path | None]) -> None:
        self._papers, self._folder, self._xml = papers, folder, xml

    @cached_property
    def _table_run(self) -> Run:
        run = opinion_spark("run", self._papers, "--out", self._folder / "table", *GREEDY, "--no-report")
        size = f"{run.summary['nodes']:,} nodes, {run.summary['edges']:,} edges"
        show("table to 50 Greedy targets", run.seconds, size, f"peak {run.peak:.1f} GB")
        return run

    @cached_property
    def _engine(self) -> MemoryEngine:
        tables = self._table_run.summary["tables"]
        return MemoryEngine.of(pq.read_table(tables["nodes"]), pq.read_table(tables["edges"]), directed=False)

    def _vector(self, column: str) -> Vector:
        return self._engine.vectors(
            pq.read_table(self._table_run.summary["tables"]["expressed"], columns=["id", column])
        )[column]

    def _select(self, algorithm: str, budget: Budget, **settings: Any) -> SelectionFacts:
        """As the select stage does it: with the equilibrium known, and nothing else."""
        internal = self._vector("internal")
        expressed = settle(campaign_with(self._engine, internal, **settings)).expressed
        campaign = campaign_with(self._engine, internal, expressed=expressed, **settings)
        return compare(campaign, budget, [algorithm]).facts["selections"][algorithm]

    def memory(self) -> None:
        summary = self._table_run.summary
        graph = baselines.weights_and_opinions(summary["tables"])
        campaign = Campaign(self._engine, Model(self._vector("internal")))
        # Turn about, so that a noisy moment hits all of them.
        unit_times, equilibrium_times, greedy_times = [], [], []
        for _ in range(5):
            unit_times.append(baselines.scipy_solve(*graph))
            equilibrium_times.append(timed(campaign.equilibria, [campaign.problem()])[1])
            greedy = self._select("greedy", Budget(K))
            greedy_times.append(greedy["seconds"])
        unit, equilibrium, seconds = map(median, (unit_times, equilibrium_times, greedy_times))
        show("one SciPy solve", unit, "medians of 5")
        show("memory equilibrium", equilibrium, f"{equilibrium / unit:.2f} SciPy solves")
        show("greedy, k = 50", seconds, f"{seconds / unit:.1f} SciPy solves", *_proof(greedy))
        for seed in range(5):
            sampled = self._select("sampled-greedy", Budget(K, seed=seed))
            share = f"{sampled['lift'] / greedy['lift']:.2%} of Greedy's lift"
            show(f"sampled-greedy, k = 50, seed {seed}", sampled["seconds"], share, *_proof(sampled))
        run = opinion_spark("select", "--out", self._folder / "table", *GREEDY, "-k", 10 * K, "--no-report")
        many = run.summary["selections"]["greedy"]
        notes = f"{many['seconds'] / seconds:.1f} times k = 50", *_proof(many)
        show("greedy, k = 500", many["seconds"], *notes, f"peak {run.peak:.1f} GB")
        if sweep := baselines.ndlib_sweep(*graph):
            show("one NDlib sweep", sweep, f"{sweep / unit:.1f} SciPy solves")

    def settings(self) -> None:
        """Each setting alone, beside plain Greedy for as many targets."""
        engine, random = self._engine, np.random.default_rng(0)
        hubs, _ = engine.best(engine.degree("in"), engine.constant(1), 10)
        plain = self._select("greedy", Budget(K))
        level = ((plain["overall_opinion"][-1] or 0) - 1) / engine.size
        cases: dict[str, tuple[Budget, dict[str, Any]]] = {
            "audience: a random tenth": (Budget(K), {"audience": engine.vector(random.random(engine.size) < 0.1)}),
            "costs: random, 1 to 3": (Budget(money=75), {"costs": engine.vector(random.uniform(1, 3, engine.size))}),
            "costs: degree": (Budget(money=K), {"costs": "degree"}),
            "lost: the ten largest hubs": (Budget(K), {"lost": engine.indicator(hubs)}),
            "strength: 5": (Budget(K), {"strength": 5.0}),
            "goal: lower": (Budget(K), {"goal": "lower"}),
            "until": (Budget(until=level), {}),
        }
        for label, (budget, settings) in cases.items():
            pairs = []
            for _ in range(3):
                found = self._select("greedy", budget, **settings)
                pairs.append((found["seconds"], self._select("greedy", Budget(len(found["targets"])))["seconds"]))
            seconds, unit = map(median, zip(*pairs, strict=True))
            show(
                label, seconds, f"{seconds / unit:.2f} times plain", f"{len(found['targets'])} targets", *_proof(found)
            )

    def _xml_file(self, copies: int) -> Path:
        path = self._xml[copies] or self._folder / f"copies-{copies}.xml"
        if not path.exists():
            synthetic.write_xml(pq.read_table(self._papers), path, copies=copies)
        return path

    def ingest(self) -> None:
        path = self._xml_file(1)
        pairs = [(baselines.lxml_pass(path), self._ingest_seconds(path)) for _ in range(3)]
        unit, seconds = map(median, zip(*pairs, strict=True))
        show("one lxml pass", unit, f"{path.stat().st_size / 1e6:.0f} MB", "median of 3")
        each = ", ".join(f"{ours / theirs:.2f}" for theirs, ours in pairs)
        show("ingest, each in a new process", seconds, f"{seconds / unit:.2f} lxml passes", f"pairs: {each}")

    def _ingest_seconds(self, path: Path) -> float:
        with tempfile.TemporaryDirectory(dir=self._folder) as out:
            return float(opinion_spark("ingest", path, "--out", out).summary["seconds"]["ingest"])

    def scale(self) -> None:
        one = opinion_spark("run", self._xml_file(1), "--out", self._folder / "one", *GREEDY)
        show("XML to 50 Greedy targets and report", one.seconds, f"peak {one.peak:.1f} GB")
        run = opinion_spark("run", self._xml_file(10), "--out", self._folder / "ten", *GREEDY)
        greedy, first = (each.summary["selections"]["greedy"] for each in (run, one))
        # Disjoint copies tie, so ten of them take each copy's first five picks.
        due = 10 * (first["overall_opinion"][K // 10 - 1] - one.summary["overall_opinion"])
        notes = (
            f"{run.seconds / one.seconds:.1f} times one copy",
            f"peak {run.peak:.1f} GB",
            f"exact: {greedy['exact']}",
        )
        show("ten copies", run.seconds, *notes, f"lift {greedy['lift']:.3f}, due {due:.3f}")
        for stage, seconds in run.summary["seconds"].items():
            show(f"  {stage}", seconds, f"{seconds / one.summary['seconds'][stage]:.1f} times one copy")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("papers", nargs="?", type=Path, help="a Parquet table with title and authors")
    parser.add_argument("--parts", default="memory,ingest", help=f"any of {','.join(PARTS)} (default: %(default)s)")
    parser.add_argument("--generate", type=int, default=1_000_000, metavar="N", help="papers (default: %(default)s)")
    parser.add_argument("--xml", type=Path, help="the table as DBLP XML (default: written from the table)")
    parser.add_argument("--xml-copies", type=Path, help="ten disjoint copies of that (default: written too)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts.split(",")) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}. Use {','.join(PARTS)}")
    for path in filter(None, (arguments.papers, arguments.xml, arguments.xml_copies)):
        if not path.exists():
            parser.error(f"{path} does not exist")
    print(f"{machine.cores()} cores, {machine.total_memory() / 1e9:.0f} GB")
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        papers = arguments.papers or Path(folder, "papers.parquet")
        if arguments.papers is None:
            pq.write_table(synthetic.papers(arguments.generate), papers)
        benchmark = Benchmark(papers, Path(folder), {1: arguments.xml, 10: arguments.xml_copies})
        for part in arguments.parts.split(","):
            getattr(benchmark, part)()

"""Measure batch-greedy: its lift against exact Greedy's, and its time against baselines taken in the same run.

python -m benchmarks many lifts FOLDER            on the graphs that python -m benchmarks graphs reads; it times nothing
python -m benchmarks many memory PAPERS           in SciPy solves
python -m benchmarks many graphframes PAPERS      in plain supersteps
python -m benchmarks many large CHECKOUT          on 108 million edges in shards, against that version's `memory` engine
python -m benchmarks many cluster CHECKOUT        the same on two standalone executors, with one point of the curve
"""

import argparse
import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from benchmarks import baselines, measurement, standalone
from benchmarks import graphs as graphs_benchmark
from benchmarks import shards as shards_benchmark
from benchmarks.measurement import campaign_with
from opinion_spark import api
from opinion_spark.backends import machine
from opinion_spark.engines.base import Vector
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection import acceptance
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget, Groups
from opinion_spark.selection.facts import SelectionFacts

BATCH_GREEDY, MANY, SHARDS = "batch-greedy", 5000, 8


def _notes(found: SelectionFacts) -> str:
    proof = f"; proves {found['lift'] / found['lift_at_most']:.1%}" if "lift_at_most" in found else ""
    return f"lift {found['lift']:,.1f}{proof}"


def _shares(engine: MemoryEngine, internal: Vector) -> dict[str, str]:
    """Of exact Greedy's lift, for each setting. The groups are the tenths by degree."""
    random, ranks = np.random.default_rng(0), np.argsort(np.argsort(engine.array(engine.degree("in")), kind="stable"))
    groups = Groups(list("0123456789"), engine.vector(10 * ranks // engine.size))
    hubs, _ = engine.best(engine.degree("in"), engine.constant(1), 10)

    def both(budget: Budget, **settings: Any) -> list[SelectionFacts]:
        campaign = acceptance.discounted(campaign_with(engine, internal, **settings))
        names = [BATCH_GREEDY, "greedy"]
        found = compare(campaign, replace(budget, curve_points=1), names, groups=groups, explain=False)
        return list(found.facts["selections"].values())

    pairs = {
        "k = 50": both(Budget(50)),
        "k = 500": both(Budget(500)),
        "audience": both(Budget(100), audience=engine.vector(random.random(engine.size) < 0.1)),
        "costs": both(Budget(money=150), costs=engine.vector(random.uniform(1, 3, engine.size))),
        "rival": both(Budget(100), lost=engine.indicator(hubs)),
        "strength": both(Budget(100), strength=5.0),
        "acceptance": both(Budget(100), acceptance=engine.vector(random.uniform(0.05, 1, engine.size))),
        "quotas": both(Budget(100, min_per_group=5, max_per_group=12)),
        "stubbornness 0.01": both(Budget(50), stubbornness=0.01),
    }
    cells = {label: f"{ours['lift'] / exact['lift']:.2%}" for label, (ours, exact) in pairs.items()}
    cells["proof"] = ", ".join(f"{ours['lift'] / ours['lift_at_most']:.0%}" for ours, _ in list(pairs.values())[:2])
    cells["Greedy's columns at 0.01"] = str(pairs["stubbornness 0.01"][1]["columns"])
    level = Budget(until=(pairs["k = 500"][1]["overall_opinion"][-1] or 0) / engine.size)
    found = compare(Campaign(engine, Model(internal)), level, [BATCH_GREEDY], explain=False).facts["selections"]
    return cells | {"targets until Greedy's 500": str(len(found[BATCH_GREEDY]["targets"]))}


def lifts(graphs: Path, folder: Path) -> None:
    for number, (name, graph) in enumerate(json.loads((graphs / "expected.json").read_text()).items()):
        engine, internal, _ = graphs_benchmark.load(graphs / name, graph["directed"])
        cells = {"graph": name} | _shares(engine, engine.vector(internal))
        for row in [list(cells), ["---"] * len(cells)] if number == 0 else []:
            print("|", " | ".join(row), "|")
        print("|", " | ".join(cells.values()), "|", flush=True)


def memory(papers: Path, folder: Path) -> None:
    """From the stored equilibrium to the targets with their curve, proof and reasons."""
    tables = measurement.opinion_spark("run", papers, "--algorithms", "degree", "--out", folder).summary["tables"]
    engine = MemoryEngine.of(pq.read_table(tables["nodes"]), pq.read_table(tables["edges"]), directed=False)
    stored, graph = engine.vectors(pq.read_table(tables["expressed"])), baselines.weights_and_opinions(tables)
    units, found = [], {}
    times: dict[int, list[float]] = {MANY // 10: [], MANY: [], 10 * MANY: []}
    for _ in range(3):
        for k, seconds in times.items():
            units.append(baselines.scipy_solve(*graph))
            campaign, started = (
                Campaign(engine, Model(stored["internal"], expressed=stored["expressed"])),
                time.perf_counter(),
            )
            found[k] = compare(campaign, Budget(k), [BATCH_GREEDY]).facts["selections"][BATCH_GREEDY]
            seconds.append(time.perf_counter() - started)
    print(f"one SciPy solve: {median(units):.2f} s, median of {len(units)}")
    for k, seconds in times.items():
        print(f"k = {k:,}: {median(seconds):.1f} s; {median(seconds) / median(units):.1f} solves; {_notes(found[k])}")


class _OnShards(shards_benchmark.Benchmark):
    def many(self, algorithm: str, k: int, curve_points: int | None = 1) -> None:
        """As `select`."""
        started = time.perf_counter()
        with self._engine() as engine:
            stored = engine.vectors(self._read("expressed").select("id", "internal", "expressed"))
            campaign = Campaign(engine, Model(stored["internal"], expressed=stored["expressed"]))
            found = compare(campaign, Budget(k, curve_points=curve_points), [algorithm]).facts["selections"][algorithm]
        steps = f"{engine.solver.supersteps} supersteps"
        self._show(f"{algorithm}, k = {k:,}", time.perf_counter() - started, steps, _notes(found))


def graphframes(papers: Path, folder: Path) -> None:
    benchmark = _OnShards([papers], SHARDS, folder)
    benchmark.equilibrium()
    for algorithm in ("degree", "free-degree", "rwr"):
        benchmark.many(algorithm, 50, None)
    for k in (50, MANY // 10):
        benchmark.many(BATCH_GREEDY, k)


def _stored_graph(folder: Path) -> tuple[object, ...]:
    """The words that name it to a command."""
    if not (folder / "input").exists():
        measurement.generate(folder / "input", 100_000_000)
    given = folder / "input/edges", "--opinions", folder / "input/opinions", "--out", folder / "warehouse"
    measurement.opinion_spark("opinions", *given)
    return *given, "--no-report", "-k", 50


def _from_the_graph(label: str, summary: dict[str, Any]) -> float:
    seconds = {stage: own for stage, own in summary["seconds"].items() if stage not in ("ingest", "opinions")}
    (found,), stages = summary["selections"].values(), ", ".join(f"{stage} {own:.0f}" for stage, own in seconds.items())
    print(f"{label}: {sum(seconds.values()):.0f} s ({stages}); {_notes(found)}", flush=True)
    return float(sum(seconds.values()))


def _exact(checkout: Path, given: tuple[object, ...]) -> float:
    flags = "--algorithms", "greedy", "--engine", "memory", "--campaign", "exact"
    return _from_the_graph(
        "greedy in memory", measurement.opinion_spark("run", *given, *flags, source=checkout).summary
    )


def large(checkout: Path, folder: Path) -> None:
    unit, flags = _exact(checkout, given := _stored_graph(folder)), ("--algorithms", BATCH_GREEDY)
    summary = measurement.opinion_spark("run", *given, *flags, "--engine", "graphframes").summary
    label = f"{BATCH_GREEDY} on {summary['settings']['shards']} shards"
    print(f"{_from_the_graph(label, summary) / unit:.2f} times")


def cluster(checkout: Path, folder: Path) -> None:
    unit = _exact(checkout, _stored_graph(folder))
    given, out = (str(folder / "input/edges"), str(folder / "input/opinions")), str(folder / "warehouse")
    with tempfile.TemporaryDirectory(dir=folder) as home, standalone.cluster(Path(home), 2) as spark:
        asked: dict[str, Any] = {"k": 50, "algorithms": BATCH_GREEDY, "engine": "graphframes", "report": False}
        summary = api.select(spark, *given, out=out, campaign="cluster", curve_points=1, **asked).summary
    label = f"{BATCH_GREEDY} on {summary['settings']['shards']} shards and two executors"
    print(f"{_from_the_graph(label, summary) / unit:.2f} times")


def main() -> None:
    parts = {part.__name__: part for part in (lifts, memory, graphframes, large, cluster)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("input", type=Path)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work here, and reuse the stages that it holds")
    arguments = parser.parse_args()
    if not arguments.input.exists():
        parser.error(f"{arguments.input} does not exist")
    print(f"{machine.cores()} cores, {machine.total_memory() / 1e9:.0f} GB")
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        parts[arguments.part](arguments.input, (arguments.keep or Path(folder)).resolve())

"""How long a user waits for whole commands, each in a new process. Run nothing else meanwhile.

    python -m benchmarks commands --parts small                          the karate club, against `local.select`
    python -m benchmarks commands PAPERS.parquet --parts papers,check    against SciPy solves and a plain selection
    python -m benchmarks commands PAPERS.parquet --parts evaluate        long lists of names, against a selection
    python -m benchmarks commands PAPERS.parquet --parts spark --release FOLDER
    python -m benchmarks commands --parts large --release FOLDER         a generated graph of 108 million edges

FOLDER is a checkout of another release. The contestants take turns. Run each release once before, so that its
kernels are compiled.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import networkx as nx
import pandas as pd

from benchmarks import baselines
from benchmarks.measurement import Run, generate, opinion_spark

PARTS = ("small", "papers", "check", "evaluate", "spark", "large")
GREEDY = ("-k", 50, "--algorithms", "greedy")
TOPIC = "--keywords privacy,secur* --audience-keywords database*,mining --half-life 3 --weighting fractional"
TOPIC += " --active-since 2004 -k 30 --algorithms greedy"
LOCAL = "import networkx as nx; from opinion_spark import local; local.select(nx.karate_club_graph(), 'random', k=10)"


def stages(run: Run) -> str:
    seconds = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.summary["seconds"].items())
    return f"{seconds}; peak {run.peak:.1f} GB"


@dataclass(frozen=True)
class Benchmark:
    table: Path | None
    release: Path | None
    graph: Path | None
    edges: int
    rounds: int
    folder: Path

    def _run(self, *arguments: object, source: Path | None = None) -> Run:
        """Into a new warehouse."""
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        return opinion_spark("run", *arguments, "--out", self.folder / "out", source=source)

    def _in_turns(self, contestants: Mapping[str, Callable[[], Run | float]]) -> None:
        """Each is held against the one before it."""
        turns = [[contestant() for contestant in contestants.values()] for _ in range(self.rounds)]
        earlier = None
        for label, results in zip(contestants, zip(*turns, strict=True), strict=True):
            times = [each.seconds if isinstance(each, Run) else each for each in results]
            ratio = f", {median(times) / earlier:.2f} times the one above" if earlier else ""
            details = f" ({stages(results[-1])})" if isinstance(results[-1], Run) else ""
            print(
                f"{label}: {median(times):.2f} s, from {min(times):.2f} to {max(times):.2f}{ratio}{details}", flush=True
            )
            earlier = median(times)

    def _karate(self, *flags: object, source: Path | None = None) -> Run:
        """With all default algorithms and the report."""
        edges = self.folder / "karate.csv"
        edges.write_text("source,target\n" + "".join(f"{one},{other}\n" for one, other in nx.karate_club_graph().edges))
        return self._run(edges, "--opinions", "random", *flags, source=source)

    def small(self) -> None:
        def in_python() -> float:
            started = time.perf_counter()
            subprocess.run([sys.executable, "-c", LOCAL], check=True)
            return time.perf_counter() - started

        self._karate()
        self._in_turns({"local.select in a new process": in_python, "run on the karate club": self._karate})

    def papers(self) -> None:
        graph = baselines.weights_and_opinions(self._run(self.table, *GREEDY).summary["tables"])
        self._in_turns(
            {
                "one SciPy solve": lambda: median(baselines.scipy_solve(*graph) for _ in range(3)),
                "the paper's campaign": partial(self._run, self.table, *GREEDY),
                "a campaign on a topic": partial(self._run, self.table, *TOPIC.split()),
            }
        )

    def check(self) -> None:
        """Against `select` with each scenario's setting and a SciPy solve, one after the other."""
        out, flags = self.folder / "out", (*GREEDY, "--no-report")
        graph = baselines.weights_and_opinions(self._run(self.table, *flags).summary["tables"])
        scenarios = "stubbornness=0.1", "stubbornness=10", "susceptibility=0.5", "accept=0.5"

        def one_by_one() -> float:
            others = "--out", out, "--campaign", "other", "--force", *flags
            total = 0.0
            for scenario in scenarios:
                plain = () if scenario.startswith(("stub", "susc")) else ("--stubbornness=1",)
                summary = opinion_spark("select", *others, f"--{scenario}", *plain).summary
                total += summary["seconds"]["select"] + baselines.scipy_solve(*graph)
            return total

        def checked() -> float:
            varied = (f"--vary={scenario}" for scenario in scenarios)
            return float(opinion_spark("check", "--out", out, "--no-report", *varied).summary["seconds"]["check"])

        self._in_turns({"a select stage and a solve for each of 4 scenarios": one_by_one, "the check stage": checked})

    def evaluate(self) -> None:
        """Of random people, on the stored graph and with the report."""
        nodes = self._run(self.table, *GREEDY).summary["tables"]["nodes"]
        names, stored = pd.read_parquet(nodes, columns=["name"]).sort_values("name"), ("--out", self.folder / "out")
        contestants = {"select of 50": partial(opinion_spark, "select", *stored, *GREEDY, "--force")}
        for count in (1000, 5000):
            names.sample(count, random_state=0).to_csv(path := self.folder / f"{count}.csv", index=False)
            command = partial(opinion_spark, "evaluate", *stored, "--targets", path, "--force")
            contestants[f"evaluate of {count:,}"] = command
        self._in_turns(contestants)

    def spark(self) -> None:
        """`--master` asks either release for Spark."""
        on_spark = "--master", "local[*]"
        self._in_turns(
            {
                "the karate club in the other release": partial(self._karate, *on_spark, source=self.release),
                "the karate club on Spark": partial(self._karate, *on_spark),
            }
        )
        papers = partial(self._run, self.table, *GREEDY, *on_spark)
        self._in_turns({"papers in the other release": partial(papers, source=self.release), "papers on Spark": papers})

    def large(self) -> None:
        graph = (self.graph or self.folder / "graph").resolve()
        if not graph.exists():
            generate(graph, self.edges)
        source = graph / "edges", "--opinions", graph / "opinions"
        whole = partial(self._run, *source, *GREEDY, "--engine", "memory")
        self._in_turns({"the other release": partial(whole, source=self.release), "this one": whole})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("papers", nargs="?", type=Path, help="a Parquet table with title, authors and year")
    parser.add_argument("--parts", default="small", help=f"any of {','.join(PARTS)} (default: %(default)s)")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--graph", type=Path, metavar="FOLDER", help="keep the generated graph here, or take it")
    parser.add_argument("--edges", type=int, default=100_000_000, metavar="N", help="(default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    parts = arguments.parts.split(",")
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}. Use {','.join(PARTS)}")
    if arguments.papers is None and {"papers", "check", "evaluate", "spark"} & set(parts):
        parser.error("name a table of papers")
    if arguments.release is None and {"spark", "large"} & set(parts):
        parser.error("name the other release with --release")
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        papers = arguments.papers and arguments.papers.resolve()
        benchmark = Benchmark(
            papers, arguments.release, arguments.graph, arguments.edges, arguments.rounds, Path(folder)
        )
        for part in parts:
            getattr(benchmark, part)()

"""A billion edges on one machine: from Parquet to 50 targets and the report, with a second check of the lift.

    python -m benchmarks billion FOLDER [--edges N]

FOLDER keeps the generated graph, and needs about 50 bytes for each edge.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from benchmarks.measurement import Run, generate, opinion_spark
from opinion_spark.backends import machine

ALGORITHM = "batch-greedy"
ASKED = "-k", 50, "--algorithms", ALGORITHM, "--backend", "embedded"


def checked_lift(tables: dict[str, str], targets: list[str]) -> tuple[float, float]:
    """The lift in the stored opinions, and the most that their residuals let it be off, at a stubbornness of 1."""
    outcomes = pd.read_parquet(
        tables["outcomes"], columns=["id", "before", "after"], filters=[("algorithm", "=", ALGORITHM)]
    )
    places = pd.Index(outcomes["id"])
    internal = pd.read_parquet(tables["internal"], columns=["id", "internal"]).set_index("id")["internal"][places]
    fixed = places.get_indexer(
        pd.read_parquet(tables["nodes"], columns=["id"], filters=[("name", "in", targets)])["id"]
    )
    # The two opinions lie side by side, so that one look into memory serves both.
    opinions = outcomes["before"].to_numpy() + 1j * outcomes["after"].to_numpy()
    residuals = internal.to_numpy() * (1 + 1j) - opinions
    with ThreadPoolExecutor(2) as threads:
        for batch in ds.dataset(tables["edges"]).to_batches(batch_readahead=1, fragment_readahead=1):
            src, dst = threads.map(places.get_indexer, (batch[end].to_numpy() for end in ("src", "dst")))
            listening, heard = threads.map(opinions.take, (src, dst))
            pulls = batch["weight"].to_numpy() * (heard - listening)
            np.add.at(residuals, src, pulls)
            np.subtract.at(residuals, dst, pulls)
    residuals.imag[fixed] = 1 - opinions.imag[fixed]
    largest = np.abs(residuals.real).max() + np.abs(residuals.imag).max()
    return float((opinions.imag - opinions.real).sum()), float(len(places) * largest)


def show(label: str, run: Run) -> None:
    own = {stage: seconds for stage, seconds in run.summary["seconds"].items() if stage not in run.summary["reused"]}
    stages = ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in own.items())
    print(f"  {label}: {run.seconds:.0f} s ({stages}); peak {run.peak:.2f} GB", flush=True)


def measure(folder: Path, edges: int, flags: list[object], *, again: bool) -> tuple[int, float]:
    """The number of edges, and the peak of the last command. `again` adds a selection for another campaign."""
    if not (graph := folder / f"graph-{edges}").exists():
        generate(graph, edges)
    with tempfile.TemporaryDirectory(dir=folder) as out:
        given = graph / "edges", "--opinions", graph / "opinions", "--out", out, *ASKED, *flags
        run = opinion_spark("run", *given)
        summary, found = run.summary, run.summary["selections"][ALGORITHM]
        print(f"{summary['nodes']:,} nodes and {summary['edges']:,} edges")
        show("the whole run", run)
        proof = found["lift"] / found["lift_at_most"]
        print(f"  lift {found['lift']:,.1f} within {found['lift_error']:.1f}, with a proof of {proof:.1%}", flush=True)
        lift, error = checked_lift(summary["tables"], found["targets"])
        print(f"  apart from the engine: {lift:,.1f} within {error:.1f}", flush=True)
        if again:
            run = opinion_spark("select", *given, "--campaign", "other", "--force", "--no-report")
            show("another campaign's selection", run)
    return summary["edges"], run.peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--edges", type=int, default=10**9, metavar="N", help="(default: %(default)s)")
    parser.add_argument("--curve-points", type=int, metavar="N", help="as for a run. Each takes a solve")
    parser.add_argument("--growth", action="store_true", help="also a tenth of it, for a selection's bytes an edge")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(f"{machine.cores()} cores, {machine.total_memory() / 1e9:.0f} GB")
    flags = ["--curve-points", arguments.curve_points] if arguments.curve_points else []
    sizes = [arguments.edges // 10, arguments.edges] if arguments.growth else [arguments.edges]
    found = [measure(arguments.folder.resolve(), edges, flags, again=arguments.growth) for edges in sizes]
    if arguments.growth:
        edges, gigabytes = np.subtract(found[1], found[0])
        print(f"a selection takes {1e9 * gigabytes / edges:.1f} bytes for each further edge")

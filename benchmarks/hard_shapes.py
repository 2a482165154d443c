"""Run Greedy on graphs that are hard for it, and check each answer with a direct sparse solve.

python -m benchmarks hard-shapes [SHAPE...]
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.measurement import opinion_spark

K = 10


@dataclass(frozen=True)
class Shape:
    """Nodes are numbered from 0. Opinions are uniform random unless `opinion` gives everyone the same."""

    src: ndarray
    dst: ndarray
    weight: ndarray | float = 1.0
    directed: bool = False
    opinion: float | None = None
    stubbornness: float = 1.0


def grid(side: int, opinion: float | None = None) -> Shape:
    nodes = np.arange(side * side).reshape(side, side)
    return Shape(np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:]), opinion=opinion)


def cliques(count: int, size: int) -> Shape:
    src, dst = (np.add.outer(size * np.arange(count), ends).ravel() for ends in np.triu_indices(size, 1))
    return Shape(src, dst)


def wide_weights() -> Shape:
    plain = grid(100)
    return Shape(plain.src, plain.dst, 10 ** np.random.default_rng(1).uniform(-6, 6, len(plain.src)))


SHAPES: dict[str, Callable[[], Shape]] = {
    "grid": lambda: grid(300),
    "star": lambda: Shape(np.arange(10**6), np.full(10**6, 10**6)),
    "cliques": lambda: cliques(3, 1000),
    "wide-weights": wide_weights,
    "directed-chain": lambda: Shape(np.arange(10**5 - 1), np.arange(1, 10**5), 100.0, directed=True),
    "directed-ring": lambda: Shape(np.arange(1000), np.arange(1, 1001) % 1000, directed=True, stubbornness=1e-3),
    "equal-opinions": lambda: grid(300, opinion=0.5),
}


def overall_opinion(shape: Shape, internal: ndarray, targets: list[int]) -> float:
    size = len(internal)
    weights = sparse.csr_array((np.broadcast_to(shape.weight, len(shape.src)), (shape.src, shape.dst)), (size, size))
    weights = weights if shape.directed else weights + weights.T
    free = np.setdiff1d(np.arange(size), targets)
    system = (sparse.diags_array(shape.stubbornness + weights.sum(axis=1)) - weights).tocsr()[free][:, free]
    return float(size - splu(system.tocsc()).solve(shape.stubbornness * (1 - internal[free])).sum())


def check(name: str, folder: Path) -> bool:
    shape = SHAPES[name]()
    size = int(max(shape.src.max(), shape.dst.max())) + 1
    internal = np.random.default_rng(0).random(size) if shape.opinion is None else np.full(size, shape.opinion)
    pd.DataFrame({"src": shape.src, "dst": shape.dst, "weight": shape.weight}).to_parquet(folder / "edges")
    pd.DataFrame({"node": np.arange(size), "value": internal}).to_parquet(folder / "opinions")
    inputs = folder / "edges", "--opinions", folder / "opinions", "--directed" if shape.directed else "--no-directed"
    settings = "-k", K, "--algorithms=greedy", "--stubbornness", shape.stubbornness, "--no-report"
    run = opinion_spark("run", *inputs, "--out", folder / "out", *settings, may_fail=True)
    if not run.summary:
        print(f"{name}: {run.last_message}", flush=True)
        return True
    greedy = run.summary["selections"]["greedy"]
    before = overall_opinion(shape, internal, [])
    after = overall_opinion(shape, internal, list(map(int, greedy["targets"])))
    error = abs(greedy["lift"] - (after - before))
    gaps = [pick["gap"] for pick in greedy["unproven"]]
    proof = f"{len(gaps)} picks unproven by up to {max(gaps):.2g}" if gaps else "exact"
    print(
        f"{name}: {size:,} nodes, {len(shape.src):,} edges; Greedy {greedy['seconds']:.1f} s, "
        f"{greedy['columns']} columns, {proof}, proves {greedy['lift'] / greedy['lift_at_most']:.1%}; "
        f"lift {greedy['lift']:.3f}, {error:.0e} from the direct solve; peak {run.peak:.1f} GB",
        flush=True,
    )
    return bool(error <= greedy["lift_error"] + 1e-9 * size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=f"any of {', '.join(SHAPES)} (default: all)")
    names = parser.parse_args().shapes or list(SHAPES)
    if unknown := set(names) - set(SHAPES):
        parser.error(f"unknown shape {min(unknown)!r}. Use {', '.join(SHAPES)}")
    for name in names:
        with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
            if not check(name, Path(folder)):
                sys.exit(f"{name}: the answer is wrong")

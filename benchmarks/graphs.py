"""Run every algorithm on a folder of graphs, and print one table. Run nothing else meanwhile.

python -m benchmarks graphs FOLDER

Each subfolder holds edges.parquet (src, dst and maybe weight) and opinions.parquet (node, opinion). The folder's
expected.json says for each graph whether it is `directed`, and gives `greedy_lift` at k = 50 to one decimal.
"""

import argparse
import json
import sys
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from benchmarks import baselines
from opinion_spark.engines.base import Array
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection.algorithms import DEFAULT_ALGORITHMS
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget
from opinion_spark.selection.facts import SelectionFacts

K = 50
HEURISTICS = DEFAULT_ALGORITHMS[2:]


def load(folder: Path, directed: bool) -> tuple[MemoryEngine, Array, sparse.csr_array]:
    """The graph, its internal opinions, and its edges as listed."""
    edges, opinions = (pd.read_parquet(folder / f"{name}.parquet") for name in ("edges", "opinions"))
    src, dst = (pd.Index(opinions["node"]).get_indexer(edges[end]) for end in ("src", "dst"))
    weight, internal = np.asarray(edges.get("weight", np.ones(len(edges))), float), opinions["opinion"].to_numpy()
    nodes = pa.table({"id": np.arange(len(opinions)), "name": opinions["node"].astype(str)})
    engine = MemoryEngine.of(nodes, pa.table({"src": src, "dst": dst, "weight": weight}), directed=directed)
    return engine, internal, sparse.csr_array((weight, (src, dst)), shape=(len(nodes),) * 2)


def measure(folder: Path, directed: bool, expected_lift: float) -> list[object]:
    engine, internal, listed = load(folder, directed)
    expressed = settle(Campaign(engine, Model(engine.vector(internal)))).expressed

    def select(algorithm: str, seed: int = 0) -> SelectionFacts:
        campaign = Campaign(engine, Model(engine.vector(internal), expressed=expressed))
        return compare(campaign, Budget(K, seed=seed), [algorithm]).facts["selections"][algorithm]

    greedy = select("greedy")
    if not greedy["exact"] or abs(greedy["lift"] - expected_lift) > 0.0501:
        sys.exit(f"{folder.name}: Greedy's lift is {greedy['lift']:.2f}, and exact is {greedy['exact']}")
    scipy_solve = baselines.scipy_directed_solve if directed else baselines.scipy_solve
    weights = listed if directed else listed + listed.T
    pairs = [(select("greedy")["seconds"], scipy_solve(weights, internal)) for _ in range(5)]
    seconds, unit = map(median, zip(*pairs, strict=True))
    lifts = [min(select("sampled-greedy", seed)["lift"] for seed in range(5))]
    lifts += [select(name)["lift"] for name in HEURISTICS]
    return [
        folder.name,
        f"{engine.size:,}",
        f"{listed.nnz:,}" + " directed" * directed,
        f"{seconds:.2f} s, {seconds / unit:.1f} solves",
        greedy["columns"],
        f"{greedy['lift'] / greedy['lift_at_most']:.1%}",
        *(f"{lift / greedy['lift']:.1%}" for lift in lifts),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if not (folder / "expected.json").is_file():
        parser.error(f"{folder} has no expected.json")
    print(
        "| graph | nodes | edges | `greedy` | columns | proof | `sampled-greedy` |", *(f"`{h}` |" for h in HEURISTICS)
    )
    for name, graph in json.loads((folder / "expected.json").read_text()).items():
        print(
            "|", *(f"{cell} |" for cell in measure(folder / name, graph["directed"], graph["greedy_lift"])), flush=True
        )

"""Does the model's lift foretell take-up? In the microfinance villages of Banerjee et al. (2013) it does not.

    python -m benchmarks villages FOLDER

FOLDER holds edges.parquet (src, dst) and households.parquet (node, group, leader, joined).
"""

import argparse
from pathlib import Path

import networkx as nx
import pandas as pd

from opinion_spark import local


def village(households: pd.DataFrame, ties: nx.Graph) -> dict[str, float]:
    """Lifts are the mean rise among those who were not told first, from opinions of 0 at a stubbornness of 1."""
    graph = ties.subgraph(households.index).copy()
    graph.add_nodes_from(households.index)
    told, others = (households[households["leader"].astype(bool) == is_told] for is_told in (True, False))
    joined = told[told["joined"].astype(bool)]

    def lift(won: pd.Index) -> float:
        expressed = local.equilibrium(graph, dict.fromkeys(graph, 0.0), won=list(won)).set_index("name")
        return float(expressed.loc[others.index, "expressed"].mean())

    return {
        "take-up": others["joined"].mean(),
        "the lift of those told first": lift(told.index),
        "the lift of those of them who joined": lift(joined.index),
        "the share of them who joined": len(joined) / len(told),
    }


def correlations(folder: Path) -> pd.Series:
    """With the take-up among the others, over the villages."""
    households = pd.read_parquet(folder / "households.parquet").set_index("node")
    ties = nx.from_pandas_edgelist(pd.read_parquet(folder / "edges.parquet"), "src", "dst")
    villages = pd.DataFrame([village(own, ties) for _, own in households.groupby("group")])
    return villages.corr()["take-up"].drop("take-up")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    for label, value in correlations(parser.parse_args().folder).items():
        print(f"{label}: r = {value:.2f}")

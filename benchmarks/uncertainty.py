"""What estimating opinions and planning for refusals gain, on graphs whose opinions are all known.

python -m benchmarks uncertainty FOLDER [--graphs NAME...] [--known 0.02] [--samples 5] [--accept 0.4]

FOLDER has a folder for each graph with edges.parquet and opinions.parquet, and expected.json, which says by name
whether each is `directed`.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opinion_spark import local

K = 50


class Graph:
    def __init__(self, folder: Path, directed: bool) -> None:
        self._edges, self._directed = folder / "edges.parquet", directed
        table = pd.read_parquet(folder / "opinions.parquet")
        self.opinions = table.set_index(table.columns[0]).iloc[:, 0]

    def select(self, opinions: pd.Series, **settings: Any) -> dict[str, Any]:
        return local.select(self._edges, opinions, directed=self._directed, k=K, **settings).summary

    def worth(self, summary: dict[str, Any], **settings: Any) -> dict[str, Any]:
        """Of the summary's picks, with the true opinions."""
        picks = summary["selections"]["greedy"]["targets"]
        settings |= {"directed": self._directed, "algorithms": ["min-s"]}
        given: dict[str, Any] = local.evaluate(self._edges, self.opinions, targets=picks, **settings).summary
        return dict(given["selections"]["given"])


def from_a_sample(graph: Graph, best: float, share: float, seed: int) -> dict[str, float]:
    sample = graph.opinions.sample(frac=share, random_state=seed)
    shuffled = pd.Series(np.random.default_rng(seed).permutation(sample.to_numpy()), sample.index)
    estimated = graph.select(sample, estimate_missing=True)
    return {
        "mean": graph.worth(graph.select(sample, default_opinion=sample.mean()))["lift"] / best,
        "estimated": graph.worth(estimated)["lift"] / best,
        "explained": estimated["estimate"]["explained"],
        "shuffled": graph.select(shuffled, estimate_missing=True, algorithms=["min-s"])["estimate"]["explained"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--graphs", nargs="+")
    parser.add_argument("--known", type=float, default=0.02, help="the share of the opinions in a sample")
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--accept", type=float, default=0.4)
    arguments = parser.parse_args()
    listed = json.loads((arguments.folder / "expected.json").read_text())
    print("| graph | with the mean | estimated | worst against the mean | explained | if shuffled | for refusals |")
    print("| --- " * 7 + "|")
    for name in arguments.graphs or listed:
        graph = Graph(arguments.folder / name, listed[name]["directed"])
        plain, careful = graph.select(graph.opinions), graph.select(graph.opinions, accept=arguments.accept)
        best = plain["selections"]["greedy"]["lift"]
        trials = pd.DataFrame([from_a_sample(graph, best, arguments.known, seed) for seed in range(arguments.samples)])
        expected = [graph.worth(each, accept=arguments.accept)["expected_lift"] for each in (careful, plain)]
        cells = [
            *(f"{trials[column].min():.1%} to {trials[column].max():.1%}" for column in ("mean", "estimated")),
            f"{(trials['estimated'] / trials['mean']).min() - 1:+.1%}",
            f"{trials['explained'].mean():.2f}",
            f"{trials['shuffled'].max():.3f}",
            f"{expected[0] / expected[1] - 1:+.1%}",
        ]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)

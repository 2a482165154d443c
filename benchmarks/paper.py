"""Run the experiments of Gionis, Terzi and Tsaparas, "Opinion maximization in social networks".

python -m benchmarks paper [--dolphins dolphins.gml] [--dblp PAPERS]

NetworkX ships the karate club and Les Miserables. The other two experiments run if their files are given.
"""

import argparse
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
from scipy import sparse

from benchmarks import baselines
from benchmarks.measurement import opinion_spark
from opinion_spark.engines.base import Array
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection.algorithms import DEFAULT_ALGORITHMS
from opinion_spark.selection.campaign import Campaign, Model
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget

SMALL_K, DBLP_K = 10, 50
ERRORS = (1e-2, 1e-3, 1e-6)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def sweeps(weights: sparse.csr_array, internal: Array) -> list[int]:
    """How many sweeps of plain averaging prove each of ERRORS."""
    diagonal, z, residuals = 1 + weights.sum(axis=1), internal, [np.inf]
    while residuals[-1] > min(ERRORS):
        heard = internal + weights @ z
        residuals.append(np.abs(heard - diagonal * z).max())
        z = heard / diagonal
    return [int(np.argmax(np.array(residuals[1:]) <= error)) for error in ERRORS]


def engine_of(graph: nx.Graph) -> MemoryEngine:
    """The graph's nodes must be numbered from 0."""
    src, dst = np.array(graph.edges()).T
    nodes = pa.table({"id": list(graph), "name": list(map(str, graph))})
    return MemoryEngine.of(nodes, pa.table({"src": src, "dst": dst, "weight": np.ones(len(src))}), directed=False)


def small_graph(name: str, graph: nx.Graph, seeds: int) -> list[int]:
    """Print the mean share of Greedy's lift, and in brackets how often an algorithm beats Greedy."""
    engine, lifts = engine_of(graph), []
    for seed in range(seeds):
        campaign = Campaign(engine, Model(engine.vector(np.random.default_rng(seed).random(len(graph)))))
        lifts.append([found["lift"] for found in compare(campaign, Budget(SMALL_K)).facts["selections"].values()])
    shares = np.array(lifts) / np.array(lifts)[:, :1]
    wins = (shares > 1 + 1e-6).sum(axis=0)
    row(name, *(f"{mean:.1%}" + f" ({won})" * bool(won) for mean, won in zip(shares.mean(axis=0), wins, strict=True)))
    return sweeps(nx.to_scipy_sparse_array(graph, weight=None), np.random.default_rng(0).random(len(graph)))


def dblp(papers: Path) -> list[int]:
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as folder:
        summary = opinion_spark("run", papers, "--out", folder, "-k", DBLP_K, "--no-report").summary
        lifts = [summary["selections"][name]["lift"] for name in DEFAULT_ALGORITHMS]
        row("DBLP", *(f"{lift / lifts[0]:.1%}" for lift in lifts))
        return sweeps(*baselines.weights_and_opinions(summary["tables"]))


def drift(graph: nx.Graph, seeds: int) -> float:
    """The most by which 20 new edges move the sum of the solved opinions away from that of the internal ones."""
    moves = []
    for random in map(np.random.default_rng, range(seeds)):
        denser = graph.copy()
        denser.add_edges_from(random.permutation(list(nx.non_edges(graph)))[:20].tolist())
        engine, internal = engine_of(denser), random.random(len(graph))
        expressed = settle(Campaign(engine, Model(engine.vector(internal), tolerance=1e-12))).expressed
        moves.append(abs(engine.array(expressed).sum() - internal.sum()))
    return float(max(moves))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dolphins", type=Path, help="Lusseau's dolphins, as GML")
    parser.add_argument("--dblp", type=Path, help="dblp.xml or a papers table")
    parser.add_argument("--seeds", type=int, default=100, help="draws of opinions (default: %(default)s)")
    arguments = parser.parse_args()
    graphs = {"karate": nx.karate_club_graph(), "Les Miserables": nx.les_miserables_graph()}
    if arguments.dolphins:
        try:
            graphs["dolphins"] = nx.read_gml(arguments.dolphins, label=None)
        except (OSError, nx.NetworkXError) as error:
            parser.error(f"cannot read {arguments.dolphins} as GML: {error}")
    graphs = {name: nx.convert_node_labels_to_integers(graph) for name, graph in graphs.items()}

    print(f"Share of Greedy's lift, with k = {SMALL_K} on the small graphs and {DBLP_K} on DBLP")
    row("graph", *DEFAULT_ALGORITHMS)
    counts = {name: small_graph(name, graph, arguments.seeds) for name, graph in graphs.items()}
    if arguments.dblp:
        counts["DBLP"] = dblp(arguments.dblp)
    print("\nSweeps of averaging to a proven error")
    row("graph", *ERRORS)
    for name, needed in counts.items():
        row(name, *needed)
    print(
        f"\nNew edges move the overall opinion by at most {max(drift(g, arguments.seeds) for g in graphs.values()):.0e}"
    )

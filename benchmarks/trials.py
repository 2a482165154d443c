"""Simulated trials: do the ranges hold the truth, and is influence found only where there is some?

    python -m benchmarks trials [--villages FOLDER] [--trials 200]
    python -m benchmarks trials [--villages FOLDER] --speed

FOLDER holds edges.parquet (src, dst) and households.parquet (node, group). The outcomes come from SciPy's direct
solver, and not from the engine that fits them.
"""

import argparse
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

from benchmarks.baselines import scipy_solve
from benchmarks.measurement import opinion_spark
from opinion_spark.engines.base import Array
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.trials import arms, learning
from opinion_spark.trials.arms import Arms, Mask, Survey
from opinion_spark.trials.facts import USUAL_RETEST, Firmness

NO_INFLUENCE = 1e9
TARGETS_A_GROUP, ACCEPTING, ANSWERING = 5, 0.7, 0.8
# Standard deviations: of the groups' opinions, of people's own within them, of an answer, and of a group's drift.
_GROUPS, _PEOPLE, _NOISE, _DRIFT = 0.05, 0.18, 0.12, 0.03
# Between the surveys, the best-connected come round by so much more than the least, with or without a campaign.
_KEENER_HUBS = 0.08


@dataclass(frozen=True, eq=False)
class World:
    """`weights[i, j]` is how much i listens to j. Groups are numbered from 0."""

    weights: sparse.csr_array
    group: np.ndarray[Any, Any]
    directed: bool = False

    @cached_property
    def engine(self) -> MemoryEngine:
        ids, ties = (
            np.arange(len(self.group)),
            sparse.coo_array(self.weights if self.directed else sparse.triu(self.weights)),
        )
        edges = {"src": ties.row.astype(np.int64), "dst": ties.col.astype(np.int64), "weight": ties.data.astype(float)}
        return MemoryEngine.of(pa.table({"id": ids, "name": ids.astype(str)}), pa.table(edges), directed=self.directed)

    def settled(self, internal: Array, stubbornness: Array, convinced: Mask) -> Array:
        free = sparse.diags_array(1.0 - convinced)
        system = sparse.diags_array(stubbornness + self.weights.sum(axis=1)) - free @ self.weights
        pulls = np.where(convinced, system.diagonal(), stubbornness * internal)
        return np.asarray(spsolve(system.tocsc(), pulls, permc_spec="MMD_AT_PLUS_A"))

    def means(self, values: np.ndarray[Any, Any]) -> Array:
        return np.bincount(self.group, values) / np.bincount(self.group)


def villages(folder: Path) -> World:
    households, ties = pd.read_parquet(folder / "households.parquet"), pd.read_parquet(folder / "edges.parquet")
    graph = nx.from_pandas_edgelist(ties, "src", "dst")
    graph.add_nodes_from(households["node"])
    return World(nx.to_scipy_sparse_array(graph, households["node"].tolist()), pd.factorize(households["group"])[0])


@cache
def schools() -> World:
    """24 groups of 40 to 132, with hubs. A tenth of the ties join two groups."""
    parts = [nx.powerlaw_cluster_graph(40 + 4 * number, 3, 0.3, seed=number) for number in range(24)]
    graph, random = nx.disjoint_union_all(parts), np.random.default_rng(0)
    graph.add_edges_from(random.integers(len(graph), size=(len(graph.edges) // 9, 2)).tolist())
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return World(nx.to_scipy_sparse_array(graph), np.repeat(np.arange(len(parts)), list(map(len, parts))))


@cache
def districts() -> World:
    """16 squares of a map. Everybody listens, with weights of 1 to 3, to four of the twenty nearest, borders or not."""
    random, size = np.random.default_rng(0), 2400
    places = random.random((size, 2))
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1:21]
    liked = random.lognormal(size=size)[nearest] * random.random(nearest.shape)
    heard = np.take_along_axis(nearest, (-liked).argsort(axis=1)[:, :4], axis=1).ravel()
    weights = sparse.csr_array(
        (random.integers(1, 4, 4 * size) * 1.0, (np.arange(size).repeat(4), heard)), (size, size)
    )
    return World(weights, (4 * places).astype(int) @ [4, 1], directed=True)


class Programme:
    """One simulated population with a first survey, a list and a draw. `truth` is the value of `firmness`."""

    def __init__(self, world: World, truth: float, seed: int, firmness: Firmness = "stubbornness") -> None:
        self.world, self.truth, self.firmness = world, truth, firmness
        self.random = random = np.random.default_rng(seed)
        size, count, listening = len(world.group), world.group.max() + 1, world.weights.sum(axis=1)
        self.stubbornness = np.full(size, float(truth))
        if firmness == "susceptibility":
            self.stubbornness = np.where(listening > 0, listening * (1 - truth) / truth, 1)
        heard = pd.Series(world.weights.sum(axis=0))
        self.standing = heard.rank(pct=True).to_numpy() - 0.5
        own = random.normal(0.35, _GROUPS, count)[world.group] + random.normal(0, _PEOPLE, size)
        self.internal = (own + _KEENER_HUBS * self.standing).clip(0, 1)
        self.before = world.settled(self.internal, self.stubbornness, np.zeros(size, bool))
        answers, answered = self.surveyed(self.before)
        self.first = np.where(answered, answers, answers[answered].mean()), answered
        ranks = (heard * (1.01 - self.first[0])).groupby(world.group).rank(method="first", ascending=False)
        self.listed = ranks.to_numpy() <= TARGETS_A_GROUP

        engine, labels = world.engine, [f"{number:03d}" for number in range(count)]
        group, targets = engine.vector(world.group), engine.vector(self.listed)
        self.draw = arms.draw(engine, labels, group, targets, self._survey(*self.first), engine.constant(1), seed)
        self.arms = Arms.of(engine, labels, group, targets, self.draw.treated, self.draw.control)
        self.is_treated = np.isin(labels, self.draw.treated)

    def surveyed(self, opinions: Array) -> tuple[Array, Mask]:
        """Noisy answers on five points, and who gives one."""
        answers = (4 * (opinions + self.random.normal(0, _NOISE, len(opinions)))).round().clip(0, 4) / 4
        return answers, self.random.random(len(opinions)) < ANSWERING

    def _survey(self, answers: Array, answered: Mask) -> Survey:
        return Survey(self.world.engine.vector(answers), self.world.engine.vector(answered))

    def campaign(self, accepting: float = ACCEPTING) -> Array:
        """Everybody's move. Some of the treated groups' targets decline."""
        approached = self.listed & self.is_treated[self.world.group]
        convinced = approached & (self.random.random(len(approached)) < accepting)
        return self.world.settled(self.internal, self.stubbornness, convinced) - self.before

    def later(self, move: Array) -> tuple[Array, Mask]:
        """The second survey."""
        drift = self.random.normal(0.02, _DRIFT, len(self.is_treated))[self.world.group]
        return self.surveyed(self.before + move + drift + _KEENER_HUBS * self.standing)

    def learned(self, move: Array) -> dict[str, Any]:
        everybody, first, second = self.world.engine.constant(1), self._survey(*self.first), self.later(move)
        premises = learning.Premises(everybody, everybody, self.world.engine.vector(move), firmness=self.firmness)
        return dict(learning.learn(self.arms, premises, first, self._survey(*second), "The second survey"))


def trials(
    world: World, truth: float, seeds: range, firmness: Firmness = "stubbornness", poster: float = 0.0
) -> pd.DataFrame:
    """A row for each. A `poster` moves everybody in the treated groups by so much, whatever their ties."""

    def rows() -> Iterator[dict[str, float]]:
        for seed in seeds:
            programme = Programme(world, truth, seed, firmness)
            move = programme.campaign() + poster * programme.is_treated[world.group]
            found = programme.learned(move)
            (low, high), fitted = found[f"{firmness}_range"], found[firmness]
            effect, (least, most) = found["predicted_effect"], found["effect_range"]
            yield {
                "fitted": np.inf if fitted is None else fitted,
                "range holds": low <= truth <= (np.inf if high is None else high),
                "within a factor of 3": fitted is not None and truth / 3 <= fitted <= 3 * truth,
                "detected": found["influence_detected"],
                "effect's range holds": least <= effect <= most,
            }

    with threadpool_limits(1, "blas"):
        return pd.DataFrame(rows())


def retest(world: World, truth: float, seeds: range) -> float:
    """How a group's mean answers in the two surveys correlate without a campaign."""
    means = []
    for programme in (Programme(world, truth, seed) for seed in seeds):
        surveys = programme.first, programme.later(np.zeros(len(world.group)))
        means.append([world.means(answers * answered) / world.means(1.0 * answered) for answers, answered in surveys])
    return float(np.asarray(np.corrcoef(np.hstack(means)))[0, 1])


def power(world: World, truth: float, seeds: range, assumed: float) -> float:
    """How often an effect is found that is just as large as the trial calls detectable, at the retest `assumed`."""
    found = []
    with threadpool_limits(1, "blas"):
        for programme in (Programme(world, truth, seed) for seed in seeds):
            move = programme.campaign()
            means = world.means(move)
            effect = means[programme.is_treated].mean() - means[~programme.is_treated].mean()
            found.append(
                programme.learned(move * programme.draw.detectable_effect(assumed) / effect)["effect_range"][0]
            )
    return float(np.mean(np.array(found) > 0))


def cities() -> World:
    """A million ties in 100 groups of 1,000, with hubs. A twentieth join two groups."""
    random, count, size = np.random.default_rng(0), 1_100_000, 1000
    own = random.integers(100, size=count)
    other = np.where(random.random(count) < 0.05, random.integers(100, size=count), own)
    ends = own * size + random.integers(size, size=count), other * size + (size * random.random(count) ** 2).astype(int)
    ties = sparse.csr_array((np.ones(count), ends), (100 * size,) * 2)
    ties = sparse.triu(ties + ties.T, 1) > 0
    return World(sparse.csr_array(ties + ties.T, dtype=float), np.arange(100 * size) // size)


def speed(world: World) -> str:
    """Of the whole command `learn`, beside a solve by SciPy, as medians of 5. The targets pull their listeners."""
    random, ties = np.random.default_rng(0), sparse.coo_array(sparse.triu(world.weights))
    nodes = pd.DataFrame({"node": range(len(world.group)), "group": world.group})
    first = random.random(len(nodes)) / 2
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        pd.DataFrame({"src": ties.row, "dst": ties.col}).to_parquet("ties.parquet")
        nodes.to_csv("groups.csv", index=False)
        nodes[["node"]].assign(value=first).to_csv("first.csv", index=False)
        given = "--opinions", "first.csv", "--groups", "groups.csv", "--algorithms", "degree", "--curve-points", 1
        limits = "--min-per-group", TARGETS_A_GROUP, "-k", TARGETS_A_GROUP * (world.group.max() + 1)
        opinion_spark("run", "ties.parquet", *given, *limits, "--out", "warehouse")
        drawn = opinion_spark("trial", "--out", "warehouse").summary["trial"]
        won = nodes["node"].astype(str).isin(drawn["targets"]) & nodes["group"].astype(str).isin(drawn["treated"])
        pulled = first + world.weights @ (0.6 * won) / (8 + world.weights.sum(axis=1)) + random.normal(0, 0.1, len(won))
        nodes[["node"]].assign(value=np.where(won, 1, pulled.clip(0, 1))).to_csv("second.csv", index=False)
        runs, solves = [], []
        for _ in range(5):
            runs.append(opinion_spark("learn", "--out", "warehouse", "--after", "second.csv"))
            solves.append(scipy_solve(sparse.csr_array(world.weights, dtype=float), first))
    run, solve = sorted(runs, key=lambda run: run.seconds)[2], float(np.median(solves))
    seconds = run.summary["seconds"]
    return (
        f"{ties.nnz:,} ties: learn takes {run.seconds:.1f} s, or {run.seconds / solve:.0f} solves of {solve:.3f} s. "
        f"Its stage takes {seconds['learn']:.2f} s, or {seconds['learn'] / solve:.0f} solves."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--villages", type=Path, metavar="FOLDER")
    parser.add_argument("--trials", type=int, default=200, help="for each line")
    parser.add_argument("--speed", action="store_true", help="time learn instead, also on a million ties")
    arguments = parser.parse_args()
    worlds = {"villages": villages(arguments.villages)} if arguments.villages else {}
    if arguments.speed:
        for name, world in (worlds | {"cities": cities()}).items():
            print(f"{name}, {speed(world)}", flush=True)
        return
    seeds = range(arguments.trials)
    for name, world in (worlds | {"schools": schools(), "districts": districts()}).items():
        lines = {f"stubbornness {truth:g}": (truth, 0.0) for truth in (1.0, 8.0, 32.0)}
        lines |= {"no influence": (NO_INFLUENCE, 0.0), "no influence, but a poster": (NO_INFLUENCE, 0.05)}
        for label, (truth, poster) in lines.items():
            found = trials(world, truth, seeds, poster=poster)
            low, high = np.quantile(found.pop("fitted"), [0.05, 0.95], method="nearest")
            rates = ", ".join(f"{column} {rate:.1%}" for column, rate in found.mean().items())
            print(f"{name}, {label}: fitted {low:.3g} to {high:.3g}, {rates}", flush=True)
        for assumed in (retest(world, 8, seeds), USUAL_RETEST):
            print(f"{name}: power {power(world, 8, seeds, assumed):.1%} with --retest {assumed:.2f}", flush=True)

"""Independent answers: dense solves and brute force, written straight from the definitions."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import combinations, product

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.optimize import linear_sum_assignment

from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection.algorithms import DEFAULT_ALGORITHMS
from opinion_spark.selection.campaign import Campaign, Model, Terms
from opinion_spark.selection.constraints import Groups

TIE = 1e-9
# The algorithms whose picks `Dense` can work out.
ALGORITHMS = [*DEFAULT_ALGORITHMS, "i-campaign"]


@dataclass
class Dense:
    """w[i, j] > 0 means that i listens to j. `names` are sorted, so the first of several equal scores wins."""

    w: np.ndarray
    s: np.ndarray
    directed: bool
    q: float | np.ndarray = 1.0
    won: list[int] = field(default_factory=list)
    excluded: list[int] = field(default_factory=list)
    lost: list[int] = field(default_factory=list)
    audience: np.ndarray | None = None
    costs: np.ndarray | None = None
    strength: float | np.ndarray | None = None
    goal: str = "raise"
    chances: np.ndarray | None = None
    # Each node's group, or -1.
    groups: np.ndarray | None = None

    def __post_init__(self):
        self.n = len(self.s)
        self.names = [f"n{node:03d}" for node in range(self.n)]
        # Ids run against the names, so that nothing can break a tie by id.
        self.ids = 7 * (self.n - np.arange(self.n))

    def nodes(self, names):
        return [self.names.index(name) for name in names]

    @property
    def sign(self):
        return 1 if self.goal == "raise" else -1

    @property
    def ours(self):
        """The campaign's own opinion."""
        return 1.0 if self.goal == "raise" else 0.0

    def z(self, targets=(), s=None):
        q, targets = np.broadcast_to(self.q, self.n), list(targets)
        system, rhs = np.diag(q + self.w.sum(axis=1)) - self.w, q * (self.s if s is None else s)
        if self.strength is not None:
            strength = np.broadcast_to(self.strength, self.n)
            partly = [node for node in targets if strength[node] < np.inf]
            system[partly, partly] += strength[partly]
            rhs[partly] += strength[partly] * self.ours
            targets = [node for node in targets if node not in partly]
        for fixed, opinion in (([*self.won, *targets], self.ours), (self.lost, 1 - self.ours)):
            system[fixed], rhs[fixed] = 0, opinion
            system[fixed, fixed] = 1
        return np.linalg.solve(system, rhs)

    def total(self, z):
        return z.sum() if self.audience is None else self.audience @ z

    def g(self, targets=()):
        return self.total(self.z(targets))

    def lift(self, targets):
        return self.sign * (self.g(targets) - self.g())

    def outcomes(self, targets, lift=None):
        """The chance and the lift of each way in which the targets may accept."""
        targets = np.array(targets, int)
        ways = [np.array(way, bool) for way in product([False, True], repeat=len(targets))]
        chances = [np.where(way, self.chances[targets], 1 - self.chances[targets]).prod() for way in ways]
        return np.array(chances), np.array([(lift or self.lift)(targets[way].tolist()) for way in ways])

    def discounted(self):
        """Where all accept, at the strengths that stand for their chances."""
        diagonal, free = self.q + self.w.sum(axis=1), ~np.isin(np.arange(self.n), self.won + self.lost)
        caps, chances = diagonal - (self.w * self.w.T) @ (free / diagonal), self.chances.clip(1e-9)
        with np.errstate(divide="ignore"):
            return replace(
                self, chances=None, strength=chances / (1 / (self.strength or np.inf) + (1 - chances) / caps)
            )

    def completion(self, picks, least):
        """The cheapest further nodes that give each group its minimum."""
        nodes = []
        for group in range(self.groups.max() + 1 if least else 0):
            others = sorted(
                (node for node in self.open(picks) if self.groups[node] == group), key=lambda node: self.cost([node])
            )
            nodes += others[
                : max(0, np.broadcast_to(least, self.groups.max() + 1)[group] - (self.groups[picks] == group).sum())
            ]
        return nodes

    def overfills(self, picks, most):
        return (
            most is not None and (np.bincount(self.groups[picks] + 1, minlength=self.groups.max() + 2)[1:] > most).any()
        )

    def g_internal(self, targets):
        return self.total(self.z(s=np.where(np.isin(np.arange(self.n), targets), self.ours, self.s)))

    def cost(self, targets):
        return len(targets) if self.costs is None else self.costs[list(targets)].sum()

    def open(self, picks=()):
        return sorted(set(range(self.n)) - {*picks, *self.won, *self.lost, *self.excluded})

    def optimum(self, k, value=None):
        return max(map(value or self.g, combinations(self.open(), k)))

    def walk(self, without=()):
        free = ~np.isin(np.arange(self.n), without)
        weights = ((self.sign * self.s).max() - self.sign * self.s) * free
        restart = dict(enumerate(weights if weights.any() else 1.0 * free))
        graph = nx.from_numpy_array(self.w, create_using=nx.DiGraph)
        ranks = nx.pagerank(graph, alpha=0.85, personalization=restart, tol=1e-14, max_iter=1000)
        return np.array([ranks[node] for node in range(self.n)])

    def scores(self, algorithm, picks):
        """What the algorithm maximizes in the round after `picks`."""
        if algorithm in ("greedy", "sampled-greedy"):
            return self.sign * (np.array([self.g([*picks, node]) for node in range(self.n)]) - self.g(picks))
        if algorithm == "i-campaign":
            return self.sign * (np.array([self.g_internal([node]) for node in range(self.n)]) - self.g())
        decided = [*picks, *self.won, *self.lost]
        return {
            "degree": lambda: self.w.sum(axis=0),
            "free-degree": lambda: np.delete(self.w, decided, axis=0).sum(axis=0),
            "rwr": self.walk,
            "rwr-adaptive": lambda: self.walk(decided),
            "min-s": lambda: -self.sign * self.s,
            "min-z": lambda: -self.sign * self.z(picks),
        }[algorithm]()

    def picks(self, algorithm, k=None, money=None, until=None, min_per_group=None, max_per_group=None, included=()):
        """Where targets may decline, a list for a level may go on beyond this one."""
        if self.chances is not None and algorithm != "i-campaign":
            return self.discounted().picks(algorithm, k, money, until, min_per_group, max_per_group, included)
        value, start = self.g_internal if algorithm == "i-campaign" else self.g, list(included)

        def reached(picks):
            return until is not None and self.sign * (value(picks) / self.total(np.ones(self.n)) - until) >= 0

        def fits(more, count, money):
            whole = [*more, *self.completion(more, min_per_group)]
            is_affordable = money is None or self.cost(whole) <= money
            return len(whole) <= (count or self.n) and is_affordable and not self.overfills(more, max_per_group)

        def affordable(picks, money):
            count = len(picks) + len(self.completion(picks, min_per_group)) if reached(picks) else k
            return [node for node in self.open(picks) if count != 0 and fits([*picks, node], count, money)]

        def ranked_by(charges, money=money):
            picks = list(start)
            while allowed := affordable(picks, money):
                scores = self.scores(algorithm, picks) / np.maximum(charges, 1e-12)
                scores = scores if self.chances is None else scores * self.chances
                picks.append(next(node for node in allowed if scores[node] >= scores[allowed].max() - TIE))
            return picks

        if money is None or self.costs is None or not algorithm.endswith(("greedy", "campaign")):
            return ranked_by(1)
        if reached(by_price := ranked_by(self.costs)) or by_price == start:
            return by_price
        if not (k or min_per_group or max_per_group):
            single = max(([*start, node] for node in affordable(start, money)), key=self.lift)
            is_better = algorithm != "i-campaign" and self.lift(single) > self.lift(by_price) + TIE
            return single if is_better else by_price
        if until is None and (k or max_per_group) and self.cost(unlimited := ranked_by(1, None)) <= money:
            return unlimited
        tried = [ranked_by(1), by_price] if until is None else [by_price, ranked_by(1)]
        place = (money - self.cost(start)) / (max(map(len, tried)) - len(start))
        if set(tried[0]) != set(tried[1]):
            tried += [ranked_by(weight * self.costs + (1 - weight) * place) for weight in (0.25, 0.5, 0.75)]
        best = max(self.sign * value(each) for each in tried)
        return next(each for each in tried if self.sign * value(each) >= best - TIE)

    def curve(self, algorithm, picks):
        value = self.g_internal if algorithm == "i-campaign" else self.g
        return [value(picks[:length]) for length in range(1, len(picks) + 1)]

    def measures(self, z):
        both_ways = (self.w * np.subtract.outer(z, z) ** 2).sum()
        return {"polarization": ((z - z.mean()) ** 2).sum(), "disagreement": both_ways / (1 if self.directed else 2)}

    def arcs(self):
        return np.nonzero(self.w if self.directed else np.triu(self.w))

    def tables(self):
        src, dst = self.arcs()
        edges = pa.table({"src": self.ids[src], "dst": self.ids[dst], "weight": self.w[src, dst]})
        return pa.table({"id": self.ids, "name": self.names}), edges

    def store(self, folder):
        for name, table in zip(("nodes", "edges"), self.tables(), strict=True):
            pq.write_to_dataset(table, folder / name)

    def memory_engine(self):
        return MemoryEngine.of(*self.tables(), directed=self.directed)

    def vector(self, engine, values, folder):
        table = pa.table({"id": self.ids, "value": values})
        return engine.vectors(table if engine.name == "memory" else engine.spark.createDataFrame(table.to_pandas()))[
            "value"
        ]

    def campaign(self, engine, folder, **options):
        def marks(nodes):
            return engine.indicator([self.names[node] for node in nodes]) if nodes else None

        def vector(values):
            return self.vector(engine, values, folder) if isinstance(values, np.ndarray) else values

        model = Model(
            vector(self.s),
            vector(self.q),
            marks(self.won),
            marks(self.lost),
            vector(self.audience),
            self.goal,
            **options,
        )
        barred = {"--exclude": marks(self.excluded)} if self.excluded else {}
        return Campaign(engine, model, Terms(barred, vector(self.costs), self.strength, vector(self.chances)))

    def grouped(self, engine, folder):
        labels = [f"g{group}" for group in range(self.groups.max() + 1)]
        return Groups(labels, self.vector(engine, self.groups.astype(float), folder))

    def write_files(self, folder):
        """An edge list in which a loop declares each node, and an opinions table."""
        rows = [f"{self.names[i]},{self.names[j]},{self.w[i, j]}" for i, j in zip(*self.arcs(), strict=True)]
        rows += [f"{name},{name},1" for name in self.names]
        (folder / "edges.csv").write_text("\n".join(["source,target,weight", *rows, ""]))
        self.write_values(folder / "opinions.csv", self.s)
        return folder / "edges.csv", folder / "opinions.csv"

    def write_values(self, path, values):
        path.write_text("node,value\n" + "".join(map("{},{}\n".format, self.names, values)))
        return path


def solve_exactly(w, q, rhs):
    """A x = rhs in rational numbers."""
    w = [[Fraction(weight) for weight in row] for row in w]
    rows = [[-weight for weight in row] + [Fraction(given)] for row, given in zip(w, rhs, strict=True)]
    for i, row in enumerate(w):
        rows[i][i] = Fraction(q) + sum(row)
    for i in range(len(rows)):
        pivot = [entry / rows[i][i] for entry in rows[i]]
        rows = [[entry - row[i] * step for entry, step in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return np.array([float(row[-1]) for row in rows])


def random_case(seed, *, directed, n=24, controls=False):
    """Weighted, with two isolated nodes and, if directed, dead ends."""
    random = np.random.default_rng(seed)
    w = (random.random((n, n)) < 3.5 / n) * random.uniform(0.2, 3, (n, n)) * (1 - np.eye(n))
    w[:2], w[:, :2] = 0, 0
    if directed:
        w[2:4] = 0
    else:
        w = np.triu(w) + np.triu(w).T
    case = Dense(w, random.random(n), directed)
    if controls:
        case.q = random.uniform(0.3, 4, n)
        hubs = np.argsort(-w.sum(axis=0)).tolist()
        case.won, case.excluded = hubs[1:3], [hubs[0], hubs[3], int(np.argmin(case.s))]
    return case


def rich_case(seed, n=11):
    """A campaign with a random combination of the settings."""
    random = np.random.default_rng([seed, 1])
    case = random_case(seed, directed=random.random() < 0.7, n=n)

    def maybe(value, otherwise=None):
        return value if random.random() < 0.5 else otherwise

    nodes = random.permutation(n).tolist()
    case.won, case.lost, case.excluded = maybe(nodes[:1], []), maybe(nodes[1:3], []), maybe(nodes[3:4], [])
    case.q, case.strength = maybe(random.uniform(0.3, 4, n), 1.0), maybe(random.uniform(0.2, 8))
    case.audience = maybe(random.uniform(0.1, 5, n) * ~np.isin(np.arange(n), random.integers(n, size=3)))
    case.costs, case.goal = maybe(10 ** random.uniform(-0.4, 0.8, n)), maybe("lower", "raise")
    return case


def awkward_case(*, directed, controls=False, scale=1.0):
    """Side by side: two equal stars, a cycle of equals, a path, an isolated node and a random part."""
    kind = nx.DiGraph if directed else nx.Graph
    star = nx.from_edgelist([(leaf, 0) for leaf in range(1, 6)], create_using=kind)
    other = random_case(5, directed=directed, n=12)
    parts = [
        star,
        star,
        nx.cycle_graph(4, kind),
        nx.path_graph(4, kind),
        nx.from_numpy_array(other.w, create_using=kind),
    ]
    w = scale * nx.to_numpy_array(nx.disjoint_union_all(parts))
    case = Dense(w, np.concatenate([[0.125] * 12, [0.25] * 4, [0, 0.5, 0, 1], other.s]), directed)
    if controls:
        case.q = np.concatenate([[2.0] * 12, np.linspace(1, 3, 20)])
        case.won, case.excluded = [17, 25], [16, int(20 + np.argmax(other.w.sum(axis=0)))]
    return case


def assert_matches(case, algorithm, targets, curve, k):
    expected = case.picks(algorithm, k)
    assert case.nodes(targets) == expected, algorithm
    np.testing.assert_allclose(curve, case.curve(algorithm, expected), atol=1e-5 * case.n, rtol=0, err_msg=algorithm)


def assert_selections_match(case, summary, k):
    assert summary["selections"]
    for algorithm, found in summary["selections"].items():
        if algorithm != "given":
            assert_matches(case, algorithm, found["targets"], found["overall_opinion"], k)


def assert_reasons_match(case, rows, facts, money=None, least=None, most=None):
    picks, weights = (
        case.nodes(row["name"] for row in rows),
        np.ones(case.n) if case.audience is None else case.audience,
    )
    move = case.sign * (case.z(picks) - case.z())
    assert facts["people"] == {"audience": (weights > 0).sum(), "moved": ((weights > 0) & (move >= 0.1)).sum()}
    assert picks and facts["exact_losses"]
    offers = np.full((len(picks), case.n), -1e3)
    for node, row in zip(picks, rows, strict=True):
        rest = [other for other in picks if other != node]
        assert row["loss"] == pytest.approx(case.lift(picks) - case.lift(rest), abs=1e-4)
        gains = {
            case.names[other]: case.lift([*rest, other]) - case.lift(rest)
            for other in case.open(picks)
            if money is None or case.cost([*rest, other]) <= max(money, case.cost(picks))
            if not case.completion([*rest, other], least) and not case.overfills([*rest, other], most)
        }
        offers[picks.index(node), case.nodes(gains)] = list(gains.values())
        if gains:
            assert row["substitute_gain"] == pytest.approx(gains[row["substitute"]], abs=1e-4)
        else:
            assert row["substitute"] is None
        listeners = [other for other in np.flatnonzero(case.w[:, node] * weights) if other not in picks]
        assert (row["listeners"], row["moves"]) == (len(listeners), (move[listeners] >= 0.1).sum())
        credit = {
            j: weights[j] * move[j] * case.w[j, node] / case.w[j, picks].sum() for j in listeners if move[j] > 1e-5
        }
        assert [credit[j] for j in case.nodes(row["moves_most"])] == pytest.approx(
            sorted(credit.values())[:-4:-1], abs=1e-5
        )
    best = offers[linear_sum_assignment(offers, maximize=True)]
    own = {}
    for row in sorted(filter(lambda row: row["substitute"], rows), key=lambda row: row["substitute_gain"]):
        own[row["substitute"]] = row["substitute_gain"]
    assert len(own) == (best > -1).sum() and sum(own.values()) >= best[best > -1].sum() - 1e-4


def dense_greedy(case, k=None, money=None, until=None, start=()):
    """Greedy from one inverse for each pick, for graphs on which `Dense.picks` would take too long."""
    picks, audience = list(start), np.ones(case.n) if case.audience is None else case.audience
    prices = case.costs if money is not None else np.ones(case.n)
    while len(picks) != k and (until is None or case.sign * (case.g(picks) / audience.sum() - until) < 0):
        system, fixed = np.diag(case.q + case.w.sum(axis=1)) - case.w, [*case.won, *case.lost]
        system[picks, picks] += case.strength or 0
        free = np.setdiff1d(np.arange(case.n), fixed if case.strength else fixed + picks)
        inverse, gains = np.linalg.inv(system[np.ix_(free, free)]), np.zeros(case.n)
        gains[free] = audience[free] @ inverse / (inverse.diagonal() + 1 / (case.strength or np.inf))
        scores, left = gains * abs(case.ours - case.z(picks)) / prices, (money or np.inf) - prices[picks].sum()
        if not (allowed := [node for node in case.open(picks) if prices[node] <= left]):
            break
        picks.append(allowed[scores[allowed].argmax()])
    return picks

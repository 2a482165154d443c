"""batch-greedy, curves at a few prefixes and steady lists, against dense solves."""

import logging
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.selection.coarse_model import Caps, CoarseModel
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget, Groups
from tests.reference import Dense, dense_greedy, random_case, rich_case

BATCH = "batch-greedy"


def social(directed=False, n=400, seed=0):
    """Hubs, triangles and, if directed, weights and edges that are not returned."""
    random, w = np.random.default_rng(seed), nx.to_numpy_array(nx.powerlaw_cluster_graph(n, 3, 0.5, seed=seed))
    return Dense(w * random.integers(0, 3, w.shape) if directed else w, random.random(n), directed)


def assert_true_lifts(case, found):
    picks = case.nodes(found["targets"])
    assert len(set(picks)) == len(picks) == len(found["overall_opinion"]) and set(picks) <= set(case.open())
    assert abs(found["lift"] - case.lift(picks)) <= found["lift_error"] + 1e-12 < 1e-2
    for length, overall in enumerate(found["overall_opinion"], 1):
        assert overall is None or overall == pytest.approx(case.g(picks[:length]), abs=1e-2)


SETTINGS = {
    "plain": {},
    "audience": {"audience": np.random.default_rng(1).random(400) * (np.arange(400) % 3 == 0)},
    "rival": {"lost": [0, 1, 2], "won": [3], "excluded": [4, 5]},
    "strength": {"strength": 3.0},
    "stubbornness": {"q": np.random.default_rng(2).uniform(0.3, 4, 400), "goal": "lower"},
    "costs": {"costs": np.random.default_rng(3).uniform(0.5, 3, 400)},
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("setting", SETTINGS)
def test_it_comes_within_a_hundredth_of_greedy_under_each_setting(select, any_model, directed, setting):
    case = social(directed)
    vars(case).update(SETTINGS[setting])
    limit = {"money": 60.0} if setting == "costs" else {"k": 60}
    found, best = select(case, BATCH, **limit), case.lift(dense_greedy(case, **limit))
    assert_true_lifts(case, found)
    assert 0.99 * best <= found["lift"] and best <= found["lift_at_most"] < 1.5 * best
    assert 59 < case.cost(case.nodes(found["targets"])) <= 60
    assert found["columns"] == 0 and sum(each is not None for each in found["overall_opinion"]) == 8


@pytest.mark.parametrize("seed", range(20))
def test_on_a_small_graph_its_picks_are_greedys(select, seed):
    case = rich_case(seed, n=30)
    limit = {"k": 8} if seed % 2 or case.costs is None else {"money": 12.0}
    assert select(case, BATCH, **limit)["targets"] == select(case, "greedy", **limit)["targets"]


@pytest.mark.parametrize("stubbornness", [0.01, 1.0])
@pytest.mark.parametrize("directed", [False, True])
def test_the_coarse_model_is_near_the_true_inverse(campaign, directed, stubbornness):
    case = social(directed, n=900)
    case.q, pool = stubbornness, np.argsort(-case.w.sum(axis=0))[:100]
    model = campaign(case)
    ((_, found),) = CoarseModel(model).blocks(model.problem().system, [case.names[node] for node in pool])
    true = np.linalg.inv(np.diag(stubbornness + case.w.sum(axis=1)) - case.w)[np.ix_(pool, pool)]
    assert np.median(np.abs(found.diagonal() / true.diagonal() - 1)) < 0.05
    assert np.abs(found - true).sum() < 0.1 * true.sum()


def test_a_level_is_reached_by_about_as_few_targets_as_greedys(select, any_model):
    case = social(True)
    found = select(case, BATCH, until=0.85)
    assert found["reached"] and len(found["targets"]) <= len(dense_greedy(case, until=0.85)) + 1


@pytest.mark.parametrize("algorithm", [BATCH, "degree"])
@pytest.mark.parametrize("points", [1, 3])
@pytest.mark.parametrize("directed", [False, True])
def test_a_level_ends_the_list_at_the_first_pick_that_reaches_it(select, algorithm, points, directed):
    case = social(directed)
    found = select(case, algorithm, until=0.85, curve_points=points)
    picks = case.nodes(found["targets"])
    assert_true_lifts(case, found)
    assert found["reached"] and case.g(picks[:-1]) < 0.85 * case.n <= case.g(picks) + 1e-3
    assert sum(each is not None for each in found["overall_opinion"]) <= points
    if algorithm == BATCH:
        fewest = len(dense_greedy(case, until=0.85))
        assert found["targets_at_least"] <= fewest and len(picks) <= fewest + 1


@pytest.mark.parametrize("quota", [{"max_per_group": 4}, {"min_per_group": 3}, {"min_per_group": 2, "until": 0.7}])
def test_it_meets_quotas_as_well_as_greedy_does(campaign, any_model, quota):
    case, of = social(True), np.arange(400) // 25
    model = campaign(case)
    groups = Groups([f"g{number}" for number in range(16)], model.engine.vector(of))
    budget = Budget(None if "until" in quota else 56, **quota)
    found = compare(model, budget, [BATCH, "greedy"], groups=groups).facts["selections"]
    counts = np.bincount(of[case.nodes(found[BATCH]["targets"])], minlength=16)
    assert_true_lifts(case, found[BATCH])
    assert quota.get("min_per_group", 0) <= counts.min() and counts.max() <= quota.get("max_per_group", 400)
    assert counts.sum() <= len(found["greedy"]["targets"]) + ("until" in quota)
    is_reached_sooner = found[BATCH].get("reached") and counts.sum() < len(found["greedy"]["targets"])
    assert is_reached_sooner or found[BATCH]["lift"] >= 0.99 * found["greedy"]["lift"]


@pytest.mark.parametrize("stubbornness", [0.01, 1.0])
def test_the_likely_cap_is_exact_in_a_clique_and_never_below_the_truth(campaign, stubbornness):
    w = nx.to_numpy_array(nx.disjoint_union(nx.complete_graph(12), nx.powerlaw_cluster_graph(200, 3, 0.9, seed=0)))
    case = Dense(w, np.zeros(len(w)), False)
    case.q = stubbornness
    model, true = campaign(case), 1 / np.diag(np.linalg.inv(np.diag(stubbornness + w.sum(axis=1)) - w))
    caps = Caps.of(model)
    proven, likely = model.engine.gather(case.names, caps.proven, caps.likely)
    assert likely[:12] == pytest.approx(true[:12]) and (proven[:12] > 1.5 * true[:12]).all()
    assert (true <= likely + 1e-9).all() and (likely <= proven + 1e-9).all()


def test_quotas_that_reach_into_small_cliques_cost_no_more_lift_than_they_cost_greedy(campaign):
    random = np.random.default_rng(0)
    graph = nx.barabasi_albert_graph(500, 2, seed=0)
    for size in random.integers(3, 7, 60):
        team = range(len(graph), len(graph) + size)
        graph.add_edges_from([*combinations(team, 2), (team[0], int(random.integers(500)))])
    w = nx.to_numpy_array(graph)
    model = campaign(Dense(w, random.random(len(w)), False))
    fifths = 5 * np.argsort(np.argsort(w.sum(axis=1), kind="stable")) // len(w)
    groups = Groups(list("abcde"), model.engine.vector(fifths))
    found = compare(model, Budget(50, min_per_group=10), [BATCH, "greedy"], groups=groups).facts["selections"]
    assert found[BATCH]["lift"] >= 0.995 * found["greedy"]["lift"]


def test_it_chooses_for_the_expected_lift(campaign, any_model):
    case, random = social(True), np.random.default_rng(0)
    case.chances = random.uniform(0.05, 1, case.n)
    found = compare(campaign(case), Budget(30), [BATCH, "greedy"]).facts["selections"]
    lists = [case.nodes(each["targets"]) for each in found.values()] + [dense_greedy(case, 30)]
    accepts = random.random((60, case.n)) < case.chances
    batch, greedy, blind = (np.mean([case.lift([p for p in picks if yes[p]]) for yes in accepts]) for picks in lists)
    assert batch >= 0.99 * greedy and batch > 1.05 * blind
    assert found["greedy"]["expected_lift"] <= found[BATCH]["expected_lift_at_most"]


@pytest.mark.parametrize("seed", range(40))
def test_its_bound_is_never_below_the_best_that_the_budget_buys(select, seed):
    case, random = rich_case(seed, n=10), np.random.default_rng(seed)
    case.w *= 10.0 ** random.integers(-1, 3)
    k, money = int(random.integers(1, 6)), None if case.costs is None else random.uniform(3, 9)
    found = select(case, BATCH, tolerance=random.choice([1e-3, 1e-6]), k=k, money=money)
    lists = [each for size in range(k + 1) for each in combinations(case.open(), size)]
    best = max(case.lift(each) for each in lists if money is None or case.cost(each) <= money)
    assert found["lift_at_most"] >= best - 1e-12
    assert abs(found["lift"] - case.lift(case.nodes(found["targets"]))) <= found["lift_error"] + 1e-12


@pytest.mark.parametrize("opinion", [0.0, 1.0])
def test_it_takes_everybody_if_asked_to_and_copes_with_nothing_to_gain(select, any_model, opinion):
    case = random_case(0, directed=True, n=40)
    case.s[:] = opinion
    found = select(case, BATCH, k=case.n)
    assert sorted(found["targets"]) == case.names and found["lift"] == pytest.approx(case.n * (1 - opinion), abs=1e-4)
    assert select(case, BATCH, until=opinion)["targets"] == []


@pytest.fixture
def solves(monkeypatch):
    """What the engine is asked to solve: a number of problems for each call, and "columns"."""
    asked, solve, inverse = [], MemoryEngine.solve, MemoryEngine.inverse
    monkeypatch.setattr(
        MemoryEngine, "solve", lambda *given, **more: asked.append(len(given[1])) or solve(*given, **more)
    )
    monkeypatch.setattr(MemoryEngine, "solves_at_a_time", 8)
    monkeypatch.setattr(MemoryEngine, "inverse", lambda *given: asked.append("columns") or inverse(*given))
    return asked


def test_ten_times_the_targets_take_no_more_solves(select, solves):
    for k in (20, 200):
        solves.clear()
        select(social(), BATCH, k=k, curve_points=1)
        assert "columns" not in solves and len(solves) <= 20


def test_with_one_curve_point_a_ranking_costs_one_solve(campaign, solves, caplog):
    case = social()
    engine = case.memory_engine()
    model = case.campaign(engine, None, expressed=engine.vector(case.z()))
    found = compare(model, Budget(40, curve_points=1), ["degree"])
    assert sum(solves) == 1 and not [record for record in caplog.records if record.levelno >= logging.WARNING]
    facts = found.facts["selections"]["degree"]
    assert facts["overall_opinion"][:-1] == [None] * 39
    assert_true_lifts(case, facts)
    np.testing.assert_allclose(engine.array(found.outcomes["degree"]), case.z(case.nodes(facts["targets"])), atol=1e-6)


@pytest.mark.parametrize("algorithm", ["degree", "free-degree", "rwr"])
def test_where_columns_are_dear_a_long_ranking_costs_a_few_solves(select, solves, monkeypatch, algorithm):
    case = social(True)
    whole = select(case, algorithm, k=40)
    monkeypatch.setattr(MemoryEngine, "has_cheap_columns", False)
    solves.clear()
    found = select(case, algorithm, k=40)
    assert "columns" not in solves and found["targets"] == whole["targets"]
    assert [rank for rank, overall in enumerate(found["overall_opinion"], 1) if overall] == [10, 20, 30, 40]
    assert_true_lifts(case, found)
    assert select(case, algorithm, k=40, curve_points=40)["overall_opinion"] == whole["overall_opinion"]
    assert None not in select(case, algorithm, k=16)["overall_opinion"]


def test_curve_points_are_evenly_spread_and_change_no_pick(select):
    case = social(True)
    whole, some, more = (select(case, "rwr", k=10, curve_points=points) for points in (None, 4, 50))
    assert whole["targets"] == some["targets"] and more["overall_opinion"] == whole["overall_opinion"]
    assert [rank for rank, overall in enumerate(some["overall_opinion"], 1) if overall is not None] == [3, 5, 8, 10]
    assert_true_lifts(case, some)

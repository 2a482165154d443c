"""An audience, a rival, partial persuasion, money, a level and groups, alone and together."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from opinion_spark import InputError, local
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget, Groups
from tests.reference import ALGORITHMS, Dense, random_case, rich_case


def subsets(nodes):
    return [subset for size in range(len(nodes) + 1) for subset in combinations(nodes, size)]


@pytest.mark.parametrize("seed", range(80))
def test_any_combination_of_settings_equals_dense_solving_and_keeps_its_proofs(campaign, seed):
    case, random = rich_case(seed, n=10), np.random.default_rng(seed)
    size = case.total(np.ones(case.n))
    limits = {
        "k": int(random.integers(1, 6)),
        "money": min(case.cost([node]) for node in case.open()) + random.uniform(0, 6),
        "until": (case.g() + case.sign * random.uniform(0.1, 0.9) * case.lift(case.open())) / size,
    }
    limits = {name: limit for name, limit in limits.items() if random.random() < 0.5} or {"k": 3}
    found = compare(campaign(case), Budget(**limits), ALGORITHMS)
    for algorithm, facts in found.facts["selections"].items():
        expected = case.picks(algorithm, **limits)
        assert case.nodes(facts["targets"]) == expected, algorithm
        assert facts["overall_opinion"] == pytest.approx(case.curve(algorithm, expected), abs=1e-5), algorithm
        assert facts["lift"] == pytest.approx(abs(facts["overall_opinion"][-1] - case.g()), abs=1e-5)
        if case.costs is not None or "money" in limits:
            assert facts["cost"] == pytest.approx(case.cost(expected))
        else:
            assert "cost" not in facts

    greedy, lifts = found.facts["selections"]["greedy"], {subset: case.lift(subset) for subset in subsets(case.open())}
    count, money = limits.get("k", case.n), limits.get("money", np.inf)
    if "until" in limits:
        wanted = case.sign * (limits["until"] * size - case.g())
        assert greedy["reached"] == (greedy["lift"] >= wanted)
        needed = [len(subset) for subset, lift in lifts.items() if lift >= wanted]
        assert 1 <= greedy["targets_at_least"] <= min(needed)
        if greedy["reached"]:
            count, money = (count, greedy["cost"]) if "money" in limits else (len(greedy["targets"]), money)
    best = max(lift for subset, lift in lifts.items() if len(subset) <= count and case.cost(subset) <= money)
    bound, absent = ("optimum_at_most", "optimum_at_least")[:: case.sign]
    assert best <= greedy["lift_at_most"] + 1e-12 <= case.sign * (greedy[bound] - case.g()) + 1e-5
    assert absent not in greedy


@pytest.mark.parametrize("seed", range(16))
def test_so_does_any_combination_with_refusals_susceptibility_quotas_and_estimates(seed):
    case, random = rich_case(seed, n=9), np.random.default_rng([seed, 5])
    settings = {"won": case.won, "lost": case.lost, "audience": case.audience, "goal": case.goal}
    opinions, quotas = dict(enumerate(case.s)), {}
    if seed & 1:
        share, degree = random.uniform(0.1, 0.9, case.n), case.w.sum(axis=1)
        case.q, settings["susceptibility"] = np.where(degree > 0, degree * (1 - share) / share, 1), share
    else:
        settings["stubbornness"] = case.q
    if seed & 2:
        opinions, settings["estimate_missing"] = {node: opinions[node] for node in range(1, 8)}, True
        case.s = local.equilibrium(case.w, opinions, **settings)["internal"].to_numpy()
    if seed & 4:
        case.chances = settings["accept"] = random.uniform(0.1, 1, case.n)
    if seed & 8:
        case.groups = settings["groups"] = np.isin(np.arange(case.n), case.open()[:2]).astype(int)
        quotas = {"min_per_group": 1, "max_per_group": 2}
    settings |= {"exclude": case.excluded, "costs": case.costs, "strength": case.strength, **quotas}
    greedy = local.select(case.w, opinions, k=3, **settings).summary["selections"]["greedy"]

    def worth(targets):
        return case.lift(targets) if case.chances is None else np.dot(*case.outcomes(targets))

    assert greedy["targets"] == case.picks("greedy", 3, **quotas)
    assert greedy.get("expected_lift", greedy["lift"]) == pytest.approx(worth(greedy["targets"]), abs=1e-4)
    bound = greedy.get("expected_lift_at_most", greedy["lift_at_most"])
    assert max(map(worth, combinations(case.open(), 3))) <= bound + 1e-9


def test_one_dear_target_wins_if_cheap_ones_would_crowd_it_out(select):
    w = nx.to_numpy_array(nx.disjoint_union(nx.star_graph(8), nx.empty_graph(1)))
    case = Dense(w, np.zeros(10), directed=False, costs=np.array([10.0] + [20] * 8 + [1]))
    found = select(case, "greedy", money=10)
    assert found["targets"] == ["n000"] and found["cost"] == 10 and found["lift"] == pytest.approx(5)


def test_nodes_that_cost_nothing_come_first(select):
    case = random_case(1, directed=True)
    case.costs = np.where(np.arange(case.n) % 8 == 0, 0.0, 1.0)
    found = select(case, "greedy", money=2)
    assert set(found["targets"][:3]) == {"n000", "n008", "n016"} and len(found["targets"]) == 5


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_money_and_of_the_audience_changes_no_pick(select, scale):
    case, random = random_case(2, directed=True, n=80), np.random.default_rng(0)
    case.costs, case.audience = random.uniform(1, 3, 80), random.random(80)
    expected = case.picks("greedy", money=12)
    case.costs *= scale
    case.audience /= scale
    assert case.nodes(select(case, "greedy", money=12 * scale)["targets"]) == expected


def test_the_next_target_is_the_one_that_a_larger_budget_would_add(select):
    case = random_case(3, directed=True)
    picks, found = case.picks("greedy", 4), select(case, "greedy", k=3)["next"]
    assert found == {
        "name": case.names[picks[3]],
        "gain": pytest.approx(case.g(picks) - case.g(picks[:3])),
        "cost": None,
    }


def test_a_level_that_is_met_already_needs_nobody(campaign):
    case = random_case(4, directed=False)
    for facts in compare(campaign(case), Budget(until=0.01), ALGORITHMS).facts["selections"].values():
        assert (facts["targets"], facts["lift"], facts["reached"]) == ([], 0, True)


def test_a_heuristic_goes_on_until_it_reaches_the_level(select):
    case = random_case(5, directed=False, n=100)
    expected = case.picks("degree", until=0.9)
    assert len(expected) > 32 and case.nodes(select(case, "degree", until=0.9)["targets"]) == expected


def test_groups_get_their_mean_opinions_and_targets(campaign):
    case = rich_case(3, n=30)
    model, of = campaign(case), np.arange(30) % 3 - 1
    groups = Groups(["left", "right", "nobody"], model.engine.vector(of))
    found = compare(model, Budget(4), ["greedy"], groups=groups).facts["selections"]["greedy"]
    picks = case.nodes(found["targets"])
    assert [group.pop("group") for group in found["groups"]] == ["left", "right"]
    for index, group in enumerate(found["groups"]):
        before, after = (case.z(targets)[of == index].mean() for targets in ([], picks))
        expected = {"nodes": 10, "targets": (of[picks] == index).sum(), "before": before, "after": after}
        free = np.setdiff1d(np.flatnonzero(of == index), [*case.won, *case.lost])
        expected |= {"answers": len(free), "audience_answers": np.count_nonzero(case.audience[free])}
        assert {key: group[key] for key in group.keys() - {"coverage"}} == pytest.approx(expected, abs=1e-6)


def test_the_equilibrium_counts_the_audience_alone(campaign):
    case = random_case(6, directed=False)
    case.audience, case.lost, case.goal = 2.0 * (np.arange(case.n) < 9), [4, 5], "lower"
    facts = settle(campaign(case)).facts
    assert (facts["overall_opinion"], facts["mean_opinion"]) == pytest.approx((case.g(), case.g() / 18), abs=1e-4)
    assert (facts["audience"], facts["lost"]) == (18, 2)


@pytest.mark.parametrize(
    ("settings", "budget", "message"),
    [
        ({"won": [1, 2], "lost": [2]}, {}, "'n002' is in both --won and --lost"),
        ({"audience": np.zeros(4)}, {}, "--audience is empty"),
        ({"costs": np.array([5, 3.5, 4, 9])}, {"money": 3}, "buys nobody: the cheapest node, 'n001', costs 3.5"),
        ({"lost": [0]}, {"until": 0.8}, "--until 0.8 is out of reach.* rises only to 0.75"),
        ({"lost": [0], "goal": "lower"}, {"until": 0.1}, "falls only to 0.25"),
    ],
)
def test_a_campaign_that_cannot_work_is_refused_with_the_reason(select, settings, budget, message):
    case = Dense(nx.to_numpy_array(nx.path_graph(4)), np.full(4, 0.5), directed=False, **settings)
    with pytest.raises(InputError, match=message):
        select(case, "greedy", **budget)

"""Included targets, quotas for each group, substitutes and coverage, against dense solving and brute force."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from opinion_spark import InputError
from opinion_spark.selection import comparison, reasons, rounds
from tests.reference import ALGORITHMS, Dense, assert_reasons_match, random_case, rich_case
from tests.selection.test_quotas import quota_plan

GREEDIES = "greedy", "sampled-greedy", "batch-greedy"


def named(case, nodes):
    return [case.names[node] for node in nodes]


def plan(seed):
    """A case with every mix of k, money and a level, and one to three targets to include."""
    case, random = rich_case(seed), np.random.default_rng([seed, 4])
    start = random.permutation(case.open())[: 1 + seed % 3].tolist()
    size = case.total(np.ones(case.n))
    limits = {
        "k": len(start) + int(random.integers(0, 4)),
        "money": case.cost(start) + random.uniform(0, 5),
        "until": (case.g() + case.sign * random.uniform(0.2, 0.9) * case.lift(case.open())) / size,
    }
    return case, start, {name: limit for bit, (name, limit) in enumerate(limits.items()) if (1 + seed % 7) >> bit & 1}


def lists_holding(case, start, targets=None, cost=None):
    others = case.open(start)
    lists = ([*start, *more] for count in range(len(others) + 1) for more in combinations(others, count))
    return [
        each for each in lists if len(each) <= (targets or case.n) and (cost is None or case.cost(each) <= cost + 1e-9)
    ]


@pytest.mark.parametrize("seed", range(42))
def test_every_algorithm_goes_on_from_the_included_and_bounds_the_lists_that_hold_them(compared, seed):
    case, start, limits = plan(seed)
    found = compared(case, [*ALGORITHMS, "batch-greedy", "random", "friend"], included=named(case, start), **limits)
    for algorithm, facts in found.facts["selections"].items():
        picks = case.nodes(facts["targets"])
        assert picks[: facts["included"]] == start and len(set(picks)) == len(picks) <= limits.get("k", case.n)
        assert case.cost(picks) <= limits.get("money", np.inf)
        assert facts["overall_opinion"] == pytest.approx(case.curve(algorithm, picks), abs=1e-5), algorithm
        assert algorithm not in ALGORITHMS or picks == case.picks(algorithm, included=start, **limits), algorithm
        if "until" in limits:
            mean = case.curve(algorithm, picks)[-1] / case.total(np.ones(case.n))
            assert facts["reached"] == (case.sign * (mean - limits["until"]) >= 0), algorithm
        if algorithm in GREEDIES:
            best = max(map(case.lift, lists_holding(case, start, **facts["bound_for"])))
            assert best - 1e-9 <= facts["lift_at_most"], algorithm
            assert picks != start or "money" in limits or facts["lift_at_most"] == pytest.approx(best, abs=1e-3)
        if facts.get("targets_at_least", 0) > len(start):
            shorter = lists_holding(case, start, facts["targets_at_least"] - 1)
            wanted = case.sign * (limits["until"] * case.total(np.ones(case.n)) - case.g())
            assert max(map(case.lift, shorter)) < wanted, algorithm
    greedy, free = found.facts["selections"]["greedy"], case.picks("greedy", **limits)
    expected = {"targets": len(free), "lift": case.lift(free), "expected_lift": None}
    assert greedy["without_included"] == pytest.approx(expected, abs=1e-5)
    rows = [row for row in found.targets if row["algorithm"] == "greedy"]
    assert_reasons_match(case, rows, greedy, limits.get("money"))


def test_the_bound_is_for_lists_that_hold_the_included_and_so_below_the_best_free_list(compared):
    case = random_case(2, directed=False)
    for facts in compared(case, GREEDIES, k=3, included=case.names[:2]).facts["selections"].values():
        assert facts["lift_at_most"] < case.lift(case.picks("greedy", 3))


@pytest.mark.parametrize("seed", range(21))
def test_included_targets_count_towards_the_quotas(compared, seed):
    case, limits = quota_plan(seed)
    start = [node for node in case.open() if case.groups[node] == seed % 3][-1:]
    if "money" in limits:
        limits["money"] += case.cost(start)
    found = compared(case, [*ALGORITHMS, "batch-greedy"], included=named(case, start), **limits).facts["selections"]
    for algorithm, facts in found.items():
        picks = case.nodes(facts["targets"])
        assert picks[0] == start[0] and not case.completion(picks, limits["min_per_group"]), algorithm
        assert not case.overfills(picks, limits["max_per_group"]) and case.cost(picks) <= limits.get("money", np.inf)
        assert algorithm not in ALGORITHMS or picks == case.picks(algorithm, included=start, **limits), algorithm


@pytest.mark.parametrize("seed", range(14))
def test_included_targets_may_decline_too(compared, seed):
    case, start, limits = plan(seed)
    case.chances = np.random.default_rng(seed).uniform(0.2, 1, case.n)
    limits = {"k": len(start) + 2, **{name: limit for name, limit in limits.items() if name == "money"}}
    found = compared(case, [*GREEDIES, "i-campaign"], included=named(case, start), **limits).facts["selections"]

    def expected(picks):
        return np.dot(*case.outcomes(picks))

    lists = lists_holding(case, start, limits["k"], limits.get("money"))
    best, best_expected = max(map(case.lift, lists)), max(map(expected, lists))
    for algorithm in ("greedy", "i-campaign"):
        assert case.nodes(found[algorithm]["targets"]) == case.picks(algorithm, included=start, **limits)
    for facts in map(found.get, GREEDIES):
        assert facts["expected_lift"] == pytest.approx(expected(case.nodes(facts["targets"])), abs=1e-4)
        assert facts["lift_at_most"] >= best - 1e-9 and facts["expected_lift_at_most"] >= best_expected - 1e-9


@pytest.mark.parametrize("chance", [None, 0.6])
@pytest.mark.parametrize("share", [0.0, 0.05, 0.9])
def test_a_steady_list_holds_the_included_and_keeps_its_share_of_the_whole_lift(compared, share, chance):
    case = replace(random_case(6, directed=True, n=40), chances=chance and np.full(40, chance))
    start, previous = [0, 30], named(case, range(10, 16))
    found = compared(case, k=8, included=named(case, start), keep_within=share, previous=previous).facts["selections"]
    steady, fresh = (case.nodes(found[name]["targets"]) for name in ("steady", "greedy"))
    worth = (lambda picks: np.dot(*case.outcomes(picks))) if chance else case.lift
    assert steady[:2] == start and len(set(steady)) == 8 and worth(steady) >= (1 - share) * worth(fresh) - 1e-5
    assert share < 0.9 or steady[2:] == case.nodes(previous)


def test_a_long_list_of_included_targets_needs_no_columns(compared, monkeypatch):
    monkeypatch.setattr(rounds, "MOST_PICKS_IN_A_ROUND", 3)
    case = random_case(1, directed=True, n=40)
    for facts in compared(case, GREEDIES, k=22, included=case.names[:20], curve_points=2).facts["selections"].values():
        assert facts["targets"][:20] == case.names[:20] and facts["overall_opinion"][0] is None
        assert facts["lift"] == pytest.approx(case.lift(case.nodes(facts["targets"])), abs=1e-4)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"included": ["n005"]}, "--include has 'n005', whom --won or --exclude rules out"),
        ({"k": 1}, "k is 1, but --include has 2 names, who count too. Use -k 2"),
        ({"money": 2.5}, "cannot pay for --include: that costs 3. Raise"),
        ({"max_per_group": 1}, "--include has 2 in the group 'g0', where --max-per-group 1 allows 1"),
        ({"min_per_group": 1, "k": 2}, "with --include, --min-per-group 1 takes 3 .* 'g1' would go short"),
        ({"min_per_group": 1, "money": 9}, "the cheapest others that --min-per-group 1 takes: that costs 10. Raise"),
        ({"by_group": {"G1": (3, 3)}}, "--quotas cannot be met: in the group 'g1', only 2"),
        ({"by_group": {"g11": (0, 3)}}, "the group 'g11', which --groups has not. Did you mean 'g1'"),
        ({"by_group": {"g0": (0, 0), "g1": (0, 0)}, "included": []}, "--quotas leaves no room"),
        ({"by_group": "same"}, "Give that list in --targets"),
    ],
)
def test_what_cannot_be_met_names_the_cause(compared, limits, message):
    case = random_case(0, directed=False, n=8)
    case.groups, case.costs, case.excluded = np.array([0] * 5 + [1] * 3), np.arange(1.0, 9), [5]
    with pytest.raises(InputError, match=message):
        compared(case, **{"included": ["n000", "n001"], **limits})


@pytest.mark.parametrize("seed", range(12))
def test_each_group_has_a_quota_of_its_own(compared, seed):
    case, _ = quota_plan(seed)
    least, most = [2, 0, 1], [3, 0, np.inf]
    limits = [{"k": 5}, {"money": case.cost(case.completion([], least)) + 3}][seed % 2]
    by_group = {"g0": (2, 3), "g1": (0, 0)}
    found = compared(case, [*ALGORITHMS, "batch-greedy"], min_per_group=1, by_group=by_group, **limits)
    for algorithm, facts in found.facts["selections"].items():
        picks = case.nodes(facts["targets"])
        assert not case.completion(picks, least) and not case.overfills(picks, most), algorithm
        if algorithm in ALGORITHMS:
            assert picks == case.picks(algorithm, min_per_group=least, max_per_group=most, **limits), algorithm


@pytest.mark.parametrize("seed", range(6))
def test_the_same_quotas_give_as_many_in_each_group_and_in_none_as_the_given_list(compared, seed):
    case, _ = quota_plan(seed)
    case.groups[case.groups == 2] = -1
    given = [node for node in case.open() if case.groups[node] != seed % 2][-4:]
    found = compared(case, GREEDIES, given, by_group="same").facts["selections"]
    counts = np.bincount(case.groups[given] + 1, minlength=3).tolist()
    for facts in found.values():
        assert np.bincount(case.groups[case.nodes(facts["targets"])] + 1, minlength=3).tolist() == counts
    expected = replace(case, groups=case.groups + 1).picks("greedy", 4, min_per_group=counts, max_per_group=counts)
    assert case.nodes(found["greedy"]["targets"]) == expected


@pytest.mark.parametrize("given", [None, range(100, 140)])
def test_each_target_has_its_own_substitute_though_no_columns_are_to_spare(compared, monkeypatch, given):
    monkeypatch.setattr(reasons, "_MOST_SPARE_COLUMNS", 0)
    case = random_case(7, directed=False, n=200)
    found = compared(case, ["degree" if given else "greedy"], given, k=40)
    rows = [row for row in found.targets if row["algorithm"] != "degree"]
    picks, substitutes = (case.nodes(row[key] for row in rows) for key in ("name", "substitute"))
    assert len({*picks, *substitutes}) == 80
    for row, target, substitute in list(zip(rows, picks, substitutes, strict=True))[::8]:
        rest = [node for node in picks if node != target]
        assert row["substitute_gain"] == pytest.approx(case.lift([*rest, substitute]) - case.lift(rest), abs=1e-4)


def test_equal_substitutes_go_by_name_and_are_shared_only_when_they_run_out(compared):
    case = Dense(np.zeros((5, 5)), np.zeros(5), directed=False)
    assert [row["substitute"] for row in compared(case, k=2).targets] == ["n002", "n003"]
    assert [row["substitute"] for row in compared(case, k=3).targets] == ["n003", "n004", "n003"]


def assert_coverage_matches(case, facts):
    weights = np.ones(case.n) if case.audience is None else case.audience
    heard_by = nx.from_numpy_array(case.w.T > 0, create_using=nx.DiGraph)
    steps = nx.multi_source_dijkstra_path_length(heard_by, set(case.nodes(facts["targets"])))
    steps = np.array([steps.get(node, np.inf) for node in range(case.n)])

    def shares(own):
        return {"one_step": own[steps <= 1].sum() / own.sum(), "two_steps": own[steps <= 2].sum() / own.sum()}

    assert facts["coverage"] == pytest.approx(shares(weights))
    unreached = []
    for number, group in enumerate([facts["ungrouped"], *facts["groups"]], -1):
        own = weights * (case.groups == number)
        assert group.get("coverage") == (pytest.approx(shares(own)) if own.any() else None)
        unreached += [group["group"]] if number >= 0 and own.any() and not own[steps <= 2].any() else []
    assert facts["unreached_groups"] == unreached
    return unreached


def test_coverage_is_the_audience_within_one_and_two_steps(compared):
    unreached = []
    for seed in range(8):
        case = rich_case(seed, n=40)
        case.groups = np.arange(case.n) // 2 - 1
        for facts in compared(case, ["greedy", "min-s"], k=2).facts["selections"].values():
            unreached += assert_coverage_matches(case, facts)
    assert unreached


def test_a_long_given_list_on_a_large_graph_is_held_against_batch_greedy(compared, monkeypatch):
    case = random_case(0, directed=False, n=300)
    assert list(compared(case, None, range(4)).facts["selections"]) == ["greedy", "given"]
    monkeypatch.setattr(comparison, "_MOST_EXACT_WORK", 1000)
    assert list(compared(case, None, range(4)).facts["selections"]) == ["greedy", "given"]
    assert list(compared(case, None, range(257), curve_points=1).facts["selections"]) == ["batch-greedy", "given"]

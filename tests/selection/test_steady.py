"""The steady list, against dense solves and brute force."""

from itertools import combinations

import numpy as np
import pytest

from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget, Groups
from tests.reference import dense_greedy, rich_case
from tests.selection.test_batches import assert_true_lifts, social


@pytest.fixture
def steady(campaign):
    def steady(case, previous, share, algorithm="greedy", groups=None, **limits):
        budget = Budget(**limits, keep_within=share, previous=[case.names[node] for node in previous])
        model = campaign(case)
        groups = groups and Groups(groups[0], model.engine.vector(groups[1]))
        found = compare(model, budget, [algorithm], groups=groups).facts["selections"]
        assert_true_lifts(case, found["steady"])
        picks, fresh = (case.nodes(found[name]["targets"]) for name in ("steady", algorithm))
        assert case.lift(picks) >= (1 - share) * case.lift(fresh) - 1e-9
        return picks, fresh

    return steady


def last_week(case, **limits):
    """Greedy's list, when the opinions were others."""
    now, case.s = case.s, np.random.default_rng(9).random(case.n)
    picks, case.s = dense_greedy(case, **limits), now
    return picks


@pytest.mark.usefixtures("any_model")
@pytest.mark.parametrize("algorithm", ["greedy", "batch-greedy"])
@pytest.mark.parametrize("directed", [False, True])
def test_a_wider_share_keeps_more_names(steady, algorithm, directed):
    case = social(directed)
    previous, kept = last_week(case, k=40), []
    for share in (0, 0.003, 0.01, 0.5):
        picks, fresh = steady(case, previous, share, algorithm, k=40)
        assert len(picks) == 40
        kept.append(len(set(picks) & set(previous)))
    assert kept == sorted(kept) and len(set(fresh) & set(previous)) <= kept[0] < kept[2] < kept[3]
    assert picks == previous


@pytest.mark.parametrize("seed", range(30))
def test_it_changes_at_most_one_name_more_than_any_list_must(steady, seed):
    case, random = rich_case(seed, n=13), np.random.default_rng(seed)
    previous, share = random.permutation(case.n)[: random.integers(3, 7)].tolist(), random.choice([0, 0.03, 0.2])
    picks, fresh = steady(case, previous, share, k=4)
    wanted = (1 - share) * case.lift(fresh) - 1e-9
    most = max(len(set(each) & set(previous)) for each in combinations(case.open(), 4) if case.lift(each) >= wanted)
    assert len(picks) == 4 and len(set(picks) & set(previous)) >= most - 1


def test_those_who_may_no_longer_be_chosen_are_replaced_by_greedy(steady):
    case = social(True)
    previous = last_week(case, k=10)
    case.won, case.excluded = previous[:1], previous[1:2]
    picks, _ = steady(case, previous, 0.9, k=10)
    assert picks[:8] == previous[2:] and len(picks) == 10
    assert case.lift(picks) >= 0.999 * case.lift(dense_greedy(case, 10, start=previous[2:]))


def test_without_previous_targets_it_is_the_fresh_list_and_greedy_runs_unasked(campaign):
    found = compare(campaign(social()), Budget(5, keep_within=0.1), ["degree"]).facts["selections"]
    assert list(found) == ["degree", "greedy", "steady"] and found["steady"]["targets"] == found["greedy"]["targets"]


@pytest.mark.usefixtures("any_model")
@pytest.mark.parametrize("share", [0, 0.03])
def test_it_heeds_money_quotas_and_a_level(steady, share):
    case, of = social(True), np.arange(400) // 50
    previous = last_week(case, k=30)
    picks, _ = steady(case, previous, share, groups=(list("abcdefgh"), of), k=24, min_per_group=2, max_per_group=5)
    assert len(picks) == 24 and set(np.bincount(of[picks], minlength=8)) <= {2, 3, 4, 5}
    picks, fresh = steady(case, previous, share, until=0.75)
    assert case.g(picks) >= 0.75 * case.n and len(picks) <= 1.2 * len(fresh)
    case.costs = np.random.default_rng(0).uniform(0.5, 3, case.n)
    picks, fresh = steady(case, previous, share, money=30.0)
    assert case.cost(picks) <= 30 and len(set(picks) & set(previous)) >= len(set(fresh) & set(previous))

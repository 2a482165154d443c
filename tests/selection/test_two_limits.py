"""A budget beside k or quotas, and a level or a steady list beside refusals, against brute force."""

from itertools import combinations

import numpy as np
import pytest

from opinion_spark.errors import InputError
from tests.commands import call, succeeds
from tests.reference import random_case

KINDS = "greedy", "sampled-greedy", "batch-greedy"


def priced_case(seed):
    random, case = np.random.default_rng([seed, 7]), random_case(seed, directed=seed % 2 == 0, n=12)
    case.costs = [1 + case.w.sum(axis=0), 1.0 * random.integers(1, 10, 12), 10 ** random.uniform(-1, 1, 12)][seed % 3]
    case.groups = random.permutation(np.arange(12) % 3)
    limits = [{"k": 2}, {"k": 4}, {"max_per_group": 1}, {"max_per_group": 2}, {"k": 4, "min_per_group": 1}]
    return case, case.costs.sum() * random.uniform(0.1, 0.6), limits[seed % 5]


def is_within(case, picks, money, k=12, min_per_group=0, max_per_group=12):
    counts = np.bincount(case.groups[list(picks)], minlength=3)
    return (
        len(picks) <= k and case.cost(picks) <= money and min_per_group <= counts.min() <= counts.max() <= max_per_group
    )


def without_budget(compared, case, kind, limits):
    return compared(case, [kind], **limits).facts["selections"][kind]["targets"]


@pytest.mark.parametrize("seeds", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_under_two_limits_the_list_is_close_to_the_optimum(compared, seeds):
    shares = []
    for case, money, limits in map(priced_case, range(seeds)):
        lists = [
            each
            for size in range(1, 7)
            for each in combinations(range(12), size)
            if is_within(case, each, money, **limits)
        ]
        if not lists:
            with pytest.raises(InputError, match="--budget"):
                compared(case, money=money, **limits)
            continue
        best, found = max(map(case.lift, lists)), compared(case, KINDS, money=money, **limits).facts["selections"]
        picks = [case.nodes(found[kind]["targets"]) for kind in KINDS]
        assert all(is_within(case, each, money, **limits) for each in picks)
        assert all(found[kind]["lift_at_most"] >= best - 1e-9 for kind in KINDS)
        shares.append([case.lift(each) / best for each in picks])
        for kind, share in zip(KINDS, shares[-1], strict=True):
            # A budget that does not bind may change nothing, even where Greedy's own list under quotas falls short.
            assert share >= 0.85 or found[kind]["targets"] == without_budget(compared, case, kind, limits)
    assert np.mean(shares, axis=0).min() >= 0.98


@pytest.mark.parametrize("seed", range(10))
def test_a_budget_that_does_not_bind_changes_nothing(compared, seed):
    case, _, limits = priced_case(seed)
    free = compared(case, [*KINDS, "i-campaign"], **limits).facts["selections"]
    for kind, expected in free.items():
        found = compared(case, [kind], money=expected["cost"] + 1e-6, **limits).facts["selections"][kind]
        assert found["targets"] == expected["targets"] and found.get("exact") == expected.get("exact")
        assert found.get("lift_at_most", 0) <= expected.get("lift_at_most", 0) + 1e-6


@pytest.mark.slow_on_spark
def test_exact_is_said_only_of_one_ranking(backend, tmp_path):
    case, _, _ = priced_case(3)
    edges, opinions = case.write_files(tmp_path)
    run = "run", edges, "--opinions", opinions, "--out", tmp_path / "out", "--costs", "degree", "--algorithms", "greedy"
    assert "proven to be the best of its round." in call(*run, "--no-report", "--budget", 1000, "-k", 3)[1]
    assert "proven to be the best of its round for its price." in call(*run, "--no-report", "--budget", 20)[1]
    code, output, _ = call(*run, "--no-report", "--budget", 12, "-k", 5)
    assert code == 0 and "is exact" not in output and "of the best possible lift" in output


def test_ten_affordable_coauthors_are_not_passed_over_for_cheap_ones(data, tmp_path):
    run = "run", data / "graphs/ca-GrQc.txt", "--opinions", "random", "-k", 10, "--algorithms", "greedy,batch-greedy"
    free, found = (
        succeeds(*run, "--out", tmp_path, "--no-report", "--costs", "degree", *more)["selections"]
        for more in ((), ("--budget", 1000))
    )
    for kind in free:
        assert found[kind]["targets"] == free[kind]["targets"] and found[kind]["lift"] > 160


def expected_lift(case, facts):
    return np.dot(*case.outcomes(case.nodes(facts["targets"])))


@pytest.mark.parametrize("seed", range(8))
def test_a_level_is_reached_by_the_expected_opinion_or_not_said_to_be(compared, seed):
    case = random_case(seed, directed=seed % 2 == 0, n=16)
    case.chances, case.goal = np.full(16, 0.5), ("raise", "lower")[seed // 4]
    for rise in (0.05, 0.1, 0.15):
        level = case.g() / 16 + case.sign * rise
        for k in (None, 2):
            found = compared(case, [*KINDS, "degree"], until=level, k=k).facts["selections"]
            for facts in (each for each in found.values() if len(each["targets"]) <= 8):
                assert facts["reached"] == (expected_lift(case, facts) >= 16 * rise - 1e-5)
            assert k or all(facts["reached"] for facts in found.values())


@pytest.mark.parametrize("seed", range(30))
def test_a_steady_list_keeps_its_share_of_the_expected_lift(compared, seed):
    case, random = random_case(seed, directed=seed % 2 == 0, n=20), np.random.default_rng(seed)
    case.chances, case.q = np.full(20, 0.4), 0.3
    previous = [case.names[node] for node in random.permutation(20)[:5]]
    for share in (0, 0.03):
        found = compared(case, k=5, keep_within=share, previous=previous).facts["selections"]
        assert expected_lift(case, found["steady"]) >= (1 - share) * expected_lift(case, found["greedy"]) - 1e-9

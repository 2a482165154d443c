"""Targets who may decline, against the sum over all outcomes."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest

from opinion_spark.selection import rounds
from opinion_spark.selection.campaign import Campaign, Model, stubbornness_from
from opinion_spark.selection.comparison import settle
from tests.reference import ALGORITHMS, random_case, rich_case


def percentiles(chances, lifts):
    order = np.argsort(lifts)
    return [lifts[order][np.cumsum(chances[order]) >= share][0] for share in (0.05, 0.95)]


@pytest.mark.parametrize("seed", range(28))
def test_the_expected_lift_its_range_and_its_bound_with_any_other_settings(compared, monkeypatch, seed):
    case, random = rich_case(seed, n=8), np.random.default_rng([seed, 4])
    case.chances = random.choice([0, 1, *random.uniform(0.05, 0.95, 6)], case.n)
    limits = {"k": 3, "money": case.cost(case.open()) / 2}
    limits["until"] = (case.g() + case.sign * 0.6 * case.discounted().lift(case.open())) / case.total(np.ones(case.n))
    limits = {name: limit for bit, (name, limit) in enumerate(limits.items()) if (1 + seed % 7) >> bit & 1}
    if seed % 4 == 0:  # The way of long lists, without columns.
        monkeypatch.setattr("opinion_spark.selection.algorithms.Selection.affords_columns", False)
    found = compared(case, ALGORITHMS, case.open()[:3], **limits).facts["selections"]
    for algorithm, facts in found.items():
        picks = case.nodes(facts["targets"])
        if algorithm != "given":
            # Those who never accept gain nothing, and so tie with any others who do not.
            expected = case.picks(algorithm, **limits)
            sure = next((rank for rank, node in enumerate(expected) if not case.chances[node]), None)
            assert picks[: len(expected)][:sure] == expected[:sure] or len(limits) == 3, algorithm
            assert "until" in limits or len(picks) == len(expected) or sure is not None
        assert facts["overall_opinion"] == pytest.approx(case.curve(algorithm, picks), abs=1e-4), algorithm
        lift = (lambda some: case.sign * (case.g_internal(some) - case.g())) if algorithm == "i-campaign" else None
        chances, lifts = case.outcomes(picks, lift)
        assert abs(facts["expected_lift"] - chances @ lifts) <= facts["expected_lift_error"] + 1e-5, algorithm
        assert len(picks) > 5 or facts["expected_lift_range"] == pytest.approx(percentiles(chances, lifts), abs=1e-4)
        assert facts["expected_accepting"] == pytest.approx(case.chances[picks].sum())

    greedy, lift = found["greedy"], cache(lambda *some: case.lift(some))
    count, money = (np.inf if limit is None else limit for limit in greedy["bound_for"].values())
    rivals = [each for size in range(9) if size <= count for each in combinations(case.open(), size)]
    rivals = [each for each in rivals if case.cost(each) <= money]
    best = max(np.dot(*case.outcomes(each, lambda some: lift(*some))) for each in rivals)
    assert best <= greedy["expected_lift_at_most"] + 1e-9 and greedy["expected_lift_at_most"] <= greedy["lift_at_most"]
    assert max(lift(*each) for each in rivals) <= greedy["lift_at_most"] + 1e-9
    assert greedy["exact"] is False


@pytest.mark.parametrize("most_with_columns", [256, 4])
def test_draws_give_the_sum_over_all_outcomes_within_their_error(compared, monkeypatch, most_with_columns):
    monkeypatch.setattr(rounds, "MOST_PICKS_IN_A_ROUND", most_with_columns)
    case = random_case(1, directed=True, n=16)
    case.chances = np.random.default_rng(1).uniform(0.2, 0.8, 16)
    greedy = compared(case, k=12).facts["selections"]["greedy"]
    chances, lifts = case.outcomes(case.nodes(greedy["targets"]))
    assert 1e-4 < abs(greedy["expected_lift"] - chances @ lifts) <= greedy["expected_lift_error"] < 0.08 * lifts.mean()
    assert greedy["expected_lift_range"] == pytest.approx(
        percentiles(chances, lifts), rel=0.05 if most_with_columns > 4 else 0.3
    )


@pytest.mark.parametrize("directed", [False, True])
def test_a_susceptibility_gives_the_social_scientists_equation(directed, tmp_path):
    case = random_case(2, directed=directed)
    engine, share = case.memory_engine(), np.random.default_rng(2).uniform(0.05, 0.95, case.n)
    stubbornness = stubbornness_from(engine, case.vector(engine, share, tmp_path))
    z = engine.array(
        settle(Campaign(engine, Model(case.vector(engine, case.s, tmp_path), stubbornness=stubbornness))).expressed
    )
    heard = np.divide(case.w @ z, case.w.sum(axis=1), out=case.s.copy(), where=case.w.any(axis=1))
    assert z == pytest.approx(share * heard + (1 - share) * case.s, abs=1e-5)

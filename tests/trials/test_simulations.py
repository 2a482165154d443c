"""Simulated trials with noisy five-point answers, missing ones, drift by group, keener hubs and targets who decline."""

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.trials import NO_INFLUENCE, Programme
from opinion_spark.trials.facts import USUAL_RETEST

MANY = range(200)
UNLIKE = [trials.schools, trials.districts]


@pytest.fixture(scope="module")
def villages(data):
    return trials.villages(data / "villages")


@pytest.fixture(params=["schools", "districts", pytest.param("villages", marks=pytest.mark.realdata)])
def world(request):
    return request.getfixturevalue("villages") if request.param == "villages" else getattr(trials, request.param)()


@pytest.mark.parametrize("make", UNLIKE)
@pytest.mark.parametrize(("firmness", "truth"), [("stubbornness", 2.0), ("susceptibility", 0.7)])
def test_a_few_trials_find_the_truth(make, firmness, truth):
    assert trials.trials(make(), truth, range(3), firmness).drop(columns="fitted").mean().min() > 0.6


@pytest.mark.parametrize("poster", [0.0, 0.08])
def test_a_few_trials_find_no_influence_where_there_is_none(poster):
    found = trials.trials(trials.districts(), NO_INFLUENCE, range(4), poster=poster)
    assert not found["detected"].any() and found["range holds"].all()


@pytest.mark.parametrize("truth", [0.3, 2.0, 17.0])
def test_exact_answers_give_the_stubbornness_closely_though_ties_cross_the_arms(truth, monkeypatch):
    monkeypatch.setattr(trials, "_DRIFT", 0.0)
    monkeypatch.setattr(Programme, "surveyed", lambda self, opinions: (opinions, np.ones(len(opinions), bool)))
    programme = Programme(trials.schools(), truth, 0)
    move = programme.campaign(accepting=1) / 2
    found = programme.learned(move)
    assert programme.arms.ties_between() > 0.04 and found["stubbornness"] == pytest.approx(truth, rel=0.08)
    for band in found["by_exposure"]:
        assert band["fitted"] == pytest.approx(band["treated"], abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [1.0, 8.0, 32.0])
def test_the_ranges_hold_the_truth(world, truth):
    found = trials.trials(world, truth, MANY).mean()
    assert found["range holds"] >= 0.9 and found["effect's range holds"] >= 0.9


@pytest.mark.slow
def test_the_range_holds_the_susceptibility(world):
    assert trials.trials(world, 0.5, MANY, "susceptibility")["range holds"].mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("poster", [0.0, 0.05])
def test_influence_is_seldom_detected_where_there_is_none(world, poster):
    found = trials.trials(world, NO_INFLUENCE, MANY, poster=poster).mean()
    assert found["detected"] <= 0.08 and found["effect's range holds"] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("truth", [1.0, 3.0, 8.0])
def test_on_the_villages_the_fit_is_within_a_factor_of_three(villages, truth):
    assert trials.trials(villages, truth, MANY)["within a factor of 3"].mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("truth", [1.0, 8.0])
def test_on_the_villages_the_detectable_effect_is_found_four_times_in_five(villages, truth, is_measured):
    """The default, and the correlation that a user with two earlier surveys would give."""
    retest = trials.retest(villages, truth, range(200, 300)) if is_measured else USUAL_RETEST
    assert trials.power(villages, truth, MANY, retest) == pytest.approx(0.8, abs=0.09)

"""Every campaign setting on real Pregel, against dense solving. Supersteps are slow, so few runs hold them all."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from opinion_spark.selection import batch_greedy, coarse_model
from tests.commands import succeeds
from tests.reference import dense_greedy, random_case
from tests.selection.test_batches import assert_true_lifts, social


def run(case, folder, *flags):
    edges, opinions = case.write_files(folder)
    arguments = [edges, *["--directed"] * case.directed, "--opinions", opinions, "--out", folder / "out", "--no-report"]
    summary = succeeds("run", *arguments, "--engine", "graphframes", "--shards", 2, "--algorithms", "greedy", *flags)
    assert summary["engines"] == {"equilibrium": "graphframes", "select": "graphframes"}
    return summary


@pytest.mark.slow
def test_all_settings_at_once_with_a_level_that_the_budget_does_not_reach(spark, tmp_path):
    random, n = np.random.default_rng(5), 12
    audience, q = random.uniform(0, 3, n) * (np.arange(n) % 3 > 0), random.uniform(1, 3, n)
    costs, camps = np.array([1, 2, 0, 30] * 3, float), np.array(["left", "right", ""] * 4)
    case = random_case(2, directed=True, n=n)
    case = replace(
        case, q=q, won=[7], lost=[8], excluded=[6], audience=audience, costs=costs, strength=2.5, goal="lower"
    )
    columns = {"cost": costs, "weight": audience, "stubbornness": q, "group": camps}
    pd.DataFrame({"node": case.names, **columns}).to_csv(people := tmp_path / "people.csv", index=False)
    level = (case.g() - 0.9 * case.lift(case.open())) / audience.sum()
    flags = [f"--{name}={people}" for name in ("audience", "costs", "stubbornness", "groups")]
    flags += ["--won=n007", "--lost=n008", "--exclude=n006", "--strength=2.5", "--goal=lower", "--budget=3", "-k", 4]
    greedy = run(case, tmp_path, *flags, "--until", level)["selections"]["greedy"]

    picks = case.picks("greedy", k=4, money=3, until=level)
    assert case.nodes(greedy["targets"]) == picks and not greedy["exact"] and not greedy["reached"]
    assert (greedy["lift"], greedy["cost"]) == pytest.approx((case.lift(picks), case.cost(picks)), abs=1e-4)
    assert case.optimum(4, lambda each: case.lift(each) * (case.cost(each) <= 3)) <= greedy["lift_at_most"]
    assert case.optimum(greedy["targets_at_least"] - 1, case.lift) < 0.9 * case.lift(case.open())
    for group, label in zip([*greedy["groups"], greedy["ungrouped"]], ["left", "right", ""], strict=True):
        members = camps == label
        expected = members.sum(), members[picks].sum(), case.z()[members].mean(), case.z(picks)[members].mean()
        assert [group[key] for key in ("nodes", "targets", "before", "after")] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_level_that_is_reached_beside_a_given_list_at_prices_by_degree(spark, tmp_path):
    case = random_case(3, directed=False, n=12)
    case.costs, level = 1 + case.w.sum(axis=0), (case.g() + 0.55 * case.lift(case.open())) / 12
    found = run(case, tmp_path, "--until", level, "--costs=degree", "--targets=n001,n005")["selections"]
    picks = case.picks("greedy", until=level)
    assert case.nodes(found["greedy"]["targets"]) == picks and found["greedy"]["reached"]
    assert 1 <= found["greedy"]["targets_at_least"] <= len(picks)
    assert (found["given"]["lift"], found["given"]["cost"]) == pytest.approx(
        (case.lift([1, 5]), case.cost([1, 5])), abs=1e-4
    )


def test_batch_greedy_on_a_coarse_model(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(coarse_model, "_CLUSTERS", 8)
    monkeypatch.setattr(batch_greedy, "_SPARE", 8)
    case = replace(social(directed=True, n=60), q=20.0)
    flags = "--stubbornness=20", "--curve-points=1", "-k", 4, "--algorithms=batch-greedy"
    found, best = run(case, tmp_path, *flags)["selections"]["batch-greedy"], case.lift(dense_greedy(case, 4))
    assert_true_lifts(case, found)
    assert 0.99 * best <= found["lift"] and best <= found["lift_at_most"]


@pytest.mark.slow
def test_batch_greedy_with_a_rival_a_strength_and_quotas(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(coarse_model, "_CLUSTERS", 8)
    monkeypatch.setattr(batch_greedy, "_SPARE", 0)
    case, camps = replace(social(directed=True, n=60), lost=[0], strength=8.0), np.arange(60) // 20
    pd.DataFrame({"node": case.names, "group": camps}).to_csv(people := tmp_path / "people.csv", index=False)
    flags = "--lost=n000", "--strength=8", "--groups", people, "--min-per-group=1", "--curve-points=2", "-k", 8
    found = run(case, tmp_path, *flags, "--algorithms=batch-greedy")["selections"]["batch-greedy"]
    assert_true_lifts(case, found)
    assert set(camps[case.nodes(found["targets"])]) == {0, 1, 2}
    assert [overall is not None for overall in found["overall_opinion"]] == [False, False, False, True] * 2
    unbound = case.lift(dense_greedy(case, 8))
    assert 0.9 * unbound <= found["lift"] and unbound <= found["lift_at_most"]


@pytest.mark.slow
def test_a_long_ranking_is_solved_at_four_prefixes(spark, tmp_path):
    case = social(n=60)
    found = run(case, tmp_path, "--algorithms=free-degree", "-k", 20)["selections"]["free-degree"]
    assert case.nodes(found["targets"]) == case.picks("free-degree", k=20)
    assert [rank for rank, overall in enumerate(found["overall_opinion"], 1) if overall] == [5, 10, 15, 20]
    assert_true_lifts(case, found)

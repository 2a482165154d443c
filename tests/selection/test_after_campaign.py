"""Opinions from after a campaign: the won stay at what they would express if they were free."""

from dataclasses import replace

import numpy as np
import pytest

from opinion_spark import local
from tests.commands import succeeds
from tests.reference import Dense, random_case


class Held(Dense):
    def z(self, targets=(), s=None):
        unfixed = Dense(self.w, self.s, self.directed, self.q, lost=self.lost, goal=self.goal).z()
        q = np.broadcast_to(self.q, self.n)
        system, rhs = np.diag(q + self.w.sum(axis=1)) - self.w, q * (self.s if s is None else s)
        for fixed, opinions in ((self.won, unfixed[self.won]), (list(targets), self.ours), (self.lost, 1 - self.ours)):
            system[fixed], rhs[fixed] = 0, opinions
            system[fixed, fixed] = 1
        return np.linalg.solve(system, rhs)


def greedy(case, k):
    picks = []
    for _ in range(k):
        picks.append(max(case.open(picks), key=lambda node: case.lift([*picks, node])))
    return picks


def held(seed, **settings):
    drawn = random_case(seed, directed=bool(seed % 2), n=13)
    return Held(drawn.w, drawn.s, drawn.directed, q=2.0, won=[1, 4], **settings)


@pytest.mark.parametrize("seed", range(8))
def test_picks_lifts_and_bounds_match_brute_force(seed):
    case = held(seed, lost=[7] if seed & 2 else [], goal="lower" if seed & 4 else "raise")
    given = {"won": case.won, "lost": case.lost or None, "goal": case.goal, "directed": case.directed}
    algorithms = ["greedy", "batch-greedy", "sampled-greedy", "degree"]
    found = local.select(case.w, case.s, stubbornness=2, k=3, after_campaign=True, algorithms=algorithms, **given)
    assert found.summary["overall_opinion"] == pytest.approx(case.g(), abs=1e-4)
    assert found.summary["selections"]["greedy"]["targets"] == greedy(case, 3)
    best = case.optimum(3, case.lift)
    for name, selection in found.summary["selections"].items():
        assert selection["lift"] == pytest.approx(case.lift(selection["targets"]), abs=1e-4)
        assert name == "degree" or selection["lift_at_most"] >= best - 1e-6
    own = found.opinions[found.opinions["algorithm"] == "greedy"]
    assert own["after"].to_numpy() == pytest.approx(case.z(greedy(case, 3)), abs=1e-5)


def test_those_who_are_included_are_convinced_and_not_held():
    case = held(1, lost=[7])
    given = {"stubbornness": 2, "won": case.won, "lost": case.lost, "directed": True, "after_campaign": True}
    found = local.select(case.w, case.s, k=2, include=[0], **given).summary["selections"]["greedy"]
    best = max(case.open([0]), key=lambda node: case.lift([0, node]))
    assert found["targets"] == [0, best] and found["lift"] == pytest.approx(case.lift([0, best]), abs=1e-4)


def test_the_mean_before_the_next_list_is_the_surveys_and_a_check_holds_the_won_anew():
    case = held(0)
    given = {"stubbornness": 2, "won": case.won, "k": 2}
    assert local.select(case.w, case.s, **given).summary["mean_opinion"] > case.s.mean() + 0.02
    found = local.check(case.w, case.s, after_campaign=True, vary={"stubbornness": [9]}, **given).summary
    assert found["mean_opinion"] == pytest.approx(case.s.mean(), abs=1e-7)
    firmer = replace(case, q=9.0)
    assert found["scenarios"][0]["lift"] == pytest.approx(firmer.lift(greedy(case, 2)), abs=1e-4)


@pytest.mark.parametrize("engine", ["memory", pytest.param("graphframes", marks=pytest.mark.slow)])
def test_on_spark(spark, tmp_path, engine):
    case = held(1, lost=[7])
    edges, opinions = case.write_files(tmp_path)
    flags = ["--directed", "--stubbornness", 2, "--won", "n001,n004", "--lost", "n007", "--after-campaign", "-k", 2]
    flags += ["--engine", engine, "--shards", 2, "--algorithms", "greedy", "--no-report"]
    found = succeeds("run", edges, "--opinions", opinions, *flags, "--out", tmp_path / "out")
    assert found["overall_opinion"] == pytest.approx(case.g(), abs=1e-4)
    assert case.nodes(found["selections"]["greedy"]["targets"]) == greedy(case, 2)
    assert found["selections"]["greedy"]["lift"] == pytest.approx(case.lift(greedy(case, 2)), abs=1e-4)

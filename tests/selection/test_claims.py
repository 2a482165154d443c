"""Every bound that is shown, read as a user reads it and held against all subsets of a small graph."""

import re
from itertools import combinations

import lxml.html
import networkx as nx
import numpy as np
import pytest

from opinion_spark import local
from opinion_spark.report import charts
from opinion_spark.report.answers import Answers
from opinion_spark.selection.bounds import Proof
from tests.reference import Dense, rich_case

BOUND = re.compile(
    r"(?:For the (?P<spent>[\d.,]+) that \S+ spends, no|No) (?P<count>single |\d+ )?targets? "
    r"(?P<budget>within the budget )?lifts? it by more than (?P<most>[\d.,]+\d)\."
)
SHARE = re.compile(r"At least (?P<share>[\d.]+)% of the best possible lift[a-z ]*? is reached(?: by (?P<by>\S+))?\.")


class Subsets:
    def __init__(self, case):
        sets = [each for size in range(case.n + 1) for each in combinations(case.open(), size)]
        self.sizes, self.costs, self.lifts = (np.array([*map(of, sets)]) for of in (len, case.cost, case.lift))

    def best(self, count=None, money=None):
        count, money = (np.inf if limit is None else limit for limit in (count, money))
        return self.lifts[(self.sizes <= count) & (self.costs <= money + 1e-12)].max()

    def fewest(self, lift):
        return self.sizes[self.lifts >= lift].min()


def planned(case, targets=None, **limits):
    settings = {"stubbornness": case.q, "won": case.won, "lost": case.lost, "exclude": case.excluded}
    settings |= {"audience": case.audience, "costs": case.costs, "strength": case.strength, "goal": case.goal}
    if targets:
        return local.evaluate(case.w, case.s, targets=targets, **settings, **limits)
    return local.select(case.w, case.s, **settings, **limits)


def random_plan(seed):
    """Each combination of -k, --budget and --until comes in turn. Some nodes are free, and some beyond the budget."""
    case, random = rich_case(seed, n=9), np.random.default_rng([seed, 2])
    if seed % 5:
        case.costs = random.choice([0, 0, 0.5, 1, 2.345, 30], case.n)
    level = (case.g() + case.sign * random.uniform(0.05, 0.9) * case.lift(case.open())) / case.total(np.ones(case.n))
    budget = min(case.cost([node]) for node in case.open()) + random.uniform(0.1, 5)
    offered = {"k": int(random.integers(1, 5)), "budget": budget, "until": level}
    limits = {name: limit for bit, (name, limit) in enumerate(offered.items()) if (1 + seed % 7) >> bit & 1}
    limits |= {"algorithms": [random.choice(["greedy", "greedy", "sampled-greedy"])]}
    limits |= {"shortlist": int(random.choice([1, 100])), "tolerance": random.choice([1e-3, 1e-6])}
    if random.random() < 0.3:
        limits["targets"] = random.permutation(case.open())[: limits.get("k", 3)].tolist()
    return case, limits


def assert_sentences_hold(text, case, subsets, limits, selections):
    (prover,) = limits["algorithms"]
    picks, shown = selections[prover]["targets"], selections.get("given", selections[prover])["targets"]
    if "The optimum is reached" in text:
        assert len(picks) == 1 and case.lift(picks) >= subsets.best(1) * (1 - 1e-4)
    else:
        bound, share = BOUND.search(text), SHARE.search(text)
        count = {None: None, "single ": 1}.get(bound["count"], bound["count"])
        money = case.cost(picks) if bound["spent"] else limits["budget"] if bound["budget"] else None
        best = subsets.best(count and int(count), money)
        assert best <= float(bound["most"]) + 1e-9
        assert not bound["spent"] or float(bound["spent"]) == pytest.approx(money, abs=0.005)
        if share:
            judged = picks if share["by"] else shown
            assert case.lift(judged) >= float(share["share"]) / 100 * best - 1e-9
            assert len(judged) <= int(count or case.n) and (money is None or case.cost(judged) <= money + 1e-9)
        else:
            assert case.lift(picks) < 1e-2
    if "until" in limits:
        needed = case.sign * (limits["until"] * case.total(np.ones(case.n)) - case.g())
        assert int(re.search(r"At least (\d+) targets? (is|are) proven", text)[1]) <= subsets.fewest(needed)
        assert (f"{prover} takes" in text) == (case.lift(picks) >= needed)
        assert (" reaches the level" in text) == (case.lift(shown) >= needed)
    if "budget" in limits:
        assert ("from a budget of" in text) == (case.cost(shown) <= limits["budget"])


@pytest.mark.parametrize("seed", [*range(30), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(30, 140))])
def test_every_bound_that_is_shown_holds_against_all_subsets(seed, tmp_path):
    case, limits = random_plan(seed)
    result, subsets, (prover,) = planned(case, **limits), Subsets(case), limits["algorithms"]
    selections, k, budget = result.summary["selections"], limits.get("k"), limits.get("budget")
    assert_sentences_hold(repr(result), case, subsets, limits, selections)
    if seed < 2:
        for html in (result._repr_html_(), result.write_report(tmp_path).read_text()):
            text = " ".join(lxml.html.fromstring(html).text_content().split())
            assert_sentences_hold(text, case, subsets, limits, selections)

    facts, column = selections[prover], "optimum_at_most" if case.goal == "raise" else "optimum_at_least"
    picks, rows = facts["targets"], result.targets[result.targets["algorithm"] == prover]
    assert len(rows) == len(picks) > 0
    for rank, optimum in zip(rows["rank"], rows[column], strict=True):
        best = subsets.best(rank) if budget is None else subsets.best(k, case.cost(picks[:rank]))
        assert best <= case.sign * (optimum - case.g()) + 1e-9
    covered = facts["bound_for"]
    assert subsets.best(covered["targets"], covered["cost"]) <= facts["lift_at_most"] + 1e-9
    assert facts[column] == rows[column].iloc[-1]
    if budget is not None and not ("until" in limits and facts["reached"]):
        assert covered == {"targets": k, "cost": budget}

    answers = Answers(result.summary)
    label, points = charts.ceiling(
        answers, {name: rows.to_dict("records") for name, rows in result.targets.groupby("algorithm")}
    )
    count = re.match(r"no (single|\d*) ?targets? can beat this", label)[1].replace("single", "1")
    assert points or (case.costs is not None and budget is None)
    for x, most in points:
        assert (subsets.best(int(count or case.n), x) if answers.has_costs else subsets.best(x)) <= most + 1e-2


def test_a_level_that_leaves_money_over_is_not_said_to_exhaust_the_budget():
    text = repr(local.select(nx.karate_club_graph(), "random", weight=None, budget=20, until=0.6))
    assert "within the budget" not in text and BOUND.search(text)["spent"]


def test_the_fewest_targets_count_those_beyond_the_budget_too():
    w = nx.to_numpy_array(nx.disjoint_union(nx.star_graph(7), nx.empty_graph(4)))
    case = Dense(w, np.zeros(12), directed=False, costs=np.array([100.0] + [1] * 11))
    greedy = planned(case, budget=10, until=0.35).summary["selections"]["greedy"]
    assert len(greedy["targets"]) > 2 and greedy["targets_at_least"] == Subsets(case).fewest(0.35 * 12) == 1


def test_free_targets_that_a_level_left_unused_count_in_the_bound():
    case = Dense(np.eye(4)[[1, 0, 3, 2]], np.zeros(4), directed=False, costs=np.array([0.0, 1, 0, 1]))
    greedy = planned(case, budget=1, until=0.3).summary["selections"]["greedy"]
    assert greedy["targets"] == [0] and greedy["lift_at_most"] >= case.lift([0, 2]) - 1e-9


def test_a_tiny_unit_of_audience_is_not_taken_for_nothing_to_gain():
    club = nx.karate_club_graph()
    plain, tiny = (
        repr(local.evaluate(club, "random", targets=[11, 12], audience=dict.fromkeys(club, unit)))
        for unit in (2, 1e-11)
    )
    assert SHARE.search(tiny)["share"] == SHARE.search(plain)["share"] != "100"


def test_an_unreached_level_builds_nothing_node_sized(monkeypatch):
    asked, original = [], Proof.for_count
    monkeypatch.setattr(Proof, "for_count", lambda self, counts: asked.append(len(counts)) or original(self, counts))
    found = local.select(nx.empty_graph(3000), np.zeros(3000), k=2, until=0.5).summary["selections"]["greedy"]
    assert (found["reached"], found["targets_at_least"]) == (False, 1500) and max(asked) <= 2


def test_nodes_in_no_group_have_a_row_of_their_own():
    club = nx.karate_club_graph()
    result = local.select(club, "random", k=3, groups={node: node % 2 for node in range(1, 30)})
    rest, greedy = [0, 30, 31, 32, 33], result.summary["selections"]["greedy"]
    means = result.opinions.set_index("name").loc[rest, ["before", "after"]].mean()
    expected = {"group": "(no group)", "nodes": 5, "targets": len(set(rest) & set(greedy["targets"])), **means}
    del greedy["ungrouped"]["coverage"]
    assert (
        greedy["ungrouped"] == pytest.approx(expected | {"answers": 5, "audience_answers": 5}) and expected["targets"]
    )
    assert re.search(r"\(no group\) +5 ", repr(result)) and "(no group)" in result._repr_html_()

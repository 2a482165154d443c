"""An audience, a rival, costs, strength, a level and groups: from files to stored tables."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.commands import BRIEF, STAGES, by_name, fails, files, rows, succeeds


@pytest.mark.parametrize("goal", ["raise", "lower"])
def test_every_setting_at_once_equals_dense_re_solving(first, out, tmp_path, goal):
    random, n = np.random.default_rng(5), first.case.n
    audience, costs, q = random.uniform(0, 3, n) * (np.arange(n) % 3 > 0), *random.uniform(0.5, 3, (2, n))
    case = replace(first.case, q=q, won=[7], lost=[8, 9], audience=audience, costs=costs, strength=2.5, goal=goal)
    camps = np.array(["left", "right", ""])[np.arange(n) % 3]
    # One table serves for all, so each setting must find its own column.
    columns = {"opinion": case.s, "cost": costs, "weight": audience, "stubbornness": q, "group": camps}
    pd.DataFrame({"node": case.names, **columns}).to_csv(people := tmp_path / "people.csv", index=False)
    settings = dict.fromkeys(["audience", "costs", "stubbornness", "groups"], str(people))
    settings |= {"won": ["n007"], "lost": ["n008", "n009"], "strength": 2.5, "goal": goal, "budget": 5}
    (tmp_path / "job.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))

    summary = succeeds("select", "--out", out, "--config", tmp_path / "job.toml", "--no-report")
    assert summary["mean_opinion"] == pytest.approx(case.g() / audience.sum(), abs=1e-6)
    for algorithm in ("greedy", "degree", "min-z"):
        found, picks = summary["selections"][algorithm], case.picks(algorithm, money=5)
        assert case.nodes(found["targets"]) == picks
        assert (found["lift"], found["cost"]) == pytest.approx((case.lift(picks), case.cost(picks)), abs=1e-4)
        stored = [row["cost"] for row in rows(summary["tables"]["targets"]) if row["algorithm"] == algorithm]
        assert stored == pytest.approx(costs[picks])
        assert [group["group"] for group in found["groups"]] == ["left", "right"]
        for group in found["groups"]:
            members = camps == group["group"]
            expected = members.sum(), members[picks].sum(), case.z()[members].mean(), case.z(picks)[members].mean()
            assert [group[key] for key in ("nodes", "targets", "before", "after")] == pytest.approx(expected, abs=1e-5)
    assert ("optimum_at_least" in summary["selections"]["greedy"]) == (goal == "lower")
    assert by_name(summary["tables"]["expressed"], "audience") == pytest.approx(audience)

    # The model is inherited, and an edit to its table is noticed.
    evaluate = "evaluate", "--out", out, "--targets", "n020,n011", "--strength", 2.5, "--no-report"
    summary = succeeds(*evaluate)
    assert summary["reused"] == STAGES[:3]
    assert summary["selections"]["given"]["lift"] == pytest.approx(case.lift([20, 11]), abs=1e-4)
    pd.DataFrame({"node": case.names, **columns, "weight": 1.5}).to_csv(people, index=False)
    expected = replace(case, audience=np.full(n, 1.5)).lift([20, 11])
    assert succeeds(*evaluate)["selections"]["given"]["lift"] == pytest.approx(expected, abs=1e-4)


def test_a_level_takes_as_few_targets_as_greedy_needs_and_none_if_it_is_met(first, out, tmp_path):
    (tmp_path / "audience").write_text("\n".join(first.case.names[10:30]))
    case = replace(first.case, audience=1.0 * np.isin(np.arange(40), range(10, 30)))
    summary = succeeds("select", "--out", out, "--audience", tmp_path / "audience", "--until", 0.7, *BRIEF)
    greedy = summary["selections"]["greedy"]
    assert case.nodes(greedy["targets"]) == case.picks("greedy", until=0.7) and greedy["reached"]
    assert 1 <= greedy["targets_at_least"] <= len(greedy["targets"])
    summary = succeeds("select", "--out", out, "--until", 0.01, *BRIEF)
    assert summary["selections"]["greedy"]["targets"] == rows(summary["tables"]["targets"]) == []


def test_groups_come_from_an_attribute_and_costs_from_degrees(spark, tmp_path):
    nodes = 'node [id 1 label "a" camp "x"] node [id 2 label "b" camp "y"] node [id 3 label "c"]'
    (tmp_path / "g.gml").write_text(f"graph [ {nodes} edge [source 1 target 2] edge [source 2 target 3] ]")
    flags = "--opinions=random", "--groups=attribute:camp", "--costs=degree", "--targets=b", "--out", tmp_path / "out"
    given = succeeds("run", tmp_path / "g.gml", *flags, *BRIEF)["selections"]["given"]
    assert given["cost"] == 3
    assert [(group["group"], group["nodes"], group["targets"]) for group in given["groups"]] == [
        ("x", 1, 0),
        ("y", 1, 1),
    ]


@pytest.mark.parametrize(
    "arguments, content, cause",
    [
        ("--costs FILE", "node,cost\nn000,-1", r"--costs \S+: negative for 'n000'"),
        ("--costs FILE", "n000,1\nn001,2", r"no value for 'n002'.* and 33 more"),
        ("--audience FILE", "n000,1\nn001,-2", r"--audience \S+: negative for 'n001'"),
        ("--audience FILE", "node,weight\nn000,1\nn001,much", "line 3: .*much"),
        ("--audience FILE", "", "--audience is empty"),
        ("--audience absent.txt", "", "not in the graph: 'absent.txt'. If you meant a file"),
        ("--groups FILE", "nobody,left", r"--groups \S+: not in the graph: 'nobody'"),
        ("--groups FILE", "n000,left\nn000,right", "2 rows for 'n000'"),
        ("--won n001 --lost n002,n001", "", "'n001' is in both"),
        ("--costs degree --budget 0.5", "", "buys nobody"),
        ("--lost n001 --until 1", "", r"out of reach.*only to 0\.975"),
    ],
)
def test_a_bad_value_is_named_and_publishes_nothing(out, tmp_path, arguments, content, cause):
    (tmp_path / "file").write_text(content)
    before, words = files(out / "campaigns"), arguments.replace("FILE", str(tmp_path / "file")).split()
    assert re.search(cause, fails("select", "--out", out, *words))
    assert files(out / "campaigns") == before


@pytest.mark.slow
def test_a_campaign_on_retweets_gives_the_same_result_on_both_engines(spark, data, tmp_path):
    """For the left only, against a rival who holds its ten most heard accounts."""
    folder = data / "social" / "retweets"
    edges, groups = (pd.read_parquet(folder / f"{name}.parquet") for name in ("edges", "groups"))
    left = groups.loc[groups["group"] == "left", ["node"]]
    left.to_csv(tmp_path / "left.csv", index=False)
    heard = edges[edges["dst"].isin(left["node"])].groupby("dst")["weight"].sum().nlargest(10)
    arguments = [folder / "edges.parquet", "--directed", "--opinions", folder / "opinions.parquet", *BRIEF]
    arguments += ["--audience", tmp_path / "left.csv", "--lost", ",".join(map(str, heard.index)), "--strength", 5]
    arguments += ["--costs", "degree", "--budget", 100, "-k", 8, "--groups", folder / "groups.parquet"]
    one, other = (
        succeeds("run", *arguments, "--out", tmp_path / "out", "--engine", name) for name in ("memory", "graphframes")
    )
    assert other["engines"] == {"equilibrium": "graphframes", "select": "graphframes"}
    assert (other["audience"], other["lost"]) == (len(left), 10)
    assert other["mean_opinion"] == pytest.approx(one["mean_opinion"], abs=2e-6)
    one, other = one["selections"]["greedy"], other["selections"]["greedy"]
    assert not one["exact"] and not other["exact"]  # Both limits bind.
    assert (one["targets"], one["cost"]) == (other["targets"], other["cost"])
    assert abs(one["lift"] - other["lift"]) <= one["lift_error"] + other["lift_error"]
    for ours, theirs in zip(one["groups"], other["groups"], strict=True):
        assert ours.pop("coverage", None) == theirs.pop("coverage", None) and ours == pytest.approx(theirs, abs=2e-6)

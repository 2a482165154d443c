"""Refusals, susceptibility, quotas and a sample of the opinions: from flags, files and arguments to the summary."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from opinion_spark import local
from opinion_spark.errors import InputError
from tests.commands import BRIEF, by_name, fails, rows, succeeds

GRAPHFRAMES = "--engine", "graphframes", "--shards", 2


def with_susceptibility(case, share):
    degree = case.w.sum(axis=1)
    return replace(case, q=np.where(degree > 0, degree * (1 - share) / share, 1))


def assert_plans_for_refusals_and_quotas(first, out, tmp_path, *flags):
    random, n = np.random.default_rng(3), first.case.n
    shares, chances = random.uniform(0.1, 0.9, (2, n))
    case = replace(with_susceptibility(first.case, shares), chances=chances, groups=np.arange(n) % 3)
    columns = {"node": case.names, "susceptibility": shares, "accept": chances, "group": case.groups}
    pd.DataFrame(columns).to_csv(people := tmp_path / "people.csv", index=False)
    settings = dict.fromkeys(["susceptibility", "accept", "groups"], str(people))
    settings |= {"min-per-group": 1, "max_per_group": 2, "k": 4}
    (tmp_path / "job.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))

    summary = succeeds("select", "--out", out, "--config", tmp_path / "job.toml", "--algorithms", "greedy", *flags)
    found, picks = summary["selections"]["greedy"], case.picks("greedy", 4, min_per_group=1, max_per_group=2)
    weights, lifts = case.outcomes(picks)
    assert case.nodes(found["targets"]) == picks
    assert (found["lift"], found["expected_lift"]) == pytest.approx((case.lift(picks), weights @ lifts), abs=1e-4)
    assert found["without_quotas"]["lift"] == pytest.approx(case.lift(case.picks("greedy", 4)), abs=1e-4)
    stored = sorted(rows(summary["tables"]["targets"]), key=lambda row: row["rank"])
    assert [row["acceptance"] for row in stored] == pytest.approx(chances[picks])


def test_tables_of_chances_and_susceptibilities_with_quotas_equal_dense_re_solving(backend, first, out, tmp_path):
    assert_plans_for_refusals_and_quotas(first, out, tmp_path)


@pytest.mark.slow
def test_they_do_on_graphframes_too(spark, first, out, tmp_path):
    assert_plans_for_refusals_and_quotas(first, out, tmp_path, *GRAPHFRAMES)


def test_a_susceptibility_mixes_what_one_hears_with_ones_own_opinion(first, out):
    summary = succeeds("equilibrium", "--out", out, "--susceptibility", 0.7)
    z, case = np.array(by_name(summary["tables"]["expressed"], "expressed")), first.case
    hears = case.w.any(axis=1)
    heard = (case.w @ z)[hears] / case.w.sum(axis=1)[hears]
    assert z[hears] == pytest.approx(0.7 * heard + 0.3 * case.s[hears], abs=1e-5)
    assert z[~hears] == pytest.approx(case.s[~hears], abs=1e-5)
    assert summary["settings"]["susceptibility"] == 0.7 and "stubbornness" not in summary["settings"]


def test_stubbornness_and_susceptibility_replace_each_other_in_a_later_run(first, out):
    halfway = with_susceptibility(first.case, 0.5)
    steps = [("--stubbornness", 3), ("--susceptibility", 0.5), (), ("--stubbornness", 1)]
    for flags, case in zip(steps, [replace(first.case, q=3), halfway, halfway, first.case], strict=True):
        assert succeeds("select", "--out", out, *flags, *BRIEF)["overall_opinion"] == pytest.approx(case.g(), abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--susceptibility 0.5 --stubbornness 1", "Drop one"),
        ("--susceptibility 0.5 --stubbornness {}", "Drop one"),
        ("--susceptibility 1", "above 0 and below 1"),
        ("--susceptibility {}", "not between 0 and 1 for 'n001', 'n002'"),
        ("--accept 40", "such as 0.4 for 40%"),
        ("--accept nan", "such as 0.4 for 40%"),
        ("--accept {}", "not a chance for 'n002'."),
        ("--min-per-group 1", "need --groups"),
        ("--min-per-group 2 --max-per-group 1", "at least --min-per-group 2"),
        ("--min-per-group 2 --groups {}", "in the group '1.0', only 1 may be chosen"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_cure(first, out, tmp_path, flags, message):
    table = first.case.write_values(tmp_path / "values.csv", [0.5, 1.0, 40.0, *[0.5] * 37])
    assert message in fails("select", "--out", out, *flags.format(table).split())


def test_python_takes_numbers_and_values_by_node(first):
    case, chances = first.case, np.linspace(0, 1, first.case.n)
    graph = nx.from_numpy_array(case.w, create_using=nx.DiGraph)
    for accept, share in ((0.4, 0.3), (chances, np.linspace(0.1, 0.9, case.n))):
        found = local.select(graph, case.s, k=3, accept=accept, susceptibility=share).summary["selections"]["greedy"]
        expected = replace(with_susceptibility(case, share), chances=np.broadcast_to(accept, case.n))
        assert found["targets"] == expected.picks("greedy", 3)
        assert found["expected_lift"] == pytest.approx(np.dot(*expected.outcomes(found["targets"])), abs=1e-4)
    with pytest.raises(InputError, match="accept: not a chance for .0.,.* a number from 0 to 1"):
        local.select(graph, case.s, accept=chances + 2)
    with pytest.raises(InputError, match="stubbornness and susceptibility both"):
        local.select(graph, case.s, susceptibility=0.5, stubbornness=chances + 1)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Two camps with few ties between them. One in four has answered, on a scale from 1 to 5."""
    folder, graph = tmp_path_factory.mktemp("survey"), nx.planted_partition_graph(2, 100, 0.08, 0.004, seed=1)
    nx.to_pandas_edgelist(graph).to_csv(folder / "edges.csv", index=False)
    answers = pd.DataFrame({"node": range(0, 200, 4), "opinion": np.repeat([1, 5], 25)})
    answers.to_csv(folder / "answers.csv", index=False)
    return folder / "edges.csv", "--opinions", folder / "answers.csv", "--opinion-scale=1,5"


def estimated(survey, out, *flags):
    summary = succeeds("opinions", *survey, "--out", out, "--estimate-missing", *flags)
    table = pd.DataFrame(rows(summary["tables"]["internal"])).astype({"name": int})
    return summary, table.sort_values("name", ignore_index=True)


def test_a_sample_is_completed_from_the_ties_and_the_estimates_are_marked(backend, survey, tmp_path):
    (summary, table), camp = estimated(survey, tmp_path), np.arange(200) // 100
    assert table["estimated"].tolist() == (np.arange(200) % 4 > 0).tolist()
    assert table["internal"][::4].tolist() == camp[::4].tolist()
    assert (table["internal"] - camp).abs().mean() < 0.05
    assert summary["estimate"]["known"] == 50 and summary["estimate"]["explained"] > 0.8 and not summary["warnings"]
    assert summary["internal_opinion"] == pytest.approx(table["internal"].sum())
    later = succeeds("select", "--out", tmp_path, *BRIEF)
    assert "opinions" in later["reused"] and later["estimate"] == summary["estimate"]


@pytest.mark.slow
def test_both_engines_give_the_same_estimates(spark, survey, tmp_path):
    (one, expected), (other, found) = (
        estimated(survey, tmp_path / engine, "--engine", engine) for engine in ("memory", "graphframes")
    )
    assert other["estimate"] == pytest.approx(one["estimate"])
    pd.testing.assert_frame_equal(found, expected)
    assert "partition" in other["seconds"]


def test_a_default_for_most_nodes_names_the_estimate_which_replaces_it(survey, tmp_path):
    assert "give --estimate-missing or" in fails("opinions", *survey, "--out", tmp_path)
    (warning,) = succeeds("run", *survey, "--out", tmp_path, "--default-opinion", 3, *BRIEF)["warnings"]
    assert "most of the nodes" in warning and "--estimate-missing" in warning
    summary = succeeds("select", "--out", tmp_path, "--estimate-missing", *BRIEF)
    assert summary["estimate"]["known"] == 50 and not summary["warnings"]
    assert "Drop one" in fails("select", "--out", tmp_path, "--estimate-missing", "--default-opinion", 3)
    assert "Give the sample" in fails("select", "--out", tmp_path, "--estimate-missing", "--opinions", "random")


@pytest.mark.parametrize(("known", "doubt"), [(1, "too few to tell"), (12, "too few to tell"), (300, "explain little")])
def test_answers_that_say_nothing_of_the_others_give_about_their_mean_and_a_warning(known, doubt):
    graph, values = nx.gnm_random_graph(900, 4000, seed=2, directed=True), np.random.default_rng(0).random(known)
    result = local.select(graph, dict(enumerate(values)), estimate_missing=True, k=2)
    assert result.summary["estimate"]["known"] == known and doubt in repr(result)
    if known > 100:
        guesses = local.equilibrium(graph, dict(enumerate(values)), estimate_missing=True)["internal"][known:]
        assert result.summary["estimate"]["explained"] < 0.05 and (guesses - values.mean()).abs().mean() < 0.05

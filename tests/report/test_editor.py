"""What a page holds for its script, wherever the run was made."""

import base64
import json
from dataclasses import replace
from pathlib import Path

import lxml.html
import networkx as nx
import numpy as np
import pytest

import opinion_spark
from opinion_spark import local
from tests.commands import succeeds
from tests.reference import random_case


def model_in(report):
    return json.loads(lxml.html.fromstring(Path(report).read_bytes()).get_element_by_id("page-data").text)["model"]


def names_in(model):
    return [each["name"] for each in model["candidates"]]


def assert_gives_any_lift(model, case, nodes):
    tableau = np.frombuffer(base64.b64decode(model["tableau"]), "<f8").reshape(len(nodes) + 1, -1)
    for size in (1, 3, len(nodes) // 2, len(nodes)):
        some = np.random.default_rng(size).permutation(len(nodes))[:size]
        lift = tableau[-1, some] @ np.linalg.solve(tableau[np.ix_(some, some)], tableau[some, -1])
        assert lift == pytest.approx(case.lift([nodes[place] for place in some]), rel=2e-5)


@pytest.mark.slow
def test_the_spark_api_on_graphframes_gives_an_exact_editor(spark, tmp_path):
    case = replace(random_case(2, directed=True, n=12), strength=3.0, won=[5], lost=[6], audience=np.arange(12) % 3 / 2)
    settings = {"strength": 3.0, "won": [5], "lost": [6], "audience": case.audience, "show_opinions": True}
    result = opinion_spark.select(spark, case.w, case.s, k=2, engine="graphframes", out=str(tmp_path), **settings)
    model = model_in(result.summary["report"])
    assert sorted(nodes := list(map(int, names_in(model)))) == case.open()
    assert_gives_any_lift(model, case, nodes)


@pytest.mark.parametrize(("directed", "stubbornness"), [(False, 0.01), (True, 1.0)])
def test_an_evaluation_on_a_larger_graph_offers_greedys_targets(tmp_path, directed, stubbornness):
    case = replace(random_case(5, directed=directed, n=700), q=stubbornness)
    result = local.evaluate(case.w, case.s, targets=list(range(8)), stubbornness=stubbornness)
    model = model_in(result.write_report(tmp_path, show_opinions=True))
    nodes = list(map(int, names_in(model)))
    assert nodes[:8] == list(range(8)) and set(result.summary["selections"]["greedy"]["targets"]) < set(nodes)
    assert_gives_any_lift(model, case, nodes)


def test_whoever_has_refused_since_is_no_candidate(first, out):
    before = names_in(model_in(succeeds("report", "--out", out, "--show-opinions")["report"]))
    refusing = before[0], before[-1]
    succeeds("equilibrium", "--out", out, "--responses", write_noes(out / "answers.csv", refusing))
    model = model_in(succeeds("report", "--out", out, "--show-opinions")["report"])
    assert names_in(model) == before[1:-1]
    assert_gives_any_lift(model, first.case, first.case.nodes(before[1:-1]))


def write_noes(path, names):
    path.write_text("name,response\n" + "".join(f"{name},no\n" for name in names))
    return path


def test_a_list_without_columns_says_that_it_has_no_editor(tmp_path):
    report = local.select(nx.karate_club_graph(), "random", algorithms=["batch-greedy"]).write_report(tmp_path)
    assert model_in(report) is None and "This run has no editor" in report.read_text()

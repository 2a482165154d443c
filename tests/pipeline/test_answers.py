"""From files to stored tables, against dense algebra and brute force."""

import json
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from opinion_spark import synthetic
from opinion_spark.selection.algorithms import DEFAULT_ALGORITHMS
from tests.commands import assert_tidy, by_name, call, rows, succeeds
from tests.reference import Dense, assert_selections_match, awkward_case

KEYWORDS = {"data", "mining", "social", "networks", "graph", "clustering", "learning", "community"}


def test_the_summary_and_the_tables_hold_every_algorithms_answer(first):
    case, summary, tables = first.case, first.summary, first.summary["tables"]
    assert (summary["nodes"], summary["edges"], summary["engine"]) == (case.n, np.count_nonzero(case.w), "memory")
    assert tuple(summary["selections"]) == DEFAULT_ALGORITHMS
    assert list(summary["seconds"]) == ["ingest", "opinions", "equilibrium", "select", "report"]
    assert_selections_match(case, summary, 3)
    assert np.abs(by_name(tables["expressed"], "expressed") - case.z()).max() <= summary["error_bound"] <= 1e-6
    assert summary["selections"]["greedy"]["optimum_at_most"] >= case.optimum(3)
    for algorithm, found in summary["selections"].items():
        targets = [row for row in rows(tables["targets"]) if row["algorithm"] == algorithm]
        picks = case.nodes(found["targets"])
        assert [(row["rank"], row["name"]) for row in targets] == list(enumerate(found["targets"], 1))
        assert [row["gain"] for row in targets] == pytest.approx(np.diff([case.g(), *case.curve("", picks)]), abs=1e-4)
        assert [row["degree"] for row in targets] == pytest.approx(case.w.sum(axis=0)[picks])
        after = {row["name"]: row["after"] for row in rows(tables["outcomes"]) if row["algorithm"] == algorithm}
        assert [after[name] for name in case.names] == pytest.approx(case.z(picks), abs=1e-6)
    assert_tidy(first.out)


def test_the_printed_table_names_the_targets_and_the_proof(first, out):
    code, text, log = call("run", *first.arguments, "--out", out, "--no-report")
    assert code == 0 and "edge list (commas" in log
    assert all(name in text for name in first.summary["selections"]["greedy"]["targets"])
    assert "Greedy is exact" in text and "of the best possible lift" in text


@pytest.mark.parametrize("engine", ["memory", "graphframes"])
def test_every_control_at_once_equals_brute_force(spark, tmp_path, engine):
    case = awkward_case(directed=True, controls=True, scale=0.25)
    edges, opinions = case.write_files(tmp_path)
    (tmp_path / "excluded").write_text("\n".join(case.names[node] for node in case.excluded))
    settings = {
        "inputs": [str(edges)],
        "out": str(tmp_path / "out"),
        "directed": True,
        "opinions": str(opinions),
        "stubbornness": str(case.write_values(tmp_path / "q.csv", case.q)),
        "won": [case.names[node] for node in case.won],
        "exclude": str(tmp_path / "excluded"),
        "algorithms": ["min-s"],
        "shortlist": 16,
    }
    (tmp_path / "job.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    flags = "--engine", engine, "--algorithms", "greedy,i-campaign", "--targets", "n030,n003", "--no-report"
    summary = succeeds("evaluate", "--config", tmp_path / "job.toml", *flags)

    assert summary["engine"] == engine and list(summary["selections"]) == ["greedy", "i-campaign", "given"]
    assert_selections_match(case, summary, 2)
    given = summary["selections"]["given"]
    assert given["targets"] == ["n030", "n003"]
    assert given["overall_opinion"] == pytest.approx([case.g([30]), case.g([30, 3])], abs=1e-4)
    for found, z in ((summary, case.z()), (given, case.z([30, 3]))):
        assert {name: found[name] for name in case.measures(z)} == pytest.approx(case.measures(z), abs=1e-4)
    assert_tidy(tmp_path / "out")


@pytest.mark.slow
def test_the_demo_solves_its_bibliography_on_graphframes(spark, tmp_path):
    found = succeeds("demo", "--out", tmp_path)
    assert [(each["nodes"], each["edges"]) for each in found.values()][:2] == [(34, 78), (77, 254)]
    assert found["bibliography"]["engines"]["equilibrium"] == "graphframes"
    camps = found.pop("two-camps")["selections"]["greedy"]
    assert (camps["cost"], round(camps["lift"], 3), [group["targets"] for group in camps["groups"]]) == (
        25,
        5.618,
        [0, 8],
    )
    for summary in found.values():
        assert summary["selections"]["greedy"]["exact"] and Path(summary["report"]).is_file()
        solved = sum(by_name(summary["tables"]["expressed"], "expressed"))
        assert solved == pytest.approx(summary["internal_opinion"], abs=1e-6 * summary["nodes"])


def test_stages_run_alone_build_on_each_other(first, out):
    case = replace(first.case, q=2.5, won=[4])
    summary = succeeds("equilibrium", "--out", out, "--stubbornness", "2.5", "--won", "n004")
    assert summary["reused"] == ["ingest", "opinions"] and summary["overall_opinion"] == pytest.approx(case.g())

    case.s = 1 - case.s
    succeeds("opinions", "--out", out, "--opinions", first.arguments[3], "--opinion-scale", "1,0")
    summary = succeeds("select", "--out", out, "-k", 2, "--algorithms", "greedy", "--no-report")
    assert summary["reused"] == ["ingest", "opinions"]
    assert_selections_match(case, summary, 2)


def test_a_bibliography_goes_from_xml_to_targets_and_a_new_topic_needs_no_ingest(spark, tmp_path):
    papers = synthetic.papers(90, seed=3)
    synthetic.write_xml(papers, tmp_path / "dblp.xml")
    graph, words = nx.Graph(), {}
    for paper in papers.to_pylist():
        graph.update(nx.complete_graph(set(paper["authors"])))
        for author in paper["authors"]:
            words.setdefault(author, set()).update(paper["title"].lower().split())
    names = sorted(graph)
    common = "--out", tmp_path / "out", "-k", 3, "--algorithms", "greedy", "--no-report"
    for keywords, arguments in ((KEYWORDS, ["run", tmp_path / "dblp.xml"]), ({"logic"}, ["run", "--keywords=Logic"])):
        internal = np.array([len(words[name] & keywords) / len(keywords) for name in names])
        case = Dense(nx.to_numpy_array(graph, names), internal, directed=False)
        case.names = names
        summary = succeeds(*arguments, *common)
        assert (summary["edges"], summary["overall_opinion"]) == (graph.size(), pytest.approx(internal.sum()))
        assert_selections_match(case, summary, 3)
    assert summary["reused"] == ["ingest"]

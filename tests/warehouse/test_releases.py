"""What earlier releases stored opens whole. No archive here may ever be written again."""

import zipfile
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tests.commands import BRIEF, contents, current, rows, succeeds
from tests.reference import Dense, assert_selections_match

PEOPLE = ["Ann", "Bo", "Cy", "Di", "Éva", "Flo", "Gil", "Hal"]


def unpack(name, folder):
    with zipfile.ZipFile(Path(__file__).with_name(name)) as archive:
        archive.extractall(folder)


@pytest.mark.slow_on_spark
def test_a_warehouse_of_format_1_opens_whole(backend, tmp_path):
    """The archive holds two campaigns on four papers."""
    unpack("format-1.zip", tmp_path)
    graph = nx.from_edgelist([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)])
    case = Dense(nx.to_numpy_array(graph), np.array([1, 1, 1, 0.5, 0]), directed=False)
    case.names = ["Ann", "Bo", "Cy", "Di", "Éva"]
    manifest, tables = contents(tmp_path)
    assert_selections_match(case, manifest["summary"], 2)
    assert {name: len(table) for name, table in tables.items()} == {
        **dict.fromkeys(["nodes", "edges", "internal", "expressed"], 5),
        **{"papers": 4, "rejects": 1, "targets": 4, "outcomes": 10},
    }
    assert succeeds("report", "--out", tmp_path)["selections"] == manifest["summary"]["selections"]
    assert_selections_match(case, succeeds("select", "--out", tmp_path, "-k", 3, *BRIEF), 3)
    case.s, case.q, case.won = np.array([0, 0, 0, 1, 1]), 2.0, [0]
    assert_selections_match(case, succeeds("select", "--out", tmp_path, "--campaign", "logic", "-k", 2, *BRIEF), 2)
    assert succeeds("opinions", "--out", tmp_path, "--keywords", "data")["internal_opinion"] == 4


def campaign_with_every_setting():
    """The campaign `default` of release-0.2.0.zip."""
    edges = [(0, 1, 2), (1, 0, 1), (1, 2, 1), (2, 3, 3), (3, 1, 1), (4, 3, 2), (5, 4, 1), (6, 5, 2), (6, 3, 1)]
    edges += [(7, 6, 1), (0, 7, 1), (2, 4, 1)]
    w = np.zeros((8, 8))
    for listener, heard, weight in edges:
        w[listener, heard] = weight
    case = Dense(w, np.array([0.9, 0.7, 0.8, 0.6, 1, 0.5, 0.4, 0.3]), directed=True, goal="lower")
    case.q, case.audience = np.array([1, 2, 0.5, 1, 3, 1, 2, 1]), np.array([1, 1, 2, 0, 1, 0.5, 1, 1])
    case.costs, case.won, case.lost, case.excluded = np.array([1.0, 2, 1, 3, 1, 1, 2, 1]), [7], [4], [1]
    case.strength, case.names = 5.0, PEOPLE
    return case


@pytest.mark.slow_on_spark
def test_a_warehouse_of_release_0_2_opens_whole(backend, tmp_path):
    """Its inputs are gone. Beside that campaign it holds an evaluation, and a campaign `papers` with a level."""
    unpack("release-0.2.0.zip", tmp_path)
    case, (manifest, tables) = campaign_with_every_setting(), contents(tmp_path)
    greedy = manifest["summary"]["selections"]["greedy"]
    assert case.nodes(greedy["targets"]) == case.picks("greedy", money=4)
    assert len(tables["expressed"]) == 8 and len(tables["outcomes"]) == 3 * 8

    evaluated = succeeds("report", "--out", tmp_path)["selections"]["given"]
    assert evaluated["lift"] == pytest.approx(replace(case, strength=None).lift([0, 2]), abs=1e-5)
    for campaign in ("default", "papers"):
        stored = current(tmp_path, campaign)
        again = succeeds("report", "--out", tmp_path, "--campaign", campaign, "--run", stored["run"])
        assert again["selections"] == stored["summary"]["selections"]
        assert all(name in Path(again["report"]).read_text() for name in again["selections"]["greedy"]["targets"])

    assert succeeds("export", "--out", tmp_path, "--to", tmp_path / "list.xlsx")
    assert (
        succeeds("check", "--out", tmp_path, "--campaign=papers", "--vary=stubbornness=1")["scenarios"][0]["share"] == 1
    )
    summary = succeeds("select", "--out", tmp_path, "-k2", "--exclude=Bo", "--strength=5", *BRIEF)
    assert summary["reused"] == ["ingest", "opinions", "equilibrium"]
    assert case.nodes(summary["selections"]["greedy"]["targets"]) == case.picks("greedy", 2)
    assert succeeds("clean", "--out", tmp_path)["runs"] >= 1
    assert current(tmp_path, "papers")["summary"]["selections"]["greedy"]["reached"]


@pytest.mark.slow
def test_the_shards_of_release_0_2_serve_or_are_cut_again(spark, tmp_path):
    unpack("release-0.2.0.zip", tmp_path)
    case = campaign_with_every_setting()
    case.excluded, case.strength = [], None
    summary = succeeds("select", "--out", tmp_path, "-k1", "--engine=graphframes", "--shards=2", *BRIEF)
    assert case.nodes(summary["selections"]["greedy"]["targets"]) == case.picks("greedy", 1)


def second_week():
    """The campaign `default` of release-0.3.0.zip, after Di has accepted and Flo has declined."""
    edges = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (1, 3), (0, 2), (7, 2), (5, 3)]
    w = nx.to_numpy_array(nx.from_edgelist(edges), nodelist=range(8))
    case = Dense(w, np.array([0.9, 0.7, 0.1, 0.2, 0.5, 0.3, 0.4, 0.6]), directed=False)
    case.won, case.excluded, case.names = [3], [5], PEOPLE
    return case


@pytest.mark.slow_on_spark
def test_a_warehouse_of_release_0_3_opens_whole(backend, tmp_path):
    """Its inputs are gone. Beside two weeks of `default`, with shards and a check, it has a `topic` and a `survey`."""
    unpack("release-0.3.0.zip", tmp_path)
    case, (manifest, tables) = second_week(), contents(tmp_path)
    steady = manifest["summary"]["selections"]["steady"]
    assert steady["lift"] == pytest.approx(case.lift(case.nodes(steady["targets"])), abs=1e-5)
    assert manifest["summary"]["changes"]["dropped"] == [{"name": "Di", "cause": "accepted"}]
    assert len(tables["expressed"]) == 8 and len(rows(tmp_path / "history/default")) == 2 * 3
    assert sum(row["estimated"] for row in contents(tmp_path, "survey")[1]["internal"]) == 4
    assert [each["share"] >= 1 for each in succeeds("report", "--out", tmp_path)["scenarios"]] == [True, True]

    for campaign in ("default", "topic", "survey"):
        stored, named = current(tmp_path, campaign), ("--out", tmp_path, "--campaign", campaign)
        again = succeeds("report", *named, "--run", stored["run"])
        assert again["selections"] == stored["summary"]["selections"]
        assert succeeds("export", *named, "--to", tmp_path / f"{campaign}.xlsx")

    summary = succeeds("select", "--out", tmp_path, "-k2", *BRIEF)
    assert case.nodes(summary["selections"]["greedy"]["targets"]) == case.picks("greedy", 2)
    assert summary["changes"]["previous"] == steady["targets"]
    assert succeeds("clean", "--out", tmp_path)["runs"] >= 1
    assert len(rows(tmp_path / "history/default")) == 2 * 3 + 2


@pytest.mark.parametrize("first", [(), ("clean", "--keep", 0)])
@pytest.mark.slow_on_spark
def test_the_answers_in_a_warehouse_of_release_0_3_are_remembered(backend, tmp_path, first):
    unpack("release-0.3.0.zip", tmp_path)
    case, out = second_week(), ("--out", tmp_path)
    edges, opinions = case.write_files(tmp_path)
    if first:
        succeeds(*first, *out)
    for command in (("run", "--targets", "Ann"), ("run",)):
        summary = succeeds(*command, edges, *out, "--opinions", opinions, "-k1", *BRIEF)
        marked = [
            (row["name"], row["won"]) for row in rows(summary["tables"]["expressed"]) if row["won"] + row["declined"]
        ]
        assert sorted(marked) == [("Di", 1), ("Flo", 0)]


def villages():
    """The campaign `default` of release-0.4.0.zip: eight villages of six. One has accepted, and two are barred."""
    w = nx.to_numpy_array(nx.ring_of_cliques(8, 6), nodelist=range(48))
    case = Dense(w, np.arange(48) * 17 % 53 / 80, directed=False)
    case.names, case.won, case.excluded = [f"p{node:02}" for node in range(48)], [7], [0, 25]
    return case


def test_a_warehouse_of_release_0_4_opens_whole(backend, tmp_path):
    """Its inputs are gone. `default` has answers, an export and a running trial, and `learned` a finished one."""
    unpack("release-0.4.0.zip", tmp_path)
    case, (manifest, tables), out = villages(), contents(tmp_path), ("--out", tmp_path)
    greedy = manifest["summary"]["selections"]["greedy"]
    assert greedy["lift"] == pytest.approx(case.lift(case.nodes(greedy["targets"])), abs=1e-5)
    assert {row["name"] for row in tables["candidates"]} > set(greedy["targets"])

    treated = succeeds("trial", *out)["trial"]["treated"]
    assert treated == ["v2", "v4", "v5", "v7"]
    succeeds("export", *out, "--to", tmp_path / "list.csv")  # Only its receipt lets this replace the file.
    approached = [row["name"] for row in tables["targets"] if row["group"] in treated]
    assert list(pd.read_csv(tmp_path / "list.csv")["name"]) == approached
    assert succeeds("report", *out, "--campaign=learned")["learned"]["effect"] == pytest.approx(0.1)

    succeeds("trial", *out, "--end")
    succeeds("clean", *out, "--keep", 0)
    edges, opinions = case.write_files(tmp_path)
    summary = succeeds("run", edges, *out, "--opinions", opinions, "-k3", *BRIEF)
    assert (summary["won"], summary["declined"], summary["eligible"]) == (1, 1, 45)
    assert case.nodes(summary["selections"]["greedy"]["targets"]) == case.picks("greedy", 3)


def test_the_matrix_of_release_0_4_serves(tmp_path, monkeypatch):
    """It was kept although the graph is small."""
    unpack("release-0.4.0-matrix.zip", tmp_path)
    monkeypatch.setattr("opinion_spark.pipeline.stages.FEWEST_EDGES_KEPT", 0)
    case, summary = villages(), succeeds("select", "--out", tmp_path, "-k", 3, *BRIEF)
    case.won, case.excluded = [], []
    assert "matrix" in summary["reused"]
    assert_selections_match(case, summary, 3)

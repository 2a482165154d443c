"""Each export, read back by pandas or NetworkX."""

import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from lxml import etree
from lxml.builder import E

import opinion_spark
from opinion_spark import InputError, local
from tests.commands import call, fails, files, succeeds
from tests.reference import random_case

HOSTILE = ["=1+1", "'=1", "@SUM(A1)", "+49 30", "-x", "007", "1e5", "NA", "#N/A", "TRUE", "2004-05-01", "1-2"]
HOSTILE += ['a "b", c;', "<b>&amp;</b>", "]]>", "Müller 李 😀", "it's ${x} \\", "http://a.example"]
CASE = random_case(3, directed=True, n=len(HOSTILE) + 4)
NAMES = [*HOSTILE, "p", "q", "r", "s"]
GRAPH = nx.relabel_nodes(nx.DiGraph(CASE.w * (1 - np.eye(CASE.n))), dict(enumerate(NAMES)))
OPINIONS = dict(zip(NAMES, CASE.s, strict=True))
AS_TEXT = {"dtype": object, "keep_default_na": False}


@pytest.fixture(scope="module")
def result():
    groups = {name: "=A1" if number % 2 else "007" for number, name in enumerate(NAMES)}
    return local.select(GRAPH, OPINIONS, k=len(HOSTILE), only=HOSTILE, groups=groups, previous=["=1+1", "p", "-gone"])


def test_the_csv_has_the_list_with_its_reasons_and_no_formula(result, tmp_path):
    table = pd.read_csv(result.export(tmp_path / "list.csv"), dtype={"name": str}, keep_default_na=False)
    assert not table["name"].str.match("[=+@-]").any()
    names = result.targets["name"].tolist()
    assert [re.sub("^'(?='*[=+@-])", "", name) for name in table["name"]] == names and set(names) == set(HOSTILE)
    assert table["loss"].tolist() == pytest.approx(result.targets["loss"].tolist())
    again = local.evaluate(GRAPH, OPINIONS, targets=tmp_path / "list.csv")
    assert again.summary["selections"]["given"]["targets"] == names


def test_the_workbook_has_four_sheets_of_text_and_numbers(result, tmp_path):
    sheets = pd.read_excel(result.export(tmp_path / "list.xlsx"), sheet_name=None, **AS_TEXT)
    assert list(sheets) == ["targets", "groups", "changes", "settings"]
    assert sheets["targets"]["name"].tolist() == result.targets["name"].tolist()
    assert sheets["targets"]["gain"].tolist() == pytest.approx(result.targets["gain"].tolist())
    assert sorted(sheets["groups"]["group"]) == ["007", "=A1"]
    changes = {name: (change, cause) for name, change, cause in sheets["changes"].to_numpy()}
    assert changes == dict.fromkeys(HOSTILE, ("new", "")) | {
        "=1+1": ("kept", ""),
        "p": ("dropped", "no longer eligible"),
        "-gone": ("dropped", "left the graph"),
    }
    assert dict(sheets["settings"].to_numpy())["k"] == len(HOSTILE)
    again = local.evaluate(GRAPH, OPINIONS, targets=tmp_path / "list.xlsx")
    assert again.summary["selections"]["given"]["targets"] == result.targets["name"].tolist()


def assert_is_the_graph(found, targets):
    assert found.is_directed() and set(found) == set(NAMES)
    assert nx.get_edge_attributes(found, "weight") == pytest.approx(nx.get_edge_attributes(GRAPH, "weight"))
    after = CASE.z([NAMES.index(name) for name in targets])
    for key, expected in (("internal", CASE.s), ("before", CASE.z()), ("after", after)):
        assert [found.nodes[name][key] for name in NAMES] == pytest.approx(expected, abs=1e-6)
    assert {name: own["rank"] for name, own in found.nodes(data=True) if own["target"]} == {
        name: rank for rank, name in enumerate(targets, 1)
    }


@pytest.mark.parametrize("ending, read", [("gexf", nx.read_gexf), ("graphml", nx.read_graphml)])
def test_a_graph_has_names_opinions_and_targets(result, tmp_path, ending, read):
    found = read(result.export(tmp_path / f"graph.{ending}", show_opinions=True))
    assert_is_the_graph(
        nx.relabel_nodes(found, nx.get_node_attributes(found, "label")), result.targets["name"].tolist()
    )


def test_the_graph_files_keep_to_their_schemas(result, tmp_path):
    """The rules of GEXF 1.2 and GraphML 1.0 that other writers break."""
    gexf, graphml = (etree.parse(result.export(tmp_path / name)) for name in ("a.gexf", "a.graphml"))
    assert set(gexf.find("{*}graph").attrib) == {"defaultedgetype", "mode"}
    assert all(edge.get("id") for edge in gexf.iter("{*}edge"))
    one_word = '<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="id" type="NMTOKEN"/></schema>'
    ids = [each.get(key) for each in graphml.iter() for key in ("id", "source", "target") if key in each.attrib]
    assert len(ids) > len(NAMES) and all(etree.XMLSchema(etree.XML(one_word)).validate(E.id(each)) for each in ids)
    assert {data.text for data in graphml.iter("{*}data") if data.get("key") == "target"} == {"true", "false"}
    assert set(local.equilibrium(tmp_path / "a.graphml", "random")["name"]) == set(NAMES)


def test_a_character_that_xml_cannot_hold_is_spelled_out(tmp_path):
    odd = local.select(nx.Graph([("a\x01", "b")]), {"a\x01": 0, "b": 1}, k=1)
    with pytest.warns(UserWarning, match="spelled out"):
        assert set(nx.read_gexf(odd.export(tmp_path / "a.gexf"))) == {"a\\x01", "b"}
        assert pd.read_excel(odd.export(tmp_path / "a.xlsx"))["name"].tolist() == ["a\\x01"]


def test_a_large_graph_is_cut_to_the_neighbours_who_move_most(backend, first, out, tmp_path, monkeypatch):
    if backend.jvm:
        monkeypatch.setattr("opinion_spark.backends.spark.tables.DRIVER_ROWS", 0)
    case, before = first.case, files(out)
    facts = succeeds("export", "--out", out, "--to", tmp_path / "cut.graphml", "--max-nodes", 8)
    targets = case.nodes(first.summary["selections"]["greedy"]["targets"])
    near = set(np.flatnonzero((case.w + case.w.T)[targets].sum(axis=0))) - set(targets)
    moves = case.z(targets) - case.z()
    kept = [*targets, *sorted(near, key=lambda node: -moves[node])[:5]]
    found = nx.read_graphml(tmp_path / "cut.graphml")
    assert len(near) > 5 and set(found) == {case.names[node] for node in kept}
    assert set(found.edges) == {(case.names[i], case.names[j]) for i in kept for j in kept if i != j and case.w[i, j]}
    assert "the targets and 5 of their neighbours" in facts["warnings"][0]
    assert {path: content for path, content in files(out).items() if path.parts[0] != "receipts"} == before


def test_the_command_exports_the_current_answer_and_not_a_what_if(first, out, tmp_path):
    what_if = succeeds("evaluate", "--out", out, "--targets", "n001", "--no-report")
    path = tmp_path / "new" / "list.CSV"
    assert call("export", "--out", out, "--to", path)[1] == f"Wrote the 3 targets of greedy to {path}.\n"
    assert pd.read_csv(path)["name"].tolist() == first.summary["selections"]["greedy"]["targets"]
    succeeds("export", "--out", out, "--to", path, "--run", what_if["run"])
    assert pd.read_csv(path)["name"].tolist() == ["n001"] and list(path.parent.iterdir()) == [path]


def test_a_bad_destination_is_refused_and_nothing_is_lost(first, out, result, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    assert "Did you mean '.xlsx'" in fails("export", "--out", out, "--to", tmp_path / "a.xls")
    assert "it is a folder" in fails("export", "--out", out, "--to", tmp_path / "folder.csv")
    assert "is an input of this run" in fails("export", "--out", out, "--to", first.edges)
    assert "Run select first" in fails("export", "--out", out, "--campaign", "other", "--to", tmp_path / "a.csv")
    with pytest.raises(InputError, match="max_nodes must be at least 1"):
        result.export(tmp_path / "a.gexf", max_nodes=0)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_result_on_spark_exports_with_or_without_a_warehouse(spark, tmp_path, is_stored):
    found = opinion_spark.select(spark, GRAPH, OPINIONS, k=2, report=False, out=tmp_path / "out" if is_stored else None)
    targets = found.summary["selections"]["greedy"]["targets"]
    assert_is_the_graph(nx.read_gexf(found.export(tmp_path / "graph.gexf", show_opinions=True)), targets)


def test_other_commands_do_not_wait_for_the_exports_libraries():
    code = "import sys, opinion_spark.cli; print({'openpyxl', 'networkx'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"

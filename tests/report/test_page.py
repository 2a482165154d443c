import csv
import io
from collections import Counter
from pathlib import Path

import lxml.html
import networkx as nx
import numpy as np
import pytest

from opinion_spark.backends import embedded, machine
from opinion_spark.report import data
from opinion_spark.report.lists import Lists
from tests.commands import succeeds
from tests.reference import random_case

MARKUP = '<img src=x onerror="document.title=1"><script>document.body.remove()</script>'
FORMULA = "=HYPERLINK(A1)"


@pytest.fixture(scope="module")
def karate(tmp_path_factory):
    """The two leaders have hostile names."""
    folder = tmp_path_factory.mktemp("karate")
    graph = nx.relabel_nodes(nx.karate_club_graph(), {0: MARKUP, 33: FORMULA})
    with open(folder / "<b>edges.csv", "w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *graph.edges])
    arguments = "--opinions", "random", "-k", 6, "--algorithms", "greedy,degree"
    summary = succeeds("run", folder / "<b>edges.csv", "--out", folder / "out", *arguments)
    assert {MARKUP, FORMULA} <= set(summary["selections"]["greedy"]["targets"])
    return summary


def test_the_page_shows_the_answer_and_markup_as_text(karate):
    html, greedy = lxml.html.fromstring(Path(karate["report"]).read_bytes()), karate["selections"]["greedy"]
    assert f"{greedy['overall_opinion'][-1] / 34:.3f}" in html.findtext(".//h1")
    assert html.xpath("//table[@id='names']//td[2]/bdi/text()") == greedy["targets"]
    assert "<b>edges.csv" in html.get_element_by_id("stages").text_content()
    assert html.xpath("//script/@type") == ["application/json", "module"]
    assert all(link.startswith(("data:", "#")) for link in html.xpath("//@src | //@href"))
    assert len(html.xpath("//svg[@role='img']")) == 8 and not html.xpath("//img")
    shared = len(set(greedy["targets"]) & set(karate["selections"]["degree"]["targets"]))
    assert [int(cell) for cell in html.xpath("//table[@id='overlap']//td/text()")] == [6, shared, shared, 6]


def test_the_csv_holds_no_formula_and_reads_back_as_targets(karate, tmp_path):
    with open(karate["targets_csv"], encoding="utf-8-sig", newline="") as file:
        text = file.read()
    table = list(csv.DictReader(io.StringIO(text)))
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in table for cell in row.values())
    assert len(table) == 12 and {MARKUP, f"'{FORMULA}"} <= {row["name"] for row in table}
    out = karate["report"].removesuffix("/report.html")
    again = succeeds("evaluate", "--out", out, "--targets", karate["targets_csv"], "-k", 6, "--no-report")
    assert again["selections"]["given"]["targets"] == karate["selections"]["greedy"]["targets"]


@pytest.mark.parametrize("driver_rows", [0, 1000])
def test_the_pictures_data_equals_dense_algebra(first, tables, monkeypatch, driver_rows):
    monkeypatch.setattr("opinion_spark.backends.spark.tables.DRIVER_ROWS", driver_rows)
    # So that DuckDB finds the degrees in one pass, or in several.
    monkeypatch.setattr(embedded, "_GROUP_BYTES", 1 if driver_rows else machine.total_memory() // 10)
    case, uris = first.case, {name: f"file:{path}" for name, path in first.summary["tables"].items()}
    targets = Lists(first.summary, tables.load(uris["targets"])).by_algorithm["greedy"]
    found, picks = data.gather(tables, uris, first.summary, "greedy", targets), case.picks("greedy", 3)
    for counts, z in ((found.before, case.z()), (found.after, case.z(picks))):
        assert counts.tolist() == np.bincount(np.round(z * data.STEPS).astype(int), minlength=data.STEPS + 1).tolist()
    levels = np.floor(np.log2(1 + case.w.sum(axis=0)) * data.DEGREE_STEPS + 1e-9).astype(int)
    assert found.degree_bins == Counter(zip(levels, np.round(case.s * data.STEPS).astype(int), strict=True))
    assert [node["name"] for node in found.network.nodes] == case.names
    for rank, node in enumerate(picks):
        assert found.free_degrees[rank + 1] == pytest.approx(case.scores("free-degree", picks[:rank])[node])


@pytest.mark.parametrize("algorithm", ["greedy", "i-campaign"])
def test_a_large_graph_is_drawn_around_its_targets(tables, tmp_path, monkeypatch, algorithm):
    monkeypatch.setattr("opinion_spark.backends.spark.tables.DRIVER_ROWS", 0)
    case = random_case(7, directed=True, n=320)
    edges, opinions = case.write_files(tmp_path)
    flags = "--directed", "--opinions", opinions, "-k", 60, "--algorithms", algorithm, "--backend=embedded"
    summary = succeeds("run", edges, "--out", tmp_path / "out", *flags)
    uris = {name: f"file:{path}" for name, path in summary["tables"].items()}
    targets = Lists(summary, tables.load(uris["targets"])).by_algorithm[algorithm]
    expected, picks = set(), case.nodes(row["name"] for row in targets)
    for row in targets[:24]:
        (node,), moved = case.nodes([row["name"]]), case.nodes(row["moves_most"] or [])
        listeners = sorted(np.flatnonzero(case.w[:, node]), key=lambda each: (each not in moved, -case.w[each, node]))
        expected |= {node, *[each for each in listeners if each not in picks][:8]}
    network, expected = data.gather(tables, uris, summary, algorithm, targets).network, sorted(expected)
    assert case.nodes(node["name"] for node in network.nodes) == expected
    assert len(network.edges) == np.count_nonzero(case.w[np.ix_(expected, expected)])
    figure = lxml.html.fromstring(Path(summary["report"]).read_bytes()).get_element_by_id("network")
    assert "These are 24 targets" in figure.text_content()
    assert len(set(figure.xpath(".//@transform"))) == len(expected) and len(set(figure.xpath(".//circle/@fill"))) == 1


def test_the_report_is_rebuilt_but_never_over_another_page(first, out):
    (out / "report.html").write_text("mine")
    rebuilt = succeeds("report", "--out", out, "--run", first.summary["run"])
    assert (out / "report.html").read_text() == "mine"
    names = lxml.html.fromstring(Path(rebuilt["report"]).read_bytes()).xpath("//table[@id='names']//td[2]/bdi/text()")
    assert names == first.summary["selections"]["greedy"]["targets"]

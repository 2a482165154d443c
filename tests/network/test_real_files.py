"""The expected figures were computed with lxml, NetworkX and SciPy."""

import pytest

from opinion_spark.errors import InputError
from opinion_spark.opinions.internal import derive
from opinion_spark.opinions.options import OpinionOptions


@pytest.mark.parametrize(
    "name, figures",
    [
        ("services-2021.xml", (4139, 7907, 19002, 268.0)),
        ("books-2014.xml", (1232, 2399, 3479, 52.75)),
        ("books-2025.xml", (55, 61, 28, 0.375)),
        ("no-root.xml", (1052, 608, 582, 10.125)),
    ],
)
def test_dblp_extracts_give_their_figures(build, tables, data, tmp_path, name, figures):
    found = build(data / "dblp" / name)
    opinions = derive(tables, found.folder, found.facts, OpinionOptions(), 0, f"{tmp_path}/s")
    assert (found.facts["counts"]["papers"], len(found.nodes), len(found.edges), opinions["sum"]) == figures


@pytest.mark.parametrize("name, papers", [("person-export.xml", 147), ("search-api.json", 179), ("sdm.bib", 1159)])
def test_other_bibliographies_give_their_papers(build, data, name, papers):
    assert len(build(data / "dblp" / name).tables["papers"]) == papers


@pytest.mark.parametrize(
    "names, directed, nodes, edges",
    [
        (["karate.gml"], None, 34, 78),
        (["lesmis.gml", "LesMiserables.gexf"], False, 77, 254),
        (["dolphins.gml", "dolphins.net"], None, 62, 159),
        (["got-edges.csv", "got-network.graphml"], None, 107, 352),
        (["soc-dolphins.mtx"], None, 62, 159),
        (["ca-GrQc.txt"], None, 5242, 14484),
        (["Wiki-Vote.txt"], True, 7115, 103689),
        (["out.arenas-jazz"], None, 198, 2742),
    ],
)
def test_graphs_give_their_figures_in_every_form(build, data, names, directed, nodes, edges):
    first, *others = [build(data / "graphs" / name, directed=directed) for name in names]
    assert (len(first.nodes), len(first.edges)) == (nodes, edges)
    assert all(other.edges == first.edges for other in others)


def test_person_records_are_no_papers(build, data):
    with pytest.raises(InputError, match="no paper with an author"):
        build(data / "dblp" / "person-records.xml")


@pytest.mark.slow_on_spark
def test_twitter_opinions_are_averaged_over_time(build, tables, data, tmp_path):
    found, path = build(data / "opinions" / "edges_twitter.txt"), data / "opinions" / "twitter_opinion.txt"
    values = {}
    for node, _, value in map(str.split, path.read_text().splitlines()):
        values.setdefault(node, []).append(float(value))
    options = OpinionOptions(opinions=str(path), average_opinions=True)
    opinions = derive(tables, found.folder, found.facts, options, 0, f"{tmp_path}/s")
    assert (len(found.nodes), len(found.edges)) == (548, 3638)
    assert opinions["sum"] == pytest.approx(sum(sum(own) / len(own) for own in values.values()))


@pytest.mark.parametrize("name, cause", [("truncated.txt.gz", "cut short"), ("mismatched-tag.xml", "xml, line 178: ")])
def test_broken_files_are_refused(build, data, name, cause):
    with pytest.raises(InputError, match=cause):
        build(data / "broken" / name)

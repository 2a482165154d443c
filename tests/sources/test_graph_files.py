import json

import networkx as nx
import pytest

from opinion_spark.errors import InputError

WRITERS = [nx.generate_gml, nx.generate_graphml, nx.generate_gexf, nx.generate_pajek]


@pytest.mark.parametrize("generate", WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_what_networkx_writes_is_read_back_and_a_cut_is_an_error(read, generate, kind):
    graph = kind()
    graph.add_weighted_edges_from([("Zoë Ng", "007", 1.5), ("007", "Bo", 2e-7)])
    graph.add_node("alone", view="0.25")
    content = "\n".join(generate(graph))
    found = read(content)
    assert found.edges == [("Zoë Ng", "007", 1.5), ("007", "Bo", 2e-7)]
    nodes = {row["src"]: json.loads(row["attributes"]) for row in found.rows if not row["dst"]}
    assert set(nodes) == set(graph) and found.report.stated_direction(None) == graph.is_directed()
    assert generate is nx.generate_pajek or nodes["alone"]["view"] == "0.25"
    with pytest.raises(InputError, match="cut short"):
        read(content[: len(content) // 2])


def test_gml_may_repeat_labels_and_edges_and_call_the_weight_value(read):
    nodes = 'node [ id 1 label "Ann" ] node [ id 2 label "Ann" ] node [ id 3 ]'
    edges = "edge [ source 1 target 2 value 1e-05 ] edge [ source 1 target 2 value 3 ] edge [ source 2 target 3 ]"
    content = f'Creator "x"\ngraph [ {nodes} {edges} ]'
    assert read(content).edges == [("Ann (1)", "Ann (2)", 1e-5), ("Ann (1)", "Ann (2)", 3), ("Ann (2)", "3", 1)]
    assert [edge[2] for edge in read(content, columns={"weight": "none"}).edges] == [None] * 3
    with pytest.raises(InputError, match="no edge has the attribute 'cost' for the weight. Found: value"):
        read(content, columns={"weight": "cost"})


def test_pajek_edges_go_both_ways_beside_arcs(read):
    found = read('*Vertices 4\n1 "Ann Lee" 0.1 0.2\n*Arcs\n1 2 c Blue\n*Edgeslist\n3 1\n')
    assert sorted(found.edges) == [("3", "Ann Lee", None), ("Ann Lee", "2", None), ("Ann Lee", "3", None)]
    assert read("*Vertices 2\n*Matrix\n0 2\n0.0 0\n").edges == [("1", "2", 2.0)]


@pytest.mark.parametrize(
    "content, cause",
    [
        ("*Vertices 2\n*Edges\n1 2\n1\n", "line 4: .*incomplete"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: '3' is not a vertex"),
        ("*Vertices 999999999999\n*Edges\n", "line 1: The limit"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target 2"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight -1 ] ]", "'1', '2', -1.*negative"),
        ("graph [ " + "a [ " * 2000, "nested too deeply"),
        (
            '<!DOCTYPE g [<!ENTITY x "a">]>\n<graphml><graph><node id="&x;"/></graph></graphml>',
            "line 2: .*Entity 'x' not defined",
        ),
    ],
)
def test_a_broken_graph_file_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)

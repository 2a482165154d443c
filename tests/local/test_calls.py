import inspect
import json
import subprocess
import sys

import lxml.html
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from opinion_spark import InputError, local, settings
from tests.reference import Dense, random_case, rich_case

KARATE = nx.karate_club_graph()


def forms(case):
    """The same network and opinions, with the nodes 0 to n - 1, as each kind of object."""
    graph = nx.from_numpy_array(case.w, create_using=nx.DiGraph if case.directed else nx.Graph, edge_attr="hours")
    nx.set_node_attributes(graph, dict(enumerate(case.s)), "view")
    loops = pd.DataFrame({"source": range(case.n), "target": range(case.n), "hours": 1.0})
    table = pd.concat([nx.to_pandas_edgelist(graph), loops])[::-1]
    return [
        (graph, "view", {"weight": "hours"}),
        (case.w, case.s, {}),
        (sparse.csr_matrix(case.w), list(case.s), {}),
        (sparse.coo_array(case.w), pd.Series(case.s)[::-1], {}),
        (pd.DataFrame(case.w).iloc[::-1], dict(enumerate(case.s)), {}),
        (
            table,
            pd.DataFrame({"opinion": case.s, "node": range(case.n)}),
            {"weight": "hours", "directed": case.directed},
        ),
    ]


@pytest.mark.parametrize("directed", [False, True])
def test_every_kind_of_object_gives_the_dense_answer_with_its_own_nodes(directed):
    case = random_case(1, directed=directed)
    picks = case.picks("greedy", 4)
    for network, opinions, arguments in forms(case):
        result = local.select(network, opinions, k=4, **arguments)
        assert result.summary["directed"] == directed and json.dumps(result.summary)
        assert result.targets["name"].tolist() == result.summary["selections"]["greedy"]["targets"] == picks
        np.testing.assert_allclose(result.opinions.sort_values("name")["after"], case.z(picks), atol=1e-6)
        expressed = local.equilibrium(network, opinions, **arguments).sort_values("name")["expressed"]
        np.testing.assert_allclose(expressed, case.z(), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_every_setting_reaches_the_campaign(seed):
    case = rich_case(seed)
    result = local.evaluate(
        case.w,
        case.s,
        targets=case.open()[:2],
        budget=7,
        stubbornness=case.q,
        won=case.won,
        lost=np.isin(np.arange(case.n), case.lost),
        exclude={node: node in case.excluded for node in range(case.n)},
        audience=case.audience,
        costs=case.costs,
        strength=case.strength,
        goal=case.goal,
    )
    greedy, given = result.summary["selections"].values()
    assert greedy["lift"] == pytest.approx(case.lift(case.picks("greedy", money=7)), abs=1e-5)
    assert given["lift"] == pytest.approx(case.lift(case.open()[:2]), abs=1e-5)


def test_nodes_of_any_kind_come_back_as_they_went_in():
    graph = nx.Graph([((0, 0), 1.5), ((0, 0), 2), ((0, 0), "x"), (2, frozenset("a"))])
    result = local.evaluate(graph, dict.fromkeys(graph, 0.25), targets=[2], won=frozenset("a"))
    assert result.targets["name"].tolist() == [(0, 0), 2]
    assert [type(node) for node in result.opinions["name"][:5]] == [tuple, float, int, str, frozenset]


def test_an_undirected_graph_read_as_directed_goes_both_ways():
    one_way, both_ways = (local.equilibrium(KARATE, "random", directed=each)["expressed"] for each in (None, True))
    np.testing.assert_allclose(one_way, both_ways, atol=2e-6)


def test_repeats_loops_scales_and_defaults_follow_the_rules_for_files():
    edges = pd.DataFrame([("a", "b", 1), ("a", "b", 2), ("b", "a", 3), ("c", "c", 1)], columns=["src", "dst", "weight"])
    opinions = pd.DataFrame({"node": ["a", "a", "b", "z"], "value": [-1, 0, 1, 0]})
    result = local.select(edges, opinions, k=1, opinion_scale=(-1, 1), average_opinions=True, default_opinion=0)
    case = Dense(np.array([[0, 3, 0], [3, 0, 0], [0, 0, 0.0]]), np.array([0.25, 1, 0.5]), directed=False)
    np.testing.assert_allclose(result.opinions["before"], case.z(), atol=1e-6)
    counted = "loops repeated_edges edges_listed_both_ways nodes_averaged nodes_given_default unknown_nodes"
    assert result.summary["counts"] == dict.fromkeys(counted.split(), 1) and "'z'" in result.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"network": list(range(10**5))}, "The network is a list. Give a NetworkX graph"),
        ({"network": np.zeros((300, 2))}, r"shape \(300, 2\), and no square matrix"),
        ({"network": -np.ones((2, 2))}, "The weight '-1' is negative.*weight=None"),
        ({"network": nx.Graph([(1, "1")])}, "have the name '1'"),
        ({"network": pd.DataFrame({"src": [1, 2], "dst": [2, 3], "w": [1, -1]})}, r"row '\(2, 3, -1\)': .* negative"),
        ({"network": np.array([[0, 1], [2, 0]]), "directed": False}, "An undirected edge has one weight"),
        ({"weight": "wieght"}, "Did you mean 'weight'"),
        ({"opinions": "clubs"}, "Did you mean 'club'"),
        ({"opinions": "club"}, "The value of '0', 'Mr. Hi', is not a finite number"),
        ({"opinions": np.zeros(10**5)}, "100,000 values for 34 nodes"),
        (
            {"opinions": {0: 0.5}},
            r"without an opinion: 33 \('1', '10', .* and 28 more\). "
            r"Add them, or give estimate_missing=True or default_opinion\.",
        ),
        ({"opinions": np.full(34, 2)}, r"outside \[0, 1\].*opinion_scale"),
        ({"opinions": None}, "so it needs opinions"),
        ({"won": {0: "yes"}}, "Give True or False for each node"),
        ({"won": [0] * 33 + [1]}, "may be a value for each node"),
        ({"won": [99]}, "won: not in the graph: 99"),
        ({"exclude": pd.Series(dict(KARATE.degree)).nlargest(3)}, "index may be the nodes"),
        ({"costs": np.full(34, -1.0)}, "costs: negative for '0'"),
        ({"stubbornness": np.zeros(34)}, "a number above 0"),
        ({"audience": []}, "audience is empty"),
        ({"k": [3]}, "k is a list. Give a single value"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"engine": "memory"}, "no use for 'engine'. Leave it out"),
        ({"targets": [1]}, "Give them to evaluate"),
    ],
)
def test_what_cannot_be_used_is_a_short_error(arguments, message):
    with pytest.raises(InputError, match=message) as error:
        local.select(**{"network": KARATE, "opinions": "random", **arguments})
    assert len(str(error.value)) < 400


def test_defaults_are_those_of_the_command_line():
    for function in (local.select, local.evaluate, local.equilibrium):
        parameters = inspect.signature(function).parameters
        shared = (parameters.keys() & settings.FIELDS.keys()) - {"opinions", "algorithms", "targets"}
        assert {name: parameters[name].default for name in shared} == {name: settings.default(name) for name in shared}


@pytest.mark.parametrize("limits", [{"k": 3}, {"costs": "degree", "budget": 40, "goal": "lower"}, {"until": 0.0}])
def test_a_result_shows_in_a_notebook_and_as_a_report_with_names_as_text(tmp_path, limits):
    graph = nx.relabel_nodes(KARATE, lambda node: f"<b>{node}</b>")
    result = local.select(graph, "random", groups={node: f"<i>{len(node)}" for node in graph}, **limits)
    for html in (result._repr_html_(), result.write_report(tmp_path).read_text()):
        page = lxml.html.fromstring(html)
        assert page.xpath("//table[@id='names']//td[2]/bdi/text()") == result.targets["name"].tolist()
        assert page.xpath("//table[@id='groups']//bdi/text()") == ["<i>9", "<i>8"]


def test_it_imports_no_pyspark(tmp_path):
    program = (
        "import sys, numpy; from opinion_spark import local; "
        f"local.select(numpy.ones((3, 3)), 'random').write_report({str(tmp_path)!r}); "
        "print(sorted({'pyspark', 'py4j', 'graphframes', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "['numba']\n"


def test_the_nodes_of_an_edge_table_are_those_of_its_kept_rows_as_they_went_in():
    edges = pd.DataFrame({"src": [(0, 0), 2, "x", 5], "dst": [2, 1.5, None, 6], "kind": ["a", "a", "a", "b"]})
    names = local.equilibrium(edges, "random", relation="a")["name"].tolist()
    assert sorted(map(repr, names)) == ["'x'", "(0, 0)", "1.5", "2"]

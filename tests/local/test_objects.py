"""Python's objects follow the rules for files."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from opinion_spark import InputError, local

EDGES = pd.DataFrame({"source": ["ann@x.org", "bo@x.org"], "target": ["bo@x.org", "cy@x.org"]})


def by_name(table, column):
    return dict(zip(table["name"], table[column], strict=True))


def test_a_signed_graph_stops_as_an_object_and_as_a_file_until_its_ties_are_named(tmp_path):
    graph = nx.Graph([("a", "b", {"sign": 1}), ("b", "c", {"sign": -1}), ("c", "d", {"sign": 1})])
    nx.write_graphml(graph, tmp_path / "signed.graphml")
    for network in (graph, tmp_path / "signed.graphml"):
        with pytest.raises(InputError, match="tie=sign"):
            local.equilibrium(network, "random")
        found = local.equilibrium(network, {"a": 1, "b": 1, "c": 0, "d": 0}, columns={"tie": "sign"})
        assert by_name(found, "expressed") == pytest.approx({"a": 1, "b": 1, "c": 0, "d": 0}, abs=1e-6)


def test_half_a_matrix_stops_as_an_object_and_as_a_file_until_its_direction_is_given(tmp_path):
    np.save(tmp_path / "half.npy", half := np.array([[0, 1.0], [0, 0]]))
    for network in (half, tmp_path / "half.npy"):
        with pytest.raises(InputError, match="(?s)one side of its diagonal.*directed=False.*directed=True"):
            local.equilibrium(network, "random")
        for directed, wanted in ((True, [1 / 2, 1]), (False, [1 / 3, 2 / 3])):
            found = local.equilibrium(network, {0: 0, 1: 1}, directed=directed)
            assert found["expressed"].tolist() == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("network", [np.array([[0, np.nan], [1, 0]]), nx.Graph([(0, 1, {"weight": np.nan})])])
def test_nan_is_no_weight(network):
    with pytest.raises(InputError, match="(?i)nan|weight is empty"):
        local.equilibrium(network, "random")


def test_the_graph_names_the_key_of_a_pandas_table_and_its_cells_are_read_as_a_files():
    people = pd.DataFrame(
        {
            "name": ["Ann", "Bo", "Cy"],
            "contact": ["ANN@x.org", "bo@x.org", "cy@x.org"],
            "opinion": ["80%", "n/a", "0%"],
            "opted_out": [False, True, False],
        }
    )
    result = local.select(EDGES, people, k=2, default_opinion=0.5, exclude=people)
    found = local.equilibrium(EDGES, people, default_opinion=0.5)
    assert by_name(found, "internal") == {"ann@x.org": 0.8, "bo@x.org": 0.5, "cy@x.org": 0}
    assert sorted(result.targets["name"]) == ["ann@x.org", "cy@x.org"]


def test_the_index_names_the_nodes_where_no_column_does():
    opinions = pd.DataFrame({"opinion": [0.25, 0.5, 1]}, index=[(0, 1), (0, 0), (1, 1)])
    found = local.equilibrium(nx.path_graph([(0, 0), (0, 1), (1, 1)]), opinions)
    assert by_name(found, "internal") == opinions["opinion"].to_dict()


def test_a_name_that_the_rules_make_of_a_cell_is_a_node_of_the_result():
    mails = pd.DataFrame({"from": ["Ann <ann@x.org>", "bo@x.org"], "to": ["bo@x.org, cy@x.org", "ann@x.org"]})
    result = local.select(mails, "random", k=1, only=["cy@x.org"])
    assert sorted(result.opinions["name"]) == ["ann@x.org", "bo@x.org", "cy@x.org"]
    assert result.targets["name"].tolist() == ["cy@x.org"]


def test_numbers_in_lists_and_in_records_come_back_as_numbers():
    posts = pd.DataFrame({"user": [{"id": 1}, {"id": 2}], "seen": [[2, 3], np.array([3])]})
    found = local.equilibrium(posts, "random", columns={"source": "user.id", "target": "seen"})
    assert found["name"].tolist() == [1, 2, 3]


def test_a_typographic_apostrophe_matches_a_plain_one_and_is_pointed_out_beside_it():
    edges = pd.DataFrame({"source": ["O'Neil", "D’Arcy"], "target": ["Bo", "D'Arcy"]})
    result = local.select(edges, {"O’Neil": 1}, k=1, default_opinion=0)
    assert by_name(result.opinions, "before")["O'Neil"] == pytest.approx(2 / 3, abs=1e-6)
    assert any("D’Arcy" in warning for warning in result.summary["warnings"])

import inspect
import tempfile
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graphframes import GraphFrame

import opinion_spark
from opinion_spark import local, settings
from tests.reference import Dense, assert_selections_match, random_case


def state(spark):
    return spark.sql("set").collect(), spark.sparkContext.getCheckpointDir(), spark.catalog.listTables()


@pytest.fixture
def undisturbed(spark, tmp_path, monkeypatch):
    """Holds that the session, a cached table of the caller's and the temporary folder end as they began."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    own = spark.range(3).cache()
    own.count()
    before, persisted = state(spark), set(spark._jsc.getPersistentRDDs())
    yield
    assert state(spark) == before and own.storageLevel.useMemory
    # What other tests have left may be collected at any time, so only more is a fault.
    assert set(spark._jsc.getPersistentRDDs()) <= persisted
    own.unpersist(blocking=True)
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()
    assert not list(tmp_path.iterdir())


def edges_of(spark, case):
    arcs = [(case.names[i], case.names[j], float(case.w[i, j])) for i, j in zip(*case.arcs(), strict=True)]
    return spark.createDataFrame(arcs, "src string, dst string, weight double")


def test_a_networkx_graph_with_controls_gives_dataframes(spark, undisturbed):
    case = random_case(2, directed=False, controls=True)
    graph = nx.from_numpy_array(case.w, nodelist=case.names)
    result = opinion_spark.select(
        spark,
        graph,
        dict(zip(case.names, case.s, strict=True)),
        k=3,
        stubbornness=dict(zip(case.names, case.q, strict=True)),
        won=[case.names[node] for node in case.won],
        exclude=spark.createDataFrame([(case.names[node],) for node in case.excluded], "node string"),
    )
    assert_selections_match(case, result.summary, 3)
    picks = case.nodes(row.name for row in result.targets.collect())
    assert picks == case.picks("greedy", 3)
    assert [row.after for row in result.opinions.orderBy("name").collect()] == pytest.approx(case.z(picks), abs=1e-6)


def test_a_graphframe_is_directed_and_pregel_leaves_nothing_behind(spark, undisturbed):
    case = random_case(3, directed=True)
    case = replace(case, w=case.w / 20, q=2.0)
    vertices = spark.createDataFrame(list(zip(case.names, case.s.tolist(), strict=True)), "id string, view double")
    graph = GraphFrame(vertices, edges_of(spark, case))
    found = opinion_spark.equilibrium(spark, graph, "attribute:view", engine="graphframes", stubbornness=2)
    assert [row.expressed for row in found.orderBy("name").collect()] == pytest.approx(case.z(), abs=1e-6)


def test_own_targets_stand_beside_greedys_and_a_changed_dataframe_is_never_reused(spark, tmp_path):
    case = Dense(nx.to_numpy_array(nx.path_graph(5)), np.zeros(5), directed=False)
    for internal in (np.linspace(0, 1, 5), np.linspace(1, 0, 5) ** 2):
        case.s = internal
        opinions = spark.createDataFrame(list(zip(case.names, internal.tolist(), strict=True)), ["node", "value"])
        result = opinion_spark.evaluate(
            spark, edges_of(spark, case), opinions, targets=["n004"], out=tmp_path, report=False
        )
        assert_selections_match(case, result.summary, 1)
        assert result.summary["selections"]["given"]["lift"] == pytest.approx(case.g([4]) - case.g(), abs=1e-5)
    assert {row.algorithm for row in result.targets.collect()} == {"greedy", "given"}


def test_a_failure_leaves_nothing_behind(spark, undisturbed):
    edges = spark.createDataFrame([("a", "b", 1e17), ("b", "c", 1e17)], "src string, dst string, weight double")
    with pytest.raises(opinion_spark.ConvergenceError):
        opinion_spark.select(spark, edges, "random", engine="graphframes")
    with pytest.raises(opinion_spark.InputError, match="Did you mean 'exclude'"):
        opinion_spark.select(spark, edges, "random", exclud=["a"])
    with pytest.raises(opinion_spark.InputError, match="The network is a dict"):
        opinion_spark.select(spark, {}, "random")


def test_every_setting_is_a_keyword_with_its_type_and_default():
    for function in (opinion_spark.select, opinion_spark.evaluate):
        parameters = inspect.signature(function).parameters
        assert settings.FIELDS.keys() - parameters.keys() == {"backend", "remote"}
        assert all(each.annotation is not each.empty and each.kind != each.VAR_KEYWORD for each in parameters.values())
        own = {"algorithms", "report", "targets"}
        assert all(
            parameters[name].default == settings.default(name)
            for name in settings.FIELDS.keys() & parameters.keys() - own
        )


def test_objects_in_memory_mean_what_they_mean_to_the_local_api(spark):
    graph = nx.karate_club_graph()
    graph.add_node("alone", club="none")
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 3 for edge in graph.edges}, "hours")
    arguments = {
        "weight": "hours",
        "directed": True,
        "targets": pd.DataFrame({"node": [5, 24]}),
        "won": {0: True, 1: False},
        "stubbornness": np.linspace(1, 2, 35),
        "audience": pd.Series({node: 0.5 + node % 2 for node in range(20)}),
        "groups": "club",
        "seed": 3,
    }
    found, expected = (
        opinion_spark.evaluate(spark, graph, "random", **arguments),
        local.evaluate(graph, "random", **arguments),
    )
    assert (found.summary["edges"], found.summary["won"]) == (2 * 78, 1)
    assert found.summary.keys() - {"campaign", "run", "reused"} == expected.summary.keys()
    for name, selection in expected.summary["selections"].items():
        ours = found.summary["selections"][name]
        assert ours["targets"] == list(map(str, selection["targets"])) and ours.keys() == selection.keys()
        assert ours["overall_opinion"] == pytest.approx(selection["overall_opinion"])
        for one, other in zip(ours["groups"], selection["groups"], strict=True):
            assert one.pop("coverage", {}) == pytest.approx(other.pop("coverage", {}))
        assert ours["groups"] == [pytest.approx(group, abs=1e-6) for group in selection["groups"]]
    assert set(found.targets.columns) == set(expected.targets.columns)


def test_equilibrium_refuses_targets_and_says_that_k_is_of_no_use(spark):
    with pytest.raises(opinion_spark.InputError, match="no use for 'targets'.*won="):
        opinion_spark.equilibrium(spark, np.ones((2, 2)), [0, 1], targets=[0])
    with pytest.raises(opinion_spark.InputError, match="no use for 'k'. Leave it out"):
        opinion_spark.equilibrium(spark, np.ones((2, 2)), [0, 1], k=1)

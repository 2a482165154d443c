"""What every engine must do, held to dense matrices and NetworkX. `s` is the case's opinions as a vector."""

from contextlib import nullcontext

import networkx as nx
import numpy as np
import pyarrow.compute as pc
import pytest

from opinion_spark.backends.spark.classic import SparkBackend
from opinion_spark.backends.spark.hadoop import HadoopFiles
from opinion_spark.engines.base import Problem, System
from tests.engines.shards import Remote, opened
from tests.reference import random_case

ENGINES = [
    "memory, undirected",
    "memory, directed",
    pytest.param("graphframes, undirected, mounted", marks=pytest.mark.spark),
    pytest.param("graphframes, directed, handed over by Spark", marks=pytest.mark.spark),
]


@pytest.fixture(scope="module", params=ENGINES)
def model(request, tmp_path_factory):
    name, kind, *_ = request.param.split(", ")
    directed, folder = kind == "directed", tmp_path_factory.mktemp("graph")
    case = random_case(4, directed=directed, n=60)
    case.w[5, 6:30:2] = case.w[6:30:2, 5] = 0.7
    case.w[40:46, 40:46] = (1 - np.eye(6)) * (1 + np.tri(6) * directed)
    if name == "memory":
        opening = nullcontext(case.memory_engine())
    else:
        spark = request.getfixturevalue("spark")
        opening = opened(SparkBackend(spark, (Remote if directed else HadoopFiles).of(spark)), case, folder, 4)
    with opening as engine:
        yield case, engine, case.vector(engine, case.s, folder), folder


def assert_links_match(case, engine, s):
    pool = np.random.default_rng(0).permutation(case.n)[: case.n // 2]
    names, scales = [case.names[node] for node in pool], 1 + case.w.sum(axis=1)[pool]
    expected = (case.w + case.w @ np.diag(case.s) @ case.w)[np.ix_(pool, pool)]

    def found(most):
        links, matrix = engine.links(names, s, scales, most), np.zeros_like(expected)
        np.add.at(matrix, (links.listeners, links.heard), links.weights)
        return matrix

    np.testing.assert_allclose(found(10**4), expected)
    few = found(24)
    np.testing.assert_allclose(few.diagonal(), expected.diagonal())
    strengths = expected * (1 - np.eye(len(pool))) / np.sqrt(np.outer(scales, scales))
    kept = strengths[(few > 0) & (strengths > 0)]
    assert (few <= expected + 1e-12).all() and 12 <= len(kept) <= 24
    assert kept.mean() > 2 * strengths[strengths > 0].mean()
    assert not engine.links(case.names[:2], s, np.ones(2), 24).weights.any()
    (marked,) = engine.gather(case.names, engine.indicator(names, scales))
    assert (marked[pool] == scales).all() and np.count_nonzero(marked) == len(pool)


def component_totals(case, engine, s):
    """The engine's, and NetworkX's."""
    expected = np.empty(case.n)
    for members in map(list, nx.connected_components(nx.from_numpy_array(case.w + case.w.T))):
        expected[members] = case.s[members].sum()
    return engine.gather(case.names, engine.component_totals(s))[0], expected


def test_solves_columns_and_rows_are_within_their_stated_errors(model):
    case, engine, s, _ = model
    fixed, free = case.names[10:12], ~np.isin(np.arange(case.n), [10, 11])
    system, inverse = System(0.5 + s, 1 - engine.indicator(fixed)), np.zeros((case.n, case.n))
    matrix = np.diag(0.5 + case.s + case.w.sum(axis=1)) - case.w
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix[np.ix_(free, free)])
    reach = inverse.sum(axis=0)

    problems = [Problem(system, s, guess=s), Problem(system, s, transposed=True)]
    forward, backward, other = engine.solve([*problems, Problem(System(0.1 * s + 0.1, s > -1), s)], tolerance=1e-4)
    x, x_transposed, y = engine.gather(case.names, forward.values, backward.values, other.values)
    assert np.abs(y - np.linalg.solve(matrix - np.diag(0.4 + 0.9 * case.s), case.s)).max() <= other.error <= 1e-4
    assert np.abs(x - inverse @ case.s).max() <= forward.error <= 1e-4
    assert (np.abs(x_transposed - inverse.T @ case.s) <= backward.error * reach).all()

    places, aims = np.array([5, 0, 2, 33]), np.array([1e-4, 1e-4, 1e-4, 1e-9])
    batch = engine.inverse(system, case.names).solve(places, columns=aims, rows=np.full(4, 1e-3))
    assert (np.abs(batch.columns.values - inverse[:, places]) <= batch.columns.errors + 1e-15).all()
    assert (np.abs(batch.rows.values - inverse.T[:, places]) <= np.outer(reach, batch.rows.errors) + 1e-15).all()
    assert (batch.columns.errors <= aims).all() and (batch.rows.errors <= 1e-3).all()
    np.testing.assert_allclose(batch.mutual, (case.w * case.w.T)[:, places])


def test_the_passes_over_the_edges_equal_dense_products(model):
    case, engine, s, _ = model
    sums = [engine.neighbour_sums(direction, s)[0] for direction in ("out", "in", "mutual")]
    expected = [case.w @ case.s, case.w.T @ case.s, (case.w * case.w.T) @ case.s, case.w.sum(1), case.w.sum(0)]
    np.testing.assert_allclose(engine.gather(case.names, *sums, *map(engine.degree, ("out", "in"))), expected)
    rows = [5, 40, 5]
    np.testing.assert_array_equal(engine.weights([case.names[row] for row in rows], case.names), case.w[rows])


def test_links_and_components_equal_dense_ones(model):
    case, engine, s, _ = model
    assert_links_match(case, engine, s)
    totals, expected = component_totals(case, engine, s)
    assert np.isfinite(totals if engine.name == "memory" else totals[:2]).all()
    assert (np.isinf(totals) | np.isclose(totals, expected)).all()


def test_a_merged_graph_is_the_dense_one(model):
    case, engine, s, _ = model
    links, found = engine.merged(engine.lookup(5 * s, np.arange(5.0)), 6, 1 + s, 2 - s), np.zeros((6, 6))
    np.add.at(found, (links.listeners, links.heard), links.weights)
    members = np.eye(6)[(5 * case.s).astype(int)]
    np.testing.assert_allclose(found, members.T * (1 + case.s) @ (case.w * (2 - case.s)) @ members)


@pytest.mark.parametrize("count", [1, 16])
def test_clusters_keep_more_of_the_weight_inside_than_chance_would(model, count):
    case, engine, _, _ = model
    (found,) = engine.gather(case.names, engine.clusters(count))
    together = found[:, None] == found
    assert set(found) <= set(range(count)) and len(set(found)) >= count / 2
    assert count == 1 or (case.w * together).sum() / case.w.sum() > 2 * together.mean()


def test_triangles_are_the_dense_ones_or_a_part_of_them(model):
    case, engine, s, _ = model
    both_ways = np.sqrt(case.w * case.w.T)
    expected = np.diag((both_ways * case.s) @ (both_ways * case.s) @ both_ways)
    (found,) = engine.gather(case.names, engine.triangles(s))
    assert found.any() and (found <= expected + 1e-12).all()
    assert engine.name != "memory" or found == pytest.approx(expected)


def test_lookups_and_random_numbers_depend_on_the_node_alone(model):
    case, engine, s, _ = model
    values = np.array([7.0, -1, 2])
    found, one, other = engine.gather(case.names, engine.lookup(2.99 * s, values), engine.uniform(5), engine.uniform(6))
    assert (found == values[(2.99 * case.s).astype(int)]).all()
    elsewhere = random_case(9, directed=False, n=30).memory_engine()
    assert (one[:30] == elsewhere.gather(case.names[:30], elsewhere.uniform(5))[0]).all()
    assert len({*one, *other}) == 2 * case.n and 0 <= one.min() < 0.2 and 0.8 < one.max() < 1


@pytest.mark.parametrize("direction", ["out", "in"])
def test_the_strongest_neighbours_equal_dense_ones(model, direction):
    case, engine, s, _ = model
    found = engine.neighbours(direction, case.names[::-3], s - 0.2, 2, s > 0.5)
    for weights, near in zip((case.w if direction == "out" else case.w.T)[::-3], found, strict=True):
        strengths = weights * (case.s - 0.2)
        expected = np.sort(strengths[strengths > 0])[::-1][:2]
        assert [strengths[case.names.index(name)] for name in near.strongest] == pytest.approx(expected)
        assert near.counts == [((weights > 0) & (case.s > 0.5)).sum()]
    assert any(len(near.strongest) == 2 for near in found)


def test_reductions_span_the_shards_and_ties_go_to_the_smaller_name(model):
    case, engine, s, _ = model
    high = s > 0.5
    assert engine.totals(s, 2 / (1 + s)) == pytest.approx([case.s.sum(), (2 / (1 + case.s)).sum()])
    assert engine.maxima(0 - s, engine.clip(s, 0, 0.25)) == [-case.s.min(), 0.25]
    (totals,) = engine.group_totals(2 * high - 1, 3, s)
    assert totals == pytest.approx([0, case.s[case.s > 0.5].sum(), 0])
    names, scores = engine.best(high, 1 - engine.indicator(case.names[:9]), 7)
    assert names == [case.names[node] for node in range(9, case.n) if case.s[node] > 0.5][:7] and scores.all()
    assert engine.best(s, engine.constant(0), 3)[0] == [] and len(engine.gather([], s)[0]) == 0


def test_what_is_written_reads_back_with_a_default_for_missing_nodes(model):
    case, engine, s, _ = model
    table = engine.table({"label": "x", "value": 2 * s})
    if engine.name == "memory":
        rows, some = [tuple(row.values()) for row in table.to_pylist()], table.filter(pc.field("value") > 1)
    else:
        rows, some = map(tuple, table.collect()), table.where("value > 1")
    assert sorted(rows) == sorted(zip(case.ids, case.names, "x" * case.n, 2 * case.s, strict=True))
    (found,) = engine.gather(case.names, engine.vectors(some, -1)["value"])
    np.testing.assert_array_equal(found, np.where(case.s > 0.5, 2 * case.s, -1))


def test_a_name_that_is_no_node_is_a_key_error(model):
    case, engine, s, _ = model
    with pytest.raises(KeyError, match="nobody"):
        engine.gather([case.names[0], "nobody"], s)

"""Shapes that are hard for a Krylov solver, held to SciPy's direct one."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from opinion_spark import ConvergenceError
from opinion_spark.engines.base import Problem, System
from opinion_spark.engines.memory import matrix
from opinion_spark.engines.memory.engine import MemoryEngine
from opinion_spark.engines.memory.layout import Layout
from tests.reference import awkward_case, random_case, solve_exactly


def weighted(graph, low, high):
    random = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: 10 ** random.uniform(low, high) for edge in graph.edges}, "weight")
    return graph


SHAPES = {
    "no edges": lambda: nx.empty_graph(5),
    "grid": lambda: nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30)),
    "star, on several threads": lambda: nx.star_graph(40_000),
    "directed grid, on several threads": lambda: weighted(SHAPES["wide grid"]().to_directed(), -1, 1),
    "wide grid": lambda: nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 3000)),
    "cliques": lambda: nx.ring_of_cliques(3, 60),
    "weights from 1e-6 to 1e6": lambda: weighted(nx.gnm_random_graph(200, 600, seed=1), -6, 6),
    "directed, weights from 1e-6 to 1e6": lambda: weighted(nx.gnm_random_graph(200, 600, 1, True), -6, 6),
    "heavy directed chain": lambda: weighted(nx.path_graph(3000, nx.DiGraph), 3, 3),
    "heavy directed cycle": lambda: weighted(nx.cycle_graph(300, nx.DiGraph), 2, 2),
    "long directed ring": lambda: weighted(nx.cycle_graph(1000, nx.DiGraph), 3, 3),
}


def opened(graph):
    edges = nx.to_pandas_edgelist(graph)
    ends = {"src": edges["source"].astype(int), "dst": edges["target"].astype(int)}
    table = pa.table({**ends, "weight": edges.get("weight", np.ones(len(edges)))})
    names = [str(node) for node in range(len(graph))]
    return MemoryEngine.of(
        pa.table({"id": range(len(graph)), "name": names}), table, directed=graph.is_directed()
    ), names


@pytest.mark.parametrize("shape", SHAPES)
def test_solves_columns_and_rows_are_within_their_stated_errors(shape):
    graph = SHAPES[shape]()
    engine, names = opened(graph)
    weights = nx.adjacency_matrix(graph, range(len(graph))) * 1.0
    direct = splu(sparse.csc_array(sparse.diags_array(1.0 + weights.sum(axis=1)) - weights))
    system, rhs = System(engine.constant(1), engine.constant(1)), engine.indicator(names[::3])

    problems = [Problem(system, rhs), Problem(system, rhs, transposed=True)]
    forward, backward = engine.solve(problems, tolerance=1e-6)
    rhs, x, x_transposed = engine.gather(names, rhs, forward.values, backward.values)
    assert np.abs(x - direct.solve(rhs)).max() <= forward.error + 1e-9
    reach = direct.solve(np.ones(len(graph)), "T")
    assert (np.abs(x_transposed - direct.solve(rhs, "T")) <= (backward.error + 1e-9) * reach).all()

    pool, candidates = np.arange(min(40, len(graph))), np.arange(min(20, len(graph)))
    aims, units = np.full(len(candidates), 1e-6), np.eye(len(graph), len(candidates))
    batch = engine.inverse(system, names[: len(pool)]).solve(candidates, columns=aims, rows=aims)
    assert (np.abs(batch.columns.values - direct.solve(units)[pool]) <= batch.columns.errors + 1e-10).all()
    row_errors = np.outer(reach[pool], batch.rows.errors + 1e-10)
    assert (np.abs(batch.rows.values - direct.solve(units, "T")[pool]) <= row_errors).all()
    assert max(batch.columns.errors.max(), batch.rows.errors.max()) <= 1e-6
    np.testing.assert_allclose(batch.mutual, weights.multiply(weights.T).tocsr()[pool][:, candidates].toarray())


@pytest.mark.parametrize("directed", [False, True])
def test_the_error_bound_counts_rounding_under_very_heavy_weights(directed):
    graph = weighted(nx.gnm_random_graph(12, 30, 1, directed), 11, 11)
    engine, names = opened(graph)
    internal = np.random.default_rng(0).random(12)
    system = System(engine.constant(0.3), engine.constant(1))
    (found,) = engine.solve([Problem(system, engine.vector(0.3 * internal))], tolerance=1e-6)
    exact = solve_exactly(nx.to_numpy_array(graph, range(12)), 0.3, 0.3 * internal)
    assert np.abs(engine.array(found.values) - exact).max() <= found.error <= 1e-6


@pytest.mark.parametrize("directed", [False, True])
def test_a_stream_of_edges_in_any_order_gives_the_same_matrix(directed):
    case = random_case(1, directed=directed, n=60)
    case.w[case.w > 2] = 1
    nodes, edges = case.tables()
    in_order = MemoryEngine.of(nodes, edges, directed=directed)
    streamed = MemoryEngine(Layout.of(nodes[::-1], edges.sort_by("weight").to_batches(5), directed))
    np.testing.assert_array_equal(streamed.weights(case.names, case.names), case.w)
    for direction, weights in {"out": case.w, "in": case.w.T, "mutual": case.w * case.w.T}.items():
        sums = in_order.array(in_order.neighbour_sums(direction, in_order.vector(case.s))[0])
        np.testing.assert_allclose(sums, weights @ case.s)
        (again,) = streamed.neighbour_sums(direction, streamed.vector(case.s[::-1]))
        np.testing.assert_array_equal(streamed.array(again)[::-1], sums)


def test_the_matrix_keeps_communities_together_although_far_ties_join_them():
    graph = nx.planted_partition_graph(200, 100, 0.3, 1e-4, seed=0)
    src, dst = np.random.default_rng(0).permutation(len(graph)).astype(np.int32)[np.array(graph.edges).T]
    with ThreadPoolExecutor(2) as threads:
        row = matrix.build(len(graph), [matrix.Edges(src, dst, np.ones(len(src)))], threads, directed=False).row
    assert sorted(row) == list(range(len(graph))) and (np.abs(row[src] - row[dst]) < 2048).mean() > 0.85


def test_a_tolerance_that_rounding_forbids_is_an_error_with_a_cure():
    engine, names = opened(weighted(nx.cycle_graph(50), 17, 18))
    problem = Problem(System(engine.constant(1), engine.constant(1)), engine.indicator(names[:7]))
    with pytest.raises(ConvergenceError, match="short of 1.0e-06.*Scale the weights down"):
        engine.solve([problem], tolerance=1e-6)


@pytest.mark.parametrize("directed", [False, True])
def test_the_totals_of_awkward_components_equal_networkxs(directed):
    case = awkward_case(directed=directed)
    engine = case.memory_engine()
    totals = engine.array(engine.component_totals(engine.vector(case.s)))
    for members in map(list, nx.connected_components(nx.from_numpy_array(case.w + case.w.T))):
        np.testing.assert_allclose(totals[members], case.s[members].sum())

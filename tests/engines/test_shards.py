"""What a shard does, without Spark: a plain loop delivers the messages, so hard shapes are cheap to try."""

import json
import subprocess
import sys
from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from opinion_spark.engines.graphframes import clustering, coarsening, packing, solver, supersteps
from opinion_spark.engines.graphframes.iteration import Block, Equations, overall
from opinion_spark.engines.graphframes.packing import pack, unpack
from opinion_spark.engines.graphframes.subdomain import assemble
from opinion_spark.engines.graphframes.supersteps import HALO, UNSETTLED, edges_of, superstep
from opinion_spark.engines.graphframes.tasks import Cell, Task
from tests.reference import solve_exactly

CELLS = [Cell("shards", column, None) for column in ("out", "equations", "guess")]


def subdomains(weights, count):
    """Ranges of the nodes' numbers as shards."""
    bounds = np.linspace(0, weights.shape[0], count + 1).astype(int)
    out, back = sparse.csr_array(weights), sparse.csr_array(weights.T)
    for start, stop in zip(bounds, bounds[1:], strict=False):
        arcs, keys = (out + back)[start:stop].tocoo(), np.arange(start, stop, dtype=np.uint64)
        sides = [
            np.asarray(sparse.csr_matrix(side)[arcs.row + start, arcs.col]).ravel() if arcs.nnz else arcs.data
            for side in (out, back)
        ]
        subdomain, _, sides = assemble(keys, arcs.row, arcs.col.astype(np.uint64), sides, bounds[:-1].astype(np.uint64))
        yield slice(start, stop), subdomain._replace(weights=sides[0])


def task_of(shard, subdomain, degree, rhs, q=1.0, free=True):
    rows, free = np.arange(subdomain.size, dtype=np.int32), free & np.ones((subdomain.size, 1), bool)
    equations = Equations(np.atleast_2d(q), degree, free, rows, rhs * free)
    return Task(shard, dict(zip(CELLS, map(pack, (subdomain, equations, None)), strict=True)))


def solved(weights, rhs, count, *, q=1.0, free=None, aim=1e-6, window=8, most=300, spills=None, tries=1):
    """The solution, its proven error and the supersteps taken. `rhs`, `q` and `free` may have several columns."""
    columns, vertices, edges = rhs.reshape(len(rhs), -1), [], []
    blocks = [Block(*CELLS, [False], False, np.full(columns.shape[1], aim), window)]
    for shard, (own, subdomain) in enumerate(subdomains(weights, count)):
        edges += edges_of(shard, subdomain)
        degree = weights[own].sum(axis=1)
        vertices.append([task_of(shard, subdomain, degree, columns[own], q, free is None or free[own])])

    def step(task, *given):
        return [superstep(blocks, spills, task, *given) for _ in range(tries)][-1]

    states, taken = [step(*vertex) for vertex in vertices], 0
    while taken < most and any(state[UNSETTLED] is not None for state in states):
        inboxes = [[states[src][slot] for src, dst, slot in edges[::-1] if dst == to] for to in range(count)]
        states = [step(*vertices[to], states[to], inboxes[to]) for to in range(count)]
        taken += 1
    x = np.concatenate([packing.Spill(spills, at).take(unpack(state[0]))[0] for at, state in enumerate(states)])
    return x.reshape(rhs.shape), overall([unpack(state[1])[1][0] for state in states]).errors.max(), taken


def weights_of(graph, scale=1.0):
    return scale * nx.adjacency_matrix(graph, weight=None).astype(float)


SHAPES = {
    "no edges": lambda: weights_of(nx.empty_graph(5)),
    "more shards than nodes": lambda: weights_of(nx.path_graph(2)),
    "star": lambda: weights_of(nx.star_graph(3000)),
    "heavy grid": lambda: weights_of(nx.grid_2d_graph(20, 20), 100),
    "dense, cut at random": lambda: weights_of(nx.gnp_random_graph(200, 0.4, seed=1)),
    "directed, cut at random": lambda: weights_of(nx.gnp_random_graph(200, 0.1, seed=1, directed=True), 10),
    "heavy directed cycle": lambda: weights_of(nx.cycle_graph(100, nx.DiGraph), 100),
    "heavy directed chain": lambda: weights_of(nx.path_graph(300, nx.DiGraph), 1000),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_hard_shapes_are_within_their_stated_errors(shape):
    weights = SHAPES[shape]()
    rhs = np.random.default_rng(0).random(weights.shape[0])
    x, error, _ = solved(weights, rhs, 4)
    exact = spsolve(sparse.csc_array(sparse.diags_array(1 + weights.sum(axis=1)) - weights), rhs)
    assert np.abs(x - exact).max() <= error + 1e-12 and error <= 1e-6


def test_columns_of_different_systems_share_the_supersteps():
    weights, random = SHAPES["directed, cut at random"](), np.random.default_rng(0)
    rhs, free, q = random.random((200, 2)), random.random((200, 2)) < 0.9, [0.1, 3.0]
    x, error, _ = solved(weights, rhs, 4, q=q, free=free)
    for column, own in enumerate(free.T):
        system = (sparse.diags_array(q[column] + weights.sum(axis=1)) - weights).toarray()[np.ix_(own, own)]
        assert np.abs(x[own, column] - np.linalg.solve(system, rhs[own, column])).max() <= error <= 1e-6
    assert not x[~free].any()


def test_acceleration_saves_most_supersteps_of_a_poor_partition():
    weights, rhs = weights_of(nx.gnp_random_graph(200, 0.1, seed=1)), np.linspace(0, 1, 200)
    (_, _, plain), (_, _, narrow), (_, _, wide) = (solved(weights, rhs, 4, window=window) for window in (0, 2, 8))
    assert wide <= narrow < plain / 4 and plain < 300


def test_spilled_arrays_give_the_same_answer_and_do_not_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_SMALLEST_SPILL", 0)
    weights, rhs = weights_of(nx.gnp_random_graph(60, 0.2, seed=1)), np.linspace(0, 1, 60)
    x, _, taken = solved(weights, rhs, 2, window=2, spills=tmp_path)
    assert (x == solved(weights, rhs, 2, window=2)[0]).all() and taken > 8
    assert 0 < len(list((tmp_path / "0").iterdir())) < 16
    assert {path.name for path in (tmp_path / "mail" / "0").iterdir()} == {str(taken - 1), str(taken)}
    # Spark may try a task twice.
    assert (x == solved(weights, rhs, 2, window=2, spills=tmp_path / "twice", tries=2)[0]).all()


def test_messages_that_are_small_one_by_one_still_stay_out_of_spark_and_share_a_file(tmp_path):
    """With many shards each message is small, while together they are most of a superstep's bytes."""
    weights = sparse.csr_array((np.ones(360_000), np.random.default_rng(0).integers(60_000, size=(2, 360_000))))
    own, subdomain = next(subdomains(weights, 20))
    blocks, rhs = [Block(*CELLS, [False], False, np.ones(16), 2)], np.random.default_rng(0).random((subdomain.size, 16))
    task = task_of(0, subdomain, weights[own].sum(axis=1), rhs)
    sent, spilled = (superstep(blocks, spills, task)[HALO:] for spills in (None, tmp_path))
    assert len(sent) == 19 and 50_000 < max(map(len, sent)) < packing._SMALLEST_SPILL
    assert max(map(len, spilled)) < 100 and len(list((tmp_path / "mail").glob("*/*/*"))) == 1
    for content, address in zip(sent, spilled, strict=True):
        assert supersteps._opened([address], tmp_path, 0) == supersteps._opened([content], None, 0)


def test_the_error_bound_counts_rounding_under_very_heavy_weights():
    weights, rhs = weights_of(nx.gnm_random_graph(12, 30, 1), 1e7), 0.3 * np.random.default_rng(0).random(12)
    x, error, _ = solved(weights, rhs, 3, q=0.3, aim=1e-12, most=60)
    assert np.abs(x - solve_exactly(weights.toarray(), 0.3, rhs)).max() <= error


def test_a_solve_is_given_up_for_a_slow_pace_but_not_for_one_slow_run():
    assert solver._hopeless([1e6, 0.99e6, 0.98e6], 96)
    assert not solver._hopeless([1e6, 0.99e6], 64) and not solver._hopeless([1e6, 1e4, 0.99e4], 96)


@pytest.mark.parametrize("distinct", [1, 5, 300])
@pytest.mark.parametrize("heaviest", [1, 3])
def test_a_node_takes_the_label_with_most_votes_and_a_tie_goes_to_the_higher_rank(distinct, heaviest):
    random, graph = np.random.default_rng(0), nx.barabasi_albert_graph(290, 4, seed=0)
    graph.add_nodes_from(range(290, 300))
    nx.set_edge_attributes(graph, {edge: random.integers(heaviest) + 1.0 for edge in graph.edges}, "weight")
    ((_, subdomain),) = subdomains(nx.adjacency_matrix(graph), 1)
    keys, volumes = np.arange(300, dtype=np.uint64), random.integers(1, 9, 300).astype(float)
    labels = clustering.first_labels(keys, volumes)[random.integers(distinct, size=300)]
    expected = []
    for node, neighbours in graph.adjacency():
        votes = Counter({int(labels[node]): max((edge["weight"] for edge in neighbours.values()), default=0)})
        for other, edge in neighbours.items():
            votes[int(labels[other])] += edge["weight"]
        expected.append(max((count, label % 256, label) for label, count in votes.items())[-1])
    assert clustering.propagate(subdomain, keys, volumes, labels, np.inf, last=False).tolist() == expected


def test_a_full_hub_takes_no_more_leaves_and_the_rest_are_bundled():
    ((_, subdomain),) = subdomains(weights_of(nx.star_graph(1000)), 1)
    keys, volumes = np.arange(1001, dtype=np.uint64), np.append(30.0, np.ones(1000))
    labels = clustering.propagate(subdomain, keys, volumes, clustering.first_labels(keys, volumes), 50, last=True)
    clusters = np.unique(labels, return_inverse=True)[1]
    assert np.bincount(clusters, volumes).max() <= 51 and clusters.max() < 22


def test_packing_keeps_arrays_text_and_structure():
    grid = np.arange(12.0).reshape(3, 4)
    packed = pack({"a": [grid.T, np.empty((0, 2), "f4"), None, np.int8(3)], "names": pa.array(["é", "", "@"])[1:]})
    (turned, empty, nothing, number), names = unpack(packed).values()
    assert (turned == grid.T).all() and (empty.shape, nothing, number) == ((0, 2), None, 3)
    assert names.to_pylist() == ["", "@"]


def test_without_pymetis_the_shards_are_still_even_and_cut_few_edges(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    graph = sparse.csr_array(weights_of(nx.grid_2d_graph(10, 200)))
    shards, (rows, columns) = coarsening._divide(graph, np.ones(2000), 8), graph.nonzero()
    assert (np.bincount(shards) == 250).all() and (shards[rows] != shards[columns]).mean() < 0.05


def test_the_memory_engine_needs_no_pymetis(first, tmp_path):
    program = "import sys; sys.modules['pymetis'] = None; from opinion_spark.cli import main; sys.exit(main())"
    words = [sys.executable, "-c", program, "run", *map(str, first.arguments), "--out", tmp_path, "--json"]
    found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    assert found["selections"]["greedy"]["targets"] == first.summary["selections"]["greedy"]["targets"]


def test_a_shard_sends_only_to_its_neighbours_and_the_coordinator():
    edges = [edges_of(shard, each) for shard, (_, each) in enumerate(subdomains(weights_of(nx.path_graph(640)), 64))]
    assert sum(map(len, edges)) == 2 * 63 + 2 * 64

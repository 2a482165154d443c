"""The engine through real Pregel. Supersteps are slow, so one graph holds all the awkward shapes."""

import gc
import logging
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from opinion_spark import ConvergenceError, OpinionSparkError
from opinion_spark.backends.spark import session, stalls
from opinion_spark.backends.spark.hadoop import HadoopFiles
from opinion_spark.backends.spark.resources import Allocation
from opinion_spark.engines import choice, sizing
from opinion_spark.engines.base import Problem, System
from opinion_spark.engines.graphframes import coarsening, solver, supersteps
from opinion_spark.engines.sizing import GraphSize, TaskMemory
from opinion_spark.selection.comparison import compare, settle
from opinion_spark.selection.constraints import Budget
from tests.commands import fails, succeeds
from tests.engines.shards import Remote, opened, partitioned
from tests.reference import ALGORITHMS, Dense, assert_selections_match, awkward_case


def test_every_algorithm_equals_brute_force(on_spark, tmp_path):
    case = awkward_case(directed=True, controls=True)
    with opened(on_spark, case, tmp_path, 3) as engine:
        found = compare(case.campaign(engine, tmp_path), Budget(4), ALGORITHMS)
    assert_selections_match(case, found.facts, 4)
    assert found.facts["selections"]["greedy"]["exact"]


def test_coarsening_finds_communities_and_a_hub_larger_than_a_shard_works(on_spark, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(coarsening, "METIS_NODES", 0)
    monkeypatch.setattr(sizing, "_SMALLEST_TASK", 1)  # So that the shards lie in several of Spark's partitions.
    caplog.set_level(logging.DEBUG, "opinion_spark.engines")
    graph = nx.planted_partition_graph(40, 20, 0.6, 0.0005, seed=0)
    graph.add_edges_from((800, leaf) for leaf in range(801, 1000))
    case = Dense(nx.to_numpy_array(graph), np.random.default_rng(0).random(1000), directed=False)
    facts = partitioned(on_spark, case, tmp_path, 8)
    # A hash would cut seven edges in eight.
    assert "Coarsened 1000 nodes" in caplog.text and facts["cut"] < 0.4 and facts["imbalance"] < 1.2
    with opened(on_spark, case, tmp_path, 8) as engine:
        found = settle(case.campaign(engine, tmp_path))
        assert np.abs(engine.gather(case.names, found.expressed)[0] - case.z()).max() <= found.facts["error_bound"]


def test_a_second_solve_resumes_from_the_checkpoint_of_the_first(on_spark, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(solver, "LONGEST_RUN", 4)
    caplog.set_level(logging.INFO, "opinion_spark.engines")
    case, taken = Dense(nx.to_numpy_array(nx.karate_club_graph(), weight=None), np.linspace(0, 1, 34), False), []
    for scratch, earlier in (("first", []), ("second", ["first"])):
        with opened(on_spark, case, tmp_path, 2, scratch, earlier) as engine:
            campaign = case.campaign(engine, tmp_path)
            (z,) = campaign.equilibria([campaign.problem()])
            assert engine.gather(case.names, z.values)[0] == pytest.approx(case.z(), abs=1e-6)
            taken.append(engine.solver.supersteps)
    assert "Resuming a solve" in caplog.text and taken[0] > 4 and taken[1] <= 2


def test_large_messages_of_one_machine_pass_by_spark_and_leave_no_file(on_spark, tmp_path):
    def send(task):
        yield 1 - task.shard, "numbers", np.arange(100_000 if task.shard else 10)

    def receive(task):
        return task.received("numbers")[0].sum()

    case = Dense(nx.to_numpy_array(nx.path_graph(4)), np.zeros(4), directed=False)
    with opened(on_spark, case, tmp_path, 2) as engine:
        tasks = engine._tasks
        assert max(len(row.message) for row in tasks.send(send, []).collect()) < 1000
        assert tasks.collect(receive, [], tasks.send(send, [])) == [sum(range(100_000)), 45]
        assert not [path for path in (tmp_path / "scratch").rglob("*") if path.is_file()]


def test_a_hopeless_solve_ends_early_with_a_cure(on_spark, tmp_path):
    case = Dense(1e17 * nx.to_numpy_array(nx.path_graph(6)), np.eye(6)[0], directed=False)
    with opened(on_spark, case, tmp_path, 2) as engine, pytest.raises(ConvergenceError, match="Scale the weights down"):
        settle(case.campaign(engine, tmp_path))


def test_what_another_thread_caches_during_a_solve_stays_and_the_solves_own_caches_go(
    on_spark, spark, tmp_path, monkeypatch
):
    def cached():
        return set(spark.sparkContext._jsc.getPersistentRDDs())

    def cache():
        earlier, table = cached(), spark.range(10).persist()
        table.count()
        theirs.update(table=table, checkpoint=spark.range(20).localCheckpoint())
        theirs["ids"] = cached() - earlier

    def run_after_the_other_thread(*arguments):
        if not theirs:
            with ThreadPoolExecutor() as pool:
                pool.submit(cache).result()
        return run(*arguments)

    run, theirs, before = supersteps.run, {}, cached()
    monkeypatch.setattr(supersteps, "run", run_after_the_other_thread)
    case = Dense(nx.to_numpy_array(nx.path_graph(6)), np.eye(6)[0], directed=False)
    with opened(on_spark, case, tmp_path, 2) as engine:
        one = engine.constant(1)
        engine.solve([Problem(System(one, one), one)], tolerance=1e-2)
    assert len(theirs["ids"]) == 2 and cached() - before == theirs["ids"]
    assert theirs["checkpoint"].count() == 20
    theirs["table"].unpersist()


def test_workers_hide_their_libraries_from_the_collector_but_not_each_tasks_garbage(on_spark, tmp_path):
    def leave_garbage(task):
        ring = [[] for _ in range(1000)]
        ring.append(ring)
        return os.getpid(), len(sys.modules), gc.get_freeze_count(), len(gc.get_objects())

    case = Dense(nx.to_numpy_array(nx.path_graph(4)), np.zeros(4), directed=False)
    with opened(on_spark, case, tmp_path, 2) as engine:
        seen = [each for _ in range(6) for each in engine._tasks.collect(leave_garbage, [])]
    first_frozen = {}
    for worker, modules, frozen, watched in seen:
        assert watched < frozen and frozen <= first_frozen.setdefault((worker, modules), frozen)
    assert len(first_frozen) < len(seen)


@pytest.mark.slow
def test_work_that_stalls_ends_in_an_error_with_the_cure(spark, monkeypatch):
    monkeypatch.setattr(stalls, "STALLED_SECONDS", 2)
    with pytest.raises(OpinionSparkError, match="cancelled. Run the same command again"), stalls.watched(spark):
        spark.range(1, numPartitions=1).rdd.foreach(lambda _: time.sleep(600))


def test_a_silent_worker_is_replaced_and_its_task_fails_for_spark_to_try_again(spark, monkeypatch):
    monkeypatch.setattr(stalls, "SILENT_WORKER_SECONDS", 1)
    with session.tuned(spark, stalls.retries()), pytest.raises(Exception, match="Python worker"):
        spark.range(1, numPartitions=1).mapInArrow(lambda _: iter(time.sleep(600) or ()), "id long").collect()


def test_workers_without_room_stop_the_run_before_it_reads(spark, first, tmp_path, monkeypatch):
    monkeypatch.setattr(Allocation, "of", lambda _: Allocation({"spark.master": "yarn"}, 2**34))
    message = fails("run", *first.arguments, "--engine", "graphframes", "--out", tmp_path / "out")
    assert "leaves 202 MB. Start Spark with --conf spark.executor.memoryOverhead=1g" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("files, out", [(HadoopFiles, "out"), (Remote, "s3a://shop/out")])
def test_a_local_run_takes_the_shards_that_plan_names(spark, tmp_path, files, out):
    graph = {"nodes": 5 * 10**6, "edges": 10**8, "directed": False}
    heap = f"--conf=spark.driver.memory={Allocation.of(spark).heap}b"
    asked = "--nodes", graph["nodes"], "--edges", graph["edges"], "--master", spark.sparkContext.master, heap
    planned = succeeds("plan", *asked, "--engine", "graphframes", "--out", out)["tasks"]["shards"]
    assert choice.shard_count(spark, files.of(spark), str(tmp_path), graph, None) == planned


def test_a_halo_beyond_what_was_expected_gets_the_graph_cut_again(on_spark, tmp_path, monkeypatch):
    # Tasks so small that this graph needs a few shards.
    monkeypatch.setattr(sizing, "_SUMMARY_BYTES", 0)
    monkeypatch.setattr(sizing, "_SCATTER_BYTES", 0)
    monkeypatch.setattr(sizing.Sizing, "room", 250_000)
    case = Dense(nx.to_numpy_array(nx.gnm_random_graph(200, 600, seed=1)), np.zeros(200), directed=False)
    facts = partitioned(on_spark, case, tmp_path, 2, may_grow=True)
    assert facts["shards"] > 2 and sizing.Sizing.measured(GraphSize(200, 600, False), facts, TaskMemory(0, 2**30)).fits(
        16
    )

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from opinion_spark.engines.sizing import WORKER_BYTES
from tests.commands import assert_tidy, by_name, own_process, started, succeeds, wait_for_line
from tests.reference import assert_selections_match

pytestmark = pytest.mark.slow

SHARDED = "--engine", "graphframes", "--shards", 16
# A solve that goes on well beyond its first checkpoint.
TWO_RUNS = "--stubbornness", 0.05, "--tolerance", 1e-12
# A heuristic's curve asks for all its columns at once. Only more than one batch goes to the executors.
TWO_BATCHES = "-k", 30, "--algorithms", "degree"


def wait_for_jobs(folder, more, driver):
    (log,) = folder.glob("app-*")
    before = log.read_bytes().count(b"SparkListenerJobEnd")
    while log.read_bytes().count(b"SparkListenerJobEnd") < before + more:
        assert driver.poll() is None
        time.sleep(0.2)


@pytest.mark.parametrize("choice", [(), TWO_BATCHES], ids=["every algorithm", "candidates on both executors"])
def test_the_memory_engine_gives_local_modes_answer(first, cluster, tmp_path, choice):
    (tmp_path / "job.toml").write_text('[spark]\nmaster = "local[1]"\n')
    arguments = *first.arguments, *choice
    with cluster.submit(tmp_path, "run.py", *arguments, "--out", tmp_path / "out", "--config", "job.toml") as driver:
        summary = cluster.summary(driver)
    assert summary["engine"] == "memory" and (tmp_path / "out" / "report.html").exists()
    for name, local in succeeds("run", *arguments, "--out", tmp_path / "local")["selections"].items():
        assert summary["selections"][name]["targets"] == local["targets"]
        assert summary["selections"][name]["overall_opinion"] == pytest.approx(local["overall_opinion"], abs=1e-5)
    if choice:
        assert len({task["Task Info"]["Executor ID"] for task in cluster.tasks(tmp_path, "broadcast.py")}) == 2
    assert_tidy(tmp_path / "out")


def test_the_graphframes_engine_gives_local_modes_answer(first, cluster, tmp_path):
    # Stubborn nodes keep the solves short.
    arguments = *first.arguments, "--algorithms", "greedy", "--stubbornness", 200, "--shortlist", 16, "--no-report"
    with cluster.submit(tmp_path, "run.py", *arguments, "--out", tmp_path / "out", *SHARDED) as driver:
        summary = cluster.summary(driver)
    local = succeeds("run", *arguments, "--out", tmp_path / "local")
    assert summary["engine"] == "graphframes"
    assert summary["selections"]["greedy"]["targets"] == local["selections"]["greedy"]["targets"]
    found, expected = (by_name(each["tables"]["expressed"], "expressed") for each in (summary, local))
    assert found == pytest.approx(expected, abs=2e-6)
    assert_selections_match(replace(first.case, q=200.0), summary, 3)
    assert_tidy(tmp_path / "out")


def test_executors_killed_between_supersteps_change_nothing(first, cluster, out, tmp_path):
    arguments = "--out", out, *SHARDED, *TWO_RUNS, "--verbose"
    with cluster.submit(tmp_path, "equilibrium.py", *arguments) as driver:
        wait_for_line(driver, "supersteps at")
        # Before the next run's first superstep is done, Spark could recompute the loss by itself.
        wait_for_jobs(tmp_path, 4, driver)
        for executor in cluster.executors():
            executor.kill()
        wait_for_line(driver, "An executor was lost in mid-solve")
        summary = cluster.summary(driver)
    found = by_name(summary["tables"]["expressed"], "expressed")
    assert found == pytest.approx(replace(first.case, q=0.05).z(), abs=1e-11)
    assert_tidy(out)


def test_an_executor_killed_while_it_solves_candidates_changes_nothing(first, cluster, out, tmp_path):
    arguments = "--out", out, *TWO_BATCHES, "--no-report"
    with cluster.submit(tmp_path, "select_targets.py", *arguments) as driver:
        wait_for_line(driver, "select: started")
        (log,) = tmp_path.glob("app-*")
        while b"broadcast.py" not in log.read_bytes():
            assert driver.poll() is None
            time.sleep(0.05)
        time.sleep(0.3)  # Both have a task by then, and take longer than that to load the kernels.
        cluster.executors()[0].kill()
        summary = cluster.summary(driver)
    assert_selections_match(first.case, summary, 30)
    assert "ExecutorLostFailure" in {
        task["Task End Reason"]["Reason"] for task in cluster.tasks(tmp_path, "broadcast.py")
    }


def test_a_solve_resumes_after_the_driver_is_killed(first, cluster, out, tmp_path):
    arguments = "--out", out, *SHARDED, *TWO_RUNS
    with cluster.submit(tmp_path, "equilibrium.py", *arguments, "--verbose") as driver:
        wait_for_line(driver, "supersteps at")
    with cluster.submit(tmp_path, "equilibrium.py", *arguments) as driver:
        wait_for_line(driver, "Resuming a solve from its checkpoint")
        summary = cluster.summary(driver)
    found = by_name(summary["tables"]["expressed"], "expressed")
    assert found == pytest.approx(replace(first.case, q=0.05).z(), abs=1e-11)
    assert_tidy(out)


CAP = 2450 << 20
CAPPED = {
    "spark.executor.pyspark.memory": f"{CAP >> 20}m",
    "spark.executor.memory": "2g",  # In 1g the hub leaves room for one column at a time, which takes half an hour.
    "spark.executor.cores": 1,
    "spark.cores.max": 2,
}
HARD_GRAPHS = {
    "random": lambda: np.random.default_rng(0).integers(200_000, size=(2, 2_000_000)),
    "hub": lambda: np.stack([np.zeros(10**6, int), 1 + np.arange(10**6)]),
}


def worker_peaks(driver, workers):
    """The most that each of `workers()` had resident, by the kernel's own high-water mark.

    Until a child of the JVM has started its own program, it shares the JVM's memory and shows the JVM's mark.
    """
    peaks = {}
    while driver.poll() is None:
        with suppress(psutil.Error):
            for worker in workers():
                with suppress(psutil.Error, OSError):  # A worker may end at any time, and a zombie has no mark.
                    is_python, status = "python" in Path(worker.exe()).name, Path(f"/proc/{worker.pid}/status")
                    if is_python and (mark := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
                        peaks[worker.pid] = int(mark[1]) << 10
        time.sleep(0.2)
    return peaks


def hard_run(folder, shape):
    """The arguments of a run on that graph, and its summary on the memory engine."""
    pq.write_table(pa.table(dict(zip(("src", "dst"), HARD_GRAPHS[shape](), strict=True))), folder / "edges.parquet")
    choice = "-k", 16, "--algorithms", "degree", "--no-report"
    arguments = "--out", folder / "out", *choice, "--stubbornness", 50, "--tolerance", 1e-4
    return arguments, succeeds("run", folder / "edges.parquet", "--opinions", "random", *arguments)


def assert_same_on_shards(summary, in_memory):
    found, expected = (each["selections"]["degree"] for each in (summary, in_memory))
    assert summary["engine"] == "graphframes" and found["targets"] == expected["targets"]
    assert found["lift"] == pytest.approx(expected["lift"], abs=found["lift_error"] + expected["lift_error"])


@pytest.mark.parametrize("shape", HARD_GRAPHS)
def test_local_workers_that_spill_their_messages_stay_within_what_plan_says(tmp_path, shape):
    (arguments, in_memory), sharded = hard_run(tmp_path, shape), ("--engine", "graphframes", "--master", "local[2]")

    def workers():
        return [child for jvm in psutil.Process(driver.pid).children() for child in jvm.children(recursive=True)]

    with started(own_process("run", *arguments, *sharded, "--json")) as driver, ThreadPoolExecutor() as pool:
        watching = pool.submit(worker_peaks, driver, workers)
        output, log = driver.communicate()
    assert driver.returncode == 0, log
    peak, planned = max(watching.result().values()), succeeds("plan", *arguments[:2], *sharded)["tasks"]
    print(f"{shape}: peak {peak / 1e6:.0f} MB; {planned}")
    assert_same_on_shards(json.loads(output), in_memory)
    # The plan has room for the widest mix of trials, which these short solves never fill.
    assert planned["measured"] and WORKER_BYTES < peak <= planned["peak"]


@pytest.mark.parametrize("shape", HARD_GRAPHS)
def test_capped_workers_finish_a_hard_graph_within_what_plan_says(cluster, tmp_path, shape):
    arguments, in_memory = hard_run(tmp_path, shape)
    flags = [f"--conf={key}={value}" for key, value in CAPPED.items()]

    def planned():
        return succeeds("plan", *arguments[:2], "--engine", "graphframes", "--master", cluster.url, *flags)["tasks"]

    def workers():
        children = (child for executor in cluster.executors() for child in executor.children(recursive=True))
        return [child for child in children if child.rlimit(psutil.RLIMIT_AS)[0] == CAP]

    before, arguments = planned(), (*arguments, "--engine", "graphframes", "--verbose")
    with cluster.submit(tmp_path, "run.py", *arguments, settings=CAPPED) as driver, ThreadPoolExecutor() as pool:
        watching = pool.submit(worker_peaks, driver, workers)
        summary = cluster.summary(driver)
    peaks, after = watching.result(), planned()
    peak = max(peaks.values())
    print(f"{shape}: peak {peak / 1e6:.0f} MB; before the partition {before}; after it {after}")
    assert_same_on_shards(summary, in_memory)
    assert {task["Task End Reason"]["Reason"] for task in cluster.tasks(tmp_path)} == {"Success"}
    # Each executor's look at the warehouse has a bare worker, which loads no library and soon ends.
    at_work = [each for each in peaks.values() if each > WORKER_BYTES / 4]
    assert len(at_work) == 2, "A second worker for one core, or one that died, has memory of its own"
    assert after["measured"] and not before["measured"] and after["peak"] <= after["has"]
    assert after["peak"] / 2 < peak <= after["peak"]
    assert (after["columns"] < 16) == (shape == "hub")

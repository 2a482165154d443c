"""`plan`, and so what a run decides: the back end, the engine, the shards and their memory."""

import json
import subprocess
import sys

import pytest

from opinion_spark import InputError
from opinion_spark.backends import machine
from opinion_spark.backends.spark.resources import Allocation
from opinion_spark.engines.sizing import GraphSize, Plan, Sizing, TaskMemory
from tests.commands import ROOT, call, fails, succeeds

MB, GB = 2**20, 2**30
DBLP, BILLION = ("--nodes", 490_000, "--edges", 1_400_000), ("--nodes", "5e7", "--edges", "1e9")
FOUR_CORES = "executor.memory=10g executor.cores=4"
# The master, its settings, and the mebibytes that Python has on a driver of 16 GB and in a task.
SERVICES = {
    "EMR or Dataproc": ("yarn", f"{FOUR_CORES} executor.memoryOverheadFactor=0.1875", 13721, 240),
    "YARN, cluster mode": ("yarn", f"{FOUR_CORES} submit.deployMode=cluster driver.memory=2g", 192, 128),
    "Kubernetes": (
        "k8s://https://host:6443",
        f"{FOUR_CORES} submit.deployMode=client kubernetes.submitInDriver=true driver.memory=4g",
        1228,
        768,
    ),
    "Glue": ("jes", f"{FOUR_CORES} driver.memory=10g", 4505, 128),
    "EMR Serverless": ("custom:emr-serverless", "", 716, 179),
    "Databricks or standalone": ("spark://host:7077", "executor.memory=8g", 13721, 1024),
}


@pytest.fixture(autouse=True)
def _a_machine_of_16_gb(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 16 * GB)
    monkeypatch.delitem(sys.modules, "pyspark.sql", raising=False)  # Another test's session would ask for Spark.


def flags_of(service):
    master, settings, *_ = SERVICES[service]
    return ["--master", master, *(f"--conf=spark.{each}" for each in settings.split())]


def with_advice(plan):
    return [f"--conf={key}={value}" for key, value in plan["better_settings"].items()]


@pytest.mark.parametrize("service", SERVICES)
def test_each_service_gets_its_memory_and_the_engine_that_fits(service):
    small, large = (succeeds("plan", *size, *flags_of(service)) for size in (DBLP, BILLION))
    assert (small["driver"]["has"] // MB, small["tasks"]["has"] // MB) == SERVICES[service][2:]
    assert small["backend"] == "spark" and large["engine"] == "graphframes"
    assert small["engine"] == ("graphframes" if service == "YARN, cluster mode" else "memory")
    assert bool(large["fault"]) == (service not in ("Kubernetes", "Databricks or standalone"))


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("size", [DBLP, BILLION], ids=["DBLP", "a billion edges"])
def test_the_better_settings_do_give_whole_batches_that_fit(service, size):
    asked = *size, *flags_of(service), "--engine", "graphframes"
    plan = succeeds("plan", *asked, *with_advice(succeeds("plan", *asked)))
    tasks = plan["tasks"]
    assert (plan["fault"], plan["better_settings"], tasks["columns"]) == (None, {}, 16)
    assert tasks["peak"] <= tasks["has"] and tasks["heap_needed"] <= tasks["heap"] and tasks["largest_value"] <= GB


def test_a_small_container_for_the_driver_is_advised_to_grow():
    asked = *DBLP, *flags_of("YARN, cluster mode")
    first = succeeds("plan", *asked)
    assert list(first["better_settings"]) == ["spark.driver.memoryOverhead"]
    assert succeeds("plan", *asked, *with_advice(first))["engine"] == "memory"


def test_the_cluster_job_file_keeps_dblp_on_the_driver_and_has_room_for_shards():
    asked = "--config", ROOT / "conf" / "cluster.toml", "--master", "yarn"
    assert succeeds("plan", *DBLP, *asked)["engine"] == "memory"
    large = succeeds("plan", *BILLION, *asked)
    assert (large["engine"], large["fault"], large["tasks"]["columns"]) == ("graphframes", None, 16)


def test_without_settings_spark_is_taken_only_for_a_graph_that_needs_it():
    small, large = (succeeds("plan", *size) for size in (DBLP, BILLION))
    assert [(each["backend"], each["engine"]) for each in (small, large)] == [
        ("embedded", "memory"),
        ("spark", "graphframes"),
    ]
    assert "too large" in succeeds("plan", *BILLION, "--backend", "embedded")["fault"]
    assert succeeds("plan", *DBLP, "--out", "hdfs:///out")["backend"] == "spark"


def test_local_mode_needs_fewer_shards_and_no_heap_only_where_it_can_spill():
    asked = "plan", "--nodes", "5e6", "--edges", "1e8", "--engine", "graphframes", "--master", "local[2]", "--out"
    mounted, remote = (succeeds(*asked, out)["tasks"] for out in ("out", "s3a://shop/out"))
    assert mounted["columns"] == remote["columns"] == 16 and 2 * mounted["shards"] < remote["shards"]
    assert mounted["heap_needed"] is None and 0 < remote["heap_needed"] <= remote["heap"]


def test_a_stored_graph_is_planned_without_pyspark_or_java(first):
    program = "import sys; sys.modules['pyspark'] = None; from opinion_spark.cli import main; sys.exit(main())"
    words = [sys.executable, "-c", program, "plan", "--out", first.out, "--master=yarn", "--json"]
    plan = json.loads(subprocess.run(words, env={"PYTHONPATH": str(ROOT)}, capture_output=True, check=True).stdout)
    assert all(plan[key] == first.summary[key] for key in ("nodes", "edges", "directed", "engine"))


def test_the_text_gives_the_fault_and_the_flags():
    plan = succeeds("plan", *BILLION, *flags_of("Glue"))
    code, text, _ = call("plan", *BILLION, *flags_of("Glue"))
    overhead = plan["better_settings"]["spark.executor.memoryOverhead"]
    assert code == 0 and f"\n  --conf spark.executor.memoryOverhead={overhead}\n" in text
    assert "The run would stop" in text and "Python has 135 MB in each" in text


@pytest.mark.parametrize(
    "arguments, cure",
    [
        ((), "--nodes N and --edges N"),
        (("--nodes", 5), "Give both"),
        (("--nodes", "many", "--edges", 1), "whole number"),
        (("--nodes", 0, "--edges", 1), "No graph has"),
        (("--out", "s3a://shop/out"), "starts no Spark"),
        (("--out", "absent"), "holds no graph"),
        ((*DBLP, "--master", "yarn", "--conf", "spark.executor.memory=4 gigs"), "such as 4g"),
    ],
)
def test_bad_input_is_told_the_cure(arguments, cure):
    assert cure in fails("plan", *arguments)


def on_yarn(overhead="3g"):
    settings = {"master": "yarn", "executor.memory": "8g", "executor.cores": "2", "executor.memoryOverhead": overhead}
    return Allocation({f"spark.{key}": value for key, value in settings.items()}, 16 * GB)


def test_a_large_halo_gets_more_shards_and_a_hub_a_narrower_batch():
    graph = GraphSize(5_000_000, 100_000_000, False)
    count = Plan(graph, on_yarn(), "graphframes").first_shards

    def planned(cut, ghosts, largest):
        facts = {"shards": count, "cut": cut, "boundary_values": count * ghosts, "imbalance": 1, "largest": [largest]}
        return Plan(graph, on_yarn(), "graphframes", None, facts)

    nodes, arcs = graph.nodes // count, graph.arcs // count
    good, bad = (
        planned(cut, ghosts, [nodes, arcs, ghosts, ghosts]) for cut, ghosts in ((0.1, 10**5), (0.95, arcs * 3 // 4))
    )
    assert good.better_shards == count < 1.5 * count < bad.better_shards
    hub = planned(0.1, 10**5, [1, 4 * 10**6, 4 * 10**6, count])
    assert (good.sizing.columns, hub.sizing.columns, hub.better_shards) == (16, 4, count)
    assert hub.sizing.peak <= on_yarn().task_memory()


def test_a_hub_is_narrowed_to_what_the_heap_holds_beside_sparks_caches():
    """With four columns, this star of a million leaves ran executors of 1 GB out of heap."""
    graph = GraphSize(10**6 + 1, 10**6, False, False)
    facts = {"shards": 14, "cut": 1, "boundary_values": 10**6, "imbalance": 1, "largest": [[1, 10**6, 10**6, 13]]}
    settings = {"spark.master": "spark://host:7077", "spark.executor.cores": "1"}

    def columns(heap):
        allocation = Allocation({**settings, "spark.executor.memory": heap}, 16 * GB)
        return Plan(graph, allocation, "graphframes", None, facts).sizing.columns

    assert (columns("1g"), columns("2g")) == (1, 4)


def test_too_little_memory_or_too_few_shards_stop_with_the_cure():
    graph = GraphSize(50_000_000, 10**9, False)
    with pytest.raises(InputError, match=r"--conf spark.executor.memoryOverhead=\d+g"):
        Plan(graph, on_yarn("500m"), "graphframes").require_workable()
    with pytest.raises(InputError, match="too much for one value in Spark. Leave out --shards"):
        Plan(graph, on_yarn("500g"), "graphframes", 4).require_workable()


def test_a_small_graph_gets_one_shard_and_a_larger_one_two_for_each_task():
    assert Plan(GraphSize(34, 78, False), on_yarn()).first_shards == 1
    assert Plan(GraphSize(5, 4, False), on_yarn(), wanted_shards=8).first_shards == 5
    assert Plan(GraphSize(100_000, 10**6, False), on_yarn()).first_shards == 2 * on_yarn().task_slots()


def test_a_standalone_executor_has_all_its_workers_cores():
    settings = {"spark.master": "spark://host:7077", "spark.executor.memory": "32g"}
    assert Allocation(settings, 16 * GB, cores=32, executors=2).task_memory() == 2 * GB


def test_where_no_count_of_shards_fits_a_whole_batch_it_is_narrowed_and_the_shards_stay_few():
    plan = Plan(GraphSize(50_000_000, 10**9, False, False), on_yarn("2300m"), "graphframes")
    assert plan.sizing.columns == 4 and plan.sizing.count < 2000 and plan.sizing.peak <= plan.task_memory.python


@pytest.mark.parametrize("heap, spills, tasks", [(4 * GB, True, 1), (GB // 2, True, 6), (4 * GB, False, 8)])
def test_shards_share_a_task_where_their_state_is_spilled_and_the_heap_has_room(heap, spills, tasks):
    sizing = Sizing.expected(GraphSize(620_759, 1_714_648, False, False), 8, TaskMemory(4 * GB, heap, spills))
    assert sizing.fewest_tasks == tasks

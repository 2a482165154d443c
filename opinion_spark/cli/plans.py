"""`plan`: what a run would do, by the code that the run decides with. It starts no Spark and reads no edge."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from opinion_spark import __version__, settings
from opinion_spark.backends import machine
from opinion_spark.backends.base import TABLE_PREFIX
from opinion_spark.backends.files import LocalFiles, is_remote, shown
from opinion_spark.backends.spark import installation, resources
from opinion_spark.cli import dispatch
from opinion_spark.engines import sizing
from opinion_spark.engines.base import BATCH
from opinion_spark.engines.sizing import HEAP_COPIES, WORKER_BYTES, GraphSize, PartitionFacts, Plan, megabytes
from opinion_spark.errors import InputError, NeedsSpark
from opinion_spark.pipeline import resolution
from opinion_spark.pipeline.job import Job
from opinion_spark.warehouse.layout import Warehouse

_BY_SIZE = "give the graph's size with --nodes N and --edges N"


@dataclass(frozen=True)
class _Graph:
    """`partitions` are the stored ones, by the count of shards that each was asked for."""

    size: GraphSize
    partitions: Mapping[object, PartitionFacts]


def run(
    job: Job, spark_settings: Mapping[str, str], nodes: int | None, edges: int | None, weighted: bool
) -> dict[str, Any]:
    """What `plan --json` prints. Sizes are in bytes."""
    graph = _stored(job) if nodes is None and edges is None else _of_size(job, nodes, edges, weighted)
    reason, options = _reason_for_spark(job, spark_settings, graph.size), job.options
    found: dict[str, Any] = {**asdict(graph.size), "tasks": None, "better_settings": {}, "fault": None}
    found |= {"backend": "spark" if reason else "embedded", "backend_reason": reason or dispatch.why_embedded(job)}
    if reason is None or installation.connect_url(options.remote, spark_settings):
        needed, at_hand = sizing.in_memory_bytes(graph.size, _solves_columns(job)), sizing.memory_without_spark()
        if options.engine == "graphframes":
            found["fault"] = "--engine graphframes needs Spark on its own JVM."
        else:
            found["fault"] = _lack_of_room(job, graph.size)
        driver = {"in_memory": needed, "has": at_hand}
        return {**found, "engine": "graphframes" if options.engine == "graphframes" else "memory", "driver": driver}
    wanted = settings.options(settings.PartitionOptions, job.given).shards
    mounted, columns = not is_remote(options.out or ""), _solves_columns(job)
    plan = Plan(graph.size, _allocation(spark_settings), options.engine, wanted, mounted=mounted, columns=columns)
    if plan.engine == "graphframes":
        plan = replace(plan, partition=graph.partitions.get(plan.first_shards))
    return {
        **found,
        "engine": plan.engine,
        "driver": {"in_memory": plan.in_memory_bytes, "has": plan.allocation.driver_memory()},
        "tasks": _tasks(plan),
        "better_settings": plan.better_settings(),
        "fault": plan.fault(),
    }


def _of_size(job: Job, nodes: int | None, edges: int | None, weighted: bool) -> _Graph:
    if nodes is None or edges is None:
        raise InputError("--nodes and --edges go together. Give both.")
    if not (0 < nodes < 2**63 and 0 <= edges < 2**63):
        raise InputError(f"No graph has {nodes:,} nodes and {edges:,} edges. Check --nodes and --edges.")
    return _Graph(GraphSize(nodes, edges, bool(job.given.get("directed")), weighted), {})


def _stored(job: Job) -> _Graph:
    if not (out := job.options.out):
        raise InputError(f"plan needs a graph. Name a warehouse with --out DIR, or {_BY_SIZE}.")
    if is_remote(out) or out.startswith(TABLE_PREFIX):
        raise InputError(f"plan starts no Spark, and so cannot open {out}. Instead, {_BY_SIZE}.")
    warehouse = Warehouse(LocalFiles(), out)
    if not warehouse.campaigns():
        raise InputError(f"{shown(warehouse.root)} holds no graph yet. Run ingest first, or {_BY_SIZE}.")
    ingest = resolution.last_stages(warehouse, Job("select", given=job.given)).ingest
    oldest_first = (warehouse.stage_manifest(each.path) for each in reversed(warehouse.stage_folders("partition")))
    own = (stage for stage in oldest_first if stage and (stage.parent, stage.version) == (ingest.folder, __version__))
    return _Graph(GraphSize.of(ingest.facts), {stage.parameters["shards"]: stage.facts for stage in own})


def _solves_columns(job: Job) -> bool:
    return settings.options(settings.SelectOptions, job.given).solves_columns()


def _lack_of_room(job: Job, graph: GraphSize) -> str | None:
    try:
        sizing.require_room_without_spark(graph, _solves_columns(job), job.options.engine)
    except InputError as error:
        return f"{error.reason}." if isinstance(error, NeedsSpark) else str(error)
    return None


def _reason_for_spark(job: Job, spark_settings: Mapping[str, str], graph: GraphSize) -> str | None:
    options, reason = job.options, dispatch.reason_for_spark(job, spark_settings)
    if reason or options.backend == "embedded":
        return reason
    if options.catalog or any(
        is_remote(each) or each.startswith(TABLE_PREFIX) for each in (options.out or "", *job.inputs)
    ):
        return "since it is needed for a catalog or for one of Hadoop's file systems"
    lack = _lack_of_room(job, graph) if options.engine == "auto" else None
    return lack and f"since it is needed. {lack.rstrip('.')}"


def _allocation(spark_settings: Mapping[str, str]) -> resources.Allocation:
    """As `session.start` would set it up here. A driver on a cluster's machine is taken to have one like this."""
    own = resources.local_share() if resources.starts_locally(spark_settings) else {}
    return resources.Allocation({**installation.site_settings(), **own, **spark_settings}, machine.total_memory())


def _tasks(plan: Plan) -> dict[str, Any] | None:
    allocation = plan.allocation
    given = {"slots": allocation.task_slots(), "has": allocation.task_memory(), "heap": allocation.task_heap()}
    if plan.engine == "memory":
        peak = WORKER_BYTES + plan.in_memory_bytes
        return None if allocation.is_local else {**given, "peak": peak, "share_candidates": plan.shares_candidates}
    sizing = plan.sizing
    return {
        **given,
        "peak": sizing.peak,
        "heap_needed": None if sizing.memory.spills else HEAP_COPIES * sizing.widest_value,
        "shards": sizing.count,
        "measured": plan.partition is not None,
        "columns": min(sizing.columns, BATCH),
        "largest_value": sizing.widest_value,
        "halo_values": plan.halo_values,
    }


def text(plan: Mapping[str, Any]) -> str:
    kind = f"{'directed' if plan['directed'] else 'undirected'}, {'with' if plan['weighted'] else 'without'} weights"
    needed, at_hand = (megabytes(plan["driver"][key]) for key in ("in_memory", "has"))
    use = "the graph takes" if plan["engine"] == "memory" else "the memory engine would take"
    lines = {
        "Graph": f"{plan['nodes']:,} nodes and {plan['edges']:,} edges, {kind}",
        "Back end": f"{'Spark' if plan['backend'] == 'spark' else 'embedded'}, {plan['backend_reason']}",
        "Engine": plan["engine"],
        "Driver" if plan["backend"] == "spark" else "Memory": f"Python has {at_hand}, and {use} about {needed}",
        **(_about_tasks(plan["tasks"]) if plan["tasks"] else {}),
    }
    parts = ["\n".join(f"{label + ':':10}{line}" for label, line in lines.items())]
    if plan["better_settings"]:
        flags = (f"  --conf {key}={value}" for key, value in plan["better_settings"].items())
        parts.append("\n".join(["These settings would be better:", *flags]))
    if plan["fault"]:
        parts.append(f"The run would stop. {plan['fault']}")
    return "\n\n".join(parts)


def _about_tasks(tasks: Mapping[str, Any]) -> dict[str, str]:
    memory = f"Python has {megabytes(tasks['has'])} in each, and needs up to {megabytes(tasks['peak'])}"
    if "shards" not in tasks:
        outcome = "They share" if tasks["share_candidates"] else "So the driver alone solves"
        return {"Tasks": f"{tasks['slots']:,} at once. {memory}. {outcome} the candidates"}
    basis = "as stored" if tasks["measured"] else "if a third of the edges are cut, and no hub outweighs a shard"
    lines = {
        "Shards": f"{tasks['shards']:,}, {basis}",
        "Columns": f"{tasks['columns']} of {BATCH} at a time. A superstep sends up to "
        f"{megabytes(8 * tasks['columns'] * tasks['halo_values'])}",
        "Tasks": f"{tasks['slots']:,} at once. {memory}",
    }
    if tasks["heap_needed"]:
        lines["Heap"] = f"each task has {megabytes(tasks['heap'])}, and needs about {megabytes(tasks['heap_needed'])}"
    return lines

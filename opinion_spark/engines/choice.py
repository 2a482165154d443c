"""Choose an engine for a stored graph, and open it.

Numba, PySpark and GraphFrames are slow to import and a run may need none, so each is imported where it is used.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from opinion_spark.backends.base import Tables
from opinion_spark.backends.files import Files
from opinion_spark.backends.spark.resources import Allocation
from opinion_spark.engines.base import BATCH, Table
from opinion_spark.engines.sizing import GraphSize, PartitionFacts, Plan, require_room_without_spark
from opinion_spark.network.edge_lists import COLUMNS
from opinion_spark.network.facts import GraphFacts

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from opinion_spark.engines.graphframes.engine import GraphFramesEngine
    from opinion_spark.engines.memory.engine import MemoryEngine

log = logging.getLogger(__name__)

# Fewer further shards than this are not worth a second partition. A narrower batch makes up for them.
_WORTH_A_NEW_CUT = 1.1


def choose(spark: "SparkSession | None", wanted: str, graph: GraphFacts, columns: bool = True) -> str:
    """`auto` takes the memory engine if the graph fits the driver, with `columns` of M if any are to be solved.

    `spark` is a classic session. Without one there is only the memory engine.
    """
    if spark is None and wanted != "graphframes":
        require_room_without_spark(GraphSize.of(graph), columns, wanted)
        return "memory"
    if spark is None or wanted != "auto":
        return wanted
    plan = Plan(GraphSize.of(graph), Allocation.of(spark), columns=columns)
    log.info("Engine: %s. %s", plan.engine, plan.reason)
    return plan.engine


def helping_session(spark: "SparkSession | None", graph: GraphFacts) -> "SparkSession | None":
    """The session for `in_memory`, if its executors have room to share the candidates."""
    return spark if spark and Plan(GraphSize.of(graph), Allocation.of(spark)).shares_candidates else None


def in_memory(
    tables: Tables, nodes: str, edges: str, stored: str | None, graph: GraphFacts, spark: "SparkSession | None"
) -> "MemoryEngine":
    """The `memory` engine on these tables, or on the matrix that is `stored` of them. It needs no closing."""
    from opinion_spark.engines.memory.engine import MemoryEngine
    from opinion_spark.engines.memory.layout import Layout

    if folder := stored and tables.files.local_path(stored):
        return MemoryEngine(Layout.mapped(folder, graph["directed"]), spark)
    layout = Layout.of(tables.load(nodes, ["id", "name"]), tables.batches(edges, COLUMNS), graph["directed"])
    return MemoryEngine(layout, spark)


def store_matrix(tables: Tables, nodes: str, edges: str, graph: GraphFacts, uri: str) -> None:
    """`uri` is on this machine's disk."""
    from opinion_spark.engines.memory.layout import save

    folder = tables.files.local_path(uri)
    assert folder is not None
    ties = tables.batches(edges, COLUMNS)
    save(folder, graph["nodes"], lambda column: tables.load(nodes, [column])[column], ties, graph["directed"])


def require_workers(spark: "SparkSession") -> None:
    """Raise, before any input is read, if the tasks have no room for a shard of any graph."""
    Plan(GraphSize(1, 0, False), Allocation.of(spark), "graphframes").require_workable()


def _sharding(spark: "SparkSession", files: Files, scratch: str, graph: GraphFacts, wanted: int | None = None) -> Plan:
    mounted = files.local_path(scratch) is not None
    return Plan(GraphSize.of(graph), Allocation.of(spark), "graphframes", wanted, mounted=mounted)


def shard_count(spark: "SparkSession", files: Files, scratch: str, graph: GraphFacts, wanted: int | None) -> int:
    """The shards that partitioning starts with. An allocation that is too small for them raises, with the cure."""
    plan = _sharding(spark, files, scratch, graph, wanted)
    plan.require_workable()
    return plan.first_shards


def partition(
    spark: "SparkSession",
    files: Files,
    nodes: Table,
    edges: Table,
    graph: GraphFacts,
    shards: int,
    out: str,
    scratch: str,
    *,
    may_grow: bool = False,
) -> PartitionFacts:
    """Cut the graph in these DataFrames into shards for the `graphframes` engine, and store them in `out`.

    With `may_grow`, it is cut again into more shards if their measured boundary is too large for a task.
    """
    from opinion_spark.backends.spark import session

    session.require_graphframes(spark)
    from opinion_spark.engines.graphframes import partitioning
    from opinion_spark.engines.graphframes.tasks import running

    plan = _sharding(spark, files, scratch, graph, shards)
    while True:
        with running(spark, files, plan.sizing, scratch) as tasks:
            facts = partitioning.partition(tasks, nodes, edges, plan.sizing, out, scratch)
        better = replace(plan, wanted_shards=None, partition=facts).better_shards
        if not may_grow or better <= _WORTH_A_NEW_CUT * facts["shards"]:
            return facts
        log.info("Their boundary is too large for a task's memory. Cutting the graph again, into %d", better)
        plan = replace(plan, wanted_shards=better)


@contextmanager
def on_shards(
    spark: "SparkSession",
    files: Files,
    folder: str,
    graph: GraphFacts,
    partition: PartitionFacts,
    scratch: str,
    earlier: Sequence[str] = (),
) -> Iterator["GraphFramesEngine"]:
    """The `graphframes` engine, on the partition in `folder`. It fills `scratch`, and resumes `earlier` runs' work.

    Its tables are lazy, so they must be written before it closes.
    """
    from opinion_spark.backends.spark import session

    session.require_graphframes(spark)
    from opinion_spark.engines.graphframes.engine import GraphFramesEngine
    from opinion_spark.engines.graphframes.shards import Shards
    from opinion_spark.engines.graphframes.solver import Checkpoints
    from opinion_spark.engines.graphframes.tasks import running

    plan = replace(_sharding(spark, files, scratch, graph), partition=partition)
    plan.require_workable()
    sizing = plan.sizing
    if sizing.columns < BATCH:
        log.info("A task has room for %d of %d columns at a time on the largest shard", sizing.columns, BATCH)
    with running(spark, files, sizing, scratch) as tasks:
        yield GraphFramesEngine(Shards(tasks, f"{folder}/shards", sizing), Checkpoints(files, scratch, earlier))

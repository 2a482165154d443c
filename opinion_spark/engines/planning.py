"""What a run will do with a graph on an allocation. The run and `opinion-spark plan` both decide here.

This module imports neither PySpark nor an engine.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from opinion_spark.backends import machine
from opinion_spark.backends.spark.resources import Allocation
from opinion_spark.engines.base import BATCH
from opinion_spark.engines.graphframes import sizing
from opinion_spark.engines.graphframes.facts import PartitionFacts
from opinion_spark.engines.graphframes.sizing import (
    HEAP_COPIES,
    LARGEST_VALUE,
    MOST_ROOM,
    WORKER_BYTES,
    GraphSize,
    Sizing,
    TaskMemory,
)
from opinion_spark.engines.memory.footprint import MOST_NODES, bytes_needed
from opinion_spark.errors import InputError, NeedsSpark

# No driver larger than this is suggested.
_LARGEST_DRIVER = 100 << 30


def megabytes(size: float) -> str:
    return f"{math.ceil(size / 1e6):,} MB"


def memory_without_spark() -> int:
    """Without a JVM there is only the `memory` engine, and it has the machine to itself."""
    return int(0.9 * machine.total_memory())


def in_memory_bytes(graph: GraphSize) -> int:
    return bytes_needed(graph.nodes, graph.edges, graph.directed, graph.weighted)


def require_room_without_spark(graph: GraphSize) -> None:
    if (needed := in_memory_bytes(graph)) > memory_without_spark() or graph.nodes > MOST_NODES:
        raise NeedsSpark(
            f"In memory the graph takes about {needed / 1e9:,.1f} GB, which is too large for this machine",
            "Run it on Spark's own JVM with --engine graphframes, or try --engine memory.",
        )


@dataclass(frozen=True)
class Plan:
    """`wanted_engine` and `wanted_shards` are the user's settings. `partition` is the stored one, once there is one.

    `mounted` says that the warehouse is a folder of this machine, in which local mode can spill.
    """

    graph: GraphSize
    allocation: Allocation
    wanted_engine: str = "auto"
    wanted_shards: int | None = None
    partition: PartitionFacts | None = None
    mounted: bool = True

    @property
    def in_memory_bytes(self) -> int:
        return in_memory_bytes(self.graph)

    @property
    def fits_the_driver(self) -> bool:
        return self.in_memory_bytes <= self.allocation.driver_memory() and self.graph.nodes <= MOST_NODES

    @property
    def engine(self) -> str:
        if self.wanted_engine != "auto":
            return self.wanted_engine
        return "memory" if self.fits_the_driver else "graphframes"

    @property
    def reason(self) -> str:
        needed, at_hand = megabytes(self.in_memory_bytes), megabytes(self.allocation.driver_memory())
        return f"In memory the graph takes about {needed}; the driver has {at_hand}"

    @property
    def shares_candidates(self) -> bool:
        """Whether the executors help the `memory` engine, for which each of their tasks must hold the graph."""
        return not self.allocation.is_local and WORKER_BYTES + self.in_memory_bytes <= self.allocation.task_memory()

    @property
    def first_shards(self) -> int:
        """The count that partitioning starts with."""
        return min(self.wanted_shards, self.graph.nodes) if self.wanted_shards else self._enough_shards(None)

    @property
    def task_memory(self) -> TaskMemory:
        allocation = self.allocation
        return TaskMemory(allocation.task_memory(), allocation.task_heap(), allocation.is_local and self.mounted)

    @cached_property
    def sizing(self) -> Sizing:
        if self.partition:
            return Sizing.measured(self.graph, self.partition, self.task_memory)
        return Sizing.expected(self.graph, self.first_shards, self.task_memory)

    @property
    def halo_values(self) -> int:
        """What all shards together send for one column in a superstep."""
        if self.partition:
            return self.partition["boundary_values"]
        return round(self.sizing.count * sizing.expected_ghosts(self.graph, self.sizing.count))

    @property
    def better_shards(self) -> int:
        """More than the partition has, if its measured boundary leaves no room for a batch and more shards would."""
        if self.wanted_shards or self.sizing.fits(BATCH):
            return self.sizing.count
        return self._enough_shards(self.partition)

    def _enough_shards(self, measured: PartitionFacts | None) -> int:
        slots = self.allocation.task_slots()
        return sizing.shard_count(self.graph, slots=slots, memory=self.task_memory, measured=measured)

    def better_settings(self) -> dict[str, str]:
        """Those with which `graphframes` has room for whole batches in shards of the usual size, or is not needed."""
        larger_driver = self.allocation.for_driver(WORKER_BYTES + self.in_memory_bytes)
        if self.engine == "memory":
            return {} if self.fits_the_driver else larger_driver
        if larger_driver and self.wanted_engine == "auto" and self.in_memory_bytes <= _LARGEST_DRIVER:
            return larger_driver
        shards, at_hand = self.sizing, self.task_memory
        if not (self.partition or self.wanted_shards):
            roomy = at_hand._replace(python=WORKER_BYTES + MOST_ROOM, heap=HEAP_COPIES * LARGEST_VALUE)
            count = sizing.shard_count(self.graph, slots=self.allocation.task_slots(), memory=roomy)
            shards = Sizing.expected(self.graph, count, roomy)
        python = WORKER_BYTES + max(shards.making_bytes(), shards.superstep_bytes(BATCH))
        heap = HEAP_COPIES * min(shards.value_bytes(BATCH), LARGEST_VALUE)
        return self.allocation.for_tasks(python, heap) if python > at_hand.python or heap > at_hand.heap else {}

    def fault(self) -> str | None:
        """Why the `graphframes` engine cannot work so, with the cure."""
        if self.engine != "graphframes":
            return None
        shards, at_hand = self.sizing, self.allocation.task_memory()
        if shards.value_bytes(1) > LARGEST_VALUE:
            cure = "Leave out --shards, or give more." if self.wanted_shards else "Drop the edges of the largest hub."
            return f"The largest shard has {megabytes(shards.value_bytes(1))}, too much for one value in Spark. {cure}"
        least = WORKER_BYTES + max(shards.making_bytes(), shards.superstep_bytes(1))
        if least <= at_hand or not self.allocation.limits_tasks:
            return None
        flags = " ".join(f"--conf {key}={value}" for key, value in self.better_settings().items())
        return (
            f"The graphframes engine needs {megabytes(least)} for Python in each task, and this allocation leaves "
            f"{megabytes(at_hand)}. Start Spark with {flags}{', or give more --shards' if self.wanted_shards else ''}."
        )

    def require_workable(self) -> None:
        if fault := self.fault():
            raise InputError(fault)

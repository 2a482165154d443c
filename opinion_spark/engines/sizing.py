"""What each engine needs for a graph, and so what a run does with it on an allocation.

The run and `opinion-spark plan` both decide here. This module imports neither PySpark nor an engine. Its constants are
peaks of real processes, with the copies that Arrow makes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import NamedTuple, NotRequired, TypedDict

from opinion_spark.backends import machine
from opinion_spark.backends.spark.resources import Allocation
from opinion_spark.engines.base import BATCH
from opinion_spark.errors import InputError, NeedsSpark
from opinion_spark.network.facts import GraphFacts

# A shard's number has 13 bits in a node's key.
MOST_SHARDS = 8192


class PartitionFacts(TypedDict):
    """`cut` is the share of the edges that join two shards. A superstep sends `boundary_values` for each vector.

    `imbalance` is the largest shard's work over the mean. `largest` has the nodes, arcs, ghosts and sent values
    of the shards that need the most memory.
    """

    shards: int
    cut: float
    boundary_values: int
    imbalance: float
    largest: NotRequired[list[list[int]]]


# A row's number has 32 bits, with a sign.
MOST_NODES = 2**31 - 1


class _Bytes(NamedTuple):
    node: int
    edge: int


# By whether the graph is directed, and whether it has weights. An arc is a 4-byte column and perhaps an 8-byte weight,
# and an edge is two. Two copies exist while the matrix is made.
_MAKING = {
    (False, False): _Bytes(60, 16),
    (False, True): _Bytes(60, 48),
    (True, False): _Bytes(60, 12),
    (True, True): _Bytes(60, 28),
}
# Some 25 vectors, and the weights of mutual ties.
_SOLVING = {
    (False, False): _Bytes(230, 8),
    (False, True): _Bytes(230, 40),
    (True, False): _Bytes(290, 12),
    (True, True): _Bytes(290, 28),
}
# A batch of 16 columns with its solver's vectors, and the reduced matrix.
_WITH_COLUMNS = {
    (False, False): _Bytes(640, 24),
    (False, True): _Bytes(640, 48),
    (True, False): _Bytes(800, 12),
    (True, True): _Bytes(800, 24),
}


# A Python worker with its libraries and kernels, before any data.
WORKER_BYTES = 360 << 20
# What shards are cut to take beyond that. Less makes tasks all overhead, and more only makes them long.
LEAST_ROOM, MOST_ROOM = 128 << 20, 1 << 30
# Spark holds a vertex, and its messages, as one value of at most 2 GB.
LARGEST_VALUE = 1 << 30
# The heap for each byte of a vertex. A superstep makes about eight copies, and caches may fill three fifths of it.
HEAP_COPIES = 20
# How many columns of M may share a pass over the arcs.
WIDTHS = (BATCH, 4, 1)
# The earlier trials in Anderson's mix.
NARROWEST_WINDOW, WIDEST_WINDOW = 2, 8
# Each adds two vectors to the vertex table. Beyond the fewest, they may take as many bytes as the arcs do, or as a
# task moves in no time. Spilled, they should stay in the page cache.
_FREE_BYTES, _SPILL_BYTES = 16 << 20, 3 << 30
# Small shards share a task up to this size, and Python gets their rows at once, in this many copies.
_SHARED_BYTES, _SHARED_COPIES = 32 << 20, 3
# Where the state is spilled, a row has for each node's column only a right-hand side and a guess.
_UNSPILLED_BYTES = 16

# A superstep's peak for one column: for a node, each earlier trial of it, a ghost, and a value that is sent.
_NODE_BYTES, _TRIAL_BYTES, _GHOST_BYTES, _SENT_BYTES = 76, 36, 28, 28
# Spilled messages are written one at a time, and read with no copy by Arrow.
_SPILLED_GHOST_BYTES = 16
# Whatever the columns: for a node, and an arc without a weight and with one. The coordinator's for each shard's column.
_OWN_BYTES, _ARC_BYTES, _WEIGHTED_ARC_BYTES, _SUMMARY_BYTES = 100, 12, 36, 4096
# The peak while a shard is made: for a node, an arc and a directed one, and for a piece of the edges to deal out.
_MAKING_NODE_BYTES, _MAKING_ARC_BYTES, _MAKING_DIRECTED_ARC_BYTES, _SCATTER_BYTES = 300, 130, 190, 120
ROWS_AT_A_TIME = 1_000_000
# What METIS gets at most, and the peak for each of those.
_METIS_ARCS, _METIS_ARC_BYTES = 2_000_000, 150
# Until a partition is measured: the share of the edges that it cuts, and its largest shard over the mean.
_EXPECTED_CUT, _UNEVENNESS = 1 / 3, 1.25
# With fewer nodes and edges than this, a task is all overhead.
_SMALLEST_TASK = 50_000


@dataclass(frozen=True)
class GraphSize:
    nodes: int
    edges: int
    directed: bool
    weighted: bool = True

    @classmethod
    def of(cls, graph: GraphFacts) -> "GraphSize":
        return cls(graph["nodes"], graph["edges"], graph["directed"], graph.get("weighted", True))

    @property
    def arcs(self) -> int:
        """Both ends of an edge hold it, whether or not it is directed."""
        return 2 * self.edges

    @property
    def most_tasks(self) -> int:
        return max(1, (self.nodes + self.edges) // _SMALLEST_TASK)


class TaskMemory(NamedTuple):
    """What one task has: resident in its Python worker, and of the JVM's heap. Spilled arrays pass by the heap."""

    python: int
    heap: int
    spills: bool = False


class ShardSize(NamedTuple):
    """`ghosts` are the values that it receives for a column, and `sent` those that it sends."""

    nodes: float
    arcs: float
    ghosts: float
    sent: float


def expected_shard(graph: GraphSize, count: int, measured: PartitionFacts | None = None) -> ShardSize:
    """The largest of `count` shards, hubs apart, going by a partition into some other number if there is one."""
    ghosts, unevenness = expected_ghosts(graph, count, measured), _UNEVENNESS if count > 1 else 1
    return ShardSize(*(unevenness * each for each in (graph.nodes / count, graph.arcs / count, ghosts, ghosts)))


def expected_ghosts(graph: GraphSize, count: int, measured: PartitionFacts | None = None) -> float:
    """A mean shard's. Its cut arcs end at random among a population of nodes, and those to one node share a ghost."""
    crossing, population = graph.arcs * (_EXPECTED_CUT if count > 1 else 0), float(graph.nodes)
    if measured and measured["boundary_values"]:
        crossing, low = graph.arcs * measured["cut"], 1.0
        for _ in range(40):
            middle = math.sqrt(low * population)
            too_few = (
                _distinct(crossing / measured["shards"], middle) < measured["boundary_values"] / measured["shards"]
            )
            low, population = (middle, population) if too_few else (low, middle)
    return _distinct(crossing / count, population)


def largest_of(shards: list[list[int]]) -> list[list[int]]:
    """Those of the shards' sizes that lead in one part, or in a superstep's needs."""
    leaders = [max(shards, key=itemgetter(part)) for part in range(len(ShardSize._fields))]
    for window, spills in product((NARROWEST_WINDOW, WIDEST_WINDOW), (False, True)):
        leaders.append(max(shards, key=lambda shard: _column_bytes(ShardSize(*shard), window, spills)))
    return [list(shard) for shard in sorted(set(map(tuple, leaders)))]


def _column_bytes(shard: ShardSize, window: int, spills: bool) -> float:
    halo = _SPILLED_GHOST_BYTES * shard.ghosts if spills else _GHOST_BYTES * shard.ghosts + _SENT_BYTES * shard.sent
    return (_NODE_BYTES + _TRIAL_BYTES * window) * shard.nodes + halo


def _distinct(draws: float, population: float) -> float:
    return -population * math.expm1(-draws / population)


@dataclass(frozen=True)
class Sizing:
    """A graph in `count` shards, of which none needs more than one of the `largest`, for tasks with this memory."""

    graph: GraphSize
    count: int
    largest: Sequence[ShardSize]
    memory: TaskMemory

    @classmethod
    def expected(
        cls, graph: GraphSize, count: int, memory: TaskMemory, measured: PartitionFacts | None = None
    ) -> "Sizing":
        return cls(graph, count, [expected_shard(graph, count, measured)], memory)

    @classmethod
    def measured(cls, graph: GraphSize, partition: PartitionFacts, memory: TaskMemory) -> "Sizing":
        if "largest" not in partition:
            return cls.expected(graph, partition["shards"], memory, partition)
        return cls(graph, partition["shards"], [ShardSize(*each) for each in partition["largest"]], memory)

    @property
    def room(self) -> int:
        return max(self.memory.python - WORKER_BYTES, LEAST_ROOM)

    @property
    def columns(self) -> int:
        """How many share a superstep. On a directed graph, a batch of rows may go with a batch of columns."""
        choices = (2 * BATCH, *WIDTHS) if self.graph.directed else WIDTHS
        return next((each for each in choices if self.fits(each)), 1)

    def window(self, columns: int) -> int:
        """The widest that fits beside these columns, and is worth moving."""
        worth = _SPILL_BYTES if self.memory.spills else max(_FREE_BYTES * self.count, 8 * self.graph.edges)
        windows = range(min(worth // (8 * columns * self.graph.nodes), WIDEST_WINDOW), NARROWEST_WINDOW, -1)
        return next((each for each in windows if self.fits(columns, each)), NARROWEST_WINDOW)

    def fits(self, columns: int, window: int = NARROWEST_WINDOW) -> bool:
        largest = LARGEST_VALUE if self.memory.spills else min(LARGEST_VALUE, self.memory.heap // HEAP_COPIES)
        return self.superstep_bytes(columns, window) <= self.room and self.value_bytes(columns, window) <= largest

    def superstep_bytes(self, columns: int, window: int = NARROWEST_WINDOW) -> int:
        arc_bytes = _WEIGHTED_ARC_BYTES if self.graph.weighted else _ARC_BYTES

        def needed(shard: ShardSize) -> float:
            column = _column_bytes(shard, window, self.memory.spills) + _SUMMARY_BYTES * self.count
            return columns * column + _OWN_BYTES * shard.nodes + arc_bytes * shard.arcs

        return math.ceil(max(map(needed, self.largest)))

    def value_bytes(self, columns: int, window: int = NARROWEST_WINDOW) -> int:
        """A vertex's row as it goes to Python: its arcs, its equations, its state, and its messages."""

        def needed(shard: ShardSize) -> float:
            column = (32 + 8 * window) * shard.nodes + 8 * (shard.ghosts + shard.sent)
            return columns * column + 12 * shard.arcs

        return math.ceil(max(map(needed, self.largest)))

    @property
    def metis_arcs(self) -> int:
        """Past so many arcs, each node of the coarsest level keeps only its heaviest."""
        return min(_METIS_ARCS, self.room // _METIS_ARC_BYTES)

    def making_bytes(self) -> int:
        """The peak of partitioning, but for METIS, which gets what there is room for."""
        arc_bytes = _MAKING_DIRECTED_ARC_BYTES if self.graph.directed else _MAKING_ARC_BYTES
        making = max(_MAKING_NODE_BYTES * shard.nodes + arc_bytes * shard.arcs for shard in self.largest)
        return math.ceil(max(making, _SCATTER_BYTES * min(self.graph.edges, ROWS_AT_A_TIME)))

    @property
    def widest_value(self) -> int:
        return self.value_bytes(self.columns, self.window(self.columns))

    @property
    def fewest_tasks(self) -> int:
        """A task costs time, so shards share one. Spilled, their rows may take as much as a superstep does anyway."""
        each, shared = self.widest_value, _SHARED_BYTES
        if self.memory.spills:
            each = _UNSPILLED_BYTES * self.columns * math.ceil(max(shard.nodes for shard in self.largest))
            superstep = self.superstep_bytes(self.columns, self.window(self.columns))
            shared = max(shared, min(superstep // _SHARED_COPIES, self.memory.heap // HEAP_COPIES))
        return min(math.ceil(self.count * each / shared), self.count)

    @property
    def peak(self) -> int:
        """The most that a Python worker has resident."""
        superstep = self.superstep_bytes(self.columns, self.window(self.columns))
        shared = _SHARED_COPIES * min(_SHARED_BYTES, self.count * self.widest_value)
        metis = _METIS_ARC_BYTES * min(self.graph.arcs, self.metis_arcs)
        return WORKER_BYTES + max(self.making_bytes(), metis, superstep, shared)


def shard_count(graph: GraphSize, *, slots: int, memory: TaskMemory, measured: PartitionFacts | None = None) -> int:
    """Enough for each shard to fit a task, and on a large graph two for each task that can run.

    The coordinator's needs grow with the count, so a small task may have room for a whole batch at no count at all.
    """
    most = min(MOST_SHARDS, graph.nodes)
    memory = memory._replace(python=min(memory.python, WORKER_BYTES + MOST_ROOM))
    counts = [max(min(2 * slots, graph.most_tasks), measured["shards"] if measured else 1)]
    while counts[-1] < most:
        counts.append(min(math.ceil(1.05 * counts[-1]), most))

    def fits(count: int, columns: int) -> bool:
        sizing = Sizing.expected(graph, count, memory, measured)
        return sizing.fits(columns) and sizing.making_bytes() <= sizing.room

    count = next((count for columns in WIDTHS for count in counts if fits(count, columns)), most)
    whole_waves = count if count < slots else slots * math.ceil(count / slots)
    return min(whole_waves, most)


# No driver larger than this is suggested.
_LARGEST_DRIVER = 100 << 30


def megabytes(size: float) -> str:
    return f"{math.ceil(size / 1e6):,} MB"


def memory_without_spark() -> int:
    """Without a JVM there is only the `memory` engine, and it has the machine to itself."""
    return int(0.9 * machine.total_memory())


def in_memory_bytes(graph: GraphSize, columns: bool = True) -> int:
    """The peak of the `memory` engine, where it solves `columns` of M or does without."""
    phases = (each[graph.directed, graph.weighted] for each in (_MAKING, _WITH_COLUMNS if columns else _SOLVING))
    return max(each.node * graph.nodes + each.edge * graph.edges for each in phases)


def _leaner(graph: GraphSize, at_hand: int) -> str:
    lean = in_memory_bytes(graph, columns=False)
    return f" (with --algorithms batch-greedy it would take {lean / 1e9:,.1f} GB)" if lean <= at_hand else ""


def require_room_without_spark(graph: GraphSize, columns: bool, wanted_engine: str) -> None:
    """Columns often take less than is allowed for them, so whoever insists on the engine may try."""
    needed, at_hand = in_memory_bytes(graph, columns), memory_without_spark()
    may_try = in_memory_bytes(graph, columns=False) <= machine.total_memory() and graph.nodes <= MOST_NODES
    if may_try and (needed <= at_hand or wanted_engine == "memory"):
        return
    reason = f"In memory the graph takes about {needed / 1e9:,.1f} GB{_leaner(graph, at_hand)}"
    reason += ", which is too large for this machine"
    cure = "Run it on Spark's own JVM with --engine graphframes"
    if wanted_engine == "memory":
        raise InputError(f"{reason}. {cure}.")
    raise NeedsSpark(reason, f"{cure}{', or try --engine memory' if may_try else ''}.")


@dataclass(frozen=True)
class Plan:
    """`wanted_engine` and `wanted_shards` are the user's settings. `partition` is the stored one, once there is one.

    `mounted` says that the warehouse is a folder of this machine, in which local mode can spill. `columns` says
    that the algorithms solve columns of M.
    """

    graph: GraphSize
    allocation: Allocation
    wanted_engine: str = "auto"
    wanted_shards: int | None = None
    partition: PartitionFacts | None = None
    mounted: bool = True
    columns: bool = True

    @property
    def in_memory_bytes(self) -> int:
        return in_memory_bytes(self.graph, self.columns)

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
        needed, at_hand = megabytes(self.in_memory_bytes), self.allocation.driver_memory()
        leaner = "" if self.fits_the_driver else _leaner(self.graph, at_hand)
        return f"In memory the graph takes about {needed}{leaner}; the driver has {megabytes(at_hand)}"

    @property
    def shares_candidates(self) -> bool:
        """Whether the executors help the `memory` engine, for which each of their tasks must hold the graph."""
        is_of_use = self.columns and not self.allocation.is_local
        return is_of_use and WORKER_BYTES + self.in_memory_bytes <= self.allocation.task_memory()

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
        return round(self.sizing.count * expected_ghosts(self.graph, self.sizing.count))

    @property
    def better_shards(self) -> int:
        """More than the partition has, if its measured boundary leaves no room for a batch and more shards would."""
        if self.wanted_shards or self.sizing.fits(BATCH):
            return self.sizing.count
        return self._enough_shards(self.partition)

    def _enough_shards(self, measured: PartitionFacts | None) -> int:
        slots = self.allocation.task_slots()
        return shard_count(self.graph, slots=slots, memory=self.task_memory, measured=measured)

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
            count = shard_count(self.graph, slots=self.allocation.task_slots(), memory=roomy)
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

"""One run of GraphFrames' Pregel, in which each vertex is a shard.

A shard has an edge to each shard that holds neighbours of its nodes, for their halos. Pregel has no global sums, so
shard 0 is also the coordinator, with an edge from and to every shard. The run ends as soon as no shard is active.
"""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from graphframes import GraphFrame
from graphframes.lib import Pregel
from py4j.protocol import Py4JError
from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.functions import pandas_udf

from opinion_spark.backends.spark.workers import freeze_libraries
from opinion_spark.engines.graphframes.anderson import History
from opinion_spark.engines.graphframes.iteration import (
    Block,
    Directive,
    Iterates,
    Iteration,
    Outcome,
    Residuals,
    coordinate,
)
from opinion_spark.engines.graphframes.packing import Spill, pack, unpack
from opinion_spark.engines.graphframes.subdomain import Subdomain
from opinion_spark.engines.graphframes.tasks import Cell, Task, Tasks, handed
from opinion_spark.engines.kernels.sparse import Floats

# A vertex's state is an array of these values. The last three are messages: the coordinator's, the one to the
# coordinator, and from HALO on, one for each neighbour. An edge's `slot` is the place of its message.
SOLUTION, REPORT, MEMORY, UNSETTLED, DIRECTIVE, SUMMARY, HALO = range(7)
_COORDINATOR = 0
# On a social graph nearly all shards are neighbours, so a message has only this before its content: its kind, its
# sender, and whether the content is the address of a spilled one.
_HEADER = struct.Struct("<HH?3x")


def edges_of(shard: int, subdomain: Subdomain) -> list[tuple[int, int, int]]:
    """The sender, receiver and slot of the edges that a shard accounts for."""
    halos = [(shard, to, HALO + index) for index, (to, _) in enumerate(subdomain.receivers())]
    return [(_COORDINATOR, shard, DIRECTIVE), (shard, _COORDINATOR, SUMMARY), *halos]


def edges(tasks: Tasks, subdomain: Cell) -> DataFrame:
    """Pregel's edges. They lie with their senders, so that no superstep has to move them."""
    ids = np.array(tasks.ids)

    def rows(task: Task) -> dict[str, Any]:
        src, dst, slot = np.array(edges_of(task.shard, Subdomain(*task[subdomain]))).T
        return {"src": ids[src], "dst": ids[dst], "slot": slot.astype(np.int32)}

    return tasks.cached(
        tasks.rows(rows, "src long, dst long, slot int", [subdomain]).repartition(tasks.partitions, "src")
    )


def superstep(
    blocks: Sequence[Block],
    spills: str | None,
    task: Task,
    state: Sequence[bytes] | None = None,
    inbox: Sequence[bytes] = (),
) -> list[bytes | None]:
    """A vertex's next state or, given none, its first."""
    shard, spill, iterations = task.shard, Spill(spills, task.shard), [Iteration(block, task) for block in blocks]
    if state is not None:
        solutions, (taken, reports), (kept, histories) = (spill.take(unpack(part)) for part in state[:UNSETTLED])
        spill.clear_others()
        # Everyone has read the messages before last by now.
        Spill(spills, "mail", shard, taken - 1).remove()
        mail = _opened(inbox, spills, taken)
        kept = [iterates and Iterates(*iterates) for iterates in kept]
        directives = [Directive(*each) for each in unpack(mail[DIRECTIVE][0])]
        outcomes = []
        for index, halo in enumerate(_halos(mail[HALO], blocks, kept)):
            if kept[index] is None or directives[index].solved:
                outcomes.append(Outcome(solutions[index], Residuals(*reports[index]), None, None, True))
            else:
                outcomes.append(iterations[index].advance(solutions[index], kept[index], halo, directives[index]))
        summaries = [unpack(each) for each in mail[SUMMARY]]
    else:
        taken, outcomes, summaries = -1, [iteration.start() for iteration in iterations], []
        histories = [History.empty(len(block.aims)) for block in blocks]
    histories, directive = _coordinated(blocks, histories, summaries) if shard == _COORDINATOR else (None, None)
    summary = pack([[outcome.report, outcome.sketch] for outcome in outcomes])
    trials = [outcome.iterates.trial(outcome.solution) for outcome in outcomes if outcome.iterates]
    return [
        pack(spill.put([outcome.solution for outcome in outcomes])),
        pack([taken + 1, [outcome.report for outcome in outcomes]]),
        pack([spill.put([outcome.iterates for outcome in outcomes]), histories]),
        None if all(outcome.settled for outcome in outcomes) else b"",
        directive,
        _HEADER.pack(SUMMARY, shard, False) + summary,
        *_halo_messages(Subdomain(*task[blocks[0].subdomain]), trials, shard, Spill(spills, "mail", shard, taken + 1)),
    ]


def _coordinated(blocks: Sequence[Block], histories: Sequence[Any], summaries: Sequence[Any]) -> tuple[Any, bytes]:
    """The coordinator's next histories, and its message."""
    steps = []
    for index, (block, history) in enumerate(zip(blocks, histories, strict=True)):
        reports, sketches = ([summary[index][part] for summary in summaries] for part in range(2))
        steps.append(coordinate(block, History(*history), reports, sketches))
    histories, directives = zip(*steps, strict=True)
    return histories, _HEADER.pack(DIRECTIVE, _COORDINATOR, False) + pack(directives)


def _halo_messages(subdomain: Subdomain, trials: Sequence[Floats], shard: int, spill: Spill) -> list[bytes]:
    """For each neighbour, the rows that it needs of one unsolved block after the other."""
    contents = (b"".join([trial.take(rows, axis=0).data for trial in trials]) for _, rows in subdomain.receivers())
    spilled = spill.is_for(len(subdomain.sent) * sum(trial[:1].nbytes for trial in trials))
    header = _HEADER.pack(HALO, shard, spilled)
    return [header + content for content in (spill.put_pieces(contents) if spilled else contents)]


def _opened(inbox: Sequence[bytes], spills: str | None, taken: int) -> dict[int, list[memoryview]]:
    """The contents of each kind of message, in the order of their senders."""
    mail: dict[int, list[memoryview]] = {DIRECTIVE: [], SUMMARY: [], HALO: []}
    for message in sorted(inbox, key=_HEADER.unpack_from):
        (kind, sender, spilled), content = _HEADER.unpack_from(message), memoryview(message)[_HEADER.size :]
        mail[kind].append(memoryview(Spill(spills, "mail", sender, taken).take_piece(content)) if spilled else content)
    return mail


def _halos(contents: Sequence[memoryview], blocks: Sequence[Block], kept: Sequence[Any]) -> list[list[Floats]]:
    """Each block's part of each neighbour's message. All shards have the same unsolved blocks and precisions."""
    layout = [
        (index, len(block.aims), np.dtype(np.float32 if iterates.single else np.float64))
        for index, (block, iterates) in enumerate(zip(blocks, kept, strict=True))
        if iterates
    ]
    row_bytes = sum(width * kind.itemsize for _, width, kind in layout)
    halos: list[list[Floats]] = [[] for _ in blocks]
    for content in contents if layout else ():
        rows, offset = len(content) // row_bytes, 0
        for index, width, kind in layout:
            halos[index].append(np.ndarray((rows, width), kind, content, offset))
            offset += rows * width * kind.itemsize
    return halos


def run(tasks: Tasks, edges: DataFrame, blocks: Sequence[Block], most: int) -> DataFrame:
    """At most `most` supersteps.

    The result has the id, the packed `solution` of each block, and the packed `report`: the supersteps taken, and
    each block's `Residuals`. The caller releases Pregel's checkpoints, and clears the spills.
    """
    cells = handed(cell for block in blocks for cell in (block.subdomain, block.equations, block.guess))
    count, spills = tasks.count, tasks.spills

    def program(*columns: pd.Series) -> Any:
        freeze_libraries()
        vertex, *values = (column.iloc[0] for column in columns)
        task = Task(int(vertex) % count, dict(zip(cells, values, strict=False)))
        return superstep(blocks, spills, task, *values[len(cells) :])

    def call(*state: Column) -> Column:
        # After a plain UDF Spark forgets how the table is partitioned, and would shuffle all of it in every superstep.
        # After a window function it remembers, so only the messages move.
        function = pandas_udf(program, "array<binary>")  # type: ignore[call-overload]
        own = ["id", *(f"cell{index}" for index in range(len(cells)))]
        return function(*own, *state).over(Window.partitionBy("id"))  # type: ignore[no-any-return]

    state = F.col("state")
    pregel = GraphFrame(tasks.with_cells(cells), edges).pregel
    # The first state comes from a superstep of its own. As the initial value it would be computed within the next
    # one's task, by a second Python worker that doubles the task's memory.
    pregel.withVertexColumn(
        "state", F.lit(None).cast("array<binary>"), call(F.slice(state, 1, UNSETTLED), Pregel.msg())
    )
    pregel.sendMsgToDst(Pregel.src("state")[Pregel.edge("slot")])
    # GraphFrames 0.11 keeps all columns. Its jar lacks this method, also under a newer Python package that has it.
    with suppress(AttributeError, Py4JError):
        pregel.required_edge_columns("slot")
    pregel.aggMsgs(F.collect_list(Pregel.msg())).required_src_columns("state")
    pregel.setUpdateActiveVertexExpression(state.isNull() | state[UNSETTLED].isNotNull())
    pregel.setStopIfAllNonActiveVertices(True)
    # A checkpoint is a cache already, and a second one would cost a copy of the table in each superstep.
    pregel.setUseLocalCheckpoints(True).setCheckpointInterval(1).setIntermediateStorageLevel(StorageLevel.NONE)
    result: DataFrame = pregel.setMaxIter(1 + most).run()

    def fetched(vertices: pd.Series, solutions: pd.Series) -> pd.Series:
        rows = zip(vertices, solutions, strict=True)
        return pd.Series([pack(Spill(spills, int(vertex) % count).take(unpack(own))) for vertex, own in rows])

    solution = state[SOLUTION]
    if spills:
        solution = pandas_udf(fetched, "binary")("id", solution)  # type: ignore[call-overload]
    return result.select("id", solution.alias("solution"), state[REPORT].alias("report"))

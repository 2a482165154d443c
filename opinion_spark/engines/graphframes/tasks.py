"""Run a Python function once for each shard, with its stored cells and its mail.

A stored table has one row for each shard, and a packed value in each cell. If the table is on a file system that
the executors have mounted, a task opens its own row. From any other, Spark reads the row and hands it over.
Nothing is tied to an executor, so any of them can run any shard.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from opinion_spark.backends.files import Files
from opinion_spark.backends.spark import resources, session, stalls
from opinion_spark.backends.spark.hadoop import literal
from opinion_spark.backends.spark.workers import freeze_libraries
from opinion_spark.engines.graphframes.packing import Spill, pack, unpack
from opinion_spark.engines.sizing import ROWS_AT_A_TIME, Sizing
from opinion_spark.engines.vector import Part, Vector

# The shard that a message goes to, its topic and its content.
Message = tuple[int, str, object]
_MAIL = "id long, message binary, spilled boolean"
_LETTERS = "letters"
# A shard that moves less than this fits the buffers of a TCP connection.
_BUFFERED_BYTES = 4 << 20


@dataclass(frozen=True, order=True)
class Cell:
    """One column of a stored table. `path` is where a task finds the table without Spark, if it can."""

    uri: str
    column: str
    path: str | None = field(compare=False)


class Task(Part):
    """What a function sees of one shard. `handed` has the packed cells that Spark read for it."""

    def __init__(self, shard: int, handed: Mapping[Cell, bytes], messages: Sequence[bytes] = ()) -> None:
        super().__init__()
        self.shard, self.handed, self.messages = shard, handed, messages
        self._opened: dict[Cell, Any] = {}

    def __getitem__(self, cell: Cell) -> Any:
        if cell not in self._opened:
            self._opened[cell] = unpack(self.handed[cell] if cell in self.handed else self._read(cell))
        return self._opened[cell]

    def _read(self, cell: Cell) -> pa.Buffer:
        (path,) = Path(str(cell.path), f"shard={self.shard}").glob("part-*.parquet")
        with pa.memory_map(str(path)) as file:
            return pq.ParquetFile(file).read([cell.column], use_threads=False).column(0)[0].as_buffer()

    def received(self, topic: str) -> list[Any]:
        """The contents of the messages on one topic, in the order of their senders."""
        messages = sorted(map(unpack, self.messages), key=lambda message: message[0])
        return [content for _, about, content in messages if about == topic]


def stored(cell: Cell, key: int | str, column: int | None = None) -> Vector:
    """The array under `key` in a cell, or one column of it."""

    def formula(task: Task) -> Any:
        array = task[cell][key]
        return np.asarray(array if column is None else array[:, column], np.float64)

    return Vector(formula, frozenset([cell]))


class Tasks:
    """`count` shards in `partitions` Spark partitions. The caller closes it.

    Spark places a row by the hash of its key. So each shard has an id, equal to its number modulo `count`, whose hash
    deals the shards out evenly. Every table here is partitioned by that id, and joins move nothing.

    On one machine, large messages wait in the folder `spills`.
    """

    def __init__(self, spark: SparkSession, files: Files, count: int, partitions: int, spills: str | None) -> None:
        self.spark, self.files, self.count, self.partitions, self.spills = spark, files, count, partitions, spills
        self.ids = self._even_ids()
        ids = spark.range(count, numPartitions=1).select(F.lit(self.ids)[F.col("id")].cast("long").alias("id"))
        self._cached: list[DataFrame] = []
        self._shards = self.cached(self.placed(ids))
        self._kept: dict[Cell, DataFrame] = {}

    def _even_ids(self) -> list[int]:
        if self.partitions == 1:
            return list(range(self.count))
        shard = F.col("id") % self.count
        # One try in `partitions` fits, so a shard finds none in all of these with a chance of e^-40.
        tries = self.spark.range(40 * self.partitions * self.count, numPartitions=1)
        fitting = tries.where(F.pmod(F.hash("id"), F.lit(self.partitions)) == shard % self.partitions)
        return [first for _, first in sorted(fitting.groupBy(shard).agg(F.min("id")).collect())]

    def close(self) -> None:
        for frame in reversed(self._cached):
            frame.unpersist()

    def cached(self, frame: DataFrame) -> DataFrame:
        """The frame, cached until this closes."""
        self._cached.append(frame.persist())
        return frame

    def placed(self, frame: DataFrame) -> DataFrame:
        return frame.repartition(self.partitions, "id")

    def cell(self, uri: str, column: str) -> Cell:
        path = self.files.local_path(uri)
        return Cell(uri, column, None if path is None else str(path))

    def keep(self, cells: Iterable[Cell]) -> None:
        """Cache these cells on the executors, if tasks cannot open them, so that they cross the network once."""
        self._kept.update({cell: self.cached(self._frame(cell)) for cell in handed(cells)})

    def _frame(self, cell: Cell) -> DataFrame:
        rows = self.spark.read.schema(f"id long, `{cell.column}` binary, shard int").parquet(literal(cell.uri))
        return self.placed(rows.select("id", F.col(cell.column).alias("cell")))

    def with_cells(self, cells: Iterable[Cell]) -> DataFrame:
        """The shards' ids, and a column `cell{i}` for each of `handed(cells)`."""
        frame = self._shards
        for index, cell in enumerate(handed(cells)):
            rows = self._kept[cell] if cell in self._kept else self._frame(cell)
            frame = frame.join(rows.withColumnRenamed("cell", f"cell{index}"), "id", how="inner")
        return frame

    def rows(
        self,
        function: Callable[[Task], Mapping[str, Any]],
        schema: str,
        cells: Iterable[Cell],
        mail: DataFrame | None = None,
    ) -> DataFrame:
        """The rows that `function` returns, as columns, for each shard. Like all DataFrames, they are lazy."""
        given, count, letters = handed(cells), self.count, Spill(self.spills, _LETTERS)

        def run(row: Sequence[Any], messages: Sequence[bytes] = ()) -> pd.DataFrame:
            freeze_libraries()
            return pd.DataFrame(function(Task(int(row[0]) % count, dict(zip(given, row[1:], strict=True)), messages)))

        def run_alone(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            results = (run(row) for batch in batches for row in batch.itertuples(index=False))
            return (result for result in results if len(result))

        def run_with_mail(shard: pd.DataFrame, inbox: pd.DataFrame) -> pd.DataFrame:
            posted = zip(inbox["message"], inbox["spilled"], strict=True)
            messages = [letters.take_piece(message) if spilled else message for message, spilled in posted]
            return run(next(shard.itertuples(index=False)), messages)

        shards = self.with_cells(given)
        if mail is None:
            return shards.mapInPandas(run_alone, schema)
        return shards.groupBy("id").cogroup(mail.groupBy("id")).applyInPandas(run_with_mail, schema)

    def send(
        self, function: Callable[[Task], Iterable[Message]], cells: Iterable[Cell], mail: DataFrame | None = None
    ) -> DataFrame:
        """The mail that `function` writes."""
        ids, spills = self.ids, self.spills
        return self.rows(lambda task: _posted(function(task), task.shard, ids, spills), _MAIL, cells, mail)

    def scatter(self, frame: DataFrame, function: Callable[[pa.Table], Iterable[Message]]) -> DataFrame:
        """The mail that `function` writes for an ordinary table, of which it gets a piece at a time."""
        ids, spills, duplex = self.ids, self.spills, stalls.has_unix_sockets(self.spark)

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            schema = pa.schema({"id": pa.int64(), "message": pa.binary(), "spilled": pa.bool_()})
            posted = (_posted(function(chunk), -1, ids, spills) for chunk in _chunks(batches, ROWS_AT_A_TIME))
            mail = (pa.RecordBatch.from_pydict(each, schema) for each in posted)
            return mail if duplex else _held_back(mail, schema)

        return frame.mapInArrow(run, _MAIL)

    def collect(
        self, function: Callable[[Task], object], cells: Iterable[Cell], mail: DataFrame | None = None
    ) -> list[Any]:
        """What `function` returns for each shard, in their order. It must be small."""
        schema = "shard int, result binary"
        rows = self.rows(lambda task: {"shard": [task.shard], "result": [pack(function(task))]}, schema, cells, mail)
        results = sorted(rows.collect())
        Spill(self.spills, _LETTERS).remove()
        return [unpack(result) for _, result in results]

    def packed(
        self,
        function: Callable[[Task], Sequence[object]],
        columns: Sequence[str],
        cells: Iterable[Cell],
        mail: DataFrame | None = None,
    ) -> DataFrame:
        """One row for each shard: its id, and what `function` returns for each of `columns`."""
        ids = self.ids

        def row(task: Task) -> dict[str, Any]:
            values = zip(columns, function(task), strict=True)
            return {"id": [ids[task.shard]], **{column: [pack(value)] for column, value in values}}

        return self.rows(row, ", ".join(["id long", *(f"`{column}` binary" for column in columns)]), cells, mail)

    def store(self, frame: DataFrame, uri: str) -> list[Cell]:
        """Write a table that has one row for each shard. It survives the loss of any executor."""
        writer = frame.withColumn("shard", (F.col("id") % self.count).cast("int")).write.partitionBy("shard")
        writer.option("parquet.enable.dictionary", False).parquet(uri, mode="overwrite", compression="none")
        Spill(self.spills, _LETTERS).remove()
        return [self.cell(uri, column) for column in frame.columns if column != "id"]


@contextmanager
def running(spark: SparkSession, files: Files, sizing: Sizing, scratch: str) -> Iterator[Tasks]:
    """Tasks for these shards, with the session tuned meanwhile for so few and so large rows."""
    partitions = _partitions(spark, sizing)
    spills = str(files.local_path(f"{scratch}/spills")) if sizing.memory.spills else None
    settings = {
        # One partitioning throughout, and no broadcast, which would go through the driver.
        "spark.sql.shuffle.partitions": partitions,
        "spark.sql.adaptive.enabled": False,
        "spark.sql.autoBroadcastJoinThreshold": -1,
        # Pregel's test for active vertices is what computes a superstep, and would start with one partition alone.
        "spark.sql.limit.initialNumPartitions": partitions,
        "spark.sql.constraintPropagation.enabled": False,
        "spark.sql.inMemoryColumnarStorage.compressed": False,
        # Spark 4.1 would hash every byte of every message, to notice a task that gives other rows when tried again.
        "spark.sql.shuffle.orderIndependentChecksum.enabled": False,
        "spark.sql.shuffle.orderIndependentChecksum.enableFullRetryOnMismatch": False,
        # Under any other limit, Spark 4 counts the bytes after every row, and hands edges over five times slower.
        "spark.sql.execution.arrow.maxBytesPerBatch": 2**31 - 1,
        # With lateral aliases, Spark 3.5 feeds a column's new value into the updates that should see its old one.
        "spark.sql.lateralColumnAlias.enableImplicitResolution": False,
        **session.not_submitted(spark, stalls.retries()),
    }
    with (
        session.tuned(spark, settings),
        stalls.watched(spark),
        closing(Tasks(spark, files, sizing.count, partitions, spills)) as tasks,
    ):
        yield tasks


def _partitions(spark: SparkSession, sizing: Sizing) -> int:
    """Small shards share a Spark task. Large ones get their own, since Spark hands a task's rows over at once.

    Over TCP that also keeps one shard from going in while another comes out, which can stall.
    """
    count = sizing.count
    if sizing.widest_value > _BUFFERED_BYTES and not stalls.has_unix_sockets(spark):
        return count
    fewest = max(sizing.fewest_tasks, min(resources.task_slots(spark), sizing.graph.most_tasks))
    return next(number for number in range(min(fewest, count), count + 1) if count % number == 0)


def _held_back(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """The same batches, once the last is made. So nothing leaves a worker while its input still comes in."""
    with tempfile.TemporaryFile() as file:
        with pa.ipc.new_stream(file, schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
        file.seek(0)
        yield from pa.ipc.open_stream(file)


def handed(cells: Iterable[Cell]) -> list[Cell]:
    """Those of the cells that Spark must read for a task."""
    return sorted({cell for cell in cells if cell.path is None})


def _posted(messages: Iterable[Message], sender: int, ids: Sequence[int], spills: str | None) -> dict[str, list[Any]]:
    rows = [(ids[shard], pack([sender, topic, content])) for shard, topic, content in messages]
    packed, letters = [row[1] for row in rows], Spill(spills, _LETTERS)
    spilled = letters.is_for(sum(map(len, packed)))
    sent = letters.put_pieces(packed) if spilled else packed
    return {"id": [row[0] for row in rows], "message": sent, "spilled": [spilled] * len(rows)}


def _chunks(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.Table]:
    waiting, size = [], 0
    for batch in batches:
        waiting.append(batch)
        size += batch.num_rows
        if size >= rows:
            yield pa.Table.from_batches(waiting)
            waiting, size = [], 0
    if size:
        yield pa.Table.from_batches(waiting)

"""Parse on Spark's executors: plain files by byte range, compressed ones whole, and the rest in the driver's blocks."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from opinion_spark.backends.base import Query
from opinion_spark.backends.files import Entry, is_remote
from opinion_spark.backends.spark import resources
from opinion_spark.backends.spark.hadoop import literal
from opinion_spark.backends.spark.session import is_local, tuned
from opinion_spark.backends.spark.tables import SparkTables
from opinion_spark.sources import limits
from opinion_spark.sources.parallel import byte_ranges, parsing
from opinion_spark.sources.parallel.parsing import AWKWARD_NAME, Block, Packed, Parsing
from opinion_spark.sources.parallel.tasks import MergeNotes, Notes, Worker
from opinion_spark.sources.reading.records import Piece, Reader, Tally
from opinion_spark.sources.reading.text import BLOCK_BYTES, TextFile
from opinion_spark.sources.reading.totals import Totals
from opinion_spark.sources.tables.rows import Rows

RANGE_BYTES = 128 * limits.MEGABYTE
_STAGED_FILE_BYTES = 32 * limits.MEGABYTE
# These rows are read whole and soon removed.
_NO_STATISTICS = {"parquet.column.statistics.enabled": "false", "parquet.size.statistics.enabled": "false"}
_BLOCKS = pa.schema([("source", pa.int32()), ("part", pa.int64()), ("last", pa.bool_()), ("data", pa.binary())])
# Spark's text source unpacks by extension.
_PACKED_NAME = re.compile(r"(?i).*\.(gz|gzip|bz2|deflate|lz4|snappy|zst|zstd)")


class OnSpark(Parsing):
    tables: SparkTables

    def __init__(self, tables: SparkTables, totals: Totals) -> None:
        super().__init__(tables, totals)
        self._spark, self._staging = tables.spark, tables.new_place()
        self._blocks: list[Block] = []
        self._held, self._has_staged = 0, False

    def _run(self, frame: DataFrame, task: Callable[[Worker], Any]) -> Notes:
        notes = self._spark.sparkContext.accumulator(Notes(), MergeNotes())
        worker, place = Worker(self.totals.readers, self.tolerant, notes), self.tables.new_place()
        self.tables.save(frame.mapInArrow(task(worker), from_arrow_schema(self.schema)), place, _NO_STATISTICS)
        self._parts.append(self.tables.read(place))
        found, notes.value = notes.value, {}
        self.totals.tallies.update({piece: tally for piece, (tally, _) in found.items()})
        return found

    def _add_block(self, block: Block) -> None:
        self._blocks.append(block)
        self._held += len(block.data)
        if self._held >= _STAGED_FILE_BYTES:
            self._stage()

    def _stage(self) -> None:
        self.tables.add(self._staging, pa.Table.from_pylist([block._asdict() for block in self._blocks], _BLOCKS))
        self._blocks, self._held, self._has_staged = [], 0, True

    def _finish_blocks(self) -> None:
        if not self._has_staged and self._held <= parsing.OWN_BYTES:
            self._parse_here(self._blocks)
            return
        self._stage()
        settings = {
            "spark.sql.files.maxPartitionBytes": _STAGED_FILE_BYTES,
            "spark.sql.execution.arrow.maxRecordsPerBatch": 1,
        }
        with tuned(self._spark, settings):
            self._run(self.tables.dataframe(self._staging), lambda worker: worker.parse_blocks)

    def _parse_table(self, source: int, table: Query, rows: Rows) -> Mapping[Piece, Tally]:
        with tuned(self._spark, {"spark.sql.execution.arrow.maxRecordsPerBatch": 10_000}):
            notes = self._run(self._spark.sql(table), lambda worker: partial(worker.parse_table, source, rows))
        return {piece: tally for piece, (tally, _) in notes.items()}

    @cached_property
    def _cores(self) -> int:
        return resources.task_slots(self._spark)

    @cached_property
    def _largest_fetched(self) -> int:
        """Spark hands a file on in one piece, and copies it a few times on the way."""
        return min(resources.task_memory(self._spark), resources.task_heap(self._spark), 8 << 30) // 6

    def _is_on_disk(self, entry: Entry) -> bool:
        return is_local(self._spark) and not is_remote(entry.uri)

    def _task_can_read(self, entry: Entry) -> bool:
        """A cluster's executors may not see the driver's disk."""
        is_fetched = is_remote(entry.uri) and not AWKWARD_NAME.fullmatch(entry.name)
        return self._is_on_disk(entry) or is_fetched and entry.size <= self._largest_fetched

    def _parse_packed(self, files: Sequence[tuple[Entry, Packed]]) -> None:
        spark, parts = self._spark, []
        if here := [file.source for entry, file in files if self._is_on_disk(entry)]:
            source = F.lit(here)[F.col("id").cast("int")]
            parts.append(spark.range(0, len(here), 1, len(here)).select(source, F.lit(None).cast("binary")))
        if remote := {entry.uri: file.source for entry, file in files if not self._is_on_disk(entry)}:
            contents = spark.read.format("binaryFile").load(list(map(literal, remote)))
            # Spark spells a path with escapes, and Hadoop's listing without.
            path = F.url_decode(F.replace(F.col("_metadata.file_path"), F.lit("+"), F.lit("%2B")))
            sources = F.map_from_arrays(F.lit(list(remote)), F.lit(list(remote.values())))
            parts.append(contents.select(sources[path], "content"))
        by_source = {file.source: file for _, file in files}
        settings = {
            "spark.sql.files.maxPartitionBytes": 1,
            "spark.sql.files.ignoreMissingFiles": "false",
            "spark.sql.files.ignoreCorruptFiles": "false",
            "spark.sql.execution.arrow.maxRecordsPerBatch": 1,
        }
        with tuned(spark, settings):
            rows = reduce(DataFrame.union, parts).toDF("source", "content")
            self._run(rows, lambda worker: partial(worker.parse_files, by_source))

    def takes_ranges(self, entry: Entry, file: TextFile, reader: Reader) -> bool:
        is_named_well = not (AWKWARD_NAME.fullmatch(entry.name) or _PACKED_NAME.fullmatch(entry.name))
        return bool(file.is_plain and reader.boundary and is_named_well and entry.size > parsing.OWN_BYTES)

    def add_ranges(self, files: Mapping[int, tuple[Entry, TextFile]]) -> Sequence[int]:
        spark, readers = self._spark, self.totals.readers
        parts = [
            spark.read.option("lineSep", readers[source].separator.decode())
            # Hadoop skips a longer line, which the count of bytes then shows.
            .option("mapreduce.input.linerecordreader.line.maxlength", limits.RECORD_BYTES)
            .text(literal(entry.uri))
            .select(F.lit(source), F.col("_metadata.file_block_start"), F.col("value").cast("binary"))
            .toDF("source", "start", "data")
            for source, (entry, _) in files.items()
        ]
        total, cores = sum(entry.size for entry, _ in files.values()), self._cores
        row_bytes = max(
            len(file.sample) / (1 + file.sample.count(readers[n].separator)) for n, (_, file) in files.items()
        )
        settings = {
            # Equal ranges, in a number that keeps every core busy to the end.
            "spark.sql.files.maxPartitionBytes": 1 + total // (cores * math.ceil(total / cores / RANGE_BYTES)),
            "spark.sql.execution.arrow.maxRecordsPerBatch": max(1, int(BLOCK_BYTES / row_bytes)),
        }
        with tuned(spark, settings):
            notes = self._run(reduce(DataFrame.union, parts), lambda worker: worker.parse_ranges)
        seams = {}
        for source, (entry, file) in files.items():
            ends = {part // 2: found for (number, part), (_, found) in notes.items() if number == source and found}
            seams[source] = byte_ranges.seams(readers[source], ends, entry.size - len(file.mark))
        if unsure := [source for source, found in seams.items() if found is None]:
            self._parts.pop()
            for piece in notes:
                del self.totals.tallies[piece]
            sure = {source: pair for source, pair in files.items() if source not in unsure}
            return [*unsure, *(self.add_ranges(sure) if sure else [])]
        for source, found in seams.items():
            for start, data in (found or {}).items():
                self._add_block(Block(source, 2 * start + 1, start == max(found or {}), data))
        return []

"""Parse on Spark's executors: plain XML by byte range, compressed files whole, and the rest in the driver's blocks.

Rows come back as Arrow batches, and the tallies through an accumulator.
"""

import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain, groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import AccumulatorParam
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from opinion_spark.backends.base import Query
from opinion_spark.backends.files import is_remote, shown
from opinion_spark.backends.spark import resources
from opinion_spark.backends.spark.hadoop import literal
from opinion_spark.backends.spark.session import is_local, tuned
from opinion_spark.backends.spark.tables import SparkTables
from opinion_spark.sources import limits
from opinion_spark.sources.bibliographies import blocks, in_processes
from opinion_spark.sources.bibliographies.records import Piece, Reader, Sink, Tally
from opinion_spark.sources.bibliographies.tasks import Block, Packed, Work
from opinion_spark.sources.files import BLOCK_BYTES

RANGE_BYTES = 128 * limits.MEGABYTE
_STAGED_BYTES = 32 * limits.MEGABYTE
# These rows are read whole and soon removed.
_NO_STATISTICS = {"parquet.column.statistics.enabled": "false", "parquet.size.statistics.enabled": "false"}
_BLOCKS = pa.schema({"source": pa.int32(), "part": pa.int64(), "last": pa.bool_(), "data": pa.binary()})
# Spark's file sources hide these names or cannot list them, and its text source unpacks by extension.
_AWKWARD_NAME = re.compile(r"/[._][^/]*$|/[^/]*:[^/]*$|\._COPYING_$")
_PACKED_NAME = re.compile(r"(?i)\.(gz|gzip|bz2|deflate|lz4|snappy|zst|zstd)$")

_Notes = dict[Piece, tuple[Tally, blocks.RangeEnds | None]]
_Batches = Iterator[pa.RecordBatch]


def parse(tables: SparkTables, work: Work) -> Query:
    parts, packed = [], _packed(tables, work)
    if packed:
        parts.append(_parse_packed(tables, work, packed))
    seams: dict[int, list[Block]] = {}
    if plain := [source for source in range(len(work.files)) if _takes_ranges(work, source)]:
        rows, seams = _parse_ranges(tables, work, plain)
        parts += rows
    streamed = sorted(set(range(len(work.files))) - {*packed, *seams})
    parts.append(_parse_blocks(tables, work, chain(*seams.values(), work.blocks(streamed))))
    return " UNION ALL ".join(parts)


def _run(
    tables: SparkTables,
    work: Work,
    frame: DataFrame,
    task: Callable[..., _Batches],
    file_bytes: int,
    batch_rows: int = 1,
) -> tuple[Query, _Notes]:
    """`task` is a method of `_Worker`. It gets up to `file_bytes` of the frame's files, in batches of `batch_rows`."""
    notes, place = tables.spark.sparkContext.accumulator(_Notes(), _MergeNotes()), tables.new_place()
    worker, schema = _Worker(work.readers, work.tolerant, notes), from_arrow_schema(work.readers[0].schema)
    settings = {
        "spark.sql.files.maxPartitionBytes": file_bytes,
        "spark.sql.execution.arrow.maxRecordsPerBatch": batch_rows,
        "spark.sql.files.ignoreMissingFiles": "false",
        "spark.sql.files.ignoreCorruptFiles": "false",
    }
    with tuned(tables.spark, settings):
        tables.save(frame.mapInArrow(partial(task, worker), schema), place, _NO_STATISTICS)
    found, notes.value = notes.value, {}
    work.tallies.update({piece: tally for piece, (tally, _) in found.items()})
    return tables.read(place), found


def _parse_blocks(tables: SparkTables, work: Work, cut: Iterable[Block]) -> Query:
    """The blocks reach the executors as a table, unless they are few."""
    place, held, size, has_staged = tables.new_place(), [], 0, False
    for block in cut:
        held.append(block)
        if (size := size + len(block.data)) >= _STAGED_BYTES:
            tables.add(place, pa.Table.from_pylist([each._asdict() for each in held], _BLOCKS))
            held, size, has_staged = [], 0, True
    if not has_staged and size <= blocks.OWN_BYTES:
        return in_processes.parse_here(tables, work, held)
    tables.add(place, pa.Table.from_pylist([each._asdict() for each in held], _BLOCKS))
    return _run(tables, work, tables.dataframe(place), _Worker.parse_blocks, _STAGED_BYTES)[0]


def _packed(tables: SparkTables, work: Work) -> dict[int, Packed]:
    """The compressed files that a task can read. One without a path is fetched for it."""
    spark, found = tables.spark, {}
    # Spark hands a file on in one piece, and copies it a few times on the way.
    most_fetched = min(resources.task_memory(spark), resources.task_heap(spark), 8 << 30) // 6
    for source in work.packed(resources.task_slots(spark), 1 << 62):
        file = work.files[source]
        if is_remote(file.uri) and file.size <= most_fetched and not _AWKWARD_NAME.search(file.uri):
            found[source] = Packed(source, file.name, "", file.encoding)
        elif not is_remote(file.uri) and is_local(spark):  # A cluster's executors may not see the driver's disk.
            found[source] = Packed(source, file.name, shown(file.uri), file.encoding)
    return found


def _parse_packed(tables: SparkTables, work: Work, files: Mapping[int, Packed]) -> Query:
    spark, parts = tables.spark, []
    if here := [source for source, file in files.items() if file.path]:
        number = F.lit(here)[F.col("id").cast("int")]
        parts.append(spark.range(0, len(here), 1, len(here)).select(number, F.lit(None).cast("binary")))
    if remote := {work.files[source].uri: source for source, file in files.items() if not file.path}:
        contents = spark.read.format("binaryFile").load(list(map(literal, remote)))
        # Spark spells a path with escapes, and Hadoop's listing without.
        path = F.url_decode(F.replace(F.col("_metadata.file_path"), F.lit("+"), F.lit("%2B")))
        numbers = F.map_from_arrays(F.lit(list(remote)), F.lit(list(remote.values())))
        parts.append(contents.select(numbers[path], "content"))
    rows = reduce(DataFrame.union, parts).toDF("source", "content")
    return _run(tables, work, rows, partial(_Worker.parse_files, files=files), 1)[0]


def _takes_ranges(work: Work, source: int) -> bool:
    file, reader = work.files[source], work.readers[source]
    is_plain = not (file.compression or _AWKWARD_NAME.search(file.uri) or _PACKED_NAME.search(file.uri))
    return bool(is_plain and reader.boundary and reader.separator and file.size > blocks.OWN_BYTES)


def _parse_ranges(tables: SparkTables, work: Work, sources: list[int]) -> tuple[list[Query], dict[int, list[Block]]]:
    """The rows, and each file's seams. A file without any must be read as a stream after all."""
    parts, row_bytes = [], 1.0
    for source in sources:
        file, separator = work.files[source], work.readers[source].separator or b"\n"
        # Hadoop skips a longer line, which the count of bytes then shows.
        options = {
            "lineSep": separator.decode(),
            "mapreduce.input.linerecordreader.line.maxlength": limits.RECORD_BYTES,
        }
        lines = tables.spark.read.options(**options).text(literal(file.uri))  # type: ignore[arg-type]
        parts.append(lines.select(F.lit(source), F.col("_metadata.file_block_start"), F.col("value").cast("binary")))
        row_bytes = max(row_bytes, len(file.head) / (1 + file.head.count(separator)))
    total, cores = sum(work.files[source].size for source in sources), resources.task_slots(tables.spark)
    # Equal ranges, in a number that keeps every core busy to the end.
    range_bytes = 1 + total // (cores * math.ceil(total / cores / RANGE_BYTES))
    frame = reduce(DataFrame.union, parts).toDF("source", "start", "data")
    rows, notes = _run(tables, work, frame, _Worker.parse_ranges, range_bytes, max(1, int(BLOCK_BYTES / row_bytes)))
    seams = {}
    for source in sources:
        ends = {part // 2: found for (number, part), (_, found) in notes.items() if number == source and found}
        if found := blocks.seams(work.readers[source], ends, work.files[source].size):
            seams[source] = [Block(source, 2 * start + 1, start == max(found), data) for start, data in found.items()]
    if len(seams) == len(sources):
        return [rows], seams
    for piece in notes:
        del work.tallies[piece]
    return _parse_ranges(tables, work, list(seams)) if seams else ([], {})


class _MergeNotes(AccumulatorParam[_Notes]):
    """Notes are keyed by piece, so a task that runs twice counts once."""

    def zero(self, value: _Notes) -> _Notes:
        return {}

    def addInPlace(self, value1: _Notes, value2: _Notes) -> _Notes:
        value1.update(value2)
        return value1


@dataclass
class _Worker:
    """What the executors run."""

    readers: Sequence[Reader]
    tolerant: bool
    notes: Any

    def _parse(self, task: Block | Packed) -> _Batches:
        sink = Sink((task.source, task.part), self.tolerant)
        yield from task.parse(self.readers[task.source], sink)
        self.notes.add({sink.piece: (sink.tally, None)})

    def parse_blocks(self, batches: _Batches) -> _Batches:
        for row in (row for batch in batches for row in batch.to_pylist()):
            yield from self._parse(Block(**row))

    def parse_files(self, batches: _Batches, files: Mapping[int, Packed]) -> _Batches:
        """Rows of (source, content). A file without content is on this machine's disk."""
        for source, content in (row for batch in batches for row in zip(*batch.columns, strict=True)):
            file = files[source.as_py()]
            with tempfile.NamedTemporaryFile() as copy:
                copy.write(content.as_buffer() if content.is_valid else b"")
                copy.flush()
                yield from self._parse(file._replace(path=file.path or copy.name))

    def parse_ranges(self, batches: _Batches) -> _Batches:
        """Rows of (source, start, data): the text between separators, in the order of the range at `start`."""
        for (source, start), runs in groupby(_runs(batches), key=lambda run: run[0]):
            reader, ends = self.readers[source], blocks.RangeEnds()
            sink = Sink((source, 2 * start), self.tolerant)  # The odd numbers are left for the seams.
            data = (_joined(rows, reader.separator or b"") for _, rows in runs)
            for block in blocks.of_range(reader, data, start == 0, ends):
                yield from reader.feed(block, sink)
            self.notes.add({sink.piece: (sink.tally, ends)})


def _runs(batches: _Batches) -> Iterator[tuple[tuple[int, int], pa.Array]]:
    """Each batch, split where one range ends and the next begins."""
    for batch in batches:
        sources, starts = batch.column(0).to_numpy(), batch.column(1).to_numpy()
        changes = np.flatnonzero((sources[1:] != sources[:-1]) | (starts[1:] != starts[:-1])) + 1
        cuts = [0, *changes.tolist(), len(batch)]
        for first, end in zip(cuts, cuts[1:], strict=False):
            if first < end:
                yield (int(sources[first]), int(starts[first])), batch.column(2)[first:end]


def _joined(rows: pa.Array, separator: bytes) -> bytes:
    one_list = pa.ListArray.from_arrays([0, len(rows)], rows)
    joined: bytes = pc.binary_join(one_list, pa.scalar(separator, rows.type))[0].as_py()
    return joined + separator

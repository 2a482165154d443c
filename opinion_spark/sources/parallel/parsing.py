"""Gather the rows of one read, whoever parses them: this process, others beside it, or Spark's executors."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.backends.files import Entry
from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.parallel import byte_ranges, typed
from opinion_spark.sources.reading import records
from opinion_spark.sources.reading.records import Fault, Piece, Reader, Sink, Tally
from opinion_spark.sources.reading.text import TextFile
from opinion_spark.sources.reading.totals import Totals
from opinion_spark.sources.request import PAPERS
from opinion_spark.sources.tables.rows import Rows

# Up to this many bytes, this process is done before any other would have started.
OWN_BYTES = 4 * limits.MEGABYTE
# Unpacking is about a quarter of the work, so one process that unpacks keeps this many others busy.
_FED_BY_ONE = 4
# Spark's file sources hide these names or cannot list them.
AWKWARD_NAME = re.compile(r"[._].*|.*:.*|.*\._COPYING_")


class Block(NamedTuple):
    """Whole records of one source. `part` orders its blocks, and `last` says that it ends with this one."""

    source: int
    part: int
    last: bool
    data: bytes


def parse_block(reader: Reader, block: Block, tolerant: bool) -> tuple[pa.RecordBatch, Sink]:
    sink = Sink(reader.kind, (block.source, block.part), tolerant)
    return reader.feed(block.data, sink, block.last), sink


class Packed(NamedTuple):
    """A compressed file, which one task unpacks and parses. `encoding` is the one that the user gave."""

    source: int
    name: str
    reader: Reader
    encoding: str | None


def parse_packed(file: Packed, path: Path, sink: Sink) -> Iterator[pa.RecordBatch]:
    try:
        for data, last in byte_ranges.stream_blocks(file.reader, TextFile.at(file.name, path, file.encoding)):
            yield file.reader.feed(data, sink, last)
    except InputError as error:
        sink.tally.fault = Fault(None, str(error), fatal=True, is_placed=True)


def parse_cells(rows: Rows, batches: Iterable[pa.RecordBatch], sink: Sink) -> Iterator[pa.RecordBatch]:
    """`batches` has the columns of a typed table, in the order of their roles."""
    # Spark expects its input to be read to the end, also after a problem that ends the run.
    for batch in batches:
        if not sink.is_spoilt:
            rows.add_all(zip(*(column.to_pylist() for column in batch.columns), strict=True), sink)
            yield sink.drain()


class Parsing(ABC):
    """Parses the sources in `totals`, and enters their tallies there."""

    def __init__(self, tables: Tables, totals: Totals) -> None:
        self.tables, self.totals = tables, totals
        self.tolerant = totals.request.bad_share > 0
        self._parts: list[Query] = []

    @property
    def schema(self) -> pa.Schema:
        return records.schema(self.totals.kind, self.tolerant)

    @abstractmethod
    def _add_block(self, block: Block) -> None: ...

    @abstractmethod
    def _finish_blocks(self) -> None: ...

    @abstractmethod
    def _parse_table(self, source: int, table: Query, rows: Rows) -> Mapping[Piece, Tally]:
        """Give every row to Python. Returns the tallies, which it has entered."""

    @property
    @abstractmethod
    def _cores(self) -> int: ...

    @abstractmethod
    def _parse_packed(self, files: Sequence[tuple[Entry, Packed]]) -> None:
        """Each file in a task of its own, in this order."""

    def _task_can_read(self, entry: Entry) -> bool:
        return True

    def add_packed(self, files: Mapping[int, Entry]) -> list[int]:
        """Parse compressed files side by side. Returns those that this process had better unpack and share out."""
        total, totals = sum(entry.size for entry in files.values()), self.totals
        # A tenth of slack lets as many files as there are cores differ a little in size.
        largest = 1.1 * total / min(self._cores, _FED_BY_ONE) if total > OWN_BYTES / _FED_BY_ONE else 0
        chosen = {number for number, entry in files.items() if entry.size <= largest and self._task_can_read(entry)}
        if chosen:
            largest_first = sorted(chosen, key=lambda number: (-files[number].size, number))
            self._parse_packed(
                [
                    (files[n], Packed(n, totals.names[n], totals.readers[n], totals.request.encoding))
                    for n in largest_first
                ]
            )
        return [number for number in files if number not in chosen]

    def takes_ranges(self, entry: Entry, file: TextFile, reader: Reader) -> bool:
        """Whether the file should wait for `add_ranges`."""
        return False

    def add_ranges(self, files: Mapping[int, tuple[Entry, TextFile]]) -> Sequence[int]:
        """Parse plain files by byte range. Returns those that must be read as streams after all."""
        return list(files)

    def close(self) -> None:
        """End whatever was started, also after a failure."""
        return

    def add_stream(self, source: int, file: TextFile) -> None:
        """This process only unpacks and cuts the file."""
        for part, (data, last) in enumerate(byte_ranges.stream_blocks(self.totals.readers[source], file)):
            self._add_block(Block(source, part, last, data))

    def add_rows(self, source: int, rows: pa.Table, tally: Tally) -> None:
        """Rows that have been checked already."""
        self.totals.tallies[source, 0] = tally
        self._parts.append(self.tables.of(rows))

    def add_table(self, source: int, table: Query, rows: Rows, *, stable: bool) -> None:
        """Python gets only the rows that SQL cannot take as they stand. A `stable` table may be read again."""
        # Checking the long texts of papers again would cost more than a copy does.
        parts = typed.split(self.tables, table, rows, copy=not stable or rows.reading.kind == PAPERS)
        others = table if parts is None else parts.others
        tallies = {} if others is None else self._parse_table(source, others, rows)
        if parts is not None:
            self._parts.append(parts.plain)
            # The advice on a bad row depends on how many good ones its piece has.
            piece = min((piece for piece, tally in tallies.items() if tally.fault), default=(source, -1))
            self.totals.tallies.setdefault(piece, Tally()).add(parts.tally)

    def _parse_here(self, blocks: Sequence[Block]) -> None:
        parsed = [parse_block(self.totals.readers[block.source], block, self.tolerant) for block in blocks]
        self.totals.tallies.update({sink.piece: sink.tally for _, sink in parsed})
        if parsed:
            self._parts.append(self.tables.of(pa.Table.from_batches(batch for batch, _ in parsed)))

    def finish(self) -> Query:
        """All rows, once the totals have been checked."""
        self._finish_blocks()
        self.totals.check()
        kinds = dict(zip(self.schema.names, self.schema.types, strict=True))
        parts = [(part, self.tables.schema(part)) for part in self._parts]
        # Edges' ends stay whole numbers if all of them are, since those are far cheaper to shuffle than their text.
        if all(end in own.names and own.field(end).type == pa.int64() for _, own in parts for end in ("src", "dst")):
            kinds |= {"src": pa.int64(), "dst": pa.int64()}

        def conformed(part: Query, own: pa.Schema) -> Query:
            columns = (f"{self.tables.cast(c if c in own.names else 'NULL', kind)} AS {c}" for c, kind in kinds.items())
            return f"SELECT {', '.join(columns)} FROM ({part})"

        return " UNION ALL ".join(conformed(*part) for part in parts)

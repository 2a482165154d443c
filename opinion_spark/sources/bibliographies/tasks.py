"""A read as tasks, which this process, others beside it or Spark's executors can run."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from opinion_spark.errors import InputError
from opinion_spark.sources.bibliographies import blocks
from opinion_spark.sources.bibliographies.records import Piece, Reader, Sink, Tally
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Reject, Report

# Unpacking is about a quarter of the work, so one process that unpacks keeps this many others busy.
_FED_BY_ONE = 4


class Block(NamedTuple):
    """Whole records of one file. `part` orders its blocks, and `last` says that it ends with this one."""

    source: int
    part: int
    last: bool
    data: bytes

    def parse(self, reader: Reader, sink: Sink) -> Iterator[pa.RecordBatch]:
        yield from reader.feed(self.data, sink, self.last)


class Packed(NamedTuple):
    """A compressed file, which one task unpacks and parses. `encoding` is the one that the user gave."""

    source: int
    name: str
    path: str
    encoding: str | None
    part: int = 0

    def parse(self, reader: Reader, sink: Sink) -> Iterator[pa.RecordBatch]:
        try:
            for data, last in blocks.of_stream(reader, InputFile.at(self.name, Path(self.path), self.encoding)):
                yield from reader.feed(data, sink, last)
        except InputError as error:
            sink.tally.error = str(error)


@dataclass
class Work:
    """Files whose readers give rows of one schema, and the tallies of the pieces that have been parsed."""

    files: Sequence[InputFile]
    readers: Sequence[Reader]
    tolerant: bool
    tallies: dict[Piece, Tally] = field(default_factory=dict)

    def blocks(self, sources: Iterable[int]) -> Iterator[Block]:
        """This process only unpacks and cuts these files."""
        for source in sources:
            for part, (data, last) in enumerate(blocks.of_stream(self.readers[source], self.files[source])):
                yield Block(source, part, last, data)

    def packed(self, cores: int, most_bytes: int) -> list[int]:
        """The compressed files that are best unpacked side by side, largest first."""
        sizes = {source: file.size for source, file in enumerate(self.files) if file.compression and not file.complete}
        # A tenth of slack lets as many files as there are cores differ a little in size.
        largest = min(most_bytes, 1.1 * sum(sizes.values()) / min(cores, _FED_BY_ONE))
        return sorted((source for source, size in sizes.items() if size <= largest), key=lambda each: -sizes[each])

    def tell(self, report: Report) -> None:
        """Add the tallies to the report, and raise the first fault that ends the run, with its file and line."""
        lines = [reader.preamble.count(b"\n") for reader in self.readers]
        rejects, damage = list[Reject](), list[Reject | str]()
        for (source, _), tally in sorted(self.tallies.items()):
            name, above = self.files[source].name, lines[source]
            faults = [*tally.bad, tally.damage] if tally.damage else tally.bad
            placed = [Reject(name, line and above + line, reason, record) for line, reason, record in faults]
            rejects += placed[: len(tally.bad)]
            damage += filter(None, [*placed[len(tally.bad) :], tally.error])
            lines[source] += tally.lines
            report.counts.update(tally.counts)
            report.seen |= tally.seen
        if damage:
            raise InputError(str(rejects[0] if rejects and not self.tolerant else damage[0]))
        report.add_records(sum(tally.records for tally in self.tallies.values()) + len(rejects), len(rejects), rejects)

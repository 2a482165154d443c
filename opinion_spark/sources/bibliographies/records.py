"""What the parsers of bibliographies share: their interface, the rows that they give, and their tally."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from opinion_spark.sources import limits
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Decision, Seen

_TEXTS = pa.list_(pa.string())
SCHEMA = pa.schema(
    {
        "key": pa.string(),
        "title": pa.string(),
        "year": pa.int32(),
        "authors": _TEXTS,
        "tags": _TEXTS,
        "author_ids": _TEXTS,
        # Null for a paper. It is "person" or "bin" for a record whose authors are one person's names, "authorship"
        # for one author of the paper `key`, and "deleted" where the source has withdrawn that paper.
        "person": pa.string(),
        # Of the copies of a paper, the last by `revised` counts, and among equals the last by `edition`.
        "revised": pa.string(),
        "edition": pa.string(),
    }
)
YEAR = r"(?:^|[^0-9])([0-9]{4})(?:[^0-9]|$)"
# A few bad records show whether the first is an exception, which the advice depends on.
_ENOUGH_BAD = 20

# A piece of input that is parsed in one go: the file's number, and a number that orders the file's pieces.
Piece = tuple[int, int]


def as_year(text: str | None) -> int | None:
    """The year in a date; None for "in press" and the like."""
    found = re.search(YEAR, text or "")
    return int(found[1]) if found else None


def line_ends(data: bytes) -> int:
    """Several times quicker than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


class Fault(NamedTuple):
    """`line` counts from 1 at the start of the piece."""

    line: int | None
    reason: str
    record: str = ""


@dataclass
class Tally:
    """What a piece held besides its rows. `damage` is more than a bad record, and `error` is a whole message."""

    lines: int = 0
    records: int = 0
    bad: list[Fault] = field(default_factory=list)
    damage: Fault | None = None
    error: str | None = None
    counts: Counter[str] = field(default_factory=Counter)
    seen: set[Seen] = field(default_factory=set)
    # For each number of hits that a reply states for its search, how many of them are here.
    hits: Counter[int] = field(default_factory=Counter)


@dataclass
class Sink:
    """Takes the rows of one piece, singly or in batches, and its bad records. A row may leave out columns."""

    piece: Piece
    tolerant: bool
    tally: Tally = field(default_factory=Tally)
    rows: list[dict[str, Any]] = field(default_factory=list)
    batches: list[pa.RecordBatch] = field(default_factory=list)

    def fault(self, error: BadRecord, record: str = "") -> Fault:
        line = error.line and self.tally.lines + error.line
        return Fault(line, str(error), record.strip()[:2000].encode(errors="replace").decode())

    def reject(self, error: BadRecord, record: str) -> None:
        self.tally.bad.append(self.fault(error, record))
        if not self.tolerant and len(self.tally.bad) >= _ENOUGH_BAD:
            raise error


@dataclass(kw_only=True)
class Reader:
    """Parses one file, in blocks of whole records. It is made on the driver and sent to the workers."""

    description: str
    decisions: tuple[Decision, ...] = ()
    schema: pa.Schema = SCHEMA
    # The bytes before the first record.
    preamble: bytes = b""
    # Where a file may be cut; None if it is parsed in one piece.
    boundary: re.Pattern[bytes] | None = None
    # Bytes that occur about once a record, if the file's bytes can be parsed as they are from any offset.
    separator: bytes | None = None

    cuts_after_boundary: ClassVar[bool] = True

    def data(self, file: InputFile) -> Iterator[bytes]:
        """What `parse` gets, in pieces of any size."""
        return (text.encode() for text in file.blocks())

    def require_size(self, source: str, line: int, size: int) -> None:
        """Of the bytes from `line` on that have no boundary so far."""
        if self.boundary is None:
            limits.require_document(source, size)
        elif size > limits.RECORD_BYTES:
            raise limits.endless_record(source, line)

    def open_at(self, data: bytes) -> int | None:
        """Where the comment starts that is still open at the end of `data`, if one is."""
        return None

    def parse(self, data: bytes, sink: Sink, last: bool) -> None:
        """Parse whole records. `last` says that the file ends with them. Raises BadRecord if it is damaged."""
        raise NotImplementedError

    def feed(self, data: bytes, sink: Sink, last: bool = False) -> list[pa.RecordBatch]:
        """The rows of a piece's next block, unless an earlier one was damaged."""
        try:
            if not sink.tally.damage:
                self.parse(data, sink, last)
        except BadRecord as error:
            sink.tally.damage = sink.fault(error)
        batches = [*sink.batches, pa.RecordBatch.from_pylist(sink.rows, self.schema)]
        sink.rows, sink.batches = [], []
        sink.tally.lines += line_ends(data)
        sink.tally.records += sum(map(len, batches))
        return [batch for batch in batches if len(batch)]

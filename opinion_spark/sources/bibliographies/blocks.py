"""Cut a stream or a byte range into blocks of whole records.

A stream is cut exactly. A range starts anywhere, so it takes the first thing that looks like a boundary, and keeps
the bytes before that (its head) and after its last boundary (its tail). A tail and the next head make a seam.
The guess was right unless the seam ends inside a comment, and then the file is read as a stream.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from opinion_spark.sources import limits
from opinion_spark.sources.bibliographies.records import Reader, line_ends
from opinion_spark.sources.files import InputFile

# Up to this many bytes, this process is done before any other would have started.
OWN_BYTES = 4 * limits.MEGABYTE


def boundaries(reader: Reader, data: bytes, start: int = 0, end: int | None = None) -> Iterator[int]:
    """The offsets at which a record seems to start."""
    assert reader.boundary is not None
    for match in reader.boundary.finditer(data, start, len(data) if end is None else end):
        yield match.end() if reader.cuts_after_boundary else match.start()


def last_cut(reader: Reader, data: bytes) -> int:
    """The last true boundary in bytes that start with a record, or 0."""
    end, window = len(data), 1 << 10
    while True:
        cut = max(boundaries(reader, data, max(0, end - window), end), default=0)
        if cut:
            opening = reader.open_at(data[:cut])
            if opening is None:
                return cut
            end = opening
        elif window >= end:
            return 0
        else:
            window *= 16


def of_stream(reader: Reader, file: InputFile) -> Iterator[tuple[bytes, bool]]:
    """A file's blocks after the preamble, each with whether it is the last."""
    held: list[bytes] = []
    size, skip, line = 0, len(reader.preamble), 1 + reader.preamble.count(b"\n")
    for data in reader.data(file):
        held.append(data[skip:])
        size, skip = size + len(held[-1]), max(0, skip - len(data))
        if reader.boundary and reader.boundary.search(data) and (cut := last_cut(reader, rest := b"".join(held))):
            whole, held, size = rest[:cut], [rest[cut:]], size - cut
            yield whole, False
            line += line_ends(whole)
        reader.require_size(file.name, line, size)
    yield b"".join(held), True


@dataclass
class RangeEnds:
    """What a range leaves for the seams. `tail` is None if it has no boundary, so that all of it is `head`."""

    size: int = 0
    head: bytes = b""
    tail: bytes | None = None
    gave_up: bool = False


def of_range(reader: Reader, blocks: Iterable[bytes], is_first: bool, ends: RangeEnds) -> Iterator[bytes]:
    """The whole records of a range. Fills in `ends` on the way."""
    rest, started = b"", False
    for block in blocks:
        ends.size += len(block)
        if ends.gave_up:
            continue
        rest += block
        if not started and is_first and len(rest) >= len(reader.preamble):
            rest, started = rest[len(reader.preamble) :], True
        elif not started and not is_first and (first := next(boundaries(reader, rest), None)) is not None:
            ends.head, rest, started = rest[:first], rest[first:], True
        if started and (cut := last_cut(reader, rest)):
            yield rest[:cut]
            rest = rest[cut:]
        if len(rest) > limits.RECORD_BYTES:
            ends.gave_up, rest = True, b""
    if started:
        ends.tail = rest
    else:
        ends.head, ends.gave_up = rest, ends.gave_up or is_first


def seams(reader: Reader, ranges: Mapping[int, RangeEnds], size: int) -> dict[int, bytes] | None:
    """The seam after each range that has a tail, by the range's start. None if the file must be read as a stream."""
    # Spark's text source drops the separators, and the last row gets one back whether it had one or not.
    surplus, separator = sum(ends.size for ends in ranges.values()) - size, reader.separator or b""
    if 0 not in ranges or surplus not in (0, len(separator)) or any(ends.gave_up for ends in ranges.values()):
        return None
    found: dict[int, bytes] = {}
    current = 0
    for start, ends in sorted(ranges.items()):
        if start:
            found[current] += ends.head
            if len(found[current]) > limits.RECORD_BYTES:
                return None
        if ends.tail is not None:
            if start and reader.open_at(found[current]) is not None:
                return None
            current, found[start] = start, ends.tail
    if surplus:
        found[current] = found[current].removesuffix(separator)
    return found

from types import SimpleNamespace

import pyarrow as pa
import pytest

from opinion_spark.sources import formats
from opinion_spark.sources.parallel import byte_ranges
from opinion_spark.sources.reading.records import Sink
from opinion_spark.sources.reading.text import TextFile
from opinion_spark.sources.reading.totals import Totals
from opinion_spark.sources.request import Request


def read_file(path, request, cuts=None, name=None):
    """Read a file without Spark: as a stream, or as the byte ranges that start at `cuts`."""
    data = path.read_bytes()
    file = TextFile.at(name or path.name, path, request.encoding)
    reader, file = formats.open_reader(file, request)
    totals = Totals(request)
    totals.enter(file.name, reader)
    pieces, seams = {}, None
    if cuts is not None:
        data = data[len(file.mark) :]
        ranges = {start: byte_ranges.RangeEnds() for start in cuts}
        for start, end in zip(cuts, [*cuts[1:], len(data)], strict=True):
            blocks = [data[at : min(at + 700, end)] for at in range(start, end, 700)]
            whole = byte_ranges.range_blocks(reader, blocks, start == 0, ranges[start])
            pieces[2 * start] = [(block, False) for block in whole]
        seams = byte_ranges.seams(reader, ranges, len(data))
    if seams is None:
        pieces = {0: byte_ranges.stream_blocks(reader, file)}
    else:
        pieces |= {2 * start + 1: [(seam, start == max(seams))] for start, seam in seams.items()}
    batches = []
    for part, blocks in sorted(pieces.items()):
        sink = Sink(reader.kind, (0, part), request.bad_share > 0)
        batches += [reader.feed(block, sink, last) for block, last in blocks]
        totals.tallies[sink.piece] = sink.tally
    totals.check()
    rows = pa.Table.from_batches(batches).to_pylist()
    firsts = dict(totals.first_lines())
    good = [row for row in rows if not row.get("reason")]
    return SimpleNamespace(
        rows=good,
        edges=[(row["src"], row["dst"], row["weight"]) for row in good if row.get("dst")],
        authors=[row.get("authors") for row in good],
        bad_lines=[firsts[0, row["bad_part"]] + (row["bad_line"] or 0) for row in rows if row.get("reason")],
        reader=reader,
        totals=totals,
        was_ranged=seams is not None,
    )


@pytest.fixture
def read(tmp_path):
    def read_content(content, name="input", cuts=None, **request):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # ext4 waits for the disk when a file is written over.
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, Request(**request), cuts)

    return read_content

"""A bibliography as Spark's executors parse it, by byte range, but here and at any cuts."""

from types import SimpleNamespace

import pyarrow as pa

from opinion_spark.sources.bibliographies import blocks, formats
from opinion_spark.sources.bibliographies.records import SCHEMA, Sink
from opinion_spark.sources.bibliographies.tasks import Work
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Report
from opinion_spark.sources.request import Request


def read_ranges(path, content, cuts, **asked):
    """The ranges start at `cuts`."""
    path.unlink(missing_ok=True)  # ext4 waits for the disk when a file is written over.
    path.write_bytes(data := content.encode() if isinstance(content, str) else content)
    file, report = InputFile.at(path.name, path), Report(Request(**asked))
    reader = formats.open_records(file, report.request)
    ranges, pieces = {start: blocks.RangeEnds() for start in cuts}, {}
    for start, end in zip(cuts, [*cuts[1:], len(data)], strict=True):
        lines = [data[at : min(at + 700, end)] for at in range(start, end, 700)]
        pieces[2 * start] = [(block, False) for block in blocks.of_range(reader, lines, start == 0, ranges[start])]
    if (seams := blocks.seams(reader, ranges, len(data))) is None:
        pieces = {0: blocks.of_stream(reader, file)}
    else:
        pieces |= {2 * start + 1: [(seam, start == max(seams))] for start, seam in seams.items()}
    work, batches = Work([file], [reader], report.request.bad_share > 0), []
    for part, own in sorted(pieces.items()):
        sink = Sink((0, part), work.tolerant)
        batches += [batch for block, last in own for batch in reader.feed(block, sink, last)]
        work.tallies[sink.piece] = sink.tally
    work.tell(report)
    rows = pa.Table.from_batches(batches, SCHEMA).to_pylist()
    return SimpleNamespace(
        rows=rows,
        authors=[row["authors"] for row in rows],
        bad_lines=[reject.line for reject in report.rejects],
        was_ranged=seams is not None,
    )

"""Parse on this machine: in this process if there is little to do, and else on all its cores."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from itertools import chain

import pyarrow as pa

from opinion_spark.backends import machine
from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import OpinionSparkError
from opinion_spark.sources import limits, processes
from opinion_spark.sources.bibliographies.records import Reader, Sink
from opinion_spark.sources.bibliographies.tasks import Block, Packed, Work

_STORED_BYTES = 32 * limits.MEGABYTE
# A worker holds all the rows of a file that it unpacks.
_PACKED_BYTES = 128 * limits.MEGABYTE
# One process cuts the blocks and stores the rows, and it cannot keep more than these busy.
_MOST_WORKERS = 12

_Parsed = tuple[list[pa.RecordBatch], Sink]


def parse_here(tables: Tables, work: Work, blocks: Iterable[Block]) -> Query:
    return _stored(tables, work, (_parsed(block, work.readers[block.source], work.tolerant) for block in blocks))


def parse(tables: Tables, work: Work) -> Query:
    workers = min(machine.cores(), _MOST_WORKERS)
    packed = {source: work.files[source] for source in work.packed(workers, _PACKED_BYTES)}
    whole = (Packed(source, file.name, str(file.locate()), file.encoding) for source, file in packed.items())
    cut = work.blocks(source for source in range(len(work.files)) if source not in packed)
    try:
        return _stored(tables, work, _side_by_side(work, chain(whole, cut), workers))
    except BrokenExecutor:
        raise OpinionSparkError(
            "A process that read the input has stopped, perhaps killed for its memory. Run again."
        ) from None


def _parsed(task: Block | Packed, reader: Reader, tolerant: bool) -> _Parsed:
    sink = Sink((task.source, task.part), tolerant)
    return list(task.parse(reader, sink)), sink


def _side_by_side(work: Work, tasks: Iterable[Block | Packed], workers: int) -> Iterator[_Parsed]:
    """Only a few tasks wait at a time, so that the input is never in memory as a whole."""
    running: deque[Future[_Parsed]] = deque()
    with processes.pool(workers) as pool:
        for task in tasks:
            running.append(pool.submit(_parsed, task, work.readers[task.source], work.tolerant))
            if len(running) > 4 * workers:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _stored(tables: Tables, work: Work, results: Iterable[_Parsed]) -> Query:
    place, schema = tables.new_place(), work.readers[0].schema
    held: list[pa.RecordBatch] = []
    size = 0
    for batches, sink in results:
        work.tallies[sink.piece] = sink.tally
        held += batches
        size += sum(batch.nbytes for batch in batches)
        if size > _STORED_BYTES:
            tables.add(place, pa.Table.from_batches(held))
            held, size = [], 0
    return tables.read(tables.add(place, pa.Table.from_batches(held, schema)))

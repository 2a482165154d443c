"""Parse on this machine's cores, for the embedded back end.

The workers are plain child processes that talk over their pipes. Those of `multiprocessing` would import the caller's
script again, and cannot be started from within one of its pools.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

import pyarrow as pa

from opinion_spark.backends import machine
from opinion_spark.backends.base import Query
from opinion_spark.backends.files import Entry, shown
from opinion_spark.errors import OpinionSparkError
from opinion_spark.sources import limits
from opinion_spark.sources.parallel import parsing
from opinion_spark.sources.parallel.parsing import Block, Packed, Parsing
from opinion_spark.sources.reading.records import Piece, Reader, Sink, Tally
from opinion_spark.sources.reading.totals import Totals
from opinion_spark.sources.tables.rows import Rows

if TYPE_CHECKING:
    from opinion_spark.backends.embedded import EmbeddedTables

_STORED_BYTES = 32 * limits.MEGABYTE
# One process cuts the blocks and stores the rows, and it cannot keep more than these busy.
_MOST_WORKERS = 12
# Otherwise glibc returns each block's arrays to the system, and a tenth of a worker's time goes into page faults.
_KEEP_FREED_MEMORY = dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(32 * limits.MEGABYTE))
# What a worker sends back: rows, any number of times, and then the sink with their tally.
_Answers = Iterator[pa.RecordBatch | Sink]


class InProcesses(Parsing):
    def __init__(self, tables: "EmbeddedTables", totals: Totals) -> None:
        super().__init__(tables, totals)
        self._stream, self._place = tables.stream, tables.new_place()
        self._waiting: list[Block] = []
        self._running: deque[Future[Sink]] = deque()
        self._unstored: list[pa.RecordBatch] = []
        self._held, self._lock = 0, threading.Lock()

    @property
    def _cores(self) -> int:
        return min(machine.cores(), _MOST_WORKERS)

    @cached_property
    def _workers(self) -> "_Workers":
        return _Workers(self._cores, self._keep)

    @property
    def _has_workers(self) -> bool:
        return "_workers" in self.__dict__

    def _add_block(self, block: Block) -> None:
        self._waiting.append(block)
        if self._has_workers or sum(len(each.data) for each in self._waiting) > parsing.OWN_BYTES:
            for each in self._waiting:
                self._running.append(
                    self._workers.ask(_of_block, self.totals.readers[each.source], each, self.tolerant)
                )
            self._waiting.clear()
            self._collect(leaving=3 * self._cores)

    def _parse_packed(self, files: Sequence[tuple[Entry, Packed]]) -> None:
        for entry, file in files:
            self._running.append(self._workers.ask(_of_file, file, Path(shown(entry.uri)), self.tolerant))

    def _keep(self, batch: pa.RecordBatch) -> None:
        """Called by the workers' threads."""
        with self._lock:
            self._unstored.append(batch)
            self._held += batch.nbytes
            if self._held > _STORED_BYTES:
                self._store()

    def _store(self) -> None:
        self.tables.add(self._place, pa.Table.from_batches(self._unstored, self.schema))
        self._unstored, self._held = [], 0

    def _collect(self, leaving: int) -> None:
        while len(self._running) > leaving:
            sink = self._running.popleft().result()
            self.totals.tallies[sink.piece] = sink.tally

    def _finish_blocks(self) -> None:
        self._parse_here(self._waiting)
        if self._has_workers:
            self._collect(leaving=0)
            self._store()
            self._parts.append(self.tables.read(self._place))

    def _parse_table(self, source: int, table: Query, rows: Rows) -> Mapping[Piece, Tally]:
        sink, place = Sink(rows.reading.kind, (source, 0), self.tolerant), self.tables.new_place()
        parsed = parsing.parse_cells(rows, self._stream(table), sink)
        self.tables.store(place, self.schema, (pa.Table.from_batches([batch]) for batch in parsed))
        self._parts.append(self.tables.read(place))
        self.totals.tallies[sink.piece] = sink.tally
        return {sink.piece: sink.tally}

    def close(self) -> None:
        if self._has_workers:
            self._workers.close()


def _of_block(reader: Reader, block: Block, tolerant: bool) -> _Answers:
    yield from parsing.parse_block(reader, block, tolerant)


def _of_file(file: Packed, path: Path, tolerant: bool) -> _Answers:
    sink = Sink(file.reader.kind, (file.source, 0), tolerant)
    yield from parsing.parse_packed(file, path, sink)
    yield sink


class _Workers:
    """A thread for each process hands it a task, and gives the rows that come back to `keep`."""

    def __init__(self, count: int, keep: Callable[[pa.RecordBatch], None]) -> None:
        self._keep, self._threads = keep, ThreadPoolExecutor(count)
        program = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; import {__name__} as own; own.serve()"
        words = [sys.executable, "-c", program]
        pipe, settings = subprocess.PIPE, {**_KEEP_FREED_MEMORY, **os.environ}
        self._all = [subprocess.Popen(words, stdin=pipe, stdout=pipe, env=settings) for _ in range(count)]
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        for process in self._all:
            self._idle.put(process)

    def ask(self, task: Callable[..., _Answers], *arguments: object) -> Future[Sink]:
        return self._threads.submit(self._run, (task, *arguments))

    def _run(self, task: object) -> Sink:
        process = self._idle.get()
        try:
            for answer in _exchange(process, task):
                if isinstance(answer, Sink):
                    break
                self._keep(answer)
            return answer
        except BaseException:
            process.kill()  # Its next answers would be taken for those to another task.
            raise
        finally:
            self._idle.put(process)

    def close(self) -> None:
        for process in self._all:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._all:
            with suppress(OSError):  # What was left in its pipe can no longer be flushed.
                process.__exit__(None, None, None)


def _exchange(process: "subprocess.Popen[bytes]", task: object) -> _Answers:
    assert process.stdin and process.stdout
    try:
        pickle.dump(task, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        while not isinstance(answer := pickle.load(process.stdout), Exception):
            yield answer
    except (EOFError, OSError, pickle.UnpicklingError):
        raise OpinionSparkError(
            "A process that read the input has stopped, perhaps killed for its memory. Run again."
        ) from None
    raise answer


def serve() -> None:
    """A worker's life. It ends when its input does, and so with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while task := pickle.load(sys.stdin.buffer):
            try:
                for answer in task[0](*task[1:]):
                    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            except Exception as error:
                pickle.dump(error, answers)
            answers.flush()

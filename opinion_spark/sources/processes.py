"""Other processes on this machine, for the parsers that Python has to run."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from opinion_spark.sources import limits

# Otherwise glibc returns each block's arrays to the system, and a tenth of a worker's time goes into page faults.
_KEEP_FREED_MEMORY = dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(32 * limits.MEGABYTE))


@contextmanager
def pool(workers: int) -> Iterator[Executor]:
    """Unlike the standard library's workers, loky's do not import the caller's script again."""
    if multiprocessing.current_process().daemon:  # A worker of a multiprocessing.Pool may start no process.
        with ThreadPoolExecutor(workers) as threads:
            yield threads
        return
    from loky import ProcessPoolExecutor

    ignoring = (signal.SIGINT, signal.SIG_IGN)
    processes = ProcessPoolExecutor(workers, initializer=signal.signal, initargs=ignoring, env=_KEEP_FREED_MEMORY)
    try:
        yield processes
    finally:
        processes.shutdown(kill_workers=True)

"""The cores and memory that this process may use, container limits included. Imports no PySpark."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import threadpool_limits

_PROCESS = Path("/proc/self")
_BLAS_LIMIT = threading.Lock()


def cache_folder() -> Path:
    """The user's, for this package."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "opinion-spark")


def cores() -> int:
    """The threads to compute with. Like `nproc` it follows OMP_NUM_THREADS, which Spark sets to a task's share."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(share), total_cores()) if share.isdecimal() and int(share) else total_cores()


def total_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limit for limit in limits if limit > 0)


def total_memory() -> int:
    """In bytes."""
    limits = [int(psutil.virtual_memory().total)]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is the whole process's, so one caller at a time sets it and lifts it."""
    if not _BLAS_LIMIT.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _BLAS_LIMIT.release()


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in both versions. Each may set a limit."""
    try:
        memberships = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (_PROCESS / "mountinfo").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        for _, _, _, root, mounted_at, *_, kind, _, options in mounts:
            first_version = (
                kind == "cgroup" and controller in controllers.split(",") and controller in options.split(",")
            )
            if first_version or (kind == "cgroup2" and not controllers):
                # A container often sees only its own group, mounted as if it were the top.
                path = PurePosixPath(group)
                below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (Path(mounted_at, part) for part in (below, *below.parents))


def _numbers(*files: Path) -> list[int]:
    """Nothing if a file is absent, or says "max"."""
    with suppress(OSError, ValueError):
        return [int(word) for file in files for word in file.read_text().split()]
    return []

"""Progress of long work: a bar on a terminal, plain lines in a log."""

import logging
import os
import sys
import threading
import time
from types import TracebackType

from tqdm import tqdm

log = logging.getLogger(__name__)

# The `extra` of a warning that the printed result repeats.
IN_RESULT = {"is_in_result": True}

LINE_SECONDS = 10.0


def level_for(seconds: float) -> int:
    """Work that nobody had to wait for is logged only with --verbose."""
    return logging.INFO if seconds >= 1 else logging.DEBUG


class _Bar(tqdm):  # type: ignore[misc]
    """tqdm's own lock would fix multiprocessing's start method, and its monitor is a thread that never ends."""

    monitor_interval = 0


def _new_lock() -> None:
    _Bar.set_lock(threading.RLock())


_new_lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


class Progress:
    """Use as a context manager. Work that ends within `quiet` seconds shows nothing."""

    def __init__(self, label: str, unit: str, total: int | None = None, *, quiet: float = 2.0) -> None:
        self._label, self._unit = label, unit
        self._next_line = time.monotonic() + quiet
        on_terminal = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        pace = {"delay": quiet, "mininterval": min(quiet, 0.1), "miniters": 0}
        self._bar = _Bar(desc=label, unit=unit, total=total, leave=False, disable=not on_terminal, **pace)

    def update(self, done: int, *, total: int | None = None, error: float | None = None) -> None:
        self._bar.total = total or self._bar.total
        note = "" if error is None else f"error bound {error:.1e}"
        if not self._bar.disable:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + LINE_SECONDS
            step = f"{self._unit} {done}" + (f" of {self._bar.total}" if self._bar.total else "")
            log.info("%s: %s", self._label, ", ".join(filter(None, [step, note])))

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._bar.close()

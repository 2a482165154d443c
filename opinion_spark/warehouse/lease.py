"""Tell running jobs from killed ones without a lock."""

import json
import logging
import os
import re
import secrets
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import psutil

from opinion_spark.warehouse.layout import RUN, Warehouse

log = logging.getLogger(__name__)

BEAT_SECONDS = 30
SILENT_SECONDS = 30 * 60
_STAMP = "%Y%m%dT%H%M%SZ"


@dataclass(frozen=True)
class Other:
    """Another job that has a folder under work/."""

    run: str
    alive: bool
    cleaning: bool


def _machine() -> str:
    """Equal only where process ids mean the same, which a host name alone does not ensure in containers."""
    space = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return f"{socket.gethostname()} {space}"


class Lease:
    """A job's claim to work/RUN, kept fresh by a heartbeat for as long as the context lasts."""

    def __init__(self, warehouse: Warehouse, *, cleaning: bool = False) -> None:
        self._warehouse, self._files, self._cleaning = warehouse, warehouse.files, cleaning
        self.run = f"{datetime.now(UTC):{_STAMP}}-{secrets.token_hex(4)}"
        self.folder = warehouse.uri(f"work/{self.run}")
        self._done = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="opinion-spark-heartbeat", daemon=True)

    def start(self) -> None:
        holder = {"machine": _machine(), "pid": os.getpid(), "cleaning": self._cleaning}
        self._files.write(f"{self.folder}/lease.json", json.dumps(holder).encode())
        self._heart.start()

    def stop(self) -> None:
        self._done.set()
        if self._heart.is_alive():
            self._heart.join()

    def _beat(self) -> None:
        while not self._done.wait(BEAT_SECONDS):
            with suppress(Exception):  # A file system that is really gone will fail the job itself.
                self._files.write(f"{self.folder}/beat", b"", overwrite=True)

    def is_held(self) -> bool:
        """False if another job took this one for dead, as it may after a very long pause."""
        return self._files.stat(f"{self.folder}/lease.json") is not None

    def _last_sign(self, run: str) -> float:
        """By the file system's clock, so that the machines' clocks need not agree."""
        signs = [entry for entry in self._files.children(self._warehouse.uri(f"work/{run}")) if not entry.is_folder]
        started = datetime.strptime(run[:16], _STAMP).replace(tzinfo=UTC).timestamp()
        return max((entry.modified / 1000 for entry in signs), default=started)

    def others(self) -> list[Other]:
        runs = [entry.name for entry in self._files.children(self._warehouse.uri("work")) if entry.is_folder]
        return [self._look_at(run) for run in runs if re.fullmatch(RUN, run) and run != self.run]

    def _look_at(self, run: str) -> Other:
        try:
            holder = json.loads(self._files.read(self._warehouse.uri(f"work/{run}/lease.json")))
        except (FileNotFoundError, ValueError):
            holder = {}
        alive = self._last_sign(self.run) - self._last_sign(run) < SILENT_SECONDS
        if holder.get("machine") == _machine():
            try:
                alive &= psutil.Process(holder["pid"]).status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                alive = False
        return Other(run, alive, bool(holder.get("cleaning")))

"""A run's outcome as a small JSON file, for schedulers that see neither the driver's exit code nor its log."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypedDict

from opinion_spark.backends import files
from opinion_spark.errors import first_line, without_secrets

FLAG = "--status"
# Puts a path on Hadoop's default file system, whose name only the JVM knows.
HADOOP_PREFIX = "hadoop:"
_FIRST_BYTES = 64


class Status(TypedDict):
    """A killed driver leaves the state "running"."""

    state: Literal["running", "succeeded", "failed"]
    exit_code: int | None
    message: str | None
    started: str
    finished: str | None
    summary: Mapping[str, Any] | None


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class StatusKeeper:
    """Collects how a run ended."""

    def __init__(self) -> None:
        self.status = Status(state="running", exit_code=None, message=None, started=_now(), finished=None, summary=None)

    def succeeded(self, summary: Mapping[str, Any] | None) -> None:
        self.status.update({"state": "succeeded", "exit_code": 0, "finished": _now(), "summary": summary})

    def failed(self, exit_code: int, message: str) -> int:
        self.status.update(
            {"state": "failed", "exit_code": exit_code, "finished": _now(), "message": without_secrets(message)}
        )
        return exit_code

    def ended_by(self, error: BaseException) -> None:
        """Record an exception, unless the outcome is known already."""
        if self.status["state"] != "running":
            return
        if not isinstance(error, SystemExit):
            self.failed(1, f"{type(error).__name__}: {error}"[:1000])
        else:  # After --help or --version.
            self.succeeded(None)


def split(arguments: Sequence[str]) -> tuple[str | None, list[str]]:
    """The place that --status names, and the other arguments. It is found by hand, since parsing may be what fails."""
    place, others, words = None, [], iter(arguments)
    for word in words:
        if word.startswith(f"{FLAG}="):
            place = word.removeprefix(f"{FLAG}=")
        elif word == FLAG and (value := next(words, "-")) and not value.startswith("-"):
            place = value
        else:
            others += [word, value] if word == FLAG else [word]
    return place, others


@contextmanager
def recording(arguments: Sequence[str]) -> Iterator[StatusKeeper]:
    """Keep the status file up to date, if `arguments` name one. A status that cannot be written fails the command."""
    (place, _), outcome = split(arguments), StatusKeeper()
    # Spark's JVM must start with the job's settings, so a remote file has to wait unless spark-submit started it.
    if place and (not is_remote(place) or "PYSPARK_GATEWAY_PORT" in os.environ):
        write_or_exit(place, outcome.status, 2)
    try:
        yield outcome
    except BaseException as error:
        outcome.ended_by(error)
        raise
    finally:
        if place:
            write_or_exit(place, outcome.status, outcome.status["exit_code"] or 1)


def write(place: str, status: Status) -> None:
    """A plain path is on this machine, and a URI on any Hadoop file system. No reader finds half a status."""
    content, draft = json.dumps(status).encode() + b"\n", f"{place}.{os.getpid()}.tmp"
    if is_remote(place):
        from opinion_spark.backends.spark.hadoop import HadoopFiles

        files.refuse_secret(place)
        hadoop = HadoopFiles.without_session()
        place, draft = (name.removeprefix(HADOOP_PREFIX) for name in (place, draft))
        if (entry := hadoop.stat(place)) and entry.is_folder:
            raise IsADirectoryError("it is a folder")
        if entry:
            _require_status(hadoop.read(place, _FIRST_BYTES))
        hadoop.write(draft, content, overwrite=True)
        hadoop.move(draft, place)
        return
    path, local_draft = (Path(files.shown(name)).expanduser() for name in (place, draft))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_file() and path.parts[1:2] not in (("dev",), ("proc",)):
        with path.open("rb") as file:
            _require_status(file.read(_FIRST_BYTES))
    if path.is_symlink() or (path.exists() and not path.is_file()):
        path.write_bytes(content)  # Such as /dev/stdout, which must not be replaced.
        return
    local_draft.write_bytes(content)
    local_draft.replace(path)


def _require_status(start: bytes) -> None:
    if start and not re.match(rb'{"state": "(running|succeeded|failed)", "exit_code": ', start):
        raise FileExistsError("another file is there, which would be lost")


def is_remote(place: str) -> bool:
    return place.startswith(HADOOP_PREFIX) or files.is_remote(place)


def write_or_exit(place: str, status: Status, exit_code: int) -> None:
    try:
        write(place, status)
    except Exception as error:  # Hadoop's connectors raise whatever they like.
        message = f"Cannot write the status to {place} ({first_line(error)}). Check {FLAG}."
        print(f"opinion-spark: error: {without_secrets(message)}", file=sys.stderr)
        raise SystemExit(exit_code) from None

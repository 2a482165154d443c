"""Run the command line as a user would, and watch its time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from opinion_spark.engines.base import Engine, Vector
from opinion_spark.selection.campaign import Campaign, Model, Terms


@dataclass(frozen=True)
class Run:
    """`peak` is in GB, summed over Python, the JVM and its Python workers. `python_peak` is the first of these alone.

    `summary` is empty after a failure.
    """

    summary: dict[str, Any]
    seconds: float
    peak: float
    python_peak: float
    last_message: str


def _resident(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                total += member.memory_info().rss
    return total


def opinion_spark(*arguments: object, may_fail: bool = False, source: Path | None = None) -> Run:
    return watched("-m", "opinion_spark", *arguments, "--json", may_fail=may_fail, source=source)


def watched(*arguments: object, may_fail: bool = False, source: Path | None = None) -> Run:
    """Run Python with these arguments. `source` is the checkout of another release, to run in."""
    variables = {**os.environ, "PYTHONPATH": str(source.resolve())} if source else None
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started, peak, python_peak = time.perf_counter(), 0, 0
        process = psutil.Popen(command, stdout=output, stderr=log, stdin=subprocess.DEVNULL, cwd=source, env=variables)
        while process.poll() is None:
            peak = max(peak, _resident(process))
            with suppress(psutil.NoSuchProcess):
                python_peak = max(python_peak, process.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=0.25)
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        summary, message = json.loads(output.read() or "{}"), log.read().strip().rpartition("\n")[2]
    if process.returncode and not (may_fail and message.startswith("opinion-spark: error")):
        sys.exit(message)
    return Run(summary, seconds, peak / 1e9, python_peak / 1e9, message)


def generate(folder: Path, edges: int) -> None:
    """A social graph. In this process, its JVM would outlive the session and hold gigabytes beside what is measured."""
    program = f"""
from opinion_spark.backends.spark import session
from opinion_spark.synthetic.social_graph import SocialGraph
with session.start() as spark:
    SocialGraph({edges}).write(spark, {str(folder)!r})"""
    subprocess.run([sys.executable, "-c", program], check=True)


def campaign_with(engine: Engine, internal: Vector, **settings: Any) -> Campaign:
    """From fields of `Model` and of `Terms`."""
    terms = {name: settings.pop(name) for name in Terms.__dataclass_fields__ if name in settings}
    return Campaign(engine, Model(internal, **settings), Terms(**terms))

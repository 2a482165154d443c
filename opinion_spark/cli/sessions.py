"""A command's Spark session, and Spark's failures as messages."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING

from opinion_spark.backends.base import Backend
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.spark import installation
from opinion_spark.cli import interrupts, parser
from opinion_spark.errors import InputError, OpinionSparkError
from opinion_spark.pipeline.job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)


@contextmanager
def opened(job: Job, spark_settings: dict[str, str]) -> Iterator[Backend]:
    """A back end with a session that has what the job needs. One that was running already is left running."""
    url = installation.connect_url(job.options.remote, spark_settings)
    installation.require_pyspark(client=url is not None)
    from opinion_spark.backends.spark.frames import SPARK_ERRORS

    failures: tuple[type[Exception], ...] = (OSError, MemoryError, *SPARK_ERRORS)
    try:
        with _client(url, spark_settings) if url else _session(job, spark_settings) as spark:
            yield backend_for(spark)
    except failures as error:
        raise OpinionSparkError(_explained(error)) from error


@contextmanager
def _client(url: str, spark_settings: dict[str, str]) -> Iterator["SparkSession"]:
    from opinion_spark.backends.spark import connect

    if "spark.master" in spark_settings:
        raise InputError(
            "--master and Spark Connect both say where Spark is. Drop --master, or --remote and SPARK_REMOTE."
        )
    with connect.session(url, {key: value for key, value in spark_settings.items() if key != "spark.remote"}) as spark:
        yield spark


@contextmanager
def _session(job: Job, spark_settings: dict[str, str]) -> Iterator["SparkSession"]:
    from pyspark.sql import SparkSession

    from opinion_spark.backends.spark import frames, jars, session

    existing = SparkSession.getActiveSession()
    if existing and frames.is_connect(existing):
        yield existing
        return
    solves = job.command in ("demo", "check", "trial", "learn") or (
        job.command in parser.PIPELINE and "equilibrium" in job.stages
    )
    needs_jars = solves and job.options.engine != "memory"
    if needs_jars and job.command != "demo" and job.options.engine == "auto" and not (existing or session.submitted()):
        installation.check_java()
        try:
            jars.find()
        except OpinionSparkError as error:
            log.warning("%s Going on without GraphFrames, which only a graph too large for memory needs.", error)
            needs_jars = False
    with _importing(["pandas", "duckdb", "numba"] if solves else ["pandas", "duckdb"]):
        spark = existing or session.start(spark_settings, graphframes=needs_jars)

    def stop_work() -> None:
        if existing is None:
            with suppress(*frames.SPARK_ERRORS):
                spark.sparkContext.setLogLevel("OFF")  # Every cancelled task would log its stack.
                spark.sparkContext.cancelAllJobs()

    try:
        # Again, since a new SparkContext puts in a handler of its own.
        with interrupts.caught(stop_work):
            if not frames.is_connect(spark):
                session.require_whole_arguments(spark, [*job.inputs, *map(str, job.given.values())])
                if needs_jars:
                    session.require_graphframes(spark)
            yield spark
    finally:
        if existing is None:
            spark.stop()


@contextmanager
def _importing(modules: list[str]) -> Iterator[None]:
    """Import what is slow to import while Python would only wait for the JVM."""

    def load() -> None:
        for module in modules:
            with suppress(ImportError):  # It is raised again where the module is needed.
                import_module(module)

    thread = threading.Thread(target=load, name="opinion-spark-imports", daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _explained(error: BaseException) -> str:
    """The root cause without the stack, and the cure."""
    try:
        text = str(error) or type(error).__name__
    except Exception:  # Printing a Java exception needs the JVM, which may be what died.
        text = "The Spark driver has stopped"
    causes = re.findall(r"^(?:Caused by: |: |\w+Error: )(.+)", text, re.MULTILINE)
    cause = (causes[-1] if causes else text.strip().splitlines()[0])[:500].rstrip(".")
    cure = "Run again once the cause is gone, or with --verbose for details."
    if "No space left" in text:
        cause, cure = "No space left on the device", "Free some space under --out or spark.local.dir, and run again."
    elif "OutOfMemoryError" in text:
        cure = "Raise spark.driver.memory or spark.executor.memory, and run again."
    elif "Checkpoint block" in text:
        cause = "Executors were lost again and again in mid-solve"
        cure = "Their logs say why. If their heap ran out, raise spark.executor.memory, and run again."
    elif isinstance(error, MemoryError):
        cure = "Run again with --engine graphframes."
    return f"{cause}. Earlier results are unchanged. {cure}"

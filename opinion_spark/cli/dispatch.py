"""Choose a command's back end, and run the command there."""

import argparse
import logging
import os
import sys
from collections.abc import Mapping
from typing import Any

from opinion_spark.backends.base import Backend
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.spark import installation
from opinion_spark.cli import inspecting, parser
from opinion_spark.errors import NeedsSpark, OpinionSparkError, first_line
from opinion_spark.pipeline import published, runs
from opinion_spark.pipeline.job import Job
from opinion_spark.warehouse.cleanup import clean

log = logging.getLogger(__name__)


def run(job: Job, spark_settings: dict[str, str], arguments: argparse.Namespace) -> Mapping[str, Any]:
    """`auto` starts embedded unless Spark is asked for. Whatever then turns out to need Spark says so."""
    if (reason := reason_for_spark(job, spark_settings)) is None:
        log.info("Back end: embedded, %s", why_embedded(job))
        try:
            return _dispatch(backend_for(), job, arguments)
        except NeedsSpark as need:
            if job.options.backend == "embedded":
                raise
            reason = f"since it is needed. {need.reason}"
        except (OSError, MemoryError) as error:
            raise OpinionSparkError(_explained(error)) from error
    log.info("Back end: Spark, %s", reason)
    if job.command in parser.PIPELINE:
        inspecting.check(job, spark_settings)
    if arguments.verbose:
        os.environ.setdefault("OPINION_SPARK_JVM_LOG", "warn")
    from opinion_spark.cli import sessions  # Only now, since it imports PySpark.

    with sessions.opened(job, spark_settings) as backend:
        return _dispatch(backend, job, arguments)


def why_embedded(job: Job) -> str:
    return "as asked" if job.options.backend == "embedded" else "since nothing asks for Spark so far"


def reason_for_spark(job: Job, spark_settings: Mapping[str, str]) -> str | None:
    """If the command or its surroundings give one."""
    if job.options.backend != "auto":
        return "as asked" if job.options.backend == "spark" else None
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return "since spark-submit started this job"
    if installation.connect_url(job.options.remote, spark_settings):
        return "through Spark Connect"
    if job.options.engine == "graphframes":
        return "for --engine graphframes"
    if spark_settings:
        return "since --master, --conf or [spark] gives it settings"
    if "pyspark.sql" in sys.modules and sys.modules["pyspark.sql"].SparkSession.getActiveSession():
        return "since this process has a session"
    if not installation.paths_are_local(spark_settings):
        return "since Hadoop's settings here may put paths on another file system"
    return None


def _dispatch(backend: Backend, job: Job, arguments: argparse.Namespace) -> Mapping[str, Any]:
    if job.command == "report":
        return published.rebuild_report(backend, job, arguments.run)
    if job.command == "check":
        return published.check_stored(backend, job, arguments.run)
    if job.command in ("trial", "learn"):
        from opinion_spark.pipeline import trials

        if job.command == "learn":
            return trials.learn(backend, job)
        how = trials.Drawing(arguments.retest, arguments.redraw)
        return trials.end(backend, job) if arguments.end else trials.draw(backend, job, how)
    if job.command == "export":
        from opinion_spark.pipeline import exports

        flags = arguments.max_nodes, arguments.overwrite, job.options.show_opinions
        to = exports.Destination(arguments.to, *flags, ",".join(arguments.show or ()), arguments.split_by)
        return exports.from_warehouse(backend, job, arguments.run, to)
    if job.command == "clean":
        campaign = job.options.campaign if "campaign" in job.given else None
        return clean(runs.open_warehouse(backend, job.options)[0], backend, arguments.keep, campaign)
    return runs.execute(backend, job)


def _explained(error: BaseException) -> str:
    cause, cure = first_line(error).rstrip("."), "Run again once the cause is gone, or with --verbose for details."
    if isinstance(error, MemoryError):
        cause, cure = "This machine's memory ran out", "Run again with --engine graphframes."
    elif "No space left" in cause:
        cause, cure = "No space left on the device", "Free some space under --out, and run again."
    return f"{cause}. Earlier results are unchanged. {cure}"

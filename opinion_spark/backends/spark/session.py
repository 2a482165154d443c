"""Start Spark, or join the one that spark-submit started."""

import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from opinion_spark.backends import machine
from opinion_spark.backends.spark import daemon, installation, jars, resources, stalls
from opinion_spark.errors import InputError

log = logging.getLogger(__name__)

# The JVM's optimizing compiler shares the cores with the tasks, so it is kept for code that is really hot.
_JVM_OPTIONS = (
    "-XX:+UseParallelGC -XX:Tier4InvocationThreshold=100000 -XX:Tier4MinInvocationThreshold=20000 "
    "-XX:Tier4CompileThreshold=200000 -XX:Tier4BackEdgeThreshold=200000"
)


def submitted() -> bool:
    """Whether spark-submit started this process, in which case the JVM is already up."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def start(settings: Mapping[str, str] | None = None, *, graphframes: bool = True) -> SparkSession:
    """A session with `settings`. Under spark-submit, whatever was submitted wins over them."""
    wanted = {"spark.app.name": "opinion-spark", **(settings or {})}
    if submitted():
        SparkContext._ensure_initialized()
        given = SparkConf()
        local = given.get("spark.master", "").startswith("local")
        wanted = {**_worker_settings(local=local), **wanted}
        wanted = {key: value for key, value in wanted.items() if not given.contains(key)}
        if given.get("spark.submit.deployMode", "client") == "cluster" or given.contains(
            "spark.kubernetes.submitInDriver"
        ):
            # The driver sees all of a shared machine's cores, and was given only these.
            os.environ.setdefault("OMP_NUM_THREADS", given.get("spark.driver.cores", "1"))
    else:
        installation.check_java()
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        if resources.starts_locally(wanted):
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            wanted = {**_local_settings(), **wanted}
        logs = f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
        # A setting made here replaces the site's, so the site's values are carried along.
        site = installation.site_settings()
        workers = _worker_settings(local=wanted["spark.master"].startswith("local"))
        wanted = {**{key: value for key, value in workers.items() if key not in site}, **wanted}
        options = (each.get("spark.driver.extraJavaOptions", "") for each in (wanted, site))
        wanted["spark.driver.extraJavaOptions"] = " ".join([logs, *options])
        own = [jar.as_uri() for jar in jars.find()] if graphframes else []
        if all_jars := installation.joined(site.get("spark.jars"), wanted.get("spark.jars"), *own):
            wanted["spark.jars"] = all_jars
    spark = SparkSession.builder.config(map=dict(wanted)).getOrCreate()
    if is_local(spark):
        for key, value in not_submitted(spark, {"spark.sql.shuffle.partitions": 4 * machine.total_cores()}).items():
            spark.conf.set(key, str(value))
    return spark


def _worker_settings(*, local: bool) -> dict[str, str]:
    return stalls.unix_sockets(local=local) | (daemon.settings() if local else {})


def _local_settings() -> dict[str, str]:
    """One JVM on loopback."""
    return {
        **resources.local_share(),
        "spark.driver.extraJavaOptions": _JVM_OPTIONS,
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        # Without a UI, nobody reads the history that Spark would keep of every query.
        "spark.sql.ui.retainedExecutions": "5",
        "spark.ui.retainedJobs": "20",
        "spark.ui.retainedStages": "20",
    }


def jvm(spark: SparkSession) -> Any:
    """The driver's JVM, whose classes py4j gives as attributes."""
    return spark._jvm


def has_class(spark: SparkSession, name: str) -> bool:
    loader = jvm(spark).Thread.currentThread().getContextClassLoader()
    return loader.getResource(f"{name.replace('.', '/')}.class") is not None


def require_whole_arguments(spark: SparkSession, arguments: Sequence[str]) -> None:
    """Without a UTF-8 locale the JVM spoils accents in file names, and in the arguments that it passes on."""
    if jvm(spark).System.getProperty("sun.jnu.encoding") not in ("ANSI_X3.4-1968", "US-ASCII"):
        return
    for word in arguments:
        if (submitted() and "??" in word) or ("/" in word and not word.isascii()):
            raise InputError(f"Java has an ASCII locale and cannot pass on {word!a}. Set LC_ALL=C.UTF-8.")


def require_graphframes(spark: SparkSession) -> None:
    """Raise with the flag to add unless both GraphFrames jars are on the session's class path."""
    needed = ("org.graphframes.GraphFramePythonAPI", "org.apache.spark.graphframes.graphx.Graph")
    if not all(has_class(spark, name) for name in needed):
        raise InputError(
            f"The GraphFrames jars are not on Spark's class path. Start Spark with --packages {jars.coordinates()} "
            f"(the setting spark.jars.packages) or --jars {','.join(jars.file_names())}, or use --engine memory."
        )


def is_local(spark: SparkSession) -> bool:
    """Whether the executors are threads of the driver."""
    return re.fullmatch(r"local(\[.*\])?", str(spark.sparkContext.master)) is not None


def not_submitted(spark: SparkSession, settings: Mapping[str, object]) -> dict[str, object]:
    """Those of our own preferences that the user did not settle when starting Spark."""
    conf = spark.sparkContext.getConf()
    return {key: value for key, value in settings.items() if not conf.contains(key)}


@contextmanager
def tuned(spark: SparkSession, settings: Mapping[str, object]) -> Iterator[None]:
    """Change SQL settings for a while, and put back exactly what was there."""
    explicit = spark._jsparkSession.sessionState().conf()
    before = {key: explicit.getConfString(key) if explicit.contains(key) else None for key in settings}
    try:
        for key, value in settings.items():
            spark.conf.set(key, str(value).lower() if isinstance(value, bool) else str(value))
        yield
    finally:
        for key, earlier in before.items():
            if earlier is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, earlier)

"""Clusters on loopback, whose Python has neither the project nor its dependencies."""

import json
import os
import re
import subprocess
import sys
import time
import venv
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyspark
import pytest

from tests.commands import QUICK_JVM, ROOT, started


@dataclass
class Cluster:
    url: str
    bundle: Path
    environment: dict
    workers: list

    def submit(self, folder, job, *arguments, settings=()):
        """Start a job, with its event log in `folder`."""
        settings = {
            "spark.executor.memory": "1g",
            "spark.ui.enabled": "false",
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
            "spark.sql.shuffle.partitions": 2,
            "spark.eventLog.enabled": "true",
            "spark.eventLog.dir": folder.as_uri(),
            "spark.eventLog.compress": "false",
            "spark.eventLog.rolling.enabled": "false",
            **dict(settings),
        }
        flags = [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
        words = [self.bundle / "submit", "--master", self.url, *flags, self.bundle / "jobs" / job, *arguments, "--json"]
        # spark-submit sends Python's stderr to its own stdout. Here both arrive as `stderr`.
        return started(["sh", "-c", 'exec "$@" >&2', "sh", *words], env=self.environment, cwd=folder)

    @staticmethod
    def summary(driver):
        lines = driver.stderr.read().splitlines()
        assert driver.wait() == 0, "\n".join(lines[-60:])
        return json.loads(next(line for line in lines if line.startswith('{"nodes"')))

    @staticmethod
    def tasks(folder, source=""):
        """The events that ended the tasks which a source file's code started."""
        (log,) = folder.glob("app-*")
        events = [json.loads(line) for line in log.read_bytes().splitlines()]  # Text would also split at U+2028.
        stages = [event["Stage Info"] for event in events if event["Event"] == "SparkListenerStageSubmitted"]
        wanted = {stage["Stage ID"] for stage in stages if source in stage["Stage Name"]}
        return [event for event in events if event["Event"] == "SparkListenerTaskEnd" and event["Stage ID"] in wanted]

    def executors(self):
        return [child for worker in self.workers for child in psutil.Process(worker.pid).children()]


def logged(path, pattern, process):
    while not (found := re.search(pattern, path.read_text())):
        assert process.poll() is None, path.read_text()
        time.sleep(0.1)
    return found[0]


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built") / "bundle"
    subprocess.run([sys.executable, ROOT / "scripts" / "bundle.py", folder], check=True)
    return folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The environment of a machine that has only Spark and a bare Python."""
    folder = tmp_path_factory.mktemp("site")
    home = folder / "spark"
    (home / "conf").mkdir(parents=True)
    (home / "RELEASE").touch()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    venv.create(folder / "python", symlinks=True)
    python = folder / "python" / "bin" / "python"
    environment = {
        **{name: os.environ[name] for name in ("PATH", "HOME", "JAVA_HOME") if name in os.environ},
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(folder / "local"),
        "OPINION_SPARK_PYTHON": str(python),
        "JAVA_TOOL_OPTIONS": QUICK_JVM,
    }
    for name in ("opinion_spark", "numpy"):
        assert subprocess.run([python, "-c", f"import {name}"], env=environment, cwd=folder, check=False).returncode
    (home / "conf" / "spark-defaults.conf").write_text("spark.master.rest.enabled false\n")
    return environment


@pytest.fixture(scope="module")
def cluster(bundle, site, tmp_path_factory):
    """Spark standalone, with a master and two workers."""
    folder, home = tmp_path_factory.mktemp("cluster"), Path(site["SPARK_HOME"])
    with_locale = {**site, "LANG": "C.UTF-8"}  # The driver has none, as under cron.
    with ExitStack() as stack:

        def daemon(name, role, *arguments):
            words = [home / "bin" / "spark-class", f"org.apache.spark.deploy.{role}", "--host", "127.0.0.1"]
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            words += ["--port", 0, "--webui-port", 0, *arguments]
            return stack.enter_context(started(words, env=with_locale, cwd=folder, stdout=log, stderr=log))

        master = daemon("master", "master.Master")
        url = logged(folder / "master.log", r"spark://127\.0\.0\.1:\d+", master)
        size = "--cores", 1, "--memory", "2g"
        workers = [daemon(name, "worker.Worker", *size, "--work-dir", folder / name, url) for name in ("one", "two")]
        for name, worker in zip(("one", "two"), workers, strict=True):
            logged(folder / f"{name}.log", "Successfully registered", worker)
        yield Cluster(url, bundle, site, workers)

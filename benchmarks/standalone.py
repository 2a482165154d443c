"""A Spark standalone cluster on loopback, in which each worker is pinned to one core. It needs Linux."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from opinion_spark.backends.spark import session

_MEMORY = "4g"


@contextmanager
def cluster(folder: Path, workers: int) -> Iterator[SparkSession]:
    """A session on it. Unpinned, a lone executor's JVM and Python would use the idle core too."""
    home = folder / "spark"
    (home / "conf").mkdir(parents=True)
    (home / "RELEASE").touch()
    (home / "conf" / "spark-defaults.conf").write_text("spark.master.rest.enabled false\n")
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    environment = {**os.environ, "SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable}

    with ExitStack() as stack:

        def daemon(name: str, ready: str, *words: object, core: int | None = None) -> str:
            log, pinning = folder / f"{name}.log", [] if core is None else ["taskset", "-c", str(core)]
            address = "--host", "127.0.0.1", "--port", "0", "--webui-port", "0"
            command = [*pinning, str(home / "bin" / "spark-class"), str(words[0]), *address, *map(str, words[1:])]
            with log.open("w") as output:
                process = stack.enter_context(subprocess.Popen(command, env=environment, stdout=output, stderr=output))
            stack.callback(process.terminate)
            while not (found := re.search(ready, log.read_text())):
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.1)
            return found[0]

        url = daemon("master", r"spark://127\.0\.0\.1:\d+", "org.apache.spark.deploy.master.Master")
        for core in sorted(os.sched_getaffinity(0))[:workers]:
            size = "--cores", 1, "--memory", _MEMORY, "--work-dir", folder / f"work-{core}"
            daemon(
                f"worker-{core}",
                "Successfully registered",
                "org.apache.spark.deploy.worker.Worker",
                *size,
                url,
                core=core,
            )
        settings = {
            "spark.master": url,
            "spark.executor.memory": _MEMORY,
            "spark.executor.cores": "1",
            "spark.cores.max": str(workers),
            "spark.default.parallelism": str(workers),
            "spark.scheduler.minRegisteredResourcesRatio": "1",
        }
        yield stack.enter_context(session.start(settings))

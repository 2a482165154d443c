"""Ctrl-C and a scheduler's SIGTERM end a command with one line, a failed status and nothing lost.

Nor does the end of one of Spark's workers look like a crash.
"""

import json
import os
import signal
import sys

import pytest

from tests.commands import assert_tidy, contents, own_process, started, wait_for_line


@pytest.mark.parametrize(
    "number, on_spark",
    [
        (signal.SIGINT, False),
        (signal.SIGTERM, False),
        pytest.param(signal.SIGINT, True, marks=pytest.mark.spark),
        pytest.param(signal.SIGTERM, True, marks=[pytest.mark.spark, pytest.mark.slow]),
    ],
)
def test_a_signal_is_no_crash(first, out, tmp_path, number, on_spark):
    before, status = contents(out), tmp_path / "status.json"
    arguments = "run", *first.arguments, "--force", "--out", out, "--status", status
    with started(
        own_process(*arguments) if on_spark else [sys.executable, "-m", "opinion_spark", *arguments]
    ) as driver:
        wait_for_line(driver, "ingest: started")
        # A terminal sends Ctrl-C to the whole group, the JVM included.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        lines = driver.stderr.read().splitlines()
        assert driver.wait() == 1 and lines[-1] == "opinion-spark: interrupted. Finished stages are kept.", lines
    assert len(lines) <= 5 and not any("Traceback" in line for line in lines), lines
    assert json.loads(status.read_text())["state"] == "failed" and contents(out) == before
    assert_tidy(out)


IDLE_WORKER = """
import os, psutil, pyarrow as pa
from opinion_spark.backends.spark import session

spark = session.start({"spark.master": "local[1]", "spark.driver.memory": "1g"}, graphframes=False)
own_id = lambda batches: [pa.record_batch([[os.getpid()]], ["id"]) for _ in batches]
(row,) = spark.range(1, numPartitions=1).mapInArrow(own_id, "id long").collect()
psutil.Process(row.id).wait(timeout=200)
spark.stop()
"""


@pytest.mark.slow
@pytest.mark.spark
def test_a_worker_that_spark_lets_go_after_an_idle_minute_prints_no_traceback():
    with started([sys.executable, "-c", IDLE_WORKER]) as driver:
        _, log = driver.communicate()
    assert driver.returncode == 0 and "Traceback" not in log, log

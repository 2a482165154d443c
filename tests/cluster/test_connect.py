"""Through a real Spark Connect server on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pyspark
import pytest
from pyspark.errors import PySparkException

from tests.cluster import environments
from tests.commands import BRIEF, QUICK_JVM, ROOT, current, fails, started
from tests.reference import assert_selections_match

pytestmark = [
    pytest.mark.spark,
    pytest.mark.skipif(pyspark.__version__ < "4", reason="PySpark 3.5 comes without the server"),
]

# It runs in a process of its own, which never has a JVM.
CLIENT = """
import json, subprocess, sys
import pandas as pd
from pyspark.sql import SparkSession
import opinion_spark

url, edges, opinions, database, job = sys.argv[1:]
pause = 0

def command(*words):
    # In a process that no session has prepared. Its selection outlasts the server's patience.
    slow = "from opinion_spark.pipeline import engine_stages as s; compare = s.compare; "
    slow += f"s.compare = lambda *given: time.sleep({pause}) or compare(*given)"
    with open("command.py", "w") as script:
        script.write(f"import sys, time\\n{slow}\\nfrom opinion_spark.cli import main\\nsys.exit(main())")
    words = [sys.executable, "command.py", *words, "--remote", url, "--json"]
    done = subprocess.run(words, capture_output=True, text=True)
    return json.loads(done.stdout) if done.returncode == 0 else done.stderr.splitlines()[-1]

spark = SparkSession.builder.remote(url).getOrCreate()
spark.sql(f"CREATE DATABASE {database}")
for name, path in (("links", edges), ("views", opinions)):
    spark.createDataFrame(pd.read_csv(path)).write.saveAsTable(f"{database}.{name}")
links, views = spark.table(f"{database}.links"), spark.table(f"{database}.views")
result = opinion_spark.select(spark, links, views, directed=True, k=2)
found = {"api": result.summary, "api_targets": [row.name for row in result.targets.collect()]}
spark.stop()

run = "run", f"table:{database}.links", "--directed", f"--opinions=table:{database}.views", "--algorithms=greedy"
found["first"] = command(*run, "-k2", f"--out=table:{database}")
pause = 12
found["second"] = command(*run, "-k3", "--out=out", f"--catalog={database}", "--config", job, "--campaign=default")
found["refusal"] = command(*run, "--engine=graphframes", "--out=out")

spark = SparkSession.builder.remote(url).getOrCreate()
found["published"] = [row.name for row in spark.table(f"{database}.targets").orderBy("rank").collect()]
found["outcomes"] = spark.table(f"{database}.outcomes").count()
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("connect")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.connect.session.manager.defaultSessionTimeout": "8s",
        "spark.connect.session.manager.maintenanceInterval": "1s",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
    }
    words = [Path(pyspark.__file__).parent / "bin" / "spark-submit", "--master", "local[2]"]
    words += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    words += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    variables = {**environments.variables(), "SPARK_HOME": str(Path(pyspark.__file__).parent)}
    with (
        (folder / "log").open("w") as log,
        started(words, cwd=folder, env=variables, stdout=log, stderr=log) as process,
    ):
        while True:
            assert process.poll() is None, (folder / "log").read_text()
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield f"sc://127.0.0.1:{port}"


def assert_a_client_works(python, server, first, folder, **variables):
    (script := folder / "client.py").write_text(CLIENT)  # Under `python -c`, PySpark takes itself for a doctest.
    words = [
        python,
        script,
        server,
        first.edges,
        first.arguments[3],
        f"shop_{os.urandom(4).hex()}",
        ROOT / "conf/cluster.toml",
    ]
    variables = {**environments.variables(), "PATH": str(folder), "XDG_CACHE_HOME": str(folder), **variables}
    variables.pop("JAVA_HOME", None)
    done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    found, case = json.loads(done.stdout), first.case
    for name, k in (("api", 2), ("first", 2), ("second", 3)):
        assert isinstance(found[name], dict), found[name]
        assert (found[name]["backend"], found[name]["engine"]) == ("spark", "memory"), found[name]
        assert_selections_match(case, found[name], k)
    assert case.nodes(found["api_targets"]) == case.picks("greedy", 2)
    assert case.nodes(found["published"]) == case.picks("greedy", 3) and found["outcomes"] == case.n
    assert "needs the driver's JVM, and Spark Connect gives none" in found["refusal"]


def test_catalog_tables_and_dataframes_go_in_and_results_come_out(server, first, tmp_path):
    assert_a_client_works(sys.executable, server, first, tmp_path, PYTHONPATH=str(ROOT))


def test_a_failure_to_publish_says_that_the_result_is_stored(spark, first, out, monkeypatch):
    def expired(*_):
        raise PySparkException("The session has expired")

    monkeypatch.setattr("opinion_spark.backends.spark.catalog.SparkCatalog._register", expired)
    message = fails(
        "select", "--out", out, "--catalog", "default", "--campaign", "late", "--opinions", "random", *BRIEF, code=1
    )
    assert "The new result is stored" in message and "unchanged" not in message and current(out, "late")


@pytest.mark.slow
def test_the_client_needs_only_pyspark_client(server, first, tmp_path):
    python = environments.with_wheel(tmp_path, f"pyspark-client=={pyspark.__version__}")
    assert subprocess.run([python, "-c", "import py4j"], capture_output=True, check=False).returncode
    assert_a_client_works(python, server, first, tmp_path)

"""Run by test_lakehouse.py, on a Spark with Delta as its session catalog and Iceberg as the catalog `ice`."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.spark import session
from opinion_spark.sources.locations import fingerprint
from tests.cluster.environments import maven_jars
from tests.commands import BRIEF, STAGES, assert_tidy, fails, started, succeeds
from tests.conftest import SMALL_DATA
from tests.reference import assert_selections_match, random_case

PACKAGES = (
    "io.delta:delta-spark_4.1_2.13:4.4.1",
    "org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0",
    "org.xerial:sqlite-jdbc:3.54.1.0",
)
EXTENSIONS = (
    "io.delta.sql.DeltaSparkSessionExtension",
    "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
)
CATALOGS = {"delta": "spark_catalog", "iceberg": "ice"}
CASE = random_case(11, directed=True, n=40)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    return tmp_path_factory.mktemp("lake")


@pytest.fixture(scope="module")
def settings(lake):
    return {
        **SMALL_DATA,
        "spark.ui.enabled": "false",
        "spark.jars": ",".join(map(str, maven_jars(PACKAGES).glob("*.jar"))),
        "spark.sql.extensions": ",".join(EXTENSIONS),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(lake / "delta"),
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "jdbc",
        "spark.sql.catalog.ice.uri": f"jdbc:sqlite:{lake}/catalog.db?busy_timeout=60000",
        "spark.sql.catalog.ice.jdbc.schema-version": "V1",
        "spark.sql.catalog.ice.warehouse": str(lake / "iceberg"),
    }


@pytest.fixture(scope="module")
def spark(settings):
    own = session.start(settings, graphframes=False)
    for catalog in CATALOGS.values():
        own.sql(f"create database {catalog}.shop")
    yield own
    own.stop()


@pytest.fixture(scope="module")
def arguments(lake):
    return "--directed", "--opinions", CASE.write_files(lake)[1], "--engine=memory", *BRIEF


@pytest.fixture(scope="module", params=CATALOGS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def links(spark, lake, arguments, kind):
    """The case's edges, in a table whose files also hold deleted ones."""
    name = f"{CATALOGS[kind]}.shop.links"
    edges = spark.read.csv(str(lake / "edges.csv"), header=True, inferSchema=True)
    edges.union(spark.sql("select 'n005', 'gone', 1d")).coalesce(1).writeTo(name).using(kind).create()
    spark.sql(f"delete from {name} where target = 'gone'")
    return name


def folder_of(lake, kind, table):
    return lake / kind / ("shop.db" if kind == "delta" else "shop") / table


def test_a_table_is_read_by_its_path_and_never_by_its_files(links, lake, kind, arguments, tmp_path):
    folder = folder_of(lake, kind, "links")
    part = f"{folder}/*.parquet" if kind == "delta" else folder / "data"
    assert "they include deleted rows" in fails("run", part, *arguments, "--out", tmp_path)
    if kind == "iceberg":
        folder = fails("run", folder, *arguments, "--out", tmp_path).rpartition("such as ")[2].rstrip(".")
    summary = succeeds("run", folder, *arguments, "--out", tmp_path, "-k", 2)
    assert (summary["nodes"], summary["edges"]) == (CASE.n, np.count_nonzero(CASE.w))
    assert_selections_match(CASE, summary, 2)
    assert succeeds("select", "--out", tmp_path, "--engine=memory", *BRIEF)["reused"] == STAGES[:3]


def test_an_unchanged_table_is_not_scanned(spark, links, lake, kind, tmp_path):
    before, parts = fingerprint(backend_for(spark), [f"table:{links}"]), {}
    for path in folder_of(lake, kind, "links").rglob("*.parquet"):
        parts[path] = path.rename(tmp_path / path.name)
    try:
        assert parts and fingerprint(backend_for(spark), [f"table:{links}"]) == before
    finally:
        for path, aside in parts.items():
            aside.rename(path)


def test_results_are_tables_of_the_catalogs_kind_that_a_reader_always_sees_whole(
    spark, settings, links, lake, kind, arguments, tmp_path
):
    database, out, log = f"{CATALOGS[kind]}.shop", tmp_path / "out", tmp_path / "seen"
    command = "run", f"table:{links}", *arguments, "--out", out, "--catalog", database
    tables = [f"{database}.targets", f"{database}.outcomes"]
    earlier = succeeds(*command, "-k", 2)
    assert_selections_match(CASE, earlier, 2)

    # Spark's built-in metastore lives in one process, so the reader's must be told where the Delta tables are.
    setup = [
        f"create table {name} using delta location '{folder_of(lake, kind, name.split('.')[2])}'" for name in tables
    ]
    setup = ["create database shop", *setup] if kind == "delta" else []
    own = {**settings, "spark.master": "local[1]", "spark.sql.catalog.ice.cache-enabled": "false"}
    words = [sys.executable, Path(__file__).with_name("lakehouse_reader.py"), *map(json.dumps, (own, setup, tables))]
    with log.open("w") as file, started(words, stdout=file, stderr=file, cwd=tmp_path) as reader:

        def answers():
            return [json.loads(line) for line in log.read_text().split("\n")[:-1] if line.startswith('["')]

        def wait_for(summary):
            seen, deadline = len(answers()), time.monotonic() + 300
            while [tables[0], sorted(summary["selections"]["greedy"]["targets"])] not in answers()[seen:]:
                assert reader.poll() is None and time.monotonic() < deadline, log.read_text()[-4000:]
                time.sleep(0.2)

        wait_for(earlier)
        best = earlier["selections"]["greedy"]["targets"][0]
        spark.sql(f"delete from {links} where target = '{best}' and source != target")
        later = succeeds(*command, "-k", 3)
        wait_for(later)
        assert succeeds("clean", "--out", out, "--keep", 0)["stages"] == 8
        wait_for(later)

    assert later["reused"] == []
    assert_selections_match(replace(CASE, w=CASE.w * (np.array(CASE.names) != best)), later, 3)
    whole = [[tables[0], sorted(each["selections"]["greedy"]["targets"])] for each in (earlier, later)]
    assert all(answer in [*whole, [tables[1], CASE.names]] for answer in answers())
    commits = {
        "delta": f"describe history {tables[0]}",
        "iceberg": f"select summary['opinion-spark.run'] userMetadata from {tables[0]}.snapshots",
    }
    assert sorted(row.userMetadata for row in spark.sql(commits[kind]).collect()) == [earlier["run"], later["run"]]
    assert_tidy(out)


def test_with_iceberg_as_the_current_catalog_the_tables_fill_and_the_stages_stay_clean(
    spark, lake, arguments, tmp_path
):
    spark.sql("use ice")
    try:
        command = "run", lake / "edges.csv", *arguments, "--out", tmp_path, "--campaign", "current", "--catalog", "shop"
        succeeds(*command, "-k", 2)
        assert spark.table("ice.shop.current_targets").count() == 2
        assert not list(tmp_path.rglob("metadata"))
        assert "no database 'absent'" in fails(*command, "--catalog", "absent")
    finally:
        spark.sql("use spark_catalog.default")

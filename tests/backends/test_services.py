"""What managed services do otherwise: their committers, Databricks' volumes and its Delta."""

import pytest

from opinion_spark import InputError
from opinion_spark.backends import lakehouse
from opinion_spark.backends.files import LocalFiles
from opinion_spark.backends.spark import committers, session, snapshots
from opinion_spark.backends.spark.hadoop import VolumeFiles

FACTORY = "mapreduce.outputcommitter.factory.scheme"


@pytest.fixture
def committer(spark, tmp_path):
    """With a real Hadoop configuration. It opens no file system."""

    def chosen(uri, site=(), lacks="nothing"):
        hadoop = spark._jvm.org.apache.hadoop
        configuration = hadoop.conf.Configuration(spark._jsparkSession.sessionState().newHadoopConf())
        entries = (f"<property><name>{key}</name><value>{value}</value></property>" for key, value in site)
        (tmp_path / "core-site.xml").write_text(f"<configuration>{''.join(entries)}</configuration>")
        configuration.addResource(hadoop.fs.Path(str(tmp_path / "core-site.xml")))
        return committers.committer_for(uri, configuration, lambda name: lacks not in name, spark.version)

    return chosen


def test_each_store_gets_its_own_committer_or_a_warning_with_the_cure(committer, caplog):
    assert committer("s3a://shop/out")["fs.s3a.committer.name"] == "magic"
    assert committer("gs://shop/out")[f"{FACTORY}.gs"].endswith(".ManifestCommitterFactory")
    assert committer("abfss://shop@account/out")[f"{FACTORY}.abfss"].endswith(".AzureManifestCommitterFactory")
    assert not caplog.text
    assert committer("gs://shop/out", lacks="Manifest") == {} and "not safe on GCS" in caplog.text
    assert committer("s3a://shop/out", lacks="Protocol") == {} and "spark-hadoop-cloud_" in caplog.text


def test_a_committer_from_the_site_or_the_session_stays(committer, spark):
    assert committer("s3a://shop/out", [("fs.s3a.committer.name", "file")]) == {}
    assert committer("s3a://shop/out", [("fs.s3a.bucket.shop.committer.name", "directory")]) == {}
    assert committer("s3a://shop/out", [("fs.s3a.bucket.other.committer.name", "directory")])
    assert committer("gs://shop/out", [(f"{FACTORY}.gs", "our.Factory")]) == {}
    usual = "org.apache.spark.sql.execution.datasources.SQLHadoopMapReduceCommitProtocol"
    with session.tuned(spark, {"spark.sql.sources.commitProtocolClass": usual}):
        assert committer("abfs://shop@account/out") == {}


def test_a_dynamic_overwrite_is_off_while_the_warehouse_is_written(on_spark, spark, tmp_path):
    mode = "spark.sql.sources.partitionOverwriteMode"
    with session.tuned(spark, {mode: "dynamic"}):
        with on_spark.working_in(tmp_path.as_uri()):
            assert spark.conf.get(mode).lower() == "static"
        assert spark.conf.get(mode).lower() == "dynamic"


def test_a_volume_is_reached_through_its_folder_and_named_for_spark(tmp_path):
    # The other files refuse every dbfs: URI, as Unity Catalog does.
    files, volume = VolumeFiles(LocalFiles(), f"{tmp_path}/Volumes"), tmp_path / "Volumes" / "main"
    root = files.qualify(f"{volume}/")
    assert root == f"dbfs:{volume}" and files.local_path(root) is None and not files.exists(root)
    files.write(f"{root}/a/one.txt", b"first")
    with files.local_draft(f"{root}/a/draft") as draft:
        draft.write_bytes(b"second")
    files.move(f"{root}/a/draft", f"{root}/a/two.txt")
    found = [(f"{root}/a/one.txt", 5), (f"{root}/a/two.txt", 6)]
    assert [(entry.uri, entry.size) for entry in files.walk(root)] == found
    assert [(entry.uri, entry.size) for entry in files.glob(f"{volume}/*/*.txt")] == found
    assert files.read(f"{root}/a/two.txt", 3, 1) == b"eco"
    with files.local_copy(f"{root}/a/one.txt") as path:
        assert path.read_bytes() == b"first"
    files.delete(f"{root}/a")
    assert not list(volume.iterdir()) and files.stat(str(tmp_path)).uri == f"file:{tmp_path}"


def test_databricks_own_delta_counts_as_delta(tmp_path):
    table = lakehouse.TablePath(lakehouse.DELTA, str(tmp_path))
    lakehouse.require_readable(LocalFiles(), table, lambda name: name.startswith("com.databricks."))
    with pytest.raises(InputError, match="no jar"):
        lakehouse.require_readable(LocalFiles(), table, lambda name: False)


def test_a_table_whose_history_is_refused_is_known_by_its_rows(spark, monkeypatch):
    """Only Databricks has row filters, so Spark is made to raise its error."""
    sql, refusal = spark.sql, "ROW_LEVEL_SECURITY_COLUMN_MASK_FEATURE_NOT_SUPPORTED.DESCRIBE_HISTORY"
    monkeypatch.setattr(spark, "sql", lambda _: sql(f"SELECT 1 version, timestamp(raise_error('{refusal}')) timestamp"))
    states = []
    for rows in (3, 3, 4):
        spark.range(rows).createOrReplaceTempView("filtered")
        states.append(snapshots._delta(spark, "filtered").state())
    assert states[0] == states[1] != states[2] and states[2]["rows"] == 4


def test_a_folder_that_the_executors_do_not_see_is_refused(on_spark, tmp_path, monkeypatch):
    on_spark.require_shared(f"file:{tmp_path}")
    monkeypatch.setattr(on_spark.files, "write", lambda *_: None)  # As if it were written on another machine.
    with pytest.raises(InputError, match="The executors do not see the driver's folder"):
        on_spark.require_shared(f"file:{tmp_path}")

"""Open a table, and tell which state of it that is without reading its rows."""

import hashlib
import json
import re
from functools import partial
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from opinion_spark.backends import lakehouse
from opinion_spark.backends.base import CatalogTable
from opinion_spark.backends.files import Files
from opinion_spark.backends.spark.frames import SPARK_ERRORS

# Databricks' errors for the history of a table with row filters or column masks.
_HISTORY_REFUSED = re.compile(
    r"(?:ROW_LEVEL_SECURITY|COLUMN_MASKS?)_FEATURE_NOT_SUPPORTED|FGAC_TIME_TRAVEL_NOT_SUPPORTED"
)
_FILE_FORMATS = ("parquet", "orc", "avro", "csv", "json", "text", "hive")


def by_path(spark: SparkSession, path: lakehouse.TablePath) -> CatalogTable:
    if path.format == lakehouse.DELTA:
        return _delta(spark, f"delta.`{path.uri.replace('`', '``')}`")
    load = spark.read.format("iceberg").load
    # A table's metadata is read first, so a commit in between is read again by the next run and never missed.
    state = _branches(load(f"{path.uri}#refs"))
    return CatalogTable(load(path.uri), "Iceberg table", lambda: state)


def by_name(spark: SparkSession, files: Files | None, name: str) -> CatalogTable:
    """`files` is None where this process cannot see the table's files."""
    _ = spark.table(name).schema  # Only a name that Spark has parsed as one goes into a statement.
    described = details(spark, name)
    provider = described.get("Provider", "").lower()
    if provider == "delta":
        return _delta(spark, name)
    if provider and files:
        spark.catalog.refreshTable(name)  # A session keeps the snapshot or the list of files that it first saw.
    rows = spark.table(name)
    if provider == "iceberg":
        return CatalogTable(rows, "Iceberg table", partial(_iceberg_state, rows, name))
    if provider in _FILE_FORMATS and files:
        return CatalogTable(rows, "catalog table", partial(_files_state, files, rows, name, described))
    return CatalogTable(rows, "catalog table", partial(_content, rows))


def details(spark: SparkSession, name: str) -> dict[str, str]:
    """What DESCRIBE says below the columns, one of which might be called Provider too."""
    try:
        described = [(row[0], row[1]) for row in spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()]
    except AnalysisException:  # Some things can be read and not described, such as parquet.`/a/path`.
        return {}
    keys = [key for key, _ in described]
    heading = "# Detailed Table Information"
    return dict(described[keys.index(heading) :]) if heading in keys else {}


def _delta(spark: SparkSession, name: str) -> CatalogTable:
    """Held at one version, so that every pass sees the same rows. A table made anew repeats versions, not times."""
    try:
        history = spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1")
        version, committed = history.selectExpr("version", "unix_millis(timestamp)").collect()[0]
        rows = spark.read.option("versionAsOf", version).table(name)
    except SPARK_ERRORS as error:
        if not _HISTORY_REFUSED.search(str(error)):
            raise
        # Its version would not do anyway: a filter's rows change with the policy and the reader.
        rows = spark.table(name)
        return CatalogTable(rows, "Delta table", partial(_content, rows))
    return CatalogTable(rows, "Delta table", lambda: {"snapshot": version, "committed": committed})


def _branches(refs: DataFrame) -> dict[str, Any]:
    """All of them, since a session's settings may send its reads to any."""
    return {"snapshot": {ref["name"]: ref["snapshot_id"] for ref in refs.collect() if ref["type"] == "BRANCH"}}


def _iceberg_state(rows: DataFrame, name: str) -> dict[str, Any]:
    try:
        return _branches(rows.sparkSession.table(f"{name}.refs"))
    except AnalysisException:  # The name is that of a tag, a branch or a metadata table.
        return _content(rows)


def _files_state(files: Files, rows: DataFrame, name: str, described: dict[str, str]) -> dict[str, Any]:
    """The files' sizes and times, with all else that decides how they are read."""
    uris = {unquote(uri).replace("file:///", "file:/") for uri in rows.inputFiles()}
    listed = (entry for folder in {uri.rpartition("/")[0] for uri in uris} for entry in files.children(folder))
    entries = [entry for entry in listed if entry.uri in uris and not entry.is_folder]
    lakehouse.refuse_parts(files, f"The table {name}", entries)
    marks = sorted((entry.uri, entry.size, entry.modified) for entry in entries)
    if len(marks) != len(uris) or not marks:  # Hive's own readers name only a folder.
        return _content(rows)
    partitions = (
        rows.sparkSession.sql(f"SHOW PARTITIONS {name}").collect() if _has_partitions(rows, name, described) else []
    )
    facts = [marks, sorted(partitions), described.get("Storage Properties")]
    return {"files": len(marks), "listing": hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]}


def _has_partitions(rows: DataFrame, name: str, described: dict[str, str]) -> bool:
    in_catalog = described.get("Partition Provider") == "Catalog"
    return in_catalog and any(column.isPartition for column in rows.sparkSession.catalog.listColumns(name))


def _content(rows: DataFrame) -> dict[str, Any]:
    """A hash of the rows, for views and whatever else has neither snapshots nor files of its own."""
    # Through JSON, since Spark hashes no maps and skips nulls. A sum does not depend on the rows' order.
    total = "sum(CAST(xxhash64(to_json(struct(*))) AS DECIMAL(38, 0)))"
    count, content = rows.selectExpr("count(*)", total).collect()[0]
    return {"rows": count, "hash": str(content)}

"""A session's catalog: the tables that go in, and a run's tables that are published there.

Delta and Iceberg catalogs get tables of their own kind, which own their files. Spark's plain catalog cannot replace
a table in one step, so there the tables are external ones that point into the warehouse.
"""

import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from opinion_spark.backends import lakehouse
from opinion_spark.backends.base import TABLE_PREFIX, Catalog, CatalogTable, Tables
from opinion_spark.backends.files import Files, shown
from opinion_spark.backends.spark import snapshots
from opinion_spark.backends.spark.frames import SPARK_ERRORS
from opinion_spark.errors import InputError, MissingInput, OpinionSparkError, first_line

log = logging.getLogger(__name__)

TABLES = ("nodes", "edges", "papers", "rejects", "internal", "expressed", "targets", "outcomes")
RUN_PROPERTY = "opinion-spark.run"
_MARK = "Written by opinion-spark"
_SESSION_CATALOG = "spark_catalog"
# Spark would take a location with brackets or stars for a glob.
_LITERAL_PATH = {"__globPaths__": "false"}


@dataclass(frozen=True)
class Database:
    """`quoted` starts with the catalog, so it means the same whichever catalog is the current one."""

    spark: SparkSession
    catalog: str
    quoted: str
    location: str | None

    @classmethod
    def named(cls, spark: SparkSession, name: str) -> "Database":
        """From DATABASE or CATALOG.DATABASE, as Spark's SQL would take it."""
        parts = name.split(".")
        if re.fullmatch(r"[\w-]+(\.[\w-]+)*", name, re.ASCII):
            with suppress(AnalysisException):
                described = dict(map(tuple, spark.sql(f"DESCRIBE NAMESPACE {_quoted(parts)}").collect()))
                catalog = described.get("Catalog Name") or spark.catalog.currentCatalog()
                whole = parts if len(parts) > 1 and parts[0].lower() == catalog.lower() else [catalog, *parts]
                return cls(spark, catalog, _quoted(whole), described.get("Location") or None)
        raise InputError(
            f"The catalog has no database {name!r}. Create it, or check the name and the metastore. "
            f"One outside the current catalog, {spark.catalog.currentCatalog()}, is written CATALOG.DATABASE."
        )

    def table_format(self) -> str | None:
        """The format of the catalog's own tables, or None for Spark's plain catalog."""
        plugin = self.spark._jsparkSession.sessionState().catalogManager().catalog(self.catalog).getClass().getName()
        usual = str(self.spark.conf.get("spark.sql.sources.default")).lower()
        for known in ("iceberg", "delta"):
            if known in plugin.lower():
                return known
        return usual if self.catalog != _SESSION_CATALOG or usual in ("iceberg", "delta") else None

    def table(self, campaign: str, table: str) -> str:
        prefix = "" if campaign == "default" else re.sub(r"\W", "_", campaign) + "_"
        return f"{self.quoted}.`{prefix}{table}`"

    def details(self, table: str) -> dict[str, str] | None:
        """None if there is no such table."""
        return snapshots.details(self.spark, table) if self.spark.catalog.tableExists(table) else None


class SparkCatalog(Catalog):
    # Whether the session and this process reach the same files.
    sees_files = True

    def __init__(self, spark: SparkSession, files: Files) -> None:
        self.spark, self._files = spark, files

    def open(self, name: str) -> CatalogTable:
        try:
            files = self._files if self.sees_files else None
            return snapshots.by_name(self.spark, files, name.removeprefix(TABLE_PREFIX))
        except SPARK_ERRORS as error:
            kind = MissingInput if "NOT_FOUND" in first_line(error) else InputError
            raise kind(f"Cannot open {name} ({first_line(error)}). Check the name and the catalog.") from None

    def open_path(self, path: lakehouse.TablePath) -> CatalogTable:
        from opinion_spark.backends.spark import session  # A client of Spark Connect cannot import it.

        lakehouse.require_readable(self._files, path, partial(session.has_class, self.spark))
        try:
            return snapshots.by_path(self.spark, path)
        except SPARK_ERRORS as error:
            raise InputError(
                f"Cannot open the {path.format} table {shown(path.uri)} ({first_line(error)}). "
                f"Check Spark's settings for {path.format}, which docs/cluster.md lists."
            ) from None

    def resolve(self, out: str, database: str | None) -> tuple[str, str | None]:
        if database:
            Database.named(self.spark, database)
        if not out.startswith(TABLE_PREFIX):
            return out, database or None
        if not (name := out.removeprefix(TABLE_PREFIX)):
            raise InputError(f"--out {out} names no database. Write it as {TABLE_PREFIX}DATABASE.")
        if (folder := self._warehouse_of(Database.named(self.spark, name))) is None:
            raise InputError(f"The database {name} has no folder for the warehouse. Use --out DIR --catalog {name}.")
        return folder, database or name

    def _warehouse_of(self, database: Database) -> str | None:
        return database.location and f"{self._files.qualify(database.location)}/_opinion-spark"

    def check(self, database: str, campaign: str, tables: Iterable[str] = TABLES) -> None:
        place = Database.named(self.spark, database)
        for name in (place.table(campaign, table) for table in tables):
            if (details := place.details(name)) is not None and details.get("Comment") != _mark(campaign):
                raise InputError(
                    f"The table {name.replace('`', '')} exists, and this campaign did not write it. "
                    "Use another database, or another --campaign, whose name prefixes the tables."
                )

    def publish(self, tables: Tables, database: str, campaign: str, uris: Mapping[str, str], run: str) -> None:
        try:
            self._register(
                tables, Database.named(self.spark, database), campaign, self._free(database, campaign, uris), run
            )
        except SPARK_ERRORS as error:  # By now the run is the campaign's result, so something has changed.
            raise OpinionSparkError(
                f"The new result is stored in the warehouse, but not all its tables are published in {database} "
                f"({first_line(error)}). Run the same command again, which reuses the result and publishes it."
            ) from error

    def _free(self, database: str, campaign: str, uris: Mapping[str, str]) -> dict[str, str]:
        """A table that is not among TABLES came later than users' own tables of its name may have, and gives way."""
        self.check(database, campaign, uris.keys() & set(TABLES))
        free = dict(uris)
        for table in uris.keys() - set(TABLES):
            try:
                self.check(database, campaign, [table])
            except InputError as error:
                log.warning("%s Until then, the campaign's %s is only in %s.", error, table, shown(free.pop(table)))
        return free

    def _register(self, tables: Tables, place: Database, campaign: str, uris: Mapping[str, str], run: str) -> None:
        for table in {*TABLES} - uris.keys():
            name = place.table(campaign, table)
            if (place.details(name) or {}).get("Comment") == _mark(campaign):
                self.spark.sql(f"DROP TABLE {name}")
        for table, uri in uris.items():
            self._publish(tables, place, place.table(campaign, table), uri, _mark(campaign), run)

    def _publish(self, tables: Tables, database: Database, name: str, uri: str, mark: str, run: str) -> None:
        from opinion_spark.backends.spark.hadoop import read_parquet  # It needs a JVM too.

        rows, table_format, earlier = read_parquet(self.spark, uri), database.table_format(), database.details(name)
        if earlier and earlier.get("Provider", "").lower() != (table_format or "parquet"):
            # The catalog has changed its kind since, and no table can be replaced by one of another format.
            self.spark.sql(f"DROP TABLE {name}")
            earlier = None
        if table_format:
            _replace(rows, name, table_format, mark, run)
        elif earlier:
            _point_at(rows, name, uri)
        else:
            self.spark.catalog.createTable(name, uri, "parquet", rows.schema, mark, **_LITERAL_PATH)


def _quoted(parts: Iterable[str]) -> str:
    return ".".join(f"`{part}`" for part in parts)


def _mark(campaign: str) -> str:
    return f"{_MARK} for the campaign {campaign}"


def _replace(rows: DataFrame, name: str, table_format: str, mark: str, run: str) -> None:
    writer = rows.writeTo(name).using(table_format).tableProperty("comment", mark).tableProperty(RUN_PROPERTY, run)
    in_commit = "userMetadata" if table_format == "delta" else f"snapshot-property.{RUN_PROPERTY}"
    writer.option(in_commit, run).createOrReplace()


def _point_at(rows: DataFrame, name: str, uri: str) -> None:
    spark = rows.sparkSession
    known = spark.table(name).columns
    # A table that an earlier release registered lacks the columns that came since.
    if added := [f"`{new.name}` {new.dataType.simpleString()}" for new in rows.schema if new.name not in known]:
        spark.sql(f"ALTER TABLE {name} ADD COLUMNS ({', '.join(added)})")
    location = uri.replace("\\", "\\\\").replace("'", "\\'")
    spark.sql(f"ALTER TABLE {name} SET LOCATION '{location}'")
    spark.catalog.refreshTable(name)

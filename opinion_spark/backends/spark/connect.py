"""Spark Connect. The server holds the tables that go in and come out, and this process does the work in between.

A client needs only pyspark-client. It has no JVM, so it reaches neither Hadoop's file systems nor the shards.
"""

import hashlib
import logging
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from opinion_spark.backends import machine
from opinion_spark.backends.base import Frame, Query, Tables
from opinion_spark.backends.embedded import EmbeddedBackend, EmbeddedTables
from opinion_spark.backends.spark.catalog import Database, SparkCatalog
from opinion_spark.backends.spark.frames import SparkFrame, is_connect, to_dataframe
from opinion_spark.errors import InputError, NeedsSpark, OpinionSparkError, first_line

log = logging.getLogger(__name__)

# Each upload is one request, and a server limits their size.
_UPLOAD_BYTES = 32 << 20
_CALL_SECONDS = 2


@contextmanager
def session(url: str, settings: Mapping[str, str]) -> Iterator[SparkSession]:
    """The process's active one if it has one, which stays open."""
    if not url.startswith(("sc://", "local")):
        raise InputError("--remote takes a Spark Connect server's address, as in sc://HOST:15002.")
    if (existing := SparkSession.getActiveSession()) and is_connect(existing):
        yield existing
        return
    try:
        from pyspark.sql.connect.session import SparkSession as Client
    except ImportError as error:
        raise InputError(
            f"Spark Connect needs more libraries ({first_line(error)}). Run `pip install 'pyspark[connect]'`."
        ) from None
    try:
        # The usual builder refuses a client in a process that also has a JVM. Only it can start a "local" server.
        spark: Any = (
            Client.builder.remote(_escaped(url)).create()
            if url.startswith("sc://")
            else SparkSession.builder.remote(url).getOrCreate()
        )
    except (PySparkException, ValueError):  # Their messages quote the address, with its token.
        if not url.startswith("sc://"):
            raise
        raise InputError("--remote takes an address such as sc://HOST:15002/;use_ssl=true;token=TOKEN.") from None
    try:
        _require_answer(spark)
        for key, value in settings.items():
            try:
                spark.conf.set(key, value)
            except AnalysisException as error:
                if not re.search("(?i)cannot.modify", str(error)):
                    raise
                log.info("Spark Connect: the server has its own %s", key)
        yield spark
    finally:
        spark.stop()


def _escaped(url: str) -> str:
    """A token often ends in =, which PySpark takes only as %3D."""
    return re.sub(r"(;[^;=]+=)([^;]*)", lambda found: found[1] + found[2].replace("=", "%3D"), url)


def _require_answer(spark: Any) -> None:
    """A client would call a wrong address for ten minutes."""
    if not hasattr(spark.client, "set_retry_policies"):  # Before Spark 4.0.
        return
    from pyspark.sql.connect.client import retries

    patient = spark.client.get_retry_policies()
    spark.client.set_retry_policies([retries.DefaultPolicy(max_retries=4)])
    try:
        log.info("Spark Connect: %s runs Spark %s", spark.client.host, spark.version)
    except PySparkException as error:
        spark.client.set_retry_policies([])
        raise OpinionSparkError(
            f"The Spark Connect server at {spark.client.host} does not answer ({first_line(error)}). "
            "Check the address and that the server is running."
        ) from error
    spark.client.set_retry_policies(patient)


class ConnectBackend(EmbeddedBackend):
    name = "spark"

    def __init__(self, spark: SparkSession) -> None:
        super().__init__()
        self._client, self.catalog = spark, RemoteCatalog(spark, self.files)

    def tables(self, scratch: str) -> Tables:
        return _ClientTables(self, scratch)

    @contextmanager
    def working_in(self, warehouse: str) -> Iterator[None]:
        """The server closes a session that makes no call for a while, and the client may work for hours."""
        done = threading.Event()

        def call() -> None:
            while not done.wait(_CALL_SECONDS):
                with suppress(Exception):  # The next real call says what is wrong.
                    self._client.conf.get("spark.sql.session.timeZone")

        threading.Thread(target=call, name="opinion-spark-keep-alive", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def require_jvm(self, reason: str, on_connect: str) -> SparkSession:
        raise NeedsSpark(f"{reason}, which needs the driver's JVM, and Spark Connect gives none", on_connect)


class _ClientTables(EmbeddedTables):
    def frame(self, table: Any) -> Frame:
        return super().frame(table) if isinstance(table, pa.Table) else RemoteFrame(table, self)


class RemoteFrame(SparkFrame):
    """Only the columns that are used come over, a batch at a time, into the client's scratch space."""

    def __init__(self, table: DataFrame, tables: Tables) -> None:
        super().__init__(table)
        self._tables = tables

    def select(self, places: Mapping[str, int]) -> Query:
        schema, place = pa.schema({name: self.types[place] for name, place in places.items()}), self._tables.new_place()
        self._tables.store(place, schema, (part.cast(schema) for part in _streamed(self.columns(places))))
        return self._tables.read(place)


def _streamed(table: Any) -> Iterator[pa.Table]:
    """The public `toLocalIterator` makes a Python object of every cell, so this takes the batches below it."""
    client = table.sparkSession.client
    observations = [table._plan.observations] if hasattr(table._plan, "observations") else []
    parts = client.to_table_as_iterator(table._plan.to_proto(client), *observations)
    return (part for part in parts if isinstance(part, pa.Table))


class RemoteCatalog(SparkCatalog):
    """The server cannot see this machine's files, so a result is uploaded into tables that own their data."""

    sees_files = False

    def _warehouse_of(self, database: Database) -> str:
        cache = machine.cache_folder() / "warehouses"
        # Two servers may have a database of one name.
        place = hashlib.sha256(f"{self.spark.client.host} {database.location}".encode()).hexdigest()[:12]
        return str(cache / f"{re.sub(r'[^A-Za-z0-9_.-]', '', database.quoted)}-{place}")

    def _publish(self, tables: Tables, database: Database, name: str, uri: str, mark: str, run: str) -> None:
        spark, draft = self.spark, f"{name[:-1]}_{run[-8:]}`"
        parts = _uploads(tables, uri)
        first = to_dataframe(spark, next(parts))
        spark.catalog.createTable(draft, schema=first.schema, description=mark)
        try:
            first.write.insertInto(draft)
            for part in parts:
                to_dataframe(spark, part).write.insertInto(draft)
            provider = (database.details(draft) or {}).get("Provider", "parquet")
            try:
                spark.table(draft).writeTo(name).using(provider).tableProperty("comment", mark).createOrReplace()
            except AnalysisException:  # Spark's plain catalog cannot replace a table in one step.
                spark.sql(f"DROP TABLE IF EXISTS {name}")
                spark.sql(f"ALTER TABLE {draft} RENAME TO {name.partition('.')[2]}")  # Without the catalog.
        finally:
            spark.sql(f"DROP TABLE IF EXISTS {draft}")


def _uploads(tables: Tables, uri: str) -> Iterator[pa.Table]:
    """At least one, so that an empty table has its columns too."""
    is_empty = True
    for batch in tables.batches(uri):
        is_empty, step = False, max(1, len(batch) * _UPLOAD_BYTES // max(1, batch.nbytes))
        yield from (pa.Table.from_batches([batch.slice(start, step)]) for start in range(0, len(batch), step))
    if is_empty:
        yield tables.load(uri)

"""The back end of a classic session, whose driver is this process."""

import os
import uuid
from contextlib import AbstractContextManager

from pyspark.sql import SparkSession

from opinion_spark.backends.base import Backend, Tables
from opinion_spark.backends.files import Files, is_remote, shown
from opinion_spark.backends.spark import committers, resources, session
from opinion_spark.backends.spark.catalog import SparkCatalog
from opinion_spark.backends.spark.hadoop import files_of
from opinion_spark.backends.spark.tables import SparkTables
from opinion_spark.errors import InputError


class SparkBackend(Backend):
    name = "spark"
    jvm: SparkSession

    def __init__(self, spark: SparkSession, files: Files | None = None) -> None:
        self.jvm, self.files = spark, files or files_of(spark)
        self.catalog = SparkCatalog(spark, self.files)

    def tables(self, scratch: str) -> Tables:
        return SparkTables(self.jvm, self, scratch)

    def working_in(self, warehouse: str) -> AbstractContextManager[None]:
        if not is_remote(warehouse) and not session.is_local(self.jvm):
            self.require_shared(warehouse)
        return committers.writing_to(self.jvm, warehouse)

    def require_shared(self, folder: str) -> None:
        """An executor with a folder of its own under this path would keep its part of every table."""
        probe, tasks = f"{folder}/work/probe-{uuid.uuid4().hex}", resources.task_slots(self.jvm)
        self.files.write(probe, b"")
        try:
            is_shared = all(
                self.jvm.sparkContext.parallelize([shown(probe)] * tasks, tasks).map(os.path.exists).collect()
            )
        finally:
            self.files.delete(probe)
        if not is_shared:
            raise InputError(
                f"The executors do not see the driver's folder {shown(folder)}. Give an --out that all of them reach, "
                "such as one on HDFS or S3."
            )

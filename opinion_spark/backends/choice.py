"""The back end for a session, or for none. DuckDB and PySpark are slow to import, so each waits until it is chosen."""

from typing import TYPE_CHECKING

from opinion_spark.backends.base import Backend

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def backend_for(spark: "SparkSession | None" = None) -> Backend:
    if spark is None:
        from opinion_spark.backends.embedded import EmbeddedBackend

        return EmbeddedBackend()
    from opinion_spark.backends.spark import connect, frames

    if frames.is_connect(spark):
        return connect.ConnectBackend(spark)
    from opinion_spark.backends.spark.classic import SparkBackend

    return SparkBackend(spark)

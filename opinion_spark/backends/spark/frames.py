"""What holds for a DataFrame of any session, be it on a JVM of its own or a client of Spark Connect.

Expressions are SQL text. `pyspark.sql.functions` looks for a JVM unless the whole process was made a client.
"""

import importlib.util
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import DataType

from opinion_spark.backends.base import Frame

SPARK_ERRORS: tuple[type[Exception], ...] = (PySparkException,)
if importlib.util.find_spec("py4j"):  # pyspark-client has none.
    from py4j.protocol import Py4JError

    SPARK_ERRORS += (Py4JError,)


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def arrow_type(kind: DataType) -> pa.DataType:
    """The null type stands for one that Arrow lacks."""
    # The newest Sparks must be told the zone of a timestamp, and the older ones cannot be.
    zone: dict[str, Any] = {"timezone": "UTC"} if "timezone" in inspect.signature(to_arrow_type).parameters else {}
    try:
        return to_arrow_type(kind, **zone)
    except (TypeError, PySparkException):
        return pa.null()


def to_dataframe(spark: SparkSession, table: pa.Table) -> DataFrame:
    schema = from_arrow_schema(table.schema)
    if hasattr(DataFrame, "toArrow"):
        return spark.createDataFrame(table, schema)
    # Before Spark 4.0, no session takes an Arrow table.
    columns = (
        [cell if cell is None else dict(cell) for cell in column.to_pylist()]
        if pa.types.is_map(column.type)
        else column.to_pylist()
        for column in table.columns
    )
    return spark.createDataFrame(list(zip(*columns, strict=True)), schema)


class SparkFrame(Frame):
    def __init__(self, table: DataFrame) -> None:
        self.header, self.types = table.columns, [arrow_type(field.dataType) for field in table.schema]
        self._numbered = table.toDF(*(f"c{place}" for place in range(len(self.header))))

    def head(self, count: int) -> Sequence[Sequence[Any]]:
        return self._numbered.take(count)

    def columns(self, places: Mapping[str, int]) -> DataFrame:
        return self._numbered.selectExpr(*(f"c{place} AS {name}" for name, place in places.items()))

"""Tables in Spark. A query starts from temporary views, which `clear` drops."""

import re
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any
from unicodedata import normalize

import pyarrow as pa
from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from opinion_spark.backends.base import REPEATING_COLUMNS, Backend, DamagedParquet, Frame, Query, Row, Sql, Tables
from opinion_spark.backends.embedded import EmbeddedBackend
from opinion_spark.backends.spark.frames import SPARK_ERRORS, SparkFrame, arrow_type
from opinion_spark.backends.spark.hadoop import literal, read_parquet
from opinion_spark.errors import first_line

# Up to here the driver is done before a Spark job would have started.
DRIVER_ROWS = 2_000_000
# NFC leaves any string of these alone.
STABLE_CHARACTERS = (
    "\t-~\u00a0-\u02ff\u1e00-\u1eff\u2010-\u2027"  # Latin and punctuation
    "\u0388-\u0482\u048a-\u052f\u05d0-\u05ea\u0621-\u064a"  # Greek, Cyrillic, Hebrew and Arabic
    "\u3001-\u3029\u3041-\u3096\u30a0-\u30ff\u3400-\u9fff\uac00-\ud7a3"  # Chinese, Japanese and Korean
)
_PATH, _FILE = "opinion_spark_path", "opinion_spark_file"
_UNLISTED = r"(?s)\A[^\[].*"
_DAMAGE = re.compile(
    "FAILED_READ_FILE|error while reading file|CANNOT_READ_FILE_FOOTER|ParquetDecodingException"
    "|CANNOT_MERGE|Failed merg|EOFException|ZipException"
)


class SparkTables(Tables):
    row_number = "monotonically_increasing_id()"

    def __init__(self, spark: SparkSession, backend: Backend, scratch: str) -> None:
        super().__init__(backend, scratch)
        self.spark = spark
        self._views: list[str] = []
        # Without its schema, opening a table costs a job.
        self._schemas: dict[str, StructType] = {}

    def text(self, value: str) -> Sql:
        # No setting changes what hexadecimal means, as some do for backslashes and ${...}.
        return f"CAST(X'{value.encode(errors='replace').hex()}' AS STRING)"

    def cast(self, value: Sql, kind: pa.DataType) -> Sql:
        return f"CAST({value} AS {from_arrow_schema(pa.schema({'value': kind}))[0].dataType.simpleString()})"

    def quick_hash(self, value: Sql) -> Sql:
        return f"xxhash64({value})"

    def ordered_list(self, value: Sql, order: Sql, condition: Sql) -> Sql:
        pair = f"named_struct('place', {order}, 'item', {value})"
        return f"sort_array(collect_list(CASE WHEN {condition} THEN {pair} END)).item"

    def json_map(self, text: Sql) -> Sql:
        return f"from_json({text}, 'map<string,string>')"

    def to_json(self, value: Sql) -> Sql:
        return f"to_json({value})"

    def json_field(self, text: Sql, path: Sequence[str | None]) -> Sql:
        steps = "$" + "".join("[*]" if key is None else f"['{key}']" for key in path)
        found = f"get_json_object({text}, {self.text(steps)})"
        # A single match comes without the brackets of a list.
        return f"regexp_replace({found}, {self.text(_UNLISTED)}, '[$0]')" if None in path else found

    def json_list(self, text: Sql) -> Sql:
        """Spark would ignore whatever follows a list."""
        items, end = f"from_json({text}, 'array<string>', map('allowSingleQuotes', 'false'))", self.text(r"\]\s*\z")
        return f"CASE WHEN regexp_like({text}, {end}) THEN {items} END"

    def substitute(self, text: Sql, pattern: str, replacement: str) -> Sql:
        groups = re.sub(r"\\(\d)", r"$\1", replacement)
        return f"regexp_replace({text}, {self.text(pattern)}, {self.text(groups)})"

    def split(self, text: Sql, pattern: str) -> Sql:
        return f"split({text}, {self.text(pattern)})"

    def function(self, item: str, body: Sql) -> Sql:
        return f"{item} -> {body}"

    def seconds(self, moment: Sql, kind: pa.DataType) -> Sql:
        if not (pa.types.is_timestamp(kind) and kind.tz):
            text = f"CAST({moment} AS STRING)"
            moment = f"try_cast({text} || CASE WHEN length({text}) > 10 THEN 'Z' ELSE ' 00:00:00Z' END AS TIMESTAMP)"
        return f"CAST(unix_seconds({moment}) AS DOUBLE)"

    def composed(self, rows: Query, *columns: str) -> Query:
        """Spark cannot normalize text, so Python gets the few rows that it may change."""
        schema = self.schema(rows)
        texts = f"concat_ws(' ', {', '.join(columns)})"
        may_change = (
            f"CASE WHEN octet_length({texts}) > length({texts}) "
            f"THEN regexp_like({texts}, {self.text(f'[^{STABLE_CHARACTERS}]')}) ELSE FALSE END"
        )
        if not self.fetch(f"SELECT 1 FROM ({rows}) WHERE {may_change} LIMIT 1"):
            return rows
        changed = self.mapped(f"SELECT * FROM ({rows}) WHERE {may_change}", partial(_composed, columns), schema)
        return f"SELECT * FROM ({rows}) WHERE NOT ({may_change}) UNION ALL {changed}"

    def view(self, rows: DataFrame) -> Query:
        self._views.append(f"opinion_spark_{uuid.uuid4().hex}")
        # Dropping a view also drops the cache of an equal plan, so this one must equal none of the caller's.
        rows.where(F.lit(self._views[-1]).isNotNull()).createTempView(self._views[-1])
        return f"SELECT * FROM {self._views[-1]}"

    def dataframe(self, uri: str) -> DataFrame:
        rows = read_parquet(self.spark, uri, self._schemas.get(uri))
        self._schemas[uri] = rows.schema
        return rows

    def read(self, uri: str) -> Query:
        return self.view(self.dataframe(uri))

    def frame(self, table: Any) -> Frame:
        if not isinstance(table, pa.Table):
            return _Frame(table, self)
        # Spark's times are microseconds, and one without a zone would take the session's.
        micros = pa.timestamp("us", "UTC")
        columns = [
            each.cast(micros, safe=False) if pa.types.is_timestamp(each.type) else each for each in table.columns
        ]
        numbered = pa.table({f"c{place}": column for place, column in enumerate(columns)})
        return _Frame(self.dataframe(self.add(self.new_place(), numbered)).toDF(*table.column_names), self)

    def parquet(self, uris: Sequence[str], *, numbered: bool) -> Frame:
        with damage_named():
            rows = self.spark.read.option("mergeSchema", len(uris) > 1).parquet(*map(literal, uris))
            return _Frame(self._with_file(rows, uris) if numbered else rows, self)

    def _with_file(self, rows: DataFrame, uris: Sequence[str]) -> DataFrame:
        """With a last column that has the place in `uris` of each row's file."""
        if len(uris) == 1:
            return rows.withColumn(_FILE, F.lit(0))
        # Spark spells a path with escapes, and Hadoop's listing without.
        path = F.url_decode(F.replace(F.col("_metadata.file_path"), F.lit("+"), F.lit("%2B")))
        numbers = pa.table({_PATH: list(map(self.files.qualify, uris)), _FILE: pa.array(range(len(uris)), pa.int32())})
        known = F.broadcast(self.dataframe(self.add(self.new_place(), numbers)))
        return rows.withColumn(_PATH, path).join(known, _PATH, how="left").drop(_PATH)

    def reads_in_place(self, name: str, compression: str | None) -> bool:
        """Spark goes by the extension to unpack a file."""
        ending = re.search(r"\.(gz|gzip|bz2|deflate|lz4|snappy|zst|zstd)$", name)
        return (compression, ending and ending[1]) in ((None, None), ("gzip", "gz"), ("bzip2", "bz2"))

    def lines(self, uris: Sequence[str]) -> Query:
        rows = self.spark.read.options(ignoreCorruptFiles=False, ignoreMissingFiles=False)
        return self.view(self._with_file(rows.text(list(map(literal, uris))), uris).toDF("line", "file"))

    def delimited(self, uris: Sequence[str], delimiter: str, width: int) -> Query:
        names, between = [f"c{place}" for place in range(width)], f"\\x{ord(delimiter):02x}"
        options = {"sep": delimiter, "escape": '"', "columnNameOfCorruptRecord": "misfit"}
        schema = ", ".join(f"{name} STRING" for name in [*names, "misfit"])
        pairs = ", ".join(f"'{key}', {self.text(value)}" for key, value in options.items())
        row = f"from_csv(line, '{schema}', map({pairs}))"
        # Spark tells only that a line has another number of fields.
        without_empty = self.substitute("row.misfit", f'(?:{between}(?:""| *+))++$', "")
        bare = (
            self.substitute(line, f'(^|{between})"[^"]*(""[^"]*)*"', r"\1x") for line in ("row.misfit", without_empty)
        )
        present, filled = (f"size({self.split(line, between)})" for line in bare)
        fields = f"CASE WHEN row.misfit IS NULL THEN {width} ELSE greatest(least({present}, {width}), {filled}) END"
        cells = ", ".join(f"row.{name} AS {name}" for name in names)
        return f"SELECT {cells}, file, {fields} AS fields FROM ({self._once(self.lines(uris), row, 'row')})"

    def json_lines(self, uris: Sequence[str], keys: Mapping[str, str]) -> Query:
        found = "from_json(line, 'map<string,string>', map('allowSingleQuotes', 'false'))"
        fields = ", ".join(f"try_element_at(found, {self.text(key)}) AS {name}" for name, key in keys.items())
        # Spark passes over whatever follows the first value of a line.
        is_one = "endswith(rtrim(line), '}') AND NOT contains(line, '}{\"') AND NOT contains(line, '} {\"')"
        parsed = self._once(self.lines(uris), found, "found")
        return f"SELECT line, file, found IS NOT NULL AND {is_one} AS is_json, {fields} FROM ({parsed})"

    def _once(self, rows: Query, value: Sql, name: str) -> Query:
        """Add a costly column. A generator keeps Spark from computing it again in each later condition."""
        return f"SELECT *, explode(array({value})) AS {name} FROM ({rows})"

    def mapped(self, rows: Query, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema) -> Query:
        return self.view(self.spark.sql(rows).mapInArrow(lambda some: map(function, some), from_arrow_schema(schema)))

    def hashed(self, rows: Query, prefix: int | str, known: Query | None = None, **columns: str) -> Query:
        start = self.text(prefix) if isinstance(prefix, str) else prefix
        hashes = ", ".join(f"xxhash64({start}, CAST({old} AS STRING)) AS {new}" for new, old in columns.items())
        return f"SELECT *, {hashes} FROM ({rows})"

    def hashed_lists(self, rows: Query, prefix: int, names: str, *carried: str) -> Query:
        hashes = f"transform({names}, name -> xxhash64({prefix}, name)) AS hashes"
        return f"SELECT {', '.join([hashes, *carried])} FROM ({rows})"

    def distinct(self, names: Query) -> Query:
        if self.schema(names).types != [pa.int64()]:
            return f"SELECT DISTINCT name FROM ({names})"
        # Numbers mostly lie close together. As bits, 64 to a word, they fit the processor's cache.
        words = f"""
            SELECT shiftright(name, 6) AS word, bit_or(shiftleft(1L, int(name & 63))) AS bits
            FROM ({names}) GROUP BY shiftright(name, 6)"""
        places = f"SELECT word, explode(filter(sequence(0, 63), bit -> getbit(bits, bit) = 1)) AS bit FROM ({words})"
        return f"SELECT shiftleft(word, 6) + bit AS name FROM ({places})"

    def parts(self, rows: Query, count: int, *keys: str) -> Iterator[Query]:
        # Few repeats meet within one task, so adding them up before the shuffle would cost more than it saves.
        yield f"SELECT /*+ REPARTITION({', '.join(keys)}) */ * FROM ({rows})"

    @cached_property
    def _on_driver(self) -> Tables:
        return EmbeddedBackend(self.files).tables(self.new_place())

    def small(self, rows: int) -> Tables:
        return self._on_driver if rows <= DRIVER_ROWS else self

    def schema(self, rows: Query) -> pa.Schema:
        return pa.schema((field.name, arrow_type(field.dataType)) for field in self.spark.sql(rows).schema)

    def fetch(self, rows: Query) -> list[Row]:
        with damage_named():
            return list(map(tuple, self.spark.sql(rows).collect()))

    def write(
        self, rows: Query, /, uri: str, columns: Sequence[str], keep: Sql = "TRUE", **counts: Sql
    ) -> dict[str, int]:
        table, observation = self.spark.sql(rows), Observation()
        if counts:
            sums = (F.expr(f"coalesce(sum(CAST({count} AS BIGINT)), 0)").alias(name) for name, count in counts.items())
            table = table.observe(observation, *sums)
        self.save(table.where(keep).select(*columns), uri)
        return dict(observation.get) if counts else {}

    def kept(self, rows: Query, columns: Sequence[str], /, **conditions: Sql) -> tuple[Query, dict[str, int]]:
        uri, numbered = self.new_place(), f"SELECT *, {self.row_number} AS kept_at FROM ({rows})"
        counts = self.write(numbered, uri, [*columns, "kept_at"], **conditions)
        return f"SELECT {', '.join(columns)}, kept_at AS place FROM ({self.read(uri)})", counts

    def save(self, table: DataFrame, uri: str, options: Mapping[str, str] | None = None) -> None:
        """Add a DataFrame's rows to a stored table."""
        writer = table.write.options(**(options or {})).option("parquet.enable.dictionary", "false")
        for name in REPEATING_COLUMNS:
            writer = writer.option(f"parquet.enable.dictionary#{name}", "true")
        with damage_named():
            writer.parquet(uri, mode="append" if uri in self._schemas else "error")
        self._schemas[uri] = table.schema

    def add(self, uri: str, table: pa.Table) -> str:
        self._schemas[uri] = from_arrow_schema(table.schema)
        return super().add(uri, table)

    def delete(self, uri: str) -> None:
        self._schemas.pop(uri, None)
        super().delete(uri)

    def clear(self) -> None:
        while self._views:
            self.spark.catalog.dropTempView(self._views.pop())
        if on_driver := self.__dict__.pop("_on_driver", None):
            on_driver.clear()
        super().clear()


class _Frame(SparkFrame):
    def __init__(self, table: DataFrame, tables: SparkTables) -> None:
        super().__init__(table)
        self._tables = tables

    def head(self, count: int) -> Sequence[Sequence[Any]]:
        with damage_named():
            return super().head(count)

    def select(self, places: Mapping[str, int]) -> Query:
        return self._tables.view(self.columns(places))


def _composed(columns: Sequence[str], batch: pa.RecordBatch) -> pa.RecordBatch:
    def nfc(cell: Any) -> Any:
        return [nfc(item) for item in cell] if isinstance(cell, list) else cell and normalize("NFC", cell)

    arrays = [
        pa.array(map(nfc, cells.to_pylist()), cells.type) if name in columns else cells
        for name, cells in zip(batch.schema.names, batch.columns, strict=True)
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=batch.schema)


@contextmanager
def damage_named() -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        if not _DAMAGE.search(str(error)):
            raise
        raise DamagedParquet(first_line(error)) from error

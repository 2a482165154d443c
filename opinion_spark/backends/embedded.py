"""Tables in DuckDB, within this process. It needs no Java, opens no port and never fetches an extension."""

import json
import math
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count, repeat
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from opinion_spark.backends import listing, machine
from opinion_spark.backends.base import Backend, DamagedParquet, Frame, Query, QueryFrame, Row, Sql, Tables
from opinion_spark.backends.files import Files, LocalFiles, shown
from opinion_spark.errors import NeedsSpark, first_line

# Beyond this share of the machine's memory DuckDB spills to disk. The rest is for the readers and the engine.
MEMORY_SHARE = 0.5
_BATCH_ROWS = 2**18
# Several times what a group with a few sums takes, since small parts are merged faster.
_GROUP_BYTES = 512
_SPARK_HASH_SEED = 42
_LINE_BYTES = 2**25
# How many fields beyond the last column are looked at.
_SPARE_FIELDS = 3
# Spark's functions that DuckDB lacks, or has with another meaning.
_MACROS = (
    "explode(items) AS unnest(items)",
    "transform(items, function) AS list_transform(items, function)",
    "octet_length(text) AS strlen(text)",
    "size(items) AS len(items)",
    "nanvl(number, other) AS CASE WHEN isnan(number) THEN other ELSE number END",
    "sequence(low, high) AS generate_series(low, high)",
    "try_element_at(items, place) AS items[place]",
    "array_join(items, glue) AS array_to_string(items, glue)",
    "array_distinct(items) AS list_filter(items, lambda item, place: list_position(items, item) = place)",
    "array_repeat(item, times) AS list_resize([item], times, item)",
    "array_compact(items) AS list_filter(items, lambda item: item IS NOT NULL)",
    "regexp_like(text, pattern) AS regexp_matches(text, pattern)",
    "shiftright(number, bits) AS number >> bits",
    "unix_seconds(moment) AS floor(epoch_us(moment) / 1e6)",
    "unix_date(day) AS day - DATE '1970-01-01'",
    "startswith(text, start) AS starts_with(text, start)",
    "endswith(text, finish) AS ends_with(text, finish)",
    # Java and Python follow Unicode's special cases: the dot of İ stays, and Σ at the end of a word is ς.
    r"""lcase(text) AS CASE WHEN contains(text, 'Σ') OR contains(text, 'İ')
        THEN lower(regexp_replace(replace(text, 'İ', 'i' || chr(775)), '(\pL)Σ(\PL|$)', '\1ς\2', 'g'))
        ELSE lower(text) END""",
)
_TYPES = {pa.string(): "VARCHAR", pa.int32(): "INTEGER", pa.int64(): "BIGINT", pa.float64(): "DOUBLE"}


class EmbeddedBackend(Backend):
    name = "embedded"

    def __init__(self, files: Files | None = None) -> None:
        self.files = files or LocalFiles()

    def tables(self, scratch: str) -> Tables:
        return EmbeddedTables(self, scratch)


class EmbeddedTables(Tables):
    row_number = "row_number() OVER ()"

    def __init__(self, backend: Backend, scratch: str) -> None:
        super().__init__(backend, scratch)
        self._held, self._numbers = ExitStack(), count()
        self._open: duckdb.DuckDBPyConnection | None = None

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        if self._open is None:
            self._open = self._held.enter_context(
                duckdb.connect(
                    config={
                        "autoinstall_known_extensions": False,
                        "autoload_known_extensions": False,
                        "python_enable_replacements": False,
                        # In DuckDB 2.0 it confuses two joins with one table, and gives wrong rows.
                        "disabled_optimizers": "common_subplan",
                        "threads": machine.cores(),
                        "memory_limit": f"{int(MEMORY_SHARE * machine.total_memory())}B",
                        "temp_directory": str(self._spill_folder()),
                    }
                )
            )
            macros = "".join(f"CREATE MACRO {macro};" for macro in _MACROS)
            self._open.execute(f"SET enable_progress_bar = false; SET streaming_buffer_size = '64MB'; {macros}")
        return self._open

    def _spill_folder(self) -> Path:
        """DuckDB makes and removes it. Within the scratch space it also goes if this process is killed."""
        if scratch := self.files.local_path(self.scratch):
            scratch.mkdir(parents=True, exist_ok=True)
        return (scratch or Path(tempfile.gettempdir())) / f"opinion-spark-{uuid.uuid4().hex[:12]}"

    def text(self, value: str) -> Sql:
        return "'" + value.replace("'", "''") + "'"

    def cast(self, value: Sql, kind: pa.DataType) -> Sql:
        return f"CAST({value} AS {f'{_TYPES[kind.value_type]}[]' if pa.types.is_list(kind) else _TYPES[kind]})"

    def quick_hash(self, value: Sql) -> Sql:
        return f"hash({value})"

    def ordered_list(self, value: Sql, order: Sql, condition: Sql) -> Sql:
        # Sorting each short list is much quicker than an aggregate with ORDER BY.
        pairs = f"list(struct_pack(place := {order}, item := {value})) FILTER (WHERE {condition})"
        return f"coalesce(list_transform(list_sort({pairs}), lambda pair: pair.item), [])"

    def json_map(self, text: Sql) -> Sql:
        return f"CAST(CAST({text} AS JSON) AS MAP(VARCHAR, VARCHAR))"

    def to_json(self, value: Sql) -> Sql:
        return f"CAST(to_json({value}) AS VARCHAR)"

    def json_field(self, text: Sql, path: Sequence[str | None]) -> Sql:
        steps = self.text(
            "$" + "".join("[*]" if key is None else f".{json.dumps(key, ensure_ascii=False)}" for key in path)
        )
        found = f"TRY(json_extract_string({text}, {steps}))"
        return self.to_json(found) if None in path else found

    def json_list(self, text: Sql) -> Sql:
        return f"TRY(from_json({text}, '[\"VARCHAR\"]'))"

    def substitute(self, text: Sql, pattern: str, replacement: str) -> Sql:
        return f"regexp_replace({text}, {self.text(pattern)}, {self.text(replacement)}, 'g')"

    def split(self, text: Sql, pattern: str) -> Sql:
        return f"regexp_split_to_array({text}, {self.text(pattern)})"

    def function(self, item: str, body: Sql) -> Sql:
        return f"lambda {item}: {body}"

    def seconds(self, moment: Sql, kind: pa.DataType) -> Sql:
        return f"floor(epoch({f'TRY_CAST({moment} AS TIMESTAMP)' if kind == pa.string() else moment}))"

    def composed(self, rows: Query, *columns: str) -> Query:
        kinds = self.schema(rows)
        each = "transform({0}, lambda item: nfc_normalize(item)) AS {0}"
        forms = (
            each if pa.types.is_nested(kinds.field(name).type) else "nfc_normalize({0}) AS {0}" for name in columns
        )
        return f"SELECT * REPLACE ({', '.join(map(str.format, forms, columns))}) FROM ({rows})"

    def _paths(self, paths: Iterable[Path | str]) -> Sql:
        # DuckDB takes every path as a glob.
        escaped = (re.sub(r"([*?\[])", r"[\1]", shown(str(path))) for path in paths)
        return f"[{', '.join(map(self.text, escaped))}], hive_partitioning = false"

    def read(self, uri: str) -> Query:
        folder = self._held.enter_context(self.files.local_copy(uri))
        paths = sorted(path for path in folder.iterdir() if listing.is_data(path.name))
        return f"SELECT * FROM read_parquet({self._paths(paths)})"

    def frame(self, table: Any) -> Frame:
        numbered = table.rename_columns([f"c{place}" for place in range(table.num_columns)])
        return QueryFrame(self, self.of(numbered), table.column_names)

    def parquet(self, uris: Sequence[str], *, numbered: bool) -> Frame:
        # Parquet's statistics leave NaN out, and DuckDB would trust them in place of a comparison.
        files = f"read_parquet({self._paths(uris)}, union_by_name = {len(uris) > 1}, can_have_nan = true)"
        rows = f"SELECT *{', CAST(file_index AS INT)' if numbered else ''} FROM {files}"
        return QueryFrame(self, rows, self.schema(rows).names)

    def _csv(self, uris: Sequence[str], delimiter: str, quote: str, names: Iterable[str]) -> Sql:
        """Nothing is sniffed. An empty cell is text, and only one that its line lacks is null."""
        return f"""read_csv({self._paths(uris)}, columns = {dict.fromkeys(names, "VARCHAR")}, auto_detect = false,
            delim = {self.text(delimiter)}, quote = '{quote}', escape = '{quote}', header = false, nullstr = chr(2),
            null_padding = true, strict_mode = false, compression = 'none', new_line = '\\n',
            max_line_size = {_LINE_BYTES}, buffer_size = {_LINE_BYTES})"""

    def lines(self, uris: Sequence[str]) -> Query:
        return f"SELECT line, CAST(file_index AS INT) AS file FROM {self._csv(uris, chr(1) + chr(2), '', ['line'])}"

    def delimited(self, uris: Sequence[str], delimiter: str, width: int) -> Query:
        names = [f"c{place}" for place in range(width + _SPARE_FIELDS)]
        longer = (f"WHEN trim(c{place}) <> '' THEN {place + 1}" for place in reversed(range(width, len(names))))
        present = " + ".join(f"CAST({name} IS NOT NULL AS INT)" for name in names[:width])
        fields = f"CASE WHEN c{width - 1} IS NULL THEN {present} {' '.join(longer)} ELSE {width} END"
        rows = self._csv(uris, delimiter, '"', names)
        return f"SELECT {', '.join(names[:width])}, CAST(file_index AS INT) AS file, {fields} AS fields FROM {rows}"

    def json_lines(self, uris: Sequence[str], keys: Mapping[str, str]) -> Query:
        pointers = (self.text("/" + key.replace("~", "~0").replace("/", "~1")) for key in keys.values())
        parsed = f"SELECT *, TRY(json_extract_string(line, [{', '.join(pointers)}])) AS found FROM ({self.lines(uris)})"
        fields = ", ".join(f"found[{place}] AS {name}" for place, name in enumerate(keys, 1))
        return f"SELECT line, file, found IS NOT NULL AS is_json, {fields} FROM ({parsed})"

    def of(self, table: pa.Table) -> Query:
        name = f"arrow_{next(self._numbers)}"
        self._connection.register(name, table)
        return f"SELECT * FROM {name}"

    def mapped(self, rows: Query, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema) -> Query:
        return self.of(pa.Table.from_batches(map(function, self.stream(rows)), schema))

    def hashed(self, rows: Query, prefix: int | str, known: Query | None = None, **columns: str) -> Query:
        """DuckDB has no xxhash64, so each name is hashed once, outside it."""
        schema = self.schema(rows)
        if known is None:
            wider = pa.schema([*schema, *((new, pa.int64()) for new in columns)])

            def with_hashes(batch: pa.RecordBatch) -> pa.RecordBatch:
                hashes = [_xxhash64(batch[old], prefix) for old in columns.values()]
                return pa.RecordBatch.from_arrays([*batch.columns, *hashes], schema=wider)

            return self.mapped(rows, with_hashes, wider)
        numbers = (
            f"SELECT TRY_CAST(name AS BIGINT) AS name, hash FROM ({known}) "
            "WHERE CAST(TRY_CAST(name AS BIGINT) AS VARCHAR) = name"
        )
        for new, old in columns.items():
            hashes = numbers if pa.types.is_integer(schema.field(old).type) else known
            rows = f"SELECT r.*, k.hash AS {new} FROM ({rows}) AS r JOIN ({hashes}) AS k ON r.{old} = k.name"
        return rows

    def hashed_lists(self, rows: Query, prefix: int, names: str, *carried: str) -> Query:
        """To hash a name each time is quicker than to look it up. The result is stored, so that it takes no memory."""
        lists, place = f"SELECT {', '.join([names, *carried])} FROM ({rows})", self.new_place()
        schema = self.schema(lists).set(0, pa.field("hashes", pa.list_(pa.int64())))

        def with_hashes(batch: pa.RecordBatch) -> pa.Table:
            hashes = pa.ListArray.from_arrays(batch[0].offsets, _xxhash64(batch[0].values, prefix))
            return pa.Table.from_arrays([hashes, *batch.columns[1:]], schema=schema)

        self.store(place, schema, map(with_hashes, self.stream(lists)))
        return self.read(place)

    def distinct(self, names: Query) -> Query:
        return f"SELECT DISTINCT name FROM ({names})"

    def parts(self, rows: Query, count: int, *keys: str) -> Iterator[Query]:
        """DuckDB would spill all their groups at once, which take four times as much as the rows."""
        if (number := _passes(count)) == 1:
            yield rows
            return
        folder = self._held.enter_context(tempfile.TemporaryDirectory(dir=self._spill_folder().parent))
        with _failures_explained():
            self._connection.execute(
                f"""COPY (SELECT *, hash({", ".join(keys)}) % {number} AS part FROM ({rows})) TO {self.text(folder)}
                (FORMAT parquet, PARTITION_BY part, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0)"""
            )
        for part in sorted(Path(folder).iterdir()):
            yield f"SELECT * FROM read_parquet({self._paths(sorted(part.iterdir()))})"
            shutil.rmtree(part)

    def slices(self, key: Sql, count: int) -> list[Sql]:
        """Once the groups outgrow its memory, DuckDB spills nearly every row."""
        number = _passes(count)
        return [f"hash({key}) % {number} = {each}" for each in range(number)] if number > 1 else ["TRUE"]

    def small(self, rows: int) -> Tables:
        return self

    def schema(self, rows: Query) -> pa.Schema:
        with _failures_explained():
            return self._connection.sql(f"SELECT * FROM ({rows}) LIMIT 0").to_arrow_table().schema

    def fetch(self, rows: Query) -> list[Row]:
        with _failures_explained():
            table = self._connection.sql(rows).to_arrow_table()
        return list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    def stream(self, rows: Query) -> Iterator[pa.RecordBatch]:
        """No other query may run meanwhile."""
        with _failures_explained(), self._connection.sql(rows).to_arrow_reader(_BATCH_ROWS) as batches:
            yield from batches

    def write(
        self, rows: Query, /, uri: str, columns: Sequence[str], keep: Sql = "TRUE", **counts: Sql
    ) -> dict[str, int]:
        totals, schema = dict.fromkeys(counts, 0), self.schema(f"SELECT {', '.join(columns)} FROM ({rows})")

        def kept() -> Iterator[pa.Table]:
            for batch in self.stream(f"SELECT {', '.join([*columns, *counts.values(), keep])} FROM ({rows})"):
                for name, values in zip(counts, batch.columns[len(columns) :], strict=False):
                    totals[name] += pc.sum(values).as_py() or 0
                table, marks = pa.Table.from_arrays(batch.columns[: len(columns)], schema=schema), batch.columns[-1]
                yield table if pc.all(marks, skip_nulls=False).as_py() else table.filter(marks)

        self.store(uri, schema, kept())
        return totals

    def kept(self, rows: Query, columns: Sequence[str], /, **conditions: Sql) -> tuple[Query, dict[str, int]]:
        """Within DuckDB, which fills it on all cores and spills it if need be."""
        name = f"kept_{next(self._numbers)}"
        marks = (f"{condition} AS mark_{label}" for label, condition in conditions.items())
        with _failures_explained():
            self._connection.execute(
                f"CREATE TEMP TABLE {name} AS SELECT {', '.join([*columns, *marks])} FROM ({rows})"
            )
        counts = self.counted(f"SELECT * FROM {name}", **{label: f"mark_{label}" for label in conditions})
        return f"SELECT {', '.join(columns)}, rowid AS place FROM {name}", counts

    def clear(self) -> None:
        self._held.close()
        self._open = None
        pa.default_memory_pool().release_unused()
        super().clear()


class MemoryTables(EmbeddedTables):
    """For a run without a warehouse. Its stored tables are Arrow tables, and a URI is only their name."""

    def __init__(self) -> None:
        # The folder is made only if DuckDB spills, or an input has to be unpacked.
        super().__init__(EmbeddedBackend(), str(Path(tempfile.gettempdir(), f"opinion-spark-{uuid.uuid4().hex}")))
        self.stored: dict[str, pa.Table] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return MemoryTables, (), {"stored": self.stored}

    def _spill_folder(self) -> Path:
        return Path(self.scratch)

    def store(self, uri: str, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
        self.stored[uri] = pa.concat_tables([self.stored.get(uri, schema.empty_table()), *parts])

    def read(self, uri: str) -> Query:
        return self.of(self.stored[uri])

    def batches(self, uri: str, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        yield from self.load(uri, columns).to_batches()

    def load(self, uri: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self.stored[uri] if columns is None else self.stored[uri].select(columns)

    def delete(self, uri: str) -> None:
        self.stored = {name: table for name, table in self.stored.items() if not f"{name}/".startswith(f"{uri}/")}

    def clear(self) -> None:
        super().clear()
        self.files.delete(self.scratch)


def _passes(groups: int) -> int:
    return max(1, math.ceil(groups * _GROUP_BYTES / (MEMORY_SHARE * machine.total_memory())))


def _xxhash64(values: pa.Array, prefix: int | str) -> pa.Array:
    start = prefix.encode() if isinstance(prefix, str) else prefix.to_bytes(4, "little")
    texts = values.cast(pa.string()).cast(pa.binary()).to_numpy(zero_copy_only=False)
    hashes = map(xxhash.xxh64_intdigest, texts, repeat(xxhash.xxh64_intdigest(start, _SPARK_HASH_SEED)))
    return pa.array(np.fromiter(hashes, np.uint64, len(texts)).view(np.int64))


@contextmanager
def _failures_explained() -> Iterator[None]:
    """Within a stream, Arrow hands DuckDB's errors on as text, so their kind is read from their first words."""
    try:
        yield
    except (duckdb.Error, OSError, RuntimeError, pa.ArrowException) as error:
        cause = first_line(error)
        if isinstance(error, duckdb.InterruptException) or re.search("(?i)^(query )?interrupt", cause):
            raise KeyboardInterrupt from None
        if "Out of Memory" in cause:
            raise NeedsSpark("The tables are too large for this machine's memory") from error
        if isinstance(error, duckdb.BinderException | duckdb.ParserException | duckdb.CatalogException):
            raise
        raise (OSError if "No space left" in cause or "Could not write" in cause else DamagedParquet)(cause) from error

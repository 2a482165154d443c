"""What a back end offers: files, a catalog, and tables for the rules, which are written once, in Spark's SQL.

A table is the text of a query, and goes into the next one in brackets. Nothing is computed until it is fetched or
written. DuckDB is taught the few functions that it lacks, and where the two cannot share a phrase, a method gives it.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from opinion_spark.backends import listing
from opinion_spark.backends.files import Files
from opinion_spark.backends.lakehouse import TablePath
from opinion_spark.errors import NeedsSpark

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

TABLE_PREFIX = "table:"

# A whole SELECT statement.
Query = str
# An expression within one.
Sql = str
Row = tuple[Any, ...]

# Hashes, names and titles hardly repeat, so building dictionaries for them is wasted.
REPEATING_COLUMNS = ("weight", "algorithm")
_ROW_GROUP = 2**18


@dataclass(frozen=True)
class CatalogTable:
    """`form` is for messages. `state` gives what changes whenever the rows do."""

    rows: "DataFrame"
    form: str
    state: Callable[[], dict[str, Any]]


class Catalog(ABC):
    """Somebody else's tables that go in, and a campaign's that are published."""

    @abstractmethod
    def open(self, name: str) -> CatalogTable:
        """From table:NAME."""

    @abstractmethod
    def open_path(self, path: TablePath) -> CatalogTable: ...

    @abstractmethod
    def resolve(self, out: str, database: str | None) -> tuple[str, str | None]:
        """The warehouse folder and the database. `table:DATABASE` stands for both."""

    @abstractmethod
    def check(self, database: str, campaign: str) -> None:
        """Raise if one of the campaign's names belongs to somebody else's table."""

    @abstractmethod
    def publish(self, tables: "Tables", database: str, campaign: str, uris: Mapping[str, str], run: str) -> None:
        """Each table moves from its old complete data to the new in one step."""


class Backend(ABC):
    """Where a job runs. `jvm` is a session whose driver is this process, and `name` is for the summary."""

    name: str
    files: Files
    catalog: Catalog | None = None
    jvm: "SparkSession | None" = None

    @abstractmethod
    def tables(self, scratch: str) -> "Tables": ...

    def working_in(self, warehouse: str) -> AbstractContextManager[None]:
        """For as long as a job writes tables below this URI."""
        return nullcontext()

    def require_catalog(self, reason: str) -> Catalog:
        if self.catalog is None:
            raise NeedsSpark(reason)
        return self.catalog

    def require_jvm(self, reason: str, on_connect: str) -> "SparkSession":
        """`on_connect` is the cure for a client of Spark Connect."""
        if self.jvm is None:
            raise NeedsSpark(reason)
        return self.jvm


class DamagedParquet(OSError):
    """A file cannot be decoded, or the files of one table disagree."""


class Frame(ABC):
    """Somebody else's table, whose names may repeat and whose types may be anything."""

    header: list[str]
    types: list[pa.DataType]

    @abstractmethod
    def head(self, count: int) -> Sequence[Sequence[Any]]: ...

    @abstractmethod
    def select(self, places: Mapping[str, int]) -> Query:
        """The columns at these places, under these names."""


class Tables(ABC):
    """Queries, and the Parquet tables that this package stores. `scratch` is a folder that `clear` removes."""

    # A different whole number for each row, which rises in the order that they are read.
    row_number: Sql

    def __init__(self, backend: Backend, scratch: str) -> None:
        self.backend, self.files, self.scratch = backend, backend.files, scratch

    # Phrases.

    @abstractmethod
    def text(self, value: str) -> Sql:
        """A literal. Whatever it holds stays text."""

    @abstractmethod
    def cast(self, value: Sql, kind: pa.DataType) -> Sql: ...

    @abstractmethod
    def quick_hash(self, value: Sql) -> Sql:
        """64 bits, which may differ between back ends and so are never stored."""

    @abstractmethod
    def ordered_list(self, value: Sql, order: Sql, condition: Sql) -> Sql:
        """An aggregate: the list of the values for which `condition` holds, which may be empty."""

    @abstractmethod
    def json_map(self, text: Sql) -> Sql:
        """A JSON object of texts as a map."""

    @abstractmethod
    def to_json(self, value: Sql) -> Sql:
        """A list, a record or a map as text."""

    @abstractmethod
    def json_field(self, text: Sql, path: Sequence[str | None]) -> Sql:
        """The text at these keys. None stands for every entry of a list, and gives a list as JSON."""

    @abstractmethod
    def json_list(self, text: Sql) -> Sql:
        """The entries of a JSON list as texts, or null if it is none."""

    @abstractmethod
    def substitute(self, text: Sql, pattern: str, replacement: str) -> Sql:
        """Replace every match. In the replacement, \\1 is the first group."""

    @abstractmethod
    def split(self, text: Sql, pattern: str) -> Sql:
        """The list of the texts between the matches."""

    @abstractmethod
    def function(self, item: str, body: Sql) -> Sql:
        """For `transform(items, ...)` and `filter(items, ...)`."""

    @abstractmethod
    def seconds(self, moment: Sql, kind: pa.DataType) -> Sql:
        """Since 1970, of a date, a timestamp or ISO's text without a zone. No session's or machine's zone enters."""

    # Queries.

    @abstractmethod
    def read(self, uri: str) -> Query:
        """A table that `write` or `add` has stored."""

    @abstractmethod
    def frame(self, table: Any) -> Frame:
        """A Spark DataFrame or an Arrow table."""

    @abstractmethod
    def parquet(self, uris: Sequence[str], *, numbered: bool) -> Frame:
        """Somebody else's files, as one table. If `numbered`, a last column has the place of each row's file."""

    def reads_in_place(self, name: str, compression: str | None) -> bool:
        """Whether the readers of text can take a file of UTF-8 with this name as it is stored."""
        return compression is None

    @abstractmethod
    def lines(self, uris: Sequence[str]) -> Query:
        """(line, file) of files in UTF-8, where `file` is a place in `uris`."""

    @abstractmethod
    def delimited(self, uris: Sequence[str], delimiter: str, width: int) -> Query:
        """The cells `c0`, `c1` and so on as text, `file`, and the number of `fields` without empty ones beyond `width`.

        Each line must be one record, quoted as RFC 4180 has it.
        """

    @abstractmethod
    def json_lines(self, uris: Sequence[str], keys: Mapping[str, str]) -> Query:
        """(line, file, is_json), and for each `column=key` that field as text. Lists and records stay JSON."""

    def of(self, table: pa.Table) -> Query:
        return self.read(self.add(self.new_place(), table))

    @abstractmethod
    def mapped(self, rows: Query, function: Callable[[pa.RecordBatch], pa.RecordBatch], schema: pa.Schema) -> Query:
        """For the rare rule that only Python can apply."""

    @abstractmethod
    def composed(self, rows: Query, *columns: str) -> Query:
        """The same rows, with these texts or lists of texts in Unicode's NFC. It may read them more than once."""

    @abstractmethod
    def hashed(self, rows: Query, prefix: int | str, known: Query | None = None, **columns: str) -> Query:
        """Add, for each `new=old`, Spark's xxhash64(prefix, text of old).

        `known` has every value in question as (name, hash), for a back end to which a join is cheaper than hashing.
        """

    @abstractmethod
    def hashed_lists(self, rows: Query, prefix: int, names: str, *carried: str) -> Query:
        """The `carried` columns and `hashes`, which has the hash of each in the list of `names`, as in `hashed`."""

    @abstractmethod
    def distinct(self, names: Query) -> Query:
        """Each value of the one column, `name`, once."""

    @abstractmethod
    def parts(self, rows: Query, count: int, *keys: str) -> Iterator[Query]:
        """About `count` rows, to be grouped by keys that seldom repeat. Equal keys are in one part.

        A part is gone once the next is asked for.
        """

    def slices(self, key: Sql, count: int) -> list[Sql]:
        """Conditions that share out about `count` keys which often repeat, to be grouped in a pass for each."""
        return ["TRUE"]

    @abstractmethod
    def small(self, rows: int) -> "Tables":
        """The back end that is quickest for questions about stored tables with this many rows."""

    # Work.

    @abstractmethod
    def schema(self, rows: Query) -> pa.Schema: ...

    @abstractmethod
    def fetch(self, rows: Query) -> list[Row]:
        """For a result that does not grow with the graph."""

    @abstractmethod
    def write(
        self, rows: Query, /, uri: str, columns: Sequence[str], keep: Sql = "TRUE", **counts: Sql
    ) -> dict[str, int]:
        """Store `columns` of the rows to `keep`. The same pass adds up `counts` over all the rows.

        A count is a condition or a whole number.
        """

    def counted(self, rows: Query, /, **conditions: Sql) -> dict[str, int]:
        measures = ", ".join(f"count(CASE WHEN {condition} THEN 1 END)" for condition in conditions.values())
        return (
            dict(zip(conditions, self.fetch(f"SELECT {measures} FROM ({rows})")[0], strict=True)) if conditions else {}
        )

    @abstractmethod
    def kept(self, rows: Query, columns: Sequence[str], /, **conditions: Sql) -> tuple[Query, dict[str, int]]:
        """A copy of rows that are costly or may change, in which `place` rises in their order, and their counts."""

    def add(self, uri: str, table: pa.Table) -> str:
        """Store rows from this machine's memory as one more file of a table. Returns `uri`."""
        self.store(uri, table.schema, [table])
        return uri

    def store(self, uri: str, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
        repeating = [name for name in schema.names if name in REPEATING_COLUMNS]
        options = {"use_dictionary": repeating, "write_statistics": repeating, "write_page_checksum": True}
        with (
            self.files.local_draft(f"{uri}/part-{uuid.uuid4().hex}.parquet") as path,
            path.open("wb") as file,
            pq.ParquetWriter(file, schema, store_schema=False, **options) as writer,
        ):
            for part in parts:
                writer.write_table(part, _ROW_GROUP)

    def batches(self, uri: str, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        """A stored table, read on this machine. That is much faster than a trip through a JVM."""
        for file in self._parts(uri):
            yield from file.iter_batches(4 * _ROW_GROUP, columns=columns)

    def load(self, uri: str, columns: Sequence[str] | None = None) -> pa.Table:
        """The same in one piece."""
        return pa.concat_tables(file.read(columns) for file in self._parts(uri))

    def _parts(self, uri: str) -> Iterator[pq.ParquetFile]:
        with self.files.local_copy(uri) as folder:
            for path in sorted(path for path in folder.iterdir() if listing.is_data(path.name)):
                with pq.ParquetFile(str(path), pre_buffer=False, page_checksum_verification=True) as file:
                    yield file

    def new_place(self) -> str:
        return f"{self.scratch}/{uuid.uuid4().hex[:12]}"

    def delete(self, uri: str) -> None:
        self.files.delete(uri)

    def clear(self) -> None:
        """Let go of all that the queries so far need. None of them may be used again."""
        self.delete(self.scratch)


class QueryFrame(Frame):
    """The rows of a query, with `header` for their columns' names."""

    def __init__(self, tables: Tables, rows: Query, header: list[str]) -> None:
        self._tables, self.header, self.types = tables, header, tables.schema(rows).types
        self._rows = f"({rows}) AS t({', '.join(f'c{place}' for place in range(len(header)))})"

    def head(self, count: int) -> list[Row]:
        return self._tables.fetch(f"SELECT * FROM {self._rows} LIMIT {count}")

    def select(self, places: Mapping[str, int]) -> Query:
        return f"SELECT {', '.join(f'c{place} AS {name}' for name, place in places.items())} FROM {self._rows}"

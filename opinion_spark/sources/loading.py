"""Read any mix of files, catalog tables, DataFrames and a caller's tables as rows of one kind."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from opinion_spark.backends import listing
from opinion_spark.backends.base import DamagedParquet, Frame, Query, Tables
from opinion_spark.backends.files import Entry, Files, shown
from opinion_spark.errors import InputError
from opinion_spark.sources import formats, locations
from opinion_spark.sources.bibliographies import formats as bibliographies
from opinion_spark.sources.bibliographies import tables as papers
from opinion_spark.sources.bibliographies.records import Reader
from opinion_spark.sources.edges import rows as edges
from opinion_spark.sources.edges import unused
from opinion_spark.sources.files import HEAD_BYTES, InputFile
from opinion_spark.sources.people import rows as people
from opinion_spark.sources.people.spellings import StoredNodes
from opinion_spark.sources.report import Report
from opinion_spark.sources.request import GRAPH, PAPERS, Request
from opinion_spark.sources.tables.file_tables import FileTable, ParquetTable, damaged
from opinion_spark.sources.tables.table import ArrowTable, FrameTable, Table

# A path, a glob or table:NAME; a `Table` or a `Frame`; a Spark DataFrame or an Arrow table.
Source = Any

SCHEMAS = {GRAPH: edges.SCHEMA, PAPERS: bibliographies.SCHEMA, **people.SCHEMAS}
_REJECTS = pa.schema({"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "record": pa.string()})
_Opened = Table | tuple[InputFile, Reader]


@dataclass(frozen=True)
class Loaded:
    """`rows` has the columns that SCHEMAS gives for the kind that was read. `rejects` is there if any may be set aside.

    If all names are whole numbers, `src` and `dst` are those. For the other fields, see `Edges`.
    """

    rows: Query
    rejects: Query | None
    report: Report
    respelled: Query | None = None
    everybody: Query | None = None
    count: int = 0

    @property
    def warnings(self) -> list[str]:
        return self.report.warnings


def load(
    tables: Tables,
    inputs: Sequence[Source],
    request: Request,
    frame_name: str = "The DataFrame",
    graph: StoredNodes | None = None,
) -> Loaded:
    """Raises InputError with the file and the place for input that is missing, broken or ambiguous.

    The `graph` names the key column of a table about people.
    """
    if not inputs:
        raise InputError("There is no input. Name a file, a folder, a glob or table:NAME.")
    report = Report(request)
    with ExitStack() as copies:
        opener = _Opener(tables, report, copies)
        try:
            return read(tables, [each for source in inputs for each in opener.open(source, frame_name)], report, graph)
        except DamagedParquet as error:
            raise damaged(", ".join(each if isinstance(each, str) else frame_name for each in inputs), error) from None


@contextmanager
def opened(tables: Tables, source: Source, request: Request, frame_name: str) -> Iterator[list[Table]]:
    """The cells of a source that is no network, for a caller with columns of its own."""
    with ExitStack() as copies:
        parts = _Opener(tables, Report(request), copies).open(source, frame_name)
        yield [part for part in parts if isinstance(part, Table)]


def read(tables: Tables, opened: Sequence[_Opened], report: Report, graph: StoredNodes | None = None) -> Loaded:
    request, parts, edge_lists = report.request, list[Query](), list[edges.Edges]()
    records = [each for each in opened if not isinstance(each, Table)]
    for file, reader in records:
        report.enter(file.name, PAPERS, reader.description, reader.decisions)
    for table in (each for each in opened if isinstance(each, Table)):
        report.warnings += table.warnings
        if not request.is_network:
            parts.append(people.read(tables, table, report, graph))
        elif table.nodes is None and formats.holds_papers(table.header, request):
            parts.append(papers.read_papers(tables, table, report))
        else:
            edge_lists.append(edges.read(tables, table, report))
            parts.append(edge_lists[-1].rows)
    if records:
        parts.append(bibliographies.read_records(tables, records, report))
    report.require_few_bad()
    rejects = (
        tables.of(pa.Table.from_pylist([each._asdict() for each in report.rejects], _REJECTS))
        if request.bad_share
        else None
    )
    loaded = Loaded(_united(tables, parts, SCHEMAS[report.kind]), rejects, report)
    if report.kind != GRAPH:
        return loaded
    unused.require_one_relation(
        report.names[0], sorted({name for each in edge_lists for name in each.relations}), request
    )
    if count := report.counts["edges_to_nobody"]:
        report.warnings.append(
            f"{count:,} of the edges have nobody at one end or both (empty, NA or a code), and are left out."
        )
    everybody = [each.everybody for each in edge_lists if each.everybody]
    is_whole = len(everybody) == len(edge_lists)
    return replace(
        loaded,
        respelled=edge_lists[0].respelled,
        everybody=" UNION ALL ".join(everybody) if is_whole else None,
        count=sum(each.count for each in edge_lists),
    )


def _united(tables: Tables, parts: Sequence[Query], schema: pa.Schema) -> Query:
    kinds, own = dict(zip(schema.names, schema.types, strict=True)), list(map(tables.schema, parts))
    # Edges' ends stay whole numbers if all of them are, since those are far cheaper to shuffle than their text.
    if all(end in each.names and each.field(end).type == pa.int64() for each in own for end in ("src", "dst")):
        kinds |= {"src": pa.int64(), "dst": pa.int64()}

    def conformed(part: Query, names: Sequence[str]) -> Query:
        columns = (f"{tables.cast(name if name in names else 'NULL', kind)} AS {name}" for name, kind in kinds.items())
        return f"SELECT {', '.join(columns)} FROM ({part})"

    return " UNION ALL ".join(conformed(part, each.names) for part, each in zip(parts, own, strict=True))


class _Opener:
    """Opens each file once, since overlapping globs must not double the weights. `copies` has remote files here."""

    def __init__(self, tables: Tables, report: Report, copies: ExitStack) -> None:
        self._tables, self._report, self._copies = tables, report, copies
        self._taken: set[str] = set()
        self._text_tables: list[FileTable] = []

    def open(self, source: Source, frame_name: str) -> Iterator[_Opened]:
        tables = self._tables
        if isinstance(source, Table):
            yield source
        elif isinstance(source, pa.Table):
            yield ArrowTable.of(frame_name, "DataFrame", source)
        elif not isinstance(source, str):
            yield FrameTable.of(frame_name, "DataFrame", source if isinstance(source, Frame) else tables.frame(source))
        elif stored := locations.open_table(tables.backend, source):
            if source not in self._taken:
                yield FrameTable.of(source, stored.form, tables.frame(stored.rows))
            self._taken.add(source)
        else:
            yield from self._open_files(source)

    def _open_files(self, name: str) -> Iterator[_Opened]:
        files, report = self._tables.files, self._report
        location = locations.locate(files, name)
        if skipped := set(location.skipped) - self._taken:
            report.counts["skipped_files"] += len(skipped)
            report.warnings.append(f"Skipped {len(skipped)} hidden or unfinished files, such as {shown(min(skipped))}")
        entries = [entry for entry in location.files if entry.uri not in self._taken]
        self._taken |= {*skipped, *(entry.uri for entry in entries)}
        parquet: dict[tuple[str, ...], list[tuple[InputFile, dict[str, str]]]] = {}
        for entry in entries:
            file, folders = self._file(files, entry), folder_columns(locations.uri_of(files, name), entry.uri)
            if file.is_parquet:
                parquet.setdefault(tuple(folders), []).append((file, folders))
                continue
            for found in formats.open_file(file, report.request):
                if not isinstance(found, FileTable):
                    yield found if isinstance(found, Table) else (file, found)
                elif not any(other.takes(found.in_folders(folders)) for other in self._text_tables):
                    self._text_tables.append(found.in_folders(folders))
                    yield self._text_tables[-1]
        yield from (ParquetTable.of(self._tables, name, alike) for alike in parquet.values())

    def _file(self, files: Files, entry: Entry) -> InputFile:
        name, request = shown(entry.uri), self._report.request

        @cache
        def local() -> Path:
            with locations.reaching(name):
                return self._copies.enter_context(files.local_copy(entry.uri))

        with locations.reaching(name):
            head = files.read(entry.uri, 8)
            head = head if head.startswith(b"PAR1\x15") else files.read(entry.uri, HEAD_BYTES + 1)
        return InputFile(name, entry.uri, entry.size, head, local, request.encoding, request.encoding_flag)


def folder_columns(given: str, uri: str) -> dict[str, str]:
    """The columns in a file's folders, from the one that was `given` or from a glob's first pattern down."""
    names = given.rstrip("/").split("/")
    first = next(
        (at for at, name in enumerate(names) if re.search(r"[*?\[{]", name) and not uri.startswith(given)),
        len(names) - 1,
    )
    return listing.folder_columns("/".join(uri.split("/")[first:]))

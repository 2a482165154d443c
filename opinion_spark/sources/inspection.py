"""How a file on the driver's disk would be read, found without Spark."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any, TypedDict

from opinion_spark.backends import listing
from opinion_spark.backends.base import DamagedParquet, Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import formats, limits, loading
from opinion_spark.sources.bibliographies import authors
from opinion_spark.sources.bibliographies import formats as bibliographies
from opinion_spark.sources.edges import columns as edges
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.people.spellings import Graph
from opinion_spark.sources.report import Decision, Report, Seen
from opinion_spark.sources.request import GRAPH, PAPERS, Request
from opinion_spark.sources.tables.file_tables import FileTable, ParquetTable, damaged
from opinion_spark.sources.tables.table import Table

SHOWN_ROWS = 5
# Before Spark starts, a table is read whole up to this size.
_QUICK_BYTES = 4 * limits.MEGABYTE
_CHECKED_FILES = 10
_RECORDS = {GRAPH: "edges", PAPERS: "papers"}
# The folders in which a table format or a stream keeps the list of its files.
_LOGS = ("_delta_log", "metadata", ".hoodie", "_spark_metadata")


class Inspection(TypedDict):
    """`directed` is None for anything but a graph. `complete` says that every record was parsed.

    `records_are` says what `records` counts.
    """

    file: str
    kind: str
    read_as: str
    directed: bool | None
    decisions: list[dict[str, str]]
    first_rows: list[dict[str, Any]]
    records: int
    records_are: str
    complete: bool
    warnings: list[str]


class NotInspected(InputError):
    """Only a run can tell what the input holds."""


def local_files(name: str) -> Iterator[Path]:
    """The files that a path, a folder or a glob stands for."""
    if name.startswith("table:") or "://" in name and not name.startswith("file:///"):
        raise NotInspected(f"{name} is not on this disk. Copy a part of it here, or see what ingest logs.")
    path = _path(name)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path))
    if not matches:
        # Hadoop's globs have braces and escapes too.
        kind = NotInspected if set(name) & set("{\\^") else InputError
        raise kind(f"{name} does not exist, and matches no file. Check the path.")
    for match in matches:
        if match == path or all(listing.is_data(part) or part in Path(path).parts for part in Path(match).parts):
            yield from _below(Path(match), name)


def _path(name: str) -> str:
    return os.path.expanduser(name.removeprefix("file://").removeprefix("file:"))


def _below(path: Path, name: str) -> Iterator[Path]:
    if path.is_file() and not path.name.endswith((".metadata.json", "._COPYING_")):
        yield path
    elif not path.is_dir() or any((path / log).is_dir() for log in _LOGS):
        raise NotInspected(f"{name} is no plain file or folder, so only Spark can read it. See what ingest logs.")
    else:
        for child in sorted(path.iterdir()):
            if listing.is_data(child.name) and child.exists() and (child.is_dir() or child.stat().st_size):
                yield from _below(child, name)


@contextmanager
def own_tables() -> Iterator[Tables]:
    from opinion_spark.backends.embedded import MemoryTables  # Most commands on Spark need no DuckDB.

    tables = MemoryTables()
    try:
        yield tables
    finally:
        tables.clear()


def _opened(tables: Tables, file: InputFile, request: Request, name: str) -> Any:
    """A table, or the reader of a bibliography's records."""
    folders = loading.folder_columns(f"file:{os.path.abspath(_path(name))}", os.path.normpath(file.uri))
    if file.is_parquet:
        table = ParquetTable.of(tables, file.name, [(file, folders)])
        return replace(table, decisions=[Decision("format", "parquet", "declared", "it has the signature")])
    found = formats.open_file(file, request)[0]
    return found.in_folders(folders) if isinstance(found, FileTable) else found


def check(name: str, request: Request) -> None:
    """Raise what the start of the input's first files shows. What only the graph or other files settle is left open."""
    try:
        paths = list(islice(local_files(name), _CHECKED_FILES))
    except NotInspected:
        return
    for path in map(os.path.abspath, paths):  # As the run itself would name them.
        file = InputFile.at(path, Path(path), request.encoding, request.encoding_flag)
        if file.is_parquet and len(paths) > 1:  # The files of one table may have different columns.
            continue
        with own_tables() as tables, _damage_named(path):
            found = _opened(tables, file, request, name)
            if not isinstance(found, Table):
                bibliographies.first_records(tables, file, found, Report(request))
            elif request.is_network and len(paths) == 1 and file.size <= _QUICK_BYTES:
                loading.read(tables, [found], Report(request))
            elif request.is_network and not formats.holds_papers(found.header, request):
                edges.decide(found, request)


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except DamagedParquet as error:
        raise damaged(name, error) from None


def inspect(tables: Tables, path: Path, request: Request, name: str, graph: Graph | None) -> tuple[Inspection, Query]:
    """With the file's rows. `name` is the input that stands for the file. Of a bibliography, only the start is read."""
    file, report = InputFile.at(str(path), path, request.encoding, request.encoding_flag), Report(request)
    with _damage_named(file.name):
        if isinstance(found := _opened(tables, file, request, name), Table):
            rows, complete = loading.read(tables, [found], report, graph).rows, True
        else:
            report.enter(file.name, PAPERS, found.description, found.decisions)
            rows, complete = bibliographies.first_records(tables, file, found, report)
        first, count = _first(tables, rows, report)
    directed, decisions = None, report.decisions
    if report.kind == GRAPH:
        directed, decision = report.direction(request.directed)
        decisions = [*decisions, decision]
    return Inspection(
        file=str(path),
        kind=report.kind,
        read_as=report.description,
        directed=directed,
        decisions=[asdict(decision) for decision in decisions],
        first_rows=first,
        records=count,
        records_are="authorships" if Seen.AUTHORSHIP in report.seen else _RECORDS.get(report.kind, "rows"),
        complete=complete,
        warnings=report.warnings,
    ), rows


def _first(tables: Tables, rows: Query, report: Report) -> tuple[list[dict[str, Any]], int]:
    """The first rows, and the number of all."""
    names = tables.schema(rows).names
    columns = ", ".join(name for name in names if name in ("name", "value", "label", "attributes"))
    if report.kind == GRAPH:
        columns = "CAST(src AS STRING) AS src, CAST(dst AS STRING) AS dst, weight"
        rows = f"SELECT * FROM ({rows}) WHERE dst IS NOT NULL"
    elif report.kind == PAPERS:
        # The key of an authorship is what ties people.
        title = "CASE WHEN person IS NULL THEN title ELSE coalesce(title, key) END AS title"
        columns = f"{title}, year, authors, author_ids, tags"
        rows = f"SELECT * FROM ({rows}) WHERE coalesce(person, 'authorship') = 'authorship'"
    head = f"SELECT {columns} FROM ({rows}) {'ORDER BY rank' if 'rank' in names else ''} LIMIT {SHOWN_ROWS}"
    first = [dict(zip(tables.schema(head).names, row, strict=True)) for row in tables.fetch(head)]
    for paper in first if report.kind == PAPERS else ():
        kept = [at for at, name in enumerate(paper["authors"] or ()) if name and name not in authors.NOBODY]
        paper |= {key: paper[key] and [paper[key][at] for at in kept] for key in ("authors", "author_ids")}
    return first, tables.counted(rows, rows="TRUE")["rows"]


def people_of(tables: Tables, edge_rows: list[Query]) -> Graph:
    """The nodes of the edge lists that were inspected, so that they can name the key of a table about people."""
    ends = " UNION ".join(
        f"SELECT CAST({end} AS STRING) AS name FROM ({rows})" for rows in edge_rows for end in ("src", "dst")
    )
    uri = tables.new_place()
    return Graph(uri, tables.write(ends, uri, ["name"], "name IS NOT NULL", nodes="name IS NOT NULL")["nodes"])


def shown(row: dict[str, Any], directed: bool) -> str:
    """One of the first rows, for people. Names are quoted, so that their ends and odd characters show."""
    if "src" in row:
        weight = "" if row["weight"] is None else f", weight {row['weight']:g}"
        return f"{row['src']!r} {'->' if directed else '--'} {row['dst']!r}{weight}"
    if "authors" in row:
        ids = row["author_ids"] or [None] * len(row["authors"] or ())
        names = [
            f"{name!r}" + (f" [{own!r}]" if own else "") for name, own in zip(row["authors"] or (), ids, strict=True)
        ]
        year = f" ({row['year']})" if row["year"] else ""
        return f"{(row['title'] or '')[:50]!r}{year} by {', '.join(names[:4])}" + ", ..." * (len(names) > 4)
    return ": ".join(map(repr, row.values()))

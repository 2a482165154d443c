"""Read any mix of files, catalog tables, DataFrames and a caller's objects as rows of one kind."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from opinion_spark.backends import listing
from opinion_spark.backends.base import Backend, DamagedParquet, Frame, Query, Tables
from opinion_spark.backends.files import Entry, Files, shown
from opinion_spark.errors import InputError
from opinion_spark.sources import formats, locations, previews
from opinion_spark.sources.parallel import typed
from opinion_spark.sources.parallel.parsing import AWKWARD_NAME, Parsing
from opinion_spark.sources.reading import records, roles
from opinion_spark.sources.reading.description import TableReading
from opinion_spark.sources.reading.evidence import SAMPLE_ROWS, Sample
from opinion_spark.sources.reading.records import Reader, Tally
from opinion_spark.sources.reading.text import SAMPLE_BYTES, TextFile
from opinion_spark.sources.reading.totals import Totals
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.rows import Rows


@dataclass(frozen=True)
class Checked:
    """Rows that were read from a caller's objects. They may leave out columns of `records.SCHEMAS`."""

    name: str
    reader: Reader
    rows: pa.Table
    tally: Tally = field(default_factory=Tally)


@dataclass(frozen=True)
class Decided:
    """A table whose `reading` is known. It has a column for each role, in their order."""

    name: str
    reader: Reader
    reading: TableReading
    cells: pa.Table


# A path, a glob or table:NAME; `Checked` rows; a `Decided` table; or a `Frame`, a Spark DataFrame or an Arrow table.
Source = Any


@dataclass(frozen=True)
class Loaded:
    """`rows` has the columns that `records.SCHEMAS` gives for the kind that was read.

    If all of a graph's names came as whole numbers, `src` and `dst` are still those.
    """

    rows: Query
    rejects: Query | None
    totals: Totals

    @property
    def warnings(self) -> list[str]:
        if not (skipped := self.totals.skipped):
            return self.totals.warnings
        note = f"Skipped {len(skipped)} hidden or unfinished files, such as {shown(min(skipped))}"
        return [*self.totals.warnings, note]


@dataclass
class _Waiting:
    """The files, by source, that are shared out once all of them are known."""

    plain: dict[int, tuple[Entry, TextFile]] = field(default_factory=dict)
    packed: dict[int, Entry] = field(default_factory=dict)


def load(tables: Tables, inputs: Sequence[Source], request: Request, frame_name: str = "The DataFrame") -> Loaded:
    """Raises InputError with the file and the place for input that is missing, broken or ambiguous."""
    if not inputs:
        raise InputError("There is no input. Name a file, a folder, a glob or table:NAME.")
    with closing(_parsing(tables, Totals(request))) as work:
        _add_inputs(work, tables.backend, inputs, frame_name)
        rows = work.finish()
    if not request.bad_share:
        return Loaded(rows, None, work.totals)
    good = f"SELECT {', '.join(records.schema(work.totals.kind).names)} FROM ({rows}) WHERE reason IS NULL"
    return Loaded(good, _rejects(tables, rows, work.totals), work.totals)


def _parsing(tables: Any, totals: Totals) -> Parsing:
    """Imported here, since neither back end needs the other's library."""
    if tables.backend.jvm:
        from opinion_spark.sources.parallel.on_spark import OnSpark

        return OnSpark(tables, totals)
    from opinion_spark.sources.parallel.in_processes import InProcesses

    return InProcesses(tables, totals)


def _add_inputs(work: Parsing, backend: Backend, inputs: Sequence[Source], frame_name: str) -> None:
    waiting = _Waiting()
    taken: set[str] = set()
    for source in inputs:
        if isinstance(source, Checked):
            tally = replace(source.tally, records=len(source.rows) - source.tally.bad)
            work.add_rows(work.totals.enter(source.name, source.reader), source.rows, tally)
        elif isinstance(source, Decided):
            cells = work.tables.frame(source.cells).select(source.reading.places)
            work.add_table(work.totals.enter(source.name, source.reader), cells, Rows(source.reading), stable=True)
        elif not isinstance(source, str):
            frame = source if isinstance(source, Frame) else work.tables.frame(source)
            _add_table(work, frame_name, "DataFrame", frame)
        elif table := locations.open_table(backend, source):
            if source not in taken:
                _add_table(work, source, table.form, work.tables.frame(table.rows))
            taken.add(source)
        else:
            location = locations.locate(backend.files, source)
            work.totals.skipped.update(location.skipped)
            # Overlapping globs must not double the weights.
            entries = [entry for entry in location.files if entry.uri not in taken]
            taken.update(entry.uri for entry in entries)
            _add_files(work, source, entries, location.folder, waiting)
    by_source = waiting.packed | {number: entry for number, (entry, _) in waiting.plain.items()}
    for number in [*work.add_packed(waiting.packed), *(work.add_ranges(waiting.plain) if waiting.plain else [])]:
        with _opened(backend.files, by_source[number], work.totals.request) as file:
            work.add_stream(number, file)


@contextmanager
def _opened(files: Files, entry: Entry, request: Request) -> Iterator[TextFile]:
    with ExitStack() as stack:

        @cache
        def local() -> Path:
            with locations.reaching(shown(entry.uri)):
                return stack.enter_context(files.local_copy(entry.uri))

        with locations.reaching(shown(entry.uri)):
            head = files.read(entry.uri, 8)
            head = head if head.startswith(b"PAR1\x15") else files.read(entry.uri, SAMPLE_BYTES + 1)
        yield TextFile(shown(entry.uri), head, local, request.encoding)


def _add_files(work: Parsing, name: str, entries: list[Entry], folder: str | None, waiting: _Waiting) -> None:
    files, request = work.tables.files, work.totals.request
    parquet = []
    for entry in entries:
        with _opened(files, entry, request) as file:
            if file.is_parquet:
                needs_copy = file.compression or AWKWARD_NAME.fullmatch(entry.name)
                parquet.append(_copied(work.tables, file) if needs_copy else entry.uri)
                if not file.compression and files.read(entry.uri, 4, entry.size - 4) != b"PAR1":
                    raise InputError(f"{file.name}: the Parquet file is cut short. Download or copy it again.")
                continue
            reader, file = formats.open_reader(file, request)
            number = work.totals.enter(file.name, reader)
            if work.takes_ranges(entry, file, reader):
                waiting.plain[number] = entry, file
            elif file.compression and request.is_network and not file.complete:
                waiting.packed[number] = entry
            else:
                work.add_stream(number, file)
    try:
        for top, uris in _by_top_folder(work, parquet, folder).items():
            frame = work.tables.parquet(uris, top)
            folders = len(listing.folder_columns(uris[0][len(top) :])) if top else 0
            _add_table(work, name, "Parquet table", frame, stable=True, folders=folders)
    except DamagedParquet as error:
        raise InputError(
            f"{name}: the Parquet data is damaged, or its files differ in their columns' types ({error}). "
            "Write or copy it again."
        ) from None


def _by_top_folder(work: Parsing, uris: list[str], folder: str | None) -> dict[str | None, list[str]]:
    """Parquet files by the folder below which names such as year=2005 are columns, or else by None."""
    if not uris:
        return {}
    below = len(listing.folder_columns(uris[0].removeprefix(folder))) if folder else 0
    depth = 0
    if listing.folder_columns(uris[0]):
        header = work.tables.parquet(uris[:1], None).header
        depth = roles.folder_depth(uris[0], header, formats.for_format(work.totals.request), below)
    if not depth and folder and all(uri.startswith(folder) and "=" in uri[len(folder) :] for uri in uris):
        return {folder: uris}
    groups: dict[str | None, list[str]] = {}
    for uri in uris:
        is_alike = depth and [*listing.folder_columns(uri)][-depth:] == [*listing.folder_columns(uris[0])][-depth:]
        groups.setdefault(uri.rsplit("/", depth + 1)[0] if is_alike else None, []).append(uri)
    return groups


def _copied(tables: Tables, file: TextFile) -> str:
    uri = f"{tables.new_place()}.parquet"
    with tables.files.local_draft(uri) as draft, draft.open("wb") as copy:
        copy.writelines(file.unpacked())
    return uri


def _add_table(work: Parsing, name: str, form: str, frame: Frame, *, stable: bool = False, folders: int = 0) -> None:
    not_text = [place for place, kind in enumerate(frame.types) if not typed.is_text(kind)]
    sample = Sample(name, frame.header, lambda: frame.head(SAMPLE_ROWS), typed=not_text, folders=folders)
    reading = previews.decide_table(sample, formats.for_format(work.totals.request))
    number = work.totals.enter(name, previews.table_reader(form, reading))
    work.add_table(number, frame.select(reading.places), Rows(reading.narrowed()), stable=stable)


def _rejects(tables: Tables, rows: Query, totals: Totals) -> Query:
    """(file, line, reason, record)"""
    schema = pa.schema(
        {"bad_source": pa.int64(), "bad_part": pa.int64(), "file": pa.string(), "first_line": pa.int64()}
    )
    starts = [
        dict(zip(schema.names, (*piece, totals.names[piece[0]], line), strict=True))
        for piece, line in totals.first_lines()
        if totals.tallies[piece].bad
    ]
    return f"""
        SELECT file, first_line + bad_line AS line, reason, record
        FROM ({rows}) AS r JOIN ({tables.of(pa.Table.from_pylist(starts, schema))}) AS s USING (bad_source, bad_part)"""

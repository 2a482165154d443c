"""Resolve what the user named: files, folders, globs, catalog tables, and Delta and Iceberg tables."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import xxhash

from opinion_spark.backends import lakehouse, listing
from opinion_spark.backends.base import TABLE_PREFIX, Backend, CatalogTable
from opinion_spark.backends.files import Entry, Files, is_remote, shown
from opinion_spark.errors import InputError, MissingInput, first_line

_STREAM_LOG = "_spark_metadata"
_WEB = re.compile(r"(?i)(https?|ftp)://")
_AS_TABLE = "Give it as a table of the server's catalog, table:NAME."
_MOST_DIGESTED_FILES, _MOST_DIGESTED_BYTES = 64, 16 << 20


@dataclass(frozen=True)
class Location:
    """The files of one input. `folder` is set if the input is one. `skipped` are hidden or unfinished."""

    files: list[Entry]
    folder: str | None = None
    skipped: list[str] = field(default_factory=list)


@contextmanager
def reaching(name: str) -> Iterator[None]:
    """Report a file system's refusal as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {name} ({first_line(error)}). Check the path and its permissions.") from None


def open_table(backend: Backend, name: str) -> CatalogTable | None:
    """The table that `name` gives as table:NAME, or as a Delta or Iceberg path. None for plain files."""
    if name.startswith(TABLE_PREFIX):
        return backend.require_catalog(f"{name} is in a catalog").open(name)
    if is_remote(name) and not _WEB.match(name):
        backend.require_jvm(f"{name} is on one of Hadoop's file systems", _AS_TABLE)
    with reaching(name):
        entry = backend.files.stat(uri_of(backend.files, name))
        path = lakehouse.table_at(backend.files, entry) if entry else None
    if path is None:
        return None
    backend.require_jvm(f"{name} is {path.kind}", _AS_TABLE)
    return backend.require_catalog(name).open_path(path)


def locate(files: Files, name: str) -> Location:
    """A path that exists is taken as it is, even if it looks like a glob."""
    with reaching(name):
        uri = uri_of(files, name)
        entry = files.stat(uri)
        found = Location([], entry.uri if entry and entry.is_folder else None)
        if entry is None:
            _add_matches(files, name, uri, found)
        elif entry.is_folder:
            _add(files, name, entry, found)
        elif entry.name.endswith("._COPYING_"):  # A shell's glob names it like any other file.
            raise InputError(f"{name} is still being uploaded. Wait for that, or give its folder, where it is skipped.")
        else:
            found.files.append(entry)
        lakehouse.refuse_parts(files, name, found.files)
    if not found.files:
        raise InputError(f"{name} holds no data: its files are empty, hidden or unfinished. Check the path.")
    return found


def uri_of(files: Files, name: str) -> str:
    if not name.strip():
        raise InputError("An input's name is empty. Give a file, a folder or a glob.")
    if _WEB.match(name):
        raise InputError(f"{name} is a web address. Download the file and give its path.")
    # Hadoop would take the start of "a:b.csv" for a scheme.
    return files.qualify(os.path.abspath(name) if re.match(r"[^/]*:(?!/)", name) else name)


def _add_matches(files: Files, name: str, pattern: str, found: Location) -> None:
    try:
        matches = files.glob(pattern)
    except OSError:
        matches = []
    if not matches:
        raise MissingInput(f"{name} does not exist, and matches no file. Check the path.")
    spelled_out = pattern.split("/")[:-1]
    for match in matches:
        # In */*.csv, the first star may have matched a committer's _temporary.
        if all(listing.is_data(part) or part in spelled_out for part in match.uri.split("/")):
            _add(files, name, match, found)
        elif not listing.is_companion(match.name):
            found.skipped.append(match.uri)


def _add(files: Files, name: str, entry: Entry, found: Location, committed: set[str] | None = None) -> None:
    """A file, or all the data below a folder. Of a stream's files, only those named in `committed` are finished."""
    if not entry.is_folder:
        if committed is not None and entry.name not in committed:
            found.skipped.append(entry.uri)
        elif entry.size:
            found.files.append(entry)
        return
    children = files.children(entry.uri)
    lakehouse.refuse_table(files, name, entry.uri, children)
    if any(child.name == _STREAM_LOG for child in children):
        committed = _committed(files, f"{entry.uri}/{_STREAM_LOG}")
    for child in children:
        if listing.is_data(child.name):
            _add(files, name, child, found, committed)
        elif not listing.is_companion(child.name):
            found.skipped.append(child.uri)


def _committed(files: Files, stream_log: str) -> set[str]:
    """Structured Streaming writes its files in place, and lists the finished ones in a log."""
    batches = (files.read(entry.uri) for entry in files.children(stream_log) if listing.is_data(entry.name))
    try:
        paths = [json.loads(line)["path"] for batch in batches for line in batch.splitlines()[1:]]
    except (ValueError, KeyError):
        raise InputError(f"The stream's log {shown(stream_log)} is damaged. Name the files with a glob.") from None
    return {unquote(path.rpartition("/")[2]) for path in paths}


def fingerprint(backend: Backend, inputs: Sequence[str]) -> list[dict[str, Any]]:
    """What changes when an input does: each file's size, time and maybe digest, or a table's schema and state."""
    found: list[dict[str, Any]] = []
    for name in inputs:
        if table := open_table(backend, name):
            uri = name if name.startswith(TABLE_PREFIX) else uri_of(backend.files, name)
            found.append({"uri": uri, "schema": table.rows.schema.simpleString(), **table.state()})
        else:
            found += _file_marks(backend.files, name)
    return found


def require_unchanged(backend: Backend, inputs: Sequence[str], before: Sequence[dict[str, Any]]) -> None:
    """Raise if files differ from their fingerprint `before`. A table may move on: what was read of it is whole."""
    tables = {mark["uri"] for mark in before if "schema" in mark}
    for name in inputs:
        is_table = name.startswith(TABLE_PREFIX) or uri_of(backend.files, name) in tables
        if not is_table and any(mark not in before for mark in _file_marks(backend.files, name)):
            raise InputError(f"{name} changed while it was being read. Run again once it is complete.")


def _file_marks(files: Files, name: str) -> list[dict[str, Any]]:
    """An edit may keep a file's size and time, so a small input's content counts too."""
    entries = locate(files, name).files
    marks: list[dict[str, Any]] = [{"uri": file.uri, "size": file.size, "modified": file.modified} for file in entries]
    if len(entries) <= _MOST_DIGESTED_FILES and sum(file.size for file in entries) <= _MOST_DIGESTED_BYTES:
        for mark in marks:
            with reaching(name), files.local_copy(mark["uri"]) as path:  # A JVM hands bytes to Python very slowly.
                mark["digest"] = xxhash.xxh3_64_hexdigest(path.read_bytes())
    return marks

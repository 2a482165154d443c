"""Files by URI, and the local disk.

Paths are literal: only `glob` expands patterns. Nothing here relies on an atomic rename. Every failure is an OSError.
"""

import os
import re
import shutil
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from opinion_spark.errors import InputError, without_secrets


@dataclass(frozen=True)
class Entry:
    """A file or folder. `modified` is in milliseconds since the epoch."""

    uri: str
    is_folder: bool
    size: int
    modified: int

    @property
    def name(self) -> str:
        return self.uri.rstrip("/").rsplit("/", 1)[-1]


def shown(uri: str) -> str:
    """A URI as people write it: local ones without their scheme."""
    return re.sub(r"^file:/+", "/", uri)


def is_remote(place: str) -> bool:
    """Whether a scheme puts it on another file system than the local one."""
    return re.match(r"(?!file:)[A-Za-z][\w+.-]*:/", place) is not None


def refuse_secret(place: str) -> None:
    """A place is stored in manifests, and Spark and Hadoop log it."""
    if is_remote(place) and without_secrets(place) != place:
        raise InputError(
            f"{place} holds a key or a signature, which would be stored and logged. Give the plain address, and put "
            "the credentials into Hadoop's settings. A web address must be downloaded first."
        )


class Files(ABC):
    @abstractmethod
    def qualify(self, uri: str) -> str:
        """The absolute URI, with its scheme."""

    @abstractmethod
    def stat(self, uri: str) -> Entry | None: ...

    @abstractmethod
    def children(self, uri: str) -> list[Entry]:
        """A folder's entries in name order; none if it does not exist."""

    @abstractmethod
    def glob(self, pattern: str) -> list[Entry]:
        """By Hadoop's rules, which have {a,b} too and let a star match hidden names."""

    @abstractmethod
    def read(self, uri: str, length: int | None = None, offset: int = 0) -> bytes:
        """Up to `length` bytes. Take anything large through `local_copy`."""

    @abstractmethod
    def write(self, uri: str, content: bytes, *, overwrite: bool = False) -> None: ...

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Put a file in another's place. A reader may briefly find none there, but never part of one."""

    @abstractmethod
    def delete(self, uri: str) -> None:
        """Remove a file, or a folder with all it holds."""

    @abstractmethod
    def local_copy(self, uri: str) -> AbstractContextManager[Path]:
        """A file or folder on this machine's disk: itself if it is local, else a temporary copy."""

    @abstractmethod
    def local_draft(self, uri: str) -> AbstractContextManager[Path]:
        """A path on this machine's disk to write one new file to. Afterwards the file is at `uri`."""

    def exists(self, uri: str) -> bool:
        return self.stat(uri) is not None

    def local_path(self, uri: str) -> Path | None:
        """The path on this machine's disk, if that is where the URI points."""
        qualified = self.qualify(uri)
        return Path(shown(qualified)) if qualified.startswith("file:") else None

    def walk(self, uri: str) -> Iterator[Entry]:
        """Every file below a folder."""
        for entry in self.children(uri):
            yield from self.walk(entry.uri) if entry.is_folder else [entry]


class LocalFiles(Files):
    """Its URIs and times are those that Hadoop gives for the same files, so both find an input unchanged."""

    def _path(self, uri: str) -> Path:
        if is_remote(uri):
            raise OSError(f"only Spark on its own JVM reaches {uri.partition(':')[0]}: files")
        return Path(os.path.abspath(os.path.expanduser(re.sub(r"^//+", "/", shown(uri)))))

    def qualify(self, uri: str) -> str:
        return f"file:{self._path(uri)}"

    def stat(self, uri: str) -> Entry | None:
        path = self._path(uri)
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Entry(f"file:{path}", stat.S_ISDIR(status.st_mode), status.st_size, status.st_mtime_ns // 10**6)

    def children(self, uri: str) -> list[Entry]:
        try:
            paths = sorted(map(str, self._path(uri).iterdir()))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [entry for entry in map(self.stat, paths) if entry]

    def glob(self, pattern: str) -> list[Entry]:
        found = {entry for each in _alternatives(str(self._path(pattern))) for entry in self._matches(each)}
        return sorted(found, key=lambda entry: entry.uri)

    def _matches(self, pattern: str) -> list[Entry]:
        if not re.search(r"[*?\[\\]", pattern):
            return [entry] if (entry := self.stat(pattern or "/")) else []
        above, _, name = pattern.rpartition("/")
        name = re.sub(r"\\(.)|\[\^", lambda found: f"[{found[1]}]" if found[1] else "[!", name)
        folders = (entry.uri for entry in self._matches(above) if entry.is_folder)
        return [entry for folder in folders for entry in self.children(folder) if fnmatchcase(entry.name, name)]

    def read(self, uri: str, length: int | None = None, offset: int = 0) -> bytes:
        with self._path(uri).open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def write(self, uri: str, content: bytes, *, overwrite: bool = False) -> None:
        with self.local_draft(uri) as path, path.open("wb" if overwrite else "xb") as file:
            file.write(content)

    def move(self, source: str, target: str) -> None:
        self._path(target).parent.mkdir(parents=True, exist_ok=True)
        self._path(source).replace(self._path(target))

    def delete(self, uri: str) -> None:
        path = self._path(uri)
        with suppress(FileNotFoundError):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def local_copy(self, uri: str) -> AbstractContextManager[Path]:
        return nullcontext(self._path(uri))

    @contextmanager
    def local_draft(self, uri: str) -> Iterator[Path]:
        self._path(uri).parent.mkdir(parents=True, exist_ok=True)
        yield self._path(uri)


def _alternatives(pattern: str) -> list[str]:
    """The patterns that one with {a,b} stands for."""
    if not (group := re.search(r"(?<!\\)\{([^{}]*)\}", pattern)):
        return [pattern]
    options = (pattern[: group.start()] + option + pattern[group.end() :] for option in group[1].split(","))
    return [each for option in options for each in _alternatives(option)]

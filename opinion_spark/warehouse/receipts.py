"""Write a file for the user without losing one of theirs.

Each file that is handed out leaves a receipt, which is an empty file named by its digest. Only a file with a receipt
is replaced unasked. Receipts are kept in the warehouse, or where there is none to write to, in the user's cache.
"""

import hashlib
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress

from opinion_spark.backends import machine
from opinion_spark.backends.files import Files, is_remote, shown
from opinion_spark.errors import InputError, first_line

# No export is larger, so a larger file is not read.
_MOST_BYTES = 1 << 30


def destination(files: Files, path: str, inputs: Iterable[str] = ()) -> str:
    """The URI of the file that a path leads to, unless that is one of the `inputs`. A plain path is on this machine."""
    uri = files.qualify(path if is_remote(path) else f"file:{os.path.realpath(os.path.expanduser(shown(path)))}")
    for name in inputs:
        with suppress(OSError):
            if shown(uri) == shown(name) or os.path.samefile(shown(uri), shown(name)):
                raise InputError(f"{path} is an input of this run, and would be lost. Give another path.")
    return uri


def _receipts(content: bytes, warehouse: str | None) -> list[str]:
    folders = [*([f"{warehouse}/receipts"] if warehouse else []), f"file:{machine.cache_folder()}/receipts"]
    return [f"{folder}/{hashlib.sha256(content).hexdigest()[:32]}" for folder in folders]


def is_ours(files: Files, uri: str, warehouse: str | None) -> bool:
    """Whether there is a file that is just as it was handed out."""
    if (entry := files.stat(uri)) is None or entry.is_folder or not 0 < entry.size <= _MOST_BYTES:
        return False
    return any(map(files.exists, _receipts(files.read(uri), warehouse)))


def require_free(files: Files, uri: str, content: bytes, warehouse: str | None) -> None:
    """Raise if something would be lost by writing this content there."""
    if (entry := files.stat(uri)) is None or entry.is_folder or not entry.size or is_ours(files, uri, warehouse):
        return
    if entry.size != len(content) or files.read(uri) != content:
        raise InputError(
            f"{shown(uri)} exists, and is not as opinion-spark wrote it. Give another path, or --overwrite."
        )


def hand_out(files: Files, uri: str, content: bytes, warehouse: str | None, *, overwrite: bool) -> None:
    """A reader finds the old file or the new, but never part of one."""
    draft = f"{uri}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        if (entry := files.stat(uri)) and entry.is_folder:
            raise OSError("it is a folder")
        if not overwrite:
            require_free(files, uri, content, warehouse)
        files.write(draft, content)
        for receipt in _receipts(content, warehouse):
            with suppress(OSError):
                files.write(receipt, b"", overwrite=True)
                break
        files.move(draft, uri)
    except OSError as error:
        with suppress(OSError):
            files.delete(draft)
        raise InputError(
            f"Cannot write {shown(uri)} ({error.strerror or first_line(error)}). Give another path."
        ) from None

"""How arrays travel: packed as one binary value, which Spark moves far faster than rows, or spilled to a file.

A packed value is the length of a JSON header, the header, and the arrays' bytes. Unlike a pickle it can run no
code, so it is safe to store.

Spark copies a vertex and its messages about ten times on their way through a superstep. On one machine their arrays
can stay in files, which are written once and mapped, while Pregel carries only the names.
"""

import json
import shutil
import struct
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

_ALIGNMENT = 16
_SMALLEST_SPILL = 1 << 18
# Where a piece lies: the name of its file, its start and its length.
_ADDRESS = struct.Struct("<32sQQ")
_TEXT = pa.schema({"text": pa.large_string()})


def pack(content: object) -> bytes:
    """`content` is JSON in which any value may also be a NumPy array or an Arrow array of text."""
    pieces: list[Any] = []
    end = 0

    def describe(value: Any) -> object:
        nonlocal end
        if isinstance(value, np.generic):
            return value.item()
        text = isinstance(value, pa.Array)
        if text:
            value = np.frombuffer(pa.record_batch([value.cast(pa.large_string())], _TEXT).serialize(), np.uint8)
        start, padding = end, -value.nbytes % _ALIGNMENT
        pieces.extend([np.ascontiguousarray(value).reshape(-1).view(np.uint8), bytes(padding)])
        end += value.nbytes + padding
        return {"@": start, "type": value.dtype.str, "shape": value.shape, "text": text}

    header = json.dumps(content, default=describe).encode()
    header += b" " * (-(len(header) + 8) % _ALIGNMENT)
    return b"".join([len(header).to_bytes(8, "little"), header, *pieces])


def unpack(packed: Any) -> Any:
    """Tuples come back as lists, and arrays as read-only views of `packed`."""
    view = memoryview(packed).toreadonly()
    body = 8 + int.from_bytes(view[:8], "little")

    def restore(entry: dict[str, Any]) -> Any:
        if "@" not in entry:
            return entry
        array: NDArray[Any] = np.ndarray(entry["shape"], entry["type"], view, body + entry["@"])
        return pa.ipc.read_record_batch(pa.py_buffer(array), _TEXT).column(0) if entry["text"] else array

    return json.loads(bytes(view[8:body]), object_hook=restore)


class Spill:
    """The files at one `place` in a folder. Without a folder, every array stays where it is."""

    def __init__(self, folder: str | None, *place: int | str) -> None:
        self._folder = None if folder is None else Path(folder, *map(str, place))
        self._taken: dict[int, tuple[str, Any]] = {}

    def is_for(self, size: int) -> bool:
        """Whether so many bytes are worth a file."""
        return self._folder is not None and size >= _SMALLEST_SPILL

    def _path(self, name: str) -> Path:
        assert self._folder
        return self._folder / name

    def _new_path(self, suffix: str = "") -> Path:
        path = self._path(uuid.uuid4().hex + suffix)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def put(self, content: Any) -> Any:
        """Nested lists, with names in place of their large arrays."""
        if isinstance(content, list | tuple):
            return [self.put(item) for item in content]
        if id(content) in self._taken:
            return self._taken[id(content)][0]
        if not (isinstance(content, np.ndarray) and self.is_for(content.nbytes)):
            return content
        np.save(path := self._new_path(".npy"), content)
        return path.name

    def take(self, content: Any) -> Any:
        """The reverse of `put`."""
        if isinstance(content, list):
            return [self.take(item) for item in content]
        if self._folder is None or not isinstance(content, str):
            return content
        array = np.asarray(np.load(self._folder / content, mmap_mode="r"))
        self._taken[id(array)] = content, array
        return array

    def put_pieces(self, pieces: Iterable[bytes]) -> list[bytes]:
        """Each one's address in a file that they share, since they may be too many and too small for a file each."""
        path = self._new_path()
        with path.open("wb") as file:
            return [_ADDRESS.pack(path.name.encode(), file.tell(), file.write(piece)) for piece in pieces]

    def take_piece(self, address: bytes | memoryview) -> bytes:
        name, start, length = _ADDRESS.unpack(address)
        with self._path(name.decode()).open("rb") as file:
            file.seek(start)
            return file.read(length)

    def clear_others(self) -> None:
        """Remove the files that were not taken. A task that is tried again still finds all that it needs."""
        needed = {name for name, _ in self._taken.values()}
        for path in self._folder.glob("*.npy") if self._folder else ():
            if path.name not in needed:
                path.unlink(missing_ok=True)

    def remove(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

"""An input file as bytes and as text. Libraries unpack and decode it, and no encoding is guessed."""

import codecs
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import webencodings
from xopen import xopen

from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.report import Basis, Decision

HEAD_BYTES = 1 << 18
BLOCK_BYTES = 1 << 20
# For each compression its signature, and xopen's word for it.
_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", "gz"),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bz2"),
    "xz": (rb"\xfd7zXZ\0", "xz"),
    "zstd": (rb"\x28\xb5\x2f\xfd", "zst"),
    "zip": (rb"PK\x03\x04", None),
}


@dataclass
class InputFile:
    """`stored_head` is more than HEAD_BYTES of the file's start, or all of it. `locate` gives the file on this
    machine's disk, and is called only if more is needed. `encoding` is the one that `encoding_flag` gave.
    """

    name: str
    uri: str
    size: int
    stored_head: bytes
    locate: Callable[[], Path]
    encoding: str | None = None
    encoding_flag: str = "--encoding"
    encoding_grounds: tuple[Basis, str] = ("flag", "as asked")

    @staticmethod
    def at(name: str, path: Path, encoding: str | None = None, encoding_flag: str = "--encoding") -> "InputFile":
        try:
            with path.open("rb") as stream:
                head, size = stream.read(HEAD_BYTES + 1), path.stat().st_size
        except OSError as error:
            raise InputError(f"Cannot read {name} ({error.strerror}). Check the path and its permissions.") from None
        return InputFile(name, f"file:{path.absolute()}", size, head, lambda: path, encoding, encoding_flag)

    # Bytes.

    @cached_property
    def members(self) -> dict[str, int]:
        """The unpacked size of each part of a zip archive that is one document, such as a workbook."""
        if not self.stored_head.startswith(b"PK\x03\x04"):
            return {}
        with self._damage_named("zip"), zipfile.ZipFile(self.locate()) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
        return sizes if "xl/workbook.xml" in sizes or all(name.endswith(".npy") for name in sizes) else {}

    @cached_property
    def compression(self) -> str | None:
        kinds = (kind for kind, (signature, _) in _COMPRESSIONS.items() if re.match(signature, self.stored_head))
        return None if self.members else next(kinds, None)

    @cached_property
    def head(self) -> bytes:
        """The start, unpacked: more than HEAD_BYTES, or all of it."""
        if not self.compression:
            return self.stored_head
        # Mostly the stored start holds that much, and then a remote file need not be fetched.
        with suppress(InputError), self._opened(io.BytesIO(self.stored_head)) as stream:
            if len(head := bytes(stream.read(HEAD_BYTES + 1))) > HEAD_BYTES:
                return head
        return next(self.unpacked(), b"")[: HEAD_BYTES + 1]

    @property
    def complete(self) -> bool:
        """Whether `head` and `start` are the whole file."""
        return len(self.head) <= HEAD_BYTES

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1\x15")

    def unpacked(self) -> Iterator[bytes]:
        with self.locate().open("rb") as stored, self._opened(stored) as stream:
            yield from iter(partial(stream.read, BLOCK_BYTES), b"")

    def whole(self) -> bytes:
        """All bytes, unpacked, within the limit for a file that is read in one piece."""
        limits.require_document(self.name, sum(self.members.values()))
        return b"".join(self._limited(self.unpacked()))

    @contextmanager
    def _opened(self, stored: Any) -> Iterator[Any]:
        with self._damage_named(self.compression), ExitStack() as stack:
            if self.compression == "zip":
                archive = stack.enter_context(zipfile.ZipFile(stored))
                yield stack.enter_context(archive.open(self._only_member(archive)))
            elif self.compression:
                form: Any = _COMPRESSIONS[self.compression][1]
                yield stack.enter_context(xopen(stored, "rb", threads=0, format=form))
            else:
                yield stored

    @contextmanager
    def _damage_named(self, kind: str | None) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each library for compression has errors of its own.
            if not kind or isinstance(error, InputError):
                raise
            raise InputError(
                f"{self.name}: the {kind} data is cut short or damaged ({error}). Download or copy the file again."
            ) from None

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(?i:readme)", name)]
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise InputError(f"{self.name} is an office document that is not read. Save it as CSV or .xlsx.")
        if len(members) != 1:
            raise InputError(
                f"{self.name} holds {len(members)} files ({', '.join(members[:5])}). Unpack it and name the input."
            )
        return members[0]

    def _limited(self, blocks: Iterable[Any]) -> Iterator[Any]:
        size = 0
        for block in blocks:
            size += len(block)
            limits.require_document(self.name, size)
            yield block

    # Text.

    def _decoder(self, blocks: Iterable[bytes], errors: str) -> tuple[Iterator[str], str]:
        """A byte-order mark outranks the encoding that was given."""
        codec = codecs.lookup(self.encoding or "utf-8")
        texts, used = webencodings.iter_decode(blocks, webencodings.Encoding(codec.name, codec), errors)
        return texts, used.name

    @cached_property
    def used_encoding(self) -> str:
        return self._decoder([self.head[:4]], "replace")[1]

    @cached_property
    def opening(self) -> str:
        """The text of `head`, to tell the format by. What cannot be decoded is refused only when it is read."""
        return re.sub(r"\r\n?", "\n", "".join(self._decoder([self.head], "replace")[0])).replace("\ufeff", "")

    @cached_property
    def start(self) -> str:
        """The whole lines of that."""
        text = self.opening
        return text if self.complete or "\n" not in text else text[: text.rindex("\n") + 1]

    def blocks(self) -> Iterator[str]:
        """All the text, with a line feed at the end of every line but perhaps the last."""
        ends, line = io.IncrementalNewlineDecoder(None, translate=True), 1
        try:
            for text in self._decoder(self.unpacked(), "strict")[0]:
                # Files that were joined with cat keep their byte-order marks.
                text = ends.decode(text).replace("\ufeff", "")
                if "\0" in text:
                    line += text.count("\n", 0, text.index("\0"))
                    raise InputError(
                        f"{self.name}, line {line}: There is a NUL byte, so the file is damaged or is not "
                        f"{self.used_encoding.upper()}. Export it again, or give {self.encoding_flag}."
                    )
                yield text
                line += text.count("\n")
        except UnicodeError as error:
            byte = ""
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
                byte = f" at the byte 0x{error.object[error.start]:02X}"
            raise InputError(
                f"{self.name}, line {line}: The text is cut short or is not {self.used_encoding.upper()}{byte}. Save "
                f"the file as UTF-8. For Windows-1252, as Excel saves it, give {self.encoding_flag} cp1252."
            ) from None
        yield ends.decode("", final=True)

    def lines(self) -> Iterator[str]:
        """Every line, without its end."""
        rest, count = "", 0
        for text in self.blocks():
            *whole, rest = (rest + text).split("\n")
            yield from whole
            count += len(whole)
            if len(rest) > limits.RECORD_BYTES:
                raise limits.endless_record(self.name, count + 1)
        if rest:
            yield rest

    def text(self) -> str:
        """All the text, within the limit for a file that is read in one piece."""
        return "".join(self._limited(self.blocks()))

    @property
    def description(self) -> str:
        return ", ".join(filter(None, [self._encoding_name, self.compression]))

    @property
    def _encoding_name(self) -> str:
        return self.used_encoding.upper().replace("ISO8859", "ISO-8859").replace("CP1252", "Windows-1252")

    @property
    def decisions(self) -> list[Decision]:
        if self.head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            found = [Decision("encoding", self._encoding_name, "declared", "it has a byte-order mark")]
        elif self.encoding:
            found = [Decision("encoding", self._encoding_name, *self.encoding_grounds)]
        else:
            found = [Decision("encoding", self._encoding_name, "default", "the file states none")]
        if self.compression:
            found.append(Decision("compression", self.compression, "declared", "it has the signature"))
        return found

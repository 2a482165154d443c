"""XML that is a long run of records under one root, parsed a block of records at a time."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from opinion_spark.sources import xml_text
from opinion_spark.sources.bibliographies.blocks import boundaries
from opinion_spark.sources.bibliographies.records import Reader, Sink
from opinion_spark.sources.bibliographies.xml_elements import ASIDE, TAG, first_aside
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, brief

# The parser takes these as they are stored, by Python's name and by its own.
_STORED_ENCODINGS = {"utf-8": "utf-8", "iso8859-1": "iso-8859-1"}
_ENCODING_CURE = "Save the file as UTF-8. For Windows-1252, give --encoding cp1252."


def layout(file: InputFile, records: tuple[str, ...], separator: bytes) -> dict[str, Any]:
    """The fields of a reader that the file's start settles. `separator` is the end tag of a usual field."""
    file = xml_text.as_declared(file)
    stored = None if file.head.startswith(codecs.BOM_UTF8) else _STORED_ENCODINGS.get(file.used_encoding)
    start = file.head if stored else file.opening.encode()
    prolog = xml_text.prolog(start)
    opening = re.compile(rb"(?=<([\w.:-]+))" + TAG).match(start, len(prolog))
    root = opening if opening and opening[1].decode() not in records else None
    return {
        "encoding": stored or "utf-8",
        "preamble": start[: root.end()] if root else prolog,
        "boundary": re.compile(rb"<(?:" + "|".join(records).encode() + rb")[\s>/]"),
        "separator": (separator if separator in start else b"\n") if stored else None,
        "root": root[1].decode() if root and not root[0].endswith(b"/>") else None,
        "own_entities": xml_text.declared(file.name, prolog),
    }


@dataclass(kw_only=True)
class XmlRecords(Reader):
    """`root` is the element that the preamble leaves open, if any."""

    encoding: str
    root: str | None
    own_entities: dict[bytes, bytes]

    cuts_after_boundary: ClassVar[bool] = False

    def data(self, file: InputFile) -> Iterator[bytes]:
        return file.unpacked() if self.separator else super().data(xml_text.as_declared(file))

    def open_at(self, data: bytes) -> int | None:
        first = first_aside(data)
        asides = () if first is None else ASIDE.finditer(data, first)
        return next((aside.start() for aside in asides if aside.lastindex is None), None)

    def parse(self, data: bytes, sink: Sink, last: bool) -> None:
        self._add_or_halve(self._without_end_tag(data) if last else data, 0, sink)

    def add(self, data: bytes, sink: Sink) -> None:
        """Add all of these records, or none of them and raise BadRecord."""
        raise NotImplementedError

    def _add_or_halve(self, data: bytes, lines_above: int, sink: Sink) -> None:
        """Halve a block that has a fault until the bad records stand alone."""
        try:
            return self.add(data, sink)
        except BadRecord as error:
            if self.boundary is None:
                raise
            line, reason = lines_above + (error.line or 1), str(error)
        if cuts := list(boundaries(self, ASIDE.sub(lambda aside: b" " * len(aside[0]), data), 1)):
            middle = cuts[len(cuts) // 2]
            self._add_or_halve(data[:middle], lines_above, sink)
            self._add_or_halve(data[middle:], lines_above + data.count(b"\n", 0, middle), sink)
        else:
            key = re.match(rb"""[^>]*\bkey=["']([^"']*)""", data)
            within = f"In the record {brief(key[1].decode(errors='replace'))}: " if key else ""
            sink.reject(BadRecord(within + reason, line), data[:2000].decode(self.encoding, "replace"))

    def _without_end_tag(self, data: bytes) -> bytes:
        name = self.root or "dblp"
        at = data.rfind(f"</{name}".encode())
        end = re.compile(re.escape(f"</{name}".encode()) + rb"\s*>").match(data, at) if at >= 0 else None
        if end and xml_text.PROLOG.fullmatch(data, end.end()):
            return data[:at]
        if end:
            reason = f"Text follows </{name}>. Remove it, or give it as a file of its own."
            raise BadRecord(reason, data.count(b"\n", 0, at) + 1)
        if self.root:
            reason = f"The file is cut short: it ends before </{name}>. Download it again, or end it with that tag."
            raise BadRecord(reason, data.count(b"\n") + 1)
        return data

    def checked(self, data: bytes, target: Any = None) -> tuple[bytes, Any]:
        """The records without named entities, and their tree or whatever the parser's `target` makes of them."""
        from lxml import etree

        if xml_text.expand_too_far(data, self.own_entities):
            raise BadRecord("Its entities expand beyond the limit on a record's size. Write their text in place.")
        resolved = xml_text.resolve(data, self.own_entities, self.encoding)
        parser = etree.XMLParser(encoding=self.encoding, no_network=True, target=target)
        try:
            tree = etree.fromstring(b"<records>" + resolved + b"</records>", parser)
        except etree.XMLSyntaxError as error:
            # The parser's own line numbers count from the block's start, and its advice is for programmers.
            reason = re.sub(r",? line \d+(, column \d+)?|,? (use|try) XML_PARSE_HUGE.*", "", error.msg or "").strip()
            cure = _ENCODING_CURE if not _is_text(data, self.encoding) else "Correct it, or download the file again."
            reason = reason.replace(" and records", " and the record's end")
            raise BadRecord(f"The XML is malformed ({reason}). {cure}", error.lineno) from None
        # libxml2 takes a NUL for the end of its input.
        if b"\0" in data:
            raise BadRecord("There is a NUL byte. Download the file again.", data.count(b"\n", 0, data.index(0)) + 1)
        return resolved, tree


def _is_text(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True

"""XML's prolog, declared encoding and named entities.

No DTD ever reaches a parser, so none can make it open a file or an address. DBLP's DTD only declares the Latin-1
entities of HTML, which Python knows, and the entities of an inline DTD are expanded here, within limits.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from html.entities import html5
from itertools import accumulate

from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.files import InputFile

_QUOTED = rb""""[^"]*"|'[^']*'"""
_ASIDE = rb"<!--(?:(?!-->).)*-->|<\?(?:(?!\?>).)*\?>"
_SUBSET = rb"\[(?:" + _ASIDE + rb"|" + _QUOTED + rb"""|<(?!!--|\?)|[^\]"'<])*\]"""
_DOCTYPE = rb"<!DOCTYPE(?:" + _QUOTED + rb"|" + _SUBSET + rb"""|[^>\["'])*>"""
PROLOG = re.compile(rb"(?:\s|" + _ASIDE + rb"|" + _DOCTYPE + rb")*", re.DOTALL)
_DECLARATION = re.compile(_ASIDE + rb"|<!ENTITY\s+([\w.:-]+)\s+(" + _QUOTED + rb"|SYSTEM|PUBLIC)", re.DOTALL)
_NAME = rb"[A-Za-z_][\w.:-]{0,63}"
_REFERENCE = re.compile(rb"&(%s);" % _NAME)
_WHOLE = re.compile(rb"(&%s;)" % _NAME)
_CDATA_OR_WHOLE = re.compile(rb"(<!\[CDATA\[.*?(?:\]\]>|\Z)|&%s;)" % _NAME, re.DOTALL)
_BUILT_IN = {
    name[:-1].encode(): "".join(f"&#{ord(letter)};" for letter in text).encode()
    for name, text in html5.items()
    if name.endswith(";")
}


def prolog(data: bytes) -> bytes:
    found = PROLOG.match(data)
    return found[0] if found else b""


def root(file: InputFile) -> str | None:
    """The name of the first element, if the file starts like XML."""
    data = file.opening.encode()
    element = re.match(rb"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)(?:[\s>]|/>)", data[len(prolog(data)) :])
    return element[1].decode() if element else None


def as_declared(file: InputFile) -> InputFile:
    """The file in the encoding that its XML declaration names, unless a flag or a byte-order mark names one."""
    stated = re.match(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""", file.head)
    # The declaration was just read as ASCII, so a claim of UTF-16 is left over from an earlier save.
    if file.encoding or not stated or re.match(rb"(?i)utf|(us-)?ascii", stated[1]):
        return file
    encoding = stated[1].decode()
    try:
        "<".encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"{file.name}, line 1: the encoding {encoding} is unknown. Name it with --encoding.") from None
    if not file.opening[:-1].isascii() and "\ufffd" not in file.opening[:-1]:
        raise InputError(
            f"{file.name}, line 1: the file declares {encoding}, but its bytes look like UTF-8. "
            "Correct the declaration, or say which is right with --encoding."
        )
    return replace(file, encoding=encoding, encoding_grounds=("declared", "the XML declaration names it"))


def declared(source: str, prolog: bytes) -> dict[bytes, bytes]:
    """The entities of an inline DTD, expanded. External ones are left undefined, so that using one is an error."""
    values: dict[bytes, bytes] = {}
    places = {}
    for match in _DECLARATION.finditer(prolog):
        if match[1] and match[2][:1] in b"\"'" and match[1] not in (b"lt", b"gt", b"amp", b"quot", b"apos"):
            values.setdefault(match[1], re.sub(rb"[\r\n]", b" ", match[2][1:-1]))
            places[match[1]] = match.start()
    done: dict[bytes, bytes] = {}

    def expand(name: bytes, depth: int) -> bytes:
        if name not in values:
            return _BUILT_IN.get(name, b"&" + name + b";")
        if name not in done:
            if depth < limits.ENTITY_DEPTH:
                done[name] = _REFERENCE.sub(lambda inner: expand(inner[1], depth + 1), values[name])
            if name not in done or len(done[name]) > limits.ENTITY_BYTES:
                line = prolog.count(b"\n", 0, places[name]) + 1
                raise InputError(
                    f"{source}, line {line}: the entity &{name.decode()}; is over the limit of {limits.ENTITY_BYTES} "
                    f"bytes or {limits.ENTITY_DEPTH} levels. Write its text in place."
                )
        return done[name]

    return {name: expand(name, 0) for name in values}


def expand_too_far(data: bytes, own: Mapping[bytes, bytes]) -> bool:
    """Whether a file's own entities would add more than a record's limit to `data`."""
    if not own or data.count(b"&") * max(map(len, own.values())) <= limits.RECORD_BYTES:
        return False
    added = accumulate(len(own.get(match[1], b"")) for match in _REFERENCE.finditer(data))
    return any(size > limits.RECORD_BYTES for size in added)


@cache
def _references(encoding: str) -> dict[bytes, bytes]:
    """What stands for each built-in one. Latin-1's letters come as themselves, which later steps need not look up."""
    letters = {name[:-1].encode(): text for name, text in html5.items() if name.endswith(";")}
    known = _BUILT_IN | {name: text.encode(encoding) for name, text in letters.items() if "\xc0" <= text <= "\xff"}
    return {b"&%s;" % name: text for name, text in known.items()}


def resolve(data: bytes, own: Mapping[bytes, bytes], encoding: str) -> bytes:
    """Replace the named entities that are known, and leave the others for the parser to report."""
    known = _references(encoding)
    if own:
        known = known | {b"&%s;" % name: text for name, text in own.items()}
    # To split and join takes half the time of calling a function for each match.
    parts = (_CDATA_OR_WHOLE if b"[" in data and b"<![CDATA[" in data else _WHOLE).split(data)
    parts[1::2] = map(known.get, parts[1::2], parts[1::2])
    return b"".join(parts)

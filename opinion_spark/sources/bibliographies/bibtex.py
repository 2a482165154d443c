"""BibTeX, as BibSonomy, DBLP and reference managers export it."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from opinion_spark.sources.bibliographies import blocks
from opinion_spark.sources.bibliographies.authors import in_text
from opinion_spark.sources.bibliographies.records import Reader, Sink, as_year
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Seen, brief
from opinion_spark.sources.request import Request

SIGN = r"(?m)(?:.*\n){0,200}?[ \t]*@(?:(?i:string|comment|preamble)\s*[{(]|\w+\s*[{(][^,{}\n]*,\s*[\w-]+\s*=)"
_NESTING = 100
_BLOCK_START = re.compile(rb"\n(?=[ \t]*@\w+[ \t]*[{(])")
_STRING = re.compile(rb"(?is)@string\s*[{(].*?(?=\n[ \t]*@\w|\Z)")


@cache
def _latex() -> Any:
    from pylatexenc.latex2text import LatexNodes2Text, MacroTextSpec, get_default_latex_context_db

    context = get_default_latex_context_db()
    # The library drops the macros that it does not know, and with them the text of these.
    kept = [MacroTextSpec(name, discard=False) for name in ("texttt", "textsf", "textup", "mbox", "textnormal")]
    logos = [MacroTextSpec(name, name) for name in ("TeX", "LaTeX", "BibTeX")]
    context.add_context_category("titles", macros=kept + logos, prepend=True)
    return LatexNodes2Text(latex_context=context)


def _plain_text(latex: str) -> str:
    if "\\" not in latex and "$" not in latex:
        return clean_name(re.sub("[{}]", "", latex).replace("~", " "))
    # In a .bib file a bare % or & is nearly always meant as itself, and no title has a reason to read a file.
    latex = re.sub(r"\\(?:input|include)\b", "", re.sub(r"(?<!\\)([%&])", r"\\\1", latex))
    try:
        text = _latex().latex_to_text(latex)
    except Exception as error:  # The library has no error type of its own for a macro that lacks its arguments.
        raise BadRecord(f"The LaTeX in {brief(latex)} cannot be read. Simplify it.") from error
    # An accent on \i comes out on the dotless letter, where Unicode composes nothing.
    return clean_name(re.sub("\u0131(?=[\u0300-\u036f])", "i", text))


def _value(raw: str, strings: Mapping[str, str]) -> str:
    """A field's text: its parts between # joined, without their braces or quotes, and @string names replaced."""
    parts, start, depth, quoted = [], 0, 0, False
    for mark in re.finditer(r'\\.|[{}"#]', raw):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if depth > _NESTING:
            raise BadRecord(f"Braces are nested over the limit of {_NESTING} levels. Remove some.")
        if not depth and mark[0] == '"':
            quoted = not quoted
        elif not depth and not quoted and mark[0] == "#":
            parts.append(raw[start : mark.start()].strip())
            start = mark.end()
    parts.append(raw[start:].strip())
    text = "".join(part[1:-1] if part[:1] in ("{", '"') else strings.get(part.lower(), part) for part in parts)
    if len(text) > len(raw) + (1 << 16):
        raise BadRecord("Its @string names expand over the limit of 64 kB. Write their text in place.")
    return text


def _names(field: str) -> list[str]:
    from bibtexparser.middlewares import names

    found = []
    for name in names.split_multiple_persons_names(" ".join(field.split())):
        if "," in name:
            try:
                parts = names.parse_single_name_into_parts(name, strict=True)
            except names.InvalidNameError:
                parts = None
            # Three people with commas between them would pass for "Last, Jr, First".
            if parts is None or len(parts.jr) > 1:
                raise BadRecord(f"The author {brief(name)} is malformed. Put 'and' between authors.")
            name = " ".join([*parts.first, *parts.von, *parts.last, *parts.jr])
        found.append(in_text(_plain_text(name)))
    return found


@contextmanager
def _quiet() -> Iterator[None]:
    """The libraries log what is reported here with its place."""
    loggers = [logging.getLogger(name) for name in ("bibtexparser", "pylatexenc")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _usable(block: Any) -> Any:
    """A repeated key or field fails a block, but leaves it usable."""
    while inner := getattr(block, "ignore_error_block", None):
        block = inner
    return block


@dataclass(kw_only=True)
class Bibtex(Reader):
    """`fields` names the field for each role, where the user chose one. `strings` are the file's @string names."""

    fields: Mapping[str, str]
    strings: Mapping[str, str]

    def parse(self, data: bytes, sink: Sink, last: bool) -> None:
        from bibtexparser import model
        from bibtexparser.entrypoint import parse_string

        strings = dict(self.strings)
        with _quiet():
            for block in parse_string(data.decode(), parse_stack=[]).blocks:
                entry = _usable(block)
                try:
                    if isinstance(entry, model.String):
                        strings[entry.key.lower()] = _value(entry.value, strings)
                    elif isinstance(entry, model.Entry):
                        self._add(entry, strings, sink)
                    elif isinstance(entry, model.ParsingFailedBlock) or (
                        isinstance(entry, model.ImplicitComment) and re.search(r"(?m)^\s*@\w", entry.comment)
                    ):
                        raise BadRecord(
                            f"The entry {brief(' '.join((entry.raw or '').split()), 40)} is malformed or cut short. "
                            "Check its braces, quotes and commas."
                        )
                except BadRecord as error:
                    sink.reject(BadRecord(str(error), (block.start_line or 0) + 1), block.raw or "")

    def _add(self, entry: Any, strings: Mapping[str, str], sink: Sink) -> None:
        raw: dict[str, list[str]] = {}
        for field in entry.fields:
            if re.search(r'[}"]\s+\w+\s*=\s*[{"\d]', field.value):
                raise BadRecord(f"A comma is missing after the field {field.key}. Add it.")
            # The parser takes all between a comma and the next = for the field's name.
            name = re.sub(r"%.*", "", field.key).strip()
            if len(name.split()) > 1 and "\n" in name:
                raise BadRecord(f"There is stray text before the field {name.split()[-1]}. Remove it.")
            raw.setdefault(name.lower(), []).append(field.value)

        def values(role: str, *usual: str) -> list[str]:
            keys = [self.fields[role].lower()] if role in self.fields else usual
            return [_value(value, strings) for key in keys for value in raw.get(key, [])]

        tags = re.split("[,;|]", _plain_text(",".join(values("tags", "keywords", "keyword", "tags"))))
        paper = {
            "key": None if self.fields.get("key", "").lower() == "none" else entry.key or None,
            "title": _plain_text(" ".join(values("title", "title"))) or None,
            "year": as_year(" ".join(values("year", "year", "date"))),
            "authors": [name for field in values("authors", "author") for name in _names(field)],
            "tags": list(filter(None, map(str.strip, tags))) or None,
        }
        sink.rows.append(paper)
        sink.tally.seen.add(Seen.LABELS)


def _shared_strings(reader: Bibtex, file: InputFile) -> dict[str, str] | None:
    """The @string names, which any block may use. None if one changes its meaning, so that order matters."""
    from bibtexparser import model
    from bibtexparser.entrypoint import parse_string

    strings: dict[str, str] = {}
    for data, _ in blocks.of_stream(reader, file):
        text = b"\n".join(_STRING.findall(data)).decode()
        with _quiet(), suppress(BadRecord):  # The parser of that block gives the line.
            for block in parse_string(text, parse_stack=[]).blocks:
                if isinstance(string := _usable(block), model.String):
                    value = _value(string.value, strings)
                    if strings.setdefault(string.key.lower(), value) != value:
                        return None
    return strings


def open_bibtex(file: InputFile, request: Request) -> Reader:
    reader = Bibtex(description="BibTeX", fields=request.columns, strings={})
    in_blocks = replace(reader, boundary=_BLOCK_START)
    strings = None if file.complete else _shared_strings(in_blocks, file)
    return reader if strings is None else replace(in_blocks, strings=strings)

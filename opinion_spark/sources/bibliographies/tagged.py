"""Bibliographies with a tag at the start of each line: RIS, Web of Science's plain text, and PubMed's own format.

rispy is not used: it drops a record that is cut short without a word, and takes a wrapped line for another author.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from opinion_spark.errors import InputError
from opinion_spark.sources.bibliographies.authors import in_text
from opinion_spark.sources.bibliographies.records import Reader, Sink, as_year
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Decision, Seen
from opinion_spark.sources.request import Request

Fields = dict[str, list[str]]


@dataclass(frozen=True)
class Dialect:
    """`tags` has the tags of each role, best first. With `lists`, a line that continues those tags is another entry."""

    title: str
    line: re.Pattern[str]
    start: str
    end: str | None
    tags: Mapping[str, str]
    lists: tuple[str, ...] = ()

    @property
    def boundary(self) -> re.Pattern[bytes]:
        return re.compile(rb"\n(?=%s%s)" % (self.start.encode(), rb" [A-Z]\n" if self.lists else rb" {0,2}- "))

    def starts(self, file: InputFile) -> bool:
        between = r" [A-Z]\s*\n[A-Z][A-Z\d] " if self.lists else r" {0,2}- "
        return re.match(rf"(?:.*\n){{0,20}}?(?i:{self.start}){between}", file.start) is not None


RIS = Dialect(
    "RIS",
    re.compile(r"([A-Z][A-Z\d]|[a-z][a-z\d](?=  )) {1,2}-(?: (.*)|$)"),
    "TY",
    "ER",
    {"authors": "AU A1", "title": "TI T1 CT BT", "year": "PY Y1 DA", "tags": "KW", "key": "DO AN ID TI T1"},
)
WEB_OF_SCIENCE = Dialect(
    "Web of Science",
    re.compile(r"([A-Z][A-Z\d])(?: (.*)|$)"),
    "PT",
    "ER",
    {"authors": "AF AU", "title": "TI", "year": "PY EY", "tags": "DE", "key": "UT"},
    lists=("AF", "AU"),
)
PUBMED = Dialect(
    "PubMed",
    re.compile(r"([A-Z][A-Z\d]{1,3}) {0,2}-(?: (.*)|$)"),
    "PMID",
    None,
    {"authors": "FAU AU", "title": "TI BTI", "year": "DP", "tags": "OT MH", "key": "PMID", "revised": "LR"},
)
DIALECTS = {"ris": RIS, "wos": WEB_OF_SCIENCE, "pubmed": PUBMED}


@dataclass(kw_only=True)
class Tagged(Reader):
    """`tags` is the dialect's, with the user's choices."""

    dialect: Dialect
    tags: Mapping[str, str]

    def parse(self, data: bytes, sink: Sink, last: bool) -> None:
        # PubMed's ids tell its papers apart, and it says when it last revised one.
        sink.tally.seen.add(Seen.KEYS if self.tags["key"] == "PMID" else Seen.LABELS)
        for fields in self._records(data.decode()):
            found = {
                role: next((fields[tag] for tag in tags.split() if any(fields.get(tag, ()))), [])
                for role, tags in self.tags.items()
            }
            first = {role: clean_name(" ".join(entries[:1])) or None for role, entries in found.items()}
            authors = [in_text(clean_name(name)) for name in ";".join(found["authors"]).split(";")]
            tags = list(filter(None, map(clean_name, re.split("[,;|]", ";".join(found["tags"])))))
            sink.rows.append(first | {"year": as_year(first["year"]), "authors": authors, "tags": tags or None})

    def _records(self, text: str) -> Iterator[Fields]:
        dialect, tag, start = self.dialect, "", 0
        fields: Fields | None = None
        for number, line in enumerate(map(str.rstrip, text.split("\n")), 1):
            if not (found := dialect.line.match(line)):
                if fields is not None and line and (tag in dialect.lists or tag == "KW"):
                    fields[tag].append(line)
                elif fields is not None and line:
                    fields[tag][-1] += f" {line}"
                continue
            tag = found[1].upper()
            if tag == dialect.start:
                if fields is not None and dialect.end:
                    break
                yield from [fields] if fields else []
                fields, start = {}, number
            if fields is None and tag in (dialect.end, *self.tags["authors"].split()):
                raise BadRecord(f"This {tag} line is in no record. Start each with a {dialect.start} line.", number)
            if fields is not None and tag == dialect.end:
                yield fields
                fields = None
            elif fields is not None:
                fields.setdefault(tag, []).append(found[2] or "")
        if fields is not None and dialect.end:
            reason = f"The record is cut short: it has no {dialect.end} line. Add it, or export the file again."
            raise BadRecord(reason, start)
        yield from [fields] if fields else []


def open_tagged(dialect: Dialect, file: InputFile, request: Request) -> Reader:
    chosen = {role: tag.upper() for role, tag in request.columns.items()}
    if unknown := chosen.keys() - dialect.tags.keys():
        raise InputError(f"{file.name} is a {dialect.title} file, which has no {min(unknown)}. Check --columns.")
    decisions = tuple(
        Decision(role, chosen[role], "flag", "as asked")
        if role in chosen
        else Decision(role, ", ".join(tags.split()), "default", "the first of these tags that a record has")
        for role, tags in dialect.tags.items()
    )
    tags = {**dialect.tags, **chosen}
    return Tagged(description=dialect.title, decisions=decisions, boundary=dialect.boundary, dialect=dialect, tags=tags)

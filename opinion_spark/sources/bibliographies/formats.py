"""The bibliographies that have a parser of their own, the choice among them, and their rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from opinion_spark.backends.base import Query, Tables
from opinion_spark.sources import xml_text
from opinion_spark.sources.bibliographies import bibtex, blocks, dblp, in_processes, pubmed, replies, tagged
from opinion_spark.sources.bibliographies.records import SCHEMA as SCHEMA
from opinion_spark.sources.bibliographies.records import Reader
from opinion_spark.sources.bibliographies.tasks import Work
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import Decision, Report
from opinion_spark.sources.request import Request

# By its value of --format, each format's sign and its reader. The signs are tried in this order.
_FORMATS: dict[str, tuple[Callable[[InputFile], Any], Callable[[InputFile, Request], Reader]]] = {
    "pubmed-xml": (lambda file: xml_text.root(file) == "PubmedArticleSet", pubmed.open_pubmed),
    "dblp": (dblp.is_dblp, dblp.open_dblp),
    "papers": (replies.service_of, replies.open_replies),
    **{name: (dialect.starts, partial(tagged.open_tagged, dialect)) for name, dialect in tagged.DIALECTS.items()},
    "bibtex": (lambda file: re.match(bibtex.SIGN, file.start), bibtex.open_bibtex),
}
NAMES = tuple(_FORMATS)
# Text packs to about this share of its size.
_PACKED_SHARE = 0.2


def open_records(file: InputFile, request: Request) -> Reader | None:
    """If the file has the sign of one of these formats, or --format names one."""
    asked = "pubmed-xml" if request.format == "pubmed" and xml_text.root(file) else request.format
    for name, (sign, open_reader) in _FORMATS.items():
        # "papers" stands for any table of papers too.
        if asked == name != "papers" or (asked in ("auto", name) and sign(file)):
            reader, stored = open_reader(file, request), xml_text.as_declared(file)
            found = Decision("format", name, "declared", "it starts as this format does")
            format = found if asked == "auto" else replace(found, basis="flag", reason="as asked")
            decisions = (format, *stored.decisions, *reader.decisions)
            return replace(reader, description=f"{reader.description}, {stored.description}", decisions=decisions)
    return None


def read_records(tables: Tables, opened: Sequence[tuple[InputFile, Reader]], report: Report) -> Query:
    """The papers of all these files, with the columns of SCHEMA."""
    parts = []
    for columns in dict.fromkeys(tuple(reader.schema.names) for _, reader in opened):
        files, readers = zip(*(pair for pair in opened if tuple(pair[1].schema.names) == columns), strict=True)
        work = Work(files, readers, report.request.bad_share > 0)
        parts.append(_papers(tables, work, _parse(tables, work), report))
    return " UNION ALL ".join(f"SELECT * FROM ({part})" for part in parts)


def first_records(tables: Tables, file: InputFile, reader: Reader, report: Report) -> tuple[Query, bool]:
    """The papers at the start of a file, and whether they are all."""
    work = Work([file], [reader], report.request.bad_share > 0)
    first = list(islice(work.blocks([0]), 2))
    return _papers(tables, work, in_processes.parse_here(tables, work, first), report), first[-1].last


def _parse(tables: Any, work: Work) -> Query:
    if sum(file.size / (_PACKED_SHARE if file.compression else 1) for file in work.files) <= blocks.OWN_BYTES:
        return in_processes.parse_here(tables, work, work.blocks(range(len(work.files))))
    if tables.backend.jvm:
        from opinion_spark.sources.bibliographies import on_spark  # The embedded back end needs no PySpark.

        return on_spark.parse(tables, work)
    return in_processes.parse(tables, work)


def _papers(tables: Tables, work: Work, rows: Query, report: Report) -> Query:
    work.tell(report)
    name, reader = work.files[0].name, work.readers[0]
    holders = f"{name} holds" if len(work.files) == 1 else f"{name} and the other pages hold"
    for total, count in sorted(sum((tally.hits for tally in work.tallies.values()), Counter[int]()).items()):
        if count < total:
            report.warnings.append(f"{holders} {count:,} of the search's {total:,} hits.")
    return reader.papers(tables, name, rows, report) if isinstance(reader, replies.Replies) else rows

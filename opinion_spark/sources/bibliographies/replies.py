"""The replies of OpenAlex's, Crossref's and DBLP's search APIs in JSON, and Crossref's dumps.

Here they are only unwrapped. Their works are then rows, to which the rules for any table of papers apply.
"""

import html
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.bibliographies import paper_rows
from opinion_spark.sources.bibliographies import tables as paper_tables
from opinion_spark.sources.bibliographies.records import Reader, Sink
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Report
from opinion_spark.sources.request import Request
from opinion_spark.sources.tables.table import ArrowTable

# Within one value, a comma would stand between the braces.
_NEXT_REPLY = re.compile(rb"\}[ \t]*\n(?=\{)")
_FILLED = re.compile(r"\S")


def _of_openalex(reply: Any) -> tuple[list[Any], Any]:
    return [{"display_name": work.get("title"), **work} for work in reply["results"]], reply["meta"].get("count")


def _of_crossref(reply: Any) -> tuple[list[Any], Any]:
    message = reply.get("message", reply)
    return message.get("items", [message]), message.get("total-results")


def _of_dblp(reply: Any) -> tuple[list[Any], Any]:
    """DBLP lists the editors of a volume as its authors, and leaves XML's escapes in its text."""
    hits = reply["result"]["hits"]
    works = [_unescaped(hit["info"]) for hit in _as_list(hits.get("hit", []))]
    for work in works:
        is_edited = work.get("type") == "Editorship"
        work["authors"] = [] if is_edited else _as_list(work.get("authors", {}).get("author", []))
    return works, hits.get("@total")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _unescaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unescaped(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_unescaped(inner) for inner in value]
    return html.unescape(value) if isinstance(value, str) else value


class Service(NamedTuple):
    """`unwrap` gives a reply's works, and the number of hits that its search has."""

    source: paper_tables.Source
    sign: str
    unwrap: Callable[[Any], tuple[list[Any], Any]]


_SERVICES = (
    Service(paper_tables.OPENALEX, r'"meta"\s*:\s*\{.*"results"\s*:\s*\[(?:\s*\]|.*"authorships")', _of_openalex),
    Service(paper_tables.CROSSREF, r'"(?:items|status|message)".*(?:"DOI"|"work-list")', _of_crossref),
    # Crossref has long runs of works without authors, and a table's fields are those of its first records.
    Service(paper_tables.CROSSREF, r'(?=.*"DOI")(?=.*"issued")(?!(?=.*"author")(?=.*"title"))', _of_crossref),
    Service(paper_tables.DBLP, r'"result"\s*:\s*\{.*"hits"', _of_dblp),
)


def service_of(file: InputFile) -> Service | None:
    return next((each for each in _SERVICES if re.match(rf"(?s)[\s\[]*\{{\s*{each.sign}", file.opening)), None)


@dataclass(kw_only=True)
class Replies(Reader):
    """`fields` has the field of a work for each role. A row has them as text or JSON."""

    service: Service
    fields: Mapping[str, str]

    def require_size(self, source: str, line: int, size: int) -> None:
        limits.require_document(source, size)

    def parse(self, data: bytes, sink: Sink, last: bool) -> None:
        for line, reply in _values(data.decode()):
            try:
                works, total = self.service.unwrap(reply)
                sink.tally.hits[int(total or 0)] += len(works)
                sink.rows += [{field: _cell(work.get(field)) for field in self.fields.values()} for work in works]
            except (AttributeError, KeyError, TypeError, ValueError):
                reason = f"This is no sound reply of {self.service.source.name}. Remove it, or fetch it again."
                sink.reject(BadRecord(reason, line), str(reply))

    def papers(self, tables: Tables, name: str, rows: Query, report: Report) -> Query:
        """From the rows that `parse` gave."""
        header = self.schema.names
        cells = f"SELECT *, 0 AS file, {tables.row_number} AS place, CAST(NULL AS STRING) AS fault "
        cells += f"FROM ({rows}) AS t({', '.join(f'c{place}' for place in range(len(header)))})"
        places = {role: header.index(field) for role, field in self.fields.items()}
        layout = paper_tables.layout_of(places, self.service.source, report.request)
        table = ArrowTable.of(name, "", self.schema.empty_table())
        report.records -= tables.counted(rows, works="TRUE")["works"]  # They are counted again as rows.
        return paper_rows.papers(tables, table, cells, layout, report)


def _cell(value: Any) -> str | None:
    text = value if isinstance(value, str | None) else json.dumps(value, ensure_ascii=False)
    return text and text.encode().decode()  # Half of a surrogate pair is no text.


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Each JSON value, or each in a list, with its line."""
    at, line, decoder = 0, 1, json.JSONDecoder()
    while start := _FILLED.search(text, at):
        line += text.count("\n", at, start.start())
        try:
            value, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            reason = f"The JSON is malformed or cut short ({getattr(error, 'msg', 'nested too deeply')})."
            raise BadRecord(f"{reason} Correct it, or download it again.", getattr(error, "lineno", line)) from None
        yield from ((line, each) for each in _as_list(value))
        line += text.count("\n", start.start(), at)


def open_replies(file: InputFile, request: Request) -> Reader:
    service = service_of(file)
    assert service
    fields = {
        role: name for role, name in {**service.source.columns, **request.columns}.items() if not request.drops(role)
    }
    if request.is_two_mode or fields.keys() - {*paper_tables.ROLES, "revised"} or "authors" not in fields:
        raise InputError(f"{file.name} holds works of {service.source.name}, each with its authors. Drop --columns.")
    return Replies(
        description=f"{service.source.name} search reply",
        schema=pa.schema(dict.fromkeys(fields.values(), pa.string())),
        boundary=_NEXT_REPLY,
        service=service,
        fields=fields,
    )

"""DBLP's XML: the dump, extracts of it, person exports and search replies."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opinion_spark.errors import InputError
from opinion_spark.sources import xml_text
from opinion_spark.sources.bibliographies.records import SCHEMA, Reader, Sink, as_year
from opinion_spark.sources.bibliographies.xml_elements import Elements, Indices, without_empty
from opinion_spark.sources.bibliographies.xml_records import XmlRecords, layout
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Seen, brief
from opinion_spark.sources.request import Request

_RECORDS = (
    *("article", "inproceedings", "proceedings", "book", "incollection"),
    *("phdthesis", "mastersthesis", "data", "www", "person"),
)
_ROOTS = {"dblp": "DBLP XML", "dblpperson": "DBLP person export", "result": "DBLP search reply"}


def is_dblp(file: InputFile) -> bool:
    """It is the last of the XML formats to be tried, so it refuses any other XML."""
    start, root = file.opening, xml_text.root(file)
    if root in (*_ROOTS, *_RECORDS) or root and re.search(r"<(?:article|inproceedings)\s[^<>]*key=", start):
        return True
    # An edge list may start with a name in angle brackets, but it has no end tags.
    if re.match(r"\s*<[!?]", start) or start.lstrip().startswith("<") and "</" in start:
        raise InputError(
            f"{file.name}, line {xml_text.prolog(start.encode()).count(10) + 1}: this XML is cut short, or its root"
            f"{f' <{root}>' if root else ''} is not that of DBLP, PubMed, GraphML or GEXF. "
            "Download it again, start an extract with a record, or give --format."
        )
    return False


def open_dblp(file: InputFile, request: Request) -> Reader:
    fields = layout(file, _RECORDS, b"</title>")
    if fields["root"] in ("dblpperson", "result"):  # These wrap their records in other elements, and are small.
        fields["boundary"] = None
    return Dblp(description=_ROOTS.get(fields["root"], "DBLP XML extract"), **fields)


class _NoTree:
    """A parser target without callbacks, with which libxml2 only checks the XML."""

    def close(self) -> None:
        return None


@dataclass(kw_only=True)
class Dblp(XmlRecords):
    def add(self, data: bytes, sink: Sink) -> None:
        elements = Elements(self.checked(data, _NoTree())[0], self.encoding)
        sink.tally.seen.add(Seen.KEYS)
        if self.root == "result":
            return _add_hits(elements, sink)
        records = elements.named(*_RECORDS)
        if self.root == "dblpperson":
            # The papers are wrapped in <r>. The namesakes' records lie deeper.
            records = records[elements.depth[records] == ~np.isin(records, elements.named("person"))]
        elif len(odd := np.setxor1d(records, np.flatnonzero(elements.depth == 0), assume_unique=True)):
            raise BadRecord(f"{brief(elements.start_tag(odd[0]))} is out of place. Move or remove it.")
        elif elements.has_loose_text():
            raise BadRecord("There is text outside the records. Remove it.")
        _add_records(elements, records, sink)


def _grouped(values: pa.Array, owners: Indices, count: int) -> pa.ListArray:
    """`count` lists, from values in the order of their owners."""
    return pa.ListArray.from_arrays(np.searchsorted(owners, np.arange(count + 1)).astype(np.int32), values)


def _field(elements: Elements, name: str, records: Indices) -> tuple[Indices, Indices]:
    """The records' children of that name, each with its record's place."""
    fields, owners = elements.inside(elements.named(name), records)
    is_child = elements.depth[fields] == elements.depth[records[owners]] + 1
    return fields[is_child], owners[is_child]


def _text(elements: Elements, name: str, records: Indices) -> pa.Array:
    """For each record the text of its children of that name; null if there is none."""
    fields, owners = _field(elements, name, records)
    text = elements.text(fields)
    if not np.array_equal(owners, np.arange(len(records))):
        text = pc.binary_join(_grouped(text, owners, len(records)), " ")
    return without_empty(text)


def _holds(texts: pa.Array, pattern: str) -> Any:
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _rows(
    elements: Elements, records: Indices, keys: pa.Array, authors: tuple[Indices, Indices], sink: Sink
) -> dict[str, pa.Array]:
    names = elements.text(authors[0])
    is_named = pc.not_equal(names, "").to_numpy(zero_copy_only=False)
    fields, owners, count = authors[0][is_named], authors[1][is_named], len(records)
    years = _text(elements, "year", records).dictionary_encode()
    rows = {field.name: pa.nulls(count, field.type) for field in SCHEMA}
    if (ids := elements.attribute(fields, "pid")).null_count < len(ids):
        rows["author_ids"] = _grouped(ids, owners, count)
        sink.tally.seen.add(Seen.IDS)
    return rows | {
        "key": keys,
        "title": _text(elements, "title", records),
        "year": pa.array(map(as_year, years.dictionary.to_pylist()), pa.int32()).take(years.indices),
        "authors": _grouped(names.filter(is_named), owners, count),
        "revised": elements.attribute(records, "mdate"),
    }


def _add_records(elements: Elements, records: Indices, sink: Sink) -> None:
    """Add the records of the dump or of a person export."""
    keys = elements.attribute(records, "key")
    rows = _rows(elements, records, keys, _field(elements, "author", records), sink)
    is_page, is_person = np.isin(records, elements.named("www")), np.isin(records, elements.named("person"))
    wanted = ~is_page & ~is_person
    if not wanted.all():
        names = pc.list_value_length(rows["authors"]).to_numpy()
        is_person = (is_person | is_page & _holds(keys, "^homepages/")) & (names > 0)
        is_bin = is_person & _holds(elements.attribute(records, "publtype"), r"(^| )disambiguation( |$)")
        sink.tally.counts["person_records"] += int(is_person.sum())
        # Most person records hold one name, and so say nothing.
        has_aliases = is_person & ~is_bin & (names > 1)
        sink.tally.seen |= {word for word, marked in ((Seen.BIN, is_bin), (Seen.PERSON, has_aliases)) if marked.any()}
        rows["person"] = pa.array(["person", "bin"]).take(pa.array(is_bin.astype(np.int8), mask=~is_person))
        wanted |= is_bin | has_aliases
    batch = pa.RecordBatch.from_pydict(rows, SCHEMA)
    sink.batches.append(batch if wanted.all() else batch.filter(wanted))


def _add_hits(elements: Elements, sink: Sink) -> None:
    """Add the hits of a search reply."""
    hits = elements.named("info")
    hits = hits[elements.depth[hits] == 2]
    for total in filter(str.isdecimal, elements.attribute(elements.named("hits"), "total").drop_null().to_pylist()):
        sink.tally.hits[int(total)] += len(hits)
    authors, owners = elements.inside(elements.named("author"), hits)
    # The API lists the editors of a volume as its authors.
    wrote = ~_holds(_text(elements, "type", hits), "^Editorship$")[owners] & (elements.depth[authors] == 4)
    rows = _rows(elements, hits, _text(elements, "key", hits), (authors[wrote], owners[wrote]), sink)
    sink.batches.append(pa.RecordBatch.from_pydict(rows, SCHEMA))

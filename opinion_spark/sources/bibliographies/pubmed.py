"""PubMed's XML: the baseline, its update files, and what efetch gives. Names are written as in PubMed's own format."""

import re
from dataclasses import dataclass
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.sources import xml_text
from opinion_spark.sources.bibliographies.records import Reader, Sink, as_year
from opinion_spark.sources.bibliographies.xml_records import XmlRecords, layout
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.report import BadRecord, Decision, Seen
from opinion_spark.sources.request import Request

_DELETIONS = ("DeleteCitation", "DeleteDocument")
_RECORDS = ("PubmedArticle", "PubmedBookArticle", *_DELETIONS)
# As in pubmed26n1300.xml.gz: the year of the baseline, and the number by which PubMed says to load its files.
_SERIAL = re.compile(r"(?:pubmed|medline)(\d\d)n(\d{4})[^/]*$")


def _text(element: Any) -> str:
    """With that of inline markup."""
    if element is None:
        return ""
    return clean_name("".join(element.itertext()) if len(element) else element.text or "")


def _first(record: Any, *paths: str) -> str | None:
    return next(filter(None, (_text(record.find(path)) for path in paths)), None)


def _names(work: Any, sink: Sink) -> list[str]:
    names = []
    for listing in work.iterchildren("AuthorList"):
        for author in () if listing.get("Type") == "editors" else listing.iterchildren("Author"):
            parts = {part.tag: part.text for part in author}
            if author.get("ValidYN") == "N":  # A misspelling that an erratum has corrected.
                continue
            if last := parts.get("LastName"):
                first = " ".join(filter(None, (parts.get("ForeName") or parts.get("Initials"), parts.get("Suffix"))))
                names.append(clean_name(f"{last}, {first}" if first else last))
            else:
                sink.tally.counts["authorships_of_groups"] += 1
    return names


def _paper(citation: Any, sink: Sink) -> dict[str, Any]:
    """From a MedlineCitation, or from a BookDocument, which has the fields of an Article itself."""
    work = next(citation.iterchildren("Article"), citation)
    title = _first(work, "ArticleTitle", "VernacularTitle", "Book/BookTitle")
    dates = ("Journal/JournalIssue/PubDate/Year", "Journal/JournalIssue/PubDate/MedlineDate", "Book/PubDate/Year")
    tags = citation.findall("KeywordList/Keyword") or citation.findall("MeshHeadingList/MeshHeading/DescriptorName")
    names = _names(work, sink)
    if not names and work.find("ArticleTitle") is None and (book := work.find("Book")) is not None:
        names = _names(book, sink)
    # A paper that is published again keeps its PMID, with the next version.
    version = "".join(each.get("Version", "1") for each in citation.iterchildren("PMID"))
    day = "".join(_text(part).zfill(2) for part in citation.iterfind("DateRevised/*"))
    return {
        "key": _first(citation, "PMID"),
        "title": title,
        "year": as_year(_first(work, *dates)),
        "authors": names,
        "tags": list(filter(None, map(_text, tags))) or None,
        "revised": f"{version:0>3} {day}",
    }


@dataclass(kw_only=True)
class Pubmed(XmlRecords):
    """`serial` is the number in the file's name, or empty."""

    serial: str

    def add(self, data: bytes, sink: Sink) -> None:
        records = list(self.checked(data)[1].iterchildren("{*}*"))
        citations = [next(record.iterchildren("MedlineCitation", "BookDocument"), None) for record in records]
        for record, citation in zip(records, citations, strict=True):
            if citation is None and record.tag not in _DELETIONS:
                raise BadRecord(f"<{record.tag}> holds no citation. Correct or remove it.", record.sourceline)
        for record, citation in zip(records, citations, strict=True):
            place = f"{sink.piece[0]:06} {sink.piece[1]:015} {sink.tally.records + len(sink.rows):09}"
            if citation is not None:
                sink.rows.append(_paper(citation, sink) | {"edition": f"{self.serial:0>6} {place}"})
                continue
            # Where no number says when a paper was deleted, nothing brings it back.
            deletion = {"person": "deleted", "edition": f"{self.serial:9>6} {place}"}
            sink.rows += [{"key": _text(pmid), **deletion} for pmid in record.iterchildren("PMID")]
        sink.tally.seen.add(Seen.KEYS)


def open_pubmed(file: InputFile, request: Request) -> Reader:
    if xml_text.root(file) != "PubmedArticleSet":
        raise InputError(f"{file.name} does not start with <PubmedArticleSet>. Download it again, or drop --format.")
    if request.columns:
        raise InputError(f"{file.name} is PubMed's XML, which has no columns. Drop --columns.")
    serial = _SERIAL.search(file.name)
    return Pubmed(
        description="PubMed XML",
        decisions=(Decision("authors", "Last, First", "default", "groups and editors are left out"),),
        serial=serial[1] + serial[2] if serial else "",
        **layout(file, _RECORDS, b"</ArticleTitle>"),
    )

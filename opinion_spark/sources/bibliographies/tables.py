"""Tables with a row for each paper, or for each author of each paper: which columns they have."""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.bibliographies import authors, paper_rows
from opinion_spark.sources.cells import clean_name
from opinion_spark.sources.doubt import Choice, doubt
from opinion_spark.sources.report import Report, Seen, brief
from opinion_spark.sources.request import PAPERS, Request
from opinion_spark.sources.tables import columns
from opinion_spark.sources.tables.table import Table

# For each role its usual names, best first.
_USUAL = {
    "authors": "authorfullnames authorshipsauthordisplayname authors authorships authornames authorlist author "
    "authorshipsrawauthorname",
    "author_ids": "authorsid authorids authorsids authorshipsauthorid",
    "title": "title papertitle articletitle documenttitle itemtitle displayname",
    "year": "year publicationyear pubyear publicationdate date",
    "tags": "tags keywords authorkeywords tag keywordsdisplayname manualtags",
    "key": "key id paperid eid utuniquewosid pmid",
}
_AUTHORSHIPS = {
    "paper": "paperid workid articleid publicationid pubid paperkey doi pmid eid paper work article publication",
    "author": "authorname authordisplayname author authorfullname authorid",
    "author_ids": "authorid",
    **{role: _USUAL[role] for role in ("title", "year", "tags")},
}
# Web of Science heads its columns with tags, which are too short to mean anything alone.
_TAGS = {"authors": "af au", "title": "ti", "year": "py", "tags": "de", "key": "ut"}
ROLES = tuple(_USUAL | _AUTHORSHIPS)


@dataclass(frozen=True)
class Source:
    """A table comes from it if it has all of `marks`. `columns` has its field for each role."""

    name: str
    marks: tuple[str, ...]
    columns: Mapping[str, str]
    keys: Seen = Seen.KEYS


OPENALEX = Source(
    "OpenAlex",
    ("id", "authorships"),
    {"authors": "authorships", "title": "display_name", "year": "publication_year", "tags": "keywords"}
    | {"key": "id", "revised": "updated_date"},
)
CROSSREF = Source(
    "Crossref",
    ("DOI", "issued", "indexed"),
    {"authors": "author", "title": "title", "year": "issued", "tags": "subject", "key": "DOI", "revised": "indexed"},
)
# Reference managers write Crossref's fields too, and may give the chapters of a book one DOI.
_CITATIONS = replace(CROSSREF, marks=("DOI", "issued"), keys=Seen.LABELS)
# Its `authors` holds LaTeX and affiliations, and a paper's year is that of its first version.
_ARXIV = Source(
    "arXiv",
    ("id", "authors_parsed"),
    {"authors": "authors_parsed", "year": "versions", "tags": "categories", "key": "id", "revised": "update_date"},
)
DBLP = Source("DBLP", (), {role: role for role in ("authors", "title", "year", "key")})


def _source(header: columns.Header) -> Source | None:
    return next((each for each in (OPENALEX, CROSSREF, _CITATIONS, _ARXIV) if set(each.marks) <= set(header)), None)


def _is_tagged(header: columns.Header) -> bool:
    return {"TI"} < {"TI", "AU", "AF"}.intersection((name or "").strip() for name in header)


def _places(header: columns.Header, request: Request) -> dict[str, int] | None:
    """The column of each role, if there are all that papers need."""
    usual = dict(_USUAL)
    if _is_tagged(header):
        usual = {role: f"{words} {_TAGS.get(role, '')}" for role, words in usual.items()}
    if source := _source(header):
        usual |= {role: f"{columns.plain(name)} {usual.get(role, '')}" for role, name in source.columns.items()}
    places = columns.named(header, usual, request)
    has_terms = "title" in places or "tags" in places or request.drops("title")
    if "authors" in places and has_terms and not request.is_two_mode:
        return places
    places = columns.named(header, _AUTHORSHIPS, request)
    return places if places.keys() >= {"paper", "author"} and "authors" not in request.columns else None


def is_column_name(cell: str) -> bool:
    return any(columns.plain(cell) in names.split() for names in _USUAL.values())


def has_papers(header: columns.Header, request: Request) -> bool:
    return request.columns.keys() <= set(ROLES) and _places(header, request) is not None


def read_papers(tables: Tables, table: Table, report: Report) -> Query:
    """Rows with the columns of `records.SCHEMA`."""
    request, source = report.request, _source(table.header)
    if (places := _places(table.header, request)) is None:
        raise columns.missing(table, request)
    columns.require_flagged(table, places, request)
    if "authors" in places and not source:
        places = _as_authorships(table, places, request) or places
    used = {role: table.columns[place] for role, place in places.items()}
    decisions = [columns.decided(role, column, request) for role, column in used.items()]
    paths = {role: columns.path_to(table, column, request.columns.get(role, "")) for role, column in used.items()}
    layout = replace(layout_of(places, source, request), paths=paths)
    if "authors" in places:
        layout = _with_style(table, layout, request)
        decisions += [layout.style.decision] if _texts(table, places["authors"]) else []
    if "key" in places and (not source or "key" in request.columns):
        layout = replace(layout, keys=_trust_in(columns.plain(used["key"].name)))
    summary = ", ".join(f"{role}={columns.shown(column)}" for role, column in used.items())
    for name in table.files:
        report.enter(name, PAPERS, table.describe("papers table", summary), [*table.decisions, *decisions])
    cells = table.cells(tables, sorted(set(layout.places.values())))
    if printed := [f"c{column.place}" for column in used.values() if any(map(_is_printed_list, column.cells))]:
        cells = tables.mapped(cells, partial(_printed_as_json, printed), tables.schema(cells))
    return paper_rows.papers(tables, table, cells, layout, report)


def layout_of(places: Mapping[str, int], source: Source | None, request: Request) -> paper_rows.Layout:
    name = source and source.name
    return paper_rows.Layout(
        places,
        source.keys if source else Seen.GUESSED_KEYS,
        has_markup=name in ("Crossref", "OpenAlex"),
        has_groups=name == "Crossref" and "authors" not in request.columns,
    )


def _trust_in(key: str) -> Seen:
    """How far a repeated key of this name means a repeated paper. An export's own id may be filled with one word."""
    if key in ("eid", "ut", "utuniquewosid", "pmid"):
        return Seen.LABELS
    return Seen.KEYS if key == "key" else Seen.GUESSED_KEYS


def _texts(table: Table, place: int) -> list[str]:
    """The first cells that are text, and no list."""
    texts = (clean_name(cell) for cell in table.columns[place].cells if isinstance(cell, str))
    return [text for text in texts if text and text not in authors.NOBODY and not re.match(authors.LISTING, text)]


def _with_style(table: Table, layout: paper_rows.Layout, request: Request) -> paper_rows.Layout:
    names, places = list(map(columns.plain, table.header)), dict(layout.places)
    texts, are_full = _texts(table, places["authors"]), names[places["authors"]] in ("authorfullnames", "af")
    # Some records of Scopus and Web of Science have only the short names.
    if are_full and "authors" not in request.columns:
        places |= columns.named(table.header, {"short_names": "authors au"}, request)
    if not request.author_separator and (glued := authors.run_together(texts)):
        raise InputError(
            f"{table.name}: the authors {brief(glued)} run together, as in Springer Link's CSV. Export the papers as "
            "RIS or BibTeX. If each cell is one author, give --author-separator semicolon."
        )
    if not request.author_separator and (are_full or _is_tagged(table.header) or "utuniquewosid" in names):
        style = authors.WEB_OF_SCIENCE
    elif not request.author_separator and {"pmid", "citation", "firstauthor"} <= set(names):
        style = authors.PUBMED
    else:
        style = authors.style_of(texts, table.name, request)
        style = replace(style, final_stop=authors.ends_with_stop(texts, style))
        # Where there are ids, their number settles that of the authors.
        style = replace(style, final_and=style.final_and and "author_ids" not in places)
    return replace(layout, places=places, style=style, has_ids_in_brackets=are_full)


def _as_authorships(table: Table, places: Mapping[str, int], request: Request) -> dict[str, int] | None:
    """The columns of a table in which each row has one author, and a paper comes again with another."""
    names = table.columns[places["authors"]]
    is_list = re.compile(r"^[\[{]|[;|]|,.*,| (?:and|&) |\S \S+, \S+ \S")
    if request.columns.keys() & {"authors", "key"} or any(map(is_list.search, names.texts)):
        return None
    titles = table.columns[places["title"]].texts if "title" in places else [""] * len(names.texts)
    for role in (role for role in ("key", "title") if role in places):
        paper = table.columns[places[role]]
        rows = {row for row in zip(paper.texts, titles, names.texts, strict=True) if row[0] and row[2]}
        if len({row[0] for row in rows}) == len({row[:2] for row in rows}) < len(rows):
            if role == "key":
                asked = {**request.columns, "paper": str(paper.place + 1), "author": str(names.place + 1)}
                return _places(table.header, replace(request, columns=asked))
            choices = [
                Choice("a row for each author of each paper", columns={"paper": paper.called, "author": names.called}),
                Choice("a row for each paper", columns={"authors": names.called}),
            ]
            raise doubt(f"{table.name}: each row has one author, and titles repeat.", choices, request)
    return None


def _is_printed_list(cell: object) -> bool:
    return isinstance(cell, str) and _as_json(cell) != cell


def _as_json(cell: str) -> str:
    """A list as pandas or NumPy printed it. Any other text stays as it is."""
    if not re.match(authors.LISTING, cell):
        return cell
    with suppress(ValueError, RecursionError):
        json.loads(cell)
        return cell
    if re.search(r"""['"]\s+['"]""", cell) and not re.search(r"""['"]\s*[,:]""", cell):
        # NumPy prints no commas, and Python would read the names as one string.
        return json.dumps([single or double for single, double in re.findall(r"""'([^']*)'|"([^"]*)\"""", cell)])
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return json.dumps(ast.literal_eval(cell.strip()))
    return cell


def _printed_as_json(names: Sequence[str], batch: pa.RecordBatch) -> pa.RecordBatch:
    arrays = [
        pa.array((cell and _as_json(cell) for cell in cells.to_pylist()), cells.type) if name in names else cells
        for name, cells in zip(batch.schema.names, batch.columns, strict=True)
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=batch.schema)

"""The large bibliographies, which are parsed in blocks."""

import gzip
import json
import lzma
import multiprocessing
import random

import pyarrow as pa
import pytest
from xxhash import xxh128_hexdigest

from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.embedded import MemoryTables
from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from opinion_spark.sources.bibliographies import blocks, on_spark, tasks
from opinion_spark.sources.request import Request
from tests.sources.conftest import read_with
from tests.sources.samples import crossref_work, pubmed_article

COUNT = 1500
PADDING = "An abstract. " * 60


def team(number):
    return [("Ann", f"Roy{number}"), ("Bo", "Müller")]


def crossref(wrap, **layout):
    return json.dumps(wrap([crossref_work("T", 2001, team(n)) | {"abstract": PADDING} for n in range(COUNT)]), **layout)


def reply(works):
    return {"status": "ok", "message-type": "work-list", "message": {"items": works, "query": {"start-index": 0}}}


LONG = {
    "bib": lambda: (
        '@string{bo = "Bo Müller"}\n'
        + "".join(f'@book{{k{n},\n author = "Ann Roy{n} and " # bo,\n note = {{{PADDING}}}\n}}\n' for n in range(COUNT))
    ),
    "ris": lambda: "".join(
        f"TY  - JOUR\nAU  - Ann Roy{n}\nAU  - Bo Müller\nAB  - {PADDING}\nER  - \n\n" for n in range(COUNT)
    ),
    "wos": lambda: "FN W\n" + "".join(f"PT J\nAF Ann Roy{n}\n   Bo Müller\nAB {PADDING}\nER\n\n" for n in range(COUNT)),
    "xml": lambda: (
        "<PubmedArticleSet>"
        + "\n".join(pubmed_article(n, PADDING, 2001, [("", " ".join(name)) for name in team(n)]) for n in range(COUNT))
        + "</PubmedArticleSet>"
    ),
    "replies": lambda: "\n".join(json.dumps(reply([work]), indent=1) for work in json.loads(crossref(list))),
    "lines": lambda: "\n".join(map(json.dumps, json.loads(crossref(list)))),
}


@pytest.mark.parametrize("name", LONG)
def test_a_long_file_has_no_limit_on_the_whole_and_must_end(read, monkeypatch, name):
    content, wanted = LONG[name](), [[f"Ann Roy{n}", "Bo Müller"] for n in range(COUNT)]
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 2**19)
    assert sorted(read(content).authors) == sorted(wanted) == sorted(read(gzip.compress(content.encode())).authors)
    with pytest.raises(InputError, match=r"line \d{4,}: .*cut short"):
        read(content[:-300])


@pytest.mark.parametrize("wrap", [lambda works: {"items": works}, reply, list])
def test_so_must_a_dump_or_a_long_reply(read, wrap):
    content = crossref(wrap, indent=2)
    assert read(content).authors == [[f"Ann Roy{n}", "Bo Müller"] for n in range(COUNT)]
    with pytest.raises(InputError, match=r"line \d{4,}: .*cut short"):
        read(content[:-300])


@pytest.fixture
def in_parallel(monkeypatch):
    monkeypatch.setattr(blocks, "OWN_BYTES", 0)
    monkeypatch.setattr(on_spark, "RANGE_BYTES", 3000)


def books(numbers, filler=lambda number: "é" * (number % 50)):
    return "".join(f'<book key="{n}"><author>A&ouml;{n}</author>\n<title>{filler(n)}.</title></book>' for n in numbers)


def test_xml_by_range_and_as_a_stream_gives_every_record_once(tables, tmp_path, in_parallel):
    content = f'<?xml version="1.0" encoding="ISO-8859-1"?><dblp>{books(range(200))}</dblp>'.encode("latin-1")
    files = {"a [1] %20.xml": content, "_b.xml": gzip.compress(content)}
    # Ranges that start within this comment take its records for true ones, until the seams are checked.
    files["c.xml"] = content.replace(b"</dblp>", f"<!-- {books(range(200, 400))} --></dblp>".encode("latin-1"))
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    found = read_with(tables, [str(tmp_path / name) for name in files], Request())
    wanted = [("é" * (n % 50) + ".", [f"Aö{n}"]) for n in range(200)]
    assert sorted((row["title"], row["authors"]) for row in found.rows) == sorted(3 * wanted)


def test_a_bad_record_in_any_range_is_placed_by_its_line(tables, tmp_path, in_parallel):
    (path := tmp_path / "dblp.xml").write_text(f"<dblp>\n{books(range(200))}</dblp>".replace("A&ouml;150<", "&no;<"))
    with pytest.raises(InputError, match="dblp.xml, line 152: In the record '150'"):
        read_with(tables, [str(path)], Request())
    found = read_with(tables, [str(path)], Request(bad_share=0.01))
    assert (len(found.rows), found.bad_lines) == (199, [152])


@pytest.fixture
def parts(tmp_path, in_parallel, monkeypatch):
    """Compressed files that are longer than a file's start, which only tasks may unpack."""
    (tmp_path / "in").mkdir()
    for at, (name, pack) in enumerate(
        {"a [1] %41+.gz": gzip.compress, "b.xz": lzma.compress, "c": gzip.compress}.items()
    ):
        content = books(range(900 * at, 900 * at + 900), lambda number: xxh128_hexdigest(b"%d" % number) * 10)
        (tmp_path / "in" / name).write_bytes(pack(content.encode()))
    monkeypatch.setattr(tasks, "_FED_BY_ONE", 2)
    monkeypatch.setattr(
        tasks.Work, "blocks", lambda self, sources: [pytest.fail("the driver unpacked") for _ in sources]
    )
    return tmp_path / "in"


def test_compressed_files_are_unpacked_by_tasks_and_damage_is_named(tables, parts):
    assert sorted(int(row["key"]) for row in read_with(tables, [str(parts)], Request()).rows) == list(range(2700))
    (parts / "c").write_bytes((parts / "c").read_bytes()[:-20])
    with pytest.raises(InputError, match=f"^{parts}/c: the gzip data is cut short"):
        read_with(tables, [str(parts)], Request(bad_share=0.5))


def test_executors_fetch_compressed_files_from_another_file_system(spark, parts, tmp_path, monkeypatch):
    spark.conf.set("fs.viewfs.mounttable.books.link./in", f"file://{parts}")
    backend = backend_for(spark)
    copy = backend.files.local_copy
    monkeypatch.setattr(backend.files, "local_copy", lambda uri: copy(uri) if uri.startswith("file:") else 1 / 0)
    tables = backend.tables(f"{tmp_path}/scratch")
    assert len(read_with(tables, ["viewfs://books/in"], Request()).rows) == 2700
    tables.clear()


def test_a_worker_of_a_pool_reads_in_threads(tmp_path, in_parallel, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    (tmp_path / "dblp.xml").write_text(books(range(200)))
    tables = MemoryTables()
    assert len(read_with(tables, [str(tmp_path / "dblp.xml")], Request()).rows) == 200
    tables.clear()


def test_a_bibtex_string_that_changes_keeps_its_order(read):
    entry = f"@book{{k, author = who, note = {{{PADDING}}}}}\n" * 400
    found = read(f'@string{{who = "Ann"}}\n{entry}@string{{who = "Bo"}}\n{entry}')
    assert found.authors == [["Ann"]] * 400 + [["Bo"]] * 400


def random_work(draw, number):
    def text(*more):
        return draw.choice(["Ann Lee", " Bo  Wu", "Zoe\u0308", "李 & <i>", "", None, *more])

    def authorship():
        ids = [f"https://openalex.org/A{id}" for id in (1, 2, 9999999999)]
        author = draw.choice([{"id": draw.choice([*ids, None, ""]), "display_name": text()}] * 4 + [{}, None])
        return {"author": author, "raw_author_name": text(), "institutions": [{"id": "I1"}]}

    return {
        "id": f"W{number}",
        "title": text(),
        "publication_year": draw.choice([2001, None]),
        "authorships": draw.choice([[authorship() for _ in range(draw.randrange(5))]] * 5 + [None]),
        "keywords": draw.choice([[{"display_name": text()}, {"keyword": text()}], [], None]),
    }


def expected_authors(work):
    def clean(text):
        return " ".join((text or "").replace("e\u0308", "ë").split())

    for authorship in work["authorships"] or ():
        author = authorship["author"] or {}
        name = clean(author.get("display_name")) or clean(authorship["raw_author_name"]) or author.get("id") or ""
        yield name, author.get("id") or None


@pytest.mark.parametrize("form", ["lines", "reply", "arrow"])
def test_openalexs_works_give_the_same_papers_in_any_form(tables, tmp_path, form):
    draw = random.Random(1)
    works = [random_work(draw, number) for number in range(200)]
    lines = "".join(json.dumps(work) + "\n" for work in works)
    (path := tmp_path / "works").write_text(json.dumps({"meta": {}, "results": works}) if form == "reply" else lines)
    rows = read_with(tables, [pa.Table.from_pylist(works) if form == "arrow" else str(path)], Request()).rows
    for work, row in zip(works, sorted(rows, key=lambda row: int(row["key"][1:])), strict=True):
        names = row["authors"] or []
        found = list(zip(names, row["author_ids"] or [None] * len(names), strict=True))
        assert (found, row["year"]) == (list(expected_authors(work)), work["publication_year"]), work


def test_a_work_may_be_longer_than_the_sample_of_its_file(read, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 2**19)
    work = {"id": "W1", "title": "T", "authorships": [{"author": {"display_name": "Ann"}}], "abstract": "x" * 300_000}
    assert read(f"{json.dumps(work)}\n" * 8).authors == [["Ann"]] * 8


def test_pubmeds_groups_editors_and_corrected_names_are_no_authors(read):
    found = read(
        "<PubmedArticleSet><PubmedBookArticle><BookDocument><PMID>1</PMID><ArticleTitle><i>E. coli</i></ArticleTitle>"
        '<AuthorList Type="editors"><Author><LastName>Ed</LastName></Author></AuthorList><AuthorList Type="authors">'
        '<Author ValidYN="N"><LastName>Rey</LastName></Author><Author><CollectiveName>A Group</CollectiveName></Author>'
        "<Author><LastName>Roy</LastName><Initials>A</Initials><Suffix>Jr</Suffix></Author></AuthorList></BookDocument>"
        "</PubmedBookArticle><DeleteCitation><PMID>7</PMID></DeleteCitation></PubmedArticleSet>"
    )
    rows = [(row["key"], row["title"], row["authors"], row["person"]) for row in found.rows]
    assert rows == [("1", "E. coli", ["Roy, A Jr"], None), ("7", None, None, "deleted")]
    assert found.report.counts["authorships_of_groups"] == 1


def test_crossrefs_first_works_may_all_lack_authors(read):
    works = [{"DOI": f"10.1/{number}", "issued": {}, "abstract": PADDING} for number in range(400)]
    found = read("\n".join(map(json.dumps, [*works, crossref_work("T", 2001, team(1))])))
    assert found.authors[-1] == ["Ann Roy1", "Bo Müller"]

"""What PubMed, OpenAlex, Crossref, arXiv and DBLP specify about their records."""

import gzip
import json
import time
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from tests.sources.samples import crossref_work, pubmed_article


def article(pmid, *names, version=1, revised=None):
    text = pubmed_article(pmid, "T", 2020, [("", name) for name in names])
    day = revised and "<DateRevised><Year>{}</Year><Month>{}</Month><Day>{}</Day></DateRevised>".format(*revised)
    return text.replace("<PMID>", f'<PMID Version="{version}">').replace("</PMID>", f"</PMID>{day or ''}")


def deletion(*pmids):
    return f"<DeleteCitation>{''.join(f'<PMID>{pmid}</PMID>' for pmid in pmids)}</DeleteCitation>"


def folder_of(tmp_path, files, wrap=str):
    for name, content in files.items():
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(wrap(content).encode()))
    return tmp_path / "in"


def pubmed(tmp_path, files):
    return folder_of(tmp_path, files, lambda records: f"<PubmedArticleSet>{''.join(records)}</PubmedArticleSet>")


def teams(found):
    return {row["key"]: "".join(row["authors"]) for row in found.tables["papers"]}


def test_pubmeds_update_files_replace_and_delete_in_the_order_of_their_numbers(build, tmp_path):
    files = {
        "z/pubmed26n0001.xml.gz": [article(pmid, "A", "B", "C") for pmid in range(1, 7)],
        "b/pubmed26n1300.xml.gz": [article(1, "A", "D"), article(4, "E"), article(5), deletion(2, 3, 4, 99)],
        "a/pubmed26n1301.xml.gz": [article(3, "F"), article(1, "A", "X"), article(1, "A", "G")],
    }
    found = build(pubmed(tmp_path, files))
    assert teams(found) == {"1": "AG", "3": "F", "6": "ABC"} and set(found.nodes) == set("ABCFG")
    assert found.facts["counts"] == {
        "papers": 3,
        "outdated_papers": 6,
        "deleted_papers": 2,
        "papers_without_authors": 1,
    }
    assert not any("key" in warning for warning in found.facts["warnings"])


def test_without_numbers_pubmeds_versions_and_dates_give_the_order(build, tmp_path):
    files = {
        "new.gz": [article(1, "A", revised=(2024, 10, 1)), article(2, "B", version=2), deletion(3)],
        "old.gz": [article(1, "X", "Y", revised=(2024, 9, 30)), article(2, "X", revised=(2025, 1, 1)), article(3, "X")],
    }
    assert teams(build(pubmed(tmp_path, files))) == {"1": "A", "2": "B"}


def work(key, *names, **more):
    authorships = [{"author": {"id": f"A{name}", "display_name": name}} for name in names]
    return {"id": key, "title": "T", "authorships": authorships, **more}


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize("in_records", [True, False])
def test_openalexs_newest_copy_counts(build, tmp_path, in_records):
    days = {"2026-01-01": [work("W1", "A", "B", "C"), work("W2", "C")], "2026-06-01": [work("W1", "A", "D")]}
    files = {
        f"updated_date={day}/part_0000.gz": [each | {"updated_date": day} if in_records else each for each in works]
        for day, works in days.items()
    }
    found = build(folder_of(tmp_path, files, lines))
    assert teams(found) == {"W1": "AD", "W2": "C"} and found.facts["counts"]["outdated_papers"] == 1


@pytest.mark.slow_on_spark
def test_so_do_crossrefs_and_dblps(build):
    copies = [("2024-02-01", "A"), ("2023-11-30", "XY")]
    works = [crossref_work("T", 2020, [("", name) for name in names]) for _, names in copies]
    # As text, the list for September would come after that for December.
    works[0]["indexed"] = {"date-parts": [[2023, 12, 1]], "date-time": "2023-12-01T00:00:00Z"}
    works[1]["indexed"] = {"date-parts": [[2023, 9, 1]], "date-time": "2023-09-01T00:00:00Z"}
    assert set(build(json.dumps({"items": works})).nodes) == set(build(lines(works)).nodes) == {"A"}
    records = (
        f'<book key="k" mdate="{day}"><author>{"</author><author>".join(names)}</author></book>'
        for day, names in copies
    )
    assert set(build("".join(records)).nodes) == {"A"}


PAGES = {
    "OpenAlex": lambda keys: json.dumps({"meta": {"count": 3}, "results": [work(key, "A", "B") for key in keys]}),
    "Crossref": lambda keys: json.dumps(
        {"status": "ok", "message": {"total-results": 3, "items": [crossref_work("T", key, ["AB"]) for key in keys]}}
    ),
    "DBLP": lambda keys: (
        '<result><hits total="3">'
        + "".join(f"<hit><info><authors><author>A</author></authors><key>{key}</key></info></hit>" for key in keys)
        + "</hits></result>"
    ),
}


@pytest.mark.parametrize("service", PAGES)
def test_one_page_of_a_reply_says_that_it_is_one_and_all_pages_do_not(build, tmp_path, service):
    page = PAGES[service]
    assert any("holds 2 of the search's 3 hits" in each for each in build(page("12")).facts["warnings"])
    whole = build(folder_of(tmp_path, {"first": "12", "second": "3"}, page)).facts
    assert whole["counts"]["papers"] == 3 and not any("hits" in each for each in whole["warnings"])


@pytest.mark.parametrize("write", [lines, lambda works: json.dumps({"items": works})])
def test_crossref_has_orcids_groups_and_markup(build, write):
    titles = [
        "<i>Data</i> <scp>M</scp>ining &amp; n < m",
        'On <mml:math xmlns:mml="x"><mml:mi>n</mml:mi></mml:math>',
        "T",
    ]
    works = [crossref_work(title, 2020 + at, [("Wei", "Li"), ("Bo", "Wu")]) for at, title in enumerate(titles)]
    for each, orcid in zip(works, ["http://orcid.org/1", "https://orcid.org/2", "https://orcid.org/1"], strict=True):
        each["author"][0]["ORCID"] = orcid
        each["author"].append({"name": "on behalf of the Study Group", "sequence": "additional"})
    found = build(write(works), weighting="papers")
    assert found.edges == {("Bo Wu", "Wei Li (1)"): 2, ("Bo Wu", "Wei Li (2)"): 1}
    assert sorted(row["title"] for row in found.tables["papers"]) == ["Data Mining & n < m", "On n", "T"]
    assert found.facts["counts"]["authorships_of_groups"] == 3


@pytest.mark.parametrize(
    "content",
    [
        *(f'title,authors\nT,"A Lee, B Wu{end}"\n' for end in (", ...", "…", ", et al.", " et al.")),
        "title,authorships.author.id,authorships.author.display_name\nT,A9999999999|A1|A2,X|A Lee|B Wu\n",
        lines([{"id": "1", "title": "T", "authors_parsed": [[":", "", ""], ["Lee", "A", ""], ["Wu", "B", ""]]}]),
        "@book{k, author = {A Lee and B Wu and others}}",
    ],
)
def test_what_stands_for_nobody_is_no_author(build, content):
    found = build(content)
    assert set(found.nodes) == {"A Lee", "B Wu"} and found.facts["counts"]["authorships_of_nobody"] == 1


def test_a_year_does_not_depend_on_the_zone(build, backend, monkeypatch):
    moments = [datetime(2020, 1, 1, 0, 30, tzinfo=UTC), datetime(2020, 12, 31, 23, 30, tzinfo=UTC)]
    table = pa.table({"title": ["T", "U"], "authors": [["A"], ["B"]], "date": moments})
    setting = "spark.sql.session.timeZone"
    before = backend.jvm and backend.jvm.conf.get(setting)
    try:
        for zone in ("America/New_York", "Asia/Tokyo"):
            monkeypatch.setenv("TZ", zone)
            time.tzset()
            if backend.jvm:
                backend.jvm.conf.set(setting, zone)
            assert [row["year"] for row in build(table).tables["papers"]] == [2020, 2020]
    finally:
        monkeypatch.undo()
        time.tzset()
        if backend.jvm:
            backend.jvm.conf.set(setting, before)

import json

import pytest

from opinion_spark.errors import InputError
from opinion_spark.sources import files
from tests.sources.graphs import readings

AUTHORS = [["Ann Lee", "Bo Chen"], ["Cy Wu"]]
RECORDS = [{"title": "Graphs", "authors": AUTHORS[0], "year": 2001}, {"Title": "Data", "Authors": AUTHORS[1]}]


@pytest.mark.parametrize(
    "content",
    [
        "title,authors\nGraphs,Ann Lee; Bo Chen; Ann Lee\nData,Cy Wu\nPreface,\n",
        'Authors,Title\n"Ann Lee, Bo Chen",Graphs\nCy Wu,Data\n',
        "title\tauthor\nGraphs\tAnn Lee and Bo Chen and others\nData\tCy Wu\n",
        "title,authors\nGraphs,\"['Ann Lee', 'Bo Chen']\"\nData,['Cy Wu']\n",
        "title,authors\nGraphs,['Ann Lee' 'Bo Chen']\nData,['Cy Wu']\n",
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=1),
        json.dumps({"meta": {"count": 2}, "results": RECORDS}),
        '{"title": "Graphs", "author": [{"given": "Ann", "family": "Lee"}, {"name": "Bo Chen"}]}\n'
        '{"title": ["Data"], "author": {"name": "Cy Wu"}}\n',
        "@article{a, author = {Lee, Ann and Bo\n Chen and others}, title = {{G}raphs}}\n"
        '@string{wu = "Wu"}\n@Book{b, Editor = {X}, editor = {Y}, AUTHOR = "Cy " # wu, title = "Data"}\n'
        "@proceedings{c, author = {}, title = {Preface}}",
    ],
)
def test_forms_of_a_bibliography_agree(read, content):
    rows = [row for row in read(content).rows if row["title"] != "Preface"]
    named = [[name for name in dict.fromkeys(row["authors"]) if name != "others"] for row in rows]
    assert (named, [row["title"] for row in rows]) == (AUTHORS, ["Graphs", "Data"])


def test_nested_authors_keep_their_ids(read):
    openalex = {
        "display_name": "Graphs",
        "publication_year": 2001,
        "authorships": [{"author": {"id": "A1", "display_name": "Ann"}}, {"author": {}, "raw_author_name": "Bo"}],
        "keywords": [{"display_name": "Graph theory"}],
    }
    aminer = {"title": "Graphs", "year": "2001", "authors": [{"name": "Ann", "id": "A1"}, {"name": "Bo", "id": ""}]}
    (row,) = read(json.dumps(openalex)).rows
    assert (row["authors"], row["author_ids"], row["year"]) == (["Ann", "Bo"], ["A1", None], 2001)
    assert read(json.dumps({**aminer, "keywords": "Graph theory"})).rows == [row]


def test_a_search_reply_has_lone_authors_escapes_and_editors(read):
    hits = [
        {"info": {"authors": {"author": {"@pid": "1", "text": "D&apos;Arcy"}}, "title": "A &amp; B", "key": "a"}},
        {"info": {"authors": {"author": ["Ed"]}, "title": "Proceedings", "type": "Editorship"}},
    ]
    row, edited = read(json.dumps({"result": {"hits": {"hit": hits}}})).rows
    assert not edited["authors"]
    assert (row["authors"], row["author_ids"], row["title"]) == (["D'Arcy"], ["1"], "A & B")


def test_commas_between_authors_are_not_guessed(read):
    content = 'title,authors\nGraphs,"Lee, Ann"\n'
    with pytest.raises(InputError, match="(?s)commas in the authors.*--author-separator comma"):
        read(content)
    assert read(content, author_separator=";").authors == [["Lee, Ann"]]
    assert read(content, author_separator=",").authors == [["Lee", "Ann"]]
    assert read(content + 'Data,"Wu, Cy; Ng, Di"\n').authors == [["Lee, Ann"], ["Wu, Cy", "Ng, Di"]]
    assert read(content + 'Data,"Wu, Cy and Ng, Di"\n').authors == [["Lee, Ann"], ["Wu, Cy", "Ng, Di"]]


def test_bibtex_gives_accents_particles_and_tags(read):
    (row,) = read(
        r"""@misc{k, author = {M{\"u}ller, J\"{o}rg and van der Berg, Jr, Jan and Garc{\'\i}a, Mar\'{\i}a and
        {Barnes and Noble} and {\L}ukasz {\v S}imon}, title = {50% of \emph{Data} \& \texttt{code}},
        keywords = {social networks, graph}, date = {2001-05}}"""
    ).rows
    assert row["authors"] == ["Jörg Müller", "Jan van der Berg Jr", "María García", "Barnes and Noble", "Łukasz Šimon"]
    assert (row["title"], row["tags"], row["year"]) == ("50% of Data & code", ["social networks", "graph"], 2001)


def test_a_long_array_with_a_record_a_line_must_end(read, monkeypatch):
    monkeypatch.setattr(files, "HEAD_BYTES", 300)
    content = "[\n" + "\n,".join(map(json.dumps, RECORDS * 10)) + "\n]\n"
    assert read(content).authors == AUTHORS * 10
    with pytest.raises(InputError, match="cut short after 20 records"):
        read(content[:-2])


@pytest.mark.parametrize(
    "content, cause",
    [
        (json.dumps(RECORDS[0]) + '\n{"title": "Da', "line 2: The JSON is malformed or cut short"),
        (json.dumps(RECORDS, indent=1)[:-9], r"line \d+: The JSON is malformed or cut short"),
        (json.dumps(RECORDS[0]) + "\n" + "[" * 100_000, "line 2: .*nested too deeply"),
        (json.dumps(RECORDS[0]) + '\n{"title": "\\ud800", "authors": ["A"]}', r"line 2: .*\\u escape"),
        ('{"title": "T", "authors": [{"who": "A"}]}', "line 1: .*has no name"),
        ('{"title": "T", "writers": ["A"]}', "column is missing.*'writers'"),
        ("@book{a, title = {T}, author = {A}}\n@book{b, title = {T", "line 2: .*malformed or cut short"),
        ("@book{a, title = {T} author = {A}}", "line 1: "),
        ("@book{a, author = {Ann Lee, Bo Chen, Cy Wu, Di Ng}}", "'and' between authors"),
        ("@book{a, author = {Ann Lee, Bo Chen, Cy Wu}}", "'and' between authors"),
        ("@book{a, title = " + "{" * 200 + "}" * 200 + "}", "nested over the limit"),
        ('@string{a = "ha"}\n' + "@string{a = a # a # a # a}\n" * 30, "expand over the limit"),
    ],
)
def test_a_broken_bibliography_is_refused_with_its_place(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_text_between_bibtex_fields_never_hides_a_field(read):
    entry = "@book{{a,\n author = {{Ann}}, {}\n title = {{Data}},\n % year = 1999,\n year = 2001\n}}"
    (paper,) = read(entry.format("% to check")).rows
    assert (paper["title"], paper["year"]) == ("Data", 2001)
    with pytest.raises(InputError, match="line 1: There is stray text before the field title"):
        read(entry.format("to check"))


@pytest.mark.parametrize(
    "cell, flag, names",
    [
        ("Lee, Ann; Wu, Cy & Ng, Di", None, ["Lee, Ann", "Wu, Cy", "Ng, Di"]),
        ("Ann Lee; Cy Wu and Di Ng", None, ["Ann Lee", "Cy Wu", "Di Ng"]),
        ("Ann Lee; National Heart and Lung Institute", None, ["Ann Lee", "National Heart and Lung Institute"]),
        ("Ann Lee, Sari, and Di Ng", "comma", ["Ann Lee", "Sari", "Di Ng"]),
        ("Ann Lee and Sari", "comma", ["Ann Lee", "Sari"]),
    ],
)
def test_a_conjunction_parts_the_last_two_authors(read, cell, flag, names):
    assert read(f'title,authors\nT,"{cell}"\n', author_separator=flag).authors == [names]


def test_one_conjunction_does_not_make_names_of_lists(read):
    with pytest.raises(InputError, match="--author-separator comma"):
        read('title,authors\nT,"Ann Lee, Bo Wu, Sari"\nU,Cy Ng and Di Roy\n')


def test_a_comma_below_the_first_rows_is_not_guessed_either(read_on_both):
    with pytest.raises(InputError, match="line 2502: The commas in the authors 'Lee, Ann'.*--author-separator comma"):
        read_on_both(
            "title,authors\n" + "".join(f"T{row},Ann Lee and Bo Wu\n" for row in range(2500)) + 'U,"Lee, Ann"\n'
        )


def test_a_few_people_with_one_name_do_not_hide_a_list(read):
    found = read('title,authors\nT,"Ann Lee, Bo Wu, Cy Ng, Jr."\nU,"Sari, Di Roy"\n')
    assert found.authors == [["Ann Lee", "Bo Wu", "Cy Ng, Jr."], ["Sari", "Di Roy"]]


@pytest.mark.parametrize("header", ["Item Title,Authors,Item DOI", "Title,Authors,Journal"])
def test_authors_that_run_together_are_refused_under_any_header(read, header):
    with pytest.raises(InputError, match="'Ann LeeBo Wu' run together, as in Springer"):
        read(f"{header}\nT,Ann LeeBo Wu,x\nU,Cy Ng,y\n")
    alone = ["Ian McDonald Smith", "Ann DeVore Jr", "Bo LeBlanc"]
    assert read(header + "".join(f"\nOn {name},{name},x" for name in alone)).authors == [[name] for name in alone]


@pytest.mark.parametrize(
    "header, row",
    [
        ("paper_id,author", "{0},{1}"),
        ("author_name,work_id,author_id", "{1},{0},A{1}"),
        ("id,title,author", "{0},On {0},{1}"),
        ("title,author", "{0},{1}"),
        ("person,meeting", "{1},{0}"),
    ],
)
def test_a_row_for_each_author_is_told_from_a_row_for_each_paper(read, header, row):
    wanted = [("p1", "Ann"), ("p1", "Bo"), ("p2", "Bo"), ("p2", "Cy")]
    found = readings(read, "\n".join([header, *(row.format(*each) for each in wanted)]))[0]
    assert [(each["key"], *each["authors"], each["person"]) for each in found.rows] == [
        (*each, "authorship") for each in wanted
    ]

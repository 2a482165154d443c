import random
from xml.etree import ElementTree

import pytest

from opinion_spark.errors import InputError
from tests.sources.ranges import read_ranges

HEAD = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE dblp SYSTEM "no/such.dtd">\n<dblp>\n'
PAPER = '<article key="a/1"><author>J&ouml;rg</author><title>On <i>k</i>-means</title><year>2001</year></article>\n'
TITLES = [
    "Plain.",
    " H<sub>2</sub>O <i>in</i> <i>a <b>cup</b></i>\n &amp; a &lt;jar&gt;",
    "a > b, é and &#x3b1;&#946;<br/>",
    "<![CDATA[x <article key='no'> &amp; ]]>y",
    "one<!-- <book key='no'> -->word<?pi <www ?>",
    "",
]


def dump(draw, records):
    parts = []
    for number in range(records):
        tag = draw.choice(["article", "inproceedings", "book", "phdthesis", "data"])
        key = draw.choice([f' key="k/{number}"', f"\nmdate='a>b' key = 'k/{number}'"])
        people = "".join(
            f"<{role}{draw.choice(['', ' orcid=' + repr('1')])}>Zo&#235; {draw.randrange(9)}</{role}>\n"
            for role in draw.choices(["author", "author", "editor"], k=draw.randrange(4))
        )
        parts.append(f"<{tag}{key}>{people}<title>{draw.choice(TITLES)}</title><year>{1990 + number}</year></{tag}>")
        parts.append(draw.choice(["", "", "\n", "\r\n", "<!-- <article key='gone'><author>No</author></article> -->"]))
    return f'<?xml version="1.0"?>\n<dblp>\n{"".join(parts)}</dblp>\n'.encode()


def by_element_tree(content):
    papers = [
        (
            record.get("key"),
            " ".join("".join(record.find("title").itertext()).split()) or None,
            int(record.findtext("year")),
            [author.text for author in record.findall("author")],
        )
        for record in ElementTree.fromstring(content)
    ]
    return [paper for paper in papers if paper[3]]


def papers(found):
    return [(row["key"], row["title"], row["year"], row["authors"]) for row in found.rows if row["authors"]]


def test_the_result_does_not_depend_on_where_ranges_are_cut(tmp_path):
    ranged = 0
    for seed in range(40):
        draw = random.Random(seed)
        content = dump(draw, 12)
        found = read_ranges(
            tmp_path / "input",
            content,
            cuts=[0, *sorted(draw.sample(range(1, len(content)), draw.choice([1, 2, 3, 30])))],
        )
        assert papers(found) == by_element_tree(content), seed
        ranged += found.was_ranged
    # Some cuts fall into a comment, after which the file is read as a stream.
    assert 10 <= ranged <= 30


def test_a_damaged_file_gives_a_clean_error_at_any_cuts(tmp_path):
    refused = 0
    for seed in range(50):
        draw = random.Random(seed)
        content = dump(draw, 5)
        at = draw.randrange(30, len(content) - 2)
        junk = draw.choice([b"", b"<", b"&", b"\xff", b"\0", b"</x>", b'"'])
        damaged = content[:at] + (junk + content[at + draw.randrange(9) :] if seed % 4 else b"")
        try:
            ElementTree.fromstring(damaged)
        except ElementTree.ParseError:
            refused += 1
            with pytest.raises(InputError, match=r"^input, line \d+: "):
                read_ranges(tmp_path / "input", damaged, cuts=[0, *sorted(draw.sample(range(1, len(damaged)), 2))])
    assert refused > 30


@pytest.mark.parametrize(
    "content",
    [
        HEAD + PAPER + "</dblp>",
        PAPER,
        PAPER + "</dblp>\n<!-- end -->",
        f"<extract>{PAPER}</extract>",
        f"<dblp>{PAPER}</dblp>".replace("&ouml;", "o\u0308"),
        (HEAD + PAPER + "</dblp>").replace("&ouml;", "ö").encode("latin-1"),
        (HEAD + PAPER + "</dblp>").replace("&ouml;", "ö").encode("utf-16"),
        '<!DOCTYPE dblp [ <!-- it\'s ] --> <!ENTITY o "&#246;"><!ENTITY j "J&o;rg"> ]>\n<dblp>'
        + PAPER.replace("J&ouml;rg", "&j;")
        + "</dblp>",
    ],
)
def test_forms_of_an_extract_agree(read, content):
    assert papers(read(content)) == [("a/1", "On k-means", 2001, ["Jörg"])]


def test_entities_may_be_many(read):
    assert read(PAPER.replace("J&ouml;rg", "&uuml;" * 70_000)).authors == [["ü" * 70_000]]


def test_person_records_are_kept_where_they_say_something(read):
    found = read(
        '<www key="homepages/1"><author>Ann</author><author>Anne</author></www>'
        '<www key="homepages/2" publtype="disambiguation"><author>Wei</author></www>'
        '<www key="homepages/3"><author>Bo</author></www>'
        '<www key="www/org/x"><author>Cy</author><author>Di</author></www>'
    )
    assert [(row["person"], row["authors"]) for row in found.rows] == [("person", ["Ann", "Anne"]), ("bin", ["Wei"])]


def test_only_the_papers_of_an_export_or_a_reply_are_papers(read):
    paper = '<author pid="1">Ann</author><author>Bo</author>'
    export = read(
        '<dblpperson name="Ann"><person key="homepages/1"><author pid="1">Ann</author></person>'
        '<homonyms><h><person key="homepages/9"><author>X</author><author>Y</author></person></h></homonyms>'
        f'<r><article key="a">{paper}<title>T</title></article></r><coauthors><co><na>Bo</na></co></coauthors>'
        "</dblpperson>"
    )
    reply = read(
        f"<result><hits><hit><info><authors>{paper}</authors><title>T</title><key>a</key></info></hit>"
        f"<hit><info><authors>{paper}</authors><type>Editorship</type></info></hit></hits></result>"
    )
    assert export.rows == reply.rows[:1] and not reply.rows[1]["authors"]
    assert [(row["key"], row["authors"], row["author_ids"]) for row in export.rows] == [
        ("a", ["Ann", "Bo"], ["1", None])
    ]


@pytest.mark.parametrize(
    "bad, cause",
    [
        ('<book key="b"><title>x</titel></book>', "line 5: In the record 'b'.*mismatch"),
        ('<book key="b"><author>&nosuch;</author></book>', "line 5: .*nosuch"),
        ('<book key="b">' + "<i>" * 300 + "</i>" * 300 + "</book>", "line 5: .*depth"),
        ('<book key="b"/> stray words', "line 5: .*text outside"),
        ('<book key="b"/><thesis><author>A</author></thesis>', "line 5: .*'<thesis>' is out of place"),
    ],
)
def test_a_bad_record_is_named_or_set_aside(read, tmp_path, bad, cause):
    content = HEAD + PAPER + bad + "\n" + PAPER + "</dblp>"
    with pytest.raises(InputError, match=cause):
        read(content)
    found = read_ranges(tmp_path / "input", content, bad_share=0.4, cuts=[0, 150, 230])
    assert (found.authors, found.bad_lines) == ([["Jörg"], ["Jörg"]], [5])


def test_a_cut_off_file_is_never_tolerated(read):
    with pytest.raises(InputError, match="cut short"):
        read(HEAD + PAPER, bad_share=1.0)


def test_utf8_under_a_latin1_declaration_is_not_guessed(read):
    content = (HEAD + PAPER + "</dblp>").replace("&ouml;", "ö")
    with pytest.raises(InputError, match="look like UTF-8"):
        read(content)
    assert read(content, encoding="utf-8").authors == [["Jörg"]]


def test_no_entity_or_dtd_opens_another_file(read, tmp_path):
    (tmp_path / "other.txt").write_text("Other")
    (tmp_path / "other.dtd").write_text('<!ENTITY x "Other">')
    for doctype in (
        f'[<!ENTITY x SYSTEM "{(tmp_path / "other.txt").as_uri()}">]',
        f'SYSTEM "{(tmp_path / "other.dtd").as_uri()}"',
        f'[<!ENTITY % p SYSTEM "{(tmp_path / "other.dtd").as_uri()}"> %p;]',
    ):
        with pytest.raises(InputError, match="Entity 'x' not defined"):
            read(f"<!DOCTYPE dblp {doctype}><dblp>{PAPER.replace('&ouml;', '&x;')}</dblp>")


@pytest.mark.parametrize(
    "entities",
    ['<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9)), '<!ENTITY a "&a;">'],
)
def test_entities_that_expand_without_end_are_refused(read, entities):
    with pytest.raises(InputError, match="line 1: the entity .* is over the limit"):
        read(f"<!DOCTYPE dblp [{entities}]><dblp>{PAPER}</dblp>")


def test_a_small_entity_used_without_end_is_refused_before_it_is_expanded(read, monkeypatch):
    monkeypatch.setattr("opinion_spark.sources.xml_text.resolve", None)
    record = f"<book><author>A</author><title>{'&a;' * 200_000}</title></book>"
    with pytest.raises(InputError, match="line 1: Its entities expand beyond the limit"):
        read(f"<!DOCTYPE dblp [<!ENTITY a '{'x' * 250}'>]><dblp>{record}</dblp>")

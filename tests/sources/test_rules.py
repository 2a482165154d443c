"""Every column is accounted for, nobody is not a name, an id survives its format, and advice gives the right graph."""

import io
import itertools
import json
import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from opinion_spark.errors import InputError
from opinion_spark.sources.request import ABOUT_NODES, VALUES, Request
from tests.sources.conftest import read_with
from tests.sources.graphs import readings, saved


def pairs(found):
    return {edge[:2] for edge in found.edges}


def nodes(found):
    return {row[end] for row in found.rows for end in ("src", "dst")} - {None}


def roster(people, yes, no, order=itertools.permutations, classes=1):
    """The table, and its ties."""
    draw = random.Random(people)
    asked = [pair for room in range(classes) for pair in order([f"s{room}_{n}" for n in range(people)], 2)]
    ties = {pair for pair in asked if draw.random() < 0.3}
    return "ego,alter,answer\n" + "".join(f"{a},{b},{yes if (a, b) in ties else no}\n" for a, b in asked), ties


@pytest.mark.parametrize(
    "content, ties",
    [
        *(roster(6, *words) for words in [(1, 0), ("TRUE", "FALSE"), ("Yes", "no"), ("x", ""), (3, "NA"), (1, -1)]),
        roster(7, "friend", "stranger"),
        roster(8, 1, 0, itertools.combinations),
        roster(6, 1, 0, classes=5),
        roster(120, 1, 0),
    ],
    ids=range(10),
)
def test_a_roster_is_refused_with_advice_that_gives_its_ties(read, content, ties):
    with pytest.raises(InputError, match="lists every pair"):
        read(content)
    found = readings(read, content)[0]
    assert pairs(found) == ties and len(nodes(found)) >= len(set(re.findall(r"s\d_\d+", content))) - 1


def test_a_complete_graph_with_weights_or_with_facts_about_people_is_no_roster(read):
    everyone = list(itertools.permutations(range(10, 16), 2))
    assert len(read("from,to,weight,km\n" + "".join(f"{a},{b},2,{a * b}\n" for a, b in everyone)).edges) == 30
    assert len(read("from,to,age\n" + "".join(f"{a},{b},{a + 9}\n" for a, b in everyone)).edges) == 30


SIGNED = nx.DiGraph([("a", "b", {"sign": 1}), ("b", "c", {"sign": -1}), ("c", "d", {"sign": 1})])
KINDS = nx.DiGraph([(a, b, {"type": "foe" if sign < 0 else "friend"}) for a, b, sign in SIGNED.edges(data="sign")])
WRITERS = [
    lambda graph: nx.to_pandas_edgelist(graph).to_csv(),
    lambda graph: nx.to_pandas_edgelist(graph).assign(weight=1).to_json(orient="records", lines=True),
    lambda graph: json.dumps(nx.node_link_data(graph)),
    *(lambda graph, w=w: saved(lambda file: w(graph, file)) for w in (nx.write_gml, nx.write_graphml, nx.write_gexf)),
]
FRIENDS = {("a", "b"), ("c", "d")}


@pytest.mark.parametrize("write", WRITERS)
def test_an_unused_sign_stops_the_run_until_a_flag_says_whether_it_matters(read, write):
    with pytest.raises(InputError, match="(?s)'sign'. is not used, and has -1.*tie=sign.*tie=none"):
        read(write(SIGNED))
    found = read(write(SIGNED), columns={"tie": "sign"})
    assert (pairs(found), found.report.counts["pairs_without_tie"], found.report.warnings) == (FRIENDS, 1, [])
    assert len(read(write(SIGNED), columns={"tie": "none"}).edges) == 3


@pytest.mark.parametrize("column, cells", [("status", ["accepted", "blocked"]), ("met", ["Y", "N"]), ("close", [4, 0])])
def test_so_does_a_no_or_the_low_end_of_a_scale(read_on_both, column, cells):
    content = f"source,target,{column}\na,b,{cells[0]}\nb,c,{cells[1]}\n"
    with pytest.raises(InputError, match=f"tie={column}"):
        read_on_both(content)
    assert pairs(read_on_both(content, columns={"tie": column})) == {("a", "b")}


@pytest.mark.parametrize(
    "column, cells",
    [
        ("retweet_count", [0, 3]),
        ("km", [0, 250]),
        ("lat", [-3, 5]),
        ("note", ["-", "met"]),
        ("type", ["reply", "quote"]),
    ],
)
def test_a_count_a_place_or_a_way_of_contact_needs_no_flag(read, column, cells):
    found = read(f"source,target,{column}\na,b,{cells[0]}\nb,c,{cells[1]}\n")
    assert (len(found.edges), found.report.warnings) == (2, [])


@pytest.mark.parametrize(
    "content",
    [
        *(write(KINDS) for write in WRITERS),
        '*Vertices 4\n1 a\n2 b\n3 c\n4 d\n*Arcs :1 "friend"\n1 2\n*Arcs :2 "foe"\n2 3\n*Arcs\n1: 3 4\n',
        "a friend b\nb foe c\nc friend d\na friend b\n",
    ],
    ids=range(8),
)
def test_several_relations_stop_the_run_and_can_be_chosen(read, content):
    with pytest.raises(InputError, match="(?s)'foe', 'friend'.*--relation friend.*relation=none"):
        read(content)
    assert len(pairs(read(content, columns={"relation": "none"}))) == 3
    found = read(content, relations=("friend",))
    assert (pairs(found), found.report.counts["edges_of_other_relations"], found.report.warnings) == (FRIENDS, 1, [])
    with pytest.raises(InputError, match="no edge has the relation 'pal'. Found: 'foe', 'friend'"):
        read(content, relations=("pal",))


@pytest.mark.parametrize("column, usual, odd, flag", [("sign", 1, -1, "tie=sign"), ("kind", "a", "b", "--relation")])
def test_so_they_do_far_below_the_first_rows(read, column, usual, odd, flag):
    content = f"from,to,{column}\n" + "".join(f"{n},{n + 1},{usual}\n" for n in range(3000))
    assert not read(content).report.warnings
    with pytest.raises(InputError, match=flag):
        read(content + f"5,9,{odd}\n")


def test_the_advice_on_a_negative_weight_keeps_the_other_weights(read):
    with pytest.raises(InputError, match="--columns tie=3,weight=3"):
        read("a b 2\nb c -1\n")
    assert read("a b 2\nb c -1\n", columns={"tie": "3", "weight": "3"}).edges == [("a", "b", 2)]


@pytest.mark.parametrize(
    "folder, content, edge",
    [
        ("weight=2.5", "src,dst\na,b\n", ("a", "b", 2.5)),
        ("year=2001/weight=2", "a,b\n", ("a", "b", 2)),
        ("weight=2", '{"src": "a", "dst": "b"}\n', ("a", "b", 2)),
        ("src=Lee%2C Ann", "dst,weight\nb,3\n", ("Lee, Ann", "b", 3)),
        ("source=twitter", "src,dst\na,b\n", ("a", "b", None)),
        ("source=twitter/k=5", "a,b\n", ("a", "b", None)),
        ("weight=2", "src,dst,value\na,b,7\n", ("a", "b", 7)),
    ],
)
def test_a_column_in_a_folders_name_is_a_column_that_yields_to_the_files_own(tables, tmp_path, folder, content, edge):
    (path := tmp_path / folder / "part-0").parent.mkdir(parents=True)
    path.write_text(content)
    assert read_with(tables, [str(tmp_path)], Request()).edges == [edge]


@pytest.mark.parametrize(
    "content",
    [
        '"from","to"\n"1","2"\n"3",NA\n',
        '"from" "to"\n"1" "2"\nNA "3"\n',
        "from,to\n1,2\n3,NULL\n",
        "from,to,weight\n1,2,1\n3,,\n",
        "from,to\n1,2.0\n3,\n",
        "from\tto\n1\t2\n3\t\\N\n",
        '{"from": 1, "to": 2}\n{"from": 3, "to": null}\n',
    ],
)
def test_nobody_makes_no_edge_and_is_counted(read, content):
    found = read(content)
    assert (pairs(found), nodes(found), found.report.counts["edges_to_nobody"]) == ({("1", "2")}, {"1", "2", "3"}, 1)
    assert "1 of the edges have nobody" in found.report.warnings[0]


@pytest.mark.slow_on_spark
def test_somebody_may_be_called_na(read_on_both):
    quoted = read_on_both('"from","to"\n"Ann","NA"\n"Bo",NA\n"NA",NA\n')
    assert (pairs(quoted), quoted.report.counts["edges_to_nobody"]) == ({("Ann", "NA")}, 2)
    bare = "from,to\nZA,NA\nZA,BW\n"
    assert [pairs(each) for each in readings(read_on_both, bare)] == [{("ZA", "BW")}, {("ZA", "NA"), ("ZA", "BW")}]


@pytest.mark.parametrize(
    "code, missing", [("-1", None), (".", None), ("-99.0", None), ("99", ("99",)), ("Nobody", ("nobody",))]
)
def test_a_code_for_nobody_is_no_person(read, code, missing):
    found = read(f"from,to\n1,2\n2,{code}\n3,{code}\n4,{code}\n", missing=missing)
    assert (pairs(found), nodes(found)) == ({("1", "2")}, {"1", "2", "3", "4"})


def test_a_number_that_may_be_such_a_code_is_a_doubt_unless_it_is_a_source(read):
    content = "from,to\n1,2\n2,99\n3,99\n4,99\n"
    with pytest.raises(InputError, match="--missing 99"):
        read(content)
    assert len(read(content + "99,1\n-1,1\n2,-1\n").edges) == 7 and len(read(content, missing=()).edges) == 4


@pytest.mark.parametrize(
    "cell",
    [
        "Bo Wu <Bo@Example.org>, cy@example.org",
        '"Wu, Bo" <bo@example.org>; "old@example.org" <CY@example.org>;',
        "['bo@example.org', 'Cy <cy@example.org>']",
        '["bo@example.org", "cy@example.org"]',
        "['bo@example.org' 'cy@example.org']",
        'c("bo@example.org", "cy@example.org")',
        "mailto:bo@example.org cy@example.org (Cy)",
    ],
)
def test_a_cell_may_list_recipients_under_any_display_name(read_on_both, cell):
    log = pd.DataFrame({"From": ["Lee, Ann <Ann@Example.org>", "di@example.org"], "To": [cell, "[]"]})
    found = read_on_both(log.to_csv(index=False))
    assert pairs(found) == {("ann@example.org", "bo@example.org"), ("ann@example.org", "cy@example.org")}
    assert len(nodes(found)) == 4 and not found.report.warnings


@pytest.mark.parametrize(
    "content, directed",
    [
        ("follower,followee\na,b\n", True),
        ("followed_id,follower_id\nb,a\n", True),
        ("user,follower\nb,a\n", True),
        ("user,following\na,b\n", True),
        ("ego,alter\na,b\n", True),
        ("id,friend1,friend2,friend3\na,b,,\nb,,,\n", True),
        ("Your name,Whom do you ask?\na,b\nb,\n", True),
        ("user_id,friend_id\na,b\nb,\n", None),
        ("onset,terminus,tail,head\n1,2,a,b\n", None),
        ("head,relation,tail\na,knows,b\n", None),
    ],
)
def test_whoever_follows_or_names_somebody_listens(read, content, directed):
    found = read(content)
    assert (pairs(found), found.report.stated_direction(None)) == ({("a", "b")}, directed)


@pytest.mark.parametrize("extra_rows", [1, 2])
def test_qualtrics_rows_about_the_questions_are_no_people(read_on_both, extra_rows):
    about = ["Response ID,Your name?,Whom? - 1,Whom? - 2\n", ",".join(['"{""ImportId"":""QID""}"'] * 4) + "\n"]
    found = read_on_both("ResponseId,Q1,Q2_1,Q2_2\n" + "".join(about[:extra_rows]) + "R_1,Ann,Bo,Cy\nR_2,Bo,Ann,\n")
    assert pairs(found) == {("Ann", "Bo"), ("Ann", "Cy"), ("Bo", "Ann")}


def test_so_they_are_where_they_repeat_the_headers_words(read):
    ids = ",".join(['"{""ImportId"":""QID""}"'] * 3)
    content = f"Finished,Q1,Q2\nFinished,Your name?,Whom do you ask?\n{ids}\n1,Ann,Bo\n1,Bo,Cy\n"
    assert pairs(read(content, columns={"source": "Q1", "target": "Q2"})) == {("Ann", "Bo"), ("Bo", "Cy")}


@pytest.mark.parametrize(
    "content", ["village,id,friend1,friend2\nA,1,2,\nA,2,,\nB,1,,\nB,2,1,\n", "village,from,to\nA,1,2\nB,2,1\nB,1,\n"]
)
def test_ids_that_start_again_in_each_village_stop_the_run_and_can_be_kept_apart(read_on_both, content):
    apart, merged = readings(read_on_both, content)
    assert (pairs(apart), pairs(merged)) == ({("A/1", "A/2"), ("B/2", "B/1")}, {("1", "2"), ("2", "1")})


def test_neo4j_lists_its_nodes_in_rows_of_their_own(read):
    found = read("_id,_labels,_start,_end,_type\n0,:P,,,\n1,:P,,,\n2,:P,,,\n,,0,1,KNOWS\n")
    assert (pairs(found), nodes(found), found.report.warnings) == ({("0", "1")}, {"0", "1", "2"}, [])


@pytest.mark.parametrize("written", ["1e+05", "1.0E5", "1.000000000000000000e+05", "100000.0"])
def test_a_whole_number_is_one_id_however_it_is_written(read, written):
    assert pairs(read(f"from,to\n100000,{written}\n")) == {("100000", "100000")}


def test_so_it_is_in_a_table_of_opinions_and_in_a_whole_graph(read):
    assert read("id,opinion\n2e+05,1\n", kinds=(VALUES,)).rows[0]["name"] == "200000"
    assert pairs(read('*Vertices 2\n1 "1.2e+07"\n2 "b"\n*Edges\n1 2\n')) == {("12000000", "b")}


@pytest.mark.parametrize(
    "one, other", [("1e5", "12E3"), ("1.0", "2.0"), ("1.5e+00", "1.10"), ("1294030472427835393", "007")]
)
def test_other_names_stay_as_they_are(read, one, other):
    assert pairs(read(f"from,to\n{one},{other}\n")) == {(one, other)}


@pytest.mark.parametrize(
    "content",
    [
        "from,to\n1,1.3940304724278354e+18\n",
        "from,to\n1,1.23457E+11\n",
        "from,to\n1,9100000000000000.0\n",
        '{"from": 1, "to": 1.3940304724278354e18}\n',
        saved(pd.DataFrame({"from": [1], "to": [1.3940304724278354e18]}).to_excel),
    ],
    ids=range(5),
)
def test_an_id_that_has_lost_digits_is_an_error_that_names_the_column(read, content):
    with pytest.raises(InputError, match="in column 'to' .* lost its last digits"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        '{"status": "ok", "kind": "member-list", "message": {}}',
        "heading,venue\n" + "".join(f"On topic {n},Graph Letters\n" for n in range(4)),
    ],
)
def test_no_reading_is_offered_that_is_no_network_of_people(read, content):
    with pytest.raises(InputError) as error:
        read(content)
    assert "For 1" not in str(error.value)


def test_a_pair_of_ends_outranks_a_lone_source(read):
    assert pairs(read("Vertex 1,Vertex 2,Source\nann,bo,Web App\n")) == {("ann", "bo")}


@pytest.mark.parametrize(
    "content, name",
    [
        ("dl n=3 format=edgelist1\ndata:\n1 2\n", "UCINET"),
        ("DL\nN=2\nFORMAT = FULLMATRIX\nDATA:\n0 1\n1 0\n", "UCINET"),
        ("% a path\n4 2\n2\n1 3\n2\n\n", "METIS"),
        ("3 2 011\n5 2 7\n5 1 7 3 4\n1 2 4\n", "METIS"),
        ("90000 90000\n" + "".join(f"{(n - 1) % 90000 + 1} {(n + 1) % 90000 + 1}\n" for n in range(90000)), "METIS"),
        ('<?xml version="1.0"?><xml><records><record/></records></xml>', "EndNote.*RIS"),
        ("%0 Journal Article\n%A Lee, Ann\n", "EndNote.*RIS"),
        ("Item Title,Item DOI,Authors\nT,10.1/1,Ann LeeBo Chen\n", "Springer.*RIS"),
        ("digraph G {\n a -> b\n}\n", "DOT"),
        ('<feed xmlns="http://www.w3.org/2005/Atom"><id>http://arxiv.org/api/1</id></feed>', "arXiv's API"),
    ],
    ids=range(10),
)
def test_a_known_format_that_is_not_read_is_refused_by_its_name(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def survey(name, empty, header="friend{}"):
    """The table, and who named whom."""
    draw = random.Random(1)
    named = {name(n): [name(m) for m in draw.sample(range(1, 13), n % 4) if m != n] for n in range(1, 13)}
    lines = [["who", "age", *map(header.format, (1, 2, 3))]]
    lines += [[who, 30, *ends, *[empty] * (3 - len(ends) if empty is not None else 0)] for who, ends in named.items()]
    return "".join(",".join(map(str, line)) + "\n" for line in lines), named


@pytest.mark.parametrize("header", ["friend{}", "Q4_{}", "Pick {} (name)"])
@pytest.mark.parametrize("name", [str, lambda n: f"Kid {'ABCDEFGHIJKLM'[n]}"])
@pytest.mark.parametrize("empty", ["", None, 0, -99])
def test_nominations_give_an_edge_for_each_name(read, name, empty, header):
    content, named = survey(name, empty, header)
    found = read(content)
    assert (pairs(found), nodes(found)) == ({(who, end) for who in named for end in named[who]}, set(named))


def test_nominations_through_pandas_and_by_flag(read):
    content, named = survey(str, "NA")
    table, wanted = pd.read_csv(io.StringIO(content)), {(who, end) for who in named for end in named[who]}
    assert pairs(read(table.to_csv())) == pairs(read(table.to_json(orient="records"))) == wanted
    for target in ("friend", "friend*", "3+4+friend3"):
        assert pairs(read(content, columns={"source": "who", "target": target})) == wanted
    both = table.assign(advice1=np.roll(table["who"], 1), advice2=np.roll(table["who"], 2)).to_csv(index=False)
    assert [len(pairs(each)) for each in readings(read, both)] == [len(wanted), 24]


@pytest.mark.parametrize(
    "content",
    [
        "who,First choice,Second choice\nAl,Bo,Cy\nBo,Cy,\nCy,,\n",
        "who,friend_a,friend_b\nAl,Bo,Cy\nBo,Cy,\nCy,,\n",
        "who,age,1st friend,2nd friend,3rd friend\nAl,9,Bo,Cy,\nBo,9,Cy,,\nCy,9,,,\n",
        'source,target\nAl,"Bo, Cy"\nBo,Cy\nCy,\n',
    ],
)
def test_nominations_may_be_counted_in_words_or_share_a_cell(read, content):
    assert pairs(read(content)) == {("Al", "Bo"), ("Al", "Cy"), ("Bo", "Cy")}


def test_the_respondents_may_come_last_and_their_totals_are_nobodys_answers(read):
    content = "friend1,friend2,friend3,id\n2,3,n/a,1\n1,#REF!,,2\n4,1,2,3\n1,,,4\n"
    assert sorted(map("".join, pairs(read(content)))) == ["12", "13", "21", "31", "32", "34", "41"]
    with pytest.raises(InputError, match="line 5: 'Total' starts a row of totals"):
        read("id,friend1,friend2\n1,2,3\n2,1,\n3,1,2\nTotal,4,5\n")


def test_a_comma_within_a_name_parts_nobody(read):
    assert nodes(read('source,target\nLee,"Lee, Ann"\n"Wu, Bo",Lee\n')) == {"Lee", "Lee, Ann", "Wu, Bo"}


def test_a_row_that_names_the_last_respondent_is_no_matrix(read):
    assert len(read("Name,Age,Friend 1,Friend 2,Friend 3\nA,9,B,C,\nB,8,A,,\nC,9,D,A,B\nD,9,,,\n").edges) == 6


@pytest.mark.parametrize("yes, no", [("+", "-"), ("Positive", "negative")])
def test_a_sign_may_be_a_word(read, yes, no):
    content = f"source,target,tone\na,b,{yes}\nb,c,{no}\nc,d,{yes}\n"
    with pytest.raises(InputError, match="tie=tone"):
        read(content)
    assert pairs(read(content, columns={"tie": "tone"})) == FRIENDS


def test_two_modes_are_not_taken_for_people_in_silence(read):
    with pytest.raises(InputError, match="two-mode"):
        read("*Vertices 3 2\n*Edges\n1 3\n2 3\n")
    with pytest.raises(InputError, match="author=NAME"):
        read("On graphs,Nature,1\nOn logic too,Cell,2\nA third,Cell,2\n")
    konect = "% bip unweighted\n1 1\n2 1\n"
    with pytest.raises(InputError, match="--columns author=1,paper=2"):
        read(konect)
    found = read(konect, columns={"author": "1", "paper": "2"})
    assert [(row["key"], row["authors"]) for row in found.rows] == [("1", ["1"]), ("1", ["2"])]


def test_among_records_the_fields_that_may_be_ends_are_listed(read):
    with pytest.raises(InputError, match="Found: user.id, cc.user.name"):
        read('{"id": 7, "user": {"id": 1, "bio": ""}, "cc": [{"user": {"name": "b"}}]}\n' * 2)


def test_answers_on_a_scale_are_no_nominations(read):
    draw = random.Random(1)
    with pytest.raises(InputError):
        read("id,q1,q2,q3\n" + "".join(f"{n},{','.join(draw.choices('12345', k=3))}\n" for n in range(1, 19)))


def test_fields_of_records_can_be_the_ends(read_on_both):
    read = read_on_both
    posts = [{"user": {"id": 1}, "seen": {"mentions": [{"id": 2}, {"id": 3}]}}, {"user": {"id": 4}, "seen": None}]
    content = "\n".join(map(json.dumps, posts))
    found = read(content, columns={"source": "user.id", "target": "seen.mentions.id"})
    assert (pairs(found), nodes(found)) == ({("1", "2"), ("1", "3")}, {"1", "2", "3", "4"})
    with pytest.raises(InputError, match="has no field 'mention' .*Found: mentions"):
        read(content, columns={"source": "user.id", "target": "seen.mention.id"})
    with pytest.raises(InputError, match="--columns source=user.id"):
        read(content, columns={"source": "user", "target": "seen.mentions.id"})


@pytest.mark.parametrize(
    "content, ties",
    [
        ("id,friends\nann,\"('bo', 'cy')\"\nbo,{'ann'}\ncy,set()\n", {("ann", "bo"), ("ann", "cy"), ("bo", "ann")}),
        ("sender,recipients\nann,bo;cy\n", {("ann", "bo"), ("ann", "cy")}),
        ("from,to\nann,bo;cy\ndi,bo\n", {("ann", "bo"), ("ann", "cy"), ("di", "bo")}),
        ("from,to\na@x.org,b@x.org\nb@x.org,undisclosed-recipients:;\n", {("a@x.org", "b@x.org")}),
        ("from,to\n1,2 3\n2,1\n", {("1", "2"), ("1", "3"), ("2", "1")}),
        ("from,to\n555 12,555 34\n555,555 12\n", {("555 12", "555 34"), ("555", "555 12")}),
        ("from,to\nann,bo\nbo,[deleted]\n", {("ann", "bo")}),
        ("name,friend1,friend2\nAnn,Bo,none\nBo,Nan,NA\nCy,No one,\n", {("Ann", "Bo"), ("Bo", "Nan")}),
        ("id,friend1,friend2\n1,2,88\n2,1,.a\n3,88,88\n", {("1", "2"), ("2", "1")}),
        ("id,friend1,friend2\n61,62,88\n62,61,\n", {("61", "62"), ("61", "88"), ("62", "61")}),
        (
            "Respondent ID,Name,Whom do you ask?,\n,Open-Ended Response,1,2\n11,Ann,Bo,Cy\n12,Bo,Ann,\n",
            {("Ann", "Bo"), ("Ann", "Cy"), ("Bo", "Ann")},
        ),
    ],
    ids=range(11),
)
def test_lists_and_unused_places_as_tools_and_respondents_write_them(read_on_both, content, ties):
    assert pairs(read_on_both(content)) == ties


@pytest.mark.parametrize(
    "content", ["a@x.org; b@x.org;\nz@x.org\n", "a@x.org, b@x.org\n", "1,2,3\n", "ann bo\nbo cy\n"]
)
def test_no_name_of_a_list_is_lost_for_sharing_a_line(read_on_both, content):
    with pytest.raises(InputError, match="on a line of its own"):
        read_on_both(content, people=["a@x.org", "b@x.org", "1", "2", "3", "ann", "bo"], **vars(ABOUT_NODES["exclude"]))


def test_na_in_a_sheet_is_a_doubt_as_it_is_in_text(read):
    with pytest.raises(InputError, match="may mean nobody"):
        read(saved(pd.DataFrame({"source": ["a", "b"], "target": ["b", "NA"]}).to_excel), "edges.xlsx")


def test_a_short_year_in_front_is_not_taken_for_the_day(read):
    with pytest.raises(InputError, match="year first or last"):
        read("from,to,time\na,b,24-03-01\nb,c,24-03-13\n", timed=True)
    assert read("from,to,time\na,b,01-03-24\nb,c,13-03-24\n", timed=True).rows[0]["time"] == 1_709_251_200


def test_a_number_may_have_its_label_or_its_currency(read_on_both):
    found = read_on_both("id,value\na,5 - Strongly agree\nb,10 kr\nc,R$ 7\n", kinds=(VALUES,))
    assert [row["value"] for row in found.rows] == [5, 10, 7]

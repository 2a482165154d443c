"""The rule for reading decisions: a flag, a known header or the only possible reading, and otherwise a stop."""

import random

import pandas as pd
import pytest

from opinion_spark import local
from opinion_spark.errors import InputError
from opinion_spark.sources.request import ABOUT_NODES, VALUES
from tests.sources.graphs import readings

PAIRS = [(11, 12), (11, 13), (12, 13), (13, 14), (14, 15), (14, 16), (15, 16)]
NAMES = dict(zip(range(11, 17), ["Ann", "Bo", "Cy", "Di", "Ed", "Flo"], strict=True))
OPINIONS = {"kinds": (VALUES,), "bounds": (0, 1), "labels": {}, "columns_flag": "--opinion-columns"}


def table(header, row, repeats=1):
    """`row` is a template of the ends a and b, their names A and B, the row's number n from 1, and a time t."""
    pairs = enumerate(PAIRS * repeats, 1)
    return header + "".join(
        row.format(a=a, b=b, A=NAMES[a], B=NAMES[b], n=n, t=20 * n + 500) + "\n" for n, (a, b) in pairs
    )


def edges(named, weight=None):
    return {(NAMES[a], NAMES[b], weight) if named else (str(a), str(b), weight) for a, b in PAIRS}


@pytest.mark.parametrize(
    "header, row, weight",
    [
        (",0,1\n", "{n},{a},{b}", None),
        ("\t0\t1\n", "{n}\t{a}\t{b}", None),
        ("0,1\n", "{A},{B}", None),
        ("Unnamed: 0,giver,taker,amount\n", "{n},{a},{b},2", 2),
        ('"V1" "V2"\n', '"{n}" "{A}" "{B}"', None),
        ('"from" "to" "weight"\n', '"{n}" {a} {b} 2', 2),
        ("V1,V2\n", "{A},{B}", None),
        ("", "{n},{A},{B}", None),
        ("", "2020-01-01T10:{n:02},{A},{B}", None),
        ("", "{a} {b} 160000{n:04}", None),
        ("", "{a},{b},2,160000{n:04}", 2),
        ("giver,taker,year\n", "{A},{B},2001", None),
        ("when,giver,taker\n", "160000{n:04},{a},{b}", None),
        ("source,recipient\n", "{A},{B}", None),
        ("source,target,weight\n", "{A},{B},", None),
        ("", ",{A},,{B},2", 2),
        ("", "{A} knows {B}", None),
        ("", "{A},{B},friend", None),
        ("Who calls whom\n\n", "{A},{B}", None),
    ],
)
def test_values_show_the_header_and_the_roles(read, header, row, weight):
    assert set(read(table(header, row, repeats=4)).edges) == edges("{A}" in row, weight)


@pytest.mark.parametrize(
    "header, row, weights",
    [
        ("giver,taker\n", "{A},{B}", [None]),
        ("0,1\n", "{a},{b}", [None]),
        ("", "{a} {b} 2001", [None, 2001]),
        ("", "{t} {a} {b}", [None]),
        ("", "{t} {a} {b} 3A 3B", [None]),
        ("", "{n},{a},{b}", [None]),
        ("6 7\n", "{a} {b}", [None]),
        ("", "{a},{b},2,5", [None, 2, 5]),
    ],
)
def test_a_doubt_is_refused_with_flags_for_each_reading(read, header, row, weights):
    content = table(header, row)
    with pytest.raises(InputError, match=r"(?s)It can be read as.*1\. .*2\. .*For 2, give --"):
        read(content)
    found = [set(each.edges) for each in readings(read, content)]
    assert all(edges("{A}" in row, weight) in found for weight in weights)


@pytest.mark.parametrize(
    "content, absent",
    [
        (table("", "{a},{b},-1,5"), "weight=3"),
        ("0 1 0 1 0\n1 0 1 0 0\n0 1 0 0 1\n", "--columns"),
        (",e1,e2,e3\nAnn,1,0,1\nBo,0,1,1\nCy,1,1,0\nDi,0,0,1\n", "--columns"),
        ("node,opinion\nAnn,0.5\n", "--header"),
        ("Ann Lee Bo Chen {}\nBo Chen Cy Wu {}\n", "--columns"),
        (table("source,target,weight\n", "{a},{b},high"), "--max-bad-share"),
    ],
)
def test_advice_that_would_not_work_is_not_given(read, content, absent):
    with pytest.raises(InputError) as error:
        read(content)
    assert absent not in str(error.value)


def test_a_flag_outranks_the_file(read):
    assert read("source,target\na,b\n", header=False, columns={"source": "1", "target": "2"}).edges[0][0] == "source"
    assert read("a,b\nb,c\n", header=True).edges == [("b", "c", None)]
    assert read("% sym unweighted\n1 2 7\n", columns={"weight": "3"}).edges == [("1", "2", 7)]
    assert read(table("", "{t} {a} {b}", 4), columns={"source": "1", "target": "2"}).edges[0] == ("520", "11", 12)


def test_a_weight_below_the_rows_that_had_none_is_not_lost(read):
    with pytest.raises(InputError, match="line 2: The weight is empty"):
        read(table("source,target,weight\n", "{a},{b},", 300) + "1,2,5\n")


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_a_sorted_list_with_whole_weights_is_not_taken_for_contacts(read, seed):
    draw = random.Random(seed)
    wanted = [(str(a), str(b), draw.randint(1, 300)) for a in range(300) for b in range(a) if draw.random() < 0.1]
    assert read("".join(f"{a} {b} {weight}\n" for a, b, weight in wanted)).edges == wanted


@pytest.mark.parametrize("one_way", [False, True])
def test_snaps_direction_depends_on_every_edge(read, one_way):
    rows = [f"{n}\t{n + 1}\n" for n in range(3000)] + [f"{n + 1}\t{n}\n" for n in range(3000 - one_way)]
    content = "# Directed graph (each unordered pair of nodes is saved once): a.txt\n" + "".join(rows)
    assert read(content).report.stated_direction(None) is one_way


@pytest.mark.parametrize(
    "content",
    [
        ",0\nAnn,1\nBo,0\nCy,\n",
        ",0,1\n0,Ann,1\n1,Bo,0\n",
        "0,1\nAnn,1\nBo,0\n",
        '"x"\n"Ann" 1\n"Bo" 0\n"Cy" NA\n',
        "Cy,NA\nAnn,1\nBo,0\n",
        ",stubbornness,opinion\nAnn,0.5,1\nBo,0.5,0\n",
        "who,Last name,view\nAnn,Lee,1\nBo,Wu,0\n",
        "who,view\nAnn,For\nBo,against\nCy,n/a\n",
        "Ann,for\nBo,against\n",
        '{"Ann": 1, "Bo": "against", "Cy": null}',
        '{"opinion": {"Ann": 1, "Bo": 0}, "cost": {"Ann": 4, "Bo": 4}}',
        '{"Ann": {"opinion": 1, "cost": 4}, "Bo": {"opinion": 0, "cost": 4}}',
        '[["Ann", 1], ["Bo", 0]]',
    ],
)
def test_forms_of_opinions_agree(read, content):
    rows = read(content, **OPINIONS | {"labels": {"for": 1, "against": 0}}).rows
    assert {row["name"]: row["value"] for row in rows} == {"Ann": 1, "Bo": 0}


@pytest.mark.parametrize(
    "content, asked, cause",
    [
        ("name,stance\nAnn,for\n", OPINIONS, "'for'.*--opinion-labels"),
        ("Ann,0.9,0.5\nBo,0.1,1\n", OPINIONS, "(?s)--opinion-columns value=2.*value=3"),
        ("id,age,support\n1,1,80%\n2,0,n.a.\n", OPINIONS, "(?s)'id', 'age', 'support'.*value=age.*value=support"),
        ("node,cost\nAnn,1\n", OPINIONS, "needs node and opinion"),
        ("Ann,inf\nBo,0.5\n", OPINIONS, "line 1: .*'inf'"),
        ("node,opinion,cost\nAnn,0.9,3\n", vars(ABOUT_NODES["stubbornness"]), "needs node and stubbornness"),
        ("node,a,b\nAnn,0.9,3\n", vars(ABOUT_NODES["costs"]), "For 2, give --people-columns costs=b"),
    ],
)
def test_a_value_is_not_taken_from_a_column_in_doubt(read, content, asked, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **asked)


def test_no_encoding_is_guessed_for_a_table_about_people(read):
    content = "Zoë,0.5\n".encode("cp1252")
    with pytest.raises(InputError, match="line 1: .*--people-encoding cp1252"):
        read(content, **OPINIONS)
    assert read(content, **OPINIONS, encoding="cp1252").rows[0]["name"] == "Zoë"


PEOPLE = pd.DataFrame(
    {
        "weight": [0, 1, 3],
        "cost": [9, 1, 9],
        "group": list("xxy"),
        "stubbornness": [2, 3, 4],
        "opinion": [0.5, 0, 0.25],
    },
    index=["Ann", "Bo", "Cy"],
)


@pytest.mark.parametrize(
    "setting, column",
    [("stubbornness", "stubbornness"), ("costs", "cost"), ("audience", "weight"), ("groups", "group")],
)
def test_one_file_gives_each_setting_its_own_column(read, setting, column):
    rows = read(PEOPLE.to_csv(), **vars(ABOUT_NODES[setting])).rows
    assert {row["name"]: row.get("value", row.get("label")) for row in rows} == PEOPLE[column].to_dict()


@pytest.mark.parametrize("people", [PEOPLE, PEOPLE.reset_index(names="name")])
def test_so_does_one_pandas_table(people):
    network = pd.DataFrame([("Ann", "Bo"), ("Bo", "Cy")])
    columns = {"opinions": "opinion", "stubbornness": "stubbornness", "costs": "cost", "audience": "weight"}
    apart = {name: PEOPLE[column].to_dict() for name, column in (columns | {"groups": "group"}).items()}
    one, other = (local.select(network, budget=9, **given).summary for given in (dict.fromkeys(apart, people), apart))
    assert all(one["selections"]["greedy"][key] == other["selections"]["greedy"][key] for key in ("targets", "lift"))


def test_a_pandas_table_of_edges_is_refused_in_the_words_of_python():
    with pytest.raises(InputError, match="give columns='weight=none'"):
        local.equilibrium(pd.DataFrame([(*pair, 2001) for pair in PAIRS]), "random")

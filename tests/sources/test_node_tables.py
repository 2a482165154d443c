"""Tables and lists about people."""

import io

import pandas as pd
import pytest

from opinion_spark import InputError
from opinion_spark.sources.request import ABOUT_NODES, LABELS, VALUES, VALUES_OR_NAMES


@pytest.mark.parametrize(
    "content, expected",
    [
        ("7\n12\n", {"7": None, "12": None}),
        ("Lee, Ann\nWei Wang 0001\nAgent 007\n", {"Lee, Ann": None, "Wei Wang 0001": None, "Agent 007": None}),
        ("Room 1\nRoom 2\n", {"Room 1": None, "Room 2": None}),
        ("name\nApollo 11\n", {"Apollo 11": None}),
        ('[{"user": "a"}]', {"a": None}),
        ("7 2\n12 0.5\n", {"7": 2, "12": 0.5}),
        ("a;0,5\nb;2\n", {"a": 0.5, "b": 2}),
        ("who,reach\na,3\n", {"a": 3}),
        ("node,weight,opinion\na,3,0.5\n", {"a": 3}),
    ],
)
def test_an_audience_is_a_list_or_a_table_of_weights(read, content, expected):
    rows = read(content, people=[*expected, "1"], kinds=VALUES_OR_NAMES, quantity="weight").rows
    assert {row["name"]: row.get("value") for row in rows} == expected


def test_weights_in_a_column_of_an_unknown_name_are_not_ignored(read):
    with pytest.raises(InputError, match="no header says|column is missing"):
        read("node,age,reach\na,40,3\nb,30,2\n", kinds=VALUES_OR_NAMES, quantity="weight")


@pytest.mark.parametrize("quantity, value", [("opinion", 0.5), ("stubbornness", 2), ("cost", 9)])
def test_each_quantity_takes_its_own_column(read, quantity, value):
    assert (
        read("node,cost,opinion,stubbornness\na,9,0.5,2\n", kinds=(VALUES,), quantity=quantity).rows[0]["value"]
        == value
    )


@pytest.mark.parametrize("header", ["", "node,group\n", "person,school\n", "who,party\n"])
def test_labels_stay_text_and_the_first_row_is_kept_unless_it_is_a_header(read, header):
    rows = read(f"{header}Ann,unknown\nBo,2005\nCy,007\nDi,\n", kinds=(LABELS,)).rows
    assert {row["name"]: row["label"] for row in rows} == {"Ann": "unknown", "Bo": "2005", "Cy": "007", "Di": ""}


MAIL = ["ann@example.org", "bo@example.org"]
IDS = [str(number) for number in range(1, 7)]


def values(found):
    return {row["name"]: row.get("value", row.get("label")) for row in found.rows}


@pytest.mark.parametrize(
    "content, people",
    [
        ("Name,Email,opinion\nAnn Lee,Ann@Example.org,1\nBo Wu,Bo Wu <bo@example.org>,0\n", MAIL),
        ("id,name,opinion\n1,Ann,1\n2,Bo,0\n", IDS),
        ("id,name,opinion\n1,Ann,1\n2,Bo,0\n", ["Ann", "Bo"]),
        ("id,opinion\n1.0,1\n2.0,0\n", IDS),
        ("age,id,opinion\n3,1,1\n4,2,0\n", IDS),
        (",pupil,opinion\n0,5,1\n1,3,0\n", ["5", "3", "0", "1"]),
        ("opinion,who\n1,ANN\n0,Bo\u200b\n", ["Ann", "Bo"]),
        ("village,id,opinion\nA,1,1\nB,1,0\n", ["A/1", "B/1"]),
    ],
)
def test_the_graph_names_the_key_and_spells_the_names(read_on_both, content, people):
    assert values(read_on_both(content, people=people, kinds=(VALUES,))) == {people[0]: 1, people[1]: 0}


def test_another_letter_case_matches_only_if_one_node_has_it(read):
    found = read("node,value\nann,1\nBo,2\nBO,3\n", people=["Ann", "ANN", "Bo", "BO"], kinds=(VALUES,))
    assert values(found) == {"ann": 1, "Bo": 2, "BO": 3}


def test_two_columns_of_the_graphs_ids_are_a_doubt(read):
    with pytest.raises(InputError, match="(?s)2 columns hold names.*costs.node=id.*costs.node=pupil"):
        read("id,pupil,cost\n1,4,7\n9,5,7\n", people=IDS, **vars(ABOUT_NODES["costs"]))


@pytest.mark.parametrize(
    "content",
    [
        "Email Address,First Name,Added\nann@example.org,Ann,2024-03-01\nbo@example.org,Bo,2024-03-02\n",
        "Ann;Lee;ann@example.org\nBo;Wu;bo@example.org\n",
        "Email Address\nANN@example.org\nBo Wu <bo@example.org>\n",
    ],
)
def test_a_list_may_be_a_mailing_tools_export(read_on_both, content):
    assert [row["name"] for row in read_on_both(content, people=MAIL, **vars(ABOUT_NODES["won"])).rows] == MAIL


def test_a_header_of_unknown_words_names_nobody_of_the_graph(read):
    found = read("Mitglied,Antwort\n1,ja\n2,nein\n", people=IDS, **vars(ABOUT_NODES["responses"]))
    assert values(found) == {"1": "yes", "2": "no"}


@pytest.mark.parametrize("bounds, wanted", [((0, 1), 0.8), ((0, 100), 80)])
def test_a_percentage_goes_by_the_scale_and_codes_are_no_answer(read_on_both, bounds, wanted):
    content = "id,value\n1,80%\n2,#NULL!\n3,-99.0\n4,Don't know\n"
    found = read_on_both(content, kinds=(VALUES,), bounds=bounds, missing=("-99", "don't know"))
    assert (values(found), found.report.counts["missing_values"]) == ({"1": wanted}, 3)
    with pytest.raises(InputError, match="line 4: The opinion -99.0 of '3' is outside .*--missing=-99"):
        read_on_both(content, kinds=(VALUES,), bounds=bounds)


@pytest.mark.parametrize(
    "content, wanted",
    [
        ("who,opted_out\nann,x\nbo,\n", {"ann": "no", "bo": "open"}),
        ("ann,declined\nbo,accepted\n", {"ann": "no", "bo": "yes"}),
        ("ann,do_not_contact\nbo,yes\n", {"ann": "no", "bo": "yes"}),
        ("rank,name,substitute,response\n1,ann,bo,no\n2,zed,cy,\n", {"ann": "no", "zed": "open"}),
    ],
)
def test_a_refusal_is_told_from_a_header(read, content, wanted):
    assert values(read(content, people=["ann", "bo", "cy"], **vars(ABOUT_NODES["responses"]))) == wanted


def test_a_first_row_that_may_be_either_stops_the_run(read):
    with pytest.raises(InputError, match="may be a header or the answer"):
        read("who,declined\nann,yes\n", people=["ann"], **vars(ABOUT_NODES["responses"]))


def test_responses_are_read_from_every_sheet_that_has_them(read):
    sheets = {"North": [("ann", "yes")], "South": [("bo", "no")], "West": []}
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows, columns=["name", "response"]).to_excel(writer, sheet_name=name, index=False)
        pd.DataFrame({"setting": ["k"]}).to_excel(writer, sheet_name="About", index=False)
    found = read(book.getvalue(), people=["ann", "bo"], **vars(ABOUT_NODES["responses"]))
    assert values(found) == {"ann": "yes", "bo": "no"}

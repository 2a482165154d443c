"""A roster's columns as settings, and a survey as it comes."""

import pandas as pd
import pyarrow.parquet as pq
import pytest

from opinion_spark import local
from tests.commands import call, fails, succeeds

EDGES = "from,to\nann@x.org,bo@x.org\nann@x.org,cy@x.org\nann@x.org,di@x.org\ndi@x.org,ed@x.org\n"
ROSTER = """Name,Email,team,fee,left_on,champion,reply,view
"Lee, ""Ann\"\"",Ann@X.org,north,$3,2024-01-05,no,,0.1
Bo Wu,bo@x.org,north,$1,,yes,,0.2
Cy Po,cy@x.org,south,$1,,no,yes,0.3
Di Ng,di@x.org,south,$2,,yes,no,0.4
Ed Ek,ed@x.org,south,$1,,yes,,0.5
Flo Li,floo@x.org,south,$1,,yes,,0.5
"""
SURVEY = """Email,Q1,Q2
ann@x.org,Strongly agree,Strongly disagree
bo@x.org,Agree,Neither agree nor disagree
cy@x.org,Prefer not to say,Agree
di@x.org,strongly disagree,
ed@x.org,Don't know,
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"e.csv": EDGES, "roster.csv": ROSTER, "survey.csv": SURVEY}.items():
        (tmp_path / name).write_text(text)


def run(*flags):
    return succeeds("run", "e.csv", "--out", "w", "-k", 1, "--algorithms", "greedy", "--no-report", *flags)


def column(summary, table, name):
    rows = pq.read_table(summary["tables"][table]).to_pylist()
    return {row["name"].partition("@")[0]: row[name] for row in rows}


def test_every_setting_about_people_takes_a_column_of_the_roster(backend):
    settings = {"opinions": "view", "costs": "fee", "groups": "team", "exclude": "left_on", "only": "champion"}
    flags = [
        word for name, own in (settings | {"responses": "reply"}).items() for word in (f"--{name}", f"attribute:{own}")
    ]
    summary = run("--people", "roster.csv", "--budget", 5, *flags)
    assert dict(column(summary, "nodes", "attributes")["ann"])["Name"] == 'Lee, "Ann"'
    assert column(summary, "internal", "internal")["di"] == 0.4 and column(summary, "expressed", "won")["cy"] == 1
    greedy = summary["selections"]["greedy"]
    assert (summary["eligible"], greedy["cost"]) == (2, 1) and greedy["targets"][0] in ("bo@x.org", "ed@x.org")
    assert any("1 of 6 names is not in the graph" in warning for warning in summary["warnings"])


def test_a_changed_roster_is_read_again_with_its_answers(tmp_path):
    flags = ("--people", "roster.csv", "--opinions", "equal", "--responses", "attribute:reply")
    assert run(*flags)["eligible"] == 3
    (tmp_path / "roster.csv").write_text(ROSTER.replace("no,,0.1", "no,no,0.1"))
    assert succeeds("run", "--out", "w", "-k", 1)["eligible"] == 2


def test_an_attribute_adds_to_other_lists_and_must_say_yes_or_no():
    flags = ("--people", "roster.csv", "--opinions", "equal")
    assert run(*flags, "--exclude", "attribute:left_on", "--exclude", "di@x.org")["eligible"] == 3
    assert "must say yes or no" in fails("select", "--out", "w", "--only", "attribute:team")


def test_python_takes_a_roster_as_a_table():
    roster, edges = pd.read_csv("roster.csv"), pd.read_csv("e.csv")
    found = local.select(edges, "equal", k=1, people=roster, exclude="attribute:left_on", groups="attribute:team")
    assert found.summary["selections"]["greedy"]["targets"] == ["di@x.org"]


@pytest.mark.parametrize("scale", [(), ("--opinion-scale", "1,5")])
def test_agreement_words_and_several_questions_need_no_mapping(backend, scale):
    flags = ("--opinions", "survey.csv", "--opinion-columns", "value=Q1+Q2", "--reversed", "Q2", *scale)
    summary = run(*flags, "--default-opinion", 3 if scale else 0.5)
    assert column(summary, "internal", "internal") == {"ann": 1, "bo": 0.625, "cy": 0.25, "di": 0, "ed": 0.5}


@pytest.mark.parametrize(
    "change, flags, cause",
    [
        ("", ("--reversed", "Q2"), "--reversed Q2 is not among the columns of opinions, 'Q1'"),
        ("ed@x.org,Somewhat agree,\n", (), "more than five steps"),
    ],
)
def test_a_survey_that_does_not_fit_is_refused(tmp_path, change, flags, cause):
    (tmp_path / "survey.csv").write_text(SURVEY + change)
    assert cause in fails(
        "run", "e.csv", "--out", "w", "--opinions", "survey.csv", "--opinion-columns", "value=Q1", *flags
    )


def test_equal_opinions_are_offered_and_are_no_secret():
    assert "--opinions equal" in fails("run", "e.csv", "--out", "w")
    summary = succeeds("run", "e.csv", "--out", "w", "--opinions", "equal", "-k", 1)
    assert (summary["overall_opinion"], summary["warnings"]) == (pytest.approx(2.5), [])
    assert "internal" in pd.read_csv(summary["targets_csv"])


def test_columns_encoding_and_codes_of_other_tables_can_be_named_for_a_later_stage(tmp_path):
    (tmp_path / "fees.csv").write_bytes(ROSTER.replace("Bo Wu", "Bö Wu").encode("cp1252"))
    run("--opinions", "equal")
    later = ("select", "--out", "w", "-k", 1, "--costs", "fees.csv", "--budget", 1)
    assert "--people-encoding cp1252" in fails(*later)
    assert "give --people-columns costs=" in fails(*later, "--people-encoding", "cp1252")
    flags = ("--people-encoding", "cp1252", "--people-columns", "costs=fee", "--missing", "unknown")
    assert succeeds(*later, *flags)["selections"]["greedy"]["cost"] == 1


def test_a_name_that_is_not_in_the_graph_gets_the_nearest_as_a_suggestion(backend):
    run("--opinions", "equal")
    assert "Did you mean 'ann@x.org' for 'anne@x.org'?" in fails("select", "--out", "w", "--won", "anne@x.org")
    assert succeeds("select", "--out", "w", "-k", 1, "--won", "ANN@x.org")["won"] == 1


@pytest.mark.slow_on_spark
def test_a_refusal_under_a_full_name_stops_the_run(backend, tmp_path):
    run("--people", "roster.csv", "--opinions", "equal")
    (tmp_path / "week").mkdir()
    (tmp_path / "week/~$replies.xlsx").write_bytes(bytes(range(165)))  # Excel keeps this beside an open workbook.
    (replies := tmp_path / "week/replies.csv").write_text("name,response\ncy@x.org,yes\nDI NG,no\n")
    assert "'DI NG', who is not in the graph under that name, but may be 'di@x.org'" in fails(
        "select", "--out", "w", "-k", 1, "--responses", "week"
    )
    (tmp_path / "gone.txt").write_text("cy@x.org\nBo Wu\n")
    assert "may be 'bo@x.org'" in fails("select", "--out", "w", "-k", 1, "--exclude", "gone.txt")
    replies.write_text("name,response\ncy@x.org,no\nDi Ng,yes\nGil Ox,no\nsouth,no\n")
    assert run("--people", "roster.csv", "--opinions", "equal", "--responses", "week")["eligible"] == 4


def test_only_the_analyst_hears_what_min_opinion_did(tmp_path):
    survey = ("--opinions", "survey.csv", "--opinion-columns", "value=Q1", "--default-opinion", 0.25)
    code, output, _ = call("run", "e.csv", "--out", "w", "-k", 1, *survey, "--min-opinion", "agree")
    assert code == 0 and "--min-opinion rules out 2 who gave no opinion" in output
    assert "min-opinion" not in (tmp_path / "w/report.html").read_text()
    assert "had --min-opinion agree, and this one has no" in call("select", "--out", "w", "-k", 1)[1]
    assert "min-opinion" not in (tmp_path / "w/report.html").read_text()

"""Answers of yes and no, the newest opinions, and the tables that are no plain list of names."""

from dataclasses import replace

import networkx as nx
import pandas as pd
import pytest

from opinion_spark import InputError, local
from tests.commands import BRIEF, by_name, fails, rows, succeeds
from tests.reference import assert_selections_match


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "given.csv").write_text(text, encoding="utf-8")
        return tmp_path / "given.csv"

    return written


def test_yes_is_won_and_no_is_never_chosen_in_later_commands_too(backend, first, out, file):
    yes, no, waiting = first.summary["selections"]["greedy"]["targets"]
    path = file(f"name,response\n{yes},Yes\n{no},no\n{waiting},\ngone,no\n")
    summary = succeeds("equilibrium", "--out", out, "--responses", path, "--won", "n004")
    assert (summary["won"], summary["declined"]) == (2, 1) and "1 of 4 names is not in" in summary["warnings"][0]
    summary = succeeds("select", "--out", out, "-k", 3, *BRIEF)
    case = replace(first.case, won=first.case.nodes([yes, "n004"]), excluded=first.case.nodes([no]))
    assert_selections_match(case, summary, 3)
    causes = {each["name"]: each["cause"] for each in summary["changes"]["dropped"]}
    assert (causes[yes], causes[no]) == ("accepted", "declined")


@pytest.mark.parametrize(
    "text",
    [
        "name,response\nn001,y\nn002,N\nn003,\n",
        "n001,yes\nn002,no\nn003,\n",
        "n002,declined\nn001,accepted\n",
        "n001\t1\nn002\t0\n",
        "Person;RSVP;Note\nn001;TRUE;call\nn002;False;\nn003;pending;\n",
        "name,status\nn001,No response\nn002,yes\nn001,Accepted.\nn002,opted-out\n",
        "name,answer,date\nn001,yes,2004-05-02\nn001,no,2004-05-01\nn001,,\nn002,no,2004-05-03\nn002,yes,2004-05-01\n",
        '[{"name": "n001", "accepted": true}, {"name": "n002", "accepted": false}, {"name": "n003", "accepted": null}]',
    ],
)
def test_the_usual_spellings_are_read_and_the_newest_row_counts(out, file, text):
    table = rows(succeeds("equilibrium", "--out", out, "--responses", file(text))["tables"]["expressed"])
    assert [[row["name"] for row in table if row[mark]] for mark in ("won", "declined")] == [["n001"], ["n002"]]


def test_no_responses_yet_and_no_file_any_more(first, out, file):
    assert succeeds("equilibrium", "--out", out, "--responses", file("name,response\n"))["declined"] == 0
    succeeds("equilibrium", "--out", out, "--responses", file("name,response\nn001,yes\n"))
    summary = succeeds("select", "--out", out, "--responses", "", *BRIEF)
    assert summary["won"] == 1 and not summary["settings"]["responses"]


@pytest.mark.parametrize(
    "flags, text, cause",
    [
        ("--responses", "name,response\nn001,yes\nn002,maybe\n", "line 3: The response of 'n002', 'maybe', is neither"),
        ("--responses", "name,response\ngone,yes\n", "No name matches"),
        ("--responses", "n001\nn002\n", "has one column"),
        ("--lost n001 --responses", "name,response\nn001,yes\n", "'n001' says yes in --responses"),
        ("--won n001 --responses", "name,response\nn001,no\n", "and is in --won n001"),
        ("--won", "name,response\nn001,yes\nn002,no\n", "call it response and use --responses"),
        ("--won", "name,response\nn001,no\n", "no plain list"),
        ("--won", "name,accepted\nn001,1\nn002,0\n", "no plain list"),
        ("--only", "name,member\nn001,x\nn002,\n", "no plain list"),
        ("--exclude", "name,left\nn001,TRUE\nn002,FALSE\n", "If a yes there is a refusal, call it opted_out"),
        ("--won", "name,opted_out\nn001,TRUE\nn002,FALSE\n", "line 2: This row is a refusal"),
        ("--audience", "name,member\nn001,yes\nn002,no\n", "no plain list"),
        ("--won", "algorithm,rank,name,came\ngreedy,1,n001,yes\ngreedy,2,n002,no\n", "no plain list"),
        pytest.param("--won", "name,came\n" + "n001,yes\n" * 2500 + "n002,no\n", "no plain list", id="far down"),
        ("--targets", "algorithm,rank,name\ndegree,1,n001\nrwr,1,n002\n", "several algorithms: degree, rwr"),
    ],
)
def test_what_may_mean_two_things_is_refused(out, file, flags, text, cause):
    assert cause in fails("select", "--out", out, *flags.split(), file(text))


def test_a_list_may_have_other_columns_and_one_answer_throughout(out, file):
    won = file("name,response,team\nn001,yes,red\nn002,Yes,blue\n")
    assert succeeds("equilibrium", "--out", out, "--won", won)["won"] == 2
    barred = file("name,response\nn001,no\nn002,no\n")
    assert succeeds("select", "--out", out, "--won", "", "--exclude", barred, *BRIEF)["eligible"] == 38


@pytest.mark.slow_on_spark
def test_the_packages_own_targets_stand_for_the_answer(backend, first, out):
    selections = first.summary["selections"]
    assert len({name for each in selections.values() for name in each["targets"]}) > 3
    for source in (first.summary["targets_csv"], first.summary["tables"]["targets"]):
        summary = succeeds("evaluate", "--out", out, "--targets", source, "--no-report")
        assert summary["selections"]["given"]["targets"] == selections["greedy"]["targets"]
        assert " algorithms. Those of greedy are taken" in summary["warnings"][0]


OPINIONS = (
    "name,date,opinion\na,2004-05-03,0.3\na,2004-05-01,0.1\nb,2004-05-01,0.5\nb,2004-05-09,0.9\nb,2004-05-09,0.9\n"
)


def test_the_latest_opinions_are_the_newest_up_to_the_day(backend, tmp_path, file):
    (tmp_path / "edges.csv").write_text("src,dst,time\na,b,2004-05-01\n")
    command = "opinions", tmp_path / "edges.csv", "--out", tmp_path / "out", "--opinions", file(OPINIONS)
    for more, expected in (([], [0.3, 0.9]), (["--as-of", "2004-05-08"], [0.3, 0.5])):
        assert by_name(succeeds(*command, "--latest-opinions", *more)["tables"]["internal"], "internal") == expected


def test_opinions_without_one_newest_are_refused(tmp_path, file):
    (tmp_path / "edges.csv").write_text("src,dst\na,b\n")
    command = "opinions", tmp_path / "edges.csv", "--out", tmp_path / "out", "--opinions"
    assert "--latest-opinions takes the newest" in fails(*command, file(OPINIONS))
    assert "several rows of one time" in fails(*command, file(OPINIONS + "a,2004-05-03,0\n"), "--latest-opinions")
    assert "no column holds times" in fails(*command, file("name,opinion\na,0\nb,1\n"), "--latest-opinions")


def test_python_objects_mean_what_the_files_do():
    graph, opinions = nx.karate_club_graph(), dict.fromkeys(range(34), 0.2)
    expected = local.select(graph, opinions, won=[33], exclude=[0], k=3, algorithms=["degree", "greedy"])
    names = expected.summary["selections"]["greedy"]["targets"]
    days = pd.to_datetime(["2004-05-02", "2004-05-01", "2004-05-01"])
    table = pd.DataFrame({"name": [33, 33, 0], "response": ["yes", "no", "no"], "date": days})
    for responses in ({33: True, 0: "no", 1: None}, table):
        assert local.select(graph, opinions, responses=responses, k=3).targets["name"].tolist() == names
    assert local.evaluate(graph, opinions, targets=expected.targets).summary["selections"]["given"]["targets"] == names
    with pytest.raises(InputError, match="no plain list"):
        local.select(graph, opinions, won=table)
    polls = pd.DataFrame({"name": [0, 0, 1], "opinion": [0.25, 1, 0.5], "date": days})
    assert local.equilibrium(nx.path_graph(2), polls, latest_opinions=True)["internal"].tolist() == [0.25, 0.5]

"""A no stays a no: in later commands, in any spelling, and whatever becomes of the file that held it."""

import json
import re
import shutil
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest
from lxml import html

from opinion_spark import local
from tests.commands import call, fails, logged, rows, succeeds

# ann is the best target, and gus the next.
EDGES = (
    "source,target\n"
    + "".join(f"ann,{name}\n" for name in ("bo", "cy", "di", "ed", "flo"))
    + "flo,gus\ngus,hal\ngus,ivy\n"
)
PEOPLE = "ann", "bo", "cy", "di", "ed", "flo", "gus", "hal", "ivy"
R = "run", "e.csv", "--opinions", "o.csv", "--out", "w", "-k", 2, "--algorithms", "greedy", "--no-report"
SELECT = "select", "--out", "w", "-k", 2, "--algorithms", "greedy", "--no-report"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    def written(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    monkeypatch.chdir(tmp_path)
    written("e.csv", EDGES)
    written("o.csv", "name,opinion\n" + "".join(f"{name},0.2\n" for name in PEOPLE))
    written("no.csv", "name,response\nann,no\n")
    written("yes.csv", "name,response\nann,yes\n")
    return written


def targets(*command):
    return succeeds(*command)["selections"]["greedy"]["targets"]


def standing(*command):
    """Who is won, and who has declined."""
    table = rows(succeeds(*command)["tables"]["expressed"])
    return [sorted(row["name"] for row in table if row.get(mark)) for mark in ("won", "declined")]


def in_new_process(*command):
    words = [sys.executable, "-m", "opinion_spark", *map(str, command), "--json"]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def test_without_a_refusal_ann_comes_first():
    assert targets(*R) == ["ann", "gus"]


@pytest.mark.parametrize("flag", [("--responses", "no.csv"), ("--exclude", "ann"), ("--only", "bo,cy,gus,hal")])
def test_later_commands_keep_a_refusal_and_say_so(flag):
    succeeds(*R, *flag)
    for command in (R, SELECT, ("run", *SELECT[1:]), ("evaluate", "--out", "w", "--targets", "bo,hal")):
        summary, log = logged(*command)
        assert f"{flag[0]} " in log.partition("From the last run:")[2].splitlines()[0]
        table = rows(summary["tables"]["targets"])
        assert "ann" not in {row[column] for row in table for column in ("name", "substitute")}
    succeeds("clean", "--out", "w", "--keep", 0)
    assert "ann" not in targets(*R)


def test_a_new_process_knows_the_refusals():
    in_new_process(*R, "--responses", "no.csv", "--exclude", "gus")
    assert not {"ann", "gus"} & set(in_new_process(*R)["selections"]["greedy"]["targets"])


@pytest.mark.slow_on_spark
def test_answers_outlive_their_file_and_a_clean(backend, write, tmp_path):
    succeeds(*R, "--responses", write("week.csv", "name,response\nANN,no\nbo,yes\n"))
    write("week.csv", "name,response\nann,invited\ncy,no\n")
    assert standing(*R) == [["bo"], ["ann", "cy"]]
    (tmp_path / "week.csv").unlink()
    succeeds("clean", "--out", "w", "--keep", 0)
    assert standing(*R, "--forget", "cy") == [["bo"], ["ann"]]


@pytest.mark.spark
def test_the_rules_hold_in_sparks_own_sql(spark, write, monkeypatch):
    monkeypatch.setattr("opinion_spark.backends.spark.tables.DRIVER_ROWS", 0)
    answers = write("a.csv", "name,response,date\nANN,no,2026-03-02\nbo,yes,2026-03-02\ncy,no,\n")
    succeeds("equilibrium", *R[1:6], "--responses", answers)
    older = write("b.csv", "name,response,date\nann,yes,2026-03-01\ndi,no,2026-03-01\n")
    command = *SELECT, "--responses", older, "--forget", "cy", "--exclude", "GUS"
    assert standing(*command) == [["bo"], ["ann", "di"]] and "gus" not in targets(*SELECT)


@pytest.mark.parametrize(
    "text",
    [
        "name,response\nann,do not contact\nann,\n",
        "name,response\nann,do not contact\nann,invited\n",
        "name,response,date\nann,no,2026-03-01\nann,pending,2026-03-02\n",
        "name,response,date\nann,yes,2026-03-01\nann,no,\n",
        "name,response\nann,yes\nANN,no\n",
        "ann,declined\nbo,\n",
        "name,opted_out\nann,true\nbo,false\n",
        "name,team,Unsubscribed\nann,red,2026-03-01\nbo,red,\n",
        "name,response,do_not_contact\nann,yes,1\nbo,,0\n",
        "name,declined\nann,x\nbo,\n",
    ],
)
def test_only_a_later_yes_undoes_a_no(write, text):
    assert standing(*R, "--responses", write("r.csv", text)) == [[], ["ann"]]


def test_a_later_yes_counts_and_an_old_one_does_not(write):
    assert standing(*R, "--responses", "yes.csv") == [["ann"], []]
    assert standing(*R, "--responses", "no.csv") == [[], ["ann"]]
    assert standing(*R, "--responses", "yes.csv") == [[], ["ann"]]
    assert standing(*R, "--responses", write("again.csv", "name,response\nAnn,yes\n")) == [["ann"], []]
    assert standing(*R, "--responses", "no.csv") == [[], ["ann"]]
    succeeds(*R, "--responses", write("dated.csv", "name,response,date\nbo,no,2026-03-02\n"))
    assert standing(*R, "--responses", write("old.csv", "name,response,date\nbo,yes,2026-03-01\n"))[1] == ["ann", "bo"]


def test_forget_drops_one_answer(write):
    succeeds(*R, "--responses", write("r.csv", "name,response\nann,no\nbo,no\n"))
    assert "still says no" in fails(*R, "--responses", "r.csv", "--forget", "ann")
    assert "no yes or no from 'cy'" in fails(*SELECT, "--forget", "cy")
    assert standing(*SELECT, "--forget", "ann") == [[], ["bo"]]
    assert succeeds(*SELECT, "--forget", "ann")["reused"] == ["ingest", "opinions", "equilibrium", "select"]
    assert targets(*R)[0] == "ann"


def test_a_what_if_stores_nothing():
    succeeds(*R)
    evaluate = "evaluate", "--out", "w", "--targets", "bo", "--no-report"
    assert targets(*evaluate, "--responses", "no.csv", "--exclude", "cy") == ["gus"]
    succeeds("check", "--out", "w", "--vary", "responses=no.csv", "--no-report")
    assert targets(*R) == ["ann", "gus"]
    succeeds(*R, "--responses", "no.csv")
    assert targets(*evaluate, "--forget", "ann") == ["ann"] and "ann" not in targets(*R)


@pytest.mark.parametrize("flag", [("--responses", "no.csv"), ("--exclude", "ann")])
def test_a_run_that_is_killed_has_stored_its_refusals(flag):
    kill = "import os; from opinion_spark.pipeline import engine_stages as s; s.settle = lambda *_: os._exit(9)"
    script = f"{kill}; from opinion_spark.cli import main; main({[*map(str, R), *flag]})"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 9
    assert "ann" not in targets(*R)


def test_a_failed_run_drops_no_list_and_keeps_no_slip():
    succeeds(*R, "--exclude", "ann")
    fails(*R, "--exclude", "", "-k", 99)
    fails(*R, "--exclude", "nobody")
    assert "ann" not in targets(*R)
    assert targets(*R, "--exclude", "") == targets(*R) == ["ann", "gus"]


def test_lists_add_up(write):
    both = targets(*R, "--exclude", "ann,gus")
    listed = write("dnc.txt", "ann\n")
    for job in ('exclude = "dnc.txt"', 'exclude = ["ann"]', 'exclude = ["from:dnc.txt"]'):
        assert targets(*R, "--config", write("job.toml", job), "--exclude", "gus") == both
    assert targets(*R, "--exclude", "ann", "--exclude", "gus") == both
    assert targets(*R, "--exclude", listed, "--exclude", write("more.txt", "gus\n")) == targets(*SELECT) == both
    write("more.txt", "gus\nflo\n")
    assert succeeds(*SELECT)["eligible"] == 6
    assert standing(*R, "--won", "bo", "--won", "cy")[0] == ["bo", "cy"]
    assert standing(*R, "--responses", "no.csv", "--responses", write("r.csv", "name,response\nbo,yes\n")) == [
        ["bo"],
        ["ann"],
    ]
    assert "--config is given twice" in fails(*R, "--config", "job.toml", "--config", "job.toml")


@pytest.mark.parametrize("spelling", ["ANN", "an\u200bn", "\ufeffAnn\u00a0", "a\u00adnn\u200e", "ａｎｎ"])
def test_a_refusal_matches_any_spelling(write, spelling):
    for number, flag in enumerate(
        [
            ("--exclude", write("list.txt", f"bo\n{spelling}\n")),
            ("--exclude", spelling),
            ("--lost", spelling),
            ("--responses", write("r.csv", f"name,response\nbo,no\n{spelling},no\n")),
        ]
    ):
        assert "ann" not in targets(*R, "--campaign", f"c{number}", *flag)


def test_people_who_differ_only_in_case_keep_their_own_answers():
    graph = pd.DataFrame({"source": ["aB", "Ab", "AB", "x"], "target": "hub"})
    found = local.equilibrium(graph, "random", responses={"aB": "no", "Ab": "yes"}, ignore_case=False)
    found = found.set_index("name")
    assert found.index[found["won"] > 0].tolist() == ["Ab"]
    assert sorted(found.index[found["declined"] > 0]) == ["AB", "aB"]


@pytest.mark.parametrize("column", ["opted_out", "Unsubscribed", "declined", "Do Not Contact", "blocked"])
def test_a_list_with_a_column_of_refusals_bars_those_for_whom_it_is_true(backend, write, column):
    summary = succeeds(*R, "--exclude", write("list.csv", f"name,{column}\nann,TRUE\ngus,FALSE\nbo,\n"))
    assert summary["eligible"] == 8 and "ann" not in summary["selections"]["greedy"]["targets"]


def test_a_table_with_a_column_of_refusals_means_the_same():
    table = pd.DataFrame({"name": ["ann", "gus"], "opted_out": [True, False]})
    for given in ({"exclude": table}, {"responses": table}):
        summary = local.select("e.csv", "o.csv", k=2, **given).summary
        assert (summary["eligible"], summary["won"]) == (8, 0) and "ann" not in summary["selections"]["greedy"][
            "targets"
        ]


def test_a_list_that_is_gone_or_damaged_stops_the_run(write, tmp_path):
    succeeds(*R, "--exclude", write("dnc.txt", "ann\n"), "--responses", "no.csv")
    (tmp_path / "dnc.txt").unlink()
    assert "dnc.txt is no longer there" in fails(*R, "-k", 3)
    for pattern, cure in (("responses/*", "may hold refusals"), ("*.json", "says who may be approached")):
        copy = shutil.copytree("w", tmp_path / pattern[-1].replace("*", "copy"))
        path = max((copy / "consent" / "default").glob(pattern))
        path.write_bytes(path.read_bytes()[:-9])
        assert cure in fails(*R, "--out", copy, "--exclude", "")


def test_somebody_who_left_the_graph_is_still_refused_on_coming_back(write):
    succeeds(*R, "--exclude", "gus", "--responses", write("r.csv", "name,response\nann,no\nbo,no\n"))
    write("e.csv", "source,target\nbo,cy\ncy,di\n")
    assert standing(*R) == [[], ["bo"]]
    write("e.csv", EDGES)
    assert not {"ann", "gus"} & set(targets(*R))


@pytest.mark.parametrize(
    "first, later",
    [
        (("--responses", "r.csv"), lambda write: write("r.csv", "name,response\nANN,no\n")),
        (("--exclude", "list.txt"), lambda write: write("list.txt", "bo\nann\n")),
        (("--only", "all.txt"), lambda write: write("all.txt", "\n".join(PEOPLE[1:]))),
        ((), lambda write: succeeds("equilibrium", "--out", "w", "--responses", "no.csv")),
    ],
)
def test_who_says_no_after_the_run_is_in_nothing_that_is_handed_on(write, tmp_path, first, later):
    write("r.csv", "name,response\n"), write("list.txt", "bo\n"), write("all.txt", "\n".join(PEOPLE))
    assert targets(*R, *first) == ["ann", "gus"]
    later(write)
    for ending, read in (("csv", pd.read_csv), ("xlsx", pd.read_excel)):
        facts = succeeds("export", "--out", "w", "--to", f"handed.{ending}")
        assert read(facts["file"])["name"].tolist() == ["gus"] and facts["targets"] == 1
        assert "1 target may no longer be approached" in facts["warnings"][0]
    graph = nx.read_gexf(succeeds("export", "--out", "w", "--to", "handed.gexf")["file"])
    assert [name for name, is_target in graph.nodes(data="target") if is_target] == ["gus"]
    for command in ("report", "check"):
        summary = succeeds(command, "--out", "w")
        page = html.parse(summary["report"])
        assert (
            page.xpath("//table[@id='names']//td[2]/bdi/text()")
            == page.xpath("//*[@id='answer']//bdi/text()")
            == ["gus"]
        )
        assert pd.read_csv(summary["targets_csv"])["name"].tolist() == ["gus"]
        assert not re.search(r"\bann\b", call(command, "--out", "w")[1])


def test_a_check_heeds_new_answers_and_stores_none(write):
    summary = succeeds(*R, "--responses", write("r.csv", "name,response\n"))
    first, second, *_ = summary["selections"]["greedy"]["targets"]
    write("r.csv", f"name,response\n{first},no\n{second},yes\n")
    assert first in succeeds("check", "--out", "w", "--vary", "stubbornness=2")["withdrawn"]
    write("r.csv", "name,response\n")
    assert standing(*R) == [[], []]


@pytest.mark.slow_on_spark
def test_an_export_stores_the_no_that_it_finds_and_offers_no_such_substitute(backend, write):
    summary = succeeds(*R, "--responses", write("r.csv", "name,response\n"))
    substitute = rows(summary["tables"]["targets"])[0]["substitute"]
    write("r.csv", f"name,response\n{substitute},no\n")
    assert (
        substitute
        not in pd.read_csv(succeeds("export", "--out", "w", "--to", "a.csv")["file"])
        .get("substitute", pd.Series())
        .tolist()
    )
    write("r.csv", "name,response\n")
    assert standing(*R) == [[], [substitute]]

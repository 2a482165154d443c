"""Campaigns, cleaning and formats."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from opinion_spark.backends.files import LocalFiles
from opinion_spark.warehouse.layout import Warehouse
from opinion_spark.warehouse.writer import writing
from tests.commands import BRIEF, STAGES, assert_tidy, call, contents, current, fails, files, rows, succeeds
from tests.reference import assert_selections_match


def test_clean_keeps_as_many_runs_of_each_kind_as_asked(out):
    def kinds():
        return sorted(path.name.split(".")[1] for path in out.glob("campaigns/default/*"))

    lists = [succeeds("evaluate", "--out", out, "--targets", f"n00{node}", "--no-report") for node in range(3)]
    assert succeeds("clean", "--out", out, "--keep", 10) == {"killed_runs": 0, "runs": 0, "stages": 0}
    assert kinds() == ["evaluate"] * 3 + ["select"]
    assert succeeds("clean", "--out", out, "--keep", 2) == {"killed_runs": 0, "runs": 1, "stages": 1}
    assert kinds() == ["evaluate"] * 2 + ["select"]
    assert [Path(each["tables"]["targets"]).exists() for each in lists] == [False, True, True]


def test_clean_keeps_each_campaigns_result_and_whatever_others_wrote(first, out):
    earlier = current(out)
    foreign = [out / "notes.txt", out / "work" / "mine" / "a", out / earlier["tables"]["targets"] / "mine.csv"]
    for path in foreign:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    other = succeeds("run", "--out", out, "--campaign", "other", "--opinions", "random", *BRIEF)
    succeeds("select", "--out", out, "-k", 2, *BRIEF)
    assert other["tables"]["edges"] == str(out / earlier["tables"]["edges"])
    assert len(rows(out / earlier["tables"]["outcomes"])) == 8 * first.case.n

    kept = [contents(out, name) for name in ("default", "other")]
    assert succeeds("clean", "--out", out) == {"killed_runs": 0, "runs": 1, "stages": 2}
    assert [contents(out, name) for name in ("default", "other")] == kept
    assert not list((out / earlier["tables"]["outcomes"]).glob("*"))
    succeeds("clean", "--out", out, "--keep", 0)
    assert len(history := list(out.glob("history/*/*"))) == 3
    assert set(files(out)) == {path.relative_to(out) for path in [*foreign, *history, out / "report.html"]}


def test_clean_removes_no_result_while_a_run_is_going(backend, out):
    before = contents(out)
    with writing(Warehouse(backend.files, str(out))):
        code, _, log = call("clean", "--out", out, "--keep", 0)
    assert code == 0 and "still going" in log and contents(out) == before


def test_two_runs_at_once_both_publish_whole_results(first, out, monkeypatch):
    """The whole of one run falls between the other's choice of a sequence number and its use of it."""
    arguments = "select", "--out", out, "--algorithms", "greedy", "--stubbornness", 3
    write, summaries = LocalFiles.write, {}

    def overtaken(own, uri, content, **options):
        if "/campaigns/" in uri:
            monkeypatch.undo()
            summaries[4] = succeeds(*arguments, "-k", 4, "--force")
        write(own, uri, content, **options)

    monkeypatch.setattr(LocalFiles, "write", overtaken)
    summaries[2] = succeeds(*arguments, "-k", 2)
    for k in (2, 4):
        assert_selections_match(replace(first.case, q=3.0), summaries[k], k)
        assert len(rows(summaries[k]["tables"]["targets"])) == k
    assert sorted(int(path.name[:8]) for path in out.glob("campaigns/default/*.select.json")) == [1, 2, 2]
    assert current(out)["run"] in {summary["run"] for summary in summaries.values()}
    assert (out / "report.html").read_text().rstrip().endswith("</html>")
    assert_tidy(out)


@pytest.mark.parametrize("command", ["select", "report", "clean"])
def test_a_newer_format_is_refused_by_name(out, command):
    (path,) = out.glob("campaigns/default/*")
    path.write_text(json.dumps({"format": 2}))
    before = files(out)
    assert "format version 2" in fails(command, "--out", out)
    assert files(out) == before


def test_catalog_tables_go_in_and_come_out(spark, first):
    spark.sql("create database shop")
    try:
        spark.read.csv(str(first.edges), header=True).write.saveAsTable("shop.links")
        spark.read.csv(str(first.arguments[3]), header=True).write.saveAsTable("shop.views")
        spark.range(1).write.saveAsTable("shop.taken_targets")
        arguments = "run", "table:shop.links", "--directed", "--opinions", "table:shop.views", "--out", "table:shop"
        for k, reused in ((2, []), (3, STAGES[:3])):
            assert succeeds(*arguments, "-k", k, *BRIEF)["reused"] == reused
            names = [row.name for row in spark.table("shop.targets").orderBy("rank").collect()]
            assert first.case.nodes(names) == first.case.picks("greedy", k)
        assert succeeds("clean", "--out", "table:shop")["runs"] == 1
        assert spark.table("shop.outcomes").count() == first.case.n
        assert "shop.taken_targets exists" in fails(*arguments, "--campaign", "taken")
        assert spark.table("shop.taken_targets").count() == 1
    finally:
        spark.sql("drop database shop cascade")


def test_registered_tables_gain_new_columns_and_follow_awkward_paths(spark, out, tmp_path):
    spark.sql("create database older")
    try:
        mark = "Written by opinion-spark for the campaign default"
        spark.sql(f"create table older.targets (name string) using parquet comment '{mark}' location '{tmp_path}/x'")
        plain = shutil.copytree(out, tmp_path / "plain")
        summary = succeeds("select", "--out", plain, "--catalog", "spark_catalog.older", "-k", 2, *BRIEF)
        assert [row.asDict() for row in spark.table("older.targets").collect()] == rows(summary["tables"]["targets"])
        for k in (1, 2):
            succeeds(
                "run", "--opinions=random", "--out", out, "--catalog", "older", "--campaign", "awkward", "-k", k, *BRIEF
            )
            assert spark.table("older.awkward_targets").count() == k
    finally:
        spark.sql("drop database older cascade")


def test_a_relative_path_follows_pythons_working_folder(first, tmp_path, monkeypatch):
    shutil.copy(first.edges, tmp_path / "edges.csv")
    monkeypatch.chdir(tmp_path)
    assert succeeds("ingest", "edges.csv", "--directed", "--out", "here")["tables"]["edges"].startswith(
        f"{tmp_path}/here"
    )

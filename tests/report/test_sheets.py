"""The list for field staff: its sheets and files, and its way back as responses."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from opinion_spark import InputError, local
from tests.commands import BRIEF, call, fails, files, succeeds
from tests.reference import random_case
from tests.report.test_exports import AS_TEXT, HOSTILE

CASE = random_case(4, directed=True, n=24)
MANAGERS = ["n010", "n011", "n012"]


@pytest.fixture
def targets(tmp_path, monkeypatch):
    """Of a stored run. Managers are nodes too, and `since` could pass for the time of a response."""
    monkeypatch.chdir(tmp_path)
    graph = nx.from_numpy_array(CASE.w, create_using=nx.DiGraph, nodelist=CASE.names)
    for number, name in enumerate(CASE.names):
        graph.nodes[name].update(view=CASE.s[number], rank=f"Grade {number}", phone=f"+49 0{number}", senior="no")
        graph.nodes[name].update(manager=MANAGERS[number % 3] if number else "", since="2001-02-03")
    nx.write_graphml(graph, "staff.graphml")
    flags = "--opinions", "attribute:view", "--include", "n000", "-k", 8, "--out", "out", *BRIEF
    return succeeds("run", "staff.graphml", *flags)["selections"]["greedy"]["targets"]


def manager_of(name):
    return MANAGERS[number % 3] if (number := CASE.names.index(name)) else "(none)"


def fill_in(path, said):
    book = openpyxl.load_workbook(path)
    for sheet in book:
        for row in sheet.iter_rows(min_row=2):
            row[-1].value = said.get(row[1].value)
    book.save(path)


def test_each_manager_gets_a_sheet_which_goes_back_in_as_responses(backend, targets):
    flags = (
        "--out",
        "out",
        "--to",
        "list.xlsx",
        "--split-by",
        "manager",
        "--show",
        "rank,phone",
        "--show",
        "since,senior",
    )
    facts = succeeds("export", *flags)
    sheets = pd.read_excel("list.xlsx", sheet_name=None, **AS_TEXT)
    assert list(sheets) == facts["sheets"] == [*MANAGERS, "(none)"]
    picks = CASE.nodes(targets)
    moved = CASE.z(picks) - CASE.z() >= 0.1
    for manager, sheet in sheets.items():
        shown = ["manager", "rank (roster)", "phone", "since", "senior"]
        assert list(sheet) == ["rank", "name", *shown, "reason", "substitute", "response"]
        assert list(sheet["name"]) == [name for name in targets if manager_of(name) == manager]
        assert list(sheet["phone"]) == [f"+49 0{node}" for node in CASE.nodes(sheet["name"])]
        assert set(sheet["response"]) == {""}
        for node, reason in zip(CASE.nodes(sheet["name"]), sheet["reason"], strict=True):
            listeners = np.setdiff1d(np.flatnonzero(CASE.w[:, node]), picks)
            count, movers = len(listeners), moved[listeners].sum()
            start = f"{count} pe" if count else "Beyond the list, nobody"
            assert reason.startswith(start if node else f"Put on the list by name. {start}")
            which = f"{movers} of those" if movers < count else "all of those" if count > 1 else "that person"
            assert (f"moves {which} by 10% of the scale" in reason) if movers else "moves" not in reason
    assert succeeds("evaluate", "--out", "out", "--targets", "list.xlsx", *BRIEF)["selections"]["given"][
        "lift"
    ] == pytest.approx(CASE.lift(picks), abs=1e-4)

    yes, no = sheets["n010"]["name"][0], sheets["n012"]["name"][0]
    Path("earlier.csv").write_text(f"name,response,time\n{no},yes,2020-01-01\n")
    succeeds("equilibrium", "--out", "out", "--responses", "earlier.csv")
    fill_in("list.xlsx", {yes: "Yes", no: "no"})
    summary = succeeds("select", "--out", "out", "--responses", "list.xlsx", "-k", 8, *BRIEF)
    assert (summary["won"], summary["declined"]) == (1, 1)
    assert not {yes, no} & set(summary["selections"]["greedy"]["targets"])


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_file_for_each_manager_loses_no_response_and_leaves_no_old_list(targets, ending):
    export = "export", "--out", "out", "--to", f"lists/for {{}}.{ending}", "--split-by", "manager"
    read = pd.read_csv if ending == "csv" else pd.read_excel
    assert f"to 4 files in {Path('lists').resolve()}." in call(*export)[1]
    for manager in MANAGERS:
        assert list(read(f"lists/for {manager}.{ending}")["name"]) == [n for n in targets if manager_of(n) == manager]

    filled = read(path := f"lists/for n012.{ending}").assign(response="no")
    (filled.to_csv if ending == "csv" else filled.to_excel)(path, index=False)
    before = files(Path("lists"))
    assert "for n012" in fails(*export, "--show", "phone") and files(Path("lists")) == before

    shutil.copytree("lists", "returned")
    summary = succeeds("select", "--out", "out", "--responses", "returned", "--include", "n003", "-k", 1, *BRIEF)
    assert summary["declined"] == len(filled)
    assert [Path(path).name for path in succeeds(*export)["files"]] == [f"for n010.{ending}"]
    left = {path.stem: list(read(path)["name"]) for path in Path("lists").iterdir()}
    assert left == {"for n010": ["n003"], "for n011": [], "for (none)": [], "for n012": list(filled["name"])}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--to", "a.xlsx", "--show", "VIEW"], "The opinions come from a column 'VIEW', and are private"),
        (["--to", "a.xlsx", "--split-by", "view"], "are private"),
        (["--to", "a.xlsx", "--show", "fone"], "Did you mean 'phone'"),
        (["--to", "a.csv", "--split-by", "manager"], "a CSV has none"),
        (["--to", "{}/a.xlsx", "--split-by", "manager"], "Put it into the file's"),
        (["--to", "a.gexf", "--show", "phone"], "is a graph"),
    ],
)
def test_what_cannot_be_handed_on_is_refused(targets, flags, message):
    before = sorted(Path().iterdir())
    assert message in fails("export", "--out", "out", *flags) and sorted(Path().iterdir()) == before


@pytest.mark.parametrize("columns", ["value=Q1 (trust)+Q2", "value=2+3", "value=Q2"])
def test_a_survey_that_is_the_roster_too_keeps_its_answers(tmp_path, columns):
    (staff := tmp_path / "staff.csv").write_text("node,Q1 (trust),Q2,team\n0,agree,disagree,a\n1,agree,agree,b\n")
    result = local.select(nx.path_graph(2), staff, people=staff, opinion_columns=columns, k=1)
    for column in ["q2", *(["Q1 (trust)"] if "+" in columns else [])]:
        with pytest.raises(InputError, match="are private"):
            result.export(tmp_path / "a.csv", show=["team", column])
    assert pd.read_csv(result.export(tmp_path / "a.csv", show="team"))["team"].isin(["a", "b"]).all()


def test_names_and_values_stay_text_and_make_lawful_titles(tmp_path):
    teams = ["../up", "a/b", "A:B", "x" * 40 + "1", "x" * 40 + "2", "History", "'q'", "=1+1", ".", "nul"]
    graph = nx.path_graph(HOSTILE)
    for number, name in enumerate(HOSTILE):
        graph.nodes[name].update(team=teams[number % len(teams)], view=0.5)
    result = local.select(graph, "view", k=len(HOSTILE))
    sheets = pd.read_excel(result.export(tmp_path / "all.xlsx", split_by="team"), sheet_name=None, **AS_TEXT)
    assert sorted(sheet["team"][0] for sheet in sheets.values()) == sorted(teams) and max(map(len, sheets)) == 31
    folder = result.export(tmp_path / "each" / "{}.csv", split_by="team")
    assert len(list(folder.iterdir())) == len(teams) and {*tmp_path.iterdir()} == {folder, tmp_path / "all.xlsx"}
    assert sorted(local.evaluate(graph, "view", targets=folder).summary["selections"]["given"]["targets"]) == sorted(
        HOSTILE
    )
    fill_in(tmp_path / "all.xlsx", dict.fromkeys(HOSTILE[:-1], "no"))
    again = local.select(graph, "view", k=1, responses=tmp_path / "all.xlsx")
    assert again.summary["declined"] == len(HOSTILE) - 1 and not again.summary["warnings"][1:]
    with pytest.raises(InputError, match="private. Leave it out, or give show_opinions=True"):
        result.export(tmp_path / "a.csv", show=["view"])
    assert set(pd.read_csv(result.export(tmp_path / "a.csv", show="view", show_opinions=True))["view"]) == {0.5}

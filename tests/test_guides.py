"""The guides' commands, on generated data."""

import gzip
import re
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from opinion_spark import synthetic
from tests.commands import current, succeeds
from tests.test_docs import blocks, run_examples


@pytest.mark.slow_on_spark
def test_from_a_bibliography_to_invitees(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = {"title": "Mining for privacy", "authors": ["Jiawei Han", "Elisa Bertino"], "year": 2005}
    synthetic.write_xml(pa.Table.from_pylist([*synthetic.papers(600).to_pylist(), *[own] * 3]), tmp_path / "plain.xml")
    (tmp_path / "dblp.xml.gz").write_bytes(gzip.compress((tmp_path / "plain.xml").read_bytes()))
    for _, name, text in blocks("guide-bibliography.md"):
        if name:
            (tmp_path / name).write_text(text)
    (_, first, narrowed, _), _ = run_examples("guide-bibliography.md", None)
    before, after = (each["selections"]["greedy"]["targets"] for each in (first, narrowed))
    assert set(before) & set(own["authors"]) and not set(after) & set(own["authors"])
    assert narrowed["reused"] == ["ingest", "opinions", "equilibrium"] and len(after) == 30
    assert list(pd.read_excel("invitees.xlsx")["name"]) == after


def test_from_a_survey_to_a_checked_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph, random = nx.planted_partition_graph(4, 40, 0.2, 0.005, seed=1), np.random.default_rng(0)
    nx.to_pandas_edgelist(graph).to_csv("ties.csv", index=False)
    people = pd.DataFrame({"node": list(graph), "group": [f"village {node // 40}" for node in graph]})
    people.to_csv("villages.csv", index=False)
    answers = people.assign(value=people["node"] // 40 + random.integers(1, 3, len(people)))
    answers[["node", "value"]].sample(60, random_state=0).to_csv("survey.csv", index=False)

    (chosen, usual, varied), _ = run_examples("guide-survey.md", None)
    assert chosen["estimate"]["known"] == 60 and chosen["estimate"]["explained"] > 0.5
    assert all(group["targets"] >= 2 for group in chosen["selections"]["greedy"]["groups"])
    assert [each["value"] for each in varied["scenarios"]] == [0.5, 2, 0.2, 0.8, 1]
    assert all(0.8 < each["share"] < 1.1 for each in usual["scenarios"] + varied["scenarios"])
    assert current(tmp_path / "warehouse")["run"] == chosen["run"]


def staff_files(random):
    """Returns the roster, with the mean `answer` of those who took the survey."""
    staff = pd.DataFrame({"email": [f"person{number}@example.org" for number in range(120)]})
    staff["full name"], staff["department"] = [f"Person {n}" for n in range(120)], np.repeat(list("ABCDEF"), 20)
    staff["manager"] = np.repeat(staff["email"][::10].to_numpy(), 10)
    staff.to_csv("staff.csv", index=False)
    ties = np.array(nx.planted_partition_graph(6, 20, 0.3, 0.01, seed=2).edges)
    ends = random.permuted(ties[random.integers(len(ties), size=3000)], axis=1)
    log = pd.DataFrame(staff["email"].to_numpy()[ends], columns=["sender", "recipient"])
    log.assign(sent=pd.date_range("2024-03-01", periods=len(log), freq="17min")).to_csv("messages.csv", index=False)
    words = np.array(["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"])
    first = random.integers(5, size=120)
    second = (4 - first + random.integers(-1, 2, size=120)).clip(0, 4)
    survey = pd.DataFrame({"email": staff["email"].str.upper(), "Q1": words[first], "Q2": words[second]})
    survey.loc[::7, "Q2"] = "Don't know"
    answers = pd.Series(np.where(survey["Q2"] == "Don't know", first / 4, (first + 4 - second) / 8))
    survey[survey.index % 5 > 0].to_csv("survey.csv", index=False)
    return staff.assign(answer=answers[survey.index % 5 > 0]).set_index("email")


@pytest.mark.slow_on_spark
def test_from_a_staff_survey_to_a_workbook_for_each_manager(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    staff = staff_files(np.random.default_rng(0))
    choose, export, again = (
        shlex.split(text.replace("\\\n", ""))[1:] for language, _, text in blocks("guide-staff.md") if language == "sh"
    )
    targets = succeeds(*choose)["selections"]["greedy"]["targets"]
    champions = staff.loc[targets]
    assert len(champions) == 12 and champions["answer"].min() >= 0.5 and champions["department"].nunique() == 6

    succeeds(*export)
    books = {path.stem: pd.read_excel(path, sheet_name=None) for path in (tmp_path / "week-1").iterdir()}
    assert books.keys() == set(champions["manager"])
    said, substitutes = {}, set()
    for manager, book in books.items():
        (sheet,) = book.values()
        assert list(sheet) == ["rank", "name", "manager", "full name", "department", "reason", "substitute", "response"]
        own = champions[champions["manager"] == manager]
        assert list(sheet["name"]) == list(own.index) and list(sheet["full name"]) == list(own["full name"])
        # An answer would be a word of the scale or a fraction.
        assert (
            not re.search(r"(?i)agree|neutral|know|estimat|\d\.\d", sheet.to_csv()) and sheet["response"].isna().all()
        )
        sheet["response"] = np.where(sheet["rank"] % 3, "yes", "no")
        sheet.to_excel(tmp_path / "week-1" / f"{manager}.xlsx", index=False)
        said, substitutes = said | dict(sheet[["name", "response"]].to_numpy()), substitutes | set(sheet["substitute"])
    assert len(substitutes) == 12 and staff.loc[list(substitutes), "answer"].min() >= 0.5

    after = succeeds(*again)
    assert (after["won"], after["declined"]) == (8, 4) and not said.keys() & after["selections"]["greedy"]["targets"]

"""What one command leaves to the next: nothing of a what-if, and no list of people lost in silence."""

from dataclasses import replace

import pytest

from tests.commands import BRIEF, fails, logged, succeeds
from tests.reference import assert_selections_match


def names_file(folder, *names):
    (folder / "names.txt").write_text("".join(f"{name}\n" for name in names))
    return folder / "names.txt"


def test_a_what_if_leaves_the_campaign_as_it_was(first, out):
    won = first.summary["selections"]["greedy"]["targets"][:2]
    before = succeeds("select", "--out", out, "--won", ",".join(won), "-k", 2, *BRIEF)
    what_if = "--won", "", "--opinions", "random", "--stubbornness", 3, "--targets", won[0], "--no-report"
    assert succeeds("evaluate", "--out", out, *what_if)["won"] == 0
    succeeds("run", first.edges, "--columns", "weight=none", "--out", out, *what_if)
    after = succeeds("select", "--out", out, "-k", 2, *BRIEF)
    assert after["settings"] == before["settings"] and after["selections"] == before["selections"]
    assert succeeds("opinions", "--out", out, "--campaign", "new", "--opinions", "random")["directed"]


def test_a_campaign_of_evaluations_goes_on_from_its_first_also_after_a_clean(first, tmp_path):
    common = "--out", tmp_path, "--targets", "n001", "--no-report"
    succeeds("run", *first.arguments[:-2], "--won", "n004", *common)
    succeeds("evaluate", "--won", "n005", *common)
    succeeds("clean", "--out", tmp_path)
    assert succeeds("select", "--out", tmp_path, *BRIEF)["settings"]["won"] == ["n004"]


@pytest.mark.parametrize("command, flag", [("run", "--lost"), ("run", "--won")])
def test_a_list_that_is_not_inherited_is_missed_aloud(out, command, flag):
    succeeds("select", "--out", out, flag, "n001,n002", "-k", 1, *BRIEF)
    summary, log = logged(command, "--out", out, "-k", 1, *BRIEF)
    (warning,) = summary["warnings"]
    assert f"last run had {flag} n001,n002" in warning and f"warning: {warning}" in log
    assert not succeeds(command, "--out", out, "-k", 1, *BRIEF)["warnings"]


def test_an_empty_list_says_that_the_drop_is_meant(out):
    succeeds("select", "--out", out, "--exclude", "n001", *BRIEF)
    assert not succeeds("select", "--out", out, "--exclude", "", *BRIEF)["warnings"]


def test_run_without_an_input_keeps_the_opinions(first, out, tmp_path):
    summary = succeeds("run", "--out", out, "--won", names_file(tmp_path, "n004"), "-k", 2, *BRIEF)
    assert summary["reused"] == ["ingest", "opinions"]
    assert_selections_match(replace(first.case, won=[4]), summary, 2)


@pytest.mark.parametrize("flag", ["--won", "--lost", "--exclude", "--only", "--audience", "--targets"])
def test_somebody_who_has_left_the_graph_is_counted_in_a_file_and_refused_if_typed(out, tmp_path, flag):
    def select(value):
        return succeeds("select", "--out", out, "--campaign", "other", "--opinions", "random", flag, value, *BRIEF, *k)

    k = () if flag == "--targets" else ("-k", 2)
    found, expected = select(names_file(tmp_path, "n001", "gone", "n002")), select("n001,n002")
    assert found["warnings"] == [
        f"{flag} {tmp_path}/names.txt: 1 of 3 names is not in the graph, and left out: 'gone'."
    ]
    for name, selection in expected["selections"].items():
        assert [found["selections"][name][key] for key in ("targets", "lift")] == [
            selection["targets"],
            selection["lift"],
        ]
    assert "not in the graph: 'gone'" in fails("select", "--out", out, flag, "n001,gone")
    assert "No name matches" in fails("select", "--out", out, flag, names_file(tmp_path, "gone"))


def test_last_weeks_list_is_evaluated_without_those_who_are_won(backend, first, out, tmp_path):
    succeeds("equilibrium", "--out", out, "--won", "n004")
    listed = names_file(tmp_path, "n001", "n004", "gone", "n002", "n003")
    summary = succeeds("evaluate", "--out", out, "--targets", listed, "-k", 4, "--no-report")
    assert summary["selections"]["given"]["targets"] == ["n001", "n002"]
    assert_selections_match(replace(first.case, won=[4]), summary, 2)
    cause = "'n004', whom --won n004 (from the campaign's last run) rules out."
    assert f"{cause} The lift is that of the other 2." in summary["warnings"][1]
    assert cause in fails("evaluate", "--out", out, "--targets", "n004")

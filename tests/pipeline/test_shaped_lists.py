"""--include, --quotas and --min-opinion from every front end, against dense Greedy."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import opinion_spark
from opinion_spark import InputError, local
from tests.commands import BRIEF, call, current, fails, succeeds
from tests.reference import assert_reasons_match, random_case
from tests.selection.test_shaping import assert_coverage_matches, named

CASE = replace(random_case(8, directed=True, n=30), groups=np.arange(30) % 4 - 1)
GROUPS = {name: f"g{group}" for name, group in zip(CASE.names, CASE.groups, strict=True) if group >= 0}
GRAPH, OPINIONS = (
    nx.from_numpy_array(CASE.w, create_using=nx.DiGraph, nodelist=CASE.names),
    dict(zip(CASE.names, CASE.s, strict=True)),
)
# The second is below the limit on opinions, and is included all the same.
START = [1, int(np.argmin(CASE.s))]
WILLING = replace(CASE, excluded=np.flatnonzero(CASE.s < 0.3).tolist())
QUOTAS = {"min_per_group": [3, 0, 0], "max_per_group": [np.inf, 1, 2]}
EXPECTED = WILLING.picks("greedy", 6, included=START, **QUOTAS)
SETTINGS = {"k": 6, "include": named(CASE, START), "min_opinion": 0.3, "groups": GROUPS}


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(GROUPS.items(), columns=["node", "group"]).to_csv("groups.csv", index=False)
    (tmp_path / "quotas.csv").write_text("group,min,max\ng0,3,\ng1,,1\ng2,0,2\n")
    edges, opinions = CASE.write_files(tmp_path)
    return [edges, "--directed", "--opinions", opinions, "--out", "out"]


def assert_shaped(summary):
    greedy = summary["selections"]["greedy"]
    assert CASE.nodes(greedy["targets"]) == EXPECTED and greedy["included"] == 2 and greedy["exact"]
    assert greedy["lift"] == pytest.approx(CASE.lift(EXPECTED), abs=1e-4)
    free = CASE.lift(WILLING.picks("greedy", 6, **QUOTAS))
    assert greedy["without_included"]["lift"] == pytest.approx(free, abs=1e-4)
    assert_coverage_matches(CASE, greedy)


def test_each_of_the_three_settings_changes_the_expected_list():
    others = CASE.picks("greedy", 6, included=START, **QUOTAS), WILLING.picks("greedy", 6, included=START)
    assert EXPECTED not in (*others, WILLING.picks("greedy", 6, **QUOTAS))


def test_from_flags_and_from_a_job_file(backend, network, tmp_path):
    flags = "-k", 6, "--include", ",".join(SETTINGS["include"]), "--min-opinion", 0.3
    assert_shaped(succeeds("run", *network, *flags, "--groups", "groups.csv", "--quotas", "quotas.csv", *BRIEF))
    (tmp_path / "edited.csv").write_text("rank,name,gain\n" + "".join(f"1,{name},2\n" for name in SETTINGS["include"]))
    (tmp_path / "job.toml").write_text(
        'k = 6\ninclude = "edited.csv"\nmin-opinion = 0.3\ngroups = "groups.csv"\nquotas = "quotas.csv"\n'
    )
    assert_shaped(succeeds("select", "--config", "job.toml", "--out", "out", *BRIEF))


@pytest.mark.parametrize(
    "quotas",
    [
        {"g0": (3, None), "g1": (None, 1), "g2": (0, 2)},
        pd.DataFrame({"team": ["g0", "g1", "g2"], "min": [3, None, 0], "max": [None, 1, 2]}),
        pd.DataFrame({"min": [3, 0, 0], "max": [np.inf, 1, 2]}, ["g0", "g1", "g2"]),
    ],
)
def test_from_local(quotas):
    result = local.select(GRAPH, OPINIONS, **SETTINGS, quotas=quotas)
    assert_shaped(result.summary)
    rows = result.targets.to_dict("records")
    assert_reasons_match(WILLING, rows, result.summary["selections"]["greedy"], None, *QUOTAS.values())


@pytest.mark.slow
def test_from_the_spark_api_on_graphframes(spark, tmp_path):
    quotas = spark.createDataFrame([("g0", 3, None), ("g1", None, 1), ("g2", 0, 2)], "group string, min int, max int")
    graph = GRAPH.copy()
    nx.set_node_attributes(graph, GROUPS, "team")
    result = opinion_spark.select(spark, graph, OPINIONS, **SETTINGS, quotas=quotas, engine="graphframes", shards=2)
    assert result.summary["engines"]["select"] == "graphframes"
    assert_shaped(result.summary)
    sheets = pd.read_excel(result.export(tmp_path / "list.xlsx", split_by="team"), sheet_name=None)
    assert list(sheets["g0"]["name"]) == [name for name in named(CASE, EXPECTED) if GROUPS.get(name) == "g0"]


def test_the_same_quotas_from_the_command_line_and_in_a_check(network):
    own, counts = ["n001", "n005", "n002", "n004"], [1, 2, 1, 0]
    flags = "--targets", ",".join(own), "--groups", "groups.csv", "--quotas", "same"
    found = succeeds("evaluate", *network, *flags)["selections"]
    expected = replace(CASE, groups=CASE.groups + 1).picks("greedy", 4, min_per_group=counts, max_per_group=counts)
    assert CASE.nodes(found["greedy"]["targets"]) == expected and found["given"]["targets"] == own
    (scenario,) = succeeds("check", "--out", "out", "--vary", "stubbornness=1")["scenarios"]
    assert scenario["fresh_lift"] == pytest.approx(CASE.lift(expected), abs=1e-4)
    assert "Give that list in --targets" in fails("select", "--out", "out", *flags[2:])


def test_a_check_holds_the_fresh_picks_to_the_included_though_their_file_is_gone(network, tmp_path):
    (tmp_path / "must.txt").write_text("n000\nn001\n")
    succeeds("run", *network, "--include", "must.txt", "-k", 4, *BRIEF)
    (tmp_path / "must.txt").unlink()
    (scenario,) = succeeds("check", "--out", "out", "--vary", "stubbornness=3")["scenarios"]
    firm = replace(CASE, q=3.0)
    assert scenario["fresh_lift"] == pytest.approx(firm.lift(firm.picks("greedy", 4, included=[0, 1])), abs=1e-4)


def test_nobody_who_refused_can_be_included_and_who_accepted_needs_no_place(network, tmp_path):
    (tmp_path / "said.csv").write_text("name,response\nN004,no\nn005,yes\n")
    before = succeeds("run", *network, "--responses", "said.csv", "--exclude", "n006", *BRIEF)["run"]
    for name, cause in {"n004": "--responses", "n006": "--exclude n006 (from", "nobody": "not in the graph"}.items():
        message = fails("select", "--out", "out", "--include", f"n007,{name}")
        assert cause in message and repr(name) in message
    assert current(tmp_path / "out")["run"] == before
    summary = succeeds("select", "--out", "out", "--include", "n005,N007", "-k", 2, *BRIEF)
    assert summary["selections"]["greedy"]["targets"][0] == "n007" and "side already" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("group,min,max\ng0,3,2\n", "for 'g0': the min, 3, is above the max, 2"),
        ("group,min,max\ng0,1.5,2\n", "for 'g0': '1.5' is no number of targets"),
        ("group,min,max\ng0,1,2\ng0,1,3\n", "two rows for 'g0'"),
        ("group,min,max\n,1,2\n", "Name the group"),
        ("group,size\ng0,2\n", "need the header group,min,max"),
        ("group,min,max\nnorth,1,2\n", "the group 'north', which --groups has not"),
    ],
)
def test_bad_quotas_name_the_row_and_the_cure(network, tmp_path, text, message):
    (tmp_path / "quotas.csv").write_text(text)
    assert message in fails("run", *network, "--groups", "groups.csv", "--quotas", "quotas.csv")


@pytest.mark.parametrize(
    "text",
    ["\ufeffTeam;Minimum;Maximum\r\nG0;3;\r\n g1 ;;1\r\ng2;0;2\r\n;;\r\n", "g0,3,9\ng1,0,1\ng2,0,2", "xlsx"],
)
def test_quotas_as_people_save_them(tmp_path, text):
    path = tmp_path / "quotas.csv"
    path.write_bytes(text.encode())
    if text == "xlsx":
        table = pd.DataFrame({"max": [None, 1, 2], "group": ["g0", "g1", "g2"], "min": [3, None, 0], "note": "x"})
        table.to_excel(path := tmp_path / "quotas.xlsx", index=False)
    assert_shaped(local.select(GRAPH, OPINIONS, **SETTINGS, quotas=path).summary)


@pytest.mark.parametrize(("goal", "scale"), [("raise", (1, 5)), ("lower", (1, 5)), ("raise", (5, 1))])
def test_the_least_opinion_is_on_the_given_scale_and_on_the_campaigns_side(goal, scale):
    answers = 1 + np.arange(CASE.n) % 5
    case = replace(CASE, s=(answers - scale[0]) / (scale[1] - scale[0]), goal=goal)
    case.excluded = np.flatnonzero(case.sign * (case.s - 0.5) < 0).tolist()
    result = local.select(GRAPH, answers, k=5, opinion_scale=scale, goal=goal, min_opinion=3)
    assert case.nodes(result.targets["name"]) == case.picks("greedy", 5) and result.summary["eligible"] == 18
    with pytest.raises(InputError, match="min_opinion takes a number from . to ., .*not 0.5"):
        local.select(GRAPH, answers, opinion_scale=scale, min_opinion=0.5)


def test_the_least_opinion_gives_nobodys_answer_away(network, tmp_path):
    first = succeeds("run", *network, "-k", 4, *BRIEF)["selections"]["greedy"]["targets"]
    assert min(map(OPINIONS.get, first)) < 0.4321
    summary = succeeds("select", "--out", "out", "-k", 4, "--min-opinion", 0.4321)
    assert {each["cause"] for each in summary["changes"]["dropped"]} == {"outdone"}
    succeeds("export", "--out", "out", "--to", "list.xlsx")
    handed_on = (tmp_path / "out" / "report.html").read_text() + str(pd.read_excel("list.xlsx", sheet_name=None))
    assert "min_opinion" not in handed_on and "min-opinion" not in handed_on
    own = succeeds("evaluate", "--out", "out", "--targets", ",".join(first), "--min-opinion", 0.4321)
    assert own["selections"]["given"]["targets"] == first and not own["warnings"]
    assert min(map(OPINIONS.get, own["selections"]["greedy"]["targets"])) >= 0.4321


def test_what_is_said_of_the_included_and_of_coverage_is_true(network):
    printed = call("run", *network, "--include", "n000,n001", "-k", 3, "--groups", "groups.csv", *BRIEF)[1]
    picks = CASE.picks("greedy", 3, included=[0, 1])
    lift, free = CASE.lift(picks), CASE.lift(CASE.picks("greedy", 3))
    assert (
        f"{100 * (1 - lift / free):.2g}% of the lift is lost to the 2 included targets: with a free choice, greedy has "
        f"a lift of {free:.3f}, not {lift:.3f}." in printed
    )
    assert "No 3 targets that hold the included lift it by more than" in printed
    one = {*picks, *np.flatnonzero(CASE.w[:, picks].any(axis=1))}
    two = {*one, *np.flatnonzero(CASE.w[:, list(one)].any(axis=1))}
    shares = [f"{1000 * len(each) // CASE.n / 10:g}%" for each in (one, two)]
    assert f"{shares[0]} of the people are targets or listen to one, and {shares[1]} within two steps." in printed
    assert set(CASE.groups[list(two)]) >= {0, 1, 2} and "Every group is reached." in printed

    printed = call("select", "--out", "out", "--include", "n000,n001", "-k", 2, "--groups", "groups.csv", *BRIEF)[1]
    assert "Nobody is within two steps in 2 groups: 'g1', 'g2'." in printed
    assert "best possible" not in printed and "exact" not in printed


def test_a_given_list_without_the_included_is_not_held_to_their_bound(network):
    own = ",".join(named(CASE, CASE.picks("greedy", 3)))
    assert "is reached by greedy." in call("evaluate", *network, "--targets", own, "--include", "n000")[1]

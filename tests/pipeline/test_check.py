"""A check's shares equal dense re-solving, and it leaves the campaign alone."""

import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import opinion_spark
from opinion_spark import InputError, local
from tests.commands import BRIEF, assert_tidy, call, contents, fails, succeeds
from tests.reference import Dense, random_case, rich_case


def expected_lift(case, picks):
    return case.lift(picks) if case.chances is None else np.dot(*case.outcomes(picks))


def susceptible(case, share):
    degree = case.w.sum(axis=1)
    return replace(case, q=np.where(degree > 0, degree * (1 - share) / share, 1))


def usual(case):
    return [
        replace(case, q=case.q / 10),
        replace(case, q=case.q * 10),
        susceptible(case, 0.5),
        replace(case, w=1.0 * (case.w > 0)),
        replace(case, s=np.full(case.n, case.s.mean())),
        replace(case, chances=np.full(case.n, 0.5)),
    ]


def assert_scenarios_match(summary, cases, names):
    everywhere = set(names)
    for found, case in zip(summary["scenarios"], cases, strict=True):
        own = [node for node in case.nodes(names) if node not in case.won + case.lost]
        fresh = case.picks("greedy", len(names))
        lifts = expected_lift(case, own), expected_lift(case, fresh)
        assert [found["lift"], found["fresh_lift"], found["share"]] == pytest.approx(
            [*lifts, lifts[0] / lifts[1]], abs=1e-4
        ), found
        assert found["in_common"] == len({*case.nodes(names)} & {*fresh})
        everywhere &= {case.names[node] for node in fresh}
    assert summary["chosen_in_all"] == [name for name in names if name in everywhere]


def arrived(case, picks, rounds):
    """Everybody averages, from the equilibrium without targets."""
    q, z, strength = np.broadcast_to(case.q, case.n), case.z(), np.isin(np.arange(case.n), picks) * (case.strength or 0)
    fixed = [*case.won, *case.lost, *([] if case.strength else picks)]

    def averaged(heard):
        return (q * case.s + case.w @ heard + strength * case.ours) / (q + case.w.sum(axis=1) + strength)

    z[picks] = averaged(z)[picks] if case.strength else case.ours
    for _ in range(rounds):
        z = np.where(np.isin(np.arange(case.n), fixed), z, averaged(z))
    return case.sign * (case.total(z) - case.g()) / case.lift(picks)


def test_the_usual_scenarios_equal_dense_re_solving_and_change_nothing(backend, first, out):
    before, names = contents(out), first.summary["selections"]["greedy"]["targets"]
    summary = succeeds("check", "--out", out)
    assert [(each["setting"], each["value"]) for each in summary["scenarios"]] == [
        ("stubbornness", 0.1),
        ("stubbornness", 10),
        ("susceptibility", 0.5),
        ("weights", "none"),
        ("opinions", "equal"),
        ("accept", 0.5),
    ]
    assert_scenarios_match(summary, usual(first.case), names)
    assert contents(out) == before
    assert_tidy(out)
    assert succeeds("run", *first.arguments, "--out", out, "--no-report")["reused"][-1] == "select"


def test_any_setting_may_vary_and_the_order_is_that_asked_for(first, out, tmp_path):
    case, names = first.case, first.summary["selections"]["greedy"]["targets"]
    other = case.write_values(tmp_path / "other.csv", case.s[::-1])
    asked = ["goal=lower", f"opinions={other}", "stubbornness=3,x2", f"won={names[0]}", "columns=weight=none"]
    summary = succeeds("check", "--out", out, *(f"--vary={each}" for each in [*asked, "strength=2"]))
    changes = [{"goal": "lower"}, {"s": case.s[::-1]}, {"q": 3.0}, {"q": 2.0}, {"won": case.nodes(names[:1])}]
    changes += [{"w": 1.0 * (case.w > 0)}, {"strength": 2.0}]
    assert_scenarios_match(summary, [replace(case, **each) for each in changes], names)


@pytest.mark.slow
def test_it_runs_on_graphframes(spark, first, out):
    case, names = first.case, first.summary["selections"]["greedy"]["targets"]
    summary = succeeds("check", "--out", out, "--engine=graphframes", "--vary=weights=none", "--no-report")
    assert_scenarios_match(summary, [replace(case, w=1.0 * (case.w > 0))], names)
    assert summary["arrival"][1]["share"] == pytest.approx(arrived(case, case.nodes(names), 2), abs=1e-4)
    assert_tidy(out)


@pytest.mark.parametrize("seed", range(6))
def test_python_checks_a_campaign_with_any_settings(seed):
    case = replace(rich_case(seed), costs=None)

    def by_name(values):
        return dict(zip(case.names, values, strict=True)) if isinstance(values, np.ndarray) else values

    graph = nx.from_numpy_array(case.w, nodelist=case.names, create_using=nx.DiGraph if case.directed else nx.Graph)
    lists = {"won": case.won, "lost": case.lost, "exclude": case.excluded}
    settings = {name: [case.names[node] for node in nodes] for name, nodes in lists.items()}
    settings |= {"stubbornness": by_name(case.q), "audience": by_name(case.audience), "strength": case.strength}
    picks = case.open()[-3:]
    names = [case.names[node] for node in picks]
    summary = local.check(graph, by_name(case.s), targets=names, goal=case.goal, **settings).summary
    assert_scenarios_match(summary, usual(case), names)
    assert [(step["rounds"], step["share"]) for step in summary["arrival"]] == [
        (rounds, pytest.approx(arrived(case, picks, rounds), abs=1e-4)) for rounds in (1, 2, 3, 5, 10)
    ]


def test_python_varies_values_by_node_and_gives_back_its_own_nodes():
    case = random_case(4, directed=False)
    result = local.check(case.w, case.s, k=2, vary={"opinions": [1 - case.s], "accept": np.array([0.3])})
    summary = {**result.summary, "chosen_in_all": [case.names[node] for node in result.summary["chosen_in_all"]]}
    cases = replace(case, s=1 - case.s), replace(case, chances=np.full(case.n, 0.3))
    assert_scenarios_match(summary, cases, [case.names[node] for node in case.picks("greedy", 2)])
    assert "How far can the list be trusted" in result._repr_html_()
    with pytest.raises(InputError, match="not 'stubborness'. Did you mean 'stubbornness'"):
        local.check(case.w, case.s, vary={"stubborness": [2]})


def test_the_spark_api_checks_a_stored_campaign(spark, first, out):
    summary = opinion_spark.check(spark, out=out, vary={"stubbornness": 5}, report=False).summary
    assert_scenarios_match(summary, [replace(first.case, q=5.0)], first.summary["selections"]["greedy"]["targets"])
    with pytest.raises(InputError, match="Give the network too"):
        opinion_spark.check(spark, out=out, k=3)


def test_under_a_budget_the_fresh_picks_get_the_same_money():
    case = replace(random_case(5, directed=True), costs=np.linspace(1, 3, 24))
    (found,) = local.check(case.w, case.s, costs=case.costs, budget=6, vary="stubbornness=9").summary["scenarios"]
    firm = replace(case, q=9.0)
    assert found["share"] == pytest.approx(
        firm.lift(case.picks("greedy", money=6)) / firm.lift(firm.picks("greedy", money=6)), abs=1e-4
    )


def test_a_target_whom_a_scenarios_graph_lacks_adds_nothing(tmp_path):
    (tmp_path / "papers.csv").write_text(
        "authors,title,year\nAnn; Bo; Cy,Data,1999\nCy; Di,Logic,2004\nDi; Ed,Sets,2005\n"
    )
    succeeds("run", tmp_path / "papers.csv", "--out", tmp_path / "out", "--targets=Ann,Ed", "--exclude=Bo", *BRIEF)
    (found,) = succeeds("check", "--out", tmp_path / "out", "--vary", "years=2004-")["scenarios"]
    path = Dense(nx.to_numpy_array(nx.path_graph(3)), np.zeros(3), directed=False)
    assert (found["absent"], found["lift"]) == (1, pytest.approx(path.lift([2])))


def test_the_text_and_the_report_name_the_worst_case(first, out):
    summary = succeeds("check", "--out", out, "--vary=stubbornness=1.5", "--vary=goal=lower")
    worst, everywhere = summary["scenarios"][1], summary["chosen_in_all"]
    assert worst["share"] < summary["scenarios"][0]["share"]
    _, text, _ = call("report", "--out", out)
    for shown in (text, (out / "report.html").read_text()):
        assert f"In the worst of 2 scenarios, goal lower, the list has {worst['share']:.1%}" in shown
        assert (f"every scenario: {', '.join(everywhere)}." if everywhere else "No target is chosen in every") in shown
        shares = re.findall(r"\d+%", re.search("rounds of averaging, (.*) of the lift", shown)[1])
        assert shares == [f"{step['share']:.0%}" for step in summary["arrival"]]


@pytest.mark.parametrize(
    "vary, cause",
    [
        ("stubbornness", "SETTING=V1,V2"),
        ("k=5", "not 'k'. Use select or evaluate"),
        ("goal=up", "one of raise, lower"),
        ("stubbornness=2,0", "In the scenario stubbornness=0: --stubbornness must be above 0"),
        ("opinions=absent.csv", "In the scenario opinions=absent.csv: .*does not exist"),
    ],
)
def test_a_bad_scenario_is_named(out, vary, cause):
    assert re.search(cause, fails("check", "--out", out, "--vary", vary))
    assert not list(out.glob("campaigns/*/*.check.json"))


def test_a_list_of_names_that_has_changed_or_gone_is_named(out, tmp_path):
    (tmp_path / "not.txt").write_text("n001\n")
    succeeds("select", "--out", out, "-k2", "--exclude", tmp_path / "not.txt", *BRIEF)
    (tmp_path / "not.txt").write_text("n001\nn002\n")
    (warning,) = succeeds("check", "--out", out, "--vary=stubbornness=2", "--no-report")["warnings"]
    assert "not.txt has changed since the list was chosen" in warning
    (tmp_path / "not.txt").unlink()
    assert "not.txt is no longer there" in fails("check", "--out", out)


@pytest.mark.parametrize(
    "name, expected",
    [
        ("ca-grqc", [(0.989, 42), (0.932, 30), (0.870, 28)]),
        ("retweets", [(0.998, 47), (0.972, 42), (0.993, 46)]),
        ("replies", [(0.969, 34), (0.950, 34), (0.916, 34)]),
    ],
)
def test_real_graphs_give_the_shares_of_an_independent_trial(data, name, expected):
    folder, vary = data / "social" / name, {"stubbornness": [0.1, 10], "susceptibility": 0.5}
    result = local.check(
        folder / "edges.parquet", folder / "opinions.parquet", k=50, directed=name != "ca-grqc", vary=vary
    )
    assert [(round(each["share"], 3), each["in_common"]) for each in result.summary["scenarios"]] == expected

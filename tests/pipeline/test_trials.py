"""From a list through its trial to the next list, against dense answers."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opinion_spark
from opinion_spark import local
from opinion_spark.pipeline import runs
from tests.commands import call, fails, files, succeeds
from tests.reference import Dense

GROUPS, SIZE = 10, 30
LIST = "--groups", "groups.csv", "--min-per-group", 2, "-k", 2 * GROUPS, "--algorithms", "greedy,degree"


def save(case, values, path, among=slice(None)):
    pd.DataFrame({"node": case.names, "value": 1 + 4 * values})[among].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The list is chosen at a stubbornness of 1, and the truth is 6. Two of the treated targets decline."""
    folder, random = tmp_path_factory.mktemp("trial"), np.random.default_rng(0)
    graph, group = nx.planted_partition_graph(GROUPS, SIZE, 0.2, 0.001, seed=0), np.arange(GROUPS * SIZE) // SIZE
    nx.add_cycle(graph, range(len(group)))
    views = random.uniform(0.2, 0.4, GROUPS)[group] + random.uniform(-0.1, 0.1, len(group))
    truth = Dense(nx.to_numpy_array(graph, range(len(group))), views, False, 6.0)
    case = replace(truth, s=truth.z(), q=1.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        nx.to_pandas_edgelist(nx.relabel_nodes(graph, case.names.__getitem__)).to_csv("ties.csv", index=False)
        labels = np.array([f"<g{each}>" for each in group])
        pd.DataFrame({"node": case.names, "group": labels}).to_csv("groups.csv", index=False)
        opinions = "--opinions", save(case, case.s, "first.csv"), "--opinion-scale", "1,5"
        succeeds("run", "ties.csv", *opinions, *LIST, "--out", "listed")
        shutil.copytree("listed", "drawn")
        trial = succeeds("trial", "--out", "drawn")["trial"]
        treated = np.isin(labels, trial["treated"])
        approached = [node for node in case.nodes(trial["targets"]) if treated[node]]
        later, answered = truth.z(approached[2:]) + random.normal(0, 0.01, case.n), random.random(case.n) < 0.9
        later = later.clip(0, 1)
        save(case, later, "second.csv", answered)
    return SimpleNamespace(**locals())


@pytest.fixture(autouse=True)
def _in_a_copy(drawn, tmp_path, monkeypatch):
    shutil.copytree(drawn.folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def printed(*arguments):
    code, output, log = call(*arguments)
    assert code == 0, log
    return output


def exported(out="drawn"):
    succeeds("export", "--out", out, "--to", "list.csv")
    return pd.read_csv("list.csv")


def means(drawn, values, among=True):
    among = np.broadcast_to(among, drawn.case.n)
    return np.bincount(drawn.group, values * among) / np.bincount(drawn.group, among)


def test_the_draw_and_its_figures(drawn):
    trial, case, is_treated = drawn.trial, drawn.case, drawn.treated[::SIZE]
    assert sorted(trial["treated"] + trial["control"]) == sorted(set(drawn.labels)) and is_treated.sum() == GROUPS // 2
    assert trial["sizes"]["treated"] == {"groups": 5, "people": 150, "targets": 10}
    change, first = means(drawn, case.z(drawn.approached) - case.z()), means(drawn, case.s)
    assert trial["predicted_effect"] == pytest.approx(change[is_treated].mean() - change[~is_treated].mean(), abs=1e-5)
    assert trial["ties_between"] == pytest.approx(2 * case.w[drawn.treated][:, ~drawn.treated].sum() / case.w.sum())
    shift = trial["detectable_effect"] / (first.std(ddof=1) * np.sqrt((1 / 0.8**2 - 1) * 2 / 5))
    assert stats.nct.sf(stats.t.ppf(0.975, 7), 7, shift) == pytest.approx(0.8, abs=0.01)
    nearest = np.argsort(first)[np.diff(np.sort(first)).argmin() :][:2]
    assert is_treated[nearest].sum() == 1
    text = printed("trial", "--out", "drawn")
    assert text.startswith("Approach the 10 targets in the 5 treated groups, and leave the 5 control groups alone.")
    assert f"a change of {trial['detectable_effect']:.3f} " in text and ", ".join(trial["control"]) in text


def test_a_draw_is_repeated_and_never_replaced_in_silence(drawn):
    assert succeeds("trial", "--out", "listed")["trial"]["treated"] == drawn.trial["treated"]
    assert succeeds("trial", "--out", "drawn")["trial"] == drawn.trial
    assert (
        succeeds("trial", "--out", "drawn", "--retest", 0.9)["trial"]["detectable_effect"]
        < 0.7 * drawn.trial["detectable_effect"]
    )
    assert "with other arms" in fails("trial", "--out", "drawn", "--seed", 1)
    other = succeeds("trial", "--out", "drawn", "--seed", 1, "--redraw")["trial"]
    assert drawn.trial["treated"] != other["treated"] == succeeds("trial", "--out", "drawn")["trial"]["treated"]
    succeeds("select", "--out", "drawn", *LIST, "--exclude", other["targets"][0])
    assert "for an earlier list" in fails("trial", "--out", "drawn")


def test_whatever_is_handed_on_spares_the_control_groups(drawn, tmp_path):
    case, controls = (
        drawn.case,
        {name for name, is_in in zip(drawn.case.names, drawn.treated, strict=True) if not is_in},
    )
    found = exported()
    assert case.nodes(found["name"]) == drawn.approached and not controls & set(found["substitute"])
    succeeds("export", "--out", "drawn", "--to", "book.xlsx")
    cells = " ".join(sheet.to_csv() for sheet in pd.read_excel("book.xlsx", sheet_name=None).values())
    assert found["name"][0] in cells and not controls & set(drawn.trial["targets"]) & set(re.findall(r"n\d{3}", cells))
    succeeds("export", "--out", "drawn", "--to", "graph.graphml")
    marked = {name for name, is_target in nx.read_graphml("graph.graphml").nodes(data="target") if is_target}
    assert marked == set(found["name"])
    for command in (
        ["report"],
        ["check", "--vary", "stubbornness=2"],
        ["select", *LIST, "--exclude", found["name"][0]],
    ):
        text = printed(*command, "--out", "drawn")
        assert not controls & set(re.findall(r"n\d{3}", text))
        assert not controls & set(pd.read_csv(re.search("Targets: (.*)", text)[1])["name"])
    assert "leaves out the 10 targets outside its treated groups" in text and "Select again" not in text
    assert "has ended" in printed("trial", "--out", "drawn", "--end") and len(exported()) == 20


def test_the_draw_outlives_a_clean_of_everything(drawn):
    expected = succeeds("learn", "--out", shutil.copytree("drawn", "copy"), "--after", "second.csv")["learned"]
    succeeds("clean", "--out", "drawn", "--keep", 0)
    assert succeeds("trial", "--out", "drawn")["trial"] == drawn.trial
    succeeds("run", "ties.csv", "--opinions", "random", "-k", 30, "--algorithms", "degree", "--out", "drawn")
    assert drawn.treated[drawn.case.nodes(exported()["name"])].all()
    succeeds("clean", "--out", "drawn", "--keep", 0)
    assert succeeds("learn", "--out", "drawn", "--after", "second.csv")["learned"]["effect"] == expected["effect"]
    succeeds("trial", "--out", "drawn", "--end")
    succeeds("clean", "--out", "drawn", "--keep", 0)
    assert "It was ended" in fails("learn", "--out", "drawn", "--after", "second.csv")


def test_the_draw_is_stored_before_anything_shows_it(drawn, monkeypatch):
    def killed(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_report", killed)
        fails("trial", "--out", "listed", code=1)
    succeeds("clean", "--out", "listed")
    assert drawn.case.nodes(exported("listed")["name"]) == drawn.approached


def test_a_damaged_draw_stops_every_export(tmp_path):
    (path,) = (tmp_path / "drawn/trials/default").iterdir()
    path.write_text(path.read_text().replace("g1", "g2"))
    assert "is damaged, and says which groups" in fails("export", "--out", "drawn", "--to", "list.csv")


def test_what_is_learned(drawn, tmp_path):
    found, case = succeeds("learn", "--out", "drawn", "--after", "second.csv")["learned"], drawn.case
    before, after = (means(drawn, values, drawn.answered) for values in (case.s, drawn.later))
    design = np.column_stack([np.ones(GROUPS), before, drawn.treated[::SIZE]])
    (*_, effect), (squares,), *_ = np.linalg.lstsq(design, after, rcond=None)
    error = np.sqrt(squares / 7 * np.linalg.inv(design.T @ design)[2, 2])
    assert [found["effect"], *found["effect_range"]] == pytest.approx(
        [effect, *stats.t.interval(0.95, 7, effect, error)]
    )
    heard = [node for node in case.nodes(drawn.trial["targets"]) if drawn.answered[node]]
    design = np.column_stack([np.ones(case.n), case.s, drawn.treated])[heard]
    assert found["persuasion"] == pytest.approx(np.linalg.lstsq(design, drawn.later[heard], rcond=None)[0][2])
    low, high = found["stubbornness_range"]
    assert found["influence_detected"] and 2 < low < 6 < high < 18 and found["warnings"] == []

    text, page = (
        printed("learn", "--out", "drawn", "--after", "second.csv"),
        (tmp_path / "drawn/report.html").read_text(),
    )
    assert f"{found['predicted_effect'] / effect:.1f} times what happened" in text and "Influence is detected" in text
    assert text.splitlines()[-1].strip() == found["commands"][1] and found["commands"][0] in text
    section = re.search(r'(?s)<section id="trial">.*?</section>', page)[0]
    assert "&lt;g1&gt;" in section and "<g1>" not in page and not re.search(r"n\d{3}", section)
    assert f"{effect:+.3f}" in section and section.count("<circle") == 2 * len(found["by_exposure"]) + 2 > 4
    assert min(band["answers"] for band in found["by_exposure"]) >= 30


def test_the_printed_commands_give_the_next_list_and_count_nothing_twice(drawn):
    case, names = drawn.case, [drawn.case.names[node] for node in drawn.approached]
    pd.DataFrame({"name": names, "response": ["no"] * 2 + ["yes"] * 8}).to_csv("replies.csv", index=False)
    save(case, drawn.later, "whole.csv")
    learned = succeeds("learn", "--out", "drawn", "--after", "whole.csv", "--responses", "replies.csv")["learned"]
    assert len(exported()) == 8
    again = "select", "--out", "drawn", "--opinions", "whole.csv", "--opinion-scale", "1,5"
    assert "Give --after-campaign" in fails(*again)
    chosen, checked = (succeeds(*shlex.split(command)[1:]) for command in learned["commands"])
    assert chosen["won"] == 8 and chosen["mean_opinion"] == pytest.approx(drawn.later.mean(), abs=1e-7)
    assert chosen["settings"]["stubbornness"] == pytest.approx(learned["stubbornness"], rel=0.01)
    assert [each["value"] for each in checked["scenarios"]] == pytest.approx(learned["stubbornness_range"], rel=0.01)
    assert len(exported()) == 20 and not set(exported()["name"]) & set(names)
    assert succeeds(*again, "--no-after-campaign", "-k", 1)["mean_opinion"] > drawn.later.mean() + 0.02


def test_the_next_command_keeps_a_private_limit_without_showing_it():
    succeeds("select", "--out", "listed", *LIST, "--min-opinion", 1.25)
    succeeds("trial", "--out", "listed")
    learning = "learn", "--out", "listed", "--after", "second.csv"
    assert "--min-opinion 1.25" in succeeds(*learning)["learned"]["commands"][0]
    assert "--min-opinion AS-BEFORE" in (text := printed(*learning)) and "1.25" not in text


def test_no_influence_is_said_plainly_also_where_substitutes_were_won(drawn):
    case, noise = drawn.case, np.random.default_rng(1).normal(0, 0.02, drawn.case.n)
    near = sorted({node for each in drawn.approached for node in np.flatnonzero(case.w[each] * drawn.treated)[:3]})
    pd.DataFrame({"name": [case.names[node] for node in near], "response": "yes"}).to_csv("replies.csv", index=False)
    save(case, np.where(np.isin(range(case.n), drawn.approached + near), 0.9, case.s + noise), "second.csv")
    flags = "--after", "second.csv", "--responses", "replies.csv"
    assert succeeds("learn", "--out", shutil.copytree("drawn", "copy"), *flags[:2])["learned"]["influence_detected"]
    found = succeeds("learn", "--out", "drawn", *flags)["learned"]
    assert (
        not found["influence_detected"]
        and found["stubbornness_range"][0] > 30
        and found["stubbornness_range"][1] is None
    )
    assert "No influence can be detected: " in printed("learn", "--out", "drawn", *flags)


def test_a_campaign_that_did_nothing_fits_nothing(drawn):
    save(drawn.case, drawn.case.s + np.random.default_rng(1).normal(0, 0.02, drawn.case.n), "second.csv")
    text = printed("learn", "--out", "drawn", "--after", "second.csv")
    assert text.startswith("No effect can be detected") and "which the trial rules out" in text
    assert "no stubbornness fitted" in text and "--stubbornness" not in text and "--after-campaign" in text


def test_unequal_response_is_reported_and_few_targets_stay_private(drawn):
    is_silent = np.isin(range(drawn.case.n), drawn.approached[4:]) | (
        drawn.treated & (np.arange(drawn.case.n) % 3 == 0)
    )
    save(drawn.case, drawn.later, "second.csv", ~is_silent)
    found = succeeds("learn", "--out", "drawn", "--after", "second.csv")["learned"]
    rate = 1 - is_silent.sum() / 150
    assert found["warnings"][0].startswith(f"{rate:.0%} of the treated arm answered the second survey, and 100% of")
    assert found["persuasion"] is None and not found["influence_detected"]


def test_both_surveys_may_be_columns_of_one_file(drawn):
    later = pd.read_csv("second.csv").rename(columns={"value": "spring"})
    pd.read_csv("first.csv").merge(later, how="left").to_csv("both.csv", index=False)
    plain = succeeds("learn", "--out", "drawn", "--after", "second.csv")["learned"]
    found = succeeds("learn", "--out", "drawn", "--after", "both.csv", "--opinion-columns", "value=spring")["learned"]
    assert (
        found["effect"] == pytest.approx(plain["effect"]) and "--opinion-columns value=spring" in found["commands"][0]
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("learn --out listed --after second.csv", "has no trial. Run trial before"),
        ("trial --out listed --end", "has no trial"),
        ("trial --out listed --groups five.csv", "at least 6 groups with targets and an audience, and 5 of the 5"),
        ("trial --out listed --retest 70", "--retest is a correlation"),
        ("trial --out listed --campaign other", "Run select first"),
        ("learn --out drawn --after again.csv", "is the first survey again: all 200 people"),
        ("learn --out drawn --after lopsided.csv", "hardly anybody in the control arm: 3 of its 150 people"),
        ("learn --out drawn --after absent.csv", "--after: "),
        ("learn --out drawn --after random", "--after takes the second survey"),
        ("learn --out drawn --after second.csv --opinion-scale 1,2", "second.csv"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(drawn, tmp_path, command, message):
    pd.DataFrame({"node": drawn.case.names, "group": drawn.group // 2}).to_csv("five.csv", index=False)
    pd.read_csv("first.csv").sample(200, random_state=0).to_csv("again.csv", index=False)
    save(drawn.case, drawn.later, "lopsided.csv", drawn.treated | (np.cumsum(~drawn.treated) <= 3))
    before = files(tmp_path)
    assert message in fails(*command.split()) and files(tmp_path) == before


def test_a_list_without_groups_or_without_targets_in_some(drawn):
    succeeds("select", "--out", "listed", "--algorithms", "greedy", "-k", 7)
    assert "with --groups" in fails("trial", "--out", "listed")
    found = succeeds("trial", "--out", "listed", "--groups", "groups.csv")["trial"]
    listed = set(drawn.labels[drawn.case.nodes(found["targets"])])
    assert (
        set(found["left_out"])
        == set(drawn.labels) - listed
        == set(drawn.labels) - {*found["treated"], *found["control"]}
    )


@pytest.mark.filterwarnings("ignore:The campaign has a trial")
def test_local_gives_the_same_and_speaks_of_the_callers_nodes(drawn):
    case, given = drawn.case, {"groups": list(drawn.labels)}
    result = local.trial(case.w, case.s, k=20, min_per_group=2, **given)
    trial = json.loads(json.dumps(result.summary["trial"]))
    assert (trial["treated"], trial["targets"]) == (drawn.trial["treated"], case.nodes(drawn.trial["targets"]))
    assert list(pd.read_csv(result.export("list.csv"))["name"]) == drawn.approached
    after = {node: drawn.later[node] for node in np.flatnonzero(drawn.answered).tolist()}
    result = local.learn(case.w, case.s, after=after, trial=trial, **given)
    expected = succeeds("learn", "--out", "drawn", "--after", "second.csv")["learned"]
    for key in ("effect_range", "stubbornness_range", "predicted_effect"):
        assert result.summary["learned"][key] == pytest.approx(expected[key], rel=1e-3)
    assert "after_campaign=True" in repr(result) and 'id="trial-exposure"' in result._repr_html_()
    with pytest.raises(opinion_spark.InputError, match="groups lacks the trial's"):
        local.learn(case.w, case.s, after=after, trial=trial, groups=list(drawn.group))


def test_a_lowering_campaign_with_a_susceptibility_an_audience_and_a_rival(drawn):
    weights, groups = 1.0 + np.arange(drawn.case.n) % 2, list(drawn.labels)
    truth = replace(drawn.case, s=1 - drawn.case.s, q=drawn.case.w.sum(axis=1) * 0.6 / 0.4, goal="lower", lost=[0, 50])
    given = {"groups": groups, "goal": "lower", "susceptibility": 0.9, "lost": truth.lost, "audience": weights}
    trial = local.trial(truth.w, truth.z().clip(0, 1), k=30, min_per_group=3, **given).summary["trial"]
    later = truth.z([node for node in trial["targets"] if groups[node] in trial["treated"]]).clip(0, 1)
    result = local.learn(truth.w, truth.z().clip(0, 1), after=later, trial=trial, **given)
    found = result.summary["learned"]
    assert found["susceptibility"] == pytest.approx(0.4, abs=0.03) and found["influence_detected"]
    assert found["predicted_effect"] < found["effect_range"][0] < found["effect_range"][1] < 0
    assert found["next"]["susceptibility"] == pytest.approx(0.4, abs=0.03) and "against" not in repr(result)


@pytest.mark.filterwarnings("ignore:The campaign has a trial")
@pytest.mark.parametrize("engine", ["memory", pytest.param("graphframes", marks=pytest.mark.slow)])
def test_spark_gives_the_same(drawn, spark, engine):
    expected = succeeds("learn", "--out", "drawn", "--after", "second.csv", "--backend", "embedded")["learned"]
    result = opinion_spark.trial(spark, out="listed", engine=engine, report=False)
    for key in ("treated", "sizes"):
        assert result.summary["trial"][key] == drawn.trial[key]
    assert drawn.case.nodes(pd.read_csv(result.export("list.csv"))["name"]) == drawn.approached
    after = spark.createDataFrame(pd.read_csv("second.csv"))
    found = opinion_spark.learn(spark, after, out="listed", engine=engine).summary["learned"]
    for key in ("effect_range", "persuasion_range", "stubbornness_range", "predicted_effect"):
        assert found[key] == pytest.approx(expected[key], rel=2e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [4, 5, 6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(7, 60))])
def test_tiny_and_odd_trials_give_figures_or_a_message(seed):
    """Few ties, yes-or-no answers, groups without an answer, and a second survey in which only the targets differ."""
    random, count = np.random.default_rng(seed), 6 + seed % 3
    size, is_directed = count * int(random.integers(6, 14)), bool(seed % 2)
    groups, first = np.arange(size) % count, random.integers(0, 2 + seed % 4, size) / (1 + seed % 4)
    ties = (random.random((size, size)) < random.choice([0.02, 0.3, 1])) & (groups[:, None] == groups)
    weights = np.triu(ties, 1) + np.tril(ties if is_directed else ties.T, -1) * 1.0
    given = {"groups": groups.tolist(), "directed": is_directed, "susceptibility": 0.5 if seed % 5 == 4 else None}
    trial = local.trial(weights, first, targets=range(2 * count), algorithms=["degree"], **given).summary["trial"]
    later = np.where([node < 2 * count and str(groups[node]) in trial["treated"] for node in range(size)], 1.0, first)
    is_exact = seed % 4 < 2
    later = later if is_exact else (later + random.normal(0, 0.1, size)).clip(0, 1)
    after = {node: later[node] for node in range(size) if is_exact or random.random() < 0.85}
    try:
        result = local.learn(weights, first, after=after, trial=trial, **given)
    except opinion_spark.InputError as error:
        assert "hardly anybody" in str(error) and not is_exact
        return
    found = json.loads(json.dumps(result.summary["learned"], allow_nan=False))
    assert not (is_exact and found["influence_detected"])
    assert not re.search(r"\b(nan|inf|None)\b", repr(result) + result._repr_html_())

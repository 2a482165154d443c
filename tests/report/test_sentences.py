"""What the output and the page say of the people, the inputs and each target, held against dense algebra."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import lxml.html
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from opinion_spark import local
from tests.commands import call, succeeds
from tests.reference import random_case

TITLE = "<i>Secure</i> mining of databases"


def words(element):
    return " ".join(element.text_content().split())


def page_of(result, folder):
    return lxml.html.fromstring(result.write_report(folder).read_bytes())


def numbers(pattern, text):
    return [float(each.replace(",", "")) for each in re.search(pattern.replace("#", r"([\d,.]*\d)"), text).groups()]


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    """Ada writes with twelve others on databases and Bo with six on optics. Only a pair apart writes on privacy."""
    table = [(f"Ada Hub;Pupil N{n}", f"Database study {n}", 1990 + n) for n in range(11)]
    table += [("Ada Hub;Pupil N11", TITLE, 2003), ("Ada Hub", "On sailing", 2005)]
    table += [(f"Bo Lens;Student N{n}", f"Optics {n}", 1999) for n in range(6)]
    table += [("Cy Far;Di Far", "Privacy and security", 2001)]
    path = tmp_path_factory.mktemp("papers") / "papers.csv"
    pd.DataFrame(table, columns=["authors", "title", "year"]).to_csv(path, index=False)
    return path


def run_on(papers, out, *flags):
    code, printed, log = call("run", papers, "--out", out, "-k", 2, "--algorithms", "greedy", *flags)
    assert code == 0, log
    return printed, lxml.html.fromstring((out / "report.html").read_bytes())


def test_a_topic_that_changes_no_pick_is_said_to_with_the_cure(papers, tmp_path):
    printed, html = run_on(papers, tmp_path, "--keywords", "privacy")
    for text in (printed, words(html)):
        assert "The opinions from --keywords matter little" in text and "would pick the same targets" in text
        assert "give its words in --audience-keywords" in text


def test_opinions_that_decide_the_list_get_no_such_note():
    graph = nx.disjoint_union(nx.star_graph(9), nx.star_graph(6))
    assert "matter little" not in repr(local.select(graph, [0.9] * 10 + [0.1] * 7, k=1))
    assert "matter little" in repr(local.select(graph, [0.1] * 10 + [0.9] * 7, k=1))


def test_the_page_opens_with_the_topic_and_gives_each_authors_record(papers, tmp_path):
    printed, html = run_on(papers, tmp_path, "--keywords", "secur*,C++", "--audience-keywords", "database*")
    for text in (printed, words(html.get_element_by_id("brief"))):
        assert "secur* (2 papers: secure, security)" in text and "database* (12 papers: database, databases)" in text
    assert "13 of the 22 people" in words(html.get_element_by_id("brief"))
    assert "give its words" not in printed
    first = html.xpath("//table[@id='names']//tr[td]")[0]
    assert "Ada Hub" in words(first) and "1 paper on the topic. Last published in 2005." in words(first)
    assert first.xpath(".//div[@class='note title']/bdi/text()") == [TITLE, "Database study 10"]
    (note,) = html.xpath("//h2[@id='notes']/following-sibling::p[contains(., \"Nobody uses the keyword 'c++'\")]")
    assert words(note) in printed


def test_the_people_and_each_targets_reasons_are_the_true_ones(tmp_path):
    case = replace(random_case(4, directed=True, n=30), audience=np.arange(30) % 3 / 2)
    result = local.select(case.w, case.s, k=3, audience=case.audience)
    picks, html = result.summary["selections"]["greedy"]["targets"], page_of(result, tmp_path)
    move = case.z(picks) - case.z()
    for text in (repr(result), words(html)):
        said = numbers("# of # in the audience move by 0.1 or more. The mean move, by weight, is #", text)
        expected = (move[case.audience > 0] >= 0.1).sum(), 20, np.average(move, weights=case.audience)
        assert said == pytest.approx(expected, abs=1e-3)
        times, random = numbers("About # times the lift of 3 random targets, which was #", text)
        assert times * random == pytest.approx(case.lift(picks), rel=0.1)
        assert "proven for the given inputs" in text
    for node, row in zip(picks, html.xpath("//table[@id='names']//tr[td]"), strict=True):
        cell, rest = {each.get("data-label"): words(each) for each in row}, [pick for pick in picks if pick != node]
        gains = {other: case.lift([*rest, other]) - case.lift(rest) for other in case.open(picks)}
        listeners = [other for other in np.flatnonzero(case.w[:, node] * case.audience) if other not in picks]
        assert float(cell["loss"]) == pytest.approx(case.lift(picks) - case.lift(rest), abs=1e-3)
        substitute = result.targets.set_index("name")["substitute"][node]
        assert numbers(r"# \(#\)", cell["substitute"]) == pytest.approx([substitute, gains[substitute]], abs=1e-3)
        assert numbers("# of #", cell["moves"]) == [(move[listeners] >= 0.1).sum(), len(listeners)]


@pytest.mark.parametrize("goal", ["raise", "lower"])
def test_the_headline_and_how_many_are_enough_are_true(tmp_path, goal):
    case = replace(random_case(2, directed=True, n=40), goal=goal)
    picks, own = case.picks("greedy", 8), [7, 9, 11]
    curve = np.array([case.lift(picks[:count]) for count in range(9)])

    def moved(targets):
        return (abs(case.z(targets) - case.z()) >= 0.1).sum()

    result = local.select(case.w, case.s, k=8, goal=goal)
    for text in (repr(result), words(page_of(result, tmp_path))):
        said = numbers(f"These 8 targets move # people and {goal} the mean opinion from # to #", text)
        assert said == pytest.approx([moved(picks), case.g() / 40, case.g(picks) / 40], abs=1e-3)
        said = numbers("The first # of 8 give half of the lift, and the first # give four fifths", text)
        assert said == [np.argmax(curve >= share * curve[-1]) for share in (0.5, 0.8)]
    result = local.evaluate(case.w, case.s, targets=own, goal=goal)
    for text in (repr(result), words(page_of(result, tmp_path))):
        said = numbers("Your 3 targets get #% of the lift of Greedy's 3, and move # people against #", text)
        assert said == pytest.approx([100 * case.lift(own) / curve[3], moved(own), moved(picks[:3])], abs=0.1)
        assert numbers("With greedy's list it is #", text) == pytest.approx([case.g(picks[:3]) / 40], abs=1e-3)


def test_the_page_marks_the_included_and_gives_each_groups_coverage(tmp_path):
    case, groups = random_case(2, directed=True, n=40), np.arange(40) % 2
    result = local.select(case.w, case.s, k=3, include=[9], groups=groups)
    html, picks = page_of(result, tmp_path), result.summary["selections"]["greedy"]["targets"]
    rows = html.xpath("//table[@id='names']//tr[td]")
    assert ["Included" in words(row) for row in rows] == [True, False, False]
    assert [int(row.get("data-group")) for row in rows] == groups[picks].tolist()
    steps = np.eye(40) + case.w
    for group, row in enumerate(html.xpath("//table[@id='groups']//tr[td]")):
        shares = [100 * paths[groups == group][:, picks].any(axis=1).mean() for paths in (steps, steps @ steps)]
        assert [float(words(cell).removesuffix("%")) for cell in row[3:5]] == pytest.approx(shares, abs=0.1)


def test_a_small_move_of_the_mean_shows_in_the_headline():
    text = repr(local.select(nx.path_graph(5000), np.full(5000, 0.5), k=1, stubbornness=100))
    assert text.startswith("This target moves 1 person and raises the mean opinion from 0.50000 to 0.50010.")


def test_refusals_and_the_cost_of_quotas_are_the_true_ones(tmp_path):
    groups = 1 * (np.arange(24) < 4)
    case = replace(random_case(6, directed=True), chances=np.full(24, 0.5), groups=groups)
    result = local.select(case.w, case.s, k=6, accept=0.5, groups=groups, min_per_group=3)
    chances, lifts = case.outcomes(result.summary["selections"]["greedy"]["targets"])
    expected, free = chances @ lifts, np.dot(*case.outcomes(case.picks("greedy", 6)))
    for text in (repr(result), words(page_of(result, tmp_path))):
        means = numbers("Invite 6, and expect 3 to accept and the mean opinion to rise from # to #", text)
        assert means == pytest.approx([case.g() / 24, (case.g() + expected) / 24], abs=1e-3)
        lift, low, high = numbers("# is the lift to expect, and # to # in about 9 cases of 10", text)
        assert lift == pytest.approx(expected, abs=1e-3)
        assert chances[(low - 0.01 <= lifts) & (lifts <= high + 0.01)].sum() == pytest.approx(0.9, abs=0.04)
        assert numbers("#% of the lift is lost to the quotas", text) == pytest.approx(
            [100 * (1 - expected / free)], rel=0.05
        )
        assert "is exact" not in text


def test_a_long_list_with_a_sparse_curve_gives_a_short_page_and_a_whole_csv(tmp_path):
    nx.to_pandas_edgelist(nx.barabasi_albert_graph(3000, 2, seed=1)).to_csv(edges := tmp_path / "e.csv", index=False)
    flags = "--opinions", "random", "-k", 1500, "--algorithms", "batch-greedy", "--curve-points", 4
    summary = succeeds("run", edges, "--out", tmp_path / "out", *flags)
    html, found = lxml.html.fromstring(Path(summary["report"]).read_bytes()), summary["selections"]["batch-greedy"]
    assert html.xpath("//table[contains(@class, 'list')]//td[2]/bdi/text()") == found["targets"][:500]
    assert "The CSV has the other 1,000." in words(html) and "None" not in words(html)
    assert not html.xpath("//td[@data-label='gain']")
    solved = sum(overall is not None for overall in found["overall_opinion"])
    assert len(html.xpath("//figure[@id='curves']//circle")) == solved < 10
    with open(summary["targets_csv"], encoding="utf-8-sig", newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == found["targets"]

"""Planted answers are looked for in all that is handed on."""

import base64
import re
import zipfile
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from lxml import html

from opinion_spark import local
from opinion_spark.report import page
from opinion_spark.report.charts import shade
from tests.commands import call, succeeds
from tests.reference import random_case

ENDINGS = "csv", "xlsx", "gexf", "graphml"


def text_of(path):
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            return " ".join(book.read(name).decode() for name in book.namelist())
    text = path.read_text()
    return " ".join([text, *(base64.b64decode(link).decode() for link in re.findall(r'base64,([^"]+)', text))])


def handed_on(folder, arguments, *flags):
    out = "--out", folder / "out"
    code, output, log = call("run", *arguments, *out, *flags)
    assert code == 0, log
    found = {"terminal": output + log, "check": "".join(call("check", *out, *flags)[1:])}
    summary = succeeds("report", *out, *flags)
    found |= {name: text_of(type(folder)(summary[name])) for name in ("report", "targets_csv")}
    for ending in ENDINGS:
        succeeds("export", *out, "--to", folder / f"list.{ending}", *flags)
        found[ending] = text_of(folder / f"list.{ending}")
    return found


def leaks(text, secrets):
    """The secrets that the text has with three or more of their digits."""
    written = set(re.findall(r"(?<![\d.])0\.\d{3,}(?![\de])", text))
    return {
        secret
        for secret in secrets
        for each in written
        if abs(float(each) - secret) <= 0.51 * 10.0 ** -min(len(each) - 2, 6)
    }


@pytest.fixture
def planted(tmp_path):
    """Twelve people, of whom one is a department of their own."""
    case = random_case(4, directed=False, n=14)
    case = replace(case, w=case.w[2:, 2:], s=case.s[2:])
    case.s, case.q = np.random.default_rng(5).uniform(0.1, 0.4, case.n).round(6), 3.0
    edges, opinions = case.write_files(tmp_path)
    groups = case.write_values(tmp_path / "groups.csv", ["alone", *["sales"] * 5, *["works"] * 6])
    return case, [edges, "--opinions", opinions, "--stubbornness", 3, "--groups", groups, "-k", 2]


def test_answers_are_found_only_with_show_opinions(backend, planted, tmp_path):
    case, arguments = planted
    secrets = [*case.s, *case.z(), *np.delete(case.z(picks := case.picks("greedy", 2)), picks)]
    private = handed_on(tmp_path, arguments)
    # A mean or a gain may by chance equal somebody's opinion in three digits. Such a figure is in the summary.
    summary = succeeds("report", "--out", tmp_path / "out")
    greedy = summary["selections"]["greedy"]
    public = [summary["mean_opinion"], greedy["overall_opinion"][-1] / case.n, greedy["lift"] / case.n]
    public += [
        group[moment] for group in greedy["groups"] if group["group"] == "works" for moment in ("before", "after")
    ]
    secrets = [secret for secret in secrets if all(abs(secret - figure) > 1e-3 for figure in public)]
    assert len(secrets) > 25
    for name, text in private.items():
        assert not leaks(re.sub(r"<svg.*?</svg>", "", text, flags=re.S), secrets), name
    tree = html.fromstring(private["report"])
    assert set(tree.xpath("//*[@id='network']//title/text()")) == set(case.names)
    assert len(set(tree.xpath("//*[@id='network']//circle/@fill"))) == 1
    assert not tree.xpath("//svg[contains(@aria-label, 'internal opinion')]")
    assert (
        "A gain still depends on its target's opinion" in private["terminal"]
        and "A gain still depends" in private["report"]
    )

    shown = handed_on(tmp_path, arguments, "--show-opinions")
    for name, text in shown.items():
        assert leaks(text, secrets) or name == "check", name
    assert shade(case.z()[0]) in shown["report"]
    assert not leaks(text_of(type(tmp_path)(succeeds("report", "--out", tmp_path / "out")["targets_csv"])), secrets)


def test_a_private_page_holds_nothing_of_the_candidates(tmp_path, monkeypatch):
    """Their matrix gives opinions away, and so may their names. So the page is the same whoever they are."""
    case = random_case(4, directed=True, n=40)
    result, render = local.select(case.w, case.s, k=4), page.render

    def pages():
        return [result.write_report(tmp_path, show_opinions=shows).read_text() for shows in (False, True)]

    private, public = pages()
    monkeypatch.setattr(page, "render", lambda *given: render(*given[:-1], given[-1].slice(0, 4)))
    assert [new == old for new, old in zip(pages(), (private, public), strict=True)] == [True, False]
    assert "result.write_report(show_opinions=True)" in private and '"model": null' in private


def test_a_targets_group_is_not_named_where_it_is_their_answer(tmp_path):
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "view")
    for groups, is_named in (("club", True), ("view", False), (["no", "yes"] * 17, False)):
        result = local.select(graph, "view", k=4, groups=groups)
        assert ("data-group=" in result.write_report(tmp_path).read_text()) == is_named


def means(summary_flags, tmp_path):
    succeeds("run", *summary_flags, "--out", tmp_path / "out", "--algorithms", "greedy", "--no-report")
    path = succeeds("export", "--out", tmp_path / "out", "--to", tmp_path / "list.xlsx")["file"]
    table = pd.read_excel(path, "groups")
    return sorted(table["group"][table["before"].notna()])


def test_no_mean_is_shown_that_a_subtraction_would_give_away(planted, tmp_path):
    case, arguments = planted
    assert means(arguments, tmp_path) == ["works"]
    case.write_values(tmp_path / "groups.csv", ["a"] * 2 + ["b"] * 4 + ["works"] * 6)
    assert means(arguments, tmp_path) == ["works"]
    case.write_values(tmp_path / "groups.csv", ["sales"] * 6 + ["works"] * 6)
    assert means(arguments, tmp_path) == ["sales", "works"]
    assert means([*arguments, "--audience", ",".join(case.names[:7])], tmp_path) == []


def test_only_answers_count_and_nobody_learns_who_gave_one(planted, tmp_path):
    case, arguments = planted
    case.write_values(tmp_path / "groups.csv", ["sales"] * 6 + ["works"] * 6)
    rows = (tmp_path / "opinions.csv").read_text().splitlines()
    (tmp_path / "opinions.csv").write_text("\n".join([*rows[:-2], "stranger,0.3"]))
    for filling in (("--default-opinion", 0.5), ("--estimate-missing",)):
        assert means([*arguments, *filling], tmp_path) == []
    found = handed_on(tmp_path, [*arguments, "--default-opinion", 0.5])
    assert "without an opinion: 2." in found["terminal"] and "without an opinion: 2." in found["report"]
    assert not any("stranger" in text or re.search(r"n011(&#39;|')", text) for text in found.values())


def test_an_audience_of_one_has_no_overall_opinion(planted, tmp_path):
    case, arguments = planted
    for name, text in handed_on(tmp_path, [*arguments, "--audience", "n003"]).items():
        assert not leaks(text, [case.s[3], case.z()[3]]), name


def test_the_lists_that_rank_by_opinion_are_not_handed_on_unasked(planted, tmp_path):
    case, arguments = planted
    found = handed_on(tmp_path, [*arguments, "--algorithms", "greedy,min-s,min-z,i-campaign"])
    assert found["terminal"].count("(private)") == 3 and "min-s" not in found["targets_csv"]
    alone = handed_on(tmp_path, [*arguments, "--algorithms", "i-campaign"])
    assert case.names[np.argmin(case.s)] in alone["csv"]
    assert not any(leaks(text, 1 - np.sort(case.s)[:2]) for text in alone.values())


def test_opinions_from_the_seed_are_shown_and_those_from_python_objects_are_not(tmp_path):
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {node: node / 40 for node in graph}, "view")
    for opinions in ("random", "view", dict(graph.nodes(data="view")), np.arange(34) / 40):
        result, is_public = local.select(graph, opinions, k=2), isinstance(opinions, str) and opinions == "random"
        assert ("internal" in pd.read_csv(result.export(tmp_path / "a.csv"))) == is_public
        assert (
            ("<th>says" in result._repr_html_())
            == ("<th>says" in result.write_report(tmp_path).read_text())
            == is_public
        )
        assert "internal" in pd.read_csv(result.export(tmp_path / "a.csv", show_opinions=True))
        assert result.targets["internal"].notna().all()

"""The page in Chromium. What it computes is held against dense algebra, and against `evaluate`."""

import csv
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from opinion_spark import local
from tests.commands import succeeds
from tests.reference import random_case, rich_case

DESKTOP, PHONE = 1200, 360
HOSTILE = '</script><img src=x onerror="document.title=1">', "=SUM(A1)", 'O\'Neil, "Zoë" <!--', "$(ls) &amp;"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser):
    """No page may report an error, or ask for another file."""
    pages, faults = [], []

    def open_page(path, width=DESKTOP, **options):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options))
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
        page.goto(Path(path).as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def ticked(page):
    return texts(page, "#edited tr:has(:checked) .name")


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    raise AssertionError(f"The keyboard does not reach {selector}")


def assert_editor_matches(page, case, allowed=lambda targets: True):
    """The lift, the mean, each loss, each best replacement and each gain."""
    picks, shown = case.nodes(ticked(page)), case.nodes(texts(page, "#edited .name"))
    lift, others = case.lift(picks), case.open(shown)
    near = {"abs": 10.0 ** -len(page.inner_text("#lift").partition(".")[2])}
    assert number(page.inner_text("#lift")) == pytest.approx(lift, rel=1e-4, abs=1e-9)
    assert number(page.inner_text("#mean")) == pytest.approx(case.g(picks) / case.total(np.ones(case.n)), abs=1e-3)
    cells = "rows => rows.map(row => [...row.querySelectorAll('.name, .loss, .link, .change, .gain')].map(c => c.textContent))"  # noqa: E501
    for name, loss, replacement, change in page.locator("#edited tr:has(:checked)").evaluate_all(cells):
        rest = [pick for pick in picks if case.names[pick] != name]
        changes = {case.names[node]: case.lift([*rest, node]) - lift for node in others if allowed([*rest, node])}
        assert number(loss) == pytest.approx(lift - case.lift(rest), **near)
        assert bool(replacement) == bool(changes)
        if changes:
            assert [number(change), changes[replacement]] == pytest.approx([max(changes.values())] * 2, **near)
    gains = {name: number(gain) for name, gain in page.locator("#offers tr").evaluate_all(cells)}
    assert gains == pytest.approx({case.names[node]: case.lift([*picks, node]) - lift for node in others}, **near)


@pytest.mark.parametrize(("directed", "width"), [(False, DESKTOP), (True, PHONE)])
def test_a_list_edited_by_keyboard_has_evaluates_lift_and_becomes_the_campaigns(opened, tmp_path, directed, width):
    case = replace(random_case(3, directed=directed), strength=2.0)
    chosen = case.picks("greedy", 5)
    for node, name in zip([*chosen[1:4], case.open(chosen)[5]], HOSTILE, strict=True):
        case.names[node] = name
    graph = nx.from_numpy_array(case.w, create_using=nx.DiGraph if directed else nx.Graph)
    nx.set_node_attributes(graph, dict(enumerate(case.s)), "view")
    nx.write_graphml(nx.relabel_nodes(graph, dict(enumerate(case.names))), tmp_path / "ties.graphml")
    out = "--out", tmp_path / "our 'own' $HOME", "--campaign", "spring"
    flags = "--opinions", "attribute:view", "--strength", 2, "-k", 5, "--algorithms", "greedy"
    private = opened(succeeds("run", tmp_path / "ties.graphml", *out, *flags)["report"], width)
    assert not private.locator("#edited").count()
    succeeds("evaluate", *out, "--targets", "n000")
    page = opened(succeeds(*shlex.split(private.inner_text("#to-show"))[1:])["report"], width)
    assert case.nodes(ticked(page)) == chosen
    assert_editor_matches(page, case)

    tab_to(page, "nav a[href='#editing']")
    page.keyboard.press("Enter")
    tab_to(page, "#edited input")
    page.keyboard.press("Space")
    assert case.nodes(ticked(page)) == chosen[1:]
    assert_editor_matches(page, case)
    tab_to(page, "#find-candidate")
    page.keyboard.type("(LS)")
    tab_to(page, "#offers button")
    page.keyboard.press("Enter")
    page.keyboard.press("Control+A")
    page.keyboard.press("Delete")
    assert ticked(page)[-1] == HOSTILE[-1]
    page.focus("#edited tr:nth-child(4) input")
    tab_to(page, "#edited tr:nth-child(5) button")
    page.keyboard.press("Enter")
    assert len(edited := ticked(page)) == 5 and set(HOSTILE) < set(edited) and case.names[chosen[4]] not in edited
    assert_editor_matches(page, case)
    assert not page.locator("img").count() and page.title() == "Whom to target: spring"
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    tab_to(page, "#download")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    download.value.save_as(file := tmp_path / download.value.suggested_filename)
    with file.open(encoding="utf-8-sig", newline="") as lines:
        assert not any(row["name"].startswith("=") for row in csv.DictReader(lines))
    given = succeeds("evaluate", *out, "--strength", 2, "--targets", file, "--no-report")["selections"]["given"]
    assert given["targets"] == edited and number(page.inner_text("#lift")) == pytest.approx(given["lift"], rel=5e-5)
    command = [file if word == file.name else word for word in shlex.split(page.inner_text("#command"))]
    adopted = succeeds(*command[1:])
    assert adopted["campaign"] == "spring" and adopted["selections"]["greedy"]["targets"] == edited
    assert adopted["selections"]["greedy"]["lift"] == pytest.approx(given["lift"])


@pytest.mark.parametrize("seed", range(6))
def test_the_editor_is_exact_under_any_settings(opened, tmp_path, seed):
    case = rich_case(seed, n=14)
    settings = {"stubbornness": case.q, "audience": case.audience, "costs": case.costs, "strength": case.strength}
    settings |= {"won": case.won, "lost": case.lost, "exclude": case.excluded, "goal": case.goal}
    settings = {name: value for name, value in settings.items() if np.size(value) and value is not None}
    if seed % 2:
        result = local.evaluate(case.w, case.s, targets=case.open()[:3], accept=0.5, **settings)
    else:
        result = local.select(case.w, case.s, k=3, **settings)
    page, case.names = opened(result.write_report(tmp_path, show_opinions=True)), list(map(str, range(case.n)))
    for control in ("#offers button", "#edited input", "#edited button:visible"):
        page.locator(control).first.click()
        assert_editor_matches(page, case)
    assert page.inner_text("#command") == 'select(..., include="edited-list.csv", k=3)'
    page.click("#reset")
    assert case.nodes(ticked(page)) == result.summary["selections"]["given" if seed % 2 else "greedy"]["targets"]


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    """A run with a budget, and with one or two targets in each of three groups."""
    folder, case = tmp_path_factory.mktemp("limited"), random_case(8, directed=True)
    case.groups, case.costs = np.arange(case.n) % 3, 1.0 + np.arange(case.n) % 4
    edges, opinions = case.write_files(folder)
    groups = case.write_values(folder / "groups.csv", [f"<g{group}>" for group in case.groups])
    flags = "--groups", groups, "--costs", case.write_values(folder / "costs.csv", case.costs), "--budget", 9, "-k", 5
    flags += "--min-per-group", 1, "--max-per-group", 2, "--algorithms", "greedy", "--show-opinions"
    summary = succeeds("run", edges, "--directed", "--opinions", opinions, "--out", folder / "out", *flags)

    def allowed(targets):
        return case.cost(targets) <= 9 and set(np.bincount(case.groups[targets], minlength=3)) <= {1, 2}

    return case, case.nodes(summary["selections"]["greedy"]["targets"]), allowed, summary["report"]


def test_replacements_keep_the_limits_and_a_list_beyond_them_is_told_so(opened, limited):
    case, picks, allowed, report = limited
    page = opened(report)
    assert_editor_matches(page, case, allowed)
    page.locator("#edited button:visible").first.click()
    assert "--budget 9" in page.inner_text("#command") and not page.is_visible("#faults")
    command = page.inner_text("#command").replace("edited-list.csv", ",".join(ticked(page)))
    assert succeeds(*shlex.split(command)[1:], "--no-report")["selections"]["greedy"]["targets"] == ticked(page)
    for _ in range(3):
        page.locator("#offers button").last.click()
    edited = case.nodes(ticked(page))
    assert f"is {case.cost(edited) - 9:g} over the budget" in page.inner_text("#faults")
    crowded = np.flatnonzero(np.bincount(case.groups[edited]) > 2)
    assert re.findall(r"<g(\d)> may have at most 2", page.inner_text("#faults")) in (
        list(map(str, order)) for order in (crowded, crowded[::-1])
    )
    assert "--budget" not in page.inner_text("#command") and "--costs" in page.inner_text("#command")
    for _ in edited:
        page.locator("#edited :checked").first.click()
    assert page.inner_text("#faults").count("needs at least 1") == 3 and number(page.inner_text("#lift")) == 0
    assert page.is_disabled("#download") and not page.is_visible("#command")


def test_the_list_is_searched_sorted_and_filtered_and_says_why_not(opened, limited):
    case, picks, allowed, report = limited
    page = opened(report, PHONE)

    def listed():
        return case.nodes(texts(page, "#names tr:visible td:nth-child(2) > bdi"))

    page.select_option("#order", "loss")
    assert listed() == sorted(picks, key=lambda node: case.lift([pick for pick in picks if pick != node]))
    page.select_option("#order", "name")
    page.select_option("#group", "<g1>")
    assert listed() == sorted(node for node in picks if case.groups[node] == 1)
    page.select_option("#group", "")
    page.fill("#search", case.names[picks[2]].upper())
    assert listed() == [picks[2]] and not page.inner_text("#explanations")
    page.fill("#search", "nobody")
    assert f"or among the {case.n - len(picks)} other candidates" in page.inner_text("#explanations")
    for node in case.open(picks):
        page.fill("#search", case.names[node])
        said, lift = page.inner_text("#explanations"), case.lift(picks)
        lists = ([pick for pick in picks if pick != out] + [node] for out in picks)
        swaps = [case.lift(each) - lift for each in lists if allowed(each)]
        expected = [case.lift([*picks, node]) - lift, case.lift([node]), *sorted(swaps)[-1:]]
        assert list(map(number, re.findall(r"[+−]?\d+\.\d+", said))) == pytest.approx(expected, abs=1e-3)
        assert (", but " in said) != allowed([*picks, node]) and not listed()
    page.click("#explanations button")
    assert case.nodes(ticked(page)) == [*picks, node]


def test_the_control_for_k_gives_each_prefix(opened, limited):
    case, picks, _, report = limited
    page = opened(report)
    for count in range(len(picks) - 1, 0, -1):
        page.press("#length", "ArrowLeft")
        lift, mean = case.lift(picks[:count]), case.g(picks[:count]) / case.n
        expected = count, lift, round(100 * lift / case.lift(picks)), mean, case.cost(picks[:count])
        said = re.findall(r"\d+(?:\.\d+)?", page.inner_text("#prefix"))
        assert list(map(number, said)) == pytest.approx(expected, abs=1e-3)
    marker, dot = (page.locator(each).first.bounding_box() for each in ("#marker-dot", "#curves circle"))
    for start, size in (("x", "width"), ("y", "height")):
        assert marker[start] + marker[size] / 2 == pytest.approx(dot[start] + dot[size] / 2, abs=1)
    page.click("#edit-prefix")
    assert case.nodes(ticked(page)) == picks[:1]


def test_without_scripts_and_on_paper_the_page_has_the_answer_and_no_dead_control(opened, limited):
    case, picks, _, report = limited
    plain, printed = opened(report, java_script_enabled=False), opened(report)
    printed.emulate_media(media="print")
    for page in (plain, printed):
        assert case.nodes(texts(page, "#names tr:visible td:nth-child(2) > bdi")) == picks
        assert (
            page.is_visible("#curves") and page.is_visible("#network") and "half of the lift" in page.inner_text("body")
        )
        assert not page.locator(":is(input, select, button):visible").count()


@pytest.mark.parametrize("width", [PHONE, 720, DESKTOP])
def test_no_name_breaks_within_a_word(opened, tmp_path, width):
    graph = nx.relabel_nodes(nx.karate_club_graph(), "Konstantina Papadimitrakopoulou{}".format)
    page = opened(local.select(graph, "random", k=6, costs="degree", accept=0.5).write_report(tmp_path), width)
    lines_of_surnames = """names => names.map(name => {
        const word = new Range();
        word.setStart(name.firstChild, "Konstantina ".length);
        word.setEnd(name.firstChild, name.textContent.length);
        return word.getClientRects().length;
    })"""
    lines = page.locator("bdi:visible", has_text="Konstantina").evaluate_all(lines_of_surnames)
    assert len(lines) > 50 and set(lines) == {1} and page.evaluate("document.documentElement.scrollWidth") <= width

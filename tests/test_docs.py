"""The manual's examples, and the job files in conf/."""

import gzip
import re
import runpy
import shlex
import shutil

import networkx as nx
import pyarrow.parquet as pq
import pytest

from opinion_spark import settings, synthetic
from opinion_spark.flags import flag
from tests.commands import ROOT, by_name, call, current, rows, succeeds

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block's language, file name and text."""
    return re.findall(r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```', (ROOT / "docs" / page).read_text())


FILES = {name: text for page in ("inputs.md", "configuration.md") for _, name, text in blocks(page) if name}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_examples(page, spark):
    """Returns the commands' summaries, and the names that the Python blocks leave."""
    summaries, names = [], {"spark": spark}
    for language, _, text in blocks(page):
        if language == "sh":
            summaries += [succeeds(*shlex.split(line)[1:]) for line in text.replace("\\\n", "").splitlines()]
        elif language == "python":
            exec(text, names)
    return summaries, names


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("opinions.csv", "job.toml")])
def test_every_network_example_is_the_same_path(folder, name):
    tables = succeeds("ingest", name, "--out", "warehouse")["tables"]
    names = {row["id"]: row["name"] for row in rows(tables["nodes"])}
    found = nx.Graph((names[row["src"]], names[row["dst"]]) for row in rows(tables["edges"]))
    expected = ["Ann Lee", "Bo Müller", "Cy Wu"] if "Ann" in FILES[name] else "123"
    assert nx.utils.graphs_equal(found, nx.path_graph(expected))


def test_the_opinions_example(folder):
    (summary,), _ = run_examples("inputs.md", None)
    assert by_name(summary["tables"]["internal"], "internal") == [0.25, 1, 0.5]


def test_the_command_and_table_examples(folder, spark, capsys):
    summaries, _ = run_examples("configuration.md", spark)
    assert summaries[2]["selections"]["greedy"]["targets"] == ["Cy Wu"] and summaries[3]["reused"][-1] == "equilibrium"
    capsys.readouterr()
    run_examples("tables.md", spark)
    assert current(folder / "warehouse")["summary"]["selections"]["degree"]["targets"] == ["Bo Müller"]
    assert "Bo Müller" in capsys.readouterr().out


def test_the_python_examples(folder, spark):
    _, names = run_examples("python.md", spark)
    assert names["mine"].summary["selections"]["given"]["targets"] == [5, 24] and (folder / "report.html").is_file()
    assert names["stored"].targets.first().name == "Bo"
    assert len(run_examples("../README.md", spark)[1]["result"].targets) == 5


def test_the_worked_campaign_prints_what_the_manual_shows():
    result = run_examples("campaigns.md", None)[1]["result"]
    (shown,) = (text for language, _, text in blocks("campaigns.md") if language == "text")
    assert all(line in repr(result) for line in shown.splitlines())


def test_the_job_files_run(folder, spark):
    papers = synthetic.papers(200)
    synthetic.write_xml(papers, folder / "plain.xml")
    (folder / "dblp.xml.gz").write_bytes(gzip.compress((folder / "plain.xml").read_bytes()))
    pq.write_table(papers, folder / "papers")
    shutil.copytree(ROOT / "conf", folder / "conf")
    jobs = {"dblp": [], "cluster": ["papers", "--out", "warehouse"], "local": ["edges.csv", "-k", 2]}
    assert set(jobs) == {path.stem for path in (ROOT / "conf").iterdir()}
    found = [succeeds("run", "--config", f"conf/{name}.toml", *flags, "--no-report") for name, flags in jobs.items()]
    assert [len(each["selections"]["greedy"]["targets"]) for each in found] == [50, 50, 2]
    assert found[0]["selections"]["greedy"]["targets"] == found[1]["selections"]["greedy"]["targets"]


def test_the_page_of_settings_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_settings.py"))["page"]()
    assert (ROOT / "docs" / "settings.md").read_text() == made, "Run python docs/make_settings.py"
    assert all(f"| `{flag(name)}" in made for name in settings.FIELDS)


def test_the_readme_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "example", "docs/example")
    (session,) = (text for language, _, text in blocks("../README.md") if language == "console")
    for command, shown in re.findall(r"(?m)^\$ opinion-spark (.*)\n([^$]*)", session):
        printed = call(*shlex.split(command))[1].replace(f"{tmp_path}/", "")
        assert shown and printed.startswith(shown.removesuffix("...\n"))
    assert (tmp_path / "list.xlsx").is_file()


def test_the_manual_lists_every_column_and_summary_key(first):
    page = (ROOT / "docs" / "tables.md").read_text()
    for name, path in first.summary["tables"].items():
        columns = re.search(rf"(?m)^\| `{name}` \| each.*\|(.*)\|$", page)[1]
        assert re.findall(r"`(\w+)`", columns) == list(rows(path)[0])
    assert all(f"`{key}`" in page for key in [*first.summary, *first.summary["selections"]["greedy"]])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

import re

import pytest

from tests.commands import assert_tidy, fails, files


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("run x --out o --algorithms gredy", "Unknown algorithm 'gredy'. Did you mean 'greedy'"),
        ("run x --out o -k 0", "at least 1"),
        ("run x --out o -k many", "whole number"),
        ("run x --out o --engine memroy", "Did you mean 'memory'"),
        ("run x --out o --undirected", "Did you mean '--no-directed'"),
        ("run x --out o --keyword data", "Did you mean '--keywords'"),
        ("run x --out o --stubbornness 0", "above 0"),
        ("run x --out o --stubbornness nan", "above 0"),
        ("run x --out o --campaign ../up", "names a folder"),
        ("run x --out o --keywords data --opinions random", "Drop one"),
        ("run x --out o --conf spark.master", "KEY=VALUE"),
        ("run x", "--out DIR"),
        ("run --config absent.toml", "Cannot read the job file absent.toml"),
        ("ingest --out o", "needs an INPUT"),
        ("evaluate --out o", "needs --targets"),
        ("clean --out o --keep -1", "0 or more"),
    ],
)
def test_bad_usage_is_refused_before_any_work(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in fails(*arguments.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "content, cause",
    [
        ('algoritms = ["greedy"]', "Unknown setting 'algoritms'. Did you mean 'algorithms'"),
        ("k = 2.5", "k must be a whole number"),
        ('directed = "no"', "true or false"),
        ("engine = memory", "not valid TOML.*line 1"),
        ("[spark]\nk = 5", "Move it above"),
        ("inputs = 3", "list of paths"),
    ],
)
def test_a_fault_in_a_job_file_is_named(content, cause, tmp_path):
    (tmp_path / "job.toml").write_text(content + "\n")
    assert re.search(f"job.toml.*{cause}", fails("run", "--config", tmp_path / "job.toml"))


@pytest.mark.parametrize(
    "network, opinions, cause",
    [
        (None, "", "network does not exist"),
        ("source,weight\na,1", "", "network: a column is missing"),
        ("<dblp><article key='a'><author>A</title></article></dblp>", "", "network, line 1: .*XML is malformed"),
        ("source,target", "a,0", "the graph is empty"),
        ("a b 1\nb c -2", "", "network, line 2: .*negative"),
        ("a b 1\nb c inf", "", "network, line 2: .*not a finite number"),
        ("a b\nb c", "a,0\nb,1.5\nc,1", r"opinions, line 2: .*outside \[0, 1\]"),
        ("a b\nb c", "a,0\nb,1", r"opinions: nodes without an opinion: 1 \('c'\)"),
        ("a b", "a,0\nb,1", "k is 3, but the graph has 2 nodes"),
    ],
)
def test_bad_data_is_named_and_publishes_nothing(backend, tmp_path, network, opinions, cause):
    if network is not None:
        (tmp_path / "network").write_text(network + "\n")
    (tmp_path / "opinions").write_text(opinions + "\n")
    out = tmp_path / "out"
    assert re.search(
        cause, fails("run", tmp_path / "network", "--opinions", tmp_path / "opinions", "--out", out, "-k3")
    )
    assert not (out / "campaigns").exists()
    assert_tidy(out)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("evaluate --targets n001,nobody", "not in the graph: 'nobody'"),
        ("evaluate --targets n001 --exclude n001", "whom --exclude n001 rules out"),
        ("evaluate --targets n001 -k 2", "fewer than k = 2"),
        ("select -k 40 --exclude n001", "of which 39 may be chosen"),
        ("select -k 9 --candidates 8", "too few"),
        ("equilibrium --stubbornness absent.csv", "absent.csv does not exist"),
        ("select --weighting papers", "Give the INPUT too"),
        ("report --campaign defualt", "Did you mean 'default'"),
        ("select --catalog absent", "--backend"),
        pytest.param("select --catalog absent", "no database 'absent'", marks=pytest.mark.spark),
    ],
)
def test_a_bad_control_is_named_and_changes_nothing(out, arguments, cause, request):
    if request.node.get_closest_marker("spark"):
        request.getfixturevalue("spark")
    before = files(out)
    assert cause in fails(*arguments.split(), "--out", out)
    assert files(out) == before


def test_a_folder_without_a_graph_is_left_alone(tmp_path):
    assert "holds no graph yet" in fails("select", "--out", tmp_path)
    assert "is not a warehouse" in fails("clean", "--out", tmp_path)
    assert not list(tmp_path.iterdir())

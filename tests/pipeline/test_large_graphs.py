"""What only a large graph sets off, on small ones: edges that are merged in parts, and a matrix that is kept."""

import numpy as np
import pandas as pd
import pytest

from opinion_spark.backends import embedded, machine
from opinion_spark.engines.memory import layout, matrix, stretches
from opinion_spark.pipeline import stages
from tests.commands import BRIEF, call, current, fails, logged, rows, succeeds
from tests.reference import random_case


@pytest.fixture
def kept(monkeypatch):
    monkeypatch.setattr(stages, "FEWEST_EDGES_KEPT", 0)
    monkeypatch.setattr(stretches, "_STRETCH", 7)


def ran(case, folder, *flags):
    edges, opinions = case.write_files(folder) if not flags else (folder / "edges.csv", folder / "opinions.csv")
    direction = "--directed" if case.directed else "--no-directed"
    return succeeds("run", edges, direction, "--opinions", opinions, "-k", 3, "--out", folder / "out", *BRIEF, *flags)


def assert_is_greedys(case, found, k):
    assert case.nodes(found["selections"]["greedy"]["targets"]) == case.picks("greedy", k)
    assert found["selections"]["greedy"]["lift"] == pytest.approx(case.lift(case.picks("greedy", k)), abs=1e-4)


@pytest.mark.parametrize("directed", [True, False])
def test_another_campaign_maps_the_matrix_and_builds_none(kept, backend, tmp_path, monkeypatch, directed):
    case = random_case(3, directed=directed, n=40)
    assert_is_greedys(case, ran(case, tmp_path), 3)
    monkeypatch.setattr(matrix, "build", None)
    found = ran(case, tmp_path, "--campaign", "other", "-k", 4)
    assert "matrix" in found["reused"] and "select" not in found["reused"]
    assert_is_greedys(case, found, 4)


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[::-1])])
def test_a_damaged_matrix_is_never_mapped(kept, tmp_path, damage):
    case, out = random_case(3, directed=True, n=40), tmp_path / "out"
    ran(case, tmp_path)
    damage(out / current(out)["stages"]["matrix"]["folder"] / "arrays/heard-columns.npy")
    (scenario,) = succeeds("check", "--out", out, "--vary", "stubbornness=1")["scenarios"]
    assert scenario["lift"] == pytest.approx(case.lift(case.picks("greedy", 3)), abs=1e-4)
    found, log = logged("select", "--out", out, "-k", 4, *BRIEF)
    assert "matrix: started, since its stored files have changed" in log
    assert_is_greedys(case, found, 4)


def test_a_scenario_on_another_graph_does_not_take_the_kept_matrix(kept, tmp_path):
    case = random_case(3, directed=True, n=40)
    picks = case.nodes(ran(case, tmp_path)["selections"]["greedy"]["targets"])
    scenarios = succeeds("check", "--out", tmp_path / "out")["scenarios"]
    (found,) = (each for each in scenarios if each["setting"] == "weights")
    case.w = (case.w > 0) * 1.0
    assert found["lift"] == pytest.approx(case.lift(picks), abs=1e-4)


def test_clean_removes_a_matrix_with_its_graph(kept, tmp_path):
    for seed in (3, 4):
        ran(random_case(seed, directed=False, n=20), tmp_path)
    assert call("clean", "--out", tmp_path / "out", "--keep", 1)[0] == 0
    (left,) = (tmp_path / "out/stages/matrix").iterdir()
    assert left == tmp_path / "out" / current(tmp_path / "out")["stages"]["matrix"]["folder"]


@pytest.mark.parametrize("ids", [[5], [-(2**63), 2**63 - 1], range(1000), [*range(500), 2**62], "hashes"])
def test_ids_are_numbered_however_they_are_spread(ids):
    random = np.random.default_rng(0)
    hashes = random.integers(-(2**63), 2**63 - 1, 2000)
    ids = np.sort(hashes[:700] if ids == "hashes" else np.array(ids, np.int64))
    wanted = random.permutation(np.concatenate([ids, ids[1:-1] + 1, hashes, [-(2**63), 2**63 - 1]]))
    np.testing.assert_array_equal(layout.Numbering(ids).of(wanted), pd.Index(ids).get_indexer(wanted))


@pytest.fixture
def messages(tmp_path):
    """With repeats, loops and both directions."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(30, size=(600, 2)), columns=["source", "target"])
    table.to_csv(path := tmp_path / "messages.csv", index=False)
    return table, path


@pytest.mark.parametrize("direction", ["--directed", "--no-directed"])
def test_edges_that_are_merged_in_parts_are_the_same(messages, tmp_path, monkeypatch, direction):
    (table, path), flags = messages, (direction, "--weighting", "count")
    whole = succeeds("ingest", path, *flags, "--out", tmp_path / "whole")
    monkeypatch.setattr(embedded, "_GROUP_BYTES", machine.total_memory() // 250)
    parts = succeeds("ingest", path, *flags, "--out", tmp_path / "parts")
    assert len(list((tmp_path / "parts").glob("stages/ingest/*/edges/*.parquet"))) == 5
    assert parts["counts"] == whole["counts"] and parts["edges"] == whole["edges"]
    names = {row["id"]: int(row["name"]) for row in rows(parts["tables"]["nodes"])}
    turned = tuple if direction == "--directed" else frozenset
    expected = pd.Series([turned(pair) for pair in table.to_numpy().tolist() if pair[0] != pair[1]]).value_counts()
    found = {turned((names[row["src"]], names[row["dst"]])): row["weight"] for row in rows(parts["tables"]["edges"])}
    assert found == expected.to_dict() and len(found) == parts["edges"]


def test_a_fault_in_any_part_is_named(tmp_path, monkeypatch):
    lines = ["source,target,weight", *(f"a{number},b{number},1" for number in range(50)), "b7,a7,3"]
    (path := tmp_path / "ties.csv").write_text("\n".join(lines))
    monkeypatch.setattr(embedded, "_GROUP_BYTES", machine.total_memory() // 15)
    message = fails("ingest", path, "--no-directed", "--out", tmp_path / "out")
    assert "the edge from 'a7' to 'b7' has weight 1, and the edge back has 3" in message


def test_a_graph_that_fits_only_without_columns_says_so_before_it_solves(tmp_path, monkeypatch):
    edges, opinions = random_case(3, directed=False, n=40).write_files(tmp_path)
    given = edges, "--opinions", opinions, "--out", tmp_path / "out", "--no-report"
    sized = succeeds("ingest", edges, "--out", tmp_path / "out")
    lean = succeeds("plan", "--out", tmp_path / "out", "--algorithms", "batch-greedy")["driver"]["in_memory"]
    assert lean < succeeds("plan", "--out", tmp_path / "out")["driver"]["in_memory"] - 400 * sized["nodes"]
    monkeypatch.setattr("opinion_spark.engines.sizing.memory_without_spark", lambda: lean)
    assert "with --algorithms batch-greedy it would take" in fails("run", *given)
    assert not (tmp_path / "out/stages/equilibrium").exists()
    succeeds("run", *given, "--engine", "memory")
    monkeypatch.setattr("opinion_spark.engines.memory.engine.MemoryEngine.inverse", None)
    for flags in (["batch-greedy", "--accept", 0.5], ["batch-greedy,degree,free-degree,rwr", "--curve-points", 2]):
        succeeds("run", *given, "-k", 5, "--algorithms", *flags)

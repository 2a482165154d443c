"""The expected picks were found by solving again in every round."""

import json
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from opinion_spark import synthetic


@pytest.mark.parametrize("where", ["embedded", pytest.param("spark", marks=pytest.mark.spark)])
@pytest.mark.parametrize("form", ["parquet", "xml"])
@pytest.mark.slow
def test_dblp_gives_exact_greedys_fifty_picks(data, tmp_path, form, where):
    source, expected = data / "dblp-to-2005.parquet", json.loads((data / "dblp-to-2005.expected.json").read_text())
    if form == "xml":
        synthetic.write_xml(pq.read_table(source), source := tmp_path / "dblp.xml")
    # In a JVM of its own, since the tests' one is set up for small data.
    command = [sys.executable, "-m", "opinion_spark", "run", source, "--out", tmp_path / "out", "-k", "50", "--json"]
    summary = json.loads(subprocess.run([*command, "--backend", where], stdout=subprocess.PIPE, check=True).stdout)
    assert summary["backend"] == where

    assert (summary["nodes"], summary["edges"], summary["overall_opinion"]) == (620_759, 1_714_648, 21_030.875)
    greedy = summary["selections"]["greedy"]
    assert greedy["exact"] and greedy["targets"] == expected["greedy"]["targets"]
    assert greedy["overall_opinion"] == pytest.approx(expected["greedy"]["overall_opinion"], abs=0.01)
    assert greedy["lift"] >= 0.985 * (greedy["optimum_at_most"] - summary["overall_opinion"])
    shares = {name: found["lift"] / greedy["lift"] for name, found in summary["selections"].items()}
    assert len(shares) == 8 and shares["sampled-greedy"] >= 0.995
    assert [shares[name] for name in ("degree", "free-degree", "rwr")] == pytest.approx(
        [0.978, 0.983, 0.912], abs=0.005
    )
    assert (tmp_path / "out" / "report.html").stat().st_size < 5e6

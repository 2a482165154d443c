"""The releases of Spark that managed services run, and the one that is installed here."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib import metadata

import pytest
from packaging.requirements import Requirement

from tests.cluster import environments
from tests.commands import ROOT, own_process
from tests.reference import assert_selections_match, random_case

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("version", ["3.5.0", "3.5.5", "4.0.0", "installed"])
def test_the_demo_and_a_graphframes_selection_pass(version, tmp_path):
    def output(*words):
        options = {"env": environments.variables(), "cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
        return subprocess.run([python, *words], check=True, **options).stdout

    python = sys.executable if version == "installed" else environments.with_pyspark(version)
    if version != "installed":
        environments.install_project(python, tmp_path)
        assert output("-c", "import pyspark; print(pyspark.__version__)").strip() == version

    demo = json.loads(output(*own_process("demo", "--json")[1:]))
    assert demo["bibliography"]["engines"]["equilibrium"] == "graphframes"
    assert all(summary["selections"]["greedy"]["exact"] for summary in demo.values())

    case = replace(random_case(11, directed=True, n=40), q=20.0)
    edges, opinions = case.write_files(tmp_path)
    flags = "--directed", "--stubbornness=20", "--engine=graphframes", "--shards=2", "--algorithms=greedy,degree"
    flags += "-k3", "--json"
    summary = json.loads(output(*own_process("run", edges, "--opinions", opinions, "--out=out", *flags)[1:]))
    assert summary["engine"] == "graphframes"
    assert_selections_match(case, summary, 3)


def test_the_wheel_for_managed_services_asks_for_no_pyspark(tmp_path):
    subprocess.run([ROOT / "scripts" / "wheel.sh", tmp_path], check=True, env={**os.environ, "PYTHON": sys.executable})
    (wheel,) = tmp_path.glob("*.whl")
    (found,) = metadata.distributions(path=[str(wheel)])
    needs = {Requirement(line).name for line in found.requires if "extra ==" not in line}
    assert "numba" in needs and "pyspark" not in needs
    assert "opinion_spark/report/report.html.j2" in map(str, found.files)


@pytest.mark.parametrize("beside", [["numpy==1.26.4", "pyarrow==15.*"], ["numpy==1.26.4"]], ids=" ".join)
def test_the_wheel_works_beside_the_libraries_of_managed_services(beside, tmp_path):
    python, case = environments.with_wheel(tmp_path, *beside), random_case(11, directed=True, n=40)
    edges, opinions = case.write_files(tmp_path)
    options = {"env": environments.variables(), "cwd": tmp_path, "stdout": subprocess.PIPE, "check": True}
    command = [python, "-m", "opinion_spark", "run", edges, "--directed", "--opinions", opinions, "-k3", "--out=out"]
    assert_selections_match(case, json.loads(subprocess.run([*command, "--json"], **options).stdout), 3)
    call = "local.select(numpy.ones((2, 2)), [0, 1], k=1).targets.name[0]"
    script = f"import numpy; from opinion_spark import local; print(numpy.__version__, {call})"
    assert subprocess.run([python, "-c", script], **options).stdout.split() == [b"1.26.4", b"0"]
    (tmp_path / "dblp.xml").write_text("<dblp><book key='a'><author>A</author><author>B</author></book></dblp>")
    ingest = [python, "-m", "opinion_spark", "ingest", "dblp.xml", "--out=papers", "--json"]
    assert json.loads(subprocess.run(ingest, **options).stdout)["edges"] == 1

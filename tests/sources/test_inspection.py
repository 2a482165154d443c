"""`inspect`, the same check before Spark starts, and the warnings about a likely misread."""

import json
import os
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest

from opinion_spark import local
from opinion_spark.cli import inspecting, main
from opinion_spark.errors import InputError
from opinion_spark.pipeline.job import Job

# Runs the command line, and fails if that imported PySpark.
WITHOUT_SPARK = (
    "import sys; from opinion_spark.cli import main; code = main(); sys.exit(99 if 'pyspark' in sys.modules else code)"
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for name in ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "PYSPARK_GATEWAY_PORT"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "years.txt").write_text("1 2 2001\n2 3 2004\n")
    (tmp_path / "views.csv").write_text("node,view\n1,for\n2,NA\n")


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\nZoë,Bo\nBo,Cy\n", encoding="utf-8")
    command = [sys.executable, "-m", "opinion_spark", "inspect", tmp_path / "edges.csv"]
    done = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}, check=True)
    assert b"'Zo\\xeb' -- 'Bo'" in done.stdout


def test_inspect_gives_each_decision_with_its_reason_and_the_first_rows(tmp_path, capsys):
    flags = [
        "--columns",
        "weight=none",
        "--directed",
        "--opinions",
        f"{tmp_path}/views.csv",
        "--opinion-labels",
        "for=1",
    ]
    assert main(["inspect", f"{tmp_path}/y*.txt", *flags, "--json"]) == 0
    network, opinions = json.loads(capsys.readouterr().out)["files"]
    bases = {each["topic"]: (each["choice"], each["basis"]) for each in network["decisions"]}
    assert bases["weight"] == ("none", "flag") and bases["source"] == ("column 1", "evidence") and network["directed"]
    assert network["first_rows"][1] == {"src": "2", "dst": "3", "weight": None}
    assert opinions["first_rows"] == [{"name": "1", "value": 1}]
    assert main(["inspect", f"{tmp_path}/years.txt", *flags]) == 0
    assert "the two columns draw on the same names" in capsys.readouterr().out


def test_inspect_reads_partitioned_parquet(tmp_path):
    pd.DataFrame({"title": ["T"], "authors": [["A", "B"]], "year": [2001]}).to_parquet(
        tmp_path / "p", partition_cols="year"
    )
    (row,) = inspecting.run([f"{tmp_path}/p"], {})["files"][0]["first_rows"]
    assert (row["authors"], row["year"]) == (["A", "B"], 2001)


@pytest.mark.parametrize(
    "words, code, said",
    [
        (["inspect", "{}/years.txt", "--columns", "weight=3"], 0, "weight 2004"),
        (["run", "{}/years.txt", "--out", "{}/out"], 2, "--columns weight=none"),
        (
            ["run", "{}/years.txt", "--columns", "weight=3", "--costs", "{}/none.csv", "--out", "{}/out"],
            2,
            "none.csv does not exist",
        ),
    ],
)
def test_no_spark_is_needed_to_inspect_or_to_refuse(tmp_path, words, code, said):
    command = [sys.executable, "-c", WITHOUT_SPARK, *(word.format(tmp_path) for word in words)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code and said in done.stdout + done.stderr


def test_what_only_spark_can_find_is_left_to_it(tmp_path):
    (tmp_path / "delta" / "_delta_log").mkdir(parents=True)
    (tmp_path / "delta" / "part").write_text("not data")
    inputs = ["table:edges", "hdfs:///edges", f"{tmp_path}/delta", f"{tmp_path}/{{a,b}}"]
    inspecting.check(Job("run", inputs, {"won": "Ann,Bo"}), {})
    inspecting.check(Job("run", ["/data/edges"], {}), {"spark.hadoop.fs.defaultFS": "hdfs://namenode"})
    with pytest.raises(InputError, match="does not exist"):
        inspecting.check(Job("run", ["/data/edges"], {}), {})


@pytest.mark.parametrize(
    "graph, opinions, said",
    [
        (nx.empty_graph(3), "random", ["no edges"]),
        (nx.Graph((2 * n, 2 * n + 1) for n in range(10)), "random", ["Hardly any name occurs twice"]),
        (nx.path_graph(3), [0.5] * 3, ["All 3 internal opinions are the same"]),
        (
            nx.path_graph(["Bo", "BO", "Ｃｙ", "Cy", "Di.", "Di"]),
            "random",
            ["'BO' and 'Bo'; 'Cy' and 'Ｃｙ'; 'Di' and 'Di.'"],
        ),
        (nx.path_graph(["Zoe", "Zoë", "A.B", "AB"]), "random", []),
    ],
)
def test_a_result_that_suggests_a_misread_gets_a_warning(graph, opinions, said):
    warnings = local.select(graph, opinions, k=1).summary["warnings"]
    assert len(warnings) == len(said) and all(words in warning for words, warning in zip(said, warnings, strict=True))

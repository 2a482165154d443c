"""No command loses somebody's file, repeats a secret, or takes a changed input for the old one."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from opinion_spark import InputError, local
from tests.commands import BRIEF, call, fails, files, rows, succeeds


def in_new_process(*words, **variables):
    command = [sys.executable, "-m", "opinion_spark", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **variables})


@pytest.mark.parametrize("ending", ["csv", "xlsx", "gexf"])
def test_export_replaces_only_its_own_unchanged_file(out, tmp_path, ending):
    path = tmp_path / f"budget.{ending}"
    export = "export", "--out", out, "--to", path
    path.write_text("somebody's")
    assert "Give another path, or --overwrite" in fails(*export) and path.read_text() == "somebody's"
    succeeds(*export, "--overwrite")
    succeeds("select", "--out", out, "-k", 1, *BRIEF)
    succeeds("clean", "--out", out)
    assert in_new_process(*export, XDG_CACHE_HOME=str(tmp_path / "another user")).returncode == 0
    path.write_bytes(annotated := path.read_bytes() + b"called on Monday")
    assert "is not as opinion-spark wrote it" in fails(*export) and path.read_bytes() == annotated


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_input_is_replaced_by_any_of_its_names(first, tmp_path, link):
    (tmp_path / "parts").mkdir()
    edges, opinions = shutil.copy(first.edges, tmp_path / "parts"), shutil.copy(first.arguments[3], tmp_path)
    link(opinions, tmp_path / "views.csv")
    link(edges, tmp_path / "ties.csv")
    succeeds(
        "run", tmp_path / "parts", "--directed", "--opinions", tmp_path / "views.csv", "--out", tmp_path / "w", *BRIEF
    )
    for path in (edges, opinions, tmp_path / "ties.csv", tmp_path / "views.csv"):
        assert "is an input of this run" in fails("export", "--out", tmp_path / "w", "--to", path, "--overwrite")


def test_python_loses_no_file_either(tmp_path):
    one, other = (local.select(nx.karate_club_graph(), "random", k=k) for k in (1, 2))
    for method, path in (("export", tmp_path / "list.csv"), ("write_report", tmp_path / "page.html")):
        getattr(one, method)(path)
        getattr(other, method)(path)
        path.write_bytes(path.read_bytes().replace(b"greedy", b"Greedy"))
        with pytest.raises(InputError, match="or overwrite=True"):
            getattr(one, method)(path)
        getattr(one, method)(path, overwrite=True)


def test_a_status_replaces_only_a_status(first, tmp_path):
    edges = Path(shutil.copy(first.edges, tmp_path))
    (tmp_path / "link.json").symlink_to(edges)
    run = "run", edges, *first.arguments[1:], "--out", tmp_path / "w", *BRIEF
    for place in (edges, tmp_path / "link.json"):
        assert "another file is there" in fails(*run, "--status", place)
        assert edges.read_bytes() == first.edges.read_bytes()
    for _ in range(2):
        succeeds(*run, "--status", tmp_path / "status.json")


def test_edited_files_in_the_warehouse_stay(out):
    listed, top = next(out.glob("stages/report/*/targets.csv")), out / "report.html"
    for path in (listed, top):
        times = path.stat()
        path.write_bytes(path.read_bytes().replace(b"greedy", b"called"))
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    edited = listed.read_bytes(), top.read_bytes()
    assert succeeds("select", "--out", out, "-k", 1)["report"] != str(top)
    for _ in range(2):
        succeeds("clean", "--out", out)
        assert (listed.read_bytes(), top.read_bytes()) == edited and list(listed.parent.iterdir()) == [listed]


@pytest.mark.parametrize("ending", ["/;token=s3cr3t==", "/;use_ssl=true;token=s3cr3t", "/;s3cr3t", "/s3cr3t;token=x"])
def test_a_connect_token_is_never_repeated(first, tmp_path, ending):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url, status = f"sc://127.0.0.1:{silent.getsockname()[1]}{ending}", tmp_path / "status.json"
        done = in_new_process(
            "run", *first.arguments, "--out", tmp_path, "--remote", url, "--status", status, "--verbose"
        )
    assert done.returncode and "s3cr3t" not in done.stdout + done.stderr + status.read_text()
    assert ("does not answer" if ending.startswith("/;") and "=" in ending else "--remote takes") in json.loads(
        status.read_text()
    )["message"]


@pytest.mark.parametrize(
    "url",
    [
        "s3a://AKIA:s3cr3t/x+y@bucket.invalid/edges.csv",
        "abfss://box@account.invalid/edges.csv?sv=2024&sig=s3cr3t%3D",
        "https://bucket.invalid/edges.csv?X-Amz-Credential=s3cr3t&X-Amz-Signature=s3cr3t",
    ],
)
def test_an_address_with_a_key_is_refused_and_not_repeated(first, out, tmp_path, url):
    status, before = ("--status", tmp_path / "status.json"), files(out)
    for words in (
        ("run", url, "--out", out, *status),
        ("run", first.edges, "--out", url, *status),
        ("select", "--out", out, "--exclude", url, *status),
        ("select", "--out", out, "--opinions", url, *status),
        ("export", "--out", out, "--to", url, *status),
        ("select", "--out", out, "--engine", url, *status),
        ("select", "--out", out, "--status", url, "--nonsense"),
        ("inspect", url),
    ):
        code, output, log = call(*words)
        assert code == 2 and "***" in log and "s3cr3t" not in output + log + status[1].read_text(), words
    assert files(out) == before
    with pytest.raises(InputError, match="holds a key or a signature") as raised:
        local.select(url, "random")
    assert "s3cr3t" not in str(raised.value)


def test_an_edit_within_the_same_size_and_time_is_seen(backend, tmp_path):
    edges = tmp_path / "edges.csv"
    for hub in ("a", "b"):
        edges.write_text("source,target\n" + "".join(f"{hub},{leaf}\n" for leaf in "wxyz"))
        os.utime(edges, (1e9, 1e9))
        table = succeeds("ingest", edges, "--out", tmp_path / "w")["tables"]["nodes"]
        assert min(row["name"] for row in rows(table)) == hub


def test_a_retry_adds_nothing_to_the_history(first, out):
    for flags in ((), ("--force",), ()):
        assert succeeds("run", *first.arguments, "--out", out, *flags)["repeats"] == first.summary["run"]
        succeeds("clean", "--out", out)
    assert len(rows(out / "history/default")) == 3
    assert succeeds("select", "--out", out, "-k", 2, *BRIEF)["changes"]["since"] == first.summary["run"]
    assert len(rows(out / "history/default")) == 5


def test_a_damaged_cache_of_kernels_is_made_again(tmp_path):
    script = tmp_path / "kernel.py"
    script.write_text(
        "from opinion_spark.engines.kernels.sparse import compiled\n"
        "@compiled\ndef twice(x):\n    return 2 * x\nprint(twice(4), len(twice.stats.cache_hits))"
    )

    def run():
        return subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout.split()

    assert run() == ["8", "0"]
    for pattern in ("*.nbi", "*.nbc"):
        next((tmp_path / "__pycache__").glob(pattern)).write_bytes(b"")
        assert [run(), run()] == [["8", "0"], ["8", "1"]]

"""Whatever stops a run, the earlier result stays readable and a repeat completes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from opinion_spark.backends.files import LocalFiles
from tests.commands import STAGES, assert_tidy, contents, current, fails, own_process, started, succeeds, wait_for_line
from tests.reference import assert_selections_match


@pytest.fixture
def changed(first, tmp_path):
    """Another graph, and the arguments that run it."""
    case = replace(first.case, w=first.case.w.T)
    edges, opinions = case.write_files(tmp_path)
    return case, ["run", edges, "--directed", "--opinions", opinions, "-k3", "--algorithms=greedy", "--engine=memory"]


def assert_a_repeat_completes(changed, out, *more):
    case, arguments = changed
    summary = succeeds(*arguments, "--out", out, *more)
    assert_selections_match(case, current(out)["summary"], 3)
    assert_tidy(out)
    return summary


@pytest.mark.spark
@pytest.mark.slow
def test_the_driver_is_killed_in_each_stage(changed, out, tmp_path):
    """The driver is frozen in each stage. A copy of the warehouse is then what a kill at that moment leaves."""
    before, left = contents(out), {}
    stages, folders = [*STAGES, "report"], set(out.glob("stages/*/*"))
    with started(own_process(*changed[1], "--out", out)) as driver:
        for stage in stages:
            wait_for_line(driver, f"{stage}: started")
            # Where a stage works on after its first write, let it get that far.
            while stage in ("ingest", "opinions") and set(out.glob(f"stages/{stage}/*")) <= folders:
                assert driver.poll() is None
                time.sleep(0.01)
            os.killpg(driver.pid, signal.SIGSTOP)
            left[stage] = shutil.copytree(out, tmp_path / f"killed-in-{stage}")
            if stage != "report":
                os.killpg(driver.pid, signal.SIGCONT)
    for stage, warehouse in left.items():
        assert list(warehouse.glob("work/*")) and contents(warehouse) == before, stage
        finished = [name for name in STAGES if len(list(warehouse.glob(f"stages/{name}/*/manifest.json"))) == 2]
        assert finished[: stages.index(stage)] == stages[: stages.index(stage)]
        assert stage not in finished or stage in ("equilibrium", "select")  # These two may be over in an instant.
        assert assert_a_repeat_completes(changed, warehouse, "--no-report")["reused"] == finished


def test_clean_removes_what_a_run_on_another_machine_left_once_it_has_long_been_silent(out):
    run = "20200101T000000Z-0123abcd"
    for folder in (f"work/{run}/scratch", f"stages/select/{'0' * 16}-{run}/targets"):
        (out / folder).mkdir(parents=True)
    lease = out / "work" / run / "lease.json"
    lease.write_text('{"machine": "elsewhere", "pid": 1}')
    assert succeeds("clean", "--out", out)["killed_runs"] == 0
    subprocess.run(["touch", "-t", "202001010000", lease], check=True)
    assert succeeds("clean", "--out", out)["killed_runs"] == 1
    assert_tidy(out)


@pytest.mark.parametrize("place", ["/stages/select/", "/campaigns/"])
def test_a_manifest_is_cut_short_by_a_failing_write(changed, out, monkeypatch, place):
    before, write = contents(out), LocalFiles.write

    def failing(own, uri, content, **options):
        write(own, uri, content[: len(content) // 2] if place in uri else content, **options)
        if place in uri:
            assert contents(out) == before
            raise OSError("Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "write", failing)
        assert "Input/output error" in fails(*changed[1], "--out", out, "--no-report", code=1)
    assert contents(out) == before
    assert_a_repeat_completes(changed, out, "--no-report")


@pytest.mark.slow_on_spark
def test_a_table_cannot_be_written(backend, changed, out):
    before, blocked = contents(out), out / "stages" / "opinions"
    aside = blocked.rename(out / "aside")
    blocked.write_text("not a folder")
    assert "Earlier results are unchanged" in fails(*changed[1], "--out", out, code=1)
    blocked.unlink()
    aside.rename(blocked)
    assert contents(out) == before
    assert_a_repeat_completes(changed, out, "--no-report")


# In a mount namespace of its own: put the warehouse on a small disk, fill all but 32 kB, run, and copy it back.
ON_A_FULL_DISK = """
out=$1 disk=$2; shift 2
mount -t tmpfs -o size=4m none "$disk" && cp -a "$out" "$disk/out" || exit 99
cat /dev/zero >"$disk/filler" 2>/dev/null; truncate -s -32K "$disk/filler"
"$@" --out "$disk/out"; code=$?
rm -r "$out" && cp -a "$disk/out" "$out" && exit $code
"""


@pytest.fixture
def disk(tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("this system has no user namespaces, in which to mount a small disk")
    (tmp_path / "disk").mkdir()
    return tmp_path / "disk"


def test_clean_frees_a_disk_that_has_no_byte_left(changed, out, disk):
    succeeds(*changed[1], "--out", out)
    before, history = contents(out), sorted((out / "history/default").iterdir())
    history[0].unlink()  # As if its run had been killed, so that clean must write too.
    command = ON_A_FULL_DISK.replace("-32K", "-0"), "sh", out, disk, sys.executable, "-m", "opinion_spark", "clean"
    with started(["unshare", "-rm", "sh", "-c", *command]) as process:
        output, log = process.communicate()
    assert process.returncode == 0 and output.startswith("Removed 1 old runs, 5 stages"), output + log
    assert contents(out) == before and sorted((out / "history/default").iterdir()) == history


@pytest.mark.parametrize("where", ["embedded", pytest.param("spark", marks=[pytest.mark.spark, pytest.mark.slow])])
def test_the_disk_is_full(changed, out, disk, where):
    before = contents(out)
    command = own_process(*changed[1]) if where == "spark" else [sys.executable, "-m", "opinion_spark", *changed[1]]
    with started(["unshare", "-rm", "sh", "-c", ON_A_FULL_DISK, "sh", out, disk, *command]) as driver:
        output, log = driver.communicate()
    assert (driver.returncode, output) == (1, "") and "No space left" in log and "Traceback" not in log, log
    assert contents(out) == before
    assert_a_repeat_completes(changed, out, "--no-report")

"""Whatever happens to one stored file, a command gives the right answer or names the file and the cure."""

import json
import random
import re
import shutil
from types import SimpleNamespace

import pytest

from tests.commands import call, current, files, rows, succeeds

HARMS = {
    "bit": lambda data, at: data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :],
    "zeros": lambda data, at: bytes(len(data)),
    "cut": lambda data, at: data[:at],
    "deleted": lambda data, at: None,
}
COMMANDS = {
    "run": lambda first: ["run", *first.arguments, "--algorithms=greedy"],
    "select": lambda first: ["select", "-k3", "--algorithms=greedy", "--no-report"],
    "evaluate": lambda first: ["evaluate", "--targets=n005,n006,n007", "--no-report"],
    "check": lambda first: ["check", "--vary=stubbornness=2", "--no-report"],
    "report": lambda first: ["report"],
    "clean": lambda first: ["clean"],
}


@pytest.fixture(scope="module")
def twice(first, tmp_path_factory):
    """Two results that share no stage, and the files of the newer."""
    out = shutil.copytree(first.out, tmp_path_factory.mktemp("twice") / "warehouse")
    older = current(out)
    succeeds("run", *first.arguments, "--algorithms=greedy", "--force", "--out", out)
    own = [path for path in files(out) if current(out)["run"] in str(path) and "report" not in path.parts]
    return SimpleNamespace(out=out, older=older, files=sorted(own, key=lambda path: re.sub(r"\w{8,}", "", str(path))))


def harm(path, kind, generator):
    data = path.read_bytes()
    harmed = HARMS[kind](data, generator.randrange(len(data)))
    path.unlink() if harmed is None else path.write_bytes(harmed)


def greedy_lift(summary):
    return summary["selections"]["greedy"]["targets"], round(summary["selections"]["greedy"]["lift"], 5)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
@pytest.mark.parametrize("command", COMMANDS)
def test_one_damaged_file_never_gives_a_wrong_answer_or_costs_a_whole_result(first, twice, tmp_path, command, seed):
    generator = random.Random(f"{command} {seed}")
    for number, path in enumerate(twice.files):
        out, kind = shutil.copytree(twice.out, tmp_path / str(number)), generator.choice(list(HARMS))
        harm(out / path, kind, generator)
        page = (out / "report.html").read_bytes()
        code, output, log = call(*COMMANDS[command](first), "--out", out, "--json")
        case = f"{kind} {path}\n{log}"
        assert code in (0, 2) and "Traceback" not in log, case
        if code:
            message = log.splitlines()[-1]
            assert str(path) in message and re.search("Repeat|Delete|delete", message), case
            assert (out / "report.html").read_bytes() == page, case
        elif command != "clean":
            assert greedy_lift(json.loads(output)) == greedy_lift(first.summary), case
        newer_is_whole = path.parts[0] == "history"
        for table, place in (current(twice.out) if newer_is_whole else twice.older)["tables"].items():
            assert rows(out / place) == rows(twice.out / place), f"{table}: {case}"


@pytest.mark.parametrize("kind", ["bit", "zeros"])
def test_damage_that_keeps_the_size_of_the_equilibrium_is_mended_on_either_back_end(backend, first, out, kind):
    (part, *_) = (out / current(out)["tables"]["expressed"]).glob("*.parquet")
    harm(part, kind, random.Random(1))
    summary = succeeds("select", "-k3", "--algorithms=greedy", "--no-report", "--out", out)
    assert summary["reused"] == ["ingest", "opinions"] and greedy_lift(summary) == greedy_lift(first.summary)


def test_an_altered_key_in_one_campaigns_manifest_stops_no_other(first, out):
    (manifest,) = out.glob("campaigns/default/*")
    manifest.write_text(manifest.read_text().replace('"stages"', '"stagez"'))
    summary = succeeds("run", *first.arguments, "--campaign=other", "--no-report", "--out", out)
    assert greedy_lift(summary) == greedy_lift(first.summary)
    assert succeeds("clean", "--out", out)["stages"] == 0

import re

import networkx as nx
import pytest

from opinion_spark import local
from opinion_spark.cli.parser import PIPELINE
from opinion_spark.report.digits import up_to, within
from tests.commands import ROOT, call
from tests.reference import random_case


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.3126, 1e-7, "9.313"),
        (9.3126, 0.004, "9.31"),
        (9.3126, 0.2, "9"),
        (9312.6, 20, "9,310 ± 30"),
        (1.234e-5, 1e-9, "0.000012"),
    ],
)
def test_no_digit_is_printed_beyond_the_error(value, error, text):
    assert within(value, error) == text


def test_a_bound_is_rounded_up():
    assert up_to(1.0001, 1e-9) == "1.001"


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_the_printed_lift_is_right_to_its_last_digit(tolerance):
    case = random_case(1, directed=True, n=200)
    result = local.select(case.w, case.s, k=5, tolerance=tolerance)
    digits = re.search(r"([\d.]+) is the lift", repr(result))[1]
    assert abs(float(digits) - case.lift(result.targets["name"])) <= 10.0 ** -len(digits.partition(".")[2])


def test_one_exact_pick_is_called_the_optimum():
    text = repr(local.select(nx.karate_club_graph(), "random", k=1))
    assert "The optimum is reached" in text and "best possible" not in text


def test_a_name_cannot_steer_the_terminal():
    assert "\x1b" not in repr(local.select(nx.Graph([("\x1b[2Ja", "b")]), "random"))


def test_the_answer_comes_first_and_whole_and_each_other_algorithm_has_a_line(first, out):
    _, output, log = call("select", "--out", out, "-k", 30)
    lines, greedy = output.splitlines(), first.case.picks("greedy", 30)
    assert lines[0].startswith("These 30 targets move")
    assert [line.split()[1] for line in lines[3:33]] == [first.case.names[node] for node in greedy]
    others = [line.split()[0] for line in output.partition("other algorithms")[2].split("\n\n")[0].splitlines()[1:]]
    assert others == list(first.summary["selections"])[1:] and "lift" not in log


def test_a_warning_is_printed_once_also_when_the_command_fails(out, tmp_path):
    (listed := tmp_path / "won.txt").write_text("n001\ngone\n")
    for k, code in ((2, 0), (99, 2)):
        found, output, log = call("select", "--out", out, "--won", listed, "-k", k)
        assert found == code and (output + log).count("1 of 2 names is not in the graph") == 1


def test_a_check_does_not_repeat_the_run(out):
    output = call("check", "--out", out)[1]
    assert output.startswith("In the worst of") and "mean opinion from" not in output


def test_help_starts_with_an_example_and_the_usual_options():
    lines = call("run", "--help")[1].partition("general options")[0].splitlines()
    assert "opinion-spark run edges.csv" in lines[5] and len(lines) < 40
    assert [line.split()[0] for line in lines if line.startswith("  -")][:4] == [
        "--out",
        "--opinions",
        "--keywords",
        "-k",
    ]


def test_each_command_on_a_warehouse_has_a_job():
    commands = {re.search(r'main\(\["(\w+)"', path.read_text())[1] for path in (ROOT / "jobs").glob("*.py")}
    listed = set(re.findall(r"(?m)^    (\w+)", call("--help")[1]))
    assert commands == listed - {"demo", "inspect", "plan"} > set(PIPELINE)

"""Edit inputs, change settings, run commands and clean, in a seeded random order.

After every command, the result must be what the settings that it reports give on the files as they are now. A
twin warehouse gets the same commands without the what-ifs, and must give the same results.
"""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from tests.commands import assert_tidy, by_name, contents, current, succeeds
from tests.reference import assert_selections_match, random_case

NODES = 14
SUNDAYS = ["2004-05-02", "2004-05-09", "2004-05-16"]
COMMANDS = [*["select"] * 5, *["evaluate"] * 3, *["run", "ingest", "check"] * 2, "opinions", "equilibrium", "clean"]
# The settings that the steps change, by stage, with their defaults.
DEFAULTS = {
    "ingest": {"as_of": None},
    "opinions": {"opinions": None, "opinion_scale": None},
    "equilibrium": {"stubbornness": 1.0, "won": None, "lost": None, "responses": None, "goal": "raise"},
    "select": {"k": None, "exclude": None, "targets": None, "strength": None, "keep_within": None},
}


class User:
    """Keeps its own record of what each file holds, and of the settings that the campaign should have."""

    def __init__(self, folder, seed, *, always_afresh):
        self.folder, self.out, self.always_afresh = folder, folder / "out", always_afresh
        self.random, self.case = random.Random(seed), random_case(seed, directed=True, n=NODES)
        self.held, self.campaign, self.result, self.count = {}, {}, None, 0
        self.twin, self.seen = folder / "twin", set()
        self.answers = {}
        for name in ("edges", "opinions", "other-opinions", "stubbornness", "won", "responses", "exclude"):
            self.edit(name)
        self.command("run", has_input=True)

    def path(self, name):
        return str(self.folder / f"{name}.csv")

    def edit(self, name=None):
        """Most often a file that the campaign uses."""
        used = [name for name in ("opinions", "other-opinions", "stubbornness", "won", "responses") if self.uses(name)]
        name = name or self.random.choice([*used, *used, "edges", "exclude"])
        path, seed = self.folder / f"{name}.csv", self.random.randrange(10**6)
        if name == "edges":
            held = {day: random_case(seed + week, directed=True, n=NODES).w for week, day in enumerate(SUNDAYS)}
            # With a loop at each, every node is in every week's graph.
            arcs = [(day, *arc) for day, w in held.items() for arc in zip(*np.nonzero(w + np.eye(NODES)), strict=True)]
            rows = [f"n{i:03d},n{j:03d},{held[day][i, j]:.17g},{day}\n" for day, i, j in arcs]
            path.write_text("source,target,weight,time\n" + "".join(rows))
        elif name == "responses":
            held = yes, no = self.random.sample([7, 8, 9, 10, 12, 13], 2)
            path.write_text(f"name,response\nn{no:03d},yes\nn{yes:03d},yes\nn{no:03d},no\nn000,\ngone,yes\n")
        elif name in ("won", "exclude"):
            held = self.random.sample(range(2, 7), 2)
            path.write_text("".join(f"{self.case.names[node]}\n" for node in held))
        else:
            held = np.random.default_rng(seed).uniform(0.1, 0.9, NODES)
            self.case.write_values(path, held)
        self.held[str(path)] = held

    def uses(self, name):
        return self.path(name) in self.campaign.values()

    def some_settings(self, command, has_input):
        choices = {
            "opinions": [self.path("opinions"), self.path("other-opinions")],
            "opinion_scale": [["1", "0"]],
            "stubbornness": [2.0, self.path("stubbornness")],
            "won": [["n004"], self.path("won")],
            "lost": [["n011"]],
            "responses": [self.path("responses")],
            "goal": ["lower", "raise"],
            "exclude": [["n005", "n006"], self.path("exclude")],
            "strength": [3.0],
            "keep_within": [0.1],
        }
        allowed = list(choices)[: {"ingest": 0, "opinions": 2, "equilibrium": 7}.get(command)]
        names = {name for name in allowed if self.random.random() < (0.5 if command == "evaluate" else 0.3)}
        names |= {"opinions"} if command == "opinions" or (command == "run" and has_input) else set()
        given = {name: self.random.choice(choices[name]) for name in sorted(names)}
        if has_input:
            given["as_of"] = self.random.choice(SUNDAYS)
        if command == "evaluate" or (command == "run" and self.campaign and self.random.random() < 0.3):
            given["targets"] = ["n001", "n000"]
        elif command in ("run", "select"):
            given["k"] = self.random.choice([2, 3])
        return given

    def command(self, command, *, has_input=False):
        given = self.some_settings(command, has_input)
        flags = [f"--{name.replace('_', '-')}={_typed(value)}" for name, value in given.items()]
        flags += ["--algorithms=greedy"] * (command in ("run", "select"))
        flags += ["--force"] * (self.random.random() < 0.1)
        flags += [self.path("edges"), "--directed", "--window=1w"] * has_input
        summary = succeeds(command, *flags, "--out", self.out, "--no-report")

        expected = dict(self.campaign)
        for stage, defaults in DEFAULTS.items():
            is_own = command in ("run", stage) or (command, stage) == ("evaluate", "select")
            goes_on = command == "run" and not has_input and stage in ("ingest", "opinions")
            if (is_own and not goes_on) or stage in given:
                expected |= defaults
        expected |= {name: self.campaign.get(name) for name in ("responses", "exclude")} | given
        answers = dict(self.answers)
        if expected["responses"] and "equilibrium" in summary["seconds"]:
            answers |= dict(zip(self.held[expected["responses"]], ("yes", "no"), strict=True))
        for name in (name for stage, defaults in DEFAULTS.items() if stage in summary["seconds"] for name in defaults):
            assert summary["settings"].get(name) == expected[name], name
        self.check(summary, answers)
        self.seen |= {command, *given}
        if "targets" in given:
            return
        self.campaign, self.answers = expected, answers
        assert _result(succeeds(command, *flags, "--out", self.twin, "--no-report")) == _result(summary)
        if "selections" in summary:
            self.result, self.answers_then = contents(self.out), answers
            assert self.result[0]["summary"]["selections"] == summary["selections"]
            if self.always_afresh:
                self.compare_with_a_fresh_run()

    def check(self, summary, answers):
        """Against dense algebra."""
        settings, case = summary["settings"], self.case

        def nodes(name):
            value = settings.get(name, [])
            return self.held[value] if isinstance(value, str) else case.nodes(value)

        case = replace(case, w=self.held[settings["inputs"][0]][settings["as_of"]])
        assert summary["edges"] == np.count_nonzero(case.w)
        if "opinions" in settings:
            case.s = self.held[settings["opinions"]]
            case.s = 1 - case.s if "opinion_scale" in settings else case.s
            assert by_name(summary["tables"]["internal"], "internal") == pytest.approx(case.s)
        said = {answer: [node for node in answers if answers[node] == answer] for answer in ("yes", "no")}
        if "stubbornness" in settings:
            case.q, case.won = self.held.get(settings["stubbornness"], settings["stubbornness"]), nodes("won")
            case.won = [*case.won, *said["yes"]]
            case.lost, case.goal = nodes("lost"), settings["goal"]
            assert by_name(summary["tables"]["expressed"], "expressed") == pytest.approx(case.z(), abs=1e-6)
        if "selections" in summary:
            case.excluded, case.strength = [*nodes("exclude"), *said["no"]], settings.get("strength")
            selections = dict(summary["selections"])
            if "keep_within" in settings:
                steady = case.nodes(selections.pop("steady")["targets"])
                assert case.lift(steady) >= 0.9 * selections["greedy"]["lift"] and set(steady) <= set(case.open())
            assert_selections_match(case, {"selections": selections}, settings.get("k", 2))

    def compare_with_a_fresh_run(self):
        self.count += 1
        summary, job = current(self.out)["summary"], self.folder / "job.toml"
        if self.answers_then:  # A fresh warehouse has none stored.
            lines = (f"n{node:03d},{answer}\n" for node, answer in self.answers_then.items())
            (self.folder / "all.csv").write_text("".join(["name,response\n", *lines]))
            summary["settings"]["responses"] = self.path("all")
        job.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in summary["settings"].items()))
        fresh = succeeds("run", "--config", job, "--out", self.folder / f"fresh-{self.count}", "--no-report")
        assert fresh["reused"] == [] and fresh["settings"] == summary["settings"]
        for name, selection in summary["selections"].items():
            for key in ("targets", "overall_opinion"):
                assert fresh["selections"][name][key] == pytest.approx(selection[key])

    def step(self, command):
        for _ in range(self.random.choice([0, 0, 1])):
            self.edit()
        if command == "clean":
            succeeds("clean", "--out", self.out, "--keep", self.random.choice([1, 2]))
        elif command == "check":
            vary = self.random.choice(["stubbornness=5", "opinions=random", f"as_of={self.random.choice(SUNDAYS)}"])
            summary = succeeds("check", "--out", self.out, "--vary", vary, "--no-report")
            assert summary["selections"] == self.result[0]["summary"]["selections"] and len(summary["scenarios"]) == 1
        else:
            has_input = command == "ingest" or (command in ("run", "evaluate") and self.random.random() < 0.5)
            self.command(command, has_input=has_input)
        assert contents(self.out) == self.result
        assert_tidy(self.out)


def _result(summary):
    """Without what names a run or takes time."""
    lists = {name: (each["targets"], round(each["lift"], 6)) for name, each in summary.get("selections", {}).items()}
    return summary["settings"], lists, {**summary.get("changes", {}), "since": None}


def _typed(value):
    return ",".join(value) if isinstance(value, list) else value


@pytest.mark.parametrize(
    "backend, seed",
    [
        ("embedded", 0),
        *(pytest.param("embedded", seed, marks=pytest.mark.slow) for seed in (1, 2, 3)),
        pytest.param("spark", 0, marks=[pytest.mark.slow, pytest.mark.spark]),
    ],
    indirect=["backend"],
)
def test_the_result_equals_a_fresh_run_with_its_settings_and_no_what_if_changes_it(backend, tmp_path, seed):
    user = User(tmp_path, seed, always_afresh=seed > 0)
    commands = COMMANDS * (2 if seed else 1)
    for command in user.random.sample(commands, len(commands)):
        user.step(command)
    assert {"responses", "keep_within", "targets"} <= user.seen
    user.edit()
    user.command("select")
    user.compare_with_a_fresh_run()

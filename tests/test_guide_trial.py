"""The trial's guide prints what it shows."""

import shlex

import pandas as pd
import pytest

from opinion_spark.cli import output
from tests.test_docs import blocks, run_examples


def test_from_the_first_survey_to_the_second_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, drawn, _, summary, second, checked), names = run_examples("guide-trial.md", None)
    learned, texts = summary["learned"], {"sh": [], "text": [], "python": []}
    for language, _, text in blocks("guide-trial.md"):
        texts[language].append(text.replace("\\\n", ""))
    for shown, printed in zip(texts["text"], (output.text("trial", drawn), output.text("learn", summary)), strict=True):
        assert all(line in printed for line in shown.splitlines())
    commands = [shlex.split(command.replace(f"{tmp_path}/", "")) for command in learned["commands"]]
    assert commands == [shlex.split(line) for line in texts["sh"][-1].splitlines()]

    assert learned["stubbornness_range"][0] < 8 < learned["stubbornness_range"][1]
    assert names["learned"]["stubbornness"] == pytest.approx(learned["stubbornness"])
    assert second["mean_opinion"] == pytest.approx((pd.read_csv("second.csv")["value"].mean() - 1) / 4, abs=0.005)
    assert not set(second["selections"]["greedy"]["targets"]) & set(map(str, names["targets"]))
    assert "held_back" not in second and all(each["share"] > 0.95 for each in checked["scenarios"])

"""The warning of a slow selection, on a clock that only solved columns move."""

import re

import numpy as np
import pytest

from opinion_spark.engines.memory.inverse import MemoryInverse
from opinion_spark.selection.comparison import compare
from opinion_spark.selection.constraints import Budget
from tests.selection.test_batches import social


@pytest.fixture
def timed(campaign, monkeypatch, caplog):
    """Each warning with its time, and the time at the end."""

    def timed(algorithm, seconds_a_column, **limits):
        now, solve, case = [0.0], MemoryInverse.solve, social(n=1500)
        case.costs = np.random.default_rng(0).uniform(1, 2, case.n)

        def slow(self, candidates, **aims):
            times.extend(now * (len(caplog.messages) - len(times)))
            now[0] += seconds_a_column * len(candidates)
            return solve(self, candidates, **aims)

        times = []
        monkeypatch.setattr(MemoryInverse, "solve", slow)
        monkeypatch.setattr("opinion_spark.selection.rounds.monotonic", lambda: now[0])
        with caplog.at_level("WARNING", "opinion_spark"):
            compare(campaign(case), Budget(**limits), [algorithm], explain=False)
        return list(zip(caplog.messages, times, strict=True)), now[0]

    return timed


@pytest.mark.parametrize(
    ("algorithm", "limits"),
    [
        ("greedy", {"k": 120}),
        ("greedy", {"money": 150.0}),
        ("greedy", {"until": 0.85}),
        ("sampled-greedy", {"k": 120}),
        ("degree", {"k": 400}),
    ],
)
def test_a_slow_selection_says_early_how_long_it_needs_and_what_is_quicker(timed, algorithm, limits):
    ((message, when),), end = timed(algorithm, 10, **limits)
    said = 60 * int(re.search(r"needs another (\d+) minutes", message)[1])
    assert when < end / 3 and 0.4 < said / (end - when) < 2.5
    assert "--algorithms batch-greedy" in message and ("--curve-points" in message) == (algorithm == "degree")


def test_a_selection_of_two_minutes_says_nothing(timed):
    warnings, end = timed("greedy", 0.5, k=120)
    assert 60 < end < 180 and not warnings

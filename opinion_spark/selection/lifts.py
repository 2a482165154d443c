"""What the rules that keep columns of M have in common, and the lift of any given list."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from opinion_spark.engines.base import BATCH, Names, Places, Solution, Vector
from opinion_spark.selection.campaign import State
from opinion_spark.selection.columns import ColumnCache, KeptColumns
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.gains import gain_bounds
from opinion_spark.selection.rounds import FEWER_PREFIXES, MARGIN, MOST_PICKS_IN_A_ROUND, Forecast, Rule, likely_length
from opinion_spark.selection.schur import SchurComplement
from opinion_spark.selection.solved_list import pool_around

# A lift may be off by this many margins before its round is ended, so that a new one can do better.
_LIFT_MARGINS = 100
_SPREAD = 32
_SECANTS = 6
# The first columns come in parts, for a forecast. Each is several batches, which a cluster's executors share.
_TRACED_AT_A_TIME = 4 * BATCH


class Lifts:
    """The lift after each pick of one round. Rounds add up, so no error grows with the number of nodes."""

    def __init__(self, picks: Picks, kept: KeptColumns) -> None:
        self._picks, self._kept = picks, kept
        self.before, self.error_before = picks.lift, picks.lift_error
        self.taken: list[int] = []
        self.schur = SchurComplement(kept, [])

    def take(self, place: int) -> bool:
        """Return whether the columns are still sharp enough to go on with."""
        self.taken.append(place)
        self.schur = now = SchurComplement(self._kept, self.taken)
        self._picks.record(self.before + now.lift, self.error_before + now.lift_error)
        campaign = self._picks.campaign
        return now.lift_error <= _LIFT_MARGINS * MARGIN * campaign.tolerance * max(campaign.heaviest, now.lift)


class ColumnRule(Rule):
    """A score that follows from the kept columns of the picks, which give the lift too."""

    needs_rows = False

    def __init__(self, picks: Picks, cache: ColumnCache) -> None:
        super().__init__(picks)
        self._cache = cache

    def _solve_state(self, accuracy: float) -> State:
        self._state = self.campaign.state(self.picks.names, accuracy)
        return self._state

    @contextmanager
    def follow(self, pool: Names) -> Iterator[None]:
        share = self.needs_rows and not self.picks.names
        with closing(self._cache.open(self._state, pool, share=share)) as inverse:
            self.kept = KeptColumns(self.campaign, self._state, pool, inverse, with_rows=self.needs_rows)
            self.lifts = Lifts(self.picks, self.kept)
            yield

    def solve(self, places: Places) -> None:
        self.kept.solve(places)

    def take(self, place: int) -> bool:
        return self.lifts.take(place)


def trace_every_prefix(picks: Picks, cache: ColumnCache) -> None:
    """Record the lift after each pick, at the price of one column for each, until the wanted lift is reached."""
    campaign, forecast = picks.campaign, Forecast("The curve", FEWER_PREFIXES)
    while (done := len(picks.lifts)) < len(picks.names) and not picks.reached:
        state, names = campaign.state(picks.names[:done]), picks.names[done : done + MOST_PICKS_IN_A_ROUND]
        pool = cache.pool_with(names, state) or names
        # Without Greedy, the first list leaves its columns to the other lists and to the reasons.
        if share := not done and not cache.is_sharing:
            pool = pool_around(campaign, names, gain_bounds(campaign, state)[0])
        with closing(cache.open(state, pool, share=share)) as inverse:
            kept = KeptColumns(campaign, state, pool, inverse, with_rows=False)
            places, lifts = np.array([kept.places[name] for name in names]), Lifts(picks, kept)
            for index, place in enumerate(places):
                if index == len(kept.solved):
                    step = max(_TRACED_AT_A_TIME, done + index) if picks.budget.until is None else BATCH
                    forecast.before_batch(len(picks.lifts), min(len(picks.names), likely_length(picks)))
                    kept.solve(places[index : index + step])
                if not lifts.take(place) or picks.reached:
                    break


def trace_a_spread(picks: Picks, points: int | None = None, whole: Solution | None = None) -> None:
    """Record the lift at evenly spread prefixes, the whole list among them, and None between. Each costs one solve.

    The list is cut at the first pick that reaches the wanted lift. `whole` is the whole list's headroom, however rough.
    """
    count, curve = len(picks.names), _Curve(picks)
    spread = (
        np.linspace(1, count, _SPREAD).round() if points is None else np.ceil(np.arange(1, points + 1) * count / points)
    )
    lengths, forecast = np.unique(spread.astype(int)).tolist(), Forecast("The curve", FEWER_PREFIXES)
    together, guess = picks.campaign.engine.solves_at_a_time, whole.values if whole else None
    known = whole if whole and whole.error <= picks.campaign.accuracy else None
    for first in range(0, len(lengths), together):
        forecast.before_batch(curve.end, count)
        batch = lengths[first : first + together]
        unknown = [length for length in batch if length < count or not known]
        curve.solve(unknown, [guess if 2 * length > count else None for length in unknown])
        if known and count in batch:
            curve.add(count, picks.campaign.equilibrium(known))
        if curve.reaches(curve.end):
            curve.shorten()
            break
    for length in [*(each for each in lengths if each < curve.end), curve.end]:
        picks.lifts += [None] * (length - 1 - len(picks.lifts))
        picks.record(*curve.lifts[length])
    picks.outcome = curve.outcome
    picks.cut()


class _Curve:
    """Lifts with their errors, by length of prefix. `end` is the shortest that reaches the level, or the longest."""

    def __init__(self, picks: Picks) -> None:
        self._picks, self.lifts = picks, {0: (0.0, 0.0)}
        self.end, self.outcome = 0, Solution(picks.campaign.engine.constant(0), math.inf)

    def reaches(self, length: int) -> bool:
        return length > 0 and sum(self.lifts[length]) >= self._picks.lift_wanted

    def solve(self, lengths: list[int], guesses: list[Vector | None]) -> None:
        campaign = self._picks.campaign
        problems = [campaign.problem(campaign.marks(self._picks.names[:length])) for length in lengths]
        problems = [
            each if near is None else replace(each, guess=near) for each, near in zip(problems, guesses, strict=True)
        ]
        # Further digits are for a list that may be the answer.
        may_end = len(self._picks.names) in lengths or self._picks.budget.until is not None
        solved = campaign.equilibria(problems, campaign.accuracy if may_end else None)
        for length, after in zip(lengths, solved, strict=True):
            self.add(length, after)

    def add(self, length: int, after: Solution) -> None:
        campaign, (overall, error) = self._picks.campaign, self._picks.campaign.baseline
        lift = campaign.sign * (campaign.total(after.values) - overall)
        self.lifts[length] = lift, error + after.error * campaign.audience_size
        if not self.reaches(self.end) or (self.reaches(length) and length < self.end):
            self.end, self.outcome = length, after

    def shorten(self) -> None:
        """By secants, since the curve is nearly straight, and by halving if those are slow."""
        short, step = max(length for length in self.lifts if length < self.end), 0
        one, other = short, self.end
        while self.end - short > 1:
            step, slope = step + 1, (self.lifts[other][0] - self.lifts[one][0]) / (other - one)
            length = (short + self.end) // 2
            if slope > 0 and (step < _SECANTS or step % 2):
                length = math.ceil(other + (self._picks.lift_wanted - sum(self.lifts[other])) / slope)
            one, other = other, min(max(length, short + 1), self.end - 1)
            self.solve([other], [self._picks.campaign.headroom_of(self.outcome.values)])
            short = short if self.reaches(other) else other

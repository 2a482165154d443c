"""Pick the best node again and again, for any score that can only fall as nodes are picked.

One pass over the graph bounds every node's score from above, and the nodes with the best bounds form a pool. Within
the pool, the leader among the solved nodes is the true pick once no other bound outbids it. If one does, the cure
depends on whose it is:

    an unsolved node of the pool    solve the best such nodes, and keep what was solved before
    a node outside the pool         bound the outsiders again, with the picks convinced
    another solved node             the two are nearly tied, so more digits are needed

Where that does not help, or too much is kept, a new round starts from the picks so far.
"""

import logging
import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from time import monotonic

import numpy as np

from opinion_spark.engines.base import BATCH, Array, Names, Places, Vector
from opinion_spark.progress import Progress
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.schur import Bracket

log = logging.getLogger(__name__)

# A pick is exact if no node can beat it by more than this many tolerances, relative to a score of at least 1.
MARGIN = 10
# The pool holds this many nodes for each column that may be kept.
POOL_FACTOR = 8
# The dense algebra of a round grows with the fourth power of its picks.
MOST_PICKS_IN_A_ROUND = 256
_FINEST = 1e-12


def rounded(score: Vector, precision: float) -> Vector:
    """Drop the bits below a relative `precision`, so that rounding noise cannot break a tie (Veltkamp's split)."""
    scaled = score * _splitter(precision)
    return scaled - (scaled - score)


def _splitter(precision: float) -> float:
    return 2.0 ** (52 + math.floor(math.log2(precision))) + 1


def batch_size(solved: int) -> int:
    """Batches grow with what is kept, so that the updates between them cost no more than the solves."""
    return BATCH * max(1, solved // (8 * BATCH))


class Rule(ABC):
    """A score that only falls. A node of the pool can be picked once it is solved."""

    # Whether the score is divided by a node's charge.
    per_cost = False

    def __init__(self, picks: Picks) -> None:
        self.picks, self.campaign, self.engine = picks, picks.campaign, picks.campaign.engine
        self.precision = self.campaign.tolerance
        # Scores below this are told apart by their difference, and larger ones by their ratio.
        self.unit = 1.0

    @abstractmethod
    def bounds(self, accuracy: float) -> Vector:
        """An upper bound on each node's score, after the picks so far and any further ones."""

    @abstractmethod
    def follow(self, pool: Names) -> AbstractContextManager[object]:
        """Start a round from the last bounds. Nodes are then called by their place in the pool."""

    @abstractmethod
    def solve(self, places: Places) -> None: ...

    @abstractmethod
    def scores(self, places: Places) -> Bracket: ...

    @abstractmethod
    def take(self, place: int) -> bool:
        """Pick a solved node. Return whether the round may go on."""


class Pool:
    """The nodes with the best bounds, and the best one left outside. Scores are per price where the rule says so."""

    def __init__(self, rule: Rule, accuracy: float, size: int) -> None:
        self._rule, self._accuracy = rule, accuracy
        names, bounds = self._best(rule.picks.allowed(), size + 1)
        self.names, self.bounds = names[:size], bounds[:size]
        self._outsider = (names[size], float(bounds[size])) if len(names) > size else ("", -math.inf)
        self._bounded_at = len(rule.picks.names)
        self.prices = rule.picks.prices_of(self.names)
        self._groups = rule.picks.groups_of(self.names)
        self.charges = rule.picks.budget.charges(self.prices) if rule.per_cost else np.ones(len(self.names))
        self._rank = np.argsort(sorted(range(len(self.names)), key=self.names.__getitem__))
        self.solved, self.taken = np.zeros((2, len(self.names)), bool)

    def _best(self, allowed: Vector, count: int) -> tuple[list[str], Array]:
        rule = self._rule
        bounds = rule.bounds(self._accuracy)
        bounds = rounded(bounds / rule.picks.charges if rule.per_cost else bounds, rule.precision)
        names, scores = rule.engine.best(bounds, allowed, count)
        return names, scores * (1 + rule.precision)

    def open(self, *, solved: bool) -> Places:
        return np.flatnonzero((self.solved == solved) & ~self.taken & self._rule.picks.open(self.prices, self._groups))

    def scores(self, places: Places) -> Bracket:
        return Bracket(*(end / self.charges[places] for end in self._rule.scores(places)))

    def _margin(self, places: Places | int, score: float) -> Array:
        return MARGIN * self._rule.precision * np.maximum(self._rule.unit / self.charges[places], score)

    def leader(self, places: Places) -> tuple[int, float, float]:
        """The best of these solved nodes, the least that it scores, and by how much another of them may beat that."""
        low, value, high = self.scores(places)
        margin = self._margin(places, value.max())
        tied = np.flatnonzero((high >= low.max()) & (value >= value.max() - margin))
        best = tied[np.argmin(self._rank[places[tied]])] if len(tied) else np.argmax(value)
        gaps = np.delete(np.where(high - low[best] > margin, high - low[best], 0), best)
        return int(places[best]), float(low[best]), float(gaps.max(initial=0))

    def challengers(self, leader: int | None, score: float) -> tuple[Places, float]:
        """The unsolved nodes that may beat the leader or win a tie against it, and by how much."""
        places = self.open(solved=False)
        if leader is None:
            return places, math.inf
        places = places[self.bounds[places] >= score]
        self.bounds[places] = np.minimum(self.bounds[places], self.scores(places).high)
        lead = self.bounds[places] - score
        outbids = lead > self._margin(places, score)
        wins_tie = (lead >= 0) & (self._rank[places] < self._rank[leader])
        return places[outbids | wins_tie], float(lead[outbids].max(initial=0))

    def ranked(self, places: Places, bounds: Array) -> Places:
        scaled = bounds * _splitter(self._rule.precision)
        return places[np.lexsort((self._rank[places], (scaled - bounds) - scaled))]

    def solve_best(self, count: int, tied: Places) -> None:
        """Solve `tied` nodes in the order of their names, since noise alone orders their bounds, and then the best.

        Bounds are brought up to date lazily, from the top down, since they only fall.
        """
        first = tied[np.argsort(self._rank[tied])][:count]
        places, count = np.setdiff1d(self.open(solved=False), first), count - len(first)
        fresh = np.zeros(len(self.names), bool)
        while not fresh[(ranked := self.ranked(places, self.bounds[places]))[:count]].all():
            stale = ranked[~fresh[ranked]][: 16 * count + int(fresh.sum())]
            self.bounds[stale], fresh[stale] = np.minimum(self.bounds[stale], self.scores(stale).high), True
        self.solve(np.append(first, ranked[:count]))

    def solve(self, places: Places) -> None:
        self._rule.solve(places)
        self.solved[places] = True

    def outsiders_gap(self, leader: int, score: float) -> float | None:
        """By how much a node outside the pool may beat the leader: 0 if it may only win a tie, or None if neither."""
        name, bound = self._outsider
        if bound - score > self._margin(leader, score):
            return bound - score
        return 0.0 if bound >= score and name < self.names[leader] else None

    def bound_outsiders_again(self) -> bool:
        """Return whether there was anything new to bound them by."""
        picks = self._rule.picks
        if self._bounded_at == len(picks.names):
            return False
        names, bounds = self._best(picks.allowed() * (1 - self._rule.engine.indicator(self.names)), 1)
        self._outsider = (names[0], float(bounds[0])) if names else ("", -math.inf)
        self._bounded_at = len(picks.names)
        return True

    def take(self, place: int, gap: float = 0.0) -> bool:
        """Return whether the round may go on."""
        picks = self._rule.picks
        picks.add(self.names[place], float(self.prices[place]), gap * float(self.charges[place]))
        self.taken[place] = True
        return self._rule.take(place) and picks.wanted > 0 and self.taken.sum() < MOST_PICKS_IN_A_ROUND


def pick(rule: Rule, label: str) -> None:
    """Add to the rule's picks until the budget is spent."""
    picks, accuracy, forecast = rule.picks, rule.campaign.accuracy, Forecast(label)
    with Progress(label, "pick", picks.budget.k) as progress:
        while picks.wanted > 0 and (pool := Pool(rule, accuracy, POOL_FACTOR * picks.budget.shortlist)).names:
            with rule.follow(pool.names):
                needs_digits = _round(pool, picks, progress, forecast, may_sharpen=accuracy > _FINEST)
            accuracy /= 100 if needs_digits else 1


def _round(pool: Pool, picks: Picks, progress: Progress, forecast: "Forecast", may_sharpen: bool) -> bool:
    """Make all the picks that this pool can prove. Return whether a near tie ended that."""
    while True:
        candidates = pool.open(solved=True)
        leader, score, near_tie = pool.leader(candidates) if len(candidates) else (None, 0.0, 0.0)
        challengers, challenge = pool.challengers(leader, score)
        room = picks.budget.shortlist - int(pool.solved.sum())
        if len(challengers) and room > 0:
            forecast.before_batch(len(picks.names), likely_length(picks))
            tied = challengers if challenge == 0 else challengers[:0]
            pool.solve_best(min(room, batch_size(int(pool.solved.sum()))), tied)
            continue
        if leader is None:
            return False
        outside = pool.outsiders_gap(leader, score)
        if outside is not None and not len(challengers) and pool.bound_outsiders_again():
            continue
        if near_tie and may_sharpen and near_tie >= max(challenge, outside or 0):
            return True
        if near_tie or len(challengers) or outside is not None:
            if not pool.taken.any():
                _pick_unproven(pool, picks)
            return False
        go_on = pool.take(leader)
        progress.update(len(picks.names))
        if not go_on:
            return False


def _pick_unproven(pool: Pool, picks: Picks) -> None:
    """A new round would be stuck at the same place, so make a good many picks and say how far off each may be.

    Stop when the scores have halved, which suggests that better nodes are unsolved.
    """
    first = None
    while len(candidates := pool.open(solved=True)) and pool.taken.sum() < max(1, pool.solved.sum() // 16):
        leader, score, near_tie = pool.leader(candidates)
        first = score if first is None else first
        gap = max(near_tie, pool.challengers(leader, score)[1], pool.outsiders_gap(leader, score) or 0)
        if score < first / 2 or not pool.take(leader, gap):
            return


_LONG_SECONDS = 180
# The pace says little before so many seconds, and before so many batches have had their picks.
_FIRST_SECONDS, _FIRST_BATCHES = 10, 2
_IN_BATCHES = "--algorithms batch-greedy takes about as many solves for thousands of targets as for fifty."
FEWER_PREFIXES = f"--curve-points 1 solves the whole list alone. {_IN_BATCHES}"


class Forecast:
    """It warns once, if the work that is left looks like taking more than a few minutes."""

    def __init__(self, label: str, cure: str = _IN_BATCHES) -> None:
        self._label, self._cure = label, cure
        self._started, self._batches, self._has_warned = monotonic(), 0, False

    def before_batch(self, done: int, total: float) -> None:
        """`done` of `total` picks need no further work."""
        self._batches += done > 0
        elapsed = monotonic() - self._started
        if self._has_warned or elapsed < _FIRST_SECONDS or self._batches < _FIRST_BATCHES or not done:
            return
        if (left := elapsed * (total / done - 1)) > _LONG_SECONDS:
            self._has_warned = True
            pace = f"{done:,} of about {total:,.0f} picks took {elapsed:.0f} s"
            log.warning("%s needs another %s at this pace: %s. %s", self._label, _duration(left), pace, self._cure)


def likely_length(picks: Picks) -> float:
    """How many picks there will be in the end, judged by those so far."""
    budget, count = picks.budget, len(picks.names)
    length: float = budget.k or picks.campaign.eligible_count
    if budget.money is not None and (spent := budget.money - picks.money_left) > 0:
        length = min(length, count * budget.money / spent)
    known = len(picks.lifts) // 2 * 2
    half, whole = (picks.lifts[known // 2 - 1], picks.lifts[known - 1]) if known else (None, None)
    if budget.until is not None and half and whole:
        # Gains fall, so the lift grows about as a power of the number of picks.
        power = max(math.log2(whole / half), 0.1)
        length = min(length, known * min(max(picks.lift_wanted / whole, 1), 1e9) ** (1 / power))
    return length


def _duration(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours" if seconds < 2 * 86400 else f"{seconds / 86400:,.0f} days"

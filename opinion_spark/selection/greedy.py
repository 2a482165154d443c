"""Greedy: in each round, the node with the largest gain in the overall opinion, or gain for its charge.

Exact Greedy is the rule `Gain` in the loop of `rounds.py`. sampled-greedy is the same rule within a fixed number of
columns, and stops as soon as its picks are proven.

While the proven picks keep pace with the columns spent, each batch is exact Greedy's own. Once they fall behind, a
trial selection among the columns so far takes its share of the picks. The bounds after those picks show where the
network is still untouched. Most of the batch has the best of them, spread over the groups, and the rest is drawn from
the next best in proportion to theirs. A uniform sample would miss the hubs.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from opinion_spark.engines.base import BATCH, Array, Names, Places, Vector
from opinion_spark.progress import Progress
from opinion_spark.selection.bounds import Proof, RoundBounds
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.gains import (
    PROOF_ACCURACY,
    gain_bounds,
    ranking_diagonal,
    tighten,
)
from opinion_spark.selection.lifts import ColumnRule
from opinion_spark.selection.rounds import MOST_PICKS_IN_A_ROUND, POOL_FACTOR, Forecast, Pool, batch_size, likely_length
from opinion_spark.selection.schur import Bracket, SchurComplement


class Gain(ColumnRule):
    """Each round also adds to the proof, and notes the best solved node that it left.

    Only `exact` Greedy may solve a batch for the proof alone, since the other kind has a fixed budget.
    """

    needs_rows = True

    def __init__(self, picks: Picks, cache: ColumnCache, *, exact: bool = True, per_cost: bool = True) -> None:
        super().__init__(picks, cache)
        self.per_cost, self._exact, self.columns = per_cost, exact, 0
        self.unit = self.campaign.heaviest * min(1.0, self.campaign.strength or 1.0)
        self.proof = Proof(self.campaign, picks.budget)
        self.runner_up: tuple[str, float] | None = None

    def bounds(self, accuracy: float) -> Vector:
        self._bounds, self._caps = gain_bounds(self.campaign, self._solve_state(accuracy))
        return self._bounds

    @contextmanager
    def follow(self, pool: Names) -> Iterator[None]:
        earlier, first_bounds = list(self.picks.names), self._bounds
        diagonal = ranking_diagonal(self.campaign, self._state, self._caps)
        self._cap, least = self.engine.gather(pool, self._caps, diagonal)
        with super().follow(pool):
            self.kept.own = least
            yield
            self._prove(first_bounds, earlier)
        self.columns += len(self.kept.solved)
        self._note_runner_up()

    def solve(self, places: Places, accuracy: float | None = None) -> None:
        self.kept.solve(places, accuracy)
        tighten(self.kept, self._cap)

    def scores(self, places: Places) -> Bracket:
        return self.lifts.schur.gains(places)

    def _prove(self, first_bounds: Vector, earlier: Names) -> None:
        budget, markets = self.picks.budget, self.proof.markets(self.kept.pool, first_bounds, earlier)
        bounds = RoundBounds(self.kept, self.lifts, markets, budget.money or len(self.picks.names))
        if len(self.lifts.taken) > 1:
            # The loosest part of the bound is the few unsolved nodes just behind the picks.
            loosest = bounds.add_leaving_one_out()[: min(BATCH, budget.shortlist - len(self.kept.solved))]
            if self._exact and not earlier and len(loosest):
                self.solve(loosest, max(PROOF_ACCURACY, self.kept.state.accuracy))
                bounds.add_leaving_one_out()
        bounds.add_prefixes()

    def _note_runner_up(self) -> None:
        left = np.setdiff1d(self.kept.solved, self.lifts.taken)
        left = left[self.picks.has_room([self.kept.pool[place] for place in left])]
        self.runner_up = None
        if len(left):
            names, gains = [self.kept.pool[place] for place in left], self.scores(left).value
            best = int(np.argmax(gains / self.picks.budget.charges(self.picks.prices_of(names))))
            self.runner_up = names[best], float(gains[best])


_COLUMNS_PER_PICK = 2
_FEWEST_COLUMNS = 2 * BATCH
# A batch's share that is drawn, and how many times the batch's size it is drawn from.
_DRAWN, _DRAWN_FROM = 1 / 8, 3
# A batch is chosen among this many of the best bounds.
_CONSIDERED = 512
# The proven picks keep pace if they are this share of those that the columns so far should have paid for.
_PACE = 0.5


def default_candidates(k: int) -> int:
    """Twice k, in whole batches."""
    return max(_FEWEST_COLUMNS, BATCH * math.ceil(_COLUMNS_PER_PICK * k / BATCH))


def pick_sampled(rule: Gain) -> None:
    """Add to the rule's picks until the budget is spent."""
    picks, budget = rule.picks, rule.picks.budget
    random, forecast = np.random.default_rng(budget.seed % 2**64), Forecast("sampled-greedy")
    with Progress("sampled-greedy", "column") as progress:
        while picks.wanted > 0:
            count = min(picks.wanted, MOST_PICKS_IN_A_ROUND)
            columns = default_candidates(count)
            if budget.candidates is not None:
                # Quotas can shut out every solved node, and must still be met.
                least = 0 if budget.quotas is None else picks.wanted if budget.k else picks.shortfall
                left = max(budget.candidates - rule.columns, least)
                count = min(count, left)
                columns = round(left * count / picks.wanted) if budget.k else left
            pool = Pool(rule, rule.campaign.accuracy, POOL_FACTOR * max(budget.shortlist, columns))
            if not pool.names or not count:
                break
            with rule.follow(pool.names):
                earlier = len(picks.names)
                for done in _round(rule, pool, count, columns, random):
                    progress.update(rule.columns + done)
                    paid_for = max(len(picks.names), earlier + count * done // columns)
                    forecast.before_batch(paid_for, likely_length(picks))


def _round(rule: Gain, pool: Pool, count: int, columns: int, random: np.random.Generator) -> Iterator[int]:
    """Make up to `count` picks from at most `columns` columns. Before each batch, yield how many are solved."""
    while pool.taken.sum() < count:
        candidates, done = pool.open(solved=True), int(pool.solved.sum())
        leader, score, _ = pool.leader(candidates) if len(candidates) else (None, 0.0, 0.0)
        challengers, challenge = pool.challengers(leader, score) if done < columns else (candidates[:0], 0.0)
        if not len(challengers):
            if leader is None or not pool.take(leader):
                return
            continue
        yield done
        size, due = min(batch_size(done), columns - done), count * done // columns
        if pool.taken.sum() >= _PACE * due and columns >= _FEWEST_COLUMNS:
            pool.solve_best(size, challengers if challenge == 0 else challengers[:0])
            continue
        trial, ended = _trial(rule, pool, due)
        if ended and done >= _FEWEST_COLUMNS and rule.picks.budget.candidates is None:
            columns = done
        else:
            _solve_spread(rule, pool, trial, size, random)


def _solve_spread(rule: Gain, pool: Pool, trial: SchurComplement, size: int, random: np.random.Generator) -> None:
    unsolved, bounds = pool.open(solved=False), np.zeros(len(pool.names))
    bounds[unsolved] = trial.gains(unsolved).high / pool.charges[unsolved]
    best = pool.ranked(unsolved, bounds[unsolved])[: max(_CONSIDERED, size)]
    pool.solve(best[_batch(bounds[best], _overlaps(rule, best), size, random)])


def _trial(rule: Gain, pool: Pool, count: int) -> tuple[SchurComplement, bool]:
    """The round's picks filled up to `count` among the solved nodes, and whether money or the level ended that."""
    picks, left, taken = rule.picks, pool.open(solved=True), list(rule.lifts.taken)
    schur, money = rule.lifts.schur, picks.money_left
    while len(taken) < count:
        left = left[pool.prices[left] <= money]
        if not len(left) or rule.lifts.before + schur.lift >= picks.lift_wanted:
            return schur, True
        best = int(pool.ranked(left, schur.gains(left).value / pool.charges[left])[0])
        taken.append(best)
        schur, money, left = SchurComplement(rule.kept, taken), money - pool.prices[best], left[left != best]
    return schur, False


def _overlaps(rule: Gain, places: Places) -> Array:
    """How much of what any two of these nodes hear is the same: near 1 in a clique, and near 0 between hubs."""
    weights = rule.engine.weights(*[[rule.kept.pool[place] for place in places]] * 2)
    shares = weights / rule.kept.diagonal[places, None]
    roots = np.sqrt(shares)
    overlaps: Array = np.minimum(roots @ roots.T + shares + shares.T, 1)
    return overlaps


def _batch(bounds: Array, overlaps: Array, size: int, random: np.random.Generator) -> Places:
    """The best bounds crowd into tight groups, where one pick halves the others' gains. So does one choice here."""
    scores, left, chosen = bounds.copy(), np.arange(len(bounds)), []
    for turn in range(min(size, len(bounds))):
        best = left[np.argsort(-scores[left], kind="stable")[: 1 if turn < (1 - _DRAWN) * size else _DRAWN_FROM * size]]
        # The first to finish a race of exponential clocks is drawn in proportion to its speed.
        chosen.append(best[np.argmax(scores[best] / random.exponential(size=len(best)))])
        scores, left = scores * (1 - overlaps[chosen[-1]] / 2), left[left != chosen[-1]]
    return np.array(chosen)

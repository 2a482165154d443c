"""The paper's rules by degree, by opinion and by random walk, i-Campaign, and the baselines of field trials.

Only i-Campaign heeds prices. All pass over the nodes that the money or the quotas shut out.

The random walk with restart (RWR) follows an edge in proportion to its weight. With probability 0.15, or at a dead end,
it restarts at node i in proportion to r_i = max(s) - s_i. Its stationary distribution is proportional to the visits v =
r + 0.85 P^T v. That is a transposed solve on the same graph: with the stubbornness q = d 0.15 / 0.85 for the out-degree
d, A^T u = r gives v_i = A_ii u_i.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice

import numpy as np

from opinion_spark.engines.base import BATCH, Array, Names, Places, Problem, System, Vector
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.lifts import ColumnRule
from opinion_spark.selection.rounds import MOST_PICKS_IN_A_ROUND, Rule, rounded
from opinion_spark.selection.schur import Bracket

# Degrees are plain sums, so they differ only by the order of addition.
_SUM_PRECISION = 1e-12
# How much of a ranking is fetched at a time, when money or quotas decide its length.
_STRETCH = 4096
# A friend is drawn from a random sample of so many of those whom a node hears.
_FRIENDS = 64


def _take_in_order(picks: Picks, names: Names) -> None:
    prices, groups = picks.prices_of(names), picks.groups_of(names)
    for place, name in enumerate(names):
        if picks.wanted > 0 and picks.open(prices[place : place + 1], groups[place : place + 1])[0]:
            picks.add(name, float(prices[place]))


def by_ranking(picks: Picks, score: Vector) -> None:
    """Go down a ranking until the budget is spent."""
    while picks.wanted > 0:
        count = picks.wanted if picks.budget.money is None and picks.budget.quotas is None else _STRETCH
        names, _ = picks.campaign.engine.best(score, picks.allowed(), count)
        _take_in_order(picks, names)
        if len(names) < count:
            return


def at_random(picks: Picks) -> None:
    by_ranking(picks, picks.campaign.engine.uniform(picks.budget.seed))


def friend(picks: Picks) -> None:
    """Each of the nodes that `at_random` would take names a random one whom it hears, who tends to be better known.

    One who names a target is passed over. If the nodes to ask run out, the rest are random.
    """
    campaign, engine, seed = picks.campaign, picks.campaign.engine, picks.budget.seed
    order, other_order, asked = engine.uniform(seed), 1 - engine.uniform(seed + 1), list[str]()
    while picks.wanted > 0:
        allowed = picks.allowed()
        knows_one = engine.neighbour_sums("out", allowed)[0] > 0
        names, draws = engine.best(order, campaign.eligible(asked) * knows_one, min(_STRETCH, 2 * picks.wanted + BATCH))
        if not names:
            return by_ranking(picks, order)
        asked += names
        named = []
        for draw, heard in zip(draws, engine.neighbours("out", names, allowed * other_order, _FRIENDS), strict=True):
            named.append(sorted(heard.strongest)[int(draw * 2**53) % len(heard.strongest)])
        _take_in_order(picks, list(dict.fromkeys(named)))


def degree(picks: Picks) -> None:
    """The largest weighted in-degrees."""
    by_ranking(picks, rounded(picks.campaign.engine.degree("in"), _SUM_PRECISION))


def min_s(picks: Picks) -> None:
    """The internal opinions that are furthest from the campaign's."""
    by_ranking(picks, picks.campaign.internal * -picks.campaign.sign)


class FreeDegree(Rule):
    """The weighted in-degree, counting only the listeners that are not picked, won or lost."""

    def __init__(self, picks: Picks) -> None:
        super().__init__(picks)
        self.precision = _SUM_PRECISION

    def bounds(self, accuracy: float) -> Vector:
        (self._degree,) = self.engine.neighbour_sums("in", self.campaign.undecided(self.picks.names))
        return self._degree

    @contextmanager
    def follow(self, pool: Names) -> Iterator[None]:
        (self._left,) = self.engine.gather(pool, self._degree)
        self._pool, self._noise = pool, self._left * _SUM_PRECISION
        self._heard: dict[int, Array] = {}
        yield

    def solve(self, places: Places) -> None:
        """A pass over a cluster's shards costs the same for many rows as for few, so the next best come too."""
        if missing := [place for place in places.tolist() if place not in self._heard]:
            ahead = (place for place in np.argsort(-self._left, kind="stable").tolist() if place not in self._heard)
            fetched = list({*missing, *islice(ahead, min(2 * self.picks.wanted, MOST_PICKS_IN_A_ROUND))})
            weights = self.engine.weights([self._pool[place] for place in fetched], self._pool)
            self._heard.update(zip(fetched, weights, strict=True))

    def scores(self, places: Places) -> Bracket:
        return Bracket.around(self._left[places], self._noise[places])

    def take(self, place: int) -> bool:
        self._left = np.subtract(self._left, self._heard[place])
        return True


class MinZ(ColumnRule):
    """The headroom, given the earlier picks."""

    def bounds(self, accuracy: float) -> Vector:
        headroom = self._solve_state(accuracy).headroom
        return headroom.values + headroom.error

    def scores(self, places: Places) -> Bracket:
        return self.lifts.schur.headroom(places)


RESTART = 0.15


class Walk(Rule):
    """The visits, with no restarts at the nodes that are picked, won or lost. Visits are linear in r, so a pick takes
    one row of M from them. Once no restart weight is left, the walk restarts uniformly on the other nodes.
    """

    def __init__(self, picks: Picks) -> None:
        super().__init__(picks)
        degree = self.engine.degree("out")
        dead_end = 1.0 - (degree > 0)
        self._system = System(degree * (RESTART / (1 - RESTART)) + dead_end, self.engine.constant(1))
        self._diagonal = self._system.stubbornness + degree
        agreement = self.campaign.internal * self.campaign.sign
        self._disagreement = self.engine.maxima(agreement)[0] - agreement

    def visits(self, starts: Vector, accuracy: float) -> Vector:
        """The restart weights keep one scale, so that visits only fall from one call to the next."""
        largest, left = self.engine.maxima(self._disagreement, self._disagreement * starts)
        self._restart = self._disagreement * starts / largest if left > 0 else starts
        self.unit = left / largest if left > 0 else 1.0
        problem = Problem(self._system, self._restart / self.unit, transposed=True)
        (solution,) = self.engine.solve([problem], tolerance=self.campaign.tolerance, aim=accuracy)
        self._visits, self._accuracy = solution.values * self._diagonal * self.unit, accuracy
        return self._visits

    def bounds(self, accuracy: float) -> Vector:
        return self.visits(self.campaign.undecided(self.picks.names), accuracy)

    @contextmanager
    def follow(self, pool: Names) -> Iterator[None]:
        self._left, self._restarts, self._diagonals = self.engine.gather(
            pool, self._visits, self._restart, self._diagonal
        )
        self._noise = self._accuracy * np.maximum(self._left, self.unit)
        self._restarts_left = round(self.engine.totals(self._restart > 0)[0])
        self._losses: dict[int, Array] = {}
        with closing(self.engine.inverse(self._system, pool)) as self._inverse:
            yield

    def solve(self, places: Places) -> None:
        rows = self._inverse.solve(places, columns=None, rows=np.full(len(places), self._accuracy)).rows
        assert rows is not None
        losses = self._restarts[places, None] * rows.values.T * self._diagonals
        self._losses.update(zip(places.tolist(), losses, strict=True))

    def scores(self, places: Places) -> Bracket:
        return Bracket.around(self._left[places], self._noise[places])

    def take(self, place: int) -> bool:
        self._left = self._left - self._losses[place]
        self._restarts_left -= int(self._restarts[place] > 0)
        return self._restarts_left > 0


def rwr(picks: Picks) -> None:
    """The most visited nodes of one walk."""
    campaign = picks.campaign
    by_ranking(picks, rounded(Walk(picks).visits(campaign.engine.constant(1), campaign.accuracy), campaign.tolerance))


def _internal_gains(campaign: Campaign) -> tuple[Vector, Vector]:
    """Of winning over an internal opinion, with their errors. The gains (1 - s_j) q_j c_j add up."""
    state, change = campaign.state(), campaign.headroom_of(campaign.internal) * campaign.stubbornness
    return change * state.influence.values, change * state.exposure * state.influence.error


def i_campaign(picks: Picks) -> None:
    """The k largest gains are the optimum."""
    campaign, (gains, _) = picks.campaign, _internal_gains(picks.campaign)
    expected = gains if campaign.acceptance is None else gains * campaign.acceptance
    by_ranking(picks, rounded(expected / picks.charges, campaign.accuracy))


def added_up(picks: Picks, cache: ColumnCache) -> Picks:
    for gain, error in zip(*picks.campaign.engine.gather(picks.names, *_internal_gains(picks.campaign)), strict=True):
        if not picks.reached:
            picks.record(picks.lift + float(gain), picks.lift_error + float(error + 1e-15 * (picks.lift + gain)))
    picks.cut()
    return picks

"""How far from the best possible: upper bounds on the lift of any targets within a budget.

The lift f is a coverage function, since it counts the random walks that meet a target. Two bounds follow for any
picks P. The prefix bound is f(P) plus the best that the budget can buy at the gains after P. The leave-one-out
bound, with loss_p = f(P) - f(P - p) and any theta_p in [0, 1], is f(P) - sum of theta_p loss_p plus the best that the
budget can buy at the values

    theta_j loss_j                                                     for j in P
    gain_P(j) + sum over p of theta_p (gain_(P-p)(j) - gain_P(j))      for the others, and at most their first gain

"The best that the budget can buy" is a fractional knapsack. At equal prices that is the sum of the k largest.

A third bound needs no column. Give any nodes j some strength w_j. The lift is submodular, so no targets beat the lift
of those strengths plus the best that the budget can buy at the gains which are left, y_j c_j (cap_j + w_j) at most.
That is least where the gains are level. So each node is convinced by about the share that brings its gain down to
one level, with as much in all as the budget pays for.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from opinion_spark.engines.base import Array, Names, Places, Problem, System, Vector
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import KeptColumns
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.draft import FINE, ROUGH, Draft, Wanted
from opinion_spark.selection.gains import caps_in, least_diagonal, product_bounds
from opinion_spark.selection.lifts import Lifts
from opinion_spark.selection.schur import SchurComplement

# This many nodes outside the pool are bounded one by one, and the rest by the last of them.
_OUTSIDERS = 1024
# Each prefix that is tried is this much longer than the one before.
_PREFIX_GROWTH = 1.3
# The linear program sees the best nodes, this many more than twice the picks, and rises above this share.
_NEAR, _LEAST_RISE = 100, 1e-3


@dataclass(frozen=True)
class _Knapsack:
    """The most that each amount can buy. Beyond the last item, each unit buys `rest`."""

    spent: Array
    bought: Array
    rest: float

    @staticmethod
    def of(base: float, values: Array, prices: Array, rest: float) -> "_Knapsack":
        order = np.argsort(-values / prices)
        order = order[values[order] >= rest * prices[order]]
        return _Knapsack(np.cumsum(np.append(0, prices[order])), np.cumsum(np.append(base, values[order])), rest)

    def at(self, amounts: Array) -> Array:
        beyond: Array = self.rest * np.maximum(amounts - self.spent[-1], 0)
        return np.interp(amounts, self.spent, self.bought) + beyond


def _least(bounds: list[_Knapsack], amounts: Array) -> Array:
    least = np.full(len(amounts), math.inf)
    for bound in bounds:
        np.minimum(least, bound.at(amounts), out=least)
    return least


class _Market:
    """The prices and the chances of acceptance in a pool, and the best ratios of expected gain to price outside it.

    The nodes at the places `included` are on every list, so their values count in any case.
    """

    def __init__(
        self,
        bounds: list[_Knapsack],
        included: Places,
        prices: Array,
        chances: Array,
        names: Names,
        ratios: Array,
        outside_prices: Array | None = None,
    ) -> None:
        outside_prices = np.ones(len(names)) if outside_prices is None else outside_prices
        self._bounds, self._included, self.prices, self.chances = bounds, included, prices, chances
        self._outside, self._all_prices = np.maximum(ratios, 0) * outside_prices, np.append(prices, outside_prices)
        self._rest = max(0.0, float(ratios[-1])) if len(names) == _OUTSIDERS else 0.0

    def add(self, base: float, values: Array) -> None:
        values = np.append(values * self.chances, self._outside)
        base, values[self._included] = base + float(values[self._included].sum()), 0
        self._bounds.append(_Knapsack.of(base, values, self._all_prices, self._rest))


class Proof:
    """Bounds by the number of targets, and by money if there is a limit on it. They ignore quotas, and so still hold.

    Each has the form base + the sum of v_j over the targets. With `chances` p_j v_j takes the place of v_j, and they
    bound the expected lift. If the budget includes some targets, the bounds are for the lists that hold those, and the
    knapsacks are for the others.
    """

    def __init__(self, campaign: Campaign, budget: Budget, chances: Vector | None = None) -> None:
        self._campaign, self._has_level, self._chances = campaign, budget.until is not None, chances
        self._fresh = Picks(campaign, replace(budget.without_quotas(), until=None))
        self._included = set(budget.included)
        self._included_cost = float(self._fresh.prices_of(budget.included).sum()) if budget.included else 0.0
        self._by_count: list[_Knapsack] = []
        self._by_money: list[_Knapsack] = []
        self._by_count_at_any_price = self._by_count if budget.money is None else []

    def take_in(self, other: "Proof") -> None:
        """Bounds hold whichever picks they came from."""
        self._by_count += other._by_count
        self._by_money += other._by_money

    def continue_with(self, rest: "Proof", lift: float) -> None:
        """`rest` is for the campaign that is left after the included targets, who lift at most so much."""

        def raised(bounds: list[_Knapsack]) -> list[_Knapsack]:
            return [replace(bound, bought=bound.bought + lift) for bound in bounds]

        self._by_count, self._by_money = raised(rest._by_count), raised(rest._by_money)
        self._by_count_at_any_price = raised(rest._by_count_at_any_price)

    def for_count(self, counts: Array) -> Array:
        """The most that so many targets lift, of those that the budget could each pay for."""
        return _least(self._by_count, np.maximum(counts - len(self._included), 0))

    def for_money(self, costs: Array) -> Array:
        """The most that any targets lift which cost so much together."""
        return _least(self._by_money, np.maximum(self._fresh.priced(costs) - self._included_cost, 0))

    def fewest(self, lift: float, most: int) -> int:
        """No fewer targets reach this lift, whatever they cost. `most` are known to reach it."""
        bounds, held = self._by_count_at_any_price, len(self._included)
        counts = range(max(1, held), most)
        return counts.start + bisect_left(counts, lift, key=lambda k: _least(bounds, np.array([1.0 * k - held]))[0])

    def markets(self, pool: Names, first_bounds: Vector, earlier: Names) -> list[_Market]:
        """`first_bounds` are every node's gain bounds after the `earlier` picks, where a round began.

        Each included target is among those, or in the pool.
        """
        engine, fresh, ones = self._campaign.engine, self._fresh, np.ones(len(pool))
        held = np.flatnonzero([name in self._included for name in pool])
        unpooled = self._campaign.eligible([*earlier, *pool])
        outside = fresh.allowed() * unpooled
        chances = ones
        if self._chances is not None:
            (chances,), first_bounds = engine.gather(pool, self._chances), first_bounds * self._chances
        markets = [_Market(self._by_count, held, ones, chances, *engine.best(first_bounds, outside, _OUTSIDERS))]
        if fresh.budget.money is None:
            return markets
        if self._has_level:
            at_any_price = engine.best(first_bounds, unpooled, _OUTSIDERS)
            markets.append(_Market(self._by_count_at_any_price, held, ones, chances, *at_any_price))
        names, ratios = engine.best(first_bounds / fresh.prices, outside, _OUTSIDERS)
        prices = fresh.prices_of(pool)
        return [*markets, _Market(self._by_money, held, prices, chances, names, ratios, fresh.prices_of(names))]

    def add_prefix(self, picks: Names, lift: float, bounds: Vector) -> None:
        """Without any column: from the most that these picks lift, and every node's gain bound after them."""
        pool = sorted(set(self._included) - set(picks))
        values = self._campaign.engine.gather(pool, bounds)[0] if pool else np.empty(0)
        for market in self.markets(pool, bounds, picks):
            market.add(lift, values)


class RoundBounds:
    """The bounds that one round's picks give. `limit` is the money, or the number of targets, to be tightest for."""

    def __init__(self, kept: KeptColumns, lifts: Lifts, markets: list[_Market], limit: float) -> None:
        self._kept, self._lifts, self._markets, self._limit = kept, lifts, markets, limit
        self._everyone = np.arange(len(kept.pool))
        self._known: dict[tuple[int, int], tuple[SchurComplement, float, Array]] = {}

    def _after(self, length: int) -> tuple[SchurComplement, float, Array]:
        """The first picks, the most that they reach, and the most that each node then gains."""
        key = length, len(self._kept.solved)
        if key not in self._known:
            self._known[key] = self._work_out(length)
        return self._known[key]

    def _work_out(self, length: int) -> tuple[SchurComplement, float, Array]:
        taken = self._lifts.taken[:length]
        schur = SchurComplement(self._kept, taken)
        gains = schur.gains(self._everyone).high
        gains[taken] = 0
        return schur, self._lifts.before + self._lifts.error_before + schur.lift + schur.lift_error, gains

    def add_prefixes(self) -> None:
        for length in _prefix_lengths(len(self._lifts.taken)):
            _, reached, gains = self._after(length)
            for market in self._markets:
                market.add(reached, gains)

    def add_leaving_one_out(self) -> Places:
        """Returns the unsolved nodes that matter most to this bound, if it counts any of them."""
        taken, prices, chances = self._lifts.taken, self._markets[-1].prices, self._markets[-1].chances
        schur, reached, gains = self._after(len(taken))
        losses, rises = schur.leaving_one_out(self._everyone)
        rises[:, taken] = np.diag(losses)
        theta = _best_theta(losses, gains * chances, rises * chances, prices, self._limit)
        values = np.minimum(gains + theta @ rises, self._after(0)[2])
        for market in self._markets:
            market.add(reached - float(theta @ losses), values)
        order = np.argsort(-values / prices, kind="stable")
        unsolved = self._kept.index[order] < 0
        return order[unsolved] if (unsolved & (np.cumsum(prices[order]) <= self._limit)).any() else order[:0]


def _prefix_lengths(most: int) -> list[int]:
    lengths = [0]
    while lengths[-1] < most:
        lengths.append(min(most, max(lengths[-1] + 1, round(lengths[-1] * _PREFIX_GROWTH))))
    return lengths


def _best_theta(losses: Array, gains: Array, rises: Array, prices: Array, limit: float) -> Array:
    """Any theta gives a valid bound, so a small linear program on the nodes that matter most may choose it.

    The knapsack's value is the least of limit * t + sum of max(0, value_j - t price_j) over all t >= 0.
    """
    from scipy import sparse  # SciPy's solvers are slow to import, and the command line reads this module.
    from scipy.optimize import linprog

    count, scale = len(losses), max(float(losses.max()), float(gains.max()))
    if not 0 < scale < math.inf:
        return np.zeros(count)
    unit = limit / count
    best = [np.argsort(-(gains + share * rises.sum(axis=0)) / prices)[: 2 * count + _NEAR] for share in (0.25, 1)]
    near = np.unique(np.concatenate(best))
    values = rises[:, near].T
    values = np.where(values > _LEAST_RISE * values.sum(axis=1, keepdims=True), values, 0) / scale
    answer = linprog(
        np.concatenate([-losses / scale, [count], np.ones(len(near))]),
        A_ub=sparse.hstack([sparse.csr_array(values), -prices[near, None] / unit, -sparse.eye_array(len(near))]),
        b_ub=-gains[near] / scale,
        bounds=[(0, 1)] * count + [(0, None)] * (1 + len(near)),
    )
    return np.array(answer.x[:count], float).clip(0, 1) if answer.success else np.zeros(count)


# Neighbours move together, so each node takes only this share of its own step.
_STEP = 0.8
# A share of 1 would be an infinite strength.
_MOST = 0.999
# The targets start with this share.
_START = 0.7


class Levelling:
    """The bound with level gains, which suits the whole list. One rough solve, of `trial`, shows its strengths.

    `rivals` are the next best nodes, and `first_caps` everybody's caps without targets.
    """

    def __init__(self, picks: Picks, rivals: Names, first_caps: Vector) -> None:
        campaign, engine, fresh = (
            picks.campaign,
            picks.campaign.engine,
            Picks(picks.campaign, picks.budget.without_quotas()),
        )
        self._picks, self._pool, self._first_caps = picks, [*picks.names, *rivals], first_caps
        self._caps, resistance, self._prices = engine.gather(
            self._pool, first_caps, engine.constant(0) + campaign.resistance, fresh.prices
        )
        self._pulls, self._shares = 1 / (1 / self._caps + resistance), np.zeros(len(self._pool))
        self._shares[: len(picks.names)] = _START
        self.trial = Wanted(self._convinced(self._shares), ROUGH)

    def _strengths(self, shares: Array) -> Array:
        strengths: Array = shares * self._pulls * self._caps / (self._caps - shares * self._pulls)
        return strengths

    def _convinced(self, shares: Array) -> Problem:
        campaign, forward = self._picks.campaign, self._picks.campaign.problem()
        added = campaign.engine.indicator(self._pool, self._strengths(shares))
        return Problem(System(forward.system.stubbornness + added, forward.system.free), forward.rhs)

    def proof(self, start: Draft, tried: Draft) -> Proof:
        """It also has the bound from the network without targets, `start`, which suits short prefixes."""
        campaign, pool, prices, shares = self._picks.campaign, self._pool, self._prices, self._shares
        proof = Proof(campaign, self._picks.budget)
        _add_bound(proof, start, pool, self._first_caps, 0.0)
        y, c = campaign.engine.gather(pool, tried.headroom.values, tried.influence.values)
        gains = np.maximum(y, 0) * np.maximum(c, 0) * self._pulls * (1 + self._strengths(shares) / self._caps) ** 2
        level = _level_shares(gains / prices, prices, float(prices[: len(self._picks.names)].sum()))
        draft = Draft.solved(campaign, self._convinced(shares + _STEP * (level - shares)), tried, FINE)
        _add_bound(proof, draft, pool, caps_in(campaign, draft.system), draft.lift + draft.lift_error)
        return proof


def _level_shares(ratios: Array, prices: Array, spent: float) -> Array:
    """A share x leaves 1 - x of a node's gain. These leave no ratio above one level, and cost `spent` in all."""
    order = np.argsort(-ratios)[: np.count_nonzero(ratios > 1e-100)]
    levels = (np.cumsum(prices[order]) - spent) / np.cumsum(prices[order] / ratios[order])
    shares: Array = 1 - levels.max(initial=0) / np.maximum(ratios, 1e-100)
    return shares.clip(0, _MOST)


def _add_bound(proof: Proof, draft: Draft, pool: Names, caps: Vector, lift: float) -> None:
    """Where targets have a strength of their own, only the rest of it can be added."""
    resistance = draft.campaign.resistance
    rest = 1 - draft.strengths * resistance
    diagonal = least_diagonal(draft.campaign, draft.state.least_influence, caps)
    gains = product_bounds(draft.state) * rest / (rest * diagonal + resistance)
    (in_pool,) = draft.campaign.engine.gather(pool, gains)
    for market in proof.markets(pool, gains, []):
        market.add(lift, in_pool)

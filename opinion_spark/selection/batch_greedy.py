"""batch-greedy: any number of targets in about ten rounds, of two rough solves each.

Each round doubles the list. Once the budget is spent, a few more swap its weakest targets for better ones.

The headroom y and the influence c give every node a worth, with the likely cap_j for 1 / M_jj:

    a free node's gain    about y_j c_j / (1 / cap_j + 1 / strength)
    a target's loss       the same, with the y_j and c_j that it would have if it were free

A pool of the best nodes comes to the driver with its links within two steps, and Greedy runs there. Each choice lowers
y and c along those links. To swap, the weakest targets are released into the pool, and must win their places again.
"""

import heapq
import logging
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from opinion_spark.engines.base import Array, Links, Names, Places, Vector
from opinion_spark.progress import Progress
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Budget, Picks, Quotas, slots_of
from opinion_spark.selection.draft import ROUGH, Draft
from opinion_spark.selection.gains import caps_in, least_diagonal
from opinion_spark.selection.lifts import trace_a_spread
from opinion_spark.selection.rounds import rounded

log = logging.getLogger(__name__)

# The pool holds this many candidates for each that is wanted, and some more.
POOL_FACTOR, _SPARE = 6, 50
_LINKS_PER_NODE, _FEWEST_LINKS = 32, 1 << 17
# Longer walks carry a choice too, so its links count this many times. Any figure from 2 to 4 does about as well.
_REACH = 3.0
# Two targets cover for each other if a link has this share of their caps. They are not released together.
_CLOSE = 0.005
# Worths that are closer than this are tied, since the solves are rough.
_PRECISION = 1e-4
# A cap is too high, which flatters a gain and belittles a loss. So a target's cap counts this much less.
_BENEFIT_OF_DOUBT = 1.1
_TINY, _MOST_KEPT = 1e-100, 1 - 1e-9
_NO_LINKS = Links(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
_Values = TypeVar("_Values", Array, Vector)


class _Rows:
    """A sparse matrix, for reading one row at a time."""

    def __init__(self, rows: Places, columns: Places, weights: Array, size: int) -> None:
        order = np.argsort(rows, kind="stable")
        self._offsets = np.append(0, np.cumsum(np.bincount(rows, minlength=size))).tolist()
        self._columns, self._weights = columns[order], weights[order]

    def __getitem__(self, row: int) -> tuple[Places, Array]:
        part = slice(self._offsets[row], self._offsets[row + 1])
        return self._columns[part], self._weights[part]


@dataclass(frozen=True, eq=False)
class Caps:
    """What stands in for 1 / M_jj without targets.

    The `proven` cap takes from A_jj the walks R that return in two steps. In a clique that leaves twice the true value,
    since most walks go round before they return. If T return in three steps, and each further step keeps that share
    T / R, then R / (1 - T / R) return in all, which gives the `likely` cap. `clustering` is T / R^2, which stays about
    the same when some neighbours become targets.
    """

    proven: Vector
    likely: Vector
    clustering: Vector

    @staticmethod
    def of(campaign: Campaign) -> "Caps":
        engine, system = campaign.engine, campaign.problem().system
        proven, diagonal = caps_in(campaign, system), system.stubbornness + engine.degree("out")
        returned = engine.clip(diagonal - proven, _TINY, math.inf)
        clustering = engine.triangles(system.free / diagonal) / returned / returned
        return Caps(proven, _likely_caps(diagonal, system.stubbornness, returned, clustering, engine.clip), clustering)


def _likely_caps(
    diagonal: _Values,
    stubbornness: _Values,
    returned: _Values,
    clustering: _Values,
    clip: Callable[[_Values, float, float], _Values],
) -> _Values:
    """For all nodes, or for a pool. Rounding must not take one below the stubbornness, where no true value is."""
    in_all = returned / (1 - clip(clustering * returned, 0, _MOST_KEPT))
    return stubbornness + clip(diagonal - stubbornness - in_all, 0, math.inf)


def candidates(
    draft: Draft, caps: Caps, allowed: Vector, prices: Vector, wanted: int, quotas: Quotas | None = None
) -> list[str]:
    """The nodes from which to choose so many. With `quotas`, each is held against the best of its own group."""
    campaign, engine, y, c = draft.campaign, draft.campaign.engine, draft.headroom.values, draft.influence.values
    ratios = y * c / (least_diagonal(campaign, c, caps.likely) + campaign.resistance) / prices
    if quotas is not None:
        # A group's 4-norm stands in for its largest value.
        squares, slots = allowed * ratios * ratios, quotas.groups.slots
        (powers,) = engine.group_totals(slots, len(quotas.least), squares * squares)
        ratios = ratios / engine.lookup(slots, np.maximum(powers**0.25, _TINY))
    return engine.best(rounded(ratios, _PRECISION), allowed, POOL_FACTOR * wanted + _SPARE)[0]


class Exchange:
    """Nodes by their place in a pool, whose first `held` are the draft's targets.

    Without `swapping`, no target can be released, which spares a pass over the edges and their links.
    """

    def __init__(self, draft: Draft, caps: Caps, budget: Budget, pool: Names, held: int, *, swapping: bool) -> None:
        campaign, engine = draft.campaign, draft.campaign.engine
        self._campaign, self._budget, self.pool, self.held = campaign, budget, pool, held
        degree, y, c = engine.degree("out"), draft.headroom.values, draft.influence.values
        prices, resistance = Picks(campaign, budget).prices, engine.constant(0) + campaign.resistance
        wanted = prices, resistance, y, c, campaign.stubbornness, degree, caps.clustering, campaign.component_audience
        of_targets = (*draft.absorbed, campaign.headroom_of(campaign.expressed) - y) if swapping else ()
        self.prices, self._resistance, self._headroom, self._influence, *others = engine.gather(
            self.pool, *wanted, *of_targets
        )
        self.charges = budget.charges(self.prices)
        stubbornness, degrees, clustering, audience, *absorbed = others
        diagonal = stubbornness + degrees
        first, through = 0 if swapping else held, draft.system.free / (draft.system.stubbornness + degree)
        most = max(_FEWEST_LINKS, _LINKS_PER_NODE * (len(self.pool) - first))
        links = engine.links(self.pool[first:], through, diagonal[first:], most) if pool[first:] else _NO_LINKS
        # At a low stubbornness a small component moves as one, and no gain exceeds its whole headroom.
        ceilings = audience / np.maximum(self._influence, _TINY)
        if swapping:
            # So the target that absorbs most of one would, if it were free, have all its old headroom back.
            headroom, influence, moved = (each[:held] for each in absorbed)
            ceilings[:held] = np.where(2 * influence > audience[:held], headroom / np.maximum(moved, _TINY), math.inf)
        links = Links(links.listeners + first, links.heard + first, links.weights)
        own = links.listeners == links.heard
        returned = np.bincount(links.heard[own], links.weights[own], len(pool)).astype(np.float64)
        likely = _likely_caps(diagonal, stubbornness, returned, clustering, np.clip)
        self._caps = np.maximum(np.minimum(likely, ceilings), 1e-14 * diagonal)
        self._caps[:held] /= _BENEFIT_OF_DOUBT
        self._pulls: Array = 1 / (1 / self._caps + self._resistance)
        self._wire(Links(*(each[~own] for each in links)))
        for values, flows in zip((self._headroom, self._influence), absorbed, strict=False):
            values[: self.held] += (flows / self._caps)[: self.held]
        self._headroom, self._influence = np.maximum(self._headroom, _TINY), np.maximum(self._influence, _TINY)
        self._free = np.arange(len(self.pool)) >= held
        self._rank = np.argsort(sorted(range(len(self.pool)), key=self.pool.__getitem__))
        # By how much the lift should have moved.
        self.change = 0.0

    def _wire(self, links: Links) -> None:
        size, listeners, heard, weights = (
            len(self.pool),
            links.listeners.astype(int),
            links.heard.astype(int),
            links.weights,
        )
        # How much of j's headroom each of its listeners has, and how much of its influence each node that it hears.
        self._listeners = _Rows(heard, listeners, weights / self._caps[listeners], size)
        self._heard = _Rows(listeners, heard, weights / self._caps[heard], size)

    @property
    def worths(self) -> Array:
        """Each free node's gain and each target's loss."""
        return self._headroom * self._influence * self._pulls

    def weakest(self, count: int, among: Collection[str] | None = None) -> list[int]:
        """Up to so many targets with the smallest losses for their price, no two of them close."""
        ratios = (self.worths / self.charges)[: self.held] / self._offers()
        found: list[int] = []
        barred = np.zeros(len(self.pool), bool)
        for place in np.lexsort((-self._rank[: self.held], ratios)).tolist():
            if len(found) == count:
                break
            if not barred[place] and (among is None or self.pool[place] in among):
                found.append(place)
                for near, shares in (self._listeners[place], self._heard[place]):
                    barred[near[shares * np.sqrt(self._caps[near] / self._caps[place]) > _CLOSE]] = True
        return found

    def _offers(self) -> Array | float:
        """Under quotas, the best ratio among the nodes that may take each target's place."""
        if (quotas := self._budget.quotas) is None:
            return 1.0
        slots, best = slots_of(self._campaign, quotas.groups, self.pool), np.full(len(quotas.least), _TINY)
        np.maximum.at(best, slots[self.held :], (self.worths / self.charges)[self.held :])
        counts = np.bincount(slots[: self.held], minlength=len(best))
        elsewhere = np.where(counts > quotas.least, best[counts < quotas.most].max(), 0)
        offers: Array = np.maximum(best, elsewhere)[slots[: self.held]]
        return offers

    def release(self, places: list[int]) -> None:
        self.change -= float(self.worths[places].sum())
        self._free[places] = True

    def fill(self, count: float = math.inf, change: float = math.inf, among: Collection[str] | None = None) -> Picks:
        """The list, once Greedy has `count` targets, has moved the lift by `change`, or can add no more."""
        picks, held = Picks(self._campaign, self._budget), np.flatnonzero(~self._free).tolist()
        groups = picks.groups_of(self.pool)
        for place in held:
            picks.add(self.pool[place], float(self.prices[place]))
        places = [at for at in np.flatnonzero(self._free).tolist() if among is None or self.pool[at] in among]
        queue = [(-self._score(place), self._rank[place], place) for place in places]
        heapq.heapify(queue)
        while queue and len(picks.names) < count and picks.wanted > 0 and self.change < change:
            score, rank, place = heapq.heappop(queue)
            if (now := -self._score(place)) > score:
                heapq.heappush(queue, (now, rank, place))
            elif picks.open(self.prices[place : place + 1], groups[place : place + 1])[0]:
                picks.add(self.pool[place], float(self.prices[place]))
                self._convince(place)
        # Released targets that won their places again keep them in the order too.
        earlier = {name: place for place, name in enumerate(self.pool[: self.held])}
        picks.names.sort(key=lambda name: earlier.get(name, self.held))
        return picks

    def _score(self, place: int) -> float:
        worth = self._headroom[place] * self._influence[place] * self._pulls[place] / self.charges[place]
        return round(math.log(max(worth, 1e-300)) / _PRECISION)

    def _convince(self, place: int) -> None:
        self.change += float(self._headroom[place] * self._influence[place] * self._pulls[place])
        self._free[place] = False
        if place < self.held:
            return  # Its effect is in the draft already.
        for values, rows in ((self._headroom, self._listeners), (self._influence, self._heard)):
            near, shares = rows[place]
            fall = _REACH * shares * (values[place] * self._pulls[place] / self._caps[place])
            values[near] = np.maximum(values[near] * np.exp(-fall / values[near]), _TINY)


# The first round takes this share of k, or without a k so many.
_FIRST_SHARE, _FIRST = 1 / 16, 4
# The shares of the list that successive rounds may swap, and the fewest targets.
_SWAPPED, _FEWEST_SWAPPED = (1 / 5, 1 / 8, 1 / 12, 1 / 16, 1 / 24, 1 / 32), 2
# Swapping ends once a round raises the lift by less than this share.
_LEAST_GAIN = 3e-4
CURVE_POINTS = 8


class Attempt(NamedTuple):
    """A list of targets, which has no lifts yet, and the network under it."""

    picks: Picks
    draft: Draft


@dataclass(frozen=True, eq=False)
class Planner:
    """`only` may name all the candidates that there are."""

    campaign: Campaign
    budget: Budget
    caps: Caps
    accuracy: float = ROUGH
    only: Names | None = None

    def solved(self, picks: Picks, earlier: Draft | None) -> Attempt:
        problem = self.campaign.problem(self.campaign.marks(picks.names))
        return Attempt(picks, Draft(self.campaign, problem, earlier, self.accuracy))

    def adopted(self, plan: Attempt) -> Attempt:
        """Another planner's list, under this one's budget."""
        return Attempt(Picks.of(self.campaign, self.budget, plan.picks.names), plan.draft)

    def limited_to(self, picks: Picks) -> "Planner":
        """For lists that cost no more than this one, in place of a level."""
        if self.budget.money is None:
            return replace(self, budget=replace(self.budget, k=len(picks.names), until=None))
        return replace(self, budget=replace(self.budget, money=self.budget.money - picks.money_left, until=None))

    def exchange(self, plan: Attempt, wanted: int, *, swapping: bool = False, also: Names = ()) -> Exchange:
        """With candidates for `wanted` choices, and `also` these."""
        picks = plan.picks
        others = self._candidates(plan, wanted, swapping) if self.only is None else self.only
        pool = list(dict.fromkeys([*picks.names, *others, *also]))
        return Exchange(plan.draft, self.caps, self.budget, pool, len(picks.names), swapping=swapping)

    def _candidates(self, plan: Attempt, wanted: int, swapping: bool) -> list[str]:
        picks, budget, best = plan.picks, self.budget, partial(candidates, plan.draft, self.caps)
        allowed = picks.allowed()
        found = best(allowed, picks.charges, wanted)
        if swapping and (budget.money is not None or budget.quotas is not None):
            # A swap frees money, and a place in a group.
            allowed = Picks(self.campaign, budget.without_quotas()).allowed() * self.campaign.eligible(picks.names)
            wanted = max(wanted, len(picks.names))
            found += best(allowed, picks.charges, wanted)
        return found if budget.quotas is None else found + best(allowed, picks.charges, wanted, budget.quotas)

    def rivals(self, plan: Attempt) -> list[str]:
        """The best nodes that are not on the list, whatever money is left."""
        fresh, targets = Picks(self.campaign, self.budget.without_quotas()), plan.picks.names
        return candidates(
            plan.draft, self.caps, fresh.allowed() * self.campaign.eligible(targets), fresh.prices, len(targets)
        )

    def _missing(self, plan: Attempt) -> float:
        """The lift that may be missing from the level. It is infinite without one."""
        if self.budget.until is None:
            return math.inf
        return plan.picks.lift_wanted - plan.draft.lift + plan.draft.lift_error

    def grown(self, plan: Attempt) -> Attempt:
        """Until the budget is spent or the level is reached. No round but the first more than doubles the list."""
        trust, first = 1.0, math.ceil(_FIRST_SHARE * self.budget.k) if self.budget.k else _FIRST
        with Progress("batch-greedy", "pick", self.budget.k) as progress:
            while plan.picks.wanted > 0 and not plan.picks.reached and (missing := self._missing(plan)) > 0:
                before = len(plan.picks.names)
                batch = min(max(first, before), plan.picks.wanted)
                exchange = self.exchange(plan, batch)
                picks = exchange.fill(before + batch, missing / trust)
                if len(picks.names) == before:
                    break
                plan = self.solved(picks, plan.draft)
                if missing < math.inf:
                    # The pool overrates its gains, by about as much as it did in the last round.
                    trust = min(max((missing - self._missing(plan)) / exchange.change, 0.1), 1)
                progress.update(len(picks.names))
        return plan

    def swapped(self, plan: Attempt) -> Attempt:
        """The best list that a few rounds of swaps come by. The first may overshoot, and the next one mend that."""
        best = plan
        for turn, share in enumerate(_SWAPPED):
            count = max(math.ceil(share * len(plan.picks.names)), _FEWEST_SWAPPED)
            exchange = self.exchange(plan, count // 2, swapping=True)
            exchange.release(exchange.weakest(count))
            picks = exchange.fill()
            if picks.names == plan.picks.names:
                break
            before, plan = plan.draft.lift, self.grown(self.solved(picks, plan.draft))
            log.debug("batch-greedy: swaps took the lift from %.6g to %.6g", before, plan.draft.lift)
            best = max(best, plan, key=lambda each: each.draft.lift)
            if turn and plan.draft.lift < (1 + _LEAST_GAIN) * before:
                break
        return best

    def chosen(self, start: Draft) -> Attempt:
        """From the network without targets."""
        plan = self.grown(Attempt(Picks(self.campaign, self.budget), start))
        if not plan.picks.names or plan.picks.shortfall:
            return plan
        if self.budget.until is None or self._missing(plan) > 0:
            return self.adopted(self._without_level().swapped(self._without_level().adopted(plan)))
        limited = self.limited_to(plan.picks)
        return self.grown(self.adopted(limited.swapped(limited.adopted(plan))))

    def _without_level(self) -> "Planner":
        return replace(self, budget=replace(self.budget, until=None))

    def traced(self, plan: Attempt) -> Picks:
        """With lifts, and cut where it reaches the level. The groups that are still short then get their targets."""
        campaign, budget, picks = self.campaign, self.budget, plan.picks
        if picks.names:
            trace_a_spread(picks, budget.curve_points or CURVE_POINTS, plan.draft.headroom.values)
        if not picks.shortfall:
            return picks
        count = len(picks.names) + picks.shortfall
        rest = replace(self, budget=replace(budget, k=count, until=None))
        plan = rest.grown(rest.solved(Picks.of(campaign, rest.budget, picks.names), plan.draft))
        return rest.traced(plan).with_level(budget.until)

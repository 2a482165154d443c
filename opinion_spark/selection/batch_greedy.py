"""batch-greedy: Greedy on a coarse model of the graph, in a few rounds of two rough solves each.

Greedy needs the true headroom y and influence c, but only a rough M among its candidates. So in each round a pool of
the nodes with the best likely gains comes to the driver, with the M of `coarse_model.py`. Greedy runs there, and y and
c are solved under its list. One round makes a short list, and a long one doubles in each. Once the budget is spent, a
few more rounds swap targets for better ones.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opinion_spark.engines.base import Engine, Names, Vector
from opinion_spark.progress import Progress
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Budget, Picks, Quotas
from opinion_spark.selection.draft import Draft
from opinion_spark.selection.gains import least_diagonal
from opinion_spark.selection.lifts import trace_a_spread
from opinion_spark.selection.rounds import rounded

# These two need Numba and SciPy, which are slow to import, and the command line reads this module.
if TYPE_CHECKING:
    from opinion_spark.selection.coarse_model import Caps, CoarseModel
    from opinion_spark.selection.exchange import Exchange

log = logging.getLogger(__name__)

# The pool holds this many candidates for each that is wanted, and some more.
_POOL_FACTOR, _SPARE = 3, 256
# The first round takes this share of k, and at least so many. Where k is open, it takes half of those.
_FIRST_SHARE, _FIRST = 1 / 16, 256
# In a list of more than _FIRST targets, only the weakest may be swapped.
_MOVABLE_SHARE = 0.3
# Swaps end after so many rounds, or once they promise less than this share of the lift.
_MOST_ROUNDS, _LEAST_GAIN = 4, 1e-4
# The proof looks at so many other nodes for each target.
_RIVALS = 6
# Likely gains that are closer than this are tied, since the solves are rough.
_PRECISION = 1e-4
# A group is ranked by a histogram of so many bins, if all groups together then have at most so many.
_BINS, _CELLS = 4096, 1 << 18
_TINY = 1e-100
CURVE_POINTS = 8


def candidates(
    draft: Draft, caps: "Caps", allowed: Vector, prices: Vector, count: int, quotas: Quotas | None = None
) -> list[str]:
    """The nodes with the best likely gains. With `quotas`, each is held against the best of its own group."""
    campaign, engine, y, c = draft.campaign, draft.campaign.engine, draft.headroom.values, draft.influence.values
    ratios = y * c / (least_diagonal(campaign, c, caps.likely) + campaign.resistance) / prices
    scores = (
        rounded(ratios, _PRECISION) if quotas is None else _within_groups(engine, allowed * ratios, allowed, quotas)
    )
    return engine.best(scores, allowed, count)[0]


def _within_groups(engine: Engine, ratios: Vector, allowed: Vector, quotas: Quotas) -> Vector:
    """By this score the best of each group come first, then the second best, and so on. Ranks are from histograms."""
    slots, groups, squares = quotas.groups.slots, len(quotas.least), ratios * ratios
    bins = max(1, min(_BINS, _CELLS // groups))
    # A group's 4-norm is no less than its largest value.
    (powers,) = engine.group_totals(slots, groups, squares * squares)
    shares = engine.clip(ratios / engine.lookup(slots, np.maximum(powers**0.25, _TINY)), 0, 1 - _PRECISION)
    cells = (slots + shares) * bins
    (counts,) = engine.group_totals(cells, groups * bins, allowed)
    counts = counts.reshape(groups, bins)
    ahead = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
    return 0 - engine.lookup(cells, ahead.ravel()) - engine.uniform(0) * engine.lookup(cells, counts.ravel())


class Attempt(NamedTuple):
    """A list of targets, which has no lifts yet, and the network under it."""

    picks: Picks
    draft: Draft


@dataclass(frozen=True, eq=False)
class Planner:
    """`only` may name all the candidates that there are."""

    campaign: Campaign
    budget: Budget
    model: "CoarseModel"
    accuracy: float
    only: Names | None = None

    @staticmethod
    def of(campaign: Campaign, budget: Budget, accuracy: float) -> "Planner":
        """An exact model gets exact solves."""
        from opinion_spark.selection.coarse_model import CoarseModel

        model = CoarseModel(campaign)
        return Planner(campaign, budget, model, campaign.accuracy if model.is_exact else accuracy)

    def solved(self, picks: Picks, earlier: Draft | None) -> Attempt:
        problem = self.campaign.problem(self.campaign.marks(picks.names))
        return Attempt(picks, Draft.solved(self.campaign, problem, earlier, self.accuracy))

    def adopted(self, plan: Attempt) -> Attempt:
        """Another planner's list, under this one's budget."""
        return Attempt(Picks.of(self.campaign, self.budget, plan.picks.names), plan.draft)

    def limited_to(self, picks: Picks) -> "Planner":
        """For lists that cost no more than this one, in place of a level."""
        if self.budget.money is None:
            return replace(self, budget=replace(self.budget, k=len(picks.names), until=None))
        return replace(self, budget=replace(self.budget, money=self.budget.money - picks.money_left, until=None))

    def exchange(self, plan: Attempt, count: int, movable: Names = (), also: Names = ()) -> "Exchange":
        """With about so many candidates and some to spare, and `also` these."""
        from opinion_spark.selection.exchange import Exchange

        others = self._candidates(plan, count + _SPARE, bool(movable)) if self.only is None else self.only
        return Exchange(self.model, self.budget, plan.draft, plan.picks.names, [*others, *also], movable)

    def _weakest(self, plan: Attempt) -> Names:
        """By their likely loss for their charge. Under quotas a strong target may be the weakest of its group."""
        names, campaign = plan.picks.names, self.campaign
        if len(names) <= _FIRST or self.budget.quotas is not None:
            return names
        alpha, gamma = plan.draft.flows
        losses = alpha * gamma * (1 / self.model.caps.likely + campaign.resistance)
        (ratios,) = campaign.engine.gather(names, losses / plan.picks.charges)
        return [names[place] for place in np.argsort(ratios)[: max(_FIRST, int(_MOVABLE_SHARE * len(names)))]]

    def _candidates(self, plan: Attempt, count: int, swapping: bool) -> list[str]:
        picks, budget, best = plan.picks, self.budget, partial(candidates, plan.draft, self.model.caps)
        if self.model.is_exact:
            return best(self.campaign.eligible(picks.names), picks.charges, self.campaign.engine.size)
        allowed = picks.allowed()
        if swapping:
            # A swap frees money, and a place in a group.
            allowed = Picks(self.campaign, budget.without_quotas()).allowed() * self.campaign.eligible(picks.names)
        if budget.quotas is None:
            return best(allowed, picks.charges, count)
        return best(allowed, picks.charges, count // 2) + best(allowed, picks.charges, count, budget.quotas)

    def rivals(self, plan: Attempt) -> list[str]:
        """The best nodes that are not on the list, whatever money is left."""
        fresh, targets = Picks(self.campaign, self.budget.without_quotas()), plan.picks.names
        return candidates(
            plan.draft,
            self.model.caps,
            fresh.allowed() * self.campaign.eligible(targets),
            fresh.prices,
            _RIVALS * len(targets) + _SPARE,
        )

    def _missing(self, plan: Attempt) -> float:
        """The lift that may be missing from the level. It is infinite without one."""
        if self.budget.until is None:
            return math.inf
        return plan.picks.lift_wanted - plan.draft.lift + plan.draft.lift_error

    def grown(self, plan: Attempt, *, improving: bool = False) -> Attempt:
        """Until the budget is spent or the level is reached. With `improving`, the last round swaps its own picks."""
        first = _FIRST // 2 if self.budget.k is None else max(_FIRST, math.ceil(_FIRST_SHARE * self.budget.k))
        with Progress("batch-greedy", "pick", self.budget.k) as progress:
            while plan.picks.wanted > 0 and not plan.picks.reached and (missing := self._missing(plan)) > 0:
                before = len(plan.picks.names)
                batch = min(max(first, before), plan.picks.wanted)
                exchange = self.exchange(plan, _POOL_FACTOR * batch)
                exchange.fill(before + batch, missing)
                if len((picks := exchange.picks).names) == before:
                    break
                if improving and (len(picks.names) < before + batch or picks.wanted <= 0):
                    exchange.improve(_LEAST_GAIN * exchange.change)
                lift, plan = plan.draft.lift if before else 0.0, self.solved(exchange.picks, plan.draft)
                self.model.correct_all(exchange.change, plan.draft.lift - lift)
                progress.update(len(plan.picks.names))
        return plan

    def swapped(self, plan: Attempt) -> Attempt:
        """The best list that a few rounds of swaps come by. A round that loses lift still corrects the model."""
        best = plan
        for _ in range(_MOST_ROUNDS):
            before = plan.draft.lift
            exchange = self.exchange(plan, len(plan.picks.names) // 2, self._weakest(plan))
            exchange.improve(_LEAST_GAIN * before)
            if exchange.change <= _LEAST_GAIN * before or exchange.picks.names == plan.picks.names:
                break
            plan = self.solved(exchange.picks, plan.draft)
            exchange.learn_from(plan.draft)
            plan = self.grown(plan)
            log.debug("batch-greedy: swaps took the lift from %.6g to %.6g", before, plan.draft.lift)
            best = max(best, plan, key=lambda each: each.draft.lift)
            if exchange.change < 3 * _LEAST_GAIN * before:
                break
        return best

    def chosen(self, start: Draft) -> Attempt:
        """From the network without targets. On an exact model the list is Greedy's own."""
        empty = Attempt(Picks(self.campaign, self.budget), start)
        if self.model.is_exact:
            return self.grown(empty)
        plan = self.grown(empty, improving=self.budget.until is None)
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
        campaign, budget, picks = self.campaign, self.budget, plan.picks.copied()
        if picks.names:
            trace_a_spread(picks, budget.curve_points or CURVE_POINTS, plan.draft.headroom)
        if not picks.shortfall:
            return picks
        count = len(picks.names) + picks.shortfall
        rest = replace(self, budget=replace(budget, k=count, until=None))
        plan = rest.grown(rest.solved(Picks.of(campaign, rest.budget, picks.names), plan.draft))
        return rest.traced(plan).with_level(budget.until)

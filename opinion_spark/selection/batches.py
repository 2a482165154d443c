"""batch-greedy: any number of targets in about ten rounds, of two rough solves each.

Each round doubles the list. Once the budget is spent, a few more swap its weakest targets for better ones.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from opinion_spark.engines.base import Names
from opinion_spark.progress import Progress
from opinion_spark.selection.budget import Budget, Picks
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.draft import ROUGH, Draft
from opinion_spark.selection.exchange import Caps, Exchange, candidates
from opinion_spark.selection.lifts import trace_a_spread

log = logging.getLogger(__name__)

# The first round takes this share of k, and at least so many.
_FIRST_SHARE, _FIRST = 1 / 16, 4
# The shares of the list that successive rounds may swap, and the fewest targets.
_SWAPPED, _FEWEST_SWAPPED = (1 / 5, 1 / 8, 1 / 12, 1 / 16, 1 / 24, 1 / 32), 2
# Swapping ends once a round raises the lift by less than this share.
_LEAST_GAIN = 3e-4
CURVE_POINTS = 8


class Plan(NamedTuple):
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

    def solved(self, picks: Picks, earlier: Draft | None) -> Plan:
        problem = self.campaign.problem(self.campaign.marks(picks.names))
        return Plan(picks, Draft(self.campaign, problem, earlier, self.accuracy))

    def adopted(self, plan: Plan) -> Plan:
        """Another planner's list, under this one's budget."""
        return Plan(Picks.of(self.campaign, self.budget, plan.picks.names), plan.draft)

    def limited_to(self, picks: Picks) -> "Planner":
        """For lists that cost no more than this one, in place of a level."""
        if self.budget.money is None:
            return replace(self, budget=replace(self.budget, k=len(picks.names), until=None))
        return replace(self, budget=replace(self.budget, money=self.budget.money - picks.money_left, until=None))

    def exchange(self, plan: Plan, wanted: int, *, swapping: bool = False, also: Names = ()) -> Exchange:
        """With candidates for `wanted` choices, and `also` these."""
        picks = plan.picks
        others = self._candidates(plan, wanted, swapping) if self.only is None else self.only
        pool = list(dict.fromkeys([*picks.names, *others, *also]))
        return Exchange(plan.draft, self.caps, self.budget, pool, len(picks.names), swapping=swapping)

    def _candidates(self, plan: Plan, wanted: int, swapping: bool) -> list[str]:
        picks, budget, best = plan.picks, self.budget, partial(candidates, plan.draft, self.caps)
        allowed = picks.allowed()
        found = best(allowed, picks.charges, wanted)
        if swapping and (budget.money is not None or budget.quotas is not None):
            # A swap frees money, and a place in a group.
            allowed = Picks(self.campaign, budget.without_quotas()).allowed() * self.campaign.eligible(picks.names)
            wanted = max(wanted, len(picks.names))
            found += best(allowed, picks.charges, wanted)
        return found if budget.quotas is None else found + best(allowed, picks.charges, wanted, budget.quotas)

    def _missing(self, plan: Plan) -> float:
        """The lift that may be missing from the level. It is infinite without one."""
        if self.budget.until is None:
            return math.inf
        return plan.picks.lift_wanted - plan.draft.lift + plan.draft.lift_error

    def grown(self, plan: Plan) -> Plan:
        """Until the budget is spent or the level is reached. No round but the first more than doubles the list."""
        trust, first = 1.0, max(_FIRST, math.ceil(_FIRST_SHARE * (self.budget.k or 0)))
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

    def swapped(self, plan: Plan) -> Plan:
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

    def chosen(self, start: Draft) -> Plan:
        """From the network without targets."""
        plan = self.grown(Plan(Picks(self.campaign, self.budget), start))
        if not plan.picks.names or plan.picks.shortfall:
            return plan
        if self.budget.until is None or self._missing(plan) > 0:
            return self.adopted(self._without_level().swapped(self._without_level().adopted(plan)))
        limited = self.limited_to(plan.picks)
        return self.grown(self.adopted(limited.swapped(limited.adopted(plan))))

    def _without_level(self) -> "Planner":
        return replace(self, budget=replace(self.budget, until=None))

    def traced(self, plan: Plan) -> Picks:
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

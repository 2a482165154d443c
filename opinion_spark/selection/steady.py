"""A steady list: as many of the previous targets as can stay, while the lift is within a share of a fresh list's."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from opinion_spark.engines.base import Names
from opinion_spark.selection.batch_greedy import Attempt, Caps, Exchange, Planner
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.draft import FINE, Draft

# After so many rounds, each must swap twice as many targets as the last, so that even a share of 0 is soon met.
_PATIENT_ROUNDS = 16


def steady_plan(campaign: Campaign, budget: Budget, fresh: Names) -> Attempt:
    """The list's lift is proven to be within `budget.keep_within` of the fresh one's. It has no lifts yet."""
    planner = whole = Planner(campaign, budget, Caps.of(campaign), FINE)
    best = planner.solved(Picks.of(campaign, budget, fresh), None)
    (is_eligible,) = campaign.engine.gather(budget.previous, campaign.eligible())
    previous = list(dict.fromkeys(name for name, may in zip(budget.previous, is_eligible, strict=True) if may))
    if not previous or not fresh:
        return best
    if budget.until is not None:
        planner = planner.limited_to(best.picks)
    wanted = (1 - (budget.keep_within or 0)) * (best.draft.lift + best.draft.lift_error)
    plan = _swapped(planner, planner.grown(_kept(planner, previous, best.draft)), planner.adopted(best), wanted)
    return whole.grown(whole.adopted(plan))


def _kept(planner: Planner, previous: Names, guess: Draft) -> Attempt:
    """All of them if the budget has room, and otherwise Greedy's choice among them."""
    picks = Picks(planner.campaign, planner.budget)
    prices, groups = picks.prices_of(previous), picks.groups_of(previous)
    for place, name in enumerate(previous):
        if picks.wanted <= 0 or not picks.open(prices[place : place + 1], groups[place : place + 1])[0]:
            among = replace(planner, only=previous)
            return among.grown(among.solved(Picks(planner.campaign, planner.budget), guess))
        picks.add(name, float(prices[place]))
    return planner.solved(picks, guess)


def _swapped(planner: Planner, plan: Attempt, fresh: Attempt, wanted: float) -> Attempt:
    """Swap the smallest losses for the best gains. Once that gains nothing, only the fresh list's targets come in."""
    is_stuck, ours = False, set(fresh.picks.names)
    for turn in count():
        missing = wanted - plan.draft.lift + plan.draft.lift_error
        strangers = set(plan.picks.names) - ours
        if missing <= 0 or ours == set(plan.picks.names):
            break
        if is_stuck and not strangers:
            return fresh
        exchange = planner.exchange(plan, math.ceil(len(ours) / 4), swapping=True, also=fresh.picks.names)
        weakest = exchange.weakest(len(plan.picks.names), strangers if is_stuck else None)
        exchange.release(weakest[: max(_needed(exchange, weakest, missing), 2 ** max(0, turn - _PATIENT_ROUNDS))])
        picks = exchange.fill(among=ours if is_stuck else None)
        trial = plan if picks.names == plan.picks.names else planner.solved(picks, plan.draft)
        if is_stuck or trial.draft.lift > plan.draft.lift + plan.draft.lift_error:
            plan = trial
        else:
            is_stuck = True
    return planner.grown(plan)


def _needed(exchange: Exchange, weakest: list[int], missing: float) -> int:
    """How many of the weakest must go at least. The pool flatters a swap, so this errs on the low side."""
    ratios, prices = exchange.worths / exchange.charges, exchange.charges[weakest]
    offers = np.sort(ratios[exchange.held :])[::-1][: len(weakest)]
    profits = np.cumsum((offers - ratios[weakest][: len(offers)]) * prices[: len(offers)])
    return 1 + int(np.argmax(profits >= min(missing, profits.max()))) if len(profits) else 1

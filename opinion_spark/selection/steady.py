"""A steady list: as many of the previous targets as can stay, while the lift is within a share of a fresh list's."""

from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from opinion_spark.engines.base import Array, Names
from opinion_spark.selection.batch_greedy import Attempt, Planner
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.draft import FINE, Draft

if TYPE_CHECKING:
    from opinion_spark.selection.exchange import Exchange

# After so many rounds, each must swap twice as many targets as the last, so that even a share of 0 is soon met.
_PATIENT_ROUNDS = 16


def steady_plan(campaign: Campaign, budget: Budget, fresh: Names) -> Attempt:
    """The list's lift is proven to be within `budget.keep_within` of the fresh one's. It has no lifts yet."""
    planner = whole = Planner.of(campaign, budget, FINE)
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
        movable = [name for name in plan.picks.names if name in strangers or not is_stuck]
        exchange = planner.exchange(plan, len(ours), movable, fresh.picks.names)
        fewest = 2 ** max(0, turn - _PATIENT_ROUNDS)
        if is_stuck:
            targets, profits = exchange.profits(among := exchange.marked(ours))
            exchange.swap(targets[: max(_needed(profits, missing), fewest)], among)
        else:
            _gain(exchange, missing, fewest)
        trial = plan
        if (picks := exchange.picks).names != plan.picks.names:
            trial = planner.solved(picks, plan.draft)
            exchange.learn_from(trial.draft)
        if is_stuck or trial.draft.lift > plan.draft.lift + plan.draft.lift_error:
            plan = trial
        else:
            is_stuck = True
    return planner.grown(plan)


def _gain(exchange: "Exchange", missing: float, fewest: int) -> None:
    """Swap in the model, until that has the missing lift or gains no more."""
    for _ in range(_PATIENT_ROUNDS):
        targets, profits = exchange.profits()
        released = targets[: max(_needed(profits, missing - exchange.change), fewest)]
        if not exchange.swap_if_better(released, 0) or exchange.change >= missing:
            return


def _needed(profits: Array, missing: float) -> int:
    """How many targets must go at least. Their profits overlap, so this errs on the low side."""
    totals = np.cumsum(profits)
    return 1 + int(np.argmax(totals >= min(missing, totals.max()))) if len(totals) else 1

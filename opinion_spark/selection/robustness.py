"""How a finished list fares where other things are assumed, and how soon its lift arrives."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from opinion_spark.backends import machine
from opinion_spark.engines.base import Names
from opinion_spark.selection import acceptance
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.comparison import Chooser
from opinion_spark.selection.constraints import SAME, Budget, Groups, checked_budget
from opinion_spark.selection.facts import GIVEN, Arrival
from opinion_spark.selection.solved_list import lifts_by_solving

ROUNDS = (1, 2, 3, 5, 10)


class Contest(NamedTuple):
    """A list's `lift` beside that of the `fresh` picks for the same campaign. Under refusals both are expected."""

    lift: float
    fresh_lift: float
    fresh: list[str]

    @property
    def share(self) -> float:
        """Where nothing can be gained, no list does better."""
        return self.lift / self.fresh_lift if self.fresh_lift > 0 else 1.0


def against_fresh_picks(
    campaign: Campaign, names: Names, budget: Budget, greedy: str, groups: Groups | None
) -> Contest:
    """Those of the list whom this campaign counts as won or lost add nothing."""
    (free,) = campaign.engine.gather(names, campaign.free)
    names = [name for name, is_free in zip(names, free, strict=True) if is_free]
    chosen_in = acceptance.discounted(campaign)
    may = campaign.engine.gather(budget.included, campaign.approachable)[0].tolist() if budget.included else []
    included = [name for name, is_approachable in zip(budget.included, may, strict=True) if is_approachable]
    most = len(names) if budget.by_group == SAME else campaign.admitting(included).eligible_count
    budget = replace(budget, k=budget.k and max(1, min(budget.k, most)), included=included)
    budget = checked_budget(chosen_in, budget, names if budget.by_group == SAME else None, groups)
    with machine.serial_blas(), closing(ColumnCache(campaign, budget.shortlist)) as cache:
        chooser = Chooser(campaign, chosen_in, cache, names)
        fresh = chooser.run(greedy, budget)
        fresh_lift = (fresh.expected or fresh.picks).lift
        if set(names) == set(fresh.picks.names):
            lift = fresh_lift
        elif not names:
            lift = 0.0
        elif campaign.acceptance is None:
            lift = float(lifts_by_solving(campaign, [names])[0])
        else:
            own = chooser.run(GIVEN, budget)
            lift = (own.expected or own.picks).lift
    return Contest(lift, fresh_lift, fresh.picks.names)


def arrival(campaign: Campaign, names: Names, lift: float, rounds: Sequence[int] = ROUNDS) -> list[Arrival]:
    """The share of the lift after so many rounds. The targets move first, and in a round everybody averages once."""
    engine, system = campaign.engine, campaign.problem(campaign.marks(names)).system
    headroom = campaign.headroom_of(campaign.expressed)
    weights = system.stubbornness + engine.degree("out")
    converts, pull = campaign.free - system.free, system.stubbornness - campaign.stubbornness
    first_move = headroom * (converts + system.free * pull / weights)
    moved, found = first_move, []
    for done in range(1, max(rounds) + 1):
        moved = first_move + system.free * engine.neighbour_sums("out", moved)[0] / weights
        if done in rounds:
            found.append(Arrival(rounds=done, share=min(1.0, campaign.total(moved) / lift) if lift > 0 else 1.0))
    return found

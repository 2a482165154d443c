"""The algorithms by name. Each returns its picks with the lift after each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from opinion_spark.engines.base import BATCH, Names, Problem
from opinion_spark.selection import greedy, heuristics, rounds
from opinion_spark.selection.batch_greedy import CURVE_POINTS, Attempt, Planner
from opinion_spark.selection.bounds import Levelling, Proof
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import SHORTLIST, Budget, Picks
from opinion_spark.selection.draft import CHOOSING, FINE, Draft, Wanted
from opinion_spark.selection.gains import gain_bounds
from opinion_spark.selection.greedy import Gain
from opinion_spark.selection.lifts import trace_a_spread, trace_every_prefix
from opinion_spark.selection.steady import steady_plan

I_CAMPAIGN = "i-campaign"
# To reach a level, a heuristic tries this many picks, and then this many times more.
_FIRST_TRY, _GROWTH = 32, 8
_FEW_POINTS = 4
# Under two limits, the weights of the price in a node's charge that are tried between 0 and 1.
_PRICE_WEIGHTS = 0.25, 0.5, 0.75


@dataclass(frozen=True)
class Expectation:
    """Of the lift, where targets may decline: its mean, how far that may be off, and its 5th and 95th percentile."""

    lift: float
    error: float
    range: tuple[float, float]


@dataclass(frozen=True)
class Selection:
    """Only the kinds of Greedy have more than picks, and only the exact one `proves_picks`.

    `runner_up` is the best solved node that was not picked, with its gain. An algorithm that is there to do without
    columns of M has `with_columns` false, so that none are solved for its list afterwards either. Its `plan` is
    that list or a similar one, with the network under it.
    """

    picks: Picks
    proof: Proof | None = None
    columns: int | None = None
    runner_up: tuple[str, float] | None = None
    proves_picks: bool = False
    with_columns: bool = True
    plan: Attempt | None = None
    expected: Expectation | None = None
    expected_proof: Proof | None = None
    is_best_of_several: bool = False

    @property
    def reached(self) -> bool:
        """Where targets may decline, it is the expected lift that must reach the level."""
        return (self.expected or self.picks).lift + self.picks.lift_error >= self.picks.lift_wanted

    @property
    def is_exact(self) -> bool:
        """Whether each pick's proof says something of the true gains, or of the gains for their price."""
        return self.proves_picks and self.expected is None and not self.is_best_of_several

    @property
    def affords_columns(self) -> bool:
        is_traced_by_columns = self.with_columns and self.picks.outcome is None
        return is_traced_by_columns and len(self.picks.names) <= rounds.MOST_PICKS_IN_A_ROUND


Algorithm = Callable[[Campaign, Budget, ColumnCache], Selection]


def evaluate(campaign: Campaign, targets: Names, budget: Budget, cache: ColumnCache) -> Selection:
    picks = Picks.of(campaign, replace(budget.without_quotas(), until=None, included=()), targets)
    return Selection(traced(picks, cache))


def traced(picks: Picks, cache: ColumnCache) -> Picks:
    """With their lifts, and without the picks that follow once the level is reached."""
    if len(picks.names) <= min(max(picks.budget.shortlist, SHORTLIST), picks.budget.curve_points or math.inf):
        trace_every_prefix(picks, cache)
        picks.cut()
    else:
        trace_a_spread(picks, picks.budget.curve_points)
    return picks


def _traced_cheaply(picks: Picks, cache: ColumnCache) -> Picks:
    """Where columns are dear, a heuristic's list that needs several batches of them is solved at a few prefixes.

    Targets with strengths of their own may decline, and their columns are the cheapest way to measure that.
    """
    campaign = picks.campaign
    is_dear = not campaign.engine.has_cheap_columns and len(picks.names) > BATCH
    if not is_dear or picks.budget.curve_points is not None or not isinstance(campaign.resistance, float):
        return traced(picks, cache)
    trace_a_spread(picks, _FEW_POINTS)
    return picks


def _greedy(pick: Callable[[Gain], None], *, exact: bool) -> Algorithm:
    def algorithm(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
        rule = Gain(Picks(campaign, budget), cache, exact=exact)
        pick(rule)
        return Selection(rule.picks, rule.proof, rule.columns, rule.runner_up, exact)

    return algorithm


def _batch_greedy(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
    planner = Planner.of(campaign, budget, CHOOSING)
    start = Draft.without_targets(campaign)
    plan = planner.chosen(start)
    levelling = Levelling(plan.picks, planner.rivals(plan), planner.model.caps.proven)
    whole = Wanted(campaign.problem(campaign.marks(plan.picks.names)), FINE, campaign.accuracy)
    settled, tried = Draft.together(campaign, plan.draft, whole, levelling.trial)
    plan = Attempt(plan.picks, settled)
    proof = levelling.proof(start, tried)
    del tried  # The curve needs its memory.
    return Selection(planner.traced(plan), proof, 0, with_columns=False, plan=plan)


def steady(campaign: Campaign, budget: Budget, fresh: Selection, cache: ColumnCache) -> Selection:
    """It solves columns for its curve only if the fresh list did."""
    budget = budget.ranking_as(fresh.picks.budget)
    plan = steady_plan(campaign, budget, fresh.picks.names)
    picks = Picks.of(campaign, replace(budget, until=None), plan.picks.names)
    if fresh.with_columns or not picks.names:
        traced(picks, cache)
    else:
        trace_a_spread(picks, budget.curve_points or CURVE_POINTS, plan.draft.headroom)
    return Selection(picks.with_level(budget.until), with_columns=fresh.with_columns, plan=plan)


def _heeding_prices(run: Algorithm) -> Algorithm:
    """Gain for the price is the right order only where money is what runs out.

    Where k or a quota may bind too, each pick is also charged for its place, and the best of several lists counts.
    """

    def algorithm(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
        if budget.money is None or campaign.costs is None:
            return run(campaign, budget, cache)
        if budget.k is None and budget.quotas is None:
            return _or_best_single(run(campaign, budget, cache), cache)
        tried = []
        if budget.until is not None:
            tried.append(run(campaign, budget, cache))
            if tried[0].reached:
                return tried[0]
        by_gain = replace(budget, price_weight=0.0, flat_charge=1.0)
        tried.append(run(campaign, by_gain, cache))
        if budget.until is None:
            if len(tried[0].picks.names) == budget.k:
                unlimited = run(campaign, budget.without_money(), cache)
                if (picks := unlimited.picks.under(by_gain)).money_left >= 0:
                    return _with_proofs(replace(unlimited, picks=picks, proof=tried[0].proof), [unlimited])
            tried.append(run(campaign, budget, cache))
        place = budget.money / max(len(each.picks.names) for each in tried)
        for weight in _PRICE_WEIGHTS if set(tried[0].picks.names) != set(tried[1].picks.names) else ():
            tried.append(run(campaign, replace(budget, price_weight=weight, flat_charge=(1 - weight) * place), cache))
        least = max(each.picks.lift - each.picks.lift_error for each in tried)
        best = next(each for each in tried if each.picks.lift + each.picks.lift_error >= least)
        return _with_proofs(replace(best, is_best_of_several=True), [each for each in tried if each is not best])

    return algorithm


def _with_proofs(found: Selection, others: list[Selection]) -> Selection:
    for other in others:
        if found.proof and other.proof:
            found.proof.take_in(other.proof)
    return found


def _or_best_single(found: Selection, cache: ColumnCache) -> Selection:
    """By gain for its price alone, a cheap node can use up the room for a dear one that is worth far more."""
    picks, campaign, budget = found.picks, found.picks.campaign, found.picks.budget
    if found.proof is None or not _one_may_beat(picks):
        return found
    single = Gain(Picks(campaign, replace(budget, k=1)), cache, per_cost=False)
    rounds.pick(single, "best single target")
    found = replace(found, columns=(found.columns or 0) + single.columns)
    if single.picks.lift - single.picks.lift_error > picks.lift + picks.lift_error:
        return replace(found, picks=single.picks, runner_up=single.runner_up, is_best_of_several=True)
    return found


def _one_may_beat(picks: Picks) -> bool:
    campaign = picks.campaign
    if picks.reached:
        return False
    bounds, _ = gain_bounds(campaign, campaign.state())
    return campaign.engine.maxima(bounds * Picks(campaign, picks.budget).allowed())[0] > picks.lift


def _heuristic(
    pick: Callable[[Picks], None], trace: Callable[[Picks, ColumnCache], Picks] = _traced_cheaply
) -> Algorithm:
    """It knows no lifts while it picks, so for a level it tries longer and longer lists."""

    def algorithm(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
        def attempt(count: int, until: float | None) -> Picks:
            picks = Picks(campaign, replace(budget, k=count, until=None))
            pick(picks)
            return trace(picks.with_level(until), cache)

        unspent, most = Picks(campaign, budget), budget.k or campaign.eligible_count
        count = most if budget.until is None else min(most, unspent.shortfall + _FIRST_TRY)
        picks = unspent if unspent.reached else attempt(count, budget.until)
        while not picks.reached and len(picks.names) == count < most:
            picks = attempt(count := min(most, _GROWTH * count), budget.until)
        if picks.reached and picks.shortfall:
            # The list was cut where it reached the level. The groups that are still short then get their targets.
            return Selection(attempt(len(picks.names) + picks.shortfall, None).with_level(budget.until))
        return Selection(picks)

    return algorithm


def _min_z(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
    picks = Picks(campaign, budget)
    rounds.pick(heuristics.MinZ(picks, cache), "min-z")
    return Selection(picks)


ALGORITHMS: dict[str, Algorithm] = {
    "greedy": _heeding_prices(_greedy(lambda rule: rounds.pick(rule, "greedy"), exact=True)),
    "sampled-greedy": _heeding_prices(_greedy(greedy.pick_sampled, exact=False)),
    "degree": _heuristic(heuristics.degree),
    "free-degree": _heuristic(lambda picks: rounds.pick(heuristics.FreeDegree(picks), "free-degree")),
    "rwr": _heuristic(heuristics.rwr),
    "rwr-adaptive": _heuristic(lambda picks: rounds.pick(heuristics.Walk(picks), "rwr-adaptive")),
    "min-s": _heuristic(heuristics.min_s),
    "min-z": _min_z,
    "batch-greedy": _heeding_prices(_batch_greedy),
    I_CAMPAIGN: _heeding_prices(_heuristic(heuristics.i_campaign, heuristics.added_up)),
    "random": _heuristic(heuristics.at_random),
    "friend": _heuristic(heuristics.friend),
}
# These pick without a column of M.
RANKINGS = ("degree", "free-degree", "rwr", "min-s", "random", "friend")
# The paper's algorithms for its Campaign problem. The others run only when they are named.
DEFAULT_ALGORITHMS = ("greedy", "sampled-greedy", "degree", "free-degree", "rwr", "rwr-adaptive", "min-s", "min-z")


def outcome(campaign: Campaign, algorithm: str, targets: Names) -> Problem:
    """The problem whose equilibrium is everyone's opinion after the campaign."""
    marks = campaign.marks(targets)
    if algorithm != I_CAMPAIGN or marks is None:
        return campaign.problem(marks)
    return campaign.problem(internal=campaign.headroom_of(campaign.headroom_of(campaign.internal) * (1 - marks)))

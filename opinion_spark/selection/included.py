"""Lists that must hold some targets.

Once those are convinced, what remains is a campaign like any other: the network has moved, and the limits have shrunk.
An algorithm runs on that, and its picks, lifts and bounds follow those of the included targets.
"""

from dataclasses import replace

from opinion_spark.engines.base import Names
from opinion_spark.selection import algorithms
from opinion_spark.selection.algorithms import ALGORITHMS, I_CAMPAIGN, Selection
from opinion_spark.selection.batch_greedy import CURVE_POINTS
from opinion_spark.selection.bounds import Proof
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.facts import PROVING
from opinion_spark.selection.gains import gain_bounds
from opinion_spark.selection.heuristics import added_up


class Inclusion:
    """The algorithms of one comparison share its solves. `campaign` is the one that they choose in."""

    def __init__(self, campaign: Campaign, included: Names, cache: ColumnCache) -> None:
        self._campaign, self._rest = campaign, campaign.after(included)
        self._cache, self._later_cache = cache, cache.another()
        # By the number of points on their curve.
        self._starts: dict[int | None, Picks] = {}

    def chosen(self, name: str, budget: Budget, fresh: Selection | None = None) -> Selection:
        """The list of the algorithm with this name or, given a `fresh` one, the steady list."""
        with_columns = fresh.with_columns if fresh else name != "batch-greedy"
        start = self._start(budget, budget.curve_points or (None if with_columns else CURVE_POINTS))
        further = _further(self._campaign, self._rest, budget)
        if _is_full(further):
            proof = Proof(self._rest, further.budget) if name in PROVING else None
            found = Selection(further, proof, 0 if proof else None, None, name == "greedy", with_columns)
        elif fresh:
            found = self._steady(start, further.budget, fresh)
        else:
            found = ALGORITHMS[name](self._rest, further.budget, self._later_cache)
        return _joined(start, found, budget)

    def _start(self, budget: Budget, points: int | None) -> Picks:
        """The included targets with their lifts. All of them stay, though fewer may reach the level."""
        if points not in self._starts:
            picks = Picks.of(self._campaign, replace(budget, until=None, curve_points=points), budget.included)
            self._starts[points] = algorithms.traced(picks, self._cache)
        return self._starts[points]

    def _steady(self, start: Picks, budget: Budget, fresh: Selection) -> Selection:
        """The share that may go is one of the whole lift, and so a larger one of what the others add."""
        whole, error = fresh.picks, fresh.picks.lift_error + start.lift_error
        may_go = (budget.keep_within or 0.0) * max(whole.lift - error, 0.0)
        added = whole.lift - start.lift + error
        budget = replace(budget, keep_within=may_go / added if added > may_go else 1.0)
        others = Picks.of(self._rest, budget.ranking_as(whole.budget), whole.names[len(start.names) :])
        return algorithms.steady(self._rest, budget, replace(fresh, picks=others), self._later_cache)


def i_campaign(campaign: Campaign, budget: Budget, cache: ColumnCache) -> Selection:
    """There a target changes its internal opinion, and goes on listening."""
    start = added_up(Picks.of(campaign, replace(budget, until=None), budget.included), cache)
    further = _further(campaign, campaign.after(budget.included, internally=True), budget)
    if _is_full(further):
        return _joined(start, Selection(further), budget)
    return _joined(start, ALGORITHMS[I_CAMPAIGN](further.campaign, further.budget, cache), budget)


def _further(campaign: Campaign, rest: Campaign, budget: Budget) -> Picks:
    """An empty list in the `rest` of the campaign, under what the included targets leave of the budget."""
    return Picks(rest, Picks.of(campaign, budget, budget.included).unspent())


def _is_full(picks: Picks) -> bool:
    return picks.budget.k == 0 or picks.wanted <= 0 or not picks.campaign.engine.totals(picks.allowed())[0]


def _joined(start: Picks, found: Selection, budget: Budget) -> Selection:
    further, campaign, rest = found.picks, start.campaign, found.picks.campaign
    picks = Picks.of(campaign, budget.ranking_as(further.budget), [*start.names, *further.names])
    picks.gaps = [*start.gaps, *further.gaps]
    picks.lifts = [*start.lifts, *(None if lift is None else start.lift + lift for lift in further.lifts)]
    picks.lift, picks.lift_error = start.lift + further.lift, start.lift_error + further.lift_error
    picks.outcome = further.outcome if further.names else start.outcome
    if further.reached:  # That was judged from the overall opinion with the included targets, which has an error too.
        picks.lift_error += min(max(picks.lift_wanted - picks.lift, 0.0), 4 * rest.baseline[1] + campaign.tolerance)
    if found.proof is None:
        return replace(found, picks=picks)
    if not further.names:
        found.proof.add_prefix([], 0.0, gain_bounds(rest, rest.state())[0])
    proof = Proof(campaign, budget)
    proof.continue_with(found.proof, start.lift + start.lift_error)
    return replace(found, picks=picks, proof=proof)

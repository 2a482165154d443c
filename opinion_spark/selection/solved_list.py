"""A finished list of targets, looked at again: its own columns of M if it is short, and whole solves if it is not."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np

from opinion_spark.engines.base import Array, Names, Places, Vector
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache, KeptColumns
from opinion_spark.selection.gains import PROOF_ACCURACY, gain_bounds, least_diagonal, tighten

# Where no algorithm has left a pool that holds the list, this many of the best other nodes join it in a new one.
_OTHERS = 1024


def pool_around(campaign: Campaign, names: Names, bounds: Vector) -> Names:
    return [*names, *campaign.engine.best(bounds, campaign.eligible(names), _OTHERS)[0]]


@contextmanager
def columns_of(campaign: Campaign, names: Names, cache: ColumnCache) -> Iterator[tuple[KeptColumns, Places]]:
    """The columns of these targets and of all that Greedy has solved, and the targets' places among them."""
    engine, state = campaign.engine, campaign.state()
    bounds, caps = gain_bounds(campaign, state)
    pool = cache.pool_with(names, state) or pool_around(campaign, names, bounds)
    with closing(cache.open(state, pool)) as inverse:
        kept = KeptColumns(campaign, state, pool, inverse, with_rows=True)
        own_caps, kept.own = engine.gather(pool, caps, least_diagonal(campaign, state.least_influence, caps))
        places = np.array([kept.places[name] for name in names])
        kept.solve(places)
        if len(others := np.setdiff1d(cache.solved_in(inverse), places)):
            kept.solve(others, max(PROOF_ACCURACY, state.accuracy))
        tighten(kept, own_caps)
        yield kept, places


def lifts_by_solving(campaign: Campaign, lists: Sequence[Names], tolerance: float | None = None) -> Array:
    """Each list's lift as c_P . alpha, at one solve for each. Unlike a sum over all nodes, its error stays small.

    As in `schur.py`, alpha is what pulls each target away from the campaign's opinion.
    """
    engine, influence, lifts = campaign.engine, campaign.state().influence.values, []
    diagonal = campaign.stubbornness + engine.degree("out")
    for first in range(0, len(lists), engine.solves_at_a_time):
        marks = [engine.indicator(names) for names in lists[first : first + engine.solves_at_a_time]]
        problems = [campaign.problem(each) for each in marks]
        solved = [each.values for each in engine.solve(problems, tolerance=tolerance or campaign.tolerance)]
        parts = zip(marks, problems, solved, engine.neighbour_sums("out", *solved), strict=True)
        flows = [own * (problem.rhs + heard - diagonal * headroom) for own, problem, headroom, heard in parts]
        lifts += engine.totals(*(influence * flow for flow in flows))
    return np.maximum(lifts, 0)

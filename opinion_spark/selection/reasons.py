"""Why these targets: what each one is worth, who could stand in, whom it moves, and whether the opinions mattered."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from opinion_spark.engines.base import BATCH, Array, Names, Places, Vector
from opinion_spark.selection import candidates
from opinion_spark.selection.algorithms import Selection
from opinion_spark.selection.batch_greedy import Attempt
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache, KeptColumns
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.draft import FINE, Draft
from opinion_spark.selection.facts import CLEAR_MOVE, MOST_MOVED, NEARLY_ALL, Reason
from opinion_spark.selection.gains import PROOF_ACCURACY, caps_in, gain_bounds
from opinion_spark.selection.rounds import MARGIN
from opinion_spark.selection.schur import SchurComplement
from opinion_spark.selection.solved_list import columns_of, lifts_by_solving

# On a small graph, further columns and solves cost next to nothing. Their number times its nodes stays below these.
_SPARE_COLUMN_ENTRIES, _MOST_SPARE_COLUMNS = 500_000, 256
_SPARE_SOLVE_ENTRIES, _MOST_RANDOM_LISTS = 25_000, 16
# The error of one random list's solve, as a share of the mean headroom. Draws differ by far more.
_ONE_DRAW = 0.01
# So many of the best unsolved nodes are considered as substitutes.
_CONSIDERED = 1024


@dataclass(frozen=True)
class Reasons:
    """Without columns, `losses` are lower bounds and there are no substitutes."""

    losses: Array
    are_exact: bool
    substitutes: list[tuple[str, float] | None]
    same_with_equal_opinions: int | None = None
    candidates: pa.Table | None = None


def explain(
    found: Selection, chosen_in: Campaign, cache: ColumnCache, *, is_greedy: bool, rivals: Names | None = None
) -> Reasons:
    """`chosen_in` is the campaign that the algorithm saw. With `rivals`, there are candidates, those among them."""
    picks, campaign = found.picks, found.picks.campaign
    if not found.affords_columns:
        return Reasons(_least_losses(picks, found.plan), False, [None] * len(picks.names))
    spare = min(_MOST_SPARE_COLUMNS, _SPARE_COLUMN_ENTRIES // campaign.engine.size) // BATCH * BATCH
    with columns_of(campaign, picks.names, cache) as (kept, places):
        most_columns = len(kept.solved) + (spare if len(kept.solved) > len(places) else max(spare, BATCH))
        losses, substitutes = _leaving_out(picks, kept, places, most_columns)
        wanted = [*(each[0] for each in substitutes if each), *(rivals or ())]
        table = None if rivals is None else candidates.solved(picks, kept, wanted, spare)
        same = None
        if is_greedy and not picks.budget.included and campaign.terms.reluctant is None:
            same = _same_with_equal_opinions(picks, chosen_in, kept, len(kept.solved) + spare)
    return Reasons(losses, True, substitutes, same, table)


def _solve_some(kept: KeptColumns, places: Places, most_columns: int) -> bool:
    """Solve the first of these, if there are any and there is room."""
    if len(places := places[: max(0, min(2 * BATCH, most_columns - len(kept.solved)))]):
        kept.solve(places, max(PROOF_ACCURACY, kept.state.accuracy))
    return len(places) > 0


def _leaving_out(
    picks: Picks, kept: KeptColumns, places: Places, most_columns: int
) -> tuple[Array, list[tuple[str, float] | None]]:
    """Each loss, and a substitute of its own for each target, with its gain in that target's place.

    Together they win back the most that any solved nodes can. Unsolved ones are solved while their bounds promise
    more and there are columns to spare, and in any case for the targets who have nobody yet.
    """
    others = np.setdiff1d(np.arange(len(kept.pool)), places)
    first = np.where(kept.index < 0, kept.headroom * kept.influence / (kept.own + kept.resistance), np.inf)
    others = others[np.argsort(-first[others], kind="stable")[: len(kept.solved) + _CONSIDERED]]
    others = np.array(sorted(others, key=kept.pool.__getitem__), np.intp)
    may, precision = picks.swaps([kept.pool[place] for place in others]), picks.campaign.tolerance
    while True:
        losses, gains = SchurComplement(kept, places).without_each(others)
        is_solved = kept.index[others] >= 0
        values = np.where(is_solved, gains.value, gains.high)
        own = _matching(values, may & is_solved, precision)
        hoped = _matching(values, may, precision)
        if is_solved[hoped[hoped >= 0]].all():
            break
        promise = np.where(may, values - np.where(own >= 0, values[np.arange(len(own)), own], -1)[:, None], -1)
        promise = np.where(is_solved, -1, promise.max(axis=0))
        promise[hoped[(hoped >= 0) & ~is_solved[hoped]]] = math.inf
        if _solve_some(kept, others[np.argsort(-promise, kind="stable")[: (promise >= 0).sum()]], most_columns):
            continue
        lacking = _matching(values[own < 0], (may & ~is_solved)[own < 0], precision)
        if not _solve_some(kept, others[lacking[lacking >= 0]], len(kept.pool)):
            break
    substitutes: list[tuple[str, float] | None] = []
    for row, allowed, column in zip(values, may & is_solved, own, strict=True):
        if column < 0:  # There are too few to go round.
            (column,) = _matching(row[None], allowed[None], precision)
        substitutes.append((kept.pool[others[column]], float(row[column])) if column >= 0 else None)
    return losses, substitutes


def _matching(values: Array, may: NDArray[np.bool_], precision: float) -> Places:
    """A different column for as many rows as `may` have one, with the largest sum of values. The others get -1.

    Values count to a relative `precision`. Where that ties, the earlier row gets the earlier column.
    """
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and the command line reads this module.

    found, usable = np.full(len(values), -1), np.flatnonzero(may.any(axis=0))
    if not len(usable):
        return found
    values, may, count = values[:, usable], may[:, usable], len(values)
    steps = np.round(np.where(may, values, 0) / max(values[may].max(), 1e-300) / max(precision, PROOF_ACCURACY))
    order = np.outer(np.arange(count, 0, -1), np.arange(len(usable), 0, -1)) / (2 * count**2 * len(usable))
    rows, columns = linear_sum_assignment(np.where(may, steps + order, -count * (steps.max() + 2)), maximize=True)
    found[rows] = np.where(may[rows, columns], usable[columns], -1)
    return found


def _least_losses(picks: Picks, plan: Attempt | None) -> Array:
    """loss = alpha gamma / (G^-1)_pp, and 1 / (G^-1)_pp is at least 1 / cap + 1 / strength."""
    campaign, engine, names = picks.campaign, picks.campaign.engine, picks.names
    if plan and plan.draft.campaign is campaign and plan.picks.names == names:
        draft = plan.draft
    else:
        problem = campaign.problem(campaign.marks(names))
        if picks.outcome:
            problem = replace(problem, guess=campaign.headroom_of(picks.outcome.values))
        draft = Draft.solved(campaign, problem, plan.draft if plan else None, FINE)
    state, diagonal = draft.state, campaign.stubbornness + engine.degree("out")
    (exposed,) = engine.neighbour_sums("in", state.exposure)
    alpha = draft.absorbed[0] - 2 * diagonal * state.headroom.error
    gamma = draft.absorbed[1] - state.influence.error * (exposed + diagonal * state.exposure)
    # The state's own cap has the target's strength in it, which goes with the target.
    caps = caps_in(campaign, state.system) - state.system.stubbornness + campaign.stubbornness
    alphas, gammas, own_caps = engine.gather(names, alpha, gamma, caps)
    losses: Array = np.maximum(alphas, 0) * np.maximum(gammas, 0) * (1 / own_caps + campaign.resistance_at(names))
    return losses


def _same_with_equal_opinions(picks: Picks, campaign: Campaign, kept: KeptColumns, most_columns: int) -> int | None:
    """How many of the targets Greedy would also pick if everybody had the mean opinion, if that is nearly all.

    M does not depend on the opinions, so the solved columns serve again. A node without one counts at its bound.
    """
    engine, count = campaign.engine, len(picks.names)
    headroom = campaign.headroom_with_equal_opinions()
    equal = copy.copy(kept)
    equal.resistance, (equal.headroom,) = campaign.resistance_at(kept.pool), engine.gather(kept.pool, headroom)
    other = Picks(campaign, replace(picks.budget, k=count, until=None))
    state = replace(kept.state, headroom=replace(kept.state.headroom, values=headroom))
    unpooled = other.allowed() * (1 - engine.indicator(kept.pool))
    outsiders = engine.best(gain_bounds(campaign, state)[0] / other.charges, unpooled, count)[1].tolist()
    prices, groups = other.prices_of(kept.pool), other.groups_of(kept.pool)
    charges = other.budget.charges(prices)
    scores, taken = SchurComplement(equal, []).gains(np.arange(len(kept.pool))).high / charges, list[int]()
    is_left, own, strangers = np.ones(len(scores), bool), set(picks.names), 0
    for _ in range(count):
        place = _lazy_best(equal, taken, scores, charges, is_left & other.open(prices, groups), most_columns)
        if place is None or (outsiders and outsiders[0] > scores[place]):
            outsiders, strangers = outsiders[1:], strangers + 1
        else:
            other.add(kept.pool[place], float(prices[place]))
            is_left[place], strangers = False, strangers + (kept.pool[place] not in own)
            taken += [place] if equal.index[place] >= 0 else []
        if count - strangers < NEARLY_ALL * count - 1e-9:
            return None
    return count - strangers


def _lazy_best(
    kept: KeptColumns, taken: list[int], scores: Array, prices: Array, is_open: NDArray[np.bool_], most_columns: int
) -> int | None:
    """`scores` are earlier gains for their price. They only fall, so they are renewed from the top down."""
    places, is_fresh = np.flatnonzero(is_open), np.zeros(len(scores), bool)
    while len(places):
        ranked = places[np.argsort(-scores[places], kind="stable")]
        if not is_fresh[ranked[0]]:
            stale = ranked[~is_fresh[ranked]][: 4 * BATCH + int(is_fresh.sum())]
            gains = SchurComplement(kept, taken).gains(stale)
            scores[stale] = np.where(kept.index[stale] >= 0, gains.value, gains.high) / prices[stale]
            is_fresh[stale] = True
        elif kept.index[ranked[0]] < 0 and _solve_some(kept, ranked[kept.index[ranked] < 0], most_columns):
            is_fresh[:] = False
        else:
            tied = ranked[is_fresh[ranked] & (scores[ranked] >= scores[ranked[0]] * (1 - MARGIN * PROOF_ACCURACY))]
            return int(min(tied, key=kept.pool.__getitem__))
    return None


def clear_moves(campaign: Campaign, after: Vector) -> Vector:
    """1 for the members of the audience who move by CLEAR_MOVE or more. A move of just that survives rounding."""
    return campaign.members * (campaign.sign * (after - campaign.expressed) > CLEAR_MOVE - 1e-5)


def for_each_target(picks: Picks, reasons: Reasons, after: Vector) -> list[Reason]:
    """A listener of several targets is credited to each in proportion to the weight that it gives them."""
    campaign, engine = picks.campaign, picks.campaign.engine
    marks = engine.indicator(picks.names)
    (hears,) = engine.neighbour_sums("out", marks)
    move = campaign.sign * (after - campaign.expressed)
    credit = campaign.weights * (1 - marks) * move * (move > 4 * campaign.tolerance) / (hears + (1 - (hears > 0)))
    counted = campaign.members * (1 - marks), clear_moves(campaign, after) * (1 - marks)
    listeners = engine.neighbours("in", picks.names, credit, MOST_MOVED, *counted)
    return [
        Reason(
            loss=float(loss),
            substitute=substitute[0] if substitute else None,
            substitute_gain=substitute[1] if substitute else None,
            listeners=round(own.counts[0]),
            moves=round(own.counts[1]),
            moves_most=own.strongest,
        )
        for loss, substitute, own in zip(reasons.losses, reasons.substitutes, listeners, strict=True)
    ]


def random_lift(campaign: Campaign, count: int, seed: int) -> tuple[float, int]:
    """The mean lift of `count` targets that are drawn at random, and the number of draws."""
    engine, random = campaign.engine, np.random.default_rng(seed % 2**64)
    draws = max(1, min(_MOST_RANDOM_LISTS, _SPARE_SOLVE_ENTRIES // engine.size))
    sample, _ = engine.best(engine.uniform(seed), campaign.eligible(), draws * count)
    lists = [[sample[place] for place in random.permutation(len(sample))[:count]] for _ in range(draws)]
    tolerance = max(campaign.tolerance, _ONE_DRAW * campaign.room / campaign.audience_size) if draws == 1 else None
    return float(lifts_by_solving(campaign, lists, tolerance).mean()), draws

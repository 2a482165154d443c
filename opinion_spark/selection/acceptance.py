"""Targets who may decline. Each accepts with its own chance p, whatever the others do.

The algorithms choose as if target j had the strength cap_j p_j / (1 - p_j), at which it gains about p_j times as
much. The list is then measured in the true model: as it is if all accept, and over draws of who does.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Names
from opinion_spark.selection.algorithms import Expectation, Selection
from opinion_spark.selection.batch_greedy import CURVE_POINTS
from opinion_spark.selection.bounds import Proof, RoundBounds
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import ColumnCache
from opinion_spark.selection.constraints import Picks
from opinion_spark.selection.gains import caps_in, gain_bounds
from opinion_spark.selection.lifts import Lifts, trace_a_spread
from opinion_spark.selection.solved_list import columns_of, lifts_by_solving

# Who accepts: a row for each outcome, and a column for each target.
Outcomes = NDArray[np.bool_]

# Draws where each costs a small dense solve or a sum, and where each costs a solve on the whole graph.
_DRAWS, _DRAWS_BY_SOLVING = 2048, 32
_STANDARD_ERRORS = 4
_RANGE = 0.05, 0.95
_LEAST_CHANCE = 1e-9


def discounted(campaign: Campaign) -> Campaign:
    """The campaign to choose in. Every target accepts there, and is the weaker the less likely it really does."""
    if campaign.acceptance is None:
        return campaign
    chances = campaign.engine.clip(campaign.acceptance, _LEAST_CHANCE, 1)
    caps = caps_in(campaign, campaign.problem().system)
    return campaign.with_resistance((campaign.resistance + (1 - chances) / caps) / chances)


def measured(campaign: Campaign, found: Selection, cache: ColumnCache) -> Selection:
    """The same list with its lifts in the true model, what to expect of it, and bounds if it had any."""
    assert campaign.acceptance is not None
    names, budget = found.picks.names, found.picks.budget
    # The whole list counts, though it may pass a level sooner where all accept.
    picks = Picks.of(campaign, replace(budget, until=None), names)
    (chances,) = campaign.engine.gather(names, campaign.acceptance)
    proofs = [Proof(campaign, budget), Proof(campaign, budget, campaign.acceptance)] if found.proof else []
    if not names:
        expected = Expectation(0.0, 0.0, (0.0, 0.0))
    elif found.affords_columns:
        expected = _by_columns(picks, chances, proofs, cache)
    else:
        expected = _by_solving(
            picks, chances, proofs, budget.curve_points or (None if found.with_columns else CURVE_POINTS)
        )
    picks = picks.with_level(budget.until)
    if not proofs:
        return replace(found, picks=picks, expected=expected)
    return replace(found, picks=picks, expected=expected, proof=proofs[0], expected_proof=proofs[1], runner_up=None)


def of_additive(found: Selection) -> Selection:
    """For gains that add up, as i-Campaign's do."""
    picks, campaign = found.picks, found.picks.campaign
    assert campaign.acceptance is not None
    (chances,) = campaign.engine.gather(picks.names, campaign.acceptance)
    gains = np.diff(np.array([0.0, *picks.lifts], float))
    expected = _expectation(chances, gains, lambda outcomes: outcomes.astype(float) @ gains, _DRAWS, picks)
    return replace(found, expected=expected)


def _by_columns(picks: Picks, chances: Array, proofs: list[Proof], cache: ColumnCache) -> Expectation:
    campaign, budget = picks.campaign, picks.budget
    with columns_of(campaign, picks.names, cache) as (kept, places):
        lifts = Lifts(picks, kept)
        for place in places:
            lifts.take(place)
    for proof in proofs:
        markets = proof.markets(kept.pool, gain_bounds(campaign, kept.state)[0], [])
        bounds = RoundBounds(kept, lifts, markets, budget.money or len(places))
        bounds.add_leaving_one_out()
        bounds.add_prefixes()
    block, headroom, influence = lifts.schur.block, kept.headroom[places], kept.influence[places]

    def lifts_of(outcomes: Outcomes) -> Array:
        return np.array([influence[yes] @ np.linalg.solve(block[np.ix_(yes, yes)], headroom[yes]) for yes in outcomes])

    return _expectation(chances, headroom * influence / block.diagonal(), lifts_of, _DRAWS, picks)


def _by_solving(picks: Picks, chances: Array, proofs: list[Proof], points: int | None) -> Expectation:
    campaign, names = picks.campaign, picks.names
    trace_a_spread(picks, points)
    first_bounds, _ = gain_bounds(campaign, campaign.state())
    if proofs:
        last_bounds, _ = gain_bounds(campaign, campaign.state(names))
        starts: list[tuple[Names, float]] = [([], 0.0), (names, picks.lift + picks.lift_error)]
        for proof in proofs:
            for (earlier, lift), bounds in zip(starts, (first_bounds, last_bounds), strict=True):
                proof.add_prefix(earlier, lift, bounds)

    def lifts_of(outcomes: Outcomes) -> Array:
        return lifts_by_solving(campaign, [[names[place] for place in np.flatnonzero(yes)] for yes in outcomes])

    return _expectation(chances, campaign.engine.gather(names, first_bounds)[0], lifts_of, _DRAWS_BY_SOLVING, picks)


def _expectation(
    chances: Array, alone: Array, lifts_of: Callable[[Outcomes], Array], draws: int, picks: Picks
) -> Expectation:
    """Over all outcomes if they are no more than `draws`. `alone` is about what each target lifts by itself."""
    unsure = np.flatnonzero((chances > 0) & (chances < 1))
    if len(unsure) <= math.log2(draws):
        outcomes = np.tile(chances == 1, (2 ** len(unsure), 1))
        outcomes[:, unsure] = np.arange(len(outcomes))[:, None] >> np.arange(len(unsure)) & 1
        weights, lifts = np.where(outcomes, chances, 1 - chances).prod(axis=1), lifts_of(outcomes)
        mean, error = float(weights @ lifts), 0.0
    else:
        random = np.random.default_rng(picks.budget.seed % 2**64)
        outcomes = np.array([random.random(len(chances)) < chances for _ in range(draws)])
        weights, lifts = np.full(draws, 1 / draws), lifts_of(outcomes)
        mean, error = _controlled_mean(lifts, outcomes @ alone - chances @ alone)
        is_unvaried = outcomes.all(axis=0) | ~outcomes.any(axis=0)
        error += float(np.minimum(chances, 1 - chances)[is_unvaried] @ alone[is_unvaried])
    order = np.argsort(lifts)
    low, high = lifts[order[np.searchsorted(np.cumsum(weights[order]), _RANGE).clip(max=len(lifts) - 1)]]
    return Expectation(min(max(mean, 0.0), picks.lift), error + 2 * picks.lift_error, (float(low), float(high)))


def _controlled_mean(lifts: Array, luck: Array) -> tuple[float, float]:
    """The mean and its error. `luck` has the expectation 0, and explains most of how the draws differ."""
    centred = luck - luck.mean()
    slope = float(centred @ lifts / (centred @ centred)) if np.ptp(luck) > 0 else 1.0
    rest = lifts - slope * luck
    return float(rest.mean()), _STANDARD_ERRORS * float(rest.std(ddof=2)) / math.sqrt(len(lifts))

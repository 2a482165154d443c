"""A bound on the best possible lift that needs no column.

Give any nodes j some strength w_j. The lift is submodular, so no targets beat the lift of those strengths plus the best
that the budget can buy at the gains which are left, y_j c_j (cap_j + w_j) at most. That is least where the gains are
level. So a few rounds convince each node by the share that brings its gain down to one level, with as much in all as
the budget pays for.
"""

import numpy as np

from opinion_spark.engines.base import Array, Names, Problem, System, Vector
from opinion_spark.selection.batches import Plan, Planner
from opinion_spark.selection.budget import Picks
from opinion_spark.selection.draft import FINE, ROUGH, Draft
from opinion_spark.selection.exchange import candidates
from opinion_spark.selection.greedy import caps_in, least_diagonal, product_bounds
from opinion_spark.selection.proof import Proof

_ROUNDS = 2
# Neighbours move together, so a round takes only this share of each node's own step.
_STEP = 0.6
# A share of 1 would be an infinite strength.
_MOST = 0.999
# The targets start with this share.
_START = 0.7


def prove(planner: Planner, start: Draft, plan: Plan) -> Proof:
    """The bounds without targets, which suit short prefixes, and with level gains, which suit the whole list."""
    campaign, engine, targets = planner.campaign, planner.campaign.engine, plan.picks.names
    proof, fresh = Proof(campaign, planner.budget), Picks(campaign, planner.budget.without_quotas())
    allowed = fresh.allowed() * campaign.eligible(targets)
    pool = [*targets, *candidates(plan.draft, planner.caps, allowed, fresh.prices, len(targets))]
    _add_bound(proof, start, pool, engine.constant(0), planner.caps.proven, 0.0)
    caps, resistance, prices = engine.gather(
        pool, planner.caps.proven, engine.constant(0) + campaign.resistance, fresh.prices
    )
    spent, pulls = float(prices[: len(targets)].sum()), 1 / (1 / caps + resistance)
    shares, draft, forward = _START * (np.arange(len(pool)) < len(targets)), plan.draft, campaign.problem()
    for rounds_left in reversed(range(_ROUNDS + 1)):
        strengths = shares * pulls * caps / (caps - shares * pulls)
        added = engine.indicator(pool, strengths)
        system = System(forward.system.stubbornness + added, forward.system.free)
        draft = Draft(campaign, Problem(system, forward.rhs), draft, ROUGH if rounds_left else FINE)
        if rounds_left:
            y, c = engine.gather(pool, draft.headroom.values, draft.influence.values)
            whole_gains = np.maximum(y, 0) * np.maximum(c, 0) * pulls * (1 + strengths / caps) ** 2
            shares += _STEP * (_level_shares(whole_gains / prices, prices, spent) - shares)
    _add_bound(proof, draft, pool, added, caps_in(campaign, system), draft.lift + draft.lift_error)
    return proof


def _level_shares(ratios: Array, prices: Array, spent: float) -> Array:
    """A share x leaves 1 - x of a node's gain. These leave no ratio above one level, and cost `spent` in all."""
    order = np.argsort(-ratios)[: np.count_nonzero(ratios > 1e-100)]
    levels = (np.cumsum(prices[order]) - spent) / np.cumsum(prices[order] / ratios[order])
    shares: Array = 1 - levels.max(initial=0) / np.maximum(ratios, 1e-100)
    return shares.clip(0, _MOST)


def _add_bound(proof: Proof, draft: Draft, pool: Names, strengths: Vector, caps: Vector, lift: float) -> None:
    """Where targets have a strength of their own, only the rest of it can be added."""
    resistance = draft.campaign.resistance
    rest = 1 - strengths * resistance
    diagonal = least_diagonal(draft.campaign, draft.state.least_influence, caps)
    gains = product_bounds(draft.state) * rest / (rest * diagonal + resistance)
    (in_pool,) = draft.campaign.engine.gather(pool, gains)
    for market in proof.markets(pool, gains, []):
        market.add(lift, in_pool)

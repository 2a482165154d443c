"""Upper bounds on each node's gain.

    gain(j) = y_j c_j / (M_jj + 1 / strength)        1 / M_jj <= cap_j = A_jj - sum over free l of w_jl w_lj / A_ll

The cap takes one pass over the edges and bounds every gain from above. At a low stubbornness it is loose in a small
component, which moves as one. But no M_ij exceeds M_jj, so M_jj is also at least c_j over the component's audience.
Each solved column then tightens the bounds near it, since for the solved nodes C

    M_jj >= 1 / (cap_j with C fixed) + M[j, C] M[C, C]^-1 M[C, j]
"""

import math

import numpy as np

from opinion_spark.engines.base import Array, System, Vector
from opinion_spark.selection.campaign import Campaign, State
from opinion_spark.selection.columns import KeptColumns
from opinion_spark.selection.schur import SchurComplement

# The cap is a difference, and this share of A_jj covers its rounding.
_ROUNDING = 16 * float(np.finfo(float).eps)


_SUM_ROUNDING, _TINY = 1e-9, 1e-100


# Columns that serve only the proof need few digits.
PROOF_ACCURACY = 1e-6


def caps_in(campaign: Campaign, system: System) -> Vector:
    engine = campaign.engine
    diagonal = system.stubbornness + engine.degree("out")
    (returned,) = engine.neighbour_sums("mutual", system.free / diagonal)
    return diagonal * (1 + _ROUNDING) - returned


def product_bounds(state: State) -> Vector:
    """The most that y_j c_j can be."""
    influence = state.influence.values + state.influence.error * state.exposure
    return (state.headroom.values + state.headroom.error) * influence


def least_diagonal(campaign: Campaign, influence: Vector, caps: Vector) -> Vector:
    """The least that M_jj can be, where c_j is at least `influence`."""
    by_component = influence / (campaign.component_audience * (1 + _SUM_ROUNDING) + _TINY)
    return 1 / caps + campaign.engine.clip(by_component - 1 / caps, 0, math.inf)


def ranking_diagonal(campaign: Campaign, state: State, caps: Vector) -> Vector:
    """The giant component's headroom rules nobody out, and would level the bounds by which its nodes are tried."""
    in_giant = campaign.component_audience > campaign.audience_size / 2
    return least_diagonal(campaign, state.least_influence * (1 - in_giant), caps)


def gain_bounds(campaign: Campaign, state: State) -> tuple[Vector, Vector]:
    """The bound on each node's gain, and its cap."""
    caps = caps_in(campaign, state.system)
    return product_bounds(state) / (ranking_diagonal(campaign, state, caps) + campaign.resistance), caps


def tighten(kept: KeptColumns, caps: Array) -> None:
    """Raise the lower bounds on M_jj of the pool's unsolved nodes, by what the solved ones say."""
    unsolved = np.flatnonzero(kept.index < 0)
    through = SchurComplement(kept, kept.solved, fully=True).through(unsolved).low
    kept.own[unsolved] = np.maximum(kept.own[unsolved], 1 / (caps + kept.returned)[unsolved] + through)

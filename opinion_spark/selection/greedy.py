"""Greedy: in each round, the node with the largest gain in the overall opinion, or gain for its price.

    gain(j) = y_j c_j / (M_jj + 1 / strength)        1 / M_jj <= cap_j = A_jj - sum over free l of w_jl w_lj / A_ll

The cap takes one pass over the edges and bounds every gain from above. At a low stubbornness it is loose in a small
component, which moves as one. But no M_ij exceeds M_jj, so M_jj is also at least c_j over the component's audience.
Each solved column then tightens the bounds near it, since for the solved nodes C

    M_jj >= 1 / (cap_j with C fixed) + M[j, C] M[C, C]^-1 M[C, j]
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from opinion_spark.engines.base import BATCH, Array, Names, Places, System, Vector
from opinion_spark.selection.budget import Picks
from opinion_spark.selection.campaign import Campaign, State
from opinion_spark.selection.column_cache import ColumnCache
from opinion_spark.selection.columns import KeptColumns
from opinion_spark.selection.lifts import ColumnRule
from opinion_spark.selection.proof import Proof, RoundBounds
from opinion_spark.selection.schur import Bracket, SchurComplement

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


def _ranking_diagonal(campaign: Campaign, state: State, caps: Vector) -> Vector:
    """The giant component's headroom rules nobody out, and would level the bounds by which its nodes are tried."""
    in_giant = campaign.component_audience > campaign.audience_size / 2
    return least_diagonal(campaign, state.least_influence * (1 - in_giant), caps)


def gain_bounds(campaign: Campaign, state: State) -> tuple[Vector, Vector]:
    """The bound on each node's gain, and its cap."""
    caps = caps_in(campaign, state.system)
    return product_bounds(state) / (_ranking_diagonal(campaign, state, caps) + campaign.resistance), caps


def tighten(kept: KeptColumns, caps: Array) -> None:
    """Raise the lower bounds on M_jj of the pool's unsolved nodes, by what the solved ones say."""
    unsolved = np.flatnonzero(kept.index < 0)
    through = SchurComplement(kept, kept.solved, fully=True).through(unsolved).low
    kept.own[unsolved] = np.maximum(kept.own[unsolved], 1 / (caps + kept.returned)[unsolved] + through)


class Gain(ColumnRule):
    """Each round also adds to the proof, and notes the best solved node that it left.

    Only `exact` Greedy may solve a batch for the proof alone, since the other kind has a fixed budget.
    """

    needs_rows = True

    def __init__(self, picks: Picks, cache: ColumnCache, *, exact: bool = True, per_cost: bool = True) -> None:
        super().__init__(picks, cache)
        self.per_cost, self._exact, self.columns = per_cost, exact, 0
        self.unit = self.campaign.heaviest * min(1.0, self.campaign.strength or 1.0)
        self.proof = Proof(self.campaign, picks.budget)
        self.runner_up: tuple[str, float] | None = None

    def bounds(self, accuracy: float) -> Vector:
        self._bounds, self._caps = gain_bounds(self.campaign, self._solve_state(accuracy))
        return self._bounds

    @contextmanager
    def follow(self, pool: Names) -> Iterator[None]:
        earlier, first_bounds = list(self.picks.names), self._bounds
        diagonal = _ranking_diagonal(self.campaign, self._state, self._caps)
        self._cap, least = self.engine.gather(pool, self._caps, diagonal)
        with super().follow(pool):
            self.kept.own = least
            yield
            self._prove(first_bounds, earlier)
        self.columns += len(self.kept.solved)
        self._note_runner_up()

    def solve(self, places: Places, accuracy: float | None = None) -> None:
        self.kept.solve(places, accuracy)
        tighten(self.kept, self._cap)

    def scores(self, places: Places) -> Bracket:
        return self.lifts.schur.gains(places)

    def _prove(self, first_bounds: Vector, earlier: Names) -> None:
        budget, markets = self.picks.budget, self.proof.markets(self.kept.pool, first_bounds, earlier)
        bounds = RoundBounds(self.kept, self.lifts, markets, budget.money or len(self.picks.names))
        if len(self.lifts.taken) > 1:
            # The loosest part of the bound is the few unsolved nodes just behind the picks.
            loosest = bounds.add_leaving_one_out()[: min(BATCH, budget.shortlist - len(self.kept.solved))]
            if self._exact and not earlier and len(loosest):
                self.solve(loosest, max(PROOF_ACCURACY, self.kept.state.accuracy))
                bounds.add_leaving_one_out()
        bounds.add_prefixes()

    def _note_runner_up(self) -> None:
        left = np.setdiff1d(self.kept.solved, self.lifts.taken)
        left = left[self.picks.has_room([self.kept.pool[place] for place in left])]
        self.runner_up = None
        if len(left):
            names, gains = [self.kept.pool[place] for place in left], self.scores(left).value
            best = int(np.argmax(gains / self.picks.budget.charges(self.picks.prices_of(names))))
            self.runner_up = names[best], float(gains[best])

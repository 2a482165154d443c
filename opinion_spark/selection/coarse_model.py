"""A rough M among a pool of nodes, from a model of the graph that fits the driver.

M_ij sums the walks from i to j. The model has the pool's own ties and its walks through one other node exactly.
A walk that takes a second step outside the pool loses its place, and is then known only by its cluster. So the model
is a small network of the same kind as the graph, and the pool's block of its inverse stands in for M.

That inverse is dense. A pool that is too large for it is cut into blocks along its weakest links, and each block sees
the rest of the graph as fixed. Thousands of targets stop most long walks anyway.

The model misses some of the walks that come back to a node, so its M_jj is a few percent too small. That flatters a
gain and belittles a loss. But each solve shows the true M_jj of the nodes that have just joined or left the list,
and the model keeps what it learns of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from opinion_spark.engines.base import Array, Links, Names, Places, System, Vector
from opinion_spark.engines.kernels.clusters import pieces
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.gains import caps_in

# A graph of so many nodes is its own model.
_CLUSTERS = 512
# The dense algebra of a block grows with the cube of its size.
_LARGEST_POOL, _BLOCK = 1536, 128
_LINKS_PER_NODE, _FEWEST_LINKS = 32, 1 << 18
# This share of its diagonal keeps the model regular, where rounding would lose a tiny stubbornness.
_LEAK = 1e-13
# The solves are rough, and where little headroom is left they can suggest any factor.
_MOST_CORRECTION, _MOST_USUAL = 2.0, 1.1
_TINY, _MOST_KEPT = 1e-100, 1 - 1e-9
_Values = TypeVar("_Values", Array, Vector)


@dataclass(frozen=True, eq=False)
class Caps:
    """What stands in for 1 / M_jj without targets.

    The `proven` cap takes from A_jj the walks R that return in two steps. In a clique that leaves twice the true value,
    since most walks go round before they return. If T return in three steps, and each further step keeps that share
    T / R, then R / (1 - T / R) return in all, which gives the `likely` cap. `clustering` is T / R^2, which stays about
    the same when some neighbours become targets.
    """

    proven: Vector
    likely: Vector
    clustering: Vector

    @staticmethod
    def of(campaign: Campaign) -> "Caps":
        engine, system = campaign.engine, campaign.problem().system
        proven, diagonal = caps_in(campaign, system), system.stubbornness + engine.degree("out")
        returned = engine.clip(diagonal - proven, _TINY, math.inf)
        clustering = engine.triangles(system.free / diagonal) / returned / returned
        return Caps(proven, _likely_caps(diagonal, system.stubbornness, returned, clustering, engine.clip), clustering)


def _likely_caps(
    diagonal: _Values,
    stubbornness: _Values,
    returned: _Values,
    clustering: _Values,
    clip: Callable[[_Values, float, float], _Values],
) -> _Values:
    """For all nodes, or for a pool. Rounding must not take one below the stubbornness, where no true value is."""
    in_all = returned / (1 - clip(clustering * returned, 0, _MOST_KEPT))
    return stubbornness + clip(diagonal - stubbornness - in_all, 0, math.inf)


class CoarseModel:
    """What all pools of one campaign share."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.caps = campaign, Caps.of(campaign)
        self.is_exact = campaign.engine.size <= _CLUSTERS
        self._corrections: dict[str, float] = {}
        self._usual = 1.0

    @cached_property
    def _clusters(self) -> Vector:
        return self.campaign.engine.clusters(_CLUSTERS)

    def corrections(self, names: Names) -> Array:
        """The factors by which these nodes' diagonal should be larger."""
        return np.array([self._corrections.get(name, self._usual) for name in names])

    def correct(self, names: Names, factors: Array) -> None:
        """By further factors. The nodes that have not been tried get the median of those that have."""
        if names and not self.is_exact:
            corrected = (self.corrections(names) * factors).clip(1, _MOST_CORRECTION)
            self._corrections.update(zip(names, corrected.tolist(), strict=True))
            self._usual = float(np.median(list(self._corrections.values())))

    def correct_all(self, expected: float, found: float) -> None:
        """From the lift of many new targets. Half of what is missing is put down to M_jj, and half to overlaps."""
        if 0 < found < expected * self._usual**2 and not self._corrections and not self.is_exact:
            self._usual = min(self._usual * math.sqrt(expected / found), _MOST_USUAL)

    def blocks(self, system: System, pool: Names) -> Iterator[tuple[Places, Array]]:
        """Places in the pool, in their order, with about M among them. The pool is free in this system."""
        engine, size = self.campaign.engine, len(pool)
        if self.is_exact:
            yield np.arange(size), self._exact(system, pool)
            return
        diagonal, outside = system.stubbornness + engine.degree("out"), system.free - engine.indicator(pool)
        own, stubbornness, clustering = engine.gather(pool, diagonal, system.stubbornness, self.caps.clustering)
        links = engine.links(pool, outside / diagonal, own, max(_FEWEST_LINKS, _LINKS_PER_NODE * size))
        near = _matrix(links, size)
        likely = np.maximum(_likely_caps(own, stubbornness, near.diagonal(), clustering, np.clip), _LEAK * own)
        if size <= _LARGEST_POOL:
            yield np.arange(size), _inverse(own, near.toarray() + self._through_clusters(system, pool, outside), likely)
            return
        for places in _blocks(links, own):
            yield places, _inverse(own[places], near[places][:, places].toarray(), likely[places])

    def _exact(self, system: System, pool: Names) -> Array:
        engine = self.campaign.engine
        others, _ = engine.best(system.free, system.free - engine.indicator(pool), engine.size)
        names = [*pool, *others]
        (diagonal,) = engine.gather(names, system.stubbornness + engine.degree("out"))
        return _inverted(np.diag((1 + _LEAK) * diagonal) - engine.weights(names, names))[: len(pool), : len(pool)]

    def _through_clusters(self, system: System, pool: Names, outside: Vector) -> Array:
        """The walks between the pool's nodes that take two or more steps outside it.

        A node counts in its cluster by the share of its ties that stay outside, since only those carry such a walk.
        """
        engine, size = self.campaign.engine, len(pool)
        diagonal = system.stubbornness + engine.degree("out")
        onward = engine.neighbour_sums("out", outside)[0] / diagonal
        arriving = onward if engine.symmetric else engine.neighbour_sums("in", outside)[0] / diagonal
        # The pool comes first, then the clusters, and last one group for the fixed nodes.
        fixed = size + _CLUSTERS
        places = engine.indicator(pool, np.arange(float(size)))
        groups = places + outside * (size + self._clusters) + (1 - system.free) * fixed
        listening, heard = (1 - outside + outside * share for share in (arriving, onward))
        ties = _matrix(engine.merged(groups, fixed + 1, listening, heard), fixed + 1)
        (stubbornness,) = engine.group_totals(groups, fixed + 1, listening * system.stubbornness)
        totals = ((1 + _LEAK) * ties.sum(axis=1) + stubbornness + _TINY)[size:fixed]
        among = _inverted(np.diag(totals) - ties[size:fixed, size:fixed].toarray())
        return np.asarray(ties[:size, size:fixed] @ (among @ ties[size:fixed, :size]))


def _matrix(links: Links, size: int) -> csr_array:
    return csr_array((links.weights, (links.listeners, links.heard)), (size, size))


def _inverted(matrix: Array) -> Array:
    """In place of the matrix, and with less work than a solve for the identity."""
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    inverse: Array = lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T
    return inverse


def _inverse(diagonal: Array, walks: Array, likely: Array) -> Array:
    """Clusters miss the short walks that go round in a clique. What those add to M_jj comes from the likely cap."""
    missed: Array = np.maximum(1 / likely - 1 / np.maximum(diagonal - walks.diagonal(), _LEAK * diagonal), 0)
    return _inverted(np.diag((1 + _LEAK) * diagonal) - walks) + np.diag(missed)


def _blocks(links: Links, diagonal: Array) -> list[Places]:
    """The strongest links join their ends first, as long as there is room. Small pieces then share a block."""
    size, strengths = len(diagonal), links.weights / np.sqrt(diagonal[links.listeners] * diagonal[links.heard])
    labels = pieces(links, strengths, size, _BLOCK)
    members, cuts = np.argsort(labels, kind="stable"), [0]
    ends = np.cumsum(np.bincount(labels))
    while cuts[-1] < size:
        cuts.append(int(ends[np.searchsorted(ends, cuts[-1] + _BLOCK, "right") - 1]))
    return [np.sort(places) for places in np.split(members, cuts[1:-1])]

"""Greedy and swaps in a pool, on the coarse model's M and the true headroom y and influence c.

With G = M + I / strength, making j a target is one step of Gauss-Jordan elimination on G, y and c, and releasing it
undoes that step. Whoever the targets then are, y_j c_j / G_jj is a free node's gain, and minus a target's loss.
"""

import heapq
import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Names, Places
from opinion_spark.engines.kernels.sparse import compiled
from opinion_spark.selection.coarse_model import CoarseModel
from opinion_spark.selection.constraints import Budget, Picks
from opinion_spark.selection.draft import Draft

Mask = NDArray[np.bool_]

# Gains that are closer than this share are tied.
_TIED = 1e-6
# G starts with a diagonal of ones, and rounding leaves nothing of a pivot below this.
_LEAST_PIVOT = 1e-14
_MOST_TRIES = 12
_TINY = 1e-100


class _Block:
    """Some nodes of the pool with their G. Steps wait as rank-one factors, and enter G many at a time."""

    def __init__(self, places: Places, matrix: Array, headroom: Array, influence: Array, held: Mask) -> None:
        """At the `held` targets, `headroom` and `influence` are what flows into them."""
        scale = np.sqrt(matrix.diagonal())
        self.places, self.is_target, self._matrix = places, held.copy(), matrix / np.outer(scale, scale)
        self._headroom, self._influence = (np.where(held, each * scale, each / scale) for each in (headroom, influence))
        if held.any():
            matrix, inverse = self._matrix, np.linalg.inv(self._matrix[np.ix_(held, held)])
            columns, rows = matrix[:, held] @ inverse, inverse @ matrix[held]
            matrix -= columns @ matrix[held]
            matrix[:, held], matrix[held] = columns, rows
            matrix[np.ix_(held, held)] = -inverse
        self._pivots = self._matrix.diagonal().copy()
        self._was_target, self._diagonal = held, scale**2
        self._columns, self._rows = np.empty((2, 1 + len(places) // 8, len(places)))
        self._waiting = 0

    @property
    def worths(self) -> Array:
        """Each free node's gain and each target's loss."""
        return _worths(self._headroom, self._influence, self._pivots)

    def toggle(self, at: int) -> float:
        """Make a free node a target, or release one. Return the change in the lift."""
        if self._waiting == len(self._rows):
            self._catch_up()
        sign = -1.0 if self.is_target[at] else 1.0
        self.is_target[at], self._waiting = sign > 0, self._waiting + 1
        factors = self._columns[: self._waiting], self._rows[: self._waiting]
        return _eliminate(self._matrix, *factors, self._headroom, self._influence, self._pivots, at, sign)

    def offer(self, is_open: Mask, charges: Array) -> tuple[float, int]:
        """For a heap: minus the best open node's gain for its charge, or 1 if none is open, and its place."""
        return _offer(self._headroom, self._influence, self._pivots, self.places, is_open, charges)

    def _catch_up(self) -> None:
        if self._waiting:
            self._matrix -= self._columns[: self._waiting].T @ self._rows[: self._waiting]
            self._waiting = 0

    def gains_in_place_of(self, targets: Places, free: Places) -> Array:
        """What each free node, by column, would gain if one target, by row, were released."""
        self._catch_up()
        pivots = np.maximum(-self._pivots[targets, None], _LEAST_PIVOT)
        heard, listening = self._matrix[np.ix_(free, targets)].T / pivots, self._matrix[np.ix_(targets, free)]
        return _worths(
            self._headroom[free] + heard * self._headroom[targets, None],
            self._influence[free] + listening * (self._influence[targets, None] / pivots),
            self._pivots[free] + heard * listening,
        )

    def missed(self, free: Array, held: Array) -> tuple[Places, Array]:
        """The nodes that have changed sides, and what their G_jj lacked to foretell the truth.

        That is y c for a `free` node, and the product of the flows into a `held` one. A target takes in y_j / G_jj,
        and a released one gets G_jj times that back, where G_jj is the one given the other targets.
        """
        at = np.flatnonzero(self.is_target != self._was_target)
        joined, pivots = self.is_target[at], np.maximum(np.abs(self._pivots[at]), _LEAST_PIVOT)
        true = np.where(joined, held[at] * self._diagonal[at], free[at] / self._diagonal[at])
        ratios = np.sqrt(np.maximum(true, _TINY) / np.maximum(self._headroom[at] * self._influence[at], _TINY))
        return self.places[at], self._diagonal[at] * np.where(joined, (1 / ratios - 1) / pivots, (ratios - 1) * pivots)


@compiled
def _eliminate(
    matrix: Array, columns: Array, rows: Array, headroom: Array, influence: Array, pivots: Array, at: int, sign: float
) -> float:
    """One step, or with a `sign` of -1 its reverse. Its factors become the last of the `columns` and `rows`."""
    size, column, row = len(pivots), columns[-1], rows[-1]
    for i in range(size):
        column[i], row[i] = matrix[i, at], matrix[at, i]
    for step in range(len(rows) - 1):
        across, down = rows[step, at], columns[step, at]
        for i in range(size):
            column[i] -= across * columns[step, i]
        for i in range(size):
            row[i] -= down * rows[step, i]
    pivot = sign * max(abs(pivots[at]), _LEAST_PIVOT)
    column[at] = row[at] = pivot - sign
    y, c = headroom[at], influence[at] / pivot
    for i in range(size):
        column[i] /= pivot
        headroom[i] -= y * column[i]
        influence[i] -= c * row[i]
        pivots[i] -= column[i] * row[i]
    pivots[at] = -1 / pivot
    return float(y * c)


@compiled
def _offer(
    headroom: Array, influence: Array, pivots: Array, places: Places, is_open: Mask, charges: Array
) -> tuple[float, int]:
    best, found = -1.0, places[0]
    for i, place in enumerate(places):
        if is_open[place]:
            ratio = max(headroom[i], 0) * max(influence[i], 0) / max(abs(pivots[i]), _LEAST_PIVOT) / charges[place]
            if ratio > best + _TIED * abs(best):
                best, found = ratio, place
    return -best, int(found)


def _worths(headroom: Array, influence: Array, pivots: Array) -> Array:
    worths: Array = np.maximum(headroom, 0) * np.maximum(influence, 0) / np.maximum(np.abs(pivots), _LEAST_PIVOT)
    return worths


class Exchange:
    """A list in the making. It starts with the draft's `targets`, of which only the `movable` can be released.

    Nodes are called by their place in `pool`, which is in the order of their names. `change` is by how much the lift
    should have moved.
    """

    def __init__(
        self, model: CoarseModel, budget: Budget, draft: Draft, targets: Names, others: Names, movable: Names = ()
    ) -> None:
        campaign, engine = model.campaign, model.campaign.engine
        self._ranks, loose = {name: rank for rank, name in enumerate(targets)}, set(movable)
        staying = [name for name in targets if name not in loose]
        self.pool = sorted(loose | set(others) - set(targets))
        self._empty = Picks.of(campaign, budget, staying)
        self._model, self._budget, self.change = model, budget, 0.0
        place_of = {name: place for place, name in enumerate(self.pool)}
        self._list = [place_of[name] for name in targets if name in loose]
        held = np.zeros(len(self.pool), bool)
        held[self._list] = True
        wanted = [
            self._empty.prices,
            engine.constant(0) + campaign.resistance,
            draft.headroom.values,
            draft.influence.values,
        ]
        if movable:
            wanted += draft.flows
        self._prices, resistance, headroom, influence, *flows = engine.gather(self.pool, *wanted)
        if flows:
            headroom[held], influence[held] = flows[0][held], flows[1][held]
        self._charges, self._groups = budget.charges(self._prices), self._empty.groups_of(self.pool)
        self._blocks: list[_Block] = []
        # Each node's block and its place there, and its M_jj.
        self._homes, self._own = np.empty((len(self.pool), 2), int), np.empty(len(self.pool))
        system, corrections = campaign.problem(campaign.marks(staying)).system, model.corrections(self.pool)
        for places, matrix in model.blocks(system, self.pool) if self.pool else ():
            self._homes[places, 0], self._homes[places, 1] = len(self._blocks), np.arange(len(places))
            self._own[places] = matrix.diagonal() * corrections[places]
            np.fill_diagonal(matrix, self._own[places] + resistance[places])
            self._blocks.append(_Block(places, matrix, headroom[places], influence[places], held[places]))

    def learn_from(self, draft: Draft) -> None:
        """Correct the model by the network under the new list."""
        (alpha, gamma), y, c = draft.flows, draft.headroom.values, draft.influence.values
        free, held = draft.campaign.engine.gather(self.pool, y * c, alpha * gamma)
        found = [block.missed(free[block.places], held[block.places]) for block in self._blocks]
        places, missed = map(np.concatenate, zip(*found, strict=True))
        self._model.correct([self.pool[place] for place in places], 1 + missed / self._own[places])

    def marked(self, names: Collection[str]) -> Mask:
        return np.array([name in names for name in self.pool], bool)

    def _toggle(self, place: int) -> None:
        block, at = self._homes[place].tolist()
        self.change += self._blocks[block].toggle(at)

    @property
    def picks(self) -> Picks:
        """Released targets that won their places again keep them in the order too."""
        picks = self._unordered()
        picks.names.sort(key=lambda name: self._ranks.get(name, len(self._ranks)))
        return picks

    def _unordered(self) -> Picks:
        picks = self._empty.copied()
        for place, price in zip(self._list, self._prices[self._list].tolist(), strict=True):
            picks.add(self.pool[place], price)
        return picks

    def fill(self, count: float = math.inf, change: float = math.inf, among: Mask | None = None) -> None:
        """Greedy, until the list has `count` targets, has moved the lift by `change`, or can take no more."""
        picks, is_open = self._unordered(), np.ones(len(self.pool), bool) if among is None else among.copy()
        is_open[self._list] = False
        queue = sorted(block.offer(is_open, self._charges) for block in self._blocks)
        while queue and queue[0][0] <= 0 and len(picks.names) < count and picks.wanted > 0 and self.change < change:
            place = queue[0][1]
            block = self._blocks[self._homes[place, 0]]
            if picks.open(self._prices[place : place + 1], self._groups[place : place + 1])[0]:
                picks.add(self.pool[place], float(self._prices[place]))
                self._list.append(place)
                self._toggle(place)
                is_open[place] = False
            else:
                is_open[block.places] &= picks.open(self._prices[block.places], self._groups[block.places])
            heapq.heapreplace(queue, block.offer(is_open, self._charges))

    def profits(self, among: Mask | None = None) -> tuple[Places, Array]:
        """The movable targets, with what it would gain to spend each one's charge on the best other node.

        The best come first. Several may count on the same node, so their profits do not add up.
        """
        ratios, standing_in = np.empty(len(self.pool)), np.zeros(len(self.pool))
        is_free = np.ones(len(self.pool), bool) if among is None else among.copy()
        is_free[self._list] = False
        may_leave, may_enter = self._moves()
        for block in self._blocks:
            ratios[block.places] = block.worths / self._charges[block.places]
            own, others = np.flatnonzero(block.is_target), np.flatnonzero(is_free[block.places])
            targets, free = block.places[own], block.places[others]
            gains = block.gains_in_place_of(own, others) / self._charges[free]
            if self._budget.quotas is not None:
                gains *= (self._groups[targets, None] == self._groups[free]) | np.outer(
                    may_leave[targets], may_enter[free]
                )
            standing_in[targets] = gains.max(axis=1, initial=0)
        in_group = np.zeros(self._groups.max(initial=0) + 1)
        np.maximum.at(in_group, self._groups[is_free], ratios[is_free])
        anywhere = may_leave * ratios[is_free & may_enter].max(initial=0)
        profits = (np.maximum.reduce([standing_in, in_group[self._groups], anywhere]) - ratios) * self._charges
        targets = np.array(self._list[::-1], np.intp)
        targets = targets[np.argsort(-profits[targets], kind="stable")]
        return targets, profits[targets]

    def _moves(self) -> tuple[Mask, Mask]:
        """Whether each node's group may lose a target, and whether it may gain one."""
        if (quotas := self._budget.quotas) is None:
            return np.ones(len(self.pool), bool), np.ones(len(self.pool), bool)
        counts = np.bincount(self._groups[self._list], minlength=len(quotas.least))
        counts += np.bincount(self._empty.groups_of(self._empty.names), minlength=len(quotas.least))
        return (counts > quotas.least)[self._groups], (counts < quotas.most)[self._groups]

    def swap(self, released: Places, among: Mask | None = None) -> None:
        """These targets must win their places again."""
        gone = set(released.tolist())
        for place in released.tolist():
            self._toggle(place)
        self._list = [place for place in self._list if place not in gone]
        self.fill(among=among)

    def swap_if_better(self, released: Places, least: float) -> bool:
        """The swap is undone unless it raises the lift by more than `least`."""
        earlier, before = list(self._list), self.change
        self.swap(released)
        if self.change > before + least:
            return True
        for place in sorted(set(earlier) ^ set(self._list)):
            self._toggle(place)
        self._list, self.change = earlier, before
        return False

    def improve(self, worthwhile: float) -> None:
        """Swap the targets that promise a profit. Where that fails, half as many are tried.

        A profit is too small if it would not be `worthwhile` even for all the targets together.
        """
        (targets, profits), least = self.profits(), worthwhile / max(len(self._list), 1)
        most, in_vain = len(targets) // 4 + 1, np.zeros(len(self.pool), bool)
        for _ in range(_MOST_TRIES):
            released = targets[(profits > least) & ~in_vain[targets]][:most]
            if not len(released):
                return
            if self.swap_if_better(released, least):
                targets, profits = self.profits()
            elif len(released) > 1:
                most = len(released) // 2
            else:
                in_vain[released] = True

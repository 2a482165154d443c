"""The solved columns of M, kept at a pool of nodes, and shared among the algorithms of one comparison."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.base import Array, Batch, Inverse, Names, Places, Slices, not_converged
from opinion_spark.selection.campaign import Campaign, State

# Rounding in the small dense solves counts as this much error in a column, relative to its largest entry.
_ROUNDING = 64 * float(np.finfo(float).eps)
# A column that is further off than this share of its largest entry says nothing.
_USELESS = 0.1
# Rows serve only to bound the nodes without a column, so a few digits are enough.
_ROW_ACCURACY = 1e-5


class KeptColumns:
    """Nodes are called by their place in the pool. `solved` lists those that have a column.

    For the i-th of them, p, `columns[i, j]` is M_jp and `rows[i, j]` is M_pj. Entry j of any row is off by at most
    `errors[j]`, and so is every entry of j's own column if it has one. Without `with_rows`, the rows of a directed
    graph are known only at the solved nodes.
    """

    def __init__(self, campaign: Campaign, state: State, pool: Names, inverse: Inverse, *, with_rows: bool) -> None:
        engine = campaign.engine
        self.campaign, self.state, self.pool, self._inverse = campaign, state, pool, inverse
        self._solves_rows = with_rows and not engine.symmetric
        self.headroom, self.influence, self.exposure, self.diagonal = engine.gather(
            pool,
            state.headroom.values,
            state.influence.values,
            state.exposure,
            state.system.stubbornness + engine.degree("out"),
        )
        self.resistance = campaign.resistance_at(pool)
        self.solved: Places = np.empty(0, np.intp)
        self.index = np.full(len(pool), -1)
        self.columns, self.rows = np.empty((2, 0, len(pool)))
        self.errors = np.zeros(len(pool))
        # The sum over the solved nodes l of w_jl w_lj / A_ll.
        self.returned = np.zeros(len(pool))
        # M_jj for the solved nodes, and the least that it can be for the others.
        self.own = 1 / self.diagonal

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.pool)}

    def solve(self, places: Places, accuracy: float | None = None) -> None:
        """A column's error matters in proportion to A_jj, so a hub's column gets more digits."""
        diagonal, accuracy = self.diagonal[places], accuracy or self.state.accuracy
        row_aims = _ROW_ACCURACY / (diagonal * self.exposure[places]) if self._solves_rows else None
        batch = self._inverse.solve(places, columns=accuracy / diagonal, rows=row_aims)
        assert batch.columns is not None
        columns, largest = batch.columns.values.T, batch.columns.values[places, np.arange(len(places))]
        errors = batch.columns.errors + _ROUNDING * largest
        if not (errors <= _USELESS * largest).all():
            raise not_converged(self.campaign.engine.name, float(errors.max()), accuracy / diagonal.max())
        row_errors = errors.max() if batch.rows is None else (batch.rows.errors.max() + _ROUNDING) * self.exposure
        self.errors = np.where(self.index < 0, np.maximum(self.errors, row_errors), self.errors)
        self.errors[places] = errors
        self.index[places] = len(self.solved) + np.arange(len(places))
        self.solved = np.concatenate([self.solved, places])
        self.columns = np.vstack([self.columns, columns])
        self.rows = np.vstack([self.rows, columns if batch.rows is None else batch.rows.values.T])
        self.rows[:, self.solved] = self.columns[:, self.solved].T
        self.own[places] = largest
        self.returned += batch.mutual @ (1 / diagonal)


class _Solved(NamedTuple):
    values: Array
    error: float
    aim: float


_Known = dict[int, _Solved]


class CachedInverse(Inverse):
    """Algorithms tend to pick the same hubs, so what one has solved is remembered for the next."""

    def __init__(self, inverse: Inverse, pool: Names, most: int) -> None:
        self.pool, self._inverse, self._most = pool, inverse, most
        self._columns: _Known = {}
        self._rows: _Known = {}
        self._mutual: dict[int, Array] = {}

    def solve(self, candidates: Places, *, columns: Array | None, rows: Array | None) -> Batch:
        if len(self._mutual.keys() | set(candidates.tolist())) > self._most:
            return self._inverse.solve(candidates, columns=columns, rows=rows)
        new = _lacking(self._columns, candidates, columns) | _lacking(self._rows, candidates, rows)
        if new.any():
            column_aims, row_aims = (None if aims is None else aims[new] for aims in (columns, rows))
            batch = self._inverse.solve(candidates[new], columns=column_aims, rows=row_aims)
            self._mutual.update(zip(candidates[new].tolist(), batch.mutual.T, strict=True))
            sides = (self._columns, batch.columns, column_aims), (self._rows, batch.rows, row_aims)
            for known, slices, aims in sides:
                if slices is not None and aims is not None:
                    solved = map(_Solved, slices.values.T, slices.errors, aims)
                    known.update(zip(candidates[new].tolist(), solved, strict=True))
        return Batch(
            None if columns is None else _recalled(self._columns, candidates),
            None if rows is None else _recalled(self._rows, candidates),
            np.column_stack([self._mutual[place] for place in candidates]),
        )

    def solved(self) -> Places:
        """The nodes that have a column, and a row too where the graph needs them."""
        return np.array(sorted(self._rows or self._columns), np.intp)

    def close(self) -> None:
        """The next algorithm may want it. `release` ends it."""

    def release(self) -> None:
        self._inverse.close()


def _lacking(known: _Known, places: Places, aims: Array | None) -> NDArray[np.bool_]:
    if aims is None:
        return np.zeros(len(places), bool)
    return np.array([place not in known or known[place].aim > aim for place, aim in zip(places, aims, strict=True)])


def _recalled(known: _Known, places: Places) -> Slices:
    values, errors, _ = zip(*(known[place] for place in places), strict=True)
    return Slices(np.column_stack(values), np.array(errors))


class ColumnCache:
    """Opens a campaign's inverses. The first one that is worth sharing stays open until `close`."""

    def __init__(self, campaign: Campaign, most_columns: int) -> None:
        self._campaign, self._most_columns = campaign, most_columns
        self._shared: CachedInverse | None = None
        self._state: State | None = None
        self._others: list[ColumnCache] = []

    @property
    def is_sharing(self) -> bool:
        return self._shared is not None

    def another(self) -> "ColumnCache":
        """For another campaign on the same engine. It closes with this one."""
        self._others.append(ColumnCache(self._campaign, self._most_columns))
        return self._others[-1]

    def open(self, state: State, pool: Names, *, share: bool = False) -> Inverse:
        if self._shared and state is self._state and pool == self._shared.pool:
            return self._shared
        inverse = self._campaign.engine.inverse(state.system, pool)
        if not share or self._shared:
            return inverse
        self._shared, self._state = CachedInverse(inverse, pool, self._most_columns), state
        return self._shared

    def pool_with(self, names: Names, state: State | None = None) -> Names | None:
        """The shared pool, if it holds these nodes and is of this `state`, where one is given."""
        if self._shared and state in (None, self._state) and set(names) <= set(self._shared.pool):
            return self._shared.pool
        return None

    def solved_in(self, inverse: Inverse) -> Places:
        return self._shared.solved() if self._shared and inverse is self._shared else np.empty(0, np.intp)

    def close(self) -> None:
        for other in self._others:
            other.close()
        if self._shared:
            self._shared.release()
            self._shared = None

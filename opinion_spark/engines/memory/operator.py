"""A = Q + L as the solvers see it, with its rows shared out among threads."""

import os
from bisect import bisect_left
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from opinion_spark.engines.base import Array
from opinion_spark.engines.kernels import sparse
from opinion_spark.engines.kernels.sparse import Arcs, Floats

# Below this much work for each, threads cost more than they save.
_ARCS_PER_THREAD = 100_000


@cache
def _workers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count)


if hasattr(os, "register_at_fork"):
    # A forked child has none of the threads, and would wait for them for ever.
    os.register_at_fork(after_in_child=_workers.cache_clear)


class Threads:
    """Equal shares of a matrix's rows."""

    def __init__(self, arcs: Arcs, most: int) -> None:
        def work(row: int) -> int:
            return int(arcs.offsets[row]) + 4 * row

        rows = range(len(arcs.offsets))
        count = min(max(work(rows[-1]) // _ARCS_PER_THREAD, 1), most)
        cuts = [bisect_left(rows, work(rows[-1]) * share // count, key=work) for share in range(count + 1)]
        self._shares, self._most = list(zip(cuts, cuts[1:], strict=False)), most

    def each(self, kernel: Callable[..., Any], *arguments: object) -> list[Any]:
        """What the kernel returns for each share."""
        first, *others = self._shares
        pending = [_workers(self._most).submit(kernel, *rows, *arguments) for rows in others]
        return [kernel(*first, *arguments), *(share.result() for share in pending)]

    def run(self, kernel: Callable[..., Any], *arguments: object) -> Array:
        return np.array(self.each(kernel, *arguments))


def neighbour_sums(arcs: Arcs, vector: Array, threads: int) -> Array:
    """The sum over j of w_ij v_j. It is the residual of a system that has nothing but the arcs."""
    zeros, ones, sums = np.zeros(len(vector)), np.ones(len(vector)), np.empty(len(vector))
    Threads(arcs, threads).run(sparse.residual, (0.0,), arcs, zeros, 0.0, ones, zeros, vector, ones, sums)
    return sums


class Operator:
    """It acts on batches: C-ordered arrays with a row for each node and 1 or BATCH columns.

    For a transposed system, `arcs` are the listeners. Errors are those of `base.Solution`.
    """

    def __init__(
        self,
        arcs: Arcs,
        stubbornness: Array,
        degree: Array,
        free: Array,
        *,
        symmetric: bool,
        transposed: bool,
        threads: int,
    ) -> None:
        self.arcs, self.symmetric = arcs, symmetric
        self.diagonal = stubbornness + degree
        self.inverse = free / self.diagonal
        self.scale = free if transposed else free / stubbornness
        self._own = (self.diagonal, 0.0) if transposed and not symmetric else (stubbornness, 1.0)
        self.run = Threads(arcs, threads).run

    def residual(self, rhs: Array, x: Array, zoom: Array, out: Floats) -> tuple[Array, Array]:
        """Set out = zoom (rhs - A x). Return each column's proven error, and the part of it that is for rounding."""
        arcs = self.arcs if x.any() else self.arcs._replace(offsets=np.zeros(len(x) + 1, np.int64))
        system = arcs, *self._own, self.scale
        shares = self.run(sparse.residual, sparse.lanes_of(x), *system, rhs.ravel(), x.ravel(), zoom, out.ravel())
        error, slack = shares.max(axis=0)
        return error, slack

    def apply(self, x: Floats, out: Floats) -> Array:
        """Set out = A x, and return each column's x . out."""
        system = self.arcs, self.diagonal, self.inverse
        total: Array = self.run(sparse.product, sparse.lanes_of(x), *system, x.ravel(), out.ravel()).sum(axis=0)
        return total

    def descend(self, residual: Floats, step: Array, image: Floats) -> tuple[Array, Array]:
        """Set residual -= step * image. Return each column's squared preconditioned norm, and its error."""
        arguments = step.astype(image.dtype), image.ravel(), residual.ravel(), self.inverse, self.scale
        shares = self.run(sparse.descend, sparse.lanes_of(image), *arguments)
        norm = shares[:, 0].sum(axis=0)
        return norm, np.where(np.isfinite(norm), shares[:, 1].max(axis=0), np.inf)

    def redirect(self, x: Floats, search: Floats, residual: Floats, step: Array, keep: Array) -> None:
        """Set x += step * search, then search = keep * search + preconditioned residual."""
        arguments = np.concatenate([step, keep]).astype(x.dtype), x.ravel(), search.ravel(), residual.ravel()
        self.run(sparse.redirect, sparse.lanes_of(x), *arguments, self.inverse)

    def sweep(self, rhs: Floats, x: Floats) -> None:
        sparse.sweep(0, len(x), sparse.lanes_of(x), self.arcs, self.inverse, rhs.ravel(), x.ravel())

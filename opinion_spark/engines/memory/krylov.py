"""Iterative methods for a batch of columns, in single or double precision.

A method is given zeros and a residual, both of which it may change. It turns the zeros into the correction,
and yields each column's error, by its own reckoning, after every step.
"""

from collections.abc import Callable, Iterator

import numpy as np

from opinion_spark.engines.base import Array
from opinion_spark.engines.memory.kernels import Floats, aligned
from opinion_spark.engines.memory.operator import Operator

Method = Callable[[Operator, Floats, Floats], Iterator[Array]]


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 for a column that is finished or has broken down."""
    ratio = top / bottom
    return np.where(np.isfinite(ratio), ratio, 0.0)


def like(batch: Floats) -> Floats:
    return aligned(len(batch), batch.shape[1], batch.dtype)


def conjugate_gradients(operator: Operator, x: Floats, residual: Floats) -> Iterator[Array]:
    """For symmetric systems. The preconditioner is the diagonal."""
    search, image = like(x), like(x)
    nothing = np.zeros(x.shape[1])
    operator.redirect(x, search, residual, nothing, nothing)
    norm, _ = operator.descend(residual, nothing, image)
    while True:
        step = ratio(norm, operator.apply(search, image))
        earlier, (norm, error) = norm, operator.descend(residual, step, image)
        operator.redirect(x, search, residual, step, ratio(norm, earlier))
        yield error


def averaging(operator: Operator, x: Floats, residual: Floats) -> Iterator[Array]:
    """Gauss-Seidel sweeps, which always converge. Double precision only."""
    left, ones = like(x), np.ones(x.shape[1])
    while True:
        operator.sweep(residual, x)
        yield operator.residual(residual.view(np.float64), x.view(np.float64), ones, left)[0]

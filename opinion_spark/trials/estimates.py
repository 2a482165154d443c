"""Least squares from each group's sums of products, with ranges that take the group as the unit of chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from opinion_spark.engines.base import Array, Vector
from opinion_spark.trials.arms import QUANTILE, Arms

# Directions in which the covariates differ less than this do not count.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error, which has so many degrees of `freedom`."""

    value: float
    error: float
    freedom: int

    @staticmethod
    def jackknifed(values: Array, freedom: int) -> "Estimate":
        """From the value for all groups, and then those without each group in turn."""
        count = len(values) - 1
        variance = (count - 1) / count * np.square(values[1:] - values[0]).sum()
        return Estimate(float(values[0]), float(np.sqrt(variance)), freedom)

    def range(self, quantile: float = QUANTILE) -> list[float]:
        reach = float(stdtrit(self.freedom, quantile)) * self.error
        return [self.value - reach, self.value + reach]


def products(arms: Arms, among: Vector, columns: Sequence[Vector]) -> Array:
    """For each group, the matrix of sums of products of the columns. A row at a time keeps few vectors in memory."""
    sums = np.empty((len(arms.is_treated), len(columns), len(columns)))
    for row, column in enumerate(columns):
        own = among * column
        found = np.column_stack(arms.totals(*(own * other for other in columns[row:])))
        sums[:, row, row:] = sums[:, row:, row] = found
    return sums


def leaving_one_out(sums: Array) -> Array:
    """The total over all groups, and then that without each in turn."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def beyond(sums: Array, covariates: int) -> Array:
    """The sums of products of the later columns, once each is regressed on the first so many."""
    own, across = sums[..., :covariates, :covariates], sums[..., :covariates, covariates:]
    scale = np.sqrt(np.maximum(np.diagonal(own, axis1=-2, axis2=-1), _COLLINEAR))[..., None]
    inverse = np.linalg.pinv(own / scale / scale.swapaxes(-1, -2), _COLLINEAR, hermitian=True)
    return np.asarray(
        sums[..., covariates:, covariates:] - (across / scale).swapaxes(-1, -2) @ inverse @ (across / scale)
    )


def last_slope(sums: Array) -> Array:
    """The coefficient of the last column but one, in the regression of the last on all before it."""
    left = beyond(sums, sums.shape[-1] - 2)
    return np.asarray(left[..., 0, 1] / np.maximum(left[..., 0, 0], _COLLINEAR))


def arm_difference(before: Array, after: Array, is_treated: Array) -> tuple[Estimate, float]:
    """An analysis of covariance of the groups' means: the arm's coefficient, and the variance that is left."""
    columns = np.column_stack([np.ones(len(before)), before, is_treated, after])
    left, freedom = beyond(columns.T @ columns, 2), max(len(before) - 3, 1)
    spread = max(left[0, 0], _COLLINEAR)
    variance = max(left[1, 1] - left[0, 1] ** 2 / spread, 0.0) / freedom
    return Estimate(float(left[0, 1] / spread), float(np.sqrt(variance / spread)), freedom), float(variance)

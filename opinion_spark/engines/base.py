"""What an engine offers. Every algorithm is written against this and nothing else.

An edge (i, j) of weight w_ij means that i listens to j. A system is A = Q + L on the free nodes, where
A_ii = q_i + sum_j w_ij, A_ij = -w_ij, and M is its inverse. Every solution is 0 on the other nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opinion_spark.engines.vector import Vector as Vector
from opinion_spark.engines.vector import constant
from opinion_spark.errors import ConvergenceError

Array = NDArray[np.float64]
# Positions in a list of names.
Places = NDArray[np.intp]
Names = Sequence[str]
Direction = Literal["out", "in", "mutual"]
# A PyArrow table for the `memory` engine, and a Spark DataFrame for `graphframes`.
Table = Any

# This many right-hand sides share each pass over the edges.
BATCH = 16


@dataclass(frozen=True, eq=False)
class System:
    stubbornness: Vector
    free: Vector


@dataclass(frozen=True, eq=False)
class Problem:
    """A x = rhs, or its transpose. Its error may be `slack` times the one that a solve is asked for."""

    system: System
    rhs: Vector
    guess: Vector | None = None
    transposed: bool = False
    slack: float = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """`error` is proven, from a recomputed residual r with an allowance for its rounding.

    For A x = rhs it is max |r_i| / q_i, and no value is off by more. For the transpose it is max |r_i|, and
    value i is off by at most `error` times (M^T 1)_i.
    """

    values: Vector
    error: float


@dataclass(frozen=True, eq=False)
class Slices:
    """Solutions for unit right-hand sides: `values` is pool by candidates, and each has an error as in `Solution`."""

    values: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """For pool node i and candidate j: M_ij in `columns`, M_ji in `rows`, and w_ij w_ji in `mutual`."""

    columns: Slices | None
    rows: Slices | None
    mutual: Array


class Links(NamedTuple):
    """A sparse matrix: each of the `listeners` hears the node beside it in `heard`, with that weight."""

    listeners: NDArray[np.int32]
    heard: NDArray[np.int32]
    weights: Array


@dataclass(frozen=True)
class Neighbours:
    strongest: list[str]
    counts: list[float]


class Inverse(ABC):
    """M between a pool of free nodes, solved a few candidates at a time."""

    @abstractmethod
    def solve(self, candidates: Places, *, columns: Array | None, rows: Array | None) -> Batch:
        """Solve the columns and the rows of these nodes of the pool, each to the error given for it, or not at all.

        Where rounding keeps a solve from its aim, the error that it did reach comes back.
        """

    @abstractmethod
    def close(self) -> None: ...


class Engine(ABC):
    """A graph, and the few operations that the algorithms need. Nodes are called by name.

    Calls take batches, because on Spark many right-hand sides cost little more than one.
    """

    name: str
    size: int
    symmetric: bool
    # Selection works to this share of the tolerance. Extra digits spare it work on near ties, if they are cheap.
    sharpness: float
    # Whether a column of M for each target is a fair price for a whole curve.
    has_cheap_columns = True
    # How many solves are worth asking for together. Each keeps a vector.
    solves_at_a_time = 1

    def constant(self, value: float) -> Vector:
        return constant(value)

    @abstractmethod
    def indicator(self, names: Names, values: Array | None = None) -> Vector:
        """1 at these nodes, or the value given for each, and 0 elsewhere."""

    @abstractmethod
    def vectors(self, table: Table, default: float = 0.0) -> dict[str, Vector]:
        """Each column of numbers or booleans in a table that has at most one row for each `id`.

        A node without a row, or with a null, gets `default`. Rows whose id is not a node's are ignored.
        """

    @abstractmethod
    def table(self, columns: Mapping[str, Vector | str]) -> Table:
        """One row for each node: id, name and these vectors or constant labels."""

    def clip(self, vector: Vector, low: float, high: float) -> Vector:
        return vector.mapped(lambda values: np.clip(values, low, high))

    def lookup(self, groups: Vector, values: Array) -> Vector:
        """For each node, the value at the place that `groups` gives, rounded down."""
        table = values.copy()
        return groups.mapped(lambda places: table[places.astype(np.intp)])

    @abstractmethod
    def uniform(self, seed: int) -> Vector:
        """Random numbers in [0, 1). Each depends on the seed and the node's name alone."""

    @abstractmethod
    def totals(self, *vectors: Vector) -> list[float]: ...

    @abstractmethod
    def group_totals(self, groups: Vector, count: int, *vectors: Vector) -> list[Array]:
        """Each vector's sums over the groups 0 to `count` - 1. A node whose group is negative is in none."""

    @abstractmethod
    def maxima(self, *vectors: Vector) -> list[float]: ...

    @abstractmethod
    def best(self, score: Vector, allowed: Vector, count: int) -> tuple[list[str], Array]:
        """The allowed nodes with the largest scores, best first. Ties go to the smaller name."""

    @abstractmethod
    def gather(self, names: Names, *vectors: Vector) -> list[Array]:
        """Each vector's values at these nodes."""

    @abstractmethod
    def neighbour_sums(self, direction: Direction, *vectors: Vector) -> list[Vector]:
        """For each node i, the sum over j of v_j times w_ij ("out"), w_ji ("in") or w_ij w_ji ("mutual")."""

    @abstractmethod
    def neighbours(
        self, direction: Literal["out", "in"], names: Names, score: Vector, most: int, *counted: Vector
    ) -> list[Neighbours]:
        """Of those whom each of these nodes hears ("out") or is heard by ("in"), the `most` with the largest weight
        times score, if that is above 0. The `counted` vectors are summed over all of them, without weights.
        """

    @abstractmethod
    def degree(self, direction: Literal["out", "in"]) -> Vector:
        """The weight with which each node listens ("out") or is listened to ("in")."""

    @abstractmethod
    def weights(self, listeners: Names, heard: Names) -> Array:
        """w_ij, with a row for each listener i and a column for each heard j."""

    @abstractmethod
    def links(self, pool: Names, through: Vector, scales: Array, most: int) -> Links:
        """n_ij = w_ij + the sum over l of w_il through_l w_lj, by place in a pool of distinct nodes.

        The diagonal is whole. Of the others at most `most` come back, about the largest by
        n_ij / sqrt(scale_i scale_j), and they may lack their weakest terms.
        """

    @abstractmethod
    def clusters(self, count: int) -> Vector:
        """Each node's cluster, from 0 to `count` - 1. They are of about one size, and follow the communities."""

    @abstractmethod
    def merged(self, groups: Vector, count: int, listening: Vector, heard: Vector) -> Links:
        """The graph of the groups 0 to `count` - 1: the sums of listening_i w_ij heard_j. A pair may come in parts."""

    @abstractmethod
    def triangles(self, through: Vector) -> Vector:
        """For each node j, the sum over l and m of s_jl through_l s_lm through_m s_mj, where s_ij = sqrt(w_ij w_ji).

        It lacks the terms of hubs l, and those that the engine holds in pieces.
        """

    @abstractmethod
    def component_totals(self, vector: Vector) -> Vector:
        """Each node's sum over its weakly connected component. It is infinite where the engine holds that in pieces."""

    @abstractmethod
    def solve(self, problems: Sequence[Problem], *, tolerance: float, aim: float | None = None) -> list[Solution]:
        """Solve to an error of `aim` if rounding allows. Raise ConvergenceError if `tolerance` is not reached."""

    @abstractmethod
    def inverse(self, system: System, pool: Names) -> Inverse:
        """The caller closes it."""


def not_converged(engine: str, error: float, wanted: float) -> ConvergenceError:
    return ConvergenceError(
        f"The {engine} engine stopped at an error bound of {error:.1e}, short of {wanted:.1e}. This happens when "
        "weights are many orders of magnitude above the stubbornness. Scale the weights down, or raise "
        "--stubbornness or --tolerance."
    )

"""One number for each node, as a formula that an engine works out for a part of the nodes at a time.

So only what a solve or a pass over the edges has found takes memory, or a job on Spark.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


class Part:
    """A shard's task, or some rows of the matrix."""

    def __init__(self) -> None:
        self._known: dict[Vector, Any] = {}

    def value(self, vector: "Vector") -> Any:
        """A number for each of its nodes, or one for all. It is kept, since a formula may use one term many times."""
        if vector not in self._known:
            self._known[vector] = vector.formula(self)
        return self._known[vector]


def _binary(combine: Callable[[Any, Any], Any], *, flipped: bool = False) -> Callable[["Vector", Any], "Vector"]:
    def method(self: "Vector", other: "Vector | float") -> "Vector":
        other = other if isinstance(other, Vector) else constant(other)
        left, right = (other, self) if flipped else (self, other)
        return Vector(lambda part: combine(part.value(left), part.value(right)), left.cells | right.cells)

    return method


class Vector:
    """The other operand is a number or a vector of the same engine. `vector > number` is 1 where that holds, else 0.

    On shards, the `formula` reads these stored `cells`.
    """

    def __init__(self, formula: Callable[[Any], Any], cells: frozenset[Any] = frozenset()) -> None:
        self.formula, self.cells = formula, cells

    # Or a NumPy number on the left would take this for an array's element.
    __array_ufunc__ = None

    __add__ = __radd__ = _binary(operator.add)
    __mul__ = __rmul__ = _binary(operator.mul)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, flipped=True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, flipped=True)
    __gt__ = _binary(lambda left, right: (left > right).astype(np.float64))

    def mapped(self, function: Callable[[Any], Any]) -> "Vector":
        """`function` treats each value by itself."""
        return Vector(lambda part: function(part.value(self)), self.cells)

    def on(self, part: Part, size: int) -> Any:
        with np.errstate(all="ignore"):
            return np.broadcast_to(part.value(self), size)


def constant(value: float) -> Vector:
    number = np.float64(value)
    return Vector(lambda part: number)


def cells_of(vectors: Iterable[Vector]) -> set[Any]:
    return {cell for vector in vectors for cell in vector.cells}

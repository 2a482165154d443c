"""The compiled inner loops of the solvers, for the `memory` engine and for each shard of `graphframes`.

Each works on rows [start, stop) without the GIL, so threads can share the rows out. A batch of vectors is
stored row by row in a flat array: one pass over the arcs then serves them all. `lanes` is a tuple as long as
the batch is wide, of the vectors' type. Arrays with one number a node are always in double precision, and so are
the sums that come back. `inverse` is 1 / A_ii on the free rows and 0 on the others. `sweep` and `residual` also
take these arrays with a number for each lane, so that their vectors may belong to different systems.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import DTypeLike, NDArray

from opinion_spark.engines.kernels.simd import exceeds, larger, load, narrow, prefetch, spread, store, widen

Array = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]
Lanes = tuple[np.floating[Any], ...]
Function = TypeVar("Function", bound=Callable[..., Any])

# Rounding moves a compensated sum of rounded products by less than this share of the terms' total size.
ROUNDING = 4 * float(np.finfo(np.float64).eps)
# How many arcs ahead a row of the batch is fetched into the cache.
_AHEAD = np.uint64(32)
_EDITION = zlib.crc32(b"".join((resources.files(__package__) / name).read_bytes() for name in ("simd.py", "sparse.py")))


class Arcs(NamedTuple):
    """Row i hears `columns[offsets[i] : offsets[i + 1]]`. `weights` is empty if all of them are 1.

    A column may lie beyond the last row. A shard keeps the values that it hears from other shards there.
    """

    offsets: NDArray[np.int64]
    columns: NDArray[np.uint32]
    weights: Array


_FunctionCache: Any = caching.FunctionCache


class _Cache(_FunctionCache):  # type: ignore[misc]
    """A crash or a full disk can leave a file of Numba's cache cut short. The kernel is then compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling raises whatever the bytes lead to.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def compiled(function: Function) -> Function:
    """Numba's cache notices no change in the code that a kernel inlines, and fails on a type that has since moved.

    Its files outlive an upgrade, so each edition of this package gets its own names there.
    """
    function.__qualname__ += f"_{_EDITION:x}"
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # There is no writable folder for the cache, as in some containers.
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always")(function))


def aligned(rows: int, width: int, precision: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros whose rows start on cache lines. NumPy's own alignment makes most SIMD loads straddle two."""
    padded = np.zeros(rows * width + 16, precision)
    first = -padded.ctypes.data % 64 // padded.itemsize
    return padded[first : first + rows * width].reshape(rows, width)


def lanes_of(batch: Floats) -> Lanes:
    return tuple(np.zeros(batch.shape[1], batch.dtype))


@inlined
def magnitude(pack: Any, lanes: Lanes) -> Any:
    return larger(pack, spread(0.0, lanes) - pack)


@inlined
def coefficients(values: Array, row: int | np.uint64, lanes: Lanes, batch: Floats) -> Any:
    """`values` has a number for each row of the batch, or for each of its entries."""
    return narrow(load(values, row, lanes), lanes) if len(values) == len(batch) else spread(values[row], lanes)


@inlined
def _fetch_ahead(lanes: Lanes, columns: NDArray[np.uint32], x: Floats, arc: int | np.uint64) -> None:
    if len(lanes) > 1:
        prefetch(x, columns[min(arc + _AHEAD, np.uint64(len(columns) - 1))], lanes)


@inlined
def heard(lanes: Lanes, columns: NDArray[np.uint32], weights: Array, x: Floats, first: int, end: int) -> Any:
    """The sum of w_ij x_j over some arcs of a row."""
    total = spread(0.0, lanes)
    for arc in range(np.uint64(first), np.uint64(end)):
        _fetch_ahead(lanes, columns, x, arc)
        total = total + spread(weights[arc] if len(weights) else 1.0, lanes) * load(x, columns[arc], lanes)
    return total


@compiled
def product(
    start: int, stop: int, lanes: Lanes, arcs: Arcs, diagonal: Array, inverse: Array, x: Floats, out: Floats
) -> Array:
    """out = A x on the free rows, and 0 on the others. Returns x . out."""
    offsets, columns, weights = arcs
    total, one = widen(spread(0.0, lanes)), np.uint64(1)
    for i in range(np.uint64(start), np.uint64(stop)):
        # Nearly all of a solve's time goes here. Two sums keep the processor from waiting for each addition.
        even = odd = spread(0.0, lanes)
        arc, last = np.uint64(offsets[i]), np.uint64(offsets[i + one])
        while arc + one < last:
            _fetch_ahead(lanes, columns, x, arc)
            _fetch_ahead(lanes, columns, x, arc + one)
            if len(weights):
                even = even + spread(weights[arc], lanes) * load(x, columns[arc], lanes)
                odd = odd + spread(weights[arc + one], lanes) * load(x, columns[arc + one], lanes)
            else:
                even, odd = even + load(x, columns[arc], lanes), odd + load(x, columns[arc + one], lanes)
            arc += one + one
        if arc < last:
            even = even + spread(weights[arc] if len(weights) else 1.0, lanes) * load(x, columns[arc], lanes)
        own = load(x, i, lanes)
        row = spread(diagonal[i], lanes) * own - (even + odd)
        total = total + widen(own * row)
        store(out, i, row * spread(1.0 if inverse[i] > 0 else 0.0, lanes))
    result = np.empty(len(lanes))
    store(result, 0, total)
    return result


@compiled
def sweep(start: int, stop: int, lanes: Lanes, arcs: Arcs, inverse: Array, rhs: Floats, x: Floats) -> None:
    """Average in place, down the rows and up again (symmetric Gauss-Seidel). It always converges."""
    offsets, columns, weights = arcs
    for i in range(np.uint64(start), np.uint64(stop)):
        row = load(rhs, i, lanes) + heard(lanes, columns, weights, x, offsets[i], offsets[i + np.uint64(1)])
        store(x, i, row * coefficients(inverse, i, lanes, rhs))
    for up in range(stop - 1, start - 1, -1):
        row = load(rhs, up, lanes)
        for arc in range(offsets[up + 1] - 1, offsets[up] - 1, -1):
            at = np.uint64(arc)
            if len(lanes) > 1:
                prefetch(x, columns[at - min(at, _AHEAD)], lanes)
            row = row + spread(weights[at] if len(weights) else 1.0, lanes) * load(x, columns[at], lanes)
        store(x, up, row * coefficients(inverse, up, lanes, rhs))


@compiled
def residual(
    start: int,
    stop: int,
    lanes: Lanes,
    arcs: Arcs,
    own: Array,
    centre: float,
    scale: Array,
    rhs: Array,
    x: Array,
    zoom: Array,
    out: Floats,
) -> Array:
    """r_i = rhs_i - own_i x_i + sum over j of w_ij (x_j - centre x_i), in double precision.

    With `centre` 1 and the stubbornness as `own`, heavy weights cannot round the stubbornness away. The transpose
    of a directed system needs `centre` 0 and the diagonal. `scale` is 0 on the rows that are not free.

    `out` gets zoom * r in its own precision. Returns two rows: a proven bound on max |r_i| scale_i, and the part of
    it that allows for rounding.
    """
    offsets, columns, weights = arcs
    zero = largest = most_slack = poison = spread(0.0, lanes)
    for i in range(np.uint64(start), np.uint64(stop)):
        here, scales = load(x, i, lanes), coefficients(scale, i, lanes, rhs)
        given, kept = load(rhs, i, lanes), coefficients(own, i, lanes, rhs) * here
        total, lost, size = given - kept, zero, magnitude(given, lanes) + magnitude(kept, lanes)
        here = here * spread(centre, lanes)
        for arc in range(np.uint64(offsets[i]), np.uint64(offsets[i + np.uint64(1)])):
            _fetch_ahead(lanes, columns, x, arc)
            term = spread(weights[arc] if len(weights) else 1.0, lanes) * (load(x, columns[arc], lanes) - here)
            size = size + magnitude(term, lanes)
            # Kahan's summation, whose error does not grow with a hub's degree.
            term = term - lost
            earlier, total = total, total + term
            lost = (total - earlier) - term
        store(out, i, total * load(zoom, 0, lanes) * exceeds(scales, zero))
        slack = size * (spread(ROUNDING, lanes) * scales)
        largest = larger(largest, magnitude(total, lanes) * scales + slack)
        most_slack = larger(most_slack, slack)
        poison = poison * size  # Stays 0 unless a value is not finite, which a comparison would lose.
    result = np.empty((2, len(lanes)))
    store(result, 0, largest + poison)
    store(result, 1, most_slack)
    for lane in range(len(lanes)):
        if not result[0, lane] < np.inf:
            result[0, lane] = np.inf
    return result


@compiled
def descend(
    start: int, stop: int, lanes: Lanes, step: Floats, image: Floats, r: Floats, inverse: Array, scale: Array
) -> Array:
    """r -= step * image. Returns two rows: r . (inverse r), and the largest |r| scale."""
    alpha = load(step, 0, lanes)
    largest = spread(0.0, lanes)
    norm = widen(largest)
    for i in range(np.uint64(start), np.uint64(stop)):
        row = load(r, i, lanes) - alpha * load(image, i, lanes)
        store(r, i, row)
        norm = norm + widen(row * row * spread(inverse[i], lanes))
        largest = larger(largest, magnitude(row, lanes) * spread(scale[i], lanes))
    result = np.empty((2, len(lanes)))
    store(result, 0, norm)
    store(result, 1, widen(largest))
    return result


@compiled
def redirect(
    start: int, stop: int, lanes: Lanes, steps: Floats, x: Floats, search: Floats, r: Floats, inverse: Array
) -> None:
    """x += steps[0] * search, then search = steps[1] * search + inverse * r."""
    alpha, beta = load(steps, 0, lanes), load(steps, 1, lanes)
    for i in range(np.uint64(start), np.uint64(stop)):
        direction = load(search, i, lanes)
        store(x, i, load(x, i, lanes) + alpha * direction)
        store(search, i, beta * direction + spread(inverse[i], lanes) * load(r, i, lanes))

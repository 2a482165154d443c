"""A row of numbers as one SIMD value, for use inside compiled code.

Numba leaves short loops of fixed length scalar, which makes a batch of 16 columns several times slower than it
need be. LLVM's own vector type compiles to whatever registers the processor has. The width and precision
are those of a tuple `lanes`, whose type the compiler knows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

# Callers leave out an intrinsic's first argument, which Numba's annotations do not show.
intrinsic: Callable[..., Any] = extending.intrinsic
_CACHE_LINE = 64


class Pack(types.Type):
    def __init__(self, number: Any, width: int) -> None:
        super().__init__(name=f"Pack{width}x{number}")
        self.machine_type = ir.VectorType(ir.FloatType() if number == types.float32 else ir.DoubleType(), width)


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, pack.machine_type)  # type: ignore[no-untyped-call]


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pack: Pack) -> Any:
    """Of row `arguments[1]` in the flat array `arguments[0]`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.int64)
    first = builder.mul(row, ir.Constant(row.type, pack.machine_type.count))
    return builder.bitcast(builder.gep(data, [first]), pack.machine_type.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    pack = Pack(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, pack), align=4)

    return pack(array, row, lanes), generate


@intrinsic
def prefetch(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Ask for a row that will be loaded soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, Pack(array.dtype, len(lanes)))
        address, word = builder.bitcast(address, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        # For reading, into every level of the cache, as data.
        hints = [word(0), word(3), word(1)]
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        for line in range(0, len(lanes) * array.dtype.bitwidth // 8, _CACHE_LINE):
            builder.call(fetch, [builder.gep(address, [word(line)]), *hints])

    return types.void(array, row, lanes), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, pack: Any) -> Any:
    """Rounds, if the array has single precision and the pack double."""
    stored = Pack(array.dtype, pack.machine_type.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = arguments[2] if pack == stored else builder.fptrunc(arguments[2], stored.machine_type)
        builder.store(value, _address(context, builder, signature, arguments, stored), align=4)

    return types.void(array, row, pack), generate


@intrinsic
def spread(typing: Any, value: Any, lanes: Any) -> Any:
    """The same number in every lane."""
    pack = Pack(lanes.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = ir.Constant(pack.machine_type, ir.Undefined)
        for lane in range(pack.machine_type.count):
            result = builder.insert_element(result, arguments[0], ir.Constant(ir.IntType(32), lane))
        return result

    return pack(lanes.dtype, lanes), generate


@intrinsic
def widen(typing: Any, pack: Any) -> Any:
    """In double precision, which a sum over millions of rows needs."""
    wide = Pack(types.float64, pack.machine_type.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if pack == wide else builder.fpext(arguments[0], wide.machine_type)

    return wide(pack), generate


@intrinsic
def narrow(typing: Any, pack: Any, lanes: Any) -> Any:
    """From double precision to that of the `lanes`."""
    own = Pack(lanes.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if pack == own else builder.fptrunc(arguments[0], own.machine_type)

    return own(pack, lanes), generate


def _lane_by_lane(name: Callable[..., Any], instruction: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda context, builder, signature, arguments: instruction(builder, *arguments)

    @overload(name)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, Pack) and left == right else None


def larger(left: Any, right: Any) -> Any:
    return max(left, right)


def exceeds(left: Any, right: Any) -> Any:
    return float(left > right)


_FUSE = ("contract",)
_lane_by_lane(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_lane_by_lane(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_lane_by_lane(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_lane_by_lane(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_lane_by_lane(exceeds, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))

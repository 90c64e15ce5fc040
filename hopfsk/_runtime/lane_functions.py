"""Functions of lanes, so that a formula written for one trajectory also runs on eight."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from .lanes import LanesType, cast_operands, common_lanes

_intrinsic: Any = extending.intrinsic


def _declare(function: Callable[..., Any], build: Callable[..., Any]) -> None:
    """`build` takes the context, the builder, the type of one number, and the operands as vectors."""
    extending.type_callable(function)(lambda _: lambda first, second=None: common_lanes(first, second or first))

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vectors = cast_operands(context, builder, signature, operands)
        return build(context, builder, signature.return_type.number, *vectors)

    for kinds in (LanesType,), (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        extending.lower_builtin(function, *kinds)(lower)


def _square_root(context: Any, builder: Any, number: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.v{vector.type.count}f{number.bitwidth}"
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector.type, [vector.type]), name)
    return builder.call(root, [vector])


def _larger(context: Any, builder: Any, number: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _lane_by_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what the processor has no instruction for."""

    def build(context: Any, builder: Any, number: Any, *vectors: Any) -> Any:
        scalar = context.get_function(function, number(*[number] * len(vectors)))
        result = vectors[0]
        for lane in map(ir.IntType(32), range(result.type.count)):
            value = scalar(builder, [builder.extract_element(vector, lane) for vector in vectors])
            result = builder.insert_element(result, value, lane)
        return result

    return build


_declare(math.sqrt, _square_root)
_declare(max, _larger)
_declare(operator.neg, lambda context, builder, number, vector: builder.fneg(vector))
for _function in math.exp, math.log, math.log1p, math.cos, math.sin, operator.pow:
    _declare(_function, _lane_by_lane(_function))


@_intrinsic
def if_above(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then if value > limit else otherwise`, for numbers or in each lane."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        left, right, *choices = cast_operands(context, builder, signature, operands)
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return (common_lanes(value, limit, then, otherwise) or types.float64)(value, limit, then, otherwise), lower


@_intrinsic
def any_above(typing: Any, value: Any, limit: Any) -> Any:
    """`value > limit`, for numbers or in any lane."""
    lanes = common_lanes(value, limit)

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        above = builder.fcmp_ordered(
            ">", *cast_operands(context, builder, (lanes or types.float64)(value, limit), operands)
        )
        bits = builder.bitcast(above, ir.IntType(lanes.count)) if lanes else above
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value, limit), lower


def zero_like(value: Any) -> Any:
    """A number, or lanes if the value is. Numba settles a tuple's type on its first look at the entries."""
    return 0.0


extending.type_callable(zero_like)(lambda _: lambda value: common_lanes(value) or types.float64)


@extending.lower_builtin(zero_like, types.Any)
def _lower_zero_like(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    return context.get_constant_null(signature.return_type)

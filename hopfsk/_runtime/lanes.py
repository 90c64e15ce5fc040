"""Eight numbers that kernels add and multiply as one, and rows of arrays read as named tuples.

A derivative by eight parameters is one `Lanes` value, so code for derivatives reads like code for scalars, and
can share its helpers. The compiler's own vectoriser gives up on such long loop bodies.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from .arrays import Array

LANES = 8
_BYTES = 8 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="hopfsk.Lanes")


_LANES_TYPE = _LanesType()


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@extending.lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _declare_operator(operation: Callable[..., Any], instruction: str) -> None:
    pairs = (_LANES_TYPE, _LANES_TYPE), (_LANES_TYPE, types.float64), (types.float64, _LANES_TYPE)
    extending.type_callable(operation)(lambda _: lambda a, b: _LANES_TYPE if (a, b) in pairs else None)

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        typed = zip(operands, signature.args, strict=True)
        return getattr(builder, instruction)(*(context.cast(builder, *operand, _LANES_TYPE) for operand in typed))

    for pair in pairs:
        extending.lower_builtin(operation, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _declare_operator(getattr(operator, _name), _instruction)
    _declare_operator(getattr(operator, f"i{_name}"), _instruction)


def padded(n: int) -> int:
    """The next multiple of LANES."""
    return -(-n // LANES) * LANES


def lane_arrays(*shapes: tuple[int, ...]) -> list[Array]:
    """Zeroed arrays for `as_lanes`, each on a boundary of the processor's cache lines."""
    sizes = [math.prod(shape) for shape in shapes]
    buffer = np.zeros(sum(sizes) + LANES)
    start, arrays = -buffer.ctypes.data % _BYTES // 8, []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(buffer[start : start + size].reshape(shape))
        start += size
    return arrays


@_intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """A view of a contiguous array in which each LANES numbers along the last axis are one element."""
    result = types.Array(_LANES_TYPE, array.ndim, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, view = context.make_array(array)(context, builder, arguments[0]), context.make_array(result)
        view, size = view(context, builder), source.itemsize.type
        *shape, width = cgutils.unpack_tuple(builder, source.shape)
        *strides, _ = cgutils.unpack_tuple(builder, source.strides)
        data = builder.bitcast(source.data, view.data.type)
        shape, strides = [*shape, builder.udiv(width, size(LANES))], [*strides, size(_BYTES)]
        context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=size(_BYTES), meminfo=None)
        return view._getvalue()

    return (result(array), lower) if array.layout == "C" and array.dtype == types.float64 else None


@_intrinsic
def lanes_at(typing: Any, row: Any, first: Any) -> Any:
    """The eight numbers of a contiguous row from `first` on. A slice would spend longer on clipping its ends."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, checked = context.make_array(row)(context, builder, arguments[0]), context.enable_boundscheck
        ends = arguments[1], builder.add(arguments[1], arguments[1].type(LANES - 1))
        start, _ = (cgutils.get_item_pointer(context, builder, row, array, [end], boundscheck=checked) for end in ends)
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=8)

    return (_LANES_TYPE(row, types.intp), lower) if row.layout == "C" and row.dtype == types.float64 else None


@_intrinsic
def zero_lanes(typing: Any) -> Any:
    return _LANES_TYPE(), lambda *_: _VECTOR(None)


@_intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the eight numbers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), index = arguments, ir.IntType(32)
        for distance in (4, 2, 1):
            swap = ir.VectorType(index, LANES)([lane ^ distance for lane in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, swap))
        return builder.extract_element(value, index(0))

    return types.float64(lanes), lower


def _pointers(context: Any, builder: Any, kind: Any, row: Any, n: int) -> list[Any]:
    row, checked = context.make_array(kind)(context, builder, row), context.enable_boundscheck
    indices = ([context.get_constant(types.intp, i)] for i in range(n))
    return [cgutils.get_item_pointer(context, builder, kind, row, index, boundscheck=checked) for index in indices]


@_intrinsic
def load(typing: Any, like: Any, row: Any) -> Any:
    """The start of a row as a named tuple. `like` is its class, or another of its kind."""
    result = types.NamedUniTuple(row.dtype, len(like.instance_class._fields), like.instance_class)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _pointers(context, builder, row, arguments[1], result.count)
        return context.make_tuple(builder, result, [builder.load(pointer, align=8) for pointer in pointers])

    return result(like, row), lower


@_intrinsic
def store(typing: Any, row: Any, values: Any) -> Any:
    """Write a tuple to the start of a row."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _pointers(context, builder, row, arguments[0], len(values))
        for pointer, value, kind in zip(pointers, cgutils.unpack_tuple(builder, arguments[1]), values, strict=True):
            builder.store(context.cast(builder, value, kind, row.dtype), pointer, align=8)
        return context.get_dummy_value()

    return types.none(row, values), lower

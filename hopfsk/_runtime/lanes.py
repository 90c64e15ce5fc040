"""Eight doubles or sixteen singles that kernels add and multiply as one, and rows of arrays read as named tuples.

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

LANES = 8  # doubles in 512 bits
SINGLE_LANES = 16  # singles in the same
_CACHE_LINE = 64  # bytes
_intrinsic: Any = extending.intrinsic


class LanesType(types.Type):
    """Of double or single precision. A number that meets it is first brought to that precision."""

    def __init__(self, number: Any, element: Any, count: int) -> None:
        self.number = number
        self.count = count
        self.vector = ir.VectorType(element, count)
        self.number_bytes = number.bitwidth // 8
        super().__init__(name=f"hopfsk.Lanes({number})")

    def __reduce__(self) -> tuple[Any, ...]:
        return _lanes_of, (self.number,)

    def unify(self, typing: Any, other: Any) -> "LanesType | None":
        """A variable may start as a number and go on as lanes."""
        return common_lanes(self, other)


_DOUBLES = LanesType(types.float64, ir.DoubleType(), LANES)
_SINGLES = LanesType(types.float32, ir.FloatType(), SINGLE_LANES)


def _lanes_of(number: Any) -> LanesType | None:
    return {types.float64: _DOUBLES, types.float32: _SINGLES}.get(number)


@extending.register_model(LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


@extending.lower_cast(types.Number, LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    number = context.cast(builder, number, source, target.number)
    first = builder.insert_element(target.vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), target.count)(None))


def common_lanes(*kinds: Any) -> LanesType | None:
    """The type of a result, if the operands are lanes of one precision and any real numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Float | types.Integer)}
    return others.pop() if others in ({_DOUBLES}, {_SINGLES}) else None


def cast_operands(context: Any, builder: Any, signature: Any, operands: Any) -> list[Any]:
    typed = zip(operands, signature.args, strict=True)
    return [context.cast(builder, operand, kind, signature.return_type) for operand, kind in typed]


def _declare_operator(operation: Callable[..., Any], instruction: str) -> None:
    extending.type_callable(operation)(lambda _: lambda left, right: common_lanes(left, right))

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*cast_operands(context, builder, signature, operands))

    for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        extending.lower_builtin(operation, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _declare_operator(getattr(operator, _name), _instruction)
    _declare_operator(getattr(operator, f"i{_name}"), _instruction)


def padded(n: int) -> int:
    """The next multiple of LANES."""
    return -(-n // LANES) * LANES


def lane_arrays(*shapes: tuple[int, ...], dtype: type = np.float64) -> list[Array]:
    """Zeroed arrays for `as_lanes`, in one buffer that starts on a boundary of the processor's cache lines."""
    sizes = [math.prod(shape) for shape in shapes]
    buffer: Array = np.zeros(sum(sizes) + SINGLE_LANES, dtype)
    start = -buffer.__array_interface__["data"][0] % _CACHE_LINE // buffer.itemsize
    arrays = []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(buffer[start : start + size].reshape(shape))
        start += size
    return arrays


@_intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """A view of a contiguous array whose elements are lanes, taken along the last axis."""
    lanes = _lanes_of(array.dtype)
    if lanes is None or array.layout != "C":
        return None
    result = types.Array(lanes, array.ndim, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        size = source.itemsize.type
        itemsize = size(lanes.count * lanes.number_bytes)
        *shape, width = cgutils.unpack_tuple(builder, source.shape)
        *strides, _ = cgutils.unpack_tuple(builder, source.strides)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[*shape, builder.udiv(width, size(lanes.count))],
            strides=[*strides, itemsize],
            itemsize=itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return result(array), lower


def _lanes_pointer(context: Any, builder: Any, kind: Any, row: Any, first: Any) -> Any:
    lanes = _lanes_of(kind.dtype)
    assert lanes is not None
    array = context.make_array(kind)(context, builder, row)
    checked = context.enable_boundscheck
    ends = first, builder.add(first, first.type(lanes.count - 1))
    start, _ = (cgutils.get_item_pointer(context, builder, kind, array, [end], boundscheck=checked) for end in ends)
    return builder.bitcast(start, lanes.vector.as_pointer())


@_intrinsic
def lanes_at(typing: Any, row: Any, first: Any) -> Any:
    """The lanes of a contiguous row from `first` on. A slice would spend longer on clipping its ends."""
    lanes = _lanes_of(row.dtype)
    if lanes is None or row.layout != "C":
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_lanes_pointer(context, builder, row, *arguments), align=lanes.number_bytes)

    return lanes(row, types.intp), lower


@_intrinsic
def put_lanes(typing: Any, row: Any, first: Any, lanes: Any) -> Any:
    """Write lanes to a contiguous row from `first` on."""
    if lanes != _lanes_of(row.dtype) or row.layout != "C":
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _lanes_pointer(context, builder, row, *arguments[:2]), align=lanes.number_bytes)
        return context.get_dummy_value()

    return types.none(row, types.intp, lanes), lower


@_intrinsic
def zero_lanes(typing: Any) -> Any:
    return _DOUBLES(), lambda *_: _DOUBLES.vector(None)


@_intrinsic
def zero_singles(typing: Any) -> Any:
    return _SINGLES(), lambda *_: _SINGLES.vector(None)


@_intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, as a double."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        index = ir.IntType(32)
        while half := value.type.count // 2:
            halves = (ir.VectorType(index, half)(list(range(first, first + half))) for first in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, which) for which in halves))
        return context.cast(builder, builder.extract_element(value, index(0)), lanes.number, types.float64)

    return types.float64(lanes), lower


def _pointers(context: Any, builder: Any, kind: Any, row: Any, n: int) -> list[Any]:
    row = context.make_array(kind)(context, builder, row)
    checked = context.enable_boundscheck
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

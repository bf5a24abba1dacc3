"""A numba type that holds one number for each of 16 flows, in the processor's vector registers.

Loops over flows vectorise too, but each one checks for aliasing and goes through memory, which costs more than its
arithmetic. LLVM splits these vectors to the width that the processor has.

numba's cache does not notice a change to this file: after one, delete the kernel's entries in `__pycache__`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from adn_dispatch.jit import IS_COMPILED
from adn_dispatch.powerflow import plain_lanes
from adn_dispatch.powerflow.plain_lanes import LANES

Lanes = Any  # for annotations: the type exists only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("adn_dispatch.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _vector(builder: Any, value: Any) -> Any:
    """Lanes as they are, and a float in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Callable[..., Any], instruction: str) -> None:
    """An arithmetic operator between lanes, or lanes and a float."""
    operands = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(lambda _: lambda left, right: _LANES if (left, right) in operands else None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_vector(builder, value) for value in values), flags=["contract"])

    for pair in operands:
        lower_builtin(function, *pair)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, values[1:3])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


def _operation(typing: Callable[..., Any]) -> Any:
    """The intrinsic, or its namesake in plain Python where numba is switched off."""
    return intrinsic(typing) if IS_COMPILED else getattr(plain_lanes, typing.__name__)


@_operation
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES], without a check of bounds."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_LANES(array, types.intp, types.intp), lower) if _is_table(array) else None


@_operation
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """The counterpart of `load`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=8)

    return (types.void(array, types.intp, types.intp, _LANES), lower) if _is_table(array) else None


@_operation
def full(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, values: _vector(builder, values[0])


@_operation
def sqrt(_: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values)

    return _LANES(_LANES), lower


@_operation
def maximum(_: Any, left: Any, right: Any) -> Any:
    """`right` where either is NaN."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), lower


@_operation
def minimum(_: Any, left: Any, right: Any) -> Any:
    """`right` where either is NaN."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return _LANES(_LANES, _LANES), lower


@_operation
def at_most(_: Any, lanes: Any, bound: Any) -> Any:
    """1 in the lanes that are at most `bound`, and 0 in the others and for NaN."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered("<=", values[0], _vector(builder, values[1])), _VECTOR)

    return _LANES(_LANES, types.float64), lower


@_operation
def lane(_: Any, lanes: Any, place: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_LANES, types.intp), lower


@_operation
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start to bring what `load` would read into the second-level cache. Beyond the array, this does no harm."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, whole = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, 8 * LANES, 64):
            builder.call(fetch, [builder.gep(first, [whole(offset)]), whole(0), whole(2), whole(1)])

    return (types.void(array, types.intp, types.intp), lower) if _is_table(array) else None

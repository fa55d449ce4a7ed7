"""Explicit SIMD for kernels: a row of LANES doubles as one value, held in vector registers.

Left to itself the compiler keeps such a row in memory between the entries of a sparse row. ``+``, ``-``, ``*`` and
``/`` work lane by lane, on two rows or a row and a number; a product and a sum fuse where the processor can.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from ..runtime.arrays import Floats
from ..runtime.jit import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_ROW = _Row()


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def panel(rows: int) -> Floats:
    """An uninitialised (rows, LANES) array whose rows start on cache lines."""
    flat = np.empty(rows * LANES + 8)
    return flat[-flat.ctypes.data % 64 // 8 :][: rows * LANES].reshape(rows, LANES)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(LANES))]), _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _ROW:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """array[row], for a C-contiguous array of LANES columns."""
    return _ROW(array, row), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, value, values[2])
        builder.store(vector, _address(context, builder, signature, values), align=8)

    return types.void(array, row, value), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """``number`` in every lane."""
    return _ROW(number), lambda context, builder, _, values: _as_vector(context, builder, number, values[0])


def _define(instruction: str, function: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [_as_vector(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _ROW(left, right), generate

    @overload(function)
    def _(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if _ROW in (left, right) else None


for _pair in ("fadd", operator.add), ("fsub", operator.sub), ("fmul", operator.mul), ("fdiv", operator.truediv):
    _define(*_pair)

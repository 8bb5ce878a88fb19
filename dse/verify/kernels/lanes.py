"""Eight floats as one value, for loops that are too short for numba to vectorize well.

The Python bodies say what each function means. In a kernel it is one LLVM vector instruction, which the
compiler splits up where the processor has narrower ones. `+`, `-` and `*` work on two such values.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from dse.arrays import Floats

LANES = 8
Lanes = Floats  # (LANES,)

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_ROW = types.Array(types.float64, 1, "C")


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def load(row: Floats, at: int) -> Lanes:
    return row[at : at + LANES].copy()


def store(row: Floats, at: int, lanes: Lanes) -> None:
    row[at : at + LANES] = lanes


def filled(value: float) -> Lanes:
    return np.full(LANES, value)


def summed(lanes: Lanes) -> float:
    return float(lanes.sum())


def sizes(lanes: Lanes) -> Lanes:
    return np.abs(lanes)


def lesser(left: Lanes, right: Lanes) -> Lanes:
    return np.where(right < left, right, left)


def greater(left: Lanes, right: Lanes) -> Lanes:
    return np.where(right > left, right, left)


def _define(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """`emit` takes the IR builder and the arguments, a row as the address of its first entry."""

    def fitting(*given: Any) -> Any:
        fits = len(given) == len(signature.args) and all(
            found == wanted or (isinstance(found, types.Integer) and wanted == types.intp)
            for found, wanted in zip(given, signature.args, strict=True)
        )
        return signature if fits else None

    typers = [lambda a: fitting(a), lambda a, b: fitting(a, b), lambda a, b, c: fitting(a, b, c)]
    type_callable(function)(lambda _: typers[len(signature.args) - 1])

    @lower_builtin(function, *signature.args)
    def lowered(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data if kind == _ROW else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result


def _address(builder: Any, row: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(row, [at]), _VECTOR.as_pointer())


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.Constant(_INDICES, order))


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _summed(builder: Any, lanes: Any) -> Any:
    for distance in (4, 2, 1):
        lanes = builder.fadd(lanes, _shuffled(builder, lanes, [lane ^ distance for lane in range(LANES)]))
    return builder.extract_element(lanes, ir.IntType(32)(0))


def _sizes(builder: Any, lanes: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [lanes]
    )


_PAIR = _LANES(_LANES, _LANES)
_define(load, _LANES(_ROW, types.intp), lambda b, row, at: b.load(_address(b, row, at), align=8, typ=_VECTOR))
_define(
    store,
    types.none(_ROW, types.intp, _LANES),
    lambda b, row, at, lanes: b.store(lanes, _address(b, row, at), align=8),
)
_define(filled, _LANES(types.float64), _filled)
_define(summed, types.float64(_LANES), _summed)
_define(sizes, _LANES(_LANES), _sizes)
_define(lesser, _PAIR, lambda b, left, right: b.select(b.fcmp_ordered("<", right, left), right, left))
_define(greater, _PAIR, lambda b, left, right: b.select(b.fcmp_ordered(">", right, left), right, left))
_define(operator.add, _PAIR, lambda b, left, right: b.fadd(left, right))
_define(operator.sub, _PAIR, lambda b, left, right: b.fsub(left, right))
_define(operator.mul, _PAIR, lambda b, left, right: b.fmul(left, right))

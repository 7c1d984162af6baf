"""PyTensor's scalar operations in terms of the tape's instructions."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bayesmort.engine.tape import instructions as k
from bayesmort.engine.tape.builder import Builder, Slots, Value, rearranged


class UnsupportedOperation(NotImplementedError):
    """A graph has an operation that no instruction covers."""


_DIRECT = {
    "Sub": k.SUB,
    "LT": k.LESS,
    "LE": k.LESS_EQUAL,
    "EQ": k.EQUAL,
    "Exp": k.EXP,
    "Expm1": k.EXPM1,
    "Log": k.LOG,
    "Log1p": k.LOG1P,
    "Log1mexp": k.LOG1MEXP,
    "Softplus": k.SOFTPLUS,
    "Sigmoid": k.SIGMOID,
    "Sqrt": k.SQRT,
    "Abs": k.ABS,
    "Tanh": k.TANH,
    "Erf": k.ERF,
    "Erfc": k.ERFC,
    "GammaLn": k.GAMMALN,
    "Maximum": k.MAX,
    "ScalarMaximum": k.MAX,
    "OR": k.MAX,
    "AND": k.MUL,
}

# Each takes `f`, which records one instruction, and then the operands.
_COMPOSED: dict[str, Callable[..., Value]] = {
    "Identity": lambda f, x: x,
    "Neg": lambda f, x: f(k.MUL, x, -1.0),
    "Sqr": lambda f, x: f(k.MUL, x, x),
    "Reciprocal": lambda f, x: f(k.DIV, 1.0, x),
    "GT": lambda f, x, y: f(k.LESS, y, x),
    "GE": lambda f, x, y: f(k.LESS_EQUAL, y, x),
    "NEQ": lambda f, x, y: f(k.SUB, 1.0, f(k.EQUAL, x, y)),
    "Invert": lambda f, x: f(k.SUB, 1.0, x),
    "IsNan": lambda f, x: f(k.SUB, 1.0, f(k.EQUAL, x, x)),
    "IsInf": lambda f, x: f(k.EQUAL, f(k.ABS, x), np.inf),
    "Sign": lambda f, x: f(k.SUB, f(k.LESS, 0.0, x), f(k.LESS, x, 0.0)),
    "Minimum": lambda f, x, y: f(k.SWITCH, x, y, f(k.LESS, x, y)),
    "Clip": lambda f, x, low, high: f(k.SWITCH, high, f(k.MAX, x, low), f(k.LESS, high, x)),
    "Gamma": lambda f, x: f(k.EXP, f(k.GAMMALN, x)),
    "Erfcx": lambda f, x: f(k.EXP, f(k.ADD, f(k.MUL, x, x), f(k.LOG, f(k.ERFC, x)))),
}
_COMPOSED["ScalarMinimum"] = _COMPOSED["Minimum"]


def lower_elementwise(builder: Builder, scalar_op: Any, operands: list[Value]) -> Value:
    name = type(scalar_op).__name__
    f = builder.elementwise
    shape = np.broadcast_shapes(*(each.shape for each in operands))
    result: Value
    if name in _DIRECT:
        result = f(_DIRECT[name], *operands)
    elif name in _COMPOSED:
        result = _COMPOSED[name](f, *operands)
    elif name == "Add":
        result = reduce(lambda x, y: f(k.ADD, x, y), [x for x in operands if not _is(x, 0)])
    elif name == "Mul":
        result = reduce(lambda x, y: f(k.MUL, x, y), [x for x in operands if not _is(x, 1)])
    elif name == "TrueDiv":
        result = _divide(builder, *operands)
    elif name == "Pow":
        result = _power(builder, *operands)
    elif name == "Switch":
        result = _switch(builder, *operands)
    elif name == "Second":
        result = operands[1]
    elif name == "Cast" and scalar_op.o_type.dtype.startswith("float"):
        result = operands[0]
    elif name == "Cast" and scalar_op.o_type.dtype == "bool":
        result = _COMPOSED["NEQ"](f, operands[0], 0.0)
    else:
        raise UnsupportedOperation(name)
    return rearranged(result, np.broadcast_to, shape)


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Slots) and bool(np.all(value == number))


def _divide(builder: Builder, top: Value, bottom: Value) -> Value:
    if isinstance(bottom, Slots):
        return builder.elementwise(k.DIV, top, bottom)
    return top if _is(bottom, 1) else builder.elementwise(k.MUL, top, 1 / bottom.astype(float))


def _power(builder: Builder, base: Value, exponent: Value) -> Value:
    f = builder.elementwise
    if _is(exponent, 1):
        return base
    if _is(exponent, 2):
        return f(k.MUL, base, base)
    if not isinstance(base, Slots) and np.all(base > 0):
        return f(k.EXP, f(k.MUL, exponent, np.log(base.astype(float))))
    return f(k.POW, base, exponent)


def _switch(builder: Builder, condition: Value, if_true: Value, if_false: Value) -> Value:
    if isinstance(condition, Slots):
        return builder.elementwise(k.SWITCH, if_true, if_false, condition)
    if condition.all() or not condition.any():
        return if_true if condition.all() else if_false
    return Slots(np.where(condition, builder.positions(if_true), builder.positions(if_false)))

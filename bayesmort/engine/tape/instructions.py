"""What each instruction of a tape does, forwards for values and backwards for derivatives.

An instruction is a row (operation, out, n, a, b, c, m, k, wanted): it writes `n` results from
position `out` of the buffer and reads operands from `a`, `b` and `c`. The bits of `wanted` mark the
operands that depend on the parameters.

These functions run once, to write the machine code (see `lanes`). That code reads and writes a few
positions past an array's end. The values there are rubbish, and their derivatives must stay zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from bayesmort.engine.tape import special
from bayesmort.engine.tape.lanes import (
    WIDTH,
    Lanes,
    Memory,
    Number,
    Variable,
    call,
    cases,
    lanes,
    steps,
    when,
    where,
)

# fmt: off
OPERATIONS = (
    COPY, FILL, GATHER, SCATTER, SUM, ROW_MAX, CUMSUM, MATMUL, DOT, SWITCH,
    ADD, SUB, MUL, DIV, POW, MAX, LESS, LESS_EQUAL, EQUAL,
    EXP, EXPM1, LOG, LOG1P, LOG1MEXP, SOFTPLUS, SIGMOID, SQRT, ABS, TANH, ERF, ERFC, GAMMALN,
) = range(32)
# fmt: on
COLUMNS = 9
_ERF_SLOPE = 2 / math.sqrt(math.pi)

Slope = Callable[[Number, Number, Number], Number] | int


class Rule(NamedTuple):
    """A function of x and y, and its slopes by each, given x, y and its value z."""

    value: Callable[[Number, Number], Number]
    by_x: Slope = 0
    by_y: Slope = 0
    one_at_a_time: bool = False


def _times(adjoint: Number, slope: Number) -> Number:
    # The branch that a switch did not take may hold NaN, which must not reach the gradient.
    return where(adjoint.differs(0), adjoint * slope, 0)


def _share_of_maximum(x: Number, y: Number) -> Number:
    # Ties share the slope, which is exact for smooth functions built on the maximum.
    return where(x > y, 1, where(x.equals(y), 0.5, 0))


def _from_library(name: str, slope: Slope) -> Rule:
    return Rule(lambda x, y: call(name, x), slope, one_at_a_time=True)


ELEMENTWISE = {
    COPY: Rule(lambda x, y: x, 1),
    ADD: Rule(lambda x, y: x + y, 1, 1),
    SUB: Rule(lambda x, y: x - y, 1, -1),
    MUL: Rule(lambda x, y: x * y, lambda x, y, z: y, lambda x, y, z: x),
    DIV: Rule(lambda x, y: x / y, lambda x, y, z: 1 / y, lambda x, y, z: -z / y),
    POW: Rule(
        lambda x, y: call("llvm.pow", x, y),
        lambda x, y, z: _times(y, call("llvm.pow", x, y - 1)),
        lambda x, y, z: _times(z, call("llvm.log", x)),
        one_at_a_time=True,
    ),
    MAX: Rule(
        lambda x, y: where((x >= y) | x.differs(x), x, y),
        lambda x, y, z: _share_of_maximum(x, y),
        lambda x, y, z: _share_of_maximum(y, x),
    ),
    LESS: Rule(lambda x, y: where(x < y, 1, 0)),
    LESS_EQUAL: Rule(lambda x, y: where(x <= y, 1, 0)),
    EQUAL: Rule(lambda x, y: where(x.equals(y), 1, 0)),
    EXP: Rule(lambda x, y: special.exp(x), lambda x, y, z: z),
    EXPM1: Rule(lambda x, y: special.expm1(x), lambda x, y, z: special.exp(x)),
    LOG: Rule(lambda x, y: special.log(x), lambda x, y, z: 1 / x),
    LOG1P: Rule(lambda x, y: special.log1p(x), lambda x, y, z: 1 / (1 + x)),
    LOG1MEXP: Rule(lambda x, y: special.log1mexp(x), lambda x, y, z: -special.exp(x - z)),
    SOFTPLUS: Rule(lambda x, y: special.softplus(x), lambda x, y, z: special.exp(x - z)),
    SIGMOID: Rule(lambda x, y: 1 / (1 + special.exp(-x)), lambda x, y, z: z * (1 - z)),
    SQRT: Rule(lambda x, y: call("llvm.sqrt", x), lambda x, y, z: 0.5 / z),
    ABS: Rule(lambda x, y: abs(x), lambda x, y, z: where(x > 0, 1, where(x < 0, -1, x))),
    GAMMALN: Rule(lambda x, y: special.gammaln(x), lambda x, y, z: special.digamma(x)),
    TANH: _from_library("tanh", lambda x, y, z: 1 - z * z),
    ERF: _from_library("erf", lambda x, y, z: _ERF_SLOPE * call("llvm.exp", -x * x)),
    ERFC: _from_library("erfc", lambda x, y, z: -_ERF_SLOPE * call("llvm.exp", -x * x)),
}


def forward(rows: Number, code: Memory, index: Memory, v: Memory) -> None:
    """Run the instructions on the buffer `v`."""
    for row in steps(rows):
        for op in cases(code[row * COLUMNS], OPERATIONS):
            _forward(op, index, v, *(code[row * COLUMNS + j] for j in range(1, COLUMNS - 1)))


def backward(rows: Number, code: Memory, index: Memory, v: Memory, d: Memory) -> None:
    """Carry the derivatives `d` back through the instructions that filled `v`, and clear them."""
    for done in steps(rows):
        row = rows - 1 - done
        for op in cases(code[row * COLUMNS], OPERATIONS):
            _backward(op, index, v, d, *(code[row * COLUMNS + j] for j in range(1, COLUMNS)))


def _forward(op: int, index: Memory, v: Memory, *row: Number) -> None:
    o, n, a, b, c, m, k = row
    i: Number | Lanes
    j: Number | Lanes
    if rule := ELEMENTWISE.get(op):
        for i in steps(n) if rule.one_at_a_time else lanes(n):
            v[o + i] = rule.value(v[a + i], v[b + i])
    elif op == SWITCH:
        for i in lanes(n):
            v[o + i] = where(v[c + i].differs(0), v[a + i], v[b + i])
    elif op == FILL:
        x = v[a]
        for i in lanes(n):
            v[o + i] = x
    elif op == GATHER:
        for i in steps(n):
            v[o + i] = v[index[b + i]]
    elif op == SCATTER:
        for i in lanes(n):
            v[o + i] = 0
        for i in steps(m):
            v[o + index[b + i]] += v[a + i]
    elif op == SUM:
        for i in steps(n):
            total = Variable(v.builder, 0, wide=True)
            for j in lanes(m):
                total.value += j.only(v[a + i * m + j])
            v[o + i] = total.value.sum()
    elif op == DOT:  # With `m` constant weights, padded with zeros.
        total = Variable(v.builder, 0, wide=True)
        for j in lanes(m):
            total.value += _times(v[b + j], v[a + j])
        v[o] = total.value.sum()
    elif op == ROW_MAX:
        for i in steps(n):
            top = Variable(v.builder, -math.inf)
            for j in steps(m):
                top.value = where(v[a + i * m + j] > top.value, v[a + i * m + j], top.value)
            v[o + i] = top.value
    elif op == CUMSUM:
        for first in steps(n, m):
            total = Variable(v.builder, 0)
            for j in steps(m):
                total.value += v[a + first + j]
                v[o + first + j] = total.value
    elif op == MATMUL:
        for i in steps(n // m):
            x = v[a + i * k]
            for j in lanes(m):
                v[o + i * m + j] = x * v[b + j]
            for p in steps(k - 1):
                x = v[a + i * k + p + 1]
                for j in lanes(m):
                    v[o + i * m + j] += x * v[b + (p + 1) * m + j]


def _backward(op: int, index: Memory, v: Memory, d: Memory, *row: Number) -> None:
    o, n, a, b, c, m, k, wanted = row
    wants_a, wants_b = (wanted & 1).differs(0), wanted > 1
    i: Number | Lanes
    j: Number | Lanes
    if rule := ELEMENTWISE.get(op):
        for i in steps(n) if rule.one_at_a_time else lanes(n):
            adjoint, d[o + i] = d[o + i], 0
            for at, slope, wants in ((a, rule.by_x, wants_a), (b, rule.by_y, wants_b)):
                for _ in when(wants) if slope else ():
                    if callable(slope):
                        d[at + i] += _times(adjoint, slope(v[a + i], v[b + i], v[o + i]))
                    else:
                        d[at + i] += adjoint * slope
        return
    if op == SWITCH:
        for i in lanes(n):
            d[a + i] += where(v[c + i].differs(0), d[o + i], 0)
            d[b + i] += where(v[c + i].differs(0), 0, d[o + i])
    elif op == FILL:
        total = Variable(v.builder, 0, wide=True)
        for i in lanes(n):
            total.value += d[o + i]
        d[a] += total.value.sum()
    elif op == GATHER:
        for i in steps(n):
            d[index[b + i]] += d[o + i]
    elif op == SCATTER:
        for i in steps(m):
            d[a + i] += d[o + index[b + i]]
    elif op == SUM:
        # Lanes that overlap those of the row before would wait for them.
        for is_short, loop in ((m < WIDTH, steps), (m >= WIDTH, lanes)):
            for _ in when(is_short):
                for i in steps(n):
                    x = d[o + i]
                    for j in loop(m):
                        d[a + i * m + j] += j.only(x) if isinstance(j, Lanes) else x
    elif op == DOT:
        x = d[o]
        for j in lanes(m):
            d[a + j] += _times(v[b + j], x)
    elif op == ROW_MAX:
        for i in steps(n):
            left = Variable(v.builder, d[o + i])
            for j in steps(m):
                is_top = v[a + i * m + j].equals(v[o + i])
                d[a + i * m + j] += where(is_top, left.value, 0)
                left.value = where(is_top, 0, left.value)
    elif op == CUMSUM:
        for first in steps(n, m):
            total = Variable(v.builder, 0)
            for j in steps(m):
                total.value += d[o + first + m - 1 - j]
                d[a + first + m - 1 - j] += total.value
    elif op == MATMUL:
        for i in steps(n // m):
            for p in steps(k):
                for _ in when(wants_a):
                    total = Variable(v.builder, 0, wide=True)
                    for j in lanes(m):
                        total.value += _times(j.only(d[o + i * m + j]), v[b + p * m + j])
                    d[a + i * k + p] += total.value.sum()
                for _ in when(wants_b):
                    x = v[a + i * k + p]
                    for j in lanes(m):
                        d[b + p * m + j] += _times(j.only(d[o + i * m + j]), x)
    for i in lanes(n):
        d[o + i] = 0

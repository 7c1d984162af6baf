"""The compiled interpreter of a tape, and nutpie's entry points into it.

They share a file because Numba's cache notices a change only in a function's own file.

An instruction is a row (operation, out, n, a, b, c, m, k, wanted): it writes `n` results from
position `out` of the buffer and reads operands from `a`, `b` and `c`. The bits of `wanted` mark the
operands that depend on the parameters. Positions are unsigned, so that loops can be vectorised.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayesmort.engine.tape import special
from bayesmort.types import Array

# fmt: off
(
    COPY, FILL, GATHER, SCATTER, SUM, ROW_MAX, CUMSUM, MATMUL, SWITCH,
    ADD, SUB, MUL, DIV, POW, MAX, LESS, LESS_EQUAL, EQUAL,
    EXP, EXPM1, LOG, LOG1P, LOG1MEXP, SOFTPLUS, SIGMOID, SQRT, ABS, TANH, ERF, ERFC, GAMMALN,
) = range(31)
# fmt: on

# Sums may be reordered, but infinities and NaN must keep their meaning.
_compile = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
_ONE = np.uint64(1)
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@_compile
def forward(code: Array, index: Array, v: Array) -> None:
    """Run the instructions on the buffer `v`."""
    for row in range(code.shape[0]):
        op, o, n, a = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        b, c, m, k = code[row, 4], code[row, 5], code[row, 6], code[row, 7]
        if op == COPY:
            for i in range(n):
                v[o + i] = v[a + i]
        elif op == FILL:
            x = v[a]
            for i in range(n):
                v[o + i] = x
        elif op == ADD:
            for i in range(n):
                v[o + i] = v[a + i] + v[b + i]
        elif op == SUB:
            for i in range(n):
                v[o + i] = v[a + i] - v[b + i]
        elif op == MUL:
            for i in range(n):
                v[o + i] = v[a + i] * v[b + i]
        elif op == DIV:
            for i in range(n):
                v[o + i] = v[a + i] / v[b + i]
        elif op == GATHER:
            for i in range(n):
                v[o + i] = v[index[b + i]]
        elif op == SCATTER:
            for i in range(n):
                v[o + i] = 0.0
            for i in range(m):
                v[o + index[b + i]] += v[a + i]
        elif op == SUM:
            for i in range(n):
                x = 0.0
                for j in range(m):
                    x += v[a + i * m + j]
                v[o + i] = x
        elif op == ROW_MAX:
            for i in range(n):
                x = -math.inf
                for j in range(m):
                    x = max(x, v[a + i * m + j])
                v[o + i] = x
        elif op == CUMSUM:
            for i in range(n // m):
                x = 0.0
                for j in range(m):
                    x += v[a + i * m + j]
                    v[o + i * m + j] = x
        elif op == MATMUL:
            for i in range(n):
                v[o + i] = 0.0
            for i in range(n // m):
                for p in range(k):
                    x = v[a + i * k + p]
                    for j in range(m):
                        v[o + i * m + j] += x * v[b + p * m + j]
        elif op == SWITCH:
            for i in range(n):
                v[o + i] = v[a + i] if v[c + i] != 0 else v[b + i]
        elif op == EXP:
            for i in range(n):
                v[o + i] = special.exp(v[a + i])
        elif op == EXPM1:
            for i in range(n):
                v[o + i] = special.expm1(v[a + i])
        elif op == LOG:
            for i in range(n):
                v[o + i] = special.log(v[a + i])
        elif op == LOG1P:
            for i in range(n):
                v[o + i] = special.log1p(v[a + i])
        elif op == SOFTPLUS:
            for i in range(n):
                v[o + i] = special.softplus(v[a + i])
        elif op == GAMMALN:
            for i in range(n):
                v[o + i] = special.gammaln(v[a + i])
        elif op == SQRT:
            for i in range(n):
                v[o + i] = np.sqrt(v[a + i])
        elif op == MAX:
            for i in range(n):
                x, y = v[a + i], v[b + i]
                v[o + i] = x if (x >= y) | (x != x) else y
        else:
            for i in range(n):
                v[o + i] = _value(op, v[a + i], v[b + i])


@numba.njit(inline="always", error_model="numpy")
def _value(op: int, x: float, y: float) -> float:
    """The operations that are too rare to gain from a loop of their own."""
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == LOG1MEXP:
        return np.log1p(-math.exp(x)) if x < -0.693 else np.log(-math.expm1(x))
    if op == ABS:
        return abs(x)
    if op == POW:
        return x**y
    if op == LESS:
        return 1.0 if x < y else 0.0
    if op == LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if op == EQUAL:
        return 1.0 if x == y else 0.0
    if op == TANH:
        return math.tanh(x)
    if op == ERF:
        return math.erf(x)
    return math.erfc(x)


@numba.njit(inline="always", error_model="numpy")
def _slope(op: int, x: float, y: float, value: float) -> float:
    """The derivative of `_value` by `x`."""
    if op == SIGMOID:
        return value * (1 - value)
    if op == LOG1MEXP:
        return -math.exp(x - value)
    if op == ABS:
        return np.sign(x)
    if op == POW:
        return y * x ** (y - 1) if y != 0 else 0.0
    if op == TANH:
        return 1 - value * value
    if op == ERF:
        return _ERF_SLOPE * math.exp(-x * x)
    return -_ERF_SLOPE * math.exp(-x * x)


@numba.njit(inline="always")
def _share_of_maximum(x: float, y: float) -> float:
    # Ties share the slope, which is exact for smooth functions built on the maximum.
    return 1.0 if x > y else 0.5 if x == y else 0.0


@numba.njit(inline="always")
def _times(adjoint: float, slope: float) -> float:
    # The branch that a switch did not take may hold NaN, which must not reach the gradient.
    return adjoint * slope if adjoint != 0 else 0.0


@_compile
def backward(code: Array, index: Array, v: Array, d: Array) -> None:
    """Carry the derivatives `d` back through the instructions that filled `v`."""
    for row in range(code.shape[0] - 1, -1, -1):
        op, o, n, a = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        b, c, m, k = code[row, 4], code[row, 5], code[row, 6], code[row, 7]
        want_a, want_b = code[row, 8] & _ONE != 0, code[row, 8] > _ONE
        if op in (COPY, ADD, SUB):
            if want_a:
                for i in range(n):
                    d[a + i] += d[o + i]
            if want_b:
                x = -1.0 if op == SUB else 1.0
                for i in range(n):
                    d[b + i] += x * d[o + i]
        elif op == FILL:
            x = 0.0
            for i in range(n):
                x += d[o + i]
            d[a] += x
        elif op == MUL:
            if want_a:
                for i in range(n):
                    d[a + i] += _times(d[o + i], v[b + i])
            if want_b:
                for i in range(n):
                    d[b + i] += _times(d[o + i], v[a + i])
        elif op == DIV:
            if want_a:
                for i in range(n):
                    d[a + i] += _times(d[o + i], 1 / v[b + i])
            if want_b:
                for i in range(n):
                    d[b + i] -= _times(d[o + i], v[o + i] / v[b + i])
        elif op == EXP:
            for i in range(n):
                d[a + i] += _times(d[o + i], v[o + i])
        elif op == EXPM1:
            for i in range(n):
                d[a + i] += _times(d[o + i], special.exp(v[a + i]))
        elif op == LOG:
            for i in range(n):
                d[a + i] += _times(d[o + i], 1 / v[a + i])
        elif op == LOG1P:
            for i in range(n):
                d[a + i] += _times(d[o + i], 1 / (1 + v[a + i]))
        elif op == SOFTPLUS:
            for i in range(n):
                d[a + i] += _times(d[o + i], special.exp(v[a + i] - v[o + i]))
        elif op == GAMMALN:
            for i in range(n):
                d[a + i] += _times(d[o + i], special.digamma(v[a + i]))
        elif op == SQRT:
            for i in range(n):
                d[a + i] += _times(d[o + i], 0.5 / v[o + i])
        elif op == MAX:
            if want_a:
                for i in range(n):
                    d[a + i] += _times(d[o + i], _share_of_maximum(v[a + i], v[b + i]))
            if want_b:
                for i in range(n):
                    d[b + i] += _times(d[o + i], _share_of_maximum(v[b + i], v[a + i]))
        elif op == GATHER:
            for i in range(n):
                d[index[b + i]] += d[o + i]
        elif op == SCATTER:
            for i in range(m):
                d[a + i] += d[o + index[b + i]]
        elif op == SUM:
            for i in range(n):
                x = d[o + i]
                for j in range(m):
                    d[a + i * m + j] += x
        elif op == ROW_MAX:
            for i in range(n):
                for j in range(m):
                    if v[a + i * m + j] == v[o + i]:
                        d[a + i * m + j] += d[o + i]
                        break
        elif op == CUMSUM:
            for i in range(n // m):
                x = 0.0
                for j in range(m):
                    last = i * m + m - _ONE - j
                    x += d[o + last]
                    d[a + last] += x
        elif op == MATMUL:
            for i in range(n // m):
                for p in range(k):
                    if want_a:
                        x = 0.0
                        for j in range(m):
                            x += d[o + i * m + j] * v[b + p * m + j]
                        d[a + i * k + p] += x
                    if want_b:
                        x = v[a + i * k + p]
                        for j in range(m):
                            d[b + p * m + j] += x * d[o + i * m + j]
        elif op == SWITCH:
            for i in range(n):
                d[(a if v[c + i] != 0 else b) + i] += d[o + i]
        elif op not in (LESS, LESS_EQUAL, EQUAL):
            if want_a:
                for i in range(n):
                    d[a + i] += _times(d[o + i], _slope(op, v[a + i], v[b + i], v[o + i]))
            if want_b:  # Only a power is left that has a second operand.
                for i in range(n):
                    d[b + i] += _times(d[o + i], _times(v[o + i], np.log(v[a + i])))
        # Clearing as we go leaves the buffer ready for the next call, while it is in the cache.
        for i in range(n):
            d[o + i] = 0.0


@_compile
def value_and_gradient(code: Array, index: Array, v: Array, d: Array, gradient: Array) -> float:
    """Evaluate a tape whose parameters are at the start of `v` and whose result comes last."""
    result = code[-1, 1]
    forward(code, index, v)
    d[result] = 1.0
    backward(code, index, v, d)
    for i in range(gradient.size):
        gradient[i] = d[i]
        d[i] = 0.0
    return v[result]


@_compile
def evaluate_rows(code: Array, index: Array, v: Array, rows: Array, outputs: Array) -> Array:
    """The buffer's values at `outputs`, for each row of parameters."""
    results = np.empty((rows.shape[0], outputs.size))
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            v[i] = rows[row, i]
        forward(code, index, v)
        for i in range(outputs.size):
            results[row, i] = v[outputs[i]]
    return results


@_compile
def solve_lower(runs: Array, entries: Array, pivots: Array, x: Array) -> None:
    """Solve L y = x in place. A run of L is (row, first column, length, first entry)."""
    run = 0
    for row in range(x.size):
        total = 0.0
        while run < runs.shape[0] and runs[run, 0] == row:
            column, entry = runs[run, 1], runs[run, 3]
            for j in range(runs[run, 2]):
                total += entries[entry + j] * x[column + j]
            run += 1
        x[row] = (x[row] - total) / pivots[row]


@_compile
def solve_upper(runs: Array, entries: Array, pivots: Array, x: Array) -> None:
    """Solve L' y = x in place."""
    run = runs.shape[0] - 1
    for row in range(x.size - 1, -1, -1):
        known = x[row] = x[row] / pivots[row]
        while run >= 0 and runs[run, 0] == row:
            column, entry = runs[run, 1], runs[run, 3]
            for j in range(runs[run, 2]):
                x[column + j] -= entries[entry + j] * known
            run -= 1


# nutpie passes one pointer. It leads to this header: counts, then the addresses of arrays.
# fmt: off
(
    STOP, DRAWS_DONE, N_CODE, N_INDEX, N_VALUES, N_RUNS, N_ENTRIES,
    CODE, INDEX, VALUES, ADJOINTS, RUNS, ENTRIES, PIVOTS, ORDER, CENTRE, WORK, HEADER_SIZE,
) = range(18)
# fmt: on


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


_DOUBLES = types.CPointer(types.double)


@numba.cfunc(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def whitened_log_density(size: int, z_at: Any, slope_at: Any, logp_at: Any, header_at: Any) -> int:
    """The log density and its gradient at centre + L'^-1 z. Returns nutpie's status code."""
    h = carray(header_at, HEADER_SIZE, np.int64)
    if h[STOP]:
        return -1
    n = np.int64(size)
    z, slope = carray(z_at, n), carray(slope_at, n)
    code = carray(_pointer(h[CODE]), (h[N_CODE], 9), np.uint64)
    index = carray(_pointer(h[INDEX]), h[N_INDEX], np.uint32)
    v = carray(_pointer(h[VALUES]), h[N_VALUES], np.float64)
    d = carray(_pointer(h[ADJOINTS]), h[N_VALUES], np.float64)
    runs = carray(_pointer(h[RUNS]), (h[N_RUNS], 4), np.uint64)
    entries = carray(_pointer(h[ENTRIES]), h[N_ENTRIES], np.float32)
    pivots = carray(_pointer(h[PIVOTS]), n, np.float64)
    order = carray(_pointer(h[ORDER]), n, np.int64)
    centre = carray(_pointer(h[CENTRE]), n, np.float64)
    work = carray(_pointer(h[WORK]), n, np.float64)

    for i in range(n):
        work[i] = z[i]
    solve_upper(runs, entries, pivots, work)
    for i in range(n):
        v[order[i]] = centre[order[i]] + work[i]
    logp = value_and_gradient(code, index, v, d, work)
    total = logp
    for i in range(n):
        slope[i] = work[order[i]]
        total += abs(slope[i])
    solve_lower(runs, entries, pivots, slope)
    carray(logp_at, 1)[0] = logp
    return 0 if math.isfinite(total) else 4


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def record_draw(size: int, kept: int, z_at: Any, out_at: Any, header_at: Any) -> int:
    """Keep a draw as it is, and count it for the progress bar."""
    z, out = carray(z_at, size), carray(out_at, kept)
    for i in range(size):
        out[i] = z[i]
    carray(header_at, HEADER_SIZE, np.int64)[DRAWS_DONE] += 1
    return 0

"""The compiled functions that run a tape, and nutpie's entry points into them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from bayesmort.engine.compiling import ANY_ORDER, callback, entry
from bayesmort.engine.tape import instructions
from bayesmort.engine.tape.lanes import Memory, Number
from bayesmort.types import Array


def _written_by(writer: Callable[..., None]) -> Callable[..., Any]:
    """Numba's code generator for a call of `writer` with arrays, and the length of the first."""

    def generate(context: Any, caller: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, caller, each)
            for kind, each in zip(signature.args, arguments, strict=True)
        ]
        given = [caller.extract_value(arrays[0].shape, 0), *(each.data for each in arrays)]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in given])
        function = ir.Function(caller.module, kind, f"tape_{writer.__name__}")
        function.linkage = "internal"
        # These keep LLVM from unrolling the loops, which is slow to do and gains nothing.
        function.attributes.add("noinline")
        function.attributes.add("optsize")
        builder = ir.IRBuilder(function.append_basic_block())
        length, *pointers = function.args
        elements = [context.get_data_type(each.dtype) for each in signature.args]
        memories = (Memory(builder, *each) for each in zip(pointers, elements, strict=True))
        writer(Number(builder, length), *memories)
        builder.ret_void()
        caller.call(function, given)
        return context.get_dummy_value()

    return generate


@intrinsic
def _forward(context: Any, code: Any, index: Any, v: Any) -> Any:
    return types.none(code, index, v), _written_by(instructions.forward)


@intrinsic
def _backward(context: Any, code: Any, index: Any, v: Any, d: Any) -> Any:
    return types.none(code, index, v, d), _written_by(instructions.backward)


@entry
def value_and_gradient(code: Array, index: Array, v: Array, d: Array, gradient: Array) -> float:
    """Evaluate a tape whose parameters are at the start of `v` and whose result comes last."""
    result = code[-1, 1]
    _forward(code, index, v)
    d[result] = 1.0
    _backward(code, index, v, d)
    for i in range(gradient.size):
        gradient[i] = d[i]
        d[i] = 0.0
    return v[result]


@entry
def evaluate_rows(
    code: Array, index: Array, v: Array, rows: Array, outputs: Array, results: Array
) -> None:
    """Fill in the buffer's values at `outputs`, for each row of parameters."""
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            v[i] = rows[row, i]
        _forward(code, index, v)
        for i in range(outputs.size):
            results[row, i] = v[outputs[i]]


@partial(entry, fastmath=ANY_ORDER)
def solve_lower(runs: Array, entries: Array, pivots: Array, x: Array) -> None:
    """Solve L y = x in place. A run of L is (row, first column, length, first entry)."""
    run = 0
    for row in range(x.size):
        total = 0.0
        while run < runs.shape[0] and runs[run, 0] == row:
            column, first = runs[run, 1], runs[run, 3]
            for j in range(runs[run, 2]):
                total += entries[first + j] * x[column + j]
            run += 1
        x[row] = (x[row] - total) / pivots[row]


@partial(entry, fastmath=ANY_ORDER)
def solve_upper(runs: Array, entries: Array, pivots: Array, x: Array) -> None:
    """Solve L' y = x in place."""
    run = runs.shape[0] - 1
    for row in range(x.size - 1, -1, -1):
        known = x[row] = x[row] / pivots[row]
        while run >= 0 and runs[run, 0] == row:
            column, first = runs[run, 1], runs[run, 3]
            for j in range(runs[run, 2]):
                x[column + j] -= entries[first + j] * known
            run -= 1


# nutpie passes one pointer. It leads to this header: counts, then the addresses of arrays.
# fmt: off
(
    DRAWS_DONE, N_CODE, N_INDEX, N_VALUES, N_RUNS, N_ENTRIES,
    CODE, INDEX, VALUES, ADJOINTS, RUNS, ENTRIES, PIVOTS, ORDER, CENTRE, WORK, HEADER_SIZE,
) = range(17)
# fmt: on


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


_DOUBLES = types.CPointer(types.double)


@callback(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
def whitened_log_density(size: int, z_at: Any, slope_at: Any, logp_at: Any, header_at: Any) -> int:
    """The log density and its gradient at centre + L'^-1 z. Returns nutpie's status code."""
    h = carray(header_at, HEADER_SIZE, np.int64)
    n = np.int64(size)
    z, slope = carray(z_at, n), carray(slope_at, n)
    code = carray(_pointer(h[CODE]), (h[N_CODE], instructions.COLUMNS), np.uint64)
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


@callback(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def record_draw(size: int, kept: int, z_at: Any, out_at: Any, header_at: Any) -> int:
    """Keep a draw as it is, and count it for the progress bar."""
    z, out = carray(z_at, size), carray(out_at, kept)
    for i in range(size):
        out[i] = z[i]
    carray(header_at, HEADER_SIZE, np.int64)[DRAWS_DONE] += 1
    return 0

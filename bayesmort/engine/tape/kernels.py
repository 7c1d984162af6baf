"""The compiled functions that run a tape, and those that whiten its parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesmort.engine.compiling import ANY_ORDER, entry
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

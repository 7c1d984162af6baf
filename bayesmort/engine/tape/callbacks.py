"""The functions that nutpie calls by their address. They are compiled as this is imported."""

import math
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayesmort.engine.compiling import callback
from bayesmort.engine.tape import instructions
from bayesmort.engine.tape.kernels import solve_lower, solve_upper, value_and_gradient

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

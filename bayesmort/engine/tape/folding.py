"""A shorter tape for the sampler, without the instructions that only add up the result.

A log density ends in sums, differences and constant multiples, often of long arrays. Together they
are one weighted sum of earlier values, whose weights can be found once. Terms that would have
cancelled cell by cell now cancel in total, which costs a digit or two. A sampler does not notice,
but a search for a maximum could, and keeps the plain tape.
"""

import numpy as np

from bayesmort.engine.tape import instructions as k
from bayesmort.engine.tape.builder import Tape, padded
from bayesmort.engine.tape.lanes import WIDTH
from bayesmort.types import Floats, Integers

# Shorter stretches of weights are gathered into one.
_SHORTEST_SUM = 16


def folded(tape: Tape, size: int) -> Tape:
    """A tape with the same single result, for `size` parameters."""
    weights, needed = np.zeros(tape.values.size), np.zeros(tape.values.size, dtype=bool)
    is_constant = np.arange(tape.values.size) >= size
    weights[tape.outputs] = 1
    kept, stretches = [], [(0, size)]
    for row in tape.code.tolist()[::-1]:
        out = slice(row[1], row[1] + row[2])
        is_constant[out] = False
        if not needed[out].any() and (not weights[out].any() or _passed_back(row, tape, weights)):
            weights[out] = 0
            continue
        kept.append(row)
        stretches.append((row[1], row[2]))
        for read in _reads(row, tape):
            needed[read] = True
    constants = is_constant & (weights != 0)
    offset = weights[constants] @ tape.values[constants]
    weights[constants] = 0
    return _with_sum(tape, kept[::-1], weights, stretches, offset)


def _reads(row: list[int], tape: Tape) -> list[slice | Integers]:
    op, _, n, a, b, c, m, inner, _ = row
    if op == k.GATHER:
        return [tape.index[b : b + n].astype(np.int64)]
    if op == k.MATMUL:
        return [slice(a, a + n // m * inner), slice(b, b + inner * m)]
    lengths = {k.FILL: 1, k.COPY: n, k.CUMSUM: n, k.SCATTER: m, k.SUM: n * m, k.ROW_MAX: n * m}
    if op in lengths:
        return [slice(a, a + lengths[op])]
    return [slice(start, start + n) for start in (a, b, c)]


def _passed_back(row: list[int], tape: Tape, weights: Floats) -> bool:
    """Move the weights of a linear instruction's results to its operands, or say that it is not."""
    op, o, n, _, _, _, m, _, wanted = row
    w, reads = weights[o : o + n], _reads(row, tape)
    if op in (k.COPY, k.GATHER):
        shares = [w]
    elif op in (k.ADD, k.SUB):
        shares = [w, w if op == k.ADD else -w]
    elif op == k.FILL:
        shares = [w.sum(keepdims=True)]
    elif op == k.SUM:
        shares = [w.repeat(m)]
    elif op == k.MUL and wanted in (1, 2):
        factor = tape.values[reads[2 - wanted]]
        # Zero times a value that is not finite must still spoil the result.
        if not (np.isfinite(factor) & (factor != 0))[w != 0].all():
            return False
        reads, shares = [reads[wanted - 1]], [w * np.where(w != 0, factor, 0)]
    else:
        return False
    for read, share in zip(reads, shares, strict=False):
        np.add.at(weights, np.r_[read], share)
    return True


def _with_sum(
    tape: Tape,
    rows: list[list[int]],
    weights: Floats,
    stretches: list[tuple[int, int]],
    offset: float,
) -> Tape:
    """The rows, and then instructions that take the weighted sum and add the offset."""
    buffer = [tape.values]

    def place(numbers: Floats) -> int:
        buffer.append(np.pad(numbers, (0, padded(numbers.size) - numbers.size)))
        return sum(each.size for each in buffer[:-1])

    def dot(start: int, factors: Floats) -> int:
        out = place(np.zeros(1))
        rows.append([k.DOT, out, 1, start, place(factors), 0, factors.size, 0, 1])
        return out

    whole = [place(np.array([offset]))]
    for start, length in stretches:
        if np.count_nonzero(weights[start : start + length]) >= _SHORTEST_SUM:
            whole.append(dot(start, weights[start : start + length]))
            weights[start : start + length] = 0
    terms = np.r_[np.flatnonzero(weights), whole]
    gathered = place(np.zeros(terms.size))
    rows.append([k.GATHER, gathered, terms.size, 0, tape.index.size, 0, 0, 0, 1])
    result = dot(gathered, np.r_[weights[weights != 0], np.ones(len(whole))])
    place(np.zeros(WIDTH))
    index = np.r_[tape.index, terms].astype(np.uint32)
    return Tape(np.array(rows, dtype=np.uint64), index, np.concatenate(buffer), np.array([result]))

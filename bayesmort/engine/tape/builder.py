"""Collects instructions, with NumPy's broadcasting, into a tape."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesmort.engine.tape import kernels as k
from bayesmort.types import Array, Floats

# Below this mean length, copying runs of positions is slower than reading them one by one.
_SHORTEST_RUN = 12


@dataclass(frozen=True, eq=False)
class Slots:
    """An array that depends on the parameters, as the buffer position of each element.

    Indexing, reshaping and broadcasting only rearrange positions, so they cost no instruction.
    """

    at: NDArray[np.int64]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.at)


Value = Slots | np.ndarray


@dataclass(frozen=True)
class Tape:
    """Instructions, their table of positions, and a buffer that holds the constants."""

    code: NDArray[np.uint64]
    index: NDArray[np.uint32]
    values: Floats
    outputs: NDArray[np.int64]

    def evaluate_rows(self, rows: Floats) -> Floats:
        """The outputs for each row of parameters."""
        rows = np.ascontiguousarray(rows, dtype=float)
        return k.evaluate_rows(self.code, self.index, self.values.copy(), rows, self.outputs)


@dataclass(frozen=True)
class _Block:
    """The instructions that fill one stretch of the buffer, and the positions that they read."""

    start: int
    size: int
    rows: list[tuple[int, ...]]
    reads: list[Array]


class Builder:
    """The buffer starts with `size` parameters. Repeated work is recorded once."""

    def __init__(self, size: int) -> None:
        self._end = size
        self._blocks: list[_Block] = []
        self._constants: list[tuple[int, Floats]] = []
        self._index: list[NDArray[np.int64]] = []
        self._known: dict[Array, int] = {}

    def positions(self, value: Value) -> NDArray[np.int64]:
        """Where the elements of any value are; constants are placed in the buffer."""
        if isinstance(value, Slots):
            return np.asarray(value.at)
        numbers = np.asarray(value, dtype=float)
        key = ("constant", numbers.tobytes())
        if key not in self._known:
            self._known[key] = self._reserve(numbers.size)
            self._constants.append((self._known[key], numbers.ravel()))
        return np.asarray(self._known[key] + np.arange(numbers.size)).reshape(numbers.shape)

    def elementwise(self, operation: int, *operands: Array) -> Slots:
        shape = np.broadcast_shapes(*(_shape(each) for each in operands))
        size = int(np.prod(shape))
        starts = [self._contiguous(rearranged(each, np.broadcast_to, shape)) for each in operands]
        reads = [slice(start, start + size) for start in starts]
        wanted = sum(2**i for i, each in enumerate(operands[:2]) if isinstance(each, Slots))
        # Unused operands repeat the first, so that reading them stays inside the buffer.
        a, b, c = [*starts, starts[0], starts[0]][:3]
        return self._emit(operation, shape, reads, a, b, c, wanted=wanted)

    def along_last_axis(self, operation: int, value: Slots) -> Slots:
        """SUM or ROW_MAX, which remove the axis, or CUMSUM, which keeps it."""
        start = self._contiguous(value)
        shape = value.shape if operation == k.CUMSUM else value.shape[:-1]
        reads = [slice(start, start + value.at.size)]
        return self._emit(operation, shape, reads, start, m=value.shape[-1])

    def matmul(self, left: Value, right: Value) -> Slots:
        (rows, inner), columns = left.shape, right.shape[1]
        if rows > columns:
            # The innermost loop runs over columns, so give it the longer side.
            flipped = self.matmul(rearranged(right, np.transpose), rearranged(left, np.transpose))
            return Slots(flipped.at.T)
        a, b = self._contiguous(left), self._contiguous(right)
        reads = [slice(a, a + rows * inner), slice(b, b + inner * columns)]
        wanted = isinstance(left, Slots) + 2 * isinstance(right, Slots)
        shape = (rows, columns)
        return self._emit(k.MATMUL, shape, reads, a, b, m=columns, inner=inner, wanted=wanted)

    def scatter(self, value: Value, targets: NDArray[np.int64], shape: tuple[int, ...]) -> Slots:
        """An array of zeros, with each element of `value` added at its flat target."""
        start = self._contiguous(rearranged(value, np.broadcast_to, targets.shape))
        reads = [slice(start, start + targets.size)]
        return self._emit(k.SCATTER, shape, reads, start, self._table(targets), m=targets.size)

    def finish(self, *outputs: Value) -> Tape:
        """The tape, without instructions that no output needs. The outputs are written last."""
        wanted = np.concatenate([self.positions(each).ravel() for each in outputs])
        result = self._emit(k.GATHER, wanted.shape, [wanted], 0, self._table(wanted))
        needed = np.zeros(self._end, dtype=bool)
        needed[result.at] = True
        rows: list[tuple[int, ...]] = []
        for block in reversed(self._blocks):
            if needed[block.start : block.start + block.size].any():
                rows.extend(block.rows)
                for read in block.reads:
                    needed[read] = True
        values = np.zeros(self._end)
        for start, numbers in self._constants:
            values[start : start + numbers.size] = numbers
        code = np.array(rows[::-1], dtype=np.uint64).reshape(-1, 9)
        return Tape(code, np.concatenate(self._index).astype(np.uint32), values, result.at)

    def _reserve(self, size: int) -> int:
        self._end += size
        return self._end - size

    def _table(self, positions: NDArray[np.int64]) -> int:
        offset = sum(each.size for each in self._index)
        self._index.append(positions.ravel())
        return offset

    def _emit(
        self,
        operation: int,
        shape: tuple[int, ...],
        reads: list[Array],
        a: int,
        b: int = 0,
        c: int = 0,
        m: int = 0,
        inner: int = 0,
        wanted: int = 1,
    ) -> Slots:
        size = int(np.prod(shape))
        key = (operation, size, a, b, c, m, inner, wanted)
        if key not in self._known:
            start = self._known[key] = self._reserve(size)
            self._blocks.append(_Block(start, size, [(operation, start, *key[1:])], reads))
        return Slots(np.asarray(self._known[key] + np.arange(size)).reshape(shape))

    def _contiguous(self, value: Value) -> int:
        """The start of a stretch of the buffer that holds the value's elements in order."""
        at = self.positions(value).ravel()
        if at.size == 0:
            return 0
        steps = np.diff(at)
        if (steps == 1).all():
            return int(at[0])
        key = ("gathered", at.tobytes())
        if key not in self._known:
            start = self._known[key] = self._reserve(at.size)
            self._blocks.append(_Block(start, at.size, self._copies(start, at, steps), [at]))
        return self._known[key]

    def _copies(
        self, start: int, at: NDArray[np.int64], steps: NDArray[np.int64]
    ) -> list[tuple[int, ...]]:
        """Instructions that bring the positions `at` together: by runs if they are long."""
        operation, step = (k.FILL, 0) if (steps == 0).sum() > (steps == 1).sum() else (k.COPY, 1)
        firsts = np.flatnonzero(np.r_[True, steps != step])
        if firsts.size > 1 and at.size < _SHORTEST_RUN * firsts.size:
            return [(k.GATHER, start, at.size, 0, self._table(at), 0, 0, 0, 1)]
        lengths = np.diff(firsts, append=at.size)
        return [
            (operation, start + first, length, int(at[first]), 0, 0, 0, 0, 1)
            for first, length in zip(firsts.tolist(), lengths.tolist(), strict=True)
        ]


def rearranged(value: Array, function: Callable[..., np.ndarray], *arguments: object) -> Value:
    """Apply a function that only moves elements about, to a constant or to slots."""
    if isinstance(value, Slots):
        return Slots(np.asarray(function(value.at, *arguments)))
    return np.asarray(function(value, *arguments))


def _shape(value: Array) -> tuple[int, ...]:
    return value.shape if isinstance(value, Slots) else np.shape(value)

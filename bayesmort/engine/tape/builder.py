"""Collects instructions, with NumPy's broadcasting, into a tape."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesmort.engine.tape import instructions as k
from bayesmort.engine.tape import kernels
from bayesmort.engine.tape.lanes import WIDTH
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
        results = np.empty((len(rows), self.outputs.size))
        kernels.evaluate_rows(self.code, self.index, self.buffers()[0], rows, self.outputs, results)
        return results

    def buffers(self) -> tuple[Floats, Floats]:
        """Fresh room for the values and for their derivatives, aligned as the kernels like it."""
        room = np.zeros(2 * self.values.size + WIDTH)
        first = -(room.ctypes.data // room.itemsize) % WIDTH
        values, adjoints = room[first : first + 2 * self.values.size].reshape(2, -1)
        values[:] = self.values
        return values, adjoints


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
        self._end = padded(size)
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
        if operation == k.MUL and (product := self._outer(*operands)) is not None:
            return Slots(product.at.reshape(shape))
        size = math.prod(shape)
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
        rows, columns = left.shape[0], right.shape[1]
        if rows == columns == 1:
            terms = self.elementwise(k.MUL, left, rearranged(right, np.transpose))
            return Slots(self.along_last_axis(k.SUM, terms).at[None])
        if rows > columns:
            # The innermost loop runs over columns, so give it the longer side.
            flipped = self.matmul(rearranged(right, np.transpose), rearranged(left, np.transpose))
            return Slots(flipped.at.T)
        return self._product(left, right)

    def _outer(self, *factors: Array) -> Slots | None:
        """A column times a long row as a matrix product, which spreads neither over the grid."""
        for left, right in (factors, factors[::-1]):
            row, columns = _shape(right), math.prod(_shape(right))
            spanned = len(row) - next((i for i, size in enumerate(row) if size != 1), 0)
            is_column = math.prod(_shape(left)[-spanned:]) == 1 and 0 not in _shape(left)
            is_number = not isinstance(left, Slots) and np.size(left) == 1
            if is_column and not is_number and columns >= _SHORTEST_RUN:
                column = rearranged(left, np.reshape, (-1, 1))
                return self._product(column, rearranged(right, np.reshape, (1, -1)))
        return None

    def _product(self, left: Value, right: Value) -> Slots:
        (rows, inner), columns = left.shape, right.shape[1]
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
                rows.extend(reversed(block.rows))
                for read in block.reads:
                    needed[read] = True
        values = np.zeros(self._end + WIDTH)
        for start, numbers in self._constants:
            values[start : start + numbers.size] = numbers
        code = np.array(rows[::-1], dtype=np.uint64).reshape(-1, k.COLUMNS)
        return Tape(code, np.concatenate(self._index).astype(np.uint32), values, result.at)

    def _reserve(self, size: int, in_runs: bool = False) -> int:
        """Room for whole lanes. The last of several runs may start anywhere in a lane."""
        start = self._end
        self._end += padded(size + WIDTH * in_runs)
        return start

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
        size = math.prod(shape)
        key = (operation, size, a, b, c, m, inner, wanted)
        if key not in self._known:
            start = self._known[key] = self._reserve(size, in_runs=operation == k.MATMUL)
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
            start = self._known[key] = self._reserve(at.size, in_runs=True)
            self._blocks.append(_Block(start, at.size, self._copies(start, at, steps), [at]))
        return self._known[key]

    def _copies(
        self, start: int, at: NDArray[np.int64], steps: NDArray[np.int64]
    ) -> list[tuple[int, ...]]:
        """Instructions that bring the positions `at` together: by runs if they are long.

        Each run spills into the next, so they must be run in this order.
        """
        operation, step = (k.FILL, 0) if (steps == 0).sum() > (steps == 1).sum() else (k.COPY, 1)
        firsts = np.flatnonzero(np.r_[True, steps != step])
        if firsts.size > 1 and at.size < _SHORTEST_RUN * firsts.size:
            return [(k.GATHER, start, at.size, 0, self._table(at), 0, 0, 0, 1)]
        lengths = np.diff(firsts, append=at.size)
        return [
            (operation, start + first, length, int(at[first]), 0, 0, 0, 0, 1)
            for first, length in zip(firsts.tolist(), lengths.tolist(), strict=True)
        ]


def padded(size: int) -> int:
    """The size, rounded up to whole lanes."""
    return -(-size // WIDTH) * WIDTH


def rearranged(value: Array, function: Callable[..., np.ndarray], *arguments: object) -> Value:
    """Apply a function that only moves elements about, to a constant or to slots."""
    if isinstance(value, Slots):
        return Slots(np.asarray(function(value.at, *arguments)))
    return np.asarray(function(value, *arguments))


def _shape(value: Array) -> tuple[int, ...]:
    return value.shape if isinstance(value, Slots) else np.shape(value)

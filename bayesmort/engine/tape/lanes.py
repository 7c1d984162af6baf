"""Numbers that stand for machine code: computing with them writes LLVM instructions.

Most arrays of a tape are short. On those, a loop that the compiler vectorises spends its time on
overlap tests and leftover elements, and compiling sixty such loops takes a quarter of a minute. So
the loops here take eight numbers at a time outright, and run on into padding.

The body of a `for` over `steps`, `lanes`, `cases` or `when` runs once in Python, and writes the
body of the loop or the branch.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

WIDTH = 8
_FLOAT, _INTEGER, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)

Operand: TypeAlias = "Number | float"


def _arithmetic(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[..., "Number"]:
    def method(self: "Number", other: Operand) -> "Number":
        if isinstance(other, Lanes):
            return NotImplemented
        operands = _alike(other, self) if swapped else _alike(self, other)
        if self.element == _FLOAT:
            # A product and a sum may be fused, but nothing is reordered.
            return self.new(getattr(self.builder, on_floats)(*operands, flags=["contract"]))
        return self.new(getattr(self.builder, on_integers)(*operands))

    return method


def _comparison(sign: str) -> Callable[..., "Number"]:
    def method(self: "Number", other: Operand) -> "Number":
        b = self.builder
        on_floats = b.fcmp_unordered if sign == "!=" else b.fcmp_ordered
        compare = on_floats if self.element == _FLOAT else b.icmp_signed
        return self.new(compare(sign, *_alike(self, other)))

    return method


@dataclass(frozen=True, eq=False)
class Number:
    """A float, an integer or a truth value; or `WIDTH` of them, over which a single one spreads."""

    builder: Any
    value: Any

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", swapped=True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swapped=True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", swapped=True)
    __floordiv__ = _arithmetic("", "udiv")
    __and__, __or__ = _arithmetic("", "and_"), _arithmetic("", "or_")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Number":
        return self * -1

    def __abs__(self) -> "Number":
        return (self.bits() & (2**63 - 1)).as_float()

    def __bool__(self) -> bool:
        raise TypeError("The value is not known while the code is written. Use where or when.")

    @property
    def is_wide(self) -> bool:
        return isinstance(self.value.type, ir.VectorType)

    @property
    def element(self) -> Any:
        return self.value.type.element if self.is_wide else self.value.type

    def new(self, value: Any) -> "Number":
        return Number(self.builder, value)

    def bits(self) -> "Number":
        return self.new(self.builder.bitcast(self.value, _type(_INTEGER, self.is_wide)))

    def as_float(self) -> "Number":
        """The float that has these bits."""
        return self.new(self.builder.bitcast(self.value, _type(_FLOAT, self.is_wide)))

    def sum(self) -> "Number":
        """The sum over the lanes, in an order that is the same on every processor."""
        total, half = self, WIDTH
        while half := half // 2:
            order = ir.Constant(_type(_LANE, True), [(i + half) % WIDTH for i in range(WIDTH)])
            total += self.new(self.builder.shuffle_vector(total.value, total.value, order))
        return self.new(self.builder.extract_element(total.value, _LANE(0)))


def _type(element: Any, wide: bool) -> Any:
    return ir.VectorType(element, WIDTH) if wide else element


def _spread(x: Operand, element: Any, wide: bool) -> Any:
    if not isinstance(x, Number):
        single = element(float(x) if element == _FLOAT else int(x))
        return ir.Constant(_type(element, True), [single] * WIDTH) if wide else single
    if x.is_wide or not wide:
        return x.value
    empty = ir.Constant(_type(element, True), ir.Undefined)
    first = x.builder.insert_element(empty, x.value, _LANE(0))
    return x.builder.shuffle_vector(first, empty, ir.Constant(_type(_LANE, True), None))


def _alike(*operands: Operand, wide: bool = False) -> list[Any]:
    numbers = [each for each in operands if isinstance(each, Number)]
    element = numbers[0].element if numbers else _FLOAT
    wide = wide or any(each.is_wide for each in numbers)
    return [_spread(each, element, wide) for each in operands]


def where(condition: Number, if_true: Operand, if_false: Operand) -> Number:
    choices = _alike(if_true, if_false, wide=condition.is_wide)
    return condition.new(condition.builder.select(condition.value, *choices))


def call(name: str, *arguments: Number) -> Number:
    """A function of floats: one of LLVM's, or on single numbers one of the C library's."""
    x, kind = arguments[0], arguments[0].value.type
    if name.startswith("llvm."):
        name += f".v{WIDTH}f64" if x.is_wide else ".f64"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(x.builder.module, signature, name)
    return x.new(x.builder.call(function, [each.value for each in arguments]))


@dataclass(frozen=True)
class Lanes:
    """`WIDTH` positions in a row, of which the first `left` are inside the loop's range."""

    start: Number
    left: Number

    def __radd__(self, offset: Number) -> "Lanes":  # type: ignore[misc]
        return Lanes(offset + self.start, self.left)

    def only(self, x: Operand) -> Number:
        """`x` inside the range, and zero beyond it."""
        places = self.left.new(ir.Constant(_type(_INTEGER, True), list(range(WIDTH))))
        return where(places < self.left, x, 0)


@dataclass(frozen=True)
class Memory:
    """An array of floats or of unsigned integers, which are read at 64 bits. Nothing is checked."""

    builder: Any
    pointer: Any
    element: Any

    def __getitem__(self, at: Number | Lanes) -> Number:
        value = self.builder.load(self._address(at), align=4)
        if isinstance(self.element, ir.IntType):
            return Number(self.builder, self.builder.zext(value, _INTEGER))
        return Number(self.builder, self.builder.fpext(value, _type(_FLOAT, isinstance(at, Lanes))))

    def __setitem__(self, at: Number | Lanes, x: Operand) -> None:
        self.builder.store(_spread(x, _FLOAT, isinstance(at, Lanes)), self._address(at), align=8)

    def _address(self, at: Number | Lanes) -> Any:
        wide = isinstance(at, Lanes)
        first = self.builder.gep(self.pointer, [(at.start if isinstance(at, Lanes) else at).value])
        return self.builder.bitcast(first, _type(self.element, wide).as_pointer())


class Variable:
    """A float, or one in each lane, that a loop may change."""

    def __init__(self, builder: Any, start: Operand, wide: bool = False) -> None:
        self._builder, self._wide = builder, wide
        self._place = cgutils.alloca_once(builder, _type(_FLOAT, wide))
        self.value = start

    @property
    def value(self) -> Any:
        return Number(self._builder, self._builder.load(self._place))

    @value.setter
    def value(self, x: Operand) -> None:
        self._builder.store(_spread(x, _FLOAT, self._wide), self._place)


def steps(stop: Number, step: Operand = 1) -> Iterator[Number]:
    """A loop over `range(0, stop, step)`."""
    start, end, stride = _alike(0, stop, step)
    with cgutils.for_range_slice(stop.builder, start, end, stride, intp=_INTEGER) as (position, _):
        yield stop.new(position)


def lanes(stop: Number) -> Iterator[Lanes]:
    """A loop over `range(stop)`, and up to `WIDTH - 1` positions beyond."""
    for start in steps(stop, WIDTH):
        yield Lanes(start, stop - start)


def when(condition: Number) -> Iterator[None]:
    with condition.builder.if_then(condition.value):
        yield


def cases(chosen: Number, options: Iterable[int]) -> Iterator[int]:
    """A branch for each option, of which only the chosen one will run."""
    builder = chosen.builder
    after = builder.append_basic_block()
    switch = builder.switch(chosen.value, after)
    for option in options:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(option, builder.block)
        yield option
        builder.branch(after)
    builder.position_at_end(after)

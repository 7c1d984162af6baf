"""Translates a PyTensor graph to instructions. What depends on data alone is computed at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from bayesmort.engine import ops
from bayesmort.engine.tape import instructions as k
from bayesmort.engine.tape.builder import Builder, Slots, Value, rearranged
from bayesmort.engine.tape.elementwise import UnsupportedOperation, lower_elementwise
from bayesmort.types import Array

Node: TypeAlias = Any
"""An operation applied to its inputs, in a PyTensor graph."""

# Operations that only move the elements of their first input about.
_REARRANGING = {
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "DimShuffle",
    "ExtractDiag",
    "JoinDims",
    "Repeat",
    "Reshape",
    "Split",
    "SplitDims",
    "Subtensor",
}
# Operations that hand on their first input.
_TRANSPARENT = {
    "DeepCopyOp",
    "MinibatchOp",
    "ScalarFromTensor",
    "SpecifyShape",
    "TensorFromScalar",
    "TransformedValue",
    "ValuedRV",
    "ViewOp",
}


def evaluate(variable: Array, given: Mapping[Array, Array] | None = None) -> np.ndarray:
    """The value of a graph without free parameters, in NumPy and without compiling."""
    (value,) = Lowering(Builder(0), given or {}).lower([variable])
    return np.asarray(value)


class Lowering:
    """`given` holds the slots or the constant value of the graph's inputs."""

    def __init__(self, builder: Builder, given: Mapping[Array, Value]) -> None:
        self._builder = builder
        self._values = dict(given)
        self._substitutes: dict[Array, Array] = {}

    def substitute(self, variable: Array, replacement: Array) -> None:
        """Let `replacement` stand for `variable` wherever that is met."""
        self._substitutes[variable] = replacement

    def lower(self, outputs: Sequence[Array]) -> list[Value]:
        pending = list(outputs)
        while pending:
            variable = pending[-1]
            if variable in self._values:
                pending.pop()
            elif variable in self._substitutes:
                (self._values[variable],) = self.lower([self._substitutes[variable]])
            elif variable.owner is None:
                self._values[variable] = _constant(variable)
            elif (stable := _without_cancellation(variable)) is not None:
                self.substitute(variable, stable)
            elif missing := [each for each in variable.owner.inputs if each not in self._values]:
                pending.extend(missing)
            else:
                node = variable.owner
                with np.errstate(all="ignore"):
                    results = self._node(node, [self._values[each] for each in node.inputs])
                self._values.update(zip(node.outputs, results, strict=True))
        return [self._values[each] for each in outputs]

    def _node(self, node: Node, inputs: list[Value]) -> list[Value]:
        kinds = [each.__name__ for each in type(node.op).__mro__]
        if "RandomVariable" in kinds or "SymbolicRandomVariable" in kinds:
            raise UnsupportedOperation("a random variable")
        if "OpFromGraph" in kinds:
            inner = Lowering(self._builder, dict(zip(node.op.inner_inputs, inputs, strict=True)))
            return inner.lower(node.op.inner_outputs)
        if _TRANSPARENT.intersection(kinds):
            return inputs[: len(node.outputs)]
        for kind in kinds:
            if kind in _ALWAYS:
                return [_ALWAYS[kind](self._builder, node, *inputs)]
        if not any(isinstance(each, Slots) for each in inputs):
            return _perform(node, inputs)
        if kinds[0] in _REARRANGING and not any(isinstance(each, Slots) for each in inputs[1:]):
            moved = _perform(node, [self._builder.positions(inputs[0]), *inputs[1:]])
            return [Slots(np.asarray(each, dtype=np.int64)) for each in moved]
        for kind in kinds:
            if kind in _RULES:
                return [_RULES[kind](self._builder, node, *inputs)]
        raise UnsupportedOperation(str(node.op))


def _without_cancellation(variable: Array) -> Array:
    """`erfc(-x)` for `1 + erf(x)`, which is rounded to zero in a skew normal's tail; else None."""

    def operation(each: Array) -> str:
        return type(getattr(each.owner and each.owner.op, "scalar_op", None)).__name__

    if operation(variable) != "Add" or len(variable.owner.inputs) != 2:
        return None
    one, erf = sorted(variable.owner.inputs, key=lambda each: operation(each) == "Erf")
    if operation(erf) != "Erf":
        return None
    while one.owner and type(one.owner.op).__name__ == "DimShuffle":
        one = one.owner.inputs[0]
    is_one = np.array_equal(getattr(one, "data", 0), 1)
    return ops.erfc(-erf.owner.inputs[0]) if is_one else None


def _constant(variable: Array) -> Array:
    if hasattr(variable, "data"):
        value = variable.data
    elif hasattr(variable, "get_value"):
        value = variable.get_value()
    else:
        raise UnsupportedOperation(f"the input {variable}")
    return np.asarray(value) if hasattr(variable.type, "dtype") else value


def _perform(node: Node, inputs: list[Array]) -> list[Array]:
    storage: list[list[Array]] = [[None] for _ in node.outputs]
    operation = getattr(node.op, "core_op", None)
    if type(operation).__name__ == "Dot":
        return [np.matmul(*inputs)]
    if hasattr(node.op, "scalar_op") and node.outputs[0].dtype.startswith("float"):
        # NumPy would take the logarithm of an int8 in half precision.
        inputs = [x.astype(node.outputs[0].dtype) if x.dtype.kind != "f" else x for x in inputs]
    node.op.perform(node, inputs, storage)
    return [np.asarray(cell[0]) if np.isscalar(cell[0]) else cell[0] for cell in storage]


def _check(builder: Builder, node: Node, value: Value, *conditions: Value) -> Value:
    """A log density outside its parameters' range is minus infinity, as in PyMC."""
    if type(node.op).__name__ != "CheckParameterValue":
        return value
    for holds in conditions:
        if isinstance(holds, Slots) and isinstance(value, Slots) and value.at.size > 1:
            # Adding 0 or minus infinity is cheaper than choosing for every element.
            value = builder.elementwise(k.ADD, value, builder.elementwise(k.LOG, holds))
        elif isinstance(holds, Slots):
            value = builder.elementwise(k.SWITCH, value, -np.inf, holds)
        elif not np.all(holds):
            return np.full(value.shape, -np.inf)
    return value


def _elementwise(builder: Builder, node: Node, *operands: Value) -> Value:
    scalar_op = getattr(node.op, "scalar_op", node.op)
    is_cast = type(scalar_op).__name__ == "Cast"
    if is_cast and not node.inputs[0].type.dtype.startswith("float"):
        return operands[0]
    return lower_elementwise(builder, scalar_op, list(operands))


def _reduce(builder: Builder, node: Node, value: Slots) -> Value:
    axes = list(range(value.at.ndim) if node.op.axis is None else node.op.axis)
    kept = [axis for axis in range(value.at.ndim) if axis not in axes]
    shape = [value.shape[axis] for axis in kept]
    count = int(np.prod([value.shape[axis] for axis in axes]))
    at = value.at.transpose(*kept, *axes).reshape(*shape, count)
    name = type(node.op.scalar_op).__name__.removeprefix("Scalar")
    if count == 1:
        return Slots(at[..., 0])
    if (
        name == "Add"
        and count
        and at.size > 8 * count
        and axes != list(range(len(kept), value.at.ndim))
    ):
        # Down a leading axis, a product with ones reads the buffer in order.
        rows = Slots(at.reshape(-1, count).T)
        return Slots(builder.matmul(np.ones((1, count)), rows).at.reshape(shape))
    if name == "Add":
        return builder.along_last_axis(k.SUM, Slots(at if kept else np.sort(at)))
    if name == "AND":
        return builder.elementwise(k.EQUAL, builder.along_last_axis(k.SUM, Slots(at)), count)
    if name in ("Maximum", "OR"):
        return builder.along_last_axis(k.ROW_MAX, Slots(at))
    if name == "Minimum":
        highest = builder.along_last_axis(k.ROW_MAX, builder.elementwise(k.MUL, Slots(at), -1.0))
        return builder.elementwise(k.MUL, highest, -1.0)
    raise UnsupportedOperation(str(node.op))


def _cumulate(builder: Builder, node: Node, value: Slots) -> Value:
    if node.op.mode != "add":
        raise UnsupportedOperation(str(node.op))
    at, axis = (value.at.ravel(), 0) if node.op.axis is None else (value.at, node.op.axis)
    if at.size == 0:
        return Slots(at)
    sums = builder.along_last_axis(k.CUMSUM, Slots(np.moveaxis(at, axis, -1)))
    return Slots(np.moveaxis(sums.at, -1, axis))


def _dot(builder: Builder, node: Node, left: Value, right: Value) -> Value:
    if type(getattr(node.op, "core_op", node.op)).__name__ != "Dot":
        raise UnsupportedOperation(str(node.op))
    if 0 in left.shape or 0 in right.shape:
        return np.matmul(np.zeros(left.shape), np.zeros(right.shape))
    if len(right.shape) > 2 and np.prod(right.shape[:-2]) > 1:
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        left, right = (rearranged(x, np.broadcast_to, batch + x.shape[-2:]) for x in (left, right))
        products = [
            builder.matmul(*(rearranged(x, lambda at, i=i: at[i]) for x in (left, right))).at
            for i in np.ndindex(batch)
        ]
        return Slots(np.reshape(products, batch + products[0].shape))
    inner = left.shape[-1]
    product = builder.matmul(
        rearranged(left, np.reshape, (-1, inner)), rearranged(right, np.reshape, (inner, -1))
    )
    return Slots(product.at.reshape(left.shape[:-1] + right.shape[1:][-1:]))


def _write(builder: Builder, node: Node, target: Value, value: Value, *indices: Array) -> Value:
    """`set_subtensor` and `inc_subtensor`."""
    from pytensor.tensor.subtensor import indices_from_subtensor

    if any(isinstance(each, Slots) for each in indices):
        raise UnsupportedOperation("an index that depends on the parameters")
    layout = getattr(node.op, "idx_list", None)
    where = tuple(indices_from_subtensor(indices, layout) if layout else indices)
    if node.op.set_instead_of_inc:
        at = builder.positions(target).copy()
        at[where] = builder.positions(value)
        return Slots(at)
    flat = np.arange(int(np.prod(target.shape))).reshape(target.shape)
    added = builder.scatter(value, np.asarray(flat[where]), target.shape)
    is_zero = not isinstance(target, Slots) and not target.any()
    return added if is_zero else builder.elementwise(k.ADD, target, added)


def _join(builder: Builder, node: Node, *inputs: Array) -> Value:
    axis, parts = (node.op.axis, inputs) if hasattr(node.op, "axis") else (inputs[0], inputs[1:])
    return Slots(np.concatenate([builder.positions(each) for each in parts], axis=int(axis)))


_ALWAYS: dict[str, Callable[..., Value]] = {
    "CheckAndRaise": _check,
    "Shape": lambda builder, node, value: np.array(value.shape, dtype=np.int64),
    "Shape_i": lambda builder, node, value: np.array(value.shape[node.op.i], dtype=np.int64),
}
_RULES: dict[str, Callable[..., Value]] = {
    "Elemwise": _elementwise,
    "ScalarOp": _elementwise,
    "CAReduce": _reduce,
    "CumOp": _cumulate,
    "Dot": _dot,
    "Blockwise": _dot,
    "IncSubtensor": _write,
    "AdvancedIncSubtensor": _write,
    "AdvancedIncSubtensor1": _write,
    "Join": _join,
    "MakeVector": lambda builder, node, *parts: Slots(
        np.array([builder.positions(x) for x in parts])
    ),
    "Alloc": lambda builder, node, value, *shape: rearranged(
        value, np.broadcast_to, [int(n) for n in shape]
    ),
}

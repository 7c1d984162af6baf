"""A PyMC model as a function of one unconstrained vector."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.engine.tape import kernels
from bayesmort.engine.tape.builder import Builder, Slots, Tape, Value
from bayesmort.engine.tape.elementwise import UnsupportedOperation
from bayesmort.engine.tape.folding import folded
from bayesmort.engine.tape.lowering import Lowering, evaluate
from bayesmort.errors import BayesmortWarning, SpecificationError, unknown_name
from bayesmort.types import Array, Floats, PymcModel


class Density:
    """The log density of a model, its gradient, and the way back to named variables.

    Parameters
    ----------
    start
        Values of free variables on their natural scale, which give `initial`.
    terms
        The variables and potentials to include; all by default.
    jacobian
        Whether this is a density of the unconstrained vector, as sampling needs.
    ridge
        Other coordinates for some variables. It is used if it suits the model and there is a tape.

    Attributes
    ----------
    tape
        The density as instructions, or None where PyTensor had to compile it.
    """

    def __init__(
        self,
        model: PymcModel,
        start: Mapping[str, ArrayLike] | None = None,
        terms: Sequence[Array] | None = None,
        jacobian: bool = True,
        ridge: RidgeCoordinates | None = None,
    ) -> None:
        if model.discrete_value_vars:
            raise SpecificationError("This method needs a model without discrete parameters.")
        self.model = model
        self._initial = _initial_values(model, start or {})
        self._ridge = ridge if ridge and ridge.suits(model) else None
        self.sizes = [each.size for each in self._initial.values()]
        self.size, ends = sum(self.sizes), np.cumsum(self.sizes)
        self.slices = {
            name: slice(end - each.size, end)
            for (name, each), end in zip(self._initial.items(), ends, strict=True)
        }
        terms = [*model.basic_RVs, *model.potentials] if terms is None else list(terms)
        self.tape: Tape | None
        try:
            self._graph, self._jacobian = _log_density(model, terms, jacobian), jacobian
            self._record_density()
        except UnsupportedOperation as operation:
            import pytensor

            warnings.warn(
                f"This model uses {operation}, which bayesmort's fast sampler lacks, so it is "
                "compiled first and takes about ten times as long. The results are the same. "
                "Arithmetic, np.exp, np.log, np.log1p, np.expm1 and np.sqrt are fast.",
                BayesmortWarning,
                stacklevel=2,
            )
            self.tape = self._ridge = None
            logp = model.logp(vars=terms, jacobian=jacobian)
            slopes = pytensor.grad(logp, self._inputs(), disconnected_inputs="ignore")
            self._compiled = self._compile([logp, *slopes])
        self.initial = self._joined(self._initial)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        if self.tape is None:
            value, *slopes = self._compiled(x)
            return float(value), np.concatenate([np.ravel(each) for each in slopes])
        gradient = np.empty(self.size)
        self._values[: self.size] = x
        code, index = self.tape.code, self.tape.index
        return kernels.value_and_gradient(
            code, index, self._values, self._adjoints, gradient
        ), gradient

    @property
    def work(self) -> int:
        """How many values the tape computes for a gradient, or 0 if there is no tape."""
        return 0 if self.tape is None else int(self.tape.code[:, 2].sum())

    def along(self, ridge: RidgeCoordinates, x: Floats) -> "Density | None":
        """The same density in other coordinates, starting from `x`; None if they cannot serve."""
        if self.tape is None or self._ridge or not ridge.suits(self.model):
            return None
        other = copy(self)
        vars(other).pop("_to_natural", None)
        other._ridge = ridge
        other._record_density()
        other.initial = other._joined(dict(zip(self.slices, self._split(x), strict=True)))
        return other

    def for_chains(self, count: int) -> list["Density"]:
        """Copies with the sampler's shorter tape, each with a workspace of its own."""
        assert self.tape is not None
        tape, copies = folded(self.tape, self.size), [copy(self) for _ in range(count)]
        for each in copies:
            each.tape, (each._values, each._adjoints) = tape, tape.buffers()
        return copies

    def unconstrained(self, values: Mapping[str, ArrayLike]) -> Floats:
        """The vector for other starting values."""
        return self._joined(_initial_values(self.model, values))

    def natural(self, points: Floats) -> dict[str, Floats]:
        """The free variables on their natural scale, for vectors along the last axis."""
        rows = points.reshape(-1, self.size)
        try:
            tape, shapes = self._to_natural
            edges = np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1]
            columns = np.split(tape.evaluate_rows(rows), edges, axis=1)
        except UnsupportedOperation:
            variables = self.model.replace_rvs_by_values(self.model.free_RVs)
            columns = [
                np.array(each) for each in zip(*map(self._compile(variables), rows), strict=True)
            ]
            shapes = [each.shape[1:] for each in columns]
        return {
            name: np.array(column).reshape(points.shape[:-1] + shape)
            for name, column, shape in zip(self.slices, columns, shapes, strict=True)
        }

    @cached_property
    def _to_natural(self) -> tuple[Tape, list[tuple[int, ...]]]:
        return self._record(self.model.free_RVs)

    def _inputs(self) -> list[Array]:
        return [self.model.rvs_to_values[variable] for variable in self.model.free_RVs]

    def _joined(self, variables: dict[str, Floats]) -> Floats:
        if self._ridge:
            names = self._ridge.transforms
            straight = self._ridge.straighten(*(variables[name] for name in names))
            variables = variables | dict(zip(names, straight, strict=True))
        return np.concatenate([np.ravel(each) for each in variables.values()])

    def _split(self, x: np.ndarray) -> list[np.ndarray]:
        return [x[self.slices[name]].reshape(each.shape) for name, each in self._initial.items()]

    def _record_density(self) -> None:
        self.tape, _ = self._record([self._graph], self._jacobian)
        self._values, self._adjoints = self.tape.buffers()

    def _record(
        self, outputs: Sequence[Array], jacobian: bool = False
    ) -> tuple[Tape, list[tuple[int, ...]]]:
        """With `jacobian`, the one output is a log density, which gains that of the ridge."""
        builder = Builder(self.size)
        slots: list[Value] = [Slots(each) for each in self._split(np.arange(self.size))]
        given = dict(zip(self._inputs(), slots, strict=True))
        names = self._ridge.transforms if self._ridge else ()
        on_ridge = [self.model.rvs_to_values[self.model[name]] for name in names]
        straight = {variable.type(): given.pop(variable) for variable in on_ridge}
        lowering = Lowering(builder, given | straight)
        if self._ridge:
            restored = self._ridge.restore(*straight)
            for variable, value in zip(on_ridge, restored, strict=False):
                lowering.substitute(variable, value)
            if jacobian:
                outputs = [sum(restored[len(on_ridge) :], *outputs)]
        for variable in self.model.basic_RVs:
            lowering.substitute(variable, _natural_value(self.model, variable))
        values = lowering.lower(outputs)
        return builder.finish(*values), [each.shape for each in values]

    def _compile(self, outputs: Sequence[Array]) -> Callable[[Floats], list[Floats]]:
        from pymc.pytensorf import compile as compile_graph

        function = compile_graph(
            self._inputs(), list(outputs), mode="NUMBA", on_unused_input="ignore"
        )
        return lambda x: [np.array(each) for each in function(*self._split(x))]


def _natural_value(model: PymcModel, variable: Array) -> Array:
    value, transform = model.rvs_to_values[variable], model.rvs_to_transforms.get(variable)
    return value if transform is None else transform.backward(value, *variable.owner.inputs)


def _log_density(model: PymcModel, terms: Sequence[Array], jacobian: bool) -> Array:
    """`model.logp`, but in terms of the random variables, for the tape to substitute.

    That skips PyMC's rewriting of the whole graph, which takes longer than sampling a small model.
    """
    import pytensor.tensor as pt

    parts = []
    for term in terms:
        if term not in model.rvs_to_values:
            parts.append(term)
            continue
        parts.append(import_pymc().logp(term, _natural_value(model, term), warn_rvs=False))
        transform = model.rvs_to_transforms.get(term)
        if jacobian and transform is not None:
            parts.append(transform.log_jac_det(model.rvs_to_values[term], *term.owner.inputs))
    return pt.add(np.float64(0), *(part.sum() for part in parts))


def _initial_values(model: PymcModel, start: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Each free variable's unconstrained start: the given one, or the centre of its prior."""
    import pytensor.tensor as pt
    from pymc.distributions.distribution import support_point

    names = [variable.name for variable in model.free_RVs]
    for name in start:
        if name not in names:
            raise SpecificationError(unknown_name("free variable", name, names))
    natural: dict[Array, Array] = {}
    unconstrained = {}
    for variable in model.free_RVs:
        own = {variable: np.zeros(_shape(variable, natural))}
        centre = evaluate(support_point(variable), natural | own).astype(float)
        given = np.broadcast_to(np.asarray(start.get(variable.name, centre), float), centre.shape)
        transform = model.rvs_to_transforms[variable]
        # A user's prior may exclude the model's own start.
        for value in (given, centre):
            natural[variable] = free = value
            if transform is not None:
                free = evaluate(
                    transform.forward(pt.as_tensor(value), *variable.owner.inputs), natural
                )
            if np.isfinite(free).all():
                break
        unconstrained[variable.name] = np.asarray(free, dtype=float)
    return unconstrained


def _shape(variable: Array, known: Mapping[Array, Array]) -> tuple[int, ...]:
    from pymc.pytensorf import constant_fold

    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    (shape,) = constant_fold([variable.shape], raise_not_constant=False)
    return tuple(shape if isinstance(shape, np.ndarray) else evaluate(shape, known))

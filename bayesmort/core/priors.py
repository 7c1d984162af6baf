"""Priors that print, are overridden by name, and are saved without code."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.core.specification import Arguments, Specification, freeze
from bayesmort.engine.libraries import import_pymc
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Array, Floats

DISTRIBUTIONS = (
    "Beta",
    "Cauchy",
    "ChiSquared",
    "Exponential",
    "Gamma",
    "Gumbel",
    "HalfCauchy",
    "HalfNormal",
    "HalfStudentT",
    "InverseGamma",
    "Laplace",
    "LogNormal",
    "Logistic",
    "LogitNormal",
    "Normal",
    "Pareto",
    "SkewNormal",
    "StudentT",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
)


@dataclass(frozen=True, repr=False, init=False)
class Prior(Specification):
    """A PyMC distribution, by name, with numbers for its parameters.

    Parameters
    ----------
    distribution
        The name of a continuous PyMC distribution.
    parameters
        Its parameters, by PyMC's names.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    """

    distribution: str
    parameters: Mapping[str, Array] = field(default_factory=dict)

    def __init__(self, distribution: str, **parameters: ArrayLike) -> None:
        if distribution not in DISTRIBUTIONS:
            raise SpecificationError(unknown_name("distribution", distribution, DISTRIBUTIONS))
        for name, value in parameters.items():
            if np.asarray(value).dtype.kind not in "iuf" or np.isnan(np.asarray(value)).any():
                raise SpecificationError(
                    f"The parameter {name!r} of a {distribution} prior must be a number, "
                    f"not {value!r}."
                )
        plain = {name: np.asarray(value).tolist() for name, value in parameters.items()}
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", freeze(plain))

    @classmethod
    def _restore(cls, arguments: Arguments) -> "Prior":
        return cls(arguments["distribution"], **arguments["parameters"])

    def __repr__(self) -> str:
        shown = [
            f"{name}={value:.6g}" if isinstance(value, Real) else f"{name}={list(value)}"
            for name, value in self.parameters.items()
        ]
        return f"{self.distribution}({', '.join(shown)})"

    def create_variable(self, name: str, dims: str | tuple[str, ...] | None = None) -> Array:
        """Add a variable with this prior to the PyMC model that is being built.

        Parameters
        ----------
        name, dims
            The variable's name, and the model's dims that it runs along.

        Returns
        -------
        The PyMC variable.
        """
        options: dict[str, object] = {"dims": dims}
        if self.distribution == "LogitNormal":
            options["default_transform"] = import_pymc().distributions.transforms.logodds
        return self._call(self._family(), name, **options)

    def log_density(self, values: ArrayLike) -> Floats:
        """Evaluate the prior.

        Parameters
        ----------
        values
            Where to evaluate it.

        Returns
        -------
        The log density at each value, which is minus infinity outside the support.
        """
        from bayesmort.engine.tape.lowering import evaluate

        distribution = self._call(self._family().dist)
        return evaluate(import_pymc().logp(distribution, np.asarray(values, dtype=float)))

    def _family(self) -> Any:
        return getattr(import_pymc(), self.distribution)

    def _call(self, constructor: Any, *name: str, **options: object) -> Array:
        accepted = [
            each.name
            for each in inspect.signature(self._family().dist).parameters.values()
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        ]
        for parameter in self.parameters:
            if parameter not in accepted:
                kind = f"{self.distribution} parameter"
                raise SpecificationError(unknown_name(kind, parameter, accepted))
        numbers = {key: np.asarray(value, dtype=float) for key, value in self.parameters.items()}
        try:
            return constructor(*name, **numbers, **options)
        except (TypeError, ValueError) as error:
            raise SpecificationError(f"The prior {self!r} is not valid: {error}") from error


@dataclass(frozen=True, repr=False)
class RecordedPrior(Specification):
    """What a saved fit keeps of a prior from another package: its printed form."""

    description: str

    def __repr__(self) -> str:
        return self.description

    def create_variable(self, name: str) -> Array:
        raise SpecificationError(
            f"The prior of {name!r}, {self.description}, came from another package, and only its "
            "description was saved. Make the model again with that prior to refit."
        )


class VariableFactory(Protocol):
    """A prior from any package, such as pymc-extras."""

    def create_variable(self, name: str) -> Array:
        """Add a variable with this prior to the PyMC model that is being built.

        Parameters
        ----------
        name
            The variable's name.

        Returns
        -------
        The PyMC variable.
        """


PriorLike: TypeAlias = VariableFactory | Mapping[str, Array]


def prior_table(priors: Mapping[str, object], given: Mapping[str, object]) -> pd.DataFrame:
    """List priors for a reader, marking those that the user gave."""
    rows = [(k, repr(each), "user" if k in given else "default") for k, each in priors.items()]
    return pd.DataFrame(rows, columns=["parameter", "prior", "source"])


def as_prior(name: str, value: PriorLike) -> VariableFactory:
    """Accept a `Prior`, its form as a table, or any object with `create_variable(name)`."""
    if isinstance(value, Mapping):
        if "distribution" in value:
            return Prior(**value)
    elif hasattr(value, "create_variable"):
        return value
    raise SpecificationError(
        f"The prior of {name!r} must be like Prior('Normal', mu=0, sigma=1), or a table with "
        f"a 'distribution' key, not {value!r}."
    )

"""A mortality law: named parameters with priors, and one function of age."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import NoReturn, TypeAlias, TypeVar, cast

import numpy as np
from scipy import special

from bayesmort.constants import OLDEST_AGE
from bayesmort.core.priors import Prior, RecordedPrior, as_prior
from bayesmort.core.specification import Arguments, Specification
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Array, Floats

Values: TypeAlias = Mapping[str, Array]
"""Variables by name: PyTensor variables, or NumPy arrays with any leading dims."""
Parameters: TypeAlias = dict[str, Array]
SpecificationT = TypeVar("SpecificationT", bound=Specification)

BIRTH = 1e-100
"""Stands in for age 0 in a formula with 1/x or log(x), keeping values and gradients finite."""

KINDS = ("hazard", "survival", "log_survival", "log_odds", "death_probability")
_RESERVED = frozenset(
    {"age", "width", "cell", "chain", "draw", "deaths", "dispersion", "life_expectancy"}
)


@dataclass(frozen=True, repr=False)
class Law(Specification):
    """A mortality law of your own, for `MortalityLaw`, `Relational` and `schedule`.

    Give exactly one function. It is called as ``function(x, **parameters)`` with an array of
    ages, and with parameters that are NumPy arrays or PyTensor variables. Arithmetic, ``np.exp``,
    ``np.log``, ``np.log1p``, ``np.expm1`` and ``np.sqrt`` work on both.

    Parameters
    ----------
    name
        What reports call the law.
    priors
        A prior for each parameter, by name.
    hazard
        The force of mortality at exact age x.
    survival, log_survival
        The probability of living from birth to x, or its logarithm.
    log_odds
        The log-odds of dying before x.
    death_probability
        The probability of dying within a year of the whole age x. The hazard is constant within
        each year of age.
    ages
        The youngest and oldest age that the law is meant for. Data outside them get a notice.
    formula
        The law as text, for reports.
    reparameterise
        Turns the quantities that have priors into a dict of the function's parameters, if the
        two differ.
    starts
        For a posterior with several modes: more starting points, each a dict of values that
        replace the priors' medians. Sampling begins at the highest mode that any of them finds.

    Examples
    --------
    >>> law = bm.Law(
    ...     "log_quadratic",
    ...     priors={"a": bm.Prior("Normal", mu=-4, sigma=2), "b": bm.Prior("Normal", sigma=0.2)},
    ...     hazard=lambda x, a, b: np.exp(a + b * (x - 70)),
    ...     ages=(40, 100),
    ... )
    >>> round(bm.schedule(law, a=-4.0, b=0.1).hazard(70), 4)
    0.0183
    """

    name: str
    priors: Mapping[str, Prior]
    _: KW_ONLY
    hazard: Callable[..., Array] | None = None
    survival: Callable[..., Array] | None = None
    log_survival: Callable[..., Array] | None = None
    log_odds: Callable[..., Array] | None = None
    death_probability: Callable[..., Array] | None = None
    ages: tuple[float, float] = (0, np.inf)
    formula: str = ""
    reparameterise: Callable[..., Values] | None = None
    starts: Sequence[Mapping[str, float]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise SpecificationError(f"A law's name must be text, not {self.name!r}.")
        if not isinstance(self.priors, Mapping) or not self.priors:
            raise SpecificationError(
                f"Law {self.name!r} needs priors={{parameter name: prior}}, one for each parameter."
            )
        for name in _RESERVED.intersection(self.priors):
            raise SpecificationError(f"Fits use the name {name!r}, so rename that parameter.")
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(given) != 1 or not callable(getattr(self, given[0])):
            raise SpecificationError(
                f"Law {self.name!r} needs exactly one function, as one of: {', '.join(KINDS)}."
            )
        if np.shape(self.ages) != (2,) or not 0 <= self.ages[0] < self.ages[1]:
            raise SpecificationError(f"ages must be (youngest, oldest), not {self.ages!r}.")
        object.__setattr__(self, "priors", {k: as_prior(k, v) for k, v in self.priors.items()})
        self._check_starts()
        super().__post_init__()
        if self.reparameterise is None:
            self._check_arguments(getattr(self, self.kind), "x")
        else:
            self._check_arguments(self.reparameterise)

    def __repr__(self) -> str:
        return f"Law({self.name!r})"

    @property
    def kind(self) -> str:
        """Which of the five functions defines the law."""
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters of the law's formula, which are on real age."""
        with np.errstate(all="ignore"):
            return tuple(formula_parameters(self, dict.fromkeys(self.priors, np.float64(0.5))))

    def _fingerprint(self) -> Floats:
        """Values at fixed arguments, by which a function supplied after loading is recognised."""
        function = getattr(self, self.kind)
        if isinstance(function, _UnsavedFunction):
            return np.array(function.fingerprint)
        probe = {name: np.float64(0.1 + 0.01 * n) for n, name in enumerate(sorted(self.priors))}
        typical = probe | {k: np.float64(v) for k, v in prior_medians(self.priors).items()}

        def at(ages: Floats, quantities: Values) -> Floats:
            return function(ages, **formula_parameters(self, quantities)) * np.ones(len(ages))

        with np.errstate(all="ignore"):
            # The first releases saved these five alone.
            values = [at(np.array([0.5, 2, 20, 60, 90]), probe)]
            with suppress(LookupError, ValueError):  # It may look its values up in a shorter table.
                values += [at(np.arange(0.5, OLDEST_AGE), each) for each in (probe, typical)]
        return np.concatenate(values)

    def _saved_arguments(self) -> Arguments:
        priors = {
            name: prior if isinstance(prior, Specification) else RecordedPrior(repr(prior))
            for name, prior in self.priors.items()
        }
        return {
            **{"name": self.name, "priors": priors, "ages": self.ages, "formula": self.formula},
            "kind": self.kind,
            "reparameterised": self.reparameterise is not None,
            "fingerprint": self._fingerprint().tolist(),
        }

    @classmethod
    def _restore(cls, arguments: Arguments) -> "Law":
        unsaved = _UnsavedFunction(arguments["name"], tuple(arguments.pop("fingerprint")))
        arguments[arguments.pop("kind")] = unsaved
        arguments["reparameterise"] = unsaved if arguments.pop("reparameterised") else None
        return cls(**arguments)

    def _check_starts(self) -> None:
        if not isinstance(self.starts, Sequence) or not all(
            isinstance(start, Mapping) and all(isinstance(each, Real) for each in start.values())
            for start in self.starts
        ):
            raise SpecificationError(
                f"starts must be a list of dicts of numbers, not {self.starts!r}."
            )
        for name in (name for start in self.starts for name in start):
            if name not in self.priors:
                raise SpecificationError(unknown_name("prior in starts", name, self.priors))

    def _check_arguments(self, function: Callable[..., Array], *leading: str) -> None:
        try:
            inspect.signature(function).bind(*leading, **self.priors)
        except TypeError as error:
            wanted = ", ".join([*leading, *map(str, self.priors)])
            raise SpecificationError(
                f"The function of law {self.name!r} must take ({wanted}), to match its priors: "
                f"{error}."
            ) from None


@dataclass(frozen=True)
class _UnsavedFunction:
    """Takes the place of a user's function in a loaded fit, since files hold no code."""

    law: str
    fingerprint: tuple[float, ...]

    def __call__(self, *ages: Array, **parameters: Array) -> NoReturn:
        raise SpecificationError(
            f"This fit uses your own law {self.law!r}, and a saved fit holds no code. Define the "
            "law again in Python and supply it: fit = bm.load(path).with_law(law)."
        )


def formula_parameters(law: Law, quantities: Values) -> Parameters:
    """The formula's parameters, from the quantities that have priors."""
    values = {name: quantities[name] for name in law.priors}
    return values if law.reparameterise is None else dict(law.reparameterise(**values))


def lacks_function(law: Law) -> bool:
    """Whether this is a user's law from a file, which holds no code."""
    return isinstance(getattr(law, law.kind), _UnsavedFunction)


def with_functions(value: SpecificationT, law: Law) -> SpecificationT:
    """Put the law's functions into each law of that name within a specification."""
    if isinstance(value, Law) and value.name == law.name:
        if not _is_same_function(value, law):
            raise SpecificationError(
                f"Law {law.name!r} is not the one that was fitted, which is a {value.kind} "
                f"function of {', '.join(value.priors)}. Supply the same one, or fit the new one."
            )
        return cast(SpecificationT, replace(law, priors=value.priors))
    parts = {k: each for k, each in value._arguments().items() if isinstance(each, Specification)}
    changed = {k: new for k, old in parts.items() if (new := with_functions(old, law)) is not old}
    return replace(value, **changed) if changed else value


def _is_same_function(fitted: Law, law: Law) -> bool:
    if (fitted.kind, set(fitted.priors)) != (law.kind, set(law.priors)):
        return False
    then = fitted._fingerprint()
    now = replace(law, priors=fitted.priors)._fingerprint()[: then.size]
    return now.size == then.size and np.allclose(then, now, rtol=1e-8, atol=1e-300, equal_nan=True)


def prior_medians(priors: Mapping[str, object]) -> dict[str, float]:
    """A start for the search of the mode: about the median, for the priors with a centre ``mu``."""
    inverse_links = {"LogNormal": np.exp, "LogitNormal": special.expit}
    inverse_links |= dict.fromkeys(("Normal", "TruncatedNormal", "Gamma"), np.asarray)
    centres = {
        name: (prior.distribution, prior.parameters.get("mu", 0.0))
        for name, prior in priors.items()
        if isinstance(prior, Prior) and "alpha" not in prior.parameters
    }
    return {
        name: float(inverse_links[distribution](mu))
        for name, (distribution, mu) in centres.items()
        if distribution in inverse_links and np.ndim(mu) == 0
    }


def around(median: float, sigma: float) -> Prior:
    """A log-normal prior with this median."""
    return Prior("LogNormal", mu=round(float(np.log(median)), 3), sigma=sigma)


def share_around(median: float, sigma: float) -> Prior:
    """A logit-normal prior with this median."""
    return Prior("LogitNormal", mu=round(float(special.logit(median)), 3), sigma=sigma)

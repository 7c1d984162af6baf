"""A mortality law with fixed parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.core.specification import Specification
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Bands
from bayesmort.families.laws.catalogue import find_law
from bayesmort.families.laws.law import Law

_CHECKED_AGES = np.r_[0, 0.01, 0.1, 0.5, 1:111]


def schedule(law: str | Law, /, **parameters: float) -> "Schedule":
    """Fix a law's parameters.

    Parameters
    ----------
    law
        A name from `list_laws`, or a `Law`.
    **parameters
        Every parameter of the law's formula, on real age.

    Examples
    --------
    >>> import math, bayesmort as bm
    >>> gompertz = bm.schedule("gompertz", b=2e-5, c=math.exp(0.1))
    >>> round(gompertz.hazard(80), 4), round(gompertz.rate(80, 5), 4)
    (0.0596, 0.0761)
    """
    return Schedule(law, parameters)


@dataclass(frozen=True, repr=False)
class Schedule(Specification):
    """A law with fixed parameters, made by `schedule`.

    Each method takes one age and gives a number, or takes a list and gives an array.
    """

    law: str | Law
    parameters: Mapping[str, float]

    def __post_init__(self) -> None:
        law = find_law(self.law)
        if law._lacks_function:
            return super().__post_init__()
        names = law.parameter_names
        for name, value in self.parameters.items():
            if name not in names:
                raise SpecificationError(unknown_name(f"{law.name} parameter", name, names))
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise SpecificationError(f"Parameter {name} must be a number, not {value!r}.")
        if missing := [name for name in names if name not in self.parameters]:
            raise SpecificationError(f"Law {law.name!r} also needs: {', '.join(missing)}.")
        object.__setattr__(self, "parameters", {n: float(self.parameters[n]) for n in names})
        ages = np.unique(np.clip(_CHECKED_AGES, *law.ages))
        law._refuse_rising_survival(ages, self._numbers(), f"in {self!r}")
        return super().__post_init__()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"schedule({find_law(self.law).name!r}, {values})"

    @property
    def formula(self) -> str:
        """The law as text, in terms of `parameters`."""
        return find_law(self.law).formula

    def survival(self, age: ArrayLike) -> Any:
        """The probability of living from birth to an exact age."""
        return _like(age, np.exp(self._log_survival(curves.checked_ages(age))))

    def hazard(self, age: ArrayLike) -> Any:
        """The force of mortality at an exact age."""
        law, ages = find_law(self.law), curves.checked_ages(age)
        if law.hazard is not None:
            hazard = law.hazard(np.maximum(ages, 1e-6), **self.parameters) * np.ones_like(ages)
        elif law.death_probability is not None:
            hazard = self._log_survival(np.floor(ages)) - self._log_survival(np.floor(ages) + 1)
        else:
            # A one-sided difference of second order, as there is no age below 0.
            step = np.clip(1e-4 * ages, 1e-6, 1e-4)
            here, near, far = (self._log_survival(ages + n * step) for n in range(3))
            hazard = (3 * here - 4 * near + far) / (2 * step)
        return _like(age, hazard)

    def rate(self, age: ArrayLike, width: ArrayLike = 1) -> Any:
        """The central death rate of the band from ``age``. An open band's width is inf."""
        ages = curves.checked_ages(age)
        if np.size(width) not in (1, ages.size) or not (np.asarray(width, dtype=float) > 0).all():
            raise SpecificationError(f"width must be positive, one or one an age, not {width!r}.")
        bands = Bands(ages, width, fine=True)
        return _like(age, bands.rates(self._log_survival(bands.nodes)))

    def death_probability(self, age: ArrayLike, years: float = 1) -> Any:
        """The probability that someone of an exact age dies within so many years."""
        ages = curves.checked_ages(age)
        return _like(age, curves.death_probability(self._log_survival, ages, years))

    def life_expectancy(self, age: ArrayLike = 0, *, until: float | None = None) -> Any:
        """The years of life left at an exact age, or only those before the age ``until``."""
        ages = curves.checked_ages(age)
        return _like(age, curves.life_expectancy(self._log_survival, ages, until))

    def life_table(self, ages: ArrayLike = range(111)) -> pd.DataFrame:
        """The life table with rows that start at these ages; the last is open."""
        age, width = curves.bands_from(ages)
        columns = curves.table(self._log_survival, age, width)
        return pd.DataFrame({"age": age, "width": width, **columns})

    def _log_survival(self, ages: np.ndarray) -> np.ndarray:
        return find_law(self.law)._curve(ages, self._numbers())

    def _numbers(self) -> dict[str, np.float64]:
        """The parameters as NumPy floats, which give NaN where Python's would raise."""
        return {name: np.float64(value) for name, value in self.parameters.items()}


def _like(age: ArrayLike, values: np.ndarray) -> Any:
    return values if np.ndim(age) else float(values[0])

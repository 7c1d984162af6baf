"""A mortality law with fixed parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.core.specification import Specification
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.catalogue import find_law
from bayesmort.families.laws.law import Law, lacks_function
from bayesmort.types import Floats

_CHECKED_AGES = np.r_[0, 0.01, 0.1, 0.5, 1:111]


def schedule(law: str | Law, /, **parameters: float) -> "Schedule":
    """Fix a law's parameters.

    Parameters
    ----------
    law
        A name from `list_laws`, or a `Law`.
    **parameters
        Every parameter of the law's formula, on real age.

    Returns
    -------
    The schedule, which gives rates and life tables, and can serve as a standard.

    Examples
    --------
    >>> gompertz = bm.schedule("gompertz", b=2e-5, c=np.exp(0.1))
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
        if lacks_function(law):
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
        curves.refuse_rising_survival(law, _numbers(self), ages, f"in {self!r}")
        return super().__post_init__()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"schedule({find_law(self.law).name!r}, {values})"

    @property
    def formula(self) -> str:
        """The law as text, in terms of `parameters`."""
        return find_law(self.law).formula

    def survival(self, age: ArrayLike) -> float | Floats:
        """Evaluate the survival function.

        Parameters
        ----------
        age
            An exact age, or a list of them.

        Returns
        -------
        The probability of living from birth to that age.
        """
        return _like(age, np.exp(schedule_curve(self)(curves.checked_ages(age))))

    def hazard(self, age: ArrayLike) -> float | Floats:
        """Evaluate the force of mortality.

        Parameters
        ----------
        age
            An exact age, or a list of them.

        Returns
        -------
        The hazard at that age, per year.
        """
        law, ages, curve = find_law(self.law), curves.checked_ages(age), schedule_curve(self)
        if law.hazard is not None:
            hazard = law.hazard(np.maximum(ages, 1e-6), **self.parameters) * np.ones_like(ages)
        elif law.death_probability is not None:
            hazard = curve(np.floor(ages)) - curve(np.floor(ages) + 1)
        else:
            # A one-sided difference of second order, as there is no age below 0.
            step = np.clip(1e-4 * ages, 1e-6, 1e-4)
            here, near, far = (curve(ages + n * step) for n in range(3))
            hazard = (3 * here - 4 * near + far) / (2 * step)
        return _like(age, hazard)

    def rate(self, age: ArrayLike, width: ArrayLike = 1) -> float | Floats:
        """Integrate the law over an age band.

        Parameters
        ----------
        age, width
            The band's lower bound and its length in years, which is inf for an open band.

        Returns
        -------
        The band's central death rate.
        """
        ages = curves.checked_ages(age)
        if np.size(width) not in (1, ages.size) or not (np.asarray(width, dtype=float) > 0).all():
            raise SpecificationError(f"width must be positive, one or one an age, not {width!r}.")
        bands = Bands(ages, width, fine=True)
        return _like(age, bands.rates(schedule_curve(self)(bands.nodes)))

    def death_probability(self, age: ArrayLike, years: float = 1) -> float | Floats:
        """Compute the risk of dying within a period.

        Parameters
        ----------
        age, years
            The exact age at the period's start, and its length, which need not be whole.

        Returns
        -------
        The probability that someone alive at that age dies in the period.
        """
        ages = curves.checked_ages(age)
        return _like(age, curves.death_probability(schedule_curve(self), ages, years))

    def life_expectancy(self, age: ArrayLike = 0, *, until: float | None = None) -> float | Floats:
        """Compute life expectancy.

        Parameters
        ----------
        age, until
            The exact ages from which, and if given up to which, years are counted.

        Returns
        -------
        The years of life left.
        """
        ages = curves.checked_ages(age)
        return _like(age, curves.life_expectancy(schedule_curve(self), ages, until))

    def life_table(self, ages: ArrayLike = range(111)) -> pd.DataFrame:
        """Build the life table.

        Parameters
        ----------
        ages
            The lower bounds of the rows. The last is open.

        Returns
        -------
        A frame with ``age, width, mx, qx, ax, lx, dx, Lx, Tx, ex``.
        """
        age, width = curves.bands_from(ages)
        columns = curves.table(schedule_curve(self), age, width)
        return pd.DataFrame({"age": age, "width": width, **columns})


def schedule_curve(fixed: Schedule) -> Curve:
    """Log survival from birth."""
    return partial(curves.law_curve, find_law(fixed.law), _numbers(fixed), from_birth=True)


def _numbers(fixed: Schedule) -> dict[str, np.float64]:
    """The parameters as NumPy floats, which give NaN where Python's would raise."""
    return {name: np.float64(value) for name, value in fixed.parameters.items()}


def _like(age: ArrayLike, values: Floats) -> float | Floats:
    return values if np.ndim(age) else float(values[0])

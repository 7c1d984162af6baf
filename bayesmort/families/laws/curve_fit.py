"""The quantities of any fit whose draws are survival curves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import thinned
from bayesmort.core.fit import Fit
from bayesmort.core.likelihoods import likelihood_of, trials
from bayesmort.core.specification import Specification
from bayesmort.demography.bands import band_coords
from bayesmort.errors import SpecificationError
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.departure import GROUP_PRIORS, PRIORS
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.old_ages import observed_bands, old_age_doubts, table_bands
from bayesmort.types import Array

_CURVES_AT_ONCE = 2000
_DRAWS_FOR_DOUBTS = 100
_PENSION_AGE = 65.0


def expected_deaths(bands: Bands, log_survival: Array, cells: xr.Dataset, likelihood: str) -> Array:
    """The mean of the counts on the grid of ``cells``, whose last dim has these bands."""
    if likelihood == "binomial":
        return bands.yearly_probabilities(log_survival) * trials(cells).to_numpy()
    return bands.rates(log_survival) * cells["exposure"].to_numpy()


def arrays(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each variable's draws, with chain and draw first."""
    return {str(k): each.transpose("chain", "draw", ...).to_numpy() for k, each in draws.items()}


def headline_ages(cells: xr.Dataset) -> list[float]:
    """The youngest observed age, and 65 if the data span it."""
    age, width = observed_bands(cells)
    youngest = float(age[0])
    return [youngest, _PENSION_AGE] if youngest < _PENSION_AGE < age[-1] + width[-1] else [youngest]


class CurveFit(Fit):
    """A fit with rates, life tables, life expectancies and death probabilities at any age.

    A subclass supplies `parameters` and `_log_survival`. Every dim of the data but ``age`` is
    carried along.
    """

    _fine: ClassVar[bool] = True
    """Whether quantities are integrated on the fine nodes of `Bands`, at five times the cost."""

    def parameters(self) -> xr.Dataset:
        """Draws of the parameters, under their published names."""
        raise NotImplementedError

    def _log_survival(self, draws: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        """Log survival, up to a constant, as (chain, draw, *the data's other dims, age)."""
        raise NotImplementedError

    def _curve_alone(self, ages: np.ndarray) -> np.ndarray:
        """Log survival under the model without its departure, at its posterior mode."""
        raise NotImplementedError

    def _youngest_age(self) -> float:
        """The age below which the curve would be the prior's guess, and so is refused."""
        return float(self._observed_bands()[0][0])

    def rates(self, ages: ArrayLike | None = None) -> xr.DataArray:
        """Draws of the central death rate in each age band.

        Parameters
        ----------
        ages
            The lower bounds of other bands than the data's. The last is open.
        """
        age, width = self._bands(ages)
        bands = table_bands(self.data, (age, width), fine=self._fine)
        rates = self._of_draws(lambda curve: bands.rates(curve(bands.nodes)), self.posterior)
        return rates.assign_coords(band_coords(age, width)).rename("rates")

    def life_table(self, ages: ArrayLike | None = None) -> xr.Dataset:
        """Draws of the life table: ``mx, qx, ax, lx, dx, Lx, Tx, ex``.

        Parameters
        ----------
        ages
            The lower bounds of the rows; the last is open. ``range(111)`` expands a fit to bands
            into single ages. By default the rows are the data's bands, from the youngest observed,
            and an open row is added if they end in a closed one.
        """
        if ages is None:
            age, width = self._bands(None)
            edges = np.r_[age, age[-1] + width[-1]]
            ages = edges[(edges >= self._youngest_age()) & np.isfinite(edges)]
        age, width = self._bands(ages)
        parts = [
            xr.Dataset(
                {
                    name: self._labelled(values, draws)
                    for name, values in curves.table(curve, age, width, self._fine).items()
                }
            )
            for draws, curve in self._slices(self.posterior)
        ]
        table = xr.concat(parts, "draw").assign_coords(band_coords(age, width))
        return table.assign_attrs(self._assumptions())

    def life_expectancy(
        self, age: ArrayLike | None = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Draws of the years of life left at an exact age.

        Parameters
        ----------
        age
            Any age from the youngest observed, which is the default. A list keeps the dim ``age``.
        until
            Count only the years before this age: temporary life expectancy.
        """
        age = self._youngest_age() if age is None else age
        statistic = partial(curves.life_expectancy, until=until, fine=self._fine)
        return self._at_ages(statistic, age, "life_expectancy")

    def death_probability(self, age: ArrayLike, years: float = 1) -> xr.DataArray:
        """Draws of the probability that someone of an exact age dies within so many years.

        Parameters
        ----------
        age
            Any age from the youngest observed. A list keeps the dim ``age``.
        years
            The length of the period, which need not be whole.
        """
        statistic = partial(curves.death_probability, years=years)
        return self._at_ages(statistic, age, "death_probability")

    def with_law(self, law: Law) -> Self:
        """Give a loaded fit the function of your own `Law` again, since files hold no code.

        Raises
        ------
        SpecificationError
            If the law differs from the fitted one in name, parameters or values.
        """
        if not isinstance(law, Law):
            raise SpecificationError(f"with_law takes a bm.Law, not {law!r}.")
        model = _with_law(self.model, law)
        if model is self.model:
            raise SpecificationError(f"This fit uses no law of your own named {law.name!r}.")
        return type(self)(model, self.data, self.posterior, self.sample_stats, self.settings)

    def headline(self) -> dict[str, xr.DataArray]:
        quantities = {"life_expectancy": self.life_expectancy(headline_ages(self.data))}
        quantities |= {str(name): draws for name, draws in self.parameters().items()}
        scales = [name for name in (*PRIORS, *GROUP_PRIORS) if self._has_departure]
        scales = [name for name in (*scales, "dispersion") if name in self.posterior]
        return quantities | {name: self.posterior[name] for name in scales}

    @property
    def _has_departure(self) -> bool:
        return bool(getattr(self.model, "departure", None))

    def doubts(self) -> list[str]:
        curve = partial(self._log_survival, thinned(self.posterior, _DRAWS_FOR_DOUBTS))
        return [*super().doubts(), *old_age_doubts(self.data, curve)]

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        bands = table_bands(self.data)
        likelihood = likelihood_of(self.model)
        expected = self._of_draws(
            lambda curve: expected_deaths(bands, curve(bands.nodes), self.data, likelihood), draws
        )
        return expected.assign_coords(age=bands.age)

    def _bands(self, ages: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        if ages is None:
            return self.data["age"].values, self.data["width"].values
        age, width = curves.bands_from(ages)
        self._refuse_unobserved(age[0])
        return age, width

    def _observed_bands(self) -> tuple[np.ndarray, np.ndarray]:
        return observed_bands(self.data)

    def _refuse_unobserved(self, age: float) -> None:
        youngest = self._youngest_age()
        if age < youngest:
            raise SpecificationError(
                f"The youngest observed age is {youngest:g}, so a result for age {age:g} would "
                f"come from the prior alone. Ask for age {youngest:g} or above, or fit data that "
                "include the younger ages."
            )

    def _assumptions(self) -> dict[str, str]:
        age, width = (each[-1] for each in self._observed_bands())
        if np.isinf(width):
            closing = f"The fitted curve describes the ages within the open band, {age:g} and over."
        else:
            closing = f"The data end at age {age + width:g}; the fitted curve is extended past it."
        return {
            "closing": closing,
            "within_bands": "The fitted curve is integrated over each band.",
        }

    def _at_ages(
        self, statistic: Callable[[Curve, np.ndarray], np.ndarray], age: ArrayLike, name: str
    ) -> xr.DataArray:
        ages = curves.checked_ages(age)
        self._refuse_unobserved(ages.min())
        result = self._of_draws(lambda curve: statistic(curve, ages), self.posterior)
        result = result.assign_coords(age=ages).rename(name).assign_attrs(self._assumptions())
        return result if np.ndim(age) else result.isel(age=0, drop=True)

    def _of_draws(
        self, statistic: Callable[[Curve], np.ndarray], draws: xr.Dataset
    ) -> xr.DataArray:
        parts = [self._labelled(statistic(curve), part) for part, curve in self._slices(draws)]
        return xr.concat(parts, "draw")

    def _slices(self, draws: xr.Dataset) -> list[tuple[xr.Dataset, Curve]]:
        """Split the draws, so that the curves at hundreds of nodes never fill the memory."""
        curves_a_draw = draws.sizes["chain"] * self.data["deaths"].size // self.data.sizes["age"]
        step = max(1, _CURVES_AT_ONCE // curves_a_draw)
        parts = [
            draws.isel(draw=slice(at, at + step)) for at in range(0, draws.sizes["draw"], step)
        ]
        return [(part, partial(self._log_survival, part)) for part in parts]

    def _labelled(self, values: np.ndarray, draws: xr.Dataset) -> xr.DataArray:
        others = [dim for dim in self.data["deaths"].dims if dim != "age"]
        coords = {dim: draws[dim].values for dim in ("chain", "draw")}
        coords |= {str(dim): self.data[dim].values for dim in others}
        return xr.DataArray(values, dims=("chain", "draw", *others, "age"), coords=coords)


def _with_law(value: Any, law: Law) -> Any:
    """Put the law's functions into each law of that name within a specification."""
    if isinstance(value, Law) and value.name == law.name:
        if (value.kind, set(value.priors)) != (law.kind, set(law.priors)) or not np.allclose(
            value._fingerprint(), law._fingerprint(), rtol=1e-8, atol=0, equal_nan=True
        ):
            raise SpecificationError(
                f"Law {law.name!r} is not the one that was fitted, which is a {value.kind} "
                f"function of {', '.join(value.priors)}. Supply the same one, or fit the new one."
            )
        return replace(law, priors=value.priors)
    if not isinstance(value, Specification):
        return value
    fields = value._arguments()
    changed = {k: new for k, old in fields.items() if (new := _with_law(old, law)) is not old}
    return replace(value, **changed) if changed else value

"""The survival curves of a fit, one for each draw or point estimate, and what follows from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Generic, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import thinned
from bayesmort.core.likelihoods import likelihood_of, trials
from bayesmort.data.lazy import MOST_EAGER_VALUES, columns_on_demand
from bayesmort.demography.bands import band_coords
from bayesmort.engine.settings import Start
from bayesmort.errors import SpecificationError
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.catalogue import find_law
from bayesmort.families.laws.departure import ModelT, departed, log_ratios, without_departure
from bayesmort.families.laws.law import Law, Values, formula_parameters
from bayesmort.families.laws.old_ages import observed_bands, table_bands
from bayesmort.families.laws.schedule import Schedule
from bayesmort.types import Array, Floats, Label, PymcModel

if TYPE_CHECKING:
    from bayesmort.families.laws.model import MortalityLaw  # noqa: F401

_CURVES_AT_ONCE = 2000
_PENSION_AGE = 65.0


@dataclass(frozen=True, eq=False)
class FittedCurves(Generic[ModelT]):
    """A `Curve` whose leading axes are chain, draw and any groups.

    A subclass supplies `undeparted` and `parameters`.
    """

    model: ModelT
    cells: xr.Dataset
    draws: xr.Dataset
    places: Array = None
    """The positions of the groups whose curves are wanted, or None for all."""
    fine: ClassVar[bool] = True
    """Whether quantities are integrated on the fine nodes of `Bands`, at five times the cost."""

    def undeparted(self, ages: Floats) -> Floats:
        """Log survival under the law or the relation, before any departure."""
        raise NotImplementedError

    def parameters(self) -> xr.Dataset:
        """Draws of the parameters, under their published names."""
        raise NotImplementedError

    def __call__(self, ages: Floats) -> Floats:
        if not self.has_departure:
            return self.undeparted(ages)
        f = log_ratios(self.values, grouped="group" in self.cells.dims)
        return departed(self.undeparted, of_groups(f, self.places), self.cells, ages)

    @classmethod
    def at_mode(cls, model: ModelT, cells: xr.Dataset) -> Self:
        """Fit the model, for the one curve at its posterior mode."""
        start = model.starting_point(cells)
        mode = most_probable(model.build_prepared(cells), start)
        return cls(model, cells, as_draws({name: each[None] for name, each in mode.items()}))

    @cached_property
    def alone(self) -> Self:
        """The model without its departure, fitted anew."""
        return self.at_mode(without_departure(self.model), self.cells)

    @cached_property
    def values(self) -> Values:
        """Each variable's draws, with chain and draw first."""
        return {str(k): v.transpose("chain", "draw", ...).values for k, v in self.draws.items()}

    @property
    def has_departure(self) -> bool:
        return bool(getattr(self.model, "departure", None))

    @property
    def youngest_age(self) -> float:
        """The age below which the curve would be the prior's guess, and so is refused."""
        return float(observed_bands(self.cells)[0][0])

    def thinned(self, most: int) -> Self:
        return replace(self, draws=thinned(self.draws, most))

    def refuse_unobserved(self, age: float) -> None:
        if age < (youngest := self.youngest_age):
            raise SpecificationError(
                f"The youngest observed age is {youngest:g}, so a result for age {age:g} would "
                f"come from the prior alone. Ask for age {youngest:g} or above, or fit data that "
                "include the younger ages."
            )

    def assumptions(self) -> dict[str, str]:
        """The attributes of a life table, which say how it was made."""
        age, width = (each[-1] for each in observed_bands(self.cells))
        if np.isinf(width):
            closing = f"The fitted curve describes the ages within the open band, {age:g} and over."
        else:
            closing = f"The data end at age {age + width:g}; the fitted curve is extended past it."
        within = "The fitted curve is integrated over each band."
        return {"closing": closing, "within_bands": within}

    def expected_deaths(self) -> xr.DataArray:
        bands, likelihood = table_bands(self.cells), likelihood_of(self.model)
        means = self._by_draw(
            lambda curve: {
                "mean": expected_deaths(bands, curve(bands.nodes), self.cells, likelihood)
            }
        )
        return means["mean"].assign_coords(age=bands.age)

    def rates(self, ages: ArrayLike | None = None) -> xr.DataArray:
        bands = table_bands(self.cells, None if ages is None else self._bands(ages), fine=self.fine)
        rates = self._by_age(lambda curve: {"rates": bands.rates(curve(bands.nodes))})
        return rates["rates"].assign_coords(band_coords(bands.age, bands.width))

    def life_table(self, ages: ArrayLike, groups: Sequence[Label] = ()) -> xr.Dataset:
        """The tables of all groups, or of those that are named."""
        age, width = self._bands(ages)
        places = self.cells.indexes["group"].get_indexer(groups) if groups else None
        compute = partial(curves.table, age=age, width=width, fine=self.fine)
        table = replace(self, places=places)._by_age(compute)
        return table.assign_coords(band_coords(age, width)).assign_attrs(self.assumptions())

    def life_expectancy(self, age: ArrayLike | None, until: float | None = None) -> xr.DataArray:
        statistic = partial(curves.life_expectancy, until=until, fine=self.fine)
        return self.at_ages(statistic, self.youngest_age if age is None else age, "life_expectancy")

    def at_ages(
        self, statistic: Callable[[Curve, Floats], Floats], age: ArrayLike, name: str
    ) -> xr.DataArray:
        """A statistic of the curves, with the dim ``age`` only if that is a list."""
        ages = curves.checked_ages(age)
        self.refuse_unobserved(ages.min())
        result = self._by_draw(lambda curve: {name: statistic(curve, ages)})[name]
        result = result.assign_coords(age=ages).assign_attrs(self.assumptions())
        return result if np.ndim(age) else result.isel(age=0, drop=True)

    def _bands(self, ages: ArrayLike) -> tuple[Floats, Floats]:
        age, width = curves.bands_from(ages)
        self.refuse_unobserved(age[0])
        return age, width

    def _coords(self) -> dict[str, np.ndarray]:
        coords = {dim: self.draws[dim].values for dim in ("chain", "draw")}
        if "group" in self.cells.dims:
            groups = self.cells["group"].values
            coords["group"] = groups if self.places is None else groups[self.places]
        return coords

    def _by_age(self, compute: Callable[[Curve], Mapping[str, Floats]]) -> xr.Dataset:
        """`_by_draw`, but computed on selection where the values would fill the memory."""
        coords = self._coords()
        shape = [len(each) for each in coords.values()]
        if "group" not in coords:
            return self._by_draw(compute)

        def part(chosen: Mapping[str, Array]) -> xr.Dataset:
            draws = self.draws.isel(chain=chosen["chain"], draw=chosen["draw"])
            places = chosen["group"] if self.places is None else self.places[chosen["group"]]
            return replace(self, draws=draws, places=places)._by_draw(compute)

        sample = part(dict.fromkeys(coords, np.zeros(1, dtype=int)))
        if np.prod(shape) * sample.sizes["age"] <= MOST_EAGER_VALUES:
            return self._by_draw(compute)
        return columns_on_demand(part, xr.DataArray(np.broadcast_to(0, shape), coords), sample)

    def _by_draw(self, compute: Callable[[Curve], Mapping[str, Floats]]) -> xr.Dataset:
        """Take the draws in slices, so that curves at hundreds of nodes never fill the memory."""
        coords = self._coords()
        step = max(1, _CURVES_AT_ONCE // (len(coords["chain"]) * len(coords.get("group", [0]))))
        parts = [
            compute(replace(self, draws=self.draws.isel(draw=slice(first, first + step))))
            for first in range(0, len(coords["draw"]), step)
        ]
        joined = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        return xr.Dataset({name: ((*coords, "age"), each) for name, each in joined.items()}, coords)


class LawCurves(FittedCurves["MortalityLaw"]):
    """The curves of one law."""

    @property
    def law(self) -> Law:
        return find_law(self.model.law)

    def undeparted(self, ages: Floats) -> Floats:
        quantities = {name: self.values[name][..., None] for name in self.law.priors}
        return curves.law_curve(self.law, formula_parameters(self.law, quantities), ages)

    def parameters(self) -> xr.Dataset:
        like = self.draws[next(iter(self.law.priors))].transpose("chain", "draw")
        named = formula_parameters(self.law, self.values)
        draws = {name: like.copy(data=np.full(like.shape, each)) for name, each in named.items()}
        return xr.Dataset(draws, attrs={"formula": self.law.formula})

    def schedule(self) -> Schedule:
        """The law at the medians of the quantities that have priors."""
        medians = {name: np.median(self.values[name]) for name in self.law.priors}
        return Schedule(self.model.law, formula_parameters(self.law, medians))


def of_groups(values: Array, places: Array) -> Array:
    """Select along the last axis but one, unless one value there stands for all groups."""
    return values if places is None or values.shape[-2] == 1 else values[..., places, :]


def expected_deaths(bands: Bands, log_survival: Array, cells: xr.Dataset, likelihood: str) -> Array:
    """The mean of the counts on the grid of ``cells``, whose last dim has these bands."""
    if likelihood == "binomial":
        return bands.yearly_probabilities(log_survival) * trials(cells).to_numpy()
    return bands.rates(log_survival) * cells["exposure"].to_numpy()


def headline_ages(cells: xr.Dataset) -> list[float]:
    """The youngest observed age, and 65 if the data span it."""
    age, width = observed_bands(cells)
    youngest = float(age[0])
    return [youngest, _PENSION_AGE] if youngest < _PENSION_AGE < age[-1] + width[-1] else [youngest]


def as_draws(points: Values) -> xr.Dataset:
    """Treat values that have one leading axis as the draws of one chain."""
    count = max(map(len, points.values()), default=1)
    variables = {
        name: (("chain", "draw", *(f"{name}_{n}" for n in range(1, each.ndim))), each[None])
        for name, each in points.items()
    }
    return xr.Dataset(variables, {"chain": [0], "draw": range(count)})


def most_probable(built: PymcModel, start: Start) -> dict[str, Floats]:
    """The free variables at the posterior mode."""
    from bayesmort.engine.density import Density
    from bayesmort.engine.mode import find_mode

    if not built.free_RVs:
        return {}
    density = Density(built, start.values)
    return density.natural(find_mode(density, start)[0])

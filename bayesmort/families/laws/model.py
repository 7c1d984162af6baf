"""One mortality law, fitted to one population."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.frames import warn_of
from bayesmort.engine.settings import Start
from bayesmort.errors import BayesmortError, ReliabilityWarning, SpecificationError
from bayesmort.families.laws.catalogue import find_law
from bayesmort.families.laws.cells import law_cells
from bayesmort.families.laws.classical import ClassicalLawFit, maximum_likelihood
from bayesmort.families.laws.curve_fit import expected_deaths
from bayesmort.families.laws.departure import PRIORS, check_departure, without_default
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.hannerz import adult_shear
from bayesmort.families.laws.law import Law, prior_medians
from bayesmort.families.laws.old_ages import table_bands, with_other_causes
from bayesmort.types import Array, Columns


@dataclass(frozen=True, repr=False)
class MortalityLaw(Model):
    """A mortality law fitted to deaths and exposure by age, or to individual records.

    With l(x) the law's survival function, the deaths in the band from age a to age b are::

        deaths ~ Poisson(exposure * m),    m = (l(a) - l(b)) / (integral of l from a to b)

    Parameters
    ----------
    law
        A name from `list_laws`, or your own `Law`. Hannerz's (2023, equations 2.1 to 2.4) are
        ``"hannerz_female"``, ``"hannerz_male"``, and each of these with ``"_infant"`` added.
    likelihood
        ``"poisson"``; ``"binomial"``, Hannerz's own, with exposure + deaths/2 people at risk for a
        year; or ``"negative_binomial"``, which lets each band's rate stray from the law.
    censored
        For records (columns ``entry``, ``exit``, ``event``), the value of ``event`` for someone
        alive at exit, or a list of such values. Every other value is a death.
    departure
        ``"smooth"`` multiplies the law's hazard by a smooth function of age, whose size is
        estimated. With few deaths the law carries the estimate and with many the data do, so the
        intervals hold where the law is not exactly true. None is the law alone.
    priors
        Priors by name, in place of the defaults that printing the model shows.

    Examples
    --------
    >>> import bayesmort as bm
    >>> women = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")
    >>> fit = bm.MortalityLaw("hannerz_female").fit(women, random_seed=1, progressbar=False)
    >>> round(float(fit.life_expectancy(0).median()))
    82
    """

    law: str | Law
    likelihood: str = "poisson"
    _: KW_ONLY
    censored: Any = 0
    departure: str | None = None

    def __post_init__(self) -> None:
        check_departure(self.departure, self._law.priors)
        super().__post_init__()

    def default_priors(self) -> dict[str, Prior]:
        """The law's priors, on quantities that a demographer can judge."""
        return {**self._law.priors, **(PRIORS if self.departure else {})}

    def fit_classical(self, data: Any, *, columns: Columns = None) -> ClassicalLawFit:  # type: ignore[override]
        """Maximum likelihood of the law alone, with delta-method limits.

        Warns
        -----
        ReliabilityWarning
            If the data do not determine some parameter, the search does not converge, or life
            expectancy rests on ages that the data do not describe.
        """
        # A report keeps these notes beside the estimates: they cast no doubt on its posterior.
        classical: ClassicalLawFit = super().fit_classical(data, columns=columns)
        warn_of(classical.notes, ReliabilityWarning)
        return classical

    @property
    def _law(self) -> Law:
        return find_law(self.law)

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        cells = law_cells(self._law, data, columns, self.censored)
        if "records" in cells.attrs and self.likelihood == "binomial":
            raise SpecificationError(
                "Records give exact person-years, so the binomial's approximate number at risk "
                'does not apply. Use likelihood="poisson".'
            )
        return with_other_causes(cells)

    def declare(self, cells: xr.Dataset) -> None:
        bands = table_bands(cells)
        quantities = {name: self.declare_prior(name) for name in self._law.priors}
        law = partial(self._symbolic_curve, quantities=quantities)
        if self.departure:
            from bayesmort.families.laws.departure_declaration import declare_departure

            log_survival = declare_departure(self.declare_prior, cells, bands, law)
        else:
            log_survival = law(bands.nodes)
        self.declare_deaths(expected_deaths(bands, log_survival, cells, self.likelihood), cells)

    def starting_point(self, cells: xr.Dataset) -> Start:
        law, medians = self._law, prior_medians(self.all_priors())
        if set(law.priors) <= set(medians):
            parameters = law._parameters({k: np.float64(each) for k, each in medians.items()})
            ages = np.unique(cells["age"] + np.minimum(cells["width"], 1) * xr.DataArray([0, 1]))
            law._refuse_rising_survival(ages, parameters, "at the medians of its priors")
        return Start(medians, alternatives=tuple(law.starts), ridge=adult_shear(law))

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalLawFit:
        # A user's prior could narrow a parameter's range, and no prior may touch this estimate.
        return maximum_likelihood(replace(self, departure=None, priors={}), cells)

    def fit_class(self) -> type[MortalityLawFit]:
        return MortalityLawFit

    def _arguments(self) -> dict[str, Any]:
        return without_default(super()._arguments())

    def describe(self) -> str:
        return super().describe().replace(", censored=0", "")

    def _symbolic_curve(self, ages: np.ndarray, quantities: Mapping[str, Array]) -> Array:
        law = self._law
        try:
            return law._curve(ages, law._parameters(quantities), from_birth=False)
        except BayesmortError:
            raise
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            raise SpecificationError(
                f"The function of law {law.name!r} fails on PyTensor variables ({error}). Use "
                "arithmetic and np.exp, np.log, np.log1p, np.expm1 or np.sqrt; the math module "
                "and if statements cannot take a parameter."
            ) from error

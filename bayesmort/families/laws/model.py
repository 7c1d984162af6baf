"""One mortality law, fitted to one population."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.core.specification import Arguments
from bayesmort.engine.settings import Start
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.families.laws.catalogue import find_law
from bayesmort.families.laws.cells import law_cells
from bayesmort.families.laws.classical import ClassicalLawFit, maximum_likelihood
from bayesmort.families.laws.curves import law_curve, refuse_rising_survival
from bayesmort.families.laws.departure import PRIORS, check_departure, without_default
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.fitted_curves import expected_deaths
from bayesmort.families.laws.hannerz import adult_shear
from bayesmort.families.laws.law import Law, Values, formula_parameters, prior_medians
from bayesmort.families.laws.old_ages import table_bands, with_other_causes
from bayesmort.types import Array, Columns, Floats, TableLike


@dataclass(frozen=True, repr=False)
class MortalityLaw(Model[MortalityLawFit]):
    """A mortality law fitted to deaths and exposure by age, or to individual records.

    Following Hannerz (2023), with l(x) the survival function, the band from age a to age b has::

        deaths ~ Poisson(exposure * m),    m = (l(a) - l(b)) / (integral of l from a to b)
        log hazard(x) = log hazard of the law(x) + f(x)

    f is zero, or with a departure a Gaussian process in age. `list_laws` gives each law's formula.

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
    >>> women = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")
    >>> fit = bm.MortalityLaw("hannerz_female").fit(women, random_seed=1, progressbar=False)
    >>> round(float(fit.life_expectancy(0).median()))
    82
    """

    law: str | Law
    likelihood: str = "poisson"
    _: KW_ONLY
    censored: object = 0
    departure: str | None = None

    def default_priors(self) -> dict[str, Prior]:
        # Each law has its own, on quantities that a demographer can judge.
        return {**find_law(self.law).priors, **(PRIORS if self.departure else {})}

    def declare(self, cells: xr.Dataset) -> None:
        from bayesmort.families.laws.departure_declaration import declare_departure

        law, bands = find_law(self.law), table_bands(cells)
        quantities = {name: self.declare_prior(name) for name in law.priors}
        curve = partial(_symbolic_curve, law, quantities)
        if self.departure:
            log_survival = declare_departure(self.declare_prior, cells, bands, curve)
        else:
            log_survival = curve(bands.nodes)
        self.declare_deaths(expected_deaths(bands, log_survival, cells, self.likelihood), cells)

    def fit_classical(self, data: TableLike, *, columns: Columns = None) -> ClassicalLawFit:
        """Maximise the likelihood of the law alone.

        Parameters
        ----------
        data, columns
            As in `fit`.

        Returns
        -------
        The estimates, with delta-method limits.

        Warns
        -----
        ReliabilityWarning
            If the data do not determine some parameter, the search does not converge, or life
            expectancy rests on ages that the data do not describe.
        """
        return issued(self.estimate_classical(self.prepare(data, columns)))

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalLawFit:
        # A user's prior could narrow a parameter's range, and no prior may touch this estimate.
        return maximum_likelihood(replace(self, departure=None, priors={}), cells)

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        cells = law_cells(find_law(self.law), data, columns, self.censored)
        if "records" in cells.attrs and self.likelihood == "binomial":
            raise SpecificationError(
                "Records give exact person-years, so the binomial's approximate number at risk "
                'does not apply. Use likelihood="poisson".'
            )
        return with_other_causes(cells)

    def starting_point(self, cells: xr.Dataset) -> Start:
        law, medians = find_law(self.law), prior_medians(self.all_priors())
        if set(law.priors) <= set(medians):
            parameters = formula_parameters(law, {k: np.float64(v) for k, v in medians.items()})
            ages = np.unique(cells["age"] + np.minimum(cells["width"], 1) * xr.DataArray([0, 1]))
            refuse_rising_survival(law, parameters, ages, "at the medians of its priors")
        return Start(medians, alternatives=tuple(law.starts), ridge=adult_shear(law))

    def fit_class(self) -> type[MortalityLawFit]:
        return MortalityLawFit

    def describe(self) -> str:
        return super().describe().replace(", censored=0", "")

    def __post_init__(self) -> None:
        check_departure(self.departure, find_law(self.law).priors)
        super().__post_init__()

    def _arguments(self) -> Arguments:
        return without_default(super()._arguments())


def _symbolic_curve(law: Law, quantities: Values, ages: Floats) -> Array:
    try:
        return law_curve(law, formula_parameters(law, quantities), ages)
    except BayesmortError:
        raise
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise SpecificationError(
            f"The function of law {law.name!r} fails on PyTensor variables ({error}). Use "
            "arithmetic and np.exp, np.log, np.log1p, np.expm1 or np.sqrt; the math module "
            "and if statements cannot take a parameter."
        ) from error

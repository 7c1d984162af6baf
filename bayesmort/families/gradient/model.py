"""The social gradient: relative and slope indices of inequality as least false parameters.

For a group of rank ``x`` at age ``a``, separately for each cause and period::

    log rate = level[a] + (gradient + walk[a]) (x - 1/2) + curvature . P(x)
               + coefficient . covariates + departure,        departure ~ Normal(0, sigma)

``walk`` is a random walk over age that sums to zero, and ``P`` holds the quadratic and cubic
Legendre polynomials. A prevalence has a logit in place of the log. None of these parameters is
the RII or the SII. Those are the slopes of the log-linear and additive regressions that come
closest to each draw of the rates, so they keep their meaning when the gradient is not a line.

Moreno-Betancur M, Latouche A, Menvielle G, Kunst AE, Rey G (2015). Epidemiology 26(4), 518-527.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.core.seeds import stream
from bayesmort.data.frames import as_frame
from bayesmort.data.records import holds_records, open_records
from bayesmort.data.splitting import checked_breaks
from bayesmort.datasets.published import standard_population
from bayesmort.demography.ranks import checked_order
from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Start, chosen_seed, whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.gradient.cells import anchors, lay_out, totals
from bayesmort.families.gradient.classical import ClassicalGradientFit, classical_gradient
from bayesmort.families.gradient.counts import count_subgroups
from bayesmort.families.gradient.estimates import count_estimates, record_estimates
from bayesmort.families.gradient.fit import SocialGradientFit
from bayesmort.families.gradient.levels import levels_by_cause
from bayesmort.families.gradient.predictor import Predictor
from bayesmort.families.gradient.records import record_subgroups
from bayesmort.types import Columns

_LIKELIHOODS = ("poisson", "binomial")
_LEVEL_MEAN, _LEVEL_SD = -5.0, 4.0


@dataclass(frozen=True, repr=False)
class SocialGradient(Model):
    """The relative (RII) and slope (SII) indices of inequality across ordered groups.

    The data are counts by group, and usually age, or individual records with an entry age, an
    exit age and an event. RII > 1 and SII > 0 mean that the disadvantaged die more.

    Parameters
    ----------
    group
        The column of socioeconomic groups.
    order
        Every group, from most to least advantaged.
    standard
        The age weights of the SII: a bundled standard population, a frame with ``age`` and
        ``weight``, or a mapping from age band to weight. None gives one age-adjusted slope for all
        ages, which depends on the population's age structure.
    cause
        The column of causes of death, for indices by cause.
    period
        The column of periods. Results have it as their ``year`` dim, and each has its own ranks.
    covariates
        Columns to adjust for. Numbers enter linearly; text and categories by level.
    per
        The SII and rates are per this many person-years, or people for a prevalence.
    likelihood
        "poisson" for events and person-years, or "binomial" for ``cases`` among ``people``.
    rank_within
        "age", or columns such as birth cohort or sex, within which groups are ranked.
    breaks
        For records, the edges of the age bands. The default is every five years up to 85.
    censored
        For records, the value or values of the event column for someone alive at exit.
    priors
        Priors by name, in place of those of `default_priors`.
    """

    group: str
    order: Sequence[Any] | None = None
    standard: str | pd.DataFrame | Mapping[Any, float] | None = "ESP2013"
    cause: str | None = None
    period: str | None = None
    covariates: Sequence[str] = ()
    per: float = 100_000
    _: KW_ONLY
    likelihood: str = "poisson"
    rank_within: Sequence[str] = ()
    breaks: Sequence[float] | None = None
    censored: Any = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", checked_order(self.order))
        for name in ("covariates", "rank_within"):
            names = getattr(self, name)
            object.__setattr__(
                self, name, (names,) if isinstance(names, str) else (*(names or ()),)
            )
        if self.breaks is not None:
            object.__setattr__(self, "breaks", checked_breaks(self.breaks))
        if isinstance(self.standard, pd.Series):
            object.__setattr__(self, "standard", self.standard.to_dict())
        if isinstance(self.standard, str):
            standard_population(self.standard)
        self._check_arguments()
        super().__post_init__()

    def default_priors(self) -> dict[str, Prior]:
        prevalence = self.likelihood == "binomial"
        return {
            "level": Prior("Normal", mu=-1, sigma=3)
            if prevalence
            else Prior("Normal", mu=_LEVEL_MEAN, sigma=_LEVEL_SD),
            "gradient": Prior("Normal", mu=0, sigma=1.5),
            "gradient_step": Prior("Normal", mu=0, sigma=0.1),
            "curvature": Prior("Normal", mu=0, sigma=0.25),
            "coefficient": Prior("Normal", mu=0, sigma=1.5),
            "sigma": Prior("HalfNormal", sigma=0.25),
        }

    def fit_classical(  # type: ignore[override]
        self,
        data: Any,
        *,
        columns: Columns = None,
        bootstrap: int = 500,
        random_seed: int | None = None,
    ) -> ClassicalGradientFit:
        """Fit the regressions of Table 1 of Moreno-Betancur et al. (2015).

        Counts get the multiplicative and additive Poisson (or binomial) models, and records the
        Cox and additive-hazards models. The biased heuristic SII is given too.

        Parameters
        ----------
        bootstrap
            For records, how many times people are resampled for the errors of the SII; 0 for none.
        random_seed
            The seed of that bootstrap.
        """
        if whole_number("bootstrap", bootstrap, 0) == 1:
            raise SpecificationError("bootstrap must be 0, or enough resamples, such as 500.")
        return self.estimate_classical(
            self.prepare(data, columns, bootstrap, chosen_seed(random_seed))
        )

    def declare(self, cells: xr.Dataset) -> None:
        pm, predictor = import_pymc(), Predictor(cells)
        each = ("cause", "year")
        if cells.sizes["cause"] > 1 and "level" not in self.priors:
            level = levels_by_cause(_LEVEL_MEAN, _LEVEL_SD, cells.sizes["cause"], (*each, "age"))
        else:
            level = self.declare_prior("level", (*each, "age"))
        values = {"level": level, "gradient": self.declare_prior("gradient", each)}
        if cells.sizes["age"] > 1:
            pm.modelcontext(None).add_coord("next_age", cells["age"].to_numpy()[1:])
            values["gradient_step"] = self.declare_prior("gradient_step", (*each, "next_age"))
        if degrees := predictor.bends.shape[1]:
            pm.modelcontext(None).add_coord("degree", np.arange(degrees) + 2)
            values["curvature"] = self.declare_prior("curvature", (*each, "degree"))
        if "design" in cells:
            values["coefficient"] = self.declare_prior("coefficient", (*each, "term"))
        sigma = self.declare_prior("sigma", "cause")

        # departure = centre + spread * z is Normal(0, sigma); see Predictor.
        smooth = predictor.smooth(values)
        centre, spread = predictor.departure_frame(smooth, sigma)
        z = pm.Normal(
            "departure_z", -centre / spread, sigma[:, None] / spread, dims=("cause", "block")
        )
        linear = predictor.by_subgroup(smooth + centre + spread * z, values)
        log_rate = -ops.softplus(-linear) if self.likelihood == "binomial" else linear
        self.declare_deaths(None, cells, log_mean=log_rate + np.log(cells["exposure"].to_numpy()))

    def prepare(self, data: Any, columns: Columns, bootstrap: int = 0, seed: int = 0) -> xr.Dataset:
        source, roles = open_records(data), columns or {}
        if not holds_records(source, roles):
            subgroups = count_subgroups(self, as_frame(data), roles)
            return lay_out(self, subgroups).assign_attrs(source="counts")
        subgroups, ranked = record_subgroups(self, source, roles)
        cells = lay_out(self, subgroups)
        cells = cells.assign_attrs(source="records", coarse_bands=ranked.coarse_bands)
        # A fit keeps no records, so their frequentist estimates are made now and kept instead.
        estimates = record_estimates(
            cells, ranked, self.standard is not None, bootstrap, stream(seed, cells)
        )
        return cells.assign({f"classical_{name}": each for name, each in estimates.items()})

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        return cells.assign(anchors(cells))

    def starting_point(self, cells: xr.Dataset) -> Start:
        events = totals(cells, cells["deaths"], "year", "age")
        size = totals(cells, cells["exposure"] * cells["observed"], "year", "age")
        size = size - events if self.likelihood == "binomial" else size
        level = xr.ufuncs.log((events + 0.5) / (size + 0.5)).transpose("cause", "year", "age")
        z = np.zeros(cells["anchor"].shape)
        sigma = np.full(cells.sizes["cause"], 0.05)
        return Start({"level": level.to_numpy(), "departure_z": z, "sigma": sigma})

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalGradientFit:  # type: ignore[override]
        if cells.attrs["source"] == "counts":
            return classical_gradient(
                self, cells, count_estimates(cells, self.standard is not None)
            )
        kept = {str(name): each for name, each in cells.items() if "classical_" in str(name)}
        estimates = {name.removeprefix("classical_"): each for name, each in kept.items()}
        return classical_gradient(self, cells, xr.Dataset(estimates).reset_coords(drop=True))

    def fit_class(self) -> type[SocialGradientFit]:
        return SocialGradientFit

    @property
    def _groups(self) -> tuple[str, ...]:
        return tuple(self.order or ())

    @property
    def _label_columns(self) -> list[str]:
        """The columns that tell subgroups apart, besides age."""
        ranking = [name for name in self.rank_within if name != "age"]
        names = [self.period, self.group, *self.covariates, *ranking]
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def _units(self) -> str:
        one, many = "person-year", "person-years"
        if self.likelihood == "binomial":
            one, many = "person", "people"
        return f"per {one}" if self.per == 1 else f"per {self.per:,.10g} {many}"

    def _sii_units(self, cells: xr.Dataset) -> str:
        if cells.sizes["age"] == 1:
            return self._units
        if self.standard is None:
            return f"{self._units}, adjusted for age but not standardised"
        name = self.standard if isinstance(self.standard, str) else "the given weights"
        return f"{self._units}, age-standardised to {name}"

    def _without_unused(self, values: Any) -> Any:
        """Drop the dims ``cause`` and ``year`` where the model has no such column."""
        unused = {"cause": self.cause is None, "year": self.period is None}
        return values.isel({dim: 0 for dim in values.dims if unused.get(dim)}, drop=True)

    def _check_arguments(self) -> None:
        if self.likelihood not in _LIKELIHOODS:
            raise SpecificationError(unknown_name("likelihood", self.likelihood, _LIKELIHOODS))
        if self.likelihood == "binomial" and self.cause is not None:
            raise SpecificationError("Prevalences do not add up over causes; fit each by itself.")
        if not isinstance(self.per, Real) or not 0 < float(self.per) < np.inf:
            raise SpecificationError(f"per must be a number above zero, not {self.per!r}.")
        roles = [self.group, *(name for name in (self.cause, self.period) if name is not None)]
        for name in (*roles, *self.covariates, *self.rank_within):
            if not isinstance(name, str):
                raise SpecificationError(f"A column is named by text, not by {name!r}.")
        if any(name.casefold() == "age" for name in self.covariates):
            raise SpecificationError("Age is always adjusted for; take it out of covariates.")
        ranking = [name for name in self.rank_within if name != self.period]
        for names in ([*roles, *self.covariates], [*roles, *ranking]):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise SpecificationError(f"The column {repeated[0]!r} has two roles; give it one.")

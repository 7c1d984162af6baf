"""The social gradient: relative and slope indices of inequality as least false parameters.

For a group of rank ``x`` at age ``a``, separately for each cause and period ``t``::

    deaths ~ Poisson(exposure x rate)
    log rate = smooth + departure,        departure ~ Normal(0, sigma)
    smooth = level[a] + (gradient + walk[a]) (x - 1/2) + curvature . P(x) + coefficient . covariates

``walk`` is a random walk over age that sums to zero, and ``P`` holds the quadratic and cubic
Legendre polynomials. A prevalence is binomial, with a logit in place of the log. None of these
parameters is the RII or the SII. Those are the slopes of the log-linear and additive regressions
that come closest to each draw of the rates, so they keep their meaning when the gradient bends.

Moreno-Betancur M, Latouche A, Menvielle G, Kunst AE, Rey G (2015). Epidemiology 26(4), 518-527.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.area_table import AreaTable, names_a_file
from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.frames import as_frame
from bayesmort.data.records import holds_records, open_records
from bayesmort.data.splitting import checked_breaks
from bayesmort.datasets.published import standard_population
from bayesmort.demography.ranks import checked_order
from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Samples, Settings, Start, chosen_seed, whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.gradient.blocks import (
    Blocks,
    declare_levels_of_causes,
    dot,
    events_and_base,
    with_anchors,
)
from bayesmort.families.gradient.classical import ClassicalGradientFit, classical_gradient
from bayesmort.families.gradient.coordinates import smooth_coordinates
from bayesmort.families.gradient.counts import count_cells
from bayesmort.families.gradient.estimates import estimates_of, with_estimates_kept
from bayesmort.families.gradient.fit import SocialGradientFit
from bayesmort.families.gradient.gap import with_gap_ages
from bayesmort.families.gradient.pseudo_posterior import corrected_for_design, with_effective_counts
from bayesmort.families.gradient.rates import common_weights
from bayesmort.families.gradient.records import RECORD_DIMS, record_cells
from bayesmort.types import Array, Columns, Label, TableLike

_LIKELIHOODS = ("poisson", "binomial")
_LEVEL_MEAN, _LEVEL_SD = -5.0, 4.0


@dataclass(frozen=True, repr=False)
class SocialGradient(Model[SocialGradientFit]):
    """The relative (RII) and slope (SII) indices of inequality across ordered groups.

    The data are counts by group, and usually age, or individual records with an entry age, an
    exit age and an event. RII > 1 and SII > 0 mean that the disadvantaged die more. The groups are
    ranked by `order`, or by a `score`.

    A sample's weights are named when fitting, as ``columns={"weight": NAME}``; rows that were seen
    several times take ``columns={"frequency": NAME}``. With sampling weights, `strata` or
    `clusters`, every interval reflects the design.

    Parameters
    ----------
    group
        The column of socioeconomic groups. With `score` it is the column of areas, or the score's
        own column if each person has a score.
    order
        Every group, from most to least advantaged. Leave it out if there is a `score`.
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
        Without ``people``, each row is one person, and ``cases`` is 1 or 0, or yes or no.
    rank_within
        "age", or columns such as birth cohort or sex, within which groups are ranked.
    breaks
        For records or single people, the edges of the age bands. The default is every five years
        up to 85.
    censored
        For records, the value or values of the event column for someone alive at exit.
    score
        A column of numbers that rank the areas, in the data or in `area_table`. Areas that tie
        share a rank, and those without a score are left out with a warning.
    higher_is_deprived
        True for a score of deprivation; False for income, or for ranks in which 1 is the most
        deprived. If it is not given, True is assumed with a warning.
    quantiles
        How many groups of about equal population to form from the score, in each period. An area
        goes whole into the one that holds its middle person. None ranks the areas themselves.
    area_table
        A table or file with one row an area, or an area and period, that holds the score and any
        covariates that the data lack. It may be given as `covariates` instead.
    strata, clusters
        The columns of a survey's strata and primary sampling units. A stratum with one cluster is
        compared with the mean of the whole sample, with a warning.
    priors
        Priors by name, in place of those of `default_priors`.

    Examples
    --------
    >>> deaths = bm.datasets.simulate_gradient(random_seed=1)  # Simulated data.
    >>> cancer = deaths.query("year == 2000 and cause == 'cancer'")
    >>> order = ["university", "upper secondary", "lower secondary", "primary"]
    >>> fit = bm.SocialGradient("education", order).fit(cancer, random_seed=1, progressbar=False)
    >>> round(float(fit.rii().median()), 1)
    1.5
    >>> round(float(fit.sii().median()), -2)
    200.0
    """

    group: str
    order: Sequence[Label] | None = None
    standard: str | pd.DataFrame | Mapping[Label, float] | None = "ESP2013"
    cause: str | None = None
    period: str | None = None
    covariates: Sequence[str] = ()
    per: float = 100_000
    _: KW_ONLY
    likelihood: str = "poisson"
    rank_within: Sequence[str] = ()
    breaks: Sequence[float] | None = None
    censored: Label = 0
    score: str | None = None
    higher_is_deprived: bool | None = None
    quantiles: int | None = None
    area_table: TableLike = None
    strata: str | None = None
    clusters: str | None = None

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

    def declare(self, cells: xr.Dataset) -> None:
        blocks = Blocks(cells)
        t, a, x = blocks.year, blocks.age, blocks.rank

        level = self._declare_level(cells)
        gradient = self.declare_prior("gradient", ("cause", "year"))
        step = self._declare_if_used("gradient_step", ("cause", "year", "next_age"), blocks)
        curvature = self._declare_if_used("curvature", ("cause", "year", "degree"), blocks)
        coefficient = self._declare_if_used("coefficient", ("cause", "year", "term"), blocks)
        sigma = self.declare_prior("sigma", "cause")

        smooth = (
            level[:, t, a]
            + (gradient[:, t] + blocks.walk(step)[:, t, a]) * (x - 1 / 2)
            + dot(curvature[:, t], blocks.legendre)
            + dot(coefficient[:, t], blocks.covariates)
        )
        by_block = blocks.add_normal_departure(smooth, sigma)
        linear = blocks.by_subgroup(by_block, coefficient)
        log_rate = -ops.softplus(-linear) if self.likelihood == "binomial" else linear
        self.declare_deaths(None, cells, log_mean=log_rate + np.log(cells["exposure"].to_numpy()))

    def fit_classical(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        bootstrap: int = 500,
        random_seed: int | None = None,
    ) -> ClassicalGradientFit:
        """Fit the regressions of Table 1 of Moreno-Betancur et al. (2015).

        Parameters
        ----------
        data, columns
            As in `fit`.
        bootstrap, random_seed
            For records, how many times people are resampled for the errors of the SII (0 for
            none), and with what seed.

        Returns
        -------
        The multiplicative and additive Poisson (or binomial) models of counts, or the Cox and
        additive-hazards models of records, and the biased heuristic SII.
        """
        if whole_number("bootstrap", bootstrap, 0) == 1:
            raise SpecificationError("bootstrap must be 0, or enough resamples, such as 500.")
        cells = self.prepare(data, columns)
        estimates = estimates_of(cells, self, bootstrap, chosen_seed(random_seed))
        return issued(classical_gradient(self, cells, estimates))

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        source, roles = open_records(data), columns or {}
        if holds_records(source, roles):
            return with_gap_ages(record_cells(self, source, roles))
        return with_gap_ages(count_cells(self, as_frame(data), roles))

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        if self.score is not None:
            common_weights(cells)  # Refuses, before any sampling, groups that share no age band.
        cells = with_effective_counts(with_estimates_kept(cells, self))
        return with_anchors(cells.drop_dims(RECORD_DIMS, errors="ignore"))

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        return corrected_for_design(
            cells, super().sample_posterior(cells, settings), settings.random_seed
        )

    def starting_point(self, cells: xr.Dataset) -> Start:
        events, base = events_and_base(cells, "year", "age")
        level = np.log((events.to_numpy() + 0.5) / (base.to_numpy() + 0.5))
        z, sigma = np.zeros(cells["anchor"].shape), np.full(cells.sizes["cause"], 0.05)
        ridge = smooth_coordinates(cells, self.all_priors(), level)
        return Start({"level": level, "departure_z": z, "sigma": sigma}, ridge=ridge)

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalGradientFit:
        return classical_gradient(self, cells, estimates_of(cells, self))

    def fit_class(self) -> type[SocialGradientFit]:
        return SocialGradientFit

    def _declare_level(self, cells: xr.Dataset) -> Array:
        if cells.sizes["cause"] > 1 and "level" not in self.priors:
            return declare_levels_of_causes(_LEVEL_MEAN, _LEVEL_SD, cells.sizes["cause"])
        return self.declare_prior("level", ("cause", "year", "age"))

    def _declare_if_used(self, name: str, dims: tuple[str, ...], blocks: Blocks) -> Array:
        if not len(labels := blocks.coords[dims[-1]]):
            return blocks.unused
        import_pymc().modelcontext(None).add_coord(dims[-1], labels)
        return self.declare_prior(name, dims)

    def __post_init__(self) -> None:
        self._settle_scale()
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

    def _settle_scale(self) -> None:
        table, covariates = self.area_table, self.covariates
        is_file = isinstance(covariates, str) and names_a_file(covariates)
        if is_file or isinstance(covariates, PathLike | pd.DataFrame):
            if table is not None:
                raise SpecificationError("With area_table, covariates must be names of columns.")
            table = covariates
            object.__setattr__(self, "covariates", ())
        if self.score is None:
            if (self.higher_is_deprived, self.quantiles) != (None, None) or table is not None:
                raise SpecificationError(
                    "Quantiles, a direction and a table of areas all need a score. Name its "
                    "column with the option score."
                )
            object.__setattr__(self, "order", checked_order(self.order))
            return
        if self.order is not None:
            raise SpecificationError(
                "The score ranks the groups. Give an order or a score, not both."
            )
        if not isinstance(self.higher_is_deprived, bool | np.bool_ | None):
            raise SpecificationError(
                f"higher_is_deprived must be True or False, not {self.higher_is_deprived!r}."
            )
        if self.quantiles is not None:
            whole_number("quantiles", self.quantiles, 2)
        object.__setattr__(self, "area_table", None if table is None else AreaTable.of(table))

    def _check_arguments(self) -> None:
        if self.likelihood not in _LIKELIHOODS:
            raise SpecificationError(unknown_name("likelihood", self.likelihood, _LIKELIHOODS))
        if self.likelihood == "binomial" and self.cause is not None:
            raise SpecificationError("Prevalences do not add up over causes; fit each by itself.")
        if not isinstance(self.per, Real) or not 0 < float(self.per) < np.inf:
            raise SpecificationError(f"per must be a number above zero, not {self.per!r}.")
        roles = [self.group, *(name for name in (self.cause, self.period) if name is not None)]
        others = [name for name in (self.score, self.strata, self.clusters) if name is not None]
        for name in (*roles, *self.covariates, *self.rank_within, *others):
            if not isinstance(name, str):
                raise SpecificationError(f"A column is named by text, not by {name!r}.")
        if any(name.casefold() == "age" for name in self.covariates):
            raise SpecificationError("Age is always adjusted for; take it out of covariates.")
        if self.score in self.covariates:
            raise SpecificationError("The score ranks the groups; take it out of covariates.")
        ranking = [name for name in self.rank_within if name != self.period]
        for names in ([*roles, *self.covariates], [*roles, *ranking]):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise SpecificationError(f"The column {repeated[0]!r} has two roles; give it one.")

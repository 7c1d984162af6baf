"""Cause-specific proportional hazards for individual records."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.records import label_of, read_records
from bayesmort.data.splitting import checked_breaks
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Start
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.competing_risks import parameters
from bayesmort.families.competing_risks.classical import (
    ClassicalCompetingRisksFit,
    tabulate,
    with_estimates,
)
from bayesmort.families.competing_risks.cohort import Cohort, Profile
from bayesmort.families.competing_risks.design import columns_of
from bayesmort.families.competing_risks.fit import CompetingRisksFit
from bayesmort.families.competing_risks.likelihood import RecordLikelihood
from bayesmort.families.competing_risks.pooling import declare_departures
from bayesmort.families.competing_risks.preparation import prepare_cohort
from bayesmort.families.competing_risks.tail import check_tail
from bayesmort.types import Columns, Label, TableLike

BASELINES = ("free", "smooth")


@dataclass(frozen=True, repr=False)
class CompetingRisks(Model[CompetingRisksFit]):
    """What each covariate does to each cause of death, and to remaining life.

    The hazard of cause c at age t, for a person with terms x, is::

        h_c(t | x) = baseline_c(t) * exp(x @ beta_c)

    with a baseline that is constant within each age band. A record is at risk from its ``entry``
    age to its ``exit`` age, when its ``event`` is a cause of death or censoring, and adds to the
    log-likelihood::

        log h_event(exit | x), if it is a death,  -  sum over c of the integral of h_c(t | x)

    These are equations 3 and 4 of Munch and Svarer (2001, Danish Economic Council Working Paper
    2001:1). Several records with one ``id`` give time-varying covariates. With a column of births,
    entry and exit may be dates. The data may be the path of a CSV or Parquet file, which is then
    read in chunks.

    Records may carry case weights: ``columns={"weight": ...}`` for a sample, in which each record
    stands for that many people, or ``{"frequency": ...}`` for records seen that many times. Under
    sampling weights the estimates are the population's, and the intervals reflect the people seen.

    Parameters
    ----------
    formula
        The terms, such as ``"sex * C(education, reference='none') + log(income)"``, or a dict
        with a formula for each cause. It can name only columns and a short list of transforms.
    breaks
        The edges of the age bands. Ages outside them form a first and a last band. By default
        there is one at every fifth age that the records span.
    censored
        The value of ``event``, or a list of values, for someone alive at exit.
    baseline
        "free" gives each band its own hazard. "smooth" draws the log hazards towards a Gompertz
        line, which suits narrow bands and rare causes.
    shrink
        Terms whose coefficients are drawn together across causes, or True for all.
    tail
        How hazards go on past the oldest age observed: "gompertz", or the paper's "constant".
    standard_person, changes
        The default profile and changes of `life_expectancy_table`, which the report shows.
    priors
        By name. ``effect`` is the log hazard ratio for a step in a term: from one value to the
        other if it has two, and otherwise two standard deviations.

    Examples
    --------
    >>> women = bm.datasets.simulate_cohort("female", size=5000, random_seed=0)
    >>> model = bm.CompetingRisks("married", breaks=[55, 60, 65, 70], censored="alive")
    >>> fit = model.fit(women, random_seed=1, progressbar=False)
    >>> fit.hazard_ratios().dims
    ('chain', 'draw', 'cause', 'term')
    """

    formula: str | Mapping[str, str]
    breaks: Sequence[float] | None = None
    censored: Label | Sequence[Label] = 0
    _: KW_ONLY
    baseline: str = "free"
    shrink: bool | Sequence[str] = False
    tail: str = "gompertz"
    standard_person: Profile | None = None
    changes: Mapping[str, Profile] | None = None

    def default_priors(self) -> dict[str, Prior]:
        priors = {"effect": Prior("Normal", mu=0, sigma=2.5)}
        if self.baseline == "free":
            priors["log_baseline"] = Prior("Normal", mu=-5, sigma=3)
        else:
            priors["log_level"] = Prior("Normal", mu=-5, sigma=3)
            priors["age_slope"] = Prior("Normal", mu=0.08, sigma=0.1)
            priors["roughness"] = Prior("HalfNormal", sigma=0.5)
        if self.shrink:
            priors["cause_spread"] = Prior("HalfNormal", sigma=0.5)
        return priors

    def declare(self, cells: xr.Dataset) -> None:
        values = {}
        if self.baseline == "free":
            values["log_baseline"] = self.declare_prior("log_baseline", ("cause", "age"))
        else:  # log baseline = log_level + age_slope * age + bends, a random walk in the slope
            values["log_level"] = self.declare_prior("log_level", "cause")
            values["age_slope"] = self.declare_prior("age_slope", "cause")
            values["roughness"] = self.declare_prior("roughness", "cause")
            values["bend_z"] = declare_departures(cells, "bend", values["roughness"])
        log_baseline = parameters.log_baselines(cells, values).reshape(cells["deaths"].shape)

        beta = np.zeros(cells["included"].shape)
        if beta.size:
            values["effect"] = self.declare_prior("effect", "cause_term")
            if self.shrink:  # beta = effect of all causes + contrasts, Normal(0, cause_spread)
                values["cause_spread"] = self.declare_prior("cause_spread", "shrunk_term")
                values["contrast_z"] = declare_departures(cells, "contrast", values["cause_spread"])
            beta = parameters.effects(cells, values).reshape(beta.shape)

        likelihood = RecordLikelihood(cells, Cohort(cells).terms)
        import_pymc().Potential("likelihood", likelihood.total(log_baseline, beta))

    def fit_classical(
        self, data: TableLike, *, columns: Columns = None
    ) -> ClassicalCompetingRisksFit:
        """Fit by maximum likelihood, with a free baseline and without shrinkage.

        Parameters
        ----------
        data, columns
            As in `fit`.

        Returns
        -------
        The estimates with 95% Wald limits, their life expectancy, and Aalen-Johansen curves.
        """
        return issued(self.estimate_classical(self.prepare(data, columns)))

    def __post_init__(self) -> None:
        if isinstance(self.formula, Mapping):
            by_cause = {label_of(cause): text for cause, text in self.formula.items()}
            object.__setattr__(self, "formula", by_cause)
        columns_of(self._formulas)
        if self.breaks is not None:
            object.__setattr__(self, "breaks", checked_breaks(self.breaks))
        if self.baseline not in BASELINES:
            raise SpecificationError(unknown_name("baseline", self.baseline, BASELINES))
        check_tail(self.tail)
        if isinstance(self.shrink, str):
            object.__setattr__(self, "shrink", (self.shrink,))
        if not isinstance(self.shrink, bool | Sequence):
            raise SpecificationError(f"shrink is True, False or a list of terms: {self.shrink!r}.")
        if not isinstance(self.changes, Mapping | None):
            raise SpecificationError(f"changes must map labels to profiles: {self.changes!r}.")
        super().__post_init__()

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        covariates = columns_of(self._formulas)
        records = read_records(
            data, columns, covariates=covariates, censored=self.censored, weighted=True
        )
        cells = prepare_cohort(records, self.formula, self.breaks)
        # A misspelt profile should not wait for the report to be found.
        cohort = Cohort(cells)
        standard = cohort.completed(self.standard_person)
        for change in [{}, *(self.changes or {}).values()]:
            cohort.people(standard | cohort.checked(change), average=False)
        parameters.check_bands(cells, self.baseline)
        return parameters.with_effects(cells, self.shrink)

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        # Simulated cells keep the pilot of their design, in whose coordinates the truth is given.
        if "pilot_effect" in cells:
            return cells
        terms = Cohort(cells).terms
        cells = with_estimates(parameters.with_pilot_effects(cells, terms), terms)
        cells = parameters.with_bends(cells) if self.baseline == "smooth" else cells
        return parameters.with_contrasts(cells) if self.shrink else cells

    def starting_point(self, cells: xr.Dataset) -> Start:
        # No scale is held: with standardised departures, the joint mode is a good centre.
        return Start(parameters.starting_values(cells))

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalCompetingRisksFit:
        return tabulate(self.with_pilot(cells), self.tail)

    def fit_class(self) -> type[CompetingRisksFit]:
        return CompetingRisksFit

    @property
    def _formulas(self) -> list[str]:
        return list(self.formula.values()) if isinstance(self.formula, Mapping) else [self.formula]

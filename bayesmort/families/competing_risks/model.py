"""Cause-specific proportional hazards for individual records."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.fit import Fit
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.records import label_of, read_records
from bayesmort.data.splitting import checked_breaks
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Start
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.competing_risks import parameters
from bayesmort.families.competing_risks.classical import ClassicalCompetingRisksFit, tabulate
from bayesmort.families.competing_risks.cohort import Cohort, Profile
from bayesmort.families.competing_risks.design import columns_of
from bayesmort.families.competing_risks.fit import CompetingRisksFit
from bayesmort.families.competing_risks.likelihood import RecordLikelihood
from bayesmort.families.competing_risks.pooling import standardised_prior
from bayesmort.families.competing_risks.preparation import prepare_cohort
from bayesmort.families.competing_risks.tail import check_tail
from bayesmort.types import Columns

BASELINES = ("free", "smooth")


@dataclass(frozen=True, repr=False)
class CompetingRisks(Model):
    """What each covariate does to each cause of death, and to remaining life.

    The hazard of cause c at age t, for a person with terms x, is::

        h_c(t | x) = baseline_c(t) * exp(x @ beta_c)

    with a baseline that is constant within each age band (Munch and Svarer 2001, equations 3 and
    4). A record is at risk from its ``entry`` age to its ``exit`` age, when its ``event`` is a
    cause of death or censoring. Several records with one ``id`` give time-varying covariates.
    With a column of births, entry and exit may be dates. The data may be the path of a CSV or
    Parquet file, which is then read in chunks.

    Parameters
    ----------
    formula
        The terms, such as ``"sex * C(education, reference='none') + log(income)"``, or a dict
        with a formula for each cause. It can name only columns and a short list of transforms.
    breaks
        The edges of the age bands. Ages outside them form a first and a last band.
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
    >>> model = CompetingRisks("married + education", breaks=[55, 60, 65, 70], censored="alive")
    >>> sorted(model.default_priors())
    ['effect', 'log_baseline']
    """

    formula: str | Mapping[str, str]
    breaks: Sequence[float]
    censored: Any = 0
    _: KW_ONLY
    baseline: str = "free"
    shrink: bool | Sequence[str] = False
    tail: str = "gompertz"
    standard_person: Profile | None = None
    changes: Mapping[str, Profile] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.formula, Mapping):
            by_cause = {label_of(cause): text for cause, text in self.formula.items()}
            object.__setattr__(self, "formula", by_cause)
        columns_of(self._formulas)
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

    def default_priors(self) -> dict[str, Prior]:
        """The priors that apply unless `priors=` names others."""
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

    @property
    def _formulas(self) -> list[str]:
        return list(self.formula.values()) if isinstance(self.formula, Mapping) else [self.formula]

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        covariates = columns_of(self._formulas)
        records = read_records(data, columns, covariates=covariates, censored=self.censored)
        cells = prepare_cohort(records, self.formula, tuple(self.breaks))
        # A misspelt profile should not wait for the report to be found.
        cohort = Cohort(cells)
        standard = {**cohort.typical_person, **cohort.checked(self.standard_person)}
        for change in [{}, *(self.changes or {}).values()]:
            cohort.people({**standard, **cohort.checked(change)}, average=False)
        if self.baseline == "smooth":
            cells = parameters.with_smooth_baseline(cells)
        else:
            cells = parameters.with_free_baseline(cells)
        return parameters.with_effects(cells, self.shrink)

    def declare(self, cells: xr.Dataset) -> None:
        pm = import_pymc()
        values = {}

        def declare_departures(name: str, scale: str, dims: str) -> None:
            values[scale] = self.declare_prior(scale, dims)
            mean, sd = standardised_prior(cells, name, values[scale])
            pm.modelcontext(None).add_coord(name, range(cells.sizes[name]))
            values[f"{name}_z"] = pm.Normal(f"{name}_z", mean, sd, dims=name)

        if self.baseline == "free":
            values["log_baseline"] = self.declare_prior("log_baseline", ("cause", "age"))
        else:
            values["log_level"] = self.declare_prior("log_level", "cause")
            values["age_slope"] = self.declare_prior("age_slope", "cause")
            declare_departures("bend", "roughness", "cause")
        log_baseline = parameters.log_baselines(cells, values).reshape(cells["deaths"].shape)

        effects = np.zeros(cells["included"].shape)
        if effects.size:
            values["effect"] = self.declare_prior("effect", "cause_term")
            if self.shrink:
                declare_departures("contrast", "cause_spread", "shrunk_term")
            effects = parameters.effects(cells, values).reshape(effects.shape)

        likelihood = RecordLikelihood(cells, Cohort(cells).terms)
        pm.Potential("likelihood", likelihood.total(log_baseline, effects))

    def starting_point(self, cells: xr.Dataset) -> Start:
        # No scale is held: with standardised departures, the joint mode is a good centre.
        return Start(parameters.starting_values(cells))

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalCompetingRisksFit:
        return tabulate(cells)

    def fit_class(self) -> type[Fit]:
        return CompetingRisksFit

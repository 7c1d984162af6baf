"""The excess fraction among groups with no natural order.

For each of ``n`` groups::

    observed[g] ~ Poisson(expected[g] x risk[g])
    excess fraction = 1 - min(risk) / (mean of risk, weighted by expected)

    "geometric"  log risk[g] = mu + gradient x (rank[g] / (n - 1) - 1/2),
                 where rank is an unknown permutation of 0 ... n - 1
    "lognormal"  log risk[g] = mu + sigma x z[g],  z ~ Normal(0, 1)
    "flexible"   log risk[g] = mu + unequal x sigma x shape(z[g], evenness),
                 or mu + outlier_sigma x z[g] if the group is an outlier

The fraction and the geometric ladder are those of Hannerz (2023), chapter 3.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.core.seeds import stream
from bayesmort.data.frames import label_text
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Samples, Settings, Start, chosen_seed, whole_number
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.excess.classical import ClassicalExcessFractionFit, classical_excess
from bayesmort.families.excess.explained import LEAST_CREDIT, credit, explained
from bayesmort.families.excess.fit import ExcessFractionFit
from bayesmort.families.excess.groups import Groups, read_groups
from bayesmort.families.excess.risks import layout, outlier_probability, shape
from bayesmort.types import Columns, TableLike

_SIMULATIONS = 20_000
_LOG_RISK_PRIOR = Prior("Normal", mu=0.0, sigma=1.0)
_SIGMA_PRIOR = Prior("HalfNormal", sigma=0.5)
DEFAULT_PRIORS = {
    "geometric": {"mu": _LOG_RISK_PRIOR, "gradient": Prior("HalfNormal", sigma=1.0)},
    "lognormal": {"mu": _LOG_RISK_PRIOR, "sigma": _SIGMA_PRIOR},
    "flexible": {
        "mu": _LOG_RISK_PRIOR,
        "sigma": _SIGMA_PRIOR,
        "evenness": Prior("Uniform", lower=0.0, upper=1.0),
        "outlier_sigma": Prior("LogNormal", mu=0.0, sigma=0.5),
    },
}


@dataclass(frozen=True, repr=False)
class ExcessFraction(Model[ExcessFractionFit]):
    """The share of cases that would not occur if every group had the lowest group's true risk.

    The lowest observed rate is low partly by chance, so the fraction is computed from the true
    risks in each posterior draw.

    The data need the columns `observed` and `expected`. A further role, `unadjusted`, names the
    expected cases before some adjustment, and gives the fit `share_explained`.

    Parameters
    ----------
    group
        The column of group labels.
    risks
        How the true risks are spread. "geometric" is the thesis's even ladder. "flexible" also
        allows a bell, outliers and no inequality at all, and has the most dependable intervals.
    reference
        A group chosen before the data were seen, to compare with in place of the lowest
        (equation 3.1). Its risk is its own, exp(log_reference); `risks` describes the others.
    strata
        Columns to adjust for by indirect standardisation, for a table that has `deaths` and
        `exposure` by group and stratum in place of `observed` and `expected`.
    priors
        Priors by name, to replace those that printing the model shows.

    Examples
    --------
    >>> heart = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    >>> model = bm.ExcessFraction("industry", "lognormal")
    >>> fit = model.fit(heart, random_seed=1, progressbar=False)
    >>> round(float(fit.excess_fraction().median()), 1)
    0.3
    >>> fit.relative_risks().median(["chain", "draw"]).idxmin().item()
    'Agriculture'
    """

    group: str
    risks: str = "geometric"
    reference: str | None = None
    _: KW_ONLY
    strata: Sequence[str] = ()

    def default_priors(self) -> dict[str, Prior]:
        own = {} if self.reference is None else {"log_reference": _LOG_RISK_PRIOR}
        return DEFAULT_PRIORS[self.risks] | own

    def declare(self, cells: xr.Dataset) -> None:
        pm, (dim, reference) = import_pymc(), layout(self, cells)
        n = cells.sizes[dim]

        mu = self.declare_prior("mu")
        if self.risks == "geometric":
            from bayesmort.families.excess.permutation import Permutation

            gradient = self.declare_prior("gradient")
            rank = Permutation("rank", np.arange(n), dims=dim)
            log_risk = mu + gradient * (rank / max(n - 1, 1) - 1 / 2)
        elif self.risks == "lognormal":
            log_risk = mu + self.declare_prior("sigma") * pm.Normal("z", dims=dim)
        else:
            sigma, evenness = self.declare_prior("sigma"), self.declare_prior("evenness")
            outlier_sigma = self.declare_prior("outlier_sigma")
            z = pm.Normal("z", dims=dim)
            unequal = pm.Bernoulli("unequal", 0.5)
            outlier = pm.Bernoulli("outlier", outlier_probability(n), dims=dim)
            ordinary = unequal * sigma * shape(z, evenness)
            log_risk = mu + outlier * outlier_sigma * z + (1 - outlier) * ordinary

        if reference is not None:
            own = self.declare_prior("log_reference")[None]
            log_risk = ops.concatenate([log_risk[:reference], own, log_risk[reference:]])
        log_expected = np.log(Groups.of(cells).expected.to_numpy())
        self.declare_deaths(None, cells, log_mean=log_expected + log_risk)

    def fit_classical(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        simulations: int = _SIMULATIONS,
        random_seed: int | None = None,
    ) -> ClassicalExcessFractionFit:
        """Make the frequentist estimates of Hannerz (2023).

        Parameters
        ----------
        data, columns
            As in `fit`.
        simulations, random_seed
            How many rank orders and tables are simulated, 100 or more, and with what seed.

        Returns
        -------
        The Monte Carlo and the naive excess fraction, or the exact one against a reference group.
        """
        return issued(
            self.estimate_classical(self.prepare(data, columns), simulations, random_seed)
        )

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        cells = read_groups(data, columns, self.group, self.strata).cells()
        if self.reference is None:
            return cells
        labels = cells["group"].to_numpy().tolist()
        if self.reference not in labels:
            raise DataError(unknown_name("reference group", self.reference, labels))
        if not cells["observed"].sel(group=self.reference):
            raise DataError(f"The reference group {self.reference!r} has no count. Choose another.")
        return cells.assign_coords(other_group=[each for each in labels if each != self.reference])

    def starting_point(self, cells: xr.Dataset) -> Start:
        if self.risks == "geometric":
            return Start()
        groups = Groups.of(cells)
        cases, expected = groups.cases + 0.5, groups.expected + 0.5
        spread = float(ops.log(cases / expected).where(groups.observed).weighted(cases).std())
        return Start({"sigma": max(spread, 0.01)}, hold=("sigma",))

    def estimate_classical(
        self, cells: xr.Dataset, simulations: int = _SIMULATIONS, random_seed: int | None = None
    ) -> ClassicalExcessFractionFit:
        rng = np.random.default_rng(stream(chosen_seed(random_seed), cells))
        simulations = whole_number("simulations", simulations, 100)
        check_draws_in_memory(simulations, 1)
        return classical_excess(Groups.of(cells), self.reference, simulations, rng)

    def fit_class(self) -> type[ExcessFractionFit]:
        return ExcessFractionFit

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        samples, groups = self._sample_risks(cells, settings), Groups.of(cells)
        # Against a reference group, both fractions follow from its own count and the total.
        if groups.unadjusted is None or self.reference is not None:
            return samples
        shares = explained(self, samples.posterior, cells, groups)
        rng = np.random.default_rng(settings.random_seed)
        kept = rng.random(shares["share_explained"].shape) < max(credit(groups), LEAST_CREDIT)
        if not kept.all():
            before = groups.before_adjustment().cells()
            own = replace(settings, random_seed=stream(settings.random_seed, before))
            other = self._sample_risks(before, own)
            others = explained(self, other.posterior, before, groups)
            shares = shares.where(xr.DataArray(kept, dims=("chain", "draw")), others)
            if other.diagnostics and not other.diagnostics.ok:
                samples = replace(samples, diagnostics=other.diagnostics)
        return replace(samples, posterior=samples.posterior.assign(shares.data_vars))

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.families.excess.sampling import sample_prior

        return sample_prior(self, cells, settings)

    def _sample_risks(self, cells: xr.Dataset, settings: Settings) -> Samples:
        if settings.method == "mcmc" and settings.sampler == "bayesmort":
            from bayesmort.families.excess.sampling import sample

            return sample(self, cells, settings)
        if settings.method == "laplace" and self.risks != "lognormal":
            raise SpecificationError(
                f"risks={self.risks!r} has discrete parameters, which a Laplace approximation "
                "cannot take. Use method='mcmc', which is as quick here."
            )
        return super().sample_posterior(cells, settings)

    def __post_init__(self) -> None:
        if not isinstance(self.group, str):
            raise SpecificationError(f"group must be the name of a column, not {self.group!r}.")
        if not isinstance(self.risks, str) or self.risks not in DEFAULT_PRIORS:
            raise SpecificationError(unknown_name("risks", self.risks, DEFAULT_PRIORS))
        if self.reference is not None:
            object.__setattr__(self, "reference", label_text(self.reference))
        if isinstance(self.strata, str):
            object.__setattr__(self, "strata", (self.strata,))
        super().__post_init__()

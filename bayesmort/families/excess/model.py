"""The excess fraction among groups with no natural order: the model and its data."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.core.seeds import stream
from bayesmort.data.frames import label_text
from bayesmort.engine import ops
from bayesmort.engine.diagnostics import Diagnostics, diagnose
from bayesmort.engine.settings import Samples, Settings, Start, chosen_seed, whole_number
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.excess.classical import ClassicalExcessFractionFit, fit_classical
from bayesmort.families.excess.explained import LEAST_CREDIT, credit, explained
from bayesmort.families.excess.fit import ExcessFractionFit
from bayesmort.families.excess.groups import Groups, read_groups
from bayesmort.families.excess.risks import DEFAULT_PRIORS, LOG_RISK_PRIOR, declare, log_risks
from bayesmort.types import Columns

if TYPE_CHECKING:
    from collections.abc import Sequence

    from bayesmort.families.excess.sampling import Values

_WATCHED_AT_AN_END = 200


@dataclass(frozen=True, repr=False)
class ExcessFraction(Model):
    """The share of cases that would not occur if every group had the lowest group's true risk.

    The lowest observed rate is low partly by chance, so the fraction is computed from the true
    risks in each posterior draw (Hannerz 2023, chapter 3)::

        observed[g] ~ Poisson(expected[g] x risk[g])
        excess fraction = 1 - min(risk) / (mean of risk, weighted by expected)

        "geometric"  log risk[g] = mu + gradient x (rank[g] / (groups - 1) - 1/2),
                     where rank is an unknown permutation of 0 ... groups - 1
        "lognormal"  log risk[g] = mu + sigma x z[g],  z ~ Normal(0, 1)
        "flexible"   log risk[g] = mu + unequal x sigma x shape(z[g], evenness),
                     or mu + outlier_sigma x z[g] if the group is an outlier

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
    """

    group: str
    risks: str = "geometric"
    reference: str | None = None
    _: KW_ONLY
    strata: "Sequence[str]" = ()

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

    def default_priors(self) -> dict[str, Prior]:
        own = {} if self.reference is None else {"log_reference": LOG_RISK_PRIOR}
        return DEFAULT_PRIORS[self.risks] | own

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        cells = read_groups(data, columns, self.group, self.strata).cells()
        if self.reference is not None:
            cells = cells.assign_coords(other_group=self._others(cells))
        return cells

    def _others(self, cells: xr.Dataset) -> list[str]:
        labels = cells["group"].to_numpy().tolist()
        if self.reference not in labels:
            raise DataError(unknown_name("reference group", self.reference, labels))
        if not cells["observed"].sel(group=self.reference):
            raise DataError(f"The reference group {self.reference!r} has no count. Choose another.")
        return [label for label in labels if label != self.reference]

    def declare(self, cells: xr.Dataset) -> None:
        log_risk = declare(self.risks, self.declare_prior, self._dim, cells.sizes[self._dim])
        if (at := self._position(cells)) is not None:
            own = self.declare_prior("log_reference")[None]
            log_risk = ops.concatenate([log_risk[:at], own, log_risk[at:]])
        log_expected = np.log(Groups.of(cells).expected.to_numpy())
        self.declare_deaths(None, cells, log_mean=log_expected + log_risk)

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        samples, groups = self._sample_risks(cells, settings), Groups.of(cells)
        # Against a reference group, both fractions follow from its own count and the total.
        if groups.unadjusted is None or self.reference is not None:
            return samples
        shares = explained(self._log_cases(samples.posterior, cells), groups, None)
        rng = np.random.default_rng(settings.random_seed)
        kept = rng.random(shares["share_explained"].shape) < max(credit(groups), LEAST_CREDIT)
        if not kept.all():
            before = groups.before_adjustment().cells()
            own = replace(settings, random_seed=stream(settings.random_seed, before))
            other = self._sample_risks(before, own)
            others = explained(self._log_cases(other.posterior, before), groups, None)
            shares = shares.where(xr.DataArray(kept, dims=("chain", "draw")), others)
            if other.diagnostics and not other.diagnostics.ok:
                samples = replace(samples, diagnostics=other.diagnostics)
        return replace(samples, posterior=samples.posterior.assign(shares.data_vars))

    def _sample_risks(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.families.excess.kernel_parts import Counts
        from bayesmort.families.excess.sampling import sample

        if settings.method != "mcmc":
            if self.risks != "lognormal":
                raise SpecificationError(
                    f"risks={self.risks!r} has discrete parameters, which a Laplace approximation "
                    "cannot take. Use method='mcmc', which is as quick here."
                )
            return super().sample_posterior(cells, settings)

        def judge(values: "Values") -> tuple[xr.Dataset, Diagnostics]:
            posterior = self._labelled(values, cells)
            log_risk = self._log_risks(posterior, cells)
            # The groups' own parameters matter through their risks, which are continuous.
            risks = {"a group's risk": self._watched(log_risk)}
            risks["the lowest risk"] = log_risk.min("group")
            watched = posterior.drop_dims(self._dim).assign(risks)
            return posterior, diagnose(watched, xr.Dataset())

        groups = Groups.of(cells)
        parts = (groups.cases, groups.upper, groups.expected.where(groups.observed, 0.0))
        counts = Counts(*(np.array(each, dtype=float) for each in parts))
        return sample(self.risks, counts, self.all_priors(), self._position(cells), settings, judge)

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.families.excess.sampling import sample_prior

        values = sample_prior(self.risks, cells.sizes[self._dim], self.all_priors(), settings)
        return Samples(self._labelled(values, cells), description="Independent draws.")

    def starting_point(self, cells: xr.Dataset) -> Start:
        groups = Groups.of(cells)
        cases, expected = groups.cases + 0.5, groups.expected + 0.5
        spread = float(ops.log(cases / expected).where(groups.observed).weighted(cases).std())
        return Start({"sigma": max(spread, 0.01)}, hold=("sigma",))

    def fit_classical(self, data: Any, *, columns: Columns = None, **options: Any) -> Any:
        return self.estimate_classical(self.prepare(data, columns), **options)

    def estimate_classical(  # type: ignore[override]
        self, cells: xr.Dataset, *, simulations: int = 20_000, random_seed: int | None = None
    ) -> ClassicalExcessFractionFit:
        rng = np.random.default_rng(stream(chosen_seed(random_seed), cells))
        simulations = whole_number("simulations", simulations, 100)
        return fit_classical(Groups.of(cells), self.reference, simulations, rng)

    def fit_class(self) -> type[ExcessFractionFit]:
        return ExcessFractionFit

    @property
    def _dim(self) -> str:
        """The groups that `risks` describes."""
        return "group" if self.reference is None else "other_group"

    def _position(self, cells: xr.Dataset) -> int | None:
        return None if self.reference is None else cells.indexes["group"].get_loc(self.reference)

    def _watched(self, log_risk: xr.DataArray) -> xr.DataArray:
        """The groups to diagnose one by one.

        The flexible sampler draws all groups afresh and at once from the shared parameters, so no
        group can lag behind the others, and those at the two ends stand for them all.
        """
        if self.risks != "flexible" or log_risk.sizes["group"] <= 2 * _WATCHED_AT_AN_END:
            return log_risk
        rising = np.argsort(log_risk.mean(("chain", "draw")).to_numpy())
        return log_risk.isel(group=rising[np.arange(-_WATCHED_AT_AN_END, _WATCHED_AT_AN_END)])

    def _labelled(self, values: "Values", cells: xr.Dataset) -> xr.Dataset:
        dims = ("chain", "draw", self._dim)
        chains, draws = values["mu"].shape
        return xr.Dataset(
            {name: (dims[: each.ndim], each) for name, each in values.items()},
            {"chain": np.arange(chains), "draw": np.arange(draws), self._dim: cells[self._dim]},
        )

    def _log_cases(self, draws: xr.Dataset, cells: xr.Dataset) -> xr.DataArray:
        """The log of the cases that each group would have without chance."""
        return self._log_risks(draws, cells) + np.log(Groups.of(cells).expected)

    def _log_risks(self, draws: xr.Dataset, cells: xr.Dataset) -> xr.DataArray:
        """The log risks of all groups, (chain, draw, group)."""
        values = log_risks(self.risks, draws, cells.sizes[self._dim])
        array = values.transpose("chain", "draw", self._dim).to_numpy()
        if (at := self._position(cells)) is not None:
            own = draws["log_reference"].transpose("chain", "draw").to_numpy()
            array = np.insert(array, at, own, axis=2)
        coords = {"chain": draws["chain"], "draw": draws["draw"], "group": cells["group"]}
        return xr.DataArray(array, coords, dims=list(coords))

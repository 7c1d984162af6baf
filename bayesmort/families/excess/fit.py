"""The quantities of a fitted excess-fraction model."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.draws import draw_count
from bayesmort.core.fit import Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.core.seeds import generator
from bayesmort.demography.indices import inequality_index
from bayesmort.engine import ops
from bayesmort.errors import SpecificationError
from bayesmort.families.excess import report
from bayesmort.families.excess.doubts import TRY_FLEXIBLE, doubts_of
from bayesmort.families.excess.expected import smr
from bayesmort.families.excess.explained import credit, explained
from bayesmort.families.excess.groups import Groups
from bayesmort.families.excess.risks import excess_fraction, group_log_risks, layout
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.excess.model import ExcessFraction

_COMPARE_WITH_ONE_GROUP = ("excess_fraction", "mean_difference_from_reference")


class ExcessFractionFit(Fit):
    """A fitted `ExcessFraction`. Quantities are draws, with the dims `chain` and `draw`."""

    model: "ExcessFraction"

    def excess_fraction(self) -> xr.DataArray:
        """Give the excess fraction.

        Returns
        -------
        The share of cases that would not occur at the lowest (or reference) group's risk.
        """
        expected, at = self._groups.expected.to_numpy(), layout(self.model, self.data)[1]
        values = excess_fraction(self._log_risks.to_numpy(), expected, at)
        return self._log_risks.isel(group=0, drop=True).copy(data=values).rename("excess_fraction")

    def excess_cases(self, by_group: bool = False) -> xr.DataArray:
        """Count the excess cases.

        Parameters
        ----------
        by_group
            Give each group's cases in place of their total.

        Returns
        -------
        The cases beyond those at the lowest (or reference) group's risk.
        """
        risks, reference = ops.exp(self._log_risks), self.model.reference
        base = risks.min("group") if reference is None else risks.sel(group=reference, drop=True)
        cases = (risks - base) * self._groups.expected
        return (cases if by_group else cases.sum("group")).rename("excess_cases")

    def risk_ratio(self) -> xr.DataArray:
        """Compare the two extreme groups.

        Returns
        -------
        The highest true risk over the lowest.
        """
        spread = self._log_risks.max("group") - self._log_risks.min("group")
        return ops.exp(spread).rename("risk_ratio")

    def relative_risks(self) -> xr.DataArray:
        """Give each group's shrunken SMR.

        Returns
        -------
        The true risk over the mean risk of all, by `group`.
        """
        risks = ops.exp(self._log_risks - self._log_risks.max("group"))
        return (risks / risks.weighted(self._groups.expected).mean("group")).rename(
            "relative_risks"
        )

    def ranks(self) -> xr.DataArray:
        """Rank the groups by true risk.

        Returns
        -------
        Each `group`'s place, from 1 for the lowest. Ties fall in random order.
        """
        values = self._log_risks.to_numpy()
        order = np.lexsort((generator(self).random(values.shape), values), axis=-1)
        return self._log_risks.copy(data=order.argsort(axis=-1) + 1).rename("ranks")

    def rank_probabilities(self) -> xr.DataArray:
        """Tell how sure the ranking is.

        Returns
        -------
        The probability that each `group` has each `rank`, from 1 for the lowest risk.
        """
        groups = self.data.sizes["group"]
        cells = self.ranks().to_numpy() - 1 + groups * np.arange(groups)
        counts = np.bincount(cells.ravel(), minlength=groups**2).reshape(groups, groups)
        coords = {"group": self.data["group"], "rank": np.arange(1, groups + 1)}
        return xr.DataArray(
            counts / draw_count(self.posterior), coords, list(coords), name="rank_probabilities"
        )

    def index(self, name: str) -> xr.DataArray:
        """Give an index of inequality for unordered groups.

        Parameters
        ----------
        name
            As in `bayesmort.inequality_index`, such as "gini" or "dissimilarity".

        Returns
        -------
        The index of the relative risks, weighted by the expected cases.
        """
        reference = self.model.reference if name in _COMPARE_WITH_ONE_GROUP else None
        risks, sizes = self.relative_risks(), self._groups.expected
        return inequality_index(name, risks, sizes, ordered=False, reference=reference)

    def share_explained(self) -> xr.DataArray:
        """The share of the unadjusted excess fraction that the further adjustment removes.

        It needs ``columns={"expected": adjusted, "unadjusted": ...}``. Each draw gives every
        group's true number of cases, and so both fractions. Unless the counts clearly favour the
        adjustment, some draws come from a fit without it, so that noise explains nothing. The
        share is causal only if the added factor causes the disease, is measured without error,
        and is not itself a result of being in the group.

        Returns
        -------
        The share, which is negative if adjusting uncovers or adds inequality.
        """
        if "unadjusted" not in self.data:
            raise SpecificationError(
                "share_explained needs both adjustments in one fit: pass "
                "columns={'expected': FURTHER_ADJUSTED, 'unadjusted': LESS_ADJUSTED}."
            )
        return self._explained["share_explained"]

    def smr(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give each group's observed over expected cases, unshrunken.

        Parameters
        ----------
        ci_prob
            The confidence level of the exact limits.

        Returns
        -------
        A frame with `group`, `observed`, `expected`, `smr`, `lower` and `upper`.
        """
        groups = self._groups
        exact = groups.cases.where(groups.observed & (groups.upper == groups.cases))
        table = smr(exact.to_numpy(), groups.expected.to_numpy(), ci_prob)
        table.insert(0, "group", exact["group"].to_numpy())
        return table

    @cached_property
    def _groups(self) -> Groups:
        return Groups.of(self.data)

    @cached_property
    def _log_risks(self) -> xr.DataArray:
        return group_log_risks(self.model, self.posterior, self.data)

    @cached_property
    def _explained(self) -> xr.Dataset:
        if "share_explained" in self.posterior:
            return self.posterior[["unadjusted_fraction", "share_explained"]]
        return explained(self.model, self.posterior, self.data, self._groups)

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return ops.exp(group_log_risks(self.model, draws, self.data)) * self._groups.expected

    def replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        # The share explained doubts the model on purpose, so it is no test of the sampler.
        return super().replicated_data(rng).drop_vars("unadjusted", errors="ignore")

    def next_to_try(self) -> str:
        if self.model.risks == "flexible":
            return "Check the counts and the expected cases of the groups in check().worst."
        return f"Fit again with {TRY_FLEXIBLE}, which lets the data choose the spread of risks."

    def doubts(self) -> list[str]:
        return super().doubts() or doubts_of(self)

    def headline(self) -> dict[str, xr.DataArray]:
        quantities = [self.excess_fraction(), self.risk_ratio(), self.excess_cases()]
        if "unadjusted" in self.data:
            quantities.append(self.share_explained())
        return {str(each.name): each for each in quantities}

    def report_title(self) -> str:
        return f"Excess fraction by {self.model.group}"

    def answer(self) -> str:
        return report.answer(self)

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.excess import plots

        kinds = {"caterpillar": plots.caterpillar, "funnel": plots.funnel, "ranks": plots.ranks}
        return {kind: partial(draw, self) for kind, draw in kinds.items()} | {
            "estimates": lambda ax=None: plots.estimates(
                self, None if self._groups.has_suppressed else self.classical, ax
            )
        }

    def report_sections(self) -> list[Section]:
        sections = report.sections(self)
        if "unadjusted" in self.data:
            sections.append(report.adjustment(self._explained, credit(self._groups)))
        return sections

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self, self.check())

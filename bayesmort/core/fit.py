"""What every fit can do: summarise, diagnose, check, compare, plot, report and save."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.aliases import ReleasedNames
from bayesmort.core import arviz_tree
from bayesmort.core.beside_classical import side_by_side
from bayesmort.core.checks import Check, check_counts
from bayesmort.core.classical import ClassicalFit
from bayesmort.core.display import as_html, as_text, summary_blocks
from bayesmort.core.draws import CHUNK_VALUES, GUARD_DRAWS, METHOD_LABELS, draw_count, thinned
from bayesmort.core.findings import findings_of
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.likelihoods import trials
from bayesmort.core.plots import PlotKinds, chains_figure, check_figure, draw
from bayesmort.core.report import build_report
from bayesmort.core.seeds import generator
from bayesmort.core.sensitivity import prior_sensitivity
from bayesmort.core.storage import RunRecord, SavedFit, write
from bayesmort.core.summary import headline_of, summarize_many
from bayesmort.data.numbered_labels import NumberedLabels, with_numbered_labels
from bayesmort.demography.guard import FEWEST_DEATHS, implausible_expectancy
from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.reporting.html import Section, write_report
from bayesmort.types import Floats, PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmort.core.model import Model

CHECK_DRAWS = 1000


class Fit(NumberedLabels, ReleasedNames):
    """A model, its data and draws from its posterior.

    A subclass supplies `expected_deaths`, `headline` and `answer`, and usually `plot_kinds` and
    `report_sections`. It keeps no state of its own: a saved fit is rebuilt from these attributes.

    Attributes
    ----------
    model
        The specification that was fitted.
    data
        The checked table.
    posterior
        Draws of the free parameters. Quantities are computed from them when asked for.
    sample_stats
        Divergences, energy and the sampler's other statistics.
    settings
        The method, draws, chains, seed, priors and versions of the run.
    """

    def __init__(
        self,
        model: "Model[Fit]",
        data: xr.Dataset,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        settings: RunRecord,
    ) -> None:
        self.model = model
        self.data = data
        self.posterior: xr.Dataset = with_numbered_labels(posterior)
        self.sample_stats = sample_stats
        self.settings = settings

    # What a user calls.

    @property
    def method(self) -> str:
        """How the draws were made: "mcmc", "laplace", or "prior" for `prior_predictive`."""
        return self.settings["method"]

    @property
    def notices(self) -> tuple[str, ...]:
        """What was left out of the data or changed, and why."""
        return tuple(self.data.attrs.get("notices", ()))

    @cached_property
    def classical(self) -> ClassicalFit:
        """The frequentist fit to the same data, seeded like this one if it simulates."""
        estimate = self.model.estimate_classical
        seeded = "random_seed" in inspect.signature(estimate).parameters
        return estimate(
            self.data, **{"random_seed": self.settings["random_seed"]} if seeded else {}
        )

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit in ArviZ's schema, made on first use.

        It has every group that `idata_with` offers for the fit, apart from `prior` and from those
        that would take it past 40 million values.
        """
        return arviz_tree.tree_of(self, arviz_tree.affordable_groups(self))

    def idata_with(self, *groups: str) -> xr.DataTree:
        """Give the fit in ArviZ's schema, with just the computed groups that are named.

        Parameters
        ----------
        groups
            "log_likelihood" for `loo`; "posterior_predictive" for the predictive plots; both for
            `loo_pit`; "log_prior" and "log_likelihood" for `psense_summary`; and "prior" for
            `plot_prior_posterior`.

        Returns
        -------
        A tree with these groups, the draws, the sampler's statistics and the data.
        """
        return arviz_tree.tree_of(self, groups)

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Summarise the headline quantities.

        Parameters
        ----------
        ci_prob
            The probability that each equal-tailed interval holds.

        Returns
        -------
        A frame with `quantity`, any labels, `mean`, `median`, `lower`, `upper`, `r_hat` and
        `ess_bulk`.
        """
        table = (
            self._summary.copy() if ci_prob == 0.95 else summarize_many(headline_of(self), ci_prob)
        )
        return table if self.method == "mcmc" else table.assign(method=METHOD_LABELS[self.method])

    def diagnostics(self) -> Diagnostics:
        """Tell whether the sampler explored the whole posterior.

        Returns
        -------
        R-hat, bulk and tail ESS, divergences and energy, with advice where they fail.
        """
        recorded: dict[str, Any] = dict(self.settings["diagnostics"])
        return Diagnostics(**{**recorded, "problems": tuple(recorded.get("problems", ()))})

    def check(self, random_seed: int | None = None) -> Check:
        """Test whether the data scatter, or run above and below the model, more than by chance.

        Every fit makes this check, and warns if it fails.

        Parameters
        ----------
        random_seed
            The seed of the simulated data. By default it comes from the fit's own.

        Returns
        -------
        The verdict, the p-values and the cells that fit least well.
        """
        if random_seed is None:
            return self._own_check
        return self.run_check(generator(self, random_seed))

    def log_likelihood(self) -> xr.DataArray:
        """Compute the pointwise log-likelihood.

        Returns
        -------
        Its value for each observed `cell` in each draw.
        """
        return self._counts.by_cell(self._counts.log_likelihood)

    def predictive_counts(self, random_seed: int | None = None) -> xr.DataArray:
        """Simulate new deaths for the observed cells, once from each draw.

        Parameters
        ----------
        random_seed
            The seed of the simulation. By default it comes from the fit's own.

        Returns
        -------
        The counts, by `chain`, `draw` and `cell`.
        """
        rng, counts = generator(self, random_seed), self._counts
        return counts.by_cell(lambda mean, dispersion: counts.replicate(rng, mean, dispersion))

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how far each result moves when the priors or the data weigh a little more.

        Returns
        -------
        ArviZ's power scaling of each headline quantity. Above 0.05 in the column `prior`, the
        prior shapes the answer.
        """
        return prior_sensitivity(self)

    def compare_classical(self) -> pd.DataFrame:
        """Set the posterior medians beside the frequentist estimates.

        Returns
        -------
        A frame with `quantity`, any labels, `method`, `estimate`, and the 95% `lower` and `upper`.
        """
        return side_by_side(self.summary(), METHOD_LABELS[self.method], self.classical.summary())

    def plot(self, kind: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the model's main plot, or another.

        Parameters
        ----------
        kind
            One of the family's kinds, or "check" or "chains".
        ax
            A Matplotlib panel to draw in, for a plot that has only one.

        Returns
        -------
        The Matplotlib figure.
        """
        shared: PlotKinds = {
            "check": self._plot_check,
            "chains": lambda: chains_figure(headline_of(self), self.summary(), type(self)),
        }
        own = self.plot_kinds()
        return draw({**own, **shared, **own}, kind, ax, self.method)

    def report(self, path: PathName, title: str | None = None) -> Path:
        """Write one self-contained HTML file.

        Parameters
        ----------
        path
            Where to write it.
        title
            The heading, in place of the model's name.

        Returns
        -------
        The file's path.
        """
        return write_report(build_report(findings_of(self), title), path)

    def save(self, path: PathName) -> Path:
        """Write the fit to one netCDF file, which `bayesmort.load` reads.

        Parameters
        ----------
        path
            Where to write it. An earlier file is replaced only once the new one is whole.

        Returns
        -------
        The file's path.
        """
        return write(SavedFit.of(self), path)

    def misfit(self) -> list[str]:
        """Word the warning of a failed check.

        Returns
        -------
        The verdict and what to try next, or nothing if the check passes or the model has none.
        """
        try:
            check = self.check()
        except (BayesmortError, NotImplementedError):
            return []
        return [] if check.ok else [f"{check.verdict} {self.next_to_try()}"]

    def __repr__(self) -> str:
        return as_text([*self.status_lines(), *summary_blocks(self.summary(), type(self))])

    def _repr_html_(self) -> str:
        return as_html([*self.status_lines(), *summary_blocks(self.summary(), type(self))])

    # What a subclass supplies.

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        """The expected deaths on the table's grid, for a slice of the posterior."""
        raise NotImplementedError

    def headline(self) -> dict[str, xr.DataArray]:
        """The quantities of `summary`, by the name of their method."""
        raise NotImplementedError

    def answer(self) -> str:
        """The result in a plain sentence."""
        raise NotImplementedError

    def plot_kinds(self) -> PlotKinds:
        """The functions that draw each kind of plot; the first is the default."""
        return {}

    def report_sections(self) -> list[Section]:
        """The family's own part of the report. Compute here, and hand the results on."""
        return []

    def report_title(self) -> str:
        """The report's heading."""
        return type(self.model).__name__

    def comparison_notes(self) -> list[str]:
        """Why the posterior and the frequentist estimates differ, for the report."""
        return []

    def status_lines(self) -> list[str]:
        """What is printed above the summary."""
        size, label = draw_count(self.posterior), METHOD_LABELS[self.method]
        heading = f"{self.model.describe()}: {size:,} draws from the {label}"
        return [heading] if self.method == "prior" else [heading, repr(self.diagnostics())]

    def doubts(self) -> list[str]:
        """Why the result may mislead: each sentence is a warning, and an alert in the report."""
        doubts = []
        if "deaths" in self.data:
            most = float(self.data.get("deaths_upper", self.data["deaths"]).sum())
            if most < FEWEST_DEATHS:
                doubts.append(
                    f"The number of deaths is only {most:g}, so the result rests mostly on the "
                    "priors. Add years or neighbouring populations."
                )
        if hasattr(self, "life_expectancy"):
            few = thinned(self.posterior, GUARD_DRAWS)
            rough = type(self)(self.model, self.data, few, self.sample_stats, self.settings)
            if (years := rough.headline().get("life_expectancy")) is not None:
                doubts += implausible_expectancy(years)
        return doubts

    def next_to_try(self) -> str:
        """The argument and the flag to try after a failed check, in a sentence."""
        if getattr(self.model, "departure", "absent") is None:
            return (
                'Fit again with departure="smooth" (--departure smooth), which lets the rates '
                "leave the model where the data demand it."
            )
        if getattr(self.model, "likelihood", None) == "poisson":
            return (
                "Look at check().worst for faults in the data, and try "
                'likelihood="negative_binomial" (--likelihood negative_binomial), which lets each '
                "rate stray from the model."
            )
        return "Look at check().worst for faults in the data, or for a term that the model lacks."

    # What a subclass replaces only if its data are not a table of counts.

    def cell_labels(self) -> pd.DataFrame:
        """Where each observed cell lies, for the check. Cells labelled alike are merged."""
        coords = self._counts.coords()
        labels = {dim: coord[1] for dim, coord in coords.items() if dim != "cell"}
        return pd.DataFrame(labels or {"cell": coords["cell"]})

    def run_check(self, rng: np.random.Generator) -> Check:
        """Make the predictive check."""
        if not {"deaths", "observed"} <= set(self.data.variables):
            raise SpecificationError("This model has no table of counts to check.")
        counts = self._counts
        most = int(np.clip(CHUNK_VALUES // counts.grid.size, 100, CHECK_DRAWS))
        draws = thinned(self.posterior, most)
        mean = np.concatenate([counts.means(part) for part in counts.chunks(draws)], axis=1)
        dispersion = counts.dispersion(draws)
        return check_counts(
            counts,
            mean.reshape(-1, mean.shape[-1]),
            None if dispersion is None else dispersion.ravel(),
            rng,
            None if self.method == "prior" else self.cell_labels(),
        )

    def observations(self) -> xr.DataArray | None:
        """The observations along `cell`, or None if the fit has no pointwise likelihood."""
        return xr.DataArray(self._counts.counts, dims="cell", coords=self._counts.coords())

    def replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        """Data of the same design, simulated from the first draw, for calibration."""
        counts, first = self._counts, self.posterior.isel(chain=[0], draw=[0])
        replica = counts.replicate(rng, counts.means(first), counts.dispersion(first))
        deaths = np.zeros(counts.grid.shape)
        deaths.flat[counts.positions] = replica.ravel()
        data = self.data.drop_vars("deaths_upper", errors="ignore")
        if counts.likelihood == "binomial":
            data = data.assign(trials=np.ceil(trials(data)))
        return data.assign(deaths=counts.grid.copy(data=deaths))

    def total_log_likelihood(self) -> Floats:
        """The log-likelihood of all the data, (chain, draw), for prior sensitivity."""
        if type(self).log_likelihood is not Fit.log_likelihood:
            pointwise = self.log_likelihood().transpose("chain", "draw", ...).to_numpy()
            return np.asarray(pointwise.reshape(*pointwise.shape[:2], -1).sum(axis=2))
        counts = self._counts
        return counts.in_chunks(lambda *cells: counts.log_likelihood(*cells).sum(axis=2))

    def _plot_check(self, ax: "Axes | None" = None) -> "Figure":
        return check_figure(self.check(), ax)

    @cached_property
    def _counts(self) -> FittedCounts:
        return FittedCounts(self)

    @cached_property
    def _own_check(self) -> Check:
        return self.run_check(generator(self))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarize_many(headline_of(self))

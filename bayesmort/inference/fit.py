"""What every fit can do: summarise, diagnose, check, compare, plot, report and save."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data.numbered_labels import NumberedLabels, with_numbered_labels
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.errors import BayesmortError, SpecificationError, unknown_name
from bayesmort.inference.checks import Check, check_counts
from bayesmort.inference.classical import ClassicalFit
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.likelihoods import ObservedCounts, trials
from bayesmort.inference.seeds import stream
from bayesmort.inference.summary import stack_tables, summarize_many

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.reporting.html import Section

CHUNK_VALUES = 2_000_000
CHECK_DRAWS = 1000
MAX_POINTWISE_IN_IDATA = 40_000_000
GUARD_DRAWS = 100
FEWEST_DEATHS = 5


class Fit(NumberedLabels):
    """A model, its data and draws from its posterior.

    A subclass supplies `_expected`, `_headline`, `_answer`, `_plots` and `_sections`, and keeps no
    state of its own: a saved fit is rebuilt from the attributes below.

    Attributes
    ----------
    model
        The specification that was fitted.
    data
        The checked table.
    posterior
        Draws of the free parameters. Quantities are computed from them when asked for.
    settings
        The method, draws, chains, seed, priors and versions of the run.
    """

    def __init__(
        self,
        model: Any,
        data: xr.Dataset,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        settings: Mapping[str, Any],
    ) -> None:
        self.model = model
        self.data = data
        self.posterior: xr.Dataset = with_numbered_labels(posterior)
        self.settings = settings
        self._sample_stats = sample_stats

    # What a user calls.

    @property
    def notices(self) -> tuple[str, ...]:
        """What was left out of the data or changed, and why."""
        return tuple(self.data.attrs.get("notices", ()))

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit in ArviZ's schema.

        It includes the pointwise log-likelihood, unless that is over 40 million values.
        """
        # ArviZ cannot tabulate variables that have further coordinates, such as an age's width.
        draws = self.posterior.reset_coords(drop=True)
        groups = {
            "prior" if self._method == "prior" else "posterior": draws,
            "constant_data": self.data.drop_attrs(deep=False),
        }
        if self._sample_stats:
            groups["sample_stats"] = self._sample_stats
        observed = self._observed()
        if observed is not None:
            groups["observed_data"] = observed.to_dataset(name="deaths")
            if self._method != "prior" and observed.size * self._size <= MAX_POINTWISE_IN_IDATA:
                groups["log_likelihood"] = self.log_likelihood().to_dataset(name="deaths")
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"inference_library": "bayesmort", "method": self._method}
        return tree

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The headline quantities, with equal-tailed intervals."""
        table = summarize_many(self._headline(), ci_prob)
        return table if self._method == "mcmc" else table.assign(method=self._method_label)

    def diagnostics(self) -> Diagnostics:
        """R-hat, bulk and tail ESS, divergences and energy, with advice where they fail."""
        recorded = dict(self.settings["diagnostics"])
        return Diagnostics(**{**recorded, "problems": tuple(recorded.get("problems", ()))})

    def check(self, random_seed: int | None = None) -> Check:
        """Test whether the data scatter, or run above and below the model, more than by chance.

        Every fit makes this check, and warns if it fails.
        """
        return self._own_check if random_seed is None else self._check(self._rng(random_seed))

    def log_likelihood(self) -> xr.DataArray:
        """The log-likelihood of each observed cell in each draw."""
        return self._by_cell(self._counts.log_likelihood)

    def predictive_counts(self, random_seed: int | None = None) -> xr.DataArray:
        """Counts for the observed cells, replicated once in each draw."""
        rng, counts = self._rng(random_seed), self._counts
        return self._by_cell(
            lambda mean, dispersion: counts.family.draw(rng, mean, counts.extra(dispersion))
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each headline quantity moves when the priors or the data weigh a little more.

        This is ArviZ's power scaling. Above 0.05 in `prior`, the prior shapes the answer.
        """
        from bayesmort.inference.sensitivity import prior_sensitivity

        return prior_sensitivity(self)

    def compare_classical(self) -> pd.DataFrame:
        """Posterior medians and frequentist estimates side by side, with 95% intervals."""
        limits = ["method", "estimate", "lower", "upper"]
        posterior = self._summary.rename(columns={"median": "estimate"})
        posterior = posterior.drop(columns=["mean", "r_hat", "ess_bulk"])
        classical = self._classical.summary()
        if "method" not in classical:
            classical["method"] = "classical"
        classical = classical[classical["quantity"].isin(posterior["quantity"])]
        classical = classical[[c for c in classical if c in limits or c in posterior]]
        tables = [posterior.assign(method=self._method_label), classical]
        table = stack_tables(tables, first=["quantity"], last=limits)
        keys = [column for column in table if column not in limits]
        together = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        return table.iloc[np.argsort(together, kind="stable")].reset_index(drop=True)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw a Matplotlib figure: the model's main one, or the `kind` that is named."""
        from bayesmort.inference.report import label_method, shared_plots

        plots = self._plots()
        plots = {**plots, **{k: plot for k, plot in shared_plots(self).items() if k not in plots}}
        if kind is not None and kind not in plots:
            raise SpecificationError(unknown_name("plot", kind, plots))
        return label_method(self, plots[kind or next(iter(plots))]())

    def report(self, path: str | PathLike[str], title: str | None = None) -> Path:
        """Write one self-contained HTML file, and return its path."""
        from bayesmort.inference.report import build_report
        from bayesmort.reporting.html import write_report

        write_report(build_report(self, title), path)
        return Path(path)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the fit to one netCDF file, which `bayesmort.load` reads, and return its path."""
        from bayesmort.inference.storage import save

        return save(self, path)

    def __repr__(self) -> str:
        table = self._summary.to_string(index=False, max_rows=20, na_rep="", float_format="%.4g")
        return "\n".join([*self._status(), table])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._status())
        table = self._summary.to_html(
            index=False, max_rows=20, na_rep="", float_format="{:.4g}".format
        )
        return lines + str(table)

    # What a subclass supplies.

    def _expected(self, draws: xr.Dataset) -> xr.DataArray:
        """The expected deaths on the table's grid, for a slice of the posterior."""
        raise NotImplementedError

    def _headline(self) -> dict[str, xr.DataArray]:
        """The quantities of `summary`, by the name of their method."""
        raise NotImplementedError

    def _answer(self) -> str:
        """The result in a plain sentence."""
        raise NotImplementedError

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        """The figures by kind; the first is the default."""
        return {}

    def _sections(self) -> list["Section"]:
        """The model's own part of the report."""
        return []

    def _title(self) -> str:
        return type(self.model).__name__

    def _comparison_notes(self) -> list[str]:
        """Why the posterior and the frequentist estimates differ, for the report."""
        return []

    def _doubts(self) -> list[str]:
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
            few = self._thinned(GUARD_DRAWS)
            rough = type(self)(self.model, self.data, few, self._sample_stats, self.settings)
            if (years := rough._headline().get("life_expectancy")) is not None:
                doubts += implausible_expectancy(years)
        return doubts

    def _next_to_try(self) -> str:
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

    def _cell_labels(self) -> pd.DataFrame:
        """Where each observed cell lies, for the check. Cells labelled alike are merged."""
        coords = self._counts.coords()
        labels = {dim: coord[1] for dim, coord in coords.items() if dim != "cell"}
        return pd.DataFrame(labels or {"cell": coords["cell"]})

    def _check(self, rng: np.random.Generator) -> Check:
        if not {"deaths", "observed"} <= set(self.data.variables):
            raise SpecificationError("This model has no table of counts to check.")
        draws = self._thinned(
            int(np.clip(CHUNK_VALUES // self._counts.grid.size, 100, CHECK_DRAWS))
        )
        mean = np.concatenate([self._means(part) for part in self._chunks(draws)], axis=1)
        dispersion = self._dispersion(draws)
        return check_counts(
            self._counts,
            mean.reshape(-1, mean.shape[-1]),
            None if dispersion is None else dispersion.ravel(),
            rng,
            None if self._method == "prior" else self._cell_labels(),
        )

    def _observed(self) -> xr.DataArray | None:
        """The observations along `cell`, or None if the fit has no pointwise likelihood."""
        return xr.DataArray(self._counts.counts, dims="cell", coords=self._counts.coords())

    def _replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        """Data of the same design, simulated from the first draw, for calibration."""
        counts, first = self._counts, self.posterior.isel(chain=[0], draw=[0])
        replica = counts.family.draw(rng, self._means(first), counts.extra(self._dispersion(first)))
        deaths = np.zeros(counts.grid.shape)
        deaths.flat[counts.positions] = replica.ravel()
        data = self.data.drop_vars("deaths_upper", errors="ignore")
        if self.model._likelihood == "binomial":
            data = data.assign(trials=np.ceil(trials(data)))
        return data.assign(deaths=counts.grid.copy(data=deaths))

    # The shared machinery.

    @property
    def _method(self) -> str:
        return str(self.settings["method"])

    @property
    def _method_label(self) -> str:
        labels = {"mcmc": "posterior", "laplace": "approximate posterior", "prior": "prior"}
        return labels[self._method]

    @property
    def _size(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def _counts(self) -> ObservedCounts:
        return ObservedCounts(self.data, self.model._likelihood)

    @cached_property
    def _own_check(self) -> Check:
        return self._check(self._rng())

    def _misfit(self) -> list[str]:
        """The warning of a failed check. There is none if it passes, or the model has no check."""
        try:
            check = self.check()
        except (BayesmortError, NotImplementedError):
            return []
        return [] if check.ok else [f"{check._verdict()} {self._next_to_try()}"]

    def _cautions(self) -> list[str]:
        """Every `ReliabilityWarning` of this fit."""
        return [*self._doubts(), *self._misfit()]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return self.summary()

    @cached_property
    def _classical(self) -> ClassicalFit:
        """The frequentist twin on the same data, seeded like the fit if it simulates."""
        seeded = "random_seed" in inspect.signature(self.model._classical).parameters
        options = {"random_seed": self.settings["random_seed"]} if seeded else {}
        classical: ClassicalFit = self.model._classical(self.data, **options)
        return classical

    def _status(self) -> list[str]:
        heading = f"{self.model._signature()}: {self._size:,} draws from the {self._method_label}"
        return [heading] if self._method == "prior" else [heading, repr(self.diagnostics())]

    def _rng(self, random_seed: int | None = None) -> np.random.Generator:
        """A generator that, unless seeded otherwise, repeats for the same fit."""
        seed = self.settings["random_seed"] if random_seed is None else random_seed
        return np.random.default_rng([stream(seed, self.data), 1 if random_seed is None else 2])

    def _thinned(self, most: int) -> xr.Dataset:
        """About `most` draws, evenly spaced along every chain."""
        return self.posterior.isel(draw=slice(None, None, max(1, self._size // most)))

    def _chunks(self, draws: xr.Dataset) -> Iterator[xr.Dataset]:
        """Slices along `draw` that are small enough to expand to the whole table."""
        step = max(1, CHUNK_VALUES // (self._counts.grid.size * draws.sizes["chain"]))
        for first in range(0, draws.sizes["draw"], step):
            yield draws.isel(draw=slice(first, first + step))

    def _means(self, draws: xr.Dataset) -> NDArray[np.float64]:
        return self._counts.select(self._expected(draws))

    def _dispersion(self, draws: xr.Dataset) -> NDArray[np.float64] | None:
        if self.model._likelihood != "negative_binomial":
            return None
        return draws["dispersion"].transpose("chain", "draw").to_numpy()

    def _by_cell(self, function: Callable[..., NDArray[np.float64]]) -> xr.DataArray:
        chunks = self._chunks(self.posterior)
        parts = [function(self._means(part), self._dispersion(part)) for part in chunks]
        coords = {dim: self.posterior[dim] for dim in ("chain", "draw")} | self._counts.coords()
        dims = ("chain", "draw", "cell")
        return xr.DataArray(np.concatenate(parts, axis=1), dims=dims, coords=coords, name="deaths")

    def _total_log_likelihood(self) -> NDArray[np.float64]:
        """The log-likelihood of all the data, (chain, draw), for prior sensitivity."""
        if type(self).log_likelihood is not Fit.log_likelihood:
            pointwise = self.log_likelihood().transpose("chain", "draw", ...).to_numpy()
            return np.asarray(pointwise.reshape(*pointwise.shape[:2], -1).sum(axis=2))
        parts = [
            self._counts.log_likelihood(self._means(part), self._dispersion(part)).sum(axis=2)
            for part in self._chunks(self.posterior)
        ]
        return np.concatenate(parts, axis=1)

"""Simulation-based calibration (Talts and others 2018): do the intervals cover as they claim?

If a truth is drawn from the prior and data from that truth, then the truth's rank among posterior
draws is uniform. Any fault in the likelihood, the sampler or a quantity breaks that.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesmort.core.fit import Fit
from bayesmort.core.model import Model, fit_prepared
from bayesmort.core.summary import as_rows
from bayesmort.core.tasks import ExecutorLike, run_tasks
from bayesmort.data.frames import held_warnings
from bayesmort.engine.settings import Settings, chosen_seed, whole_number
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.types import Columns, TableLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FALSE_ALARM_RATE = 0.01
_ELEMENTS_OF_A_QUANTITY = 3
# Some priors are sampled by a chain, whose neighbouring draws are alike.
_PRIOR_THINNING = 5


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks
        For each simulation and quantity, the share of posterior draws below the truth.
    failures
        The reason for each simulation that could not be fitted, by its number.
    """

    ranks: pd.DataFrame
    failures: dict[int, str]

    @property
    def p_value(self) -> float:
        """The evidence against uniform ranks, with Bonferroni's correction over the quantities."""
        return min(1.0, float(self.summary()["p_value"].min()) * self.ranks.shape[1])

    @property
    def ok(self) -> bool:
        return self.p_value >= FALSE_ALARM_RATE

    def summary(self) -> pd.DataFrame:
        """Summarise the ranks.

        Returns
        -------
        For each quantity, the coverage of the 50% and 95% intervals and a test of uniform ranks.
        """
        rows = []
        for name, column in self.ranks.items():
            ranks = column.dropna().to_numpy()
            # Folding turns a posterior that is too narrow or too wide into a shift.
            folded = np.abs(2 * ranks - 1)
            tests = [stats.kstest(each, "uniform").pvalue for each in (ranks, folded)]
            rows.append(
                (name, np.mean(folded < 0.5), np.mean(folded < 0.95), min(1, 2 * min(tests)))
            )
        return pd.DataFrame(rows, columns=["quantity", "coverage_50", "coverage_95", "p_value"])

    def plot(self) -> "Figure":
        """Draw a histogram of each quantity's ranks, which should be flat.

        Returns
        -------
        The Matplotlib figure.
        """
        from bayesmort.reporting.style import colour, label_axes, new_panels, plain

        figure, panels = new_panels(self.ranks.shape[1], 3, height=1.9, title="Ranks of the truth")
        for axes, (name, ranks) in zip(panels, self.ranks.items(), strict=True):
            axes.hist(ranks.dropna(), bins=10, range=(0, 1), color=colour(0))
            axes.axhspan(*stats.binom.interval(0.95, ranks.count(), 0.1), color="grey", alpha=0.3)
            axes.set_title(plain(str(name)), fontsize="small")
            label_axes(axes, "Rank", "Simulations")
        return figure

    def __repr__(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        counts = f"{len(self.ranks)} simulations, {len(self.failures)} not fitted"
        table = self.summary().to_string(index=False, float_format="%.3f")
        return f"Calibration {verdict} (p = {self.p_value:.2g}; {counts})\n{table}"


def calibrate(
    model: Model,
    data: TableLike,
    *,
    simulations: int = 200,
    truth: Model | None = None,
    columns: Columns = None,
    draws: int = 500,
    random_seed: int | None = None,
    executor: ExecutorLike = None,
    jobs: int = 1,
    progressbar: bool = True,
) -> Calibration:
    """Check by simulation that a model's posterior is calibrated on the design of `data`.

    Parameters
    ----------
    model
        The model to test.
    data
        Gives the groups, ages and exposures. Its deaths are replaced by simulated ones.
    simulations
        How many data sets to simulate and fit.
    truth
        The model that makes the data, if not `model` itself: a way to see what a wrong likelihood
        or prior would cost.
    draws
        The length of the one chain that is run for each simulation.
    columns, random_seed, executor, jobs, progressbar
        As in `fit_many`.

    Returns
    -------
    The ranks of the truth, with a verdict, a summary and a plot.
    """
    simulations = whole_number("simulations", simulations, 10)
    seed = chosen_seed(random_seed)
    prior = (truth or model).prior_predictive(
        data, columns=columns, draws=simulations * _PRIOR_THINNING, random_seed=seed
    )
    seeds = np.random.default_rng([seed, 2]).integers(2**62, size=simulations)
    method = model.default_method
    tasks = [
        (model, _one_draw(prior, number * _PRIOR_THINNING), Settings(draws, 1, each, method=method))
        for number, each in enumerate(seeds)
    ]
    results = run_tasks(
        _simulate,
        tasks,
        executor=executor,
        jobs=jobs,
        description="Calibrating",
        progressbar=progressbar,
    )
    failures = {number: each for number, each in enumerate(results) if isinstance(each, str)}
    ranks = {number: each for number, each in enumerate(results) if number not in failures}
    if not ranks:
        raise SpecificationError(f"No simulated data set could be fitted: {failures[0]}")
    return Calibration(pd.DataFrame.from_dict(ranks, orient="index"), failures)


def _one_draw(fit: Fit, draw: int) -> Fit:
    return _rebuilt(fit, fit.data, fit.posterior.isel(draw=[draw]))


def _rebuilt(fit: Fit, data: xr.Dataset, posterior: xr.Dataset) -> Fit:
    return type(fit)(fit.model, data, posterior, xr.Dataset(), fit.settings)


def _simulate(task: tuple[Model, Fit, Settings]) -> dict[str, float] | str:
    model, truth, settings = task
    rng = np.random.default_rng(settings.random_seed)
    try:
        with held_warnings():  # They concern simulated deaths, and would come once for each.
            data = truth.replicated_data(rng)
            settings = replace(settings, random_seed=int(rng.integers(2**62)))
            drawn = _test_quantities(fit_prepared(model, data, settings))
            known = _test_quantities(_rebuilt(truth, data, truth.posterior))
    except BayesmortError as error:
        return str(error)
    # A random place among the ties makes the ranks continuous.
    return {
        name: (np.sum(values < known[name]) + rng.random() * (1 + np.sum(values == known[name])))
        / (values.size + 1)
        for name, values in drawn.items()
        if name in known and not np.isnan(known[name]).any()
    }


def _test_quantities(fit: Fit) -> dict[str, np.ndarray]:
    """The headline quantities, and the log-likelihood, which shows whether the data were used."""
    quantities = {"log_likelihood": fit.total_log_likelihood().ravel()}
    for name, draws in fit.headline().items():
        labels, values = as_rows(draws)
        for row in np.unique(np.linspace(0, len(labels) - 1, _ELEMENTS_OF_A_QUANTITY).astype(int)):
            where = ", ".join(map(str, labels.iloc[row]))
            quantities[f"{name}[{where}]" if where else name] = values[..., row].ravel()
    return quantities

"""Ranks fits by how well they predict cells that were left out (PSIS-LOO)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.classical import ClassicalFit
from bayesmort.core.draws import draw_count, in_slices
from bayesmort.core.fit import Fit
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.likelihoods import likelihood_of, log_total_given_exposure, trials
from bayesmort.data.frames import warn_of
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.muting import muted


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data by Pareto-smoothed leave-one-out cross-validation.

    A binomial fit counts exposure + deaths / 2 people at risk, which tells it something of the
    deaths that it is to predict. Beside a fit with another likelihood, it is therefore scored on
    predicting the deaths from the exposure alone, as the other is.

    Parameters
    ----------
    fits
        The fits by name.

    Returns
    -------
    A frame indexed by name, best first. `elpd` is the expected log predictive density and `se` its
    standard error; `elpd_diff` is the shortfall from the best, with its standard error `dse`; `p`
    is the effective number of parameters. `unreliable` counts the cells whose Pareto k is too high
    to trust, and `max_pareto_k` is the highest.

    Warns
    -----
    ReliabilityWarning
        If a fit has such cells, failed its diagnostics or is approximate.
    """
    if isinstance(fits, Mapping) and any(isinstance(f, ClassicalFit) for f in fits.values()):
        raise SpecificationError(
            "compare ranks the results of fit(), and not those of fit_classical(). Rank fits by "
            "maximum likelihood on their .bic or .aic, of which the lowest is best."
        )
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise SpecificationError("compare takes named fits, such as {'gompertz': fit, ...}.")
    _refuse_different_data(fits)
    rows, pointwise = {}, {}
    mixed = len({_trials_hold_deaths(fit) for fit in fits.values()}) > 1
    for name, fit in fits.items():
        head_start = _head_start(fit) if mixed and _trials_hold_deaths(fit) else 0.0
        rows[name], pointwise[name] = _leave_one_out(fit, head_start)
        for doubt in _doubts(fit, rows[name]):
            warn_of([f"LOO of {name!r} is unreliable: {doubt}"], ReliabilityWarning)
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd", ascending=False)
    gaps = [pointwise[table.index[0]] - pointwise[name] for name in table.index]
    table.insert(0, "rank", np.arange(len(table)))
    table.insert(3, "elpd_diff", [gap.sum() for gap in gaps])
    table.insert(4, "dse", [np.sqrt(gap.size * gap.var()) for gap in gaps])
    return table


def _trials_hold_deaths(fit: Fit) -> bool:
    return likelihood_of(fit.model) == "binomial" and "trials" not in fit.data


def _head_start(fit: Fit) -> np.ndarray:
    """What each cell's binomial score owes to trials that grow with the deaths."""
    counts = FittedCounts(fit)
    means = sum(counts.means(part).sum(axis=(0, 1)) for part in counts.chunks(fit.posterior))
    probability = means / draw_count(fit.posterior) / counts.in_cells(trials(fit.data))
    return log_total_given_exposure(counts.in_cells(fit.data["exposure"]), probability)


def _leave_one_out(fit: Fit, head_start: np.ndarray | float) -> tuple[dict[str, float], np.ndarray]:
    size = fit.diagnostics().min_ess_bulk / draw_count(fit.posterior)
    efficiency = min(1.0, np.nan_to_num(size, nan=1.0))
    parts = [_by_cell(part, efficiency) for part in in_slices(fit.log_likelihood())]
    elpd, p, pareto_k, unreliable = np.hstack(parts)
    elpd -= head_start
    row = {
        "elpd": float(elpd.sum()),
        "se": float(np.sqrt(elpd.size * elpd.var())),
        "p": float(p.sum()),
        "unreliable": int(unreliable.sum()),
        "max_pareto_k": float(pareto_k.max() if np.isfinite(pareto_k).any() else 0),
    }
    return row, elpd


def _by_cell(log_likelihood: xr.DataArray, efficiency: float) -> np.ndarray:
    """Each cell's elpd, share of the effective parameters, Pareto k, and if that is too high."""
    from arviz_stats import loo

    values = log_likelihood.to_numpy().reshape(*log_likelihood.shape[:2], -1)
    found = np.zeros((4, values.shape[2]))
    found[0], found[2] = values[0, 0], -np.inf
    # Leaving out a cell that no parameter touches changes nothing, and ArviZ refuses it.
    varies = np.ptp(values, axis=(0, 1)) > 0
    if varies.any():
        varying = xr.Dataset({"deaths": (("chain", "draw", "cell"), values[..., varies])})
        tree = xr.DataTree.from_dict({"posterior": varying, "log_likelihood": varying})
        # Reported by the caller, with the fit's name.
        with muted("Estimated shape parameter of Pareto"):
            result = loo(tree, pointwise=True, reff=efficiency)
        found[0, varies], found[1, varies] = result.elpd_i, result.p / varies.sum()
        found[2, varies], found[3, varies] = result.pareto_k, result.pareto_k > result.good_k
    return found


def _doubts(fit: Fit, row: Mapping[str, float]) -> list[str]:
    doubts = []
    if row["unreliable"]:
        doubts.append(
            f"Pareto k is too high in {row['unreliable']} cells (up to {row['max_pareto_k']:.2f}). "
            "Each of them decides a parameter almost alone, so trust only large differences."
        )
    if not fit.diagnostics().ok:
        doubts.append("the fit failed its diagnostics.")
    if fit.method == "laplace" != fit.model.default_method:
        doubts.append("the fit is approximate.")
    return doubts


def _refuse_different_data(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    for name, fit in fits.items():
        if fit.method == "prior" or fit.observations() is None:
            raise SpecificationError(f"{name!r} has no pointwise posterior likelihood to compare.")
    for name, fit in others:
        if not _same_data(first, fit):
            raise SpecificationError(
                f"{name!r} and {first_name!r} were fitted to different data, so their LOO scores "
                "cannot be compared. Fit both to the same rows."
            )


def _same_data(first: Fit, second: Fit) -> bool:
    one, other = first.observations(), second.observations()
    assert one is not None and other is not None
    labels = set(one.coords) & set(other.coords)
    pairs: list[Sequence[ArrayLike]] = [
        (one, other),
        *((one[label], other[label]) for label in labels),
    ]
    if all("exposure" in fit.data and "observed" in fit.data for fit in (first, second)):
        pairs.append([FittedCounts(fit).in_cells(fit.data["exposure"]) for fit in (first, second)])
        # A suppressed count is scored as an interval, which is easier to hit than a number.
        pairs.append([FittedCounts(fit).upper for fit in (first, second)])
    return all(np.array_equal(a, b) for a, b in pairs)

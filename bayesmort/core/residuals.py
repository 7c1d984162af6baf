"""Tests of a fit's residuals, for scatter and for runs, that fail as often as their level says.

A fit follows its data, so its residuals are smaller than chance alone would make them, and a
comparison with fresh data rarely finds fault. For standardised counts, the residuals from the
posterior mean have covariance I - H, where H is the posterior covariance of the expected counts.
Fresh noise is shrunk to that covariance before it is compared with the real residuals.

A run shows as a large sum of residuals over neighbouring ages, years or cohorts. The sums are taken
in bell-shaped windows of several widths. The most extreme of all the tests is then compared with
the most extreme in each set of simulated residuals, which allows for there being many tests.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from bayesmort.types import Floats

# The standard deviations of the windows, in years.
WINDOWS = (1.5, 5.0)
# Beyond this leverage the fit just copies the data, and what is left is mostly sampling error.
_HIGHEST_LEVERAGE = 0.7
_LEAST_LEVERAGE = 0.01
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class _Windows:
    """Sums in windows along lines of cells, such as the ages of one year."""

    name: str
    to_lines: sparse.csr_array
    kernel: Floats

    def sums(self, values: Floats, power: int = 1) -> Floats:
        """From values by cell and table to sums by window and table."""
        lines = (self.to_lines @ values).reshape(len(self.kernel), -1)
        return np.asarray(self.kernel**power @ lines).reshape(-1, values.shape[1])

    def precision(self, variance: Floats, absorbed: Floats) -> Floats:
        """One over each sum's variance, less the part that the fit absorbs."""
        whole = self.sums(variance[:, None], power=2)[:, 0]
        parts = (absorbed[:, at : at + 20] for at in range(0, absorbed.shape[1], 20))
        left = whole - sum((self.sums(part) ** 2).sum(axis=1) for part in parts)
        # The floors keep one death where hardly any was expected, or a sum that the fit all but
        # fixes, from drowning the rest.
        return np.asarray(1 / (np.maximum(left, 0.05 * whole) + 0.25))


def residual_tests(
    labels: pd.DataFrame,
    residuals: Floats,
    variance: Floats,
    means: Floats,
    noise: Callable[[int], Floats],
    replicates: int,
) -> dict[str, float]:
    """Give the p-value of each kind of test, allowing for all the others. The least is the whole's.

    Parameters
    ----------
    labels
        A row for each cell. The columns ``age`` and ``year`` place it in time, if they are numbers.
    residuals, variance
        Each count less its posterior mean, and its variance at that mean.
    means
        Draws of the expected counts, by draw and cell.
    noise
        Gives so many simulated tables less their expectation, by table and cell.
    """
    spread = np.sqrt(variance + 1e-12)[:, None]
    directions, leverage = _fitted_directions(means, spread)
    copied = leverage > _HIGHEST_LEVERAGE
    lost = np.where(copied, 1.0, leverage)
    windows = list(_windows(labels))
    absorbed = spread * directions
    absorbed *= np.sqrt(lost)
    weights = [each.precision(variance, absorbed) for each in windows]
    del absorbed

    def statistics(tables: Floats, removed: np.ndarray) -> Floats:
        along = removed[:, None] * (directions.T @ (tables.T / spread))
        left = tables.T - spread * (directions @ along)
        return np.array(
            [w @ each.sums(left) ** 2 for w, each in zip(weights, windows, strict=True)]
        )

    step = max(1, _VALUES_AT_ONCE // len(residuals))
    sizes = np.diff([*range(0, replicates, step), replicates])
    # The directions are estimated from draws, so taking them out can make a run that was not there.
    real = np.minimum(*(statistics(residuals[None], x) for x in (copied, np.zeros_like(copied))))
    simulated = np.hstack([statistics(noise(size), 1 - np.sqrt(1 - lost)) for size in sizes])
    scores = _normal_scores(np.hstack([real, simulated]))
    # The real table counts among the simulated ones, so that no p-value is zero.
    p_values = (scores.max(axis=0) >= scores[:, :1]).mean(axis=1)
    names = np.array([each.name for each in windows])
    return {name: float(p_values[names == name].min()) for name in dict.fromkeys(names.tolist())}


def _fitted_directions(means: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors, by cell and direction, and the eigenvalues of H that matter."""
    centred = means - means.mean(axis=0)
    centred /= spread.T * np.sqrt(max(len(means) - 1, 1))
    few_cells = centred.shape[1] <= len(centred)
    products = centred.T @ centred if few_cells else centred @ centred.T
    # A model has far fewer directions than draws. This factor has them all: what it leaves out
    # has eigenvalues that add up to less than the least that matters.
    tolerance = _LEAST_LEVERAGE / len(products)
    triangle, order, rank, _ = linalg.lapack.dpstrf(products, tol=tolerance, lower=1)
    factor = np.tril(triangle[:, :rank])[np.argsort(order)]
    values, vectors = np.linalg.eigh(factor.T @ factor)
    values, vectors = values[values > _LEAST_LEVERAGE], vectors[:, values > _LEAST_LEVERAGE]
    vectors = factor @ (vectors / np.sqrt(values))
    return (vectors if few_cells else centred.T @ (vectors / np.sqrt(values))), values


def _normal_scores(squares: Floats) -> Floats:
    """Put sums of squares, by test and data set, on one scale. The first data set is the real one.

    A power that suits each test's skewness makes it nearly normal.
    """
    squares = np.round(squares, 9) + 1e-9
    simulated = squares[:, 1:]
    mean, variance = simulated.mean(axis=1), simulated.var(axis=1) + 1e-18
    third = ((simulated - mean[:, None]) ** 3).mean(axis=1)
    power = np.clip(1 - mean * third / (3 * variance**2), -1, 1)[:, None]
    values = special.boxcox(squares / mean[:, None], power)
    centre, scale = values[:, 1:].mean(axis=1), values[:, 1:].std(axis=1) + 1e-6
    return np.asarray((values - centre[:, None]) / scale[:, None])


def _windows(labels: pd.DataFrame) -> Iterator[_Windows]:
    yield _Windows("scatter", sparse.eye_array(len(labels), format="csr"), np.ones((1, 1)))
    labels = labels.loc[:, labels.nunique() > 1]
    times = [
        name for name in ("age", "year") if name in labels and labels[name].dtype.kind in "iuf"
    ]
    for name in times:
        yield from _along(name, labels[name], labels.drop(columns=name), WINDOWS)
        if labels.shape[1] > 1:
            yield from _along(name, labels[name], labels[[]], (0, *WINDOWS))
    if len(times) == 2:
        born = np.floor(labels["year"] - labels["age"])
        yield from _along("cohort", born, labels.drop(columns=times), (0, *WINDOWS))


def _along(
    name: str, times: pd.Series, keys: pd.DataFrame, widths: tuple[float, ...]
) -> Iterator[_Windows]:
    """Windows over time, within each combination of the keys. A width of 0 is a single time."""
    places, place = np.unique(times, return_inverse=True)
    line = keys.groupby(list(keys)).ngroup().to_numpy() if keys.shape[1] else np.zeros_like(place)
    lines, cells = line.max() + 1, np.arange(len(place))
    shape = (len(places) * lines, len(cells))
    to_lines = sparse.csr_array((np.ones(len(cells)), (place * lines + line, cells)), shape=shape)
    for width in widths:
        kernel = np.exp(-0.5 * ((places[:, None] - places) / max(width, 1e-3)) ** 2)
        yield _Windows(f"runs over {name}", to_lines, kernel)

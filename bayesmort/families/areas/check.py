"""The predictive check of a small-area fit, one slice of draws at a time.

The shared check needs the directions that a fit absorbs, and here there are thousands. So each
draw's distance from the data is compared with its distance from data that it simulates: in the
cells, and in each area's sums by age and by year. Such a check is slow to find fault.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.core.checks import Check, judged
from bayesmort.core.draws import thinned
from bayesmort.core.likelihoods import ObservedCounts, Poisson
from bayesmort.families.areas.surface import Surface
from bayesmort.types import Floats

_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 3_000_000, 40, 400


def check_areas(surface: Surface, rng: np.random.Generator, is_prior: bool) -> Check:
    cells, grid = surface.cells, surface.grid
    exposure, lower = (cells["exposure"] * cells["observed"]).to_numpy(), grid.to_numpy()
    upper = cells.get("deaths_upper", grid).to_numpy()
    summed = {"scatter": ()} | {
        f"areas by {dim}": axes
        for dim in ("age", "year")
        if grid.sizes.get(dim, 1) > 1
        if (
            axes := tuple(
                2 + i
                for i, d in enumerate(grid.dims)
                if d not in ("group", dim) and grid.sizes[d] > 1
            )
        )
    }
    distances, fitted = [], np.zeros(grid.shape)
    draws = thinned(
        surface.posterior, int(np.clip(_VALUES // grid.size, _FEWEST_DRAWS, _MOST_DRAWS))
    )
    for rates in surface.chunks(draws):
        mean = rates.to_numpy() * exposure
        replica = Poisson().draw(rng, mean, mean)
        # A suppressed count is as near to its replica as its interval allows.
        tables = np.clip(replica, lower, upper), replica
        distances.append([[_distance(x, mean, axes) for x in tables] for axes in summed.values()])
        fitted += mean.sum(axis=(0, 1))
    found = np.concatenate(distances, axis=2)
    excess = found[:, 0] - found[:, 1]
    chances = special.ndtr(-excess.mean(axis=1) / (excess.std(axis=1) + 1e-12))
    tests = dict(zip(summed, np.minimum(1, len(summed) * chances).tolist(), strict=True))
    table = _residuals(cells, fitted / found.shape[2])
    return judged(
        table, "Freeman-Tukey distance", found[0, 0], found[0, 1], {} if is_prior else tests
    )


def _distance(counts: Floats, mean: Floats, axes: tuple[int, ...]) -> Floats:
    gaps = np.sqrt(counts.sum(axis=axes)) - np.sqrt(mean.sum(axis=axes))
    return np.asarray(4 * (gaps**2).reshape(gaps.shape[0] * gaps.shape[1], -1).sum(axis=1))


def _residuals(cells: xr.Dataset, fitted: Floats) -> pd.DataFrame:
    counts = ObservedCounts(cells)
    mean = fitted.ravel()[counts.positions]
    nearest = np.clip(mean, counts.counts, counts.upper)
    labels = {dim: coord[1] for dim, coord in counts.coords().items() if dim != "cell"}
    # The deviance residual, since one death where a hundredth was expected is no great surprise.
    deviance = 2 * special.kl_div(nearest, np.maximum(mean, 1e-300))
    return pd.DataFrame(labels).assign(
        observed=np.where(counts.exact, counts.counts, np.nan),
        fitted=mean,
        residual=np.sign(nearest - mean) * np.sqrt(np.maximum(deviance, 0)),
    )

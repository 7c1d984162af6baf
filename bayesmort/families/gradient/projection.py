"""The regressions that define the RII and the SII on a gradient's table."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.core.checks import expected_within
from bayesmort.core.likelihoods import family
from bayesmort.families.gradient.cells import regressors
from bayesmort.families.gradient.regression import Family, Link, RankRegression

_MOST_ROUNDS = 50


class Projection:
    """One regression on rank for each period, or for each period and age band.

    The log link gives the log of the RII, and the identity link the SII. Each has an intercept for
    every age and a coefficient for every covariate. The SII of records is weighted by exposure, as
    the additive-hazards estimator is; that of counts maximises their likelihood.
    """

    def __init__(self, cells: xr.Dataset, link: Link, by_age: bool = False) -> None:
        self.link: Link = link
        self.family: Family = "binomial" if "trials" in cells else "poisson"
        if link == "identity" and cells.attrs["source"] == "records":
            self.family = "least_squares"
        self.shape = (cells.sizes["year"], cells.sizes["age"] if by_age else 1)
        self._exposure, self._design = cells["exposure"].to_numpy(), regressors(cells)
        self._stratum = cells["age_stratum"].to_numpy()
        self.part = cells["year_index"].to_numpy() * self.shape[1]
        self.part += cells["age_index"].to_numpy() * by_age

    def regressions(
        self, usable: np.ndarray | bool = True
    ) -> Iterator[tuple[tuple[int, int], np.ndarray, RankRegression]]:
        """Yield the period and band, the rows and the regression of each part that has rows."""
        for part in np.unique(self.part):
            rows = np.flatnonzero((self.part == part) & usable)
            if rows.size:
                data = self._exposure[rows], self._design[rows], self._stratum[rows]
                year, band = divmod(int(part), self.shape[1])
                yield (year, band), rows, RankRegression(*data, self.family, self.link)

    def slopes(self, expected: np.ndarray) -> np.ndarray:
        """Turn the last axis of expected counts, the subgroups, into slopes by period and band."""
        tables = expected.reshape(-1, expected.shape[-1])
        slopes = np.full((len(tables), *self.shape), np.nan)
        for (year, band), rows, regression in self.regressions():
            slopes[:, year, band] = regression.slopes(tables[:, rows])
        return slopes.reshape(*expected.shape[:-1], *self.shape)


def filled_deaths(cells: xr.Dataset) -> xr.DataArray:
    """Give the counts, with each suppressed one at its expectation within its limits.

    Leaving out the smallest counts would bias a regression. The expectation is that of the
    multiplicative model, refitted until the two agree (the EM algorithm), which is then at its
    maximum likelihood.
    """
    if "deaths_upper" not in cells:
        return cells["deaths"]
    lower, upper = cells["deaths"].to_numpy(), cells["deaths_upper"].to_numpy()
    filled, projection = (lower + upper) / 2, Projection(cells, "log")
    counts = family(projection.family)
    for cause, observed in enumerate(cells["observed"].to_numpy()):
        for _, rows, regression in projection.regressions(observed):
            hidden = upper[cause, rows] > lower[cause, rows]
            if not hidden.any():
                continue
            at, size = (cause, rows[hidden]), regression.exposure[hidden]
            for _ in range(_MOST_ROUNDS):
                mean, before = regression.estimate(filled[cause, rows]).fitted[hidden], filled[at]
                filled[at] = expected_within(counts, lower[at], upper[at], mean, size)
                if np.abs(filled[at] - before).max() < 1e-3:
                    break
    return cells["deaths"].copy(data=filled)

"""The regressions that define the RII and the SII on a gradient's table."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.families.gradient.cells import regressors
from bayesmort.families.gradient.regression import Family, Link, RankRegression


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
        self._part = cells["year_index"].to_numpy() * self.shape[1]
        self._part += cells["age_index"].to_numpy() * by_age

    def regressions(
        self, usable: np.ndarray | bool = True
    ) -> Iterator[tuple[tuple[int, int], np.ndarray, RankRegression]]:
        """Yield the period and band, the rows and the regression of each part that has rows."""
        for part in np.unique(self._part):
            rows = np.flatnonzero((self._part == part) & usable)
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

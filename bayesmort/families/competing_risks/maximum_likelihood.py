"""Maximum likelihood for one cause's piecewise-constant proportional hazard.

For given coefficients, each band's hazard is its deaths over its risk-weighted exposure. Newton's
method therefore runs on the coefficients alone, and no table of patterns by bands by terms is made.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from bayesmort.data.frames import list_some
from bayesmort.errors import DataError
from bayesmort.newton import newton

# Stops a coefficient whose estimate is infinite near -20, and moves no other.
_FAINT_RIDGE = 1e-9


@dataclass(frozen=True)
class HazardEstimate:
    """Coefficients, and what the baseline and its errors follow from.

    Attributes
    ----------
    weighted_exposure
        Each band's person-years, weighted by relative risk.
    band_means
        Each band's mean of the terms under the same weights, by band and term.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    weighted_exposure: np.ndarray
    band_means: np.ndarray
    log_likelihood: float

    @property
    def errors(self) -> np.ndarray:
        """The coefficients' standard errors."""
        return np.sqrt(np.diag(self.covariance))


def maximise_hazard(
    terms: np.ndarray, exposure: np.ndarray, deaths: np.ndarray, ridge: float = _FAINT_RIDGE
) -> HazardEstimate:
    """Fit one cause. `terms` is by pattern and term; `exposure` and `deaths` by pattern and band.

    `ridge` is the precision of a normal penalty on each coefficient.
    """
    band_deaths, score_of_deaths = deaths.sum(axis=0), deaths.sum(axis=1) @ terms

    def log_likelihood(beta: np.ndarray) -> float:
        weighted = np.maximum(np.exp(terms @ beta) @ exposure, 1e-300)
        baseline_part = xlogy(band_deaths, band_deaths / weighted).sum() - band_deaths.sum()
        return float(score_of_deaths @ beta + baseline_part)

    def newton_step(beta: np.ndarray) -> tuple[np.ndarray, bool]:
        weighted, means, information = _moments(terms, exposure, band_deaths, beta)
        covariance = np.linalg.inv(information + ridge * np.eye(len(beta)))
        score = score_of_deaths - band_deaths @ means - ridge * beta
        latest[:] = covariance, weighted, means
        return covariance @ score, score @ covariance @ score < 1e-9

    def penalised(beta: np.ndarray) -> float:
        return log_likelihood(beta) - ridge * float(beta @ beta) / 2

    latest: list[np.ndarray] = []
    beta, _ = newton(np.zeros(terms.shape[1]), newton_step, penalised)
    covariance, weighted, means = latest
    return HazardEstimate(beta, covariance, weighted, means, log_likelihood(beta))


def refuse_collinear(
    terms: np.ndarray, exposure: np.ndarray, names: Sequence[str], whose: str
) -> None:
    """Name the terms that the data cannot tell from each other or from the baseline."""
    constant = [name for name, values in zip(names, terms.T, strict=True) if np.ptp(values) == 0]
    if constant:
        raise DataError(
            f"In {whose}, these terms are the same for everyone, and so collinear with the "
            f"baseline: {list_some(constant, 12)}. Remove them; for an interaction, merge the "
            "levels whose combination nobody has."
        )
    band_exposure = exposure.sum(axis=0)
    _, _, within_bands = _moments(terms, exposure, band_exposure, np.zeros(len(names)))
    spread = np.sqrt(exposure.sum(axis=1) @ terms**2)
    eigenvalues, vectors = np.linalg.eigh(within_bands / np.outer(spread, spread))
    involved = np.abs(vectors[:, eigenvalues < 1e-10]).max(axis=1, initial=0) > 1e-4
    if involved.any():
        listed = list_some(np.array(names)[involved], 12)
        raise DataError(
            f"In {whose}, these terms are collinear, with each other or with the age bands: "
            f"{listed}. Their effects cannot be told apart, so remove one."
        )


def _moments(
    terms: np.ndarray, exposure: np.ndarray, band_deaths: np.ndarray, beta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the risk-weighted exposure and term means by band, and the information."""
    at_risk = exposure * np.exp(terms @ beta)[:, None]
    weighted = np.maximum(at_risk.sum(axis=0), 1e-300)
    means = at_risk.T @ terms / weighted[:, None]
    expected = at_risk @ (band_deaths / weighted)
    return weighted, means, (terms.T * expected) @ terms - (means.T * band_deaths) @ means

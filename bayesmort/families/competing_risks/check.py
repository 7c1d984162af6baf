"""The predictive check of a competing-risks fit."""

from itertools import islice, pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse
from scipy.special import kl_div

from bayesmort.core.checks import Check, judged
from bayesmort.core.residuals import residual_tests
from bayesmort.data.splitting import band_labels
from bayesmort.families.competing_risks.cohort import Cohort, describe_profile, is_continuous
from bayesmort.families.competing_risks.hazards import Hazards
from bayesmort.families.competing_risks.likelihood import RecordLikelihood

MOST_AGE_GROUPS = 4
QUANTILE_GROUPS = 5


def check_margins(
    hazards: Hazards, likelihood: RecordLikelihood, rng: np.random.Generator, is_fitted: bool
) -> Check:
    """Compare deaths by cause, broad age and the level of each covariate with replicated deaths.

    An effect that changes with age, or a continuous term of the wrong shape, shows in these
    margins. They overlap, so deaths are replicated by pattern and then added up.
    """
    cells, effects = hazards.cohort.cells, hazards.effects
    exposure = cells["pattern_exposure"].to_numpy()
    merge, age_labels = _age_groups(cells)
    membership, level_labels = _levels(hazards.cohort)
    pattern, group = np.nonzero(exposure @ merge)
    # Adds the occupied cells of patterns and age groups into the margins.
    into_margins = sparse.kron(membership, sparse.eye_array(len(age_labels)), format="csc")
    into_margins = into_margins[:, pattern * len(age_labels) + group].tocsr()
    occupied = sparse.csr_array(exposure[pattern] * merge.T[group])
    observed = np.einsum("pbc,bg->pgc", cells["pattern_deaths"].to_numpy(), merge)
    observed = into_margins @ observed[pattern, group]

    by_cell, means, noise, distances = np.zeros((len(pattern), observed.shape[1])), [], [], []
    for log_baseline, effect in zip(hazards.log_baselines, effects, strict=True):
        risks = np.exp(likelihood.log_risks(effect)).T
        mean = np.minimum((occupied @ np.exp(log_baseline).T) * risks[pattern], 1e15)
        expected, replica = into_margins @ mean, into_margins @ rng.poisson(mean)
        distances.append([2 * kl_div(deaths, expected).sum() for deaths in (observed, replica)])
        by_cell += mean / len(effects)
        means.append(expected)
        noise.append(replica - expected)
    fitted, tests = into_margins @ by_cell, {}
    if is_fitted:
        tests = _margin_tests(into_margins, by_cell, observed, np.array(means), np.array(noise))

    labels = [level_labels, age_labels, cells["cause"].to_numpy()]
    table = pd.MultiIndex.from_product(labels, names=["among", "age", "cause"]).to_frame(
        index=False
    )
    residual = np.sign(observed - fitted) * np.sqrt(np.abs(2 * kl_div(observed, fitted)))
    table = table.assign(
        observed=observed.ravel(), fitted=fitted.ravel(), residual=residual.ravel()
    )
    real, replicated = np.transpose(distances)
    return judged(table, "Deviance by cause, age and covariate", real, replicated, tests)


def _margin_tests(
    into_margins: sparse.csr_array,
    by_cell: np.ndarray,
    observed: np.ndarray,
    means: np.ndarray,
    noise: np.ndarray,
) -> dict[str, float]:
    """Test the scatter of the margins, whose last axis is the cause, once they are uncorrelated."""
    roots = []
    for mean in by_cell.T:
        covariance = (into_margins.multiply(mean) @ into_margins.T).toarray()
        values, vectors = linalg.eigh(covariance)
        kept = values > 1e-9 * values.max()
        roots.append((vectors[:, kept], values[kept]))

    def uncorrelated(margins: np.ndarray) -> np.ndarray:
        parts = [margins[..., cause] @ vectors for cause, (vectors, _) in enumerate(roots)]
        return np.concatenate(parts, axis=-1)

    variance, tables = np.concatenate([values for _, values in roots]), iter(uncorrelated(noise))
    return residual_tests(
        pd.DataFrame(index=range(len(variance))),
        uncorrelated(observed - means.mean(axis=0)),
        variance,
        uncorrelated(means),
        lambda size: np.array(list(islice(tables, size))),
        len(noise),
    )


def _age_groups(cells: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """Merge the bands into a few groups with similar deaths: a 0/1 matrix, and the labels."""
    deaths = cells["deaths"].sum("cause").to_numpy()
    share = (deaths.cumsum() - deaths / 2) / deaths.sum()
    quarter = np.minimum(share * MOST_AGE_GROUPS, MOST_AGE_GROUPS - 1).astype(int)
    _, first, group = np.unique(quarter, return_index=True, return_inverse=True)
    edges = np.append(cells["age"][first], (cells["age"] + cells["width"])[-1])
    return np.eye(len(first))[group], band_labels(edges)


def _levels(cohort: Cohort) -> tuple[sparse.csr_array, list[str]]:
    """Say which patterns are in each level or fifth of each covariate: a 0/1 matrix, and labels."""
    patterns, years = cohort.patterns, cohort.cells["pattern_exposure"].to_numpy().sum(axis=1)
    labels, rows = ["everyone"], [np.zeros(len(patterns), dtype=int)]
    for name, column in patterns.items():
        if is_continuous(column, cohort.design):
            shares = np.arange(1, QUANTILE_GROUPS) / QUANTILE_GROUPS
            cuts = np.unique(np.quantile(column, shares, weights=years, method="inverted_cdf"))
            codes = np.searchsorted(cuts, column)
            names = [f"{name} up to {cuts[0]:.3g}"]
            names += [f"{name} from {low:.3g} to {high:.3g}" for low, high in pairwise(cuts)]
            names += [f"{name} above {cuts[-1]:.3g}"]
        else:
            codes, levels = pd.factorize(column, sort=True)
            names = [describe_profile({name: level}) for level in levels]
        rows.append(len(labels) + codes)
        labels += names
    at = (np.concatenate(rows), np.tile(np.arange(len(patterns)), len(rows)))
    return sparse.csr_array((np.ones(len(at[0])), at), shape=(len(labels), len(patterns))), labels

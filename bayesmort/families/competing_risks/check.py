"""The predictive check of a competing-risks fit."""

from itertools import islice, pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse
from scipy.special import kl_div

from bayesmort.core.checks import Check, judged
from bayesmort.core.residuals import residual_tests
from bayesmort.data.splitting import band_labels, distinct_patterns
from bayesmort.families.competing_risks.cohort import Cohort, describe_profile, is_continuous
from bayesmort.families.competing_risks.hazards import Hazards
from bayesmort.families.competing_risks.likelihood import RecordLikelihood
from bayesmort.families.competing_risks.sampled import is_sampled, score_products

MOST_AGE_GROUPS = 4
QUANTILE_GROUPS = 5
# Keeps a margin in which a sample has hardly anyone from being scaled by chance.
_FLOOR = 0.05
_SLIGHT_LEVERAGE = 0.3
_Axes = list[tuple[np.ndarray, np.ndarray]]


def check_margins(
    hazards: Hazards, likelihood: RecordLikelihood, rng: np.random.Generator, is_fitted: bool
) -> Check:
    """Compare deaths by cause, broad age and the level of each covariate with replicated deaths.

    An effect that changes with age, or a continuous term of the wrong shape, shows in these
    margins. They overlap, so deaths are replicated in the cells that they are made of, and then
    added up. A weighted sample's departures from the fit are first scaled to those of plain counts.
    """
    cells = hazards.cohort.cells
    log_baselines, effects = likelihood.narrowed(hazards.log_baselines, hazards.effects)
    merge, age_labels = _age_groups(cells)
    kind_of_pattern, membership, level_labels = _levels(hazards.cohort)
    # A cell is an age group of the patterns that are alike in every margin.
    into_margins = sparse.kron(membership, sparse.eye_array(len(age_labels)), format="csr")
    exposure = cells["pattern_exposure"].to_numpy()
    pattern, band = np.nonzero(exposure)
    at = kind_of_pattern[pattern] * len(merge) + band, pattern
    into_bands = sparse.csr_array(
        (exposure[pattern, band], at), shape=(membership.shape[1] * len(merge), len(exposure))
    )

    def in_cells(by_band: np.ndarray) -> np.ndarray:
        return np.asarray(merge.T @ by_band).reshape(-1, by_band.shape[-1])

    deaths = np.zeros((membership.shape[1], *cells["pattern_deaths"].shape[1:]))
    np.add.at(deaths, kind_of_pattern, cells["pattern_deaths"].to_numpy())
    observed = into_margins @ in_cells(deaths)

    by_cell, means, replicas = np.zeros(in_cells(deaths).shape), [], []
    for log_baseline, effect in zip(log_baselines, effects, strict=True):
        years = into_bands @ np.exp(likelihood.log_risks(effect)).T
        mean = np.minimum(in_cells(years.reshape(deaths.shape) * np.exp(log_baseline).T), 1e15)
        by_cell += mean / len(effects)
        means.append(into_margins @ mean)
        replicas.append(into_margins @ rng.poisson(mean))
    expected, fitted, tests = np.array(means), into_margins @ by_cell, {}
    plain = observed
    if is_fitted:
        roots = _principal_axes(into_margins, by_cell)
        if is_sampled(cells):
            risks = np.exp(likelihood.log_risks(effects.mean(axis=0)))
            members = membership.T.tocsr()[kind_of_pattern]
            free = _unfitted_directions(_standardised(expected - fitted, roots))

            def scores_of(patterns: np.ndarray, surplus: np.ndarray) -> np.ndarray:
                margins = np.einsum("rl,rcg->rlgc", members[patterns].toarray(), surplus @ merge)
                return np.asarray(_standardised(margins.reshape(-1, *fitted.shape), roots) @ free)

            baseline = np.exp(log_baselines).mean(axis=0)
            products = score_products(cells, baseline, risks, scores_of, len(free))
            gaps = _standardised(observed - fitted, roots) @ free
            change = gaps @ products.narrowing(_FLOOR, _FLOOR) - gaps
            plain = observed + _as_margins(free @ change, roots)
        tests = _margin_tests(roots, plain, expected, np.array(replicas) - expected)
    plain = np.maximum(plain, 0)

    labels = [level_labels, age_labels, cells["cause"].to_numpy()]
    table = pd.MultiIndex.from_product(labels, names=["among", "age", "cause"]).to_frame(
        index=False
    )
    residual = np.sign(plain - fitted) * np.sqrt(np.abs(2 * kl_div(plain, fitted)))
    unit = cells.attrs.get("sampling_unit", 1)
    table = table.assign(
        observed=unit * observed.ravel(), fitted=unit * fitted.ravel(), residual=residual.ravel()
    )
    real, replicated = (2 * kl_div(each, expected).sum(axis=(1, 2)) for each in (plain, replicas))
    return judged(table, "Deviance by cause, age and covariate", real, replicated, tests)


def _principal_axes(into_margins: sparse.csr_array, by_cell: np.ndarray) -> _Axes:
    """For each cause, the directions in which Poisson margins are uncorrelated, and variances."""
    roots = []
    for mean in by_cell.T:
        covariance = (into_margins.multiply(mean) @ into_margins.T).toarray()
        values, vectors = linalg.eigh(covariance)
        kept = values > 1e-9 * values.max()
        roots.append((vectors[:, kept], values[kept]))
    return roots


def _unfitted_directions(draws: np.ndarray) -> np.ndarray:
    """The directions, as columns, in which standardised margins hardly move with the parameters."""
    leverage, directions = np.linalg.eigh(draws.T @ draws / len(draws))
    return np.asarray(directions[:, leverage < _SLIGHT_LEVERAGE])


def _standardised(margins: np.ndarray, roots: _Axes) -> np.ndarray:
    """From margins, whose last axis is the cause, to uncorrelated values of unit variance."""
    parts = [margins[..., cause] @ (axes / np.sqrt(v)) for cause, (axes, v) in enumerate(roots)]
    return np.concatenate(parts, axis=-1)


def _as_margins(standardised: np.ndarray, roots: _Axes) -> np.ndarray:
    parts = np.split(standardised, np.cumsum([len(values) for _, values in roots])[:-1])
    pairs = zip(parts, roots, strict=True)
    return np.column_stack([axes @ (part * np.sqrt(values)) for part, (axes, values) in pairs])


def _margin_tests(
    roots: _Axes, observed: np.ndarray, means: np.ndarray, noise: np.ndarray
) -> dict[str, float]:
    """Test the scatter of the margins, whose last axis is the cause, once they are uncorrelated."""
    variance = np.concatenate([values for _, values in roots])

    def uncorrelated(margins: np.ndarray) -> np.ndarray:
        return np.asarray(_standardised(margins, roots) * np.sqrt(variance))

    tables = iter(uncorrelated(noise))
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


def _levels(cohort: Cohort) -> tuple[np.ndarray, sparse.csr_array, list[str]]:
    """Sort the patterns into kinds by the level or fifth of each covariate.

    Gives each pattern's kind, a 0/1 matrix by level and kind, and the levels' labels.
    """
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
    kinds, kind_of_pattern = distinct_patterns(pd.DataFrame(np.column_stack(rows)))
    at = (kinds.to_numpy().ravel(), np.repeat(np.arange(len(kinds)), len(rows)))
    membership = sparse.csr_array((np.ones(len(at[0])), at), shape=(len(labels), len(kinds)))
    return kind_of_pattern, membership, labels

"""A few stand-ins for the many values of a continuous covariate.

People enter the likelihood through the sum of person-years x exp(slope x value) in each age band.
Gauss quadrature for the distribution of the values, with n nodes, gives that sum exactly for every
polynomial below degree 2n, so a dozen nodes give it to rounding error however many people there
are. The nodes are accepted only if they do so far beyond the slopes that the data allow.
"""

import numpy as np

NODES = (6, 10, 16, 24)
TOLERANCE = 1e-10
_REACH_IN_ERRORS = 10


def condensed(
    terms: np.ndarray,
    exposure: np.ndarray,
    combination: np.ndarray,
    effects: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Give far fewer patterns with the same likelihood, or None if there are none.

    Parameters
    ----------
    terms, exposure
        By pattern and term, and by pattern and band.
    combination
        Each pattern's combination of the terms that have few values. Within each, the other terms
        must lie on a line, as one covariate and its interactions do.
    effects, errors
        Rough estimates and their standard errors, by cause and term.
    """
    size = np.bincount(combination)
    if NODES[0] * len(size) * exposure.shape[1] > len(terms) / 2:
        return None
    pieces = []
    for rows in np.split(np.argsort(combination, kind="stable"), size.cumsum()[:-1]):
        origin = terms[rows].mean(axis=0)
        offsets = terms[rows] - origin
        direction = offsets[np.abs(offsets).sum(axis=1).argmax()]
        direction = direction / (np.linalg.norm(direction) or 1)
        values = offsets @ direction
        if np.abs(offsets - np.outer(values, direction)).max() > 1e-12:
            return None
        reach = (np.abs(effects @ direction) + _REACH_IN_ERRORS * errors @ np.abs(direction)).max()
        for band, years in enumerate(exposure[rows].T):
            nodes, weights = _stand_ins(values[years > 0], years[years > 0], max(reach, 1.0))
            in_band = np.outer(weights, np.arange(exposure.shape[1]) == band)
            pieces.append((origin + np.outer(nodes, direction), in_band))
    few_terms, few_years = (np.concatenate(each) for each in zip(*pieces, strict=True))
    return (few_terms, few_years) if len(few_terms) <= len(terms) / 2 else None


def _stand_ins(
    values: np.ndarray, years: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give few nodes, and their weights, that serve for slopes up to `reach`."""
    if len(values) <= NODES[-1]:
        return values, years
    if len(np.unique(values)) <= NODES[-1]:
        distinct, position = np.unique(values, return_inverse=True)
        return distinct, np.bincount(position, years)
    slopes, ends = np.array([[-reach], [reach]]), np.array([[values.min()], [values.max()]])
    exact = np.exp(slopes * (values - ends)) @ years
    for count in NODES:
        nodes, weights = _gauss_rule(values, years, count)
        if np.allclose(np.exp(slopes * (nodes - ends)) @ weights, exact, rtol=TOLERANCE, atol=0):
            return nodes, weights
    # A long tail or a steep slope: each half of the range is easier.
    lower = values <= ends.mean()
    halves = [_stand_ins(values[half], years[half], reach) for half in (lower, ~lower)]
    nodes, weights = (np.concatenate(each) for each in zip(*halves, strict=True))
    return nodes, weights


def _gauss_rule(values: np.ndarray, years: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Golub and Welsch's rule, from the values in a basis of orthonormal polynomials."""
    basis = np.empty((count, len(values)))
    basis[0] = np.sqrt(years / years.sum())
    for degree in range(1, count):
        following = values * basis[degree - 1]
        for _ in range(2):  # Once is not enough in floating point.
            following -= basis[:degree] @ following @ basis[:degree]
        basis[degree] = following / (np.linalg.norm(following) or 1)
    nodes, vectors = np.linalg.eigh((basis * values) @ basis.T)
    return nodes, years.sum() * vectors[0] ** 2

"""The frequentist estimates of the excess fraction, as a table with notes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from bayesmort.core.classical import ClassicalFit
from bayesmort.errors import DataError
from bayesmort.families.excess.groups import Groups
from bayesmort.families.excess.inversion import FRACTIONS, ChiSquareCurve, chi_square
from bayesmort.types import Floats

# The quantity, the method, and then the estimate and its two limits.
Row = tuple[str, str, *tuple[float, ...]]

MONTE_CARLO = "Monte Carlo"
_SHARE_LIMITS = (
    "The Monte Carlo share explained measures how much the adjustment narrows the scatter of the "
    "counts. Its limits hold only the chance in the counts, so they are too narrow for the share "
    "of the true excess fraction, which depends on the lowest group."
)


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalExcessFractionFit(ClassicalFit):
    """The Monte Carlo and the naive excess fraction, or that against a reference group.

    Attributes
    ----------
    chi_square
        Pearson's statistic of the data.
    expected_chi_square
        Its expectation under a geometric ladder, indexed by excess fraction from 0 to 0.99.
        It is empty where there is a reference group.
    """

    chi_square: float = np.nan
    expected_chi_square: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))


def against_group(observed: Floats, expected: Floats, group: int) -> Floats:
    """Equation 3.1 for a group chosen beforehand, then its exact lower and upper 95% limit.

    Given the total, the group's cases are binomial, so the limits are Clopper and Pearson's.
    """
    own, rest = observed[group], observed.sum() - observed[group]
    most = special.betaincinv(own + 1, rest, 0.975) if rest > 0 else 1.0
    least = special.betaincinv(own, rest + 1, 0.025) if own > 0 else 0.0
    share = own / (own + rest) if own + rest > 0 else np.nan
    return 1 - np.array([share, most, least]) * expected.sum() / expected[group]


def classical_excess(
    groups: Groups, reference: str | None, simulations: int, rng: np.random.Generator
) -> ClassicalExcessFractionFit:
    """Estimate from the groups that have a count."""
    if groups.has_suppressed:
        raise DataError(
            "The frequentist estimates need exact counts, and some are suppressed. Use fit(), "
            "which takes a suppressed count as an interval."
        )
    groups = groups.only(groups.observed)
    observed, expected = groups.cases.to_numpy(), groups.expected.to_numpy()
    statistic = float(chi_square(observed, expected))
    if reference is not None:
        position = groups.cases.indexes["group"].get_loc(reference)
        exact = against_group(observed, expected, position)
        rows: list[Row] = [("excess_fraction", "exact", *exact)]
        if groups.unadjusted is not None:
            rows.append(_share_against_group(groups, position, simulations, rng))
        return ClassicalExcessFractionFit(_table(rows), chi_square=statistic)

    total, ratios = float(observed.sum()), observed / expected
    curve = ChiSquareCurve.simulate(expected, simulations, rng)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [
            ("excess_fraction", MONTE_CARLO, *curve.estimate(observed, simulations, rng)),
            ("excess_fraction", "naive", 1 - ratios.min() * expected.sum() / total, np.nan, np.nan),
            ("risk_ratio", "naive", ratios.max() / ratios.min(), np.nan, np.nan),
        ]
    means = pd.Series(curve.expected(total), pd.Index(FRACTIONS, name="excess_fraction"))
    notes = _notes(statistic, means)
    if groups.unadjusted is not None:
        rows.append(_share_explained(groups, curve, simulations, rng))
        notes += (_SHARE_LIMITS,)
    return ClassicalExcessFractionFit(
        _table(rows),
        notes=notes,
        chi_square=statistic,
        expected_chi_square=means.rename("expected_chi_square"),
    )


def _table(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["quantity", "method", "estimate", "lower", "upper"])


def _notes(statistic: float, means: pd.Series) -> tuple[str, ...]:
    if statistic <= means.iloc[0]:
        return (
            f"The chi-square, {statistic:.1f}, is not above the {means.iloc[0]:.0f} expected with "
            "no inequality at all, so the Monte Carlo estimate is 0.",
        )
    if statistic >= means.max():
        return (
            f"The chi-square, {statistic:.1f}, is above what any ladder up to an excess fraction "
            "of 0.99 is expected to give, so the Monte Carlo estimate stops there.",
        )
    return ()


def _share_explained(
    groups: Groups, curve: ChiSquareCurve, simulations: int, rng: np.random.Generator
) -> Row:
    """Both fractions come from the same counts, so the bootstrap redraws those once for both."""
    observed = groups.cases.to_numpy()
    total, counts = float(observed.sum()), _with_resamples(observed, simulations, rng)
    fractions = []
    unadjusted = groups.before_adjustment().expected.to_numpy()
    for each in curve, ChiSquareCurve.simulate(unadjusted, simulations, rng):
        statistics = chi_square(counts, each.shares)
        # Redrawing adds the noise of the counts a second time; take out its mean.
        statistics[1:] += statistics[0] - statistics[1:].mean()
        fractions.append(each.invert(statistics, total))
    return _share_row(MONTE_CARLO, *fractions)


def _share_against_group(
    groups: Groups, position: int, simulations: int, rng: np.random.Generator
) -> Row:
    counts = _with_resamples(groups.cases.to_numpy(), simulations, rng)
    own = counts[:, position] / np.maximum(counts.sum(axis=1), 1e-300)
    sizes = (each.expected.to_numpy() for each in (groups, groups.before_adjustment()))
    return _share_row("bootstrap", *(1 - own * size.sum() / size[position] for size in sizes))


def _with_resamples(observed: Floats, simulations: int, rng: np.random.Generator) -> Floats:
    return np.vstack([observed, rng.poisson(observed, (min(simulations, 4000), observed.size))])


def _share_row(method: str, adjusted: Floats, unadjusted: Floats) -> Row:
    """The estimate is first in each array. Limits need a fraction to explain in most resamples."""
    shares = 1 - adjusted / np.where(unadjusted > 0, unadjusted, np.nan)
    defined = np.isfinite(shares[1:]).mean() > 0.975
    lower, upper = np.nanquantile(shares[1:], [0.025, 0.975]) if defined else (np.nan, np.nan)
    return "share_explained", method, shares[0], lower, upper

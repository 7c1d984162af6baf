"""A simulation study of the excess-fraction estimators, on any group sizes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.core.tasks import run_tasks
from bayesmort.engine.settings import chosen_seed, whole_number
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.excess.classical import MONTE_CARLO, against_group
from bayesmort.families.excess.inversion import ChiSquareCurve
from bayesmort.families.excess.model import DEFAULT_PRIORS
from bayesmort.families.excess.risks import excess_fraction, log_risks
from bayesmort.types import Floats

ESTIMATORS = ("naive", MONTE_CARLO, *DEFAULT_PRIORS)

# Log risks that span a range of 1; for "lognormal" that is the expected range.
_SHAPES: dict[str, Callable[[int, np.random.Generator], Floats]] = {
    "geometric": lambda n, rng: np.linspace(0, 1, n),
    "lognormal": lambda n, rng: rng.normal(size=n) / (2 * special.ndtri((n - 0.375) / (n + 0.25))),
    "low_outlier": lambda n, rng: np.append(0.0, np.ones(n - 1)),
    "high_outlier": lambda n, rng: np.append(np.zeros(n - 1), 1.0),
}
_DATA_SETS_A_TASK = 100
_ORDERS, _SIMULATIONS = 4000, 600
# One short chain a data set: its error is small beside that of the estimators.
_WARM_UP, _DRAWS = 100, 400


def compare_estimators(
    expected: ArrayLike,
    risks: str | Sequence[float] = "geometric",
    *,
    risk_ratio: float = 1.5,
    replicates: int = 200,
    estimators: Sequence[str] = ESTIMATORS,
    random_seed: int | None = None,
    executor: Executor | None = None,
    jobs: int = 1,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Simulate data with known risks, and see how well each estimator finds the excess fraction.

    Each replicate deals the true risks to the groups at random and draws Poisson counts.

    Parameters
    ----------
    expected
        The expected cases in each group of your design.
    risks
        The true risks: "geometric", "lognormal", "low_outlier" or "high_outlier" (all equal but
        one), or one relative risk for each group.
    risk_ratio
        The highest true risk over the lowest, for a named shape; 1 means no inequality. For
        "lognormal" it is the typical ratio.
    replicates
        The number of data sets.
    estimators
        Any of "naive", "Monte Carlo", "geometric", "lognormal" and "flexible". The last three
        are posterior medians under the default priors. The naive interval is the exact one that
        would hold had the lowest group been chosen beforehand.
    random_seed, progressbar
        As in `ExcessFraction.fit`.
    executor, jobs
        As in `fit_many`. The results do not depend on them.

    Returns
    -------
    A frame indexed by estimator: the mean `truth`, the `bias`, the root mean squared error
    `rmse`, the `coverage` and mean `width` of the 95% intervals, and the Monte Carlo standard
    errors `bias_se` and `coverage_se`.
    """
    sizes = _positive(expected, "expected")
    true_log_risks = _truth(risks, risk_ratio, sizes.size)
    replicates = whole_number("replicates", replicates, 2)
    names = list(dict.fromkeys([estimators] if isinstance(estimators, str) else estimators))
    for name in names or [""]:
        if name not in ESTIMATORS:
            raise SpecificationError(unknown_name("estimator", name, ESTIMATORS))
    # Separate streams keep the data sets the same whichever estimators are asked for.
    seeds = np.random.SeedSequence(chosen_seed(random_seed)).spawn(1 + len(ESTIMATORS))
    first, *streams = map(np.random.PCG64, seeds)
    truth, counts = _simulate(sizes, true_log_risks, replicates, np.random.Generator(first))
    blocks = np.split(counts, range(_DATA_SETS_A_TASK, replicates, _DATA_SETS_A_TASK))
    tasks = [
        (name, sizes, block, streams[ESTIMATORS.index(name)].jumped(number))
        for name in names
        for number, block in enumerate(blocks)
    ]
    results = run_tasks(
        _estimate_block,
        tasks,
        executor=executor,
        jobs=jobs,
        description="Simulating",
        progressbar=progressbar,
    )
    return _performance(names, truth, *np.concatenate(results).T.reshape(3, len(names), -1))


def _simulate(
    expected: Floats,
    true_log_risks: Callable[[np.random.Generator], Floats],
    replicates: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each data set's true excess fraction, and its counts."""
    truth, counts = np.empty(replicates), np.empty((replicates, expected.size))
    for replicate in range(replicates):
        log_risk = rng.permutation(true_log_risks(rng))
        truth[replicate] = excess_fraction(log_risk, expected)
        means = expected * np.exp(log_risk)
        counts[replicate] = rng.poisson(means * expected.sum() / means.sum())
    return truth, counts


def _estimate_block(task: tuple[str, Floats, Floats, np.random.BitGenerator]) -> Floats:
    name, expected, data_sets, stream = task
    estimate = _estimator(name, expected, np.random.Generator(stream))
    return np.array([estimate(counts) for counts in data_sets])


def _positive(values: ArrayLike, name: str) -> Floats:
    problem = f"{name} must hold one number above 0 for each of two or more groups."
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(problem) from None
    if array.ndim != 1 or array.size < 2 or not (np.isfinite(array) & (array > 0)).all():
        raise DataError(problem)
    return array


def _truth(
    risks: str | Sequence[float], risk_ratio: float, groups: int
) -> Callable[[np.random.Generator], Floats]:
    if not isinstance(risks, str):
        given = np.log(_positive(risks, "risks"))
        if given.size != groups:
            raise DataError(f"There are {groups} groups but {given.size} risks. Give one a group.")
        return lambda rng: given
    if risks not in _SHAPES:
        raise SpecificationError(unknown_name("shape of risks", risks, _SHAPES))
    if not 1 <= risk_ratio < np.inf:
        raise SpecificationError(f"risk_ratio must be 1 or more, not {risk_ratio}.")
    return lambda rng: np.log(risk_ratio) * _SHAPES[risks](groups, rng)


def _estimator(name: str, expected: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    """A function from counts to an estimate and its two limits."""
    if name == "naive":
        return lambda counts: np.nan_to_num(
            against_group(counts, expected, int(np.argmin(counts / expected)))
        )
    if name == MONTE_CARLO:
        curve = ChiSquareCurve.simulate(expected, _ORDERS, rng)
        return lambda counts: curve.estimate(counts, _SIMULATIONS, rng)
    from bayesmort.families.excess.sampling import Chain, Counts, tabulate

    priors = tabulate(DEFAULT_PRIORS[name])

    def posterior(counts: Floats) -> Floats:
        chain = Chain(name, Counts(counts, counts, expected), priors, rng)
        sweeps = max(2, chain.usual_sweeps // (2 if name == "geometric" else 4))
        drawn = chain.advance(_WARM_UP + _DRAWS, sweeps)
        kept = {key: each[_WARM_UP:].reshape(_DRAWS, -1) for key, each in drawn.items()}
        fractions = excess_fraction(log_risks(name, kept, expected.size), expected)
        return np.quantile(fractions, [0.5, 0.025, 0.975])

    return posterior


def _performance(
    names: list[str], truth: Floats, estimate: Floats, lower: Floats, upper: Floats
) -> pd.DataFrame:
    error, covered = estimate - truth, (lower <= truth) & (truth <= upper)
    columns = {
        "truth": truth.mean(),
        "bias": error.mean(axis=1),
        "rmse": np.sqrt((error**2).mean(axis=1)),
        "coverage": covered.mean(axis=1),
        "width": (upper - lower).mean(axis=1),
        "bias_se": error.std(axis=1, ddof=1) / np.sqrt(truth.size),
        "coverage_se": covered.std(axis=1, ddof=1) / np.sqrt(truth.size),
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="estimator"))

"""A simulated register cohort, shaped like the private data of Munch and Svarer (2001).

Covariate means are from their Table A.2, coefficients from Tables A.5 and A.6, and the numbers of
people and deaths from Table A.1, all for ages 50-69. The paper gives neither its baseline hazards
nor the covariates' joint distribution. Here the covariates are independent, income is log-normal,
and each baseline is a Gompertz curve with an assumed slope.
"""

from functools import cache

import numpy as np
import pandas as pd

from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Array

CAUSES = ("cancer", "circulatory", "other")
ENTRY_AGES = (50.0, 70.0)
FOLLOW_UP_YEARS = 6.0
GOMPERTZ_SLOPES = np.array([0.07, 0.115, 0.09])
SD_OF_LOG_INCOME = 0.6

# People, deaths, and each cause's percentage of the deaths.
_SIZES = {
    "female": (48_829, 3_119, (44.1, 23.9, 32.0)),
    "male": (45_962, 4_445, (33.5, 35.1, 31.3)),
}
_REFERENCES = {"education": "none", "skill": "skilled", "occupation": "service"}
# For women and then men: the mean, and the coefficients for the three causes.
_TERMS = {
    "copenhagen": ((0.090, 0.361, 0.156, 0.419), (0.080, 0.223, -0.004, 0.283)),
    "married": ((0.592, 0.247, -0.036, -0.342), (0.731, -0.051, -0.104, -0.574)),
    "education[vocational]": ((0.252, -0.015, -0.366, -0.010), (0.366, 0.080, -0.079, -0.016)),
    "education[short]": ((0.030, -0.219, -1.144, 0.076), (0.037, 0.254, -0.261, -0.072)),
    "education[medium]": ((0.066, 0.249, -0.287, -0.405), (0.066, -0.262, -0.459, -0.263)),
    "education[long]": ((0.013, 0.018, -0.198, -1.040), (0.048, -0.303, -0.552, -0.648)),
    "skill[self-employed]": ((0.039, 0.490, -0.307, -1.105), (0.145, -0.134, 0.094, 0.137)),
    "skill[high salaried]": ((0.015, 0.328, -1.749, -2.288), (0.097, -0.177, -0.254, -0.409)),
    "skill[medium salaried]": ((0.059, 0.261, 0.018, -1.580), (0.079, 0.106, -0.179, -0.299)),
    "skill[low salaried]": ((0.114, 0.542, -0.188, -1.414), (0.055, -0.119, -0.046, -0.006)),
    "skill[unskilled]": ((0.127, 0.453, -0.083, -1.070), (0.113, 0.041, -0.040, 0.064)),
    "skill[early retirement]": ((0.232, -0.063, -0.734, -1.871), (0.255, -0.236, -0.375, -0.304)),
    "skill[retired]": ((0.055, 0.188, 0.089, -0.605), (0.027, -0.048, 0.052, 0.484)),
    "skill[other]": ((0.309, 0.187, -0.582, -1.217), (0.139, 0.030, -0.028, 0.253)),
    "occupation[agriculture]": ((0.035, -0.217, -0.041, -0.613), (0.077, -0.162, -0.659, -0.418)),
    "occupation[manufacturing]": ((0.096, 0.353, 0.014, 0.141), (0.234, 0.250, 0.069, 0.216)),
    "occupation[construction]": ((0.012, -0.166, -0.454, 0.613), (0.086, 0.262, 0.118, 0.061)),
    "occupation[trade]": ((0.088, 0.163, -0.172, -0.320), (0.102, 0.101, -0.001, 0.056)),
    "occupation[transport]": ((0.023, 0.346, 0.111, -0.094), (0.092, 0.386, 0.002, -0.142)),
    "occupation[public]": ((0.409, 0.078, -0.362, 0.008), (0.211, 0.127, 0.022, 0.091)),
    "occupation[unknown]": ((0.224, 0.271, 0.114, 0.263), (0.071, 0.390, 0.405, 0.552)),
    "home_owner": ((0.269, -0.035, -0.101, -0.362), (0.630, 0.038, -0.053, -0.416)),
    "income": ((1.08, 0.044, -0.143, -0.086), (2.14, -0.020, -0.040, -0.038)),
}


def simulate_cohort(
    sex: str = "female",
    size: int | None = None,
    *,
    random_seed: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Simulate Danes aged 50-69 who are followed for six years. No row is a real person.

    Parameters
    ----------
    sex
        "female" or "male".
    size
        The number of people; by default the paper's, 48,829 women or 45,962 men.
    random_seed
        The same seed gives the same cohort.

    Returns
    -------
    pandas.DataFrame
        ``entry`` and ``exit`` ages; ``event``, which is "alive", "cancer", "circulatory" or
        "other"; the indicators ``copenhagen``, ``married`` and ``home_owner``; ``education``,
        ``skill`` and ``occupation``, with the paper's reference level first; and ``income`` in
        100,000 kroner. The truth is in ``attrs``: ``coefficients`` by cause and term, and
        ``baseline`` by cause, as the ``a`` and ``b`` of the hazard ``a * exp(b * age)``.
    """
    if sex not in _SIZES:
        raise SpecificationError(unknown_name("sex", sex, _SIZES))
    size = _SIZES[sex][0] if size is None else size
    if not isinstance(size, int | np.integer) or size < 1:
        raise SpecificationError(f"size must be a positive whole number, not {size!r}.")
    rng = np.random.default_rng(random_seed)
    entry = rng.uniform(*ENTRY_AGES, size)
    covariates, log_risks = _draw_covariates(sex, size, rng)
    levels = _baseline_levels(sex)

    # The first of independent latent times has the given cause-specific hazards.
    at_entry = levels * np.exp(log_risks + GOMPERTZ_SLOPES * entry[:, None])
    waits = np.log1p(GOMPERTZ_SLOPES * rng.exponential(size=at_entry.shape) / at_entry)
    waits = np.column_stack([np.full(size, FOLLOW_UP_YEARS), waits / GOMPERTZ_SLOPES])
    event = pd.Categorical.from_codes(waits.argmin(axis=1), ["alive", *CAUSES])
    frame = pd.DataFrame(
        {"entry": entry, "exit": entry + waits.min(axis=1), "event": event, **covariates}
    )
    frame.attrs = {
        "notices": [
            "These records are simulated from the published tables of Munch and Svarer (2001). "
            "They describe no real person."
        ],
        "coefficients": _published(sex)[list(CAUSES)].to_dict(),
        "baseline": {
            cause: {"a": float(a), "b": float(b)}
            for cause, a, b in zip(CAUSES, levels, GOMPERTZ_SLOPES, strict=True)
        },
    }
    return frame


def _published(sex: str) -> pd.DataFrame:
    rows = {term: both[list(_SIZES).index(sex)] for term, both in _TERMS.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", *CAUSES])


def _draw_covariates(
    sex: str, size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], np.ndarray]:
    """Return the covariates by name, and the log relative risks by person and cause."""
    table = _published(sex)
    covariates: dict[str, Array] = {}
    log_risks = np.zeros((size, len(CAUSES)))
    for name, rows in table.groupby(lambda term: term.partition("[")[0], sort=False):
        means, effects = rows["mean"].to_numpy(), rows[list(CAUSES)].to_numpy()
        if name == "income":
            log_median = np.log(means[0]) - SD_OF_LOG_INCOME**2 / 2
            covariates[name] = rng.lognormal(log_median, SD_OF_LOG_INCOME, size)
            log_risks += covariates[name][:, None] * effects
            continue
        # The published occupations add up to about 95%; the reference level takes the rest.
        codes = rng.choice(len(rows) + 1, size, p=[1 - means.sum(), *means]).astype(np.int8)
        log_risks += np.vstack([np.zeros(len(CAUSES)), effects])[codes]
        if name in _REFERENCES:
            levels = [term.partition("[")[2].rstrip("]") for term in rows.index]
            covariates[name] = pd.Categorical.from_codes(codes, [_REFERENCES[name], *levels])
        else:
            covariates[name] = codes
    return covariates, log_risks


@cache
def _baseline_levels(sex: str) -> np.ndarray:
    """Find the Gompertz levels at which each cause's expected deaths are the published ones."""
    people, deaths, percentages = _SIZES[sex]
    target = deaths / people * np.array(percentages) / sum(percentages)
    # A fixed population, so that the truth is the same for every size and seed.
    size = 20_000
    _, log_risks = _draw_covariates(sex, size, np.random.default_rng(0))
    entry = np.linspace(*ENTRY_AGES, size)[:, None]
    growth = np.expm1(GOMPERTZ_SLOPES * FOLLOW_UP_YEARS) / GOMPERTZ_SLOPES
    unit_hazards = np.exp(log_risks + GOMPERTZ_SLOPES * entry) * growth
    levels = target / unit_hazards.mean(axis=0)
    for _ in range(6):
        cumulative = levels * unit_hazards
        total = cumulative.sum(axis=1, keepdims=True)
        levels = levels * target / (cumulative / total * -np.expm1(-total)).mean(axis=0)
    return levels

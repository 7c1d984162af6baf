"""A typical schedule of human mortality, to judge a table by and to close one that stops early."""

import numpy as np
from numpy.typing import ArrayLike

# Log death rates by single age: the mean of women and men in Sweden, Denmark and Norway together,
# 1970-2019, from the Human Mortality Database. The last point continues their slowing rise.
_AGES = np.array([0, 1, 3, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90, 95, 100, 105, 115]) + 0.5
_LOG_RATES = np.array(
    [
        *(-5.19, -7.64, -8.34, -8.84, -7.56, -7.35, -6.64, -5.69, -4.75),
        *(-3.79, -2.72, -2.17, -1.63, -1.14, -0.72, -0.37, -0.1),
    ]
)
# High and low mortality draw together with age. Differences in log rates vanish about here.
_MEETING_AGE = 110
_POINTS_A_BAND = 80
_OPEN_YEARS = 120


def typical_hazard(age: ArrayLike, offset: ArrayLike = 0.0, at: float = 0.0) -> np.ndarray:
    """The hazard of a population whose log rate lies ``offset`` above typical at the age ``at``."""
    ages = np.asarray(age, dtype=float)
    fade = np.clip((_MEETING_AGE - ages) / max(_MEETING_AGE - at, 10), 0, 1)
    return np.asarray(np.exp(np.interp(ages, _AGES, _LOG_RATES) + np.asarray(offset) * fade))


def typical_bands(
    age: np.ndarray, width: np.ndarray, offset: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Each band's central rate, and the years lived in it by one person alive at the first age."""
    spans = np.where(np.isinf(width), np.maximum(_OPEN_YEARS - age, 10), width)
    step = spans[:, None] / _POINTS_A_BAND
    hazard = typical_hazard(age[:, None] + step * (np.arange(_POINTS_A_BAND) + 0.5), offset, age[0])
    risk = hazard * step
    lived = step * np.exp(risk / 2 - np.cumsum(risk).reshape(risk.shape))
    return (hazard * lived).sum(axis=1) / lived.sum(axis=1), lived.sum(axis=1)

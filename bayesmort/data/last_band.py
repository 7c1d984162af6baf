"""Whether a last age that is written as a bare number holds all older people too.

An open band breaks the run of the bands before it: it has more people, and a higher death rate,
than one more closed band would. Each reading is scored by how well it predicts those two steps.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.data.ages import band_label
from bayesmort.data.frames import Remark
from bayesmort.data.typical import typical_bands

_YEARS_BACK = 15
_CLEAR_LOG_ODDS = 2.5
# So few reach this age that the two readings give the same results.
_IMMATERIAL_AGE = 95


class LastBand(NamedTuple):
    """The width that the data favour, infinite if open, and whether they leave room for doubt."""

    age: float
    width: float
    closed_width: float
    is_clear: bool

    def notice(self) -> str:
        """Say how the last age was read."""
        opened, closed = band_label(self.age, np.inf), band_label(self.age, self.closed_width)
        closed = closed if self.closed_width != 1 else f"the single age {closed}"
        taken, other = (opened, closed) if np.isinf(self.width) else (closed, opened)
        if self.is_clear or self.age >= _IMMATERIAL_AGE:
            return Remark(f"The last age, {self.age:g}, was read as {taken}, to judge by the data.")
        return (
            f"The last age, {self.age:g}, was read as {taken}, but the data would also allow "
            f"{other}. To choose, write it as {opened} if it holds all older people, and otherwise "
            "add a column 'width'."
        )


def judge_last_band(
    age: np.ndarray, width: np.ndarray, deaths: np.ndarray, exposure: np.ndarray | None
) -> LastBand:
    """Judge the last of some consecutive bands, whose width so far is that of a closed one.

    Without ``exposure``, ``deaths`` holds rates. Both are NaN where a band is not observed.
    """
    last = float(age[-1])
    unseen = np.flatnonzero(np.isnan(deaths))
    first = min(int(np.searchsorted(age, last - _YEARS_BACK)), len(age) - 3)
    run = slice(max(first, unseen.max(initial=-1) + 1, 0), None)
    # Beside "80-84", a lone "85" may be a single age or the next band of five.
    widths = list(dict.fromkeys([width[-1], *width[-2:-1], np.inf]))
    scores = np.array([_prior(last, each) for each in widths])
    if len(age[run]) > 1:
        size = None if exposure is None else exposure[run]
        noise = 1 / (deaths + 0.5) if exposure is not None else _roughness(deaths)
        scores += [
            _score(age[run], np.append(width[run][:-1], each), deaths[run], size, noise[run])
            for each in widths
        ]
    closed = int(np.argmax(scores[:-1]))
    odds = scores[-1] - scores[closed]
    is_clear = abs(odds) > _CLEAR_LOG_ODDS or len(age) == 1 or (odds < 0 and last < 60)
    return LastBand(last, np.inf if odds > 0 else widths[closed], widths[closed], bool(is_clear))


def _prior(age: float, width: float) -> float:
    """Offices open their last band at a round old age; a table that is cut short ends anywhere."""
    if np.isfinite(width):
        return 0.0
    if age % 5 and age < _IMMATERIAL_AGE:
        return -1.0
    return float(np.interp(age, [60, 75, 85], [-1.0, 0.5, 1.5]))


def _roughness(rates: np.ndarray) -> np.ndarray:
    """The variance of log rates that come without counts, from their bumps before the last."""
    with np.errstate(divide="ignore", invalid="ignore"):
        bumps = np.diff(np.log(rates[-8:-1]), 2) ** 2 / 6
    typical = np.nan_to_num(bumps, nan=1.0, posinf=1.0).mean() if bumps.size else 0.0
    return np.full(len(rates), typical)


def _score(
    age: np.ndarray,
    width: np.ndarray,
    deaths: np.ndarray,
    exposure: np.ndarray | None,
    noise: np.ndarray,
) -> float:
    """The log density of the last steps in rate and in exposure, under these widths."""
    is_open = bool(np.isinf(width[-1]))
    rate = deaths if exposure is None else (deaths + 0.5) / exposure
    offset = np.log(max(rate[:-1].sum(), 1e-12) / typical_bands(age, width)[0][:-1].sum())
    # Far below typical rates, the deaths are those of one cause and say nothing of survival.
    rates, lived = typical_bands(age, width, min(offset, 1.5) if offset > -1 else 0.0)
    score = 0.0
    if (rate > 0).all():
        score += _rate_score(np.log(rate), noise, np.log(rates), is_open)
    if exposure is not None:
        score += _exposure_score(exposure, lived, width, is_open)
    return score


def _rate_score(seen: np.ndarray, noise: np.ndarray, typical: np.ndarray, is_open: bool) -> float:
    """Regress the earlier log rates on the typical ones, and predict the last."""
    nearness = 0.03**2 + (0.06 * (typical[-2] - typical[:-1])) ** 2
    weights = 1 / (noise[:-1] + nearness)
    x = typical - np.average(typical[:-1], weights=weights)
    y = seen - np.average(seen[:-1], weights=weights)
    precision = weights @ x[:-1] ** 2 + 1 / 0.3**2
    slope = (weights @ (x * y)[:-1] + 1 / 0.3**2) / precision
    step = slope * (typical[-1] - typical[-2])
    variance = noise[-1] + 1 / weights.sum() + x[-1] ** 2 / precision + (0.12 * step) ** 2
    # Most populations have fewer of the very old than a life table does.
    return _log_density(y[-1] - slope * x[-1] + 0.05 * step * is_open, variance)


def _exposure_score(
    exposure: np.ndarray, lived: np.ndarray, width: np.ndarray, is_open: bool
) -> float:
    steps = np.diff(np.log(exposure))
    if len(steps) > 1 and np.ptp(steps[-3:]) < 0.003:
        return 0.0  # Made-up exposures, which follow no survival.
    surplus = steps - np.diff(np.log(lived))
    trend = 0.5 * surplus[:-1].mean() if len(steps) > 1 else 0.0
    spread = (0.06 + 0.025 * min(width[-2], 10)) if not is_open else 0.22
    variance = spread**2 + 1 / (exposure[-1] + 1) + 1 / (exposure[-2] + 1)
    return _log_density(surplus[-1] - trend + 0.1 * is_open, variance)


def _log_density(error: float, variance: float) -> float:
    """Student's t with six degrees of freedom, since a war or a baby boom also breaks a run."""
    return float(-3.5 * np.log1p(error**2 / variance / 6) - 0.5 * np.log(variance))

"""The Aalen-Johansen estimate of cumulative incidence, with delayed entry."""

from typing import NamedTuple

import numpy as np

from bayesmort.constants import Z_95
from bayesmort.data.records import CENSORED


class FollowUp(NamedTuple):
    """A group's entry ages and exit ages, each sorted, and the age and cause of every death."""

    entries: np.ndarray
    exits: np.ndarray
    death_ages: np.ndarray
    death_causes: np.ndarray

    @classmethod
    def of(cls, entry: np.ndarray, exit: np.ndarray, event: np.ndarray) -> "FollowUp":
        died = event != CENSORED
        return cls(np.sort(entry), np.sort(exit), exit[died], event[died])

    def joined(self, other: "FollowUp") -> "FollowUp":
        """Pool two groups. A stable sort merges their sorted ages in linear time."""
        both = FollowUp(*map(np.concatenate, zip(self, other, strict=True)))
        both.entries.sort(kind="stable")
        both.exits.sort(kind="stable")
        return both


def aalen_johansen(group: FollowUp, causes: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return incidence and its standard error, by cause and age, for those alive at ``ages[0]``.

    The error is the delta method's, which for a single cause is Greenwood's.
    """
    later = group.death_ages > ages[0]
    times, position = np.unique(group.death_ages[later], return_inverse=True)
    deaths = np.zeros((causes, len(times)))
    np.add.at(deaths, (group.death_causes[later], position), 1.0)
    at_risk = (np.searchsorted(group.entries, times) - np.searchsorted(group.exits, times)) * 1.0
    all_deaths = deaths.sum(axis=0)
    alive_before = np.cumprod(np.append(1.0, 1 - all_deaths / at_risk))[:-1]
    steps = alive_before * deaths / at_risk
    path = steps.cumsum(axis=1)
    passed = np.searchsorted(times, ages, side="right")

    def summed(values: np.ndarray) -> np.ndarray:
        return np.pad(np.atleast_2d(values).cumsum(axis=1), ((0, 0), (1, 0)))[:, passed]

    incidence = summed(steps)
    # Where all at risk die, nothing follows, so the term that this guards is multiplied by zero.
    greenwood = all_deaths / (at_risk * np.maximum(at_risk - all_deaths, 1))
    cross = steps / at_risk
    variance = (
        incidence**2 * summed(greenwood)
        - 2 * incidence * summed(path * greenwood + cross)
        + summed(path**2 * greenwood + 2 * path * cross)
        + summed(alive_before * cross * (1 - deaths / at_risk))
    )
    return incidence, np.sqrt(np.maximum(variance, 0))


def confidence_limits(incidence: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 95% limits on the complementary log-log scale, which stay between 0 and 1."""
    inside = (incidence > 0) & (incidence < 1)
    alive = np.where(inside, 1 - incidence, 0.5)
    factor = np.exp(np.minimum(Z_95 * error / (alive * -np.log(alive)), 50))
    return (
        np.where(inside, 1 - alive ** (1 / factor), incidence),
        np.where(inside, 1 - alive**factor, incidence),
    )

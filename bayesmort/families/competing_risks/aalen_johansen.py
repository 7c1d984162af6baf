"""The Aalen-Johansen estimate of cumulative incidence, with delayed entry."""

from typing import NamedTuple

import numpy as np

from bayesmort.constants import Z_95
from bayesmort.data.records import CENSORED


class FollowUp(NamedTuple):
    """A group's records, with their weights if they have any.

    `sampled_person` numbers each record's person if the weights are a sample's.
    """

    entry: np.ndarray
    exit: np.ndarray
    event: np.ndarray
    weight: np.ndarray | None = None
    sampled_person: np.ndarray | None = None

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """Count those who entered before each of some sorted ages, and had not left by then."""
        entered, left = (self._before(ages, times) for ages in (self.entry, self.exit))
        return np.asarray(entered - left, dtype=float)

    def _before(self, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.weight is None:
            return np.searchsorted(np.sort(ages), times)
        order = np.argsort(ages)
        return np.asarray(
            np.append(0, self.weight[order].cumsum())[np.searchsorted(ages[order], times)]
        )


def aalen_johansen(group: FollowUp, causes: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return incidence and its standard error, by cause and age, for those alive at ``ages[0]``.

    The error is the delta method's, which for a single cause is Greenwood's. For a sample it is the
    infinitesimal jackknife's, by person.
    """
    counts = (group.event != CENSORED) & (group.exit > ages[0])
    times, position = np.unique(group.exit[counts], return_inverse=True)
    deaths = np.zeros((causes, len(times)))
    weights = 1.0 if group.weight is None else group.weight[counts]
    np.add.at(deaths, (group.event[counts], position), weights)
    at_risk = np.maximum(group.at_risk(times), deaths.sum(axis=0))
    all_deaths = deaths.sum(axis=0)
    alive_before = np.cumprod(np.append(1.0, 1 - all_deaths / at_risk))[:-1]
    steps = alive_before * deaths / at_risk
    path = steps.cumsum(axis=1)
    passed = np.searchsorted(times, ages, side="right")

    def summed(values: np.ndarray) -> np.ndarray:
        return np.pad(np.atleast_2d(values).cumsum(axis=1), ((0, 0), (1, 0)))[:, passed]

    incidence = summed(steps)
    if group.sampled_person is not None:
        return incidence, _jackknife_errors(group, times, at_risk, all_deaths, steps, passed)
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


def _jackknife_errors(
    group: FollowUp,
    times: np.ndarray,
    at_risk: np.ndarray,
    deaths: np.ndarray,
    steps: np.ndarray,
    passed: np.ndarray,
) -> np.ndarray:
    """Add up the squares of what each person's weight does to the incidence.

    A death adds a step to its own cause's curve and takes a share of every later step. Being at
    risk does the reverse, in proportion to the deaths of others.
    """
    assert group.weight is not None and group.sampled_person is not None
    first, last = (np.searchsorted(times, each, side="right") for each in (group.entry, group.exit))
    died = np.flatnonzero((group.event != CENSORED) & (last > first))
    moment = last[died] - 1
    alive_before = np.cumprod(np.append(1.0, 1 - deaths / at_risk))[:-1]
    survivors = np.maximum(at_risk - deaths, group.weight.min())
    errors = np.zeros((len(steps), len(passed)))
    for cause, path in enumerate(steps.cumsum(axis=1)):
        own_step = (group.event[died] == cause) * (alive_before / at_risk)[moment]
        for age, end in enumerate(passed):
            if not end:
                continue
            later = (path[end - 1] - path) / survivors
            by_time = np.append(0, ((steps[cause] - later * deaths) / at_risk)[:end].cumsum())
            change = by_time[np.minimum(first, end)] - by_time[np.minimum(last, end)]
            change[died] += (moment < end) * (own_step - later[moment])
            by_person = np.bincount(group.sampled_person, group.weight * change)
            errors[cause, age] = np.linalg.norm(by_person)
    return errors


def confidence_limits(incidence: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 95% limits on the complementary log-log scale, which stay between 0 and 1."""
    inside = (incidence > 0) & (incidence < 1)
    alive = np.where(inside, 1 - incidence, 0.5)
    factor = np.exp(np.minimum(Z_95 * error / (alive * -np.log(alive)), 50))
    return (
        np.where(inside, 1 - alive ** (1 / factor), incidence),
        np.where(inside, 1 - alive**factor, incidence),
    )

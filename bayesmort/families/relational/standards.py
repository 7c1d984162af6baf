"""The four kinds of standard: a schedule, a life table, a law to estimate, or an earlier fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmort.core.draws import draw_count
from bayesmort.core.fit import Fit
from bayesmort.core.specification import Specification
from bayesmort.data.frames import as_frame, list_some, warn_of
from bayesmort.demography.closing import OLDEST_OLD
from bayesmort.demography.measures import life_table
from bayesmort.engine import ops
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.laws.catalogue import LAWS, find_law
from bayesmort.families.laws.departure import YEARS
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.hannerz import SWEDEN_1982
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.schedule import Schedule
from bayesmort.types import Array

_READY = {f"sweden_1982_{sex}": sex for sex in SWEDEN_1982}
_FEWEST_DRAWS = 100
_SCALES: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "identity": (lambda x: x, lambda x: x),
    "log": (np.log, ops.exp),
    "logit": (special.logit, ops.sigmoid),
}


def standard_schedule(name: str) -> Schedule:
    """Give a ready standard as a schedule.

    Parameters
    ----------
    name
        ``"sweden_1982_female"`` or ``"sweden_1982_male"``: Hannerz's laws fitted to all of Sweden.

    Examples
    --------
    >>> import bayesmort as bm
    >>> round(bm.standard_schedule("sweden_1982_female").life_expectancy(0), 1)
    79.4
    """
    if name not in _READY:
        raise SpecificationError(unknown_name("ready standard", name, _READY))
    return Schedule(f"hannerz_{_READY[name]}", SWEDEN_1982[_READY[name]])


@dataclass(frozen=True, repr=False)
class StandardTable(Specification):
    """A life table as a standard: a constant hazard in each band, of which the last is open."""

    age: tuple[float, ...]
    rate: tuple[float, ...]
    pooled_ages: tuple[float, ...] = ()
    """Ages without a death, which share the rate of their neighbours."""

    def __repr__(self) -> str:
        return f"<life table of {len(self.age)} bands from age {self.age[0]:g}>"

    def _log_survival(self, ages: np.ndarray) -> np.ndarray:
        return stepped_log_survival(np.array(self.age), np.array(self.rate), ages)

    def _notices(self, data_ages: np.ndarray) -> list[str]:
        """Where this table is a poor guide to data whose bands start at these ages."""
        notices = []
        # Among the oldest old, an age without a death is chance among very few people.
        if pooled := [f"{age:g}" for age in self.pooled_ages if age < OLDEST_OLD]:
            notices.append(
                f"The standard has no death at age {list_some(pooled)}, so its rate there is "
                "pooled with the neighbouring ages. For a smooth standard, fit a MortalityLaw to "
                "it and pass that fit."
            )
        if self.age[-1] < min(data_ages.max(), OLDEST_OLD):
            notices.append(
                f"The standard has one rate for all ages from {self.age[-1]:g}, but the data have "
                "older bands, which it cannot fit. Merge those, or give the standard a rising "
                "tail with life_table(standard, closing='kannisto')."
            )
        return notices


@dataclass(frozen=True, repr=False)
class EarlierFit(Specification):
    """A law's posterior, kept as a multivariate normal on scales that have no bounds.

    ``mean`` and the Cholesky ``factor`` follow the order of the law's priors.
    """

    law: str | Law
    scales: tuple[str, ...]
    mean: tuple[float, ...]
    factor: tuple[tuple[float, ...], ...]
    youngest_age: float

    def __repr__(self) -> str:
        return f"<earlier fit of {find_law(self.law).name}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The law's quantities that have priors."""
        return tuple(find_law(self.law).priors)

    def _central_schedule(self) -> Schedule:
        centre = self._quantities(np.zeros(len(self.mean)))
        return Schedule(self.law, find_law(self.law)._parameters(centre))

    def _quantities(self, deviates: Array) -> dict[str, Array]:
        """Turn standard normal deviates, on the last axis, into the law's quantities."""
        rows = zip(self.names, self.scales, self.mean, self.factor, strict=True)
        return {
            name: _SCALES[scale][1](mean + (deviates * np.array(row)).sum(axis=-1))
            for name, scale, mean, row in rows
        }


def stepped_log_survival(knots: np.ndarray, hazards: Array, ages: np.ndarray) -> Array:
    """Give log survival from the first knot, under a hazard that is constant from each knot on."""
    step = np.maximum(np.searchsorted(knots, ages, side="right") - 1, 0)
    sums = hazards * np.append(np.diff(knots), 0.0)
    before = ops.cumsum(sums, axis=-1) - sums
    return -(before[..., step] + hazards[..., step] * (ages - knots[step]))


def as_specification(standard: Any) -> str | Law | Schedule | StandardTable | EarlierFit:
    """Turn what a user gives as a standard into something immutable that can be saved."""
    if isinstance(standard, str):
        if standard not in _READY and standard not in LAWS:
            raise SpecificationError(unknown_name("standard", standard, [*_READY, *LAWS]))
        return standard
    if isinstance(standard, Law | Schedule | StandardTable | EarlierFit):
        return standard
    if isinstance(standard, MortalityLawFit) and standard.model.departure:
        return _median_table(standard)
    if isinstance(standard, Fit):
        return _earlier_fit(standard)
    try:
        frame = as_frame(standard)
    except DataError:
        raise SpecificationError(
            "standard must be a schedule, a life table, the name of a law or of a ready standard, "
            f"or a fit of MortalityLaw, not {type(standard).__name__}."
        ) from None
    return _standard_table(frame)


class Standard:
    """Any kind of standard, as log survival given the values of the model's free variables.

    Those values have any leading dims. Results have two more, of length 1 for the groups, and ages.
    """

    def __init__(self, source: str | Law | Schedule | StandardTable | EarlierFit) -> None:
        ready = isinstance(source, str) and source in _READY
        self.source = standard_schedule(str(source)) if ready else source
        self.is_joint = isinstance(self.source, str | Law)
        self.is_fixed = isinstance(self.source, Schedule | StandardTable)
        self.law: Law | None = None
        if isinstance(self.source, str | Law):
            self.law = find_law(self.source)
        elif not isinstance(self.source, StandardTable):
            self.law = find_law(self.source.law)

    @property
    def first_age(self) -> float:
        """The age from which the standard is defined."""
        return self.source.age[0] if isinstance(self.source, StandardTable) else 0.0

    @property
    def known_from(self) -> float:
        """The youngest age of which the standard by itself tells anything."""
        if isinstance(self.source, EarlierFit):
            return self.source.youngest_age
        if self.is_joint:
            return np.inf
        return self.first_age if self.law is None else float(self.law.ages[0])

    def parameters(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The law's published parameters; a life table has none."""
        if self.law is None:
            return {}
        if isinstance(self.source, Schedule):
            return {name: np.float64(value) for name, value in self.source.parameters.items()}
        if isinstance(self.source, EarlierFit):
            values = self.source._quantities(values["standard_deviates"])
        return {name: each[..., None, None] for name, each in self.law._parameters(values).items()}

    def log_survival(self, values: Mapping[str, Array], ages: np.ndarray) -> Array:
        """Log survival at these ages, up to a constant."""
        if self.law is None:
            return self.source._log_survival(ages)  # type: ignore[union-attr]
        return self.law._curve(ages, self.parameters(values), from_birth=False)

    def describe(self) -> str:
        """Name the standard, for a sentence."""
        if self.law is None:
            return f"a life table from age {self.first_age:g}"
        if self.is_fixed:
            return f"the law {self.law.name} with fixed parameters"
        if self.is_joint:
            return f"the law {self.law.name}, estimated from all groups together"
        return f"an earlier fit of the law {self.law.name}, with its uncertainty"


def _median_table(fit: MortalityLawFit) -> StandardTable:
    warn_of(
        [
            "The earlier fit has a departure, so its median rates serve as a known standard, and "
            "their uncertainty is left out. Relational(..., departure='smooth') allows for it."
        ],
        ReliabilityWarning,
    )
    ages = np.union1d(fit._youngest_age(), YEARS[fit._youngest_age() < YEARS])
    return StandardTable(ages.tolist(), fit.rates(ages).median(("chain", "draw")).values.tolist())


def _earlier_fit(fit: Fit) -> EarlierFit:
    law = getattr(fit.model, "law", None)
    if law is None:
        raise SpecificationError(
            f"A fit that serves as a standard must be of MortalityLaw, not of {fit.report_title()}. "
            "Pass a table of its median rates instead."
        )
    if draw_count(fit.posterior) < _FEWEST_DRAWS:
        raise SpecificationError(
            f"The earlier fit has {draw_count(fit.posterior)} draws, too few to carry its uncertainty. "
            f"Refit it with {_FEWEST_DRAWS} or more."
        )
    priors = fit.model.all_priors()
    draws = {name: fit.posterior[name].to_numpy().ravel() for name in find_law(law).priors}
    scales = [_unbounded_scale(priors[name], each) for name, each in draws.items()]
    free = np.array([_SCALES[s][0](each) for s, each in zip(scales, draws.values(), strict=True)])
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(free)))
    youngest = fit._youngest_age()  # type: ignore[attr-defined]
    return EarlierFit(law, tuple(scales), free.mean(axis=1).tolist(), factor.tolist(), youngest)


def _unbounded_scale(prior: Any, draws: np.ndarray) -> str:
    family = getattr(prior, "distribution", None)
    if family in ("Beta", "LogitNormal"):
        return "logit"
    return "log" if family != "Normal" and (draws > 0).all() else "identity"


def _standard_table(frame: pd.DataFrame) -> StandardTable:
    table = life_table(frame)
    age, rate = table["age"].to_numpy(), table["mx"].to_numpy()
    usable = np.flatnonzero(np.isfinite(rate) & (rate > 0))
    if not usable.size:
        raise DataError("The standard has no positive death rate. Give a table with deaths.")
    age, rate = age[: usable[-1] + 1], rate[: usable[-1] + 1]
    return StandardTable(age.tolist(), _pooled(age, rate).tolist(), age[rate == 0].tolist())


def _pooled(age: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Spread the neighbours' hazard over the bands that have none, keeping survival past them.

    Under a rate of zero no group could have a death. Infancy and the open band are unlike their
    neighbours, and lend nothing unless they must.
    """
    width = np.append(np.diff(age), 1.0)
    lends = rate > 0
    alike = lends & (age > 0) & (age < age[-1])
    lends = alike if alike.any() else lends
    joined = (rate[:-1] == 0) & (lends | (rate == 0))[1:] | lends[:-1] & (rate[1:] == 0)
    pool = np.r_[0, np.cumsum(~joined)]
    means = np.bincount(pool, rate * width) / np.bincount(pool, width)
    return np.where(np.bincount(pool)[pool] > 1, means[pool], rate)

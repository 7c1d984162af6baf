"""The four kinds of standard: a schedule, a life table, a law to estimate, or an earlier fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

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
from bayesmort.engine.libraries import import_pymc
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.laws.catalogue import LAWS, find_law
from bayesmort.families.laws.curves import law_curve
from bayesmort.families.laws.departure import YEARS
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.hannerz import SWEDEN_1982
from bayesmort.families.laws.law import Law, Parameters, Values, formula_parameters
from bayesmort.families.laws.old_ages import observed_bands
from bayesmort.families.laws.schedule import Schedule
from bayesmort.types import Array, Floats

_READY = {f"sweden_1982_{sex}": sex for sex in SWEDEN_1982}
_FEWEST_DRAWS = 100
_DEVIATES = "standard_deviates"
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

    Returns
    -------
    The law with those parameters.

    Examples
    --------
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

    def notices(self, data_ages: Floats) -> list[str]:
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

    def central_schedule(self) -> Schedule:
        centre = self.quantities(np.zeros(len(self.mean)))
        return Schedule(self.law, formula_parameters(find_law(self.law), centre))

    def quantities(self, deviates: Array) -> Parameters:
        """Turn standard normal deviates, on the last axis, into the law's quantities."""
        rows = zip(self.names, self.scales, self.mean, self.factor, strict=True)
        return {
            name: _SCALES[scale][1](mean + (deviates * np.array(row)).sum(axis=-1))
            for name, scale, mean, row in rows
        }


def stepped_log_survival(knots: Floats, hazards: Array, ages: Floats) -> Array:
    """Give log survival from the first knot, under a hazard that is constant from each knot on."""
    step = np.maximum(np.searchsorted(knots, ages, side="right") - 1, 0)
    sums = hazards * np.append(np.diff(knots), 0.0)
    before = ops.cumsum(sums, axis=-1) - sums
    return -(before[..., step] + hazards[..., step] * (ages - knots[step]))


def as_specification(standard: object) -> str | Law | Schedule | StandardTable | EarlierFit:
    """Turn what a user gives as a standard into something immutable that can be saved."""
    if isinstance(standard, str):
        if standard not in _READY and standard not in LAWS:
            raise SpecificationError(unknown_name("standard", standard, [*_READY, *LAWS]))
        return standard
    if isinstance(standard, Law | Schedule | StandardTable | EarlierFit):
        return standard
    if isinstance(standard, MortalityLawFit):
        return _median_table(standard) if standard.model.departure else _earlier_fit(standard)
    if isinstance(standard, Fit):
        raise SpecificationError(
            "A fit that serves as a standard must be of MortalityLaw, not of "
            f"{type(standard.model).__name__}. Pass a table of its median rates instead."
        )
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

    def __init__(self, given: object) -> None:
        ready = isinstance(given, str) and given in _READY
        self.source = source = standard_schedule(str(given)) if ready else as_specification(given)
        self.is_joint = isinstance(source, str | Law)
        self.is_fixed = isinstance(source, Schedule | StandardTable)
        self.law: Law | None = None
        if not isinstance(source, StandardTable):
            self.law = find_law(source if isinstance(source, str | Law) else source.law)
        self.first_age = source.age[0] if isinstance(source, StandardTable) else 0.0
        self.priors = dict(self.law.priors) if self.law and self.is_joint else {}

    def declare(self, prior: Callable[[str], Array]) -> Parameters:
        """Add the variables of a standard that is not fixed to the current PyMC model."""
        if isinstance(self.source, EarlierFit):
            return {_DEVIATES: import_pymc().Normal(_DEVIATES, dims="standard_quantity")}
        return {name: prior(name) for name in self.priors}

    @property
    def known_from(self) -> float:
        """The youngest age of which the standard by itself tells anything."""
        if isinstance(self.source, EarlierFit):
            return self.source.youngest_age
        if self.is_joint:
            return np.inf
        return self.first_age if self.law is None else float(self.law.ages[0])

    def parameters(self, values: Values) -> Parameters:
        """The law's published parameters; a life table has none."""
        if self.law is None:
            return {}
        if isinstance(self.source, Schedule):
            return {name: np.float64(value) for name, value in self.source.parameters.items()}
        if isinstance(self.source, EarlierFit):
            values = self.source.quantities(values[_DEVIATES])
        named = formula_parameters(self.law, values)
        return {name: each[..., None, None] for name, each in named.items()}

    def log_survival(self, values: Values, ages: Floats) -> Array:
        """Log survival at these ages, up to a constant."""
        if self.law is not None:
            return law_curve(self.law, self.parameters(values), ages)
        table = cast(StandardTable, self.source)
        return stepped_log_survival(np.array(table.age), np.array(table.rate), ages)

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
    youngest = observed_bands(fit.data)[0][0]
    ages = np.union1d(youngest, YEARS[youngest < YEARS])
    return StandardTable(ages.tolist(), fit.rates(ages).median(("chain", "draw")).values.tolist())


def _earlier_fit(fit: MortalityLawFit) -> EarlierFit:
    law, count = fit.model.law, draw_count(fit.posterior)
    if count < _FEWEST_DRAWS:
        raise SpecificationError(
            f"The earlier fit has {count} draws, too few to carry its uncertainty. "
            f"Refit it with {_FEWEST_DRAWS} or more."
        )
    priors = fit.model.all_priors()
    draws = {name: fit.posterior[name].to_numpy().ravel() for name in find_law(law).priors}
    scales = [_unbounded_scale(priors[name], each) for name, each in draws.items()]
    free = np.array([_SCALES[s][0](each) for s, each in zip(scales, draws.values(), strict=True)])
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(free)))
    youngest = float(observed_bands(fit.data)[0][0])
    return EarlierFit(law, tuple(scales), free.mean(axis=1).tolist(), factor.tolist(), youngest)


def _unbounded_scale(prior: object, draws: Floats) -> str:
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


def _pooled(age: Floats, rate: Floats) -> Floats:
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

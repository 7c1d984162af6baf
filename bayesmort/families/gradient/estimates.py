"""Frequentist slopes on rank and their covariances: Table 1 of Moreno-Betancur et al. (2015).

Counts and records give the same Dataset, in events per person-year. It has ``log_rii``, ``sii``
and ``sii_by_age`` by ``outcome`` and ``year``; ``log_rii_covariance`` and ``sii_covariance``
between periods, for each way of estimating them, the preferred first; and ``sii_by_age_variance``.
It has the degrees of freedom of each kind of error too, ``share_variance`` for the kinds that know
how causes go together, and the results of `observed` where they apply.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.core.likelihoods import family
from bayesmort.core.seeds import stream
from bayesmort.data.records import CENSORED
from bayesmort.families.gradient.cells import outcome_names, with_total
from bayesmort.families.gradient.design import DESIGN_BASED, Design, Survey
from bayesmort.families.gradient.group_errors import GroupErrors, group_errors
from bayesmort.families.gradient.hazards import HazardSlope, Spells
from bayesmort.families.gradient.observed import group_moments, observed_gap
from bayesmort.families.gradient.projection import Projection, filled_deaths
from bayesmort.families.gradient.regression import membership
from bayesmort.types import Array, Floats

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

MODEL_BASED = "model-based"
_KEPT = "classical_"


class _Slopes(NamedTuple):
    """Slopes, and their variances or covariances with one kind of error along the first axis."""

    slope: Floats
    variance: Floats


class _Influences(NamedTuple):
    """By outcome and subgroup: how far one more event moves its slope, and the fitted rate."""

    per_event: Floats
    rate: Floats


def estimates_of(
    cells: xr.Dataset, model: "SocialGradient", bootstrap: int = 0, random_seed: int = 0
) -> xr.Dataset:
    """Estimate from counts or from records, or give what a fit has kept in place of its units."""
    kept = {str(name): each for name, each in cells.items() if str(name).startswith(_KEPT)}
    if kept:
        estimates = {name.removeprefix(_KEPT): each for name, each in kept.items()}
        return xr.Dataset(estimates).reset_coords(drop=True)
    if "record" in cells.dims:
        seed = np.random.SeedSequence(stream(random_seed, cells))
        found = _record_estimates(cells, model.standard is not None, bootstrap, seed)
    else:
        found = _count_estimates(cells, model.standard is not None)
    found = found.assign(observed_gap(cells))
    return found.assign(group_moments(cells)) if "part" in cells.dims else found


def with_estimates_kept(cells: xr.Dataset, model: "SocialGradient") -> xr.Dataset:
    """Add the estimates that need records or a survey's units, for a fit to keep in their place."""
    if "unit" not in cells.dims:
        return cells
    return cells.assign(
        {f"{_KEPT}{name}": each for name, each in estimates_of(cells, model).items()}
    )


def _count_estimates(cells: xr.Dataset, standardised: bool) -> xr.Dataset:
    """Fit the multiplicative and additive Poisson, or binomial, models."""
    cells = cells.assign(deaths=filled_deaths(cells))
    is_survey = "part" in cells.dims
    robust: Sequence[Survey | GroupErrors] = [Survey(cells)] if is_survey else group_errors(cells)

    def estimate(projection: Projection) -> tuple[_Slopes, _Slopes, Floats, xr.Dataset]:
        """Give the slopes' weighted total, the slopes, the shares' variance, and the fit."""
        weight = cells["weight"].to_numpy() if projection.shape[1] > 1 else np.ones(1)
        parts, influences, quality = _count_slopes(cells, projection)
        total = _total(parts, weight)
        shares = np.full((3, *total.slope.shape), np.nan)
        plain = zip(total.variance, parts.variance, shares, strict=True)
        kinds = [_robust(each, projection, parts.slope, influences, weight) for each in robust]
        if not is_survey:
            *spread, model_based = plain
            kinds = [*spread, *kinds, model_based]
        covariance, variance, shares = map(np.stack, zip(*kinds, strict=True))
        return _Slopes(total.slope, covariance), _Slopes(parts.slope, variance), shares, quality

    log_rii, _, _, quality = estimate(Projection(cells, "log"))
    sii, by_age, shares, additive = estimate(Projection(cells, "identity", by_age=True))
    if not standardised:
        sii, _, shares, _ = estimate(Projection(cells, "identity"))
    freedom = {each.name: each.freedom for each in robust}
    if not is_survey:
        freedom = {"overdispersed": np.inf, "sandwich": np.inf, **freedom, MODEL_BASED: np.inf}
    names = ("multiplicative Poisson", "additive Poisson")
    names = ("log-binomial", "identity-binomial") if "trials" in cells else names
    methods = [{f"{name}, {errors}": df for errors, df in freedom.items()} for name in names]
    quality["on_boundary"] |= additive["on_boundary"]
    # A weighted table has no likelihood, and its dispersion would depend on the weights' scale.
    quality = quality[["on_boundary"]] if is_survey else quality
    return _dataset(cells, log_rii, sii, by_age, shares, methods).assign(quality)


def _robust(
    errors: Survey | GroupErrors,
    projection: Projection,
    slope: Floats,
    influences: _Influences,
    weight: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Give the covariance of the periods' totals, and the variances of the slopes and shares."""
    years, bands = projection.shape
    members, adding = membership(projection.part, years * bands), np.kron(np.eye(years), weight)
    covariance, variance, by_outcome = [], [], []
    for outcome, (per_event, rate) in enumerate(zip(*influences, strict=True)):
        influence = errors.residuals(outcome, rate) @ (members * per_event[:, None])
        whole = errors.covariance(influence)
        covariance.append(adding @ whole @ adding.T)
        variance.append(np.diag(whole).reshape(years, bands))
        by_outcome.append(influence @ adding.T)
    total = _weigh(slope, weight)
    return (
        np.where(np.isnan(total)[..., None], np.nan, covariance),
        np.where(np.isnan(slope), np.nan, variance),
        _share_variance(errors.covariance, total, by_outcome),
    )


def _share_variance(
    covariance: Callable[[Array], Floats], slope: Floats, influence: list[Floats]
) -> Floats:
    """Linearise each cause's share of the slopes' sum. The last outcome, their total, has none."""
    variance, total = np.full(slope.shape, np.nan), slope[:-1].sum(axis=0)
    for cause, own in enumerate(influence[:-1]):
        with np.errstate(divide="ignore", invalid="ignore"):
            moved = (own - slope[cause] / total * sum(influence[:-1])) / total
            variance[cause] = np.diag(covariance(moved))
    return variance


def _count_slopes(
    cells: xr.Dataset, projection: Projection
) -> tuple[_Slopes, _Influences, xr.Dataset]:
    """Give the slopes by outcome, period and band, their influences, and how well they fit."""
    deaths = with_total(cells["deaths"].to_numpy())
    usable = with_total(~cells["observed"].to_numpy() * 1) == 0
    shape = (len(deaths), *projection.shape)
    slope, model_based, sandwich = np.full((3, *shape), np.nan)
    pearson, freedom = np.zeros((2, *shape))
    per_event, rate = np.zeros((2, *deaths.shape))
    on_boundary, log_likelihood, parameters, observations = False, 0.0, 0, 0
    density = family(projection.family).log_density
    for outcome, counts in enumerate(deaths):
        for part, rows, regression in projection.regressions(usable[outcome]):
            found, at = regression.estimate(counts[rows]), (outcome, *part)
            slope[at], model_based[at] = found.slope, found.variance
            pearson[at], freedom[at] = found.pearson, found.degrees_of_freedom
            sandwich[at] = found.sandwich_variance
            per_event[outcome, rows] = found.per_event
            rate[outcome, rows] = found.fitted / regression.exposure
            on_boundary |= found.on_boundary
            if outcome < cells.sizes["cause"]:
                log_mean = np.log(np.maximum(found.fitted, 1e-300))
                terms = density(counts[rows], found.fitted, log_mean, regression.exposure)
                log_likelihood += float(terms.sum())
                free = np.unique(regression.stratum).size + regression.design.shape[1]
                # Where no slope can be told apart, the counts stand for their own fit.
                parameters += free if regression.has_slope else terms.size
                observations += terms.size
    # A model that fits every cell exactly leaves nothing to estimate the spread from.
    spare = np.where(freedom.sum(axis=-1) > 0, freedom.sum(axis=-1), np.nan)
    dispersion = pearson.sum(axis=-1) / spare
    sandwich = np.where(np.isnan(spare)[..., None], np.nan, sandwich)
    # A few groups may fall near the line by chance, which must not narrow the limits.
    overdispersed = model_based * np.maximum(dispersion, 1)[..., None]
    quality = xr.Dataset({"on_boundary": on_boundary, "log_likelihood": log_likelihood})
    quality["parameter_count"], quality["observation_count"] = parameters, observations
    quality["dispersion"] = (("outcome", "year"), dispersion)
    slopes = _Slopes(slope, np.stack([overdispersed, sandwich, model_based]))
    return slopes, _Influences(per_event, rate), quality


def _record_estimates(
    cells: xr.Dataset, standardised: bool, bootstrap: int, seed: np.random.SeedSequence
) -> xr.Dataset:
    """Fit the Cox and additive-hazards models, with each person or cluster as one unit."""
    whole, banded = _Cohorts(cells, by_age=False), _Cohorts(cells, by_age=True)
    errors = dict.fromkeys(["robust", MODEL_BASED], np.inf)
    if whole.is_survey:
        errors, bootstrap = {DESIGN_BASED: whole.design.freedom}, 0
    log_rii = whole.fit(Spells.cox)[0]
    sii, by_age, shares = banded.fit(Spells.additive, bootstrap, seed)
    if not standardised:
        sii, _, shares = whole.fit(Spells.additive, bootstrap, seed)
    additive = {"bootstrap": np.inf, **errors} if bootstrap else errors
    methods = [
        {f"{name}, {kind}": freedom for kind, freedom in kinds.items()}
        for name, kinds in (("Cox", errors), ("additive hazards", additive))
    ]
    return _dataset(cells, log_rii, sii, by_age, shares, methods)


class _Cohorts:
    """The records of each period, whole or cut to each age band."""

    def __init__(self, cells: xr.Dataset, by_age: bool) -> None:
        event, causes = cells["event"].to_numpy(), cells.sizes["cause"]
        ended = event[None] != CENSORED
        if causes > 1:
            ended = np.vstack([event == np.arange(causes)[:, None], ended])
        self.design = Design(cells["unit_stratum"].to_numpy(), cells["unit_copies"].to_numpy())
        self.is_survey = "part" in cells.dims
        self.weight = cells["weight"].to_numpy() if by_age else np.ones(1)
        self.shape = (len(ended), cells.sizes["year"], len(self.weight))
        rank, edges = cells["pattern_rank"].to_numpy(), cells["band_edges"].to_numpy()
        if not by_age and (rank == rank[:, :1]).all():
            # Spells need cutting only where a rank changes with age.
            edges = np.array([-np.inf, np.inf])
        entry, exit_, pattern = (cells[name].values for name in ("entry", "exit", "pattern_index"))
        year = cells["pattern_year"].to_numpy()[pattern]
        # By period and band: the spells, the unit of each, and whether it ended in each outcome.
        self.parts = {}
        for period, part in np.ndindex(self.shape[1:]):
            bands = np.array([part]) if by_age else np.arange(len(edges) - 1)
            at_risk = (entry < edges[bands + 1, None]) & (exit_ > edges[bands, None])
            position, rows = np.nonzero(at_risk & (year == period))
            if rows.size:
                band, own = bands[position], pattern[rows]
                low, high = edges[band], edges[band + 1]
                design = np.column_stack([rank[own, band], cells["pattern_design"].values[own]])
                ages = np.maximum(entry[rows], low), np.minimum(exit_[rows], high)
                spells = Spells(*ages, design, cells["record_weight"].to_numpy()[rows])
                died = (ended[:, rows] * (exit_[rows] <= high)).astype(float)
                self.parts[period, part] = spells, cells["record_unit"].to_numpy()[rows], died

    def fit(
        self,
        estimator: Callable[[Spells, Floats], HazardSlope],
        bootstrap: int = 0,
        seed: np.random.SeedSequence | None = None,
    ) -> tuple[_Slopes, _Slopes, Floats]:
        """Estimate each period's weighted total, its slopes, and the shares' variance."""
        (outcomes, years, _), weight, units = self.shape, self.weight, len(self.design.copies)
        slope, model_based, robust = np.full((3, *self.shape), np.nan)
        covariance, by_outcome = np.zeros((outcomes, years, years)), []
        for outcome in range(outcomes):
            influence = np.zeros((units, years))
            for (year, band), (spells, unit, ended) in self.parts.items():
                found, at = estimator(spells, ended[outcome]), (outcome, year, band)
                by_unit = np.bincount(unit, found.influence, units)
                slope[at], model_based[at] = found.slope, found.variance
                robust[at] = self.design.covariance(by_unit[:, None]).item()
                if weight[band] > 0:
                    influence[:, year] += weight[band] * by_unit
            covariance[outcome] = self.design.covariance(influence)
            by_outcome += [influence] * self.is_survey
        total = _total(_Slopes(slope, model_based), weight)
        if self.is_survey:
            shares = _share_variance(self.design.covariance, total.slope, by_outcome)
            return (
                _Slopes(total.slope, covariance[None]),
                _Slopes(slope, robust[None]),
                shares[None],
            )
        covariances, variances = [covariance, total.variance], [robust, model_based]
        if bootstrap:
            replicates = self._resample(bootstrap, np.random.default_rng(seed))
            spread = _weigh(replicates - replicates.mean(axis=0), weight)
            covariances.insert(0, np.einsum("boy,boz->oyz", spread, spread) / (bootstrap - 1))
            variances.insert(0, replicates.var(axis=0, ddof=1))
        shares = np.full((len(variances), *total.slope.shape), np.nan)
        return (
            _Slopes(total.slope, np.stack(covariances)),
            _Slopes(slope, np.stack(variances)),
            shares,
        )

    def _resample(self, bootstrap: int, rng: np.random.Generator) -> Floats:
        """Refit the additive model to people drawn with replacement, with all their spells."""
        copies, replicates = self.design.copies, np.full((bootstrap, *self.shape), np.nan)
        people = int(copies.sum())
        for replicate in replicates:
            if people == len(copies):
                times = np.bincount(rng.integers(people, size=people), minlength=people) * 1.0
            else:
                times = rng.multinomial(people, copies / people) / copies
            for (year, band), (spells, person, ended) in self.parts.items():
                replicate[:, year, band] = spells.reweighted_additive(ended, times[person])
        return replicates


def _weigh(by_age: Floats, weight: Floats) -> Floats:
    return np.asarray(by_age[..., weight > 0] @ weight[weight > 0])


def _total(by_age: _Slopes, weight: Floats) -> _Slopes:
    """Add up independent bands, and give the covariance of independent periods."""
    variance = _weigh(by_age.variance, weight**2)
    covariance = np.where(np.eye(variance.shape[-1], dtype=bool), variance[..., None], 0.0)
    return _Slopes(_weigh(by_age.slope, weight), covariance)


def _dataset(
    cells: xr.Dataset,
    log_rii: _Slopes,
    sii: _Slopes,
    by_age: _Slopes,
    shares: Floats,
    methods: list[dict[str, float]],
) -> xr.Dataset:
    """`methods` has the kinds of error of the RII and the SII, with their degrees of freedom."""
    dims = ("outcome", "year")
    return xr.Dataset(
        {
            "log_rii": (dims, log_rii.slope),
            "log_rii_covariance": (("rii_method", *dims, "other_year"), log_rii.variance),
            "sii": (dims, sii.slope),
            "sii_covariance": (("sii_method", *dims, "other_year"), sii.variance),
            "sii_by_age": ((*dims, "age"), by_age.slope),
            "sii_by_age_variance": (("sii_method", *dims, "age"), by_age.variance),
            "share_variance": (("sii_method", *dims), shares),
            "rii_freedom": ("rii_method", list(methods[0].values())),
            "sii_freedom": ("sii_method", list(methods[1].values())),
        },
        coords={
            "outcome": outcome_names(cells),
            "year": cells["year"].to_numpy(),
            "age": cells["age"].to_numpy(),
            "rii_method": list(methods[0]),
            "sii_method": list(methods[1]),
        },
    )

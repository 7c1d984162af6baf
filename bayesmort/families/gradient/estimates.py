"""Frequentist slopes on rank and their covariances: Table 1 of Moreno-Betancur et al. (2015).

Counts and records give the same Dataset, in events per person-year. It has ``log_rii``, ``sii``
and ``sii_by_age`` by ``outcome`` and ``year``; ``log_rii_covariance`` and ``sii_covariance``
between periods, for each way of estimating them, the preferred first; and ``sii_by_age_variance``.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.core.likelihoods import family
from bayesmort.core.seeds import stream
from bayesmort.data.records import CENSORED
from bayesmort.families.gradient.cells import outcome_names, with_total
from bayesmort.families.gradient.hazards import HazardSlope, Spells
from bayesmort.families.gradient.projection import Projection, filled_deaths
from bayesmort.families.gradient.records import RECORD_DIMS
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

_COUNT_ERRORS = ("overdispersed", "sandwich", "model-based")
_KEPT = "classical_"


class _Slopes(NamedTuple):
    """Slopes, and their variances or covariances with one kind of error along the first axis."""

    slope: Floats
    variance: Floats


def estimates_of(
    cells: xr.Dataset, model: "SocialGradient", bootstrap: int = 0, random_seed: int = 0
) -> xr.Dataset:
    """Estimate from counts or from records, or give what a fit has kept of its records."""
    if cells.attrs["source"] == "counts":
        return _count_estimates(cells, model.standard is not None)
    if "record" in cells.dims:
        seed = np.random.SeedSequence(stream(random_seed, cells))
        return _record_estimates(cells, model.standard is not None, bootstrap, seed)
    kept = {str(name): each for name, each in cells.items() if str(name).startswith(_KEPT)}
    estimates = {name.removeprefix(_KEPT): each for name, each in kept.items()}
    return xr.Dataset(estimates).reset_coords(drop=True)


def with_records_summarised(cells: xr.Dataset, model: "SocialGradient") -> xr.Dataset:
    """Replace any records by their hazard models, which a fit can keep and save in their place."""
    if "record" not in cells.dims:
        return cells
    kept = {f"{_KEPT}{name}": each for name, each in estimates_of(cells, model).items()}
    return cells.drop_dims(RECORD_DIMS).assign(kept)


def _count_estimates(cells: xr.Dataset, standardised: bool) -> xr.Dataset:
    """Fit the multiplicative and additive Poisson, or binomial, models."""
    cells = cells.assign(deaths=filled_deaths(cells))
    relative, quality = _count_slopes(cells, Projection(cells, "log"))
    by_age, additive = _count_slopes(cells, Projection(cells, "identity", by_age=True))
    parts = by_age if standardised else _count_slopes(cells, Projection(cells, "identity"))[0]
    sii = _total(parts, cells["weight"].to_numpy() if standardised else np.ones(1))
    names = ("multiplicative Poisson", "additive Poisson")
    names = ("log-binomial", "identity-binomial") if "trials" in cells else names
    methods = [[f"{name}, {errors}" for errors in _COUNT_ERRORS] for name in names]
    estimates = _dataset(cells, _total(relative, np.ones(1)), sii, by_age, methods)
    quality["on_boundary"] |= additive["on_boundary"]
    return estimates.assign(quality)


def _count_slopes(cells: xr.Dataset, projection: Projection) -> tuple[_Slopes, xr.Dataset]:
    """Give the slopes by outcome, period and band, and how well their model fits."""
    deaths = with_total(cells["deaths"].to_numpy())
    usable = with_total(~cells["observed"].to_numpy() * 1) == 0
    shape = (len(deaths), *projection.shape)
    slope, model_based, sandwich = np.full((3, *shape), np.nan)
    pearson, freedom = np.zeros((2, *shape))
    on_boundary, log_likelihood, parameters, observations = False, 0.0, 0, 0
    density = family(projection.family).log_density
    for outcome, counts in enumerate(deaths):
        for part, rows, regression in projection.regressions(usable[outcome]):
            found, at = regression.estimate(counts[rows]), (outcome, *part)
            slope[at], model_based[at] = found.slope, found.variance
            pearson[at], freedom[at] = found.pearson, found.degrees_of_freedom
            sandwich[at] = found.sandwich_variance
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
    return _Slopes(slope, np.stack([overdispersed, sandwich, model_based])), quality


def _record_estimates(
    cells: xr.Dataset, standardised: bool, bootstrap: int, seed: np.random.SeedSequence
) -> xr.Dataset:
    """Fit the Cox and additive-hazards models, with errors that treat each person as one unit."""
    whole, banded = _Cohorts(cells, by_age=False), _Cohorts(cells, by_age=True)
    log_rii = whole.fit(Spells.cox)[0]
    sii, by_age = banded.fit(Spells.additive, bootstrap, seed)
    if not standardised:
        sii = whole.fit(Spells.additive, bootstrap, seed)[0]
    errors = ["bootstrap"] * (bootstrap > 0) + ["robust", "model-based"]
    methods = [[f"Cox, {name}" for name in errors[-2:]], [f"additive hazards, {e}" for e in errors]]
    return _dataset(cells, log_rii, sii, by_age, methods)


class _Cohorts:
    """The records of each period, whole or cut to each age band."""

    def __init__(self, cells: xr.Dataset, by_age: bool) -> None:
        event, causes = cells["event"].to_numpy(), cells.sizes["cause"]
        ended = event[None] != CENSORED
        if causes > 1:
            ended = np.vstack([event == np.arange(causes)[:, None], ended])
        self.people = int(cells["person"].max()) + 1
        self.weight = cells["weight"].to_numpy() if by_age else np.ones(1)
        self.shape = (len(ended), cells.sizes["year"], len(self.weight))
        rank, edges = cells["pattern_rank"].to_numpy(), cells["band_edges"].to_numpy()
        if not by_age and (rank == rank[:, :1]).all():
            # Spells need cutting only where a rank changes with age.
            edges = np.array([-np.inf, np.inf])
        entry, exit_, pattern = (cells[name].values for name in ("entry", "exit", "pattern_index"))
        year = cells["pattern_year"].to_numpy()[pattern]
        # By period and band: the spells, the person of each, and whether it ended in each outcome.
        self.parts = {}
        for period, part in np.ndindex(self.shape[1:]):
            bands = np.array([part]) if by_age else np.arange(len(edges) - 1)
            at_risk = (entry < edges[bands + 1, None]) & (exit_ > edges[bands, None])
            position, rows = np.nonzero(at_risk & (year == period))
            if rows.size:
                band, own = bands[position], pattern[rows]
                low, high = edges[band], edges[band + 1]
                design = np.column_stack([rank[own, band], cells["pattern_design"].values[own]])
                spells = Spells(np.maximum(entry[rows], low), np.minimum(exit_[rows], high), design)
                died = (ended[:, rows] * (exit_[rows] <= high)).astype(float)
                self.parts[period, part] = spells, cells["person"].to_numpy()[rows], died

    def fit(
        self,
        estimator: Callable[[Spells, Floats], HazardSlope],
        bootstrap: int = 0,
        seed: np.random.SeedSequence | None = None,
    ) -> tuple[_Slopes, _Slopes]:
        """Estimate the weighted total of each period's slopes, and the slopes themselves."""
        (outcomes, years, _), weight = self.shape, self.weight
        slope, model_based, robust = np.full((3, *self.shape), np.nan)
        covariance = np.zeros((outcomes, years, years))
        for outcome in range(outcomes):
            influence = np.zeros((years, self.people))
            for (year, band), (spells, person, ended) in self.parts.items():
                found, at = estimator(spells, ended[outcome]), (outcome, year, band)
                by_person = np.bincount(person, found.influence, self.people)
                slope[at], model_based[at] = found.slope, found.variance
                robust[at] = by_person @ by_person
                if weight[band] > 0:
                    influence[year] += weight[band] * by_person
            covariance[outcome] = influence @ influence.T
        total = _total(_Slopes(slope, model_based), weight)
        covariances, variances = [covariance, total.variance], [robust, model_based]
        if bootstrap:
            replicates = self._resample(bootstrap, np.random.default_rng(seed))
            spread = _weigh(replicates - replicates.mean(axis=0), weight)
            covariances.insert(0, np.einsum("boy,boz->oyz", spread, spread) / (bootstrap - 1))
            variances.insert(0, replicates.var(axis=0, ddof=1))
        return _Slopes(total.slope, np.stack(covariances)), _Slopes(slope, np.stack(variances))

    def _resample(self, bootstrap: int, rng: np.random.Generator) -> Floats:
        """Refit the additive model to people drawn with replacement, with all their spells."""
        people, replicates = self.people, np.full((bootstrap, *self.shape), np.nan)
        for replicate in replicates:
            times = np.bincount(rng.integers(people, size=people), minlength=people) * 1.0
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
    cells: xr.Dataset, log_rii: _Slopes, sii: _Slopes, by_age: _Slopes, methods: list[list[str]]
) -> xr.Dataset:
    dims = ("outcome", "year")
    return xr.Dataset(
        {
            "log_rii": (dims, log_rii.slope),
            "log_rii_covariance": (("rii_method", *dims, "other_year"), log_rii.variance),
            "sii": (dims, sii.slope),
            "sii_covariance": (("sii_method", *dims, "other_year"), sii.variance),
            "sii_by_age": ((*dims, "age"), by_age.slope),
            "sii_by_age_variance": (("sii_method", *dims, "age"), by_age.variance),
        },
        coords={
            "outcome": outcome_names(cells),
            "year": cells["year"].to_numpy(),
            "age": cells["age"].to_numpy(),
            "rii_method": methods[0],
            "sii_method": methods[1],
        },
    )

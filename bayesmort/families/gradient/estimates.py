"""Frequentist slopes on rank and their covariances: Table 1 of Moreno-Betancur et al. (2015).

Counts and records give the same Dataset, in events per person-year. It has ``log_rii``, ``sii``
and ``sii_by_age`` by ``outcome`` and ``year``; ``log_rii_covariance`` and ``sii_covariance``
between periods, for each way of estimating them, the preferred first; and ``sii_by_age_variance``.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.likelihoods import family
from bayesmort.families.gradient.cells import outcome_names, with_total
from bayesmort.families.gradient.hazards import Spells
from bayesmort.families.gradient.projection import Projection
from bayesmort.families.gradient.records import RankedRecords
from bayesmort.families.gradient.suppressed import filled_deaths

_COUNT_ERRORS = ("overdispersed", "sandwich", "model-based")


def count_estimates(cells: xr.Dataset, standardised: bool) -> xr.Dataset:
    """Fit the multiplicative and additive Poisson, or binomial, models."""
    cells = cells.assign(deaths=filled_deaths(cells))
    relative = _count_slopes(cells, Projection(cells, "log"))
    by_age = _count_slopes(cells, Projection(cells, "identity", by_age=True))
    if standardised:
        # The bands' estimates are independent, so the delta method is a weighted sum.
        weight = cells["weight"].to_numpy()
        sii = _weigh(by_age["slope"], weight), _weigh(by_age["variance"], weight**2)
    else:
        pooled = _count_slopes(cells, Projection(cells, "identity"))
        sii = pooled["slope"][..., 0], pooled["variance"][..., 0]
    names = (
        ("log-binomial", "identity-binomial")
        if "trials" in cells
        else ("multiplicative Poisson", "additive Poisson")
    )
    estimates = _dataset(
        cells,
        log_rii=(relative["slope"][..., 0], _independent(relative["variance"][..., 0])),
        sii=(sii[0], _independent(sii[1])),
        by_age=(by_age["slope"], by_age["variance"]),
        methods=[[f"{name}, {errors}" for errors in _COUNT_ERRORS] for name in names],
    )
    return estimates.assign(
        dispersion=(("outcome", "year"), relative["dispersion"]),
        on_boundary=bool(by_age["on_boundary"] or relative["on_boundary"]),
        log_likelihood=relative["log_likelihood"],
    )


def _count_slopes(cells: xr.Dataset, projection: Projection) -> dict[str, Any]:
    deaths = with_total(cells["deaths"].to_numpy())
    usable = with_total(~cells["observed"].to_numpy() * 1) == 0
    shape = (len(deaths), *projection.shape)
    slope, model_based, sandwich = np.full((3, *shape), np.nan)
    pearson, freedom = np.zeros((2, *shape))
    on_boundary, log_likelihood = False, 0.0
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
    # A model that fits every cell exactly leaves nothing to estimate the spread from.
    spare = np.where(freedom.sum(axis=-1) > 0, freedom.sum(axis=-1), np.nan)
    dispersion = pearson.sum(axis=-1) / spare
    sandwich = np.where(np.isnan(spare)[..., None], np.nan, sandwich)
    # A few groups may fall near the line by chance, which must not narrow the limits.
    overdispersed = model_based * np.maximum(dispersion, 1)[..., None]
    return {
        "slope": slope,
        "variance": np.stack([overdispersed, sandwich, model_based]),
        "dispersion": dispersion,
        "on_boundary": on_boundary,
        "log_likelihood": log_likelihood,
    }


def record_estimates(
    cells: xr.Dataset,
    ranked: RankedRecords,
    standardised: bool,
    bootstrap: int = 0,
    random_seed: int | None = None,
) -> xr.Dataset:
    """Fit the Cox and additive-hazards models, with errors that treat each person as one unit."""
    cohorts = _Cohorts(cells, ranked)
    whole = [[cohorts.spells(year, None)] for year in range(cells.sizes["year"])]
    banded = [
        [cohorts.spells(year, band) for band in range(cells.sizes["age"])]
        for year in range(cells.sizes["year"])
    ]
    resampling: dict[str, Any] = {
        "bootstrap": bootstrap,
        "seed": np.random.SeedSequence(random_seed),
    }
    cox = cohorts.fit("cox", whole, np.ones(1))
    by_age = cohorts.fit("additive", banded, cells["weight"].to_numpy(), **resampling)
    additive = by_age if standardised else cohorts.fit("additive", whole, np.ones(1), **resampling)
    errors = ["robust", "model-based"]
    return _dataset(
        cells,
        log_rii=cox["total"],
        sii=additive["total"],
        by_age=by_age["parts"],
        methods=[
            [f"Cox, {name}" for name in errors],
            [f"additive hazards, {name}" for name in ["bootstrap"] * (bootstrap > 0) + errors],
        ],
    )


# Spells, the person of each, and whether each ended in each outcome.
_Part = tuple[Spells, np.ndarray, np.ndarray]


class _Cohorts:
    """The records of every period, cut to age bands on request."""

    def __init__(self, cells: xr.Dataset, ranked: RankedRecords) -> None:
        self.ranked, records = ranked, ranked.records
        self.person = np.arange(len(records)) if records.person is None else records.person
        self.year = ranked.year_index[ranked.pattern_of_record]
        self.outcomes = records.died[None]
        if cells.sizes["cause"] > 1:
            by_cause = records.event == np.arange(cells.sizes["cause"])[:, None]
            self.outcomes = np.concatenate([by_cause, self.outcomes])

    def spells(self, year: int, band: int | None) -> _Part | None:
        """Give a period's spells in one band or at all ages, or None if there are none."""
        ranked, records = self.ranked, self.ranked.records
        limits = list(enumerate(zip(ranked.edges[:-1], ranked.edges[1:], strict=True)))
        if band is not None:
            limits = [limits[band]]
        elif (ranked.rank == ranked.rank[:, :1]).all():
            # Spells need cutting only where a rank changes with age.
            limits = [(0, (-np.inf, np.inf))]
        pieces = []
        for position, (low, high) in limits:
            rows = np.flatnonzero(
                (self.year == year) & (records.entry < high) & (records.exit > low)
            )
            pattern = ranked.pattern_of_record[rows]
            pieces.append(
                (
                    np.maximum(records.entry[rows], low),
                    np.minimum(records.exit[rows], high),
                    np.column_stack([ranked.rank[pattern, position], ranked.design[pattern]]),
                    self.person[rows],
                    (self.outcomes[:, rows] & (records.exit[rows] <= high)).T,
                )
            )
        entry, exit_, design, person, ended = map(np.concatenate, zip(*pieces, strict=True))
        return (Spells(entry, exit_, design), person, ended.T * 1.0) if len(entry) else None

    def fit(
        self,
        estimator: str,
        parts: list[list[_Part | None]],
        weight: np.ndarray,
        bootstrap: int = 0,
        seed: np.random.SeedSequence | None = None,
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Estimate the slope in each part of each period, and the weighted total of the parts."""
        people = self.ranked.records.people
        shape = (len(self.outcomes), len(parts), len(weight))
        slope, model_based, robust = np.full((3, *shape), np.nan)
        covariance = np.zeros((shape[0], shape[1], shape[1]))
        for outcome in range(shape[0]):
            influence = np.zeros((shape[1], people))
            for year, band in np.ndindex(shape[1:]):
                if (part := parts[year][band]) is None:
                    continue
                spells, person, ended = part
                found, at = getattr(spells, estimator)(ended[outcome]), (outcome, year, band)
                by_person = np.bincount(person, found.influence, people)
                slope[at], model_based[at] = found.slope, found.variance
                robust[at] = by_person @ by_person
                if weight[band] > 0:
                    influence[year] += weight[band] * by_person
            covariance[outcome] = influence @ influence.T
        covariances = [covariance, _independent(_weigh(model_based, weight**2))]
        variances = [robust, model_based]
        if bootstrap:
            replicates = self._resample(parts, shape, bootstrap, np.random.default_rng(seed))
            spread = _weigh(replicates - replicates.mean(axis=0), weight)
            covariances.insert(0, np.einsum("boy,boz->oyz", spread, spread) / (bootstrap - 1))
            variances.insert(0, replicates.var(axis=0, ddof=1))
        return {
            "total": (_weigh(slope, weight), np.stack(covariances)),
            "parts": (slope, np.stack(variances)),
        }

    def _resample(
        self,
        parts: list[list[_Part | None]],
        shape: tuple[int, ...],
        bootstrap: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Refit the additive model to people drawn with replacement, with all their spells."""
        people = self.ranked.records.people
        replicates = np.full((bootstrap, *shape), np.nan)
        for replicate in replicates:
            times = np.bincount(rng.integers(people, size=people), minlength=people) * 1.0
            for year, band in np.ndindex(shape[1:]):
                if (part := parts[year][band]) is not None:
                    spells, person, ended = part
                    replicate[:, year, band] = spells.reweighted_additive(ended, times[person])
        return replicates


def _weigh(by_age: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.asarray(by_age[..., weight > 0] @ weight[weight > 0])


def _independent(variance: np.ndarray) -> np.ndarray:
    return np.where(np.eye(variance.shape[-1], dtype=bool), variance[..., None], 0.0)


def _dataset(
    cells: xr.Dataset,
    log_rii: tuple[np.ndarray, np.ndarray],
    sii: tuple[np.ndarray, np.ndarray],
    by_age: tuple[np.ndarray, np.ndarray],
    methods: list[list[str]],
) -> xr.Dataset:
    dims = ("outcome", "year")
    return xr.Dataset(
        {
            "log_rii": (dims, log_rii[0]),
            "log_rii_covariance": (("rii_method", *dims, "other_year"), log_rii[1]),
            "sii": (dims, sii[0]),
            "sii_covariance": (("sii_method", *dims, "other_year"), sii[1]),
            "sii_by_age": ((*dims, "age"), by_age[0]),
            "sii_by_age_variance": (("sii_method", *dims, "age"), by_age[1]),
        },
        coords={
            "outcome": outcome_names(cells),
            "year": cells["year"].to_numpy(),
            "age": cells["age"].to_numpy(),
            "rii_method": methods[0],
            "sii_method": methods[1],
        },
    )

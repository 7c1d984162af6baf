"""How the sampled variables make the baseline hazards and the effects, in PyMC and NumPy alike.

A pilot fit chooses the coordinates in which they are sampled, and where the sampler starts.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmort.data.frames import list_some
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.competing_risks.maximum_likelihood import maximise_hazard
from bayesmort.families.competing_risks.pooling import (
    curvature_penalty,
    departures,
    exchangeable_penalty,
    penalised_directions,
)
from bayesmort.families.competing_risks.tail import gompertz_line
from bayesmort.types import Array


def log_baselines(cells: xr.Dataset, values: Mapping[str, Array]) -> Array:
    """Return the log hazards at the cohort's mean terms, flattened by cause and band."""
    causes, bands = cells["deaths"].shape
    cause, band = np.divmod(np.arange(causes * bands), bands)
    if "log_baseline" in values:
        return values["log_baseline"][..., cause, band]
    years = cells["mean_age"].to_numpy()[band] - float(cells["central_age"])
    line = values["log_level"][..., cause] + values["age_slope"][..., cause] * years
    return line + departures(cells, "bend", values["roughness"], values["bend_z"])


def effects(cells: xr.Dataset, values: Mapping[str, Array]) -> Array:
    """Return the log hazard ratios for a step in each term, flattened by cause and term."""
    index, included = cells["effect_index"].to_numpy(), cells["included"].to_numpy()
    own = values["effect"][..., index.ravel()] * included.ravel()
    if "contrast_z" not in values:
        return own
    by_term = departures(cells, "contrast", values["cause_spread"], values["contrast_z"])
    # The contrasts are laid out by shrunk term and cause.
    shrunk = cells["shrunk_term"].to_index().get_indexer(cells["term"].to_index())
    position = np.maximum(shrunk, 0) * len(index) + np.arange(len(index))[:, None]
    return own + by_term[..., position.ravel()] * (included & (shrunk >= 0)).ravel()


def check_bands(cells: xr.Dataset, baseline: str) -> None:
    """Refuse age bands that cannot carry this kind of baseline."""
    empty = cells["age_label"].to_numpy()[~cells["observed"].to_numpy()]
    if baseline == "free" and len(empty):
        raise DataError(
            f"Nobody was at risk at ages {list_some(empty)}. Remove a break there, or pass "
            "baseline='smooth' to bridge the gap."
        )
    if baseline == "smooth" and cells.sizes["age"] < 3:
        raise SpecificationError(
            f"A smooth baseline needs three age bands or more, and there are {cells.sizes['age']}. "
            "Add breaks, or pass baseline='free'."
        )


def with_pilot_effects(cells: xr.Dataset, terms: np.ndarray) -> xr.Dataset:
    """Add a lightly penalised fit, finite whatever the data, to guide the sampler and the tail."""
    included, exposure = cells["included"].to_numpy(), cells["pattern_exposure"].to_numpy()
    deaths, weighted = cells["pattern_deaths"].to_numpy(), np.zeros(cells["deaths"].shape)
    estimates, precisions = np.zeros(included.shape), np.ones(included.shape)
    for cause, own in enumerate(included):
        fit = maximise_hazard(terms[:, own], exposure, deaths[..., cause], ridge=1.0)
        estimates[cause, own], precisions[cause, own] = fit.coefficients, fit.errors**-2
        weighted[cause] = fit.weighted_exposure
    return cells.assign(
        pilot_effect=(("cause", "term"), estimates),
        pilot_precision=(("cause", "term"), precisions),
        weighted_exposure=(("cause", "age"), weighted),
    )


def with_bends(cells: xr.Dataset) -> xr.Dataset:
    """Add the directions in which each baseline may bend away from a Gompertz line."""
    causes, bands = cells["deaths"].shape
    ages, deaths = cells["mean_age"].to_numpy(), cells["deaths"].to_numpy()
    exposure = cells["weighted_exposure"].to_numpy()
    level, slope = gompertz_line(deaths, exposure, ages)
    line = np.exp(level[:, None] + slope[:, None] * ages)
    # Halfway to the line, a band without deaths has a finite log hazard to linearise around.
    hazards = (deaths / exposure + line) / 2
    expected = np.maximum(hazards * exposure, 1e-4)
    estimates = np.log(hazards) + (deaths - hazards * exposure) / expected
    penalties, ranks = [curvature_penalty(ages)] * causes, [bands - 2] * causes
    bends = penalised_directions("bend", penalties, ranks, estimates, expected, ("cause", "age"))
    return cells.assign(bends).assign(central_age=np.average(ages, weights=deaths.sum(axis=0)))


def with_effects(cells: xr.Dataset, shrink: bool | Sequence[str]) -> xr.Dataset:
    """Number the effects. A shrunk term has one for all causes, and contrasts between them."""
    causes, terms = cells["cause"].to_numpy(), cells["term"].to_numpy()
    included = cells["included"].to_numpy()
    shrunk = _shrunk_terms(terms.tolist(), included.sum(axis=0) > 1, shrink)
    labels: dict[tuple[int, int], str] = {}
    index = np.zeros(included.shape, dtype=np.int64)
    for cause, term in np.argwhere(included):
        key = (-1 if shrunk[term] else cause, term)
        labels.setdefault(key, f"{'all causes' if shrunk[term] else causes[cause]}: {terms[term]}")
        index[cause, term] = list(labels).index(key)
    cells = cells.assign(effect_index=(("cause", "term"), index))
    cells = cells.assign_coords(cause_term=np.array(list(labels.values()), dtype=str))
    return cells.assign_coords(shrunk_term=terms[shrunk]) if shrunk.any() else cells


def with_contrasts(cells: xr.Dataset) -> xr.Dataset:
    """Add the directions in which the causes' effects of each shrunk term may differ."""
    shrunk = np.isin(cells["term"], cells["shrunk_term"])
    members = cells["included"].to_numpy().T[shrunk]
    contrasts = penalised_directions(
        "contrast",
        [exchangeable_penalty(row) for row in members],
        (members.sum(axis=1) - 1).tolist(),
        cells["pilot_effect"].to_numpy().T[shrunk],
        cells["pilot_precision"].to_numpy().T[shrunk],
        ("shrunk_term", "cause"),
    )
    return cells.assign(contrasts)


def starting_values(cells: xr.Dataset) -> dict[str, Array]:
    """Start the effects and the baseline at the pilot fit."""
    deaths, exposure = cells["deaths"].to_numpy(), cells["weighted_exposure"].to_numpy()
    values: dict[str, Array] = {}
    if "bend" in cells.dims:
        years = cells["mean_age"].to_numpy() - float(cells["central_age"])
        values["log_level"], values["age_slope"] = gompertz_line(deaths, exposure, years)
        values["bend_z"] = np.zeros(cells.sizes["bend"])
    else:
        values["log_baseline"] = np.log((deaths + 0.5) / (exposure + 0.5))
    if cells.sizes["term"]:
        index = cells["effect_index"].to_numpy().ravel()
        weights = (cells["pilot_precision"] * cells["included"]).to_numpy().ravel()
        weighted = weights * cells["pilot_effect"].to_numpy().ravel()
        values["effect"] = np.bincount(index, weighted) / np.bincount(index, weights)
    if "contrast" in cells.dims:
        values["contrast_z"] = np.zeros(cells.sizes["contrast"])
    return values


def _shrunk_terms(
    terms: list[str], in_several: np.ndarray, shrink: bool | Sequence[str]
) -> np.ndarray:
    if isinstance(shrink, bool):
        chosen = in_several & shrink
    else:
        chosen = np.zeros(len(terms), dtype=bool)
        for name in shrink:
            # "education" stands for all its levels.
            named = np.array([name in (term, re.sub(r"\[.*?\]", "", term)) for term in terms], bool)
            if not named.any():
                raise SpecificationError(unknown_name("term to shrink", name, terms))
            if not (named & in_several).any():
                raise SpecificationError(
                    f"{name!r} is a term of one cause, so it cannot be shrunk."
                )
            chosen |= named & in_several
    if shrink and not chosen.any():
        raise SpecificationError("shrink needs a term that two causes share, and there is none.")
    return chosen

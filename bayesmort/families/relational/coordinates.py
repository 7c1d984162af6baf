"""What each group's own deaths say of its terms, from which the sampler takes its coordinates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.likelihoods import FAMILIES, trials
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.engine.spreads import Effects, effect_coordinates
from bayesmort.families.laws.departure import GROUP_WEIGHTS, STAGES, group_weight_spreads
from bayesmort.families.laws.fitted_curves import as_draws
from bayesmort.families.relational.group_curves import GroupCurves, TermLink
from bayesmort.families.relational.terms import SIGMA, SPREAD
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.families.relational.model import Relational

_NUDGE = 1e-5


def group_coordinates(
    model: "Relational", cells: xr.Dataset, mode: Mapping[str, Floats]
) -> RidgeCoordinates:
    """Whiten the terms that vary by group given their spreads, by the likelihood around `mode`."""
    effects = [
        Effects(term.offsets, SPREAD[term.name], term.sigma, 1 - float(cells[term.centring]))
        if term.sharing == "pooled"
        else Effects(term.variable, SIGMA[term.name])
        # The level comes last, as it is the term that the others pull along.
        for term in reversed(TermLink(model).terms)
        if term.sharing != "shared"
    ]
    units = np.array([mode[each.sigma] ** each.power if each.sigma else 1.0 for each in effects])
    mean, slopes = _linearised(model, cells, mode, [each.name for each in effects])
    slopes[..., : len(effects)] /= units
    now = np.column_stack([mode[each.name] for each in effects]) * units
    priors = np.zeros(len(effects))
    if GROUP_WEIGHTS in mode:
        waves = mode[GROUP_WEIGHTS].shape[-1] - STAGES
        now = np.column_stack([now, mode[GROUP_WEIGHTS]])
        priors = np.r_[priors, group_weight_spreads(mode["group_departure_scale"], waves) ** -2.0]

    deaths = (cells["deaths"] + cells.get("deaths_upper", cells["deaths"])).to_numpy() / 2
    extra = trials(cells).to_numpy() if model.likelihood == "binomial" else mode.get("dispersion")
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = FAMILIES[model.likelihood].variance(mean, np.asarray(extra))
    seen = cells["observed"].to_numpy() & (variance > 0)
    slopes = np.where(seen[..., None], slopes, 0.0)
    weighted = (slopes / np.where(seen, variance, 1.0)[..., None]).swapaxes(1, 2)
    # A group's normal equations, with their right-hand side as a last column.
    working = np.where(seen, deaths - mean, 0.0)[..., None] + slopes @ now[..., None]
    system = weighted @ np.concatenate([slopes, working], axis=-1)
    system[..., :-1] += np.diag(priors)
    # A group's own departure takes up part of what its deaths say.
    terms, waves = slice(len(effects)), slice(len(effects), len(priors))
    taken = system[:, terms, waves] @ np.linalg.solve(system[:, waves, waves], system[:, waves])
    left = system[:, terms] - taken
    return effect_coordinates(effects, left[..., terms], left[..., -1])


def _linearised(
    model: "Relational", cells: xr.Dataset, mode: Mapping[str, Floats], names: list[str]
) -> tuple[Floats, Floats]:
    """The expected deaths (group, age), and their slopes by these terms and any own departure."""
    # One nudge serves all groups. It sums to zero, or a relative term would take it out again.
    nudge = np.resize([_NUDGE, -_NUDGE], cells.sizes["group"])
    nudge -= nudge.mean()
    weights = mode[GROUP_WEIGHTS].shape[-1] if GROUP_WEIGHTS in mode else 0
    count = len(names) + weights
    points = {name: np.repeat(each[None], count + 1, axis=0) for name, each in mode.items()}
    for number, name in enumerate(names):
        points[name][number] += nudge
    for number in range(weights):
        points[GROUP_WEIGHTS][len(names) + number, :, number] += nudge
    *nudged, mean = GroupCurves(model, cells, as_draws(points)).expected_deaths().to_numpy()[0]
    return mean, np.stack([(each - mean) / nudge[:, None] for each in nudged], axis=-1)

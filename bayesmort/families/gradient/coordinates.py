"""The sampler's coordinates for a gradient's smooth terms and for `sigma`.

With few groups, the larger the departures, the less is known of the levels and the gradient. That
is a funnel. So the smooth terms are sampled around their mean given sigma, in units of their spread
given sigma. Both come from a weighted regression of the observed log rates, made once for a range
of sigmas. This is a change of variables: a poor regression costs time, and changes no result.
"""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.engine.spreads import Spread, spread_coordinates
from bayesmort.families.gradient.blocks import Blocks
from bayesmort.types import Array, Floats

_USUAL_SIGMA = 0.25
_SIGMAS, _KNOTS = np.geomspace(0.001, 2, 20), np.geomspace(0.002, 1.5, 7)
# The sigmas at which the chosen combinations of the terms are exactly independent.
_SMALL, _LARGE = 0.01, 0.15


def smooth_coordinates(
    cells: xr.Dataset, priors: Mapping[str, object], level: Floats
) -> RidgeCoordinates:
    """`level` (cause, year, age) is the observed one, which serves where a band has no deaths."""
    blocks, spread = Blocks(cells), Spread(cells["anchor_precision"].to_numpy(), _USUAL_SIGMA)
    columns = _columns(blocks, cells.sizes["age"])
    normals = {name: _normal(priors[name]) for name in columns}
    # Covariates make the blocks many and the funnel slight.
    if "design" in cells or np.isnan(list(normals.values())).any():
        return spread_coordinates({"sigma": spread})
    widths = [each.shape[1] for each in columns.values()]
    mean, sd = np.repeat(list(normals.values()), widths, axis=0).T
    mean = np.tile(mean, (*level.shape[:2], 1))
    if sd[0] > 1:  # A vague prior's mean would be a poor start.
        mean[..., : widths[0]] = level
    axes, table = _regressions(cells, blocks, np.hstack(list(columns.values())), mean, sd)
    ends = np.cumsum(widths)

    def straighten(log_sigma: Floats, *terms: Floats) -> list[Floats]:
        return [spread.straighten(log_sigma), *map(np.zeros_like, terms)]

    def restore(y: Array, *terms: Array) -> list[Array]:
        log_sigma, log_slope = spread.restore(y)
        given = _shares(log_sigma)[:, None, None] @ table
        centre, log_spread = given[..., 0, : sd.size], given[..., 0, sd.size :]
        z = ops.concatenate([each.reshape((*level.shape[:2], -1)) for each in terms], axis=-1)
        joined = ((centre + ops.exp(log_spread) * z)[..., None, :] @ axes)[..., 0, :]
        parts = {
            k: joined[..., end - n : end] for k, n, end in zip(columns, widths, ends, strict=True)
        }
        parts["gradient"] = parts["gradient"][..., 0]
        return [log_sigma, *parts.values(), log_slope.sum() + log_spread.sum()]

    return RidgeCoordinates({"sigma": "log", **dict.fromkeys(columns)}, straighten, restore)


def _columns(blocks: Blocks, ages: int) -> dict[str, Floats]:
    """What each element of each smooth term adds to the blocks of its period."""
    rank = blocks.rank[:, None] - 1 / 2
    walks = blocks.walk(np.eye(ages - 1)).T if ages > 1 else np.empty((1, 0))
    columns = {
        "level": np.eye(ages)[blocks.age],
        "gradient": rank,
        "gradient_step": walks[blocks.age] * rank,
        "curvature": blocks.legendre,
    }
    return {name: each for name, each in columns.items() if each.size}


def _normal(prior: object) -> tuple[float, float]:
    """The mean and standard deviation of a plain normal prior, and NaN for any other."""
    if isinstance(prior, Prior) and prior.distribution == "Normal":
        mean, sd = prior.parameters.get("mu", 0), prior.parameters.get("sigma")
        if isinstance(mean, Real) and isinstance(sd, Real):
            return float(mean), float(sd)
    return np.nan, np.nan


def _shares(log_sigma: Array) -> Array:
    """Smooth steps in sigma, and a constant, by which the regressions are interpolated."""
    return 1 / (1 + np.r_[0, _KNOTS**2] * ops.exp(-2 * log_sigma)[:, None])


def _regressions(
    cells: xr.Dataset, blocks: Blocks, design: Floats, mean: Floats, sd: Floats
) -> tuple[Floats, Floats]:
    """By cause and period: combinations of the terms as rows, and a table for `_shares`.

    The table gives the combinations' means, followed by the logarithms of their spreads.
    """
    anchor, precision = (cells[name].to_numpy() for name in ("anchor", "anchor_precision"))
    axes = np.empty((*mean.shape, sd.size))
    curves = np.empty((*mean.shape[:2], _SIGMAS.size, 2 * sd.size))
    for at in np.ndindex(mean.shape[:2]):
        rows = (at[0], blocks.year == at[1])
        x, sigmas = design[rows[1]], np.r_[_SMALL, _LARGE, _SIGMAS][:, None]
        weights = precision[rows] / (1 + precision[rows] * sigmas**2)
        small, large, *matrices = ((x.T * each) @ x + np.diag(sd**-2) for each in weights)
        vectors = linalg.eigh(small, large)[1]
        turned = vectors.T @ np.array(matrices) @ vectors
        pulls = ((weights[2:] * anchor[rows]) @ x + mean[at] / sd**2) @ vectors
        centres = np.linalg.solve(turned, pulls[..., None])[..., 0]
        axes[at] = vectors.T
        curves[at] = np.hstack([centres, -np.log(turned.diagonal(axis1=1, axis2=2)) / 2])
    return axes, np.linalg.pinv(_shares(np.log(_SIGMAS))) @ curves

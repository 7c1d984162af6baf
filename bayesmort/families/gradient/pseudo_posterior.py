"""The posterior of a survey: a weighted likelihood, and draws corrected for the design.

The likelihood takes the weighted totals, scaled to the sample's effective size, as independent
counts. Its score then has the variance H where the design gives it J. A posterior of covariance S
therefore misses S (J - H) S of the estimate's error, and the draws are stretched about their mean
to make that up. This is the sandwich correction of Williams and Savitsky (2021, International
Statistical Review 89, 72-107), with the prior's share of the uncertainty kept.

The groups' sizes come from the same sample, and move the ranks. Each draw gets a relative error of
each size, with the variance, and the correlation with the rates, that the design gives.

The predictor has one *axis* for each block, and one for each period and covariate. J and H are
written on those axes, cause after cause.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import linalg, sparse, special

from bayesmort.constants import Z_95
from bayesmort.demography.ranks import midranks
from bayesmort.engine.diagnostics import diagnose
from bayesmort.engine.settings import Samples
from bayesmort.errors import DataError
from bayesmort.families.gradient.blocks import Blocks
from bayesmort.families.gradient.cells import standing_in, totals, with_total
from bayesmort.families.gradient.design import UNCENTRED, Survey
from bayesmort.families.gradient.projection import Projection
from bayesmort.families.gradient.regression import Link, membership
from bayesmort.types import Floats, Integers

EXCESS, SIZE_ERROR = "excess_score_covariance", "group_size_error"
_MOST_AXES = 3000
_DRAWS_AT_ONCE = 50
_STEP = 1e-3
# Noise in the design's covariance must not shrink any direction of the posterior to a point.
_LEAST_VARIANCE_KEPT = 0.01


def with_effective_counts(cells: xr.Dataset) -> xr.Dataset:
    """Add a survey's J - H, and scale the counts of each period to the mean design effect."""
    if "part" not in cells.dims:
        return cells
    survey, (axes, axis_year), causes = Survey(cells), _axes(cells), cells.sizes["cause"]
    _require_spread_groups(cells, causes * len(axis_year))
    rates, deaths = _rough_rates(cells), cells["deaths"].to_numpy()
    scores = [survey.residuals(cause, rate) @ axes for cause, rate in enumerate(rates)]
    population = cells["population"].to_numpy().ravel()
    own = cells["year_index"].to_numpy() * cells.sizes["group"] + cells["group_index"].to_numpy()
    sizes = survey.sizes() @ (membership(own, len(population)) / population[own, None])
    joint = survey.covariance(sparse.hstack([*scores, sizes], format="csr"))
    # With few clusters the design's own variance is uncertain, as Student's t allows for.
    joint *= (special.stdtrit(survey.freedom, 0.975) / Z_95) ** 2
    split = len(joint) - len(population)
    actual = joint[:split, :split]
    # H comes from the same events as J, so that a cell with none is left as the priors have it.
    if "trials" in cells:
        deaths = deaths * (1 - rates) ** 2 + (cells["trials"].to_numpy() - deaths) * rates**2
    assumed = linalg.block_diag(*((axes.T @ (axes * each[:, None])).toarray() for each in deaths))

    year = np.tile(axis_year, causes)
    is_block = np.tile(np.arange(len(axis_year)) < cells.sizes["block"], causes)
    found, expected = (np.bincount(year, np.diag(each) * is_block) for each in (actual, assumed))
    effect = np.divide(
        found, expected, out=np.ones(len(found)), where=np.minimum(found, expected) > 1e-6
    )
    scale = effect[year]
    excess = actual / np.outer(scale, scale) - assumed / scale
    by_subgroup = xr.DataArray(effect[cells["year_index"].to_numpy()], dims="subgroup")
    counts = {k: cells[k] / by_subgroup for k in ("deaths", "exposure", "trials") if k in cells}
    return cells.assign(counts).assign(
        {
            EXCESS: (("axis", "other_axis"), excess),
            "size_score_covariance": (("group_size", "axis"), joint[split:, :split] / scale),
            "size_covariance": (("group_size", "other_group_size"), joint[split:, split:]),
        }
    )


def corrected_for_design(cells: xr.Dataset, samples: Samples, random_seed: int) -> Samples:
    """Stretch the draws to the design's covariance. The diagnostics are those of the sampler."""
    if EXCESS not in cells:
        return samples
    draws = samples.posterior
    count = draws.sizes["chain"] * draws.sizes["draw"]
    predictor = _by_block(cells, draws)
    on_axes = predictor
    if "coefficient" in draws:
        slopes = draws["coefficient"].to_numpy().reshape(*predictor.shape[:3], -1)
        on_axes = np.concatenate([predictor, slopes], axis=-1)
    centred = on_axes.reshape(count, -1) - on_axes.mean(axis=(0, 1)).ravel()
    basis, spread, directions = np.linalg.svd(centred / np.sqrt(count), full_matrices=False)
    root = spread[:, None] * directions
    gains, rotation = np.linalg.eigh(root @ cells[EXCESS].to_numpy() @ root.T)
    basis = basis @ rotation
    stretch = np.sqrt(np.maximum(1 + gains, _LEAST_VARIANCE_KEPT)) - 1

    def stretched(values: Floats) -> Floats:
        flat = values.reshape(count, -1)
        shift = basis @ (stretch[:, None] * (basis.T @ (flat - flat.mean(axis=0))))
        return np.asarray(flat + shift).reshape(values.shape)

    linear = draws.drop_vars(["sigma", "departure_z"])
    moved = draws.assign({k: each.copy(data=stretched(each.values)) for k, each in linear.items()})
    # Each block's predictor is linear in its own departure, which takes up the rest of the move.
    z, reached = draws["departure_z"], _by_block(cells, moved)
    step = _by_block(cells, moved.assign(departure_z=z + 1)) - reached
    moved["departure_z"] = z + (stretched(predictor) - reached) / step
    with_rates = cells["size_score_covariance"].to_numpy() @ root.T @ rotation / (1 + stretch)
    variances, axes = np.linalg.eigh(cells["size_covariance"].values - with_rates @ with_rates.T)
    noise = np.random.default_rng(random_seed).standard_normal((count, len(variances)))
    errors = np.sqrt(count) * basis @ with_rates.T + (noise * np.sqrt(variances.clip(0))) @ axes.T
    errors = errors.reshape(*predictor.shape[:2], *cells["population"].shape)
    moved[SIZE_ERROR] = ("chain", "draw", "year", "group"), errors
    return replace(
        samples,
        posterior=moved.assign_coords(group=cells["group"]),
        description=f"{samples.description} The draws were then corrected for the survey's design.",
        diagnostics=samples.diagnostics or diagnose(draws, samples.sample_stats),
    )


def slopes_by_size(cells: xr.Dataset, expected: Floats, link: Link, by_age: bool) -> xr.DataArray:
    """Give how the slopes on rank of some expected counts follow the log of each group's size."""
    year, group = cells["year_index"].to_numpy(), cells["group_index"].to_numpy()

    def ranks(growth: Floats) -> Floats:
        sizes = enumerate(cells["population"].to_numpy() * growth)
        return np.stack([midranks(each, standing_in(cells, at)) for at, each in sizes])[year, group]

    def slopes(growth: Floats) -> Floats:
        rank = cells["rank"] + ranks(growth) - ranks(np.ones(len(growth)))
        grown = cells.assign(exposure=cells["exposure"] * growth[group], rank=rank)
        return Projection(grown, link, by_age).slopes(with_total(expected) * growth[group])

    groups = cells.sizes["group"]
    moved = np.stack([slopes(growth) for growth in 1 + _STEP * np.eye(groups + 1, groups)])
    return xr.DataArray((moved[:-1] - moved[-1]) / _STEP, dims=("group", "cause", "year", "age"))


def _first_of_blocks(cells: xr.Dataset) -> Integers:
    return np.unique(cells["block_index"].to_numpy(), return_index=True)[1]


def _by_block(cells: xr.Dataset, draws: xr.Dataset) -> Floats:
    """Give the predictor of each block's first subgroup, by chain, draw and cause."""
    blocks, first = Blocks(cells), _first_of_blocks(cells)
    starts = range(0, draws.sizes["draw"], _DRAWS_AT_ONCE)
    parts = (draws.isel(draw=slice(start, start + _DRAWS_AT_ONCE)) for start in starts)
    return np.concatenate([blocks.predictor(part)[..., first] for part in parts], axis=1)


def _axes(cells: xr.Dataset) -> tuple[sparse.csr_array, Integers]:
    """Give each subgroup's predictor as a sum over the axes, and the period of each axis."""
    block, year = cells["block_index"].to_numpy(), cells["year_index"].to_numpy()
    first = _first_of_blocks(cells)
    columns, axis_year = [membership(block)], [year[first]]
    if "design" in cells:
        within = cells["design"].to_numpy() - cells["design"].to_numpy()[first[block]]
        for period in range(cells.sizes["year"]):
            columns.append(sparse.csr_array(within * (year == period)[:, None]))
            axis_year.append(np.full(within.shape[1], period))
    return sparse.hstack(columns, format="csr"), np.concatenate(axis_year)


def _rough_rates(cells: xr.Dataset) -> Floats:
    """Give the log-linear regression's rates, with each group moved to its own level."""
    fitted = xr.zeros_like(cells["deaths"], dtype=float)
    for _, rows, regression in Projection(cells, "log").regressions():
        for cause, deaths in enumerate(cells["deaths"].to_numpy()):
            fitted[cause, rows] = regression.estimate(deaths[rows]).fitted
    seen, expected = (totals(cells, each, "year", "group") for each in (cells["deaths"], fitted))
    ratio = (seen / expected.where(expected > 0)).fillna(0.0).to_numpy()
    own = ratio[:, cells["year_index"].to_numpy(), cells["group_index"].to_numpy()]
    rates = own * (fitted / cells["exposure"]).to_numpy()
    return np.asarray(np.minimum(rates, 1) if "trials" in cells else rates)


def _require_spread_groups(cells: xr.Dataset, axes: int) -> None:
    remedy = "Use quantiles or fewer groups, or fit_classical, which has no such limit."
    if axes > _MOST_AXES:
        raise DataError(
            f"The survey has {axes:,} cells by group, age, period and cause, and the posterior "
            f"takes up to {_MOST_AXES:,}. {remedy}"
        )
    part_group = cells["group_index"].to_numpy()[cells["part_subgroup"].to_numpy()]
    units = cells.sizes["unit"]
    group, unit = np.divmod(np.unique(part_group * units + cells["part_unit"].to_numpy()), units)
    # Deaths that were counted without clusters are each a unit, and their number is their error.
    is_drawn = cells["unit_stratum"].to_numpy()[unit] != UNCENTRED
    drawn = np.bincount(group, cells["unit_copies"].values[unit] * is_drawn, cells.sizes["group"])
    if (is_single := drawn == 1).any():
        raise DataError(
            f"The whole of group {cells['group'].to_numpy()[is_single][0]} lies in one cluster, "
            f"so nothing shows how uncertain its rate is. {remedy}"
        )

"""The groups' true risks, from draws of the parameters that `ExcessFraction.declare` names."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.engine import ops
from bayesmort.types import Array, Floats

if TYPE_CHECKING:
    from bayesmort.families.excess.model import ExcessFraction

# This keeps the standard deviation of `shape` within 2% of 1 for evenness from 0 to 1.
UNIT_VARIANCE = 1.6


def outlier_probability(groups: int) -> float:
    """Before the data are seen, up to two groups are expected to stand apart."""
    return 2 / (groups + 4)


def shape(z: Array, evenness: Array) -> Array:
    """Reshape a standard normal: unchanged near evenness 0, and nearly uniform at 0.85."""
    return (1 + UNIT_VARIANCE * evenness**2) ** 0.5 * ops.tanh(evenness * z) / evenness


def log_risks(risks: str, values: Mapping[str, Array] | xr.Dataset, groups: int) -> Array:
    """The log of observed over expected cases that each group would show without chance."""
    mu = values["mu"]
    if risks == "geometric":
        return mu + values["gradient"] * (values["rank"] / max(groups - 1, 1) - 0.5)
    if risks == "lognormal":
        return mu + values["sigma"] * values["z"]
    ordinary = values["unequal"] * values["sigma"] * shape(values["z"], values["evenness"])
    apart = values["outlier_sigma"] * values["z"]
    return mu + values["outlier"] * apart + (1 - values["outlier"]) * ordinary


def layout(model: "ExcessFraction", cells: xr.Dataset) -> tuple[str, int | None]:
    """The dim of the groups that `model.risks` describes, and where any reference group stands."""
    if model.reference is None:
        return "group", None
    return "other_group", cells.indexes["group"].get_loc(model.reference)


def group_log_risks(model: "ExcessFraction", draws: xr.Dataset, cells: xr.Dataset) -> xr.DataArray:
    """The log risks of all groups, (chain, draw, group)."""
    dim, reference = layout(model, cells)
    array = log_risks(model.risks, draws, cells.sizes[dim]).transpose("chain", "draw", dim).values
    if reference is not None:
        own = draws["log_reference"].transpose("chain", "draw").to_numpy()
        array = np.insert(array, reference, own, axis=2)
    coords = {"chain": draws["chain"], "draw": draws["draw"], "group": cells["group"]}
    return xr.DataArray(array, coords, dims=list(coords))


def excess_fraction(log_risk: Floats, expected: Floats, reference: int | None = None) -> Floats:
    """1 - lowest (or reference) risk / mean risk, along the last axis; exactly 0 if all agree."""
    base = log_risk.min(axis=-1) if reference is None else log_risk[..., reference]
    excess = np.expm1(log_risk - base[..., None]) @ (expected / expected.sum())
    return excess / (1 + excess)

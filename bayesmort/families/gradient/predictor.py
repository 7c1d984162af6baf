"""The linear predictor of a social gradient, written once for PyMC variables and for draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from bayesmort.engine import ops
from bayesmort.families.gradient.cells import totals
from bayesmort.types import Array


class Predictor:
    """Maps parameters, with any leading axes, to log rates (or logits) by cause and subgroup.

    A block's departure ``u ~ Normal(0, sigma)`` is sampled as ``z = (u - centre) / spread``, where
    centre and spread approximate the posterior of ``u`` given the other parameters. The prior is
    unchanged, but ``z`` is then near a standard normal whether a block has no deaths or thousands,
    and no funnel forms between it and ``sigma``.
    """

    def __init__(self, cells: xr.Dataset) -> None:
        self.block = cells["block_index"].to_numpy()
        first = np.unique(self.block, return_index=True)[1]
        self.subgroup_year = cells["year_index"].to_numpy()
        self.year, self.age = self.subgroup_year[first], cells["age_index"].to_numpy()[first]
        self.rank = cells["rank"].to_numpy()[first] - 0.5
        self.bends = legendre.legvander(2 * self.rank, min(cells.sizes["group"] - 1, 3))[:, 2:]
        self.step_scale = np.sqrt(np.diff(cells["age"].to_numpy()))
        self.anchor = cells["anchor"].to_numpy()
        self.anchor_precision = cells["anchor_precision"].to_numpy()
        self.within = None
        if "design" in cells:
            exposure = cells["exposure"]
            sums = totals(cells, cells["design"] * exposure, "block")
            self.design = (sums / totals(cells, exposure, "block")).to_numpy().T
            within = cells["design"].to_numpy() - self.design[self.block]
            self.within = within if np.abs(within).max() > 1e-9 else None

    def smooth(self, values: Mapping[str, Array]) -> Array:
        """Give each block's predictor without its departure."""
        slope = values["gradient"][..., self.year]
        if "gradient_step" in values:
            walk = ops.cumsum(values["gradient_step"] * self.step_scale, axis=-1)
            walk = ops.concatenate([0 * walk[..., :1], walk], axis=-1)
            walk = walk - walk.sum(axis=-1, keepdims=True) / (len(self.step_scale) + 1)
            slope = slope + self._by_block(walk)
        smooth = self._by_block(values["level"]) + slope * self.rank
        if "curvature" in values:
            smooth = smooth + (values["curvature"][..., self.year, :] * self.bends).sum(axis=-1)
        if "coefficient" in values:
            smooth = smooth + (values["coefficient"][..., self.year, :] * self.design).sum(axis=-1)
        return smooth

    def departure_frame(self, smooth: Array, sigma: Array) -> tuple[Array, Array]:
        """Give the centre and the spread against which departures are sampled."""
        variance = 1 / (self.anchor_precision + 1 / sigma[..., None] ** 2)
        return variance * self.anchor_precision * (self.anchor - smooth), ops.sqrt(variance)

    def by_subgroup(self, by_block: Array, values: Mapping[str, Array]) -> Array:
        """Spread the blocks over their subgroups, which differ in continuous terms alone."""
        result = by_block[..., self.block]
        if self.within is None:
            return result
        coefficient = values["coefficient"][..., self.subgroup_year, :]
        return result + (coefficient * self.within).sum(axis=-1)

    def __call__(self, values: Mapping[str, Array]) -> Array:
        smooth = self.smooth(values)
        centre, spread = self.departure_frame(smooth, values["sigma"])
        return self.by_subgroup(smooth + centre + spread * values["departure_z"], values)

    def _by_block(self, by_year_and_age: Array) -> Array:
        return by_year_and_age[..., self.year, self.age]

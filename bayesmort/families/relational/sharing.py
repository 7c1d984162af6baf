"""How the groups share a term: one value for all, one each, or one each from a hierarchy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.engine.libraries import import_pymc
from bayesmort.types import Array

SHARING = ("none", "shared", "group", "pooled")

# Term -> its variable on an unbounded scale, the prior's sigma, and the scale of a pooled spread.
_SCALES = {
    "theta0": ("theta0", 2.0, 0.5),
    "theta1": ("theta1_relative", 1.0, 0.3),
    "theta2": ("theta2_relative", 0.3, 0.1),
    "theta3": ("theta3_relative", 0.5, 0.2),
    "alpha": ("alpha_log_odds_ratio", 1.0, 0.5),
    "beta": ("log_beta", 0.3, 0.1),
}
# Roughly how each term moves the log rate at each age.
_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "theta0": np.ones_like,
    "theta1": lambda age: 1.0 * (age < 5),
    "theta2": lambda age: age,
    "theta3": lambda age: np.exp(0.1 * (np.minimum(age, 95) - 90)),
    "alpha": lambda age: 1.0 * ((age >= 15) & (age < 35)),
    "beta": lambda age: age,
}


@dataclass(frozen=True)
class Term:
    """An active term of a relation.

    A jointly estimated law already holds what the groups have in common, so there the term is
    ``relative``: it has a mean of zero.
    """

    name: str
    sharing: str
    relative: bool

    @property
    def variable(self) -> str:
        """The variable of the common value, or of the groups' own unpooled values."""
        return _SCALES[self.name][0]

    @property
    def sigma(self) -> str:
        """The variable of the pooled groups' standard deviation."""
        return f"{self.name}_sigma"

    @property
    def offsets(self) -> str:
        """The variable of the pooled groups' departures, in units of sigma^(1 - centring)."""
        return f"{self.name}_offsets"

    @property
    def centring(self) -> str:
        """The prepared data's measure, from 0 to 1, of how well the groups know their values."""
        return f"{self.name}_centring"

    @property
    def has_variable(self) -> bool:
        return self.sharing == "group" or not self.relative

    def priors(self) -> dict[str, Prior]:
        _, size, spread = _SCALES[self.name]
        priors = {self.variable: Prior("Normal", mu=0, sigma=size)} if self.has_variable else {}
        if self.sharing == "pooled":
            priors[self.sigma] = Prior("HalfNormal", sigma=spread)
        return priors

    def start(self) -> dict[str, float]:
        """A pooled spread starts at half its prior's scale."""
        return {self.sigma: _SCALES[self.name][2] / 2} if self.sharing == "pooled" else {}

    def declare(self, prior: Callable[..., Array], cells: xr.Dataset) -> dict[str, Array]:
        """Add the term's variables to the current PyMC model."""
        values = {}
        if self.has_variable:
            values[self.variable] = prior(
                self.variable, "group" if self.sharing == "group" else None
            )
        if self.sharing == "pooled":
            sigma = values[self.sigma] = prior(self.sigma)
            # A sum of zero keeps the well-known mean apart from the little-known sigma.
            spread = sigma ** float(cells[self.centring])
            values[self.offsets] = import_pymc().ZeroSumNormal(self.offsets, spread, dims="group")
        return values

    def effect(self, values: Mapping[str, Array], cells: xr.Dataset) -> Array:
        """The term's value, with the groups (or one for all) on the last axis."""
        if self.sharing == "group":
            own = values[self.variable]
            mean = own.sum(axis=-1, keepdims=True) / cells.sizes["group"]
            return own - mean if self.relative else own
        common: Any = values[self.variable][..., None] if self.has_variable else np.zeros(1)
        if self.sharing == "shared":
            return common
        scale = values[self.sigma][..., None] ** (1 - float(cells[self.centring]))
        return common + scale * values[self.offsets]

    def choose_centring(self, cells: xr.Dataset) -> float:
        """Estimate the share of a typical group's value that its own deaths will settle.

        The model is the same for any choice. NUTS is quick when well-known groups are sampled on
        their own scale and little-known ones in units of sigma, and this sets the mix.
        """
        deaths = cells["deaths"].to_numpy()
        exposure = cells["exposure"].where(cells["observed"], 0).to_numpy()
        expected = exposure * _ratio(deaths.sum(axis=0), exposure.sum(axis=0))
        shape = _SHAPES[self.name](cells["age"].to_numpy())
        if self.name != "theta0":
            # A change of shape is told only by what the group's level leaves unexplained.
            total = expected.sum(axis=1, keepdims=True)
            shape = shape - _ratio(expected @ shape[:, None], total)
            expected = expected * _ratio(deaths.sum(axis=1, keepdims=True), total)
        score = ((deaths - expected) * shape).sum(axis=1)
        information = (expected * shape**2).sum(axis=1)
        # A cautious moment estimate: centring is harmful wherever sigma may be near zero.
        freedom = len(deaths) - 1
        excess = _ratio(score**2, information).sum() - freedom - 2 * np.sqrt(2 * freedom)
        signal = information * _ratio(max(excess, 0.0), information.sum())
        return float(np.mean(signal / (1 + signal)))


def _ratio(top: Any, bottom: Any) -> np.ndarray:
    return np.where(bottom > 1e-12, top / np.maximum(bottom, 1e-12), 0.0)

"""What goes into a sampler, and what comes out."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Floats, PymcModel

METHODS = ("mcmc", "laplace")
SAMPLERS = ("bayesmort", "pymc", "nutpie")
# nutpie's names for the statistics that are kept, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Start:
    """Where the search for the mode begins.

    Attributes
    ----------
    values
        Free variables on their natural scale. The others start at the centre of their prior.
    hold
        Variables kept at their start during the search: scales of hierarchies, whose joint mode
        is at zero or far from the posterior's mass. They are sampled like any other.
    alternatives
        Changes to `values` from which to search too, where there may be several modes.
    later
        Variables kept at their start until the others have settled, since they could lead astray.
    ridge
        Coordinates for the search and the sampler, where the model knows better ones than PyMC's.
    ridge_at_mode
        Gives coordinates that need a first fit, from the free variables at its mode. The search
        is then made again in them, with no variable held.
    """

    values: Mapping[str, ArrayLike] = field(default_factory=dict)
    hold: tuple[str, ...] = ()
    alternatives: tuple[Mapping[str, ArrayLike], ...] = ()
    later: tuple[str, ...] = ()
    ridge: RidgeCoordinates | None = None
    ridge_at_mode: Callable[[Mapping[str, Floats]], RidgeCoordinates] | None = None


@dataclass(frozen=True)
class Settings:
    """A user's request for draws."""

    draws: int
    chains: int
    random_seed: int
    progressbar: bool = False
    method: str = "mcmc"
    sampler: str = "bayesmort"

    def __post_init__(self) -> None:
        for name, least in (("draws", 1), ("chains", 1), ("random_seed", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.method not in METHODS:
            raise SpecificationError(unknown_name("method", self.method, METHODS))
        if self.sampler not in SAMPLERS:
            raise SpecificationError(unknown_name("sampler", self.sampler, SAMPLERS))
        if self.method == "laplace" and self.sampler != "bayesmort":
            raise SpecificationError(
                f'method="laplace" runs no chains, so it cannot use sampler="{self.sampler}". '
                "Leave out one of the two."
            )


@dataclass(frozen=True)
class Samples:
    """Draws of the free variables, and how they were obtained.

    `description` is one sentence for the report. `diagnostics` is filled in by the model when a
    sampler leaves it out.
    """

    posterior: xr.Dataset
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    description: str = ""
    diagnostics: Diagnostics | None = None


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SpecificationError(
            f"{name} must be a whole number of {least} or more, not {value!r}."
        )
    return int(value)


def chosen_seed(random_seed: int | None) -> int:
    """The user's seed, or a fresh one that is recorded so that the run can be repeated."""
    return (
        secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0)
    )


def labelled(
    model: PymcModel,
    draws: Mapping[str, np.ndarray],
    others: Mapping[str, tuple[str, ...]] | None = None,
) -> xr.Dataset:
    """Arrays (chain, draw, ...) as a Dataset with the model's dims and coordinates.

    `others` has the dims of variables that the model does not declare.
    """
    variables, known = {}, {**model.named_vars_to_dims, **(others or {})}
    for name, values in draws.items():
        given = known.get(name) or [None] * (values.ndim - 2)
        dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
        variables[name] = (("chain", "draw", *dims), values)
    posterior = xr.Dataset(variables)
    return posterior.assign_coords(
        {
            dim: np.arange(size) if model.coords.get(dim) is None else np.asarray(model.coords[dim])
            for dim, size in posterior.sizes.items()
        }
    )

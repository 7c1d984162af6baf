"""A fit in ArviZ's schema, with the groups that are costly computed on request."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort.core.draws import draw_count
from bayesmort.core.priors import Prior
from bayesmort.core.sensitivity import log_priors
from bayesmort.engine.settings import Settings
from bayesmort.errors import SpecificationError, unknown_name

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

MOST_UNASKED_VALUES = 40_000_000


def _prior(fit: "Fit") -> xr.Dataset:
    settings = Settings(fit.settings["draws"], 1, fit.settings["random_seed"])
    return fit.model.sample_prior(fit.model.with_pilot(fit.data), settings).posterior


def _predictive(fit: "Fit") -> xr.Dataset:
    return fit.predictive_counts().to_dataset(name="deaths")


_OF_A_POSTERIOR: dict[str, Callable[["Fit"], xr.Dataset]] = {
    "log_likelihood": lambda fit: fit.log_likelihood().to_dataset(name="deaths"),
    "posterior_predictive": _predictive,
    "log_prior": log_priors,
    "prior": _prior,
}
_OF_A_PRIOR = {"prior_predictive": _predictive}


def affordable_groups(fit: "Fit") -> list[str]:
    """The groups that the fit can give without holding too many values."""
    is_prior, observed = fit.method == "prior", fit.observations()
    has_densities = all(isinstance(each, Prior) for each in fit.model.all_priors().values())
    groups = ["log_prior"] if has_densities and not is_prior else []
    if observed is None:
        return groups
    by_cell = list(_OF_A_PRIOR) if is_prior else ["log_likelihood", "posterior_predictive"]
    # Records have a pointwise likelihood, but no counts to replicate.
    by_cell = [each for each in by_cell if "observed" in fit.data or each == "log_likelihood"]
    room = MOST_UNASKED_VALUES // (observed.size * draw_count(fit.posterior))
    return [*groups, *by_cell[:room]]


def tree_of(fit: "Fit", computed: Iterable[str]) -> xr.DataTree:
    is_prior = fit.method == "prior"
    groups = {
        "prior" if is_prior else "posterior": fit.posterior,
        "constant_data": fit.data.drop_attrs(deep=False),
    }
    if fit.sample_stats:
        groups["sample_stats"] = fit.sample_stats
    if (observed := fit.observations()) is not None:
        groups["observed_data"] = observed.to_dataset(name="deaths")
    offered = _OF_A_PRIOR if is_prior else _OF_A_POSTERIOR
    for name in computed:
        if name not in offered:
            raise SpecificationError(unknown_name("group", name, offered))
        groups[name] = offered[name](fit)
    if observed is not None and not (observed % 1).any():
        # ArviZ chooses its plots for counts, such as the rootogram, by their type.
        for name in groups.keys() & {"observed_data", "posterior_predictive", "prior_predictive"}:
            groups[name] = groups[name].astype(int)
    # ArviZ cannot tabulate variables that have further coordinates, such as an age's width.
    for name in groups.keys() & {"posterior", "prior", "log_prior"}:
        groups[name] = groups[name].reset_coords(drop=True)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"inference_library": "bayesmort", "method": fit.method}
    return tree

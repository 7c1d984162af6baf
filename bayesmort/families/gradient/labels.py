"""How a gradient's results are labelled: their units, dims and periods."""

from typing import TYPE_CHECKING, TypeVar

import xarray as xr

from bayesmort.data.frames import label_text
from bayesmort.demography.ranks import DIRECTION
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.gradient.scores import direction_of
from bayesmort.types import Label

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def direction(model: "SocialGradient") -> str:
    """Say how the indices read, and for a score which of its ends is deprived."""
    return DIRECTION if model.score is None else f"{direction_of(model)} {DIRECTION}"


def scale_name(model: "SocialGradient") -> str:
    """Name what the groups are groups of."""
    if model.score is None:
        return model.group
    return f"{model.quantiles} quantiles of {model.score}" if model.quantiles else model.score


def units(model: "SocialGradient") -> str:
    one, many = "person-year", "person-years"
    if model.likelihood == "binomial":
        one, many = "person", "people"
    return f"per {one}" if model.per == 1 else f"per {model.per:,.10g} {many}"


def sii_units(model: "SocialGradient", cells: xr.Dataset) -> str:
    if cells.sizes["age"] == 1:
        return units(model)
    if model.standard is None:
        return f"{units(model)}, adjusted for age but not standardised"
    name = model.standard if isinstance(model.standard, str) else "the given weights"
    return f"{units(model)}, age-standardised to {name}"


def without_unused(model: "SocialGradient", values: Labelled) -> Labelled:
    """Drop the dims ``cause`` and ``year`` where the model has no such column."""
    unused = [dim for dim, name in (("cause", model.cause), ("year", model.period)) if name is None]
    return values.isel(dict.fromkeys(unused, 0), drop=True, missing_dims="ignore")


def period_positions(years: xr.DataArray, first: Label, last: Label) -> tuple[int, int]:
    """Find two periods by their labels; None stands for the earliest or the latest."""
    labels = [label_text(year) for year in years.to_numpy()]
    if len(labels) < 2:
        raise SpecificationError("A change needs two periods. Name their column with period=.")
    start = labels[0] if first is None else label_text(first)
    end = labels[-1] if last is None else label_text(last)
    for label in (start, end):
        if label not in labels:
            raise SpecificationError(unknown_name("period", label, labels))
    if start == end:
        raise SpecificationError(f"A change needs two different periods, but both are {start}.")
    return labels.index(start), labels.index(end)

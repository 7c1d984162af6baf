"""From a model's variables to the survival curves of its groups and of their standard.

A link serves NumPy and PyTensor alike. `GroupCurves` applies it to the draws of a fit.
"""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, TypeAlias, TypeGuard, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.constants import OLDEST_AGE
from bayesmort.engine import ops
from bayesmort.errors import SpecificationError
from bayesmort.families.laws import curves
from bayesmort.families.laws.departure import WEIGHTS, departed, log_ratios
from bayesmort.families.laws.fitted_curves import FittedCurves, of_groups
from bayesmort.families.laws.law import Parameters, Values
from bayesmort.families.relational.relations import RELATIONS, Relation
from bayesmort.families.relational.standards import Standard, StandardTable, stepped_log_survival
from bayesmort.families.relational.terms import FIELDS, Term
from bayesmort.types import Array, Floats

if TYPE_CHECKING:
    from bayesmort.families.relational.model import Relational
    from bayesmort.families.relational.related_groups import RelatedGroups
    from bayesmort.families.relational.topals import TOPALS

Labelled: TypeAlias = dict[str, tuple[tuple[str, ...], Floats]]
"""Quantities by name, each with the dims that follow the leading ones."""

RATIOS = {"proportional_hazards": "hazard_ratio", "proportional_odds": "odds_ratio"}
# TOPALS's level is the offset at the knot nearest this age, where deaths are many.
_ANCHOR_AGE = 70
# Steps inside the first year keep the standard's early infant deaths early.
_STEPS = np.array([0, 0.02, 0.2, *range(1, OLDEST_AGE + 1)])


class TermLink:
    """The link of `Relational`: a relation, and how the groups share each of its terms."""

    def __init__(self, model: "Relational") -> None:
        self.model, self.standard = model, Standard(model.standard)
        self.first_age = max(float(model.start_age), self.standard.first_age)
        self.relation = Relation(model.relation, self.standard, self.first_age)
        self.name = RELATIONS[model.relation]
        asked = {name: getattr(model, name) for name in FIELDS}
        if model.relation == "brass":
            slope = asked.pop("theta1")
            asked["beta"] = model.theta0 if slope == "none" else slope
        # A single population has nothing to vary by.
        self.sharing = {k: v if model.group else "shared" for k, v in asked.items() if v != "none"}
        terms = [Term(name, how, self.standard.is_joint) for name, how in self.sharing.items()]
        self.terms = [term for term in terms if not (term.relative and term.sharing == "shared")]
        self.pooled = [term for term in terms if term.sharing == "pooled"]

    def log_survival(
        self, values: Values, cells: xr.Dataset, ages: Floats, places: Array = None
    ) -> Array:
        """Log survival, which broadcasts to (..., group, ages), of the groups at any `places`."""
        effects = {k: of_groups(each, places) for k, each in self._effects(values, cells).items()}
        return self.relation.log_survival(values, effects, ages)

    def parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        """The groups' terms, on the scale that is reported."""
        varying = {term.name for term in self.terms if term.sharing != "shared"}
        varying |= {"theta0"} if self.model.covariates else set()
        found: Labelled = {
            name: (("group",), each[..., 0]) if name in varying else ((), each[..., 0, 0])
            for name, each in self.relation.published(values, self._effects(values, cells)).items()
        }
        if self.model.relation in RATIOS and "theta0" in found:
            found[RATIOS[self.model.relation]] = (found["theta0"][0], np.exp(found["theta0"][1]))
        found |= {term.sigma: ((), values[term.sigma]) for term in self.pooled}
        if self.model.covariates:
            found["coefficients"] = (("term",), values["coefficients"] / cells["term_scale"].values)
        return found

    def _effects(self, values: Values, cells: xr.Dataset) -> Parameters:
        effects = {term.name: term.effect(values, cells) for term in self.terms}
        if self.model.covariates:
            explained = (values["coefficients"][..., None, :] * cells["design"].values).sum(axis=-1)
            effects["theta0"] = effects.get("theta0", 0.0) + explained
        return {name: effect[..., None] for name, effect in effects.items()}


class SplineLink:
    """The link of `TOPALS`: a line through an offset at each knot. Its methods are `TermLink`'s."""

    def __init__(self, model: "TOPALS") -> None:
        self.knots, self.standard, self.name = model.knots, Standard(model.standard), "TOPALS"
        self.first_age = self.standard.first_age
        self.dims = ("group",) if model.group else ()

    def log_survival(
        self, values: Values, cells: xr.Dataset, ages: Floats, places: Array = None
    ) -> Array:
        edges = np.r_[self.first_age, _STEPS[self.first_age < _STEPS]]
        standard = self.standard.log_survival(values, edges)
        hazards = (standard[..., :-1] - standard[..., 1:]) / np.diff(edges)
        place = np.interp(np.floor(edges[:-1]), self.knots, np.arange(len(self.knots)))
        left = np.minimum(place.astype(int), len(self.knots) - 2)
        offsets = self._offsets(values) if self.dims else self._offsets(values)[..., None, :]
        offsets = of_groups(offsets, places)
        line = offsets[..., left] * (left + 1 - place) + offsets[..., left + 1] * (place - left)
        return stepped_log_survival(edges[:-1], hazards * ops.exp(line), ages)

    def parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        return {"offsets": ((*self.dims, "knot"), self._offsets(values))}

    def _offsets(self, values: Values) -> Array:
        steps = values["steps"]
        path = ops.cumsum(ops.concatenate([0 * steps[..., :1], steps], axis=-1), axis=-1)
        anchor = int(np.argmin(np.abs(np.array(self.knots) - _ANCHOR_AGE)))
        return path + (values["level"] - path[..., anchor])[..., None]


Link: TypeAlias = TermLink | SplineLink


def has_terms(model: object) -> TypeGuard["Relational"]:
    """Tell a `Relational` from any other model, without the import that would make a circle."""
    return all(hasattr(model, name) for name in FIELDS)


def link_of(model: "RelatedGroups") -> Link:
    return TermLink(model) if has_terms(model) else SplineLink(cast("TOPALS", model))


def is_certain(model: "RelatedGroups") -> bool:
    """Whether every group simply follows a fixed standard, the null model of a comparison."""
    return Standard(model.standard).is_fixed and not model.all_priors()


def symbolic_curve(link: Link, values: Values, cells: xr.Dataset, ages: Floats) -> Array:
    """Log survival in a PyMC model, where a single population has no axis of groups."""
    found = link.log_survival(values, cells, ages)
    return found[0] if "group" not in cells.dims and found.ndim == 2 else found


class GroupCurves(FittedCurves["RelatedGroups"]):
    """The curves of `Relational` or `TOPALS`."""

    # Many groups make fine nodes slow, and they move life expectancy by thousandths of a year.
    fine: ClassVar[bool] = False

    @cached_property
    def link(self) -> Link:
        return link_of(self.model)

    def undeparted(self, ages: Floats) -> Floats:
        found = self.link.log_survival(self.values, self.cells, ages, self.places)
        count = self.cells.sizes.get("group", 1) if self.places is None else len(self.places)
        found = self._broadcast(found, count)
        return found if self.model.group else found[:, :, 0]

    def parameters(self) -> xr.Dataset:
        found, standard = self.link.parameters(self.values, self.cells), self.link.standard
        for name, each in ({} if standard.is_fixed else standard.parameters(self.values)).items():
            found[f"standard_{name}" if name in found else name] = ((), each[..., 0, 0])
        draws = xr.Dataset({k: (("chain", "draw", *d), each) for k, (d, each) in found.items()})
        known = {**self.cells.indexes, **self.draws.indexes}
        return draws.assign_coords({dim: known[dim].to_numpy() for dim in draws.dims})

    def standard(self, ages: Floats) -> Floats:
        """The standard's log survival, as (chain, draw, age)."""

        def curve(x: Floats) -> Floats:
            return self._broadcast(self.link.standard.log_survival(self.values, x), 1)[:, :, 0]

        if not (self.has_departure and self.link.standard.is_joint):
            return curve(ages)
        # An estimated standard is what the groups share, and so includes their shared departure.
        return departed(curve, log_ratios({WEIGHTS: self.values[WEIGHTS]}), self.cells, ages)

    def standard_expectancy(self, age: ArrayLike, until: float | None = None) -> xr.DataArray:
        years = curves.life_expectancy(self.standard, curves.checked_ages(age), until, self.fine)
        labelled = xr.DataArray(years, dims=("chain", "draw", "age"))
        return labelled if np.ndim(age) else labelled.isel(age=0)

    @property
    def youngest_age(self) -> float:
        # A standard that knows younger ages than the data lends them to the groups.
        return max(min(self.link.standard.known_from, super().youngest_age), self.link.first_age)

    def refuse_unobserved(self, age: float) -> None:
        if age < self.link.first_age:
            raise SpecificationError(
                f"The model starts at age {self.link.first_age:g}, so it says nothing of age "
                f"{age:g}. Ask for a later age, or lower start_age with a standard that covers it."
            )
        super().refuse_unobserved(age)

    def assumptions(self) -> dict[str, str]:
        stated, table = super().assumptions(), self.link.standard.source
        if isinstance(table, StandardTable):
            stated["closing"] += f" The standard's hazard is constant from age {table.age[-1]:g}."
        return stated

    def _broadcast(self, found: Floats, groups: int) -> Floats:
        sizes = self.draws.sizes
        return np.broadcast_to(found, (sizes["chain"], sizes["draw"], groups, found.shape[-1]))

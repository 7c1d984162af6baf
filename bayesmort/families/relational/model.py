"""Groups related to a standard by a few parameters each."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.data.frames import as_frame
from bayesmort.engine.settings import Start
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.departure import GROUP_PRIORS, PRIORS, check_departure, without_default
from bayesmort.families.relational.base import Labelled, RelatedGroups, Values, with_notice
from bayesmort.families.relational.classical import ClassicalRelationalFit, fit_relation
from bayesmort.families.relational.covariates import group_design
from bayesmort.families.relational.relations import RELATIONS, Relation
from bayesmort.families.relational.sharing import SHARING, Term
from bayesmort.types import Array, Columns

_FIELDS = ("theta0", "theta1", "theta2", "theta3", "alpha")
_FIELDS_OF = {"hannerz": _FIELDS, "brass": _FIELDS[:2]}
_RATIOS = {"proportional_hazards": "hazard_ratio", "proportional_odds": "odds_ratio"}
_LATEST_START = 110


@dataclass(frozen=True, repr=False)
class Relational(RelatedGroups):
    """Life tables for several groups, each related to one standard (Hannerz 2001).

    With G the log-odds of dying before age x, and G* the standard's, Hannerz's relation is::

        G(x) = G*(x) + theta0 - theta1 / x + theta2 x^2 / 2 + theta3 exp(c x) / c

    Parameters
    ----------
    group
        The column of groups, or None for a single population. A group may lack some ages.
    standard
        A `schedule` or a ready one (``"sweden_1982_female"``, ``"sweden_1982_male"``); a life
        table, or the counts behind one; the name of a law, or a `Law`, to estimate jointly; or an
        earlier fit of `MortalityLaw` to other data, whose uncertainty is carried along.
    relation
        ``"hannerz"``, ``"proportional_odds"``, ``"proportional_hazards"`` or ``"brass"``.
    theta0, theta1, theta2, theta3, alpha
        How the groups differ from the standard in level, infancy, adulthood, old age and the male
        accident hump: ``"none"``, ``"shared"`` (one value), ``"group"`` (one each) or ``"pooled"``
        (one each, drawn towards their mean). Brass's slope beta is shared as ``theta1`` says, or
        as ``theta0`` if that is ``"none"``.
    likelihood
        ``"poisson"``, ``"binomial"`` or ``"negative_binomial"``.
    start_age
        Count the odds of dying from this age.
    covariates
        Columns that describe whole groups and shift theta0, which must be pooled or shared.
    departure
        ``"smooth"`` multiplies all groups' hazards by one smooth function of age, and each group's
        by a smaller one of its own. Their sizes are estimated, so the intervals hold where the
        standard or the relation is not exactly true. None is the relation alone.
    priors
        Priors by name, in place of the defaults that printing the model shows.

    Examples
    --------
    >>> import bayesmort as bm
    >>> women = bm.datasets.load("sweden_insured").query("sex == 'female'")
    >>> model = bm.Relational("insured_for", "sweden_1982_female", likelihood="binomial")
    >>> round(-2 * model.fit_classical(women).log_likelihood, 1)
    9356.7
    """

    relation: str = "hannerz"
    theta0: str = "group"
    theta1: str = "none"
    theta2: str = "none"
    theta3: str = "none"
    alpha: str = "none"
    likelihood: str = "poisson"
    start_age: float = 0
    covariates: tuple[str, ...] = ()
    _: KW_ONLY
    departure: str | None = None

    def _own_variables(self, cells: xr.Dataset) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for term in self._terms:
            values |= term.declare(self.declare_prior, cells)
        if self.covariates:
            values["coefficients"] = self.declare_prior("coefficients", dims="term")
        return values

    def _effects(self, values: Values, cells: xr.Dataset) -> dict[str, Array]:
        effects = {term.name: term.effect(values, cells) for term in self._terms}
        if self.covariates:
            explained = (values["coefficients"][..., None, :] * cells["design"].values).sum(axis=-1)
            effects["theta0"] = effects.get("theta0", 0.0) + explained
        return {name: effect[..., None] for name, effect in effects.items()}

    def _log_survival(self, values: Values, cells: xr.Dataset, ages: np.ndarray) -> Array:
        return self._relation.log_survival(values, self._effects(values, cells), ages)

    def _declare_curve(self, curve: Curve, bands: Bands, cells: xr.Dataset) -> Array:
        if not self.departure:
            return curve(bands.nodes)
        from bayesmort.families.laws.departure_declaration import declare_departure

        return declare_departure(self.declare_prior, cells, bands, curve)

    def _arguments(self) -> dict[str, Any]:
        return without_default(super()._arguments())

    def _own_priors(self) -> dict[str, Prior]:
        priors = {name: prior for term in self._terms for name, prior in term.priors().items()}
        if self.covariates:
            priors["coefficients"] = Prior("Normal", mu=0, sigma=0.5)
        if self.departure:
            priors |= PRIORS | (GROUP_PRIORS if self.group else {})
        return priors

    def _own_parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        varying = {term.name for term in self._terms if term.sharing != "shared"}
        varying |= {"theta0"} if self.covariates else set()
        found: Labelled = {
            name: (("group",), each[..., 0]) if name in varying else ((), each[..., 0, 0])
            for name, each in self._relation.published(values, self._effects(values, cells)).items()
        }
        if self.relation in _RATIOS and "theta0" in found:
            found[_RATIOS[self.relation]] = (found["theta0"][0], np.exp(found["theta0"][1]))
        found |= {t.sigma: ((), values[t.sigma]) for t in self._terms if t.sharing == "pooled"}
        if self.covariates:
            found["coefficients"] = (("term",), values["coefficients"] / cells["term_scale"].values)
        return found

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        frame = as_frame(data)
        cells = super().prepare(frame, columns)
        if self._first_age > self.start_age and self.relation != "proportional_hazards":
            cells = with_notice(
                cells,
                f"The odds are counted from age {self._first_age:g}, where the standard starts. "
                f"Say so with start_age={self._first_age:g}.",
            )
        if self._standard.is_joint and (absorbed := self._absorbed_fields()):
            cells = with_notice(
                cells,
                f"The estimated law already holds what the groups share, so {', '.join(absorbed)} "
                "adds no parameter.",
            )
        for term in self._terms:
            if term.sharing == "pooled" and cells.sizes["group"] < 2:
                raise DataError(f"Pooling {term.name} needs two groups or more. Use 'shared'.")
        if self.covariates and self.group:
            cells.update(group_design(frame, self.group, cells["group"].values, self.covariates))
        return cells

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        pooled = [term for term in self._terms if term.sharing == "pooled"]
        return cells.assign({term.centring: term.choose_centring(cells) for term in pooled})

    def starting_point(self, cells: xr.Dataset) -> Start:
        spreads = {name: value for term in self._terms for name, value in term.start().items()}
        # A user's prior may rule out the default start.
        starts = {name: value for name, value in spreads.items() if name not in self.priors}
        # Data on adults alone have a false mode with a huge theta0 and a flat shape. Settling the
        # levels first keeps the search away from it.
        shapes = [term for term in self._terms if term.name != "theta0"]
        later = tuple(name for term in shapes for name in (term.variable, term.offsets))
        return Start(
            {**super().starting_point(cells).values, **starts}, hold=tuple(spreads), later=later
        )

    def estimate_classical(
        self, cells: xr.Dataset, method: str | None = None
    ) -> ClassicalRelationalFit:
        unpooled = {name: "group" for name in _FIELDS if getattr(self, name) == "pooled"}
        if self.covariates:
            unpooled["theta0"] = "shared"
        model, notes = self._for_classical(**unpooled, departure=None)
        if self.departure:
            notes.append("The relation is fitted without a departure.")
        if self.covariates and self.theta0 == "pooled":
            notes.append("The covariates alone set each group's theta0.")
        elif "group" in unpooled.values():
            notes.append("Each group's pooled terms are estimated from its own deaths alone.")
        return fit_relation(model, cells, method, notes)

    def _method(self) -> str:
        return RELATIONS[self.relation]

    @property
    def _first_age(self) -> float:
        return max(float(self.start_age), self._standard.first_age)

    @property
    def _relation(self) -> Relation:
        return Relation(self.relation, self._standard, self._first_age)

    @property
    def _sharing(self) -> dict[str, str]:
        """How each active term is shared. A single population has nothing to vary by."""
        asked = {name: getattr(self, name) for name in _FIELDS}
        if self.relation == "brass":
            slope = asked.pop("theta1")
            asked["beta"] = self.theta0 if slope == "none" else slope
        return {k: how if self.group else "shared" for k, how in asked.items() if how != "none"}

    @property
    def _terms(self) -> list[Term]:
        joint = self._standard.is_joint
        terms = [Term(name, sharing, joint) for name, sharing in self._sharing.items()]
        return [term for term in terms if not (joint and term.sharing == "shared")]

    def _absorbed_fields(self) -> list[str]:
        shared = [name for name, sharing in self._sharing.items() if sharing == "shared"]
        return [name for name in shared if not (name == "theta0" and self.covariates)]

    def _check_options(self) -> None:
        check_departure(self.departure, self._law_priors())
        if self.relation not in RELATIONS:
            raise SpecificationError(unknown_name("relation", self.relation, RELATIONS))
        for name in _FIELDS:
            sharing = getattr(self, name)
            if not isinstance(sharing, str) or sharing not in SHARING:
                raise SpecificationError(unknown_name(f"setting of {name}", sharing, SHARING))
            if sharing != "none" and name not in _FIELDS_OF.get(self.relation, _FIELDS[:1]):
                raise SpecificationError(
                    f"The relation {self.relation!r} has no {name}. Use relation='hannerz'."
                )
            if sharing == "pooled" and self.group is None:
                raise SpecificationError(f"Pooling {name} needs groups. Name their column.")
        if self.alpha != "none" and not self._relation.has_hump:
            raise SpecificationError(
                "alpha belongs to Hannerz's male laws. Use one as the standard, such as "
                "'sweden_1982_male' or 'hannerz_male', or leave alpha='none'."
            )
        if not (isinstance(self.start_age, Real) and 0 <= float(self.start_age) < _LATEST_START):
            raise SpecificationError(
                f"start_age must be an age from 0 to below {_LATEST_START}, not {self.start_age!r}."
            )
        given = () if self.covariates is None else self.covariates
        names = tuple(np.ravel(np.array(given, dtype=object)))
        if not all(isinstance(name, str) for name in names):
            raise SpecificationError("covariates must be the names of columns.")
        object.__setattr__(self, "covariates", names)
        if names and (self.group is None or self.theta0 not in ("pooled", "shared")):
            raise SpecificationError(
                "Covariates need groups, and theta0='pooled' or 'shared': a free theta0 for each "
                "group would leave them nothing to explain."
            )

"""Groups related to a standard by a few parameters each."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.priors import Prior
from bayesmort.core.specification import Arguments
from bayesmort.data.frames import as_frame
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Start
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.laws.cells import with_notice
from bayesmort.families.laws.departure import GROUP_PRIORS, PRIORS, check_departure, without_default
from bayesmort.families.laws.fitted_curves import expected_deaths
from bayesmort.families.laws.law import prior_medians
from bayesmort.families.laws.old_ages import table_bands
from bayesmort.families.relational.classical import ClassicalRelationalFit, fit_relation
from bayesmort.families.relational.coordinates import group_coordinates
from bayesmort.families.relational.group_curves import TermLink, symbolic_curve
from bayesmort.families.relational.related_groups import RelatedGroups
from bayesmort.families.relational.relations import RELATIONS
from bayesmort.families.relational.standards import as_specification
from bayesmort.families.relational.terms import FIELDS, SHARING, SIGMA, SPREAD, group_design
from bayesmort.types import Columns, TableLike

_FIELDS_OF = {"hannerz": FIELDS, "brass": FIELDS[:2]}
_LATEST_START = 110


@dataclass(frozen=True, repr=False)
class Relational(RelatedGroups):
    """Life tables for several groups, each related to one standard (Hannerz 2001).

    With G the log-odds of dying before age x, and G* the standard's, Hannerz's relation is::

        G(x) = G*(x) + theta0 - theta1 / x + theta2 x^2 / 2 + theta3 exp(c x) / c
        deaths ~ Poisson(exposure * the band's central rate under G)
        a pooled term = its mean + offset,    offsets ~ Normal(0, sigma), summing to zero

    Covariates add their coefficients times their values to theta0.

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

    def default_priors(self) -> dict[str, Prior]:
        link, priors = TermLink(self), {}
        for term in link.terms:
            if term.has_variable:
                priors[term.variable] = Prior("Normal", mu=0, sigma=SIGMA[term.name])
            if term.sharing == "pooled":
                priors[term.sigma] = Prior("HalfNormal", sigma=SPREAD[term.name])
        if self.covariates:
            priors["coefficients"] = Prior("Normal", mu=0, sigma=0.5)
        if self.departure:
            priors |= PRIORS | (GROUP_PRIORS if self.group else {})
        for name in sorted(link.standard.priors.keys() & priors):
            raise SpecificationError(
                f"The law's parameter {name!r} is also the model's. Rename it."
            )
        return link.standard.priors | priors

    def declare(self, cells: xr.Dataset) -> None:
        from bayesmort.families.laws.departure_declaration import declare_departure

        pm, link, bands = import_pymc(), TermLink(self), table_bands(cells)
        values = link.standard.declare(self.declare_prior)
        for term in link.terms:
            if term.has_variable:
                dims = "group" if term.sharing == "group" else None
                values[term.variable] = self.declare_prior(term.variable, dims)
            if term.sharing == "pooled":
                sigma = values[term.sigma] = self.declare_prior(term.sigma)
                # A sum of zero keeps the well-known mean apart from the little-known sigma.
                spread = sigma ** float(cells[term.centring])
                values[term.offsets] = pm.ZeroSumNormal(term.offsets, spread, dims="group")
        if self.covariates:
            values["coefficients"] = self.declare_prior("coefficients", dims="term")
        curve = partial(symbolic_curve, link, values, cells)
        if self.departure:
            log_survival = declare_departure(self.declare_prior, cells, bands, curve)
        else:
            log_survival = curve(bands.nodes)
        self.declare_deaths(expected_deaths(bands, log_survival, cells, self.likelihood), cells)

    def fit_classical(
        self, data: TableLike, *, columns: Columns = None, method: str | None = None
    ) -> ClassicalRelationalFit:
        """Fit as Hannerz (2001) does, without priors, pooling or a departure.

        Parameters
        ----------
        data, columns
            As in `fit`.
        method
            "maximum_likelihood", or "estimating_equation", which makes the expected deaths equal
            the observed. That is the default wherever it applies.

        Returns
        -------
        The estimates, with 95% limits. A warning says if the search found no maximum, or if life
        expectancy rests on ages that the data do not describe.
        """
        return issued(self.estimate_classical(self.prepare(data, columns), method))

    def estimate_classical(
        self, cells: xr.Dataset, method: str | None = None
    ) -> ClassicalRelationalFit:
        return fit_relation(self, cells, method)

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        frame, link = as_frame(data), TermLink(self)
        cells = super().prepare(frame, columns)
        if link.first_age > self.start_age and self.relation != "proportional_hazards":
            cells = with_notice(
                cells,
                f"The odds are counted from age {link.first_age:g}, where the standard starts. "
                f"Say so with start_age={link.first_age:g}.",
            )
        shared = [name for name, sharing in link.sharing.items() if sharing == "shared"]
        absorbed = [name for name in shared if not (name == "theta0" and self.covariates)]
        if link.standard.is_joint and absorbed:
            cells = with_notice(
                cells,
                f"The estimated law already holds what the groups share, so {', '.join(absorbed)} "
                "adds no parameter.",
            )
        if link.pooled and cells.sizes["group"] < 2:
            raise DataError(
                f"Pooling {link.pooled[0].name} needs two groups or more. Use 'shared'."
            )
        if self.covariates and self.group:
            cells.update(group_design(frame, self.group, cells["group"].values, self.covariates))
        return cells

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        return cells.assign({t.centring: t.choose_centring(cells) for t in TermLink(self).pooled})

    def starting_point(self, cells: xr.Dataset) -> Start:
        link, priors = TermLink(self), self.all_priors()
        starts = prior_medians({name: priors[name] for name in link.standard.priors})
        # A user's prior may rule out the default start of a spread.
        starts |= {t.sigma: SPREAD[t.name] / 2 for t in link.pooled if t.sigma not in self.priors}
        # Data on adults alone have a false mode with a huge theta0 and a flat shape. Settling the
        # levels first keeps the search away from it.
        shapes = [term for term in link.terms if term.name != "theta0"]
        later = tuple(name for term in shapes for name in (term.variable, term.offsets))
        hold = tuple(term.sigma for term in link.pooled)
        coordinates = partial(group_coordinates, self, cells) if link.pooled else None
        return Start(starts, hold, later=later, ridge_at_mode=coordinates)

    def _arguments(self) -> Arguments:
        return without_default(super()._arguments())

    def __post_init__(self) -> None:
        object.__setattr__(self, "standard", as_specification(self.standard))
        if self.relation not in RELATIONS:
            raise SpecificationError(unknown_name("relation", self.relation, RELATIONS))
        for name in FIELDS:
            sharing = getattr(self, name)
            if not isinstance(sharing, str) or sharing not in SHARING:
                raise SpecificationError(unknown_name(f"setting of {name}", sharing, SHARING))
            if sharing != "none" and name not in _FIELDS_OF.get(self.relation, FIELDS[:1]):
                raise SpecificationError(
                    f"The relation {self.relation!r} has no {name}. Use relation='hannerz'."
                )
            if sharing == "pooled" and self.group is None:
                raise SpecificationError(f"Pooling {name} needs groups. Name their column.")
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
        link = TermLink(self)
        check_departure(self.departure, link.standard.priors)
        if self.alpha != "none" and not link.relation.has_hump:
            raise SpecificationError(
                "alpha belongs to Hannerz's male laws. Use one as the standard, such as "
                "'sweden_1982_male' or 'hannerz_male', or leave alpha='none'."
            )
        super().__post_init__()

"""A table of published estimates by group, turned into an office's table of indices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.constants import Z_95
from bayesmort.data.columns import find_column, normalise
from bayesmort.data.frames import as_frame, held_warnings, list_some, name_rows, warn_of
from bayesmort.data.values import read_amounts, refuse_values
from bayesmort.demography.index_draws import check_draws
from bayesmort.demography.lines import check_line, transformed
from bayesmort.demography.noise import generator_for
from bayesmort.demography.observed import By
from bayesmort.demography.office_indices import Published, england, who
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.types import Columns, Floats, TableLike

_HEADERS = {
    "estimate": "estimate value rate",
    "population": "population pop exposure",
    "se": "se standard_error standarderror",
    "lower": "lower lower_cl lowercl lowerci ci_lb",
    "upper": "upper upper_cl uppercl upperci ci_ub",
    "order": "subgroup_order order quantile decile quintile",
    "favourable": "favourable_indicator favourable",
    "scale": "indicator_scale",
    "reference": "reference_subgroup reference",
}
_SETS = ("indicator", "indicator_name", "dimension", "setting", "year", "date", "period")
# Each office's formulas, and the lines that it offers, of which the first is its default.
_OFFICES = {"who": (who, ("logistic", "linear")), "phe": (england, ("linear", "log", "logit"))}
_DIRECTION = (
    "The lowest order is the least advantaged group, so a slope or concentration index above 0, or "
    "a relative index above 1, means higher values among the advantaged."
)


def inequality_table(
    data: TableLike,
    convention: str,
    *,
    columns: Columns = None,
    by: By = (),
    line: str | None = None,
    limits: str | None = None,
    scale: float | None = None,
    favourable: bool | None = None,
    ci_prob: float = 0.95,
    draws: int = 10_000,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Give indices of inequality as an office publishes them, to continue or check its series.

    The names, signs, units and limits are the office's own, and not those of `inequality_index`,
    whose intervals are the better choice where no series has to be matched.

    Parameters
    ----------
    data
        A row for each group, with ``estimate``, ``population``, and ``se`` or the 95% limits
        ``lower`` and ``upper``. Ordered groups have ``order``, which is **lowest for the least
        advantaged**, as both offices have it. The columns of WHO's own files are known, such as
        ``favourable_indicator``, ``indicator_scale`` and ``reference_subgroup``.
    convention : {"who", "phe"}
        The World Health Organization's R package healthequal, or England's PHEindicatormethods.
    columns
        The column that plays each role, where its name does not say.
    by
        Columns that tell sets of groups apart, such as the indicator and the year.
    line
        The line behind ``sii`` and ``rii``. WHO's is "logistic" or else "linear". England's is
        "linear", or else "log" for rates or "logit" for proportions (its ``transform``).
    limits : {"linear", "log", "logit"}
        For England, the scale on which a group's error is normal (its ``value_type`` 0, 1 or 2).
        By default it is that of the line. A column ``se`` is always in the estimate's own units.
    scale
        What the estimates are out of, such as 100 or 1000, if no column says.
    favourable
        For WHO, whether a high value is good, if no column says.
    ci_prob, draws, random_seed
        The coverage of the limits, and the number and seed of the simulated tables.

    Returns
    -------
    pandas.DataFrame
        ``index, estimate, se, lower, upper``, and the ``method`` of the limits. England's indices
        are ``sii`` and ``rii``. WHO's are ``d, r, par, paf``; for ordered groups ``aci, rci, sii,
        rii``; and for others ``bgv, bgsd, cov, mdmu, mdbu, mdru, idisu, mdmw, mdbw, mdrw, idisw,
        ti, mld``. Its ``se`` of ``r`` and ``rii`` is that of their log. The errors of ``paf``,
        ``ti`` and ``mld`` are in the units of the index, 100 or 1000 times healthequal's.

    Examples
    --------
    >>> made_up = {"quintile": [1, 2, 3, 4, 5], "value": [76, 78, 79, 80, 82], "se": 0.3, "pop": 1}
    >>> bm.inequality_table(made_up, "phe").round(1).loc[0, "estimate":"upper"].tolist()
    [7.0, 0.5, 6.1, 7.9]
    """
    if convention not in _OFFICES:
        raise SpecificationError(unknown_name("convention", convention, _OFFICES))
    formulas, lines = _OFFICES[convention]
    if line is not None and line not in lines:
        raise SpecificationError(unknown_name(f"line of {convention!r}", line, lines))
    if limits is not None and (convention == "who" or limits not in lines):
        raise SpecificationError("limits is 'linear', 'log' or 'logit', for the convention 'phe'.")
    check_draws(draws)
    frame, line = as_frame(data), line or lines[0]
    names = [find_column(frame, name) for name in ([by] if isinstance(by, str) else by)]
    limits = "linear" if convention == "who" else limits or line
    roles = _roles(frame, columns or {}, names)
    reader = _Reader(
        roles, convention, line, limits, scale, favourable, ci_prob, draws, random_seed
    )
    sets = frame.groupby(names, sort=False, dropna=False, observed=True) if names else [((), frame)]
    parts, notices = [], dict[str, None]()
    for key, rows in sets:
        labels = dict(zip(names, key, strict=True))
        try:
            with held_warnings() as said, np.errstate(divide="ignore", invalid="ignore"):
                part = pd.DataFrame(list(formulas(reader.read(rows))))
        except DataError as error:
            whose = ", ".join(f"{name} {label}" for name, label in labels.items())
            raise DataError(f"For {whose}: {error}" if whose else str(error)) from None
        notices |= dict.fromkeys(said)
        parts.append(pd.concat([pd.DataFrame(labels, index=part.index), part], axis=1))
    warn_of(notices)
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {"direction": _DIRECTION, "notices": list(notices)}
    return table


def _roles(frame: pd.DataFrame, columns: Mapping[str, str], by: list[str]) -> dict[str, str]:
    if frame.empty:
        raise DataError("The table has no rows. Check the file and any row filter.")
    for role in set(columns) - set(_HEADERS):
        raise SpecificationError(unknown_name("column role", role, _HEADERS))
    roles = {role: find_column(frame, name) for role, name in columns.items()}
    free = {normalise(name): name for name in frame if name not in (*roles.values(), *by)}
    for role, headers in _HEADERS.items():
        if role not in roles and (found := [free[h] for h in headers.split() if h in free]):
            roles[role] = found[0]
    for role in ("estimate", "population"):
        if role not in roles:
            raise DataError(
                f"No column for {role!r} among {list_some(list(frame.columns), 30)}. Name it with "
                f"columns={{{role!r}: NAME}}."
            )
    return roles


@dataclass(frozen=True)
class _Reader:
    roles: dict[str, str]
    convention: str
    line: str
    limits: str
    scale: float | None
    favourable: bool | None
    ci_prob: float
    draws: int
    random_seed: int | None

    def read(self, rows: pd.DataFrame) -> Published:
        estimate, population = (self._whole(rows, role) for role in ("estimate", "population"))
        refuse_values(rows[self.roles["population"]], population == 0, "is 0. Leave the group out")
        if len(rows) < 2:
            raise DataError("An index needs two or more groups.")
        for name in rows:
            if (
                normalise(name) in _SETS
                and name not in self.roles.values()
                and rows[name].nunique() > 1
            ):
                raise DataError(f"Column {name!r} differs between the rows. Name it with by=.")
        scale, order = self._scale(rows, estimate), self._order(rows)
        favourable = (
            self._setting(rows, "favourable") if self.favourable is None else self.favourable
        )
        if favourable is None and self.convention == "who":
            raise SpecificationError(
                "WHO's indices depend on whether a high value is good. Give favourable=False for "
                "death rates, or True for life expectancy."
            )
        marked = np.flatnonzero(self._numbers(rows, "reference") == 1)
        if marked.size > 1:
            raise DataError(
                f"Several groups are the reference ({name_rows(rows.index, marked)}). If the table "
                "holds several indicators, places or years, name those columns with by=."
            )
        # In an order of their own, so that the order of the rows changes no limit.
        places = np.lexsort([population, estimate])
        rng = generator_for(self.random_seed, estimate[places])
        return Published(
            estimate=estimate,
            se=self._errors(rows, estimate, scale),
            population=population,
            order=order,
            reference=int(marked[0]) if marked.size else None,
            is_favourable=bool(favourable),
            line=self.line,
            limits=self.limits,
            scale=scale,
            ci_prob=self.ci_prob,
            uniforms=rng.random((self.draws, len(rows)))[:, places.argsort()],
        )

    def _numbers(self, rows: pd.DataFrame, role: str) -> Floats:
        if role not in self.roles:
            return np.full(len(rows), np.nan)
        return read_amounts(rows[self.roles[role]])

    def _whole(self, rows: pd.DataFrame, role: str) -> Floats:
        values = self._numbers(rows, role)
        refuse_values(rows[self.roles[role]], np.isnan(values), "is missing. Leave the group out")
        return values

    def _setting(self, rows: pd.DataFrame, role: str) -> float | None:
        values = np.unique(self._numbers(rows, role))
        if values.size > 1:
            raise DataError(
                f"Column {self.roles[role]!r} differs between the groups. If the table holds "
                "several indicators, name their column with by=."
            )
        return None if np.isnan(values[0]) else float(values[0])

    def _scale(self, rows: pd.DataFrame, estimate: Floats) -> float | None:
        scale = self._setting(rows, "scale") if self.scale is None else self.scale
        if scale is None and self.convention == "who":
            most = estimate.max()
            scale = 1.0 if most <= 1 else max(100.0, 10 ** np.ceil(np.log10(most)))
            warn_of(
                [f"The estimates were taken to be out of {scale:g}. If they are not, give scale=."]
            )
        for line in (self.line, self.limits):
            check_line(line, scale)
        if scale is not None:
            complaint = f"is above the scale, {scale:g}. Check the units"
            refuse_values(rows[self.roles["estimate"]], estimate > scale, complaint)
        return scale

    def _order(self, rows: pd.DataFrame) -> Floats | None:
        # WHO's files give 0, or nothing, to groups without an order.
        if not np.nan_to_num(self._numbers(rows, "order")).any():
            if self.convention == "phe":
                raise DataError(
                    "England's indices need the order of the groups, from 1 for the most deprived. "
                    "Name its column with columns={'order': NAME}."
                )
            return None
        order = self._whole(rows, "order")
        complaint = (
            "is repeated. If the table holds several indicators, places or years, name those "
            "columns with by=. For ranks that tie, use bm.inequality_index"
        )
        refuse_values(rows[self.roles["order"]], pd.Index(order).duplicated(), complaint)
        return order

    def _errors(self, rows: pd.DataFrame, estimate: Floats, scale: float | None) -> Floats:
        se, lower, upper = (self._numbers(rows, role) for role in ("se", "lower", "upper"))
        if self.limits != "linear":
            se = se / estimate / (1 - estimate / (scale or 1) if self.limits == "logit" else 1)
        lower, upper = (transformed(each, self.limits, scale) for each in (lower, upper))
        se = np.where(np.isnan(se), np.abs(upper - lower) / (2 * Z_95), se)
        if not np.isfinite(se).all():
            notice = (
                "Some groups have no usable standard error or limits, so the indices that need "
                "them have no interval."
            )
            warn_of([notice])
        return np.where(np.isfinite(se), se, np.nan)

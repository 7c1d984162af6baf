"""A survey's prevalence of ill health by age, in its own bands, with its sampling error."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.columns import find_column, normalise, resolve_columns, role_of
from bayesmort.data.frames import Remark, as_labels, label_text, list_some
from bayesmort.data.grid import place_rows
from bayesmort.data.values import read_amounts, refuse_values
from bayesmort.demography.matching import comparable, matching_columns
from bayesmort.errors import DataError
from bayesmort.types import Floats, Label

ROLES = {
    "prevalence": ("prevalence",),
    "survey_n": ("survey_n", "sample_size", "respondents"),
    "prevalence_se": ("prevalence_se",),
}
# In a table with deaths too, these could mean something else.
_IN_OWN_TABLE = {"survey_n": ("n",), "prevalence_se": ("se", "standard_error")}
_OLDEST_CHILD, _CHILDRENS_SHARE = 20, 0.5
_EXACT = (
    "The prevalence has no column 'survey_n' or 'prevalence_se', so the interval leaves out the "
    "survey's error, which is usually the larger part. Add one; for a census, prevalence_se = 0."
)


@dataclass(frozen=True)
class Prevalence:
    """One population's independent estimates, and the ages from ``edges`` that each stands for.

    The first band is that of any children, whose ill health is a share of the next band's.
    """

    edges: Floats
    estimate: Floats
    se: Floats
    name: str
    notices: list[str]

    def exposed_years(self, years: Floats) -> Floats:
        """Turn the years lived in each band into those that each estimate multiplies."""
        exposed = years[..., 1:].copy()
        exposed[..., 0] += _CHILDRENS_SHARE * years[..., 0]
        return exposed


class Survey:
    """A table of prevalence, and the columns that match it to the populations of the deaths."""

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Mapping[str, str],
        populations: Mapping[str, Collection[Label]],
        *,
        has_deaths: bool,
    ) -> None:
        self._has_deaths, self._roles = has_deaths, _roles(frame, columns, has_deaths)
        own = {role: name for role, name in columns.items() if role in ("age", "width")}
        own = {role: name for role, name in own.items() if has_deaths or name in frame}
        self._roles |= resolve_columns(frame, ["age"], own, optional=["width"])
        found = matching_columns(frame, populations, columns, self._roles.values())
        self._keys = {
            kind: name
            for kind, name in found.items()
            if as_labels(frame[name]).nunique() > 1 or _must_agree(name, populations[kind])
        }
        labels = [as_labels(frame[name]).map(comparable).to_numpy() for name in self._keys.values()]
        places = frame.groupby(labels).indices if labels else {(): np.arange(len(frame))}
        self._frame = frame
        self._places = {key if isinstance(key, tuple) else (key,): at for key, at in places.items()}
        self.shared = [
            k for k, each in populations.items() if k not in self._keys and len(each) > 1
        ]

    @property
    def kinds(self) -> list[str]:
        """The kinds of population that have a prevalence of their own."""
        return list(self._keys)

    def notices(self) -> list[str]:
        """Say what holds for every population."""
        notices = [_EXACT] * (not {"survey_n", "prevalence_se"} & set(self._roles))
        for kind in self.shared:
            same = f"The same prevalence is used for every {kind}"
            notices.append(
                Remark(f"{same}.")
                if _is_time(kind)
                else f"{same}, so gaps in health expectancy reflect only mortality. If the survey "
                f"tells them apart, give it a column {kind!r} with the same labels."
            )
        return notices

    def of(self, labels: Mapping[str, Label], start: float, until: float) -> Prevalence:
        """Give a population's prevalence over the ages from ``start`` to ``until``."""
        key = tuple(comparable(labels[kind]) for kind in self._keys)
        if key not in self._places:
            whose = ", ".join(f"{c} {label_text(labels[k])}" for k, c in self._keys.items())
            known = list_some([", ".join(each) for each in self._places], separator="; ")
            raise DataError(f"There is no prevalence for {whose}, but only for {known}.")
        rows = self._frame.iloc[self._places[key]]
        try:
            age, end, values, notices = self._bands(rows)
        except DataError as error:
            raise DataError(f"In the prevalence: {error}") from None
        # Coarse estimates that were copied to each row of deaths are still one estimate each.
        is_new = np.r_[True, (values[1:] != values[:-1]).any(axis=1) | (age[1:] > end[:-1] + 1e-6)]
        if (~is_new & (values[:, 1] > 0)).any():
            notices.append(
                Remark(
                    "Neighbouring ages with the same prevalence and error count as one estimate."
                )
            )
        notices += _uncovered(age, end, start, until)
        edges = np.r_[-np.inf, age[is_new], np.inf]
        estimate, se = values[is_new].T
        return Prevalence(edges, estimate, se, "\t".join(key), notices)

    def _bands(self, rows: pd.DataFrame) -> tuple[Floats, Floats, Floats, list[str]]:
        roles = self._roles
        grid = place_rows(rows, {"age": roles["age"]}, roles.get("width"))
        rows = grid.rows
        share = read_amounts(rows[roles["prevalence"]])
        refuse_values(
            rows[roles["prevalence"]],
            share > 1,
            "is above 1. Divide percentages, and their errors, by 100",
        )
        error = np.zeros(len(rows))
        if "prevalence_se" in roles:
            column = rows[roles["prevalence_se"]]
            error = read_amounts(column)
            is_bad = ~np.isnan(share) & ~(error <= 0.5)
            refuse_values(column, is_bad, "is not the standard error of a proportion, 0 to 0.5")
        elif "survey_n" in roles:
            column = rows[roles["survey_n"]]
            size, spread = read_amounts(column), share * (1 - share)
            refuse_values(column, (spread > 0) & ~(size >= 1), "is not a number of respondents")
            error = np.sqrt(spread / np.where(size > 0, size, 1))
        values = np.column_stack([grid.spread(each, np.nan) for each in (share, error)])
        if not (known := ~np.isnan(values[:, 0])).any():
            raise DataError(f"Column {roles['prevalence']!r} is empty.")
        age = grid.coords["age"]
        end = age + np.append(
            grid.widths[:-1], np.inf if grid.has_bare_last_age else grid.widths[-1]
        )
        return age[known], end[known], values[known], [] if self._has_deaths else grid.notices


def _roles(frame: pd.DataFrame, columns: Mapping[str, str], has_deaths: bool) -> dict[str, str]:
    found = {}
    for role, names in ROLES.items():
        names += () if has_deaths else _IN_OWN_TABLE.get(role, ())
        named = [column for name in names for column in frame if normalise(column) == name]
        if role in columns or named:
            found[role] = find_column(frame, columns[role]) if role in columns else named[0]
    if "prevalence" not in found:
        raise DataError(
            f"No column for 'prevalence' among {list_some(list(frame.columns), 30)}. Name it with "
            "columns={'prevalence': NAME}"
            + ", or give its own table as prevalence=" * has_deaths
            + "."
        )
    if "survey_n" in columns and "prevalence_se" not in columns:
        found.pop("prevalence_se", None)
    return found


def _is_time(name: str) -> bool:
    return name == "period" or role_of(name) == "year"


def _must_agree(column: str, labels: Collection[Label]) -> bool:
    """Whether a survey of one label is that label's alone. One year's survey serves for others."""
    return not _is_time(column) and (len(labels) > 1 or role_of(column) == "sex")


def _uncovered(age: Floats, end: Floats, start: float, until: float) -> list[str]:
    """Refuse the ages that lack a prevalence, but for the children and the oldest."""
    gaps = np.flatnonzero((age[1:] > end[:-1] + 1e-6) & (age[1:] > start) & (end[:-1] < until))
    if gaps.size:
        raise DataError(
            f"There is no prevalence from age {end[gaps[0]]:g} up to {age[gaps[0] + 1]:g}. If the "
            "survey has wider bands than the deaths, give it as a table of its own (prevalence=)."
        )
    notices = []
    if start < age[0] and age[0] > _OLDEST_CHILD:
        raise DataError(
            f"The prevalence starts at age {age[0]:g}, so it says nothing of age {start:g}. Ask "
            f"for age={age[0]:g} or above, or add the younger ages."
        )
    if start < age[0]:
        notices.append(
            f"The prevalence starts at age {age[0]:g}, so younger people were given half that of "
            "the first band, as in the European indicator of healthy life years. Add rows for "
            "them, or ask for an older age, to avoid that."
        )
    if end[-1] < until:
        notices.append(
            f"The prevalence ends at age {end[-1]:g}, so older people were given that of the last "
            "band, which overstates their health. Add the older ages, or count only the years "
            f"before that age (until={end[-1]:g})."
        )
    return notices

"""The covariates of a prepared cohort, and the people whom a quantity describes."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.frames import list_some
from bayesmort.data.records import label_of
from bayesmort.data.splitting import distinct_patterns
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.competing_risks.design import Design
from bayesmort.types import Label

Profile = Mapping[str, Label]
"""Covariate values by column name."""

MOST_REPRESENTATIVES = 2048
# A numeric covariate with no more values than this is tabulated value by value.
FEW_VALUES = 10


class Cohort:
    """Reads covariate patterns and terms out of prepared data."""

    def __init__(self, cells: xr.Dataset) -> None:
        self.cells = cells
        self.design = Design(cells.attrs["formulas"], cells.attrs["design"])
        self.categories: dict[str, list[str] | None] = cells.attrs["categories"]

    @property
    def has_records(self) -> bool:
        """Whether the records are there; a saved fit may have left them out."""
        return "pattern" in self.cells.dims

    def require_records(self, what: str, remedy: str = "Use the original fit.") -> None:
        """Refuse something that a fit without its records cannot give."""
        if not self.has_records:
            raise SpecificationError(
                f"This fit was saved without its records, which {what} needs. {remedy}"
            )

    def completed(self, profile: Profile | None) -> dict[str, Label]:
        """Fill a profile with the commonest level, or the median, of the other covariates."""
        typical = {name: values[0] for name, values in self.cells.attrs["typical"].items()}
        return typical | self.checked(profile)

    def typical_changes(self, standard: Profile) -> dict[str, Profile]:
        """Change one covariate at a time, to each level or quantile that `standard` lacks."""
        return {
            describe_profile({name: value}): {name: value}
            for name, values in self.cells.attrs["typical"].items()
            for value in values
            if value != standard.get(name)
        }

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """The distinct combinations of covariates."""
        values = self.cells["pattern_covariates"].to_numpy()
        columns = {
            name: column
            if levels is None
            else pd.Categorical.from_codes(column.astype(int), levels)
            for (name, levels), column in zip(self.categories.items(), values.T, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(values)))

    @cached_property
    def terms(self) -> np.ndarray:
        """The patterns' terms, centred and in steps."""
        return self._terms_of(self.patterns)

    def _terms_of(self, covariates: pd.DataFrame) -> np.ndarray:
        """Return the terms of any covariates, centred and in steps like the cohort's."""
        matrix = self.design.matrix(covariates)[0][self.cells["term"].to_numpy().tolist()]
        centred = matrix.to_numpy() - self.cells["term_mean"].to_numpy()
        return centred / self.cells["term_step"].to_numpy()

    def people(self, profile: Profile | None, average: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms and weights of the person, or the many, that a profile stands for."""
        given = self.checked(profile)
        missing = [name for name in self.categories if name not in given]
        if not missing:
            return self._terms_of(pd.DataFrame(given, index=[0])), np.ones(1)
        if profile is not None and not average:
            raise SpecificationError(
                f"The profile is missing {list_some(missing, 12)}. Give each a value, or pass "
                "average=True to average over the cohort's own values."
            )
        self.require_records("an average over the cohort", "Give a complete profile.")
        # People who differed only in the given covariates are now alike.
        patterns, position = distinct_patterns(self.patterns.assign(**given))
        weights = np.bincount(position, self.cells["pattern_people"].to_numpy())
        terms = self._terms_of(patterns)
        if np.count_nonzero(weights) <= MOST_REPRESENTATIVES:
            return terms[weights > 0], weights[weights > 0] / weights.sum()
        # An evenly spaced sample in order of risk, moved so that its mean terms are the cohort's.
        order = _nested_order(terms @ self.cells["pilot_effect"].to_numpy().T, weights)
        shares = (np.arange(MOST_REPRESENTATIVES) + 0.5) / MOST_REPRESENTATIVES
        chosen = terms[order[np.searchsorted(weights[order].cumsum(), shares * weights.sum())]]
        shift = np.average(terms, axis=0, weights=weights) - chosen.mean(axis=0)
        return chosen + shift, np.full(len(chosen), 1 / len(chosen))

    def unseen_values(self, profile: Profile | None) -> list[str]:
        """Word a doubt about each number of a profile that lies well outside the cohort's range."""
        doubts = []
        for name, value in self.checked(profile).items():
            if self.categories[name] is None and self.has_records:
                low, high = self.patterns[name].min(), self.patterns[name].max()
                if abs(value - np.clip(value, low, high)) > (high - low) / 2:
                    doubts.append(
                        f"The profile has {describe_profile({name: value})}, far outside the "
                        "cohort's values, so the result is an extrapolation. Check its units and "
                        "coding."
                    )
        return doubts

    def checked(self, profile: Profile | None) -> dict[str, Label]:
        """Return a profile whose names and levels are known, and whose numbers are numbers."""
        if profile is not None and not isinstance(profile, Mapping | pd.Series):
            raise SpecificationError(f"A profile is a dict of covariate values, not {profile!r}.")
        checked: dict[str, Label] = {}
        for name, value in ({} if profile is None else profile).items():
            if name not in self.categories:
                raise SpecificationError(unknown_name("covariate", name, self.categories))
            levels = self.categories[name]
            if levels is None:
                checked[name] = _number(name, value)
            elif label_of(value) in levels:
                checked[name] = label_of(value)
            else:
                raise SpecificationError(unknown_name(f"{name} level", value, levels))
        return checked


def describe_profile(profile: Profile) -> str:
    """Write a profile as ``married = 1, education = long``."""
    return ", ".join(
        f"{name} = {f'{value:.7g}' if isinstance(value, float) else value}"
        for name, value in profile.items()
    )


def encode_covariates(patterns: pd.DataFrame) -> tuple[np.ndarray, dict[str, list[str] | None]]:
    """Store covariates as numbers. Text becomes codes, whose levels are returned by column."""
    values = np.zeros(patterns.shape)
    categories: dict[str, list[str] | None] = {}
    for position, (name, column) in enumerate(patterns.items()):
        if pd.api.types.is_numeric_dtype(column):
            values[:, position], categories[name] = column.to_numpy(dtype=float), None
            continue
        codes, distinct = pd.factorize(column, sort=True)
        merged, levels = pd.factorize(pd.Index([label_of(level) for level in distinct]))
        values[:, position], categories[name] = merged[codes], levels.tolist()
    return values, categories


def is_continuous(column: pd.Series, design: Design) -> bool:
    """Tell whether a covariate is better described by quantiles than value by value."""
    return bool(
        pd.api.types.is_numeric_dtype(column)
        and column.nunique() > FEW_VALUES
        and design.levels(column.name) is None
    )


def typical_values(
    patterns: pd.DataFrame, people: np.ndarray, design: Design
) -> dict[str, list[Label]]:
    """List each covariate's typical value, and then the values worth comparing with it.

    These are the commonest level and the others, or the median and the 90th percentile.
    """
    listed: dict[str, list[Label]] = {}
    for name, column in patterns.items():
        is_numeric = pd.api.types.is_numeric_dtype(column)
        if is_continuous(column, design):
            values = np.quantile(column, [0.5, 0.9], weights=people, method="inverted_cdf")
            rounded = np.clip([float(f"{x:.4g}") for x in values], column.min(), column.max())
            listed[name] = list(dict.fromkeys(rounded.tolist()))
        else:
            counts = pd.Series(people).groupby(column, observed=True).sum()
            levels = [counts.idxmax(), *counts.index.drop(counts.idxmax())]
            listed[name] = [float(level) if is_numeric else label_of(level) for level in levels]
    return listed


def _number(name: str, value: Label) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise SpecificationError(f"{name!r} in a profile must be one number, not {value!r}.")
    return number


def _nested_order(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Order points so that neighbours are alike, by halving along the widest axis repeatedly."""
    groups = [np.flatnonzero(weights)]
    while len(groups) < MOST_REPRESENTATIVES and max(map(len, groups)) > 1:
        halves: list[np.ndarray] = []
        for rows in groups:
            rows = rows[np.argsort(points[rows, points[rows].var(axis=0).argmax()], kind="stable")]
            middle = np.searchsorted(weights[rows].cumsum(), weights[rows].sum() / 2, side="right")
            halves += (
                np.split(rows, [np.clip(middle, 1, len(rows) - 1)]) if len(rows) > 1 else [rows]
            )
        groups = halves
    return np.concatenate(groups)

"""From a table of counts, and what the model knows of the areas, to the cells of a fit.

Beside the checked counts by `group`, and by `sex`, `year` and `age` if the table has them, the
cells hold each area's `name`, and where they apply `neighbours` (pair, pair_end), `region_of`,
`covariates` (group, covariate) and `scores` (group, score): all numbers known by area.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.area_table import AreaTable, code_positions, mismatch
from bayesmort.data.columns import candidates, find_column, names_amount, normalise
from bayesmort.data.counts import read_counts
from bayesmort.data.frames import (
    Remark,
    as_frame,
    as_labels,
    counted,
    list_some,
    notices_of,
    sort_labels,
    warn_of,
)
from bayesmort.data.values import MISSING_MARKS, refuse_values
from bayesmort.errors import DataError, unknown_name
from bayesmort.families.areas.design import by_column
from bayesmort.families.areas.geography import Boundaries, Neighbours
from bayesmort.types import Columns, Integers, TableLike

if TYPE_CHECKING:
    from bayesmort.families.areas.model import SmallArea

# The national rates have a dense covariance over sex, year and age.
_MOST_COLUMNS = 6500
_MOST_CATEGORIES = 12
SIZE, _FEWEST_FOR_SIZE = "log population", 20


def read_areas(model: "SmallArea", data: TableLike, columns: Columns) -> xr.Dataset:
    frame = as_frame(data)
    group = find_column(frame, model.group)
    cells = _counts(frame, group, dict(columns or {}))
    areas, notices = cells["group"].to_numpy().tolist(), list[str]()
    if len(areas) < 2:
        raise DataError(
            f"The column {group!r} has only one area, so there is nothing to borrow from. Fit one "
            "population with bm.MortalityLaw or bm.TOPALS."
        )
    table = model.covariates if isinstance(model.covariates, AreaTable) else model.area_table
    facts = _Facts(frame, group, areas, table, notices)
    cells["name"] = "group", np.array(facts.names(model.boundaries), dtype=object)
    if (pairs := _pairs(model, areas, notices)).size:
        cells["neighbours"] = ("pair", "pair_end"), pairs
    if model.within is not None:
        regions = facts.regions(model.within)
        cells = cells.assign_coords(region=sort_labels(set(regions)))
        cells["region_of"] = "group", cells.indexes["region"].get_indexer(regions)
    tables = {"covariate": facts.covariates(model.covariates), "score": facts.scores()}
    sizes = np.log(by_column(cells["exposure"]).sum(axis=1) + 1)
    is_varied = len(areas) >= _FEWEST_FOR_SIZE and sizes.std() > 0.01
    if model.by_size and is_varied and not cells.attrs["are_cases"]:
        tables["covariate"][SIZE] = sizes
    for dim, each in tables.items():
        if each.shape[1]:
            cells[f"{dim}s"] = xr.DataArray(each.to_numpy(float), {"group": areas, dim: list(each)})
    warn_of(notices)
    return cells.assign_attrs(notices=[*notices_of(cells), *map(str, notices)])


def _counts(frame: pd.DataFrame, group: str, columns: dict[str, str]) -> xr.Dataset:
    def column(role: str) -> str | None:
        others = [name for name in frame.columns if name not in (group, *columns.values())]
        found = [columns[role]] if role in columns else candidates(others, role)
        # With one row an area, a column x is a covariate or a coordinate, and no age.
        is_other = found == ["x"] and role not in columns and frame[group].is_unique
        return found[0] if found and not is_other else None

    are_cases = "expected" in columns or (bool(column("expected")) and not column("exposure"))
    sex = column("sex")
    table = read_counts(
        frame,
        columns,
        keys={"group": group} | ({"sex": sex} if sex else {}),
        by_year=bool(column("year")),
        by_age=bool(column("age")),
        count="observed" if are_cases else "deaths",
        size="expected" if are_cases else "exposure",
    )
    if (size := table.deaths[0].size) > _MOST_COLUMNS:
        raise DataError(
            f"Each area has {size:,} cells by sex, year and age, and the model takes up to "
            f"{_MOST_COLUMNS:,}. Use age bands or fewer years, or fit each sex by itself."
        )
    return table.cells().assign_attrs(are_cases=are_cases)


def _pairs(model: "SmallArea", areas: list[str], notices: list[str]) -> Integers:
    """Each pair of neighbouring areas once, by position."""
    pairs = np.zeros((0, 2), dtype=int)
    if isinstance(model.boundaries, Boundaries):
        codes = model.boundaries.codes(model.group, areas)
        at = code_positions(codes, areas)
        drawn = at[[shape is not None for shape in model.boundaries.shapes]]
        fate = "not drawn" + (", and estimated without neighbours" * (model.neighbours is None))
        notices += _unmatched(codes, at, "boundaries") + _lacking(areas, drawn, "boundaries", fate)
        if model.neighbours is None:
            pairs = at[model.boundaries.touching()]
    if isinstance(model.neighbours, Neighbours):
        codes = [code for pair in model.neighbours.pairs for code in pair if code]
        at = code_positions(codes, areas)
        if codes and (at < 0).all():
            raise mismatch(codes, areas, "neighbours")
        pairs = code_positions(np.ravel(model.neighbours.pairs).tolist(), areas).reshape(-1, 2)
        strays = _unmatched(codes, at, "neighbours")
        islands = _lacking(areas, at, "neighbours", "taken to be islands")
        notices += strays + (islands if strays else [Remark(each) for each in islands])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    pairs = pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])]
    if not pairs.size and (model.neighbours or model.boundaries):
        notices.append("No two areas are neighbours, so each borrows only from the nation.")
    return pairs


def _unmatched(codes: Sequence[str], at: Integers, source: str) -> list[str]:
    strays = sort_labels(
        {code or "(blank)" for code, place in zip(codes, at, strict=True) if place < 0}
    )
    told = f"The data lack {counted(len(strays), 'code')} of the {source}: {list_some(strays, 10)}."
    return [told] * bool(strays)


def _lacking(areas: list[str], found: Integers, source: str, fate: str) -> list[str]:
    lacking = [areas[at] for at in np.setdiff1d(np.arange(len(areas)), found)]
    told = f"Absent from the {source}, and so {fate}: {_some_areas(lacking)}."
    return [told] * bool(lacking)


def _some_areas(areas: Sequence[str]) -> str:
    return f"area{'s' * (len(areas) > 1)} {list_some(areas, 10)}"


class _Facts:
    """Looks up a column by area, in the table of areas if there is one, and then in the data."""

    def __init__(
        self, frame: pd.DataFrame, group: str, areas: list[str], table: object, notices: list[str]
    ) -> None:
        self.areas, self.notices, self.group = areas, notices, group
        self.sources = [self._by_area(frame, group)]
        self._region = ""
        if isinstance(table, AreaTable):
            own, key = table.frame(), table.key(group, areas)
            codes = as_labels(own[key]).tolist()
            at = code_positions(codes, areas)
            notices += _unmatched(codes, at, "table of areas")
            notices += _lacking(areas, at, "table of areas", "without its facts")
            self.sources.insert(0, self._by_area(own, key))

    def names(self, boundaries: object) -> list[str]:
        """Each area's name, or failing that its code."""
        names = pd.Series(self.areas)
        if isinstance(boundaries, Boundaries):
            at = code_positions(boundaries.codes(self.group, self.areas), self.areas)
            mapped = pd.Series(boundaries.values_of("name"), at)
            names.update(mapped[(at >= 0) & (mapped != "")].groupby(level=0).first())
        for source in self.sources:
            for name in source:
                if normalise(name) in ("name", "area_name", f"{normalise(self.group)}_name"):
                    labels = as_labels(source[name])
                    names.update(labels[labels != ""].groupby(level=0).first())
        return list(names)

    def regions(self, name: str) -> list[str]:
        column = self._column(name)
        self._region, regions = column.name, self._labels(column)
        if blank := [self.areas[at] for at in np.flatnonzero(regions.isna())]:
            self.notices.append(f"{name!r} is blank for {_some_areas(blank)}, so each is a region.")
        return list(regions.fillna(pd.Series([f"area {each}" for each in self.areas])))

    def covariates(self, names: object) -> pd.DataFrame:
        """The named columns, or with no names every column of numbers in the table of areas."""
        if not isinstance(names, tuple):
            names = [k for k, column in self.sources[0].items() if self._is_score(column)]
            if not names:
                raise DataError("The table of covariates has no column of numbers that vary.")
            self.notices.append(Remark(f"The covariates are {', '.join(names)}."))
        table = pd.DataFrame(index=range(len(self.areas)))
        for name in dict.fromkeys(names):
            table = table.join(self._covariate(self._column(name)))
        return table

    def scores(self) -> pd.DataFrame:
        """Every column of numbers that has one value for each area."""
        found = {
            str(name): _numbers(column).groupby(level=0).first()
            for source in reversed(self.sources)
            for name, column in source.items()
            if not names_amount(name) and not candidates([name], "age") and self._is_score(column)
            if (column.groupby(level=0).nunique() <= 1).all()
        }
        return pd.DataFrame(found).reindex(range(len(self.areas)))

    def _by_area(self, frame: pd.DataFrame, key: str) -> pd.DataFrame:
        rows, codes = pd.factorize(as_labels(frame[key]))
        at = code_positions(codes, self.areas)[rows]
        return frame.drop(columns=key).set_axis(at)[at >= 0]

    def _column(self, name: str) -> pd.Series:
        for source in self.sources:
            for column in source:
                if normalise(column) == normalise(name):
                    return source[column]
        known = dict.fromkeys(column for source in self.sources for column in source)
        raise DataError(unknown_name("column", name, known))

    def _is_score(self, column: pd.Series) -> bool:
        """Whether a column holds numbers that vary, and not codes such as 01."""
        values = column.drop_duplicates()
        if column.name == self._region or candidates([column.name], "year") or len(values) < 2:
            return False
        numbers = _numbers(values)
        is_text = numbers.isna().to_numpy() & ~_is_blank(values)
        are_codes = as_labels(values).str.match(r"0\d").any()
        return bool(numbers.nunique() > 1 and not are_codes and is_text.mean() < 0.5)

    def _labels(self, column: pd.Series) -> pd.Series:
        labels = as_labels(column)
        by_area = labels[labels != ""].groupby(level=0)
        if (several := by_area.nunique() > 1).any():
            raise DataError(
                f"The column {column.name!r} has several values in area "
                f"{self.areas[several.idxmax()]}. Give each area one."
            )
        return by_area.first().reindex(range(len(self.areas)))

    def _covariate(self, column: pd.Series) -> pd.DataFrame:
        """One column of numbers, or for categories one for each but the commonest."""
        name, numbers = str(column.name), _numbers(column)
        if numbers.isna().all() and 1 < column.nunique() <= _MOST_CATEGORIES:
            labels = self._labels(column)
            others = sort_labels(labels.value_counts().index[1:])
            table = pd.DataFrame({f"{name}: {k}": 1.0 * (labels == k) for k in others})
            table = table.where(labels.notna(), axis=0)
        else:
            by_code = column.set_axis(pd.Index(np.array(self.areas)[column.index]))
            bad = ~np.isfinite(numbers.to_numpy()) & ~_is_blank(column)
            refuse_values(by_code, bad, "is not a number. Correct it, or leave it empty")
            if (numbers.groupby(level=0).nunique() > 1).any():
                self.notices.append(f"{name!r} varies within areas, so each area's mean is used.")
            table = numbers.groupby(level=0).mean().reindex(range(len(self.areas))).to_frame(name)
        if table.empty or (table.nunique() < 2).any():
            raise DataError(f"The covariate {name!r} does not vary between areas. Leave it out.")
        if blank := [self.areas[at] for at in np.flatnonzero(table.iloc[:, 0].isna())]:
            self.notices.append(
                f"{name!r} is blank for {_some_areas(blank)}. It is taken as unknown, not as zero."
            )
        return table


def _numbers(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)
    return pd.Series(np.append(numbers, np.nan)[codes], column.index)


def _is_blank(column: pd.Series) -> np.ndarray:
    return np.asarray(as_labels(column).str.casefold().isin(MISSING_MARKS))

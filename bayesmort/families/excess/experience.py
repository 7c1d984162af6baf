"""An insurer's deaths over those that a table of mortality expects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import band_label, lower_bounds
from bayesmort.data.columns import find_column, names_amount, resolve_columns, role_of
from bayesmort.data.counts import read_by_age, read_counts
from bayesmort.data.frames import Remark, as_frame, as_labels, list_some, warn_of
from bayesmort.data.probabilities import constant_hazards, death_probabilities
from bayesmort.data.sharing import division_named
from bayesmort.data.table import CountTable
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.observed import By
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.excess.expected import ROLES_OF_A_STANDARD, refuse_unrated, smr
from bayesmort.families.excess.standard import standard_rates
from bayesmort.types import Columns, TableLike

_RESULTS = ["actual", "expected", "ratio", "lower", "upper"]


def actual_over_expected(
    data: TableLike,
    standard: TableLike,
    by: By = (),
    *,
    age_bands: Sequence[float] | None = None,
    columns: Columns = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Divide the deaths by those that a standard table expects, for any grouping of the rows.

    The expected deaths are person-years times the standard's hazard, -log(1 - qx).

    Parameters
    ----------
    data
        A long table with ``age``, ``deaths`` and person-years (central ``exposure``). It is added
        up over any columns of labels that ``by`` does not name.
    standard
        The name of a column of ``data`` that holds each row's yearly probability of death. Or a
        table by ``age`` with ``qx``, ``lx``, ``mx``, or deaths and exposure, which is matched on
        the columns that the two share, such as ``sex``.
    by
        The columns to give results by. By default there is one result for all.
    age_bands
        The lower bounds of bands of age to give results by as well, such as ``[0, 40, 65]``.
    columns
        The column that plays each role, where its name does not say.
    ci_prob
        The coverage of the exact Poisson limits. They take each death as a different person's, so
        they are too narrow for counts of policies, if many lives hold several.

    Returns
    -------
    The columns of the grouping, then `actual`, `expected`, `ratio`, `lower` and `upper`.

    Examples
    --------
    >>> danes = bm.datasets.load("denmark")
    >>> then = bm.life_table(danes.query("year == 2000"), by="sex")
    >>> found = bm.actual_over_expected(danes.query("year == 2010"), then, "sex")
    >>> found["ratio"].round(2).tolist()
    [0.85, 0.81]
    """
    frame, columns = as_frame(data), dict(columns or {})
    names = [find_column(frame, name) for name in ([by] if isinstance(by, str) else by)]
    own = {role: name for role, name in columns.items() if role not in ROLES_OF_A_STANDARD}
    roles = resolve_columns(frame, ["age", "deaths", "exposure"], own, optional=["width"])
    if clash := set(names) & {*_RESULTS, roles["deaths"], roles["exposure"]}:
        raise SpecificationError(f"Results cannot be given by the column {clash.pop()!r}.")
    is_column = isinstance(standard, str)
    standard = find_column(frame, standard) if is_column else as_frame(standard)
    labels = [name for name in frame if name not in roles.values() and not names_amount(name)]
    labels = [name for name in labels if not (is_column and name == standard)]
    matched = {} if is_column else _matched(frame, labels, standard)
    key_columns = _key_columns(frame, roles["age"], list(matched), names, labels)
    keys = {f"{name} label": name for name in key_columns}
    table = read_counts(frame, own, keys=keys)
    if table.has_suppressed:
        raise DataError("Some counts are suppressed, so the actual deaths are unknown. Merge rows.")
    seen, notices = table.exposure.where(table.observed, 0.0), list[str]()
    if is_column:
        dying = death_probabilities(read_by_age(frame, own, standard, keys=keys), "qx", standard)
        rates = seen.copy(data=constant_hazards(dying, np.ones(1)))
    else:
        theirs = {f"{name} label": column for name, column in matched.items()}
        rates, notices = standard_rates(standard, columns, theirs, seen)
    refuse_unrated(((seen > 0) & rates.isnull()).any(set(seen.dims) - set(rates.dims)), keys)
    if added := [repr(name) for name in key_columns if name not in names]:
        notices.append(Remark(f"The deaths were added up over {list_some(added)}."))
    warn_of(notices)
    cells = _cells(table, seen * rates, keys, names)
    groups = _groups(cells, frame, roles["age"], keys, names, age_bands)
    sums = (
        cells[_RESULTS[:2]]
        .groupby(groups or np.zeros(len(cells)), observed=True, dropna=False)
        .sum()
    )
    result = smr(sums["actual"], sums["expected"], ci_prob).set_axis(_RESULTS, axis=1)
    result = result.reset_index(drop=not groups)
    result.attrs["notices"] = [*table.notices, *map(str, notices)]
    return result


def _matched(frame: pd.DataFrame, labels: list[str], standard: pd.DataFrame) -> dict[str, str]:
    """Pair the data's columns of labels with the standard's. One year's table serves for all."""
    pairs = {
        name: column
        for name in labels
        for column in standard
        if column == name or role_of(column) == role_of(name) is not None
    }
    return {
        name: column
        for name, column in pairs.items()
        if not _has_fractions(frame[name])
        and (standard[column].nunique() > 1 or role_of(name) == "sex")
    }


def _has_fractions(column: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(column) and bool((column % 1 > 0).any())


def _key_columns(
    frame: pd.DataFrame, age: str, matched: list[str], by: list[str], labels: list[str]
) -> list[str]:
    """Find the columns that, with the age, tell the rows apart. A band of age is not among them."""
    others = [name for name in labels if not _has_fractions(frame[name])]
    keys = list(matched)
    for name in [*by, *sorted(others, key=lambda each: frame[each].nunique())]:
        repeats = frame.duplicated([age, *keys]).sum()
        if name not in (age, *keys) and frame.duplicated([age, *keys, name]).sum() < repeats:
            keys.append(name)
    return keys


def _cells(
    table: CountTable, expected: xr.DataArray, keys: Mapping[str, str], by: list[str]
) -> pd.DataFrame:
    for dim, name in keys.items():
        if division_named(name) == "causes" and name not in by:
            # The causes share one population, which is expected to die once.
            expected = expected / table.observed.sum(dim)
    cells = xr.Dataset({"actual": table.deaths, "expected": expected, "observed": table.observed})
    return cells.to_dataframe().query("observed").reset_index()


def _groups(
    cells: pd.DataFrame,
    frame: pd.DataFrame,
    age: str,
    keys: Mapping[str, str],
    by: list[str],
    age_bands: Sequence[float] | None,
) -> list[pd.Series]:
    """Give each cell the user's own value of every column of the grouping."""
    places = {dim: as_labels(frame[name]) for dim, name in keys.items()}
    rows = pd.DataFrame(places | {"age": lower_bounds(frame[age])}, index=frame.index)
    groups = []
    for name in (each for each in by if each != age):
        dims = [dim for dim in keys if keys[dim] == name] or list(rows)
        values = frame[name].set_axis(pd.MultiIndex.from_frame(rows[dims]))
        found = values[~values.index.duplicated()].reindex(pd.MultiIndex.from_frame(cells[dims]))
        groups.append(found.set_axis(cells.index))
    if age_bands is None and age not in by:
        return groups
    bands = cells.drop_duplicates("age").sort_values("age")
    ages, ends = bands["age"].to_numpy(), (bands["age"] + bands["width"]).to_numpy()
    starts = ages
    if age_bands is not None:
        inner = [each for each in np.unique(age_bands) if ages[0] < each < ends[-1]]
        starts = np.unique([ages[0], *ages[edge_positions(inner, ages)]])
    texts = list(map(band_label, starts, np.diff(starts, append=ends[-1])))
    codes = np.searchsorted(starts, cells["age"], side="right") - 1
    return [*groups, pd.Series(pd.Categorical.from_codes(codes, texts, ordered=True), name=age)]

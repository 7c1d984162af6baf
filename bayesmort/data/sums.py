"""Counts added up over a column, such as the sexes or a few years."""

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates, find_column, names_amount
from bayesmort.data.frames import as_labels, name_rows, notices_of, sort_labels, warn_of
from bayesmort.data.labels import left_out_notice, unusable_rows
from bayesmort.data.plausibility import hidden_total
from bayesmort.data.reading.vocabulary import role_of
from bayesmort.data.values import read_amounts
from bayesmort.errors import DataError

_COUNTS = ("deaths", "observed", "expected")


def sum_over(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Add up the counts of rows that differ only in one column, and drop that column.

    A sum with a missing part is missing, and one with a suppressed part has bounds. Exposure that
    is the same for every value of the column, as for causes of death, is counted once.
    """
    name = find_column(frame, name)
    role = role_of(name)
    if role in (*_COUNTS, "exposure") or candidates(frame.columns, "entry"):
        raise DataError(f"Only counts can be added up, and only over labels. Do not sum {name!r}.")
    notices = []
    for reason, rows in unusable_rows(frame[name], role or name, unknown=False).items():
        notices.append(left_out_notice(frame.index, rows, reason))
        frame = frame[~rows]
    amounts = _amounts(frame)
    counts, sizes = (candidates(amounts.columns, each) for each in ("deaths", "exposure"))
    if counts and sizes:
        notices += hidden_total(frame[name], amounts[counts[0]].array, amounts[sizes[0]].array)
    keys = [key for key in frame if key not in amounts and _is_key(frame, key, name)]
    cell = np.zeros(len(frame), dtype=int)
    if keys:
        cell = frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    labels = as_labels(frame[name])
    if (again := pd.MultiIndex.from_arrays([cell, labels]).duplicated(keep=False)).any():
        raise DataError(
            f"The same {', '.join([*keys, name])} is on {name_rows(frame.index, again)}. "
            "Remove the repeats."
        )
    parts = amounts.groupby(cell)
    sums = parts.sum(skipna=False)
    for size in amounts:
        is_shared = len(sums) < len(frame) and (parts[size].nunique() <= 1).all()
        if role_of(size) == "exposure" and is_shared and role not in ("year", "sex", "age"):
            sums[size] = parts[size].first()
            notices.append(f"{size!r} is the same for every {name}, so it was counted once.")
    if short := int((parts.size() < labels.nunique()).sum()):
        notices.append(f"{short:,} of {len(sums):,} sums lack a row for some {name}.")
    table = frame.iloc[np.unique(cell, return_index=True)[1]][keys]
    table = table.assign(**{column: sums[column].to_numpy() for column in sums})
    present = sort_labels(labels.unique())
    summed = f"Added up the rows over the {len(present):,} values of {name!r}."
    if dropped := [repr(column) for column in frame if column not in (*table, name)]:
        summed += f" That leaves no {', '.join(dropped)}."
    table.attrs["notices"] = [*notices_of(frame), summed, *notices]
    warn_of(notices)
    return table


def _amounts(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that add up. Where a count has bounds, one that is known is its own bounds."""
    names = [name for name in frame if role_of(name) in (*_COUNTS, "exposure")]
    if not any(role_of(name) in _COUNTS for name in names):
        raise DataError("There are no deaths to add up. Name them with columns={'deaths': NAME}.")
    amounts = {name: read_amounts(frame[name]) for name in names}
    for name in names:
        for bound in {f"{name}_lower", f"{name}_upper"} & set(frame):
            known = ~np.isnan(amounts[name])
            amounts[bound] = np.where(known, amounts[name], read_amounts(frame[bound]))
    return pd.DataFrame(amounts)


def _is_key(frame: pd.DataFrame, column: str, summed: str) -> bool:
    """Whether a column labels the sums. Rates, remarks and the summed column's code do not."""
    if column == summed or column.startswith((f"{summed} ", f"{summed}_")):
        return False
    if role_of(column) in ("age", "width"):
        return role_of(summed) != "age"
    is_fractional = pd.api.types.is_float_dtype(frame[column]) and (frame[column] % 1 > 0).any()
    return not (names_amount(column) or is_fractional or frame[column].isna().mean() > 0.5)

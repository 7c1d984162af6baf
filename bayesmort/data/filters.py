"""Rows chosen by the values of their columns, for the command line and analysis files."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.ages import lower_bounds
from bayesmort.data.columns import candidates, find_column
from bayesmort.data.frames import as_labels, label_text, sort_labels
from bayesmort.data.labels import is_total
from bayesmort.data.periods import read_periods
from bayesmort.data.reading.vocabulary import sex_of, sexes_of
from bayesmort.data.values import refuse_values
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.types import Label

_TESTS = ("min", "max", "only", "not")


def filter_rows(frame: pd.DataFrame, conditions: Mapping[str, object]) -> pd.DataFrame:
    """Keep the rows that meet every condition, and say so in the frame's notices.

    A condition is a value, a list of values, or a dict with any of ``min``, ``max`` (both
    included; an age band counts as its lower bound), ``only`` and ``not``. A value that the
    column does not have is an error.
    """
    keep = np.ones(len(frame), dtype=bool)
    described = []
    for name, condition in conditions.items():
        column = frame[find_column(frame, name)]
        tests = condition if isinstance(condition, Mapping) else {"only": condition}
        for test, operand in tests.items():
            keep &= _passes(column, test, operand)
            sign = {"min": ">=", "max": "<=", "only": "=", "not": "!="}[test]
            described.append(f"{column.name} {sign} {', '.join(_texts(operand))}")
    if not described:
        return frame
    if not keep.any():
        raise DataError(f"No row has {' and '.join(described)}. Loosen the filter.")
    kept = frame[keep]
    notice = f"Kept the {len(kept):,} of {len(frame):,} rows with {' and '.join(described)}."
    kept.attrs["notices"] = [*frame.attrs.get("notices", []), notice]
    return kept


def _texts(operand: object) -> list[str]:
    return [label_text(each) for each in (operand if isinstance(operand, list) else [operand])]


def _passes(column: pd.Series, test: str, operand: Label) -> np.ndarray:
    if test not in _TESTS:
        raise SpecificationError(unknown_name(f"filter on {column.name!r}:", test, _TESTS))
    labels = as_labels(column)
    if test in ("only", "not"):
        present = sort_labels(labels.unique())
        chosen = [label for text in _texts(operand) for label in _find(text, present, column)]
        return labels.isin(chosen).to_numpy() == (test == "only")
    try:
        bound = float(operand)
    except (TypeError, ValueError):
        raise SpecificationError(
            f"The filter's {test} for {column.name!r} must be a number, not {operand!r}."
        ) from None
    numbers = _as_numbers(column)
    return numbers >= bound if test == "min" else numbers <= bound


def _find(text: str, present: list[str], column: pd.Series) -> list[str]:
    if text in present:
        return [text]
    found = [label for label in present if label.casefold() == text.casefold()]
    if not found and candidates([column.name], "sex") and sex_of(text):
        found = [label for label, sex in sexes_of(present).items() if sex == sex_of(text)]
    if not found and "," in text:  # A list from the command line, as no label has the comma.
        found = [
            label for part in text.split(",") for label in _find(part.strip(), present, column)
        ]
    if not found:
        hint = " Totals are left out unless you set the option keep_totals."
        is_dropped = is_total(text, str(column.name))
        raise DataError(unknown_name(f"{column.name}", text, present) + hint * is_dropped)
    return found


def _as_numbers(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if candidates([column.name], "year"):
        return read_periods(column).start
    numbers = lower_bounds(column)
    if np.isnan(numbers).all():
        refuse_values(column, np.isnan(numbers), "is not a number. List the values to keep instead")
    return numbers

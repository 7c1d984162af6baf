"""A long table given standard names, standard labels and typed columns."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label, read_age_label
from bayesmort.data.columns import AMOUNT_ROLES, candidates, normalise, resolve_columns
from bayesmort.data.frames import counted, name_rows
from bayesmort.data.labels import unusable_rows
from bayesmort.data.reading.dates import read_dates
from bayesmort.data.reading.numbers import read_numbers
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.reshape import UNNAMED, make_long, spread_measures
from bayesmort.data.reading.vocabulary import THOUSANDS, role_of, sexes_of
from bayesmort.data.values import prints_zeros, suppressed_range
from bayesmort.errors import DataError

_STANDARD = ("age", "year", "sex", "deaths", "exposure", "width")
_CODE = re.compile(r"(^|[ _])(code|icd)[-_ ]?\d*$")


def tidy(
    table: pd.DataFrame,
    measure: str | None,
    separator: str | None,
    is_typed: bool,
    options: Options,
    log: Log,
) -> pd.DataFrame:
    """Turn a table as it stood in the file into the frame that the user gets.

    Parameters
    ----------
    measure
        The name for values whose header does not give one.
    is_typed
        Whether the file's columns have types, so that digits stored as text are meant as text.
    """
    are_records = _holds_people(table, options)
    table = _drop_row_numbers(table, options, log)
    if not are_records:
        table = spread_measures(make_long(table, options.keep_totals, log), log)
    table = _rename(table, measure, are_records, options, log)
    amounts = [name for name in table if name == UNNAMED or role_of(name) in AMOUNT_ROLES]
    in_thousands = _name_thousands(table, log) if not are_records else None
    if in_thousands:
        table, amounts = table.rename(columns={in_thousands: "exposure"}), [*amounts, "exposure"]
    if not are_records:
        table = _fill_labels_down(table, amounts, log)
        table = _leave_out_totals(table, amounts, options.keep_totals, log)
        table = _standard_labels(table, log)
        table = _bound_suppressed(table, amounts, options, log)
    else:
        amounts = []
    labels = [
        name
        for name in table
        if name not in (*amounts, *_STANDARD) and (is_typed or _CODE.search(name))
    ]
    table = read_numbers(table, amounts, labels, separator, options, log)
    if in_thousands:
        table["exposure"] *= 1000
    for name in table.columns:
        table[name] = _final_type(table[name], name == "age", options.day_first)
    return table


def _holds_people(table: pd.DataFrame, options: Options) -> bool:
    """Whether each row is a person's spell, or a person's year in a register, and not a count."""

    def has(role: str) -> bool:
        return role in (options.columns or {}) or bool(candidates(table.columns, role))

    is_panel = has("id") and any(normalise(name) == "died" for name in table)
    return ((has("entry") and has("exit")) or is_panel) and not (has("exposure") or has("expected"))


def _drop_row_numbers(table: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    """R and pandas write row numbers first, without a name or as X, which would pass for age."""
    name = table.columns[0]
    if name not in ("X", "column 1", "Unnamed: 0") or name in (options.columns or {}).values():
        return table
    numbers = pd.to_numeric(table[name], errors="coerce")
    # Beside a column of ages, any numbers will do. Without one, these may be the ages.
    has_ages = bool(candidates(table.columns[1:], "age"))
    is_count = name == "X" and numbers.tolist() == list(range(1, len(table) + 1))
    if not (is_count or (has_ages and numbers.notna().all() and numbers.is_unique)):
        return table
    log.note(f"Left out the column {name!r}, which numbers the rows.")
    return table.iloc[:, 1:]


def _rename(
    table: pd.DataFrame, measure: str | None, are_records: bool, options: Options, log: Log
) -> pd.DataFrame:
    """Give standard columns their standard names, and put other names in lower case."""
    chosen = resolve_columns(table, options.columns or {}, options.columns)
    names = {column: role for role, column in chosen.items()}
    has_expected = "expected" in chosen or any(role_of(name) == "expected" for name in table)
    for role in () if are_records else _STANDARD:
        found = candidates([name for name in table if name not in names], role)
        if len(found) == 1 and role not in chosen:
            is_observed = found[0].casefold() == "observed" or has_expected
            if not (role == "deaths" and is_observed):
                names[found[0]] = role
    unnamed = [name for name in table if name.casefold() in (UNNAMED, "obs_value")]
    if len(unnamed) == 1 and unnamed[0] not in names:
        is_free = measure is not None and not {measure} & {*names.values(), *table.columns}
        names[unnamed[0]] = measure if measure and is_free else UNNAMED
    is_life_table = any(name.casefold() in ("lx", "qx") for name in table)
    lower = [name.lower() for name in table]
    for name in table:
        if name in names:
            continue
        # Only case tells Lx from lx.
        keeps_case = lower.count(name.lower()) > 1 or (is_life_table and name in ("Lx", "Tx"))
        plain = name if keeps_case else name.lower()
        names[name] = f"{plain} (not used)" if plain in names.values() else plain
    log.original_names |= {new: old for old, new in names.items()}
    return table.rename(columns=names)


def _name_thousands(table: pd.DataFrame, log: Log) -> str | None:
    """Find a population whose header says that it is in thousands."""
    for name in table.columns:
        header = log.original_names[name]
        stem = re.sub(r"[(\[,].*|\bin\b.*|thousands?", "", name)
        is_unclaimed = role_of(stem) == "exposure" and "exposure" not in table
        if THOUSANDS.search(header) and (name == "exposure" or is_unclaimed):
            log.note(f"Column {header!r} is in thousands, and was multiplied by 1,000.", warn=True)
            log.original_names["exposure"] = header
            return name
    return None


def _fill_labels_down(table: pd.DataFrame, amounts: list[str], log: Log) -> pd.DataFrame:
    """Repeat a label that is written only on the first row of its block.

    That is safe only if the rows repeat each other without it, and no longer do with it.
    """
    keys = [name for name in table if name not in amounts and table[name].dtype == "str"]
    sparse = [
        name
        for name in keys
        if name != "width" and table[name].iloc[0] and (table[name] == "").mean() >= 0.5
    ]
    others = [name for name in keys if name not in sparse]
    if not sparse or not others or not amounts or not table.duplicated(others).any():
        return table
    filled = table.assign(**{name: table[name].replace("", np.nan).ffill() for name in sparse})
    if filled.duplicated(keys).any():
        return table
    named = ", ".join(repr(name) for name in sparse)
    log.note(f"Empty cells in column {named} were given the label above them.", warn=True)
    return filled


def _leave_out_totals(
    table: pd.DataFrame, amounts: list[str], keep_totals: bool, log: Log
) -> pd.DataFrame:
    for name in table.columns:
        if name in amounts or table[name].dtype not in ("str", "category"):
            continue
        is_scale = name in ("age", "year")
        if not is_scale and not table[name].astype("str").str.match(r"\D").any():
            continue
        reasons = unusable_rows(table[name], name, totals=not keep_totals, unknown=is_scale)
        keep = np.ones(len(table), dtype=bool)
        for reason, rows in reasons.items():
            log.leave_out(table, rows, reason)
            keep &= ~rows
        table = table[keep]
    if table.empty:
        raise DataError(f"No row can be used. {' '.join(log.warnings)}")
    return table


def _standard_labels(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    for name in ("sex", "age"):
        if name not in table or table[name].dtype != "str":
            continue
        present = table[name].unique()
        standard = sexes_of(present).get if name == "sex" else _standard_age
        labels = {label: standard(label) or label for label in present}
        if changed := [f"{old!r} as {new!r}" for old, new in labels.items() if old != new]:
            more = ", and so on" if len(changed) > 3 else ""
            log.note(f"Labels in column {name!r} were rewritten: {', '.join(changed[:3])}{more}.")
            table = table.assign(**{name: table[name].map(labels).astype("str")})
    return table


def _standard_age(label: str) -> str | None:
    band = read_age_label(label)
    if band is None:
        return None
    age, width, kind = band
    if kind == "over":
        return None
    if kind == "bare":
        return str(int(age)) if age.is_integer() else None
    return band_label(age, width)


def _bound_suppressed(
    table: pd.DataFrame, amounts: list[str], options: Options, log: Log
) -> pd.DataFrame:
    """Make a suppressed count missing, with its bounds in two further columns."""
    own = options.suppressed or {}
    for name in amounts:
        if table[name].dtype != "str":
            continue
        is_mark = table[name].str.match(r"(?i)suppressed|[<≤]") | table[name].isin(list(own))
        nil = options.dash == "zero" and table[name].isin(["-", "–", "—"]).any()
        zeros = bool(is_mark.any() and (nil or prints_zeros(table[name])))
        ranges = {
            mark: bounds
            for mark in table.loc[is_mark, name].unique()
            if (bounds := own.get(mark) or suppressed_range(mark, zeros))
            and mark.casefold() not in options.missing
        }
        if not ranges:
            continue
        column, rows = table[name], table[name].isin(list(ranges)).to_numpy()
        table = table.assign(**{name: column.mask(rows, "")})
        if role_of(name) in ("deaths", "observed") or name == UNNAMED:
            for side, suffix in enumerate(("lower", "upper")):
                side_of = {mark: bounds[side] for mark, bounds in ranges.items()}
                table[f"{name}_{suffix}"] = column.map(side_of).astype(float)
            meanings = ", ".join(
                f"{m!r} as {low:g} to {high:g}" for m, (low, high) in ranges.items()
            )
            log.note(
                f"Read {meanings} in {counted(int(rows.sum()), 'row')} "
                f"({name_rows(table.index, rows)})."
            )
    return table


def _final_type(column: pd.Series, is_age: bool, day_first: bool | None) -> pd.Series:
    if column.dtype == "str":
        column = column if is_age else read_dates(column, day_first)
        return column.mask(column == "") if column.dtype == "str" else column
    if pd.api.types.is_integer_dtype(column) and not column.hasnans:
        return column.astype(np.int64)
    if pd.api.types.is_float_dtype(column):
        is_whole = ((column % 1 == 0) & (column.abs() < 2**53)).all() and not column.hasnans
        return column.astype(np.int64 if is_whole else float)
    return column

"""The stages that turn one table, as it stood in its file, into the frame that the user gets."""

import numpy as np
import pandas as pd

from bayesmort.data.columns import role_of
from bayesmort.data.frames import counted, name_rows
from bayesmort.data.reading import labels, life_tables, measures, roles, totals
from bayesmort.data.reading.blocks import fill_labels_down, split_ages_from_sexes, split_subtotals
from bayesmort.data.reading.dates import DATE, read_dates
from bayesmort.data.reading.draft import Draft, columns_with, is_value, text_columns
from bayesmort.data.reading.numbers import read_numbers
from bayesmort.data.reading.options import HEADER
from bayesmort.data.reading.providers import adapt, bound_open_age, keys_above_header
from bayesmort.data.reading.reshape import make_long
from bayesmort.data.reading.vocabulary import DASHES, KEY_ROLES, UNNAMED, is_code, is_unnamed
from bayesmort.data.sharing import division_named
from bayesmort.data.sums import add_rows
from bayesmort.data.values import MISSING_MARKS, prints_zeros, suppressed_range
from bayesmort.errors import DataError


def interpret(draft: Draft) -> None:
    """Make a table long, and name its columns. Its totals stay, and its numbers are still text."""
    adapt(draft)
    draft.are_records = roles.holds_people(draft)
    labels.rewrite_headers(draft)
    roles.drop_row_numbers(draft)
    if not draft.are_records:
        split_subtotals(draft)
        split_ages_from_sexes(draft)
        life_tables.name_functions(draft)
    roles.name_keys(draft)
    if not draft.are_records:
        make_long(draft)
        fill_labels_down(draft)
        keys_above_header(draft)
        measures.name_values(draft)
        labels.rewrite_headers(draft, only=UNNAMED)
    labels.rewrite_labels(draft)
    if not draft.are_records:
        measures.spread_measures(draft)
    measures.name_amounts(draft)
    _lower_names(draft)
    if not draft.are_records:
        labels.standardise_labels(draft)
        bound_open_age(draft)
        measures.note_ages_reached(draft)
        is_plain = "source" not in draft.log.facts and not is_unnamed(draft.header("year"))
        # A user's own column of periods, such as 2019Q1, keeps its labels.
        if "year" in draft.across or not is_plain or set(draft.amounts()) == {"exposure"}:
            labels.split_times(draft)


def finish(draft: Draft) -> None:
    """Read a draft's numbers, leave out its totals, and give its columns their types."""
    amounts = draft.amounts()
    if not draft.are_records:
        _blank_unused_marks(draft, amounts)
        _bound_suppressed(draft, amounts)
    codes = [
        name
        for name in draft.table
        if name not in (*amounts, *KEY_ROLES, "width")
        and (draft.is_typed or is_code(name) or "note" in name)
    ]
    read_numbers(draft, amounts, codes)
    if not draft.are_records:
        _apply_units(draft)
        height = len(draft.table)
        totals.leave_out_totals(draft)
        if draft.table.empty:
            raise DataError(f"No row can be used. {' '.join(draft.log.warnings)}")
        labels.name_both_sexes(draft)
        life_tables.name_by_arithmetic(draft)
        if draft.merged:
            _add_merged(draft)
        if len(draft.table) < height:  # Without "Total", a column of years is one of numbers.
            read_numbers(draft, [], codes)
    _final_types(draft)


def _lower_names(draft: Draft) -> None:
    names = list(draft.table.columns)
    lower = pd.Index([name.lower().strip() for name in names])
    # Only case tells Lx from lx.
    keeps_case = lower.duplicated(keep=False) | (
        pd.Index(names).isin(["Lx", "Tx"]) & lower.isin(["lx", "qx"]).any()
    )
    draft.rename(
        {
            name: name if keep else new
            for name, new, keep in zip(names, lower, keeps_case, strict=True)
        }
    )


def _blank_unused_marks(draft: Draft, amounts: list[str]) -> None:
    """A word or a mark in a row that will be left out must not stop the reading."""
    rows = totals.total_rows(draft)
    for name in set(amounts) & set(text_columns(draft.table)) if rows.any() else ():
        column = draft.table[name]
        is_mark = ~is_value(column) | ~column.str.contains(r"\d") | column.str.match("[<≤]")
        draft.table = draft.table.assign(**{name: column.mask(rows & is_mark.to_numpy(), "")})


def _bound_suppressed(draft: Draft, amounts: list[str]) -> None:
    """Make a suppressed count missing, with its bounds in two further columns."""
    table, options = draft.table, draft.options
    own = options.suppressed or {}
    for name in amounts:
        if table[name].dtype != "str":
            continue
        is_mark = table[name].str.match(r"(?i)suppressed|[<≤]") | table[name].isin(list(own))
        nil = options.dash == "zero" and table[name].isin(DASHES).any()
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
            draft.log.note(
                f"Read {meanings} in {counted(int(rows.sum()), 'row')} "
                f"({name_rows(table.index, rows)})."
            )
    draft.table = table


def _apply_units(draft: Draft) -> None:
    table = draft.table
    if all(
        pd.api.types.is_numeric_dtype(table.get(name)) for name in ("exposure", measures.YEAR_END)
    ):
        table["exposure"] = (table["exposure"] + table.pop(measures.YEAR_END)) / 2
    for name, (scale, words) in draft.scales.items():
        if not pd.api.types.is_numeric_dtype(table.get(name)):
            continue
        for column in {name, f"{name}_lower", f"{name}_upper"} & set(table.columns):
            table[column] = (table[column].astype(float) * scale).round(6 if scale > 1 else 15)
        how = f"multiplied by {scale:,.0f}" if scale > 1 else f"divided by {1 / scale:,.0f}"
        draft.log.note(f"The file says {words!r}, so column {name!r} was {how}.", warn=True)


def _add_merged(draft: Draft) -> None:
    """Add up the rows that the user's labels made alike."""
    keys = [name for name in draft.table if name in {*draft.label_names(), *draft.merged}]
    is_shared = any(
        division_named(name) in ("causes", "seasons") for name in draft.merged - {HEADER}
    )
    if draft.amounts() and draft.table.duplicated(keys).any():
        draft.table = add_rows(draft.table, keys, shares_population=is_shared)
        draft.log.note("Rows that the option labels made alike were added up.")


def _final_types(draft: Draft) -> None:
    table = draft.table
    texts = text_columns(table)
    head = table[texts].head(20)
    undated = columns_with(
        head, lambda text: ~text.str.fullmatch(DATE) & ~text.str.lower().isin(MISSING_MARKS)
    )
    dated = set(texts) - set(undated)
    columns = {}
    for name, column in table.items():
        if name in dated and name != "age":
            column = read_dates(column, draft.options.day_first)
        columns[name] = _final_type(column)
    draft.table = pd.DataFrame(columns, index=table.index)


def _final_type(column: pd.Series) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if isinstance(column.dtype, pd.StringDtype):
        return column.mask(column == "").array
    if pd.api.types.is_float_dtype(column) or pd.api.types.is_integer_dtype(column):
        if pd.api.types.is_integer_dtype(column) and not column.hasnans:
            return column.to_numpy(np.int64)
        numbers = column.to_numpy(float, na_value=np.nan)
        is_whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
        return numbers.astype(np.int64) if is_whole else numbers
    return column.array

"""Labels that are written once for a whole block of rows, repeated on each of those rows."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates, role_of
from bayesmort.data.frames import TEXT
from bayesmort.data.labels import is_total, is_unknown
from bayesmort.data.reading.draft import Draft, each_cell, is_alias, is_value, text_columns
from bayesmort.data.reading.headings import read_heading
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    group_name,
    is_code,
    is_metadata,
    is_other_unit,
    is_unnamed,
    kind_of,
    measure_in,
    names_measure,
    sex_of,
)
from bayesmort.data.words import mentions


@dataclass(frozen=True)
class Blocks:
    """Which rows are headings, and a column of labels for each level of them."""

    is_heading: np.ndarray
    columns: list[pd.Series] = field(default_factory=list)


def block_headings(
    body: pd.DataFrame, filled: np.ndarray, is_data: np.ndarray, above: pd.DataFrame
) -> Blocks:
    """Read the labels that stand alone on a line, each above its own block of rows.

    The headings above the first block give the levels. Later ones replace the innermost.

    Parameters
    ----------
    body
        The rows below the header.
    filled, is_data
        Which cells have text, and which rows have values.
    above
        The row above the header, which may be the first block's heading.

    Returns
    -------
    Blocks
        No columns, if the headings say nothing that the rows need.
    """
    none = Blocks(np.zeros(len(body), dtype=bool))
    is_heading = ~is_data & (filled.sum(axis=1) == 1)
    rows = np.flatnonzero(is_heading)
    if not len(rows):
        return none
    texts = [max(row) for row in body.iloc[rows].to_numpy()]
    runs: dict[int, list[str]] = {}
    data = np.flatnonzero(is_data)
    for start, text in zip(data[np.searchsorted(data, rows)], texts, strict=True):
        runs.setdefault(start, []).append(text)
    if data[0] not in runs:
        first = [cell for row in above.to_numpy() for cell in row if cell]
        if len(first) == 1 and _kind(first[0]) and _kind(first[0]) == _kind(texts[0]):
            runs = {data[0]: first, **runs}
        elif sorted(map(str, map(sex_of, texts))) == ["female", "male"]:
            runs = {data[0]: ["total"], **runs}
        elif all(map(is_other_unit, texts)):
            runs = {data[0]: ["number"], **runs}
        else:
            return none
    depth = len(runs[data[0]])
    is_needed = len(runs) > 1 and _rows_repeat(body[is_data])
    if max(map(len, runs.values())) > depth or not (is_needed or all(map(_kind, texts))):
        return none
    labels: list[list[str]] = []
    for run in runs.values():
        labels.append([*(labels[-1][: depth - len(run)] if labels else []), *run])
    block = np.maximum(np.searchsorted(list(runs), np.arange(len(body)), side="right") - 1, 0)
    levels = np.array(labels, dtype=object)[block].T
    return Blocks(is_heading, [pd.Series(labels, dtype=TEXT) for labels in levels])


def _kind(label: str) -> str | None:
    is_measure = measure_in(label) in ("deaths", "exposure") and not mentions(
        label, "female", "male"
    )
    return "measure" if is_measure else "sex" if sex_of(label) else kind_of(label)


def _rows_repeat(rows: pd.DataFrame) -> bool:
    is_numeric = each_cell(rows.head(20), is_value).any(axis=0)
    return bool(rows.iloc[:, : max(int(is_numeric.argmax()), 1)].duplicated().any())


def split_ages_from_sexes(draft: Draft) -> None:
    """Part labels such as "Population ages 0-14, male" into an age, a sex and a measure."""
    table = draft.table
    if candidates(table.columns, "age") or candidates(table.columns, "sex"):
        return
    for name in text_columns(table.iloc[:, :10]):
        labels = table[name].unique()
        if not 1 < len(labels) <= 500 or not any(mentions(x, "female", "male") for x in labels):
            continue
        read = {label: read_heading(label.split(", "), {"age", "sex"}, {}) for label in labels}
        is_read = all(
            (each.keys or each.total) and len(each.rest) < 2 and all(map(names_measure, each.rest))
            for each in read.values()
        )
        if not is_read or sum(len(each.keys) == 2 for each in read.values()) < 2:
            continue
        columns = {
            dim: table[name].map({x: each.keys.get(dim, "total") for x, each in read.items()})
            for dim in ("age", "sex")
        }
        measures = {label: "".join(each.rest) for label, each in read.items()}
        if any(measures.values()):
            columns["measure"] = table[name].map(measures)
        codes = [other for other in table if is_code(other) and is_alias(table, name, other, 2)]
        draft.table = table.drop(columns=[name, *codes]).assign(**columns)
        draft.log.note(f"Each label in column {name!r} was parted into its age and its sex.")
        return


def split_subtotals(draft: Draft) -> None:
    """Give a column to labels such as "Men" that head the ages below them, on a row of totals."""
    table = draft.table
    for name, kind in product(text_columns(table.iloc[:, :3]), ("age", "sex")):
        if (heads := _subtotal_rows(table[name], kind)) is not None:
            outer = {group_name(table): table[name].where(heads).ffill()}
            draft.table = table.assign(**outer, **{name: table[name].mask(heads, "total")})
            draft.log.note(f"Labels such as {table[name].iloc[0]!r} head the rows below them.")
            return


def _subtotal_rows(column: pd.Series, kind: str) -> np.ndarray | None:
    """Mark the labels of another kind, if they part the column into blocks that repeat."""
    if (
        len(column) < 4
        or kind_or_age(column.iloc[0]) == kind
        or kind_or_age(column.iloc[1]) != kind
    ):
        return None
    codes, labels = pd.factorize(column)
    is_inner = np.array([kind_or_age(label) == kind for label in labels])
    is_own = np.array([is_unknown(x) or (is_total(x, kind) and not _names_sex(x)) for x in labels])
    heads = ~(is_inner | is_own)[codes]
    heads[0] = True
    is_repeated = is_inner[codes].sum() > is_inner.sum() and is_inner[codes].mean() >= 0.5
    is_parted = not pd.MultiIndex.from_arrays([np.cumsum(heads), codes]).has_duplicates
    return (
        heads
        if is_repeated and is_parted and len(set(codes[heads])) > 1 and not heads[-1]
        else None
    )


def _names_sex(label: str) -> bool:
    return mentions(label, "female", "male", "sex")


def kind_or_age(label: str) -> str | None:
    """Tell a label's kind, where a small number is likely to be an age."""
    return "age" if label.isdecimal() and len(label) < 4 else kind_of(label)


def fill_labels_down(draft: Draft) -> None:
    """Repeat a label that is written only on the first row of its block.

    Under a header of its own, that is safe only if the rows repeat each other without it, and no
    longer do with it.
    """
    table = draft.table
    numeric = set(draft.numeric())
    texts = text_columns(table)
    keys = [
        name
        for name in texts
        if name in KEY_ROLES
        or name not in numeric
        or is_code(name)
        or name in texts[: len(texts) // 2]
    ]
    is_blank = each_cell(table[keys], lambda text: text == "")
    sparse = [
        name
        for name, blank in zip(keys, is_blank.T, strict=True)
        if role_of(name) in (None, *KEY_ROLES) and not is_metadata(name) and not blank[0]
        if blank.mean() >= (0.3 if is_unnamed(draft.header(name)) else 0.5)
    ]
    others = [name for name in keys if name not in sparse]
    if not sparse or not others or not numeric:
        return
    filled = table.assign(**{name: table[name].replace("", np.nan).ffill() for name in sparse})
    last = max(map(texts.index, others))
    is_one_block = sparse == ["year"] and filled["year"].nunique() == 1
    if all(is_unnamed(draft.header(name)) and texts.index(name) < last for name in sparse):
        draft.log.note("Empty cells beside the values were given the label above them.")
    elif (is_one_block or table.duplicated(others).any()) and not filled.duplicated(keys).any():
        named = ", ".join(repr(name) for name in sparse)
        draft.log.note(f"Empty cells in column {named} were given the label above them.", warn=True)
    else:
        return
    draft.table = filled

"""Labels that are written once for a whole block of rows, repeated on each of those rows."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data.columns import role_of
from bayesmort.data.labels import is_total, is_unknown
from bayesmort.data.reading.draft import Draft, each_cell, is_value, numeric_columns, text_columns
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    is_code,
    is_metadata,
    is_unnamed,
    kind_of,
    sex_of,
)


@dataclass(frozen=True)
class Blocks:
    """Which rows are headings, and a column of labels for each level of them."""

    is_heading: np.ndarray
    columns: dict[str, pd.Series] = field(default_factory=dict)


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
    names = ["group", *(f"group {number}" for number in range(2, depth + 1))]
    return Blocks(
        is_heading, {n: pd.Series(x, dtype="str") for n, x in zip(names, levels, strict=True)}
    )


def _kind(label: str) -> str | None:
    return "sex" if sex_of(label) else kind_of(label)


def _rows_repeat(rows: pd.DataFrame) -> bool:
    is_numeric = each_cell(rows.head(20), is_value).any(axis=0)
    return bool(rows.iloc[:, : max(int(is_numeric.argmax()), 1)].duplicated().any())


def split_subtotals(draft: Draft) -> None:
    """Give a column to labels such as "Men" that head the ages below them, on a row of totals."""
    for name in text_columns(draft.table.iloc[:, :3]):
        codes, labels = pd.factorize(draft.table[name])
        if not 2 < len(labels) < 20_000:
            continue
        kinds = np.array(["age" if x.isdecimal() and len(x) < 4 else kind_of(x) for x in labels])
        for kind in ("age", "sex"):
            is_inner = (kinds == kind)[codes]
            if is_inner.mean() < 0.5 or is_inner[0] or is_inner.sum() == (kinds == kind).sum():
                continue
            is_other = np.array(
                [is_unknown(x) or (is_total(x, kind) and not _is_both(x)) for x in labels]
            )
            heads = ~is_inner & ~is_other[codes]
            heads[0] = True
            is_repeat = pd.MultiIndex.from_arrays([np.cumsum(heads), codes]).duplicated()
            if (
                len(set(codes[heads])) > 1
                and not heads[-1]
                and is_inner[1]
                and _is_fewer(is_repeat, codes)
            ):
                column = draft.table[name]
                outer = {f"group {draft.table.shape[1]}": column.where(heads).ffill()}
                draft.table = draft.table.assign(**outer, **{name: column.mask(heads, "total")})
                draft.log.note(f"Labels such as {labels[0]!r} were taken to head the rows below.")
                return


def _is_both(label: str) -> bool:
    return is_total(label, "sex") and not is_total(label, "age")


def _is_fewer(is_repeat: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the headings leave no label twice in a block, as stray labels would."""
    return not is_repeat.any() and len(set(codes)) < len(codes)


def fill_labels_down(draft: Draft) -> None:
    """Repeat a label that is written only on the first row of its block.

    Under a header of its own, that is safe only if the rows repeat each other without it, and no
    longer do with it.
    """
    table = draft.table
    numeric = set(numeric_columns(table))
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
    if all(is_unnamed(draft.header(name)) and texts.index(name) < last for name in sparse):
        draft.log.note("Empty cells beside the values were given the label above them.")
    elif table.duplicated(others).any() and not filled.duplicated(keys).any():
        named = ", ".join(repr(name) for name in sparse)
        draft.log.note(f"Empty cells in column {named} were given the label above them.", warn=True)
    else:
        return
    draft.table = filled

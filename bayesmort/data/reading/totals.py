"""Rows that add up other rows: known by their labels, and checked against their parts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmort.data.ages import HIGHEST_AGE_LABEL, read_age_label, read_bands
from bayesmort.data.frames import TEXT, as_labels, list_some
from bayesmort.data.labels import advise_labels, is_total, is_unknown
from bayesmort.data.nested_labels import subtotals
from bayesmort.data.periods import period_lengths
from bayesmort.data.reading.bands import covering_bands, overlap
from bayesmort.data.reading.draft import Draft, cells_of, is_alias
from bayesmort.data.reading.times import PARTS
from bayesmort.data.reading.vocabulary import KEY_ROLES, UNNAMED
from bayesmort.data.words import mentions, plain
from bayesmort.errors import DataError

_COUNTS = ("deaths", "observed", "exposure", UNNAMED)
_MOST_LABELS = 20_000
_MOST_ADVISED = 25
_TELLING_DIGITS = 3.5


def label_columns(draft: Draft) -> Iterator[tuple[str, pd.Series, list[str]]]:
    """Yield the name, the text and the distinct labels of each column that labels rows in words."""
    for name in draft.label_names():
        column = draft.table[name]
        if column.dtype in ("str", "category"):
            text = column if column.dtype == "str" else as_labels(column)
            yield name, text, list(text.unique()[:_MOST_LABELS])


def totals_among(labels: list[str], name: str, header: str) -> list[str]:
    """List the labels that say they are totals, if there are parts beside them."""
    role = name if name in KEY_ROLES else header
    sums = [label for label in labels if is_total(label, role)]
    if name == "age":
        sums += [label for label in labels if mentions(label, "summary") and label not in sums]
    return sums if any(x not in sums and x and not is_unknown(x) for x in labels) else []


def total_rows(draft: Draft) -> np.ndarray:
    """Mark the rows whose labels alone show that they will be left out."""
    rows = np.zeros(len(draft.table), dtype=bool)
    for name, text, labels in label_columns(draft):
        ruled_out = (
            [] if draft.options.keep_totals else totals_among(labels, name, draft.header(name))
        )
        ruled_out += [label for label in labels if name in ("age", "year") and is_unknown(label)]
        rows |= text.isin(ruled_out).to_numpy()
    return rows


def add_up_exactly(draft: Draft, name: str, rows: np.ndarray) -> bool:
    """Tell whether each of some rows is part of a total that its parts match exactly."""
    is_shown = np.zeros(len(rows), dtype=bool)
    for key, text, labels in label_columns(draft):
        is_sum = text.isin(totals_among(labels, key, draft.header(key))).to_numpy()
        if is_sum.any():
            cell, total, parts = _sums(draft, key, name, is_sum)
            is_shown |= np.isclose(total, parts, rtol=0, atol=1e-6)[cell]
    return bool(is_shown[rows].all())


def leave_out_totals(draft: Draft) -> None:
    """Leave out totals beside their parts, and rows of unknown age or year."""
    count = next((n for n in _COUNTS if pd.api.types.is_numeric_dtype(draft.table.get(n))), None)
    if not draft.options.keep_totals:
        names = [name for name, _, _ in label_columns(draft)]
        groups = [name for name in names if name not in KEY_ROLES]
        for name in reversed(groups if count else []):  # The innermost level comes last.
            _leave_out_subtotals(draft, name, groups, str(count))
            _spare_abbreviations(draft, name, str(count))
        if "year" in draft.across:
            _leave_out_longer_times(draft)
        # Ages come last, as their total can be checked only against bands that do not overlap.
        for name in dict.fromkeys([*(x for x in names if x != "age"), "sex", "age"]):
            if name == "age" and count and name in draft.table:
                _leave_out_covering_bands(draft, count)
            if name in draft.table:
                _leave_out_total(draft, name, count)
        if count:
            _note_sums_among_groups(draft, groups, count)
    for name in ("age", "year"):
        if name in draft.table and draft.table[name].dtype in ("str", "category"):
            text = as_labels(draft.table[name])
            rows = text.isin([label for label in text.unique() if is_unknown(label)]).to_numpy()
            lost = draft.table.loc[rows, count].sum() if count else np.nan
            held = f", and they hold {lost:,.0f} deaths" if count == "deaths" else ""
            reason = f"column {name!r} is empty or unknown{held}"
            draft.table = draft.log.leave_out(draft.table, rows, reason, warn=bool(lost != 0))


def _leave_out_covering_bands(draft: Draft, count: str) -> None:
    """Leave out bands that finer ones cover. One with less than those was not understood."""
    table, ages = draft.table, as_labels(draft.table["age"])
    bands = read_bands(ages.unique())
    if not overlap(list(set(bands.values()))):
        return
    cell = cells_of(table, [key for key in draft.label_names() if key != "age"])
    rows = covering_bands(ages, bands, cell, table[count])
    values = table[count].to_numpy(float, na_value=np.nan)
    for label in ages[rows].unique()[: 0 if count == UNNAMED else 50]:
        low, high = bands[label]
        own = rows & (ages == label).to_numpy() & np.isfinite(values)
        inner = ages.isin([x for x, (start, end) in bands.items() if low <= start and end <= high])
        parts = np.nansum(values[inner.to_numpy() & ~rows & np.isin(cell, cell[own])])
        if values[own].sum() + 10 * own.sum() < 0.9 * parts:  # Offices round small counts.
            raise DataError(
                f"An age was read as {label}, but it has {values[own].sum():,.0f} where the bands "
                f"within it have {parts:,.0f}. Give its band, or None to leave it out, with "
                f"{advise_labels('age', {label: 'BAND'})}."
            )
    reason = f"the ages {list_some(ages[rows].unique())} are also covered by other bands"
    draft.table = draft.log.leave_out(table, rows, reason)


def _leave_out_subtotals(draft: Draft, name: str, groups: list[str], count: str) -> None:
    """Leave out a level's rows that are blank or repeat the level above, and sum the others."""
    table, text = draft.table, as_labels(draft.table[name])
    rows = (text == "").to_numpy()
    for outer in groups[: groups.index(name)][-3:]:
        rows = rows | (text == as_labels(table[outer])).to_numpy()
    if rows.all() or not rows.any():
        return
    cell = cells_of(table, [x for x in draft.label_names() if not is_alias(table, x, name, 2)])
    values = np.nan_to_num(table[count].to_numpy(float, na_value=np.nan))
    total, parts = (np.bincount(cell, values * side) for side in (rows, ~rows))
    members = np.bincount(cell, ~rows)
    is_judged = (np.bincount(cell, rows) == 1) & (members > 0)
    is_sum = np.isclose(total, parts, rtol=1e-3)
    # A few deaths of an unknown place may equal those of the known ones by chance.
    is_telling = is_judged & (members > 1) & (total > 0)
    if total[is_telling].sum() >= 50 and is_sum[is_telling].mean() > 0.9:
        reason = f"they have no {name!r} of their own, and are the totals of those that do"
        draft.table = draft.log.leave_out(table, rows & is_judged[cell], reason)


def _spare_abbreviations(draft: Draft, name: str, count: str) -> None:
    """ALL is a leukaemia, and no total, if another label has more deaths."""
    text = as_labels(draft.table[name])
    short = [x for x in text.unique() if len(x) == 3 and x.isupper() and is_total(x)]
    if not short or count == UNNAMED:
        return
    values = draft.table[count].groupby(text.to_numpy())
    sizes, is_whole = values.sum(), values.count() == values.count().max()
    for label in short:
        if is_whole[label] and sizes[label] < sizes.max():
            # Under its own label, the models would take it for a total again.
            new = f"{label} (a part)"
            draft.table = draft.table.assign(**{name: text.replace(label, new).astype(TEXT)})
            draft.log.note(
                f"{label!r} in column {name!r} is smaller than {sizes.idxmax()!r}, so it is no "
                f"total. It was kept as {new!r}.",
                warn=True,
            )


def _leave_out_longer_times(draft: Draft) -> None:
    """Leave out a period beside each of its years, and a year beside its own months."""
    years = as_labels(draft.table["year"])
    labels = years.drop_duplicates()
    present = set(labels)
    covered = [
        label
        for label, length in zip(labels, period_lengths(labels), strict=True)
        if length > 1 and label[:4].isdecimal()
        if {str(int(label[:4]) + step) for step in range(int(length))} <= present
    ]
    rows = years.isin(covered).to_numpy()
    for part in PARTS.keys() & set(draft.table.columns):
        is_whole = as_labels(draft.table[part]) == ""
        rows = rows | (is_whole & years.isin(years[~is_whole])).to_numpy()
    reason = f"{list_some(years[rows].unique())} is also given in its parts"
    draft.table = draft.log.leave_out(draft.table, rows, reason)


def _cells_across(draft: Draft, key: str) -> np.ndarray:
    """Number the cells that a column's labels divide. Their codes and their levels divide none."""

    def is_crossed(name: str) -> bool:
        pairs = draft.table[[key, name]].drop_duplicates()
        return not (pairs[key].is_unique or pairs[name].is_unique)

    others = [name for name in draft.label_names() if name != key]
    return cells_of(draft.table, [name for name in others if name in KEY_ROLES or is_crossed(name)])


def _sums(
    draft: Draft, key: str, count: str, is_sum: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's cell, and each cell's stated total and the sum of its other rows."""
    cell = _cells_across(draft, key)
    values = pd.Series(draft.table[count].to_numpy(float, na_value=np.nan))
    total = values.where(is_sum).groupby(cell).max().to_numpy()
    return cell, total, values.mask(is_sum).groupby(cell).sum().to_numpy()


def _leave_out_total(draft: Draft, name: str, count: str | None) -> None:
    text = as_labels(draft.table[name])
    sums = totals_among(list(text.unique()[:_MOST_LABELS]), name, draft.header(name))
    if count and not sums and name != "year":
        sums = _unnamed_total(draft, name, text, count)
    if not sums:
        return
    rows, named = text.isin(sums).to_numpy(), list_some([repr(label) for label in sorted(sums)])
    # Values without a name may be rates, which do not add up.
    adds_up = count and (count != UNNAMED or not (draft.table[count].dropna() % 1).any())
    if count and adds_up and not all(mentions(label, "summary") for label in sums):
        _, total, parts = _sums(draft, name, count, rows)
        known = np.isfinite(total)
        stated, found = total[known].sum(), parts[known].sum()
        if abs(found - stated) > 0.01 * stated + known.sum():
            doubt = (
                "Some contain others, and must not be added up"
                if found > stated
                else "Some are absent or hidden. To use the total, set the option keep_totals"
            )
            draft.log.note(
                f"The rows of column {name!r} add up to {found:,.0f}, but {named} is "
                f"{stated:,.0f}. {doubt}.",
                warn=True,
            )
    if name in draft.across:
        draft.table = draft.table[~rows]
        draft.log.note(f"Left out the column {named}: a total of other columns.")
    else:
        reason = f"{named} in column {name!r} is a total of other rows"
        draft.table = draft.log.leave_out(draft.table, rows, reason)


def _unnamed_total(draft: Draft, name: str, text: pd.Series, count: str) -> list[str]:
    """Find a total by its numbers. Among groups, one that its label does not hint at is kept."""
    sizes = draft.table[count].groupby(text.to_numpy()).sum().nlargest(3)
    label = str(sizes.index[0])
    # In any language, and as a code such as 999: no sex or age, and the sum of those that are.
    band = read_age_label(label)
    is_key = name == "sex" or (name == "age" and (not band or band[0] > HIGHEST_AGE_LABEL))
    is_hinted = is_key or mentions(label, "total", "every")
    rest = draft.table[count].sum() - sizes.iloc[0]
    if len(sizes) < 2 or label in ("female", "male") or (name == "age" and not is_key):
        return []
    if not is_hinted and (rest < 50 or rest < 0.999 * sizes.iloc[0]):
        return []
    _, total, parts = _sums(draft, name, count, (text == label).to_numpy())
    total, parts = total[np.isfinite(total)], parts[np.isfinite(total)]
    levels = 1 if is_key else max(round(rest / max(sizes.iloc[0], 1)), 1)
    is_close = np.isclose(parts, levels * total, rtol=0.01 if is_hinted else 1e-3, atol=0.5)
    is_sum = len(sizes) > 2 and is_close.sum() > 0.9 * len(total)
    # A census disturbs each cell a little, but the sum over many labels still agrees.
    is_sum |= text.nunique() > 5 and abs(rest - sizes.iloc[0]) < 5e-4 * rest
    is_sum &= levels == 1 or sizes.iloc[0] > 1.05 * sizes.iloc[1]
    if is_hinted and is_sum:
        return [label]
    is_checked_later = {"deaths", "exposure"} <= set(draft.table.columns) and levels == 1
    # "All cancers" holds more than those that are listed, but "All other causes" need not hold any.
    is_whole = "total" in plain(label) or (
        mentions(label, "total", "every") and (total >= parts).all() and "other" not in plain(label)
    )
    if (is_sum and not is_checked_later) or is_whole:
        draft.log.note(
            f"{label!r} in column {name!r} seems to be the total of the other rows, which would "
            f"count them twice. If it is, say so with {advise_labels(name, {label: 'total'})}.",
            warn=True,
        )
    return []


def _note_sums_among_groups(draft: Draft, groups: list[str], count: str) -> None:
    """Warn of regions among their districts, or chapters among their causes, by their numbers."""
    values = np.nan_to_num(draft.table[count].to_numpy(float, na_value=np.nan))
    for name in sorted(groups, key=lambda name: draft.table[name].nunique())[::-1]:
        codes, labels = pd.factorize(as_labels(draft.table[name]))
        if not 3 < len(labels) <= _MOST_LABELS // 4:
            continue
        cell = _cells_across(draft, name)
        if len(labels) * (cell.max() + 1) > 4 * len(values) + 100_000:
            continue
        counts = np.zeros((len(labels), cell.max() + 1))
        np.add.at(counts, (codes, cell), values)
        # Few and small numbers agree by chance.
        digits = np.log10(1 + np.abs(counts)).sum(axis=1) - np.log10(len(labels))
        if sums := [labels[at] for at in subtotals(counts) if digits[at] > _TELLING_DIGITS]:
            draft.log.note(
                f"In column {name!r}, some labels are the sum of the rows next to them, "
                "so a sum or a fit of all the rows counts those twice. Keep one level, as with "
                f"{advise_labels(name, dict.fromkeys(sums[:_MOST_ADVISED]))}"
                + " and so on" * (len(sums) > _MOST_ADVISED)
                + ".",
                warn=True,
            )
            return

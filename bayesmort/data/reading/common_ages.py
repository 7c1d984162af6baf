"""The ages of two tables, added up into the bands that they have in common."""

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label, read_bands
from bayesmort.data.frames import TEXT, as_labels, name_rows
from bayesmort.data.labels import advise_labels, is_total
from bayesmort.data.reading.bands import Band, bands_by_cell, common_bands, overlap
from bayesmort.data.reading.draft import Draft, cells_of
from bayesmort.data.reading.keys import Key
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.stocks import ONE_END
from bayesmort.data.sums import add_rows
from bayesmort.errors import DataError

# Death rates rise by about a tenth with each year of adult age.
_RISE_A_YEAR = 0.1


def align_ages(deaths: Draft, people: Draft, keys: list[Key], log: Log) -> None:
    """Add up the bands of both tables to those that they have in common."""
    drafts = (deaths, people)
    labels = [as_labels(draft.table["age"]) for draft in drafts]
    if set(labels[0].unique()) == set(labels[1].unique()) and labels[0].nunique() < 3:
        return
    bands = [_bands_of(draft, each) for draft, each in zip(drafts, labels, strict=True)]
    if set(labels[0].unique()) == set(labels[1].unique()) and not overlap(list(bands[0].values())):
        return
    _settle_bare_last_age(drafts, labels, bands, log)
    both = pd.DataFrame(
        {key.name: [*key.left, *key.right] for key in keys}, range(sum(map(len, labels)))
    )
    cells = np.split(cells_of(both, list(both.columns)), [len(labels[0])])
    rows = [
        each.map(known).reset_index(drop=True) for each, known in zip(labels, bands, strict=True)
    ]
    # Where a table's bands differ from one country or year to the next, each has its own in common.
    sets = [
        bands_by_cell(each, cell)
        if overlap(list(set(known.values())))
        else pd.Series([frozenset(known.values())] * len(np.unique(cell)), np.unique(cell))
        for each, cell, known in zip(rows, cells, bands, strict=True)
    ]
    pairs = pd.concat(sets, axis=1, join="inner", keys=[0, 1])
    kinds, distinct = pd.factorize(
        pd.Series(list(zip(pairs[0], pairs[1], strict=True)), dtype=object)
    )
    kind_of_cell = pd.Series(kinds, pairs.index)
    common = [common_bands(*pair) for pair in distinct]
    _check_common(common, list(distinct), log)
    for draft, label, each, cell in zip(drafts, labels, rows, cells, strict=True):
        kind = kind_of_cell.reindex(cell, fill_value=-1).to_numpy()
        wider = [
            common[k].get(band) if k >= 0 else None for k, band in zip(kind, each, strict=True)
        ]
        names = {band: band_label(band[0], band[1] - band[0]) for band in {*wider, *each} if band}
        # A band without a partner keeps its own label, and must not match another by chance.
        new = [
            names[w] if w else old if draft is deaths else f"{old} "
            for w, old in zip(wider, label, strict=True)
        ]
        keys_before = draft.label_names()
        table = draft.table.assign(age=pd.array(new, dtype=TEXT)).drop(
            columns="width", errors="ignore"
        )
        if any(w not in (None, band) for w, band in zip(wider, each, strict=True)):
            what = "deaths were" if draft is deaths else "population was"
            log.note(f"The {what} added up into the age bands that both tables have.")
            if draft is people:
                table = _blank_incomplete(table, keys_before, each, wider)
            table = add_rows(table, [name for name in keys_before if name in table], keep=[ONE_END])
        draft.table = table


def _bands_of(draft: Draft, labels: pd.Series) -> dict[str, Band]:
    bands = read_bands(labels.unique())
    for label in labels.unique():
        if label not in bands and not is_total(label, "age"):
            rows = name_rows(labels.index, (labels == label).to_numpy(), 1)
            raise DataError(
                f"Cannot read the age {label!r}, on {rows}. Give its band in years, or the word "
                f"total, with {advise_labels('age', {label: 'BAND'})}."
            )
    if "width" in draft.table:
        widths = pd.to_numeric(draft.table["width"], errors="coerce").fillna(np.inf)
        stated = dict(zip(labels, widths, strict=True))
        bands = {label: (start, start + stated[label]) for label, (start, _) in bands.items()}
    return dict.fromkeys(labels.unique(), (0.0, np.inf)) | bands


def _settle_bare_last_age(
    drafts: tuple[Draft, Draft], labels: list[pd.Series], bands: list[dict[str, Band]], log: Log
) -> None:
    """Decide whether a last age written as a bare number holds everyone older."""
    for side in (0, 1):
        own, other = bands[side], sorted(bands[1 - side].values())
        last = max(own, key=own.__getitem__)
        (start, end), (other_start, other_end) = own[last], other[-1]
        if (
            not last.isdecimal()
            or "width" in drafts[side].table
            or (other_end <= end and other_start <= start)
        ):
            continue
        if other_start <= start:
            own[last] = (start, other_end)
        elif start >= 65 and other_end == np.inf:
            is_open = start >= 95 or _breaks_the_run(drafts, labels, bands, (start, end), side)
            own[last] = (start, np.inf if is_open else end)
            reading, rival = (f"{last}+", band_label(start, end - start))[:: 1 if is_open else -1]
            rival = f"{last}-{last}" if rival == last else rival
            log.note(
                f"The {('deaths end', 'population ends')[side]} at age {last}, which was read as "
                f"{reading}. If that is wrong, say {advise_labels('age', {last: rival})}.",
                warn=True,
            )


def _breaks_the_run(
    drafts: tuple[Draft, Draft],
    labels: list[pd.Series],
    bands: list[dict[str, Band]],
    last: Band,
    side: int,
) -> bool:
    """Whether the last band's death rate is too far from the one before it for a closed band."""

    def rate(low: float, high: float) -> float:
        sums = []
        for draft, label, known, name in zip(
            drafts, labels, bands, ("deaths", "exposure"), strict=True
        ):
            inside = [each for each, (start, _) in known.items() if low <= start < high]
            sums.append(draft.table.loc[label.isin(inside).to_numpy(), name].sum())
        return sums[0] / sums[1] if sums[1] else np.nan

    width = last[1] - last[0]
    expected = rate(last[0] - width, last[0]) * np.exp(_RISE_A_YEAR * width)
    return bool(rate(*last) > 1.4 * expected if side == 0 else rate(*last) * 1.4 < expected)


def _check_common(
    common: list[dict[Band, Band]], sets: list[tuple[frozenset[Band], frozenset[Band]]], log: Log
) -> None:
    for wider, (deaths, people) in zip(common, sets, strict=True):
        for low, high in sorted(set(wider.values()) - deaths - people)[:1]:
            band = band_label(low, high - low)
            notice = (
                f"The age bands of the two tables cut across each other, and join only as {band}."
            )
            if len(set(wider.values())) == 1 and min(len(deaths), len(people)) > 2:
                parts = [band_label(start, end - start) for start, end in sorted(wider)]
                raise DataError(
                    f"{notice} Download one of them in other bands, or add up all these ages with "
                    f"{advise_labels('age', dict.fromkeys(parts, band))}."
                )
            log.note(notice, warn=True)


def _blank_incomplete(
    table: pd.DataFrame, keys: list[str], bands: pd.Series, wider: list[Band | None]
) -> pd.DataFrame:
    """A population that lacks one of its parts is not known."""
    spans = pd.Series([min(end, 999) - start for start, end in bands])
    whole = np.array([min(band[1], 999) - band[0] if band else 0 for band in wider])
    found = spans.groupby(cells_of(table, [key for key in keys if key in table])).transform("sum")
    return table.assign(exposure=table["exposure"].mask((found < whole - 1e-6).to_numpy()))

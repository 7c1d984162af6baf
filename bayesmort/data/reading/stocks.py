"""Populations counted on a day, turned into the person-years of a year or a period."""

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, list_some
from bayesmort.data.labels import advise_labels
from bayesmort.data.periods import period_lengths
from bayesmort.data.person_years import EXPOSURE_HEADER, names_person_years
from bayesmort.data.reading.draft import Draft, cells_of
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.times import PARTS
from bayesmort.data.sharing import PARTS_A_YEAR

PART_COLUMNS = (*PARTS, "day", "date")
ONE_END = "has one end"
_HALF_YEAR_OFF = "It is not person-years at risk, so rates are off by half a year's change in it"


def average_over_years(draft: Draft, keys: list[str], part: str | None, is_alone: bool) -> None:
    """Replace a population that was counted on certain days by its mean over each year.

    Parameters
    ----------
    draft
        A table with ``exposure``, which is changed in place.
    keys
        The columns, other than those of time, that tell its populations apart.
    part
        The column of the month or the date within each year, if there is one.
    is_alone
        Whether the table has no deaths, so that it may gain the years before and after its own.
    """
    table, log, moment = draft.table, draft.log, draft.moment
    if part is None and (moment is None or 0.02 < moment < 0.98):
        return
    if not pd.api.types.is_integer_dtype(table.get("year")):
        note_stock(draft)
        return
    cell, year = cells_of(table, keys), table["year"].to_numpy()
    place = _place_in_year(table, part, moment)
    counts = pd.DataFrame(
        {"cell": cell, "year": year, "place": place, "size": table["exposure"].array}
    )
    counts["row"] = np.arange(len(table))
    if part and names_person_years(str(log.attrs.get(EXPOSURE_HEADER))):
        means = counts.groupby(["cell", "year"]).agg(size=("size", "sum"), row=("row", "first"))
        means["place"] = 0.5
    else:
        # The count that ends one year begins the next.
        edge = counts[(place == 0) | (place == 1)]
        shift = np.where(edge["place"] == 0, -1, 1)
        counts = pd.concat(
            [counts, edge.assign(year=edge["year"] + shift, place=1 - edge["place"])]
        )
        counts["place"] = counts["place"].where(counts["size"].notna())
        means = counts.groupby(["cell", "year"], sort=False).agg(
            size=("size", "mean"), place=("place", "mean"), row=("row", "first")
        )
    if is_alone:
        draft.table = table.iloc[means["row"]].drop(columns=part or [])
        draft.table = draft.table.assign(year=means.index.get_level_values("year"))
    else:
        means = means.reindex(pd.MultiIndex.from_arrays([cell, year]))
    is_lopsided = (means["place"] - 0.5).abs().to_numpy() > 0.2
    draft.table = draft.table.assign(exposure=means["size"].to_numpy(), **{ONE_END: is_lopsided})


def _place_in_year(table: pd.DataFrame, part: str | None, moment: float | None) -> np.ndarray:
    within = 0.5 if moment is None else float(round(moment)) if abs(moment - 0.5) > 0.4 else moment
    if part is None:
        return np.full(len(table), within)
    if pd.api.types.is_datetime64_any_dtype(table[part]):
        place = (table[part].dt.dayofyear.to_numpy(float, na_value=np.nan) - 1) / 365
        return np.where(place > 0.995, 1.0, place)
    numbers = pd.to_numeric(table[part], errors="coerce").to_numpy(float)
    return np.nan_to_num((numbers - 1 + within) / PARTS_A_YEAR.get(part, 1), nan=0.5)


def note_averages(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Say in which of the years that are left the population was known at only one end."""
    if ONE_END not in table:
        return table
    is_lopsided = table[ONE_END].to_numpy(bool, na_value=False)
    if not is_lopsided.all():
        log.note(
            "The exposure is the mean of the populations counted from each year's start to its end."
        )
    if is_lopsided.any():
        years = list_some(sorted(table.loc[is_lopsided, "year"].unique()))
        log.note(
            f"In {years} the population is that of one end of the year, such as 1 January. "
            f"{_HALF_YEAR_OFF}. Give the population of the other end too.",
            warn=True,
        )
    return table.drop(columns=ONE_END)


def note_stock(draft: Draft) -> None:
    """Warn of a population that was counted at one end of its year, and is used as it stands."""
    if draft.moment is not None and not 0.02 < draft.moment < 0.98:
        day = "1 January" if draft.moment < 0.5 else "31 December"
        draft.log.note(
            f"The population is that of {day}. {_HALF_YEAR_OFF}. Given by year and joined to "
            "deaths, it is averaged over each year.",
            warn=True,
        )


def sum_into_periods(people: Draft, periods: pd.Series, keys: list[str]) -> None:
    """Add up yearly populations over the periods, such as 2015-2019, that the deaths cover."""
    table = people.table
    labels = as_labels(periods).drop_duplicates()
    lengths = period_lengths(labels)
    if not pd.api.types.is_integer_dtype(table["year"]) or not (lengths > 1).any():
        return
    sums = []
    for label, length in zip(labels, lengths, strict=True):
        first = int(label[:4]) if label[:4].isdecimal() else 0
        if length == 6 and first % 5 == 0:
            five = advise_labels("year", {label: f"{first}-{first + 4}"})
            people.log.note(
                f"The deaths of {label} were taken as those of six years. The United Nations means "
                f"five by that, from one mid-year to another. If this file does, say {five}.",
                warn=True,
            )
        rows = table[table["year"].between(first, first + length - 1)]
        sizes = rows["exposure"].groupby(cells_of(rows, keys))
        total = sizes.transform("sum").where(sizes.transform("count") == length)
        sums.append(
            rows.assign(year=label, exposure=total)
            .dropna(subset="exposure")
            .groupby(keys or "year", dropna=False, observed=True)
            .head(1)
        )
    if len(summed := pd.concat(sums)):
        people.table = summed
        people.log.attrs[EXPOSURE_HEADER] = "person-years"
        people.log.note("The populations of single years were added up over each period of deaths.")

"""What the whole of a table settles for each population that is then fitted by itself."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmort.data.ages import lower_bounds
from bayesmort.data.columns import resolve_columns
from bayesmort.data.count_rows import count_bounds
from bayesmort.data.counts import read_counts
from bayesmort.data.frames import as_labels, notices_of, warn_of
from bayesmort.data.sharing import division_named, hides_rows
from bayesmort.data.values import read_amounts
from bayesmort.data.weights import without_weights
from bayesmort.errors import BayesmortError


def settled_for_each(
    frame: pd.DataFrame, by: Sequence[str], columns: Mapping[str, str] | None
) -> pd.DataFrame:
    """Write into a table of counts what one small population could not tell alone.

    That is what ``<5`` means, whether a bare last age is open, and the rows of a cause that had no
    deaths. Any other table is returned as it is, and so is a faulty one, for its fits to refuse.
    """
    try:
        roles = resolve_columns(
            frame, ["age", "deaths", "exposure"], without_weights(columns), ["width"]
        )
        frame = _with_bounds(frame, roles["deaths"])
        frame = _with_every_cause(frame, by, roles)
        return frame if "width" in roles else _with_widths(frame, by, roles)
    except BayesmortError:
        return frame


def _with_bounds(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if pd.api.types.is_numeric_dtype(frame[name]):
        return frame
    lower, upper = count_bounds(frame, name)
    exact = np.where(lower == upper, lower, np.nan)
    return frame.assign(**{name: exact, f"{name}_lower": lower, f"{name}_upper": upper})


def _with_every_cause(
    frame: pd.DataFrame, by: Sequence[str], roles: Mapping[str, str]
) -> pd.DataFrame:
    causes = [name for name in by if division_named(name) == "causes"]
    if not causes or hides_rows(frame.attrs):
        return frame
    keys = [roles["age"], *(name for name in by if name != causes[0])]
    keys += [name for name in frame if name not in (*keys, *causes) and _labels_cells(name)]
    cells = frame.drop_duplicates(keys).drop(columns=causes[0])
    whole = cells.merge(frame[causes[:1]].drop_duplicates(), how="cross")
    present = pd.MultiIndex.from_frame(frame[[*keys, causes[0]]])
    absent = whole[~pd.MultiIndex.from_frame(whole[[*keys, causes[0]]]).isin(present)]
    if absent.empty or frame.duplicated([*keys, causes[0]]).any():
        return frame
    filled = pd.concat([frame, absent.assign(**{roles["deaths"]: 0})], ignore_index=True)
    notice = f"A cell with no row for some {causes[0]} had no deaths from it."
    filled.attrs = {**frame.attrs, "notices": [*notices_of(frame), notice]}
    return filled


def _labels_cells(name: str) -> bool:
    return division_named(name) == "people" or name == "group"


def _with_widths(frame: pd.DataFrame, by: Sequence[str], roles: Mapping[str, str]) -> pd.DataFrame:
    """Judge the last age once for all populations, if they all have the same ages."""
    ages = as_labels(frame[roles["age"]])
    lower = lower_bounds(frame[roles["age"]])
    population = [frame[name].to_numpy() for name in by] or np.zeros(len(frame))
    oldest = pd.Series(lower).groupby(population).max()
    if np.isnan(lower).any() or oldest.nunique() > 1:
        return frame
    deaths = np.mean(count_bounds(frame, roles["deaths"]), axis=0)
    rows = pd.DataFrame({"deaths": deaths, "exposure": read_amounts(frame[roles["exposure"]])})
    pooled = rows.set_axis(ages.rename("age")).dropna().groupby("age").sum()
    table = read_counts(pooled, warn=False)
    if table.last_band is None or table.deaths.size != ages.nunique():
        return frame
    # A population with bands of its own, such as single ages among five-year ones, is not judged.
    if (ages.groupby(population).nunique() < ages.nunique() / 2).any():
        return frame
    widths = table.deaths["width"].sel(age=lower).to_numpy()
    warn_of([table.last_band.notice()])
    settled = frame.assign(width=widths)
    settled.attrs["notices"] = [*notices_of(frame), str(table.last_band.notice())]
    return settled

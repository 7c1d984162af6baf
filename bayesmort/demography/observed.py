"""Observed death rates of one or more populations, read from a long table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, resolve_columns
from bayesmort.data.counts import count_table, has_rates_alone, rate_table
from bayesmort.data.frames import as_frame, as_labels, list_some, notices_of, warn_of
from bayesmort.demography.life_table import life_table
from bayesmort.errors import DataError

Columns = Mapping[str, str] | None
By = str | Sequence[str]

# From this age a band that nobody is in is usual, and ends the table rather than breaking it.
_OLDEST_OLD = 90
# A constant hazard from a younger age than this overstates life expectancy by a year or more.
_EARLY_CLOSING = 80
_SEX_LABELS = {
    **dict.fromkeys(["female", "females", "f", "women", "woman"], "female"),
    **dict.fromkeys(["male", "males", "m", "men", "man"], "male"),
}


@dataclass
class Population:
    """One population's ``cells`` by age: ``rate``, and ``deaths`` and ``exposure`` if known."""

    cells: xr.Dataset
    sex: str | None = None
    last_width_unstated: bool = False
    notices: list[str] = field(default_factory=list)

    def conventions(self, asked: Mapping[str, Any], until: float | None = None) -> dict[str, Any]:
        """Complete the user's conventions with the sex, a column of ax and a feasible closing."""
        chosen = {**asked, "sex": asked.get("sex") or self.sex}
        if "ax" in self.cells:
            chosen["ax"] = self.cells["ax"].to_numpy()
        age, rate = self.cells["age"].to_numpy(), self.cells["rate"].to_numpy()
        ends = [end for end in (asked.get("close_at"), until) if end is not None]
        lacking = np.flatnonzero(np.isnan(rate) & (age < min(ends, default=np.inf)))
        if not lacking.size:
            return chosen
        first = lacking[0]
        with_deaths = np.flatnonzero(rate[:first] > 0)
        at_the_end = age[first] >= _OLDEST_OLD or np.isnan(rate[first:]).all()
        if not at_the_end or not with_deaths.size:
            raise DataError(
                f"Age {self.cells['age_label'].values[first]} has no death rate, and a life table "
                "needs one in every band. Merge bands, or fit a model, which can bridge the gap."
            )
        chosen["close_at"] = age[with_deaths[-1]]
        self.notices.append(
            f"Age {age[first]:g} has no death rate, so the table is closed from age "
            f"{chosen['close_at']:g}."
        )
        return chosen

    def table(self, conventions: Mapping[str, Any], **options: Any) -> xr.Dataset:
        """Build the life table, with NaN for what an open band without deaths leaves undefined."""
        table = life_table(
            self.cells["rate"], exposure=self.cells.get("exposure"), **options, **conventions
        )
        open_age = float(table["age"][-1])
        if not table["mx"][-1] > 0:
            self.notices.append(
                f"Life expectancy is undefined: there is no death in the open band {open_age:g}+, "
                "so those who reach it would live for ever. Close at a younger age (close_at), "
                "close by a law (closing='kannisto'), or fit a model."
            )
        elif open_age < _EARLY_CLOSING:
            self.notices.append(
                f"The hazard is held constant from age {open_age:g}, which overstates human life "
                "expectancy. Close by a law (closing='kannisto'), or count years up to an age."
            )
        return table.where(np.isfinite(table))


def read_cells(
    frame: pd.DataFrame, columns: Columns, keys: Mapping[str, str] | None = None
) -> xr.Dataset:
    """Lay out counts or rates on a grid, with ``rate`` NaN where nothing is observed."""
    if has_rates_alone(frame, columns):
        return rate_table(frame, columns, keys=keys)
    cells = count_table(frame, columns, keys=keys)
    if "deaths_upper" in cells:
        raise DataError(
            "Some counts are suppressed, so their observed rates are unknown. Merge age bands at "
            "the source, or fit a model, which takes such a count as an interval."
        )
    return cells.assign(rate=cells["deaths"] / cells["exposure"].where(cells["observed"]))


def stated_sex(frame: pd.DataFrame) -> str | None:
    """Give the sex of a table that has a column for it with one value."""
    for name in candidates(frame.columns, "sex"):
        labels = as_labels(frame[name]).unique()
        if len(labels) == 1:
            return _SEX_LABELS.get(labels[0].casefold())
    return None


def for_each_population(
    result: Callable[[Population], pd.DataFrame],
    data: Any,
    columns: Columns,
    by: By,
    ax_column: str | None = None,
) -> pd.DataFrame:
    """Stack the result of each population behind its ``by`` columns, and warn of notices once."""
    frame = as_frame(data)
    names = [find_column(frame, name) for name in ([by] if isinstance(by, str) else by)]
    cells = read_cells(frame, columns, {f"by{i}": name for i, name in enumerate(names)})
    if ax_column is not None:
        keys = {f"by{i}": name for i, name in enumerate(names)}
        given = rate_table(frame, {**(columns or {}), "rate": ax_column}, keys=keys, warn=False)
        cells["ax"] = given["rate"]
    parts, notices, statements = [], [], dict[str, list[str]]()
    for labels, population in _populations(frame, cells, names, columns):
        whose = ", ".join(f"{name} {label}" for name, label in labels.items())
        prefix = f"For {whose}: " if whose else ""
        try:
            part = result(population)
        except DataError as error:
            raise DataError(f"{prefix}{error}") from None
        notices += [prefix + notice for notice in population.notices]
        for key, statement in part.attrs.items():
            statements.setdefault(str(key), []).append(statement)
        parts.append(pd.concat([pd.DataFrame(labels, index=part.index), part], axis=1))
    warn_of(notices if len(notices) <= 5 else [*notices[:5], "See attrs['notices'] for more."])
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {key: _distinct(each) for key, each in statements.items()}
    table.attrs["notices"] = notices_of(cells) + notices
    return table


def _distinct(statements: list[str]) -> str:
    distinct = list(dict.fromkeys(statements))
    return distinct[0] if len(distinct) == 1 else f"By population: {list_some(distinct)}"


def _populations(
    frame: pd.DataFrame, cells: xr.Dataset, names: list[str], columns: Columns
) -> Iterator[tuple[dict[str, Any], Population]]:
    # The grid's labels are text; the result gets the user's own values back.
    originals = [dict(zip(as_labels(frame[name]), frame[name], strict=True)) for name in names]
    roles = resolve_columns(frame, ["age"], columns, optional=["width"])
    unstated = "width" not in roles and pd.api.types.is_numeric_dtype(frame[roles["age"]])
    sex = stated_sex(frame)
    for place in np.ndindex(cells["rate"].shape[:-1]):
        own = cells.isel({f"by{i}": position for i, position in enumerate(place)})
        if not own["observed"].any():
            continue
        labels = {name: originals[i][own[f"by{i}"].item()] for i, name in enumerate(names)}
        own = own.drop_vars([f"by{i}" for i in range(len(names))])
        own = own.isel(age=slice(int(own["observed"].values.argmax()), None))
        own_sex = sex or stated_sex(pd.DataFrame([labels]))
        yield labels, Population(own, own_sex, unstated)

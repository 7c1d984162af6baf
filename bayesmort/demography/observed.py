"""The populations of a checked table, each with its observed death rates and life table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column
from bayesmort.data.counts import has_rates_alone, read_by_age, read_counts, read_rates
from bayesmort.data.frames import (
    Remark,
    as_frame,
    as_labels,
    held_warnings,
    list_some,
    notices_of,
    warn_of,
)
from bayesmort.data.reading.vocabulary import sex_of
from bayesmort.demography.bands import age_bands
from bayesmort.demography.closing import EARLY_OPEN_AGE, KANNISTO_AGE, OLDEST_OLD
from bayesmort.demography.conventions import ConventionArguments, Conventions
from bayesmort.demography.guard import FEWEST_DEATHS
from bayesmort.demography.life_table import RADIX, life_expectancy, life_table, needs_closing
from bayesmort.errors import DataError, ReliabilityWarning
from bayesmort.types import Columns, Label, TableLike

By = str | Sequence[str]

# So few live past this age that the last of them can share one open band.
_TOO_FEW_DEATHS = (
    f"There are fewer than {FEWEST_DEATHS} deaths, so the life table means little, and its limits "
    "are too narrow: they take a band without deaths as certain. Add years or neighbouring "
    "populations, or fit a model."
)
_POOLED_AGE = 100
_MOST_NOTICES = 5


@dataclass
class Population:
    """One population's ``cells`` by age: ``rate``, and ``deaths`` and ``exposure`` if known."""

    cells: xr.Dataset
    sex: str | None = None
    notices: list[str] = field(default_factory=list)
    labels: dict[str, Label] = field(default_factory=dict)

    def settle(self, asked: ConventionArguments, until: float | None = None) -> ConventionArguments:
        """End the cells where their rates do, and complete the user's conventions.

        They gain the sex, any column of ax, and a closing that the data allow.
        """
        chosen: ConventionArguments = {**asked, "sex": asked.get("sex") or self.sex}
        if "ax" in self.cells:
            chosen["ax"] = self.cells["ax"].to_numpy()
        if self.cells.attrs.get("from_probabilities"):
            rates = Conventions(**chosen).rates_for(self._rates, *age_bands(self.cells))
            self.cells = self.cells.assign(rate=("age", rates))
        bands = self.cells.sizes["age"]
        self._end_with_the_rates(chosen, until)
        if not needs_closing(*age_bands(self.cells), until, chosen.get("close_at")):
            chosen["closing"] = "constant"
        if not isinstance(chosen.get("ax", ""), str) and np.size(chosen["ax"]) == bands:
            chosen["ax"] = np.ravel(chosen["ax"])[: self.cells.sizes["age"]]
        return chosen

    def table(
        self, conventions: ConventionArguments, until: float | None = None, radix: float = RADIX
    ) -> xr.Dataset:
        """Build the life table, with NaN for what an open band without deaths leaves undefined."""
        table = life_table(
            self.cells["rate"], exposure=self.cells.get("exposure"), radix=radix, **conventions
        )
        if "deaths" in self.cells and float(self.cells["deaths"].sum()) < FEWEST_DEATHS:
            warn_of([_TOO_FEW_DEATHS], ReliabilityWarning)
        open_age = float(table["age"][-1])
        is_reached = until is None or until > open_age
        if is_reached and not table["mx"][-1] > 0:
            self.notices.append(
                f"Life expectancy is undefined: there is no death in the open band {open_age:g}+, "
                "so those who reach it would live for ever. Close at a younger age (close_at), "
                "close by a law (closing='kannisto'), or fit a model."
            )
        elif is_reached and open_age < EARLY_OPEN_AGE and conventions.get("closing") == "constant":
            self.notices.append(
                f"The hazard is held constant from age {open_age:g}, which overstates human life "
                "expectancy. Leave closing at its default, or count years up to an age (until)."
            )
        return table.where(np.isfinite(table))

    @property
    def _rates(self) -> np.ndarray:
        return self.cells["rate"].to_numpy()

    def _end_with_the_rates(self, chosen: ConventionArguments, until: float | None) -> None:
        (age, width), rate = age_bands(self.cells), self._rates.copy()
        if rate[-1] == 0 and np.isinf(width[-1]) and age[-1] >= KANNISTO_AGE and rate.any():
            is_constant = chosen.get("closing") == "constant" and age[-1] < _POOLED_AGE
            rate[-1] = 0 if is_constant else np.nan
        ends = [end for end in (chosen.get("close_at"), until) if end is not None]
        lacking = np.flatnonzero(np.isnan(rate) & (age < min(ends, default=np.inf)))
        if not lacking.size:
            return
        first = lacking[0]
        with_deaths = np.flatnonzero(rate[:first] > 0)
        if not with_deaths.size or not (age[first] >= KANNISTO_AGE or np.isnan(rate[first:]).all()):
            raise DataError(
                f"Age {self.cells['age_label'].values[first]} has no death rate, and a life table "
                "needs one in every band. Add its row, with 0 deaths if nobody died, merge bands, "
                "or fit a model, which can bridge the gap."
            )
        is_deathless = self._rates[first] == 0
        can_pool = "exposure" in self.cells and np.isinf(width[-1]) and not chosen.get("closing")
        if chosen.get("closing") == "constant" or (can_pool and age[first] >= _POOLED_AGE):
            self.cells = self.cells.assign(rate=("age", rate))
            start = chosen["close_at"] = age[with_deaths[-1]]
        else:
            self.cells, start = self.cells.isel(age=slice(first)), age[first]
            chosen["close_at"] = None
        lack = "no deaths" if is_deathless else "no death rate"
        notice = f"Age {age[first]:g} has {lack}, so the table is closed from age {start:g}."
        self.notices.append(notice if is_deathless and start < OLDEST_OLD else Remark(notice))


def read_cells(
    frame: pd.DataFrame,
    columns: Columns,
    keys: Mapping[str, str] | None = None,
    *,
    sampled: bool = True,
) -> xr.Dataset:
    """Lay out counts, rates, qx or lx on a grid, with ``rate`` NaN where nothing is observed.

    An open band to which qx or lx give no rate gets that of the default closing. `sampled` is as
    in `read_counts`.
    """
    if has_rates_alone(frame, columns):
        rates = read_rates(frame, columns, keys=keys)
        cells = rates.cells().assign_attrs(is_last_age_bare=rates.is_last_age_bare)
        return _with_open_rate(cells) if rates.from_probabilities else cells
    counts = read_counts(frame, columns, keys=keys, sampled=sampled)
    if counts.has_suppressed:
        raise DataError(
            "Some counts are suppressed, so their observed rates are unknown. Merge age bands at "
            "the source, or fit a model, which takes such a count as an interval."
        )
    cells = counts.cells().assign_attrs(is_last_age_bare=counts.last_band is not None)
    return cells.assign(rate=counts.deaths / counts.exposure.where(counts.observed))


def _with_open_rate(cells: xr.Dataset) -> xr.Dataset:
    rate, (age, width) = cells["rate"].copy(), age_bands(cells)
    if np.isinf(width[-1]) and age.size > 1 and rate[..., -1].isnull().any():
        with held_warnings():
            left = life_expectancy(rate[..., :-1], age[-1])
        rate[..., -1] = rate[..., -1].fillna(1 / left.where(rate[..., -2].notnull()))
        notice = (
            f"The table does not give the mortality of the open band {age[-1]:g}+, so it was "
            f"estimated. {left.attrs['closing']}"
        )
        if age[-1] < OLDEST_OLD:
            warn_of([f"{notice} Add a column mx or ex to avoid that."], ReliabilityWarning)
        cells = cells.assign_attrs(notices=[*notices_of(cells), notice])
    return cells.assign(rate=rate, observed=rate.notnull()).assign_attrs(from_probabilities=True)


def stated_sex(frame: pd.DataFrame) -> str | None:
    """Give the sex of a table that has a column for it with one value."""
    for name in candidates(frame.columns, "sex"):
        labels = as_labels(frame[name]).unique()
        if len(labels) == 1 and sex_of(labels[0]) != "total":
            return sex_of(labels[0])
    return None


@dataclass(frozen=True)
class Populations:
    """A checked table, and the user's own labels of the populations along its leading dims."""

    cells: xr.Dataset
    labels: dict[str, dict[str, Label]]
    sex: str | None

    @classmethod
    def of(
        cls,
        data: TableLike,
        columns: Columns,
        by: By,
        ax_column: str | None = None,
        read: Callable[[pd.DataFrame, Columns, Mapping[str, str]], xr.Dataset] = read_cells,
    ) -> "Populations":
        """Check a long table whose ``by`` columns tell populations apart."""
        frame = as_frame(data)
        names = [find_column(frame, name) for name in ([by] if isinstance(by, str) else by)]
        keys = {f"by{i}": name for i, name in enumerate(names)}
        cells = read(frame, columns, keys)
        if ax_column is not None:
            cells["ax"] = cells["rate"].copy(data=read_by_age(frame, columns, ax_column, keys=keys))
        # The grid's labels are text; the result gets the user's own values back.
        labels = {n: dict(zip(as_labels(frame[n]), frame[n], strict=True)) for n in names}
        return cls(cells, labels, stated_sex(frame))

    def stack(self, result: Callable[[Population], pd.DataFrame]) -> pd.DataFrame:
        """Stack the result of each population behind its labels, and warn once of each kind."""
        parts, statements = [], dict[str, list[str]]()
        notices, doubts = dict[str, list[str]](), dict[str, list[str]]()
        for labels, population in self:
            whose = ", ".join(f"{name} {label}" for name, label in labels.items())
            try:
                with held_warnings() as held:
                    part = result(population)
            except DataError as error:
                raise DataError(f"For {whose}: {error}" if whose else str(error)) from None
            for found, told in ((population.notices, notices), (held, doubts)):
                for notice in dict.fromkeys(found):
                    told.setdefault(notice, []).append(whose)
            for key, statement in part.attrs.items():
                statements.setdefault(str(key), []).append(statement)
            parts.append(pd.concat([pd.DataFrame(labels, index=part.index), part], axis=1))
        said = [_attributed(told, len(parts)) for told in (notices, doubts)]
        warn_of(_first_few(said[0]))
        warn_of(_first_few(said[1]), ReliabilityWarning)
        table = pd.concat(parts, ignore_index=True)
        table.attrs = {key: _distinct(each) for key, each in statements.items()}
        table.attrs["notices"] = [*notices_of(self.cells), *map(str, said[0] + said[1])]
        return table

    def __iter__(self) -> Iterator[tuple[dict[str, Label], Population]]:
        dims = self.cells["rate"].dims[:-1]
        for place in np.ndindex(self.cells["rate"].shape[:-1]):
            own = self.cells.isel(dict(zip(dims, place, strict=True)))
            if not own["observed"].any():
                continue
            named = zip(self.labels.items(), dims, strict=True)
            labels = {name: originals[own[dim].item()] for (name, originals), dim in named}
            own = own.drop_vars(dims).isel(age=slice(int(own["observed"].values.argmax()), None))
            sex = self.sex or stated_sex(pd.DataFrame([labels]))
            yield labels, Population(own, sex, labels=labels)


def _attributed(notices: Mapping[str, list[str]], populations: int) -> list[str]:
    """Say whom each notice concerns, unless that is everyone."""
    return [
        notice
        if len(whose) == populations
        else type(notice)(f"For {list_some(whose, 3, '; ')}: {notice}")
        for notice, whose in notices.items()
    ]


def _first_few(notices: list[str]) -> list[str]:
    loud = [notice for notice in notices if not isinstance(notice, Remark)]
    return loud[:_MOST_NOTICES] + ["See attrs['notices'] for more."] * (len(loud) > _MOST_NOTICES)


def _distinct(statements: list[str]) -> str:
    distinct = list(dict.fromkeys(statements))
    return distinct[0] if len(distinct) == 1 else f"By population: {list_some(distinct)}"

"""Checked individual records: an entry age, an exit age and how the spell ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from bayesmort.constants import OLDEST_AGE
from bayesmort.data.columns import WEIGHT_ROLES, candidates, find_column, resolve_columns
from bayesmort.data.frames import (
    as_frame,
    as_labels,
    counted,
    label_text,
    name_rows,
    notices_of,
    sort_labels,
    warn_of,
)
from bayesmort.data.labels import lookalike_notices
from bayesmort.data.periods import ordered_periods
from bayesmort.data.record_files import RecordFile
from bayesmort.data.record_plausibility import implausible_ages, implausible_causes
from bayesmort.data.weights import CaseWeights, find_weights, without_weights
from bayesmort.errors import DataError
from bayesmort.types import Label, TableLike

CENSORED = -1
DAYS_A_YEAR = 365.25
UNKNOWN_CAUSE = "unknown"
_HALF_A_DAY = 0.5 / DAYS_A_YEAR
_WORDS_FOR_ALIVE = {"0", "alive", "censored", "censor", "none", "no", "na", "living", "survived"}
# How R, SAS and databases write a missing value into a column of text.
_WRITTEN_AS_MISSING = ("NA", "NaN", "nan", "NULL", ".")


@dataclass(frozen=True)
class Records:
    """Spells of follow-up, each at risk on ``(entry, exit]``. Every model of records starts here.

    Attributes
    ----------
    entry, exit
        Ages in years.
    event
        The position of the cause of death in `causes`, or ``CENSORED`` (-1).
    causes
        The causes that occur, as sorted text. An unused level of a categorical column is kept.
    covariates
        The requested columns, under the requested names and with no missing value. Text is
        categorical, and periods are in their order.
    person
        A code from 0 for each distinct id, or None if the records have no id.
    notices
        What was left out or looks implausible. They go into reports, so they name no row.
    weights
        Each record's case weight, which is positive, or None if every record counts once.
    """

    entry: np.ndarray
    exit: np.ndarray
    event: np.ndarray
    causes: tuple[str, ...]
    covariates: pd.DataFrame
    person: np.ndarray | None
    notices: tuple[str, ...]
    weights: CaseWeights | None = None

    def __post_init__(self) -> None:
        for values in (self.entry, self.exit, self.event, self.person):
            if values is not None:
                values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def died(self) -> np.ndarray:
        """Whether each spell ended in a death, of any cause."""
        return self.event != CENSORED

    @property
    def people(self) -> int:
        """The number of distinct people; without an id, of records."""
        return len(self) if self.person is None else int(self.person.max()) + 1

    @property
    def first_age(self) -> float:
        """The youngest age that the records speak for: the whole age at the earliest entry.

        Most infant deaths fall in the first week, so those who enter later say nothing of age 0.
        """
        earliest = float(self.entry.min())
        return earliest if 7 / DAYS_A_YEAR <= earliest < 1 else float(np.floor(earliest))

    @property
    def last_age(self) -> float:
        """The whole age at which the latest follow-up has ended."""
        return float(np.ceil(self.exit.max()))


def open_records(data: TableLike) -> RecordFile | pd.DataFrame:
    """Give a frame, or a file whose header can be seen before its records are read."""
    if isinstance(data, RecordFile):
        return data
    return RecordFile(data) if isinstance(data, str | PathLike) else as_frame(data)


def holds_records(source: RecordFile | pd.DataFrame, columns: Mapping[str, str] | None) -> bool:
    """Tell records, which have an exit, from counts, which have deaths and exposure."""
    columns = columns or {}
    if "exit" in columns or "exposure" in columns:
        return "exit" in columns
    names = _header(source).columns
    named = "entry" in columns or "event" in columns
    has_exit = bool(candidates(names, "exit"))
    # Records may carry their own person-years, and counts may call their age limits start and stop.
    if candidates(names, "exposure") and ("deaths" in columns or candidates(names, "deaths")):
        return named and has_exit
    return named or has_exit


def read_records(
    data: TableLike,
    columns: Mapping[str, str] | None = None,
    *,
    covariates: Sequence[str] = (),
    censored: Label = 0,
    cause: str | None = None,
    period: str | None = None,
    weighted: bool = False,
) -> Records:
    """Check a table of individual records.

    Parameters
    ----------
    data
        A frame, or the path of a file, of which only the needed columns are kept in memory.
    columns
        Column names by role: ``entry``, ``exit``, ``event``, and optionally ``id``, ``birth``,
        and ``weight`` or ``frequency``. Where entry and exit are dates, ages are counted from the
        date of birth.
    covariates
        Further columns to keep.
    censored
        The value of ``event``, or a list of values, for someone alive at exit. None stands for
        an empty cell. Every other value is a cause of death.
    cause
        A column that names the causes. Any other event column then says only who died.
    period
        The covariate that holds periods, between which one person's spells may overlap.
    weighted
        Whether the caller honours case weights. Otherwise it is an error to name any.
    """
    source = open_records(data)
    header = _header(source)
    cause = None if cause is None else find_column(header, cause)
    roles = _roles(header, without_weights(columns), cause)
    names = {name: find_column(header, name) for name in covariates}
    used = list(dict.fromkeys([*roles.values(), *names.values(), *filter(None, [cause])]))
    can_use = tuple(WEIGHT_ROLES) if weighted else ()
    weight_column, notices = find_weights(header, columns, used, can_use=can_use)
    if weight_column is not None and weight_column.name not in used:
        used.append(weight_column.name)
    frame = source.read(used) if isinstance(source, RecordFile) else source
    if frame.empty:
        raise DataError("The table of records has no rows.")

    weights, said = (None, []) if weight_column is None else weight_column.read(frame)
    notices += said
    if weights is not None and not (counts := weights.values > 0).all():
        notices.append(f"Left out {counted(int((~counts).sum()), 'record')} with a weight of 0.")
        frame, weights = frame[counts], weights.of(counts)
    entry, exit_ = _spell_ages(frame, roles, birth_was_named="birth" in (columns or {}))
    event, causes = _events(frame[roles["event"]], censored, notices)
    if cause not in (None, roles["event"]):
        event, causes = _named_causes(frame[cause], event != CENSORED, censored, notices)
    kept = pd.DataFrame(
        {name: _covariate(frame[column], notices).array for name, column in names.items()},
        index=pd.RangeIndex(len(frame)),
        copy=False,
    )
    if period is not None:
        column = frame[names[period]]
        kept[period] = pd.Categorical(as_labels(column), ordered_periods(column), ordered=True)
    rows = _spells_at_risk(entry, exit_, event != CENSORED, notices)
    notices += implausible_ages(entry, exit_, event != CENSORED)
    person = None
    if "id" in roles:
        _require_complete(frame[roles["id"]])
        person = pd.factorize(frame[roles["id"]][rows])[0]
    notices = [notice for notice in notices if notice not in notices_of(frame)]
    warn_of(notices)
    records = Records(
        entry[rows],
        exit_[rows],
        event[rows],
        causes,
        kept[rows].reset_index(drop=True),
        person,
        (*notices_of(frame), *map(str, notices)),
        None if weights is None else weights.of(rows),
    )
    if records.people < len(records):
        _check_histories(records, frame.index[rows], roles["id"], period)
    return records


def label_of(value: Label) -> str:
    """Write a code as text, so that 1, 1.0, "1" and True are one label."""
    return label_text(int(value) if isinstance(value, bool | np.bool_) else value)


def _header(source: RecordFile | pd.DataFrame) -> pd.DataFrame:
    return source.header() if isinstance(source, RecordFile) else source


def _roles(header: pd.DataFrame, columns: Mapping[str, str], cause: str | None) -> dict[str, str]:
    if cause is not None and "event" not in columns:
        others = candidates([name for name in header.columns if name != cause], "event")
        columns = {**columns, "event": [*others, cause][0]}
    return resolve_columns(header, ("entry", "exit", "event"), columns, optional=("id", "birth"))


def _spells_at_risk(
    entry: np.ndarray, exit_: np.ndarray, died: np.ndarray, notices: list[str]
) -> slice | np.ndarray:
    """Give those who die on entry half a day, in place, and select the spells that have length."""
    instant = exit_ == entry
    if instant.all():
        raise DataError("Every record has its exit equal to its entry, so nobody is at risk.")
    if deaths := int((instant & died).sum()):
        exit_[instant & died] += _HALF_A_DAY
        notices.append(
            f"Gave half a day at risk to {counted(deaths, 'death')} with exit equal to entry, as "
            "on the day of birth."
        )
    empty = instant & ~died
    if not empty.any():
        return slice(None)
    notices.append(
        f"Left out {counted(int(empty.sum()), 'record')} with exit equal to entry and no death, "
        "and so no time at risk."
    )
    return ~empty


def _refuse(values: pd.Series, faulty: np.ndarray, fault: str, remedy: str) -> None:
    if faulty.any():
        rows = name_rows(values.index, faulty)
        raise DataError(f"Column {values.name!r} {fault} in {rows}. {remedy}")


def _require_complete(values: pd.Series, remedy: str = "Fill in or remove those rows.") -> None:
    _refuse(values, values.isna().to_numpy(), "is missing", remedy)


def _spell_ages(
    frame: pd.DataFrame, roles: Mapping[str, str], birth_was_named: bool
) -> tuple[np.ndarray, np.ndarray]:
    entry, exit_ = (_times(frame[roles[role]]) for role in ("entry", "exit"))
    are_dates = entry.dtype.kind == "M"
    if are_dates and "birth" not in roles:
        raise DataError(
            f"Column {roles['entry']!r} holds dates, so ages need a date of birth. "
            "Name its column with columns={'birth': ...}."
        )
    birth = _times(frame[roles["birth"]]) if are_dates or birth_was_named else np.zeros(1)
    if not entry.dtype.kind == exit_.dtype.kind == birth.dtype.kind:
        raise DataError(
            f"Columns {roles['entry']!r} and {roles['exit']!r}, and the column of births if one is "
            "used, mix dates with numbers. Give ages throughout, or dates throughout."
        )
    entry, exit_ = entry - birth, exit_ - birth
    if are_dates:
        entry, exit_ = (days / np.timedelta64(1, "D") / DAYS_A_YEAR for days in (entry, exit_))
    entry_column, exit_column = frame[roles["entry"]], frame[roles["exit"]]
    _refuse(entry_column, entry < 0, "lies before birth", "Correct or remove those rows.")
    _refuse(
        exit_column,
        exit_ < entry,
        f"lies before the entry in {roles['entry']!r}",
        "The exit is the age or date at which follow-up ends, not its length.",
    )
    _refuse(
        exit_column,
        exit_ > OLDEST_AGE,
        f"gives an age above {OLDEST_AGE:g}",
        "Give ages in years, or name a column of births with columns={'birth': ...}.",
    )
    return entry, exit_


def _times(values: pd.Series) -> np.ndarray:
    """Read a column as numbers or, failing that, as dates."""
    _require_complete(values)
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(dtype=float)
        _refuse(values, np.isinf(numbers), "is infinite", "Give the end of follow-up.")
        return numbers
    if pd.api.types.is_datetime64_any_dtype(values):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    # Parsing each distinct value once keeps millions of dates quick.
    codes, distinct = pd.factorize(values)
    text = pd.Index(distinct).astype(str)
    parsed = pd.to_numeric(text, errors="coerce")
    if parsed.isna().mean() > 0.5:
        # Only ISO dates are read: 03/04/1950 is March in some countries and April in others.
        parsed = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    else:
        parsed = parsed.astype(float)
    _refuse(
        values,
        parsed.isna()[codes],
        "is neither a number nor a date",
        "Write ages as numbers, and dates as 1992-01-31.",
    )
    return parsed.to_numpy()[codes]


def _alive_labels(censored: Label) -> set[str]:
    alive = list(censored) if isinstance(censored, list | tuple | set) else [censored]
    return {"" if value is None else label_of(value) for value in alive}


def _events(
    values: pd.Series, censored: Label, notices: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    alive_labels = _alive_labels(censored)
    categorical = pd.Categorical(values)
    # The code of a missing value is -1, which picks the empty label at the end.
    labels = [*(label_of(level) for level in categorical.categories), ""]
    if "" not in alive_labels:
        _refuse(
            values,
            np.array([label == "" for label in labels])[categorical.codes],
            "is missing",
            "If an empty cell means alive, pass censored=None; give unknown causes a label.",
        )
    causes = sort_labels(set(labels) - alive_labels - {""})
    position = {cause: index for index, cause in enumerate(causes)}
    event = np.array([position.get(label, CENSORED) for label in labels], dtype=np.int32)
    event = event[categorical.codes]
    if (event != CENSORED).all():
        likely = [cause for cause in causes if cause.lower() in _WORDS_FOR_ALIVE]
        if likely:
            raise DataError(
                f"Column {values.name!r} never equals censored={censored!r}, so {likely[0]!r} "
                f"would count as a cause of death. Pass censored={likely[0]!r}."
            )
        notices.append(
            f"Column {values.name!r} never equals censored={censored!r}, so every record counts "
            "as a death."
        )
    notices += lookalike_notices(labels[:-1], str(values.name))
    notices += implausible_causes(str(values.name), causes, event)
    return event, tuple(causes)


def _named_causes(
    values: pd.Series, died: np.ndarray, censored: Label, notices: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Code each death by its cause. One without a cause is a death all the same."""
    labels = as_labels(values[died])
    unnamed = labels.isin({"", *_alive_labels(censored)})
    if unnamed.any():
        labels = labels.mask(unnamed, UNKNOWN_CAUSE)
        notices.append(
            f"Column {values.name!r} gives no cause for {counted(int(unnamed.sum()), 'death')}, "
            f"counted under {UNKNOWN_CAUSE!r}."
        )
    causes = sort_labels(labels.unique())
    event = np.full(len(values), CENSORED, dtype=np.int32)
    event[died] = pd.Index(causes).get_indexer(labels)
    return event, tuple(causes)


def _covariate(values: pd.Series, notices: list[str]) -> pd.Series:
    remedy = "Fill it in, give the unknown values a level of their own, or remove those rows."
    _require_complete(values, remedy)
    if pd.api.types.is_numeric_dtype(values):
        if pd.api.types.is_float_dtype(values):
            _refuse(values, np.isinf(values.to_numpy(dtype=float)), "is infinite", remedy)
        return values
    values = values.astype("category")
    blank = [level for level in values.cat.categories if not str(level).strip()]
    if blank:
        _refuse(values, values.isin(blank).to_numpy(), "is missing", remedy)
    notices += lookalike_notices(map(label_of, values.cat.categories), str(values.name))
    for level in _WRITTEN_AS_MISSING:
        if level in values.cat.categories and (count := int((values == level).sum())):
            notices.append(
                f"Column {values.name!r} is {level!r} in {counted(count, 'record')}. That was "
                "taken as a level of its own, not as a missing value."
            )
    return values


def _check_histories(records: Records, index: pd.Index, id_column: str, period: str | None) -> None:
    """Refuse spells of one person that overlap, or that follow that person's death."""
    assert records.person is not None
    history = records.person
    if period is not None:
        codes, levels = pd.factorize(records.covariates[period])
        history = history * len(levels) + codes
    order = np.lexsort((records.entry, history))
    earlier, later = order[:-1], order[1:]
    same = history[earlier] == history[later]
    # Ages computed in floating point may miss each other by a rounding error.
    overlaps = records.entry[later] < records.exit[earlier] - 1e-9
    for faulty, fault, remedy in (
        (overlaps, "overlap", "Start each spell where the one before it ends, or later."),
        (records.died[earlier], "go on after a death", "Mark all but the last spell as censored."),
    ):
        pairs = np.column_stack([earlier[same & faulty], later[same & faulty]])
        if len(pairs):
            raise DataError(
                f"Spells with the same {id_column!r} {fault}, in "
                f"{name_rows(index, pd.unique(pairs.ravel()), limit=6)}. {remedy}"
            )

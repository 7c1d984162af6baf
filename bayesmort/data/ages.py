"""Age labels read as bands. A band is a lower bound and a width; an open band's is infinite."""

import re
from collections.abc import Hashable, Iterable
from copy import deepcopy
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.data.frames import as_labels, name_rows
from bayesmort.data.labels import advise_labels
from bayesmort.data.words import any_of, fold, mentions, without_footnote
from bayesmort.errors import DataError

HIGHEST_AGE_LABEL = 150

_NUMBER = r"(\d+(?:\.\d+)?)"
_BARE = re.compile(_NUMBER)
_RANGE = re.compile(rf"{_NUMBER} ?(?:-+ ?)?(?<![\d.]){_NUMBER}")
_HALF_OPEN = re.compile(
    rf"[\[(]{_NUMBER}, ?(\d+(?:\.\d+)?|inf)[\])]|{_NUMBER} ?(?:-|and)? ?< ?{_NUMBER}"
)
_UNDER = re.compile(rf"< ?{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|≤|- ) ?{_NUMBER}|{_NUMBER} (?:and|or) (?:<|younger|less)")
_OPEN = re.compile(rf"{_NUMBER} ?(?:\+|-|- ?\+)|(?:>=|≥|ge) ?{_NUMBER}")
_OVER = re.compile(rf"> ?{_NUMBER}")
_THOUSANDS = re.compile(r"\d+ \d{3}")
_LONGEST_LABEL = 80
_DATE = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d[-/]\d\d?[-/]\d", re.I)


def band_label(age: float, width: float) -> str:
    """Write a band as ``0``, ``1-4`` or ``85+``; with fractional bounds, as ``[0, 0.5)``."""
    if np.isinf(width):
        return f"{age:g}+"
    if not (float(age).is_integer() and float(width).is_integer()):
        return f"[{age:g}, {age + width:g})"
    return f"{age:g}" if width == 1 else f"{age:g}-{age + width - 1:g}"


def age_coords(age: ArrayLike, width: ArrayLike) -> dict[str, object]:
    """Make the xarray coordinates ``age``, ``width`` and ``age_label`` of some bands."""
    lower, widths = np.asarray(age, dtype=float), np.asarray(width, dtype=float)
    labels = [band_label(*band) for band in zip(lower, widths, strict=True)]
    return {"age": lower, "width": ("age", widths), "age_label": ("age", labels)}


def _in_signs(label: str) -> str:
    """Write an age of any language in numbers and signs: "unter 5 Jahre" becomes "< 5"."""
    text = re.sub("[‐‑‒–—−~]", "-", fold(without_footnote(label)))
    text = re.sub("[_'’]", " ", text)
    text = " ".join(re.sub(r"^\[([^,]*)\]$", r"\1", text).replace("&", " and ").split())
    # The column's name may be repeated in each label, as in "Age at death, 1 to 4 years".
    name, *rest = re.split(r"[,:] | - (?=\D*$)", text, maxsplit=1)
    if rest and not re.search(r"\d", name) and mentions(name, "age", "years"):
        text = rest[0]
    words, *numbers = re.split(r"(\d)", any_of("infant").sub("<1", text), maxsplit=1)
    text = any_of("one").sub("1", words) + "".join(numbers)  # Latvian "un" means "and".
    text = any_of("under").sub("<", text)
    before, digit, after = (*re.split(r"(\d)", text, maxsplit=1), "", "")[:3]
    before = any_of("over").sub(">", any_of("up_to").sub("<=", before))
    after = re.sub(r"-(?=[a-z]{2})", " ", after)
    # In "85 años y más" and "85 und mehr Jahre" the unit stands on either side.
    after = any_of("to").sub("-", any_of("and_over").sub("+", after))
    text = any_of("years").sub(" ", before + digit + after)
    # A label in two languages says "and over" twice, and dots indent a part below its total.
    return " ".join(text.split()).replace("+ +", "+").rstrip(" .").removeprefix("..").lstrip()


@lru_cache(maxsize=65536)
def read_age_label(label: str) -> tuple[float, float, str] | None:
    """Read one label as an age band.

    Parameters
    ----------
    label
        An age in any of the languages of ``words.toml``.

    Returns
    -------
    tuple or None
        The lower bound, width and kind, or None if the label is no age. The kind is ``bare`` (a
        lower bound alone, of unknown width), ``range`` (both ends included), ``over`` (open,
        with or without the age named) or ``exact``.
    """
    if len(label) > _LONGEST_LABEL or _THOUSANDS.fullmatch(label):
        return None
    text = label if _BARE.fullmatch(label) else _in_signs(label)
    if _BARE.fullmatch(text):
        return float(text), np.nan, "bare"
    if match := _UNDER.fullmatch(text):
        return (0.0, float(match[1]), "exact") if float(match[1]) else None
    if match := _UP_TO.fullmatch(text):
        return 0.0, float(match[1] or match[2]) + 1, "exact"
    if match := _OPEN.fullmatch(text):
        return float(match[1] or match[2]), np.inf, "exact"
    if match := _OVER.fullmatch(text):
        return float(match[1]), np.inf, "over"
    if match := _HALF_OPEN.fullmatch(text):
        lower, upper = (float(bound) for bound in match.groups() if bound)
        closed = text.startswith("[") and text.endswith("]") and np.isfinite(upper)
        return (lower, upper - lower + closed, "exact") if upper > lower else None
    if (match := _RANGE.fullmatch(text)) and float(match[2]) >= float(match[1]):
        return float(match[1]), float(match[2]) - float(match[1]) + 1, "range"
    return None


def parse_ages(values: Iterable[object], widths: Iterable[object] | None = None) -> pd.DataFrame:
    """Read ages as bands.

    Parameters
    ----------
    values
        Labels such as ``"<1"``, ``"5-9"`` and ``"85 and over"``, or lower bounds, in any order
        and with repeats. A lower bound's band ends at the next age, and the last is for now as
        wide as the one before it.
    widths
        The width of each value's band; missing or infinite means open.

    Returns
    -------
    pandas.DataFrame
        ``age``, ``width`` and ``age_label``, a row for each value. ``attrs["notices"]`` names
        any gap between bands, and ``attrs["has_bare_last_age"]`` says whether only the counts can
        tell if the last band is open. Bands that overlap are an error.
    """
    column = values if isinstance(values, pd.Series) else pd.Series(list(values), name="age")
    pairs = pd.DataFrame({"label": as_labels(column).to_numpy(), "width": _widths(widths, column)})
    codes = pairs.groupby(["label", "width"], sort=False, dropna=False).ngroup().to_numpy()
    first_rows = np.unique(codes, return_index=True)[1]
    firsts = zip(first_rows, *(pairs[name].to_numpy()[first_rows] for name in pairs), strict=True)
    read = tuple(_read_band(column, *each) for each in firsts)
    bands, attrs = _settled(read, column.name)
    result = bands.iloc[codes].set_axis(column.index)
    result.attrs = deepcopy(attrs)
    return result


# The tables of a batch, or of a fit's groups, have the same ages.
@lru_cache(maxsize=8)
def _settled(
    read: tuple[tuple[float, float, str, str], ...], column: Hashable
) -> tuple[pd.DataFrame, dict[str, object]]:
    bands = pd.DataFrame(read, columns=["age", "width", "kind", "label"])
    notices = _settle_widths(bands)
    distinct = bands.drop_duplicates(["age", "width"]).sort_values(["age", "width"])
    _refuse_overlap(distinct, column)
    notices += [
        f"There is a gap in the ages: no row covers {band_label(*gap)}."
        for gap in find_gaps(distinct["age"], distinct["width"])
    ]
    bands["age_label"] = [band_label(*b) for b in zip(bands["age"], bands["width"], strict=True)]
    oldest = bands.loc[bands["age"] == bands["age"].max(), "kind"]
    return bands[["age", "width", "age_label"]], {
        "notices": notices,
        "has_bare_ages": bool((bands["kind"] == "bare").sum() >= len(bands) - 1),
        "has_bare_last_age": bool((oldest == "bare").all()),
    }


def read_bands(labels: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Read the labels of one column together, whether or not their bands overlap.

    Parameters
    ----------
    labels
        The distinct labels. Those that are no ages are left out of the result.

    Returns
    -------
    dict
        The age at which each band begins, and the age before which it ends.
    """
    read = [(*band, label) for label in labels if (band := read_age_label(label))]
    bands = pd.DataFrame(read, columns=["age", "width", "kind", "label"])
    bands = bands[bands["age"] <= HIGHEST_AGE_LABEL].copy()
    if bands.empty:
        return {}
    _settle_widths(bands)
    return {band.label: (band.age, band.age + band.width) for band in bands.itertuples()}


def lower_bounds(column: pd.Series) -> np.ndarray:
    """The age at which each row's band begins, or NaN where the label is no age."""
    codes, labels = pd.factorize(as_labels(column))
    return np.array([(read_age_label(label) or [np.nan])[0] for label in labels])[codes]


def find_gaps(age: ArrayLike, width: ArrayLike) -> list[tuple[float, float]]:
    """List the lower bound and width of each stretch that sorted bands leave uncovered."""
    lower = np.asarray(age, dtype=float)
    ends = lower + np.asarray(width, dtype=float)
    return [
        (float(end), float(start - end))
        for end, start in zip(ends[:-1], lower[1:], strict=True)
        if start - end > 1e-6
    ]


def _widths(widths: Iterable[object] | None, ages: pd.Series) -> np.ndarray:
    """The stated widths, with NaN throughout if there are none."""
    if widths is None:
        return np.full(len(ages), np.nan)
    texts = as_labels(pd.Series(list(widths), dtype=object)).str.casefold()
    texts = texts.mask(texts.isin(["", "na", "nan", "open", "+", "."]), "inf")
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    bad = np.flatnonzero(~(numbers > 0))
    if len(bad):
        raise DataError(
            f"The width {texts.iloc[bad[0]]!r} in {name_rows(ages.index, bad[0])} is not a "
            "positive number. Give it in years, or leave it empty for the open band."
        )
    return numbers


def _read_band(
    column: pd.Series, row: int, label: str, stated_width: float
) -> tuple[float, float, str, str]:
    def where() -> str:
        return f"{label!r} in column {column.name!r}, {name_rows(column.index, row)},"

    band = read_age_label(label)
    if band is None and _DATE.search(label):
        raise DataError(
            f"The age {where()} is a date: spreadsheets turn bands such as 1-4 into dates. "
            f"Read the file with {advise_labels('age', {label: 'BAND'})}, giving its band."
        )
    if band is None or band[0] > HIGHEST_AGE_LABEL:
        raise DataError(
            f"Cannot read {where()} as an age. Read the file with "
            f"{advise_labels('age', {label: 'BAND'})}, giving a band in years such as 0, 1-4 or "
            "85+, or the word total or unknown."
        )
    age, width, kind = band
    if np.isnan(stated_width):
        return age, width, kind, label
    agrees = stated_width == width or (kind == "range" and stated_width == width - 1)
    if kind != "bare" and not agrees and np.isfinite(width):
        raise DataError(f"The age {where()} is not {stated_width:g} years wide. Correct its width.")
    return age, (width if np.isinf(width) else stated_width), "exact", label


def _settle_widths(bands: pd.DataFrame) -> list[str]:
    """Settle what only a band's neighbours can tell, in place."""
    notices = _shorten_touching_ranges(bands)
    # "Over 85" follows 80-84 in some tables, and 81-85 or 85 in others.
    last = (bands["age"] + bands["width"].fillna(1) - 1)[bands["kind"] != "over"]
    bands.loc[(bands["kind"] == "over") & bands["age"].isin(last), "age"] += 1
    return notices + _infer_widths(bands)


def _shorten_touching_ranges(bands: pd.DataFrame) -> list[str]:
    """Read 60-65, 65-70, ... as excluding their upper ends, if all ranges are written so."""
    ranges = bands["kind"] == "range"
    inner = bands[ranges & (bands["age"] < bands["age"].max())]
    touches = (inner["age"] + inner["width"] - 1).isin(bands["age"]) & (inner["width"] > 1)
    if inner["age"].nunique() < 2 or not touches.all():
        return []
    bands.loc[ranges, "width"] -= 1
    return ["Each age band ends where the next begins, so its upper end was read as excluded."]


def _infer_widths(bands: pd.DataFrame) -> list[str]:
    bare = bands["kind"] == "bare"
    if not bare.any():
        return []
    ages = np.unique(bands["age"])
    # Beside labels such as "1-4", a lone number is a single year of age.
    if len(ages) == 1 or (bands["kind"] == "range").any():
        bands.loc[bare, "width"] = 1.0
        return []
    steps = _steps_without_gaps(ages)
    widths = np.append(steps, steps[-1])
    bands.loc[bare, "width"] = widths[np.searchsorted(ages, bands.loc[bare, "age"])]
    fives = ages[:-1][steps == 5] % 5
    is_offset = len(fives) > len(steps) / 2 > 1 and np.isin(fives, (2, 2.5, 4)).all()
    if is_offset or (ages % 1 == 0.5).all():
        return [
            f"Ages such as {ages[-2]:g} were read as the starts of bands, and not as midpoints or "
            "ends. If they are not the starts, write bands such as 60-64."
        ]
    return []


def _steps_without_gaps(ages: np.ndarray) -> np.ndarray:
    """Distances to the next age, where a break in a regular series is a gap and not a wide band."""
    steps = np.diff(ages)
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    if counts.max() < 0.6 * len(steps):
        return steps
    regular = np.flatnonzero(steps == usual)
    position = np.arange(len(steps))
    is_gap = (position > regular[0]) & (position < regular[-1])
    if usual == 1:  # Single years may give way to bands, but only to ones such as 1-4 or 90-94.
        is_gap |= (ages[1:] % 5 != 0) | (steps < 4)
    return np.where(is_gap & (steps > usual), usual, steps)


def _refuse_overlap(bands: pd.DataFrame, column: object) -> None:
    for first, second in pairwise(bands.itertuples()):
        if first.age + first.width > second.age + 1e-6:
            one, other = (
                repr(band.label if not _BARE.fullmatch(band.label) else band_label(*band[1:3]))
                for band in (first, second)
            )
            raise DataError(
                f"The age bands {one} and {other} in column {column!r} overlap. "
                "Keep only rows that have the same bands, or leave one band out by reading the "
                f"file with {advise_labels('age', {first.label: None})}."
            )

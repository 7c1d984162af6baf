"""What one header, label or title means."""

import re
from collections.abc import Container, Iterable
from functools import lru_cache
from itertools import chain, count

from bayesmort.data.ages import HIGHEST_AGE_LABEL, read_age_label
from bayesmort.data.labels import is_total
from bayesmort.data.reading.times import read_time
from bayesmort.data.words import (
    LANGUAGES,
    any_of,
    fold,
    listed,
    mentions,
    month_numbers,
    phrases,
    plain,
    without_footnote,
)

KEY_ROLES = ("age", "year", "sex")
# Joins the rows of a header that has several.
LEVEL_MARK = "\x1f"
# The name of values whose header does not say what they measure.
UNNAMED = "value"
# What a text says its values are, if they are neither deaths nor people nor death rates.
OTHER = "other"

# Loose, for telling data from headers: any convention, with or without a flag.
NUMBER_LIKE = (
    r"[-+]?(?:\d+(?:[.,'’ ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    r"(?: [a-z]{1,3}| ?\*+| ?[(\[][a-z][)\]])?"
)
DASHES = ("-", "–", "—")
_LETTER_PAIRS = {name: [pair.split() for pair in listed(name, "letters")] for name in LANGUAGES}
SEX_LETTERS = {letter for pairs in _LETTER_PAIRS.values() for pair in pairs for letter in pair}
_LONE_LETTERS = {"m": "male", "f": "female", "w": "female", "k": "female"}
_THOUSAND = r"1[ ,.']?000"
_DENOMINATOR = re.compile(
    rf"(?:{any_of('per').pattern}\.?|/) ?(10*(?:[ ,.]?000)+|100(?!\d)|mil\b|mille\b|cent\b"
    rf"|{any_of('thousands', 'millions').pattern})|‰|promil"
)
_IN_FIGURES = re.compile(
    rf"(?:^|[(\[]|\b(?:in|en|em|x|i) ?)(?:{_THOUSAND}|['’]?000)s?"
    rf"(?: {any_of('count').pattern})? ?(?:$|[)\],;])|['’]000s?\b|(?<![\d,. ]) ?\b000s\b"
)
_NAME_LIKE_A_UNIT = re.compile(r"\b(?:Thousand|Million|Miles) ([A-Z][a-z]+)")
_SYMBOL = r"n?([A-Za-z])(?:_?x| ?\( ?[xX](?:, ?(?:[nN]|x ?\+ ?\w))? ?\))"
_SYMBOL_IN = re.compile(rf"^{_SYMBOL}(?:$| - | [(\[])| [(\[]{_SYMBOL}[)\]]| {_SYMBOL}$")


def is_unnamed(header: str) -> bool:
    """Tell whether a header is one that the reader or pandas made up."""
    return bool(re.fullmatch(r"(column|group|Unnamed:)( \d+)?", header))


def group_name(taken: Container[object]) -> str:
    """Make up a name for a column of labels that has none."""
    names = chain(["group"], (f"group {number}" for number in count(2)))
    return next(name for name in names if name not in taken)


def is_metadata(header: object) -> bool:
    """Tell whether a column is about the table or its numbers, and not about the people."""
    return plain(str(header)) in phrases("metadata")


def is_code(header: str) -> bool:
    """Tell whether a header is that of codes, which stay text even if they are all digits."""
    return bool(re.search(r"(^|[ _])(code|icd)[-_ ]?\d*$", header.lower()))


@lru_cache(maxsize=65536)
def sex_of(label: str) -> str | None:
    """Read a label as ``female``, ``male`` or ``total``, if it is one."""
    # A code may come before the text, as in "1 men", and a unit after it.
    text = re.sub(r"^\w{1,2}(?: ?[-:] ?| )(?=\w{3})|(?<=\w) ?\(.*\)$", "", label[:100])
    if is_total(label, "sex") and len(label) < 50:
        return "total"
    words = any_of("total", "sex").sub("", plain(without_footnote(text))).strip(" 0123456789")
    # A label may give the same sex in two languages.
    found = [sex for sex in ("female", "male") if set(words.split() or [""]) <= phrases(sex)]
    sex = found[0] if found else None
    return sex or _LONE_LETTERS.get(plain(label))


def sexes_of(labels: Iterable[str], header: str = "") -> dict[str, str | None]:
    """Read the labels of one column together.

    M is male beside F, female beside H, and either beside V. The header's language may settle it.

    Parameters
    ----------
    labels
        The distinct labels.
    header
        The column's header in the file.

    Returns
    -------
    dict
        ``female``, ``male``, ``total`` or None for each label.
    """
    sexes = {label: sex_of(label) for label in labels}
    if len(measures := {measure_in(label) for label in sexes} - {None}) == 1:
        # As in "Total deaths", "Male deaths" and "Female deaths".
        words = any_of(str(measures.pop()))
        sexes = {x: sex or sex_of(words.sub("", plain(x)).strip()) for x, sex in sexes.items()}
    letters = {label: plain(label) for label in sexes if plain(label) in SEX_LETTERS}
    own = [name for name in LANGUAGES if plain(header) in listed(name, "sex")]
    for languages in (own, LANGUAGES):
        pairs = [pair for name in languages for pair in _LETTER_PAIRS[name]]
        fitting = [pair for pair in pairs if set(letters.values()) <= set(pair)]
        if fitting and (len(set(letters.values())) > 1 or languages is own):
            for label, letter in letters.items():
                found = {("male", "female")[pair.index(letter)] for pair in fitting}
                sexes[label] = found.pop() if len(found) == 1 else None
            break
    if {"female", "male"} <= set(sexes.values()):
        # Beside men and women, "Population" is the two together.
        sexes |= {label: "total" for label in sexes if not sexes[label] and names_measure(label)}
    return sexes


@lru_cache(maxsize=65536)
def kind_of(label: str) -> str | None:
    """Tell an ``age``, ``year`` or ``sex`` that is one whatever stands around it.

    A bare number is no age by itself, nor is a letter a sex.
    """
    if not label or len(label) > 80:
        return None
    if read_time(label):
        return "year"
    band = read_age_label(label)
    if band and band[0] <= HIGHEST_AGE_LABEL and not re.fullmatch(NUMBER_LIKE, label):
        return "age"
    return "sex" if len(label) > 1 and sex_of(label) in ("female", "male") else None


@lru_cache(maxsize=65536)
def measure_in(text: str) -> str | None:
    """Say what a title's values are: ``deaths``, ``exposure``, ``mx``, ``OTHER`` or nothing."""
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    if denominator_in(text) or re.search(r"percent|standardi[sz]ed|adjusted", words):
        return OTHER
    # What follows "by" are the variables, as in "Deaths by population group".
    subject = any_of("by").split(words)[0] or words
    if re.search(r"\b(death|mortality) rates?\b|\bmx\b", subject):
        return OTHER if "deaths and" in subject else "mx"
    found = [role for role in ("deaths", "exposure") if any_of(role).search(subject)]
    if len(found) > 1 or any_of("not_count").search(subject):
        return OTHER
    return found[0] if found else None


@lru_cache(maxsize=65536)
def names_measure(header: str) -> str | None:
    """Read a header that says ``deaths`` or ``exposure``, and at most when and in what unit."""
    role = measure_in(header)
    if role not in ("deaths", "exposure"):
        return None
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    known = any_of(role, "filler", "mean", "start", "end", "count", "thousands", "millions")
    rest = re.sub(r"\b\d+(st|er|o|s)?\b|\bx\b", " ", known.sub(" ", words)).split()
    return role if all(word in month_numbers() for word in rest) else None


@lru_cache(maxsize=65536)
def symbol_of(text: str) -> str | None:
    """Give the life table function that a header names, as "q(x)" and "Survivors" do."""
    if match := _SYMBOL_IN.search(text):
        return f"{match[1] or match[2] or match[3]}x"
    return next((name for name in ("qx", "lx") if any_of(name).match(plain(text))), None)


def denominator_in(text: str) -> float | None:
    """Give the 1,000 of "per 1,000", or None if the text has no such words."""
    match = _DENOMINATOR.search(fold(text))
    if match is None:
        return None
    words = match[1] or ""
    named = 1e6 if mentions(words, "millions") else 100 if words == "cent" else 1000
    return float(re.sub(r"\D", "", words) or named)


def scale_in(text: str) -> int:
    """Give the number that a text says its values are counted in: 1, 1,000 or 1,000,000."""
    if denominator_in(text) or mentions(text, "rounded"):
        return 1
    text = _NAME_LIKE_A_UNIT.sub(lambda name: name[0] * _is_counted(name[1]), text)
    for entry, scale in (("thousands", 1000), ("millions", 1_000_000)):
        # In "towns of 10 thousand" the word belongs to a number.
        if re.search(rf"(?<!\b\d )(?<!\b\d\d )(?<!\b\d{{3}} ){any_of(entry).pattern}", fold(text)):
            return scale
    return 1000 if _IN_FIGURES.search(fold(text)) else 1


def _is_counted(word: str) -> bool:
    """Tell "Thousand Persons" from "Thousand Oaks"."""
    return mentions(word, "count", "filler", "by", "deaths", "exposure", "female", "male")


@lru_cache(maxsize=65536)
def is_count_unit(text: str) -> bool:
    """Tell whether a text says only that its values are counts, as "Number" or "(000s)" do."""
    words = any_of("count", "value", "thousands", "millions").sub(" ", plain(text))
    if scale_in(text) > 1:
        words = re.sub(r"\b(in|en|em|i|w|x|of|de|1|1?000s?)\b", "", words)
    return bool(plain(text)) and not words.strip()


def is_other_unit(text: str) -> bool:
    """Tell whether a text is the unit of a rate or a share, such as "%" or "Per 100,000"."""
    return measure_in(text) == OTHER and not mentions(text, "deaths") and len(text) < 40


def moment_in(text: str) -> float | None:
    """Give 0 if a population was counted at the start of its year, 1 at the end, 0.5 if neither."""
    words = plain(text)
    if mentions(words, "mean"):
        return 0.5
    days = re.findall(r"\b0?(\d\d?)(?:st|er|o)? (?:de |of )?(?=([a-z]+|\d\d)\b)", words)
    days += [pair[::-1] for pair in re.findall(r"\b([a-z]+) (\d\d?)(?:st)?\b", words)]
    days += re.findall(r"\b0?(1)\.(1)\.", text)
    dates = {(int(day), int(m) if m.isdecimal() else month_numbers().get(m)) for day, m in days}
    is_start = (1, 1) in dates or mentions(words, "start")
    is_end = (31, 12) in dates or mentions(words, "end")
    return None if is_start == is_end else float(is_end)

"""What one column's header says: its year, sex, age or month, and what it measures."""

import re
from dataclasses import dataclass, field

from bayesmort.data.ages import HIGHEST_AGE_LABEL, read_age_label
from bayesmort.data.columns import AMOUNT_ROLES, role_of
from bayesmort.data.labels import is_total
from bayesmort.data.reading.times import PERIOD, read_part, read_time
from bayesmort.data.reading.vocabulary import (
    SEX_LETTERS,
    UNNAMED,
    is_count_unit,
    kind_of,
    measure_in,
    names_measure,
    sex_of,
    sexes_of,
)
from bayesmort.data.words import mentions, phrases, plain, without_footnote

_WORD = re.compile(r"[A-Z][a-z]+(?=[A-Z])|[^\W\d_]+")
_EDGES = " _.,-:;"


@dataclass
class Heading:
    """What a column's header says: whose numbers they are, and in other words what they measure."""

    keys: dict[str, str] = field(default_factory=dict)
    rest: list[str] = field(default_factory=list)
    total: str = ""
    measure: str = UNNAMED


def measure_words(heading: Heading) -> tuple[str, ...]:
    """Give what is left of a header, without its unit, to compare with that of others."""
    return tuple(plain(part) for part in heading.rest if not is_count_unit(part))


def is_measure(text: str) -> bool:
    """Tell whether some words name deaths, people, cases or a rate."""
    return role_of(text) in AMOUNT_ROLES or names_measure(text) is not None or text in ("qx", "lx")


def sex_letters(parts: dict[str, list[str]]) -> dict[str, str]:
    """The letters that stand for the sexes in a header, if it does not spell them out."""
    words = {word.lower() for each in parts.values() for word in _WORD.findall(" ".join(each))}
    if {sex_of(word) for word in words if len(word) > 1} >= {"female", "male"}:
        return {}
    for letters in (words & SEX_LETTERS, words & SEX_LETTERS - {"n", "v", "k"}, words & {"m", "f"}):
        sexes = sexes_of(letters)
        if len(letters) == 2 and (
            set(sexes.values()) == {"female", "male"} or letters == {"m", "v"}
        ):
            return {letter: sex or letter.upper() for letter, sex in sexes.items()}
    return {}


def read_heading(parts: list[str], absent: set[str], letters: dict[str, str]) -> Heading:
    """Take from the parts of a header those keys that are ``absent`` from the table's columns."""
    heading = Heading()
    for part in parts:
        for dim, take in (("year", _take_year), ("sex", _take_sex), ("age", _take_age)):
            if dim in absent and dim not in heading.keys and part:
                label, part = take(part, letters)
                heading.keys |= {dim: label} if label else {}
        part = re.sub(r"\(\s*\)", "", part).strip(_EDGES)
        if (found := read_part(part)) and found[0] in absent - heading.keys.keys():
            heading.keys[found[0]] = str(found[1])
        elif re.fullmatch(r"\d\d\.\d\d", part):
            heading.keys["day"] = part
        elif is_total(part, "sex") and not measure_in(part) and not mentions(part, "count"):
            heading.total = part
        elif (words := _without_total(part)) != part:
            heading.total, heading.rest = "total", [*heading.rest, words]
        elif part:
            heading.rest.append(part)
    # "Persons" is a unit beside a sex, and the two sexes together in place of one.
    both = [part for part in heading.rest if is_total(part, "sex") and not measure_in(part)]
    if both and "sex" in absent and "sex" not in heading.keys:
        heading.rest.remove(both[0])
        heading.keys["sex"] = "total"
    return heading


def _without_total(text: str) -> str:
    """Take "Total" from a header such as "Total deaths" or "pop_t"."""
    for word in _WORD.finditer(text):
        rest = (text[: word.start()] + text[word.end() :]).strip(_EDGES + "()")
        if (is_total(word[0]) or word[0].lower() in ("t", "persons")) and is_measure(rest):
            return rest
    return text


def _take_year(text: str, _: dict[str, str]) -> tuple[str | None, str]:
    if read_time(text):
        return text, ""
    if year := PERIOD.search(text):
        after = text[year.end() :]
        mark = after[len(without_footnote(year[0] + after)) - len(year[0]) :]
        if mentions(after, "partial", "provisional") and not measure_in(after):
            mark = after
        return year[0] + mark, text[: year.start()] + after.removesuffix(mark)
    return None, text


def _take_sex(text: str, letters: dict[str, str]) -> tuple[str | None, str]:
    """Take the sex from a header such as ``Males``, ``deaths_f`` or ``Population (women)``."""
    if kind_of(bare := text.strip(_EDGES)) == "sex" and not re.search(r"\d|\(", bare):
        return sex_of(bare), ""
    if mentions(text, "female") and mentions(text, "male"):
        return None, text
    for word in _WORD.finditer(text):
        sex = letters.get(word[0].lower()) if len(word[0]) == 1 else sex_of(word[0])
        if sex and sex != "total":
            rest = text[: word.start()] + text[word.end() :]
            return sex, "" if mentions(rest, "filler") and _is_filler(rest) else rest
    return None, text


def _is_filler(text: str) -> bool:
    return all(word in phrases("filler") for word in plain(text).split())


def _take_age(text: str, _: dict[str, str]) -> tuple[str | None, str]:
    """Take the age from a header such as ``85+``, ``Deaths 1-4`` or ``D0_14``."""
    bare = text.strip(_EDGES.replace("-", ""))
    first = re.search(r"[<>≥]?\d", bare)
    splits = [0, *(match.end() for match in re.finditer(r"[ _,:]+", bare[:60]))][:6]
    for start in [*splits, *([first.start()] if first else [])]:
        band, before = read_age_label(bare[start:]), bare[:start].strip(_EDGES)
        if band and band[0] <= HIGHEST_AGE_LABEL and (not before or _may_precede_age(before)):
            return bare[start:], before
    words = bare.rsplit(" ", 1)
    if len(words) == 2 and is_measure(words[1]) and kind_of(words[0]) == "age":
        return words[0], words[1]
    return None, text


def _may_precede_age(text: str) -> bool:
    return is_measure(text) or is_count_unit(text) or text == "X" or is_total(text)

"""Words and patterns by which the reader knows headers, sexes, years and numbers."""

import re
from collections.abc import Iterable

from bayesmort.data.columns import SYNONYMS, candidates, normalise
from bayesmort.data.labels import is_total

KEY_ROLES = ("age", "year", "sex")
# Joins the rows of a header that has several.
LEVEL_MARK = "\x1f"

# Loose, for telling data from headers: any convention, with or without a Eurostat flag.
NUMBER_LIKE = r"[-+]?(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?(?: [a-z]{1,3})?"
YEAR = re.compile(r"(?:1[6-9]|2[01])\d\d(?:\s?[-–/]\s?(?:\d{4}|\d\d))?")
THOUSANDS = re.compile(r"thousand|(?<![\d,])(?:1[ ,.]?|')?000s?\b|tusen|tusind", re.IGNORECASE)

_SEXES = {
    "female": "f w k female females woman women girls kvinnor kvinder kvinner naiset konur "
    "kvinna kvinde kvinne frauen weiblich femmes mujeres",
    "male": "m male males man men boys män mænd menn miehet karlar mand mann männer männlich "
    "hommes hombres",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}


def sex_of(label: str) -> str | None:
    """Read a label as ``female``, ``male`` or ``total``, if it is one."""
    # PxWeb may put a code before the text, as in "1 men".
    plain = re.sub(r"^\d\s+", "", label.casefold()).strip(" .")
    return "total" if is_total(plain, "sex") else _SEX_OF.get(plain)


def sexes_of(labels: Iterable[str]) -> dict[str, str | None]:
    """Read the labels of one column together. Beside H (hombre), M is mujer and not male."""
    sexes = {label: sex_of(label) for label in labels}
    letters = {label.casefold(): label for label in sexes}
    if "h" in letters and ("m" in letters) != ("f" in letters):
        sexes |= {letters["h"]: "male", letters["m" if "m" in letters else "f"]: "female"}
    return sexes


def role_of(header: str) -> str | None:
    """The role that a header names, if any."""
    if normalise(header) in SYNONYMS:
        return normalise(header)
    return next((role for role in SYNONYMS if candidates([header], role)), None)


def measure_in(title: str) -> str | None:
    """The standard column that a table's title or name says its values belong in."""
    words = normalise(title).replace("_", " ")
    if re.search(r"\bper\b|expectan|probabilit|percent|standardi[sz]ed|adjusted", words):
        return None
    if re.search(r"\b(death|mortality) rates?\b|\bmx\b", words):
        return "mx"
    deaths = re.search(r"\b(deaths|döda|døde|dødsfald|kuolleet|magec)\b", words)
    people = re.search(
        r"\b(population|pop|exposures?|person years|pjan)\b"
        r"|folkmängd|folketal|folkemengde|väkiluku",
        words,
    )
    if bool(deaths) == bool(people) or re.search(r"\brates?\b", words):
        return None
    return "deaths" if deaths else "exposure"

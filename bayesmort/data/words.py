"""The words of every language that tables are read in. They are listed in ``words.toml``."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files

LANGUAGES: dict[str, dict[str, str]] = tomllib.loads(
    files("bayesmort.data").joinpath("words.toml").read_text(encoding="utf-8")
)
_LETTERS = str.maketrans(
    {"ø": "o", "æ": "ae", "ł": "l", "ð": "d", "đ": "d", "þ": "th", "œ": "oe", "\u0131": "i"}
)
# In these scripts a word ends where its letters do. East Asian words have no such edge.
_LETTER = "[a-zα-ωа-џ]"
# A note's number or letter at the end of a label, as in "Males [note 2]", "85+ (a)" or "Total 1)".
_FOOTNOTE = re.compile(
    r"(?<=\S)(?: ?(?:\[(?:notes? ?)?[\w, ]{1,6}\]|\((?:[a-z]|\d\d?)\)|[*†‡]{1,3}"
    r"|[¹²³⁰-⁹]{1,2}[⁾)]?)| \d\d?\)){1,4}$",
    re.IGNORECASE,
)


@lru_cache(maxsize=65536)
def fold(text: str) -> str:
    """Write text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=65536)
def plain(text: str) -> str:
    """Reduce text to its folded words and numbers, with single spaces between them."""
    return re.sub(r"[\W_]+", " ", fold(text).replace("%", " percent ")).strip()


def without_footnote(text: str) -> str:
    """Take the mark of a footnote from the end of a label."""
    if text[:1] in ("[", "("):  # An interval, such as [1, 5).
        return text
    return text[:-40] + _FOOTNOTE.sub("", text[-40:])


def listed(language: str, entry: str) -> list[str]:
    """List one language's phrases for an entry, in their order."""
    return [plain(each) for each in LANGUAGES[language].get(entry, "").split(",") if each]


@cache
def phrases(*entries: str) -> frozenset[str]:
    """Gather the phrases of some entries from all languages."""
    return frozenset(
        each for name in LANGUAGES for entry in entries for each in listed(name, entry)
    )


@cache
def any_of(*entries: str) -> re.Pattern[str]:
    """Make a pattern that finds the longest of the entries' phrases in folded text."""
    ordered = sorted(phrases(*entries), key=lambda phrase: (-len(phrase), phrase))
    choices = "(?!)" * (not ordered) + "|".join(
        phrase.replace(" ", r"[ .'’/-]{1,2}") for phrase in ordered
    )
    return re.compile(rf"(?<!{_LETTER})(?:{choices})(?!{_LETTER})")


def mentions(text: str, *entries: str) -> bool:
    """Tell whether a text has one of the entries' phrases among its words."""
    return bool(any_of(*entries).search(plain(text)))


@cache
def month_numbers() -> dict[str, int]:
    """Give each month's number, by its names and by their first three or four letters."""
    numbers: dict[str, set[int]] = {}
    for language in LANGUAGES:
        for number, name in enumerate(listed(language, "months"), 1):
            for length in (3, 4, None):
                numbers.setdefault(name[:length], set()).add(number)
    return {name: min(found) for name, found in numbers.items() if len(found) == 1} | {"mar": 3}

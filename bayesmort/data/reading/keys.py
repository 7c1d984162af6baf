"""The columns on which two tables are joined, matched by their names and by what they hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayesmort.data.columns import role_of
from bayesmort.data.frames import as_labels
from bayesmort.data.labels import is_total
from bayesmort.data.reading.draft import Draft, is_alias
from bayesmort.data.reading.vocabulary import KEY_ROLES, is_metadata, is_unnamed
from bayesmort.data.words import plain

_CODED = re.compile(r"(\S*\d\S*?)(?: ?[-:] ?| )(\D.*)")
# Ways to compare labels, strictest first: "01 Stockholm" may be "Stockholm" or 1 in the other.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    lambda label: " ".join(label.casefold().split()),
    lambda label: plain(label),
    lambda label: plain(match[2] if (match := _CODED.fullmatch(label)) else label),
    lambda label: plain(match[1] if (match := _CODED.fullmatch(label)) else label).lstrip("0"),
)


@dataclass(frozen=True)
class Key:
    """A column of the deaths and its partner, with the labels of each in a common spelling."""

    name: str
    partner: str
    left: pd.Series
    right: pd.Series

    @property
    def agreement(self) -> float:
        """The share of the shorter list of labels that the other also has."""
        one, other = set(self.left.unique()), set(self.right.unique())
        return len(one & other) / min(len(one), len(other))


def pair_columns(deaths: pd.DataFrame, people: pd.DataFrame, name: str, partner: str) -> Key:
    """Spell the labels of two columns in the way that matches most, while keeping them distinct."""
    sides = as_labels(deaths[name]), as_labels(people[partner])
    present = [list(side.unique()) for side in sides]
    best, most = [{label: label for label in labels} for labels in present], -1
    for spell in _SPELLINGS[: 1 if name in KEY_ROLES else None]:
        maps = [{x: "total" if is_total(x, name) else spell(x) for x in each} for each in present]
        spelt = [set(each.values()) for each in maps]
        is_distinct = all(len(new) == len(old) for new, old in zip(spelt, present, strict=True))
        if is_distinct and len(spelt[0] & spelt[1]) > most:
            best, most = maps, len(spelt[0] & spelt[1])
    return Key(name, partner, sides[0].map(best[0]), sides[1].map(best[1]))


def match_keys(deaths: Draft, people: Draft) -> list[Key]:
    """Find the keys of a join. Metadata are none, and a code beside its label counts once.

    Parameters
    ----------
    deaths, people
        The two tables.

    Returns
    -------
    list of Key
        Columns of the same name, then others that hold the same labels.
    """
    left, right = deaths.table, people.table
    own, theirs = deaths.label_names(), people.label_names()
    numbers = set(people.numeric())
    shared = [
        name
        for name in left
        if name in right and not is_unnamed(name) and name != "width"
        if name in own
        or name in theirs
        or (name in numbers and _is_constant_code(left, right, name))
    ]
    keys = [pair_columns(left, right, name, name) for name in shared]
    for partner in (name for name in theirs if name not in (*shared, *KEY_ROLES)):
        free = [name for name in left if name not in (*KEY_ROLES, *(key.name for key in keys))]
        free = [x for x in free if (role_of(x) is None or x in own) and not is_metadata(x)][:30]
        pairs = [pair_columns(left, right, name, partner) for name in free]
        keys += _clear_best(left, [key for key in pairs if key.agreement > 0.5])
    kept: list[Key] = []
    for key in sorted(keys, key=lambda key: (key.name not in KEY_ROLES, -key.agreement)):
        is_repeat = key.name not in KEY_ROLES and any(
            is_alias(left, key.name, other.name, 2) and is_alias(right, key.partner, other.partner)
            for other in kept
        )
        kept += [key] * (not is_repeat)
    return [key for key in keys if any(key is each for each in kept)]


def _clear_best(deaths: pd.DataFrame, pairs: list[Key]) -> list[Key]:
    """The column that fits best, unless another fits as well or one label matches by chance."""
    ranked = sorted(pairs, key=lambda key: -key.agreement)
    if not ranked:
        return []
    best = ranked[0]
    rivals = [key for key in ranked[1:] if key.agreement == best.agreement]
    is_chance = best.right.nunique() == 1 and best.right.iloc[0] in ("total", "", *"0123456789")
    is_clear = all(is_alias(deaths, best.name, key.name) for key in rivals)
    return [best] * (is_clear and not is_chance)


def _is_constant_code(left: pd.DataFrame, right: pd.DataFrame, name: str) -> bool:
    """Whether both tables are of one numbered place, such as a country, which must then agree."""
    is_constant = left[name].nunique() == right[name].nunique() == 1 and len(left) > 1
    return is_constant and not is_metadata(name) and role_of(name) is None

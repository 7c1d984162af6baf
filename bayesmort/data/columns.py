"""Which of a table's columns plays which role."""

import re
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import TypeVar

import pandas as pd

from bayesmort.data.words import fold, mentions, phrases
from bayesmort.errors import DataError, SpecificationError, unknown_name

_Name = TypeVar("_Name", bound=Hashable)

# Shorthand, compared after `normalise`. Whole words, in every language, are in words.toml.
_SHORTHAND = {
    "age": "x",
    "width": "age_width band_width interval_width ageinterval ageint",
    "year": "",
    "sex": "",
    "deaths": "dx d died observed observed_deaths",
    "exposure": "pyears pyrs py ex nx risk_time",
    "rate": "mx nmx rates death_rate deathrate mortality_rate central_rate",
    "observed": "obs o observed_cases observed_deaths cases deaths events",
    "expected": "exp e expected_cases expected_deaths",
    "entry": "entry_age age_entry age_at_entry age_in entry_date enter start tstart",
    "exit": "exit_age age_exit age_at_exit age_out exit_date stop tstop",
    "event": "status cause cause_of_death outcome dead died",
    "id": "person person_id pid",
    "birth": "birth_date date_of_birth dob",
}
SYNONYMS = {
    role: frozenset({*names.split(), *(phrase.replace(" ", "_") for phrase in phrases(role))})
    for role, names in _SHORTHAND.items()
}
# A frame's attribute: the file's own header for each column that the reader renamed.
HEADERS = "headers"
_OTHER_SCALES = ("thousands", "millions", "not_count")
AMOUNT_ROLES = ("deaths", "exposure", "observed", "expected", "rate")
# These have no synonyms: a column's name alone does not make it weights. See weights.py.
WEIGHT_ROLES = {"weight": "sampling weights", "frequency": "frequency weights"}


def normalise(name: object) -> str:
    """Reduce a header to lower-case words joined by underscores."""
    return re.sub(r"[\W_]+", "_", str(name).casefold().replace("%", " percent")).strip("_")


@lru_cache(maxsize=65536)
def role_of(header: str) -> str | None:
    """Give the role that a header names, if any."""
    if normalise(header) in SYNONYMS:
        return normalise(header)
    return next((role for role in SYNONYMS if candidates([header], role)), None)


def names_amount(name: object) -> bool:
    """Whether a header is that of a count, a count's bound or a rate, and so labels no row."""
    plain = re.sub(r"_(lower|upper)$", "", normalise(name))
    return "rate" in plain.split("_") or any(candidates([plain], role) for role in AMOUNT_ROLES)


def find_column(frame: pd.DataFrame, name: str) -> str:
    """Find the column that the user named, whatever its case and spacing."""
    if name in frame.columns:
        return name
    matches = [column for column in frame.columns if normalise(column) == normalise(name)]
    if not matches:
        headers = frame.attrs.get(HEADERS, {}).items()
        matches = [
            new for new, old in headers if new in frame and normalise(old) == normalise(name)
        ]
    if not matches:
        matches = candidates(frame.columns, _role_named(name))
    if len(matches) == 1:
        return matches[0]
    raise DataError(unknown_name("column", name, frame.columns))


def _role_named(name: str) -> str:
    """The role that a header such as ``Population`` stands for, since the reader renames it."""
    plain = normalise(fold(name))
    if plain in SYNONYMS:
        return plain
    renamed = ("age", "year", "sex", "deaths", "exposure")
    return next((role for role in renamed if plain in SYNONYMS[role]), plain)


def candidates(names: Iterable[_Name], role: str) -> list[_Name]:
    """List the headers that could play a role. The role's own name outranks its synonyms."""
    plain = {name: _without_remark(str(name)) for name in names}
    synonyms = SYNONYMS.get(role, frozenset())
    if {"lx", "qx"} & set(plain.values()):
        # In a life table, dx and ex belong to the synthetic cohort and are not counts.
        synonyms -= {"dx", "ex"}
    return (
        [name for name in plain if name == role]
        or [name for name in plain if plain[name] == role]
        or [name for name in plain if plain[name] in synonyms]
        or [name for name in plain if role == "expected" and plain[name].startswith("expected_")]
    )


@lru_cache(maxsize=65536)
def _without_remark(header: str) -> str:
    """Drop a remark in brackets, as in "Age (years)", unless it changes the scale."""
    header = fold(header[:300])
    remark = re.search(r"(?<=\w)\s*[(\[].*[)\]]\s*$", header, re.DOTALL)
    scale = r"\b(per|k)\b|000|\b100s?\b|%|percent|hundred|month|week|day"
    if remark is None or re.search(scale, remark[0]) or mentions(remark[0], *_OTHER_SCALES):
        return normalise(header)
    return normalise(header[: remark.start()])


def resolve_columns(
    frame: pd.DataFrame,
    required: Iterable[str],
    columns: Mapping[str, str] | None = None,
    optional: Iterable[str] = (),
) -> dict[str, str]:
    """Map each role to a column of the frame.

    Parameters
    ----------
    required, optional
        The roles to look for. An optional role without a column is left out of the result.
    columns
        The user's own choices, which outrank names and synonyms.

    Returns
    -------
    dict
        The column for each role that has one.
    """
    required, columns = list(required), dict(columns or {})
    roles = list(dict.fromkeys([*required, *optional]))
    for role, name in columns.items():
        if role in roles or role in SYNONYMS:
            continue
        if role not in WEIGHT_ROLES:
            raise SpecificationError(
                unknown_name("column role", role, roles) + " Write columns as {role: column name}."
            )
        if str(name).lower() != "none":
            raise SpecificationError(
                f"This analysis cannot use {WEIGHT_ROLES[role]}, which {name!r} was said to hold."
            )
    found = {role: find_column(frame, columns[role]) for role in roles if role in columns}
    if len(set(found.values())) < len(found):
        raise SpecificationError(f"One column is given two roles in {columns}. Give each its own.")
    for role in roles:
        if role in found:
            continue
        matches = candidates((name for name in frame.columns if name not in found.values()), role)
        remedy = f"Name it with columns={{{role!r}: NAME}}."
        if len(matches) > 1:
            listed = " or ".join(repr(name) for name in matches)
            raise DataError(f"The {role!r} column could be {listed}. {remedy}")
        if matches:
            found[role] = matches[0]
        elif role in required:
            listed = ", ".join(repr(name) for name in frame.columns[:30])
            remedy += " If it is in a second file, set the option exposures." * (role == "exposure")
            lack = f"No column for {role!r} among {listed or 'no columns'}."
            if role == "deaths" and "value" in frame.columns:
                remedy += (
                    " If the values are deaths, set the option value to deaths; if they are "
                    "people, to exposure; death rates, to mx; probabilities of death, to qx."
                )
            if role == "age" and all(candidates(frame.columns, end) for end in ("entry", "exit")):
                remedy += (
                    " If each row is one person's entry and exit, add up the deaths and "
                    "person-years by age, or fit the records with MortalityLaw, SocialGradient or "
                    "CompetingRisks."
                )
            raise DataError(f"{lack}{_hint(frame, role)} {remedy}")
    return found


def _hint(frame: pd.DataFrame, role: str) -> str:
    """Point at a header that has one of the role's words among others."""
    scaled = [name for name in frame.columns if re.search(r"(^|_)per_1", normalise(name))]
    if scaled and role == "deaths":
        return (
            f" {scaled[0]!r} holds no counts. For a life table, divide it to be per person, and "
            "name it 'mx' if it is a rate or 'qx' if it is a probability."
        )
    words = {word for word in (role, *SYNONYMS.get(role, ())) if len(word) > 2}
    near = [name for name in frame.columns if words & set(normalise(name).split("_"))]
    numbers = [x for x in frame.select_dtypes("number") if not role_of(str(x)) and x != "value"]
    if role == "deaths" and len(numbers) == 1 and frame[numbers[0]].between(0, 1).all():
        return (
            f" If {numbers[0]!r} holds probabilities of death, set the option value to qx; if "
            "death rates, to mx."
        )
    if role == "deaths" and len(numbers) > 3 and not near:
        return " If the columns of numbers are deaths by group, set the option value to deaths."
    near = near or [name for name in frame.columns[-1:] if role == "deaths" and name in numbers]
    return f" Is it {' or '.join(map(repr, near[:3]))}?" if near else ""

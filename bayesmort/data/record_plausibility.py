"""Notices about records that are legal but probably not what the user meant."""

import re
from collections.abc import Sequence

import numpy as np

from bayesmort.data.columns import normalise
from bayesmort.data.frames import counted

# Fewer deaths than this may show any pattern by chance.
_FEWEST_DEATHS = 20
_YOUTH = (5.0, 30.0)
_HIGHEST_RATE_IN_YOUTH = 0.01
_NO_DEATH = re.compile(
    r"(still_|right_)?(alive|living|surviv(ed|or)|censor(ed|ing)?)|(e|out_?)?migra(ted|tion|nt)"
    r"|los[ts](_to_follow_?up)?|ltfu|withdr(awn|ew|awal)|drop(ped)?_?out|moved(_away|_out)?"
    r"|lapsed?|surrender(ed)?|end_of_(study|follow_?up)"
)


def implausible_ages(entry: np.ndarray, exit_: np.ndarray, died: np.ndarray) -> list[str]:
    """Word a notice if the times do not look like exact ages."""
    at_death = exit_[died]
    if len(at_death) < _FEWEST_DEATHS:
        return []
    # Someone who dies on entry has been given half a day, which says nothing of the scale.
    if (at_death % 1 < 0.002).all():
        return [
            "Every death is at a whole age. If ages are completed years, deaths are placed half "
            "a year early and life expectancy is too low: add 0.5 to the exit of each death, or "
            "give dates."
        ]
    if entry.max() == 0:
        young = ((at_death > _YOUTH[0]) & (at_death <= _YOUTH[1])).sum()
        years = (np.clip(exit_, *_YOUTH) - _YOUTH[0]).sum()
        if young >= _FEWEST_DEATHS and young > _HIGHEST_RATE_IN_YOUTH * years:
            return [
                f"Everyone enters at 0, and {young / years:.1%} a year die at ages {_YOUTH[0]:g} "
                f"to {_YOUTH[1]:g}. If these are times since entry, add the age at entry to both "
                "columns: they are read as ages in years."
            ]
    return []


def implausible_causes(column: str, causes: Sequence[str], event: np.ndarray) -> list[str]:
    """Word a notice for each way of leaving a study alive that would count as a death."""
    if _NO_DEATH.fullmatch(normalise(column)) and list(causes) in (["1"], ["True"]):
        return [
            f"A 1 in column {column!r} counts as a death. If it marks those alive at exit, pass "
            "censored=1."
        ]
    return [
        f"{cause!r} in column {column!r} counts as a death, in "
        f"{counted(int((event == code).sum()), 'record')}. If these people left alive, add it to "
        "the list in `censored`."
        for code, cause in enumerate(causes)
        if _NO_DEATH.fullmatch(normalise(cause)) and (event == code).any()
    ]

"""Deaths told from people by how they run with age, where a file does not say which it holds."""

import numpy as np
import pandas as pd

from bayesmort.data.ages import read_bands
from bayesmort.data.frames import as_labels
from bayesmort.data.reading.draft import Draft
from bayesmort.data.reading.measures import free_numbers, is_generic, says_nothing
from bayesmort.data.reading.vocabulary import UNNAMED, scale_in

# Childhood, youth, middle age and old age. Infants are left out, since so many of them die.
_STAGES = ((1, 15), (15, 40), (40, 65), (65, 85))
_OLDEST = 100
_FEWEST = 200


def name_by_age_pattern(draft: Draft) -> None:
    """Take a lone column of counts as deaths or as people, if its ages leave no doubt."""
    table = draft.table
    if draft.are_records or "age" not in table or set(draft.amounts()) - {UNNAMED}:
        return
    names = [name for name in free_numbers(draft) if is_generic(name) and scale_in(name) == 1]
    if len(names) != 1 or not says_nothing(draft):
        return
    counts = pd.to_numeric(table[names[0]], errors="coerce")
    # Rates rise with age too, but are seldom whole numbers.
    if (counts.dropna() * 2 % 1).any() or not (role := role_by_ages(table["age"], counts)):
        return
    # The column keeps its own name too, since programs were written against that.
    draft.table = table.assign(**{role: counts})
    what = "deaths" if role == "deaths" else "a population"
    draft.log.note(
        f"The file does not say what column {names[0]!r} holds. It was taken as {what}, from the "
        "way it runs with age. Set the option value to deaths or exposure to say which it is.",
        warn=True,
    )


def role_by_ages(ages: pd.Series, counts: pd.Series) -> str | None:
    """Give ``deaths``, ``exposure`` or nothing, from the counts for each year of age."""
    totals = counts.groupby(as_labels(ages).to_numpy()).sum()
    bands = read_bands(totals.index)
    if len(bands) < 5 or totals.sum() < _FEWEST:
        return None
    density = np.full(_OLDEST + 1, np.nan)
    for label, (low, high) in bands.items():
        end = min(high, max(_OLDEST, low + 1))
        density[int(low) : int(np.ceil(end))] = totals[label] / (end - low)
    children, young, middle, old = (density[low:high].mean() for low, high in _STAGES)
    if old > 1.5 * middle > 3 * young > 3 * children:
        return "deaths"
    is_level = max(children, young) < 2.2 * min(children, young) and middle < 2 * young
    return "exposure" if is_level and old < 1.2 * middle and old < 2 * children else None

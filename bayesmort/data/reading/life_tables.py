"""A published life table, whose deaths and years lived are those of a cohort that never was."""

from collections import Counter

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.reading.draft import Draft, cells_of
from bayesmort.data.reading.headings import read_heading
from bayesmort.data.reading.vocabulary import LEVEL_MARK, denominator_in, symbol_of
from bayesmort.data.words import plain

# Some offices write capitals, and S for the survivors.
_OTHER_SPELLINGS = {"Qx": "qx", "Sx": "lx", "Ex": "ex", "Mx": "mx"}
_SYMBOLS = ("qx", "lx", "dx", "Lx", "Tx", "ex", "mx")
_RADIXES = (1e3, 1e4, 1e5, 1e6, 1e7)


def name_functions(draft: Draft) -> None:
    """Head a life table's columns with their symbols, below their sex and year."""
    chosen = {plain(name) for name in (draft.options.columns or {}).values()}
    symbols = {
        name: found[-1]
        for name in draft.numeric()
        if plain(name) not in chosen
        if (found := list(filter(None, map(symbol_of, name.split(LEVEL_MARK)))))
    }
    present = set(symbols.values())
    if not ({"qx", "Qx"} & present or ("lx" in present and len(present) > 1)):
        return
    is_actuarial = {"dx", "Dx", "Nx"} <= present
    names = {}
    for name, symbol in symbols.items():
        if is_actuarial and symbol[0] in "ACDMNRS":
            symbol = f"commutation {symbol}"  # Not deaths, a death rate and people.
        elif (usual := _OTHER_SPELLINGS.get(symbol, symbol)) not in present - {symbol}:
            symbol = usual
        if symbol in _SYMBOLS or is_actuarial:
            keys = read_heading(name.split(LEVEL_MARK), {"year", "sex"}, {}).keys
            names[name] = [*(keys[dim] for dim in sorted(keys)), symbol]
    # Headers that something else tells apart, such as a region or a bound, keep their words.
    uses = Counter(map(tuple, names.values()))
    names = {name: parts for name, parts in names.items() if uses[tuple(parts)] == 1}
    for name, (*_, symbol) in names.items():
        texts = [name.replace(LEVEL_MARK, " "), *(x for x in draft.title if symbol_of(x) == symbol)]
        for text in texts[::-1] * (symbol in ("qx", "mx")):
            if per := 100 if "%" in text else denominator_in(text):
                draft.scales[symbol] = (1 / per, text)
    # A table of one sex may give it above every column, where nothing is to be made long.
    sexes = {parts[0] for parts in names.values()}
    if sexes in ({"female"}, {"male"}) and not candidates(draft.table.columns, "sex"):
        draft.table = draft.table.assign(sex=sexes.pop())
        names = {name: parts[1:] for name, parts in names.items()}
    joined = {name: LEVEL_MARK.join(parts) for name, parts in names.items()}
    draft.rename({name: new for name, new in joined.items() if new not in draft.table})


def set_cohort_apart(draft: Draft) -> None:
    """Deaths that are the fall in the survivors from a round number are no observed deaths."""
    table = draft.table
    if not all(pd.api.types.is_numeric_dtype(table.get(name)) for name in ("lx", "deaths")):
        return
    alive, deaths = table[["lx", "deaths"]].to_numpy(float, na_value=np.nan).T
    cell = cells_of(table, [name for name in draft.label_names() if name != "age"])
    fall = pd.Series(alive).groupby(cell).diff(-1).to_numpy()
    is_same = (np.abs(fall - deaths) <= 1.5)[np.isfinite(fall)]
    if is_same.sum() > 0.9 * len(is_same) and np.isin(alive, _RADIXES).any():
        draft.log.note(
            f"Column {draft.header('deaths')!r} is the life table's dx, and not observed deaths."
        )
        cohort = {"deaths": "dx", "exposure": "Lx"}
        draft.rename(
            {old: new + " (again)" * (new in table) for old, new in cohort.items() if old in table}
        )

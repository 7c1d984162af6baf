"""A published life table, whose deaths and years lived are those of a cohort that never was."""

from collections import Counter

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.reading.draft import Draft, cells_of
from bayesmort.data.reading.headings import read_heading
from bayesmort.data.reading.vocabulary import LEVEL_MARK, denominator_in, symbol_of

# Some offices write capitals, and S for the survivors.
_OTHER_SPELLINGS = {"Qx": "qx", "Sx": "lx", "Ex": "ex", "Mx": "mx"}
_SYMBOLS = ("qx", "lx", "dx", "Lx", "Tx", "ex", "mx")
_COHORT = {"deaths": "dx", "exposure": "Lx"}
_RADIXES = (1e3, 1e4, 1e5, 1e6, 1e7)


def name_functions(draft: Draft) -> None:
    """Head a life table's columns with their symbols, below their sex and year."""
    symbols = {
        name: found[-1]
        for name in draft.unchosen(draft.numeric())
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


def name_by_arithmetic(draft: Draft) -> None:
    """Know a life table by its numbers, in any language.

    Its survivors fall from a round number, and their fall gives ``dx`` and ``qx``. Deaths that
    equal that fall are no observed deaths.
    """
    table = draft.table
    names = [name for name in table.iloc[:, :60] if pd.api.types.is_numeric_dtype(table[name])]
    columns = {name: table[name].to_numpy(float, na_value=np.nan) for name in names}
    starts = [name for name in names if np.nanmax(columns[name], initial=0) in _RADIXES]
    for survivors in [name for name in starts if name not in _COHORT][:3] if "age" in table else ():
        alive = columns[survivors]
        cell = cells_of(table, [name for name in draft.label_names() if name != "age"])
        fall = pd.Series(alive).groupby(cell).diff(-1).to_numpy()
        rows = np.isfinite(fall) & (alive > 100)
        found = {}
        for name in columns.keys() - {survivors, "age"}:
            own = columns[name][rows]
            if _agree(own, fall[rows]):
                found[name] = "dx", 1
            for per in (1, 100, 1000):
                if _agree(own / per * alive[rows], fall[rows]):
                    found.setdefault(name, ("qx", per))
        # A cohort that was really followed may also begin with 1,000, but comes without a qx.
        if survivors == "lx" or any(symbol == "qx" for symbol, _ in found.values()):
            _name_cohort(draft, {survivors: ("lx", 1), **found})
            return


def _agree(one: np.ndarray, fall: np.ndarray) -> bool:
    """Whether two columns are the same but for rounding, and too large for that to be chance."""
    is_same = np.abs(one - fall) <= 1.5 + 1e-4 * fall
    return bool(is_same.sum() > 0.9 * len(fall) and fall[is_same].sum() > 10 * len(fall))


def _name_cohort(draft: Draft, found: dict[str, tuple[str, int]]) -> None:
    symbols = [symbol for symbol, _ in found.values()]
    for name, (symbol, per) in sorted(found.items()):
        is_free = (
            symbol not in draft.table
            and symbols.count(symbol) == 1
            and name not in (*_SYMBOLS, *_COHORT)
        )
        if name == "deaths" and symbol == "dx":
            draft.log.note(
                f"Column {draft.header(name)!r} is the life table's dx, and not observed deaths."
            )
            cohort = {old: new for old, new in _COHORT.items() if old in draft.table}
            draft.rename({old: x + " (again)" * (x in draft.table) for old, x in cohort.items()})
        elif is_free:
            draft.log.note(
                f"Column {draft.header(name)!r} is a life table's {symbol}, by its numbers."
            )
            draft.rename({name: symbol})
        if per > 1 and symbol == "qx" and (name == "qx" or is_free):
            draft.table = draft.table.assign(qx=draft.table["qx"] / per)
            draft.log.note(
                f"The survivors show that qx is per {per:,}, so it was divided.", warn=True
            )

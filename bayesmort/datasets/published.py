"""The published tables that come with the package."""

from importlib.resources import files

import numpy as np
import pandas as pd

from bayesmort.data.columns import normalise
from bayesmort.errors import SpecificationError, unknown_name

# Name -> its file and its credit.
_TABLES = {
    "denmark": (
        "denmark_1974_2012.csv",
        "Statistics Denmark, as tabulated in M.dk of the R package Epi",
    ),
    "denmark_ihd": ("denmark_ihd_by_industry_1994_1999.csv", "Hannerz (2023), Table 3.3"),
    "sweden_insured": ("sweden_insured_1982.csv", "Hannerz (2001), Tables 3 and 4"),
    "sweden_subgroups": ("sweden_male_subgroups_1983.csv", "Hannerz (2001), Tables 1 and 2"),
}
_STANDARD_ALIASES = {"who": "WHO2000_2025", "who2000": "WHO2000_2025", "segi": "Segi1960"}


def _read(file_name: str) -> pd.DataFrame:
    with (files("bayesmort.datasets") / "tables" / file_name).open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype={"code": str})


def load(name: str) -> pd.DataFrame:
    """Load a published table.

    Parameters
    ----------
    name
        ``"denmark"``
            Deaths and person-years by sex, year (1974-2012) and age (0 to "99+").
        ``"denmark_ihd"``
            Observed and expected cases of ischaemic heart disease in 57 Danish industries,
            1994-1999.
        ``"sweden_insured"``
            Swedish life-insurance policy holders in 1982, by sex, time insured and age.
        ``"sweden_subgroups"``
            Eight groups of Swedish men in 1983, aged 35-89. The group "all men" is the
            national population, and contains the others.

    Returns
    -------
    pandas.DataFrame
        The table, with its credit in ``attrs["source"]``.

    Examples
    --------
    >>> list(bm.datasets.load("denmark"))
    ['sex', 'year', 'age', 'deaths', 'exposure']
    """
    if name not in _TABLES:
        raise SpecificationError(unknown_name("dataset", name, _TABLES))
    file_name, source = _TABLES[name]
    table = _read(file_name)
    table.attrs["source"] = source
    return table


def standard_population(name: str) -> pd.DataFrame:
    """Load a standard population.

    Parameters
    ----------
    name
        ``"ESP1976"`` or ``"ESP2013"`` (European), ``"WHO2000_2025"`` or ``"WHO"``,
        ``"Segi1960"`` or ``"Segi"``, ``"US2000"`` or ``"US2000_million"``, in any case.

    Returns
    -------
    pandas.DataFrame
        ``age``, ``width`` (infinite if open) and ``weight``.
    """
    table = _read("standard_populations.csv")
    names = list(table["standard"].unique())
    known = {normalise(each).replace("_", ""): each for each in names} | _STANDARD_ALIASES
    standard = known.get(normalise(name).replace("_", ""))
    if standard is None:
        raise SpecificationError(unknown_name("standard population", name, names))
    bands = table.loc[table["standard"] == standard, ["age", "width", "weight"]]
    return bands.fillna({"width": np.inf}).astype(float).reset_index(drop=True)

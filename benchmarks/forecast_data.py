"""The real populations of the forecast studies, read from ../shared."""

from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SEXES = ("female", "male")


def scandinavia(country, sex, ages=(50, 90), years=(1970, 2019)):
    table = pd.read_csv(DATA / "national" / "hmd_scandinavia_1950_2024.csv")
    chosen = (table["country"] == country) & (table["sex"] == sex)
    return table[chosen & table["age"].between(*ages) & table["year"].between(*years)]


def in_bands(table):
    """Add single ages up into the bands 0, 1-4, 5-9 and so on."""
    lower = table["age"].where(table["age"] == 0, np.maximum(table["age"] // 5 * 5, 1))
    cells = table.assign(age=lower, width=1).groupby(["sex", "year", "age"], as_index=False)
    return cells[["width", "deaths", "exposure"]].sum()


def england(sex):
    """Ten deprivation deciles, of which 1 is the most deprived, at ages 25-74 in 2001-2016."""
    table = pd.read_csv(DATA / "deprivation" / "england_imd_single_age_2001_2016.csv")
    return table[(table["sex"] == sex) & (table["age"] >= 25)]

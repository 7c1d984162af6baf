"""Cut real tables off at an age, close them by default, and compare with the whole table.

The standard and the size of the closing's error come from Scandinavia. The others are held out.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

DATA = Path(__file__).resolve().parents[2] / "shared/data"
ENDS = (50, 65, 75, 85)
# Published rates stand for counts so large that only the closing's own error is left.
PERSON_YEARS = 1e7


def populations():
    scandinavia = pd.read_csv(DATA / "national/hmd_scandinavia_1950_2024.csv")
    yield "Scandinavia, 1950-2020", scandinavia.query("year % 10 == 0"), ["country", "sex", "year"]
    england = pd.read_csv(DATA / "deprivation/england_imd_abridged_2001_2015.csv")
    yield (
        "English deciles, 2002 and 2015",
        england.query("year in (2002, 2015)"),
        ["decile", "sex", "year"],
    )
    germany = pd.read_csv(DATA / "areas/de_kreise.csv")
    germany = germany.groupby([germany["area"] // 1000, "sex", "age"])[["deaths", "exposure"]].sum()
    yield "German states, 2016-17", germany.reset_index(), ["area", "sex"]
    canada = bm.read_table(DATA / "downloads/CAN.Mx_5x1.txt").query("year % 5 == 0")
    canada = canada.assign(deaths=canada["mx"] * PERSON_YEARS, exposure=PERSON_YEARS).dropna()
    yield "Canada, from 1925", canada, ["sex", "year"]


def scores(table, by):
    start = table["age"].astype(str).str.extract(r"(\d+)")[0].astype(int)
    whole = bm.life_expectancy(table, by=by)["estimate"]
    for end in ENDS:
        cut = bm.life_expectancy(table[start < end], by=by)
        constant = bm.life_expectancy(table[start < end], by=by, closing="constant")
        yield {
            "end": end,
            "tables": len(cut),
            "bias": (cut["estimate"] - whole).mean(),
            "rmse": np.sqrt(((cut["estimate"] - whole) ** 2).mean()),
            "coverage": whole.between(cut["lower"], cut["upper"]).mean(),
            "rmse if constant": np.sqrt(((constant["estimate"] - whole) ** 2).mean()),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    rows = [{"data": name, **row} for name, *rest in populations() for row in scores(*rest)]
    print(pd.DataFrame(rows).round(2).to_string(index=False))

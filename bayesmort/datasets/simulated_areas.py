"""A made-up map, and simulated deaths in its areas with known true rates."""

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label
from bayesmort.data.typical import typical_bands
from bayesmort.errors import SpecificationError
from bayesmort.types import Floats

# One letter for each six-sided area names its region. There is an island, and a pair of them.
_LAYOUT = (
    "   NNNN    ",
    "  NNNNNN  N",
    " WWNNNEE   ",
    " WWWWEEEE  ",
    "  WWWEEEEE ",
    " WWWWEEEE  ",
    "  WWSSSEE  ",
    "   SSSSS   ",
    "SS  SSSS   ",
)
_REGIONS = {"N": "North", "E": "East", "S": "South", "W": "West"}
_STEMS = ("Ash", "Birch", "Clay", "Elm", "Fern", "Heath", "Marsh", "Oak", "Reed", "Stone", "Thorn")
_ENDINGS = ("by", "ford", "holm", "wick", "dale", "ness")
_AGES = np.array([0, 1, *range(5, 95, 5)])
_YEARS = (2016, 2017, 2018, 2019, 2020)
_OUTLIER = 27


def simulated_map() -> dict[str, object]:
    """Give the boundaries of the invented country of `simulate_areas`.

    Returns
    -------
    dict
        A GeoJSON collection. Each feature has the properties ``area`` and ``name``.
    """
    turns = np.radians(np.arange(30, 391, 60))
    corners = np.column_stack([np.cos(turns), np.sin(turns)]) / np.sqrt(3)
    features = []
    for area in _areas().itertuples():
        x, y = (np.array([area.x, area.y]) + corners).round(6).T
        # A smooth warp keeps the borders shared. The country lies in the open ocean.
        ring = np.column_stack([x + 0.17 * np.sin(5 * y + 3 * x), y + 0.15 * np.sin(4 * x - 2 * y)])
        geometry = {"type": "Polygon", "coordinates": [(ring / 4 + (-30, 1)).round(3).tolist()]}
        properties = {"area": area.area, "name": area.name}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return {"type": "FeatureCollection", "name": "A made-up map", "features": features}


def simulate_areas(
    population: float = 1_500_000,
    *,
    random_seed: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Simulate five years of deaths in the areas of an invented country, by sex and age.

    Mortality rises with deprivation and towards the north-east, and differs most in middle age.
    One town, Heathwick, is far worse than its deprivation explains. The map is `simulated_map`.

    Parameters
    ----------
    population
        The people of the whole country.
    random_seed
        The same seed gives the same deaths. The areas and their true rates never change.

    Returns
    -------
    pandas.DataFrame
        ``area``, ``name``, ``region``, ``deprivation`` (high is deprived), ``sex``, ``year``,
        ``age``, ``deaths``, ``exposure`` and ``true_rate``.
    """
    if not 0 < population < np.inf:
        raise SpecificationError(f"population must be above zero, not {population!r}.")
    areas, width = _areas(), np.diff(_AGES, append=np.inf)
    x, y, count = areas["x"].to_numpy(), areas["y"].to_numpy(), len(areas)

    def scatter(number: int) -> Floats:
        """Numbers that look random, have variance 1, and are the same in every NumPy."""
        return np.sqrt(12) * ((np.arange(1, count + 1) ** 2 * np.sqrt(number)) % 1 - 0.5)

    deprivation = np.sin(0.7 * x) * np.cos(0.5 * y) + 0.7 * scatter(2)
    level = 0.12 * deprivation + 0.025 * (x - x.mean() + y - y.mean()) + 0.04 * scatter(3)
    size = np.exp(0.9 * scatter(5))
    level[_OUTLIER], size[_OUTLIER] = level[_OUTLIER] + 0.6, size.max()
    trend = -0.015 + 0.005 * deprivation
    typical, lived = typical_bands(_AGES.astype(float), width)
    spread = np.interp(_AGES, (0, 45, 95), (0.7, 1.2, 0.25))
    sex = np.array([-0.5, 0.5])[:, None, None] * np.interp(_AGES, (0, 20, 90), (0.2, 0.9, 0.2))
    since = np.subtract(_YEARS, np.mean(_YEARS))[:, None]
    by_area = level[:, None, None, None] + trend[:, None, None, None] * since
    rate = typical * np.exp(spread * (by_area - 0.35) + sex)
    people = population / 2 * np.outer(size / size.sum(), lived / lived.sum())
    exposure = np.broadcast_to(people[:, None, None], rate.shape).round(1)
    labels = [band_label(*band) for band in zip(_AGES, width, strict=True)]
    keys = {"area": areas["area"], "sex": ["female", "male"], "year": _YEARS, "age": labels}
    cells = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    table = areas.drop(columns=["x", "y"]).assign(deprivation=deprivation.round(2)).merge(cells)
    table = table.assign(
        deaths=np.random.default_rng(random_seed).poisson(rate * exposure).ravel(),
        exposure=exposure.ravel(),
        true_rate=rate.ravel(),
    )
    table.attrs["notices"] = ["These deaths are simulated. They describe no real population."]
    return table


def _areas() -> pd.DataFrame:
    places = [
        (_REGIONS[letter], column + row % 2 / 2, -row * np.sqrt(3) / 2)
        for row, line in enumerate(_LAYOUT)
        for column, letter in enumerate(line)
        if letter != " "
    ]
    numbers = range(len(places))
    table = pd.DataFrame(places, columns=["region", "x", "y"])
    table.insert(
        0, "name", [_STEMS[n % len(_STEMS)] + _ENDINGS[n % len(_ENDINGS)] for n in numbers]
    )
    table.insert(0, "area", [f"A{n + 1:02d}" for n in numbers])
    return table

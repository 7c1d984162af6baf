"""The functions of age, sex and year by which areas differ, and how large each is.

An area's log rates are the nation's plus `basis @ effects`. Its effects are its level at a few
ages, the contrast between its sexes and its trend at four ages, and its level in each year. They
are a sum of patterns, such as a level, a tilt and a bend, each with a weight of variance 1.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort.data.typical import typical_hazard
from bayesmort.engine import ops
from bayesmort.engine.nested.graph import Graph
from bayesmort.types import Array, Floats

KNOTS = (2, 20, 38, 54, 68, 80, 92)
COARSE_KNOTS = (20, 50, 72, 90)
# The finer waves matter little to any summary, and sharing them doubles the time.
_SHARED_AGE_WAVES = 3
# The scales are those of this age. `young_spread` is the factor at birth, and `old_spread` at 90.
MIDDLE_AGE, OLD_AGE = 50, 90
DEGREES_OF_FREEDOM = 4.0
# The prior size of a covariate's departures from one effect at all ages, by kind of pattern.
COVARIATE_SHAPE = {"shape_sigma": 0.05, "sex_sigma": 0.03, "trend_sigma": 0.02}
_NEAREST_KNOTS = 6
_SHORTEST_TREND = 3
_YEARS_ALIKE = 5


class Pattern(NamedTuple):
    """A way in which areas differ. Neighbours and regions have the `shared` ones in common."""

    name: str
    scale: str
    effects: Floats
    shared: bool


def band_middles(cells: xr.Dataset) -> Floats:
    """The typical age at death in each band. A table without ages has one band, of middle age."""
    if "age" not in cells.dims:
        return np.array([float(MIDDLE_AGE)])
    age, width = cells["age"].to_numpy(), cells["width"].to_numpy()
    return np.where(np.isinf(width), np.maximum(age + 4, (age + 92) / 2), age + width / 2)


def decades(cells: xr.Dataset) -> Floats:
    """Each year's distance from the middle one."""
    years = cells["year"].to_numpy() if "year" in cells.dims else np.zeros(1)
    return np.asarray((years - years.mean()) / 10)


def by_column(values: xr.DataArray) -> Floats:
    """From the table's grid to (area, column), where a column is one sex, year and age."""
    return values.to_numpy().reshape(values.sizes["group"], -1).astype(float)


def reference_rates(cells: xr.Dataset) -> Floats:
    """The log rates of each column on which the national prior is centred."""
    if cells.attrs["are_cases"] or "age" not in cells.dims:
        return np.full(cells["deaths"][0].size, 0.0 if cells.attrs["are_cases"] else np.log(0.01))
    by_age = np.log(typical_hazard(band_middles(cells)))
    return np.broadcast_to(by_age, cells["deaths"].shape[1:]).ravel()


class Design:
    """The constants of the model for one table.

    Attributes
    ----------
    basis
        (column, effect).
    patterns
        Those with heavy tails, if any, come first, and number `main`.
    """

    def __init__(self, cells: xr.Dataset) -> None:
        self.cells, self.areas = cells, cells.sizes["group"]
        ages, time, sexes = band_middles(cells), decades(cells), cells.sizes.get("sex", 1)
        knots, coarse = _knots(KNOTS, ages), _knots(COARSE_KNOTS, ages)
        has_trend = 10 * np.ptp(time) >= _SHORTEST_TREND
        has_years = time.size > 1 + has_trend
        all_sexes, all_years, all_ages = (np.ones((n, 1)) for n in (sexes, time.size, ages.size))
        contrasts = linalg.helmert(sexes).T / np.sqrt(2)
        # Each kind of effect is a product of functions of sex, of year and of age.
        factors = {
            "age": (all_sexes, all_years, _hats(knots, ages)),
            "sex": (contrasts, all_years, _hats(coarse, ages)),
            "trend": (all_sexes, time[:, None][:, : int(has_trend)], _hats(coarse, ages)),
            "year": (all_sexes, np.eye(time.size)[:, : time.size * has_years], all_ages),
        }
        blocks = {k: np.kron(np.kron(sex, year), age) for k, (sex, year, age) in factors.items()}
        self.basis = np.hstack(list(blocks.values()))
        kind = np.repeat(list(blocks), [each.shape[1] for each in blocks.values()])

        def placed(name: str, values: Array, first: int = 0) -> Floats:
            effects = np.zeros(kind.size)
            effects[np.flatnonzero(kind == name)[first : first + len(values)]] = values
            return effects

        at = np.full(kind.size, float(MIDDLE_AGE))
        if knots.size > 1:
            at[kind != "year"] = np.append(knots, np.tile(coarse, sexes - 1 + has_trend))
        self._youth = np.maximum(MIDDLE_AGE - at, 0)[:, None] / MIDDLE_AGE
        self._oldness = np.maximum(at - MIDDLE_AGE, 0)[:, None] / (OLD_AGE - MIDDLE_AGE)
        self.level = placed("age", np.ones(knots.size))
        self._sex_level = placed("sex", np.ones(coarse.size * (sexes > 1)))

        patterns = [
            Pattern(
                f"age {k}",
                "shape_sigma" if k else "sigma",
                placed("age", wave),
                k < _SHARED_AGE_WAVES,
            )
            for k, wave in enumerate(_waves(knots.size))
        ]
        for number in range(sexes - 1):
            first = number * coarse.size
            patterns += [
                Pattern(f"sex {first + k}", "sex_sigma", placed("sex", wave, first), not first + k)
                for k, wave in enumerate(_waves(coarse.size, 0.5))
            ]
        patterns += [
            Pattern(f"trend {k}", "trend_sigma", placed("trend", wave), not k)
            for k, wave in enumerate(_waves(coarse.size, 0.5)[: 2 * has_trend])
        ]
        # Half of a year's departure is passing, and half lasts some years.
        lasting = np.exp(-10 * np.abs(time[:, None] - time) / _YEARS_ALIKE)
        root = np.linalg.cholesky((np.eye(time.size) + lasting) / 2)
        patterns += [
            Pattern(f"year {k}", "year_sigma", placed("year", column), False)
            for k, column in enumerate(root.T[: time.size * has_years])
        ]
        if "covariates" in cells and cells["covariates"].isnull().any():
            patterns.append(Pattern("unknown covariate", "", self.level, False))
        self.patterns, self.main = patterns, min(2, knots.size)
        self.shared = np.flatnonzero([each.shared for each in patterns])

    @cached_property
    def graph(self) -> Graph | None:
        pairs = self.cells.get("neighbours")
        return None if pairs is None else Graph(self.areas, pairs.to_numpy())

    @cached_property
    def scale_names(self) -> list[str]:
        """The scales that this table has a use for."""
        needed = dict.fromkeys((each.scale for each in self.patterns if each.scale), True) | {
            "rho": self.graph is not None,
            "region_sigma": "region_of" in self.cells,
            "young_spread": self._youth.any(),
            "old_spread": self._oldness.any(),
            "sex_contrast": self._sex_level.any(),
        }
        return [name for name, is_needed in needed.items() if is_needed]

    @cached_property
    def variables(self) -> dict[str, tuple[str, ...]]:
        """The free variables besides the scales that this table has a use for, with their dims."""
        cells = self.cells
        columns = tuple(map(str, cells["deaths"].dims[1:]))
        needed = {
            "national": (columns, len(self.basis) > 1),
            "intercept": ((), True),
            "coefficient": (("covariate",), "covariates" in cells),
            "coefficient_shape": (
                ("covariate", "covariate_pattern"),
                "covariates" in cells and bool(self.coords["covariate_pattern"]),
            ),
            "spatial": (("group", "shared_pattern"), self.graph is not None),
            "regional": (("region", "shared_pattern"), "region_of" in cells),
            "own_main": (("group", "main_pattern"), True),
            "own_other": (("group", "other_pattern"), bool(self.coords["other_pattern"])),
        }
        return {name: dims for name, (dims, is_needed) in needed.items() if is_needed}

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        names = [each.name for each in self.patterns]
        return {
            "main_pattern": names[: self.main],
            "other_pattern": names[self.main :],
            "shared_pattern": [names[at] for at in self.shared],
            "covariate_pattern": [p.name for p in self.patterns if p.scale in COVARIATE_SHAPE],
        }

    @cached_property
    def covariate_loadings(self) -> Floats:
        """(effect, 1 + covariate_pattern): what a covariate's coefficient and its shape do."""
        kinds = COVARIATE_SHAPE
        shapes = [kinds[p.scale] * p.effects for p in self.patterns if p.scale in kinds]
        return np.column_stack([self.level, *shapes])

    @cached_property
    def covariates(self) -> tuple[Floats, Floats]:
        """(area, covariate): each standardised value, and its standard error if it was blank.

        A blank is predicted from the neighbours' values and from the other covariates.
        """
        if "covariates" not in self.cells:
            return np.zeros((self.areas, 0)), np.zeros((self.areas, 0))
        given = self.cells["covariates"].to_numpy()
        known = ~np.isnan(given)
        first = np.nan_to_num((given - np.nanmean(given, axis=0)) / np.nanstd(given, axis=0))
        values, errors = first.copy(), 1.0 * ~known
        ends = self.graph.pairs.T if self.graph else np.zeros((2, 0), dtype=int)
        links = sparse.csr_array(
            (np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())), (self.areas,) * 2
        )
        around = links @ first / np.maximum(links @ (1.0 * known), 1)
        for j in np.flatnonzero(~known.all(axis=0)):
            # A covariate that is blank in the same areas would promise more than it can give.
            helpers = first[:, known[~known[:, j]].all(axis=0)]
            clues, rows = np.column_stack([np.ones(self.areas), around[:, j], helpers]), known[:, j]
            if rows.sum() >= 5 * clues.shape[1]:
                guess = clues @ linalg.lstsq(clues[rows], first[rows, j])[0]
                values[~rows, j] = guess[~rows]
                has_clue = (links @ (1.0 * rows) > 0) | (self.graph is None)
                errors[~rows & has_clue, j] = np.std(first[rows, j] - guess[rows])
        return values, errors

    @cached_property
    def own_scale(self) -> Floats:
        """(area, pattern): 1, but for the pattern that only an area with a blank covariate has."""
        scale = np.ones((self.areas, len(self.patterns)))
        if not self.patterns[-1].scale:
            scale[:, -1] = self.cells["unknown_effect"]
        return scale

    def loadings(self, scales: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """The effects of one unit of each own, spatial and regional weight: (..., effect, pattern).

        The scales are PyMC variables, or arrays that end in two axes of length 1.
        """
        young, old = (ops.log(scales.get(name, 1.0)) for name in ("young_spread", "old_spread"))
        spread = ops.exp(young * self._youth + old * self._oldness)
        sizes = {**scales, "": 1 / (self._deaths_by_effect * spread).sum(axis=-2, keepdims=True)}
        kinds = np.array([each.scale for each in self.patterns])
        size = sum(sizes[kind] * (1.0 * (kinds == kind)) for kind in dict.fromkeys(kinds.tolist()))
        # Where an area's level is high, it may be more so for one sex.
        contrast = scales.get("sex_contrast", 0.0) * np.outer(self._sex_level, kinds == "sigma")
        whole = (np.column_stack([p.effects for p in self.patterns]) + contrast) * spread * size
        rho, shared = scales.get("rho", 0.0), whole[..., self.shared]
        own = whole * ops.sqrt(1 - rho * np.array([1.0 * p.shared for p in self.patterns]))
        return (
            own,
            shared * ops.sqrt(rho),
            shared * scales.get("region_sigma", 0.0) / scales["sigma"],
        )

    @cached_property
    def _deaths_by_effect(self) -> Floats:
        deaths = by_column(self.cells["exposure"]).sum(axis=0) * np.exp(reference_rates(self.cells))
        return np.asarray(self.level * (deaths @ self.basis) / deaths.sum())[:, None]


def _knots(usual: tuple[int, ...], ages: Floats) -> Floats:
    if ages.size <= len(usual):
        return ages
    first, last = np.clip([usual[0], usual[-1]], ages[0], ages[-1])
    inner = [age for age in usual if first + _NEAREST_KNOTS <= age <= last - _NEAREST_KNOTS]
    return np.unique([first, *inner, last])


def _hats(knots: Floats, ages: Floats) -> Floats:
    """(age, knot): straight lines between the knots, and level beyond them."""
    return np.column_stack([np.interp(ages, knots, each) for each in np.eye(knots.size)])


def _waves(knots: int, first: float = 1.0) -> Floats:
    """A level, and then cosines whose variance falls as one over their order, from size `first`."""
    order = np.arange(1, knots)[:, None]
    cosines = np.sqrt(2) * np.cos(np.pi * order * (np.arange(knots) + 0.5) / knots)
    return np.vstack([np.ones(knots), first * cosines / np.sqrt(order)])

"""The questions about a table that no single row answers, settled on its grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmort.data.ages import band_label
from bayesmort.data.count_rows import CountRows
from bayesmort.data.frames import Remark, counted, name_rows
from bayesmort.data.grid import Grid
from bayesmort.data.last_band import LastBand, judge_last_band
from bayesmort.data.sharing import disagreement, division_named, hides_rows, is_shared, shared_size
from bayesmort.errors import DataError

_NOTABLE_DIFFERENCE = 0.02
# Few tables open their last band earlier, and many are cut short there.
_YOUNGEST_OPEN_AGE = 65


@dataclass
class Cells:
    """The arrays of a table while it is being settled. Rates stand in ``lower``."""

    lower: np.ndarray
    upper: np.ndarray
    size: np.ndarray
    observed: np.ndarray
    has_row: np.ndarray

    @classmethod
    def of(cls, grid: Grid, rows: CountRows) -> Self:
        """Lay out the counts of each row."""
        amounts = (grid.added(each) for each in (rows.lower, rows.upper, rows.exposure))
        masks = (grid.added(each) > 0 for each in (rows.observed, np.ones_like(rows.observed)))
        return cls(*amounts, *masks)

    @classmethod
    def of_rates(cls, grid: Grid, rates: np.ndarray) -> Self:
        """Lay out rates as the counts of one person-year."""
        known, values = ~np.isnan(rates), np.nan_to_num(rates)
        return cls.of(grid, CountRows(values, values, known * 1.0, known, []))

    def scale_down(self, scale: np.ndarray, grid: Grid) -> np.ndarray:
        """Turn weighted counts into effective ones, and give the scales. 0 marks an unknown one."""
        axis = _axis_of_causes(grid)
        if axis is not None and not np.ptp(self.size, axis=axis).any():
            # Causes that share a population go on sharing it.
            scale = np.broadcast_to(scale.max(axis=axis, keepdims=True), scale.shape)
        scale = np.where(scale > 0, scale, 1.0)
        # Rounding keeps whole the counts of a cell whose rows have one weight.
        self.lower = self.upper = np.round(self.lower / scale, 9)
        self.size = self.size / scale
        return scale


def share_population(cells: Cells, grid: Grid, size: str) -> list[str]:
    """Give every cause its cell's one population, and no deaths where it has no row."""
    axis = _axis_of_causes(grid)
    if axis is None:
        return []
    return _share_along(axis, cells, grid, size, is_required=grid.dims[axis] == "cause")


def _axis_of_causes(grid: Grid) -> int | None:
    named = enumerate(grid.columns.items())
    found = (i for i, (dim, name) in named if dim == "cause" or division_named(name) == "causes")
    return next(found, None)


def _share_along(axis: int, cells: Cells, grid: Grid, size: str, is_required: bool) -> list[str]:
    name = grid.columns[grid.dims[axis]]
    shape = (*grid.shape[:axis], 1, *grid.shape[axis + 1 :])
    cell = np.broadcast_to(np.arange(np.prod(shape)).reshape(shape), grid.shape).ravel()
    sizes = cells.size.ravel()
    common = shared_size(sizes, cell).to_numpy()[cell].reshape(grid.shape)
    apart = np.where(cells.size > 0, np.abs(cells.size - common), 0.0)
    notable = (apart > _NOTABLE_DIFFERENCE * common + 1).ravel()[grid.positions]
    differing = name_rows(grid.rows.index, apart.ravel()[grid.positions] > 0)
    if not is_shared("causes", sizes, cell) and disagreement(sizes, cell) > 0:
        if not is_required:
            return []
        raise DataError(
            f"The exposure differs between the causes in {name!r} ({differing}). Everyone is at "
            "risk of every cause, so repeat the whole exposure on each cause's row."
        )
    notices: list[str] = []
    if apart.any():
        notice = f"{size!r} differs between causes ({differing}). Each cell's median was used."
        notices.append(notice if notable.any() else Remark(notice))
    filled = ~cells.has_row & (common > 0) & (not hides_rows(grid.rows.attrs))
    if filled.any():
        notices.append(
            Remark(
                f"{counted(int(filled.sum()), 'cell')} with no row for some {name} had no deaths "
                "from it, among the population that its other rows give."
            )
        )
    cells.size = np.where(filled | (cells.size > 0), common, cells.size)
    cells.observed, cells.has_row = cells.observed | filled, cells.has_row | filled
    return notices


def absent_rows(has_row: np.ndarray, grid: Grid) -> list[str]:
    """Word a notice of the cells that have no row.

    A combination of groups without any row is no gap in a table by age or year: districts, say,
    lie in one region each.
    """
    scales = tuple(axis for axis, dim in enumerate(grid.dims) if dim in ("year", "age"))
    absent = ~has_row & has_row.any(axis=scales, keepdims=True) if scales else ~has_row
    if not absent.any():
        return []
    return [
        f"No row for {counted(int(absent.sum()), 'cell')}, such as {grid.describe(absent)}. They "
        "count as unobserved and not as zero. If they were left out because nobody died, rates "
        "come out too high: add them, with 0 deaths and their population."
    ]


def thin_bands(cells: Cells, grid: Grid) -> list[str]:
    """Word a notice if a bare age seems wide only because the rows after it are absent."""
    if not grid.has_bare_ages:
        return []
    age, width = grid.coords["age"], grid.widths
    size = cells.size.reshape(-1, len(age))
    with np.errstate(invalid="ignore"):
        density = size.sum(axis=0) / (size > 0).sum(axis=0) / width
    known = np.flatnonzero(np.isfinite(width) & (density > 0))
    narrowest = width[known][age[known] >= 5].min(initial=np.inf)
    for band in known[(width[known] >= 2 * narrowest) & (age[known] < _YOUNGEST_OPEN_AGE)]:
        narrow = known[width[known] == narrowest]
        usual = np.median(density[narrow[np.argsort(np.abs(narrow - band))[:3]]])
        if density[band] * width[band] < 1.3 * usual * narrowest:
            return [
                f"Age {age[band]:g} was read as {band_label(age[band], width[band])}, up to the "
                "next age in the table, but it has too few people for so wide a band. If rows are "
                "absent because nobody died, rates come out too high: add them. Otherwise add a "
                "column 'width'."
            ]
    return []


def settle_last_band(
    grid: Grid, cells: Cells, *, has_exposure: bool
) -> tuple[Grid, LastBand | None, list[str]]:
    """Judge a bare last age from all the populations that reach it.

    Where some populations end earlier in what is clearly their own open band, that cell is left
    out, since the grid has a closed band there.
    """
    if not grid.has_bare_last_age:
        return grid, None, []
    bands = grid.shape[-1]
    reach = bands - 1 - np.argmax(cells.has_row[..., ::-1], axis=-1)
    verdict = _judge(grid, cells, reach == bands - 1, bands, has_exposure)
    notices = [verdict.notice()]
    for end in np.unique(reach[reach < bands - 1]):
        age = grid.coords["age"][end]
        if age < _YOUNGEST_OPEN_AGE or age % 5:
            continue
        early = _judge(grid, cells, reach == end, end + 1, has_exposure)
        if np.isinf(early.width):
            own = (reach == end)[..., None] & (np.arange(bands) == end)
            cells.observed = cells.observed & ~own
            cells.lower, cells.upper = cells.lower * ~own, cells.upper * ~own
            notices.append(
                f"Left out {counted(int(own.sum()), 'cell')}, such as {grid.describe(own)}: the "
                f"rows end there in what seems to be the open band {band_label(age, np.inf)}, "
                "while others go on. To use them, add up the older ages of the others too."
            )
    return grid.with_last_width(verdict.width), verdict, notices


def _judge(
    grid: Grid, cells: Cells, populations: np.ndarray, bands: int, has_exposure: bool
) -> LastBand:
    def pooled(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[populations][:, :bands].sum(axis=0))

    size = pooled(cells.size * cells.observed)
    axis = _axis_of_causes(grid)
    if axis is not None and not np.ptp(cells.size, axis=axis).any():
        size = size / grid.shape[axis]  # The causes share one population.
    deaths = np.where(size > 0, pooled(cells.lower + cells.upper) / 2, np.nan)
    age, width = grid.coords["age"][:bands], grid.widths[:bands]
    if has_exposure:
        return judge_last_band(age, width, deaths, size)
    return judge_last_band(age, width, deaths / np.maximum(size, 1), None)

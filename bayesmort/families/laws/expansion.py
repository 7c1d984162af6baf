"""Expand an abridged life table to single ages."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.constants import OLDEST_AGE
from bayesmort.data.frames import as_frame, notices_of, warn_of
from bayesmort.demography.observed import read_cells
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError
from bayesmort.families.laws import curves
from bayesmort.families.laws.fitted_curves import LawCurves
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.model import MortalityLaw
from bayesmort.families.laws.old_ages import old_age_doubts, table_bands, with_other_causes
from bayesmort.families.laws.schedule import schedule_curve
from bayesmort.types import Columns, Floats, TableLike

# Without counts, each band weighs as much as this many deaths: a rate known to 5%.
_NOMINAL_DEATHS = 400.0
_SCALING_ROUNDS = 100


def expand_life_table(
    data: TableLike,
    law: str | Law = "heligman_pollard",
    *,
    columns: Columns = None,
    last_age: int = 110,
) -> pd.DataFrame:
    """Expand an abridged life table to single ages, keeping each band's mortality.

    The law is fitted to the bands. Its hazard is then scaled within each band, so that merging the
    single ages gives back the table: the law supplies only the shape inside the bands. For a
    smooth table with intervals, fit `MortalityLaw` to counts and ask for
    ``fit.life_table(range(111))``.

    Parameters
    ----------
    data
        One population's ``age`` with ``deaths`` and ``exposure``, a rate ``mx``, or ``qx`` or
        ``lx``; the first of these that is present is used.
    law
        A name from `list_laws`, or a `Law`.
    columns
        The column that plays each role, where its name does not say.
    last_age
        The start of the result's open row.

    Returns
    -------
    A frame with ``age, width, mx, qx, ax, lx, dx, Lx, Tx, ex``.

    Warns
    -----
    ReliabilityWarning
        If the bands end early, or hold only some causes of death.
    """
    cells = _read_bands(data, columns)
    age, width, rate = (cells[name].to_numpy() for name in ("age", "width", "rate"))
    if not isinstance(last_age, int | np.integer) or not age[0] < last_age <= OLDEST_AGE:
        raise SpecificationError(
            f"last_age must be a whole age above {age[0]:g} and at most {OLDEST_AGE}, "
            f"not {last_age!r}."
        )
    cells = with_other_causes(cells)
    shape = schedule_curve(LawCurves.at_mode(MortalityLaw(law), cells).schedule())
    bands, factors = table_bands(cells, fine=True), np.ones(len(age))

    def scaled(ages: Floats) -> Floats:
        at_edges, band = shape(age), np.searchsorted(age, ages, side="right") - 1
        before = np.r_[0, np.cumsum(factors[:-1] * np.diff(at_edges))]
        return np.asarray(before[band] + factors[band] * (shape(ages) - at_edges[band]))

    # From qx or lx, a closed band's rate is its mean hazard, and not its central rate.
    is_mean = np.isfinite(width) & bool(cells.attrs.get("from_probabilities"))
    span = np.where(is_mean, width, 1.0)
    mean_hazards = (shape(age) - shape(age + span)) / span
    for _ in range(_SCALING_ROUNDS):
        central = bands.rates(scaled(bands.nodes))
        factors = np.where(is_mean, rate / mean_hazards, factors * rate / central)

    single, widths = curves.bands_from(np.unique([age[0], *range(int(age[0]) + 1, last_age + 1)]))
    table = pd.DataFrame({"age": single, "width": widths, **curves.table(scaled, single, widths)})
    rows = table_bands(cells, (single, widths), fine=True)
    table["mx"] = rows.rates(scaled(rows.nodes))
    doubts = old_age_doubts(cells, scaled)
    warn_of(doubts, ReliabilityWarning)
    table.attrs = {
        "closing": f"From age {age[-1]:g} the hazard is the law's, scaled to that band.",
        "notices": [*notices_of(cells), *doubts],
    }
    return table


def _read_bands(data: TableLike, columns: Columns) -> xr.Dataset:
    """Cells with ``rate`` and counts, which are nominal if the table has none."""
    cells = read_cells(as_frame(data), columns)
    # Tables run on to ages that nobody reached.
    unreached = cells["rate"].notnull().to_numpy()[::-1].argmax()
    cells = cells.isel(age=slice(cells.sizes["age"] - unreached))
    labels, rate = cells["age_label"].values, cells["rate"].values
    if np.isnan(rate).any():
        raise DataError(
            f"Age {labels[np.isnan(rate)][0]} has no death rate, so there is nothing to expand "
            "there. Merge bands, or fit MortalityLaw, which can bridge the gap."
        )
    if rate[-1] == 0:
        raise DataError(
            f"The last band, {labels[-1]}, has no deaths, so nobody would ever die. Merge it with "
            "the band before, or fit MortalityLaw."
        )
    if "deaths" not in cells:
        cells["deaths"] = _NOMINAL_DEATHS * (cells["rate"] > 0)
        cells["exposure"] = (cells["deaths"] / cells["rate"].where(cells["rate"] > 0)).fillna(0)
        cells["observed"] = cells["rate"] > 0
    return cells

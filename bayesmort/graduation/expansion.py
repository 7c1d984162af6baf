"""Expand an abridged life table to single ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates
from bayesmort.data.counts import rate_table
from bayesmort.data.frames import as_frame, notices_of, warn_of
from bayesmort.demography.observed import read_cells
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError
from bayesmort.graduation import curves
from bayesmort.graduation.law import Law
from bayesmort.graduation.law_classical import posterior_mode
from bayesmort.graduation.mortality_law import MortalityLaw
from bayesmort.graduation.old_ages import old_age_doubts, table_bands, with_other_causes

# Without counts, each band weighs as much as this many deaths: a rate known to 5%.
_NOMINAL_DEATHS = 400.0
_SCALING_ROUNDS = 100


def expand_life_table(
    data: Any,
    law: str | Law = "heligman_pollard",
    *,
    columns: Mapping[str, str] | None = None,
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
        One population's ``age`` with ``deaths`` and ``exposure``, a rate ``mx``, or a probability
        of death ``qx``; the first of these that is present is used.
    law
        A name from `list_laws`, or a `Law`.
    columns
        The column that plays each role, where its name does not say.
    last_age
        The start of the result's open row.

    Returns
    -------
    pandas.DataFrame
        ``age, width, mx, qx, ax, lx, dx, Lx, Tx, ex``.
    """
    frame = as_frame(data)
    cells, from_probabilities = _read_bands(frame, dict(columns or {}))
    age, width, rate = (cells[name].to_numpy() for name in ("age", "width", "rate"))
    if not isinstance(last_age, int | np.integer) or not age[0] < last_age <= curves.OLDEST_AGE:
        raise SpecificationError(
            f"last_age must be a whole age above {age[0]:g} and at most {curves.OLDEST_AGE}, "
            f"not {last_age!r}."
        )
    cells = with_other_causes(cells)
    shape = posterior_mode(MortalityLaw(law), cells)._log_survival
    bands, factors = table_bands(cells, fine=True), np.ones(len(age))

    def scaled(ages: np.ndarray) -> np.ndarray:
        at_edges, band = shape(age), np.searchsorted(age, ages, side="right") - 1
        before = np.r_[0, np.cumsum(factors[:-1] * np.diff(at_edges))]
        return np.asarray(before[band] + factors[band] * (shape(ages) - at_edges[band]))

    if from_probabilities:
        factors *= rate * width / (shape(age) - shape(age + width))
    else:
        for _ in range(_SCALING_ROUNDS):
            factors *= rate / bands.rates(scaled(bands.nodes))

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


def _read_bands(frame: pd.DataFrame, columns: dict[str, str]) -> tuple[xr.Dataset, bool]:
    """Cells with counts and ``rate``, and whether that rate is a mean hazard made from qx."""

    def has(role: str) -> bool:
        return role in columns or bool(candidates(frame.columns, role))

    from_probabilities = "qx" in columns or (
        has("qx") and not has("rate") and not (has("deaths") and has("exposure"))
    )
    if from_probabilities:
        name = columns.pop("qx", None) or candidates(frame.columns, "qx")[0]
        cells = rate_table(frame, {**columns, "rate": name})
        # The open band's probability is 1 whatever its mortality.
        if np.isinf(cells["width"][-1]) or cells["rate"][-1] == 1:
            cells = cells.isel(age=slice(None, -1))
        if not cells.sizes["age"] or (cells["rate"] >= 1).any():
            raise DataError(
                f"Column {name!r} must hold probabilities below 1, but for the open band. Divide "
                "figures per 1,000 by 1,000."
            )
        cells["rate"] = -np.log1p(-cells["rate"]) / cells["width"]
    else:
        cells = read_cells(frame, columns)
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
    return cells, from_probabilities

"""Central death rates from a life table's ``qx`` or ``lx``."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.columns import normalise
from bayesmort.errors import DataError

_NAMES = {"qx": ("qx", "nqx", "q_x", "probability_of_death"), "lx": ("lx", "l_x", "survivors")}


def life_table_column(frame: pd.DataFrame, columns: Mapping[str, str]) -> tuple[str, str] | None:
    """Find ``qx`` or else ``lx``, as a role and a header."""
    for role in _NAMES:
        if role in columns:
            return role, columns[role]
    for role, names in _NAMES.items():
        # Only case tells the survivors from Lx, the years lived.
        if found := [name for name in frame if normalise(name) in names and name != "Lx"]:
            return role, found[0]
    return None


def death_probabilities(values: np.ndarray, role: str, name: str) -> np.ndarray:
    """Give qx along the last axis. Survivors say nothing of the last band."""
    if role == "lx":
        following = np.append(values[..., 1:], np.full_like(values[..., :1], np.nan), axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 1 - following / values
        if (values < 0).any():
            raise DataError(f"Column {name!r} must hold survivors, but it rises with age.")
    if (values > 1).any():
        raise DataError(
            f"Column {name!r} must hold probabilities below 1, but for the open band. Divide "
            "figures per 1,000 by 1,000."
        )
    return values


def constant_hazards(dying: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The hazard that gives each probability. Where all die, any hazard would, so it is NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((dying < 1) & np.isfinite(width), -np.log1p(-dying) / width, np.nan)

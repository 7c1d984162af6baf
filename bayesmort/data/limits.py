"""Limits on size, which turn a machine that runs out of memory into a quick refusal."""

import os

from bayesmort.errors import DataError, SpecificationError

# Each is overridden by the environment variable BAYESMORT_MAX_<NAME>.
DEFAULTS = {
    "FILE_BYTES": 250_000_000,
    "UNPACKED_BYTES": 1_000_000_000,
    "TABLE_VALUES": 50_000_000,
    "MODEL_CELLS": 5_000_000,
    "GROUPS": 50_000,
    "DRAW_VALUES": 500_000_000,
}


# Even the smallest model has parameters, and the sampler's statistics.
_FEWEST_VALUES_IN_A_DRAW = 20


def limit(name: str) -> int:
    """Return a limit's value now."""
    setting = os.environ.get(f"BAYESMORT_MAX_{name}")
    try:
        return int(float(setting)) if setting else DEFAULTS[name]
    except (ValueError, OverflowError):
        raise SpecificationError(f"BAYESMORT_MAX_{name} is {setting!r}, not a number.") from None


def _check(name: str, size: int, what: str, remedy: str) -> None:
    if size > limit(name):
        raise DataError(
            f"{what}, above the limit of {limit(name):,}. {remedy}, "
            f"or raise the limit with the environment variable BAYESMORT_MAX_{name}."
        )


def check_file_size(size: int) -> None:
    """Refuse a file that is too large to read."""
    remedy = "Keep only the rows and columns that you need"
    _check("FILE_BYTES", size, f"The file has {size:,} bytes", remedy)


def check_unpacked_size(size: int) -> None:
    """Refuse a workbook or compressed file that unpacks to too much."""
    remedy = "Save only the sheet and rows that you need"
    _check("UNPACKED_BYTES", size, f"The file unpacks to {size:,} bytes or more", remedy)


def check_table_values(rows: int, columns: int) -> None:
    """Refuse a table or sheet whose rectangle holds too many values."""
    what = f"The table spans {rows:,} rows x {columns:,} columns = {rows * columns:,} values"
    _check("TABLE_VALUES", rows * columns, what, "Delete the rows and columns that you do not need")


def check_model_cells(cells: int) -> None:
    """Refuse a model whose grid of groups, years and ages has too many cells."""
    remedy = "Use fewer groups, years or ages, or fit each population by itself"
    _check("MODEL_CELLS", cells, f"The model would have {cells:,} cells", remedy)


def check_groups(groups: int, column: object) -> None:
    """Refuse a column with so many groups that a model would run for hours or fill the memory."""
    remedy = (
        "Check that this is the column of the groups, or merge them, or fit one region at a time"
    )
    _check("GROUPS", groups, f"Column {column!r} has {groups:,} different labels", remedy)


def check_values_in_memory(values: int) -> None:
    """Refuse to compute all of a quantity that is too large to hold."""
    remedy = "Select some groups, years or ages first, with .sel"
    _check("DRAW_VALUES", values, f"This selection has {values:,} values", remedy)


def check_draws_in_memory(draws: int, cells: int) -> None:
    """Refuse to hold a value for each of so many draws (over all chains) and cells."""
    cells = max(cells, _FEWEST_VALUES_IN_A_DRAW)
    what = f"{draws:,} draws x {cells:,} cells make {draws * cells:,} values in memory"
    _check(
        "DRAW_VALUES", draws * cells, what, "Ask for fewer draws, or fewer groups, years or ages"
    )

"""The public readers of files."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmort.data.frames import warn_of
from bayesmort.data.reading.options import Options
from bayesmort.data.reading.pipeline import read
from bayesmort.errors import DataError


def read_table(
    path: str | PathLike[str],
    exposures: str | PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    exposure_sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    day_first: bool | None = None,
    missing: Sequence[str] = (),
    suppressed: Mapping[str, Sequence[float]] | None = None,
    dash: str | None = None,
    value: str | None = None,
    keep_totals: bool = False,
    labels: Mapping[str, Mapping[str, str | None]] | None = None,
) -> pd.DataFrame:
    """Read a table as a statistical office or a spreadsheet wrote it.

    Delimited text, workbooks, PC-Axis, JSON-stat, Parquet, R, Stata, SAS and SPSS files are told by
    their content. An option is needed only where a file is ambiguous, and the error then names it.

    Parameters
    ----------
    path
        The file.
    exposures
        A second file with the population, joined to the deaths on what their labels mean.
    columns
        The column for a role, such as ``{"exposure": "Residents"}``. It gets the role's name.
    sheet, exposure_sheet
        The sheet of the table, and of its population: a name, or a position counted from 1.
    encoding
        The encoding of text without a byte-order mark, such as ``"cp1250"``.
    separator
        One character, ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``.
    header_row
        The line of the column names, counted from 1.
    day_first
        Whether 01/02/2020 is the first of February.
    missing
        Further marks for a missing number, such as ``["-99", "x"]``.
    suppressed
        Marks that hide a small count, each with its least and most, such as ``{"*": [1, 4]}``.
    dash
        Whether a dash among counts is ``"zero"`` or ``"missing"``.
    value
        What the values of a wide table are, such as ``"deaths"``, if its title does not say.
    keep_totals
        Whether to keep rows and columns such as "Total" and "Both sexes".
    labels
        What labels mean, by column, such as ``{"sex": {"1": "male"}, "age": {"Infant": "0"}}``.
        Rows that get the same label are added up, and ``None`` leaves a row out. The key
        ``"header"`` rewrites the names of columns.

    Returns
    -------
    pandas.DataFrame
        A long table with names in lower case, and ``age``, ``year``, ``sex``, ``deaths`` and
        ``exposure`` under those names. A suppressed count is missing, and is bounded by
        ``deaths_lower`` and ``deaths_upper``. ``attrs["notices"]`` lists what was left out or
        changed; notices that may change a result are also issued as a ``DataWarning``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesmort as bm
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "made-up.csv"
    >>> _ = path.write_text("Sexo;Edad;Defunciones\\n1;Menores de 65;520\\n1;65 o mas;2040\\n")
    >>> bm.read_table(path, labels={"sex": {"1": "male"}})
        sex   age  deaths
    0  male  0-64     520
    1  male   65+    2040
    """
    options = Options(
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header_row=header_row,
        day_first=day_first,
        missing=missing,
        suppressed=suppressed,
        dash=dash,
        value=value,
        keep_totals=keep_totals,
        labels=labels,
    )
    second = None if exposures is None else _as_path(exposures)
    reading = read(_as_path(path), options, second, exposure_sheet)
    warn_of(reading.log.warnings)
    return reading.table.reset_index(drop=True)


def read_hmd(
    deaths: str | PathLike[str],
    exposures: str | PathLike[str] | None = None,
    *,
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read text files of the Human Mortality Database, of any age and year intervals.

    Parameters
    ----------
    deaths, exposures
        Files such as ``Deaths_1x1.txt`` and ``Exposures_1x1.txt``. A file of death rates or a
        life table is given alone.
    keep_totals
        Whether to keep both sexes together, as the sex ``"total"``.

    Returns
    -------
    pandas.DataFrame
        ``year, age, sex, deaths, exposure``, or the one file's own measures. Ages are labels,
        the last being ``"110+"``.
    """
    table = read_table(deaths, exposures, decimal=".", keep_totals=keep_totals)
    keys = ["year", "age", "sex"]
    if not set(keys) <= set(table.columns):
        raise DataError(
            f"{deaths}: This is not a Human Mortality Database table by year, age and sex. "
            "Read it with bm.read_table."
        )
    return table[[*keys, *table.columns.drop(keys)]]


def _as_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    if "://" in str(path):
        raise DataError(f"{path}: Only local files are read. Download it first.")
    return Path(path).expanduser()

"""How a fit's tables are put before a reader: results apart from parameters, and no silent cut."""

from html import escape

import pandas as pd

MOST_PRINTED_ROWS = 20
DETAILS = ["mean", "r_hat", "ess_bulk", "classical_lower", "classical_upper", "classical_method"]
"""The columns of a summary that are left to its file."""


def results_and_parameters(
    table: pd.DataFrame, fit_class: type
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Part a table by its `quantity`. A result is one that the fit has a method for.

    The parameters' column is named `parameter`. A model that has no result shows them in its place.
    """
    names = table["quantity"]
    is_result = names.isin(dir(fit_class)) & (names != "coefficients")
    is_result |= not is_result.any()
    results, parameters = (table[x].dropna(axis=1, how="all") for x in (is_result, ~is_result))
    return results, parameters.rename(columns={"quantity": "parameter"})


def first_rows(table: pd.DataFrame, most: int, source: str) -> tuple[pd.DataFrame, list[str]]:
    """Keep at most so many rows of each quantity, and say where any others are."""
    by_quantity = table.groupby("quantity", sort=False) if "quantity" in table else table
    shown = by_quantity.head(most)
    note = f"Only {len(shown):,} of {len(table):,} rows are shown. {source} has them all."
    return shown, [note] * (len(shown) < len(table))


def summary_blocks(summary: pd.DataFrame, fit_class: type) -> list[str | pd.DataFrame]:
    """What a fit shows of its summary at a prompt."""
    blocks: list[str | pd.DataFrame] = []
    titles = "Results, with 95% intervals:", "The model's parameters:"
    for title, table in zip(titles, results_and_parameters(summary, fit_class), strict=True):
        if len(table):
            shown, notes = first_rows(table, MOST_PRINTED_ROWS, "summary()")
            blocks += [title, shown, *notes]
    return blocks


def as_text(blocks: list[str | pd.DataFrame]) -> str:
    return "\n".join(
        each
        if isinstance(each, str)
        else each.to_string(index=False, na_rep="", float_format="%.4g")
        for each in blocks
    )


def as_html(blocks: list[str | pd.DataFrame]) -> str:
    return "".join(
        "".join(f"<p>{escape(line)}</p>" for line in each.splitlines())
        if isinstance(each, str)
        else each.to_html(index=False, na_rep="", float_format="{:.4g}".format)
        for each in blocks
    )

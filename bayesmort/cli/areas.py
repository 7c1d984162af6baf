"""The command for small areas, and the hint that leads to it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import bayesmort
from bayesmort.cli.options import Batches, Input, Priors, Run, Texts, option
from bayesmort.cli.parsing import parse_list, parse_priors
from bayesmort.errors import SpecificationError

if TYPE_CHECKING:
    import pandas as pd

    from bayesmort.types import Keywords

MANY_AREAS = 20


def areas(
    data: Input,
    how: Run,
    group: Annotated[str, option("The column of area codes.", metavar="COLUMN")] = "area",
    boundaries: Annotated[
        Path | None, option("A GeoJSON map. It gives the maps, and the neighbours.", metavar="FILE")
    ] = None,
    neighbours: Annotated[
        Path | None,
        option("A table of pairs of neighbours, in place of the map's.", metavar="FILE"),
    ] = None,
    covariates: Annotated[
        Texts,
        option(
            "Columns that describe the areas, or a file of them, or a file and its columns to use.",
            metavar="FILE_OR_COLUMNS",
        ),
    ] = None,
    within: Annotated[str | None, option("The column of regions.", metavar="COLUMN")] = None,
    reference: Annotated[
        str | None, option("An area to count excess deaths against, too.", metavar="AREA")
    ] = None,
    score: Annotated[
        str | None, option("A covariate along which to give the SII.", metavar="COLUMN")
    ] = None,
    higher_is_deprived: Annotated[
        bool, option("What a high score means.", "--higher-is-deprived/--higher-is-advantaged")
    ] = True,
    prior: Priors = None,
) -> int:
    """Estimate and map the mortality of every small area.

    The default method is a nested Laplace approximation. '--method mcmc' samples exactly.
    """
    from bayesmort.cli.running import execute_one, task_of

    table, names = table_and_names(covariates)
    # A slope along a score that the model does not know would be too flat.
    if score and score not in names and (names or not table):
        names = [*names, score]
    model = bayesmort.SmallArea(
        group,
        neighbours,
        boundaries,
        names or table or (),
        within,
        area_table=table if names else None,
        priors=parse_priors(prior),
    )
    against: list[Keywords] = [
        {"reference": each} for each in ("best", "best_tenth", reference) if each
    ]
    optional: dict[str, list[Keywords]] = {"change": [{}], "life_expectancy_gap": [{}]}
    wanted: dict[str, list[Keywords]] = {
        "results": [{}],
        "excess_fraction": against,
        "excess_deaths": against,
    }
    if score:
        along: list[Keywords] = [{"score": score, "higher_is_deprived": higher_is_deprived}]
        wanted["sii"], optional["life_expectancy_sii"] = along, along
    task = task_of("areas", model, data, Batches())
    task = replace(task, quantities=wanted | optional, optional=list(optional))
    return execute_one(task, Batches(), how)


def table_and_names(covariates: list[str] | None) -> tuple[str | None, list[str]]:
    """Part the values of --covariates into any file of facts by area, and names of columns."""
    from bayesmort.core.area_table import names_a_file

    files = [each for each in covariates or () if names_a_file(each)]
    if len(files) > 1:
        raise SpecificationError("--covariates takes one file. Join the two by area first.")
    names = parse_list([each for each in covariates or () if each not in files])
    return files[0] if files else None, names


def hint(rows: "pd.DataFrame", by: list[str]) -> str:
    """Point someone who fits many areas one by one to the command that fits them together."""
    from bayesmort.data.columns import normalise, role_of

    for name in by:
        count = max((rows[c].nunique() for c in rows if normalise(c) == normalise(name)), default=0)
        if count >= MANY_AREAS and role_of(name) is None:
            return (
                f"If these {count:,} populations are areas, 'bayesmort areas FILE --group {name}' "
                "fits them together, which is far quicker and more accurate for the small ones."
            )
    return ""

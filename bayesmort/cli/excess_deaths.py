"""The command that counts excess deaths."""

from dataclasses import replace
from typing import Annotated

import bayesmort
from bayesmort.cli.options import Batches, Input, Priors, Run, Texts, option
from bayesmort.cli.parsing import parse_numbers, parse_priors


def excess_deaths(
    data: Input,
    batches: Batches,
    how: Run,
    years: Annotated[
        list[str], option("The years to judge, as in 2020,2021 or 2020..2022.", metavar="YEARS")
    ],
    group: Annotated[
        str | None,
        option("The column of groups fitted together.  [default: sex]", metavar="COLUMN"),
    ] = None,
    ages: Annotated[
        Texts,
        option("Where the table's bands start.  [default: 0,15,65,75,85]", metavar="AGES"),
    ] = None,
    baseline_years: Annotated[int, option("How many earlier years to fit.")] = 15,
    exclude_years: Annotated[
        Texts,
        option(
            "Years to keep out of the baseline, or none.  [default: 2020..2022]", metavar="YEARS"
        ),
    ] = None,
    prior: Priors = None,
) -> int:
    """Count deaths above a forecast from earlier years."""
    from bayesmort.analysis.plan import Beside
    from bayesmort.cli.running import execute_one, task_of
    from bayesmort.families.forecast.excess_deaths.report import BESIDE_THE_LINE

    model = bayesmort.ExcessDeaths(
        _years(years, "--years"), group, baseline_years=baseline_years, priors=parse_priors(prior)
    )
    if exclude_years:
        model = replace(model, exclude_years=_years(exclude_years, "--exclude-years"))
    task = replace(
        task_of("excess-deaths", model, data, batches),
        quantities={"excess_table": [{"ages": parse_numbers(ages, "--ages") or None}]},
        beside=Beside(BESIDE_THE_LINE),
    )
    return execute_one(task, batches, how)


def _years(texts: list[str], flag: str) -> tuple[int, ...]:
    from bayesmort.families.forecast.grid import as_years

    return () if texts == ["none"] else tuple(as_years(flag, parse_numbers(texts, flag)))

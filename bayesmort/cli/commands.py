"""The commands. Each imports what it needs when it runs."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesmort
from bayesmort.cli.options import (
    Batches,
    Censored,
    Departure,
    Input,
    Likelihood,
    Priors,
    Run,
    Texts,
    grouped,
    option,
)
from bayesmort.cli.parsing import (
    parse_censored,
    parse_departure,
    parse_list,
    parse_numbers,
    parse_priors,
    parse_series,
)
from bayesmort.cli.terminal import say
from bayesmort.errors import SpecificationError, unknown_name

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
FORECAST_MODELS = {
    "lee-carter": "LeeCarter",
    "li-lee": "LiLee",
    "cairns-blake-dowd": "CairnsBlakeDowd",
    "brass": "Brass",
    "kermack": "Kermack",
    "age-period-cohort": "AgePeriodCohort",
    "renshaw-haberman": "RenshawHaberman",
    "plat": "Plat",
}


def _show_version(asked: bool) -> None:
    if asked:
        say(f"bayesmort {bayesmort.__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian mortality and health-inequality analysis."""


@app.command()
@grouped
def demo(how: Run) -> int:
    """Analyse the bundled Danish tables."""
    from bayesmort.analysis.plan import Analysis
    from bayesmort.analysis.presets import DEMO_TITLE, demo_tasks
    from bayesmort.cli.running import execute

    return execute(Analysis(DEMO_TITLE, demo_tasks(), {"random_seed": 1}), how, Batches(), "")


@app.command()
@grouped
def inspect(data: Input) -> None:
    """Show how a file is read, and what is left out."""
    from bayesmort.cli.inspection import show

    show(data)


@app.command()
@grouped
def excess_fraction(
    data: Input,
    batches: Batches,
    how: Run,
    group: Annotated[
        str | None, option("The column of groups, if several could be.", metavar="COLUMN")
    ] = None,
    risks: Annotated[
        str | None,
        option(
            "geometric, lognormal or flexible.  [default: flexible, beside geometric]",
            metavar="NAME",
        ),
    ] = None,
    reference: Annotated[
        str | None, option("A group to compare with, in place of the lowest.", metavar="GROUP")
    ] = None,
    strata: Annotated[
        Texts,
        option("Columns to standardise for, if there are no expected counts.", metavar="COLUMNS"),
    ] = None,
    prior: Priors = None,
) -> int:
    """Estimate the share of cases due to inequality."""
    from bayesmort.analysis.presets import excess_models, group_column, require_expected
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute_one

    tables = Tables()
    adjusted = parse_list(strata)
    if not adjusted:
        require_expected(data.selection(), tables)
    group = group or group_column(data.selection(), tables, [*parse_list(batches.by), *adjusted])
    model, beside = excess_models(
        risks, group=group, reference=reference, strata=adjusted, priors=parse_priors(prior)
    )
    more: dict[str, Any] = {"quantities": {"relative_risks": [{}]}, "beside": beside}
    return execute_one("excess-fraction", model, data, batches, how, tables, **more)


@app.command()
@grouped
def life_expectancy(
    data: Input,
    batches: Batches,
    how: Run,
    law: Annotated[
        str | None, option("See 'bayesmort laws'.  [default: Hannerz's, by sex]", metavar="NAME")
    ] = None,
    departure: Departure = None,
    age: Annotated[Texts, option("Further ages to give it at.", metavar="AGES")] = None,
    likelihood: Likelihood = "poisson",
    censored: Censored = "0",
    prior: Priors = None,
) -> int:
    """Estimate life expectancy from a mortality law."""
    from bayesmort.analysis.plan import Analysis
    from bayesmort.analysis.presets import BESIDE_LAW, GENERAL_LAW, tasks_by_sex
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute, task_of

    wanted: dict[str, Any] = {} if batches.by else {"life_table": [{}]}
    if age:
        wanted["life_expectancy"] = [{"age": parse_numbers(age, "--age")}]
    tables = Tables()
    rows = tables.rows(data.selection())
    shared = {
        "likelihood": likelihood,
        "censored": parse_censored(censored),
        "priors": parse_priors(prior),
        "departure": parse_departure(departure, is_named=law is not None),
    }
    model = bayesmort.MortalityLaw(law or GENERAL_LAW, **(shared if law else {}))
    task = task_of("life-expectancy", model, data, batches, quantities=wanted, beside=BESIDE_LAW)
    tasks = tasks_by_sex(task, rows, law, shared)
    return execute(Analysis("Life expectancy", tasks), how, batches, task.name, tables)


@app.command()
def laws() -> None:
    """List the mortality laws, with their ages and formulas."""
    for law in bayesmort.list_laws().itertuples():
        say(f"{law.law}  (ages {law.ages})\n    {law.formula}")


@app.command()
@grouped
def gradient(
    data: Input,
    batches: Batches,
    how: Run,
    group: Annotated[str, option("The column of socioeconomic groups.", metavar="COLUMN")],
    order: Annotated[
        Texts,
        option(
            "Every group, from most to least advantaged: high,mid,low or 10..1.", metavar="GROUPS"
        ),
    ] = None,
    standard: Annotated[
        str, option("A standard population's name, a file with age and weight, or none.")
    ] = "ESP2013",
    cause: Annotated[str | None, option("The column of causes.", metavar="COLUMN")] = None,
    period: Annotated[str | None, option("The column of periods.", metavar="COLUMN")] = None,
    covariates: Annotated[Texts, option("Columns to adjust for.", metavar="COLUMNS")] = None,
    rank_within: Annotated[
        Texts, option("Rank the groups within these, such as age.", metavar="COLUMNS")
    ] = None,
    per: Annotated[float, option("The person-years that rates are per.")] = 100_000,
    likelihood: Annotated[str, option("poisson, or binomial for a prevalence.")] = "poisson",
    censored: Censored = "0",
    prior: Priors = None,
) -> int:
    """Estimate the relative and slope indices of inequality."""
    from bayesmort.analysis.presets import read_standard, refuse_unordered
    from bayesmort.cli.running import execute_one

    if not order:
        refuse_unordered(data.selection(), group)
    weights = read_standard(Path(standard)) if Path(standard).suffix else standard
    model = bayesmort.SocialGradient(
        group,
        parse_series(order),
        standard=None if standard.lower() == "none" else weights,
        cause=cause,
        period=period,
        covariates=parse_list(covariates),
        rank_within=parse_list(rank_within),
        per=per,
        likelihood=likelihood,
        censored=parse_censored(censored),
        priors=parse_priors(prior),
    )
    return execute_one("gradient", model, data, batches, how)


@app.command()
@grouped
def forecast(
    data: Input,
    batches: Batches,
    how: Run,
    model: Annotated[
        str | None,
        option(f"{', '.join(FORECAST_MODELS)}.  [default: lee-carter]", metavar="NAME"),
    ] = None,
    departure: Departure = None,
    years: Annotated[int, option("How many years ahead.")] = 30,
    group: Annotated[
        str | None, option("The column of populations fitted together.", metavar="COLUMN")
    ] = None,
    jump_off: Annotated[str, option("Start from the fitted or the observed rates.")] = "fitted",
    exclude_years: Annotated[Texts, option("Years to leave out.", metavar="YEARS")] = None,
    backtest: Annotated[
        Texts,
        option(
            "Fit up to each of these years, and score the forecast of the rest.", metavar="YEARS"
        ),
    ] = None,
    likelihood: Annotated[
        str | None, option("poisson or negative_binomial.", metavar="NAME")
    ] = None,
    trend: Annotated[str | None, option("changing_drift or random_walk.", metavar="NAME")] = None,
    prior: Priors = None,
) -> int:
    """Forecast death rates and life expectancy."""
    from bayesmort.analysis.presets import BESIDE_FORECAST
    from bayesmort.cli.running import execute_one

    departure = parse_departure(departure, is_named=model is not None)
    name = FORECAST_MODELS.get((model or "lee-carter").lower().replace("_", "-"), model or "")
    if name not in FORECAST_MODELS.values():
        raise SpecificationError(unknown_name("model", model, FORECAST_MODELS))
    if name == "LiLee" and group is None:
        raise SpecificationError("li-lee forecasts several populations together. Add --group.")
    if departure and name not in ("LeeCarter", "LiLee"):
        raise SpecificationError("Only lee-carter and li-lee take --departure.")
    chosen = {"likelihood": likelihood, "trend": trend, "departure": departure}
    specification = getattr(bayesmort, name)(
        group=group,
        exclude_years=parse_numbers(exclude_years, "--exclude-years"),
        priors=parse_priors(prior),
        **{key: value for key, value in chosen.items() if value is not None},
    )
    ahead = {"years": years, "jump_off": jump_off}
    scored = {"origins": parse_numbers(backtest, "--backtest")} if backtest else None
    more: dict[str, Any] = {"forecast": ahead, "backtest": scored, "beside": BESIDE_FORECAST}
    return execute_one("forecast", specification, data, batches, how, **more)


@app.command()
@grouped
def run(
    batches: Batches,
    how: Run,
    file: Annotated[Path, typer.Argument(help="The analysis file.", metavar="ANALYSIS.toml")],
) -> int:
    """Run an analysis file. Options outrank its settings."""
    from bayesmort.analysis.files import read_analysis
    from bayesmort.cli.running import execute

    analysis = read_analysis(file)
    if by := parse_list(batches.by):
        analysis = replace(analysis, tasks=[replace(task, by=by) for task in analysis.tasks])
    return execute(analysis, how, batches, file.stem)


@app.command()
def report(
    saved: Annotated[Path, typer.Argument(help="A saved fit.", metavar="SAVED.nc")],
    output: Annotated[
        Path | None, option("An .html file or a folder.  [default: SAVED.html]", "--output", "-o")
    ] = None,
    title: Annotated[str | None, option("The report's title.")] = None,
) -> None:
    """Write the report of a saved fit."""
    fit = bayesmort.load(saved)
    path = output or saved.parent
    if path.suffix.lower() not in (".html", ".htm"):
        path /= f"{saved.stem}.html"
    say(f"The report is {fit.report(path, title)}")

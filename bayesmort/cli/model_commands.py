"""The commands that fit a model to a file. Each imports what it needs when it runs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import bayesmort
from bayesmort.cli import areas
from bayesmort.cli.options import (
    Batches,
    Censored,
    Departure,
    Input,
    Likelihood,
    Priors,
    Run,
    Texts,
    option,
)
from bayesmort.cli.parsing import (
    parse_censored,
    parse_departure,
    parse_formulas,
    parse_list,
    parse_numbers,
    parse_pairs,
    parse_priors,
    parse_series,
)
from bayesmort.cli.terminal import say
from bayesmort.errors import SpecificationError, unknown_name

if TYPE_CHECKING:
    from bayesmort.core.model import Model
    from bayesmort.types import Keywords

BRASS_SLOPES: dict[str, bool | str] = {"trend": True, "stationary": "stationary", "fixed": False}
FORECAST_MODELS = {
    "lee-carter": "LeeCarter",
    "li-lee": "LiLee",
    "cairns-blake-dowd": "CairnsBlakeDowd",
    "brass": "Brass",
    "kermack": "Kermack",
    "age-period-cohort": "AgePeriodCohort",
    "renshaw-haberman": "RenshawHaberman",
    "plat": "Plat",
    "m7": "M7",
}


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
    from bayesmort.cli.running import execute_one, task_of

    tables = Tables()
    adjusted = parse_list(strata)
    if not adjusted:
        require_expected(data.selection(), tables)
    group = group or group_column(data.selection(), tables, [*parse_list(batches.by), *adjusted])
    model, beside = excess_models(
        risks, group=group, reference=reference, strata=adjusted, priors=parse_priors(prior)
    )
    task = task_of("excess-fraction", model, data, batches)
    task = replace(task, quantities={"relative_risks": [{}]}, beside=beside)
    return execute_one(task, batches, how, tables)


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
    from bayesmort.analysis.presets import BESIDE_LAW
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute_by_sex
    from bayesmort.families.laws.graduation import default_law

    wanted: dict[str, list[Keywords]] = {} if batches.by else {"life_table": [{}]}
    if age:
        wanted["life_expectancy"] = [{"age": parse_numbers(age, "--age")}]

    def model_for(sex: str | None) -> "Model":
        return bayesmort.MortalityLaw(
            law or default_law(sex),
            likelihood=likelihood,
            censored=parse_censored(censored),
            priors=parse_priors(prior),
            departure=parse_departure(departure, is_named=law is not None),
        )

    tables = Tables()
    if batches.by and (hint := areas.hint(tables.rows(data.selection()), parse_list(batches.by))):
        say(hint, error=True)
    return execute_by_sex(
        "life-expectancy",
        model_for,
        data,
        batches,
        how,
        tables,
        wanted,
        BESIDE_LAW,
        serves_both=law is not None,
    )


def gradient(
    data: Input,
    batches: Batches,
    how: Run,
    group: Annotated[
        str | None,
        option("The column of socioeconomic groups, or with --score of areas.", metavar="COLUMN"),
    ] = None,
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
    covariates: Annotated[
        Texts,
        option(
            "Columns to adjust for, or a file with each area's score.", metavar="FILE_OR_COLUMNS"
        ),
    ] = None,
    rank_within: Annotated[
        Texts, option("Rank the groups within these, such as age.", metavar="COLUMNS")
    ] = None,
    per: Annotated[float, option("The person-years that rates are per.")] = 100_000,
    likelihood: Annotated[str, option("poisson, or binomial for a prevalence.")] = "poisson",
    censored: Censored = "0",
    prior: Priors = None,
    score: Annotated[
        str | None, option("Numbers that rank the areas, in place of --order.", metavar="COLUMN")
    ] = None,
    higher_is_deprived: Annotated[
        bool | None,
        option("What a high score means.", "--higher-is-deprived/--higher-is-advantaged"),
    ] = None,
    quantiles: Annotated[
        int | None,
        option("Groups of equal population to form from the score.  [default: each area]"),
    ] = None,
    strata: Annotated[str | None, option("A survey's strata.", metavar="COLUMN")] = None,
    clusters: Annotated[
        str | None, option("A survey's primary sampling units.", metavar="COLUMN")
    ] = None,
) -> int:
    """Estimate the relative and slope indices of inequality, and the gap in life expectancy.

    Name a survey's weights with '--column weight=NAME'.
    """
    from bayesmort.analysis.presets import read_standard, refuse_unordered
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute_one, task_of
    from bayesmort.data.columns import candidates

    tables, (table, adjusted) = Tables(), areas.table_and_names(covariates)
    if group is None and score is None:
        raise SpecificationError("Rank the groups with --group and --order, or with --score.")
    if group is None:
        has_areas = table or candidates(tables.rows(data.selection()).columns, "area")
        group = score if score and not has_areas else "area"
    if not order and score is None and table is None and quantiles is None:
        refuse_unordered(data.selection(), group)
    weights = read_standard(Path(standard)) if Path(standard).suffix else standard
    model = bayesmort.SocialGradient(
        group,
        parse_series(order) if order else None,
        standard=None if standard.lower() == "none" else weights,
        cause=cause,
        period=period,
        covariates=adjusted,
        rank_within=parse_list(rank_within),
        per=per,
        likelihood=likelihood,
        censored=parse_censored(censored),
        priors=parse_priors(prior),
        score=score,
        higher_is_deprived=higher_is_deprived,
        quantiles=quantiles,
        area_table=table,
        strata=strata,
        clusters=clusters,
    )
    return execute_one(task_of("gradient", model, data, batches), batches, how, tables)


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
        str | None, option("poisson, negative_binomial or binomial.", metavar="NAME")
    ] = None,
    trend: Annotated[str | None, option("changing_drift or random_walk.", metavar="NAME")] = None,
    prior: Priors = None,
    slope: Annotated[
        str | None,
        option(
            "For brass: beta may trend, be stationary or be fixed at 1.",
            metavar="trend|stationary|fixed",
        ),
    ] = None,
) -> int:
    """Forecast death rates and life expectancy."""
    from bayesmort.analysis.presets import BESIDE_FORECAST
    from bayesmort.cli.running import execute_one, task_of

    departure = parse_departure(departure, is_named=model is not None)
    name = FORECAST_MODELS.get((model or "lee-carter").lower().replace("_", "-"), model or "")
    if name not in FORECAST_MODELS.values():
        raise SpecificationError(unknown_name("model", model, FORECAST_MODELS))
    if name == "LiLee" and group is None:
        raise SpecificationError("li-lee forecasts several populations together. Add --group.")
    if departure and name not in ("LeeCarter", "LiLee"):
        raise SpecificationError("Only lee-carter and li-lee take --departure.")
    if slope is not None and name != "Brass":
        raise SpecificationError("Only brass takes --slope.")
    if slope is not None and slope not in BRASS_SLOPES:
        raise SpecificationError(unknown_name("slope", slope, BRASS_SLOPES))
    chosen = {
        "likelihood": likelihood,
        "trend": trend,
        "departure": departure,
        "slope": BRASS_SLOPES.get(slope or ""),
    }
    specification = getattr(bayesmort, name)(
        group=group,
        exclude_years=parse_numbers(exclude_years, "--exclude-years"),
        priors=parse_priors(prior),
        **{key: value for key, value in chosen.items() if value is not None},
    )
    ahead = {"years": years, "jump_off": jump_off}
    scored = {"origins": parse_numbers(backtest, "--backtest")} if backtest else None
    task = task_of("forecast", specification, data, batches)
    task = replace(task, forecast=ahead, backtest=scored, beside=BESIDE_FORECAST)
    return execute_one(task, batches, how)


def relational(
    data: Input,
    batches: Batches,
    how: Run,
    group: Annotated[
        str | None, option("The column of groups, if several could be, or none.", metavar="COLUMN")
    ] = None,
    standard: Annotated[
        str | None,
        option(
            "A ready standard, a law to estimate, a file with a life table or counts, or a saved "
            "fit of a law.  [default: Sweden in 1982, by sex]",
            metavar="NAME|FILE",
        ),
    ] = None,
    relation: Annotated[
        str | None,
        option(
            "hannerz, proportional_odds, proportional_hazards or brass.  [default: hannerz]",
            metavar="NAME",
        ),
    ] = None,
    departure: Departure = None,
    theta0: Annotated[
        str | None,
        option(
            "How levels differ: none, shared, group or pooled.  [default: group]", metavar="HOW"
        ),
    ] = None,
    theta1: Annotated[str | None, option("The same for infancy.", metavar="HOW")] = None,
    theta2: Annotated[str | None, option("The same for adult life.", metavar="HOW")] = None,
    theta3: Annotated[str | None, option("The same for old age.", metavar="HOW")] = None,
    alpha: Annotated[str | None, option("The same for the accident hump.", metavar="HOW")] = None,
    covariates: Annotated[
        Texts, option("Columns that describe whole groups.", metavar="COLUMNS")
    ] = None,
    start_age: Annotated[
        float | None, option("Count the odds of dying from here.  [default: the first age]")
    ] = None,
    reference: Annotated[
        str | None, option("A group from which to measure the gaps.", metavar="GROUP")
    ] = None,
    age: Annotated[Texts, option("Further ages to give it at.", metavar="AGES")] = None,
    likelihood: Likelihood = "poisson",
    prior: Priors = None,
) -> int:
    """Estimate each group's life expectancy from a standard."""
    from bayesmort.analysis import presets
    from bayesmort.analysis.selection import Tables
    from bayesmort.cli.running import execute_by_sex

    tables, selection, adjusted = Tables(), data.selection(), parse_list(covariates)
    rows = tables.rows(selection)
    group = presets.relational_group(selection, tables, group, [*parse_list(batches.by), *adjusted])
    first_age = presets.youngest_age(selection, rows) if start_age is None else start_age

    def model_for(sex: str | None) -> "Model":
        return bayesmort.Relational(
            group,
            presets.relational_standard(standard, sex),
            (relation or "hannerz").lower().replace("-", "_"),
            theta0=theta0 or ("pooled" if adjusted else "group"),
            theta1=theta1 or "none",
            theta2=theta2 or "none",
            theta3=theta3 or "none",
            alpha=alpha or "none",
            likelihood=likelihood,
            start_age=first_age,
            covariates=tuple(adjusted),
            departure=parse_departure(departure, is_named=relation is not None),
            priors=parse_priors(prior),
        )

    ages = {"age": parse_numbers(age, "--age")} if age else {}
    wanted: dict[str, list[Keywords]] = {} if batches.by else {"life_table": [{}]}
    if ages:
        wanted["life_expectancy"] = [ages]
    if reference is not None:
        reference = presets.known_group(rows, group, reference)
        youngest = max(first_age, presets.youngest_age(selection, rows))
        at = {"age": sorted({youngest, *ages["age"]})} if ages else {}
        wanted["life_expectancy_gap"] = [{**at, "reference": reference}]
    return execute_by_sex(
        "relational",
        model_for,
        data,
        batches,
        how,
        tables,
        wanted,
        presets.BESIDE_RELATION,
        group=group,
    )


def competing_risks(
    data: Input,
    batches: Batches,
    how: Run,
    formula: Annotated[
        list[str],
        option(
            "The terms, as in 'sex + log(income)', or 1 for none. For a cause's own terms, give "
            "each cause one: 'cancer ~ sex'.",
            metavar="TERMS",
        ),
    ],
    censored: Censored = "0",
    breaks: Annotated[
        Texts, option("The edges of the age bands.  [default: every five years]", metavar="AGES")
    ] = None,
    baseline: Annotated[
        str, option("free, or smooth for narrow bands and rare causes.", metavar="NAME")
    ] = "free",
    shrink: Annotated[
        Texts, option("Terms to draw together across causes, or all.", metavar="TERMS")
    ] = None,
    tail: Annotated[
        str, option("gompertz or constant, past the oldest age seen.", metavar="NAME")
    ] = "gompertz",
    person: Annotated[
        Texts,
        option(
            "The standard person, as in married=1,sex=male.  [default: typical]", metavar="VALUES"
        ),
    ] = None,
    change: Annotated[
        Texts, option("A change to that person, as in married=0. Repeat it.", metavar="VALUES")
    ] = None,
    age: Annotated[
        float | None, option("The age of life expectancy.  [default: the first]")
    ] = None,
    until: Annotated[
        float | None, option("Count the years lost, and the cohort's years lived, up to this age.")
    ] = None,
    no_records: Annotated[
        bool, option("Keep individual records out of the saved fit.", "--no-records")
    ] = False,
    prior: Priors = None,
) -> int:
    """Estimate hazard ratios by cause from individual records."""
    from bayesmort.cli.running import execute_one, task_of

    shrunk = parse_list(shrink)
    model = bayesmort.CompetingRisks(
        parse_formulas(formula),
        parse_numbers(breaks, "--breaks") or None,
        parse_censored(censored),
        baseline=baseline,
        shrink=shrunk == ["all"] if shrunk in ([], ["all"]) else shrunk,
        tail=tail,
        standard_person=parse_pairs(parse_list(person), "--person") or None,
        changes={text: parse_pairs(parse_list([text]), "--change") for text in change or ()}
        or None,
        priors=parse_priors(prior),
    )
    span = {"age": age} | ({} if until is None else {"until": until})
    wanted: dict[str, list[Keywords]] = {
        "compare_causes": [{}],
        "life_expectancy_table": [{"age": age}],
        "years_lost": [span],
    }
    if until is not None:
        wanted["life_expectancy"] = [span]
    task = replace(
        task_of("competing-risks", model, data, batches),
        quantities=wanted,
        optional=["compare_causes", "years_lost"],
        save_records=not no_records,
    )
    return execute_one(task, batches, how)


COMMANDS = (excess_fraction, life_expectancy, relational, gradient, forecast, competing_risks)

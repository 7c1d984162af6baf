"""The groups of options that commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort.cli.parsing import parse_filters, parse_labels, parse_list, parse_pairs, parse_ranges

if TYPE_CHECKING:
    from bayesmort.analysis.selection import Selection
    from bayesmort.analysis.source import FileSource


def option(text: str, *names: str, metavar: str | None = None) -> object:
    return typer.Option(*names, help=text, metavar=metavar)


Texts = list[str] | None
Priors = Annotated[Texts, option("A prior, as in 'c=Normal(mu=0.1, sigma=0.02)'.", metavar="PRIOR")]
Likelihood = Annotated[str, option("poisson, binomial or negative_binomial.", metavar="NAME")]
Departure = Annotated[
    str | None,
    option("smooth or none.  [default: smooth, unless a model is named]", metavar="NAME"),
]
Censored = Annotated[
    str, option("In records, the events of people alive at exit, or empty.", metavar="EVENTS")
]
By = Annotated[Texts, option("Fit each value of these columns by itself.", metavar="COLUMNS")]


@dataclass(frozen=True)
class Input:
    """A file, how to read it, and which of its rows to use."""

    file: Annotated[Path, typer.Argument(help="The table.", metavar="FILE")]
    where: Annotated[
        Texts,
        option(
            "Keep rows: sex=female, year=2010,2011, age=50..90, 'age>=50' or region!=North.",
            "--where",
            "-w",
            metavar="FILTER",
        ),
    ] = None
    sum_over: Annotated[
        Texts, option("Add up the counts over these columns, such as sex.", metavar="COLUMNS")
    ] = None
    column: Annotated[
        Texts,
        option("A role's column, as in exposure=Residents.", "--column", "-c", metavar="ROLE=NAME"),
    ] = None
    exposures: Annotated[Path | None, option("A second file with the population.")] = None
    sheet: Annotated[str | None, option("The sheet's name, or its position from 1.")] = None
    exposure_sheet: Annotated[str | None, option("The sheet with the population.")] = None
    encoding: Annotated[str | None, option("Such as cp1250.")] = None
    separator: Annotated[str | None, option("One character, tab or space.")] = None
    decimal: Annotated[str | None, option("The decimal mark: . or ,")] = None
    header_row: Annotated[int | None, option("The line of the column names.")] = None
    day_first: Annotated[
        bool | None, option("How to read 01/02/2020.", "--day-first/--month-first")
    ] = None
    missing: Annotated[Texts, option("A further mark for a missing number.", metavar="MARK")] = None
    suppressed: Annotated[
        Texts, option("A mark that hides a small count, as in '*=1..4'.", metavar="MARK=RANGE")
    ] = None
    dash: Annotated[str | None, option("What a dash among counts means: zero or missing.")] = None
    value: Annotated[str | None, option("What a wide table's values are, such as deaths.")] = None
    keep_totals: Annotated[bool, option("Keep rows such as 'Both sexes'.", "--keep-totals")] = False
    label: Annotated[
        Texts, option("What a label means, as in sex:1=male.", metavar="COLUMN:LABEL=MEANING")
    ] = None

    def source(self) -> "FileSource":
        from bayesmort.analysis.source import FileSource, split_roles
        from bayesmort.data.reading.options import Options

        roles, _ = split_roles(parse_pairs(self.column, "--column"))
        options = Options(
            columns=roles,
            sheet=self.sheet,
            encoding=self.encoding,
            separator=self.separator,
            decimal=self.decimal,
            header_row=self.header_row,
            day_first=self.day_first,
            missing=self.missing or (),
            suppressed=parse_ranges(self.suppressed) or None,
            dash=self.dash,
            value=self.value,
            keep_totals=self.keep_totals,
            labels=parse_labels(self.label) or None,
        )
        second = self.exposures and self.exposures.expanduser()
        return FileSource(self.file.expanduser(), options, second, self.exposure_sheet)

    def selection(self) -> "Selection":
        from bayesmort.analysis.selection import Selection

        return Selection(self.source(), [parse_filters(self.where)], parse_list(self.sum_over))

    def model_columns(self) -> dict[str, str]:
        """The choices of ``--column`` that are left for the model."""
        from bayesmort.analysis.source import split_roles

        return split_roles(parse_pairs(self.column, "--column"))[1]


@dataclass(frozen=True)
class Run:
    """How to sample, and where to write. None leaves a setting to its default."""

    output: Annotated[Path | None, option("The output folder.", "--output", "-o")] = None
    draws: Annotated[int | None, option("Draws in each chain.  [default: 1000]")] = None
    chains: Annotated[int | None, option("Chains.  [default: 4]")] = None
    random_seed: Annotated[
        int | None, option("The same seed gives the same draws.", "--seed", "--random-seed")
    ] = None
    method: Annotated[str | None, option("mcmc, or laplace for a quick approximation.")] = None
    sampler: Annotated[
        str | None, option("bayesmort, pymc or nutpie.  [default: bayesmort]", metavar="NAME")
    ] = None
    quiet: Annotated[bool, option("Show no progress.", "--quiet", "-q")] = False
    strict: Annotated[bool, option("Exit with status 1 if a fit failed.", "--strict")] = False
    require_check: Annotated[
        bool, option("Exit with status 3 if a leading model fails its check.", "--require-check")
    ] = False


@dataclass(frozen=True)
class Batches:
    """How to split the rows into populations, and where to fit those."""

    by: By = None
    jobs: Annotated[int, typer.Option("--jobs", "-j", min=1, help="Processes for --by.")] = 1
    scheduler: Annotated[
        str | None, option("A Dask scheduler for --by, such as tcp://HOST:8786.", metavar="ADDRESS")
    ] = None


def grouped(command: Callable[..., int | None]) -> Callable[..., int | None]:
    """Show Typer the fields of each dataclass argument as options of the command itself."""
    own = inspect.signature(command).parameters
    groups = {n: own[n].annotation for n, p in own.items() if is_dataclass(p.annotation)}
    flat = [parameter for name, parameter in own.items() if name not in groups]
    for group in groups.values():
        flat += inspect.signature(group).parameters.values()

    @wraps(command)
    def flattened(**given: object) -> int | None:
        built = {
            name: group(**{each.name: given.pop(each.name) for each in fields(group)})
            for name, group in groups.items()
        }
        return command(**built, **given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    flattened.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened

"""Where the data of an analysis come from."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

import bayesmort
from bayesmort import datasets
from bayesmort.data.columns import SYNONYMS
from bayesmort.data.frames import notices_of, warn_of
from bayesmort.data.reading.options import Options, errors_naming
from bayesmort.data.reading.pipeline import Reading, read
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Keywords


@dataclass(frozen=True)
class FileSource:
    """A user's file, with any second file or sheet that holds the population."""

    path: Path
    options: Options = field(default_factory=Options)
    exposures: Path | None = None
    exposure_sheet: str | int | None = None

    def __str__(self) -> str:
        return str(self.path)

    def read(self) -> Reading:
        return read(self.path, self.options, self.exposures, self.exposure_sheet)

    def load(self) -> pd.DataFrame:
        """The table, indexed by line, so that later messages point into the file."""
        reading = self.read()
        warn_of(reading.log.warnings)
        names = " and ".join(path.name for path in (self.path, self.exposures) if path)
        reading.table.attrs["notices"] = [*reading.account(names), *reading.log.notices]
        return reading.table


@dataclass(frozen=True)
class BundledSource:
    """A published table that comes with the package."""

    name: str

    def __str__(self) -> str:
        return f"dataset {self.name}"

    def load(self) -> pd.DataFrame:
        table = datasets.load(self.name)
        table.attrs["notices"] = [f"Source: {table.attrs['source']}."]
        return table


@dataclass(frozen=True)
class SimulatedSource:
    """The output of one of the package's simulators."""

    name: str
    arguments: Keywords = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = [each.removeprefix("simulate_") for each in dir(datasets) if "simulate_" in each]
        if self.name not in known:
            raise SpecificationError(unknown_name("simulator", self.name, known))
        check_arguments(self._simulator, self.arguments, "option")

    def __str__(self) -> str:
        return f"simulated {self.name}"

    @property
    def _simulator(self) -> Callable[..., pd.DataFrame]:
        return getattr(datasets, f"simulate_{self.name}")

    def load(self) -> pd.DataFrame:
        table = self._simulator(**self.arguments)
        if not any("simulated" in notice.lower() for notice in notices_of(table)):
            table.attrs["notices"] = ["These data are simulated.", *notices_of(table)]
        return table


@dataclass(frozen=True)
class RegisterSource:
    """A person-year panel, passed through steps of the register pipeline to become counts."""

    panel: "Source"
    steps: Mapping[str, Keywords]

    def __post_init__(self) -> None:
        for name, arguments in self.steps.items():
            check_arguments(getattr(bayesmort, name), arguments, f"{name} key", supplied=1)

    def __str__(self) -> str:
        return str(self.panel)

    def load(self) -> pd.DataFrame:
        table = self.panel.load()
        with errors_naming(self.panel):
            for name, arguments in self.steps.items():
                table = getattr(bayesmort, name)(table, **arguments)
        return table


Source = FileSource | BundledSource | SimulatedSource | RegisterSource


def split_roles(columns: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """Part the roles that the reader knows from those that only a model can judge."""
    known = {role: name for role, name in columns.items() if role in SYNONYMS}
    return known, {role: name for role, name in columns.items() if role not in known}


def check_arguments(
    function: Callable[..., object], arguments: Keywords, kind: str, supplied: int = 0
) -> None:
    """Refuse arguments that a function does not take, and name any that it needs.

    The first ``supplied`` parameters, such as ``self``, are not the user's to give.
    """
    parameters = list(inspect.signature(function).parameters.values())[supplied:]
    named = {each.name: each for each in parameters if each.kind is not each.VAR_KEYWORD}
    for name in arguments:
        if name not in named and len(named) == len(parameters):
            raise SpecificationError(unknown_name(kind, name, named))
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise SpecificationError(f"The {kind} {name!r} is missing. Add it.")

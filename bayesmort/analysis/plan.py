"""What an analysis asks for, whether it came from a file or from the command line."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import bayesmort
from bayesmort.analysis.selection import Selection
from bayesmort.analysis.source import check_arguments
from bayesmort.core.fit import Fit
from bayesmort.core.model import Model
from bayesmort.data.output import safe_file_name
from bayesmort.engine.settings import Settings, whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Keywords

_BACKTEST_KEYS = ("origins", "horizon", "age", "until", "classical")


@dataclass(frozen=True)
class Beside:
    """Other models of a task's family, by name, and a sentence on why their results differ.

    The classical result is always shown too. A batch shows that alone.
    """

    why: str
    models: Mapping[str, Model] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """One model, the rows it is fitted to, and what to compute from the fit.

    Attributes
    ----------
    by
        Columns that split the rows into populations, each fitted by itself.
    quantities
        Methods of the fit, with the arguments of each call. Each method gets a table of its own.
    optional
        The quantities that are left out if the data do not allow them.
    forecast, backtest
        The arguments of the fit's ``forecast``, and of ``bayesmort.backtest``.
    save_records
        Whether the saved fit may hold individual records.
    beside
        What to show beside the result in a table of methods, if there is to be one.
    """

    name: str
    model: Model
    data: Selection
    columns: Mapping[str, str] = field(default_factory=dict)
    by: Sequence[str] = ()
    quantities: Mapping[str, Sequence[Keywords]] = field(default_factory=dict)
    forecast: Keywords | None = None
    backtest: Keywords | None = None
    save_records: bool = True
    beside: Beside | None = None
    optional: Sequence[str] = ()

    def __post_init__(self) -> None:
        """Check now what would otherwise fail only after the sampling."""
        fit_class = self.model.fit_class()
        offered = [
            name
            for name in dir(fit_class)
            if callable(getattr(fit_class, name))
            and not (name.startswith("_") or hasattr(Fit, name) or name == "forecast")
        ]
        for name, calls in self.quantities.items():
            if name not in offered:
                raise SpecificationError(unknown_name("quantity", name, offered))
            for arguments in calls:
                check_arguments(getattr(fit_class, name), arguments, f"{name} key", supplied=1)
        forecast = getattr(fit_class, "forecast", None)
        if (self.forecast, self.backtest) != (None, None) and forecast is None:
            raise SpecificationError(f"{type(self.model).__name__} makes no forecast.")
        for key in self.backtest or {}:
            if key not in _BACKTEST_KEYS:
                raise SpecificationError(unknown_name("backtest key", key, _BACKTEST_KEYS))
        can_omit = "records" in inspect.signature(fit_class.save).parameters and not self.by
        if not self.save_records and not can_omit:
            raise SpecificationError(
                "save_records = false takes one CompetingRisks fit, without by."
            )
        if self.forecast is not None and forecast is not None:
            check_arguments(forecast, self.forecast, "forecast key", supplied=1)
            whole_number("years", self.forecast["years"], 1)


@dataclass(frozen=True)
class Analysis:
    """Tasks that share a title, sampler settings and an output folder."""

    title: str | None
    tasks: Sequence[Task]
    sampler: Keywords = field(default_factory=dict)

    def __post_init__(self) -> None:
        Settings(**{"draws": 1, "chains": 1, "random_seed": 0, **self.sampler})  # Checks them.

    def stem(self, name: str) -> str:
        """How the files of a task begin: with its name, made safe and distinct."""
        is_alone = sum(task.name.lower() == name.lower() for task in self.tasks) == 1
        return safe_file_name(name.lower() if is_alone else name)


def model_class(name: str) -> type[Model]:
    """Find a public model by its name."""
    if _is_model(name):
        found: type[Model] = getattr(bayesmort, name)
        return found
    known = [each for each in dir(bayesmort) if _is_model(each)]
    raise SpecificationError(unknown_name("model type", name, known))


def _is_model(name: str) -> bool:
    found = getattr(bayesmort, name) if name in dir(bayesmort) and name[0].isupper() else None
    return isinstance(found, type) and issubclass(found, Model) and found is not Model

"""Every released name that has since changed. Nothing else in the package uses the old ones."""

import sys
from importlib import import_module
from typing import Any

# Class -> released name -> today's name. A class's entry applies to its subclasses too.
METHODS = {
    "Model": {
        "_prepare": "prepare",
        "_declare": "declare",
        "_fit_class": "fit_class",
        "_start": "starting_point",
        "_steered": "with_pilot",
        "_classical": "estimate_classical",
        "_sample": "sample_posterior",
        "_sample_prior": "sample_prior",
        "_prior": "declare_prior",
        "_observe": "declare_deaths",
    },
    "Fit": {
        "_expected": "expected_deaths",
        "_headline": "headline",
        "_answer": "answer",
        "_plots": "plot_kinds",
        "_sections": "report_sections",
        "_title": "report_title",
        "_comparison_notes": "comparison_notes",
        "_doubts": "doubts",
        "_check": "run_check",
        "_observed": "observations",
        "_replicated_data": "replicated_data",
    },
}

# The modules from which the hooks took their tools.
MODULES = {
    "bayesmort.inference.ops": "bayesmort.engine.ops",
    "bayesmort.inference.settings": "bayesmort.engine.settings",
    "bayesmort.inference.classical": "bayesmort.core.classical",
}


class ReleasedNames:
    """Gives a method both its names in whichever class defines it, so `super()` finds either."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        ours = [each for each in cls.__mro__ if each.__module__.startswith("bayesmort.")]
        own = dict(vars(cls))
        for base in ours:
            for released, current in METHODS.get(base.__name__, {}).items():
                if (released in own) != (current in own):
                    method = own.get(released, own.get(current))
                    setattr(cls, current if released in own else released, method)
        if "_classical" in own and "fit_classical" not in own and hasattr(cls, "fit_classical"):
            cls.fit_classical = _fit_classical_with_options


def _fit_classical_with_options(
    model: Any, data: object, *, columns: object = None, **options: object
) -> object:
    """The released `fit_classical` handed any options on to the hook `_classical`."""
    return model.estimate_classical(model.prepare(data, columns), **options)


class ReleasedGap:
    """The forecasts' `gap`, whose result bears that name too."""

    def gap(self: Any, first: object, second: object, age: object = None, **options: object) -> Any:
        """The released name of `life_expectancy_gap`."""
        return self.life_expectancy_gap(first, second, age, **options).rename("gap")


def register_modules() -> None:
    """Make the released module paths importable."""
    for released, current in MODULES.items():
        parent, _, name = released.rpartition(".")
        sys.modules[released] = import_module(current)
        setattr(sys.modules[parent], name, sys.modules[released])

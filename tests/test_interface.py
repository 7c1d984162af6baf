"""Every public name, signature and flag. Run this file as a script to list an addition."""

import inspect
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import typer

import bayesmort as bm
from bayesmort.aliases import METHODS
from bayesmort.cli.commands import app
from bayesmort.core.classical import ClassicalFit

LISTING = Path(__file__).with_name("public_interface.txt")
REFERENCE = Path(__file__).resolve().parents[1] / "docs/reference"
# What these return passes only between the modules of the forecasts.
INTERNAL_HOOKS = {"formula", "benchmark"}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("bayesmort.")


def signature(function):
    """Without annotations, which print differently in each Python."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(cls):
    """Public methods, properties and fields, with those that a class inherits."""
    owners = [each for each in cls.__mro__ if is_ours(each)]
    found = {name: None for each in owners for name in inspect.get_annotations(each)}
    found |= {name: value for each in reversed(owners) for name, value in vars(each).items()}
    return {name: value for name, value in sorted(found.items()) if not name.startswith("_")}


def result_classes(exported):
    """The classes that public calls return, directly or through one another."""
    modules = [
        import_module(each.name)
        for each in pkgutil.walk_packages(bm.__path__, "bayesmort.")
        if each.name != "bayesmort.__main__"
    ]
    classes = {
        name: each
        for module in modules
        for name, each in inspect.getmembers(module, inspect.isclass)
        if is_ours(each)
    }
    results = (bm.Fit, ClassicalFit)
    found = {
        name: each
        for name, each in classes.items()
        if issubclass(each, results) and not any(map(is_ours, each.__subclasses__()))
    }
    waiting = [*exported, *found.values()]
    while waiting:
        thing = waiting.pop()
        for each in members(thing).values() if inspect.isclass(thing) else [thing]:
            if getattr(each, "__name__", None) in INTERNAL_HOOKS:
                continue
            returned = getattr(each, "__annotations__", {}).get("return")
            for name in re.findall(r"[\w.]+", str(returned)):
                name = name.rpartition(".")[2] if name.startswith("bayesmort.") else name
                if name in classes and name not in found:
                    found[name] = classes[name]
                    waiting.append(classes[name])
    return {name: each for name, each in sorted(found.items()) if each not in exported}


def member_lines(name, cls):
    for member, value in members(cls).items():
        if inspect.isfunction(value):
            yield f"{name}.{member}{signature(value)}"
        else:
            yield f"{name}.{member}"


def exported_names():
    names = {f"bm.{name}": getattr(bm, name) for name in bm.__all__ if name != "datasets"}
    names |= {f"bm.datasets.{name}": getattr(bm.datasets, name) for name in bm.datasets.__all__}
    return dict(sorted(names.items()))


def is_result(thing):
    """A class that calls return. Users do not make one, so its constructor is not promised."""
    others = (bm.Backtest, bm.Batch, bm.Calibration, bm.Check, bm.Diagnostics, bm.Forecast)
    results = (bm.Fit, bm.ClassicalFit, bm.Schedule, *others)
    return inspect.isclass(thing) and issubclass(thing, results) and thing is not bm.Fit


def listing():
    exported = exported_names()
    for name, thing in exported.items():
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
            continue
        yield name if is_result(thing) else f"{name}{signature(thing)}"
        if inspect.isclass(thing):
            yield from member_lines(name, thing)
    for name, cls in result_classes(list(exported.values())).items():
        yield from member_lines(name, cls)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        flags = ["/".join([*each.opts, *each.secondary_opts]) for each in command.params]
        yield " ".join(["bayesmort", name, *flags])


def test_the_interface_is_the_listed_one():
    listed, current = set(LISTING.read_text("utf-8").splitlines()), set(listing())
    assert listed - current == set(), "Released code may rely on these."
    assert current - listed == set(), "If these should be public for ever, list them."


def test_every_exported_name_is_in_the_manual():
    words = set(re.findall(r"\w+", (REFERENCE / "index.md").read_text("utf-8")))
    assert [name for name in exported_names() if name.rpartition(".")[2] not in words] == []
    pages = "".join(page.read_text("utf-8") for page in REFERENCE.glob("*.md"))
    lacking = [name for name in exported_names() if f"::: bayesmort.{name[3:]}\n" not in pages]
    assert [name for name in lacking if not name.endswith(("Error", "Warning"))] == []


def public_calls():
    """What a user calls. The hooks are for authors of models, and have a line each."""
    hooks = {*METHODS["Model"].values(), *METHODS["Fit"].values(), "build_prepared", "status_lines"}
    hooks |= {"next_to_try", "cell_labels", "total_log_likelihood"}
    hooks |= {"default_draws", "values_in_a_draw"}
    exported = exported_names()
    for name, thing in (exported | result_classes(list(exported.values()))).items():
        if not inspect.isclass(thing):
            yield name, thing
            continue
        for member, value in members(thing).items():
            # An alias keeps its released signature, and points to today's documentation.
            is_current = inspect.isfunction(value) and value.__module__ != "bayesmort.aliases"
            if is_current and member not in {*hooks, *INTERNAL_HOOKS}:
                yield f"{name}.{member}", getattr(thing, member)


def test_every_public_call_documents_its_arguments_and_its_result():
    lacking = set()
    for name, function in public_calls():
        text = inspect.getdoc(function) or ""
        listed = re.findall(r"\w+", text.partition("Parameters\n---")[2].partition("Returns\n")[0])
        arguments = set(inspect.signature(function).parameters) - {"self"}
        lacking |= {f"{function.__qualname__}: {each}" for each in arguments - set(listed)}
        if "Returns\n---" not in text and function.__annotations__.get("return") is not None:
            lacking.add(f"{function.__qualname__}: Returns")
        assert not re.search(r"\*\*(options|conventions)", signature(function)), name
    assert sorted(lacking) == []


def test_importing_and_asking_for_help_load_no_pymc():
    program = (
        "import atexit, sys, bayesmort\n"
        "atexit.register(lambda: print('loaded:', {'pymc', 'pytensor'} & set(sys.modules)))\n"
        "from bayesmort.cli import main\n"
        "main()"
    )
    result = subprocess.run([sys.executable, "-c", program, "--help"], capture_output=True)
    assert b"excess-fraction" in result.stdout
    assert b"loaded: set()" in result.stdout


if __name__ == "__main__":
    LISTING.write_text("\n".join(listing()) + "\n", "utf-8")

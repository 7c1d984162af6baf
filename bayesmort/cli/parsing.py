"""The small notations of the options: lists, pairs, filters and priors."""

import csv
import re
from collections.abc import Sequence

from bayesmort.errors import SpecificationError


def parse_list(texts: Sequence[str] | None) -> list[str]:
    """Read a list given with commas, or by repeating an option. Double quotes protect a comma."""
    rows = csv.reader((" ".join(text.splitlines()) for text in texts or ()), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def parse_series(texts: Sequence[str] | None) -> list[str]:
    """Read a list in which ``1..4`` and ``4..1`` stand for runs of whole numbers."""
    items: list[str] = []
    for item in parse_list(texts):
        if run := re.fullmatch(r"(\d{1,4})\.\.(\d{1,4})", item):
            first, last = int(run[1]), int(run[2])
            step = 1 if last >= first else -1
            width = min(len(run[1]), len(run[2]))  # 01..10 keeps its zeros.
            items += [f"{number:0{width}}" for number in range(first, last + step, step)]
        else:
            items.append(item)
    return items


def parse_numbers(texts: Sequence[str] | None, option: str) -> list[float]:
    try:
        numbers = [float(item) for item in parse_series(texts)]
    except ValueError:
        raise SpecificationError(f"{option} takes numbers, not {','.join(texts or ())}.") from None
    return [int(number) if number.is_integer() else number for number in numbers]


def parse_censored(text: str) -> str | list[str | None] | None:
    """Read the events of people alive at exit. The word "empty" stands for an empty cell."""
    events = [None if item == "empty" else item for item in parse_list([text])]
    return events[0] if len(events) == 1 else events


def parse_pairs(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in pairs:
            raise SpecificationError(f"{option} takes NAME=VALUE, once a name, not {text!r}.")
        pairs[name] = value
    return pairs


def parse_ranges(texts: Sequence[str] | None) -> dict[str, list[int]]:
    """Read options such as ``*=1..4`` as each mark's least and most."""
    ranges = {}
    for text in texts or ():
        match = re.fullmatch(r"(.+)=(\d+)\.\.(\d+)", text)
        if match is None:
            raise SpecificationError(f"Write --suppressed like '*=1..4', not {text!r}.")
        ranges[match[1]] = [int(match[2]), int(match[3])]
    return ranges


def parse_labels(texts: Sequence[str] | None) -> dict[str, dict[str, str | None]]:
    """Read options such as ``sex:1=male``. With nothing after the sign, the rows are left out."""
    labels: dict[str, dict[str, str | None]] = {}
    for text in texts or ():
        match = re.fullmatch(r"([^:]+):(.*)(?<![<>])=(.*)", text, re.DOTALL)
        if match is None:
            raise SpecificationError(f"Write --label like sex:1=male, not {text!r}.")
        labels.setdefault(match[1].strip(), {})[match[2].strip()] = match[3].strip() or None
    return labels


def parse_filters(texts: Sequence[str] | None) -> dict[str, dict[str, str | list[str]]]:
    """Read ``--where`` options as the conditions of ``filter_rows``."""
    conditions: dict[str, dict[str, str | list[str]]] = {}
    for text in texts or ():
        match = re.fullmatch(r"\s*([^<>=!]+?)\s*(>=|<=|!=|==?)\s*(.+?)\s*", text, re.DOTALL)
        if match is None:
            raise SpecificationError(
                f"Cannot read --where {text!r}. Write sex=female, age=50..90, 'age>=50', "
                "'age<=90' or region!=North."
            )
        name, sign, value = match.groups()
        tests = conditions.setdefault(name, {})
        if sign in (">=", "<="):
            tests["min" if sign == ">=" else "max"] = value
        elif sign != "!=" and (span := re.fullmatch(r"(\d*\.?\d+)?\.\.(\d*\.?\d+)?", value)):
            tests |= {end: at for end, at in zip(("min", "max"), span.groups(), strict=True) if at}
        else:
            test = "not" if sign == "!=" else "only"
            tests[test] = [*tests.get(test, ()), value]
    return conditions


def parse_priors(texts: Sequence[str] | None) -> dict[str, dict[str, str | float]]:
    """Read options such as ``c=Normal(mu=0.1, sigma=0.02)`` as an analysis file's tables."""
    priors: dict[str, dict[str, str | float]] = {}
    for name, text in parse_pairs(texts, "--prior").items():
        call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
        if call is None:
            raise SpecificationError(f"Write --prior like '{name}=Normal(mu=0, sigma=1)'.")
        parameters = parse_pairs(parse_list([call[2]]), f"The prior {call[1]}")
        numbers = parse_numbers(list(parameters.values()), "A prior")
        priors[name] = {**dict(zip(parameters, numbers, strict=True)), "distribution": call[1]}
    return priors


def parse_departure(text: str | None, *, is_named: bool) -> str | None:
    """Read ``--departure``. Without it, a model that the user names is the paper's."""
    if text is None:
        return None if is_named else "smooth"
    return None if text.lower() == "none" else text.lower()


def parse_formulas(texts: Sequence[str]) -> str | dict[str, str]:
    """Read one formula for all causes, or several such as ``cancer ~ married + income``."""
    if len(texts) == 1 and "~" not in texts[0]:
        return texts[0]
    formulas: dict[str, str] = {}
    for text in texts:
        cause, _, terms = (part.strip() for part in text.partition("~"))
        if not cause or not terms or cause in formulas:
            raise SpecificationError(
                "Give --formula once for all causes, as in 'sex + income', or once for each, as in "
                f"'cancer ~ sex + income', not {text!r}."
            )
        formulas[cause] = terms
    return formulas

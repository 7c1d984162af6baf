"""The small language of a formula's factors: columns, arithmetic and a few transforms.

Formulaic hands a factor such as ``log(income)`` to Python's ``eval``. A formula may come from
someone else's analysis file or saved fit, so factors are instead parsed here into a tree that is
checked against a short list and then interpreted.
"""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesmort.data.records import label_of
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Array

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": np.asarray,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_STANDARDISERS = ("center", "scale")
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")
_MOST_SPLINE_COLUMNS = 30


@dataclass(frozen=True)
class Factor:
    """One checked factor of a formula.

    Attributes
    ----------
    label
        Its name in results: ``education`` for ``C(education, reference="none")``.
    tree
        The expression, without any ``C`` or ``bs`` around it.
    categorical
        Whether ``C`` was applied. A column of text is categorical without it.
    reference
        The chosen reference level.
    spline_columns
        The ``df`` of ``bs``, or 0.
    """

    label: str
    tree: ast.expr
    categorical: bool = False
    reference: str | None = None
    spline_columns: int = 0

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return _columns_in(self.tree)


def column_factor(name: str) -> Factor:
    """Return the factor that is a bare column."""
    return Factor(name, ast.Name(name))


def parse_factor(text: str) -> Factor:
    """Parse a factor, refusing anything but columns, numbers and the listed transforms."""
    tree = _parse(text)
    if not (isinstance(tree, ast.Call) and _function_name(tree) in ("C", "bs") and tree.args):
        return Factor(ast.unparse(tree), tree) if _columns_in(tree) else _refuse(tree)
    inner = tree.args[0]
    if not _columns_in(inner):
        _refuse(tree)
    if _function_name(tree) == "C":
        return Factor(ast.unparse(inner), inner, categorical=True, reference=_reference(tree))
    columns = _only_option(tree, tree.args[1:], ("df",))
    count = columns.value if isinstance(columns, ast.Constant) else None
    if not isinstance(count, int) or not 3 <= count <= _MOST_SPLINE_COLUMNS:
        raise SpecificationError(
            f"Write a spline as bs(x, df=4), with df from 3 to {_MOST_SPLINE_COLUMNS}, not {text}."
        )
    return Factor(f"bs({ast.unparse(inner)}, df={count})", inner, spline_columns=count)


def evaluate(
    tree: ast.expr, frame: pd.DataFrame, state: dict[str, list[float]], weights: np.ndarray | None
) -> np.ndarray:
    """Compute a checked expression as numbers.

    The means and standard deviations of ``center`` and ``scale`` are read from `state`, or else
    computed with `weights` and written to it.
    """

    def number(node: ast.expr) -> Array:
        if isinstance(node, ast.Constant):
            return np.float64(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            return _numeric_column(frame, node.id)
        if isinstance(node, ast.UnaryOp):
            return -number(node.operand)
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](number(node.left), number(node.right))
        if isinstance(node, ast.Compare):
            compare, right = _OPERATORS[type(node.ops[0])], node.comparators[0]
            match node.left, right:
                case ast.Name(id=column), ast.Constant(value=str() as level):
                    return 1.0 * compare(frame[column].map(label_of).to_numpy(), level)
            return 1.0 * compare(number(node.left), number(right))
        assert isinstance(node, ast.Call)
        name, values = _function_name(node), number(node.args[0])
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](values)
        key = ast.unparse(node)
        if key not in state:
            mean = float(np.average(values, weights=weights))
            spread = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
            state[key] = [mean, spread if name == "scale" else 1.0]
        return (values - state[key][0]) / state[key][1]

    with np.errstate(all="ignore"):
        return np.asarray(number(tree), dtype=float)


def _numeric_column(frame: pd.DataFrame, name: str) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(frame[name]):
        raise DataError(
            f"The formula does arithmetic on column {name!r}, which holds text such as "
            f"{frame[name].iloc[0]!r}. Convert the column to numbers."
        )
    return frame[name].to_numpy(dtype=float)


def _parse(text: str) -> ast.expr:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        alias = f"_quoted_column_{len(quoted)}"
        quoted[alias] = match[2]
        return alias

    try:
        tree = ast.parse(_QUOTED.sub(stand_in, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise SpecificationError(f"Cannot read {text!r} in the formula: {error}") from error
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _columns_in(node: ast.expr) -> list[str]:
    """List the columns of an expression. This walk is also the check against the short list."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
            return []
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _columns_in(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _columns_in(left) + _columns_in(right)
        case ast.Compare(left=ast.Name(id=name), ops=[ast.Eq() | ast.NotEq()]) if _is_text(
            node.comparators[0]
        ):
            return [name]
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            return _columns_in(left) + _columns_in(right)
        case ast.Call(args=[argument], keywords=[]) if _function_name(node) in (
            *_FUNCTIONS,
            *_STANDARDISERS,
        ):
            return _columns_in(argument) or _refuse(node)
    _refuse(node)


def _refuse(node: ast.expr) -> NoReturn:
    allowed = ", ".join(["C", "bs", *_STANDARDISERS, *_FUNCTIONS])
    raise SpecificationError(
        f"{ast.unparse(node)!r} is not allowed in a formula, which can name only columns, "
        f"arithmetic and comparisons inside I(), and the transforms {allowed}. "
        "Compute anything else as a column beforehand."
    )


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _function_name(call: ast.Call) -> str:
    name = ast.unparse(call.func)
    # np.log(x) is so common a habit that it is read as log(x).
    return name[3:] if name.startswith("np.") and name[3:] in _FUNCTIONS else name


def _only_option(call: ast.Call, extra: list[ast.expr], names: tuple[str, ...]) -> ast.expr | None:
    options = [*extra, *(keyword.value for keyword in call.keywords)]
    if len(options) > 1 or any(keyword.arg not in names for keyword in call.keywords):
        _refuse(call)
    return options[0] if options else None


def _reference(call: ast.Call) -> str | None:
    """Read C(x, reference="a"), or formulaic's and patsy's ways of saying the same."""
    option = _only_option(call, call.args[1:], ("reference", "contrasts"))
    if isinstance(option, ast.Call) and _function_name(option) in ("contr.treatment", "Treatment"):
        option = _only_option(option, option.args, ("base", "reference"))
    match option:
        case None:
            return None
        case ast.Constant(value=value):
            return label_of(value)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return label_of(-number)
    raise SpecificationError(
        f"Cannot read {ast.unparse(call)!r}. Choose a reference level with C(x, reference='a')."
    )

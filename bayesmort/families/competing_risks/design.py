"""Formulas, and the design matrices that they give for a cohort or a profile."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bayesmort.data.records import label_of
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.competing_risks.expressions import (
    Factor,
    column_factor,
    evaluate,
    parse_factor,
)
from bayesmort.types import Array

Terms = list[list[Factor]]
"""A parsed formula: a sum of products of factors, without the intercept."""

MOST_LEVELS = 500
MOST_TERMS = 1_000
_MOST_PRODUCTS = 50_000


def parse_formula(formula: str) -> Terms:
    """Expand a formula's operators with formulaic, and check each factor. Nothing is evaluated."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if not isinstance(formula, str):
        raise SpecificationError(f"A formula is text, such as 'sex + income', not {formula!r}.")
    try:
        if (tree := DefaultFormulaParser().get_ast(formula)) is not None:
            _most_terms(tree)
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).splitlines()[0].partition(". This can be")[0]
        raise SpecificationError(f"Cannot read the formula {formula!r}: {reason}") from error
    if not isinstance(parsed, SimpleFormula):
        raise SpecificationError(
            f"The formula {formula!r} must be a right-hand side alone, such as 'sex + income'. "
            "The outcome comes from the entry, exit and event columns."
        )
    if len(parsed) > MOST_TERMS:
        raise SpecificationError(
            f"The formula {formula!r} has {len(parsed):,} terms, above the limit of "
            f"{MOST_TERMS:,}. Ask for fewer interactions."
        )
    # The baseline hazard is the intercept, whether or not the formula asks for one.
    return [
        [
            column_factor(each.expr)
            if each.eval_method.value == "lookup"
            else parse_factor(each.expr)
            for each in term.factors
        ]
        for term in parsed
        if term.degree > 0
    ]


def _most_terms(node: Any) -> int:
    """Count the products that formulaic would write out, before it spends hours on them."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_most_terms(each) for each in node.args]
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        count = max(sizes[0], 2) ** min(int(power), 64) if power.isdecimal() else sizes[0]
    else:
        count = {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(symbol, sum(sizes))
    if count > _MOST_PRODUCTS:
        raise ValueError(
            f"it multiplies out to more than the limit of {_MOST_PRODUCTS:,} products. Ask for "
            "fewer interactions, as with a lower power."
        )
    return count


def columns_of(formulas: Sequence[str]) -> list[str]:
    """List the columns that the formulas read, in order of appearance."""
    factors = [factor for text in formulas for term in parse_formula(text) for factor in term]
    return list(dict.fromkeys(column for factor in factors for column in factor.columns))


class Learnt(TypedDict, total=False):
    """What the cohort fixed, by factor: levels (the reference first), mean and spread, or knots."""

    levels: dict[str, list[str]]
    moments: dict[str, list[float]]
    knots: dict[str, list[float]]


@dataclass(frozen=True)
class Design:
    """Turns covariates into the columns of `formulas`, of which each cause has one."""

    formulas: Sequence[str]
    state: Learnt

    def matrix(
        self, covariates: pd.DataFrame, weights: np.ndarray | None = None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Return every cause's terms side by side, and which cause has which, by cause and term.

        `weights` are the records behind each row; they matter only while `state` is being learnt.
        """
        parsed = {text: parse_formula(text) for text in self.formulas}
        references = _references([term for terms in parsed.values() for term in terms])
        blocks = {
            text: self._block(terms, covariates, references, weights)
            for text, terms in parsed.items()
        }
        joined = pd.concat(blocks.values(), axis=1)
        joined = joined.loc[:, ~joined.columns.duplicated()]
        included = [joined.columns.isin(blocks[text].columns) for text in self.formulas]
        return joined, np.array(included, dtype=bool)

    def levels(self, label: str) -> list[str] | None:
        """Return a categorical factor's levels, reference first; None for a numeric factor."""
        return self.state.get("levels", {}).get(label)

    def _block(
        self,
        terms: Terms,
        covariates: pd.DataFrame,
        references: Mapping[str, str],
        weights: np.ndarray | None,
    ) -> pd.DataFrame:
        """Let formulaic code the contrasts, showing it only made-up names and numbered levels."""
        from formulaic import Formula

        aliases: dict[tuple[str, bool], str] = {}
        values: dict[str, Array] = {}
        names: dict[str, str] = {}

        def alias_of(factor: Factor) -> str:
            is_categorical = factor.categorical or _is_text_column(factor, covariates)
            key = (factor.label, is_categorical)
            if key in aliases:
                return aliases[key]
            alias = aliases[key] = f"x{len(aliases)}"
            names[alias] = factor.label
            if is_categorical:
                values[alias] = self._codes(factor, covariates, references, weights)
                for code, level in enumerate(self.state["levels"][factor.label]):
                    names[f"{alias}[{code}]"] = f"{factor.label}[{level}]"
            elif factor.spline_columns:
                values[alias] = self._spline(factor, covariates, weights)
                names.update({f"{alias}[{k}]": f"{factor.label}[{k}]" for k in values[alias]})
            else:
                values[alias] = self._numbers(factor, covariates, weights)
            return alias

        products = [":".join(alias_of(factor) for factor in term) for term in terms]
        # A spline's several columns cannot sit in one column of a frame.
        splines = {alias: value for alias, value in values.items() if isinstance(value, dict)}
        frame = pd.DataFrame(
            {alias: value for alias, value in values.items() if alias not in splines},
            index=pd.RangeIndex(len(covariates)),
        )
        coded = Formula(" + ".join(["1", *products])).get_model_matrix(
            frame, context=splines, output="numpy", na_action="ignore"
        )
        labels = [
            ":".join(names[re.sub(r"\[T\.", "[", part)] for part in column.split(":"))
            for column in coded.model_spec.column_names[1:]
        ]
        return pd.DataFrame(np.asarray(coded, dtype=float)[:, 1:], columns=labels)

    def _numbers(
        self, factor: Factor, covariates: pd.DataFrame, weights: np.ndarray | None
    ) -> np.ndarray:
        numbers = evaluate(factor.tree, covariates, self.state.setdefault("moments", {}), weights)
        undefined = ~np.isfinite(numbers)
        if undefined.any():
            example = covariates.loc[undefined, list(dict.fromkeys(factor.columns))].iloc[0]
            where = " and ".join(f"{name} is {label_of(value)}" for name, value in example.items())
            raise DataError(
                f"The term {factor.label} is infinite or undefined where {where}. "
                "Change the transform, or the values."
            )
        return numbers

    def _codes(
        self,
        factor: Factor,
        covariates: pd.DataFrame,
        references: Mapping[str, str],
        weights: np.ndarray | None,
    ) -> pd.Categorical:
        is_column = isinstance(factor.tree, ast.Name)
        raw = covariates[factor.label] if is_column else self._numbers(factor, covariates, weights)
        codes, distinct = pd.factorize(raw, sort=True)
        labels = [label_of(value) for value in distinct]
        if self.levels(factor.label) is None:
            ordered = _ordered_levels(factor.label, labels, references.get(factor.label))
            self.state.setdefault("levels", {})[factor.label] = ordered
        levels = self.state["levels"][factor.label]
        positions = pd.Index(levels).get_indexer(labels)
        if (positions < 0).any():
            unknown = labels[int(positions.argmin())]
            raise SpecificationError(unknown_name(f"{factor.label} level", unknown, levels))
        return pd.Categorical.from_codes(positions[codes], categories=range(len(levels)))

    def _spline(
        self, factor: Factor, covariates: pd.DataFrame, weights: np.ndarray | None
    ) -> dict[int, np.ndarray]:
        """Cubic B-splines with knots at quantiles, without the first, which the baseline spans."""
        from scipy.interpolate import BSpline

        numbers = self._numbers(factor, covariates, weights)
        known = self.state.setdefault("knots", {})
        if factor.label not in known:
            shares = np.linspace(0, 1, factor.spline_columns - 1)
            quantiles = np.quantile(numbers, shares, weights=weights, method="inverted_cdf")
            if (np.diff(quantiles) <= 0).any():
                raise DataError(f"{factor.label} has too few distinct values. Lower its df.")
            known[factor.label] = _rounded_knots(quantiles)
        knots = known[factor.label]
        if numbers.min() < knots[0] or numbers.max() > knots[-1]:
            raise SpecificationError(
                f"{factor.label} is defined only over the cohort's range, {knots[0]:g} to "
                f"{knots[-1]:g}. Choose a value inside it."
            )
        basis = BSpline.design_matrix(numbers, np.pad(knots, 3, mode="edge"), 3).toarray()
        return {column: basis[:, column] for column in range(1, basis.shape[1])}


def _rounded_knots(quantiles: np.ndarray) -> list[float]:
    """Round knots, the outer ones outwards, so that a saved fit keeps nobody's exact value."""
    gaps = np.diff(quantiles)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    unit = 10 ** np.floor(np.log10(nearest / 3))
    units = np.round(quantiles / unit)
    units[0] -= units[0] * unit[0] > quantiles[0]
    units[-1] += units[-1] * unit[-1] < quantiles[-1]
    return list((units * unit).tolist())


def _is_text_column(factor: Factor, covariates: pd.DataFrame) -> bool:
    return (
        isinstance(factor.tree, ast.Name)
        and not factor.spline_columns
        and not pd.api.types.is_numeric_dtype(covariates[factor.label])
    )


def _references(terms: Terms) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for factor in (factor for term in terms for factor in term):
        if factor.reference is None:
            continue
        if chosen.setdefault(factor.label, factor.reference) != factor.reference:
            raise SpecificationError(
                f"{factor.label!r} has two reference levels, {chosen[factor.label]!r} and "
                f"{factor.reference!r}. Choose one, so that its effects compare across causes."
            )
    return chosen


def _ordered_levels(label: str, labels: list[str], reference: str | None) -> list[str]:
    levels = list(dict.fromkeys(labels))
    if len(levels) == 1:
        raise DataError(
            f"{label!r} is {levels[0]!r} for everyone, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"{label!r} would be a categorical term with {len(levels):,} levels, such as "
            f"{levels[0]!r} and {levels[-1]!r}. Convert it to numbers, or merge its levels."
        )
    if reference is None:
        return levels
    if reference not in levels:
        raise SpecificationError(unknown_name(f"reference level of {label}", reference, levels))
    return [reference, *(level for level in levels if level != reference)]

"""Lines through groups' rates against their rank, and the rates that they give at its two ends."""

import numpy as np
from scipy import special

from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.newton import newton_by_row
from bayesmort.types import Booleans, Floats, Integers

LINES = ("linear", "log", "logit", "logistic")
_SETTLED = 1e-11


def check_line(line: str, scale: float | None) -> None:
    """Refuse a line that is unknown, or that is for proportions whose whole is not given."""
    if line not in LINES:
        raise SpecificationError(unknown_name("line", line, LINES))
    if scale is not None and not (isinstance(scale, int | float | np.number) and scale > 0):
        raise SpecificationError(f"scale must be a positive number, such as 100, not {scale!r}.")
    if line in ("logit", "logistic") and scale is None:
        raise SpecificationError(
            f"A {line} line is for proportions. Give their whole: scale=1, or 100 for percentages."
        )


def transformed(rates: Floats, line: str, scale: float | None) -> Floats:
    """Put rates on the scale on which a line is straight."""
    if line == "linear":
        return rates
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(rates) if line == "log" else special.logit(rates / (scale or 1)))


def restored(values: Floats, line: str, scale: float | None) -> Floats:
    """Undo `transformed`."""
    if line == "linear":
        return values
    return np.asarray(np.exp(values) if line == "log" else (scale or 1) * special.expit(values))


def line_ends(
    rates: Floats, weights: Floats, rank: Floats, line: str, scale: float | None
) -> tuple[Floats, Floats]:
    """Fit a line along the last axis, and give its rates at the ranks 0 and 1."""
    if line == "logistic":
        ends = logistic_ends(rates / (scale or 1), weights, rank)
    else:
        values = np.where(weights > 0, transformed(rates, line, scale), 0.0)
        if not np.isfinite(values).all():
            raise DataError(
                f"A {line} line cannot pass through a rate of 0"
                + f" or {scale or 1:g}. Use line='logistic'." * (line == "logit")
                + ". Use line='linear', or merge small groups." * (line == "log")
            )
        ends = _least_squares_ends(values, weights, rank)
    start, end = np.moveaxis(restored(ends, line, scale), -1, 0)
    return start, end


def _least_squares_ends(values: Floats, weights: Floats, rank: Floats) -> Floats:
    weights = weights / weights.sum(axis=-1, keepdims=True)

    def mean(each: Floats) -> Floats:
        return np.asarray((weights * each).sum(axis=-1, keepdims=True))

    centred = rank - mean(rank)
    slope = mean(centred * values) / mean(centred**2)
    return mean(values) + slope * (np.array([0, 1]) - mean(rank))


def logistic_ends(shares: Floats, weights: Floats, rank: Floats) -> Floats:
    """Give the logits at the ranks 0 and 1 that maximise a weighted binomial likelihood."""
    shape = np.broadcast_shapes(shares.shape, weights.shape, rank.shape)
    seen, size, x = (
        np.broadcast_to(a, shape).reshape(-1, shape[-1]) for a in (shares, weights, rank)
    )

    def scoring_step(ends: Floats, rows: Integers) -> tuple[Floats, Booleans]:
        fitted = special.expit(ends[:, :1] * (1 - x[rows]) + ends[:, 1:] * x[rows])
        spread = np.maximum(fitted * (1 - fitted), 1e-300)
        steps = _least_squares_ends((seen[rows] - fitted) / spread, size[rows] * spread, x[rows])
        return steps, np.abs(steps).max(axis=1) < _SETTLED

    with np.errstate(all="ignore"):
        ends, is_settled = newton_by_row(np.zeros((len(seen), 2)), scoring_step, most_steps=40)
    if not is_settled.all():
        raise DataError(
            "No logistic line fits, since the proportions at one end are all 0 or all whole. Use "
            "line='linear'."
        )
    return ends.reshape(*shape[:-1], 2)

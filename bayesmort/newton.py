"""Newton's method with step halving, for one problem or for many at once."""

from collections.abc import Callable

import numpy as np

from bayesmort.types import Booleans, Floats, Integers

_MOST_HALVINGS = 60
# Lets a last small step through when its gain is lost in rounding.
_ROUNDING = 1e-13


def newton_by_row(
    start: Floats,
    propose: Callable[[Floats, Integers], tuple[Floats, Booleans]],
    objective: Callable[[Floats, Integers], Floats] | None = None,
    most_steps: int = 100,
) -> tuple[Floats, Booleans]:
    """Solve one problem for each row of `start`, and tell which of them converged.

    Both functions take the points of the rows that are still moving, and those rows' numbers.

    Parameters
    ----------
    propose
        Gives each row's full step, and whether the row has converged and needs none.
    objective
        What is maximised, by row. A step is halved until this does not fall, and a row that no
        step improves stays where it is, as converged. Without it, every step is taken whole.
    """
    points = np.array(start, dtype=float)
    rows = np.arange(len(points))
    for _ in range(most_steps):
        steps, settled = propose(points[rows], rows)
        rows, steps = rows[~settled], steps[~settled]
        if rows.size and objective is not None:
            steps, climbs = _halved(points[rows], steps, rows, objective)
            rows, steps = rows[climbs], steps[climbs]
        if not rows.size:
            break
        points[rows] += steps
    return points, ~np.isin(np.arange(len(points)), rows)


def newton(
    start: Floats,
    propose: Callable[[Floats], tuple[Floats, bool]],
    objective: Callable[[Floats], float] | None = None,
    most_steps: int = 100,
) -> tuple[Floats, bool]:
    """`newton_by_row` for a single problem, whose functions take just the point."""

    def as_row(points: Floats, rows: Integers) -> tuple[Floats, Booleans]:
        step, settled = propose(points[0])
        return step[None], np.array([settled])

    by_row = None if objective is None else lambda points, _: np.array([objective(points[0])])
    points, converged = newton_by_row(np.asarray(start)[None], as_row, by_row, most_steps)
    return points[0], bool(converged[0])


def _halved(
    points: Floats, steps: Floats, rows: Integers, objective: Callable[[Floats, Integers], Floats]
) -> tuple[Floats, Booleans]:
    """Shorten each step until it does not lower the objective, and tell where that succeeded."""
    with np.errstate(all="ignore"):
        before = objective(points, rows)
        floor = before - _ROUNDING * np.abs(before)
        falling = np.arange(len(rows))
        for _ in range(_MOST_HALVINGS):
            after = objective(points[falling] + steps[falling], rows[falling])
            falling = falling[~(after >= floor[falling])]
            if not falling.size:
                break
            steps[falling] /= 2
    return steps, ~np.isin(np.arange(len(rows)), falling)

import numpy as np
import pytest

from bayesmort.newton import newton, newton_by_row


def test_each_row_finds_its_own_root_and_one_without_a_root_says_so():
    squares = np.array([2.0, 1e6, -1.0])

    def propose(x, rows):
        miss = x[:, 0] ** 2 - squares[rows]
        return -miss[:, None] / (2 * x), np.abs(miss) < 1e-9

    roots, converged = newton_by_row(np.full((3, 1), 1.5), propose)
    assert converged.tolist() == [True, True, False]
    assert roots[:2, 0] == pytest.approx(np.sqrt(squares[:2]))


def test_halving_reaches_a_maximum_that_whole_steps_fly_from():
    def propose(x):
        return -x * (1 + x**2), bool(abs(x[0]) < 1e-9)

    start = np.array([2.0])
    assert not newton(start, propose, most_steps=4)[1]
    top, converged = newton(start, propose, lambda x: -np.sqrt(1 + x[0] ** 2))
    assert converged
    assert top[0] == pytest.approx(0, abs=1e-6)

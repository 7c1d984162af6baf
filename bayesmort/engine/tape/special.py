"""Exponentials, logarithms and gamma functions that the compiler can vectorise.

Numba calls the C library for one number at a time, which took most of a gradient's time. These
have no branch and no call, and are correct to a few units in the last place. After a change here,
touch kernels.py: Numba's cache watches only that file.
"""

import math
from typing import Any

import numba
import numpy as np

# Reordering sums would undo the compensation for rounding.
_inlined = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(21, 1, -2))
_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_DIGAMMA_SERIES = (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
# From here up, the asymptotic series above are exact to rounding error.
_LARGE = 10


@_inlined
def _bits(x: float) -> Any:
    return np.float64(x).view(np.int64)


@_inlined
def _number(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@_inlined
def _exp_parts(x: float) -> tuple[float, float, float]:
    """p and two powers of two, such that exp(x) = (1 + p) times both. One alone could overflow."""
    x = -750.0 if x < -750 else 710.0 if x > 710 else x
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    half = 0.5 * k + _ROUNDER
    rest = (k - (half - _ROUNDER)) + _ROUNDER
    p = r + r * r * _polynomial(_EXP_SERIES, r)
    return p, _number((_bits(half) + 1023) << 52), _number((_bits(rest) + 1023) << 52)


@_inlined
def exp(x: float) -> float:
    p, first, second = _exp_parts(x)
    return (1 + p) * first * second


@_inlined
def expm1(x: float) -> float:
    p, first, second = _exp_parts(x)
    power = first * second
    return (1 + p) * first * second if x > 40 else p * power + (power - 1)


@_inlined
def log(x: float) -> float:
    subnormal = x < 2.0**-1022
    # x = (1 + f) 2^k, with 1 + f between the roots of a half and of two.
    shifted = _bits(x * 2.0**54 if subnormal else x) + ((1023 << 52) - _ROOT_HALF_BITS)
    k = _number((1075 << 52) | ((shifted >> 52) & 2047)) - (2.0**52 + (1077 if subnormal else 1023))
    f = _number((shifted & (2**52 - 1)) + _ROOT_HALF_BITS) - 1
    s = f / (2 + f)
    small = f - s * (f - s * s * _polynomial(_ATANH_SERIES, s * s))
    value = k * _LOG_2_HIGH + (small + k * _LOG_2_LOW)
    edge = -math.inf if x == 0 else x if x > 0 else math.nan
    return value if (x > 0) & (x < math.inf) else edge


@_inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + (lost if (rounded > 0) & (rounded < math.inf) else 0.0)


@_inlined
def softplus(x: float) -> float:
    return (x if x > 0 else 0.0) + log1p(exp(-abs(x)))


@_inlined
def gammaln(x: float) -> float:
    """For x of zero or more."""
    product = 1.0
    for step in range(_LARGE):
        product *= x + step
    y = x + _LARGE if x < _LARGE else x
    series = _polynomial(_STIRLING_SERIES, 1 / (y * y)) / y
    stirling = (y - 0.5) * (log(y) - 1) + (0.5 * math.log(2 * math.pi) - 0.5) + series
    return stirling - log(product if x < _LARGE else 1.0)


@_inlined
def digamma(x: float) -> float:
    """For x above zero; otherwise NaN."""
    product, slope = 1.0, 0.0
    for step in range(_LARGE):
        product, slope = product * (x + step), slope * (x + step) + product
    y = x + _LARGE if x < _LARGE else x
    series = _polynomial(_DIGAMMA_SERIES, 1 / (y * y)) / (y * y)
    value = log(y) - 0.5 / y - series - (slope / product if x < _LARGE else 0.0)
    return value if x > 0 else math.nan

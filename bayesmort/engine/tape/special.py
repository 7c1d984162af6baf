"""Exponentials, logarithms and gamma functions of several numbers at once.

The C library takes one number at a time, which was most of a gradient's time. These have no branch
and no call, and are correct to a few units in the last place.
"""

import math

import numpy as np

from bayesmort.engine.tape.lanes import Number, where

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


def _polynomial(coefficients: tuple[float, ...], x: Number) -> Number:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def _exp_parts(x: Number) -> tuple[Number, Number, Number]:
    """p and two powers of two, such that exp(x) = (1 + p) times both. One alone could overflow."""
    x = where(x < -750, -750, x)
    x = where(x > 710, 710, x)
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    half = 0.5 * k + _ROUNDER
    rest = (k - (half - _ROUNDER)) + _ROUNDER
    # The odd and the even terms are two short chains, which the processor runs side by side.
    square = r * r
    odd, even = (_polynomial(_EXP_SERIES[first::2], square) for first in (0, 1))
    p = r + square * (even + r * odd)
    return p, ((half.bits() + 1023) << 52).as_float(), ((rest.bits() + 1023) << 52).as_float()


def exp(x: Number) -> Number:
    p, first, second = _exp_parts(x)
    return (1 + p) * first * second


def expm1(x: Number) -> Number:
    p, first, second = _exp_parts(x)
    power = first * second
    return where(x > 40, (1 + p) * first * second, p * power + (power - 1))


def log(x: Number) -> Number:
    subnormal = x < 2.0**-1022
    # x = (1 + f) 2^k, with 1 + f between the roots of a half and of two.
    shifted = where(subnormal, x * 2.0**54, x).bits() + ((1023 << 52) - _ROOT_HALF_BITS)
    exponent = (((shifted >> 52) & 2047) | (1075 << 52)).as_float()
    k = exponent - where(subnormal, 2.0**52 + 1077, 2.0**52 + 1023)
    f = ((shifted & (2**52 - 1)) + _ROOT_HALF_BITS).as_float() - 1
    s = f / (2 + f)
    small = f - s * (f - s * s * _polynomial(_ATANH_SERIES, s * s))
    value = k * _LOG_2_HIGH + (small + k * _LOG_2_LOW)
    edge = where(x.equals(0), -math.inf, where(x > 0, x, math.nan))
    return where((x > 0) & (x < math.inf), value, edge)


def log1p(x: Number) -> Number:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + where((rounded > 0) & (rounded < math.inf), lost, 0)


def log1mexp(x: Number) -> Number:
    return where(x < -0.693, log1p(-exp(x)), log(-expm1(x)))


def softplus(x: Number) -> Number:
    return where(x > 0, x, 0) + log1p(exp(-abs(x)))


def gammaln(x: Number) -> Number:
    """For x of zero or more."""
    product = x
    for step in range(1, _LARGE):
        product *= x + step
    y = where(x < _LARGE, x + _LARGE, x)
    series = _polynomial(_STIRLING_SERIES, 1 / (y * y)) / y
    stirling = (y - 0.5) * (log(y) - 1) + (0.5 * math.log(2 * math.pi) - 0.5) + series
    return stirling - log(where(x < _LARGE, product, 1))


def digamma(x: Number) -> Number:
    """For x above zero; otherwise NaN."""
    product, slope = x * (x + 1), 2 * x + 1
    for step in range(2, _LARGE):
        product, slope = product * (x + step), slope * (x + step) + product
    y = where(x < _LARGE, x + _LARGE, x)
    series = _polynomial(_DIGAMMA_SERIES, 1 / (y * y)) / (y * y)
    value = log(y) - 0.5 / y - series - where(x < _LARGE, slope / product, 0)
    return where(x > 0, value, math.nan)

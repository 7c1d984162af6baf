"""Socioeconomic ranks, and the straight line through values against them.

Groups lie along the last axis, most advantaged first.
"""

import numpy as np

DIRECTION = (
    "Rank runs from 0 (most advantaged) to 1 (least advantaged), so a ratio above 1 or a "
    "difference above 0 means higher rates among the disadvantaged."
)


def midranks(population: np.ndarray) -> np.ndarray:
    """Give the share of the population in more advantaged groups plus half the group's own."""
    shares = population / population.sum(axis=-1, keepdims=True)
    return shares.cumsum(axis=-1) - shares / 2


def least_squares_slope(values: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Give the slope of the population-weighted least-squares line of values on rank."""
    # Mid-ranks have a weighted mean of exactly one half.
    centred = midranks(population) - 0.5
    return (population * centred * values).sum(axis=-1) / (population * centred**2).sum(axis=-1)

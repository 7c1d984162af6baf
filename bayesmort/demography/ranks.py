"""Socioeconomic ranks, and the straight line through values against them.

Groups lie along the last axis, most advantaged first.
"""

from collections.abc import Iterable, Mapping, Set

import numpy as np

from bayesmort.data.frames import label_text
from bayesmort.errors import SpecificationError

DIRECTION = (
    "Rank runs from 0 (most advantaged) to 1 (least advantaged), so a ratio above 1 or a "
    "difference above 0 means higher rates among the disadvantaged."
)


def checked_order(order: object) -> tuple[str, ...]:
    """Give the groups of an order as text. No order is ever guessed from the labels."""
    if not isinstance(order, Iterable) or isinstance(order, str | Set | Mapping):
        raise SpecificationError(
            "A gradient needs the order of the groups, which cannot be told from their labels. "
            "List them from most to least advantaged, as in order=['high', 'mid', 'low']."
        )
    labels = tuple(label_text(label) for label in order)
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise SpecificationError(f"order must list two or more groups once each, not {labels}.")
    return labels


def midranks(population: np.ndarray) -> np.ndarray:
    """Give the share of the population in more advantaged groups plus half the group's own."""
    shares = population / population.sum(axis=-1, keepdims=True)
    return shares.cumsum(axis=-1) - shares / 2


def least_squares_slope(values: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Give the slope of the population-weighted least-squares line of values on rank."""
    # Mid-ranks have a weighted mean of exactly one half.
    centred = midranks(population) - 0.5
    return (population * centred * values).sum(axis=-1) / (population * centred**2).sum(axis=-1)

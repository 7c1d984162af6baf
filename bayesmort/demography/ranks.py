"""Socioeconomic ranks.

Groups lie along the last axis, most advantaged first unless ``ranks`` are given.
"""

from collections.abc import Iterable, Mapping, Set

import numpy as np
from numpy.typing import ArrayLike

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


def pooled_by_rank(values: np.ndarray, ranks: ArrayLike) -> np.ndarray:
    """Add up the values of groups that tie, giving one sum a rank, from the lowest rank up."""
    rising = np.argsort(ranks, kind="stable")
    _, starts = np.unique(np.asarray(ranks)[rising], return_index=True)
    return np.add.reduceat(values[..., rising], starts, axis=-1)


def midranks(population: np.ndarray, ranks: ArrayLike | None = None) -> np.ndarray:
    """Give the share of the population in more advantaged groups plus half the group's own.

    ``ranks``, one number a group and lowest for the most advantaged, replaces the order along the
    axis. Groups that tie count as one, so each gets the middle of their joint share.
    """
    if ranks is not None:
        _, level = np.unique(ranks, return_inverse=True)
        return midranks(pooled_by_rank(population, ranks))[..., level]
    shares = population / population.sum(axis=-1, keepdims=True)
    return shares.cumsum(axis=-1) - shares / 2

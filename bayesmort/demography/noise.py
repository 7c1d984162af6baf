"""Random numbers that repeat for the same estimates, and are independent for different ones."""

import hashlib
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import SpecificationError


def generator_for(
    random_seed: int | None, values: ArrayLike, name: str = ""
) -> np.random.Generator:
    """Mix a seed with a fingerprint of what is drawn.

    Two results on one seed would otherwise share their noise, which cancels in their difference.
    """
    if random_seed is None:
        return np.random.default_rng()
    if not isinstance(random_seed, Integral) or random_seed < 0:
        raise SpecificationError(
            f"random_seed must be a whole number of 0 or more, not {random_seed!r}."
        )
    digest = hashlib.sha256(np.asarray(values, dtype="<f4").tobytes() + name.encode()).digest()
    return np.random.default_rng([int(random_seed), int.from_bytes(digest[:8], "big")])

from functools import cache
from pathlib import Path

import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def saved():
    """A small fit of each family, by name, without the cost of sampling."""
    return cache(lambda name: bm.load(Path(__file__).parents[1] / f"saved_fits/format_1/{name}.nc"))

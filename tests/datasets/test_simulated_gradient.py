import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm


def test_deaths_are_poisson_around_the_stated_rates():
    table = bm.datasets.simulate_gradient(20_000_000, random_seed=3)
    expected = table["exposure"] * table["true_rate"]
    chi_square = ((table["deaths"] - expected) ** 2 / expected).sum()
    assert 0.001 < stats.chi2.sf(chi_square, len(table)) < 0.999
    assert table.groupby(["year", "cause"])["exposure"].sum().tolist() == pytest.approx([2e7] * 8)


def test_it_is_seeded_and_says_that_it_is_simulated():
    table = bm.datasets.simulate_gradient(random_seed=1)
    pd.testing.assert_frame_equal(table, bm.datasets.simulate_gradient(random_seed=1))
    assert not table.equals(bm.datasets.simulate_gradient(random_seed=2))
    assert "simulated" in table.attrs["notices"][0]


def test_a_population_needs_a_size():
    with pytest.raises(bm.SpecificationError, match="above zero"):
        bm.datasets.simulate_gradient(0)

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.BayesmortWarning")


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_fits_of_different_data_on_one_seed_are_independent(danes_by_age, method):
    def expectancy(year):
        rows = danes_by_age.query(f"sex == 'male' and year == {year} and 60 <= age < 90")
        options = {"method": method, "draws": 500, "chains": 2, "progressbar": False}
        fit = bm.MortalityLaw("gompertz").fit(rows, random_seed=1, **options)
        return fit.life_expectancy().values.ravel()

    one, other = expectancy(2011), expectancy(2012)
    assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(one.size)
    np.testing.assert_array_equal(one, expectancy(2011))

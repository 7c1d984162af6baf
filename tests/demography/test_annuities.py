import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import bayesmort as bm
from bayesmort.demography.annuities import Annuity

PERSON = {"married": 1, "income": 0}
# Each fit, an age at which one of its bands starts, and what else it needs.
FITS = {
    "law_departure": (65, {}),
    "relational": (62.5, {}),
    "gradient": (75, {}),
    "small_area": (80, {}),
    "competing_risks": (60, {"profile": PERSON}),
    "lee_carter": (95, {"kind": "period"}),
}


def test_the_standard_ultimate_table_of_the_actuarial_examinations():
    """Makeham's law with A = 0.00022, B = 2.7e-6 and c = 1.124, at age 65 and 5%."""

    def log_survival(age):
        return -0.00022 * age - 2.7e-6 * 1.124**age / np.log(1.124)

    def paid(age):
        return np.exp(log_survival(age) - log_survival(65)) / 1.05 ** (age - 65)

    for timing, expected in (("advance", 13.5498), ("continuous", quad(paid, 65, 130)[0])):
        (found,) = Annuity(0.05, timing).of_survival(log_survival, np.array([65.0]))
        assert found == pytest.approx(expected, abs=4e-4)


def test_a_constant_hazard_gives_a_geometric_series():
    bands = {"age": [80.0, 85.0], "width": ("age", [5, np.inf])}
    rates, ratio = xr.DataArray([0.1, 0.1], bands, "age"), np.exp(-0.1) / 1.03
    for term, share in ((None, 1), (3, 1 - ratio**3), (20, 1 - ratio**20)):
        found = Annuity(0.03, term=term).of_rates(rates, [80, 85], None, None)
        assert found.values == pytest.approx([share / (1 - ratio)] * 2)


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
@pytest.mark.parametrize("name", FITS)
def test_without_interest_every_fit_gives_its_life_expectancy(saved, name):
    fit, (age, options) = saved(name), FITS[name]
    value = fit.annuity(age, 0.0, timing="continuous", **options)
    # Payments stop at age 130, which the widest draws of a small cohort's tail outlive.
    until = 130 if name == "competing_risks" else None
    xr.testing.assert_allclose(value, fit.life_expectancy(age, until=until, **options), atol=2e-3)
    due, late = (fit.annuity(age, 0.03, timing=t, **options) for t in ("advance", "arrears"))
    assert (due - late).values == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
@pytest.mark.parametrize("name", ["law", "competing_risks"])
def test_a_term_annuity_sums_the_survivors_of_the_life_table(saved, name):
    alive = saved(name).life_table(ages=range(60, 70))["lx"] / 1e5
    expected = (alive / 1.04 ** (alive["age"] - 60)).sum("age")
    found = saved(name).annuity([60, 61], 0.04, term=10).sel(age=60, drop=True)
    xr.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
def test_competing_risks_give_rates_and_a_table_that_agree_with_their_other_quantities(saved):
    fit = saved("competing_risks")
    table, rates = fit.life_table(PERSON), fit.rates(PERSON)
    assert rates.sum("cause").values == pytest.approx(table["mx"].values)
    assert table["ex"].sel(age=60).values == pytest.approx(fit.life_expectancy(60, PERSON).values)
    died = (rates * table["Lx"] / 1e5).sel(age=slice(60)).sum("age")
    assert died.values == pytest.approx(fit.cumulative_incidence(PERSON, 65).values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 65, "interest": 3}, "as a fraction"),
        ({"age": 65, "interest": 0.03, "term": 2.5}, "whole number"),
        ({"age": 65, "interest": 0.03, "timing": "due"}, "timing"),
        ({"age": "old", "interest": 0.03}, "number of years"),
    ],
)
def test_bad_terms_are_named(saved, arguments, message):
    with pytest.raises(bm.SpecificationError, match=message):
        saved("relational").annuity(**arguments)

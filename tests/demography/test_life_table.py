import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import bayesmort as bm
from bayesmort.demography.bands import band_coords
from bayesmort.demography.life_table import death_probability, life_expectancy, life_table

ABRIDGED = np.array([0.0, 1, *range(5, 90, 5)])


def rates_on(age, values, last=np.inf, dims=("age",)):
    age = np.asarray(age, dtype=float)
    width = np.append(np.diff(age), last)
    return xr.DataArray(np.asarray(values, dtype=float), dims=dims, coords=band_coords(age, width))


@given(
    st.lists(st.floats(0, 8), min_size=18, max_size=18),
    st.floats(0.01, 8),
    st.sampled_from(["constant", "half"]),
    st.sampled_from([None, "andreev_kingkade", "coale_demeny"]),
)
def test_any_rates_give_a_coherent_table(closed, last, ax, infant):
    rates = rates_on(ABRIDGED, [*closed, last])
    table = life_table(rates, ax=ax, infant=infant)
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert ((table.ax >= 0) & (table.ax <= table.width)).all()
    assert table.dx.sum() == pytest.approx(100_000)
    assert table.Lx.sum() == pytest.approx(table.Tx[0])
    np.testing.assert_allclose(table.dx, table.mx * table.Lx, atol=1e-8)


@pytest.mark.parametrize(
    ("rule", "sex", "rate", "ax"),
    [
        ("andreev_kingkade", "male", 0.01, 0.14929 - 0.0199545),
        ("andreev_kingkade", "female", 0.05, 0.04667 + 0.1940445),
        ("andreev_kingkade", None, 0.2, (0.29915 + 0.31411) / 2),
        ("coale_demeny", "female", 0.05, 0.193),
        ("coale_demeny", "male", 0.2, 0.33),
    ],
)
def test_infant_rules(rule, sex, rate, ax):
    table = life_table(rates_on([0, 1, 5], [rate, 0.004, 0.02]), infant=rule, sex=sex)
    assert table.ax[0] == pytest.approx(ax)
    assert table.qx[0] == pytest.approx(rate / (1 + (1 - ax) * rate))


def test_coale_demeny_also_covers_ages_one_to_four():
    table = life_table(rates_on([0, 1, 5], [0.05, 0.004, 0.02]), infant="coale_demeny", sex="male")
    assert table.ax[1] == pytest.approx(1.651 - 2.816 * 0.05)


@pytest.mark.parametrize(("closing", "link"), [("gompertz", np.exp), ("kannisto", special.expit)])
@pytest.mark.parametrize("step", [1, 5])
def test_a_closing_recovers_the_law_that_made_the_rates(closing, link, step):
    def hazard(x):
        return link(-10.5 + 0.1 * x)

    age = np.arange(50, 85, step)
    rates = rates_on(age, hazard(age + step / 2), last=step)
    exact = integrate.quad(lambda x: np.exp(-integrate.quad(hazard, 85, x)[0]), 85, 150)[0]
    table = life_table(rates, closing=closing)
    # A constant hazard places each death too early in its band, by at most slope x step^2 / 12.
    assert 0 < exact - table.ex.sel(age=85) < 0.1 * step**2 / 12
    assert closing.title() in table.attrs["closing"]
    assert life_expectancy(rates, 85, closing="constant") == pytest.approx(1 / rates.values[-1])


def test_falling_rates_close_with_a_constant_hazard():
    table = life_table(rates_on([80, 81, 82], [0.3, 0.2, 0.1], last=1), closing="gompertz")
    assert table.ex.sel(age=83) == pytest.approx((0.3 * 0.2 * 0.1) ** (-1 / 3))


def test_lean_life_expectancy_agrees_with_the_table_across_chunks():
    values = np.random.default_rng(1).uniform(0.01, 0.3, (19, 3, 1500))
    rates = rates_on(ABRIDGED, values, dims=("age", "chain", "draw"))
    lean = life_expectancy(rates, [0, 65], closing="kannisto")
    whole = life_table(rates, closing="kannisto").ex.sel(age=[0, 65])
    assert lean.dims == ("chain", "draw", "age")
    np.testing.assert_allclose(lean, whole)


def test_spans_under_a_constant_hazard():
    rates = rates_on(range(60, 80), [0.1] * 20, last=1)
    assert life_expectancy(rates, 65, until=80) == pytest.approx(10 * (1 - np.exp(-1.5)))
    assert death_probability(rates, 65, 15) == pytest.approx(1 - np.exp(-1.5))
    with pytest.raises(bm.SpecificationError, match="not after its start"):
        life_expectancy(rates, 70, until=65)


def test_an_age_inside_a_band_names_the_nearest_edges():
    with pytest.raises(bm.SpecificationError, match="Ask for 60 or 65"):
        life_expectancy(rates_on(ABRIDGED, [0.1] * 19), 62)


def test_a_gap_between_bands_is_named():
    with pytest.raises(bm.DataError, match="ends at 10, but the next starts at 15"):
        life_table(rates_on(ABRIDGED, [0.1] * 19).drop_sel(age=10))

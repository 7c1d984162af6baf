from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

SAVED = Path(__file__).parents[2] / "saved_fits/format_1"


def test_the_table_has_a_row_an_age_and_serves_as_a_standard():
    fit = bm.load(SAVED / "law_departure.nc")
    men = bm.datasets.load("denmark").query("sex == 'male' and year == 2012")
    table = fit.graduated_table(110)
    assert table["age"].tolist() == list(range(111))
    assert table["qx"][110] == pytest.approx(float(fit.death_probability(110).median()))
    assert table["ex"][65] == pytest.approx(float(fit.life_expectancy(65).median()), abs=1e-3)
    assert table["lx"][50] == pytest.approx(1e5 * np.prod(1 - table["qx"][:50]))
    raw = 1 - np.exp(-men["deaths"] / men["exposure"]).to_numpy()
    assert table["raw_qx"].dropna().values == pytest.approx(raw[:-1])
    # 26,000 deaths fix the level to 0.6%, and the saved fit has 40 draws.
    assert bm.actual_over_expected(men, table)["ratio"][0] == pytest.approx(1, abs=0.006)
    with pytest.raises(bm.SpecificationError, match="whole age from 0 to 129"):
        fit.graduated_table(200)


def test_groups_in_bands_get_single_ages():
    fit = bm.load(SAVED / "relational.nc")
    table = fit.graduated_table().set_index(["group", "age"])
    expected = fit.death_probability(89).median(("chain", "draw")).to_series()
    assert table["qx"].xs(89, level="age").to_dict() == pytest.approx(expected.to_dict())
    assert table["raw_qx"].isna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayesmort.BayesmortWarning")
@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_austrian_insurers_graduation_passes_its_check(shared, sex):
    rows = pd.read_csv(shared / "data/health/at_insured_2012_2016.csv").query("sex == @sex")
    fit = bm.graduate(rows, random_seed=1, progressbar=False)
    assert fit.model.law == f"hannerz_{sex}"
    assert fit.check().ok
    ratios = fit.graduated_table()["qx"].to_numpy() / rows["published_graduated_qx"].to_numpy()
    assert ratios[30:81] == pytest.approx(1, abs=0.1)

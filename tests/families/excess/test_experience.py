import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def book():
    """Made-up experience by product, sex, year and age, with the deaths that its qx expects."""
    levels = {"product": ["term", "endowment"], "sex": ["F", "M"], "year": [2020, 2021]}
    index = pd.MultiIndex.from_product([*levels.values(), range(40, 50)], names=[*levels, "age"])
    table, rng = index.to_frame(index=False), np.random.default_rng(0)
    table["table_qx"] = 0.002 * 1.1 ** (table["age"] - 40) * np.where(table["sex"] == "M", 1.5, 1)
    table["exposure"] = rng.uniform(5000, 6000, len(table))
    table["by_hand"] = -np.log(1 - table["table_qx"]) * table["exposure"]
    return table.assign(deaths=rng.poisson(0.7 * table["by_hand"]), young=table["age"] < 45)


def standard_of(book):
    rows = book.drop_duplicates(["sex", "age"])
    return rows[["sex", "age", "table_qx"]].rename(columns={"table_qx": "qx"})


def test_a_standard_whose_rates_have_an_unknown_name_is_told_how_to_name_them(book):
    standard = standard_of(book).rename(columns={"qx": "table_qx"})
    with pytest.raises(bm.DataError, match=r"The standard has no rates.*columns=\{'qx': NAME\}"):
        bm.actual_over_expected(book, standard)
    for role, rates in [("qx", standard["table_qx"]), ("rate", -np.log1p(-standard["table_qx"]))]:
        named = standard.assign(table_qx=rates)
        found = bm.actual_over_expected(book, named, columns={role: "table_qx"})
        assert found["expected"].item() == pytest.approx(book["by_hand"].sum())


@pytest.mark.parametrize("by", [["sex"], ["product", "year"], ["young", "product"]])
def test_any_grouping_is_the_sum_of_its_rows(book, by):
    sums = book.groupby(by, as_index=False)[["deaths", "by_hand"]].sum()
    for standard in ("table_qx", standard_of(book)):
        found = bm.actual_over_expected(book.sample(frac=1, random_state=1), standard, by)
        pd.testing.assert_frame_equal(found[by], sums[by])
        exact = bm.smr(sums["deaths"], sums["by_hand"])
        assert found.drop(columns=by).values == pytest.approx(exact.values)


def test_all_together_by_age_and_in_bands(book):
    (ratio,) = bm.actual_over_expected(book, "table_qx")["ratio"]
    assert ratio == pytest.approx(book["deaths"].sum() / book["by_hand"].sum())
    single = bm.actual_over_expected(book, "table_qx", "age")
    assert single["actual"].tolist() == book.groupby("age")["deaths"].sum().tolist()
    bands = bm.actual_over_expected(book, "table_qx", age_bands=[0, 45, 60])
    assert bands["age"].tolist() == ["40-44", "45-49"]
    assert bands["expected"][0] == pytest.approx(book.query("young")["by_hand"].sum())


def test_causes_share_one_expectation_and_totals_are_not_added(book):
    whole = bm.actual_over_expected(book, "table_qx")
    causes = pd.concat(book.assign(cause=c, deaths=book["deaths"] / 2) for c in ("heart", "other"))
    assert bm.actual_over_expected(causes, "table_qx").values == pytest.approx(whole.values)
    totals = pd.concat([book, book.query("product == 'term'").assign(product="Total")])
    with pytest.warns(bm.DataWarning, match="total"):
        assert bm.actual_over_expected(totals, "table_qx").values == pytest.approx(whole.values)


def test_a_standard_that_does_not_cover_the_data_is_refused(book):
    standard = standard_of(book)
    for part in (standard.query("sex == 'F'"), standard.query("age > 41")):
        with pytest.raises(bm.DataError, match="standard has no rate"):
            bm.actual_over_expected(book, part)
    with pytest.raises(bm.DataError, match="standard has no rate"):
        bm.actual_over_expected(book.assign(q=book["table_qx"].where(book["young"])), "q")
    with pytest.raises(bm.DataError, match="per 1,000"):
        bm.actual_over_expected(book.assign(q=1000 * book["table_qx"]), "q")


def test_the_austrian_insurers(shared):
    table = pd.read_csv(shared / "data/health/at_insured_2012_2016.csv")
    standard = table[["sex", "age", "standard_qx"]].rename(columns={"standard_qx": "qx"})
    for each in ("standard_qx", standard):
        found = bm.actual_over_expected(table, each, "sex").set_index("sex")["ratio"]
        assert found.round(3).to_dict() == {"female": 0.778, "male": 0.682}

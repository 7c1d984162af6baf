"""Individual records, and files, as the data of a law."""

import pandas as pd
import pytest

import bayesmort as bm

RECORDS = pd.DataFrame(
    {"entry": [60.5, 61, 60], "exit": [62, 62.25, 61.5], "event": ["cancer", "alive", "heart"]}
)
MODEL = bm.MortalityLaw("gompertz", censored="alive")


def cells(data, **options):
    return MODEL.prior_predictive(data, draws=2, random_seed=1, **options).data


def test_records_become_deaths_and_exposure_by_year_of_age():
    table = cells(RECORDS)
    assert list(table["age"]) == [60, 61, 62]
    assert list(table["exposure"]) == [1.5, 2.5, 0.25]
    assert list(table["deaths"]) == [0, 2, 0]


def test_records_may_be_a_file_with_other_column_names(tmp_path):
    RECORDS.rename(columns={"event": "how"}).to_csv(tmp_path / "people.csv", index=False)
    assert cells(tmp_path / "people.csv", columns={"event": "how"}).equals(cells(RECORDS))


def test_a_file_of_counts_is_pointed_to_the_reader(tmp_path):
    (tmp_path / "counts.csv").write_text("age,deaths,exposure\n60,1,100\n61,2,100\n")
    with pytest.raises(bm.DataError, match="read_table"):
        cells(tmp_path / "counts.csv")


def test_records_have_no_binomial_likelihood():
    with pytest.raises(bm.SpecificationError, match="exact person-years"):
        bm.MortalityLaw("gompertz", "binomial", censored="alive").build(RECORDS)


def test_real_records_give_the_life_expectancy_of_their_own_life_table(shared):
    people = pd.read_csv(shared / "data/records/flchain.csv").query("exit > entry")
    people = people.assign(event=people["cause"].fillna("alive").ne("alive").astype(int))
    fit = bm.MortalityLaw("makeham")
    with pytest.warns(bm.DataWarning, match="meant for ages"):
        fit = fit.fit(people, random_seed=1, progressbar=False)
    assert fit.data["deaths"].sum() == people["event"].sum()
    assert fit.data["exposure"].sum() == pytest.approx((people["exit"] - people["entry"]).sum())
    # Kaplan and Meier's curve with late entry, from age 65.
    ages = people.query("event == 1 and exit > 65")["exit"].value_counts().sort_index()
    at_risk = [((people["entry"] < age) & (people["exit"] >= age)).sum() for age in ages.index]
    alive = (1 - ages / at_risk).cumprod().shift(fill_value=1)
    years = (alive * pd.Series([65, *ages.index]).diff().to_numpy()[1:]).sum()
    expectancy = fit.life_expectancy(65)
    assert expectancy.median() == pytest.approx(years, abs=float(expectancy.std()))

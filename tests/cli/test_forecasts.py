from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow
QUICK = "--draws 200 --chains 1 --seed 1 -q"


def test_a_batch_is_backtested_and_lists_a_population_that_cannot_be(cli, danes):
    old = danes[danes["age"].str.fullmatch("9[5-9].?")]
    late = old.query("sex == 'male' and year > 2008").assign(sex="late")
    pd.concat([old, late]).to_csv("old.csv", index=False)
    done = cli(f"forecast old.csv --model lee-carter --years 2 --by sex --backtest 2009 {QUICK}")
    assert done.status == 0
    each, overall, problems = (
        pd.read_csv(f"output/forecast/forecast.backtest{name}.csv")
        for name in ("", "_overall", "_problems")
    )
    assert set(each["sex"]) == {"female", "male"}
    means = each.groupby("model", sort=False)["mse"].mean()
    pd.testing.assert_series_equal(means, overall.set_index("model")["mse"])
    assert "origin 2009" in problems.set_index("sex")["reason"]["late"]
    assert "In each population" in Path("output/forecast/report.html").read_text("utf-8")


def test_excess_deaths_of_both_sexes(cli, danes):
    done = cli(f"excess-deaths danes.csv -w age>=94 --years 2011..2012 --ages 94,97 {QUICK}")
    assert done.status == 0
    table = pd.read_csv("output/excess-deaths/excess-deaths.excess_table.csv")
    judged = danes[danes["age"].str.fullmatch("9[4-9].?") & (danes["year"] > 2010)]
    assert table["observed"][0] == judged["deaths"].sum()
    assert table["age"].unique().tolist() == ["all", "94-96", "97+"]
    assert "five-year linear trend" in done.out

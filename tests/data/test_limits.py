"""What would hang or fill the memory is refused at once, with the limit's name or size."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis


def test_a_billion_draws(common_rate, counts):
    for call in (common_rate().fit, common_rate().prior_predictive):
        with pytest.raises(bm.DataError, match="BAYESMORT_MAX_DRAW_VALUES"):
            call(counts, draws=10**9)


def test_a_billion_simulations_of_a_classical_estimate():
    heart = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    women = bm.datasets.load("denmark").query("sex == 'female' and age in ['97', '98', '99+']")
    for call in (
        lambda: bm.ExcessFraction("industry").fit_classical(heart, simulations=10**9),
        lambda: bm.LeeCarter().fit_classical(women).forecast(10, draws=10**9),
        lambda: bm.inequality_index("slope", [2, 3], [1, 1], se=[0.1, 0.1], draws=10**9),
    ):
        with pytest.raises(bm.DataError, match="BAYESMORT_MAX_DRAW_VALUES"):
            call()


@pytest.mark.parametrize(
    "formula",
    ["(a+b+c+d+e+f)**12", "a^1000000000", "*".join("abcdefghijklmnopqrst"), "*".join("abcdefghij")],
)
def test_a_formula_of_too_many_terms(formula):
    with pytest.raises(bm.SpecificationError, match=r"limit of (50|1),000"):
        bm.CompetingRisks(formula, [60, 65])


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * n + "]" * n for n in (30, 20_000)]
    + ["a = " + "{b=" * 20_000 + "1" + "}" * 20_000, "a" + ".a" * 200_000 + " = 1"],
    ids=["lists", "more lists", "tables", "dotted key"],
)
def test_a_deeply_nested_analysis_file(text, tmp_path):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(bm.SpecificationError, match="limit of 20"):
        read_analysis(tmp_path / "deep.toml")


def test_a_hundred_thousand_groups():
    names = np.arange(100_000)
    rates = pd.DataFrame({"g": names, "age": "60+", "deaths": 5, "exposure": 100.0})
    for model, table in [
        (bm.Relational("g", "sweden_1982_male"), rates),
        (bm.SmallArea("g"), rates),
        (bm.LiLee("g"), rates.assign(year=2000)),
        (bm.ExcessFraction("g"), pd.DataFrame({"g": names, "observed": 5, "expected": 5.0})),
    ]:
        with pytest.raises(bm.DataError, match=r"'g' has 100,000 .*BAYESMORT_MAX_GROUPS"):
            model.fit(table)

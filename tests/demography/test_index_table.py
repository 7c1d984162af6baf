import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesmort as bm

LIMITS = ["estimate", "se", "lower", "upper"]
# The example in healthequal's own tests.
FIVE = pd.DataFrame(
    {
        "order": [1, 2, 3, 4, 5],
        "estimate": [20, 30, 40, 50, 60],
        "se": [5, 7, 10, 12, 14],
        "population": [78, 91, 162, 103, 105],
    }
)
RANK = (FIVE["population"].cumsum() - FIVE["population"] / 2).to_numpy() / 539


def who(shared, name):
    table = pd.read_csv(shared / f"data/health/who_healthequal_{name}.csv")
    return bm.inequality_table(table, "who").set_index("index")[LIMITS]


@pytest.mark.filterwarnings("error")
def test_whos_published_ordered_example(shared):
    found = who(shared, "ordered")
    assert list(found.loc["aci"]) == pytest.approx([4.30052, 1.284031, 1.783865, 6.817174])
    assert list(found.loc["par"]) == pytest.approx([7.627362, 0.3372516, 6.966361, 8.288363])
    assert list(found.loc["paf"][:2]) == pytest.approx([8.327116, 100 * 0.003681919])


@pytest.mark.filterwarnings("error")
def test_whos_published_example_without_an_order(shared):
    found = who(shared, "nonordered")
    assert list(found.loc["bgv"]) == pytest.approx([50.42023, 9.560196, 31.68259, 69.15787])
    assert list(found.loc["r"]) == pytest.approx([1.481696, 0.1110345, 1.191918, 1.841924])
    assert list(found.loc["ti"][:2]) == pytest.approx([3.143872, 1000 * 0.000623933])
    assert list(found.loc["mld"][:2]) == pytest.approx([3.307901, 1000 * 0.0007073368])
    for name, (estimate, *limits) in {
        "cov": (7.752158, 6.860121, 9.349835),
        "idisu": (7.222503, 6.561635, 8.455798),
        "mdbu": (10.3264, 9.253222, 11.10566),
        "mdrw": (5.64322, 4.66525, 7.056331),
    }.items():
        row = found.loc[name]
        assert row["estimate"] == pytest.approx(estimate, rel=1e-5)
        # WHO simulates 100 tables, so each of its limits has an error of 0.27 standard errors.
        assert list(row[2:]) == pytest.approx(limits, abs=3 * 0.27 * row["se"])


def test_whos_regressions():
    found = bm.inequality_table(FIVE[::-1], "who", scale=100, favourable=True)
    found = found.set_index("index")[LIMITS]
    assert list(found.loc["sii"]) == pytest.approx([44.44502, 2.190822, 40.15109, 48.73895])
    assert list(found.loc["rii"]) == pytest.approx([3.159506, 0.07644001, 2.719902, 3.67016])
    assert list(found.loc["rci"][:2]) == pytest.approx([0.17776859, 0.0071240491])


def test_an_adverse_outcome_turns_whos_simple_measures_round():
    falling = FIVE.assign(estimate=[60, 50, 40, 30, 20])
    for table in (falling, falling.drop(columns="order")):
        found = bm.inequality_table(table, "who", scale=1000, favourable=False)
        found = found.set_index("index")["estimate"]
        mean = np.average(table["estimate"], weights=table["population"])
        assert list(found[["d", "r", "par"]]) == pytest.approx([40, 3, 20 - mean])


@pytest.mark.parametrize(
    ("line", "forth", "back"),
    [
        ("linear", lambda x: x, lambda x: x),
        ("log", np.log, np.exp),
        ("logit", lambda x: special.logit(x / 100), lambda x: 100 * special.expit(x)),
    ],
)
def test_englands_lines_against_a_simulation_by_hand(line, forth, back):
    centre, weights = forth(FIVE["estimate"].to_numpy()), np.sqrt(FIVE["population"])
    error = 2.0 if line == "linear" else 0.1
    table = FIVE.drop(columns="se").assign(
        lower=back(centre - 1.96 * error), upper=back(centre + 1.96 * error)
    )
    noise = np.random.default_rng(0).normal(0, error, (5, 20_000)) * (np.arange(20_000) > 0)
    slope, level = np.polyfit(RANK, centre[:, None] + noise, 1, w=weights)
    found = bm.inequality_table(table, "phe", line=line, scale=100)
    start, end = back(level), back(level + slope)
    for row, values in zip(found.itertuples(), (end - start, end / start), strict=True):
        assert row.estimate == pytest.approx(values[0])
        limits = np.quantile(values, [0.025, 0.975])
        assert [row.lower, row.upper] == pytest.approx(limits, abs=0.15 * values.std())
    same = bm.inequality_index(
        "slope", table["estimate"], table["population"], line=line, scale=100
    )
    assert same == pytest.approx(found["estimate"][0])


def test_sets_of_groups_are_taken_apart_in_any_row_order():
    both = pd.concat([FIVE.assign(year=1), FIVE.assign(year=2, estimate=FIVE["estimate"] + 5)])
    found = bm.inequality_table(both.sample(frac=1, random_state=1), "phe", by="year")
    alone = bm.inequality_table(FIVE, "phe")
    assert found.query("year == 1")[LIMITS].values == pytest.approx(alone[LIMITS].values)
    with pytest.raises(bm.DataError, match="'year' differs"):
        bm.inequality_table(both, "phe")
    with pytest.raises(bm.DataError, match="is repeated"):
        bm.inequality_table(both.drop(columns="year"), "phe")


def test_without_errors_there_are_estimates_and_a_warning():
    with pytest.warns(bm.DataWarning, match="no interval"):
        found = bm.inequality_table(FIVE.drop(columns="se"), "phe")
    assert found["estimate"].notna().all()
    assert found["lower"].isna().all()


@pytest.mark.parametrize(
    ("table", "convention", "options", "message"),
    [
        (FIVE, "WHO", {}, "convention"),
        (FIVE, "who", {"scale": 100}, "favourable=False"),
        (FIVE, "who", {"scale": 1, "favourable": True}, "above the scale"),
        (FIVE, "phe", {"line": "logit"}, "scale=1"),
        (FIVE, "phe", {"line": "logistic"}, "line of 'phe'"),
        (FIVE.drop(columns="order"), "phe", {}, "need the order"),
        (FIVE.assign(estimate=[0, 1, 2, 3, 4]), "phe", {"line": "log"}, "rate of 0"),
        (FIVE.assign(estimate=[np.nan, 1, 2, 3, 4]), "phe", {}, "is missing"),
    ],
)
def test_bad_requests_are_named(table, convention, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.inequality_table(table, convention, **options)

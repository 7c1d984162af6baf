import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesmort as bm

GOMPERTZ = bm.MortalityLaw("gompertz")


@pytest.fixture(scope="module", params=["female", "male"])
def sweden(request, shared):
    """A sex, its counts of 1982, and Hannerz's law fitted to them as he did."""
    counts = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    sex = request.param
    table = counts.query("country == 'SWE' and year == 1982 and age < 100 and sex == @sex")
    table = table.assign(width=1)
    return sex, table, bm.MortalityLaw(f"hannerz_{sex}", "binomial").fit_classical(table)


def test_sweden_1982_gives_the_reference_estimates(sweden, reference):
    (sex, _, classical), known = sweden, reference["hannerz_sweden_1982"]
    assert classical.parameters == pytest.approx(known[sex], rel=1e-3)
    assert classical.deviance == pytest.approx(known["deviance"][sex], abs=0.05)
    assert classical.schedule().life_expectancy(0) == pytest.approx(
        known["life_expectancy_at_birth"][sex], abs=0.005
    )


def test_the_law_shrinks_standard_errors_by_the_reference_factor(sweden, reference):
    sex, table, classical = sweden
    at_risk = (table["exposure"] + table["deaths"] / 2).to_numpy()
    _, q, error = classical.death_probabilities.to_numpy().T
    ratios = np.sqrt(q * (1 - q) / at_risk) / error
    known = reference["hannerz_sweden_1982"]["mean_standard_error_of_raw_q_over_fitted_q"]
    assert ratios.mean() == pytest.approx(known[sex], abs=0.05)


@pytest.mark.parametrize("width", [1, 5])
def test_parameters_are_on_real_age_and_the_printed_formula_gives_the_hazard(width):
    age = np.arange(60, 91, width)
    within = age[:, None] + width * (np.arange(2000) + 0.5) / 2000
    hazard, alive = 2e-5 * np.exp(0.1 * within), np.exp(-2e-4 * np.exp(0.1 * within))
    exposure = 1e5 * width * alive.mean(axis=1)
    deaths = exposure * np.average(hazard, weights=alive, axis=1)
    table = pd.DataFrame({"age": age, "width": width, "deaths": deaths, "exposure": exposure})
    fitted = GOMPERTZ.fit_classical(table).schedule()
    assert fitted.parameters["b"] == pytest.approx(2e-5, rel=5e-3)
    printed = eval(fitted.formula.split(" = ")[1], {**fitted.parameters, "x": within})
    assert printed == pytest.approx(hazard, rel=1e-3)


def test_records_with_late_entry_match_the_exact_likelihood():
    rng = np.random.default_rng(1)
    entry = rng.uniform(50, 85, 4000)
    death = np.log(np.exp(0.1 * entry) + rng.exponential(size=entry.size) / 2e-4) / 0.1
    exit_, died = np.minimum(death, entry + 12), death < entry + 12

    def loss(point):
        level, slope = point[0], point[1] / 10
        at_exit, at_entry = (level + slope * (age - 80) for age in (exit_, entry))
        return (np.exp(at_exit) - np.exp(at_entry)).sum() / slope - at_exit[died].sum()

    exact = optimize.minimize(loss, [-3, 1])
    records = pd.DataFrame({"entry": entry, "exit": exit_, "event": died.astype(int)})
    fitted = GOMPERTZ.fit_classical(records).schedule()
    found = [np.log(fitted.hazard(80)), 10 * np.log(fitted.parameters["c"])]
    # Splitting into years of age loses little: a tenth of a standard error at most.
    assert (np.abs(found - exact.x) < 0.1 * np.sqrt(np.diag(exact.hess_inv))).all()


def test_no_prior_touches_the_estimate():
    men = bm.datasets.load("sweden_subgroups").query("group == 'drug abuse'")
    narrow = bm.MortalityLaw("gompertz", priors={"slope": bm.Prior("Uniform", lower=0.2, upper=1)})
    assert narrow.fit_classical(men).parameters == GOMPERTZ.fit_classical(men).parameters


def test_terms_that_the_data_do_not_reach_are_named_and_spoil_no_other_limit():
    men = bm.datasets.load("sweden_subgroups").query("group == 'drug abuse'")
    with pytest.warns(bm.ReliabilityWarning, match="do not determine.*a1"):
        table = bm.MortalityLaw("hannerz_male").fit_classical(men).summary()
    widths = (table["upper"] - table["lower"]).groupby(table["quantity"]).first()
    assert widths[["a1", "a4", "a5", "alpha"]].isna().all()
    raw = bm.life_expectancy(men, 35, until=90).iloc[0]
    assert widths["life_expectancy"] == pytest.approx(raw["upper"] - raw["lower"], rel=0.2)


def test_without_deaths_nothing_has_limits():
    table = pd.DataFrame({"age": [50, 60, 70], "width": 10, "deaths": 0, "exposure": 20})
    with pytest.warns(bm.ReliabilityWarning, match="do not determine"):
        assert GOMPERTZ.fit_classical(table).summary()[["lower", "upper"]].isna().all(axis=None)

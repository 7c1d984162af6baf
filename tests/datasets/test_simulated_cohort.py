import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


def test_the_cohort_is_seeded_and_labelled_as_simulated():
    one, again, other = (bm.datasets.simulate_cohort(size=50, random_seed=s) for s in (1, 1, 2))
    pd.testing.assert_frame_equal(one, again)
    assert not one["exit"].equals(other["exit"])
    assert "simulated" in one.attrs["notices"][0]


@pytest.mark.parametrize(
    ("sex", "people", "deaths", "married", "income"),
    [
        ("female", 48_829, 3119 * np.array([0.441, 0.239, 0.320]), 0.592, 1.08),
        ("male", 45_962, 4445 * np.array([0.335, 0.351, 0.313]), 0.731, 2.14),
    ],
)
def test_the_cohort_has_the_papers_size_deaths_and_means(sex, people, deaths, married, income):
    cohort = bm.datasets.simulate_cohort(sex)
    assert len(cohort) == people
    counts = cohort["event"].value_counts()[["cancer", "circulatory", "other"]]
    assert (abs(counts - deaths) < 4 * np.sqrt(deaths)).all()
    for name, mean in (("married", married), ("income", income)):
        assert abs(cohort[name].mean() - mean) < 4 * cohort[name].sem()


def test_maximum_likelihood_recovers_all_69_coefficients_of_the_men():
    men = bm.datasets.simulate_cohort("male")
    formula = " + ".join(men.columns[3:])
    table = bm.CompetingRisks(formula, [55, 60, 65, 70], "alive").fit_classical(men).summary()
    rows = table[table["quantity"] == "coefficients"]
    truth = [men.attrs["coefficients"][row.cause][row.term] for row in rows.itertuples()]
    assert len(rows) == 69
    assert abs((rows["estimate"] - truth) / rows["standard_error"]).max() < 4


@pytest.mark.parametrize("arguments", [{"sex": "women"}, {"size": 0}, {"size": 1.5}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(bm.SpecificationError):
        bm.datasets.simulate_cohort(**arguments)

"""The stand-ins for a continuous covariate give the likelihood of the people themselves."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.families.competing_risks.cohort import Cohort
from bayesmort.families.competing_risks.likelihood import (
    Patterns,
    RecordLikelihood,
    log_likelihood_by_person,
)
from bayesmort.families.competing_risks.quadrature import condensed


@pytest.mark.parametrize(
    ("formula", "is_condensed"),
    [("married * income", True), ("skewed", True), ("income + skewed", False)],
)
def test_the_total_is_the_sum_over_people(formula, is_condensed):
    rng = np.random.default_rng(0)
    people = bm.datasets.simulate_cohort(size=5000, random_seed=2)
    model = bm.CompetingRisks(formula, [60, 70], censored="alive")
    cells = model.with_pilot(model.prepare(people.assign(skewed=rng.lognormal(0, 1.5, 5000)), None))
    terms, exposure = Cohort(cells).terms, cells["pattern_exposure"].to_numpy()
    pilot, errors = cells["pilot_effect"].to_numpy(), cells["pilot_precision"].to_numpy() ** -0.5
    few = condensed(terms, exposure, Patterns(terms, exposure).combination, pilot, errors)
    assert (few is not None and len(few[0]) < len(terms) / 10) == is_condensed

    effects = pilot + errors * rng.uniform(-8, 8, (5, *pilot.shape))
    baselines = rng.normal(-5, 1, (5, *cells["deaths"].shape))
    likelihood = RecordLikelihood(cells, terms)
    exact = log_likelihood_by_person(cells, likelihood, baselines, effects).sum(axis=1)
    np.testing.assert_allclose(likelihood.total(baselines, effects), exact, rtol=1e-10)

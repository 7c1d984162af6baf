"""Case weights on the checked tables."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.counts import read_counts, read_rates
from bayesmort.data.effective_counts import scale_of_records
from bayesmort.data.records import read_records
from bayesmort.data.splitting import split_records
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.DataWarning")
BREAKS = [60, 65, 70, 75, 80]


def cohort(size, rng):
    entry = rng.uniform(60, 70, size)
    death = entry + rng.exponential(25, size)
    end = entry + 10
    return pd.DataFrame(
        {"entry": entry, "exit": np.minimum(death, end), "event": 1 * (death < end)}
    )


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    return cohort(400, rng).assign(n=rng.integers(1, 4, 400))


@pytest.fixture
def strata():
    rows = {"age": ["60-69", "70+"] * 2, "stratum": list("aabb"), "w": [1, 1, 4, 4]}
    return pd.DataFrame(rows).assign(deaths=[10, 40, 5, 10], exposure=[1000, 800, 250, 200])


def split_of(frame, columns=None):
    return split_records(read_records(frame, columns, weighted=True), BREAKS)


@pytest.mark.parametrize("role", ["weight", "frequency"])
def test_weighted_records_add_up_as_repeated_ones_do(people, role):
    weighted = split_of(people, {role: "n"})
    repeated = split_of(people.loc[people.index.repeat(people["n"])])
    np.testing.assert_allclose(weighted.exposure, repeated.exposure)
    np.testing.assert_allclose(weighted.deaths, repeated.deaths)


def test_a_band_that_all_have_left_has_no_exposure():
    frame = pd.DataFrame({"entry": [59, 59, 59, 76], "exit": [66, 66, 66, 77], "event": [0, 1] * 2})
    assert split_of(frame.assign(w=[0.1, 0.2, 0.4, 1]), {"weight": "w"}).exposure[0, 3] == 0


@pytest.mark.parametrize(
    ("name", "is_sampling"), [("weight", True), ("Sampling weight", True), ("fweight", False)]
)
def test_a_telling_header_is_taken_with_a_warning(people, name, is_sampling):
    with pytest.warns(bm.DataWarning, match="was taken as"):
        records = read_records(people.rename(columns={"n": name}), weighted=True)
    assert records.weights.is_sampling == is_sampling


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("weight", np.linspace(50, 110, 400), "like body weights"),
        ("weight", np.linspace(2400, 4400, 400), "like body weights"),
        ("weight", "heavy", "does not hold numbers"),
        ("wt", [np.nan, 1] * 200, "missing"),
        ("frequency", 2, "was not used"),
        ("w", 2, "was not used"),
    ],
)
def test_a_doubtful_column_is_named_and_not_used(people, name, values, reason):
    frame = people.assign(**{name: values})
    with pytest.warns(bm.DataWarning, match=reason):
        assert read_records(frame, weighted=True).weights is None
    assert read_records(frame, {"weight": "none"}, weighted=True).weights is None


@pytest.mark.parametrize(
    ("role", "values", "message"),
    [
        ("weight", -1, "negative"),
        ("weight", np.nan, "no weight"),
        ("weight", 0, "Every weight"),
        ("frequency", 1.5, "no whole number"),
    ],
)
def test_bad_weights_are_refused(people, role, values, message):
    with pytest.raises(bm.DataError, match=message):
        read_records(people.assign(n=values), {role: "n"}, weighted=True)


def test_records_without_weight_are_left_out(people):
    with pytest.warns(bm.DataWarning, match="200 records with a weight of 0"):
        records = read_records(people.assign(n=[0, 2] * 200), {"weight": "n"}, weighted=True)
    np.testing.assert_array_equal(records.entry, people["entry"][1::2])


def test_an_analysis_that_cannot_use_weights_says_so(people, strata):
    with pytest.raises(bm.SpecificationError, match="cannot use sampling weights"):
        read_records(people, {"weight": "n"})
    with pytest.raises(bm.SpecificationError, match="cannot use sampling weights"):
        read_counts(strata, {"weight": "w"})
    with pytest.raises(bm.SpecificationError, match="cannot use frequency weights"):
        read_rates(strata.assign(rate=0.1), {"frequency": "w"})
    with pytest.warns(bm.DataWarning, match="cannot use"):
        assert read_records(people.assign(weight=2)).weights is None


def test_equal_sampling_weights_leave_the_counts_that_were_seen(people):
    records = read_records(people.assign(n=1234.5), {"weight": "n"}, weighted=True)
    np.testing.assert_allclose(scale_of_records(records, split_records(records, BREAKS)), 1234.5)


def test_the_scale_gives_the_variance_of_a_rate_when_survivors_are_sampled():
    rng = np.random.default_rng(1)
    logs, variances = [], []
    for _ in range(300):
        whole = cohort(1500, rng)
        sample = whole[(whole["event"] == 1) | (rng.random(1500) < 0.2)]
        sample = sample.assign(w=5 - 4 * sample["event"])
        records = read_records(sample, {"weight": "w"}, weighted=True)
        split = split_records(records, BREAKS)
        deaths = split.deaths.sum(axis=(0, 2))
        logs.append(np.log(deaths.sum() / split.exposure.sum()))
        variances.append(deaths @ scale_of_records(records, split) / deaths.sum() ** 2)
    # The deaths alone would give under half of it. A variance of 300 values is known to 8%.
    assert np.mean(variances) == pytest.approx(np.var(logs), rel=0.25)
    assert np.mean(logs) == pytest.approx(np.log(1 / 25), abs=0.015)


def test_frequencies_multiply_counts(strata):
    table = read_counts(strata, {"frequency": "w"})
    assert table.deaths.values.tolist() == [30, 80]
    assert table.exposure.values.tolist() == [2000, 1600]
    assert table.scale is None


@pytest.mark.parametrize("unit", [1, 1000])
def test_sampled_counts_have_the_populations_rates_and_the_samples_precision(strata, unit):
    table = read_counts(strata.assign(w=strata["w"] * unit), {"weight": "w"}, sampled=True)
    np.testing.assert_allclose(table.deaths / table.exposure, [30 / 2000, 80 / 1600])
    np.testing.assert_allclose(table.deaths * table.scale, [30 * unit, 80 * unit])
    assert table.deaths.sum() == pytest.approx(110**2 / (50 + 16 * 15))


def test_one_weighted_row_a_cell_is_the_row_itself(strata):
    table = read_counts(strata[2:].assign(w=[3.3, 70]), {"weight": "w"}, sampled=True)
    assert table.deaths.values.tolist() == [5, 10]


def test_weighted_rows_of_two_sexes_are_not_added_up(strata):
    with pytest.raises(bm.DataError, match="differ in"):
        read_counts(strata.assign(sex=list("mmff")), {"frequency": "w"})


def test_a_standard_populations_weights_are_not_case_weights(strata):
    strata = strata.drop(columns="w")
    with pytest.warns(bm.DataWarning, match="depends on age alone"):
        assert read_counts(strata[:2].assign(weight=[0.6, 0.4]), sampled=True).scale is None


def test_counts_of_survivors_sampled_apart_are_doubted(strata):
    apart = strata.assign(deaths=[100, 400, 0, 0])
    with pytest.warns(bm.DataWarning, match="Fit the individual records"):
        read_counts(apart, {"weight": "w"}, sampled=True)


def test_a_sum_keeps_its_weights(strata):
    both = pd.concat([strata.assign(sex=sex) for sex in ("male", "female")], ignore_index=True)
    summed = sum_over(both.assign(weight=both.pop("w") / 3), "sex")
    table = read_counts(summed, {"weight": "weight"}, sampled=True)
    np.testing.assert_allclose(table.deaths * table.scale, [20, 160 / 3])


def test_a_law_takes_weighted_records(people):
    def cells(frame, columns=None):
        return bm.MortalityLaw("gompertz").prepare(frame, columns)

    repeated = cells(people.loc[people.index.repeat(people["n"])])
    assert cells(people, {"frequency": "n"})["deaths"].equals(repeated["deaths"])
    sampled = cells(people, {"weight": "n"})
    np.testing.assert_allclose(*(x["deaths"] / x["exposure"] for x in (sampled, repeated)))
    assert 0.7 < sampled["deaths"].sum() / people["event"].sum() < 1


@pytest.mark.parametrize("measure", [bm.life_expectancy, bm.standardised_rate])
def test_a_measure_of_sampled_counts_is_the_populations_but_less_sure(strata, measure):
    older = pd.concat([strata.replace({"70+": "70-89"}), strata[1::2].assign(age="90+", deaths=50)])
    sample, whole = (measure(older, columns={role: "w"}) for role in ("weight", "frequency"))
    assert sample["estimate"][0] == pytest.approx(whole["estimate"][0])
    assert sample["se"][0] > 1.5 * whole["se"][0]

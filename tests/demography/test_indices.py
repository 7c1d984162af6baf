import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import bayesmort as bm
from bayesmort.demography.indices import INDEX_NAMES

RATES = [100, 200, 300, 400, 500]
EQUAL = [1] * 5
RELATIVE = np.array(RATES) / 300

BY_HAND = {
    "rate_ratio": 5,
    "rate_difference": 400,
    "relative_difference": 4,
    "excess_fraction": 2 / 3,
    "regression_excess_fraction": 250 / 300,
    "slope": 500,
    "pamuk": 500 / 300,
    "kunst_mackenbach": 11,
    "concentration": 4 / 15,
    "absolute_concentration": 80,
    "dissimilarity": 0.2,
    "gini": 4 / 15,
    "between_group_variance": 20_000,
    "theil": np.mean(RELATIVE * np.log(RELATIVE)),
    "mean_log_deviation": np.log(300) - np.log(RATES).mean(),
    "mean_difference_from_mean": 120,
    "mean_difference_from_best": 200,
    "mean_difference_from_reference": 200,
}

groups = st.lists(st.tuples(st.floats(1, 1e3), st.floats(1, 1e3)), min_size=2, max_size=8)


@pytest.mark.parametrize("name", INDEX_NAMES)
def test_five_equal_groups_match_values_worked_by_hand(name):
    assert bm.inequality_index(name, RATES, EQUAL) == pytest.approx(BY_HAND[name])


def test_the_output_states_the_direction():
    value = bm.inequality_index("slope", RATES, EQUAL)
    assert "among the disadvantaged" in repr(value)
    assert float(str(value)) == value
    draws = xr.DataArray([RATES], dims=("draw", "group"))
    assert bm.inequality_index("slope", draws, EQUAL).attrs["direction"] == value.direction


@given(groups)
def test_gini_is_half_the_mean_absolute_difference_between_pairs(pairs):
    rates, sizes = np.array(pairs).T
    shares = sizes / sizes.sum()
    expected = shares @ np.abs(rates[:, None] - rates) @ shares / (2 * shares @ rates)
    assert bm.inequality_index("gini", rates, sizes) == pytest.approx(expected, abs=1e-9)


@given(groups)
def test_slope_is_weighted_least_squares_and_flips_with_the_order(pairs):
    rates, sizes = np.array(pairs).T
    ranks = [(sizes[:k].sum() + sizes[k] / 2) / sizes.sum() for k in range(len(sizes))]
    slope = np.polyfit(ranks, rates, 1, w=np.sqrt(sizes))[0]
    assert bm.inequality_index("slope", rates, sizes) == pytest.approx(slope, abs=1e-6)
    assert bm.inequality_index("slope", rates[::-1], sizes[::-1]) == pytest.approx(-slope, abs=1e-6)


@pytest.mark.parametrize("name", INDEX_NAMES)
def test_draws_give_what_each_plain_table_gives(name):
    values = np.random.default_rng(0).uniform(80, 120, (4, 2, 3))
    draws = xr.DataArray(values, dims=("group", "chain", "draw"), coords={"group": list("dcba")})
    sizes = pd.Series([4, 3, 2, 1], index=list("abcd"))
    result = bm.inequality_index(name, draws, sizes)
    assert result.dims == ("chain", "draw")
    plain = bm.inequality_index(name, values[:, 1, 2], [1, 2, 3, 4])
    assert result[1, 2].item() == pytest.approx(plain)


def test_a_line_below_zero_warns_and_gives_no_negative_ratio():
    steep = [20, 50, 100, 300, 900]
    with pytest.warns(bm.ReliabilityWarning, match="negative at one end"):
        assert bm.inequality_index("kunst_mackenbach", steep, EQUAL) == np.inf
    with pytest.warns(bm.ReliabilityWarning, match="negative at one end"):
        assert bm.inequality_index("kunst_mackenbach", steep[::-1], EQUAL) == 0
    with pytest.warns(bm.ReliabilityWarning, match="exceeds 1"):
        bm.inequality_index("regression_excess_fraction", steep, EQUAL)


def test_a_zero_rate_warns_only_where_it_matters():
    with pytest.warns(bm.ReliabilityWarning, match="a rate is zero"):
        assert bm.inequality_index("rate_ratio", [0, 2], [1, 1]) == np.inf
    assert bm.inequality_index("theil", [0, 2], [1, 1]) == pytest.approx(np.log(2))


@pytest.mark.parametrize("name", INDEX_NAMES)
@pytest.mark.parametrize("ends", [0, np.nan])
def test_groups_that_hold_nobody_change_no_index(name, ends):
    with pytest.warns(bm.DataWarning, match="hold nobody: position 0, position 4"):
        found = bm.inequality_index(name, [ends, 200, 300, 400, ends], [0, 1, 1, 1, 0])
    assert found == pytest.approx(bm.inequality_index(name, [200, 300, 400], [1, 1, 1]))


def test_a_group_that_holds_nobody_needs_no_rate():
    rates, sizes = pd.Series([200, 300, 400], [2, 3, 4]), pd.Series([0, 1, 1, 1, 0], range(1, 6))
    with pytest.warns(bm.DataWarning, match="hold nobody: 1, 5"):
        assert bm.inequality_index("slope", rates, sizes) == pytest.approx(300)


@pytest.mark.filterwarnings("error")
def test_rates_that_fall_from_group_one_get_a_warning_whose_remedies_work():
    rates, sizes = pd.Series([3, 2, 1], pd.Index([1, 2, 3], name="third")), [1, 1, 1]
    with pytest.warns(bm.DataWarning, match=r"ranks=range\(3, 0, -1\) if 1 is the most deprived"):
        bm.inequality_index("slope", rates, sizes)
    assert bm.inequality_index("slope", rates, sizes, range(3, 0, -1)) == pytest.approx(3)
    assert bm.inequality_index("slope", rates, sizes, range(3)) == pytest.approx(-3)
    assert bm.inequality_index("slope", 4 - rates, sizes) == pytest.approx(3)


@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_a_fits_text_labels_match_the_numbers_of_a_groupby(kind):
    # 10 x rank, for the ranks 0.1, 0.35 and 0.75.
    rates = xr.DataArray([1, 3.5, 7.5], {"group": ["3", "2", "1"]})
    sizes = kind(pd.Series({1: 5, 2: 3, 3: 2}).rename_axis("group"))
    ranks = pd.Series({1: 9, 2: 5, 3: 0})
    assert bm.inequality_index("slope", rates, sizes, ranks).item() == pytest.approx(10)
    assert bm.inequality_index("rate_ratio", rates, sizes, reference=2) == pytest.approx(7.5 / 3.5)


@pytest.mark.parametrize("labels", [["high", "low", "middle"], ["1", "10", "2"]])
def test_groups_in_alphabetical_order_get_a_warning(labels):
    with pytest.warns(bm.DataWarning, match="alphabetical order"):
        bm.inequality_index("slope", pd.Series([1, 3, 2], labels), [1, 1, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels",
    [
        ["high", "middle", "low"],
        ["Q1", "Q2", "Q3"],
        ["I", "II", "III"],
        pd.CategoricalIndex(["affluent", "middle", "poor"], ordered=True),
    ],
)
def test_groups_in_an_order_of_their_own_get_none(labels):
    assert bm.inequality_index("slope", pd.Series([2, 3, 4], labels), [1, 1, 1]) == pytest.approx(3)


def test_unordered_groups_compare_extremes_and_refuse_a_slope():
    assert bm.inequality_index("rate_ratio", [3, 8, 2], [1, 1, 1], ordered=False) == 4
    with pytest.raises(bm.SpecificationError, match="have no order"):
        bm.inequality_index("concentration", [3, 8, 2], [1, 1, 1], ordered=False)


def test_the_reference_is_a_label_or_a_position():
    name, rates = "mean_difference_from_reference", pd.Series([3, 8, 2], index=list("abc"))
    assert bm.inequality_index(name, rates, [1, 1, 2], reference="b") == 4.25
    assert bm.inequality_index(name, [3, 8, 2], [1, 1, 2], reference=1) == 4.25
    with pytest.raises(bm.SpecificationError, match="needs reference"):
        bm.inequality_index(name, rates, [1, 1, 2], ordered=False)


@pytest.mark.parametrize(
    ("name", "rates", "sizes", "message"),
    [
        ("gnii", [1, 2], [1, 1], "Did you mean 'gini'"),
        ("gini", [1, np.nan], [1, 1], "position 1 is nan"),
        ("gini", [1, 2], [-1, 1], "population of the group at position 0"),
        ("gini", [1, 2], [0, 1], "two or more groups with a population"),
        ("gini", [1, 2, 3], [1, 1], "for each group"),
        ("gini", [1], [1], "two or more groups"),
        ("gini", pd.Series({"a": 1, "b": 2}), pd.Series({"a": 1, "c": 2}), "need both"),
    ],
)
def test_bad_input_is_named(name, rates, sizes, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.inequality_index(name, rates, sizes)


@pytest.mark.parametrize("name", INDEX_NAMES)
def test_tied_ranks_give_one_answer_in_any_row_order(name):
    rates, sizes, ranks = np.array([[40, 44, 30, 10, 20], [1, 2, 3, 1, 2], [1, 1, 2, 2, 7]])
    found = [
        bm.inequality_index(name, rates[rows], sizes[rows], ranks[rows])
        for rows in ([0, 1, 2, 3, 4], [1, 0, 3, 2, 4], [4, 2, 0, 3, 1])
    ]
    assert found == pytest.approx([found[0]] * 3)
    if "disadvantaged" in found[0].direction:
        assert found[0] == pytest.approx(bm.inequality_index(name, [128 / 3, 25, 20], [3, 4, 2]))


@pytest.mark.filterwarnings("error")
def test_ranks_are_matched_by_label_and_may_be_ordered_categories():
    rates = pd.Series([40, 30, 10, 20], ["east", "north", "south", "west"])
    ranks = pd.Series([3, 2, 2, 1], rates.index[::-1])
    levels = ranks.map({1: "rich", 2: "mid", 3: "poor"}).astype(
        pd.CategoricalDtype(["rich", "mid", "poor"], ordered=True)
    )
    for each in (ranks, levels, [1, 2, 2, 3]):
        assert bm.inequality_index("concentration", rates, [1] * 4, each) == pytest.approx(-0.15)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [([2, 2, 2], "same rank"), ([1, np.nan, 2], "position 1 has no rank"), ([1, 2], "3 groups")],
)
def test_bad_ranks_are_named(ranks, message):
    with pytest.raises(bm.DataError, match=message):
        bm.inequality_index("slope", [1, 2, 3], [1, 1, 1], ranks)


def test_standard_errors_give_the_same_draws_each_time():
    first, second = (
        bm.inequality_index("rate_difference", [50, 80], [1, 1], se=[3, 4]) for _ in "ab"
    )
    assert first.equals(second)
    assert [first.mean(), first.std()] == pytest.approx([30, 5], abs=4 * 5 / 100)


def test_draws_of_different_rates_are_independent_and_ignore_the_order_of_rows():
    def slope(rates, ranks):
        return bm.inequality_index("slope", rates, [1, 1, 1], ranks, se=np.sqrt(rates))[0].values

    first = slope([100, 200, 300], [1, 2, 3])
    assert first == pytest.approx(slope([300, 100, 200], [3, 1, 2]))
    assert abs(np.corrcoef(first, slope([101, 200, 300], [1, 2, 3]))[0, 1]) < 0.04


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
def test_draws_reproduce_whos_between_group_variance(shared):
    table = pd.read_csv(shared / "data/health/who_healthequal_nonordered.csv")
    drawn = bm.inequality_index(
        "between_group_variance", table["estimate"], table["population"], se=table["se"]
    )
    assert bm.summarize(drawn)["median"][0] == pytest.approx(50.42023)
    assert drawn.std() == pytest.approx(9.560196, rel=0.04)


def test_spread_that_is_mostly_noise_is_warned_of():
    with pytest.warns(bm.ReliabilityWarning, match="chance alone spreads"):
        drawn = bm.inequality_index("gini", np.linspace(90, 110, 30), [1] * 30, se=[10] * 30)
    assert drawn.min() >= 0


def test_draws_of_a_proportion_stay_below_its_whole():
    drawn = bm.inequality_index("rate_difference", [0, 98], [1, 1], se=[0, 2], scale=100)
    assert drawn.max() <= 100
    assert [drawn.mean(), drawn.std()] == pytest.approx([98, 2], abs=0.12)


def test_a_logistic_line_maximises_the_likelihood():
    shares, sizes = np.array([0.0, 0.2, 0.3, 0.7]), np.array([1, 2, 3, 4])
    rank = (sizes.cumsum() - sizes / 2) / 10

    def loss(ends):
        fitted = special.expit(ends[0] * (1 - rank) + ends[1] * rank)
        return -sizes @ (shares * np.log(fitted) + (1 - shares) * np.log1p(-fitted))

    start, end = special.expit(optimize.minimize(loss, [0, 0], tol=1e-8).x)
    found = bm.inequality_index("kunst_mackenbach", 100 * shares, sizes, line="logistic", scale=100)
    assert found == pytest.approx(end / start, rel=1e-4)


def test_an_unweighted_mean_difference_keeps_the_populations_mean():
    name = "mean_difference_from_mean"
    assert bm.inequality_index(name, [0, 10, 30], [8, 1, 1], weighted=False) == pytest.approx(12)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gini", {"line": "log"}, "rests on no line"),
        ("gini", {"weighted": False}, "equal populations"),
        ("slope", {"line": "logit"}, "scale=1"),
        ("slope", {"scale": 1}, "above its whole"),
        ("slope", {"se": [1, -1]}, "standard error -1"),
        ("slope", {"se": [1, 1], "draws": 0}, "draws must be"),
    ],
)
def test_bad_conventions_are_named(name, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.inequality_index(name, [10, 20], [1, 1], **options)

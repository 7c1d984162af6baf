"""What the checked table settles. A warning that no test expects is a false alarm, and fails."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.counts import count_table, read_cases, read_counts
from bayesmort.data.periods import ordered_periods, read_periods
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")
QUICK = {"method": "laplace", "draws": 400, "chains": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def women(danes_by_age):
    return danes_by_age.query("sex == 'female' and year == 2010")


def banded(table, step, last, keys=()):
    ages = np.minimum(table["age"] // step * step, last)
    return table.groupby([*keys, ages])[["deaths", "exposure"]].sum().reset_index()


def e0(table, **options):
    return bm.life_expectancy(table, **options)["estimate"].iloc[0]


# The last band.


@pytest.mark.parametrize("step", [1, 5])
def test_a_bare_last_age_that_holds_all_older_people_is_open(women, step):
    bare = banded(women, step, 85)
    labelled = bare.assign(age=[*map(str, bare["age"][:-1]), "85+"])
    assert bm.standardised_rate(bare)["estimate"][0] == pytest.approx(992, abs=1)
    assert count_table(bare).equals(count_table(labelled))
    assert "read as 85+" in count_table(bare).attrs["notices"][0]


@pytest.mark.parametrize(("step", "last"), [(1, 74), (1, 85), (1, 90), (5, 65), (5, 75)])
def test_the_last_band_is_judged_rightly_in_every_year(danes_by_age, step, last):
    for _, table in danes_by_age.query("year % 6 == 0").groupby(["sex", "year"]):
        cut = table[table["age"] < last + step]
        assert count_table(banded(cut, step, last))["width"][-1] == step
        assert count_table(banded(table, step, last))["width"][-1] == np.inf


def test_an_unclear_last_band_gives_both_readings(women):
    with pytest.warns(bm.DataWarning, match=r"read as .* also allow .*write it as 90\+.*'width'"):
        count_table(banded(women[women["age"] < 95], 5, 90))


def test_a_population_that_ends_earlier_in_its_own_open_band_is_not_taken_as_closed(women):
    both = pd.concat([banded(women, 1, 85).assign(area="a"), banded(women, 1, 95).assign(area="b")])
    with pytest.warns(bm.DataWarning, match=r"area a, age 85: .* open band 85\+"):
        early, late = bm.life_expectancy(both, by="area")["estimate"]
    assert early == pytest.approx(late, abs=0.5)


def test_a_batch_judges_the_last_band_and_small_counts_from_all_populations(women):
    nation = banded(women, 5, 85).assign(area="nation")
    village = nation.assign(area="village", deaths="<5", exposure=nation["exposure"] / 2000)
    nation = nation.assign(deaths=["0", *nation["deaths"].astype(str)[1:]])
    model = bm.TOPALS(None, "sweden_1982_female")
    with pytest.warns(bm.BayesmortWarning):
        batch = bm.fit_many(model, pd.concat([nation, village]), "area", **QUICK)
    assert batch["village"].data["width"][-1] == np.inf
    assert (batch["village"].data["deaths"] == 1).all()


# Absent rows.


def test_populations_are_standardised_on_the_same_ages():
    whole = pd.DataFrame({"age": ["0-39", "40-64", "65+"], "deaths": [0, 4, 20], "exposure": 1e4})
    both = pd.concat([whole.assign(area="a"), whole[1:].assign(area="b")])
    with pytest.warns(bm.DataWarning) as caught:
        one, other = bm.standardised_rate(both, by="area")["estimate"]
    # The standard has 33,500 people aged 40-64, and 19,500 older.
    assert one == other == pytest.approx((40 * 335 + 200 * 195) / 530)
    assert "area b, age 0-39" in str(caught[0].message)
    assert "Ages 0-39 have no death rate in some populations" in str(caught[1].message)
    with pytest.warns(bm.BayesmortWarning) as caught:
        bm.life_expectancy(both, by="area")
    assert "start at different ages" in str(caught[-1].message)


def test_an_age_is_not_widened_in_silence_over_rows_that_were_dropped(women):
    abridged = women.groupby(
        np.where(women["age"] < 5, women["age"].clip(upper=1), women["age"] // 5 * 5)
    )
    table = abridged[["deaths", "exposure"]].sum().rename_axis("age").reset_index()
    with pytest.warns(bm.DataWarning, match="Age 0 was read as 0-14.* too few people"):
        count_table(table[~table["age"].isin([1, 5, 10])])
    wide = women.groupby(women["age"].where(women["age"] >= 15, 0) // 5 * 5)
    assert count_table(wide[["deaths", "exposure"]].sum())["width"][0] == 15


def test_an_absent_cause_had_no_deaths(english_women):
    whole = english_women.query("decile == 1")
    sparse = whole[whole["deaths"] > 0]
    assert len(sparse) < len(whole)
    pd.testing.assert_frame_equal(*(bm.standardised_rate(t, by="cause") for t in (whole, sparse)))
    assert e0(sum_over(sparse, "cause")) == e0(sum_over(whole, "cause"))


def test_a_batch_by_cause_gets_the_rows_without_deaths(women):
    table = banded(women, 5, 85)
    rare = table.assign(cause="rare", deaths=table["deaths"] // 400)
    both = pd.concat([table.assign(cause="common"), rare[rare["deaths"] > 0]])
    with pytest.warns(bm.BayesmortWarning):
        batch = bm.fit_many(bm.MortalityLaw("gompertz"), both, "cause", **QUICK)
    assert batch["rare"].data["deaths"].values.tolist() == rare["deaths"].tolist()


def test_an_absent_row_is_no_zero_where_the_source_hides_rows(tmp_path):
    rows = [("a", "60-64", 20), ("b", "60-64", 30), ("a", "65-69", 40)]
    lines = ["Notes\tCause of death\tAge Group\tAge Group Code\tDeaths\tPopulation"]
    lines += [f"\t{cause}\t{age} years\t{age}\t{deaths}\t9000" for cause, age, deaths in rows]
    (path := tmp_path / "wonder.txt").write_text(
        "\n".join([*lines, "---", "Show Suppressed: False"])
    )
    with pytest.warns(bm.DataWarning, match="hid any rows"):
        table = bm.read_table(path)
    with pytest.warns(bm.DataWarning, match="No row for 1 cell"):
        assert read_counts(table, keys={"cause": "cause of death"}).observed.sum() == 3


def test_a_stray_death_without_exposure_is_left_out(women):
    table = women.assign(exposure=women["exposure"].mask(women["age"] == 9, 0))
    with pytest.warns(bm.DataWarning, match=r"left out for having \d+ deaths where 'exposure' is"):
        assert not count_table(table)["observed"].sel(age=9)


# Suppressed counts.


@pytest.mark.parametrize(("other", "least"), [("0", 1), ("7", 0)])
def test_a_mark_hides_no_zero_where_zeros_are_printed(tmp_path, other, least):
    table = pd.DataFrame({"age": ["0-79", "80+"], "deaths": [other, "<5"], "exposure": 100})
    table.to_csv(tmp_path / "table.csv", index=False)
    for frame in (table, bm.read_table(tmp_path / "table.csv")):
        checked = read_counts(frame, warn=False)
        assert (checked.deaths[1], checked.upper[1]) == (least, 4)


def test_a_village_with_suppressed_counts_gets_the_answer_of_its_true_counts(women):
    share = 3000 / women["exposure"].sum()
    deaths = pd.Series(np.random.default_rng(1).binomial(women["deaths"], share), women.index)
    true = women.assign(deaths=deaths, exposure=women["exposure"] * share)
    hidden = true.assign(deaths=deaths.astype(str).mask(deaths.between(1, 4), "<5"))
    model = bm.Relational(None, "sweden_1982_female")
    known = model.fit(true, **QUICK).life_expectancy()
    with pytest.warns(bm.DataWarning, match="suppressed"):
        guessed = model.fit(hidden, **QUICK).life_expectancy()
    assert abs(guessed.median() - known.median()) < known.std()


# Shared populations.


def test_causes_share_a_population_though_one_cell_differs(english_women):
    table = english_women.query("decile == 1").copy()
    table.iloc[5, table.columns.get_loc("population")] += 1
    assert e0(sum_over(table, "cause")) == pytest.approx(78.6, abs=0.05)


def months(women, count=12, **size):
    parts = [women.assign(month=m, deaths=women["deaths"] / 12) for m in range(1, count + 1)]
    table = pd.concat(parts, ignore_index=True)
    ((name, factor),) = size.items()
    return table.drop(columns="exposure").assign(**{name: table["exposure"] * factor(table.month)})


def test_months_share_a_population_but_not_their_person_years(women):
    days = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
    for size in (
        {"population": lambda month: 1 + (month - 6.5) / 1000},
        {"person_years": lambda month: 1 / 12},
        {"exposure": lambda month: days[month]},
    ):
        assert e0(sum_over(months(women, **size), "month")) == pytest.approx(e0(women))


def test_some_months_are_part_of_a_year(women):
    with pytest.warns(bm.DataWarning, match="9/12 of a year"):
        summed = sum_over(months(women, 9, population=lambda month: 1), "month")
    assert e0(summed) == pytest.approx(e0(women))


def test_quintiles_of_one_size_are_added_up():
    table = pd.DataFrame({"quintile": range(5), "deaths": 10, "population": range(1000, 1005)})
    assert sum_over(table, "quintile")["population"].item() == 5010


def test_districts_add_up_to_their_own_deciles_and_lose_their_names():
    table = pd.DataFrame({"area": list("abcd"), "name": list("ABCD"), "decile": [1, 1, 2, 2]})
    table = table.assign(deaths=1, exposure=[10, 20, 30, 40])
    table = table.merge(pd.DataFrame({"age": ["0-64", "65+"]}), how="cross")
    assert sum_over(table, "area")["exposure"].tolist() == [30, 30, 70, 70]
    with pytest.warns(bm.DataWarning, match="1 of 4 sums lack a row for some area"):
        sum_over(table[1:], "area")


# Periods.


@pytest.fixture(scope="module")
def five_years(danes_by_age):
    table = danes_by_age.query("sex == 'female' and year >= 2008")
    table = banded(table, 1, 99).assign(year="2008-2012")
    return table.assign(exposure=table["exposure"] / 5)


@pytest.mark.parametrize("header", ["Mid-year population", "average population"])
def test_a_yearly_population_counts_for_each_year_of_a_period(five_years, header, tmp_path):
    table = five_years.rename(columns={"exposure": header})
    table.to_csv(tmp_path / "table.csv", index=False)
    for frame in (table, bm.read_table(tmp_path / "table.csv")):
        assert e0(frame) == pytest.approx(81.4, abs=0.06)
        assert e0(sum_over(frame, "year")) == pytest.approx(81.4, abs=0.06)


def test_a_bare_population_beside_a_period_gives_both_readings(five_years, tmp_path):
    table = five_years.rename(columns={"exposure": "population"})
    table.to_csv(tmp_path / "table.csv", index=False)
    both = r"48\.7 deaths per 1,000 .* the rate is 9\.\d+\. To choose"
    with pytest.warns(bm.DataWarning, match=both):
        count_table(table)
    with pytest.warns(bm.DataWarning, match=both):
        bm.read_table(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("labels", "middles", "length"),
    [
        (["2005-2009", "2010-14"], [2007, 2012], 5),
        (["2005-2010", "2010-2015"], [2007, 2012], 5),
        (["1998 to 2001"], [1999], 4),
        (["2018/19", "2020/21"], [2018, 2020], 1),
        (["2018-19", "2019-20"], [2018, 2019], 1),
        (["2008-11", "2008-12"], [2008, 2008], 1),
    ],
)
def test_a_period_stands_at_its_middle(labels, middles, length):
    periods = read_periods(pd.Series(labels))
    assert periods.middle.tolist() == middles
    assert set(periods.length) == {length}


@pytest.mark.parametrize(
    ("header", "label", "years"),
    [
        ("Year of death", "2015-2019", 5),
        ("period", "2015/16-2019/20", 5),
        ("period", "2019H1", 1 / 2),
        ("When", "Q3 2019", 1 / 4),
        ("period", "2019M07", 1 / 12),
        ("Birth cohort", "1940-1944", 1),
    ],
)
def test_a_label_says_how_long_its_period_is_under_any_header(
    women, header, label, years, tmp_path
):
    table = women[["age"]].assign(**{header: label, "deaths": women["deaths"] * years})
    table["mean population"] = women["exposure"]
    table.to_csv(tmp_path / "table.csv", index=False)
    for frame in (table, bm.read_table(tmp_path / "table.csv")):
        assert e0(frame) == pytest.approx(e0(women))
        assert e0(sum_over(frame, header)) == pytest.approx(e0(women))


def test_one_month_by_itself_is_a_twelfth_of_a_year(women):
    with pytest.warns(bm.DataWarning, match="1/12 of a year"):
        rates = bm.standardised_rate(months(women, 2, population=lambda month: 1), by="month")
    assert rates["estimate"].tolist() == pytest.approx(
        [bm.standardised_rate(women)["estimate"][0]] * 2
    )


@pytest.mark.parametrize("shift", [2, 4])
def test_ages_that_look_like_midpoints_or_ends_are_questioned(women, shift):
    table = banded(women[women["age"] < 75], 5, 70)
    with pytest.warns(bm.DataWarning, match="not as midpoints or ends"):
        count_table(table.assign(age=table["age"] + shift))


@pytest.mark.parametrize("deaths", [[50, 0, 0, 0], [0, 0, 1, 40]])
def test_a_rare_cause_without_its_empty_rows_is_not_standardised_in_silence(deaths):
    table = pd.DataFrame({"age": ["0", "1-39", "40-64", "65+"], "deaths": deaths, "exposure": 1e4})
    with pytest.warns(bm.DataWarning, match="ages .* alone. If other ages were dropped"):
        bm.standardised_rate(table[table["deaths"] > 0])


def test_overlapping_periods_are_not_independent():
    table = pd.DataFrame({"year": ["2001-2003", "2002-2004"], "deaths": 9, "exposure": [900, 950]})
    with pytest.warns(bm.DataWarning, match="overlap"):
        sum_over(table, "year")


@pytest.mark.parametrize(
    "labels",
    [
        ["Q4 2019", "Q1 2020"],
        ["2019M2", "2019M10", "2020M1"],
        ["January", "April", "Dec"],
        ["Nov 2019", "Feb 2020"],
        ["31/01/2019", "01/02/2019", "15/01/2020"],
        ["wave 2", "wave 10"],
        ["1999", "2000-2004"],
    ],
)
def test_periods_come_in_time_order(labels):
    assert ordered_periods(pd.Series(labels[::-1])) == labels


def test_other_periods_follow_their_categories_or_their_rows():
    labels = pd.Series(["before", "after", "before"])
    assert (
        ordered_periods(labels) == ordered_periods(labels.astype("category")) == labels[:2].tolist()
    )
    ordered = labels[1:].astype(pd.CategoricalDtype(["before", "after"], ordered=True))
    assert ordered_periods(ordered) == ["before", "after"]


# Declared columns.


def test_cases_keep_their_own_names_and_a_period_does_not_scale_them():
    table = pd.DataFrame({"job": ["a"], "year": "2001-2005", "observed": 7, "expected": 5.0})
    checked = read_cases(table, keys={"group": "job"})
    assert (checked.cases.item(), checked.expected.item()) == (7, 5)


def test_weights_are_not_ignored_in_silence(women):
    with pytest.warns(bm.DataWarning, match="'Weight' looks like weights"):
        count_table(women.assign(Weight=2))

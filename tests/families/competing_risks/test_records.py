import re
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.core.checksums import seal

QUIET = {"random_seed": 1, "progressbar": False}
PERSON = {"married": 1, "education": "long", "income": 2.0}


@pytest.fixture(scope="module")
def without_records(fit, tmp_path_factory):
    return fit.save(tmp_path_factory.mktemp("saved") / "fit.nc", records=False)


def test_a_persons_likelihood_is_equation_4_over_all_their_spells(with_draws):
    spells = pd.DataFrame(
        [("a", 5, 8, 0, 0), ("b", 2, 10, 1, 1), ("a", 8, 11, 2, 1), ("c", 12, 20, 0, 0)],
        columns=["id", "entry", "exit", "event", "x"],
    )
    # The mean of x is 1/2, so these are baselines at x = 0 with hazard ratios 4 and 1.
    log_baseline = np.log([[0.1 * 2, 0.2 * 2], [0.01, 0.03]])
    model = bm.CompetingRisks("x", [0, 10, 20])
    fit = with_draws(model, spells, log_baseline=log_baseline, effect=np.log([4, 1]))
    expected = [
        np.log(0.03) - 3 * 0.11 - 2 * 0.41 - 1 * 0.83,
        np.log(0.4) - 8 * 0.41,
        -8 * 0.23,
    ]
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], expected)
    assert fit.total_log_likelihood().item() == pytest.approx(sum(expected))


def test_loo_ranks_fits_with_different_bands(women):
    fits = {
        name: bm.CompetingRisks("1", breaks, "alive").fit(women[:1500], **QUIET)
        for name, breaks in {"flat": [], "rising": [60, 68]}.items()
    }
    assert bm.compare(fits).index.tolist() == ["rising", "flat"]
    later = women[:1500].assign(entry=lambda frame: frame["entry"] - 0.001)
    other = bm.CompetingRisks("1", [], "alive").fit(later, **QUIET)
    with pytest.raises(bm.SpecificationError, match="different data"):
        bm.compare({"flat": fits["flat"], "other": other})


def test_the_check_passes_a_true_model(fit):
    assert fit.check().ok


def test_the_check_finds_an_effect_that_reverses_with_age(women):
    died, young = women["event"] != "alive", women["exit"] < 67
    marker = np.where(died & (women.index % 2 == 0), young, women.index % 4 == 1)
    model = bm.CompetingRisks("marker", [55, 60, 65, 70], "alive")
    check = model.fit(women.assign(marker=marker), **QUIET).check()
    assert not check.ok
    assert check.worst["among"][0].startswith("marker")


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.survival(None, 60).equals(fit.survival(None, 60))
    assert loaded.model == fit.model


def test_a_fit_saved_without_records_holds_only_aggregates(fit, without_records, women):
    loaded = bm.load(without_records)
    assert not {"record", "pattern"} & set(loaded.data.dims)
    stored = np.concatenate([each.values.ravel() for each in loaded.data.values()])
    assert not np.isin(women[["entry", "exit"]], stored).any()
    assert loaded.life_expectancy(50, PERSON).equals(fit.life_expectancy(50, PERSON))
    pd.testing.assert_frame_equal(loaded.compare_classical(), fit.compare_classical())
    classical = [each.classical.life_expectancy(50, PERSON) for each in (loaded, fit)]
    assert classical[0].equals(classical[1])
    assert loaded.check().p_value == fit.check().p_value
    assert "log_likelihood" not in loaded.idata
    with pytest.raises(bm.SpecificationError, match="saved without its records"):
        loaded.life_expectancy(50)


@pytest.mark.parametrize("place", ["model", "data_attributes"])
def test_a_saved_formula_cannot_run_code(without_records, tmp_path, place):
    copy, written = tmp_path / "edited.nc", tmp_path / "written"
    copy.write_bytes(without_records.read_bytes())
    with h5py.File(copy, "r+") as file:
        text = file.attrs[place]
        file.attrs[place] = text.replace("married + ", f"open('{written}', 'w') + ")
    seal(copy)  # A checksum guards against damage, and anyone can make a new one.
    with pytest.raises(bm.BayesmortError, match="not allowed in a formula"):
        bm.load(copy).life_expectancy(50, PERSON)
    assert not written.exists()


def test_the_report_needs_no_records_and_states_the_tail(without_records, tmp_path):
    page = bm.load(without_records).report(tmp_path / "report.html").read_text("utf-8")
    for words in (
        "Hazard ratios by cause",
        "Causes of death of the standard person",
        "education = long",
        "follows a Gompertz curve",
        "Aalen-Johansen",
        "records are simulated",
    ):
        assert words in page


def test_nothing_of_one_person_reaches_a_report_or_a_file_without_records(women, tmp_path):
    people = women[:2000].assign(id=[f"person-{number}" for number in range(2000)])
    people.index = "row-of-" + people["id"].to_numpy()
    people.loc["row-of-person-7", "exit"] = people.loc["row-of-person-7", "entry"]
    people.loc["row-of-person-8", "income"] = 7.654321
    with pytest.warns(bm.DataWarning, match="exit equal to entry"):
        fit = bm.CompetingRisks("bs(income, df=3)", [60, 68], "alive").fit(people, **QUIET)
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    page = re.sub(r"<svg.*?</svg>|base64,[^\"]*", "", page, flags=re.DOTALL)
    assert "Left out 1 record" in page
    assert page.count("<tr") < 300
    saved = fit.save(tmp_path / "fit.nc", records=False).read_bytes()
    for text in (page.encode(), saved):
        assert not re.search(rb"person-\d|\b7\.654(3|\b)", text)
    whole = fit.save(tmp_path / "whole.nc").read_bytes()
    for value in (7.654321, *people["exit"][:5]):
        assert np.float64(value).tobytes() in whole
        assert np.float64(value).tobytes() not in saved


@pytest.mark.slow
def test_a_saved_fit_loads_in_a_new_process(fit, without_records):
    code = (
        "import sys, bayesmort as bm;"
        f"print(float(bm.load(sys.argv[1]).life_expectancy(50, {PERSON}).mean()))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, without_records], text=True)
    assert float(printed) == pytest.approx(float(fit.life_expectancy(50, PERSON).mean()))

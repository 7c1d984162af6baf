import re
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.core.display import first_rows
from bayesmort.engine.diagnostics import MIXING_KEY

SAVED = Path(__file__).parents[1] / "saved_fits/format_1"


@pytest.fixture(scope="module")
def law():
    return bm.load(SAVED / "law.nc")


def test_a_printed_law_has_its_results_apart_from_its_parameters(law):
    results, parameters = repr(law).split("The model's parameters:")
    assert MIXING_KEY in results
    assert results.count("life_expectancy") == 2
    assert "life_expectancy" not in parameters
    assert len(parameters.strip().splitlines()) == 1 + len(law.summary()) - 2


def test_a_printed_fit_counts_the_rows_that_it_leaves_out():
    fit = bm.load(SAVED / "small_area.nc")
    total = len(fit.summary())
    for text in (repr(fit), fit._repr_html_()):
        assert f"Only 24 of {total} rows are shown. summary() has them all." in text
        assert text.count("excess_fraction") == 4


def test_a_table_that_fits_has_no_note():
    assert first_rows(pd.DataFrame({"n": range(3)}), 3, "A file")[1] == []


def test_a_report_explains_r_hat_where_it_first_names_it(law, tmp_path):
    page = law.report(tmp_path / "law.html").read_text("utf-8")
    text = re.sub(r'src="[^"]*"', "", page)
    first = next(line for line in text.splitlines() if re.search(r"R-hat|\bESS\b", line))
    assert MIXING_KEY in first
    assert not re.search("r_hat|ess_bulk|life_expectancy", text)

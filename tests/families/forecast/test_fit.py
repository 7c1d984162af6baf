import subprocess
import sys

import pytest

import bayesmort as bm
from bayesmort.families.forecast.maximum_likelihood import without_pilot


@pytest.mark.slow
def test_a_saved_fit_forecasts_the_same_in_a_new_process(li_lee, tmp_path):
    path = li_lee.save(tmp_path / "fit.nc")
    result = "fit.forecast(3, random_seed=7).summary().to_json() + fit.summary().to_json()"
    code = f"import sys, bayesmort as bm; fit = bm.load(sys.argv[1]); print({result})"
    printed = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    expected = li_lee.forecast(3, random_seed=7).summary().to_json() + li_lee.summary().to_json()
    assert printed.stdout.decode().strip() == expected
    assert bm.load(path).model == li_lee.model


def test_the_pilot_comes_after_preparing_and_can_be_made_twice(lee_carter, women):
    cells = lee_carter.model.prepare(women, None)
    assert cells.equals(without_pilot(lee_carter.data))
    assert lee_carter.model.with_pilot(lee_carter.data).equals(lee_carter.model.with_pilot(cells))


def test_a_fit_that_was_saved_without_a_pilot_gives_its_prior(noiseless):
    settings = noiseless.settings | {"draws": 3}
    fit = bm.ForecastFit(noiseless.model, noiseless.data, noiseless.posterior, {}, settings)
    assert fit.idata_with("prior")["prior"]["kappa"].shape == (1, 3, 5)

"""The default sampler survives a change in the private class through which it runs nutpie."""

from dataclasses import make_dataclass

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.engine.libraries import import_nutpie


@pytest.mark.parametrize("change", ["removed", "other fields"])
def test_a_changed_nutpie_gives_the_same_posterior_with_a_notice(
    change, monkeypatch, common_rate, counts, rate_fit
):
    module = import_nutpie().compile_pymc
    if change == "removed":
        monkeypatch.delattr(module, "CompiledPyMCModel")
    else:
        monkeypatch.setattr(module, "CompiledPyMCModel", make_dataclass("Changed", ["logp"]))
    with pytest.warns(bm.BayesmortWarning, match="went through nutpie's public interface"):
        fit = common_rate().fit(counts, random_seed=1, progressbar=False)
    slow, fast = (each.posterior["rate"] for each in (fit, rate_fit))
    error = float(fast.std()) * (2 / fit.diagnostics().min_ess) ** 0.5
    xr.testing.assert_allclose(slow.mean(), fast.mean(), atol=4 * error)

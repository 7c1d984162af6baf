import numpy as np
import pytest

import bayesmort as bm
from bayesmort.analysis.presets import excess_models, read_standard


def test_a_standard_population_is_read_with_its_bands(tmp_path):
    path = tmp_path / "standard.csv"
    path.write_text("Age group;Population\n0-64;80\n65+;20\n")
    assert read_standard(path).to_numpy().tolist() == [[0, 65, 80], [65, np.inf, 20]]
    path.write_text("age,weight\n0,80\n0,20\n")
    with pytest.raises(bm.DataError, match=r"standard\.csv: An age is there twice"):
        read_standard(path)


def test_a_prior_of_the_thesis_s_model_alone_names_that_model():
    flexible, beside = excess_models(None, group="job")
    assert (flexible.risks, beside.models["geometric posterior"].risks) == ("flexible", "geometric")
    (name, *_) = set(bm.ExcessFraction("job").default_priors()) - set(flexible.default_priors())
    priors = {name: bm.Prior("HalfNormal", sigma=1)}
    assert excess_models(None, group="job", priors=priors) == (
        bm.ExcessFraction("job", priors=priors),
        None,
    )

"""Files that a release saved must open whole. Their draws are few, and some data are simulated."""

from io import StringIO
from pathlib import Path

import arviz_stats
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis

FILES = sorted(Path(__file__).parent.glob("format_*/*.nc"))
# A survey's totals have no likelihood of their own, and so no check and no LOO.
SURVEYS = [path for path in FILES if "survey" in path.stem]


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def test_no_file_has_gone_missing():
    assert sum(path.parent.name == "format_1" for path in FILES) == 18


@pytest.mark.parametrize("path", FILES, ids=name_of)
def test_a_saved_fit_gives_the_summary_that_it_gave(path, tmp_path):
    fit = bm.load(path)
    then = pd.read_csv(path.with_suffix(".csv"))
    for each in (fit, bm.load(fit.save(tmp_path / "again.nc"))):
        now = pd.read_csv(StringIO(each.summary().to_csv(index=False)))
        # A tie among so few draws is enough to move a rank statistic.
        pd.testing.assert_frame_equal(
            now.drop(columns=["r_hat", "ess_bulk"]),
            then.drop(columns=["r_hat", "ess_bulk"]),
            check_dtype=False,
            rtol=1e-6,
        )
    assert path in SURVEYS or 0 <= fit.check().p_value <= 1
    assert fit.idata["posterior"].sizes["draw"] == 20
    assert fit.plot().axes


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::RuntimeWarning")
@pytest.mark.parametrize("path", [path for path in FILES if path not in SURVEYS], ids=name_of)
def test_arviz_takes_every_family(path):
    fit = bm.load(path)
    parameters = sum(each[0, 0].size for each in fit.posterior.values())
    assert len(arviz_stats.summary(fit.idata, kind="stats")) == parameters
    assert arviz_stats.loo(fit.idata, reff=1.0).elpd < 0


def test_an_analysis_file_with_every_key_is_still_read():
    analysis = read_analysis(Path(__file__).with_name("format_1") / "analysis.toml")
    law, future, gradient, register, records = analysis.tasks
    assert law.model.priors["slope"] == bm.Prior("Normal", mu=0.1, sigma=0.02)
    assert future.forecast["jump_off"] == "observed"
    assert gradient.model == bm.SocialGradient("decile", [3, 2, 1], standard=None)
    assert register.model == bm.LiLee("group")
    assert not records.save_records

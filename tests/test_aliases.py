"""A model written as the first release taught must keep working."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from bayesmort.inference.classical import ClassicalFit
from bayesmort.inference.settings import Start
from matplotlib.figure import Figure

import bayesmort as bm
from bayesmort.data.counts import count_table
from bayesmort.inference import ops

TABLE = pd.DataFrame({"age": ["60", "61", "62+"], "deaths": [40, 50, 60], "exposure": 1000.0})
QUIET = {"random_seed": 1, "progressbar": False}


class ReleasedFit(bm.Fit):
    def _expected(self, draws):
        return ops.exp(draws["log_rate"]) * self.data["exposure"]

    def _headline(self):
        return {"rate": np.exp(self.posterior["log_rate"])}

    def _answer(self):
        return "Written with the first hooks."

    def _plots(self):
        return {"own": lambda: Figure(label="own")}


@dataclass(frozen=True, repr=False)
class Released(bm.Model):
    def default_priors(self):
        return {"log_rate": bm.Prior("Normal", mu=-4, sigma=2)}

    def _prepare(self, data, columns):
        return count_table(data, columns)

    def _declare(self, cells):
        self._observe(ops.exp(self._prior("log_rate")) * cells["exposure"].to_numpy(), cells)

    def _start(self, cells):
        return Start({"log_rate": -3.0})

    def _classical(self, cells, per=1):
        rate = per * float(cells["deaths"].sum() / cells["exposure"].sum())
        return ClassicalFit(
            pd.DataFrame({"quantity": ["rate"], "estimate": rate, "lower": np.nan, "upper": np.nan})
        )

    def _fit_class(self):
        return ReleasedFit


def test_the_released_hooks_give_a_whole_fit(tmp_path):
    fit = bm.load(Released().fit(TABLE, **QUIET).save(tmp_path / "fit.nc"))
    assert fit.summary()["median"][0] == pytest.approx(150 / 3000, rel=0.02)
    assert fit.plot().get_label() == "own"
    assert "Written with the first hooks." in fit.report(tmp_path / "fit.html").read_text("utf-8")


def test_options_reach_a_released_classical_hook():
    assert Released().fit_classical(TABLE, per=1000).summary()["estimate"][0] == pytest.approx(50)


def test_a_released_hook_extends_one_of_ours_through_super():
    @dataclass(frozen=True, repr=False)
    class FromSixtyOne(bm.MortalityLaw):
        def _prepare(self, data, columns):
            return super()._prepare(data[1:], columns)

    assert list(FromSixtyOne("gompertz").prior_predictive(TABLE, draws=5).data["age"]) == [61, 62]

import json
from pathlib import Path

import numpy as np

import bayesmort as bm


def test_the_deaths_are_labelled_and_follow_their_true_rates():
    table = bm.datasets.simulate_areas(random_seed=1)
    expected = (table["true_rate"] * table["exposure"]).groupby(table["area"]).sum()
    assert "simulated" in table.attrs["notices"][0]
    assert (abs(table.groupby("area")["deaths"].sum() - expected) < 4 * np.sqrt(expected)).all()


def test_the_analysis_file_has_the_bundled_map():
    path = Path(__file__).parents[2] / "models/simulated_map.geojson"
    assert json.loads(path.read_text()) == bm.datasets.simulated_map()

import pickle

import numpy as np
import pytest
import xarray as xr

from bayesmort.data.numbered_labels import with_numbered_labels

LABELS = [str(number) for number in range(1, 11)]
PLAIN = xr.DataArray(np.arange(20.0).reshape(2, 10), coords={"draw": [0, 1], "group": LABELS})


def test_numbers_and_text_select_the_same_groups():
    values = with_numbered_labels(PLAIN)
    for derived in (values, 2 * values / 2, values.isel(draw=[0, 1]), values.copy(deep=True)):
        assert derived.sel(group=10).values.tolist() == [9, 19]
        assert derived.sel(group="10").values.tolist() == [9, 19]
    assert values.median("draw").sel(group=[1, 10]).values.tolist() == [5, 14]
    assert values.sel(group=slice(9, 10))["group"].values.tolist() == ["9", "10"]
    with pytest.raises(KeyError):
        values.sel(group=11)


def test_the_labels_are_still_text_to_everything_else(tmp_path):
    values = with_numbered_labels(PLAIN)
    xr.testing.assert_equal(values, PLAIN)
    assert not (values - PLAIN.isel(group=slice(None, None, -1))).any()
    xr.testing.assert_equal(pickle.loads(pickle.dumps(values)), PLAIN)
    values.to_netcdf(tmp_path / "values.nc", engine="h5netcdf")
    assert values.to_series().index.levels[1].tolist() == LABELS

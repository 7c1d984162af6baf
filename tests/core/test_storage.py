import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.core.checksums import seal


@pytest.fixture
def saved(rate_fit, tmp_path):
    return rate_fit.save(tmp_path / "fit.nc")


def test_a_loaded_fit_is_the_same_fit(rate_fit, saved):
    loaded = bm.load(saved)
    assert loaded.model == rate_fit.model
    assert repr(loaded) == repr(rate_fit)
    assert loaded.check().p_value == rate_fit.check().p_value
    assert loaded.data["age_label"][-1] == "110+"
    xr.testing.assert_identical(loaded.idata, rate_fit.idata)
    pd.testing.assert_frame_equal(bm.load(loaded.save(saved)).summary(), rate_fit.summary())


def test_a_failed_save_keeps_the_earlier_file(rate_fit, saved, monkeypatch):
    def disk_full(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", disk_full)
    with pytest.raises(bm.StorageError, match="No space"):
        rate_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_flipped_bit_anywhere_is_refused(saved):
    whole, rng = saved.read_bytes(), np.random.default_rng(1)
    for place in [0, *rng.integers(len(whole), size=500), len(whole) - 70, len(whole) - 1]:
        content = bytearray(whole)
        content[place] ^= 1 << rng.integers(8)
        saved.write_bytes(content)
        with pytest.raises(bm.StorageError):
            bm.load(saved)


def test_other_programs_read_a_saved_fit(rate_fit, saved):
    with xr.open_dataset(saved, group="posterior", engine="h5netcdf") as draws:
        assert (draws["rate"] == rate_fit.posterior["rate"]).all()


def set_attribute(path, name, value):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    seal(path)


def flip_a_draw(path):
    content = bytearray(path.read_bytes())
    content[content.index(np.float64(bm.load(path).posterior["rate"][0, 7]).tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "cannot be read"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (flip_a_draw, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100] + bytes(100)), "truncated"),
        (lambda path: path.write_text("age,deaths\n"), "not a saved fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit that"),
        (lambda path: set_attribute(path, "bayesmort_format", 99), "format 99.*Upgrade"),
        (lambda path: set_attribute(path, "model", "{"), "damaged"),
        (
            lambda path: set_attribute(path, "model", '{"class": "Path", "fields": 1}'),
            "not defined",
        ),
    ],
)
def test_a_bad_file_gets_a_clear_error(saved, spoil, message):
    spoil(saved)
    with pytest.raises(bm.StorageError, match=message):
        bm.load(saved)

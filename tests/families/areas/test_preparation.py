import json

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.families.areas.design import Design

TABLE = pd.DataFrame({"area": ["01", "02", "03", "04"], "observed": [3, 5, 8, 2], "expected": 4.0})
PAIRS = [("01", "02"), ("02", "01"), ("02", "03")]


def prepared(table=TABLE, **arguments):
    return bm.SmallArea("area", **arguments).prepare(table, None)


def squares(*codes, key="code"):
    def ring(x):
        return [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]

    features = [
        {
            "type": "Feature",
            "properties": {key: code},
            "geometry": {"type": "Polygon", "coordinates": ring(x)},
        }
        for x, code in enumerate(codes)
    ]
    return {"type": "FeatureCollection", "features": features}


@pytest.mark.filterwarnings("error")
def test_pairs_count_once_lost_zeros_are_forgiven_and_an_island_is_only_noted():
    for neighbours in (PAIRS, pd.DataFrame({"a": [1, 3], "b": [2, 2]})):
        cells = prepared(neighbours=neighbours)
        assert cells["neighbours"].values.tolist() == [[0, 1], [1, 2]]
        assert "islands: area 04" in cells.attrs["notices"][-1]


def test_codes_that_do_not_match_are_named():
    with pytest.warns(bm.DataWarning, match="1 code of the boundaries: 09.*not drawn.*area 04"):
        cells = prepared(boundaries=squares("01", "02", "09", "03"))
    assert cells["neighbours"].values.tolist() == [[0, 1]]
    with pytest.warns(bm.DataWarning, match="code of the neighbours: 4x.*islands: area 04"):
        prepared(neighbours=[*PAIRS, ("03", "4x")])
    with pytest.raises(bm.DataError, match=r"No code in the boundaries \(a, b\)"):
        prepared(boundaries=squares("a", "b"))


def test_boundaries_may_be_a_file_or_any_geo_interface(tmp_path):
    class Frame:
        __geo_interface__ = squares(1, 2, 3, 4)

    (tmp_path / "map.geojson").write_text(json.dumps(Frame.__geo_interface__))
    for source in (Frame(), tmp_path / "map.geojson"):
        assert len(prepared(boundaries=source)["neighbours"]) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,x", "not a GeoJSON file"),
        ('{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ('{"features": [{"geometry": {"type": "Point", "coordinates": [0, 0]}}]}', "No feature is"),
        ('{"features": [{"geometry": {"type": "Polygon"}}]}', "Feature 1 is damaged"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, text, message):
    (tmp_path / "map.geojson").write_text(text)
    with pytest.raises(bm.DataError, match=f"map.geojson: .*{message}"):
        bm.SmallArea("area", boundaries=tmp_path / "map.geojson")


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
def test_the_german_map_gives_the_published_neighbours(shared):
    folder = shared / "data/areas"
    table = pd.read_csv(folder / "de_kreise_covariates.csv").assign(observed=1, expected=1)
    listed, found = (
        set(map(tuple, prepared(table, **source)["neighbours"].values))
        for source in (
            {"neighbours": folder / "de_kreise_adjacency.csv"},
            {"boundaries": folder / "de_kreise.geojson"},
        )
    )
    assert len(listed ^ found) <= 0.005 * len(listed)


def test_a_second_file_gives_its_numbers_and_a_blank_is_unknown(tmp_path):
    path = tmp_path / "facts.csv"
    path.write_text("area,name,state,poverty\n01,A,01,10\n02,B,01,\n03,C,02,14\n04,D,02,12\n")
    with pytest.warns(bm.DataWarning, match="'poverty' is blank for area 02"):
        cells = prepared(covariates=path, within="state")
    assert cells["covariate"].values.tolist() == ["poverty"]
    assert cells["name"].values.tolist() == list("ABCD")
    assert cells["region_of"].values.tolist() == [0, 0, 1, 1]
    design = Design(bm.SmallArea("area").with_pilot(cells))
    assert design.covariates[0][1, 0] == 0  # The mean of the others.
    assert (design.own_scale[:, -1] > 0).tolist() == [False, True, False, False]


def test_a_blank_is_predicted_from_the_neighbours():
    table = pd.DataFrame(
        {"area": range(40), "observed": 5, "expected": 5.0, "east": np.arange(40.0)}
    )
    table.loc[35, "east"] = np.nan
    with pytest.warns(bm.DataWarning):
        cells = prepared(table, neighbours=[(i, i + 1) for i in range(39)], covariates=["east"])
    values, errors = Design(cells).covariates
    assert values[34, 0] < values[35, 0] < values[36, 0] and errors[35, 0] < 0.2


def test_categories_become_contrasts_with_the_commonest():
    cells = prepared(TABLE.assign(kind=["town", "farm", "farm", "city"]), covariates="kind")
    assert cells["covariates"].to_pandas().to_dict("list") == {
        "kind: city": [0, 0, 0, 1],
        "kind: town": [1, 0, 0, 0],
    }


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE[:1], {}, "only one area"),
        (TABLE, {"covariates": ["povety"]}, "Unknown column 'povety'"),
        (TABLE.assign(z=1), {"covariates": ["z"]}, "does not vary"),
        (TABLE.assign(z=[1, 2, "3o", 4]), {"covariates": ["z"]}, "'3o' in column 'z'"),
        (TABLE, {"neighbours": TABLE}, "two columns"),
    ],
)
def test_bad_data_are_refused(table, arguments, message):
    with pytest.raises(bm.DataError, match=message):
        prepared(table, **arguments)


def test_a_stray_death_without_exposure_is_left_out_with_a_notice(deaths):
    rows = deaths.reset_index(drop=True)
    rows.loc[19, ["deaths", "exposure"]] = 1, 0
    with pytest.warns(bm.DataWarning, match="left out for having 1 deaths"):
        cells = prepared(rows)
    assert cells["deaths"].dims == ("group", "sex", "year", "age")
    assert int((~cells["observed"]).sum()) == 1
    assert cells["covariate"].values.tolist() == ["log population"]
    assert "covariates" not in prepared(deaths, by_size=False)

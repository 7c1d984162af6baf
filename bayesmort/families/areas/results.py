"""One table of every area's results, and the same as a GeoJSON file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.area_table import code_positions
from bayesmort.core.summary import intervals
from bayesmort.data.output import atomic_path
from bayesmort.errors import SpecificationError
from bayesmort.families.areas.geography import Boundaries
from bayesmort.families.areas.inequality import sizes_of
from bayesmort.types import PathName

if TYPE_CHECKING:
    from shapely import Geometry

    from bayesmort.families.areas.fit import SmallAreaFit
    from bayesmort.families.areas.model import SmallArea

STRATA = ("sex", "year")


def results_table(fit: "SmallAreaFit", measures: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    cells = fit.data
    size = sizes_of(cells["exposure"])
    table = size.reset_coords(drop=True).to_dataframe("exposure").reset_index()
    repeats = len(table) // len(size)
    table.insert(1, "name", np.repeat(cells["name"].to_numpy(), repeats))
    if "region_of" in cells:
        table.insert(
            2, "region", np.repeat(cells["region"].values[cells["region_of"].values], repeats)
        )
    is_known = sizes_of(cells.get("deaths_upper", cells["deaths"]) - cells["deaths"]) == 0
    deaths = sizes_of(cells["deaths"]).where(is_known & sizes_of(cells["observed"]).astype(bool))
    table.insert(table.shape[1] - 1, "deaths", np.ravel(deaths))
    if cells.attrs["are_cases"]:
        table = table.rename(columns={"deaths": "observed", "exposure": "expected"})

    def add(name: str, draws: xr.DataArray) -> None:
        for limit, values in intervals(draws).items():
            table[name if limit == "median" else f"{name}_{limit}"] = np.ravel(values)

    classical = fit.classical.summary()
    for name, draws in measures.items():
        add(name, draws)
        table[f"{name}_below_nation"] = np.ravel(fit.probability_below_nation(name))
        table[f"{name}_classical"] = classical.loc[
            classical["quantity"] == name, "estimate"
        ].to_numpy()
    add("rank", fit.ranks())
    return table.round(dict.fromkeys(table.columns[-3:], 0)).astype(
        dict.fromkeys(table.columns[-3:], int)
    )


def boundaries_of(model: "SmallArea") -> Boundaries:
    if not isinstance(model.boundaries, Boundaries):
        raise SpecificationError(
            "A map needs the areas' boundaries. Fit again with boundaries='map.geojson' "
            "(--boundaries map.geojson)."
        )
    return model.boundaries


def shapes_of(model: "SmallArea", cells: xr.Dataset) -> list["Geometry | None"]:
    """Each area's polygons, which several features may hold."""
    import shapely

    boundaries, areas = boundaries_of(model), cells["group"].to_numpy().tolist()
    at = code_positions(boundaries.codes(model.group, areas), areas)
    parts, feature = shapely.get_parts(boundaries.shapes, return_index=True)
    order = np.argsort(at[feature], kind="stable")
    order = order[at[feature][order] >= 0]
    shapes = np.full(len(areas), None, dtype=object)
    return list(shapely.multipolygons(parts[order], indices=at[feature][order], out=shapes))


def write_geojson(results: pd.DataFrame, model: "SmallArea", path: PathName) -> Path:
    boundaries, areas = boundaries_of(model), results["group"].unique().tolist()
    strata = [dim for dim in STRATA if dim in results and results[dim].nunique() > 1]
    numbers = results.columns.difference(["group", "name", "region", *STRATA], sort=False)
    parts = results.groupby(strata, sort=False) if strata else [((), results)]
    wide = pd.concat(
        [
            part[numbers].set_axis(areas).add_suffix("".join(f"_{x}" for x in key))
            for key, part in parts
        ],
        axis=1,
    )
    found = json.loads(wide.to_json(orient="records", double_precision=5))
    blank = dict.fromkeys(wide.columns)
    features = [
        feature
        | {"properties": (feature.get("properties") or {}) | (found[at] if at >= 0 else blank)}
        for feature, at in zip(
            boundaries.features,
            code_positions(boundaries.codes(model.group, areas), areas),
            strict=True,
        )
    ]
    text = json.dumps(boundaries.collection | {"features": features}, separators=(",", ":"))
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return Path(path).expanduser()

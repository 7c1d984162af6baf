"""What a user says about the areas, in forms that are saved with the model.

These are the pairs of neighbours and the boundaries.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from bayesmort.core.area_table import code_positions, mismatch, read_frame
from bayesmort.core.specification import Specification
from bayesmort.data.columns import normalise
from bayesmort.data.frames import as_labels, label_text, list_some
from bayesmort.data.reading.files import load_bytes
from bayesmort.data.reading.options import errors_naming
from bayesmort.errors import DataError
from bayesmort.types import Integers, TableLike

if TYPE_CHECKING:
    from shapely import Geometry

Feature: TypeAlias = dict[str, Any]
"""A GeoJSON feature."""
# Borders this close, as a share of a typical area's width, are taken to touch.
_TOUCHING = 1e-3


@dataclass(frozen=True, repr=False)
class Neighbours(Specification):
    """Pairs of codes."""

    pairs: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, source: TableLike) -> Self:
        """Read a table or file with two columns, or a list of pairs."""
        if isinstance(source, cls):
            return source
        frame = (
            pd.DataFrame(list(source)) if isinstance(source, list | tuple) else read_frame(source)
        )
        if frame.shape[1] != 2:
            raise DataError(
                "neighbours must have two columns, with the codes of two neighbours on each "
                f"row. This table has {frame.shape[1]}: {list_some(list(frame.columns))}."
            )
        return cls(tuple(zip(*(as_labels(frame[name]) for name in frame), strict=True)))

    def __repr__(self) -> str:
        return f"<{len(self.pairs):,} pairs>"


@dataclass(frozen=True, repr=False)
class Boundaries(Specification):
    """A GeoJSON collection of polygons, as text."""

    geojson: str

    @classmethod
    def of(cls, source: object) -> Self:
        """Read a file, a mapping, or anything with `__geo_interface__`."""
        if isinstance(source, cls):
            return source
        is_file = isinstance(source, str | PathLike)
        with errors_naming(source if is_file else "boundaries"):
            found = _parsed(Path(str(source))) if is_file else source
            found = getattr(found, "__geo_interface__", found)
            if not isinstance(found, Mapping) or not isinstance(found.get("features"), Sequence):
                raise DataError(
                    "This is not a GeoJSON FeatureCollection. Export the map as GeoJSON, or pass a "
                    "GeoPandas frame."
                )
            kept = {"type": "FeatureCollection"} | {
                k: found[k] for k in ("crs", "features") if k in found
            }
            boundaries = cls(json.dumps(kept, separators=(",", ":"), default=_as_json))
            if not any(shape is not None for shape in boundaries.shapes):
                raise DataError("No feature is a polygon. Give a map of the areas' boundaries.")
            return boundaries

    @cached_property
    def collection(self) -> dict[str, Any]:
        return dict(json.loads(self.geojson, parse_constant=lambda _: None))

    @property
    def features(self) -> list[Feature]:
        return list(self.collection["features"])

    @cached_property
    def shapes(self) -> list["Geometry | None"]:
        """Each feature's polygons, or None if it has none."""
        import shapely

        def polygons(feature: Feature) -> "Geometry | None":
            geometry = feature.get("geometry") or {}
            if geometry.get("type") == "GeometryCollection":
                parts = [polygons({"geometry": each}) for each in geometry["geometries"]]
                return shapely.multipolygons(shapely.get_parts(parts)) if any(parts) else None
            is_area = geometry.get("type") in ("Polygon", "MultiPolygon")
            return (shapely.force_2d(shapely.geometry.shape(geometry)) or None) if is_area else None

        shapes = []
        for number, feature in enumerate(self.features, 1):
            try:
                shapes.append(polygons(feature))
            except (AttributeError, LookupError, TypeError, ValueError, shapely.GEOSException):
                raise DataError(f"Feature {number} is damaged. Export the map again.") from None
        return shapes

    def codes(self, group: str, areas: Sequence[str]) -> list[str]:
        """Each feature's code, from the property that matches most areas."""
        names = dict.fromkeys(k for each in self.features for k in each.get("properties") or {})
        # A tie goes to the property that has the name of the data's column.
        ordered = sorted(names, key=lambda name: normalise(name) != normalise(group))
        choices = [self.values_of(name) for name in ordered]
        choices.append([label_text(each.get("id", "")) for each in self.features])
        matched = [len(set(code_positions(each, areas).tolist()) - {-1}) for each in choices]
        if not max(matched):
            raise mismatch(choices[0], areas, "boundaries")
        # Row numbers can match more of the areas than their true codes do, by chance.
        is_named = bool(ordered) and normalise(ordered[0]) == normalise(group)
        return choices[0 if is_named and 2 * matched[0] > max(matched) else int(np.argmax(matched))]

    def values_of(self, name: str) -> list[str]:
        values = ((each.get("properties") or {}).get(name) for each in self.features)
        return ["" if value is None else label_text(value) for value in values]

    def touching(self) -> Integers:
        """The pairs of features that share a border or a corner, as (pair, 2)."""
        import shapely

        shapes = np.array(self.shapes, dtype=object)
        reach = _TOUCHING * np.sqrt(np.nanmedian(shapely.area(shapes)))
        return np.asarray(shapely.STRtree(shapes).query(shapes, "dwithin", reach).T)

    def __repr__(self) -> str:
        return f"<{len(self.features):,} boundaries>"


def _parsed(path: Path) -> object:
    content = load_bytes(path.expanduser())
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        raise DataError(
            "This is not a GeoJSON file. Export the map as GeoJSON, in UTF-8."
        ) from None


def _as_json(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

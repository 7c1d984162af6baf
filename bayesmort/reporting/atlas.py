"""A block of a report with maps that can be pointed at, and a table to search and sort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.types import Floats

if TYPE_CHECKING:
    from shapely import Geometry

# Viridis, and ColorBrewer's purple and orange. Both survive every kind of colour blindness.
ESTIMATE_COLOURS = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
CERTAINTY_COLOURS = ("#e66101", "#fdb863", "#ececec", "#b2abd2", "#5e3c99")
CERTAINTY_BREAKS = (0.025, 0.2, 0.8, 0.975)
CERTAINTY_WORDS = ("surely above", "likely above", "unclear", "likely below", "surely below")
_GRID = 6000


@dataclass(frozen=True)
class Layer:
    """One value for each area, with its interval and the chance that it is below `reference`.

    `choice` says which layer this is, by the name of each menu.
    """

    choice: Mapping[str, str]
    estimate: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    below: ArrayLike
    reference: float
    columns: Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Atlas:
    """Areas, with their shapes if there is a map, and the layers that a reader chooses among."""

    codes: Sequence[str]
    names: Sequence[str]
    shapes: Sequence["Geometry | None"]
    layers: Sequence[Layer]

    def as_json(self) -> dict[str, object]:
        """What the page's script needs."""
        rings, size = outlines(self.shapes) if len(self.shapes) else ([], np.zeros(2))
        return {
            "codes": list(self.codes),
            "names": list(self.names),
            "paths": ["".join(map(_path, each)) for each in rings],
            "size": size.tolist(),
            "layers": [_layer(each) for each in self.layers],
            "colours": ESTIMATE_COLOURS,
            "certainty": [CERTAINTY_COLOURS, CERTAINTY_BREAKS, CERTAINTY_WORDS],
        }


def outlines(shapes: Sequence["Geometry | None"]) -> tuple[list[list[Floats]], Floats]:
    """Each shape's rings on a plane whose y runs down, and the plane's width and height."""
    import shapely

    points = shapely.get_coordinates(shapes)
    if (np.abs(points) <= (360, 90)).all():  # Degrees.
        wrapped = points[:, 0] % 360  # A country may lie across the 180th meridian.
        points[:, 0] = wrapped if np.ptp(wrapped) < np.ptp(points[:, 0]) - 1 else points[:, 0]
        points[:, 0] *= np.cos(np.radians((points[:, 1].min() + points[:, 1].max()) / 2))
    points[:, 1] *= -1
    points -= points.min(axis=0)
    points *= _GRID / max(points.max(), 1e-12)
    flat = shapely.set_coordinates(np.array(shapes, dtype=object), points)
    # Holes must run against their shells, for both the browser and Matplotlib.
    parts, shape = shapely.get_parts(
        shapely.orient_polygons(shapely.simplify(flat, 0.7)), return_index=True
    )
    rings, part = shapely.get_rings(parts, return_index=True)
    found: list[list[Floats]] = [[] for _ in shapes]
    for ring, owner in zip(rings, shape[part], strict=True):
        found[owner].append(shapely.get_coordinates(ring))
    return found, np.ceil(points.max(axis=0))


def decimals_for(lower: ArrayLike, upper: ArrayLike) -> int:
    """Enough decimals to show a typical interval's width to about one part in ten."""
    width = np.nanmedian(np.subtract(upper, lower))
    return int(np.clip(np.ceil(0.7 - np.log10(width)), 0, 6)) if width > 0 else 2


def class_breaks(values: ArrayLike) -> Floats:
    """The limits of classes that hold equally many areas."""
    return np.asarray(
        np.nanquantile(np.asarray(values, float), np.linspace(0, 1, len(ESTIMATE_COLOURS) + 1))
    )


def _path(ring: Floats) -> str:
    points = np.rint(ring[:-1]).astype(int)
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
    return f"M{points[0, 0]} {points[0, 1]}l{steps}z".replace(" -", "-")


def _layer(layer: Layer) -> dict[str, object]:
    decimals = decimals_for(layer.lower, layer.upper)

    def listed(values: ArrayLike, places: int = decimals + 2) -> list[float | None]:
        return [x if np.isfinite(x) else None for x in np.asarray(values).round(places).tolist()]

    return {
        "choice": list(layer.choice.items()),
        "decimals": decimals,
        "reference": listed([layer.reference])[0],
        "breaks": listed(class_breaks(layer.estimate)),
        **{name: listed(getattr(layer, name)) for name in ("estimate", "lower", "upper")},
        "below": listed(layer.below, 3),
        "columns": [[name, list(texts)] for name, texts in layer.columns.items()],
    }

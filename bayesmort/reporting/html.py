"""One self-contained HTML page from paragraphs, tables and figures. All text is escaped."""

from __future__ import annotations

import base64
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
import pandas as pd

from bayesmort.data.output import atomic_path
from bayesmort.muting import filters_kept
from bayesmort.reporting.atlas import Atlas
from bayesmort.types import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Longer tables are folded away until the reader opens them.
MOST_OPEN_ROWS = 25
# Numbers in these columns are labels: 2012 is not 2,012.
_LABEL_COLUMNS = ("year", "cohort", "period", "origin", "seed", "group")
# An estimate and its limits are shown with the same decimals.
_ESTIMATE_COLUMNS = (
    "estimate",
    "mean",
    "median",
    "lower",
    "upper",
    "classical",
    "classical_lower",
    "classical_upper",
)
# These are read against a limit or by their differences, whatever their size.
_FIXED_DECIMALS = {"r_hat": 3, "ess_bulk": 0, "minus_2_log_likelihood": 1, "aic": 1, "elpd": 1}


@dataclass(frozen=True)
class Link:
    """A link to another file, whose ``path`` is relative to the page's folder."""

    text: str
    path: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (str), links, tables (DataFrame) and Matplotlib figures."""

    title: str
    blocks: Sequence[str | Link | Atlas | pd.DataFrame | Figure]


@dataclass(frozen=True)
class Report:
    """A page: its title, the answer in a sentence, alerts to show above it, and sections."""

    title: str
    answer: str
    alerts: Sequence[str] = ()
    sections: Sequence[Section] = ()


def write_report(report: Report, path: PathName) -> Path:
    """Write the page. An earlier file at ``path`` is replaced only once the new one is whole."""
    page = render_report(report)
    with atomic_path(path) as temporary:
        Path(temporary).write_text(page, encoding="utf-8")
    return Path(path).expanduser()


@filters_kept()
def render_report(report: Report) -> str:
    """Return the page's HTML, which loads nothing, and runs no script but that of an atlas."""
    import jinja2

    folder = resources.files("bayesmort.reporting")
    source = folder.joinpath("report.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    sections = [
        {"title": section.title, "blocks": [_block(each, section.title) for each in section.blocks]}
        for section in report.sections
    ]
    has_atlas = any(isinstance(each, Atlas) for part in report.sections for each in part.blocks)
    script = folder.joinpath("atlas.js").read_text("utf-8") if has_atlas else ""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return template.render(report=report, sections=sections, script=script, digest=digest)


def _block(
    block: str | Link | Atlas | pd.DataFrame | Figure, section_title: str
) -> dict[str, object]:
    if isinstance(block, str):
        return {"kind": "paragraph", "text": block}
    if isinstance(block, Link):
        return {"kind": "link", "text": block.text, "address": quote(block.path).lstrip("/")}
    if isinstance(block, Atlas):
        return {"kind": "atlas", "data": block.as_json()}
    if isinstance(block, pd.DataFrame):
        return _table(block)
    described = block.get_suptitle().replace(r"\$", "$") or section_title
    return {"kind": "figure", "source": _data_address(block), "description": described}


def _data_address(figure: Figure) -> str:
    from bayesmort.reporting.svg import as_svg

    # Control characters in a user's label would make the SVG invalid XML.
    drawing = as_svg(figure).translate(None, bytes(set(range(32)) - set(b"\t\n\r")))
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode("ascii")


def _table(frame: pd.DataFrame) -> dict[str, object]:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    headers = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(headers))]
    estimates = [
        column.to_numpy(dtype=float, na_value=np.nan)
        for header, column in zip(headers, columns, strict=True)
        if header.lower() in _ESTIMATE_COLUMNS and pd.api.types.is_float_dtype(column)
    ]
    cells = [_cells(h, column, estimates) for h, column in zip(headers, columns, strict=True)]
    return {
        "kind": "table",
        "headers": headers,
        "numeric": [pd.api.types.is_any_real_numeric_dtype(column) for column in columns],
        "rows": list(zip(*cells, strict=True)),
        "folded": len(frame) > MOST_OPEN_ROWS,
    }


def _cells(header: str, column: pd.Series, estimates: list[np.ndarray]) -> list[str]:
    name = header.lower()
    if name in _LABEL_COLUMNS or not pd.api.types.is_any_real_numeric_dtype(column):
        return [_text(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if name in _FIXED_DECIMALS:
        return [_number(value, _FIXED_DECIMALS[name]) for value in values]
    if name in _ESTIMATE_COLUMNS and estimates:
        rows = np.column_stack(estimates)
        return [_number(value, _decimals(row)) for value, row in zip(values, rows, strict=True)]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if np.all(sizes == np.round(sizes)):
        return [_number(value, 0) for value in values]
    if sizes.max() < 1000 * sizes.min():
        return [_number(value, _decimals(sizes)) for value in values]
    return [_number(value, _decimals(np.array([value]))) for value in values]


def _decimals(values: np.ndarray) -> int:
    """Give the largest value three significant digits, and a narrow interval's width two."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return 0
    usual = 2 - math.floor(math.log10(np.abs(finite).max()))
    spread = np.ptp(finite)
    return max(0, usual, min(1 - math.floor(math.log10(spread)), usual + 2) if spread else 0)


def _number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:.2e}" if decimals > 7 or abs(value) >= 1e12 else f"{value:z,.{decimals}f}"


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    return f"{value:g}" if isinstance(value, float) else str(value)

"""One self-contained HTML page from paragraphs, tables and figures. All text is escaped."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import pandas as pd

from bayesmort.data.output import atomic_path
from bayesmort.muting import filters_kept
from bayesmort.reporting.atlas import Atlas
from bayesmort.reporting.tables import by_quantity, laid_out
from bayesmort.types import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Longer tables are folded away until the reader opens them.
MOST_OPEN_ROWS = 25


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
    return template.render(
        report=report, sections=sections, script=script, digest=digest, most_rows=MOST_OPEN_ROWS
    )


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
        tables = [(title, laid_out(rows)) for title, rows in by_quantity(block)]
        return {"kind": "tables", "tables": tables}
    described = block.get_suptitle().replace(r"\$", "$") or section_title
    return {"kind": "figure", "source": _data_address(block), "description": described}


def _data_address(figure: Figure) -> str:
    from bayesmort.reporting.svg import as_svg

    # Control characters in a user's label would make the SVG invalid XML.
    drawing = as_svg(figure).translate(None, bytes(set(range(32)) - set(b"\t\n\r")))
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode("ascii")

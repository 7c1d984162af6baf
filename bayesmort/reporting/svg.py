"""A figure as SVG, without touching Matplotlib's settings, which all threads share."""

import hashlib
import io

from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure

from bayesmort.muting import muted

_POINTS_AN_INCH = 72
_RASTER_DPI = 160


class _Renderer(RendererSVG):
    """Does what the settings `svg.fonttype = "none"` and a fixed `svg.hashsalt` would."""

    # Text stays text, so the browser supplies any glyph that Matplotlib's font lacks.
    _draw_text_as_path = vars(RendererSVG)["_draw_text_as_text"]

    def _make_id(self, type: str, content: object) -> str:
        return type + hashlib.sha256(str(content).encode()).hexdigest()[:10]


def as_svg(figure: Figure) -> bytes:
    """Draw a figure. The same figure always gives the same bytes."""
    text, canvas, dpi = io.StringIO(), figure.canvas, figure.dpi
    width, height = figure.get_size_inches()
    points = (width * _POINTS_AN_INCH, height * _POINTS_AN_INCH)
    try:
        FigureCanvasSVG(figure)  # The layout measures text with the figure's canvas.
        figure.dpi = _POINTS_AN_INCH
        undated = {"Date": None, "Creator": None}
        vectors = _Renderer(*points, text, image_dpi=_RASTER_DPI, metadata=undated)
        renderer = MixedModeRenderer(figure, width, height, _RASTER_DPI, vectors)
        with muted("Glyph .* missing from", "Matplotlib currently does not"):
            figure.draw(renderer)  # type: ignore[arg-type]
        renderer.finalize()
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
    return text.getvalue().encode(errors="replace")

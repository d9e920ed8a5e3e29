"""Sheets as Matplotlib figures of their true size.

Marks go straight to the renderer, for sections hold thousands of texts, and an artist for each
would take several times as long.
"""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from pipefront.reports.plots import SHARE_BEFORE, Area, Lettering, Line, Placed

_OTHER_SCRIPTS = ("Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS", "Noto Sans CJK JP")
"""Fonts of Windows, macOS and Linux for the letters that Matplotlib's own lacks."""
_MM, _POINTS = 25.4, 72 / 25.4


def paper(width: float, height: float, contents: Sequence[Placed]) -> Figure:
    figure = Figure((width / _MM, height / _MM))
    figure.add_artist(_Marks(contents))
    return figure


class _Marks(Artist):
    def __init__(self, contents: Sequence[Placed]) -> None:
        super().__init__()
        self._contents = contents

    def get_window_extent(self, renderer: Any = None) -> Any:
        return self.figure.bbox

    def draw(self, renderer: Any) -> None:
        for x, y, marks in self._contents:
            place = Affine2D().translate(x, y).scale(1 / _MM) + self.figure.dpi_scale_trans
            for mark in marks:
                context = renderer.new_gc()
                context.set_snap(False)
                if isinstance(mark, Lettering):
                    with warnings.catch_warnings(action="ignore"):  # Of each letter the font lacks.
                        _letter(renderer, context, place, mark)
                elif isinstance(mark, Line | Area):
                    _trace(renderer, context, place.frozen(), mark)
                context.restore()


def _trace(renderer: Any, context: Any, place: Any, mark: Line | Area) -> None:
    path = Path(np.column_stack([mark.x, mark.y]))
    if isinstance(mark, Line):
        context.set_foreground(mark.pen.colour)
        context.set_linewidth(mark.pen.width * _POINTS)
        renderer.draw_path(context, path, place)
    else:
        context.set_linewidth(0)
        renderer.draw_path(context, path, place, to_rgba(mark.colour, mark.opacity))


def _letter(renderer: Any, context: Any, place: Any, mark: Lettering) -> None:
    context.set_foreground(mark.colour)
    widths = mark.size * [sum(map(_advance, text)) for text in mark.texts]
    way = [0, 1] if mark.upright else [1, 0]
    back = np.outer(SHARE_BEFORE[mark.anchor] * widths, way)
    starts = place.transform(np.column_stack([mark.x, mark.y]) - back)
    if renderer.flipy():
        starts[:, 1] = renderer.get_canvas_width_height()[1] - starts[:, 1]
    for (x, y), text, size in zip(starts, mark.texts, mark.size):
        if text:
            renderer.draw_text(context, x, y, text, _font(round(size, 1)), 90 * mark.upright)


@lru_cache(maxsize=100)
def _font(size: float) -> FontProperties:
    installed = {font.name for font in fontManager.ttflist}
    families = [*rcParams["font.family"], *(name for name in _OTHER_SCRIPTS if name in installed)]
    return FontProperties(families, size=size * _POINTS)


@lru_cache(maxsize=5000)
def _advance(letter: str) -> float:
    """As a share of the text's size."""
    font = _font(1 / _POINTS)
    wide, narrow = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{letter}|", "||")
    )
    return wide - narrow

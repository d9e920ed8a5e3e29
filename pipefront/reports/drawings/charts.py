"""A problem's own charts, such as the tanks' levels or the pumps' day."""

from dataclasses import replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.views import Chart, Series
from pipefront.reports.plots import (
    ABOVE,
    GREY,
    INK,
    RED,
    Area,
    Axis,
    Line,
    Mark,
    Panel,
    Pen,
    Plot,
    Points,
    Tags,
    category_pen,
    strung,
)

_PENS = {
    "ground": Pen("#8c6239", 2),
    "pipe": Pen(INK, 1.5),
    "water": Pen("#2f9be0", 1.8),
    "limit": Pen(RED, 1.5, "dash"),
}
_STEPPED = ("steps", "stacked")


def chart_panels(charts: list[Chart]) -> list[Panel]:
    """Charts on the same axes share a panel."""
    panels: dict[tuple[str, str], Panel] = {}
    for chart in charts:
        panels.setdefault((chart.x_label, chart.y_label), []).append(_plot(chart))
    return list(panels.values())


def _plot(chart: Chart) -> Plot:
    front = [series for series in chart.series if not series.backdrop]
    lines = list(dict.fromkeys(series.name for series in front if series.style not in _PENS))
    marks: list[Mark] = []
    named: set[str] = set()
    below: Floats | float = 0.0
    for series in front:
        pen = _PENS.get(series.style) or category_pen(lines.index(series.name))
        x, y = np.asarray(series.x, float), np.asarray(series.y, float)
        if len(x) == 1:
            marks.append(Points(x, y, pen.colour, name=series.name, hover={chart.y_label: y}))
        elif series.style == "stacked":  # Like pumps side by side, which would hide each other.
            x, y = _points(series)
            band = np.r_[x, x[::-1]], np.r_[below + y, (below + 0 * y)[::-1]]
            edge = x, np.where(y > 0, below + y, np.nan), replace(pen, name=series.name)
            marks += [Area(*band, pen.colour, 0.45, series.name), Line(*edge, group=series.name)]
            below = below + y
        else:
            name = "" if series.name in named else series.name
            marks.append(Line(*_points(series), replace(pen, name=name), group=series.name))
        if any(series.tags):
            marks.append(Tags(x, y, series.tags, np.full(len(x), ABOVE)))
        named.add(series.name)
    behind = [series for series in chart.series if series.backdrop]
    return Plot(
        chart.title,
        Axis(chart.x_label),
        Axis(chart.y_label),
        [*map(_backdrop, behind), *_earthworks(chart), *marks],
        shape="wide" if any(series.style == "ground" for series in front) else "chart",
        y2=Axis(f"{behind[0].backdrop}, shaded") if behind else None,
    )


def _points(series: Series) -> tuple[Floats, Floats]:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    return (x.repeat(2)[1:], y.repeat(2)[:-1]) if series.style in _STEPPED else (x, y)


def _backdrop(series: Series) -> Area:
    x, y = _points(series)
    return Area(np.r_[x[0], x, x[-1]], np.r_[0, np.nan_to_num(y), 0], GREY, 0.14, second=True)


def _earthworks(chart: Chart) -> list[Mark]:
    """Of a long section: the soil above the pipes, and a shaft at each point of the ground."""
    ground, pipes = ([s for s in chart.series if s.style == style] for style in ("ground", "pipe"))
    if not ground or not pipes:
        return []
    x, top = ground[0].x, ground[0].y
    along, level = np.hstack([[pipe.x, pipe.y] for pipe in pipes])
    floor = np.fmin.reduce(np.where(np.isclose(x[:, None], along), level, np.nan), axis=1)
    x, top, floor = (values[np.isfinite(top + floor)] for values in (x, top, floor))
    return [
        Area(np.r_[x, x[::-1]], np.r_[top, floor[::-1]], _PENS["ground"].colour, 0.08),
        Line(strung(np.c_[x, x]), strung(np.c_[top, floor]), Pen(GREY, 1)),
    ]

"""The colours of a map of values."""

import re
from dataclasses import replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.reports.drawings.courses import FEW_LINKS
from pipefront.reports.plots import (
    PALE,
    Plot,
    Points,
    Shade,
)

_STAGE = re.compile(r" ?\b(before|after)\b")


def shades_of(values: dict[str, Floats]) -> list[Shade]:
    """Values before and after share a scale. Where most are 0, only the others are coloured."""
    shades = []
    for label, own in values.items():
        alike = [v for other, v in values.items() if _STAGE.sub("", other) == _STAGE.sub("", label)]
        together = np.concatenate(alike)
        if not np.isfinite(own).any() or not np.nan_to_num(together).any():
            continue
        if np.mean(together == 0) > 0.5 or "flood" in label:
            own = np.where(own == 0, np.nan, own)
        known = together[np.isfinite(together)]
        usual = np.percentile(known, 98)
        if len(known) > FEW_LINKS and known.max() - usual > usual - known.min() > 0:
            known = known[known <= usual]  # A few at a pump would leave the rest one colour.
        shades.append(replace(Shade.of(label, known), values=own))
    return shades


def remark_on(shade: Shade) -> str:
    if np.isnan(shade.values).all():
        return "It is 0 everywhere."
    highest = np.nanmax(shade.values)
    return f"The highest, {highest:,.5g}, is beyond the scale." if highest > shade.high else ""


def is_stage(plot: Plot) -> bool:
    """Whether a map is one of a pair, before and after."""
    return bool(_STAGE.search(plot.title))


def shaded(dots: Points, shade: Shade, size: float) -> list[Points]:
    """The fewer the nodes that have a value, the larger they are drawn."""
    has = np.isfinite(shade.values)
    if has.all():
        return [replace(dots, colour=shade, size=size)]
    size = max(size, float(np.clip(110 / np.sqrt(has.sum() or 1), 3.5, 12)))
    coloured = Points(dots.x[has], dots.y[has], replace(shade, values=shade.values[has]), size)
    return [replace(dots, colour=PALE), coloured]

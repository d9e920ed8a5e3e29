"""Long sections as they are drawn in practice: to scale, above a band of figures.

Each is a sheet, in millimetres of paper from its lower left corner.
"""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.views import NetworkMap
from pipefront.reports.drawings.profile import Profile, Profiler
from pipefront.reports.drawings.routes import routes
from pipefront.reports.drawings.strip import MARGINS, Scales, least_column, strip
from pipefront.reports.plots import Plot

_METRIC = [base * 10**power for power in range(1, 7) for base in (1, 2, 2.5, 5)]
_US = [12 * base * 10**power for power in range(6) for base in (1, 2, 4, 5)]
_STANDARD = {False: _METRIC, True: _US}
_USUAL_PIPE = 22.0
"""On paper (mm), at the least."""
_EXAGGERATION = 10
_FINEST_LEVELS, _COARSEST_LEVELS = 100, 250
"""Vertical scales. At the coarsest, a small sewer can still be told from its cover."""


def long_sections(
    network: NetworkMap, width: float, height: float, most: int
) -> tuple[list[Plot], int]:
    """Up to `most` sheets of this width, with this height for their levels.

    Also how many pipes were left out for want of sheets.
    """
    levels, found = network.levels, routes(network)
    if levels is None or not found:
        return [], 0
    profiler = Profiler(network, levels)
    width -= MARGINS
    lengths = network.length[np.concatenate([route.links for route in found])]
    usual = _usual_scales(profiler.profile(found[0]), lengths, height, network.us)

    def drawn() -> Iterator[tuple[Plot, int]]:
        for profile in map(profiler.profile, found):
            if np.isfinite(profile.extremes).all():
                scales = _fitting(usual, profile, width, height)
                yield from _sheets(profile, network, scales, width, height)

    sheets = list(islice(drawn(), most))
    return [sheet for sheet, _ in sheets], len(lengths) - sum(pipes for _, pipes in sheets)


def _at_most(scale: float, us: bool) -> float:
    return max((s for s in _STANDARD[us] if s <= scale), default=_STANDARD[us][0])


def _at_least(scale: float, us: bool) -> float:
    return min((s for s in _STANDARD[us] if s >= scale), default=scale)


def _usual_scales(main: Profile, lengths: Floats, height: float, us: bool) -> Scales:
    """Those of all the network's sheets, so far as its pipes allow."""
    across = _at_most(1000 * np.median(lengths[lengths > 0]) / _USUAL_PIPE, us)
    low, high = main.extremes
    whole = np.nan_to_num(1000 * (high.max() - low.min()) / height)
    up = _at_least(max(whole, min(across / _EXAGGERATION, _FINEST_LEVELS)), us)
    return Scales(across, min(up, _at_most(_COARSEST_LEVELS, us)), us)


def _fitting(usual: Scales, profile: Profile, width: float, height: float) -> Scales:
    """Coarser where one pipe would not fit. A main's grade line is to be seen whole."""
    (low, high), length, us = profile.extremes, profile.length.max(), usual.us
    rise = (high - low).max()
    if np.isnan(profile.invert).all():
        sheets = max(1.5, 2 * len(profile) * least_column(profile) / width)
        length, rise = max(length, profile.length.sum() / sheets), high.max() - low.min()
    across, up = _at_least(1000 * length / width, us), _at_least(1000 * rise / height, us)
    return Scales(max(usual.across, across), max(usual.up, up), us)


def _sheets(
    profile: Profile, network: NetworkMap, scales: Scales, width: float, height: float
) -> Iterator[tuple[Plot, int]]:
    """A route in as many parts as it needs, each with the number of its pipes."""
    assert network.levels
    water = network.levels.water_name
    title = f"Long section from {profile.nodes[0, 0]} to {profile.nodes[-1, 1]}"
    columns = np.maximum(1000 * profile.length / scales.across, least_column(profile))
    low, high = (1000 * level / scales.up for level in profile.extremes)
    cuts = _cuts(columns, low, high, width, height)
    for part, (first, last) in enumerate(pairwise(cuts), 1):
        count = f" ({part} of {len(cuts) - 1})" if len(cuts) > 2 else ""
        sheet = strip(title + count, profile[first:last], water, scales, network.level_decimals)
        yield sheet, last - first


def _cuts(columns: Floats, low: Floats, high: Floats, width: float, height: float) -> list[int]:
    cuts = [0]
    for link in range(1, len(columns)):
        part = slice(cuts[-1], link + 1)
        if columns[part].sum() > width or high[part].max() - low[part].min() > height:
            cuts.append(link)
    return [*cuts, len(columns)]

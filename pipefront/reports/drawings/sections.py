"""Long sections as they are drawn in practice: to scale, above a band of figures.

Each is a sheet, in millimetres of paper from its lower left corner.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.views import Levels, NetworkMap
from pipefront.reports.drawings.profile import Profile, Survey
from pipefront.reports.drawings.routes import routes
from pipefront.reports.drawings.strip import MARGINS, Scales, least_column, strip
from pipefront.reports.plots import Plot

_METRIC = [base * 10**power for power in range(1, 7) for base in (1, 2, 2.5, 5)]
_US = [12 * base * 10**power for power in range(6) for base in (1, 2, 4, 5)]
_USUAL_PIPE = 20.0
"""On paper (mm), at the least."""
_EXAGGERATION = 10
_COARSEST_LEVELS = 250
"""A vertical scale at which a small sewer can still be told from its cover."""


def long_sections(
    network: NetworkMap, width: float, height: float, most: int
) -> tuple[list[Plot], int]:
    """Up to `most` sheets of this width, with this height for their levels.

    Also how many pipes were left out for want of sheets.
    """
    levels, found = network.levels, routes(network)
    if levels is None or not found:
        return [], 0
    lengths = network.length[np.concatenate([route.links for route in found])]
    standard = _US if network.us else _METRIC
    usual = _at_most(standard, 1000 * np.median(lengths[lengths > 0]) / _USUAL_PIPE)

    survey = Survey(network, levels)

    def drawn() -> Iterator[tuple[Plot, int]]:
        for route in found:
            profile = survey.profile(route)
            if np.isfinite(profile.extremes()).all():
                scales = _scales(profile, standard, usual, width - MARGINS, height, network.us)
                yield from _sheets(profile, levels, scales, width - MARGINS, height)

    sheets = list(islice(drawn(), most))
    return [sheet for sheet, _ in sheets], len(lengths) - sum(pipes for _, pipes in sheets)


def _at_most(standard: Sequence[float], scale: float) -> float:
    return max((s for s in standard if s <= scale), default=standard[0])


def _at_least(standard: Sequence[float], scale: float) -> float:
    return min((s for s in standard if s >= scale), default=scale)


def _scales(
    profile: Profile, standard: Sequence[float], usual: float, width: float, height: float, us: bool
) -> Scales:
    """The network's usual ones, unless a pipe would not fit."""
    low, high = profile.extremes()
    across = max(usual, _at_least(standard, 1000 * profile.length.max() / width))
    if np.isnan(profile.invert).all():  # A main's whole grade line should be seen at once.
        across = max(across, _at_least(standard, 1000 * profile.length.sum() / (2 * width)))
        return Scales(across, _at_least(standard, 1000 * (high.max() - low.min()) / height), us)
    up = _at_most(standard, min(across / _EXAGGERATION, _COARSEST_LEVELS))
    return Scales(across, max(up, _at_least(standard, 1000 * (high - low).max() / height)), us)


def _sheets(
    profile: Profile, levels: Levels, scales: Scales, width: float, height: float
) -> Iterator[tuple[Plot, int]]:
    """A route in as many parts as it needs, each with the number of its pipes."""
    title = f"Long section from {profile.nodes[0, 0]} to {profile.nodes[-1, 1]}"
    columns = np.maximum(1000 * profile.length / scales.across, least_column(profile))
    low, high = (1000 * level / scales.up for level in profile.extremes())
    cuts = _cuts(columns, low, high, width, height)
    for part, (first, last) in enumerate(pairwise(cuts), 1):
        count = f" ({part} of {len(cuts) - 1})" if len(cuts) > 2 else ""
        yield strip(title + count, profile[first:last], levels.water_name, scales), last - first


def _cuts(columns: Floats, low: Floats, high: Floats, width: float, height: float) -> list[int]:
    cuts = [0]
    for link in range(1, len(columns)):
        part = slice(cuts[-1], link + 1)
        if columns[part].sum() > width or high[part].max() - low[part].min() > height:
            cuts.append(link)
    return [*cuts, len(columns)]

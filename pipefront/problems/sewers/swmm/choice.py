"""The conduits of a model that a study designs, and those that it leaves."""

from collections import defaultdict

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, listing
from pipefront.networks.sewers.sewer import downstream_order
from pipefront.networks.sewers.swmm.forest import Forest, why_not_laid
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.selection import select

_LEAST_FALL = 0.002
_TOO_TIGHT = "no room between the ground and the levels that stay"


def chosen_conduits(selectors: list[str] | None, model: SwmmModel) -> list[int]:
    """By id, pattern or tag, or else all."""
    ids = [name for name, conduit in zip(model.links, model.conduits) if conduit]
    chosen = ids if selectors is None else select(selectors, "conduit", ids, model.tags("LINK"))
    return model.places_of(chosen).tolist()


def left_as_they_are(what: str, why: str, names: list[str]) -> str:
    stay = f"{what} stays as it is" if len(names) == 1 else f"{what}s stay as they are"
    return f"{len(names)} {stay} ({why}): {listing(names)}."


def forest_to_lay(
    selectors: list[str] | None, model: SwmmModel, least_depth: float, least_slope: float
) -> tuple[Forest, list[str]]:
    """The chosen conduits that can be laid anew, and remarks on those that are left.

    `least_depth` and `least_slope` are the least that the rules allow of any pipe.
    """
    chosen, reasons = chosen_conduits(selectors, model), why_not_laid(model)
    for link in chosen:
        if link in reasons and model.links[link] in (selectors or []):
            raise InputError(
                f"conduit {model.links[link]} cannot be laid anew ({reasons[link]}). Remove it."
            )
    reasons |= dict.fromkeys(set(chosen_conduits(None, model)) - set(chosen), "not chosen")
    while len(links := np.array([link for link in chosen if link not in reasons], np.int64)):
        forest = Forest(model, links)
        # In a whole tree, or a part that the user named, that would hide a fault of the study.
        may_leave = selectors is None and forest.staying.any()
        if not may_leave or not len(tight := _without_room(forest, least_depth, least_slope)):
            break
        reasons |= dict.fromkeys(links[tight].tolist(), _TOO_TIGHT)
    left = defaultdict(list)
    for link in sorted(reasons):
        left[reasons[link]].append(model.links[link])
    remarks = [left_as_they_are("conduit", why, names) for why, names in left.items()]
    if not len(links):
        raise InputError(
            f"no conduit can be laid anew. {' '.join(remarks)} Try `kind: sewer-upgrade`."
        )
    return forest, remarks


def _without_room(forest: Forest, least_depth: float, least_slope: float) -> Ints:
    """The pipes that cannot meet a fixed level, even if all are as small and as high as may be."""
    model, (upper, lower), below = forest.model, forest.ends, forest.drains_to()
    (start, lowest), ground = forest.fixed_levels(), forest.ground()
    top: Floats = np.where(model.outfalls, np.inf, ground - least_depth)
    lowest = np.where(model.outfalls[lower], model.floor[lower], lowest)
    fall = np.maximum(least_slope * model.length[forest.links], _LEAST_FALL)
    up, down = top[upper], top[lower]
    for pipe in downstream_order(below):
        down[pipe] = min(down[pipe], np.fmin(start[pipe], up[pipe]) - fall[pipe])
        if below[pipe] >= 0 and np.isnan(start[below[pipe]]):
            up[below[pipe]] = min(up[below[pipe]], down[pipe])
    return np.flatnonzero((up < start - 1e-9) | (down < lowest - 1e-9))

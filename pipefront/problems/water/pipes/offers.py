"""All that may be done to the pipes of one group, or to those outside any."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at
from pipefront.networks.units import quantity
from pipefront.networks.water.catalogue import Catalogue, as_new, check_roughness
from pipefront.networks.water.network import Formula, WaterNetwork
from pipefront.problems.water.pipes.prices import Pricing
from pipefront.problems.water.pipes.settings import PipeSettings, Work

SAME_SIZE = 1e-5
"""m. Diameters that differ by less are one."""


class Action(IntEnum):
    LEAVE = 0
    LINE = 1
    REPLACE = 2
    DUPLICATE = 3


@dataclass(frozen=True, eq=False)
class Offer:
    """Each column is one action at one size. The tables are (pipes, columns)."""

    catalogue: Catalogue
    links: Ints
    """Its pipes in the user's network, in order."""
    action: Ints
    row: Ints
    """Per column, its row of the catalogue; −1 for leaving or lining."""
    price: Floats
    """Per metre; NaN where a pipe may not have it."""
    diameter: Floats
    roughness: Floats
    """Of the pipe that the action leaves behind, or lays beside the old one."""
    optional: bool
    """Whether the study lets these pipes be left. Leaving is column 0 in any case."""


def make_offer(terms: PipeSettings, pricing: Pricing, links: Ints, lax: bool) -> Offer:
    """`terms` are the problem's settings, with a group's own in their place."""
    network, catalogue = pricing.data.network, pricing.catalogue
    actions = sorted({Action[name.upper()] for name in terms.action} - {Action.LEAVE})
    optional = terms.keep or set(terms.action) != {"replace"}
    own = network.diameter[links, None], network.roughness[links, None]
    # Where a pipe may stay, the file describes the old one. Elsewhere it describes the new one.
    unstated = as_new(own[1], network.formula) if optional and not lax else own[1]
    parts = [(Action.LEAVE, np.array([-1]), np.zeros((len(links), 1)), *own)]
    for action in actions:
        work: Work = getattr(terms, key := action.name.lower())
        with at(key, "cost"):
            price = _prices(work, action, pricing, links)
        with at(key, "roughness"):
            roughness = _roughness(work.roughness, network)
        if action == Action.LINE:
            parts.append((action, np.array([-1]), *_lined(terms, pricing, links, price, roughness)))
            continue
        stated = catalogue.roughness if np.isnan(roughness) else roughness + 0 * catalogue.diameter
        rough = np.where(np.isnan(stated), unstated, stated)
        bore = np.broadcast_to(catalogue.diameter, price.shape)
        price[:, _too_small(terms, catalogue, network)] = np.nan
        if action == Action.REPLACE and not terms.shrink:
            price[bore < own[0] - SAME_SIZE] = np.nan
        parts.append((action, np.arange(len(catalogue.price)), price, bore, rough))
    kinds, rows, prices, bores, roughnesses = zip(*parts)
    each = np.repeat(np.array(kinds, int), [len(part) for part in rows])
    tables = np.hstack(prices), np.hstack(bores), np.hstack(roughnesses)
    return Offer(catalogue, links, each, np.concatenate(rows), *tables, optional)


def conveyance(formula: Formula, diameter: Floats, roughness: Floats) -> Floats:
    """In proportion to the flow that a pipe carries on a given gradient."""
    if formula == Formula.HAZEN_WILLIAMS:
        return roughness * diameter**2.63
    if formula == Formula.CHEZY_MANNING:
        return diameter ** (8 / 3) / roughness
    return diameter**2.5 * np.log10(1 + 3.7 * diameter / np.maximum(roughness, 1e-5))


def _prices(work: Work, action: Action, pricing: Pricing, links: Ints) -> Floats:
    if work.cost is not None:
        return pricing.prices(work.cost, links)
    if (column := f"{action.name.lower()}_cost") in pricing.catalogue.columns:
        if pricing.data.network.units.us and not pricing.catalogue.columns[column][1]:
            raise InputError(f"column '{column}' needs its unit, as in '{column} (per ft)'.")
        return pricing.prices(column, links)
    if action == Action.LINE or np.isnan(pricing.catalogue.price).all():
        raise InputError(
            f"this has no price. Give one here, or in a catalogue's column '{column}'."
        )
    return np.tile(pricing.catalogue.price, (len(links), 1))


def _roughness(text: str | None, network: WaterNetwork) -> float:
    if text is None:
        return np.nan
    is_length = network.formula == Formula.DARCY_WEISBACH
    value = quantity(text, "mm" if is_length else "", bare=not is_length)
    check_roughness(value, text, network)
    return value


def _lined(
    terms: PipeSettings, pricing: Pricing, links: Ints, price: Floats, roughness: float
) -> tuple[Floats, Floats, Floats]:
    """A lining costs what it does for the nearest size, if that is within a fifth of the pipe's."""
    with at("line"):
        if np.isnan(roughness):
            raise InputError("'roughness' is missing. Add that of a lined pipe.")
        with at("thickness"):
            thickness = quantity(terms.line.thickness or "0 mm", "mm", bare=False)
            if thickness < 0:
                raise InputError("a lining cannot widen a pipe. Give 0 or more.")
    own = pricing.data.network.diameter[links, None]
    gaps = np.abs(pricing.catalogue.nominal / own - 1)
    nearest = (gaps == gaps.min(axis=1, keepdims=True)) & (gaps < 0.2) & (own > 4 * thickness)
    cheapest = np.fmin.reduce(np.where(nearest, price, np.nan), axis=1, keepdims=True)
    return cheapest, np.where(np.isnan(cheapest), own, own - 2 * thickness), own * 0 + roughness


def _too_small(terms: PipeSettings, catalogue: Catalogue, network: WaterNetwork) -> Ints:
    with at("min_diameter"):
        least = quantity(
            terms.min_diameter or "0 mm", "in" if network.units.us else "mm", bare=False
        )
        if least > catalogue.nominal.max() + SAME_SIZE:
            raise InputError("this is above the catalogue's largest size. Lower it.")
    return np.flatnonzero(catalogue.nominal < least - SAME_SIZE)

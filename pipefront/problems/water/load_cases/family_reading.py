"""From a load case's entry to its family."""

from collections.abc import Mapping

import numpy as np

from pipefront.errors import InputError, at, listing
from pipefront.networks.units import quantity
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.problems.water.load_cases.case import Case
from pipefront.problems.water.load_cases.events import switched_links
from pipefront.problems.water.load_cases.families import (
    Closures,
    Draws,
    Fires,
    ListedFamily,
    WaterFamily,
)
from pipefront.problems.water.load_cases.isolation import cut_off_by
from pipefront.problems.water.load_cases.settings import FAILS_LARGEST, LoadCase
from pipefront.problems.water.selection import has_demand, select_junctions, select_links


def read_family(
    entry: LoadCase, case: Case, network: WaterNetwork, beside: Mapping[str, str]
) -> WaterFamily | None:
    """None for a single case. `beside` gives the link that may be laid beside another."""
    if entry.demand_spread:
        with at("demand_spread"):
            return Draws(case, network, entry.demand_spread, entry.confidence or 0.0, entry.draws)
    if entry.at_each is None and entry.close_each is None:
        return None
    key = "close_each" if entry.at_each is None else "at_each"

    def choose(selectors: list[str]) -> list[str]:
        if key == "at_each":
            return select_junctions(selectors, network)
        links = set(select_links(selectors, network))
        links |= {beside[link] for link in links if link in beside}
        return [link for link in network.links if link in links]

    with at(key):
        if not (ids := choose(getattr(entry, key))):
            raise InputError("name at least one.")
    with at("except"):
        spared = set(choose([text for text in entry.excepted if text != FAILS_LARGEST]))
        excepted = [name for name in ids if name in spared]
        if spared and not excepted:
            raise InputError(f"none of these is among those of `{key}`. Correct one of them.")
    family = (
        _fires(entry, case, network, ids) if key == "at_each" else _closures(case, network, ids)
    )
    family.leave_out(excepted, "excepts", listing(excepted, 20))
    if isinstance(family, Closures):
        wet = {*np.compress(has_demand(network), network.junctions), *case.load.fire_flow}
        family.set_aside({k: [j for j in family.cut_off[k] if j in wet] for k in family.ids})
    family.confidence = 1.0 if entry.confidence is None else entry.confidence
    return family


def read_flow(text: str, network: WaterNetwork) -> float:
    return quantity(text, "gpm" if network.units.us else "L/s", bare=False)


def _fires(entry: LoadCase, case: Case, network: WaterNetwork, hydrants: list[str]) -> ListedFamily:
    with at("fire_flow"):
        if (flow := read_flow(str(entry.fire_flow), network)) <= 0:
            raise InputError("a fire draws water. Give a flow above 0.")
    return Fires(case, network, hydrants, flow)


def _closures(case: Case, network: WaterNetwork, links: list[str]) -> ListedFamily:
    unswitched = ~np.isin(network.links, list(switched_links(network)))
    shut = case.shut | (network.closed & unswitched & (network.link_type == LinkType.PIPE))
    return Closures(case, network, cut_off_by(links, network, shut))

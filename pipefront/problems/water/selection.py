"""Choosing a pressurised network's elements by id, pattern, `tag:NAME` or `has:demand`."""

from collections.abc import Iterable, Sequence

import numpy as np

from pipefront.arrays import Bools
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.problems.selection import select


def select_junctions(selectors: Iterable[str], network: WaterNetwork) -> list[str]:
    """The junctions that match any of the selectors, in the file's order."""
    junctions = network.junctions
    traits = {"has:demand": lambda: has_demand(network)}
    return select(selectors, "junction", junctions, _tags(network, "NODE"), traits)


def select_tanks(
    selectors: Iterable[str], tanks: Sequence[str], network: WaterNetwork
) -> list[str]:
    return select(selectors, "tank", tanks, _tags(network, "NODE"))


def select_pipes(selectors: Iterable[str], network: WaterNetwork) -> list[str]:
    return _select_links(selectors, "pipe", network.link_type <= LinkType.PIPE, network)


def select_pumps(selectors: Iterable[str], network: WaterNetwork) -> list[str]:
    return _select_links(selectors, "pump", network.link_type == LinkType.PUMP, network)


def select_links(selectors: Iterable[str], network: WaterNetwork) -> list[str]:
    """Pipes, pumps and valves alike."""
    return select(selectors, "link", network.links, _tags(network, "LINK"))


def has_demand(network: WaterNetwork) -> Bools:
    """Per junction, whether the file gives it a positive demand in any category."""
    project = network.open()

    def draws(node: int) -> bool:
        categories = range(1, project.get("getnumdemands", node, returns="i") + 1)
        return any(project.get("getbasedemand", node, k) > 0 for k in categories)

    return np.array([draws(node + 1) for node in range(len(network.junctions))], bool)


def _select_links(
    selectors: Iterable[str], what: str, among: Bools, network: WaterNetwork
) -> list[str]:
    ids = [network.links[link] for link in np.flatnonzero(among)]
    return select(selectors, what, ids, _tags(network, "LINK"))


def _tags(network: WaterNetwork, kind: str) -> dict[str, str]:
    rows = (row.fields for row in network.inp.rows("TAGS"))
    return {row[1]: row[2] for row in rows if len(row) > 2 and row[0].upper() == kind}

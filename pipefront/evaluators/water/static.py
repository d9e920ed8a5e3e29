"""The head that stands in each part of a network when nothing is drawn."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipefront.arrays import Bools, Floats
from pipefront.networks.water.devices import Devices
from pipefront.networks.water.network import LinkType, WaterNetwork


class PressureZones:
    """The parts of a network that pumps, reducing valves, check valves and shut links set apart.

    A zone stands at the highest of its reservoirs and full tanks, and of what the links that feed
    it pass on. A reducing valve passes on no more than its setting. A pump adds its shut-off head,
    unless the zone has a reservoir or tank to take the water.
    """

    def __init__(self, network: WaterNetwork, shut: Bools) -> None:
        self.network, kind = network, network.link_type
        one_way = np.isin(kind, [LinkType.CHECK_VALVE, LinkType.PUMP, LinkType.PRV])
        ends = network.start[~one_way & ~shut], network.end[~one_way & ~shut]
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(network.nodes),) * 2)
        self.count, self.zone = connected_components(graph, directed=False)
        crossing = self.zone[network.start] != self.zone[network.end]
        self.feeds = np.flatnonzero(one_way & ~shut & crossing).tolist()
        self._devices = devices = Devices(network.open(), network)
        setting = devices.given_setting * devices.unit
        regulating = (kind == LinkType.PRV) & (setting > 0)
        self._ceiling = np.where(regulating, network.elevation[network.end] + setting, np.inf)
        self._lift = {
            pump: max(setting[pump], 1.0) ** 2 * self.shut_off_head(devices.curve[pump])
            for pump in network.pumps.tolist()
        }

    def shut_off_head(self, curve: int) -> float:
        """Of a curve by its EPANET index. A pump of constant power has none, and gives 0."""
        return self._devices.head_curve(self.network.pumps[0], curve).pieces[0, 1]

    def static_heads(self, source_head: Floats, lifts: dict[int, Floats]) -> Floats:
        """(designs, nodes), from each source's highest head, which is −∞ if it is not built.

        `lifts` gives the shut-off heads of the pumps that differ between the designs.
        """
        network, junctions = self.network, len(self.network.junctions)
        own = np.full((self.count, len(source_head)), -np.inf)
        np.maximum.at(own, self.zone[junctions:], source_head.T)
        heads = own.copy()
        for _ in self.feeds:
            before = heads.copy()
            for link in self.feeds:
                source, target = self.zone[network.start[link]], self.zone[network.end[link]]
                passed = np.minimum(heads[source], self._ceiling[link])
                if link in self._lift:
                    lifted = passed + lifts.get(link, self._lift[link])
                    passed = np.where(np.isfinite(own[target]), -np.inf, lifted)
                heads[target] = np.maximum(heads[target], passed)
            if np.array_equal(before, heads):
                break
        return heads[self.zone].T

"""The water's age: by any engine's hydraulics and our routing, or else by EPANET alone."""

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.water.age_routing import History, TransportTopology, highest_ages
from pipefront.evaluators.water.engines import choose_engine
from pipefront.evaluators.water.epanet.age import AgeEngine
from pipefront.evaluators.water.hydraulics import WHOLE, Engine, LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.evaluators.water.period_runs import HOUR, Found
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.tanks import read_tanks, tank_ids
from pipefront.networks.water.toolkit import Project

# EPANET's codes.
_INITIAL_QUALITY, _MIXING = 4, 15
_QUALITY_STEP, _REPORT_START = 2, 6
_AGE, _TOLERANCE = 2, 2
_QUARTER_PI = 0.785398  # As EPANET rounds it.
_MOST_PARCELS = 2_000_000


class WaterAge:
    """Our routing gives EPANET's ages to within rounding, in less time.

    It serves where all tanks mix completely, the queues fit in memory and reports start at 0.
    """

    engine: Engine

    def __init__(
        self, network: WaterNetwork, options: LinkOptions, load: Load, requested: str
    ) -> None:
        self.network, self.options = network, options
        project = network.open()
        duration = network.duration if load.duration is None else load.duration
        self._topology = _topology(network, project, load, duration)
        if (
            requested == "epanet"
            or project.node_values(_MIXING).any()
            or duration / self._topology.step * len(network.links) > _MOST_PARCELS
            or project.get("gettimeparam", _REPORT_START, returns="l")
        ):
            self.engine = AgeEngine(network, options, load)
        else:
            self.engine = choose_engine(network, options, load, requested)
            self._tanks = read_tanks(network, tank_ids(network))

    def run(self, overrides: Overrides, window: float) -> Found:
        """(designs, junctions): the highest age in seconds, in the last `window` of the run."""
        if isinstance(self.engine, AgeEngine):
            return Found(*self.engine.run(overrides, window))
        states = self.engine.solve(overrides)
        rows = len(overrides.choices)
        topology = self._topology._replace(since=self._topology.duration - window)
        sizes = overrides.sizes_of(self._tanks)
        held = np.zeros((2, rows, len(self.network.nodes)))
        oldest = np.zeros((rows, len(self.network.junctions)))
        for volume, level in zip(held, (sizes.initial_level, sizes.height)):
            volume[:, sizes.nodes] = self._tanks.volume(level, sizes.diameter)
        link_volume = self._link_volumes(overrides.choices)
        for row in np.flatnonzero(states.converged):
            history = History(
                states.time[:, row].copy(),
                states.flow[:, row].copy(),
                np.hstack([states.demand[:, row], -states.supply[:, row]]),
                link_volume[row],
                *held[:, row],
            )
            oldest[row] = highest_ages(topology, history)[: oldest.shape[1]]
        return Found(states.converged, oldest)

    def _link_volumes(self, choices: Ints) -> Floats:
        options = self.options
        volume = _QUARTER_PI * options.pick(options.diameter, choices) ** 2 * self.network.length
        volume[:, list(options.shares)] *= choices[:, list(options.shares.values())] / WHOLE
        return volume


def _topology(
    network: WaterNetwork, project: Project, load: Load, duration: float
) -> TransportTopology:
    ends = np.concatenate([network.start, network.end])
    links = np.tile(np.arange(len(network.links)), 2)
    # A load that closes a pipe with a check valve makes a plain pipe of it.
    plain = network.link_type == LinkType.PIPE
    for link in (network.link_index[name] for name in load.closed):
        plain[link] = network.link_type[link] <= LinkType.PIPE
    # In a file that traces anything else, the initial qualities are no ages.
    traces_age = project.get("getqualtype", returns="ii")[0] == _AGE
    return TransportTopology(
        node_type=network.node_type,
        start=network.start.copy(),
        end=network.end.copy(),
        holds_water=plain,
        first_touching=np.searchsorted(np.sort(ends), np.arange(len(network.nodes) + 1)),
        touching=links[np.lexsort((-links, ends))],  # In EPANET's order, last link first.
        initial_age=project.node_values(_INITIAL_QUALITY) * HOUR * traces_age,
        step=float(project.get("gettimeparam", _QUALITY_STEP, returns="l")),
        tolerance=project.get("getoption", _TOLERANCE) * HOUR,
        since=0.0,
        duration=float(duration),
    )

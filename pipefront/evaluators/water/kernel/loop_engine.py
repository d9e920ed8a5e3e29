"""The loop kernel, for networks of plain pipes."""

from threading import local

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.evaluators.compiled.lanes import LANES
from pipefront.evaluators.water.headloss import PINHOLE, coefficients
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.evaluators.water.kernel.loop_flows import Model, Scratch, link_flows, solve_blocks
from pipefront.evaluators.water.kernel.loops import Loops, tree_flows
from pipefront.lazy import lazy
from pipefront.networks.water.network import WaterNetwork


class LoopKernel:
    """Pipes, fixed demands and reservoirs, at each state of `boundary`."""

    def __init__(
        self, network: WaterNetwork, options: LinkOptions, loops: Loops, boundary: States
    ) -> None:
        self.options, self.boundary = options, boundary
        link, demand = loops.link, boundary.demand[:, 0]
        self.states = len(demand)
        source_variable, source_scale = _source_tables(network, options)
        self.model = Model(
            formula=int(network.formula),
            loops=loops,
            variable=np.maximum(options.variable[link], 0),
            tables=coefficients(
                network.formula,
                network.length[link],
                options.diameter[link],
                options.roughness[link],
                network.minor_loss[link],
                network.viscosity,
            ),
            share_variable=np.array([options.shares.get(k, -1) for k in link.tolist()]),
            source_variable=source_variable,
            source_scale=source_scale,
            elevation=network.elevation[: len(network.junctions)],
            tree_flow=tree_flows(loops, demand),
            source_head=np.array(boundary.source_head[:, 0], order="C"),
            flow_scale=max(np.abs(demand).sum(axis=1).max(), 1e-4),
        )
        # Per link of the network. A closed one has no direction, and so no flow.
        self._pipe = np.zeros(len(network.links), int)
        self._pipe[link] = np.arange(len(link))
        self.direction = np.zeros(len(network.links))
        self.direction[link] = loops.direction
        sources = np.arange(len(network.junctions), len(network.nodes))[:, None]
        outward = 1.0 * (network.start == sources) - (network.end == sources)
        self.feeds = np.flatnonzero(outward.any(axis=0))
        self.outward = outward[:, self.feeds]
        """(sources, feeds): 1 for a link that leaves the source, −1 for one that enters it."""
        self._threads = local()

    def solve(self, choices: Ints) -> "LoopStates":
        if not hasattr(self._threads, "scratch"):
            self._threads.scratch = Scratch.fit_for(self.model)
        count, scratch = len(choices), self._threads.scratch
        pressure = np.empty((self.states, count, len(self.model.elevation)))
        shifts = np.empty((self.states, -(-count // LANES), *scratch.shift.shape))
        converged = np.ones(count, bool)
        solve_blocks(self.model, scratch, choices, pressure, shifts, converged)
        return LoopStates(self, choices, converged, pressure, shifts)

    def flows(self, links: Ints | slice, shifts: Floats, designs: int) -> Floats:
        pipes, model = self._pipe[links], self.model
        tree_flow = model.tree_flow.take(pipes, axis=1)
        return link_flows(
            model.loops.chain[pipes], self.direction[links], tree_flow, shifts, designs
        )


def _source_tables(network: WaterNetwork, options: LinkOptions) -> tuple[Ints, Floats]:
    """Per source, a variable and the factor on its highest head at each option."""
    first, chosen = len(network.junctions), options.source_heads
    width = max([options.diameter.shape[1], *(len(heads) for _, heads in chosen.values())])
    variable = np.zeros(len(network.nodes) - first, int)
    scale = np.ones((len(variable), width))
    for node, (column, heads) in chosen.items():
        variable[node - first], scale[node - first, : len(heads)] = column, heads / heads[-1]
    return variable, scale


class LoopStates:
    """Flows stay in the kernel's compact form until a metric asks for them."""

    def __init__(
        self,
        engine: LoopKernel,
        choices: Ints,
        converged: Bools,
        pressure: Floats,
        shifts: Floats,
    ) -> None:
        self.converged, self.pressure = converged, pressure
        self._engine, self._choices, self._shifts = engine, choices, shifts

    @property
    def time(self) -> Floats:
        return self._for_all(self._engine.boundary.time)

    @lazy
    def demand(self) -> Floats:
        return self._for_all(self._engine.boundary.demand)

    @property
    def required(self) -> Floats:
        return self.demand

    delivered = required

    @property
    def emitted(self) -> Floats:
        return np.broadcast_to(0.0, self.pressure.shape)

    leaked = emitted

    @property
    def cut_off(self) -> Bools:
        return np.broadcast_to(False, self.pressure.shape)

    @property
    def is_open(self) -> Bools:
        options = self._engine.options
        laid = options.pick(options.diameter, self._choices) >= PINHOLE
        is_open = laid & (self._engine.direction != 0)
        return np.broadcast_to(is_open, (len(self.pressure), *is_open.shape))

    @property
    def speed(self) -> Floats:
        return self.pressure[..., :0]

    power = past_curve = speed

    @lazy
    def source_head(self) -> Floats:
        model = self._engine.model
        options = self._choices[:, model.source_variable]
        return model.source_head[:, None] * model.source_scale[np.arange(options.shape[1]), options]

    @lazy
    def flow(self) -> Floats:
        return self._engine.flows(slice(None), self._shifts, len(self.converged))

    @lazy
    def supply(self) -> Floats:
        flow = self._engine.flows(self._engine.feeds, self._shifts, len(self.converged))
        return np.einsum("sdk,rk->sdr", flow, self._engine.outward)

    def _for_all(self, shared: Floats) -> Floats:
        return np.broadcast_to(shared, (len(shared), len(self.converged), *shared.shape[2:]))

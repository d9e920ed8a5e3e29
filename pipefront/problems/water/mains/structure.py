"""A pipe-sizing problem as the plain arrays of `Mains`."""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import InputError
from pipefront.evaluators.water.headloss import LossLaw
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.mains.arrays import Loading, Mains, PricedHead, Pump
from pipefront.problems.water.pipes.encoding import Encoding
from pipefront.problems.water.pipes.heads import pump_curve, rated_point


def mains(problem: Problem, encoding: Encoding, batch: Callable[[Array], WaterBatch]) -> Mains:
    candidates = encoding.candidates
    network, pumps = candidates.network, _pumps(candidates.network)
    beside = np.full(len(network.links), -1)
    for pipe, parallel in candidates.parallel.items():
        beside[network.link_index[parallel]] = network.link_index[pipe]
    sources, pump_heads = {}, {}
    for variable, head in enumerate(encoding.heads, encoding.sized):
        priced = PricedHead(variable, head.values, head.cost)
        if head.curve is None:
            sources[network.node_index[head.element]] = priced
        else:
            pump_heads[network.link_index[head.element]] = priced
    modelled = {"pumps"} if len(pumps) == np.sum(network.link_type == LinkType.PUMP) else set()
    modelled |= set() if network.duration else {"tanks"}
    largest = batch((encoding.counts - 1)[None])

    def flows(designs: Array) -> Floats:
        return batch(designs).states.flow[0]

    return Mains(
        nodes=network.nodes,
        junctions=len(network.junctions),
        elevation=network.elevation,
        links=network.links,
        start=network.start,
        end=network.end,
        is_pipe=network.link_type <= LinkType.PIPE,
        law=LossLaw(network.formula, network.length, network.minor_loss, network.viscosity),
        options=candidates.options,
        beside=beside,
        counts=encoding.counts,
        optional=np.array(
            [d.optional for d in candidates.decisions] + [False] * len(encoding.heads)
        ),
        cost=encoding.option_cost,
        split=problem.settings.split,
        source_heads=sources,
        pump_heads=pump_heads,
        pumps=pumps,
        loadings=[loading for case in largest.cases for loading in _loadings(largest.case(case))],
        unmodelled=[feature for feature in network.features if feature not in modelled],
        flows=flows,
        genes=encoding.genes,
        present=encoding.present(),
    )


def _loadings(batch: WaterBatch) -> list[Loading]:
    network, states, case = batch.network, batch.states, batch.conditions
    elevation = batch["elevation"]
    head = np.array([[-np.inf], [np.inf]]).repeat(len(elevation), axis=1)
    velocity = np.array([[0.0], [np.inf]]).repeat(len(network.links), axis=1)
    for limit in batch.problem.constraints:
        value, places = limit.value, slice(None)
        if value.operation == "element":
            value, places = value.parts[0], value.value
        if limit.case != case.name or value.operation != "name" or not limit.limit.constant:
            continue
        side, tighter = (1, np.fmin) if limit.sign > 0 else (0, np.fmax)
        if value.value in ("pressure", "head"):
            bound = limit.limit.value + (elevation[places] if value.value == "pressure" else 0)
            head[side, places] = tighter(head[side, places], bound)
        elif value.value == "velocity":
            links = network.pipes[places]
            velocity[side, links] = tighter(velocity[side, links], limit.limit.value)
    return [
        Loading(case.name, demand, source_head, case.shut, *head, *velocity)
        for demand, source_head in zip(states.demand[:, 0], states.source_head[:, 0])
    ]


def _pumps(network: WaterNetwork) -> dict[int, Pump]:
    """EPANET fits a power law to one point, or to three from zero flow."""
    pumps, restated = {}, {row.fields[0] for row in network.inp.rows("STATUS")}
    for row in network.inp.rows("PUMPS"):
        name, link = row.fields[0], network.link_index[row.fields[0]]
        if len(row.fields) != 5 or (name in restated and not network.closed[link]):
            continue  # It has a speed, or may have.
        try:
            curve = pump_curve(network, name)
        except InputError:
            continue
        flow, head = rated_point(curve)
        if len(curve) == 1:
            curve = np.array([[0, 1.33334 * head], [flow, head], [2 * flow, 0]])
        if len(curve) == 3 and curve[0, 0] == 0:
            shutoff, (near, far) = curve[0, 1], curve[0, 1] - curve[1:, 1]
            exponent = np.log(far / near) / np.log(curve[2, 0] / flow)
            pumps[link] = Pump(head, shutoff / head, near / flow**exponent / head, exponent)
    return pumps

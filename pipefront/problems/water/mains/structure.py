"""A pipe-sizing problem as the plain arrays of `Mains`."""

from collections.abc import Callable

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import InputError
from pipefront.evaluators.water.headloss import LossLaw
from pipefront.evaluators.water.slopes.circuit import Role
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.problems.expressions.terms import Given, evaluate
from pipefront.problems.goals import Constraint
from pipefront.problems.problem import Problem
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.mains.arrays import Loading, Mains, PricedHead, Pump
from pipefront.problems.water.mains.cliffs import cliff_test
from pipefront.problems.water.mains.survey import survey
from pipefront.problems.water.pipes.encoding import Encoding
from pipefront.problems.water.pipes.heads import pump_curve, rated_point

_ROLES = {
    LinkType.PIPE: Role.PIPE,
    LinkType.CHECK_VALVE: Role.ONE_WAY_PIPE,
    LinkType.PUMP: Role.PUMP,
    LinkType.FCV: Role.HOLDS_FLOW,
    LinkType.PSV: Role.HOLDS_START,
    LinkType.PRV: Role.HOLDS_END,
}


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
    unmodelled = [feature for feature in network.features if feature not in modelled]
    unmodelled += ["families of load cases"] if problem.trials else []
    largest, families = batch((encoding.counts - 1)[None]), problem.families

    def flows(designs: Array) -> Floats:
        return batch(designs).states.flow[0]

    def bearable(design: Ints) -> Bools:
        solved, highest = batch(design[None]), np.zeros(len(network.links))
        for case in solved.cases:
            highest[network.pipes] = np.fmax(
                highest[network.pipes], solved.case(case)["highest_pressure"][0]
            )
        return highest[:, None] <= candidates.pressure_class

    surveyed = [name for name in largest.cases if name in problem.trials or name not in families]
    return Mains(
        nodes=network.nodes,
        junctions=len(network.junctions),
        elevation=network.elevation,
        specific_gravity=network.specific_gravity,
        links=network.links,
        start=network.start,
        end=network.end,
        is_pipe=network.link_type <= LinkType.PIPE,
        role=np.array([_ROLES.get(kind, Role.LOSS) for kind in network.link_type.tolist()]),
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
        surveys=[survey(batch, name, families.get(name), beside) for name in surveyed],
        unmodelled=unmodelled,
        flows=flows,
        falls=cliff_test(problem, batch, timed=len(largest.states.time) > 1),
        genes=encoding.genes,
        present=encoding.present(),
        nominal=None if problem.settings.bottlenecks else candidates.nominal,
        bearable=bearable if np.isfinite(candidates.pressure_class).any() else None,
    )


def _loadings(batch: WaterBatch) -> list[Loading]:
    network, states, case = batch.network, batch.states, batch.conditions
    elevation = batch["elevation"]
    head = np.array([[-np.inf], [np.inf]]).repeat(len(elevation), axis=1)
    velocity = np.array([[0.0], [np.inf]]).repeat(len(network.links), axis=1)
    headloss = np.full(len(network.links), np.inf)
    for limit in batch.problem.constraints:
        value, places = limit.value, slice(None)
        if (
            limit.case == case.name
            and limit.gap.per
            and limit.gap.names - {"length"} == {"headloss"}
        ):
            most = _most_headloss(limit, network.length[network.pipes])
            headloss[network.pipes] = np.fmin(headloss[network.pipes], most)
        if value.operation == "element":
            value, places = value.parts[0], value.value
        if limit.case != case.name or value.operation != "name" or not limit.limit.constant:
            continue
        side, tighter = (1, np.fmin) if limit.sign > 0 else (0, np.fmax)
        if value.value in ("pressure", "head"):
            bound = limit.limit.value
            if value.value == "pressure":
                bound = bound / network.specific_gravity + elevation[places]
            head[side, places] = tighter(head[side, places], bound)
        elif value.value == "velocity":
            links = network.pipes[places]
            velocity[side, links] = tighter(velocity[side, links], limit.limit.value)
    bounds = head[0], head[1], velocity[0], velocity[1], headloss
    return [
        Loading(case.name, demand, source_head, case.shut, *bounds)
        for demand, source_head in zip(states.demand[:, 0], states.source_head[:, 0])
    ]


def _most_headloss(limit: Constraint, length: Floats) -> Floats:
    """Per pipe, the bound of a limit such as one on `headloss / length`; NaN where it is none."""
    with np.errstate(all="ignore"):
        none, one, two = (
            limit.sign * evaluate(limit.gap, Given(headloss=loss + 0 * length, length=length))
            for loss in (0.0, 1.0, 2.0)
        )
        plain = (none < 0) & (one > none) & np.isclose(two - one, one - none)
        return np.where(plain, none / (none - one), np.nan)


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

"""From overrides, in SI, to the values that EPANET is given."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.epanet.prepared import Prepared
from pipefront.evaluators.water.epanet.steps import Changes, Target
from pipefront.evaluators.water.hydraulics import WHOLE, LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.network import LinkType
from pipefront.networks.water.toolkit import Link, Node

Part = tuple[Target, Any, Any, Array]
"""A target, its elements counted from 0, their code or codes, and (rows, elements) of values."""
_PINHOLE = 1e-5  # m. Stands for an absent pipe that has a check valve, which cannot be closed.
_NEVER = 2**30  # s


def changes_for(model: Prepared, options: LinkOptions, overrides: Overrides) -> Changes:
    network, rows = model.network, len(overrides.choices)
    curves, tanks, levels = _tank_shapes(model, overrides, rows)
    parts = [
        *_design_parts(model, options, overrides.choices),
        *_value_parts(model, overrides),
        (Target.NODE, model.number[network.tanks] - 1, Node.TANK_LEVEL, levels[..., 0]),
    ]
    targets, elements, codes, values = zip(*parts)
    counts = [len(part) for part in elements]
    none = np.full(rows, -1)
    fire_node = none if overrides.fire_node is None else overrides.fire_node
    fire_flow = 0.0 if overrides.fire_flow is None else overrides.fire_flow
    return Changes(
        curves=curves,
        tanks=tanks,
        controls=_controls(model, overrides, rows),
        target=np.repeat(np.array(targets, np.int64), counts),
        element=np.concatenate(elements).astype(np.int64) + 1,
        code=np.concatenate([np.full(n, code, np.int64) for code, n in zip(codes, counts)]),
        values=np.ascontiguousarray(np.hstack(values), float),
        levels=np.ascontiguousarray(levels[..., 1:]),
        closed=(none if overrides.closed_link is None else overrides.closed_link) + np.int64(1),
        fire_node=fire_node + np.int64(1),
        fire_demand=(fire_node >= 0) * (fire_flow / network.units.flow / model.multiplier),
    )


def _design_parts(model: Prepared, options: LinkOptions, choices: Ints) -> Iterator[Part]:
    network, units = model.network, model.network.units
    sized = np.flatnonzero(options.variable >= 0)
    switched = (options.diameter == 0).any(axis=1) & (network.link_type == LinkType.PIPE)
    switched[list(model.held)] = False
    optional = np.flatnonzero(switched & ~network.closed)
    if len(sized) or len(optional):
        diameter = options.pick(options.diameter, choices)
        bore = np.maximum(diameter[:, sized], _PINHOLE) / units.diameter
        yield Target.LINK, sized, Link.DIAMETER, bore
        yield Target.LINK, optional, Link.INITIAL_STATUS, diameter[:, optional] > 0
    recoated = sized[(options.roughness[sized] != network.roughness[sized, None]).any(axis=1)]
    if len(recoated):
        roughness = options.pick(options.roughness, choices)[:, recoated]
        yield Target.LINK, recoated, Link.ROUGHNESS, roughness / units.roughness
    # EPANET rescales a minor loss at each new diameter, and the rounding would add up.
    if len(lossy := sized[network.minor_loss[sized] > 0]):
        losses = np.tile(network.minor_loss[lossy], (len(choices), 1))
        yield Target.LINK, lossy, Link.MINOR_LOSS, losses
    if cut := list(options.shares):
        length = choices[:, list(options.shares.values())] / WHOLE * network.length[cut]
        yield Target.LINK, cut, Link.LENGTH, length / units.length
    for node, (variable, heads) in options.source_heads.items():
        head = heads[choices[:, [variable]]] / units.length
        yield Target.NODE, [model.number[node] - 1], Node.TANK_LEVEL, head
    for link, (variable, curves) in options.pump_curves.items():
        if network.links[link] not in model.load.closed:
            yield Target.LINK, [link], Link.HEAD_CURVE, curves[choices[:, [variable]]]
    for link, (variable, curves) in options.efficiency_curves.items():
        yield Target.LINK, [link], Link.EFFICIENCY_CURVE, curves[choices[:, [variable]]]


def _value_parts(model: Prepared, overrides: Overrides) -> Iterator[Part]:
    if overrides.demand_factors is not None:
        demands = model.demands
        scaled = ~demands.is_inflow | model.load.scale_inflows
        drawn = overrides.demand_factors[:, demands.junction[scaled]] * demands.base[scaled]
        yield Target.DEMAND, demands.junction[scaled], demands.number[scaled], drawn
    for (rule, premise), level in overrides.premise_levels.items():
        yield Target.PREMISE, [rule], premise + 1, _in_file(model, level)[:, None]
    for link, setting in overrides.start_settings.items():
        if link not in model.held:
            fixed, given = np.isinf(setting)[:, None], setting[:, None] / model.setting_unit[link]
            yield Target.OPENING, [link], Link.STATUS, np.where(fixed, given > 0, np.nan)
            yield Target.OPENING, [link], Link.SETTING, np.where(fixed, np.nan, given)


def _in_file(model: Prepared, length: Floats) -> Floats:
    """Rounded as a written file has it, since a step's length may turn on the last bit."""
    return np.round(length / model.network.units.length, 9)


def _tank_shapes(model: Prepared, overrides: Overrides, rows: int) -> tuple[Array, Floats, Floats]:
    """The curves and shapes of the tanks that are rebuilt, and all tanks' three levels."""
    network, sizes = model.network, overrides.tanks
    levels = np.tile(network.tank_levels, (rows, 1, 1))
    curves: Array = np.zeros((0, 1), np.uint8)
    shapes: Floats = np.zeros((rows, 0, 6))
    if sizes is not None and len(sizes.nodes):
        which = np.searchsorted(network.tanks, sizes.nodes)
        own_diameter, own_volume, curves = (part[which] for part in model.shapes)
        level, low, high, floor, diameter = (
            _in_file(model, getattr(sizes, name))
            for name in ("initial_level", "min_level", "height", "elevation", "diameter")
        )
        # The bottom keeps its depth, so the volume below the minimum level follows the area.
        depth = own_volume / (np.pi / 4 * own_diameter**2) + low - network.tank_levels[which, 1]
        volume = np.pi / 4 * diameter**2 * depth.clip(0)
        number = np.broadcast_to(model.number[sizes.nodes], floor.shape)
        shapes = np.stack([number, floor, low, high, diameter, volume], axis=-1)
        levels[:, which] = np.stack([level, low, high], axis=-1)
    if overrides.start_levels is not None:
        levels[..., 0] = _in_file(model, overrides.start_levels)
    levels[..., 0] = levels[..., 0].clip(levels[..., 1], levels[..., 2])
    return curves, np.ascontiguousarray(shapes), levels


def moves_floors(overrides: Overrides, elevation: Floats) -> bool:
    sizes = overrides.tanks
    return sizes is not None and bool((abs(sizes.elevation - elevation[sizes.nodes]) > 1e-8).any())


def _controls(model: Prepared, overrides: Overrides, rows: int) -> Floats:
    network, found = model.network, [np.zeros((rows, 0, 6))]
    moved = []  # EPANET keeps a control's level as a head, which a new floor would leave behind.
    if overrides.tanks is not None and moves_floors(overrides, network.elevation):
        moved = model.number[overrides.tanks.nodes].tolist()
    for place, control in model.controls.items():
        if place in overrides.control_levels or control.node in moved:
            found.append(table := np.tile(np.array(control, float), (rows, 1, 1)))
            if place in overrides.control_levels:
                table[:, 0, 5] = _in_file(model, overrides.control_levels[place])
    for link, timers in model.timers.items():
        schedule = overrides.schedules[link]
        steps = int(model.load.start // schedule.step) + np.arange(len(timers))
        values = schedule.values[:, steps % schedule.values.shape[1]]
        found.append(table := np.tile(np.array(timers, float), (rows, 1, 1)))
        is_flow = network.link_type[link] == LinkType.FCV
        table[..., 3] = values / network.units.flow if is_flow else values
        table[:, 1:, 5][values[:, 1:] == values[:, :-1]] = _NEVER  # Only a change ends a step.
    return np.concatenate(found, axis=1)

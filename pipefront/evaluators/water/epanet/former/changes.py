"""What turns an open EPANET project into each of a batch of designs."""

from typing import Any, NamedTuple

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.hydraulics import WHOLE, LinkOptions
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import Link, Node

HEAD_CURVE = 19
"""The code of a pump's curve. A new one counts only once the hydraulics are opened again."""
_PINHOLE = 1e-5  # m. Stands for an absent pipe that has a check valve, which cannot be closed.


class Changes(NamedTuple):
    """Values to set before each design is run, in order, in the file's units."""

    on_link: Array
    element: Ints
    """A link's or node's index, counted from 0."""
    code: Ints
    values: Floats
    """(designs, changes)."""


def design_changes(
    network: WaterNetwork, options: LinkOptions, load: Load, choices: Ints
) -> Changes:
    units, sized = network.units, np.flatnonzero(options.variable >= 0)
    diameter = options.pick(options.diameter, choices)
    recoated = sized[(options.roughness[sized] != network.roughness[sized, None]).any(axis=1)]
    roughness = options.pick(options.roughness, choices)[:, recoated] / units.roughness
    # EPANET rescales a minor loss at each new diameter, and the rounding would add up.
    lossy = sized[network.minor_loss[sized] > 0]
    switched = (options.diameter == 0).any(axis=1) & (network.link_type == LinkType.PIPE)
    switched[[network.link_index[name] for name in load.closed]] = False
    optional = np.flatnonzero(switched & ~network.closed)
    cut = np.array(list(options.shares), int)
    length = choices[:, list(options.shares.values())] / WHOLE * network.length[cut] / units.length
    parts: list[tuple[bool, int, Any, Array]] = [
        (True, Link.DIAMETER, sized, np.maximum(diameter[:, sized], _PINHOLE) / units.diameter),
        (True, Link.ROUGHNESS, recoated, roughness),
        (True, Link.MINOR_LOSS, lossy, np.tile(network.minor_loss[lossy], (len(choices), 1))),
        (True, Link.INITIAL_STATUS, optional, diameter[:, optional] > 0),
        (True, Link.LENGTH, cut, length),
    ]
    for node, (variable, heads) in options.source_heads.items():
        parts.append((False, Node.ELEVATION, [node], heads[choices[:, [variable]]] / units.length))
    for link, (variable, curves) in options.pump_curves.items():
        parts.append((True, HEAD_CURVE, [link], curves[choices[:, [variable]]]))
    on_link, codes, elements, values = zip(*parts)
    counts = [len(part) for part in elements]
    return Changes(
        np.repeat(on_link, counts),
        np.concatenate(elements),
        np.repeat(np.array(codes, int), counts),
        np.ascontiguousarray(np.hstack(values), float),
    )

"""Putting one design after another into an open EPANET project. Values are in the file's units.

A tank's values are set outright, never by a difference, so no design leaves a trace on the next.
"""

from typing import NamedTuple

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.evaluators.compiled.compiling import kernel
from pipefront.evaluators.water.epanet.former import calls as en
from pipefront.evaluators.water.epanet.former.changes import HEAD_CURVE, Changes
from pipefront.networks.water.epanet_checks import MAX_ID_BYTES
from pipefront.networks.water.tanks import Sizes, Tank, Tanks
from pipefront.networks.water.toolkit import Node

_BRIM = 1e-9  # A tank this near its full level is full.
_ELEVATION, _MIN_LEVEL, _HEIGHT, _DIAMETER, _MIN_VOLUME = range(5)


class Rebuilds(NamedTuple):
    """Tanks that get a new shape or floor, and the controls that must move with them."""

    node: Ints = np.zeros(0, np.int64)
    curve: Array = np.zeros((0, 1), np.uint8)
    """Per tank, the id of its volume curve as a C string."""
    shape: Floats = np.zeros((0, 0, 5))
    """(designs, tanks, 5): elevation, minimum level, height, diameter and minimum volume."""
    controls: Floats = np.zeros((0, 6))
    """A `LevelControl` in each row."""


class Edits(NamedTuple):
    changes: Changes
    rebuilds: Rebuilds = Rebuilds()
    """These come first."""


def tank_edits(tanks: Tanks, sizes: Sizes, rebuilt: Bools) -> Edits:
    """Give the tanks each design's initial level, and those that are `rebuilt` its other sizes."""
    unit = tanks.network.units.length
    level, diameter, height, elevation = (np.round(values / unit, 9) for values in sizes)
    min_level = np.broadcast_to(np.round(tanks.min_level / unit, 9), level.shape)
    # Set once more one by one, levels round just as they do when EPANET reads them from a file.
    parts = [
        (Tank.MIN_LEVEL, rebuilt, min_level),
        (Tank.MAX_LEVEL, rebuilt, height),
        (Node.TANK_LEVEL, np.ones_like(rebuilt), level),
    ]
    element = np.concatenate([tanks.nodes[which] for _, which, _ in parts])
    min_volume = tanks.min_volumes(sizes.diameter) / unit**3
    shape = np.stack([elevation, min_level, height, diameter, min_volume], axis=-1)
    curves = np.array([c.id if c else b"" for c in tanks.curves], f"S{MAX_ID_BYTES + 1}")
    moved = [control for control in tanks.controls if control.node - 1 in tanks.nodes[rebuilt]]
    changes = Changes(
        np.zeros(len(element), bool),
        element,
        np.concatenate([np.full(which.sum(), int(code)) for code, which, _ in parts]),
        np.ascontiguousarray(np.hstack([values[:, which] for _, which, values in parts])),
    )
    rebuilds = Rebuilds(
        tanks.nodes[rebuilt],
        curves[rebuilt].view(np.uint8).reshape(-1, curves.itemsize),
        np.ascontiguousarray(shape[:, rebuilt]),
        np.array(moved, float).reshape(-1, 6),
    )
    return Edits(changes, rebuilds)


@kernel
def _rebuild(handle: int, rebuilds: Rebuilds, design: int) -> bool:
    accepted = True
    for k in range(len(rebuilds.node)):
        shape, curve = rebuilds.shape[design, k], rebuilds.curve[k].ctypes.data
        low, high = shape[_MIN_LEVEL], shape[_HEIGHT]
        levels = shape[_ELEVATION], (low + high) / 2, low, high
        node, diameter, min_volume = rebuilds.node[k] + 1, shape[_DIAMETER], shape[_MIN_VOLUME]
        accepted &= en.set_tank(handle, node, *levels, diameter, min_volume, curve) == 0
    # EPANET keeps a control's level as a head, which a new floor would leave behind.
    for row in rebuilds.controls:
        number, kind, link, node = int(row[0]), int(row[1]), int(row[2]), int(row[4])
        accepted &= en.set_control(handle, number, kind, link, row[3], node, row[5]) == 0
    return accepted


@kernel
def apply_edits(handle: int, edits: Edits, design: int) -> bool:
    """Whether EPANET accepted every value."""
    accepted, changes, reopen = _rebuild(handle, edits.rebuilds, design), edits.changes, False
    for k in range(len(changes.element)):
        index, code, value = changes.element[k] + 1, changes.code[k], changes.values[design, k]
        if changes.on_link[k]:
            accepted &= en.set_link_value(handle, index, code, value) == 0
            reopen |= code == HEAD_CURVE
        else:
            accepted &= en.set_node_value(handle, index, code, value) == 0
    if reopen:
        en.close_hydraulics(handle)
        accepted &= en.open_hydraulics(handle) == 0
    return accepted


@kernel
def top_up(handle: int, rebuilds: Rebuilds, design: int, head: Floats) -> None:
    """Put each rebuilt tank that has filled exactly at its full level. `head` is scratch.

    For some sizes, rounding leaves a full tank a hair below that level. EPANET 2.3 then keeps its
    inlet open, and the water vanishes.
    """
    for k in range(len(rebuilds.node)):
        node, shape = rebuilds.node[k] + 1, rebuilds.shape[design, k]
        en.get_node_value(handle, node, Node.HEAD.value, head.ctypes.data)
        if abs(head[0] - shape[_ELEVATION] - shape[_HEIGHT]) < _BRIM:
            en.set_node_value(handle, node, Node.TANK_LEVEL.value, shape[_HEIGHT])

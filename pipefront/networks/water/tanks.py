"""The storage tanks of a pressurised network, and the way from their sizes to a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import NodeType, WaterNetwork
from pipefront.networks.water.toolkit import Node, Project, Total


class Tank(IntEnum):
    """EPANET's codes for what a tank has besides the properties of any node."""

    DIAMETER = 17
    MIN_VOLUME = 18
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    CAN_OVERFLOW = 26


class Sizes(NamedTuple):
    """What a design may choose, in metres. Each array ends in an axis of tanks."""

    initial_level: Floats
    diameter: Floats
    height: Floats
    """The full level."""
    elevation: Floats
    """Of the floor, from which levels count."""


_FIELDS = {"initial_level": 2, "diameter": 5, "height": 4, "elevation": 1}  # Of a row of [TANKS].
_MIN_VOLUME_FIELD = 6


@dataclass(frozen=True)
class VolumeCurve:
    id: bytes
    level: Floats
    volume: Floats


class LevelControl(NamedTuple):
    """A simple control on a tank's level, as EPANET's `setcontrol` takes it."""

    number: int
    kind: int
    link: int
    setting: float
    node: int
    level: float


@dataclass(frozen=True)
class Tanks:
    """Some tanks of a network, in SI."""

    network: WaterNetwork
    ids: list[str]
    nodes: Ints
    given: Sizes
    min_level: Floats
    min_volume: Floats
    """The volume below the minimum level."""
    can_overflow: Bools
    curves: list[VolumeCurve | None]
    controls: list[LevelControl]

    def min_volumes(self, diameter: Floats) -> Floats:
        """The bottom of a tank keeps its depth, so its volume follows the tank's area."""
        return self.min_volume * (diameter / self.given.diameter) ** 2

    def volume(self, level: Floats, diameter: Floats) -> Floats:
        """The water (m³) in each tank at a level."""
        volume = self.min_volumes(diameter) + np.pi / 4 * diameter**2 * (level - self.min_level)
        for tank, curve in enumerate(self.curves):
            if curve:
                volume[..., tank] = np.interp(level[..., tank], curve.level, curve.volume)
        return volume

    def as_in(self, file: WaterNetwork) -> "Tanks":
        """The same tanks in another file. One that it lacks is as it is here, at node −1."""
        there = np.array([name in file.node_index for name in self.ids], bool)
        found = read_tanks(file, [name for name in self.ids if name in file.node_index])

        def merged(ours: Any, theirs: Any) -> Any:
            values = iter(theirs)
            return [next(values) if has else own for has, own in zip(there, ours)]

        return Tanks(
            network=file,
            ids=self.ids,
            nodes=np.array(merged([-1] * len(there), found.nodes), int),
            given=Sizes(*(np.array(merged(*pair)) for pair in zip(self.given, found.given))),
            min_level=np.array(merged(self.min_level, found.min_level)),
            min_volume=np.array(merged(self.min_volume, found.min_volume)),
            can_overflow=np.array(merged(self.can_overflow, found.can_overflow), bool),
            curves=merged(self.curves, found.curves),
            controls=found.controls,
        )

    def write(self, inp: Inp, sizes: Sizes) -> None:
        """Change only the values that differ, in a copy of the network's file."""
        unit = self.network.units.length
        # EPANET takes a row of [RESERVOIRS] with enough fields for a tank, too.
        rows = {row.fields[0]: row for row in inp.rows("TANKS", "RESERVOIRS")}
        for tank, row in ((k, rows[name]) for k, name in enumerate(self.ids) if name in rows):
            for name, place in _FIELDS.items():
                value, given = getattr(sizes, name)[tank], getattr(self.given, name)[tank]
                if abs(value - given) > 1e-10:
                    inp.set_field(row, place, value / unit)
            stated = len(row.fields) > _MIN_VOLUME_FIELD and float(row.fields[_MIN_VOLUME_FIELD])
            if stated and sizes.diameter[tank] != self.given.diameter[tank]:
                volume = self.min_volumes(sizes.diameter)[tank]
                inp.set_field(row, _MIN_VOLUME_FIELD, volume / unit**3)


def tank_ids(network: WaterNetwork) -> list[str]:
    return [network.nodes[k] for k in np.flatnonzero(network.node_type == NodeType.TANK)]


def read_tanks(network: WaterNetwork, ids: Sequence[str]) -> Tanks:
    project, unit = network.open(), network.units.length
    nodes = np.array([network.node_index[name] for name in ids], int)

    def lengths(code: int) -> Floats:
        # Rounded, because EPANET holds heads in feet and the way back leaves noise.
        return np.round(np.round(project.node_values(code)[nodes], 9) * unit, 10)

    codes = Node.TANK_LEVEL, Tank.DIAMETER, Tank.MAX_LEVEL, Node.ELEVATION
    curves = project.node_values(Tank.VOLUME_CURVE)[nodes].astype(int)
    return Tanks(
        network=network,
        ids=list(ids),
        nodes=nodes,
        given=Sizes(*map(lengths, codes)),
        min_level=lengths(Tank.MIN_LEVEL),
        min_volume=project.node_values(Tank.MIN_VOLUME)[nodes] * unit**3,
        can_overflow=project.node_values(Tank.CAN_OVERFLOW)[nodes] > 0,
        curves=[_volume_curve(project, curve, unit) if curve else None for curve in curves],
        controls=[control for control in _controls(project) if control.node - 1 in nodes],
    )


def _volume_curve(project: Project, curve: int, unit: float) -> VolumeCurve:
    points = range(1, project.get("getcurvelen", curve, returns="i") + 1)
    level, volume = np.array(
        [project.get("getcurvevalue", curve, point, returns="dd") for point in points]
    ).T
    name = project.get("getcurveid", curve, returns="s").encode(project.codec)
    return VolumeCurve(name, np.round(level * unit, 10), volume * unit**3)


def _controls(project: Project) -> list[LevelControl]:
    controls = []
    for number in range(1, project.count(Total.CONTROLS) + 1):
        if project.get("getcontrolenabled", number, returns="i"):
            control = LevelControl(number, *project.get("getcontrol", number, returns="iidid"))
            controls.append(control._replace(level=round(control.level, 9)))
    return controls

"""How an event finds the network: its tanks' levels, and the links that controls have switched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from weakref import finalize

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.variants import TankSizes, Variants
from pipefront.networks.units import quantity
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.tanks import read_tanks, tank_ids
from pipefront.networks.water.toolkit import Project, Total
from pipefront.problems.water.selection import select_tanks

_WORDS = ("base", "lowest", "full")
_SIZES = ("initial_level", "diameter", "height", "elevation", "min_level")


@dataclass(frozen=True)
class Moment:
    """The base run at an event's start, by id. Each array has a value per row."""

    heads: dict[str, Floats]
    is_open: dict[str, Bools]

    def take(self, rows: Ints) -> "Moment":
        heads = {tank: head[rows] for tank, head in self.heads.items()}
        return Moment(heads, {link: found[rows] for link, found in self.is_open.items()})


@dataclass(frozen=True)
class Outset:
    levels: Mapping[str, str | float]
    """By tank: `lowest`, `full` or a level. Any other tank is as the base run has it."""
    use_reserve: bool
    reserves: Mapping[str, float]
    """By tank, its lowest normal level, where that lies above the file's minimum level."""
    switched: Sequence[str]
    """The pumps and pipes that are as the base run's controls have left them."""
    _files: dict[int, tuple[TankSizes, Floats]] = field(default_factory=dict)

    def moment(self, states: States, network: WaterNetwork, time: float) -> Moment:
        """From a run that goes on past `time`. Within a step, levels change steadily."""
        rows = np.arange(states.time.shape[1])
        before = np.maximum((states.time <= time).sum(axis=0) - 1, 0)
        after = np.minimum(before + 1, len(states.time) - 1)
        then, step = states.time[before, rows], states.time[after, rows] - states.time[before, rows]
        passed = ((time - then) / np.where(step > 0, step, np.inf))[:, None]
        head = states.source_head[before, rows] * (1 - passed)
        head = np.nan_to_num(head + states.source_head[after, rows] * passed)
        first = len(network.junctions)
        heads = {tank: head[:, network.node_index[tank] - first] for tank in tank_ids(network)}
        pumps, is_open = np.cumsum(network.link_type == LinkType.PUMP) - 1, {}
        for name in self.switched:
            if (link := network.link_index.get(name)) is None:
                continue
            if network.link_type[link] == LinkType.PUMP:  # One that cannot lift is still on.
                is_open[name] = states.speed[before, rows, pumps[link]] > 0
            else:
                is_open[name] = states.is_open[before, rows, link]
        return Moment(heads, is_open)

    def laid_over(
        self, own: Variants, network: WaterNetwork, moment: Moment | None, rows: int
    ) -> Variants:
        """Designs' own variants, with the tanks and links as the event finds them."""
        if moment:
            links = network.link_index
            found = {
                links[name]: is_open for name, is_open in moment.is_open.items() if name in links
            }
            own = replace(own, start_open=found)
        if not (ids := tank_ids(network)):
            return own
        sizes, floors = self._sizes(own, network, rows)
        level, least = sizes.initial_level.copy(), sizes.min_level.copy()
        for k, tank in enumerate(ids):
            wish = self.levels.get(tank)
            if wish == "lowest":
                level[:, k] = np.maximum(least[:, k], self.reserves.get(tank, 0.0))
            elif wish == "full":
                level[:, k] = sizes.height[:, k]
            elif wish is not None:
                level[:, k] = wish
            elif moment and tank in moment.heads:
                level[:, k] = moment.heads[tank] - sizes.elevation[:, k]
            if self.use_reserve and tank not in self.reserves:
                least[:, k] = floors[k]
        level = level.clip(least, sizes.height)
        if not self.use_reserve:
            return replace(own, start_levels=level)
        return replace(own, tanks=replace(sizes, initial_level=level, min_level=least))

    def _sizes(self, own: Variants, network: WaterNetwork, rows: int) -> tuple[TankSizes, Floats]:
        """Of every tank, as designed or else as in the file; and the level at which each is dry."""
        if id(network) not in self._files:
            tanks = read_tanks(network, tank_ids(network))
            floors = np.array([curve.level[0] if curve else 0.0 for curve in tanks.curves])
            sizes = TankSizes(tanks.nodes, min_level=tanks.min_level, **tanks.given._asdict())
            self._files[id(network)] = sizes, floors
            finalize(network, self._files.pop, id(network))
        given, floors = self._files[id(network)]
        values = {name: np.tile(getattr(given, name), (rows, 1)) for name in _SIZES}
        if own.tanks is not None:
            designed = np.searchsorted(given.nodes, own.tanks.nodes)
            for name, value in values.items():
                value[:, designed] = getattr(own.tanks, name)
        return TankSizes(given.nodes, **values), floors


def read_levels(entry: str | dict[str, str], network: WaterNetwork) -> dict[str, str | float]:
    """The levels of an `Outset`. Of two entries that choose one tank, the later holds."""
    if entry == "base":
        return {}
    ids, levels, us = tank_ids(network), dict[str, str | float](), network.units.us
    if not ids:
        raise InputError("the network has no tank. Remove this.")
    for selector, text in ({"*": entry} if isinstance(entry, str) else entry).items():
        with at(*([] if isinstance(entry, str) else [selector])):
            if text not in _WORDS and text[:1].isalpha():
                raise InputError(f"'{text:.40}' is no level. Give one, or {', '.join(_WORDS)}.")
            level = text if text in _WORDS else quantity(text, "ft" if us else "m", bare=not us)
            levels |= dict.fromkeys(select_tanks([selector], ids, network), level)
    return {tank: level for tank, level in levels.items() if level != "base"}


def switched_links(network: WaterNetwork) -> list[str]:
    """The links on which controls or rules act."""
    project, links = Project(network.inp), set()
    for control in range(1, project.count(Total.CONTROLS) + 1):
        links.add(project.get("getcontrol", control, returns="iidid")[1])
    for rule in range(1, project.count(Total.RULES) + 1):
        _, *counts, _ = project.get("getrule", rule, returns="iiid")
        for branch, count in zip(("then", "else"), counts):
            for action in range(1, count + 1):
                links.add(project.get(f"get{branch}action", rule, action, returns="iid")[0])
    return [network.links[link - 1] for link in sorted(links)]

"""How an event finds the network: its tanks' levels, and the links that controls have switched."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, at, listing
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.variants import Variants
from pipefront.networks.units import quantity
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.tanks import Tanks, read_tanks, tank_ids
from pipefront.networks.water.toolkit import SET_OPEN, Time
from pipefront.problems.margins import clock, show
from pipefront.problems.water.selection import select_tanks

_WORDS = ("base", "lowest", "full")
_NETWORKS_KEPT = 4
_OPEN_OR_CLOSED = 1, 2  # EPANET's codes, in a rule.
_SELF_CLOSING = (LinkType.CHECK_VALVE, LinkType.PRV, LinkType.PSV)
"""That one of these is closed does not show that a control has closed it."""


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
    switched: Mapping[str, bool]
    """The links that are open or closed as the base run has left them; see `switched_links`."""
    _read: dict[int, Tanks] = field(default_factory=dict)

    def remarks(self, network: WaterNetwork, start: float) -> Iterator[str]:
        """What the user may not expect of an event that begins so."""
        lowest = [tank for tank, level in self.levels.items() if level == "lowest"]
        if not self.use_reserve and (empty := [k for k in lowest if k not in self.reserves]):
            yield (
                f"tank {listing(empty)} starts at its minimum level, and so supplies nothing. "
                "Add `use_reserve: true` to draw on the water below."
            )
        at_start = network.open().get("gettimeparam", Time.CLOCK_AT_START, returns="l")
        if start and at_start:
            yield (
                "`start` counts from the start of the file's run, so the event begins at "
                f"{clock((at_start + start) % 86_400)} by the clock."
            )
        if unsure := [name for name, has_setting in self.switched.items() if has_setting]:
            yield (
                f"link {listing(unsure)} starts with the speed or setting that the file and its "
                "timed controls give it, whatever other controls did earlier in the base run."
            )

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
            elif network.link_type[link] not in _SELF_CLOSING:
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
        tanks = self._tanks_of(network)
        sizes, floors = own.sizes_of(tanks, rows), _floors(tanks)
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

    def _tanks_of(self, network: WaterNetwork) -> Tanks:
        """Kept, since reading them takes longer than solving a batch."""
        if (tanks := self._read.get(id(network))) is None:
            if len(self._read) >= _NETWORKS_KEPT:
                self._read.clear()
            tanks = self._read[id(network)] = read_tanks(network, tank_ids(network))
        return tanks


def read_levels(
    entry: str | dict[str, str], network: WaterNetwork, use_reserve: bool, resized: Collection[str]
) -> dict[str, str | float]:
    """The levels of an `Outset`. Of two entries that choose one tank, the later holds."""
    if entry == "base":
        return {}
    ids, levels, us = tank_ids(network), dict[str, str | float](), network.units.us
    if not ids:
        raise InputError("the network has no tank. Remove this.")
    tanks, unit = read_tanks(network, ids), "ft" if us else "m"
    for selector, text in ({"*": entry} if isinstance(entry, str) else entry).items():
        with at(*([] if isinstance(entry, str) else [selector])):
            if text not in _WORDS and text[:1].isalpha():
                raise InputError(f"'{text:.40}' is no level. Give one, or {', '.join(_WORDS)}.")
            level = text if text in _WORDS else quantity(text, unit, bare=not us)
            levels |= dict.fromkeys(select_tanks([selector], ids, network), level)
    least = _floors(tanks) if use_reserve else tanks.min_level
    for tank, low, high in zip(ids, least, tanks.given.height):
        level = levels.get(tank, "base")
        if not (isinstance(level, str) or tank in resized or low - 1e-6 <= level <= high + 1e-6):
            span = f"{show(low, unit)} to {show(high, unit)}"
            raise InputError(f"tank '{tank}' holds levels from {span}. Give one of those.")
    return {tank: level for tank, level in levels.items() if level != "base"}


def _floors(tanks: Tanks) -> Floats:
    """The levels at which the tanks are dry."""
    return np.array([curve.level[0] if curve else 0.0 for curve in tanks.curves])


def switched_links(network: WaterNetwork) -> dict[str, bool]:
    """The links on which controls or rules act.

    With each, whether more than being open or closed can come of that, apart from timed controls.
    """
    project, actions = network.open(), []
    for _, _, link, setting, node, _ in project.controls():
        on_or_off = network.link_type[link - 1] == LinkType.PUMP and setting in (0, 1)
        actions.append((link - 1, node > 0, not on_or_off and abs(setting) != SET_OPEN))
    actions += [(a.link - 1, True, a.status not in _OPEN_OR_CLOSED) for a in project.rule_actions()]
    links = dict.fromkeys((network.links[link] for link, _, _ in sorted(actions)), False)
    for link, untimed, sets in actions:
        kind = network.link_type[link]
        if untimed and kind >= LinkType.PUMP and (sets or kind in _SELF_CLOSING):
            links[network.links[link]] = True
    return links

"""One condition that a design must bear, and the state in which it finds the network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.water.hydraulics import States
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.units import quantity
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.tanks import all_tanks, tank_ids
from pipefront.problems.expressions.terms import Term
from pipefront.problems.margins import show
from pipefront.problems.water.selection import select_tanks

_WORDS = ("base", "lowest", "full")


@dataclass(frozen=True)
class BaseRunState:
    """The base run as an event starts, with a value per row."""

    source_head: Floats
    settings: dict[int, Floats]
    """By link, as in `States.last_setting`."""

    @classmethod
    def of(cls, states: States, links: Ints, rows: Ints) -> "BaseRunState":
        """From the end of these rows of a run. One that failed may hold anything."""
        heads = np.nan_to_num(states.source_head[-1, rows])
        return cls(heads, {link: states.last_setting[0, rows, link] for link in links.tolist()})


@dataclass(frozen=True)
class InitialState:
    """Where an event finds the tanks."""

    levels: Mapping[str, str | float]
    """By tank: `lowest`, `full` or a level. Any other tank is as the base run has it."""
    use_reserve: bool
    reserves: Mapping[str, float]
    """By tank, its lowest normal level, where that lies above the file's minimum level."""

    def laid_over(
        self, own: Overrides, network: WaterNetwork, base_run: BaseRunState | None
    ) -> Overrides:
        """Designs' own overrides, with the tanks and links as the event finds them."""
        if base_run:
            own = replace(own, start_settings=base_run.settings)
        if not len(network.tanks):
            return own
        tanks = all_tanks(network)
        sizes = own.sizes_of(tanks)
        level, least = sizes.initial_level.copy(), sizes.min_level.copy()
        if base_run:
            level = base_run.source_head[:, tanks.nodes - len(network.junctions)] - sizes.elevation
        for k, tank in enumerate(tanks.ids):
            stated = self.levels.get(tank)
            if stated == "lowest":
                level[:, k] = np.maximum(least[:, k], self.reserves.get(tank, 0.0))
            elif stated == "full":
                level[:, k] = sizes.height[:, k]
            elif stated is not None:
                level[:, k] = stated
            if self.use_reserve and tank not in self.reserves:
                least[:, k] = tanks.dry_level[k]
        level = level.clip(least, sizes.height)
        if not self.use_reserve:
            return replace(own, start_levels=level)
        return replace(own, tanks=replace(sizes, initial_level=level, min_level=least))


@dataclass(frozen=True, eq=False)
class Case:
    """The base case, a load case, or what all the members of a family share."""

    name: str
    load: Load
    min_pressure: Term
    """Per junction: the base of the resilience indices."""
    shut: Bools
    """The links that are closed throughout."""
    states_pressure: bool
    """Whether the study gives it a `min_pressure`."""
    initial: InitialState | None = None
    """None if it begins as the base run does."""
    lead_in: "Case | None" = None
    """The base run up to its start, if that is later."""

    def load_on(self, network: WaterNetwork) -> Load:
        """The load, without the links that a written design has not built."""
        load, built = self.load, network.link_index
        closed = tuple(link for link in load.closed if link in built)
        return replace(load, closed=closed, running=tuple(p for p in load.running if p in built))

    def follows_base_run(self, network: WaterNetwork, controlled: Ints) -> bool:
        """Whether the lead-in leaves it a tank's level, or the setting of one of these links."""
        if not (self.lead_in and self.initial):
            return False
        return bool(len(controlled) or set(tank_ids(network)) - self.initial.levels.keys())


def read_levels(
    entry: str | dict[str, str], network: WaterNetwork, use_reserve: bool, resized: Collection[str]
) -> dict[str, str | float]:
    """The levels of an `InitialState`. Of two entries that choose one tank, the later holds."""
    if entry == "base":
        return {}
    ids, levels, us = tank_ids(network), dict[str, str | float](), network.units.us
    if not ids:
        raise InputError("the network has no tank. Remove this.")
    tanks, unit = all_tanks(network), "ft" if us else "m"
    for selector, text in ({"*": entry} if isinstance(entry, str) else entry).items():
        with at(*([] if isinstance(entry, str) else [selector])):
            if text not in _WORDS and text[:1].isalpha():
                raise InputError(f"'{text:.40}' is no level. Give one, or {', '.join(_WORDS)}.")
            level = text if text in _WORDS else quantity(text, unit, bare=not us)
            levels |= dict.fromkeys(select_tanks([selector], ids, network), level)
    least = tanks.dry_level if use_reserve else tanks.min_level
    for tank, low, high in zip(ids, least, tanks.given.height):
        level = levels.get(tank, "base")
        if not (isinstance(level, str) or tank in resized or low - 1e-6 <= level <= high + 1e-6):
            span = f"{show(low, unit)} to {show(high, unit)}"
            raise InputError(f"tank '{tank}' holds levels from {span}. Give one of those.")
    return {tank: level for tank, level in levels.items() if level != "base"}

"""A pressurised network with all that its designs may build."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import InputError
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.networks.water.tanks import Tanks, read_tanks, tank_ids


class Model:
    """Each decision adds its candidates as it is made. An index holds only once all are made."""

    def __init__(self, given: WaterNetwork) -> None:
        self.given = given
        """The user's own."""
        self.network = given
        """With every element that may be built. Metrics have a value for each of these."""
        self.solved = given
        """What engines solve: that, with the second parts of split pipes; or a design's file."""
        self.options = LinkOptions.fixed(given)
        """What a design's choices make of `solved`."""
        self.columns = 0
        """How many choices a design has."""
        self.beside: dict[str, str] = {}
        """The id of the link that may be laid beside each of the user's."""
        self.second: dict[str, str] = {}
        """The id of the second part of each pipe that may have one."""
        self.tank_ids = tank_ids(given)
        """The tanks that the metrics cover."""
        self.reserves: dict[str, float] = {}
        """By tank, the top of its reserve, where that is not its minimum level."""
        self.rebuilt: set[str] = set()
        """The tanks of which more than the initial level is designed."""
        self.refilled: set[str] = set()
        """The tanks whose initial level is designed."""
        self.risers: dict[str, str] = {}
        """By tank that may be built, the pipe whose laying builds it."""
        self.rewrites: list[tuple[list[int], Callable[[Inp, Ints], None]]] = []
        """Changes that only a file can take: their columns of the choices, and the edit."""

    def extend(self, edit: Callable[[Inp], None]) -> None:
        """Add to the network whatever `edit` adds to a file."""
        before, same = self.solved, self.solved is self.network
        self.solved = _edited(before, edit)
        self.network = self.solved if same else _edited(self.network, edit)
        self.options = _carried_over(self.options, before, self.solved)

    def new_column(self) -> int:
        """The place of one more choice."""
        self.columns += 1
        return self.columns - 1

    def offer_sizes(self, pipe: str, diameter: Floats, roughness: Floats) -> None:
        """Let one more choice pick among these sizes of a pipe, of which 0 is not to lay it."""
        options, link = self.options, self.solved.link_index[pipe]
        width = max(len(diameter), options.diameter.shape[1])
        tables = [_widened(table, width) for table in (options.diameter, options.roughness)]
        tables[0][link], tables[1][link] = _widened(np.array([diameter, roughness]), width)
        variable = options.variable.copy()
        variable[link] = self.new_column()
        self.options = replace(options, variable=variable, diameter=tables[0], roughness=tables[1])

    def by_rewrite(self, choices: Ints) -> dict[tuple[int, ...], Ints]:
        """The rows, by their choices of the `rewrites`."""
        columns = [column for own, _ in self.rewrites for column in own]
        if not columns:
            return {(): np.arange(len(choices))}
        keys, group = np.unique(choices[:, columns], axis=0, return_inverse=True)
        return {tuple(key): np.flatnonzero(group == k) for k, key in enumerate(keys.tolist())}

    def rewritten(self, edits: tuple[int, ...]) -> WaterNetwork:
        """`solved`, as these choices of the `rewrites` leave it."""
        if not edits:
            return self.solved

        def edit(inp: Inp) -> None:
            values = iter(edits)
            for columns, rewrite in self.rewrites:
                rewrite(inp, np.array([next(values) for _ in columns]))

        network = _edited(self.solved, edit)
        if (network.nodes, network.links) != (self.solved.nodes, self.solved.links):
            raise InputError(
                "a decision of your own may not add or remove a node or a link. Put it in the "
                "network's file, and have `write` close it in the designs that do not build it."
            )
        return network

    def of_file(self, file: WaterNetwork) -> "Model":
        """The model of one design, which is simulated just as its file stands."""
        model = copy(self)
        model.solved, model.options = file, LinkOptions.fixed(file)
        model.rewrites, model.tanks = [], self.tanks.as_in(file)
        vars(model).pop("_parts", None)
        return model

    @lazy
    def tanks(self) -> Tanks:
        return read_tanks(self.solved, self.tank_ids)

    def built_tanks(self, choices: Ints) -> Bools | None:
        """(designs, tanks); None where all stand in every design."""
        if not self.risers:
            return None
        built = np.tile(self.tanks.nodes >= 0, (len(choices), 1))
        for tank, name in enumerate(self.tank_ids):
            link = self.solved.link_index.get(self.risers.get(name, ""))
            if link is not None and self.options.variable[link] >= 0:
                built[:, tank] = choices[:, self.options.variable[link]] > 0
        return built

    def diameters(self, choices: Ints) -> tuple[Floats, Floats]:
        """(designs, links of `network`), at each link's start and at its end; 0 if not laid."""
        picked = self.options.pick(self.options.diameter, choices)
        if self.solved is self.network:
            return picked, picked
        first, second = self._parts
        start = np.where(first < 0, 0.0, picked.take(first, axis=1))
        return start, np.where((second < 0) | (start == 0), start, picked.take(second, axis=1))

    @lazy
    def _parts(self) -> Ints:
        """(2, links of `network`): the place in `solved` of its first and second part, or −1."""
        links, index = self.network.links, self.solved.link_index
        seconds = [self.second.get(link, "") for link in links]
        return np.array([[index.get(name, -1) for name in names] for names in (links, seconds)])


def _widened(table: Floats, width: int) -> Floats:
    return np.pad(table, ((0, 0), (0, width - table.shape[1])), "edge")


def _edited(network: WaterNetwork, edit: Callable[[Inp], None]) -> WaterNetwork:
    inp = network.inp.copy()
    edit(inp)
    return read_network(inp)


def _carried_over(options: LinkOptions, before: WaterNetwork, after: WaterNetwork) -> LinkOptions:
    """The same options, at their elements' new places. A new link stays as its file has it."""
    link = [after.link_index[name] for name in before.links]
    node = [after.node_index[name] for name in before.nodes]
    fixed, width = LinkOptions.fixed(after), options.diameter.shape[1]
    variable = fixed.variable
    diameter, roughness = fixed.diameter.repeat(width, 1), fixed.roughness.repeat(width, 1)
    variable[link], diameter[link] = options.variable, options.diameter
    roughness[link] = options.roughness
    return replace(
        options,
        variable=variable,
        diameter=diameter,
        roughness=roughness,
        shares={link[k]: value for k, value in options.shares.items()},
        source_heads={node[k]: value for k, value in options.source_heads.items()},
        pump_curves={link[k]: value for k, value in options.pump_curves.items()},
        efficiency_curves={link[k]: value for k, value in options.efficiency_curves.items()},
    )

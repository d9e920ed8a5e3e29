"""The part of a SWMM model that can be laid anew, and a design written back into the model."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Bools, Floats, Ints
from pipefront.errors import listing, warn
from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.networks.sewers.swmm.model import (
    HEIGHT,
    INITIAL_DEPTH,
    INVERT,
    MAX_DEPTH,
    OFFSETS,
    ROUGHNESS,
    SwmmModel,
    require_same_network,
)


def why_not_laid(model: SwmmModel) -> dict[int, str]:
    """By conduit, why it cannot be a pipe of a tree whose sizes and levels are chosen."""
    (upper, lower), count = model.along_flow(model.ends), len(model.nodes)
    leaving = np.bincount(upper, minlength=count)
    rises = np.subtract(*model.along_flow(model.inverts)) < 0
    pumped = np.isin(upper, lower[np.array(model.link_kinds) == "pump"])
    while (further := ~pumped & np.isin(upper, lower[pumped & rises])).any():
        pumped |= further
    exits = np.full(count, -1)
    exits[upper] = np.arange(len(upper))
    on_tree = downstream_order(np.where(leaving[lower] == 1, exits[lower], -1))
    obstacles = {
        "at a split in the flow": (leaving[upper] > 1) | (model.node_kinds[upper] == "divider"),
        "starting at an outfall": model.outfalls[upper],
        "a rising main": pumped & rises,
        "on a closed loop": ~np.isin(np.arange(len(upper)), on_tree),
        "leading to no outfall": (leaving[lower] == 0) & (model.node_kinds[lower] == "junction"),
    }
    reasons = {
        link: model.why_not_a_pipe(link)
        or next((why for why, holds in obstacles.items() if holds[link]), "")
        for link in np.flatnonzero(model.conduits).tolist()
    }
    return {link: why for link, why in reasons.items() if why}


@dataclass(frozen=True)
class Forest:
    """Chosen conduits of a model, which form trees. A design has a column for each."""

    model: SwmmModel
    links: Ints
    manning: Floats | None = None
    """Per pipe, the roughness of the new pipes, where that is not the model's."""

    @property
    def ends(self) -> Ints:
        """(2, pipes): each pipe's upper and lower node in the model."""
        return self.model.along_flow(self.model.ends)[:, self.links]

    @property
    def staying(self) -> Bools:
        """Per link of the model."""
        return ~np.isin(np.arange(len(self.model.links)), self.links)

    def fixed_nodes(self) -> Bools:
        """Those whose floor must stay, since something that is not designed is measured from it."""
        model = self.model
        fixed = model.node_kinds != "junction"
        fixed[model.ends[:, self.staying]] = True
        aquifers = [name for row in model.rows("GROUNDWATER") for name in row.fields[2:3]]
        places = map(model.node_at, aquifers + model.named_in_controls("NODE"))
        fixed[[node for node in places if node is not None]] = True
        return fixed

    def drains_to(self) -> Ints:
        """A tree ends where its water enters anything but a junction with a chosen pipe below."""
        upper, lower = self.ends
        leaving = np.full(len(self.model.nodes), -1)
        leaving[upper] = np.arange(len(upper))
        return np.where(self.model.node_kinds[lower] == "junction", leaving[lower], -1)

    def fixed_levels(self) -> tuple[Floats, Floats]:
        """Per pipe, the invert at which it must start, and the lowest at which it may end.

        Each is NaN at a node that moves with the design. An outfall's level is the `Sewer`'s.
        """
        model, fixed, (upper, lower) = self.model, self.fixed_nodes(), self.ends
        inverts = model.along_flow(model.inverts)
        outlet = np.full(len(model.nodes), np.nan)
        np.fmin.at(outlet, model.along_flow(model.ends)[0], inverts[0])
        lowest = np.fmax(model.floor[lower], np.fmin(outlet[lower], inverts[1, self.links]))
        lowest = np.where(np.isnan(outlet[lower]), model.floor[lower], lowest)
        return (
            np.where(fixed[upper], inverts[0, self.links], np.nan),
            np.where(fixed[lower] & ~model.outfalls[lower], lowest, np.nan),
        )

    def ground(self) -> Floats:
        """Per node of the model. For costs, an outfall lies as deep as the node above it."""
        model, (upper, lower) = self.model, self.ends
        depth = np.where(model.depth > 0, model.depth, model.rim - model.floor)
        last = model.outfalls[lower]
        depth[lower[last]] = depth[upper[last]]
        return model.floor + depth

    def sewer(self) -> Sewer:
        """The trees, with no flows yet."""
        model, touched = self.model, np.isin(np.arange(len(self.model.nodes)), self.ends)
        if len(unstated := np.flatnonzero(touched & (model.depth == 0) & ~model.outfalls)):
            names = listing(model.nodes[node] for node in unstated)
            warn(f"junctions {names} have no maximum depth, so their ground is the highest crown.")
        shown = np.flatnonzero(touched | ~self.staying.any())
        shown = shown[np.argsort(model.outfalls[shown], kind="stable")]
        place = np.zeros(len(model.nodes), np.int64)
        place[shown] = np.arange(len(shown))
        return Sewer(
            file=model.inp.name,
            pipes=[model.links[link] for link in self.links],
            nodes=[model.nodes[node] for node in shown],
            start=place[self.ends[0]],
            end=place[self.ends[1]],
            drains_to=self.drains_to(),
            length=model.length[self.links],
            manning=model.manning[self.links] if self.manning is None else self.manning,
            flow=np.zeros(len(self.links)),
            inflow=None,
            ground=self.ground()[shown],
            outfall=np.where(model.outfalls, model.floor, np.nan)[shown],
            coordinates=model.coordinates()[shown],
            us=model.us,
            standing=(self.fixed_nodes() & ~model.outfalls)[shown],
        )

    def design_in(self, other: SwmmModel) -> Floats:
        """(3, pipes): the diameters, upper inverts and lower inverts in a version of the model."""
        links = other.places_of([self.model.links[link] for link in self.links])
        for link in links.tolist():
            if why := other.why_not_a_pipe(link):
                message = f"{other.links[link]} is {why}, and so is no design. Make it a pipe."
                other.fail(other.sections[link], message)
        inverts = other.inverts[:, links]
        inverts = np.where(self.model.backward[self.links], inverts[::-1], inverts)
        return np.vstack([other.height[links], inverts])

    def require_rest_in(self, other: SwmmModel) -> None:
        """Refuse a version of the model with another network, or other sizes in what stays."""
        model = self.model
        require_same_network(model, other)
        stays = np.flatnonzero(self.staying & model.conduits)
        for link, place in zip(stays, other.places_of([model.links[link] for link in stays])):
            if abs(other.height[place] - model.height[link]) > 1e-6:
                message = f"the study leaves {model.links[link]} as it is. Give it its own size."
                other.fail(other.sections[place], message)

    def write(self, design: Floats, text: Inp) -> Inp:
        """A text of the model, line for line, with new sizes and levels.

        A junction's floor follows its pipes, and its ground stays. An outfall stays too, unless a
        pipe ends below it, which SWMM could not otherwise show.
        """
        model, inp, unit = self.model, text.copy(), self.model.length_unit
        diameter, *levels = design.reshape(3, -1)
        lowest = np.full(len(model.nodes), np.inf)
        np.minimum.at(lowest, self.ends, levels)
        moves = np.isfinite(lowest) & ~self.fixed_nodes()
        sinks = model.outfalls & (lowest < model.floor - 1e-6)
        floor, ground = np.where(moves | sinks, lowest, model.floor), self.ground()
        for node in np.flatnonzero(abs(floor - model.floor) > 1e-9).tolist():
            inp.set_field(model.node_rows[node], INVERT, _in_full(floor[node] / unit))
        for node in np.flatnonzero(moves).tolist():
            self._set_depths(inp, node, floor[node] / unit, ground[node] / unit)
        offsets = np.array(levels) if model.by_elevation else (levels - floor[self.ends]).clip(0)
        offsets = np.where(model.backward[self.links], offsets[::-1], offsets) / unit
        for pipe, link in enumerate(self.links.tolist()):
            inp.set_field(model.sections[link], HEIGHT, diameter[pipe] / unit)
            if self.manning is not None and self.manning[pipe] != model.manning[link]:
                inp.set_field(model.link_rows[link], ROUGHNESS, self.manning[pipe])
            for place, offset in zip(OFFSETS, offsets[:, pipe]):
                inp.set_field(model.link_rows[link], place, _in_full(offset))
        return inp

    def _set_depths(self, inp: Inp, node: int, floor: float, ground: float) -> None:
        """In the file's units. Water that stands there at the start gets no higher or deeper."""
        model, row = self.model, self.model.node_rows[node]
        inp.set_field(row, MAX_DEPTH, _in_full(depth := max(ground - floor, 0)))
        if initial := model.number(row, INITIAL_DEPTH, "initial depth", 0):
            level = model.floor[node] / model.length_unit + initial
            inp.set_field(row, INITIAL_DEPTH, _in_full(max(min(level - floor, initial, depth), 0)))


def _in_full(level: float) -> str:
    """With fewer digits, a short pipe that lies at its least slope would read back as flatter."""
    return np.format_float_positional(level, 11, trim="-")

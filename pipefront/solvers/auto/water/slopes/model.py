"""The effects of steps of size on the watched limits, taken from slopes and not by evaluation."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.compiled.lanes import LANES, lane_rows
from pipefront.evaluators.water.slopes.balance import anchor, balance
from pipefront.evaluators.water.slopes.circuit import (
    DEEPEST,
    Block,
    Circuit,
    Links,
    Scratch,
    blocks_for,
    lay_out,
    power_laws,
)
from pipefront.evaluators.water.slopes.district import District
from pipefront.evaluators.water.slopes.effects import Gauges, measure
from pipefront.problems.water.mains.arrays import Mains
from pipefront.solvers.auto.water.slopes.watch import LINK_WEIGHT, Kind, Limit, Watch

_SOLVING = 6  # The work of following a block, against that of one more level of gauges.


def circuit_of(mains: Mains) -> tuple[Circuit, Links]:
    shutoff = np.zeros(len(mains.links))
    shutoff[list(mains.pumps)] = [pump.head * pump.shutoff for pump in mains.pumps.values()]
    exponent, *laws = power_laws(mains.law, mains.options, mains.role)
    variable = mains.options.variable
    links = Links(mains.start, mains.end, mains.role, shutoff, mains.beside, variable, *laws)
    return lay_out(len(mains.nodes), mains.junctions, len(mains.counts), exponent, links), links


class _Room:
    """The arrays in which one circuit is solved."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.scratch, nodes = circuit, Scratch.fit_for(circuit), len(circuit.place)
        self.adjoints = lane_rows(DEEPEST * nodes).reshape(DEEPEST, nodes, LANES)
        self._blocks: list[Block] = []

    def blocks(self, count: int) -> list[Block]:
        self._blocks += [Block.fit_for(self.circuit) for _ in range(count - len(self._blocks))]
        return self._blocks[:count]


class SlopeModel:
    """Each watched limit is a column. Columns that fill up a block are idle, and read 0.

    While all of them lie in a district that alone is designed, only that district is solved.
    """

    def __init__(self, circuit: Circuit, links: Links) -> None:
        self.district = District.within(circuit, links)
        self._room = self._town = _Room(circuit)
        self._own = _Room(self.district.circuit) if self.district else self._town
        self._gauges: list[Gauges] = []
        self.columns: dict[Limit, int] = {}
        self.width = 0

    def anchor(self, watch: Watch, design: Ints) -> None:
        """Start from the states in which the watch has just seen `design`."""
        district = self.district if watch.focused else None
        self._room = room = self._own if district else self._town
        lanes, depth = _packed(watch.accounts)
        count = blocks_for(len(lanes))
        self._design, self.columns, self.width = design.copy(), {}, count * depth * LANES
        node, link = np.zeros(self.width, int), np.full(self.width, -1)
        bound, weight = np.zeros((2, self.width))
        for lane, limits in enumerate(lanes):
            for level, limit in enumerate(limits):
                block, element = lane // LANES, limit.element
                column = self.columns[limit] = (block * depth + level) * LANES + lane % LANES
                bound[column] = watch.bounds[limit.case][limit.kind][element]
                if limit.kind >= Kind.HIGH_SPEED:
                    node[column] = -1 if limit.kind == Kind.HIGH_SPEED else 0
                    link[column] = district.link[element] if district else element
                    weight[column] = LINK_WEIGHT / max(bound[column], 1e-9)
                else:
                    element = district.node[element] if district else element
                    node[column] = room.circuit.place[element]
                    weight[column] = -1.0 if limit.kind == Kind.LOW_HEAD else 1.0
        parts = (each.reshape(count, depth, LANES) for each in (node, link, bound, weight))
        self._gauges = [Gauges(*each) for each in zip(*parts)]
        for number, arrays in enumerate(room.blocks(count)):
            own = np.minimum(number * LANES + np.arange(LANES), len(lanes) - 1)
            rows = [np.array(each, float) for each in zip(*(watch.row(lanes[k][0]) for k in own))]
            anchor(
                room.circuit,
                arrays,
                design,
                *(district.reduced(design, *rows) if district else rows),
            )

    @property
    def size(self) -> int:
        """The links that each turn solves, over all its blocks."""
        return self.blocks * len(self._room.circuit.link)

    @property
    def blocks(self) -> int:
        return len(self._gauges)

    def holds(self, design: Ints) -> bool:
        none = np.zeros(0, int)
        return bool(self.at(design, none, none)[0].max(initial=0) <= 0)

    def at(self, design: Ints, first: Ints, option: Ints) -> tuple[Array, Array]:
        """The excess of each column at a design, and (steps, columns) of the effects of steps."""
        circuit, scratch, adjoints = self._room.circuit, self._room.scratch, self._room.adjoints
        excess = np.empty(self.width, np.float32)
        effect = np.empty((len(option), self.width), np.float32)
        for number, (block, gauges) in enumerate(zip(self._room.blocks(self.blocks), self._gauges)):
            balance(circuit, block, scratch, self._design, design)
            steps, offset = (first, option, design), number * gauges.node.size
            measure(circuit, block, scratch, gauges, adjoints, *steps, excess, effect, offset)
        self._design = design.copy()
        return excess, effect


def _packed(limits: Iterable[Limit]) -> tuple[list[list[Limit]], int]:
    """Limits in lanes, each of one state, at the depth that makes for the least work."""
    by_state = defaultdict(list)
    for limit in limits:
        by_state[limit.case, limit.member, limit.state].append(limit)
    sizes = np.array([len(group) for group in by_state.values()], int)
    depth = min(
        range(1, DEEPEST + 1),
        key=lambda depth: blocks_for(int((-(-sizes // depth)).sum())) * (_SOLVING + depth),
    )
    groups = by_state.values()
    return [group[k : k + depth] for group in groups for k in range(0, len(group), depth)], depth

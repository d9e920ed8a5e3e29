"""The effects of steps of size on the watched limits, taken from slopes and not by evaluation."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.evaluators.compiled.lanes import LANES, lane_rows
from pipefront.evaluators.water.slopes.balance import anchor, balance
from pipefront.evaluators.water.slopes.circuit import DEEPEST, Block, Circuit, Scratch, blocks_for
from pipefront.evaluators.water.slopes.effects import Gauges, measure
from pipefront.solvers.auto.water.slopes.watch import LINK_WEIGHT, Kind, Limit, Watch

_SOLVING = 6  # The work of following a block, against that of one more level of gauges.


class SlopeModel:
    """Each watched limit is a column. Columns that fill up a block are idle, and read 0."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._scratch = circuit, Scratch.fit_for(circuit)
        nodes = len(circuit.place)
        self._adjoints = lane_rows(DEEPEST * nodes).reshape(DEEPEST, nodes, LANES)
        self._blocks: list[Block] = []
        self._gauges: list[Gauges] = []
        self.columns: dict[Limit, int] = {}
        self.width = 0

    def anchor(self, watch: Watch, design: Ints) -> None:
        """Start from the states in which the watch has just seen `design`."""
        lanes, depth = _packed(watch.accounts)
        count = blocks_for(len(lanes))
        self._blocks += [Block.fit_for(self.circuit) for _ in range(count - len(self._blocks))]
        self._design, self.columns, self.width = design.copy(), {}, count * depth * LANES
        node, link = np.zeros(self.width, int), np.full(self.width, -1)
        bound, weight = np.zeros((2, self.width))
        for lane, limits in enumerate(lanes):
            for level, limit in enumerate(limits):
                column = self.columns[limit] = (
                    lane // LANES * depth + level
                ) * LANES + lane % LANES
                bound[column] = watch.bounds[limit.case][limit.kind][limit.element]
                if limit.kind >= Kind.HIGH_SPEED:
                    node[column] = -1 if limit.kind == Kind.HIGH_SPEED else 0
                    link[column], weight[column] = (
                        limit.element,
                        LINK_WEIGHT / max(bound[column], 1e-9),
                    )
                else:
                    node[column] = self.circuit.place[limit.element]
                    weight[column] = -1.0 if limit.kind == Kind.LOW_HEAD else 1.0
        parts = (each.reshape(count, depth, LANES) for each in (node, link, bound, weight))
        self._gauges = [Gauges(*each) for each in zip(*parts)]
        for number, block in enumerate(self._blocks[:count]):
            own = np.minimum(number * LANES + np.arange(LANES), len(lanes) - 1)
            rows = zip(*(watch.row(lanes[lane][0]) for lane in own))
            anchor(self.circuit, block, design, *map(np.array, rows))

    @property
    def blocks(self) -> int:
        return len(self._gauges)

    def holds(self, design: Ints) -> bool:
        none = np.zeros(0, int)
        return bool(self.at(design, none, none)[0].max(initial=0) <= 0)

    def at(self, design: Ints, first: Ints, option: Ints) -> tuple[Array, Array]:
        """The excess of each column at a design, and (steps, columns) of the effects of steps."""
        circuit, scratch = self.circuit, self._scratch
        excess = np.empty(self.width, np.float32)
        effect = np.empty((len(option), self.width), np.float32)
        for number, (block, gauges) in enumerate(zip(self._blocks, self._gauges)):
            balance(circuit, block, scratch, self._design, design)
            steps, offset = (first, option, design), number * gauges.node.size
            measure(circuit, block, scratch, gauges, self._adjoints, *steps, excess, effect, offset)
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

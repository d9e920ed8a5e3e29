"""A source's head, or a pump's, as a priced variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, at, unknown
from pipefront.networks.water.demands import read_pattern
from pipefront.networks.water.network import NodeType, WaterNetwork
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import FUNCTIONS, Given, Term, evaluate
from pipefront.problems.ranges import grid_values
from pipefront.problems.water.attributes import Variable
from pipefront.problems.water.operation.controls import curve_of

_HEAD_PATTERN = 2  # EPANET's code.


@dataclass(frozen=True)
class Head:
    """A pump's head is that at the middle point of its curve, and the curve scales with it."""

    element: str
    values: Floats
    price: Term
    """Of `head`, and of a pump's `flow` at that point."""
    curve: Floats | None = None
    """A pump's (flow, head) points in the user's file, in SI."""

    def cost(self, head: Any, functions: Any = FUNCTIONS) -> Any:
        flow = 0.0 if self.curve is None else rated_point(self.curve)[0]
        return evaluate(self.price, Given(head=head, flow=flow), functions) + 0 * head

    def found_in(self, network: WaterNetwork) -> float:
        if self.curve is None:
            return network.elevation[network.node_index[self.element]]
        return rated_point(pump_curve(network, self.element))[1]

    def row(self, name: str) -> Variable:
        costs = self.cost(self.values)
        if self.curve is None:
            return Variable(self.element, "head", self.values, costs, name=name)
        scales = self.values / rated_point(self.curve)[1]
        curves = [self.curve * (1, scale) for scale in scales]
        return Variable(self.element, "curve", curves, costs, name=name)


def read_heads(settings: Any, network: WaterNetwork) -> list[Head]:
    reservoirs = [
        n for n, kind in zip(network.nodes, network.node_type) if kind == NodeType.RESERVOIR
    ]
    pump_ids = [row.fields[0] for row in network.inp.rows("PUMPS")]
    tank_rows = {row.fields[0] for row in network.inp.rows("TANKS")}  # Some are reservoirs.
    heads = []
    for key, entries, what, known in (
        ("sources", settings.sources, "reservoir", reservoirs),
        ("pumps", settings.pump_heads(), "pump", pump_ids),
    ):
        for element, entry in entries.items():
            with at(key, element):
                if element not in known:
                    raise InputError(unknown(what, element, known))
                if what == "reservoir" and element in tank_rows:
                    raise InputError(f"'{element}' stands under [TANKS]. Move it to [RESERVOIRS].")
                if what == "reservoir" and not settings.defaults:
                    _check_pattern(network, element)
                curve = pump_curve(network, element) if what == "pump" else None
                heads.append(_head(element, entry, curve, network))
    return heads


def _head(element: str, entry: Any, curve: Floats | None, network: WaterNetwork) -> Head:
    with at("head"):
        values = grid_values(
            entry.head, "ft" if network.units.us else "m", bare=not network.units.us
        )
        if values[-1 if curve is None else 0] <= 0:
            raise InputError("give heads above zero.")
    names = ["head"] if curve is None else ["head", "flow"]
    with at("cost"), np.errstate(all="ignore"):
        price = Scope({name: symbol(name) for name in names}, empirical=True).term(entry.cost)
        head = Head(element, values, price, curve)
        if not np.isfinite(head.cost(values)).all():
            raise InputError("this has no finite value for some of the heads. Check the formula.")
    return head


def pump_curve(network: WaterNetwork, pump: str) -> Floats:
    """A pump's (flow, head) points, in SI. It must have a curve."""
    if (curve := curve_of(network.inp, pump)) is None:
        raise InputError(f"pump '{pump}' has no head curve. Give it one in the network's file.")
    points = [row.fields[1:3] for row in network.inp.rows("CURVES") if row.fields[0] == curve]
    return np.array(points, float) * (network.units.flow, network.units.length)


def rated_point(curve: Floats) -> Floats:
    return curve[(len(curve) - 1) // 2]


def _check_pattern(network: WaterNetwork, reservoir: str) -> None:
    """EPANET multiplies a reservoir's head by its pattern, which must then be one of factors."""
    project = network.open()
    pattern = project.get("getnodevalue", network.node_index[reservoir] + 1, _HEAD_PATTERN)
    mean = read_pattern(project, round(pattern)).mean()
    if abs(mean - 1) > 0.1:
        raise InputError(
            f"the pattern of reservoir '{reservoir}' would multiply the chosen head by about "
            f"{mean:.3g}. Give it factors around 1, or remove it."
        )

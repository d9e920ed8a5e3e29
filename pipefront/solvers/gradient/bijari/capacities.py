"""What each option of a pipe can carry and what it costs, at given flows.

A capacity is the flow at a given head loss, relative to that of a reference: the pipe as it is, or
else the smallest size. It grows as about the diameter to the power 2.63.
"""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.problems.water.mains.arrays import Mains
from pipefront.problems.water.mains.rounding import links_of, option_losses
from pipefront.solvers.gradient.bijari.routing import RoutedFlows

_TRICKLE = 1e-5  # m³/s. Sizes are told apart at no less than this flow.


@dataclass(frozen=True)
class Choice:
    """One variable that sizes pipes. Head loss falls as capacity to the power `flow_power`."""

    carriers: Ints
    """Its links, or the old ones beside them."""
    optional: bool
    parallel: bool
    flow_power: float
    capacity: Floats
    """Per size of the catalogue; with the old pipe's, if it is laid beside one."""
    least: float
    most: float
    """The range of `capacity` that the velocity limits leave."""
    overloaded: bool
    """Whether the pipe as it is runs too fast."""
    price: float
    price_power: float
    """A new pipe costs price × its own capacity^price_power."""

    @property
    def floor(self) -> float:
        """The least capacity that it may have."""
        return 1.0 if self.optional and not self.overloaded else self.least

    def option(self, capacity: float) -> float:
        """Steps 6 and 7: k + f, for the two sizes in series that give this capacity.

        Beside an old pipe, they carry what is left of the flow at the same head loss.
        """
        if self.optional and capacity == 1:
            return 0.0
        own = np.maximum(np.append(self.capacity, capacity) - self.parallel, 1e-12)
        losses = own**-self.flow_power
        sizes = self.optional + np.arange(len(self.capacity))
        return float(np.interp(-losses[-1], np.maximum.accumulate(-losses[:-1]), sizes))


def choices(
    mains: Mains, flow: Floats, narrowest: Floats, widest: Floats, exponent: float | None
) -> list[Choice]:
    """At the links' flows, and within their diameters. `exponent` is m, or None to fit it."""
    carrier = np.where(mains.beside < 0, np.arange(len(flow)), mains.beside)
    flow = np.maximum(flow[carrier], _TRICKLE)
    losses, faster = option_losses(mains, flow), option_losses(mains, 1.1 * flow)

    def choice(variable: int, links: Ints) -> Choice:
        old, optional = carrier[links], bool(mains.optional[variable])
        sizes = slice(int(optional), mains.counts[variable])
        parallel, reference = bool(mains.beside[links[0]] >= 0), losses[old, 0].sum()
        power = float(np.log(faster[old, 0].sum() / reference) / np.log(1.1))
        own = (reference / losses[links, sizes].sum(axis=0)) ** (1 / power)
        capacity, diameter = own + parallel, mains.options.diameter[links[0], sizes]
        load = ((narrowest[old] / mains.options.diameter[old, 0]) ** 2).max()
        # Beside an old pipe, the new one must take enough of the flow to slow it.
        wide = capacity >= load if parallel else diameter >= narrowest[old].max()
        least = capacity[wide].min(initial=capacity.max())
        most = capacity[parallel | (diameter <= widest[old].min())].max(initial=least)
        fit = _power_law(own, diameter, mains.cost[variable, sizes], exponent)
        return Choice(old, optional, parallel, power, capacity, least, most, load > 1, *fit)

    return [choice(*numbered) for numbered in enumerate(links_of(mains))]


def reference_losses(mains: Mains, routing: RoutedFlows) -> Floats:
    """Per link, the head at its start less that at its end, at a capacity of 1."""
    size = mains.options.diameter[:, 0], mains.options.roughness[:, 0]
    inward, outward = (mains.law.loss(q, *size) for q in (routing.flow, routing.counterflow))
    return routing.balance * inward - (1 - routing.balance) * outward


def _power_law(
    capacity: Floats, diameter: Floats, cost: Floats, exponent: float | None
) -> tuple[float, float]:
    """K·D^m, fitted to the catalogue in logarithms, as a factor and a power of capacity."""
    x, y = np.log(capacity), np.log(np.maximum(cost, 1e-6 * cost.max() + 1e-12))
    shape = y if exponent is None else exponent * np.log(diameter)
    power = max(np.cov(x, shape)[0, 1] / x.var(ddof=1), 0.05) if np.ptp(x) else 1.0
    return float(np.exp((y - power * x).mean())), float(power)

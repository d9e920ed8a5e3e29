"""Good first designs for a pressurised network, and which of its variables lie near which."""

from collections import defaultdict
from functools import partial

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.random_numbers import random_states
from pipefront.evaluators.compiled.threads import map_threads
from pipefront.evaluators.water.headloss import HAZEN_EXPONENT
from pipefront.problems.water.mains.arrays import Mains
from pipefront.problems.water.mains.rounding import option_losses
from pipefront.solvers.auto.water.supply_trees import (
    anneal_tree,
    random_tree,
    supply_graph,
    tree_options,
)
from pipefront.solvers.referee import Referee

_PRICES, _SIZES = 24, 16
_TREE_MOVES = 400  # For each loop.
_MOST_TREE_MOVES = 40_000
_SPELL = 2000  # Moves between looks at the clock.


def adjacent_variables(mains: Mains) -> list[list[int]]:
    """For each variable, those whose pipes share a node with its own."""
    at_node = defaultdict(set)
    for link in np.flatnonzero(mains.options.variable >= 0).tolist():
        for node in (mains.start[link], mains.end[link]):
            at_node[node].add(int(mains.options.variable[link]))
    near: list[set[int]] = [set() for _ in mains.counts]
    for variables in at_node.values():
        for variable in variables:
            near[variable] |= variables - {variable}
    return [sorted(others) for others in near]


def obvious_designs(mains: Mains) -> Ints:
    """The largest pipes, the network as it stands, and each size throughout."""
    variable, diameter = mains.options.variable, mains.options.diameter
    sized = np.flatnonzero(variable >= 0)
    bores = np.zeros(mains.cost.shape)
    np.maximum.at(bores[:, : diameter.shape[1]], variable[sized], diameter[sized])
    bores[np.arange(mains.cost.shape[1]) >= mains.counts[:, None]] = np.inf
    sizes = np.unique(bores[mains.counts.argmax()])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    designs = [np.abs(bores - size).argmin(axis=1) for size in sizes[:: 1 + len(sizes) // _SIZES]]
    heads = np.setdiff1d(np.arange(len(mains.counts)), variable)
    for design in designs:
        design[heads] = mains.present[heads]
    return np.array([mains.counts - 1, mains.present, *designs])


def economic_sizes(mains: Mains, flow: Floats, rng: np.random.Generator) -> Ints:
    """Designs that balance cost against the power lost at these flows, for a range of prices.

    They run from the cheapest design to the largest, and keep to the velocity limits if they can.
    """
    options, new = mains.options, np.flatnonzero(mains.beside >= 0)
    flow = np.nan_to_num(flow)
    flow[new] = flow[mains.beside[new]] = flow[new] + flow[mains.beside[new]]
    flow = np.abs(flow) + 1e-9
    loss = option_losses(mains, flow) + 1e-30
    # Pipes side by side add their conductances.
    own, old = (loss[links] ** (-1 / HAZEN_EXPONENT) for links in (new, mains.beside[new]))
    loss[new], share = (own + old) ** -HAZEN_EXPONENT, np.ones(loss.shape)
    share[new] = own / (own + old)
    area = np.pi / 4 * options.diameter**2
    too_fast = (
        share * flow[:, None] > area * mains.loadings[0].max_velocity.clip(0, 1e9)[:, None] + 1e-9
    )
    power, faults = np.zeros((2, *mains.cost.shape))
    sized, width = np.flatnonzero(options.variable >= 0), loss.shape[1]
    np.add.at(power[:, :width], options.variable[sized], (flow[:, None] * loss)[sized])
    np.add.at(faults[:, :width], options.variable[sized], too_fast[sized])
    exists = np.arange(power.shape[1]) < mains.counts[:, None]
    allowed = exists & (faults <= np.where(exists, faults, np.inf).min(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        worth = (np.diff(mains.cost) / -np.diff(power))[exists[:, 1:]]
    worth = worth[np.isfinite(worth) & (worth > 0)]
    quantiles = (np.arange(_PRICES) + rng.random()) / _PRICES
    prices = np.quantile(worth, quantiles**2) if len(worth) else np.ones(1)
    designs = np.where(allowed, mains.cost + prices[:, None, None] * power, np.inf).argmin(axis=2)
    heads = np.setdiff1d(np.arange(len(mains.counts)), options.variable)
    designs[:, heads] = rng.integers(mains.counts[heads])
    return designs


class TreeStarts:
    """Designs sized on annealed trees, for the loading that draws the most water."""

    def __init__(self, referee: Referee, mains: Mains) -> None:
        self.referee, self.mains, shut = referee, mains, mains.loadings[0].shut
        whole = (loading for loading in mains.loadings if (loading.shut == shut).all())
        self.graph = supply_graph(mains, max(whole, key=lambda loading: loading.demand.sum()))
        # A pipe from one source to another is on no junction's way.
        chords = np.sum(~shut & (np.minimum(mains.start, mains.end) < mains.junctions))
        self.moves = min(_TREE_MOVES * (int(chords) - mains.junctions), _MOST_TREE_MOVES)

    def draw(self, count: int, effort: float, rng: np.random.Generator) -> Ints:
        return np.array(map_threads(partial(self._design, effort), rng.spawn(count)))

    def _design(self, effort: float, rng: np.random.Generator) -> Ints:
        mains, state = self.mains, random_states(rng, 1)[0]
        tree = random_tree(mains, rng)
        temperature = rng.uniform(0.01, 0.03) * min(1, 400 / len(mains.links))
        temperatures = np.geomspace(temperature, temperature / 40, int(effort * self.moves))
        for spell in np.array_split(temperatures, 1 + len(temperatures) // _SPELL):
            anneal_tree(self.graph, tree, spell, state)
            if not self.referee.seconds_left:
                break
        design, sized = mains.counts - 1, mains.options.variable >= 0
        design[mains.options.variable[sized]] = tree_options(self.graph, tree)[sized]
        return design

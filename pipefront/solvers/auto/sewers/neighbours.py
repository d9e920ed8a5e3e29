"""Small changes to the design of a fixed tree."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree


def neighbours(tree: PipeTree, designs: Floats, rng: np.random.Generator) -> Floats:
    """Each design with a few pipes changed in size or level, and laid again from there down."""
    targets, covers = tree.targets(designs), tree.covers(designs)
    rows = np.repeat(np.arange(len(designs)), rng.geometric(0.5, len(designs)))
    pipes, ends = rng.integers(tree.shape[0], size=len(rows)), rng.integers(2, size=len(rows))
    pumps = tree.basis.costs.pumps
    kinds = ("resize", "shift", "raise", "pump")[: 3 + bool(pumps)]
    move = rng.choice(kinds, len(rows))

    chosen = move == "resize"
    targets.sizes[rows[chosen], pipes[chosen]] += rng.choice([-1, 1], chosen.sum())
    targets.sizes.clip(0, tree.shape[1] - 1, out=targets.sizes)

    chosen = move == "shift"
    places = rows[chosen], ends[chosen], pipes[chosen]
    metres = rng.choice([-1, 1], chosen.sum()) * 10 ** rng.uniform(-3, 0.3, chosen.sum())
    targets.covers[places] = covers[places] + metres

    chosen = move == "raise"
    targets.covers[rows[chosen], ends[chosen], pipes[chosen]] = -np.inf

    chosen = move == "pump"
    starts, turns = targets.pumped[rows[chosen], pipes[chosen]], 1 + ends[chosen] % max(pumps, 1)
    targets.pumped[rows[chosen], pipes[chosen]] = (starts + turns) % (pumps + 1)
    return tree.lay(targets)

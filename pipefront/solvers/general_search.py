"""`auto` for a problem that offers no structure."""

import math

import numpy as np

from pipefront.solvers.differential import evolve
from pipefront.solvers.front_search import anneal_walks, children_of_archive
from pipefront.solvers.lattice import Lattice
from pipefront.solvers.novelty import REMEMBERED, Novelty
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver


class GeneralSearch(Solver):
    """Local search around the best designs, in turn with evolution or annealing."""

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        lattice, novelty = Lattice(referee), Novelty(referee.problem.options)
        size = int(np.clip(min(12 * len(lattice.counts), lattice.affordable() / 4), 16, 256))
        # A small space is worth remembering, and is searched by its untried designs alone.
        small = math.prod(lattice.counts.tolist()) <= REMEMBERED
        while not novelty.exhausted:
            lattice.evaluate(novelty.renewed(lattice.sample(2 * size, rng), rng))
            for _ in range(8 + len(lattice.counts)):
                lattice.evaluate(novelty.renewed(children_of_archive(lattice, size, rng), rng))
                if novelty.exhausted:
                    return
            if small:
                continue
            if len(referee.problem.objectives) == 1:
                evolve(lattice, 1, size, 20 * len(lattice.counts), rng)
            else:
                anneal_walks(lattice, size // 4, 4, 8 + len(lattice.counts), rng)

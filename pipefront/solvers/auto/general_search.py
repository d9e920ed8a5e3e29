"""`auto` for a problem that offers no structure."""

import math

import numpy as np

from pipefront.solvers.auto.front_search import anneal_walks, children_of_archive
from pipefront.solvers.auto.island_evolution import evolve
from pipefront.solvers.auto.search_space import SearchSpace
from pipefront.solvers.novelty import REMEMBERED, Novelty
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver


class GeneralSearch(Solver):
    """Local search around the best designs, in turn with evolution or annealing."""

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        space, novelty = SearchSpace(referee), Novelty(referee.problem.options)
        size = int(np.clip(min(12 * len(space.counts), space.affordable() / 4), 16, 256))
        # A small space is worth remembering, and is searched by its untried designs alone.
        designs = math.prod(space.counts.tolist())
        small = designs <= REMEMBERED
        if (
            small
            and designs <= (referee.budget.evaluations or 0)
            and referee.budget.seconds is None
        ):
            every = np.indices(space.counts[free := space.counts > 1]).reshape(free.sum(), designs)
            genes = np.zeros((designs, len(free)), int)
            genes[:, free] = every.T
            for batch in np.array_split(rng.permutation(genes), -(-designs // 1024)):
                referee.evaluate(batch)
            return
        while not novelty.exhausted:
            space.evaluate(novelty.renewed(space.sample(2 * size, rng), rng))
            for _ in range(8 + len(space.counts)):
                space.evaluate(novelty.renewed(children_of_archive(space, size, rng), rng))
                if novelty.exhausted:
                    return
            if small:
                continue
            if len(referee.problem.objectives) == 1:
                evolve(space, 1, size, 20 * len(space.counts), rng)
            else:
                anneal_walks(space, size // 4, 4, 8 + len(space.counts), rng)

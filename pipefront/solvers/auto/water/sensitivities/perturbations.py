"""Changes to whole runs of pipe, which no series of single steps would make.

A main pays only once all of it is laid, and no one pipe of it can then be spared.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from pipefront.arrays import Floats, Ints
from pipefront.problems.water.mains.arrays import Mains

_LONGEST_RUN = 16  # Variables.
_AS_WIDE = 0.75  # A new main may end at any pipe with this share of its diameter.
_ENDS = 12  # It ends at one of so many of those that are nearest.


class Perturbations:
    def __init__(self, mains: Mains, near: list[list[int]]) -> None:
        self.mains, self.near = mains, near
        rows = np.repeat(np.arange(len(near)), [len(others) for others in near])
        pairs = np.ones(len(rows)), (rows, np.array([k for others in near for k in others], int))
        self._adjacent = sparse.csr_array(pairs, shape=2 * mains.counts.shape)

    def drop(self, design: Ints, rng: np.random.Generator) -> Ints:
        """A run of pipes goes back to their first options."""
        run, changed = self._run(design, rng), design.copy()
        changed[run] = 0
        return changed

    def lay(self, design: Ints, rng: np.random.Generator) -> Ints:
        """A new main branches from a pipe that has been bought."""
        return self._laid(design, design, self._run(design, rng)[:1], rng)

    def move(self, design: Ints, rng: np.random.Generator) -> Ints:
        """A run of pipes is dropped, and a new main is laid from one of its ends."""
        run, changed = self._run(design, rng), design.copy()
        changed[run] = 0
        return self._laid(design, changed, run, rng)

    def graft(self, design: Ints, donor: Ints, rng: np.random.Generator) -> Ints:
        """Take from `donor` some of the patches in which it differs, mostly the cheaper ones."""
        changed, chances = design.copy(), (rng.uniform(0, 0.5), rng.uniform(0.3, 1))
        for saving, patch in self.patches(design, donor, self.mains.cost):
            if rng.random() < chances[saving > 0]:
                changed[patch] = donor[patch]
        return changed

    def patches(self, design: Ints, donor: Ints, cost: Floats) -> list[tuple[float, Ints]]:
        """The separate places in which two designs differ, by the `cost` that `donor` saves."""
        differing = np.flatnonzero(design != donor)
        touching = self._adjacent[differing]
        count, patch = connected_components(touching @ touching.T + touching[:, differing])
        saving = np.bincount(
            patch, cost[differing, design[differing]] - cost[differing, donor[differing]]
        )
        order = np.argsort(-saving, kind="stable")[:count]
        return [(float(saving[k]), differing[patch == k]) for k in order]

    def _run(self, design: Ints, rng: np.random.Generator) -> list[int]:
        """A line of variables on which money has been spent, from one drawn by how much."""
        spent = self.mains.spent(design)
        weight = np.sqrt(spent) + 1e-9
        run = [int(rng.choice(len(spent), p=weight / weight.sum()))]
        for _ in range(int(_LONGEST_RUN ** rng.random())):
            onward = [k for k in self.near[run[-1]] if spent[k] > 0 and k not in run]
            if not onward:
                run.reverse()
                continue
            unlike = np.abs(design[onward] - design[run[-1]]) + 2 * rng.random(len(onward))
            run.append(onward[unlike.argmin()])
        return run

    def _laid(self, before: Ints, design: Ints, run: list[int], rng: np.random.Generator) -> Ints:
        """`design` with a main as wide as `run` was, from its end to some other wide pipe."""
        mains, options = self.mains, self.mains.options
        own = np.flatnonzero(np.isin(options.variable, run))
        if not len(own):
            return design
        wide = np.median(options.pick(options.diameter, before[None])[0, own])
        diameter = options.pick(options.diameter, design[None])[0]
        nodes, meets = np.unique([mains.start[own], mains.end[own]], return_counts=True)
        origin = rng.choice(nodes[meets == meets.min()])
        # A way is long by what must be laid, and by the narrow pipes that cannot be relieved.
        narrowness = np.minimum(wide / np.maximum(diameter, 1e-3), 10.0) ** 3
        length = mains.length * np.where(options.variable < 0, narrowness, 1.0) + 1e-3
        length *= rng.lognormal(0, 0.5, len(length))
        length[own] *= 20
        broad = diameter >= _AS_WIDE * wide
        length[broad & ((mains.start == origin) | (mains.end == origin))] *= 20
        pair = np.sort([mains.start, mains.end], axis=0).T @ [len(mains.nodes), 1]
        order = np.argsort(length)
        pairs, first = np.unique(pair[order], return_index=True)
        shape = len(mains.nodes), len(mains.nodes)
        graph = sparse.csr_array((length[order[first]], np.divmod(pairs, shape[0])), shape=shape)
        distance, back = dijkstra(graph, False, origin, return_predecessors=True)
        ends = np.union1d(mains.start[broad], mains.end[broad])
        ends = np.union1d(ends, np.arange(mains.junctions, len(mains.nodes)))
        ends = ends[np.argsort(distance[ends], kind="stable")[:_ENDS]]
        way = [rng.choice(ends)]
        while back[way[-1]] >= 0:
            way.append(back[way[-1]])
        passed = np.sort([way[:-1], way[1:]], axis=0).T @ [len(mains.nodes), 1]
        links = np.flatnonzero(np.isin(pair, passed) & (options.variable >= 0))
        variable, laid = options.variable[links], design.copy()
        misfit = np.abs(options.diameter[links] - wide)
        misfit[np.arange(misfit.shape[1]) >= mains.counts[variable, None]] = np.inf
        np.maximum.at(laid, variable, misfit.argmin(axis=1))
        return laid

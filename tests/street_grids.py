"""Studies on grids of streets, for tests and benchmarks of sewer layout."""

import itertools

import numpy as np

from pipefront.evaluators.sewers.loop_cutting import CUT, REVERSED
from pipefront.networks.files.tables import write_csv

RULES = {
    "min_cover": "1 m",
    "min_slope": "where(flow <= 15 L/s, 0.003, 0)",
    "min_velocity": "where(flow <= 15 L/s, 0 m/s, 0.7 m/s)",
    "max_velocity": "5 m/s",
    "max_filling": 0.75,
}


def grid_study(folder, rows, columns, seed=0, load=8.0, **problem):
    """A least-cost study on rough ground that falls to node 0. `load` is the most, in L/s."""
    rng, nodes = np.random.default_rng(seed), np.arange(rows * columns).reshape(rows, columns)
    start = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    end = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    ground = (
        10 + 0.1 * np.indices(nodes.shape).sum(axis=0).ravel() + rng.uniform(0, 0.6, nodes.size)
    )
    table = {
        "pipe": [f"P{k}" for k in range(len(start))],
        "from": start,
        "to": end,
        "length (m)": rng.integers(80, 300, len(start)),
        "ground_up (m)": ground[start].round(2),
        "ground_down (m)": ground[end].round(2),
        "inflow (L/s)": rng.uniform(load / 8, load, len(start)).round(3),
    }
    (folder / "streets.csv").write_bytes(write_csv(table))
    usual = {
        "kind": "sewer-layout",
        "network": str(folder / "streets.csv"),
        "outlet": "0",
        "diameters": [200, 250, 300, 400, 500, 600, 800, 1000],
        "diameter_unit": "mm",
        "cost": "mansouri-1999",
        "rules": RULES,
    }
    return {"problem": usual | problem, "objectives": [{"minimize": "cost"}]}


def is_valid(graph, courses):
    """Whether each node but the outlet has one exit, and following them ends at the outlet."""
    ways = [ends[::-1] if c & REVERSED else ends for ends, c in zip(graph.ends.tolist(), courses)]
    exits = [way for way, course in zip(ways, courses) if not course & CUT]
    nodes = range(1, len(graph.node_load))
    if sorted(start for start, _ in exits) != list(nodes):
        return False
    if any(pipe >= 0 and courses[pipe] & CUT for pipe in graph.kept_exit[1:]):
        return False
    below, places = dict(exits), set(nodes)
    for _ in nodes:
        places = {below[place] for place in places} - {0}
    return not places and not any(c & REVERSED for c in itertools.compress(courses, graph.fixed))


def every_layout(graph):
    """By trying every set of cuts, with every direction of every pipe."""
    pipes = len(graph.ends)
    for cuts in itertools.combinations(range(pipes), pipes - len(graph.node_load) + 1):
        for turns in itertools.product((0, REVERSED), repeat=pipes):
            courses = tuple(turn | CUT * (pipe in cuts) for pipe, turn in enumerate(turns))
            if is_valid(graph, courses):
                yield courses

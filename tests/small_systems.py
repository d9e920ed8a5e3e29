"""A small water system with a pump, a tank and a valve, and studies of it."""

import numpy as np
from plain_epanet import plain_run

import pipefront

TOWN = """
[JUNCTIONS]
 works 10 0
 main  15 10 day
 hill  25 15 day
 gate  10 0
 vale  0  12 day
[RESERVOIRS]
 river 10
[TANKS]
 T 55 3 0.5 6 16 0
[PIPES]
 1 works main 1000 300 120
 2 main  hill 800  250 120
 3 hill  T    300  250 120
 4 gate  vale 600  200 120
[PUMPS]
 P river works HEAD duty PATTERN own ; the duty pump
[VALVES]
 V main gate 200 PRV 35
[EMITTERS]
 vale 0.3
[CURVES]
 duty 70 55
[PATTERNS]
 day   0.5 0.5 0.6 1.3 1.4 1.2 1.1 1.1 1.3 1.4 1 0.6
 own   1 1 1 0 1 0 1 0 1 0 1 1
 price 1 1 1 3 3 3 3 3 3 3 3 1
[ENERGY]
 Global Price 0.05
 Global Pattern price
 Global Efficiency 75
[TIMES]
 Duration 24:00
 Hydraulic Timestep 1:00
 Pattern Timestep 2:00
 Pattern Start 6:00
 Start ClockTime 6 AM
[OPTIONS]
 Units LPS
 Accuracy 0.00001
[COORDINATES]
 river 0 0
 works 1 0
 main 5 0
 hill 8 2
 T 9 3
 gate 5 -1
 vale 7 -3
[END]
"""
PIPES = [{"diameter": f"{mm} mm", "cost": mm / 2} for mm in (150, 200, 250, 300)]
PUMPS = [
    {"name": "small", "cost": 4000, "flow": "40 L/s", "head": "56 m", "efficiency": 82},
    {"name": "large", "cost": 9000, "flow": "0 L/s", "head": "80 m", "efficiency": 20},
    {"name": "large", "cost": 9000, "flow": "90 L/s", "head": "60 m", "efficiency": 85},
    {"name": "large", "cost": 9000, "flow": "160 L/s", "head": "25 m", "efficiency": 55},
]
NEW_TANKS = {
    "at": ["main", "hill"],
    "count": 2,
    "diameter": ["6 m", "10 m"],
    "overflow_elevation": ["58 m", "60 m", "61 m"],
    "lowest_elevation": ["54 m", "56 m", "59 m"],
    "reserve_depth": ["0 m", "1.5 m"],
    "riser": {"length": "30 m", "catalogue": PIPES},
    "cost": "1000 + 100 * volume",
}
KEPT_FULL = ["final_level >= initial_level", "lowest_level >= reserve_level + 1 cm"]


def town(add="", *changes):
    """With further sections, and pairs of an old text and a new one."""
    text = TOWN.replace("[END]", f"{add}\n[END]")
    for old, new in zip(changes[::2], changes[1::2]):
        assert old in text
        text = text.replace(old, new)
    return text


ROOMY = town("", " T 55 3 0.5 6 16 0", " T 50 8 0.5 16 24 0")
"""Its tank can take most of a day's water."""


def system(folder, network=TOWN, objectives=("energy_cost",), constraints=(), **problem):
    (folder / "town.inp").write_text(network)
    return pipefront.load(
        {
            "problem": {"kind": "water-system", "network": folder / "town.inp"} | problem,
            "objectives": [{"minimize": objective} for objective in objectives],
            "constraints": list(constraints),
        }
    )


def run_of(problem, design):
    """A plain run of a design's file, with each step's `hours`, `price` and the pumps' `kw`."""
    run = plain_run(problem.write(design, ".inp"))
    run.hours = np.diff(run.time, append=run.time[-1]) / 3600
    clock = (run.time / 3600 + 6) % 24
    run.price = np.where((clock >= 6) & (clock < 22), 0.15, 0.05)
    run.kw = run.power[:, [link.startswith("P") for link in run.links]].sum(axis=1)
    run.energy_cost = run.kw * run.hours @ run.price
    return run

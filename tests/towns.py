"""Small networks with a pump, tanks, controls and valves: one to edit, and random ones."""

import numpy as np

from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import read_network

CATALOGUE = [
    {"diameter": f"{mm} mm", "cost": f"{mm // 4} per m"} for mm in (80, 100, 150, 200, 300)
]
TOWN = """
[JUNCTIONS]
A 10 4 day
B 14 6 day
C 18 5 day
D 5 3 day
[RESERVOIRS]
R 20
[TANKS]
T 50 3 0.5 6 14 0
[PIPES]
p1 A B 600 200 120
p2 B C 400 150 120
p3 A C 900 150 120 0 CV
p4 C T 200 200 120
p5 B D 3000 80 120
[PUMPS]
pu R A HEAD c
[VALVES]
v C D 100 PRV 40
[CURVES]
c 30 42
d 40 45
[PATTERNS]
day 0.5 1.5 1.1 0.8
[CONTROLS]
LINK pu CLOSED IF NODE T ABOVE 4
LINK pu OPEN IF NODE T BELOW 2
LINK v 35 AT TIME 1
[RULES]
RULE 1
IF TANK T LEVEL ABOVE 3.7
THEN PIPE p5 STATUS IS CLOSED
ELSE PIPE p5 STATUS IS OPEN
[TIMES]
Duration 8
Pattern Timestep 2
[OPTIONS]
Units LPS
Accuracy 0.00001
"""
_FIRST = "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"


def edited(*pairs, text=TOWN):
    for old, new in zip(pairs[::2], pairs[1::2]):
        assert old in text
        text = text.replace(old, new)
    return text


def network_of(text):
    return read_network(Inp.read(text.encode(), "town.inp"))


def random_town(seed):
    """The text of an EPANET file in L/s, whose junctions are J0, J1 and so on."""
    rng = np.random.default_rng(seed)
    count, rows = int(rng.integers(3, 7)), {name: [] for name in _FIRST}

    def add(section, *fields):
        rows.setdefault(section, []).append(" ".join(map(str, fields)))

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def pipe(start, end, *more):
        name = f"p{len(rows['PIPES'])}"
        add("PIPES", name, start, end, between(100, 900), 150, 120, *more)
        return name

    demands = rng.uniform(1, 8, count).round(2) * (np.arange(count) > 0)
    for k, demand in enumerate(demands):
        add("JUNCTIONS", f"J{k}", between(0, 22), demand, "day")
        if k:
            pipe(f"J{rng.integers(k)}", f"J{k}")
    loop = pipe("J0", f"J{count - 1}")
    if rng.random() < 0.3:
        pipe(f"J{count - 1}", "J1", 0, "CV")
    add("PATTERNS", "day", *rng.uniform(0.3, 1.8, 4).round(2))
    add("RESERVOIRS", "R", 5)
    if rng.random() < 0.4:
        add("PUMPS", "pu R J0 POWER", round(demands.sum() * between(0.5, 0.9), 2))
    else:
        add("PUMPS", "pu R J0 HEAD c")
        add("CURVES", "c", round(demands.sum() * between(0.8, 1.5), 2), between(45, 60))
    for k in range(rng.integers(1, 3)):
        add("TANKS", f"T{k}", between(42, 48), between(1, 4), 0.5, 5, between(4, 14), 0)
        pipe(f"J{rng.integers(count)}", f"T{k}")
    if (draw := rng.random()) < 0.4:
        add("CONTROLS", "LINK pu CLOSED IF NODE T0 ABOVE", between(4.2, 4.9))
        add("CONTROLS", "LINK pu OPEN IF NODE T0 BELOW", between(0.6, 3))
    elif draw < 0.6:
        add("RULES", "RULE 1\nIF TANK T0 LEVEL ABOVE 4.6\nTHEN PUMP pu STATUS IS CLOSED")
        add("RULES", "RULE 2\nIF TANK T0 LEVEL BELOW 2\nTHEN PUMP pu STATUS IS OPEN")
    elif draw < 0.8:
        add("CONTROLS", "LINK pu CLOSED AT TIME 3\nLINK pu OPEN AT TIME", rng.integers(4, 8))
    if rng.random() < 0.3:
        add("CONTROLS", "LINK", loop, "CLOSED AT TIME", rng.integers(1, 9))
    if rng.random() < 0.3:
        add("JUNCTIONS", f"J{count}", 0, between(1, 4), "day")
        add("VALVES", "v J1", f"J{count}", "100 PRV", between(25, 35))
    if rng.random() < 0.3:
        add("EMITTERS", "J1", between(0.05, 0.4))
    if rng.random() < 0.5:
        add("OPTIONS", "Demand Model PDA\nRequired Pressure", between(15, 35))
    add("TIMES", "Duration 12\nPattern Timestep 3")
    add("OPTIONS", "Units LPS")
    return "".join(f"[{section}]\n" + "\n".join(lines) + "\n" for section, lines in rows.items())

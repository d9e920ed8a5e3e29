"""Small pressurised networks and studies for tests."""

import os
from pathlib import Path

import epanet
import numpy as np

import pipefront
from pipefront.examples import HOME

EXAMPLES = HOME / "water"
ROUGHNESS = {"H-W": (90, 150), "D-W": (0.01, 1.5), "C-M": (0.01, 0.016)}
SIZES = [
    {"diameter": f"{d} mm", "cost": f"{d**1.4 / 20:.2f} per m"} for d in (80, 100, 150, 200, 300)
]
# Litres per second in each of EPANET's flow units.
FLOW_UNITS = {
    "LPS": 1, "LPM": 1 / 60, "MLD": 11.574, "CMH": 1 / 3.6, "CMD": 1 / 86.4, "CMS": 1000,
    "CFS": 28.317, "GPM": 0.06309, "MGD": 43.81, "IMGD": 52.62, "AFD": 14.276,
}  # fmt: skip


def random_network(
    seed, junctions=12, loops=4, sources=1, formula="H-W", units="LPS", minor=False, busy=0.8
):
    """The text of a connected network. The share `busy` of its junctions draw water."""
    rng, us = np.random.default_rng(seed), units in list(FLOW_UNITS)[6:]
    length, diameter = (0.3048, 25.4) if us else (1, 1)
    nodes = [f"R{k}" for k in range(sources)] + [f"J{k}" for k in range(junctions)]
    ends = [(k, rng.integers(max(0, k - 6), k)) for k in range(sources, len(nodes))]
    ends += [(k, rng.integers(sources, len(nodes))) for k in range(sources)]
    ends += [rng.choice(len(nodes), 2, replace=False) for _ in range(loops)]
    lines = ["[JUNCTIONS]"]
    for name in nodes[sources:]:
        demand = rng.uniform(0, 60 / junctions) * (rng.random() < busy) + (name == "J0")
        lines.append(f"{name} {rng.uniform(0, 20) / length:.3f} {demand / FLOW_UNITS[units]:.8f}")
    lines += ["[RESERVOIRS]", *(f"{n} {rng.uniform(60, 66) / length:.3f}" for n in nodes[:sources])]
    lines.append("[PIPES]")
    for k, pair in enumerate(ends):
        start, end = (nodes[n] for n in rng.permutation(pair))
        size = f"{rng.uniform(50, 600) / length:.2f} {150 / diameter:.6f}"
        loss = rng.uniform(0, 8) * minor
        lines.append(f"P{k} {start} {end} {size} {rng.uniform(*ROUGHNESS[formula]):.4f} {loss:.2f}")
    return "\n".join([*lines, "[OPTIONS]", f"Units {units}", f"Headloss {formula}", ""])


def study_of(folder, text, objectives=(), constraints=(), **keys):
    path = Path(folder, "network.inp")
    path.write_text(text)
    problem = {"kind": "pipe-sizing", "network": path, "catalogue": SIZES, "min_pressure": "20 m"}
    goals = list(objectives) or [{"minimize": "cost"}]
    return pipefront.load(
        {"problem": problem | keys, "objectives": goals, "constraints": constraints}
    )


def two_loop(folder, more="", **keys):
    """The two-loop example, with more sections in its file."""
    text = (EXAMPLES / "two-loop.inp").read_text().replace("[END]", more)
    own = {"catalogue": EXAMPLES / "two-loop-catalogue.csv", "min_pressure": "30 m"}
    return study_of(folder, text, **(own | keys))


TWO_LOOP_BEST = np.array([10, 6, 9, 3, 9, 6, 6, 0])
"""18, 10, 16, 4, 16, 10, 10 and 1 inch: the published optimum, at 419,000."""


def epanet_heads(folder, content):
    """Heads in metres by node, from a tightly converged EPANET that pipefront does not drive."""
    path = Path(folder, "oracle.inp")
    path.write_bytes(content)
    handle = epanet.EN_createproject()[1]

    def call(name, *arguments):
        code, *values = getattr(epanet, f"EN_{name}")(handle, *arguments)
        assert code < 100
        return values[0] if values else None

    call("open", str(path), os.devnull, "")
    call("setoption", 0, 500.0)
    call("setoption", 1, 1e-8)
    call("openH")
    call("initH", 0)
    call("runH")
    metre = 0.3048 if call("getflowunits") < 5 else 1.0
    nodes = range(1, call("getcount", 0) + 1)
    heads = {call("getnodeid", k): call("getnodevalue", k, 10) * metre for k in nodes}
    call("closeH")
    call("deleteproject")
    return heads

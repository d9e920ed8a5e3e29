"""A study in other units, and with its rows in another order, has the same answer."""

import numpy as np
import pandas as pd
import pytest

import pipefront

FOOT, INCH, GALLON = 0.3048, 0.0254, 0.003785411784
# By EPANET's flow unit: its size in m³/s, and those of lengths and of diameters in m.
SYSTEMS = {
    "LPS": (1e-3, 1, 1e-3),
    "CMH": (1 / 3600, 1, 1e-3),
    "MLD": (1e3 / 86400, 1, 1e-3),
    "GPM": (GALLON / 60, FOOT, INCH),
    "MGD": (1e6 * GALLON / 86400, FOOT, INCH),
    "CFS": (FOOT**3, FOOT, INCH),
}
UNITS = {
    "length": {"m": 1, "ft": FOOT, "km": 1000},
    "diameter": {"mm": 1e-3, "in": INCH, "cm": 0.01, "m": 1},
    "pressure": {
        "m": 1,
        "ft": FOOT,
        "psi": FOOT / 0.4333,
        "bar": 1e5 / 6894.757293 * FOOT / 0.4333,
    },
    "flow": {"L/s": 1e-3, "m3/h": 1 / 3600, "cfs": FOOT**3, "MGAL/D": 1e6 * GALLON / 86400},
    "speed": {"m/s": 1, "ft/s": FOOT, "km/h": 1 / 3.6},
    "price": {"per m": 1, "$/ft": 1 / FOOT, "PHP/km": 1e-3},
    "slope": {"m/m": 1, "%": 0.01, "m/km": 1e-3},
}
SEEDS = range(1, 7)


class Wording:
    """One way to write a study down. Seed 0 is SI, with the rows in order."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed) if seed else None

    def order(self, rows):
        return [rows[k] for k in self.rng.permutation(len(rows))] if self.rng else list(rows)

    def unit(self, kind):
        return self.order(list(UNITS[kind].items()))[0]

    def quantity(self, value, kind):
        symbol, size = self.unit(kind)
        return f"{value / size:.15g} {symbol}"

    def table(self, **columns):
        """A column is its cells, or its values in SI and their kind."""
        written = {}
        for name, column in self.order(list(columns.items())):
            if isinstance(column, tuple):
                symbol, size = self.unit(column[1])
                written[f"{name} ({symbol})"] = np.divide(column[0], size)
            else:
                written[name] = column
        frame = pd.DataFrame(written)
        return frame.iloc[self.order(range(len(frame)))]


def mains(seed, wording, folder):
    rng = np.random.default_rng(seed)
    nodes = ["A", "B", "C", "D"]
    ends = ["R A", "A B", "B C", "A D", "D C"]
    sizes = np.array([4, 6, 8, 12]) * INCH
    system, (flow, length, bore) = wording.order(list(SYSTEMS.items()))[0]
    junctions = [
        f"{node} {rng.uniform(0, 10) / length} {rng.uniform(0.004, 0.015) / flow}" for node in nodes
    ]
    pipes = [
        f"P{k} {pair} {rng.uniform(200, 900) / length} {rng.choice(sizes[1:]) / bore} 120"
        for k, pair in enumerate(ends)
    ]
    path = folder / "net.inp"
    sections = ["[JUNCTIONS]", *wording.order(junctions), "[RESERVOIRS]", f"R {50 / length}"]
    sections += ["[PIPES]", *wording.order(pipes), "[OPTIONS]", f"Units {system}", "Accuracy 1e-6"]
    path.write_text("\n".join(sections))
    fire = {"name": "fire", "fire_flow": {"C": wording.quantity(0.02, "flow")}}
    problem = {
        "kind": "pipe-sizing",
        "network": path,
        "catalogue": wording.table(diameter=(sizes, "diameter"), cost=(900 * sizes**1.4, "price")),
        "node_data": wording.table(node=nodes, least=(rng.uniform(28, 38, 4), "pressure")),
        "min_pressure": "least",
        "load_cases": [fire | {"min_pressure": wording.quantity(20, "pressure")}],
    }
    limits = [
        f"velocity <= {wording.quantity(1.5, 'speed')}",
        f"sum(diameter > {wording.quantity(sizes[1], 'diameter')}) < 4",
    ]
    return pipefront.load({"problem": problem, "constraints": wording.order(limits)})


def sewer(seed, wording):
    rng = np.random.default_rng(seed)
    count = 7
    below = [int(rng.integers(k + 1)) for k in range(count)]  # Pipe k drains node k + 1.
    below[1:] = [max(node, 1) for node in below[1:]]
    lengths = rng.uniform(40, 90, count)
    ground = [20.0]
    for node, length in zip(below, lengths):
        ground.append(ground[node] + length * rng.uniform(0.001, 0.012))
    ground = np.array(ground)
    network = wording.table(
        pipe=[f"P{k}" for k in range(count)],
        **{"from": [f"N{k + 1}" for k in range(count)]},
        to=[f"N{node}" for node in below],
        length=(lengths, "length"),
        ground_up=(ground[1:], "length"),
        ground_down=(ground[below], "length"),
        inflow=(rng.uniform(0.005, 0.03, count), "flow"),
    )
    problem = {
        "kind": "sewer-sizing",
        "network": network,
        "diameters": wording.order([wording.quantity(d, "diameter") for d in (0.2, 0.3, 0.4, 0.5)]),
        "cost": {"pipe": "50 + 500 * diameter**1.5 + 20 * depth**1.5", "manhole": "700 * depth"},
        "rules": {
            "min_cover": wording.quantity(1.2, "length"),
            "min_slope": wording.quantity(0.003, "slope"),
            "min_velocity": wording.quantity(0.6, "speed"),
            "max_filling": wording.order(["0.8", "80 %"])[0],
        },
    }
    limit = f"diameter > {wording.quantity(0.2, 'diameter')}"
    return pipefront.load({"problem": problem, "constraints": [limit]})


def verdict(assessment):
    return assessment.feasible, {(m.case, m.element, m.per) for m in assessment.violations}


@pytest.mark.parametrize("seed", SEEDS)
def test_mains(seed, tmp_path):
    plain, other = (mains(seed, Wording(way), tmp_path) for way in (0, seed))
    assert verdict(other.evaluate()) == verdict(plain.evaluate())
    genes = np.indices([4] * 5).reshape(5, -1).T
    order = [plain.problem.variables.index(name) for name in other.problem.variables]
    expected, found = plain.problem.evaluate(genes), other.problem.evaluate(genes[:, order])
    assert 0 < expected.feasible.sum() < len(genes)
    assert found.objectives == pytest.approx(expected.objectives, rel=1e-9)
    # EPANET's own factors between flow units are exact to four or five figures only.
    assert found.violation == pytest.approx(expected.violation, rel=1e-3, abs=1e-3)
    assert (found.feasible == expected.feasible)[
        np.maximum(found.violation, expected.violation) > 1e-3
    ].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_sewers(seed):
    plain, other = (sewer(seed, Wording(way)) for way in (0, seed))
    expected, found = (study.run(solvers=["dp"]) for study in (plain, other))
    assert expected.best.feasible
    assert found.best.feasible
    assert expected.design["diameter_m"].min() == 0.3
    assert found.best.metrics["cost"] == pytest.approx(expected.best.metrics["cost"], rel=1e-6)
    design = expected.design.copy()
    assert other.evaluate(design).feasible
    design.loc[design["pipe"] == f"P{seed}", "diameter_m"] = 0.2
    assert verdict(other.evaluate(design)) == verdict(plain.evaluate(design))
    assert not other.evaluate(design).feasible

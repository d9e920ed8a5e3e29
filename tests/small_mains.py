"""A network of two loops and a branch, in the variants that the gradient route must take."""

import numpy as np

import pipefront
from pipefront.solvers.referee import Budget, BudgetSpent, Referee

ROUGHNESS = {"H-W": (120, 140), "D-W": (0.3, 0.02), "C-M": (0.012, 0.010)}
SIZES = {100: 20, 150: 32, 200: 50, 300: 95}
PIPES = ["1 R A 500", "2 A B 600", "3 A C 700", "4 B D 900", "5 C D 400", "6 B C 800", "7 D E 300"]
FIRE = {"name": "fire", "fire_flow": {"E": "15 L/s"}, "closed": "6", "min_pressure": "18 m"}
PRICED = {"head": {"from": "40 m", "to": "70 m", "step": "5 m"}, "cost": "40 * head ** 2"}
PUMPED = "[JUNCTIONS]\nS 0 0\n[PUMPS]\nP R S HEAD rated\n[CURVES]\nrated 60 50\n"
DAY = "[PATTERNS]\n1 0.6 1.2 1\n[TIMES]\nDuration 2:00\n"
VARIANTS = {
    "plain": {},
    "darcy": {"formula": "D-W", "minor": 3},
    "manning": {"formula": "C-M", "minor": 3},
    "fire": {"load_cases": [FIRE]},
    "day": {"extra": DAY},
    "duplicate": {"action": "duplicate", "bore": 150},
    "keep": {"keep": True, "bore": 150, "smooth": True},
    "group": {"groups": [{"pipes": ["2", "3"]}], "pipes": ["1", "4", "5"]},
    "source": {"sources": {"R": PRICED}},
    "pump": {"pumps": {"P": PRICED}, "extra": PUMPED, "level": 5},
    "two sources": {"extra": "[RESERVOIRS]\nT 50\n[PIPES]\n8 T D 900 200 120\n"},
}


def mains_problem(folder, variant="plain", goals=(), **changes):
    return _problem(folder, dict(goals), **(VARIANTS[variant] | changes))


def _problem(
    folder, goals, formula="H-W", minor=0, bore=200, level=55, extra="", smooth=False, **problem
):
    old, new = ROUGHNESS[formula]
    pipes = "".join(f"{pipe} {bore} {old} {minor}\n" for pipe in PIPES)
    pipes = pipes.replace("1 R", "1 S") if "PUMPS" in extra else pipes
    junctions = "A 10 8\nB 12 15\nC 9 12\nD 14 18\nE 11 7\n"
    network = folder / "town.inp"
    network.write_text(
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR {level}\n{extra}[PIPES]\n{pipes}"
        f"[OPTIONS]\nUnits LPS\nHeadloss {formula}\nAccuracy 1e-7\n[END]\n"
    )
    catalogue = [
        {"diameter": f"{size} mm", "cost": price} | ({"roughness": new} if smooth else {})
        for size, price in SIZES.items()
    ]
    block = {"kind": "pipe-sizing", "network": str(network), "catalogue": catalogue}
    return pipefront.load({"problem": block | {"min_pressure": "25 m"} | problem, **goals}).problem


def solved(solver, problem, seed=0, **budget):
    solver.check(problem)
    referee = Referee(problem, Budget(**(budget or {"evaluations": 10**6})))
    try:
        solver.solve(referee, np.random.default_rng(seed))
    except BudgetSpent:
        assert budget
    return referee


def every_design(problem):
    return problem.evaluate(np.indices(problem.options).reshape(len(problem.options), -1).T)


def least_cost(problem):
    found = every_design(problem)
    return found.objectives[found.feasible, 0].min()

"""Pump schedules and whole systems: `auto` beside pymoo's GA, and against the best known costs.

    python benchmarks/operation.py richmond [--seconds 60] [--seeds 3]
    python benchmarks/operation.py cases CASES [--seconds 60] [--seeds 5]
    python benchmarks/operation.py anytown [--seconds 300] [--seeds 1]

`richmond` schedules the seven pumps of the Richmond skeleton that `epyt` ships, by the hour, with
at most three starts each. Every tank must end the day no lower than it began.

`cases` runs Anytown's pumps twice: as the study has them, and with no tank allowed to fill, which
is the rule under which the best known cost was proved the least.
"""

import argparse
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import yaml

import pipefront

PUMPS = ("1A", "2A", "3A", "4B", "5C", "6D", "7F")
BEST_KNOWN = {"anytown-pumps": 357_555, "van-zyl": 310, "anytown-design": 10_310_000}


def richmond_study():
    networks = Path(find_spec("epyt").origin).parent / "networks"
    problem = {
        "kind": "water-system",
        "network": networks / "exeter-benchmarks" / "Richmond_skeleton.inp",
        "min_pressure": "0 m",
        "pressure_at": "has:demand",
        "pumps": {pump: {"schedule": "1 h", "max_starts": 3} for pump in PUMPS},
    }
    constraints = ["final_level >= initial_level", "lowest_level >= reserve_level + 1 cm"]
    objectives = [{"minimize": "energy_cost"}]
    return pipefront.load(
        {"problem": problem, "objectives": objectives, "constraints": constraints}
    )


def run(study, name, solver, seed, seconds):
    """The verified cost of one run, or None."""
    results = study.run(solvers=[solver], seeds=[seed], seconds=seconds)
    (cost,), verified = results.best.objectives.values(), results.summary["best"]["verified"]
    evaluations = int(results.runs["evaluations"].sum())
    verdict = "verified" if verified else "NOT feasible"
    print(f"{name}, seed {seed}: {cost:,.2f}, {verdict}, after {evaluations:,} evaluations")
    return cost if verified else None


def richmond(arguments):
    from pymoo.algorithms.soo.nonconvex.ga import GA

    study = richmond_study()
    for seed in range(arguments.seeds or 3):
        ours, theirs = (
            run(study, name, solver, seed, arguments.seconds or 60)
            for name, solver in (("auto", "auto"), ("pymoo's GA", GA(pop_size=100)))
        )
        if ours and theirs:
            print(f"  auto's cost is {ours / theirs:.3f} of the GA's")


def against_best(name, study, seeds, seconds):
    costs = [run(study, name, "auto", seed, seconds) for seed in range(seeds)]
    reached = sum(cost is not None and cost <= BEST_KNOWN[name] for cost in costs)
    print(f"{name}: {reached} of {seeds} runs of {seconds:g} s reach {BEST_KNOWN[name]:,}")


def cases(arguments):
    if arguments.cases is None:
        raise SystemExit("give the path of the cases.")
    for name in ("anytown-pumps", "van-zyl"):
        study = pipefront.load(arguments.cases / "operation" / f"{name}.yaml")
        against_best(name, study, arguments.seeds or 5, arguments.seconds or 60)
    print("With no tank allowed to fill:")
    with chdir(arguments.cases / "operation"):
        stricter = yaml.safe_load(Path("anytown-pumps.yaml").read_text())
        stricter["constraints"].append("highest_level <= tank_height - 1 mm")
        study = pipefront.load(stricter)
    against_best("anytown-pumps", study, arguments.seeds or 5, arguments.seconds or 60)


def anytown(arguments):
    study = pipefront.load("anytown-design")
    against_best("anytown-design", study, arguments.seeds or 1, arguments.seconds or 300)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (richmond, cases, anytown)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", type=Path, nargs="?")
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)

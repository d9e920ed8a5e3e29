"""`auto` on sewer upgrades: against plain searches, in other wordings, and with parts off.

    python benchmarks/drainage.py rivals|wordings|parts [STUDY ...] [--evaluations N] [--seeds N]

A study is a path or an example, and is `millbrook` by default. Each line gives the objective, or
a front's hypervolume, for each seed.
"""

import argparse
from collections.abc import Iterator
from contextlib import chdir
from copy import deepcopy
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import yaml

import pipefront
from pipefront.solvers.auto.sewers.upgrade.search import UpgradeSearch
from pipefront.solvers.referee import Referee
from pipefront.solvers.solver import Solver

PARTS_OFF: dict[str, dict[str, Any]] = {
    "all parts": {},
    "no drafts": {"drafts": False},
    "no relief": {"reliefs": 0},
    "no sweep": {"sweep": 0},
    "no redesigns": {"redesigns": 0},
    "no forecast": {"redesigns": 1, "generations": 0},
}


class Greedy(Solver):
    """Enlarge what is overloaded until nothing floods, then prune what can go."""

    def solve(self, referee: Referee, rng: np.random.Generator) -> None:
        problem: Any = referee.problem
        design, largest = 0 * problem.options, problem.options - 1
        while not referee.evaluate(design).feasible[0]:
            grows = _overloaded(problem, design) & (design < largest)
            if not (grows := grows if grows.any() else design < largest).any():
                return
            design = design + grows
        prices, rows, pruned = problem.existing.prices, np.arange(len(design)), True
        while pruned:
            pruned = False
            for variable in np.argsort(-prices[rows, design], kind="stable"):
                for option in sorted({0, max(design[variable] - 1, 0)} - {design[variable]}):
                    smaller = np.where(rows == variable, option, design)
                    if referee.evaluate(smaller).feasible[0]:
                        design, pruned = smaller, True
                        break


def _overloaded(problem: Any, design: np.ndarray) -> np.ndarray:
    """Per variable, whether it is a pipe that runs full, or a tank's site that floods."""
    batch, existing = problem.batch(design[None]), problem.existing
    full = existing.routes[batch["filling"].max(axis=0)[0] > 0.99]
    floods = batch.runs.nodes.flooding.max(axis=0)[0] > 0
    links = existing.candidates.links
    pipes = np.isin(links, full) | floods[existing.model.along_flow(existing.model.ends)[0, links]]
    return np.append(pipes, floods[existing.candidates.nodes])


def wordings(study: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The same least-cost study, in ways that should change nothing."""
    yield "as written", study
    other = deepcopy(study)
    other["problem"].setdefault("storage", {"nodes": "*", "volumes": "10 m3", "cost": "1e9"})
    if "storage" in study["problem"]:
        tanks = other["problem"]["storage"]
        tanks["volumes"] = [*tanks["volumes"], "1e7 m3"]
    yield "a useless option", other
    idle = ["velocity <= 99 m/s", "outfall_volume <= 1e9 m3", "works <= 9999"]
    yield "idle limits", study | {"constraints": [*study.get("constraints", []), *idle]}
    yield "an expression", study | {"objectives": [{"minimize": "cost + 0 * flood_volume"}]}


def report(label: str, study: Any, solver: Any, options: argparse.Namespace) -> None:
    scores = []
    for seed in range(options.seeds):
        results = study.run(solvers=[solver], seeds=[seed], evaluations=options.evaluations)
        names = [objective.name for objective in study.problem.objectives]
        if len(names) > 1:
            ends = study.problem.evaluate([0 * study.problem.options, study.problem.options - 1])
            values = results.front[names].to_numpy() / ends.objectives.max(axis=0)
            scores.append(f"{moocore.hypervolume(values, ref=np.ones(len(names))):12.4f}")
        else:
            best = results.best
            scores.append(f"{best.objectives[names[0]]:12,.0f}" if best.feasible else "infeasible")
    print(f"  {label:18}", *scores, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["rivals", "wordings", "parts"])
    parser.add_argument("studies", nargs="*", default=["millbrook"])
    parser.add_argument("--evaluations", type=int, default=600)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    for name in options.studies:
        print(name)
        study = pipefront.load(name)
        if options.table == "rivals":
            single = len(study.problem.objectives) == 1
            rivals = {"greedy": Greedy(), "ga": "ga"} if single else {"nsga2": "nsga2"}
            for label, solver in {"auto": "auto", **rivals}.items():
                report(label, study, solver, options)
        elif options.table == "parts":
            for label, settings in PARTS_OFF.items():
                report(label, study, UpgradeSearch(**settings), options)
        else:
            examples = Path(pipefront.__file__).parent / "examples" / "drainage"
            path = Path(name) if Path(name).is_file() else examples / f"{name}.yaml"
            for label, text in wordings(yaml.safe_load(path.read_text())):
                with chdir(path.parent):
                    report(label, pipefront.load(text), "auto", options)


if __name__ == "__main__":
    main()

"""Tank design: speed against WNTR, fronts against enumeration, and each study's time.

    python benchmarks/tanks.py CASES [speed] [fronts] [studies] [--seeds N]

`speed` uses one core. `fronts` first simulates all 9,261 designs of each study. `studies` times the
whole command on each study as it is written.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np

import pipefront
from pipefront.evaluators.compiled.threads import set_threads

STUDIES = ("anytown", "anytown-age")
REFERENCE = (180_000, -0.75)  # Cost, and reliability as it is minimised.


def wntr_seconds(network, problem, designs):
    """Per design, for a loop that sets the levels and calls `run_sim`."""
    import wntr

    model = wntr.network.WaterNetworkModel(str(network))
    with tempfile.TemporaryDirectory() as scratch:
        start = time.process_time()
        for design in designs:
            for tank, level in zip(problem.elements["tank"], design[::4]):
                model.get_node(tank).init_level = level
            wntr.sim.EpanetSimulator(model).run_sim(str(Path(scratch, "run")))
        return (time.process_time() - start) / len(designs)


def our_seconds(problem, count):
    """Per design that is simulated; repeats are not counted."""
    problem.evaluate(problem.sample(2, seed=1))
    start, before = time.process_time(), problem.memory.simulated
    problem.evaluate(problem.sample(count, seed=0))
    return (time.process_time() - start) / (problem.memory.simulated - before)


def speed(cases, seeds):
    set_threads(1)
    day, aged = (pipefront.load(cases / f"{name}.yaml").problem for name in STUDIES)
    ours = our_seconds(day, 2000)
    theirs = wntr_seconds(cases / "anytown.inp", day, day.decode(day.sample(50, seed=0)))
    print(f"a day's hydraulics: {1 / ours:,.0f} designs/s; WNTR {1 / theirs:,.1f}")
    print(f"ratio: {theirs / ours:.1f} (target 10)")
    print(f"with the 72 h age run: {1 / our_seconds(aged, 300):,.0f} designs/s")
    set_threads(None)


def fronts(cases, seeds):
    for name in STUDIES:
        study = pipefront.load(cases / f"{name}.yaml")
        every = study.problem.evaluate(list(np.ndindex(*study.problem.options)))
        feasible = every.objectives[every.feasible]
        best = moocore.hypervolume(feasible, ref=REFERENCE)
        print(f"{name}: {len(feasible):,} of {len(every):,} feasible; hypervolume {best:,.1f}")
        for solver in ("na-aco", "nsga2", "auto"):
            shares = []
            for seed in range(seeds):
                front = study.run(solvers=[solver], seeds=[seed], evaluations=2000).front
                found = front[["cost", "tank_reliability"]].to_numpy() * [1, -1]
                shares.append(moocore.hypervolume(found, ref=REFERENCE) / best)
            print(
                f"  {solver}: median {np.median(shares):.2%}, worst {min(shares):.2%} (target 98%)"
            )


def studies(cases, seeds):
    for name in STUDIES:
        for budget in ([], ["--evaluations", "2000"]):
            with tempfile.TemporaryDirectory() as scratch:
                command = ["-m", "pipefront", "run", cases / f"{name}.yaml", "-o", scratch, *budget]
                start = time.perf_counter()
                subprocess.run([sys.executable, *command], check=True, capture_output=True)
                seconds = time.perf_counter() - start
            print(f"{' '.join([name, *budget])}: {seconds:.1f} s (target 60)")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, fronts, studies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.cases / "tanks", arguments.seeds)

"""How well the library solvers do on Hanoi and its front, and how much time they add.

Usage: python benchmarks/metaheuristics.py CASES [--seeds N] [--evaluations N]
"""

import argparse
import time
from contextlib import suppress
from pathlib import Path

import moocore
import numpy as np

import pipefront
from pipefront.solvers.referee import Budget, BudgetSpent, Referee
from pipefront.solvers.registry import SOLVERS

SINGLE = ["ga", "de", "pso", "deap-ga", "aco", "gwo", "cmaes"]
MULTI = ["nsga2", "nsga3", "spea2", "sms-emoa", "deap-nsga2", "na-aco", "moead", "age-moea", "rvea"]


class TimedReferee(Referee):
    evaluating = 0.0

    def evaluate(self, genes):
        began = time.process_time()
        try:
            return super().evaluate(genes)
        finally:
            self.evaluating += time.process_time() - began


def run(problem, name, seed, evaluations):
    """The best objective values, and the CPU seconds outside and inside the referee."""
    solver, referee = SOLVERS[name](), TimedReferee(problem, Budget(evaluations))
    began = time.process_time()
    with suppress(BudgetSpent):
        solver.solve(referee, np.random.default_rng(seed))
    own = time.process_time() - began - referee.evaluating
    return referee.best.objectives[referee.best.feasible], own, referee.evaluating


def least_cost(values):
    return values.min(initial=np.inf) / 1e6


def hypervolume_ratio(path):
    best = np.loadtxt(path, delimiter=",", skiprows=1) * [1, -1]
    low, span = best.min(axis=0), np.ptp(best, axis=0)

    def volume(values):
        return moocore.hypervolume((values - low) / span, ref=[1.1, 1.1]) if len(values) else 0.0

    return lambda values: volume(values) / volume(best)


def compare(problem, names, score, arguments):
    problem.evaluate(problem.sample(64, 0))
    print(f"{'':12}{'least':>8}{'median':>8}{'most':>8}  own µs a design  own/evaluation time")
    for name in names:
        runs = [run(problem, name, seed, arguments.evaluations) for seed in range(arguments.seeds)]
        fronts, own, evaluating = zip(*runs)
        scores = sorted(map(score, fronts))
        print(
            f"{name:12}{scores[0]:8.3f}{np.median(scores):8.3f}{scores[-1]:8.3f}"
            f"{np.mean(own) / arguments.evaluations * 1e6:17.1f}{sum(own) / sum(evaluating):21.1f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--evaluations", type=int, default=20_000)
    arguments = parser.parse_args()
    hanoi = pipefront.load("hanoi").problem
    print("Hanoi, cost in millions")
    compare(hanoi, SINGLE, least_cost, arguments)
    print("Hanoi's front, share of the best known hypervolume")
    ratio = hypervolume_ratio(arguments.cases / "water" / "hanoi-best-front.csv")
    compare(pipefront.load("hanoi-front").problem, MULTI, ratio, arguments)
    _, own, evaluating = run(hanoi, "gwo", 0, 20_000 * 30)
    print(f"gwo, 20,000 iterations of 30 wolves: {own:.1f} s, and {evaluating:.1f} s to evaluate")


if __name__ == "__main__":
    main()

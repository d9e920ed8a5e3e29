"""A problem as a DEAP toolbox."""

import random
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from deap import base, tools

from pipefront.arrays import Floats
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.problem import Evaluation, Problem

INFEASIBLE = 1e18
"""Every fitness value of an infeasible design is this, times one plus its violation."""


class Fitness(base.Fitness):
    """Objectives to minimise. The weights are the instance's, so `creator` is not needed."""

    def __init__(self, objectives: int) -> None:
        self.weights = (-1.0,) * objectives
        super().__init__()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Fitness":
        return copy(self)


class Individual(list[Any]):
    def __init__(self, genes: Iterable[Any], objectives: int = 1) -> None:
        super().__init__(genes)
        self.fitness = Fitness(objectives)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Individual":
        """Numbers need no copying, and doing so would take most of a search's time."""
        twin = type(self)(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin


def fitness_values(found: Evaluation) -> Floats:
    """Values by which a feasible design beats an infeasible one, and a nearer miss a wider."""
    missed = INFEASIBLE * (1 + found.violation)
    return np.where(found.feasible[:, None], found.objectives, missed[:, None])


def toolbox(problem: Problem) -> base.Toolbox:
    """All that DEAP's own algorithms need. Any entry can be registered anew."""
    box, highest = base.Toolbox(), (problem.options - 1).tolist()
    box.register("individual", _individual, highest, len(problem.objectives))
    box.register("population", tools.initRepeat, list, box.individual)
    box.register("evaluate", _evaluate, problem)
    box.register("violation", _violation, problem)
    box.register("feasible", _feasible, problem)
    box.register("map", _map)
    box.register("mate", tools.cxUniform, indpb=0.5)
    box.register("mutate", tools.mutUniformInt, low=0, up=highest, indpb=1 / len(highest))
    if len(problem.objectives) == 1:
        box.register("select", tools.selTournament, tournsize=3)
    else:
        box.register("select", tools.selNSGA2)
    return box


def _individual(highest: list[int], objectives: int) -> Individual:
    return Individual((random.randint(0, last) for last in highest), objectives)


def _judge(problem: Problem, individuals: Sequence[Sequence[float]]) -> Evaluation:
    return problem.evaluate(nearest_genes(np.array(individuals, float), problem.options))


def _evaluate(problem: Problem, individual: Sequence[float]) -> tuple[float, ...]:
    return _evaluate_all(problem, [individual])[0]


def _evaluate_all(problem: Problem, individuals: list[Any]) -> list[tuple[float, ...]]:
    if not individuals:
        return []
    return list(map(tuple, fitness_values(_judge(problem, individuals)).tolist()))


def _violation(problem: Problem, individual: Sequence[float]) -> float:
    return float(_judge(problem, [individual]).violation[0])


def _feasible(problem: Problem, individual: Sequence[float]) -> bool:
    return _violation(problem, individual) == 0


def _map(function: Callable[..., Any], *iterables: Iterable[Any]) -> list[Any]:
    """As `map`, but our own `evaluate` gets the whole population in one batch."""
    if isinstance(function, partial) and function.func is _evaluate:
        return _evaluate_all(function.args[0], list(*iterables))
    return list(map(function, *iterables))

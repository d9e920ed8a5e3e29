import numpy as np
import pytest
from chain_problem import Chain
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

import pipefront

ROUNDED = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}


@pytest.mark.parametrize(
    "algorithm",
    [
        GA(20),
        DE(20),
        GA(20, IntegerRandomSampling(), crossover=SBX(**ROUNDED), mutation=PM(**ROUNDED)),
    ],
)
def test_pymoos_operators_for_real_and_whole_numbers_work(algorithm):
    problem = Chain([6, 6, 1, 6], constraints=["loss <= 1.2"])
    result = minimize(problem.to_pymoo(), algorithm, ("n_gen", 25), seed=1)
    assert result.F[0] == problem.evaluate(result.X).objectives[0, 0]
    assert result.F[0] == pytest.approx(problem.feasible_values().min(), rel=0.02)


def test_values_out_of_range_count_as_the_nearest_option():
    problem = Chain([6, 6, 6, 6])
    F, G = problem.to_pymoo().evaluate(np.array([[-3, 2.6, np.inf, np.nan]]))
    found = problem.evaluate([0, 3, 5, 0])
    assert (F[0, 0], G[0, 0]) == (found.objectives[0, 0], found.violation[0])


def test_a_real_network_runs_with_history():
    problem = pipefront.load("hanoi-front").problem
    result = minimize(problem.to_pymoo(), NSGA2(10), ("n_gen", 3), seed=1, save_history=True)
    X, F = result.history[-1].pop.get("X", "F")
    assert (problem.evaluate(X).objectives == F).all()

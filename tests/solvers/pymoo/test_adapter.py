import cloudpickle
import numpy as np
import pytest
from chain_problem import Chain, search
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.es import ES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.mixed import MixedVariableGA
from pymoo.optimize import minimize

from pipefront.errors import InputError
from pipefront.solvers.pymoo.adapter import PymooSolver

DIRECTIONS = np.column_stack([np.linspace(0, 1, 10), np.linspace(1, 0, 10)])


@pytest.mark.parametrize(
    ("algorithm", "objectives"),
    [
        *((a, ["cost"]) for a in (GA(10), ES(20), PSO(10), NelderMead(), CMAES())),
        *((a, ["cost", "loss"]) for a in (SPEA2(10), NSGA3(DIRECTIONS), RVEA(DIRECTIONS))),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_algorithm_can_be_pickled_and_reused(algorithm, objectives):
    def tried(solver, seed):
        problem = Chain([9, 9, 1, 9, 9, 9], objectives, ["loss <= 1.5"])
        solver.check(problem)
        referee = search(solver, problem, 150, seed)
        assert referee.best.feasible.all()
        assert 20 < referee.evaluations == len(problem.seen) <= 150
        return problem.seen

    solver = PymooSolver.of(algorithm)
    first = tried(solver, 0)
    assert tried(solver, 1) != first
    assert tried(cloudpickle.loads(cloudpickle.dumps(solver)), 0) == first
    assert algorithm.problem is None


def test_an_unfit_algorithm_is_refused_with_the_reason():
    with pytest.raises(InputError, match="not a pymoo algorithm"):
        PymooSolver.of(GA)
    with pytest.raises(InputError, match="already run"):
        PymooSolver.of(minimize(Chain([9]).to_pymoo(), GA(4), ("n_gen", 1)).algorithm)
    with pytest.raises(InputError, match="GA takes one objective, not 2"):
        PymooSolver.of(GA()).check(Chain([3], ["cost", "loss"]))
    with pytest.raises(InputError, match="directions for 3 objectives"):
        PymooSolver.of(NSGA3(DIRECTIONS)).check(Chain([3], ["cost", "loss", "inlet"]))


def test_algorithms_that_take_no_constraint_or_want_named_variables_run():
    weights = np.linspace(0, 1, 20)
    moead = MOEAD(np.column_stack([weights, 1 - weights]), n_neighbors=5)
    for algorithm, goals in ((CMAES(), []), (MixedVariableGA(20), []), (moead, ["loss"])):
        problem = Chain([30] * 6, ["cost", *goals])
        referee = search(PymooSolver.of(algorithm), problem, 300)
        assert referee.evaluations == 300
        assert referee.best.feasible[0]

import pickle
import random

import moocore
import numpy as np
import pytest
from chain_problem import Chain
from deap import algorithms, base, tools

import pipefront


@pytest.fixture(autouse=True)
def seeded():
    state = random.getstate()
    random.seed(0)
    yield
    random.setstate(state)


@pytest.mark.parametrize("real", [False, True])
def test_deaps_simple_algorithm_finds_the_optimum(real):
    problem = Chain([6, 6, 1, 6], constraints=["loss <= 1.2"])
    box, fame = problem.to_deap(), tools.HallOfFame(1)
    if real:
        box.register("mate", tools.cxBlend, alpha=0.5)
        box.register("mutate", tools.mutGaussian, mu=0, sigma=3, indpb=0.3)
    statistics = tools.Statistics(lambda individual: individual.fitness.values)
    statistics.register("min", np.min)
    algorithms.eaSimple(box.population(n=40), box, 0.5, 0.4, 25, statistics, fame, verbose=False)
    assert fame[0].fitness.values == (problem.feasible_values().min(),)
    assert box.feasible(fame[0])


def test_several_objectives_give_a_true_front():
    problem = Chain([5] * 3, ["cost", "loss"])
    box, fame = problem.to_deap(), tools.ParetoFront()
    algorithms.eaMuPlusLambda(box.population(n=24), box, 24, 48, 0.5, 0.5, 15, None, fame, False)
    front = moocore.filter_dominated(problem.feasible_values())
    assert {member.fitness.values for member in fame} == set(map(tuple, front.tolist()))


def test_feasible_comes_first_and_then_the_nearer_miss():
    box = Chain([6] * 3).to_deap()
    fitness = type("FitnessMin", (base.Fitness,), {"weights": (-1.0,)})
    dear, near, far = (fitness(box.evaluate([size] * 3)) for size in (5, 1, 0))
    assert dear > near > far


def test_a_decorated_evaluation_is_not_bypassed():
    box = Chain([6] * 3).to_deap()
    box.decorate("evaluate", tools.DeltaPenalty(box.feasible, 100, box.violation))
    values = box.map(box.evaluate, box.population(n=20))
    assert 100 < max(values)[0] < 200


def test_clones_are_independent():
    box = Chain([6] * 3).to_deap()
    original = box.individual()
    original.fitness.values = box.evaluate(original)
    clone = box.clone(original)
    assert (clone, clone.fitness) == (original, original.fitness)
    clone[0] = -1
    del clone.fitness.values
    assert original[0] >= 0
    assert original.fitness.valid


def test_a_batch_equals_its_designs_one_by_one_and_survives_a_checkpoint():
    box = pipefront.load("two-loop").problem.to_deap()
    population = box.population(n=10)
    batched = box.map(box.evaluate, population)
    restored = pickle.loads(pickle.dumps(population))
    assert [box.evaluate(individual) for individual in restored] == batched
    assert box.map(box.evaluate, []) == []

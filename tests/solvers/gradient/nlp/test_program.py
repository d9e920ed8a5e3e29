import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pipefront.solvers.gradient.nlp.derivatives import Derivatives
from pipefront.solvers.gradient.nlp.program import Program


def hock_schittkowski_71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.f = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return model


def test_reaches_the_published_optimum_in_silence(capfd):
    model = hock_schittkowski_71()
    solution = Program(model).solve()
    assert solution.converged
    assert solution.objectives[0] == pytest.approx(17.0140173)
    assert [v.value for v in model.x.values()] == pytest.approx([1, 4.743, 3.82115, 1.379408], 1e-5)
    assert capfd.readouterr() == ("", "")


def test_reads_fixed_variables_and_active_constraints_at_each_solve():
    model = hock_schittkowski_71()
    program = Program(model)
    model.sphere.deactivate()
    model.x[1].fix(5)
    model.x[2].fix(5)
    assert program.solve().objectives[0] == pytest.approx(16, 1e-4)


def test_stops_when_told():
    solution = Program(hock_schittkowski_71()).solve(proceed=lambda: False)
    assert (solution.converged, solution.iterations) == (False, 0)


def test_a_ceiling_binds_another_objective():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.1, 10), initialize=1)
    model.cost = pyo.Objective(expr=model.x**2)
    model.gain = pyo.Objective(expr=pyo.log(model.x), sense=pyo.maximize)
    assert Program(model).solve(ceilings=np.array([np.inf, -1])).converged
    assert model.x.value == pytest.approx(np.e)


def test_a_function_of_a_long_sum_keeps_the_hessian_sparse():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(200), initialize=1)
    model.f = pyo.Objective(expr=(sum(x.values()) - 201) ** 2 + sum(v**2 for v in x.values()))
    assert len(Derivatives([model.f.expr]).hessian_pattern.rows) == 201
    assert Program(model).solve().objectives[0] == pytest.approx(201)


@given(st.lists(st.floats(0.2, 0.9), min_size=3, max_size=3))
def test_derivatives_match_pyomos_own(point):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=dict(enumerate(point)))
    a, b, c = model.x.values()
    model.shared = pyo.Expression(expr=a * b + 2)
    rows = [
        a**1.852 / b**4.871 - c,
        3 * b**2.5 / c**1.5 + 7,
        pyo.exp(-a * c) * pyo.log(b) + pyo.sqrt(a + c) / 4,
        pyo.sin(model.shared) * pyo.cos(c) / model.shared - pyo.acos(a * c),
        a**b + 2**c + pyo.log10(a * a + b),
    ]
    functions = Derivatives(rows)
    variables, weights = functions.variables, np.arange(1.0, 6)
    functions.move(np.array([v.value for v in variables]))

    def slopes(expression):
        return differentiate(expression, wrt_list=variables, mode=Modes.reverse_symbolic)

    def dense(pattern, entries, height):
        matrix = np.zeros((height, 3))
        matrix[pattern.rows, pattern.columns] = entries
        return matrix

    def values(table):
        return np.array([[pyo.value(entry) for entry in row] for row in table])

    lagrangian = sum(weight * row for weight, row in zip(weights, rows))
    assert functions.values == pytest.approx(values([rows])[0])
    jacobian = dense(functions.jacobian_pattern, functions.jacobian(), 5)
    assert jacobian == pytest.approx(values(map(slopes, rows)))
    hessian = dense(functions.hessian_pattern, functions.hessian(weights), 3)
    assert hessian == pytest.approx(np.tril(values(map(slopes, slopes(lagrangian)))))


@pytest.mark.parametrize(("x", "slope", "curvature"), [(-2, -1, 0), (4, 0.25, -1 / 32)])
def test_a_branch_that_is_not_taken_plays_no_part(x, slope, curvature):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    functions = Derivatives([pyo.Expr_if(model.x > 0, pyo.sqrt(model.x), abs(model.x))])
    functions.move(np.array([float(x)]))
    assert functions.values == [2]
    assert functions.jacobian() == [slope]
    assert functions.hessian(np.ones(1)) == [curvature]

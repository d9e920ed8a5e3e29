"""A study's tables of values per junction and per pipe."""

from pipefront.errors import at
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs
from pipefront.problems.expressions.element_data import element_data
from pipefront.problems.problem import Problem


def add_data(problem: Problem, inputs: Inputs) -> None:
    """Make the columns of `node_data` and `pipe_data` names in the problem's expressions."""
    for key, per in (("node_data", "junction"), ("pipe_data", "pipe")):
        if name := getattr(problem.settings, key):
            with at(key):
                table = read_table(inputs.read(name), name)
            problem.data |= element_data(table, per, problem.elements[per], problem.scope.names)

"""The streets that a layout study names."""

from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.street_graph import BaseGraph
from pipefront.problems.sewers.layout.settings import SewerLayoutSettings
from pipefront.problems.sewers.layout.street_table import read_street_table


def read_base(settings: SewerLayoutSettings, inputs: Inputs) -> BaseGraph:
    return read_street_table(settings, inputs, settings.outlet)

"""A sewer as a search over layouts sees it: a graph of streets, with its rules and prices."""

from dataclasses import dataclass

from pipefront.evaluators.sewers.layout.loop_cutting import Graph
from pipefront.evaluators.sewers.layout.site import Site
from pipefront.problems.sewers.costs import Costs


@dataclass(frozen=True)
class LayoutChoice:
    graph: Graph
    site: Site
    costs: Costs
    exact: bool
    """Whether the cheapest sizing of a layout is all that the study could want of it."""

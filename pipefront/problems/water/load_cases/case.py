"""One condition that a design must bear."""

from dataclasses import dataclass, replace

from pipefront.arrays import Bools
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.terms import Term
from pipefront.problems.water.load_cases.events import Outset


@dataclass(frozen=True, eq=False)
class Case:
    """The base case, a load case, or what all the members of a family share."""

    name: str
    load: Load
    min_pressure: Term
    """Per junction: the base of the resilience indices."""
    shut: Bools
    """The links that are closed throughout."""
    outset: Outset | None = None
    """How an event finds the network, where that is not as the base run begins."""
    lead_in: "Case | None" = None
    """The base run up to an event's start, where the event takes anything from it."""

    def load_on(self, network: WaterNetwork) -> Load:
        """The load, without the links that a written design has not built."""
        load, built = self.load, network.link_index
        closed = tuple(link for link in load.closed if link in built)
        return replace(load, closed=closed, running=tuple(p for p in load.running if p in built))

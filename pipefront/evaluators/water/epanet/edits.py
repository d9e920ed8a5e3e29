"""For the callers that do not yet take `Variants`."""

from pipefront.evaluators.water.epanet.former.edits import Edits, tank_edits

__all__ = ["Edits", "tank_edits"]

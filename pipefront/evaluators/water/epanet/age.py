"""The water's age, as EPANET itself routes it."""

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.epanet.prepared import Prepared
from pipefront.evaluators.water.epanet.states import Probes
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.water.toolkit import Node

_AGE, _HOUR = 2, 3600.0


class AgeEngine(EpanetEngine):
    quality = True

    def run(self, overrides: Overrides, window: float) -> tuple[Bools, Floats]:
        """Which rows converged, and each junction's highest age (s) in the run's last `window`."""
        found, _ = self.run_all(overrides, self.duration - window)
        oldest = found.nodes(Node.QUALITY).max(axis=0) * _HOUR
        return found.log.converged & np.isfinite(oldest).all(axis=1), oldest

    def probes(self, model: Prepared) -> Probes:
        return Probes({Node.QUALITY: model.number[: len(self.network.junctions)]}, {})

    def start_solver(self, model: Prepared) -> None:
        project = model.project
        if project.get("getqualtype", returns="ii")[0] != _AGE:
            project.call("setqualtype", _AGE, "", "", "")
            # The file's concentrations would be taken for hours.
            for node in np.flatnonzero(project.node_values(Node.INITIAL_QUALITY)):
                project.call("setnodevalue", node + 1, Node.INITIAL_QUALITY, 0.0)
        super().start_solver(model)
        project.call("openQ")

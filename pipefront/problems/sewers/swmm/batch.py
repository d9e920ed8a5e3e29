"""Sewer designs that SWMM simulates, and the metrics that this adds."""

from dataclasses import replace

import numpy as np

from pipefront.arrays import Array, Bools, Floats
from pipefront.errors import listing
from pipefront.evaluators.sewers.part_full import FULL_SHARE, capacity
from pipefront.evaluators.sewers.swmm.simulator import SwmmRun
from pipefront.lazy import lazy
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.audit import Audit
from pipefront.problems.metrics import Metrics
from pipefront.problems.sewers.batch import HasBasis, ScalarBatch, SewerBatch
from pipefront.problems.sewers.swmm import runs as swmm
from pipefront.problems.sewers.swmm.routing import Routing
from pipefront.problems.sewers.swmm.verdict import audit

METRICS = Metrics({name: replace(metric, needs="SWMM") for name, metric in swmm.METRICS.items()})
FLOW_TOLERANCE = 0.05
"""A routed peak may pass a design flow by this share before that flow is in doubt."""
_TRICKLE = 1e-4
_NO_SLOPE = 1e-9


class SimulatedBatch(SewerBatch):
    """Designs under steady flows, which SWMM runs only if a metric asks.

    A batch of one may be of a `written` file, which is then what SWMM runs.
    """

    def __init__(
        self,
        problem: HasBasis,
        designs: Array,
        sewer: Sewer,
        routing: Routing,
        written: SwmmModel | None = None,
    ) -> None:
        super().__init__(problem, designs, sewer)
        self.routing, self.written = routing, written

    @lazy
    def runs(self) -> swmm.Runs:
        return swmm.Runs([self.routing.judge], [[self._run(design) for design in self.designs]])

    def failed(self) -> Bools:
        return self.runs.failed() if self.written or "runs" in vars(self) else super().failed()

    def failure(self) -> str:
        return self.runs.failure()

    def audit(self) -> Audit:
        found = audit(self.runs, self.written or self.routing.model)
        if self.routing.run_at_real_slopes(self.designs[0]):
            again = "It was run again at the real slopes, which its MIN_SLOPE makes steeper."
            found += Audit(checked=[again])
        return found

    def _run(self, design: Floats) -> SwmmRun:
        """Where MIN_SLOPE flatters a design, it must not flood either with it or without."""
        routing = self.routing
        own = routing.judge.verify(self.written) if self.written else routing.run(design)
        if own.error or not (real := routing.run_at_real_slopes(design)):
            return own
        flooding = np.maximum(own.nodes.flooding, real.nodes.flooding)
        return replace(
            own, nodes=real.nodes._replace(flooding=flooding), links=real.links, error=real.error
        )


class CheckedBatch(SimulatedBatch, ScalarBatch):
    """A steady design's file: its rules by Manning's formula, and its flooding by SWMM."""

    @property
    def flooding(self) -> Floats:
        return self.runs.nodes.flooding[0][:, self.routing.ends[0]]

    def underrated(self) -> list[str]:
        """The pipes whose routed peak is well above their design flow."""
        peaks = self.routing.peaks(self.runs.runs[0][0])
        over = peaks > (1 + FLOW_TOLERANCE) * self.sewer.flow + _TRICKLE
        return [pipe for pipe, is_over in zip(self.sewer.pipes, over) if is_over]

    def audit(self) -> Audit:
        run, routing = self.runs.runs[0][0], self.routing
        if run.error:
            return super().audit()
        filling = (run.links.depth[routing.links] / self.diameter[0]).max()
        steady = (
            "Filling and velocity were checked by Manning's formula at the design flows. In SWMM "
            f"the greatest filling is {filling:.2f}. Set `routing: swmm` to hold the rules there."
        )
        over = self.underrated()
        doubt = f"In SWMM, pipe {listing(over)} carries well above its design flow."
        found = Audit(unchecked=[steady], warnings=[doubt] * bool(over), faults=routing.faults(run))
        return super().audit() + found


class RoutedBatch(SimulatedBatch):
    """Flow, filling and velocity are each the peak of a simulation. At other loads, for the
    indices, the peak flow is scaled and taken as steady."""

    @property
    def flow(self) -> Floats:
        return np.array([self.routing.peaks(run) for run in self.runs.runs[0]])

    @property
    def flooding(self) -> Floats:
        return self.runs.nodes.flooding[0][:, self.routing.ends[0]]

    @lazy
    def capacity(self) -> Floats:
        """A kinematic wave spills whatever exceeds the flow of a pipe running just full."""
        slope = np.maximum(self["slope"], _NO_SLOPE)
        return FULL_SHARE * capacity(self.diameter, slope, self.sewer.manning)

    def failed(self) -> Bools:
        return self.runs.failed()

    def _solve(self, load: float) -> Floats:
        if load != 1:
            return super()._solve(load)
        _, velocity, depth = (values[0][:, self.routing.links] for values in self.runs.links)
        return np.stack([depth / self.diameter, velocity])


@METRICS.add("m", "pipe", needs="SWMM")
def surcharge(batch: SimulatedBatch) -> Floats:
    """How high the water rises above the crown, at the worse end."""
    crowns = np.stack([batch.invert_up, batch.invert_down], axis=1) + batch.diameter[:, None]
    return batch.runs.surcharge(batch.routing.ends, crowns)

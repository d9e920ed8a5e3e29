"""SWMM's verdict on the designs of one model under one storm."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from hashlib import blake2b
from threading import Lock

from pipefront.evaluators.sewers.swmm.simulator import Draft, Run, Simulator
from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.storms import Hyetograph, Storm

CONTINUITY_LIMIT = 0.02
REMEMBERED = 256
"""How many whole runs are kept, so that a design that was routed once is not routed again."""


class Judge:
    """A design comes to it as a version of `text`, which has the model's lines in their places."""

    def __init__(
        self,
        model: SwmmModel,
        companions: Companions,
        name: str = "",
        storm: Storm | None = None,
        links: Sequence[str] | None = None,
    ) -> None:
        self.name, self._companions, self._storm = name, companions, storm
        self._nodes, self._links = model.nodes, links or model.links
        self._simulator = self._simulator_of(model)
        self.model, self.text = self._simulator.model, self._simulator.text
        self._runs: OrderedDict[tuple[bytes, bool], Run] = OrderedDict()
        self._lock = Lock()

    @property
    def given(self) -> Run:
        """The whole run of the model as it stands."""
        return self.run(self.text)

    def check(self) -> None:
        """Raise any error that SWMM finds in the model, without waiting for a run."""
        self._simulator.run(self.text, Draft(patience=0)).checked()

    def rain_missed(self, run: Run) -> float:
        """The share of a storm's table of rain that would fall after the run's end."""
        rain = self._storm and self._storm.rain
        return rain.share_after(round(run.duration)) if isinstance(rain, Hyetograph) else 0.0

    def run(self, text: Inp) -> Run:
        return self._recall(text, False, lambda: self._simulator.run(text))

    def draft(self, text: Inp, draft: Draft) -> Run:
        run = self._simulator.run(text, draft)
        exact = run.whole and not draft.step and not draft.replay
        return self._recall(text, False, lambda: run) if exact else run

    def verify(self, written: SwmmModel) -> Run:
        """The whole run of a file as it was written."""
        return self._recall(written.inp, True, lambda: self._simulator_of(written).verify())

    def forget(self) -> None:
        self._runs.clear()
        vars(self._simulator).pop("runoff", None)

    def excess_continuity(self, run: Run) -> float:
        """How far a run's continuity error passes both 2% and that of the model as it stands."""
        if not run.whole or abs(run.continuity) <= CONTINUITY_LIMIT:
            return 0.0
        given = self.given
        own = abs(given.continuity) if given.whole else 0.0
        return max(abs(run.continuity) - max(CONTINUITY_LIMIT, own), 0.0)

    def _simulator_of(self, model: SwmmModel) -> Simulator:
        if self._companions.files:
            model = SwmmModel(self._companions.beside(model))
        if self._storm:
            model = SwmmModel(self._storm.on(model))
        return Simulator(model, self._companions.files, self._nodes, self._links)

    def _recall(self, text: Inp, verified: bool, simulate: Callable[[], Run]) -> Run:
        key = blake2b("".join(text.lines).encode(errors="replace")).digest(), verified
        run = self._runs.get(key) or simulate()
        with self._lock:
            self._runs[key] = run
            self._runs.move_to_end(key)
            if len(self._runs) > REMEMBERED:
                self._runs.popitem(last=False)
        return run

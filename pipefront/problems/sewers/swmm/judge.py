"""SWMM's verdict on the designs of one model under one storm."""

from collections.abc import Callable, Sequence
from hashlib import blake2b
from threading import Lock

from cachetools import LRUCache

from pipefront.evaluators.sewers.swmm.simulator import Draft, Simulator, SwmmRun
from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.storms import Storm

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
        self._runs: LRUCache[tuple[bytes, bool], SwmmRun] = LRUCache(REMEMBERED)
        self._lock = Lock()

    @property
    def given(self) -> SwmmRun:
        """The whole run of the model as it stands."""
        return self.run(self.text)

    def check(self) -> None:
        """Raise any error that SWMM finds in the model, without waiting for a run."""
        self._simulator.run(self.text, Draft(patience=0)).checked()

    def run(self, text: Inp) -> SwmmRun:
        return self._recall(text, False, lambda: self._simulator.run(text))

    def draft(self, text: Inp, draft: Draft) -> SwmmRun:
        run = self._simulator.run(text, draft)
        exact = run.whole and not draft.step and not draft.replay
        return self._recall(text, False, lambda: run) if exact else run

    def verify(self, written: SwmmModel) -> SwmmRun:
        """The whole run of a file as it was written."""
        return self._recall(written.inp, True, lambda: self._simulator_of(written).verify())

    def plain_file(self, written: SwmmModel) -> bytes:
        """The very text that `verify` has SWMM run."""
        return self._simulator_of(written).text.to_bytes()

    def forget(self) -> None:
        with self._lock:
            self._runs.clear()
        vars(self._simulator).pop("runoff", None)

    def excess_continuity(self, run: SwmmRun) -> float:
        """How far a run's continuity error passes both 2% and that of the model as it stands."""
        if not run.whole or abs(run.continuity) <= CONTINUITY_LIMIT:
            return 0.0
        given = self.given
        own = abs(given.continuity) if given.whole else 0.0
        return max(abs(run.continuity) - max(CONTINUITY_LIMIT, own), 0.0)

    def _simulator_of(self, model: SwmmModel) -> Simulator:
        if (text := self._companions.beside(model)) != model.inp:
            model = SwmmModel(text)
        if self._storm:
            model = SwmmModel(self._storm.on(model))
        return Simulator(model, self._companions.files, self._nodes, self._links)

    def _recall(self, text: Inp, verified: bool, simulate: Callable[[], SwmmRun]) -> SwmmRun:
        key = blake2b("".join(text.lines).encode(errors="replace")).digest(), verified
        with self._lock:
            run = self._runs.get(key)
        run = run or simulate()
        with self._lock:
            self._runs[key] = run
        return run

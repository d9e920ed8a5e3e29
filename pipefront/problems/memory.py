"""What designs have scored, so that none is simulated twice."""

from collections import OrderedDict
from collections.abc import Callable
from hashlib import blake2b
from threading import Lock

import numpy as np

from pipefront.arrays import Array
from pipefront.problems.problem import Evaluation


class Memory:
    """Holds the scores of the `size` designs met most recently, in about 200 bytes each."""

    def __init__(self, size: int = 500_000) -> None:
        self.size = size
        self.simulated = 0
        """How many designs were not remembered."""
        self._scores: OrderedDict[bytes, bytes] = OrderedDict()
        self._lock = Lock()

    def __len__(self) -> int:
        return len(self._scores)

    def evaluate(self, designs: Array, simulate: Callable[[Array], Evaluation]) -> Evaluation:
        """Each design's scores. `simulate` gets one copy of each design that is new."""
        if not len(designs):
            return simulate(designs)
        keys = [blake2b(row.tobytes(), digest_size=15).digest() for row in designs]
        with self._lock:
            scores = {key: self._scores[key] for key in keys if key in self._scores}
        new = {key: row for row, key in enumerate(keys) if key not in scores}
        if new:
            found = simulate(designs[list(new.values())])
            rows = np.column_stack([found.objectives, found.violation])
            scores |= {key: row.tobytes() for key, row in zip(new, rows)}
        self._keep(scores, len(new))
        table = np.frombuffer(b"".join(scores[key] for key in keys)).reshape(len(keys), -1)
        return Evaluation(designs, table[:, :-1].copy(), table[:, -1].copy())

    def _keep(self, scores: dict[bytes, bytes], new: int) -> None:
        with self._lock:
            self.simulated += new
            for key, score in scores.items():
                self._scores[key] = score
                self._scores.move_to_end(key)
            while len(self._scores) > self.size:
                self._scores.popitem(last=False)

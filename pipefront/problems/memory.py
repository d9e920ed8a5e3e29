"""What designs have scored, so that none is simulated twice."""

from collections import OrderedDict
from collections.abc import Callable
from hashlib import blake2b
from threading import Lock

import numpy as np

from pipefront.arrays import Array, Floats

_OVERHEAD = 200  # Bytes that Python takes for an entry, besides its scores.


class Memory:
    """A row of scores for each design. Beyond `size` bytes, the longest unasked for are dropped."""

    def __init__(self, size: int = 100_000_000) -> None:
        self.size = size
        self.simulated = 0
        """How many designs were not remembered."""
        self._scores: OrderedDict[bytes, bytes] = OrderedDict()
        self._lock = Lock()

    def __len__(self) -> int:
        return len(self._scores)

    def scores(self, designs: Array, simulate: Callable[[Array], Floats]) -> Floats:
        """Each design's row. `simulate` gets one copy of each design that is new."""
        if not len(designs):
            return simulate(designs)
        keys = [blake2b(row.tobytes(), digest_size=15).digest() for row in designs]
        with self._lock:
            known = {key: self._scores[key] for key in keys if key in self._scores}
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if new:
            rows = simulate(designs[list(new.values())])
            known |= {key: row.tobytes() for key, row in zip(new, rows)}
        self._keep(known, len(new))
        table = bytearray().join(known[key] for key in keys)
        return np.frombuffer(table).reshape(len(keys), -1)

    def _keep(self, known: dict[bytes, bytes], new: int) -> None:
        with self._lock:
            self.simulated += new
            for key, row in known.items():
                self._scores[key] = row
                self._scores.move_to_end(key)
            while len(self._scores) * (len(row) + _OVERHEAD) > self.size:
                self._scores.popitem(last=False)

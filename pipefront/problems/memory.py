"""What designs have scored, so that none is simulated twice."""

from collections.abc import Callable
from hashlib import blake2b
from threading import Lock

import numpy as np
from cachetools import LRUCache

from pipefront.arrays import Array, Floats

_OVERHEAD = 300  # Bytes that the cache takes for an entry, besides its scores.


class Memory:
    """A row of scores for each design. Beyond `size` bytes, the least recently used are dropped."""

    def __init__(self, size: int = 100_000_000) -> None:
        self.simulated = 0
        """How many designs were not remembered."""
        self._scores = LRUCache[bytes, bytes](size, lambda row: len(row) + _OVERHEAD)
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
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            rows = simulate(designs[list(new.values())])
            found = {key: row.tobytes() for key, row in zip(new, rows)}
            with self._lock:
                self.simulated += len(found)
                self._scores.update(found)
            known |= found
        table = bytearray().join(known[key] for key in keys)
        return np.frombuffer(table).reshape(len(keys), -1)

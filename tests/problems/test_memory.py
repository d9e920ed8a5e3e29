import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipefront.problems.memory import Memory

ENTRY = 316  # Bytes, with two scores.


def scorer(seen):
    def simulate(designs):
        seen.extend(designs[:, 0].tolist())
        return designs * [2.0, -1.0]

    return simulate


@given(st.lists(st.lists(st.integers(0, 12), max_size=9), max_size=6), st.integers(1, 15))
def test_answers_are_right_and_memory_is_bounded(batches, size):
    memory, seen = Memory(size * ENTRY), []
    for batch in batches:
        designs = np.reshape(batch, (-1, 1)).astype(float)
        found = memory.scores(designs, scorer(seen))
        assert found.tolist() == [[2 * x, -x] for x in batch]
        assert len(memory) <= size
    assert memory.simulated == len(seen)
    assert size < 13 or len(seen) == len(set(seen))


def test_the_design_longest_unasked_is_forgotten_first():
    memory, seen = Memory(2 * ENTRY), []
    for value in (1, 2, 1, 3, 1, 2):
        memory.scores(np.array([[value]], float), scorer(seen))
    assert seen == [1, 2, 3, 2]

"""DEAP's operators, drawing on a run's own random numbers."""

import random
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np


class SeededDeap:
    """DEAP's modules of operators, all on the one generator `random`.

    They call the global `random` module. Seeding that would disturb the user's own numbers and
    other runs in the process, so each run loads copies of the modules and hands them its generator.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.random = random.Random(int(rng.integers(2**63)))
        self.algorithms = self._copy("deap.algorithms")
        self.crossover = self._copy("deap.tools.crossover")
        self.mutation = self._copy("deap.tools.mutation")
        self.selection = self._copy("deap.tools.selection")
        self.emo = self._copy("deap.tools.emo")

    def _copy(self, name: str) -> Any:
        spec = find_spec(name)
        assert spec and spec.loader
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
        vars(module)["random"] = self.random
        return module

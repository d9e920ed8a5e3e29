"""Named quantities of a design, computed for a batch and only on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pipefront.arrays import Array, Bools, Floats
from pipefront.problems.audit import Audit

if TYPE_CHECKING:
    from pipefront.problems.problem import Problem

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Metric:
    """`function(batch)` gives SI values, shaped (states, designs, elements).

    It leaves out the leading axes along which it does not vary, and the last unless it is `per`
    element.
    """

    function: Callable[[Any], Array]
    unit: str = ""
    """Gives the dimension, and is how values are shown."""
    per: str | None = None
    needs_unit: bool = False
    """Whether a bare number, read as SI, would mislead."""
    costly: bool = False
    """Whether it needs a simulation of its own, and so is reported only if the study uses it."""

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").strip().partition("\n")[0]


class Metrics(dict[str, Metric]):
    """The metrics of a kind of problem."""

    def add(self, unit: str = "", per: str | None = None, **flags: bool) -> Callable[[F], F]:
        """Decorate a function to enter it under its own name."""

        def enter(function: F) -> F:
            self[function.__name__] = Metric(function, unit, per, **flags)
            return function

        return enter


class Batch:
    """Some designs of a problem. `batch["pressure"]` is a metric, or a column of the user's data.

    Each kind of problem extends this with the simulations that its metrics draw on.
    """

    def __init__(self, problem: "Problem", designs: Array) -> None:
        self.problem, self.designs = problem, designs
        self._known: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.designs)

    def __getitem__(self, name: str) -> Array:
        if name in self.problem.data:
            return self.problem.data[name].value
        if name not in self._known:
            self._known[name] = np.asarray(self.problem.metrics[name].function(self))
        return self._known[name]

    def present(self, per: str) -> Bools | None:
        """(designs, elements): which exist, and so count in limits and sums. None for all."""
        return None

    def case(self, name: str) -> "Batch":
        """The same designs under a load case. The base case is named ""."""
        return self

    def failed(self) -> Bools:
        """The designs for which a simulation run so far has failed."""
        return np.zeros(len(self), bool)

    def failure(self) -> str:
        """Why the first design's simulation failed, if it did."""
        return "the simulation did not converge"

    def audit(self) -> Audit:
        """What the simulations of the first design covered, and found besides its metrics."""
        return Audit()

    def times(self) -> Floats | None:
        """(states, designs): each state's time in seconds, where a period is simulated."""
        return None

"""What every sort of decision is, to the system that holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.evaluators.water.variants import Variants
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.metrics import Batch
from pipefront.problems.problem import Problem
from pipefront.problems.views import Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.model import Model
from pipefront.problems.water.operation.structure import Part


class Decision(ABC):
    """Some variables of a water system: what they do to the network, and what they cost.

    The constructor sets `variables` and `options`, and adds to the model whatever may be built.
    Every `genes` and `design` below holds this decision's own columns and no others.
    """

    name: str
    """What marks its rows in a `design.csv` that has several sorts."""
    over_period = True
    """Whether it makes a study's limits hold over the study's `duration`, and not the file's."""

    variables: list[str]
    options: Ints
    """Per variable, how many values it may take."""
    columns: slice
    """Its place in a design of the whole system, which sets this."""

    def __init__(self, settings: Any, model: Model, inputs: Inputs) -> None:
        self.settings, self.model = settings, model

    @property
    def operates(self) -> bool:
        """Whether it decides how pumps or valves run, and so could spend what the tanks hold."""
        return False

    @property
    def priced(self) -> bool:
        """Whether it may buy anything."""
        return type(self).cost is not Decision.cost

    @classmethod
    def wanted(cls, settings: Any) -> bool:
        """Whether a study has this sort of decision."""
        return True

    @classmethod
    def all_in(cls, batch: Batch) -> list[Self]:
        """The decisions of this sort behind a batch, for the metrics that need them."""
        decisions = getattr(batch.problem, "decisions", ())
        return [decision for decision in decisions if isinstance(decision, cls)]

    def part(self, batch: Batch) -> Array:
        """Its own columns of a batch's designs."""
        return batch.designs[:, self.columns]

    def join(self, problem: Problem) -> None:
        """Add any constraints, metrics, data or remarks to the problem, which has its elements."""
        return

    def formulated(self, problem: Problem) -> None:
        """Called once the problem has its objectives and constraints."""
        return

    def decode(self, genes: Ints) -> Array:
        """A row of numbers for each row of genes."""
        return genes

    def parts(self) -> list[Part]:
        """Its genes, in groups that `auto` changes together."""
        return [Part(self.options // 2, self.options, present=self.present())]

    def present(self) -> Ints:
        """The genes nearest to the network as it stands, which buy nothing if they need not."""
        return self.options // 2

    def check(self, designs: Array) -> None:
        """Raise a `ValueError` for designs that an engine could not safely take."""
        return

    def choices(self, designs: Array) -> Ints | None:
        """The columns of an engine's choices, for the options that it added to the model."""
        return None

    def vary(self, designs: Array, variants: Variants | None) -> Variants | None:
        """`variants`, with whatever else these designs change."""
        return variants

    def cost(self, batch: WaterBatch) -> Floats:
        """Per design, the price of what it buys."""
        return np.zeros(len(batch))

    def writable(self, design: Array) -> bool:
        """Whether EPANET would accept the design's file."""
        return True

    @abstractmethod
    def write(self, inp: Inp, design: Array) -> None:
        """Make its changes in a copy of the user's file."""

    @abstractmethod
    def read(self, file: WaterNetwork) -> Array:
        """The design that a file holds, or the nearest."""

    def cost_of_file(self, batch: WaterBatch) -> Floats:
        """As `cost`, for a batch of the file `batch.model.solved`."""
        return self.cost(batch)

    @abstractmethod
    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        """Its columns of `design.csv`, for a batch of one design."""

    @abstractmethod
    def read_rows(self, table: Table) -> Array:
        """The design in its rows of such a table."""

    def views(self, batch: WaterBatch) -> Views:
        """Its quantities, charts and tables, for a batch of one design."""
        return Views()

    def diagnose(self, batch: WaterBatch) -> Views:
        """Tables that take further simulations, for `pipefront evaluate`."""
        return Views()


def blocks(widths: Iterable[int]) -> list[slice]:
    """The places of parts that lie side by side."""
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]

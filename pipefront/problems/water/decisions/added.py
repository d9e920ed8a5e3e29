"""A sort of decision that a user writes in Python, as an edit of the network's file."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.views import Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.decisions import decision
from pipefront.problems.water.model import Model
from pipefront.settings import Settings, parse


class Decision(ABC):
    """A sort of decision of your own, for `register_decision`.

    The constructor gets the study's block, parsed as `settings_type`, and the network's file. It
    sets `variables`, and each one's count of `options`. A design is an option for each variable.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    variables: list[str]
    options: Any

    @abstractmethod
    def __init__(self, settings: Any, inp: Inp) -> None: ...

    @abstractmethod
    def write(self, inp: Inp, design: Ints) -> None:
        """Make a design's changes in a copy of the file. It may not add a node or a link."""

    @abstractmethod
    def read(self, inp: Inp) -> Any:
        """The design that a file holds."""

    def cost(self, design: Ints) -> float:
        return 0.0

    def rows(self, design: Ints) -> dict[str, Any]:
        """Further columns of `design.csv`, with a cell for each variable."""
        return {}


class Added(decision.Decision):
    """Each distinct design of it is simulated on a file of its own."""

    over_period = False

    def __init__(
        self, settings: Any, model: Model, inputs: Inputs, name: str, sort: type[Decision]
    ) -> None:
        super().__init__(settings, model, inputs)
        self.name = name
        self.own = sort(parse(sort.settings_type, settings or {}), model.given.inp.copy())
        self.variables = [str(variable) for variable in getattr(self.own, "variables", [])]
        self.options = np.array(getattr(self.own, "options", []), int)
        if (
            self.options.shape != (len(self.variables),)
            or self.options.min(initial=1) < 1
            or not self.variables
        ):
            raise InputError(
                f"{sort.__name__} must set `variables`, and a count of `options` for each."
            )
        model.rewrites.append(([model.new_column() for _ in self.variables], self.write))

    def check(self, designs: Array) -> None:
        if not ((designs >= 0) & (designs <= self.options - 1)).all():
            raise ValueError("a design has a value for each variable, from 0 to its last option")

    def present(self) -> Ints:
        try:
            return self.read(self.model.given)
        except InputError:
            return 0 * self.options

    def choices(self, designs: Array) -> Ints:
        return np.rint(designs).astype(np.int64)

    def cost(self, batch: WaterBatch) -> Floats:
        return np.array([self.own.cost(design) for design in self.choices(self.part(batch))], float)

    def write(self, inp: Inp, design: Array) -> None:
        self.own.write(inp, self.choices(design))

    def read(self, file: WaterNetwork) -> Ints:
        design = np.array(self.own.read(file.inp.copy()), int)
        if (
            design.shape != self.options.shape
            or not ((design >= 0) & (design < self.options)).all()
        ):
            raise InputError(f"'{self.name}' finds no option for each variable.", file.inp.name)
        return design

    def rows(self, batch: WaterBatch) -> dict[str, Any]:
        design = self.choices(self.part(batch)[0])
        return {"variable": self.variables, "option": design.tolist()} | self.own.rows(design)

    def read_rows(self, table: Table) -> Ints:
        """A variable without a row takes its first option."""
        design, given = np.zeros(len(self.options), int), table.numbers("option")
        for row, variable in enumerate(table.rows_of("variable", self.variables)):
            if given[row] not in range(self.options[variable]):
                table.fail(f"give an option from 0 to {self.options[variable] - 1}.", row)
            design[variable] = given[row]
        return design

    def views(self, batch: WaterBatch) -> Views:
        return Views(tables={self.name.capitalize(): self.rows(batch)})

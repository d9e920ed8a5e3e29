"""Choose diameters and levels for a given tree of gravity sewers, under steady flows."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.sewers.laying import Route
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, downstream_order
from pipefront.problems.expressions.scope import data
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import holds_design, read_design
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.settings import TreeSettings
from pipefront.problems.sewers.sizing.encodings import ENCODINGS
from pipefront.problems.sewers.sizing.limits import Bound, Limits, usable
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree, sort_goals

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm


class SteadySizing(SewerProblem):
    """A design is all diameters, then all upper inverts, then all lower inverts, in metres."""

    settings: TreeSettings

    def __init__(
        self, settings: TreeSettings, inputs: Inputs, sewer: Sewer, table: Table | None = None
    ) -> None:
        """`sewer` may be a forest. `table` is the one that it came from, if any."""
        super().__init__(settings, inputs, sewer)
        self._table = table
        self.route = Route(
            downstream_order(sewer.drains_to),
            sewer.drains_to,
            sewer.length,
            sewer.ground_up,
            sewer.ground_down,
            self.sizes,
            self.rules.offset,
            settings.pumps is not None,
        )
        self.encoding = ENCODINGS[settings.encoding](settings, sewer, self.route)
        self.variables, self.options = self.encoding.variables, self.encoding.options
        if not sewer.buried.all():
            self.hold(
                "no pipe ends below its outfall", "invert_down", "min", sewer.outfall[sewer.end]
            )

    def hold(self, title: str, metric: str, side: Literal["min", "max"], values: Floats) -> None:
        """Add a fixed limit on each pipe, which `dp` and the genes keep. NaN leaves a pipe free."""
        term = self.scope.names[metric]
        limit = data(values, term.unit, "pipe")
        self.constraints.append(Constraint.between(title, term, 1 if side == "max" else -1, limit))

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        self.bounds = Limits(self.sewer, self.sizes, self.rules, self.constraints)
        self._settle_flows()
        self.pipe_limits = self.limits_at(self.sewer.flow)
        """(pipes, sizes, 6): the slopes and depths that the rules allow at the design flows."""
        self.encoding.prepare(self.pipe_limits)
        if len(hopeless := np.flatnonzero(~usable(self.pipe_limits).any(1))):
            warn(
                f"at no size and slope can pipe {listing(self.sewer.pipes[k] for k in hopeless)} "
                "keep the rules. Check its flow, or relax the limits on velocity, filling or slope."
            )

    def limits_at(self, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        return self.bounds.at(flow, tighter)

    def decode(self, genes: Ints) -> Floats:
        return self.encoding.decode(genes, self.pipe_limits)

    def batch(self, designs: Array) -> SewerBatch:
        return SewerBatch(self, designs, self.sewer)

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[Bound] = ()) -> PipeTree:
        """At the design flows or at others, and within any further limits."""
        sewer = self.sewer if flow is None else replace(self.sewer, flow=flow)
        tighter = list(tighter)
        usual = flow is None and not tighter
        return PipeTree(
            sewer,
            self.route,
            self.pipe_limits if usual else self.limits_at(sewer.flow, tighter),
            self.basis,
            sort_goals(self.objectives, self.constraints, self.bounds.held),
            self.rules.constraints,
            partial(SewerBatch, self, sewer=sewer),
        )

    def algebraic_form(self) -> "AlgebraicForm":
        from pipefront.problems.sewers.sizing.algebra import SewerForm

        return SewerForm(self, self.pipe_tree())

    def read(self, content: bytes, name: str) -> SewerBatch:
        return self._by_reference(read_design(read_table(content, name), self.sewer.pipes))

    def as_given(self) -> SewerBatch:
        if self._table is None or not holds_design(self._table):
            raise InputError(
                "the table holds no design. Add columns 'diameter (mm)', 'invert_up (m)' and "
                "'invert_down (m)', or name a design with --design.",
                self.sewer.file,
            )
        return self._by_reference(read_design(self._table, self.sewer.pipes))

    def _by_reference(self, design: Floats) -> SewerBatch:
        return ScalarBatch(self, design[None], self.sewer)

    def _settle_flows(self) -> None:
        """A last chance to change the design flows, once `bounds` is known."""

"""Choose diameters and levels for a given tree of gravity sewers, under steady flows."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from pipefront.arrays import Array, Floats, Ints
from pipefront.errors import InputError, at, listing, warn
from pipefront.evaluators.sewers.laying import AT_TRUE_FLOWS
from pipefront.evaluators.sewers.limits import PUMPABLE
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.expressions.scope import data
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.sewers.batch import ScalarBatch, SewerBatch
from pipefront.problems.sewers.design_table import holds_design
from pipefront.problems.sewers.problem import SewerProblem
from pipefront.problems.sewers.settings import TreeSettings
from pipefront.problems.sewers.site.bounds import Bound
from pipefront.problems.sewers.sizing.encodings import ENCODINGS
from pipefront.problems.sewers.sizing.limits import Limits, usable
from pipefront.problems.sewers.sizing.pipe_tree import PipeTree, sort_goals
from pipefront.problems.sewers.sizing.tree_table import LOAD_KEYS

if TYPE_CHECKING:
    from pipefront.problems.forms.pyomo import AlgebraicForm


class SteadySizing(SewerProblem):
    """A design is all diameters, then all upper inverts, then all lower inverts, in metres, and
    where force mains are priced, a mark for each."""

    settings: TreeSettings

    def __init__(
        self, settings: TreeSettings, inputs: Inputs, sewer: Sewer, table: Table | None = None
    ) -> None:
        """`sewer` may be a forest. `table` is the one that it came from, if any."""
        if sewer.carried is None:
            _refuse_keys_of_tables(settings)
        super().__init__(settings, inputs, sewer)
        self._table = table
        self.encoding = ENCODINGS[settings.encoding](settings, self.sewer, self.basis)
        self.variables, self.options = self.encoding.variables, self.encoding.options
        if not sewer.buried.all():
            self.hold(
                "no pipe ends below its outfall", "invert_down", "min", sewer.outfall[sewer.end]
            )

    def hold(self, title: str, metric: str, side: Literal["min", "max"], values: Floats) -> None:
        """Add a fixed limit on each pipe, which `dp` and the genes keep. NaN leaves a pipe free."""
        term = self.scope.built_in.names[metric]
        limit = data(values, term.unit, "pipe")
        self.constraints.append(Constraint.between(title, term, 1 if side == "max" else -1, limit))

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        super().formulate(objectives, constraints)
        self.bounds = Limits(self.sewer, self.basis, self.fixed_limits)
        self.route = self.bounds.route
        self._settle_flows()
        self.pipe_limits = self.limits_at(self.sewer.flow)
        """(pipes, sizes, `COLUMNS`): the slopes and depths that the rules allow at those flows."""
        if self.basis.rainfall:
            first = self.batch(self.pipe_tree().fallback()[None])
            self.sewer = replace(self.sewer, flow=first.flow[0])
            self.pipe_limits = self.limits_at(self.sewer.flow)
        self.encoding.prepare(self.route, self.pipe_limits)
        self._check_prices()
        can_pump = self.pipe_limits[:, :, PUMPABLE] * bool(self.costs.force_main_term) > 0
        if len(hopeless := np.flatnonzero(~(usable(self.pipe_limits) | can_pump).any(1))):
            warn(
                f"at no size and slope can pipe {listing(self.sewer.pipes[k] for k in hopeless)} "
                "keep the rules. Check its flow, or relax the limits on velocity, filling or slope."
            )

    def limits_at(self, flow: Floats, tighter: Iterable[Bound] = ()) -> Floats:
        return self.bounds.at(flow, tighter)

    def decode(self, genes: Ints) -> Floats:
        return self.encoding.decode(
            genes, AT_TRUE_FLOWS if self.basis.rainfall else self.pipe_limits
        )

    def batch(self, designs: Array) -> SewerBatch:
        return SewerBatch(self, designs, self.sewer)

    def pipe_tree(self, flow: Floats | None = None, tighter: Iterable[Bound] = ()) -> PipeTree:
        """At the design flows or at others, and within any further limits."""
        sewer = self.sewer if flow is None else replace(self.sewer, flow=flow)
        tighter = list(tighter)
        usual = flow is None and not tighter
        goals = sort_goals(self.objectives, self.constraints, self.held)
        if goals.indices and self.costs.force_main_term:
            goals.obstacles.append("an index is not traded against force mains")
        return PipeTree(
            sewer,
            self.route,
            self.pipe_limits if usual else self.limits_at(sewer.flow, tighter),
            self.basis,
            goals,
            self.rules.constraints,
            partial(SewerBatch, self, sewer=sewer),
            partial(self.pipe_tree, tighter=tighter),
        )

    def algebraic_form(self) -> "AlgebraicForm":
        from pipefront.problems.sewers.sizing.algebra import SewerForm

        return SewerForm(self, self.pipe_tree())

    def read(self, content: bytes, name: str) -> SewerBatch:
        return self._by_reference(self._read_design(read_table(content, name)))

    def as_given(self) -> SewerBatch:
        if self._table is None or not holds_design(self._table):
            raise InputError(
                "the table holds no design. Add columns 'diameter (mm)', 'invert_up (m)' and "
                "'invert_down (m)', or name a design with --design.",
                self.sewer.file,
            )
        return self._by_reference(self._read_design(self._table))

    def _by_reference(self, design: Floats) -> SewerBatch:
        return ScalarBatch(self, design[None], self.sewer)

    def _settle_flows(self) -> None:
        """A last chance to change the design flows, once `bounds` is known."""

    def _check_prices(self) -> None:
        """Refuse a formula that turns negative even where the pipes lie as high as they can."""
        if self.costs.pumps or not self.costs.may_turn_negative:
            return
        tree = self.pipe_tree()
        batch = tree.steady(tree.fallback()[None])
        if (price := batch["least_price"][0]).min() < 0:
            pipe = price.argmin()
            depth, size = batch["depth"][:, 0, pipe].max(), 1000 * batch.diameter[0, pipe]
            with at("cost"):
                raise InputError(
                    f"the price turns negative for pipe {self.sewer.pipes[pipe]}, which must lie "
                    f"{depth:.1f} m deep at {size:g} mm. "
                    "Give formulas that hold there, or check the ground levels."
                )


def _refuse_keys_of_tables(settings: TreeSettings) -> None:
    keys = [(key,) for key in (*LOAD_KEYS, "roughness") if getattr(settings, key)]
    for key in keys + [("pumps", "force_main")] * bool(
        settings.pumps and settings.pumps.force_main
    ):
        with at(*key):
            raise InputError(
                "this is for a table with steady loads, and not for SWMM's. Remove it."
            )

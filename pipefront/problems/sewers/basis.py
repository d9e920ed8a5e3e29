"""The basis of design: all that a study says of its sewer besides the pipes themselves."""

from dataclasses import dataclass

import numpy as np

from pipefront.arrays import Floats
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.sewers.costs import Costs
from pipefront.problems.sewers.quality import Quality
from pipefront.problems.sewers.rules import Rules
from pipefront.problems.sewers.settings import Indices
from pipefront.problems.sewers.site.points import ClearancePoints
from pipefront.problems.sewers.site.rainfall import Rainfall


@dataclass(frozen=True)
class Basis:
    rules: Rules
    costs: Costs
    indices: Indices
    viscosity: float
    """0 for Manning's formula."""
    rainfall: Rainfall | None
    ground: ClearancePoints
    """Between manholes."""
    crossings: ClearancePoints
    line_drop: float = 0.0
    """How far the aligned line must step down at every manhole."""
    quality: Quality | None = None

    @property
    def formula(self) -> str:
        return "the Colebrook-White formula" if self.viscosity else "Manning's formula"

    @property
    def steps(self) -> Floats:
        """(leaving sizes, arriving sizes): the aligned line's least step down at a manhole."""
        offset = self.rules.offset
        growth = np.maximum(offset[:, None] - offset, 0)
        return np.maximum(self.rules.min_drop - growth, self.line_drop)

    def summits(self, sewer: Sewer) -> Floats:
        """The highest ground along each pipe."""
        highest = np.atleast_2d(np.maximum(sewer.ground_up, sewer.ground_down))[0].copy()
        np.maximum.at(highest, self.ground.pipe, self.ground.levels[:, 0])
        return highest

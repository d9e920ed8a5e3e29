"""A problem as pymoo states one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.core import problem as pymoo

from pipefront.arrays import Array, Ints
from pipefront.problems.forms.genes import nearest_genes
from pipefront.problems.problem import Evaluation, Problem


class PymooProblem(pymoo.Problem):
    """A variable per gene, and the violation as the one constraint.

    Values are rounded to the nearest option, so operators for real numbers work too.
    """

    def __init__(
        self, problem: Problem, evaluate: Callable[[Ints], Evaluation] | None = None
    ) -> None:
        super().__init__(
            n_var=len(problem.options),
            n_obj=len(problem.objectives),
            n_ieq_constr=1,
            xl=np.zeros(len(problem.options)),
            xu=np.maximum(problem.options - 1, 0.25),  # pymoo divides by the range.
            vtype=int,
        )
        self._options, self._judge = problem.options, evaluate or problem.evaluate

    def __deepcopy__(self, memo: dict[int, Any]) -> "PymooProblem":
        """pymoo's history copies the problem in every generation. The simulator is shared."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        found = self._judge(nearest_genes(np.asarray(x, float), self._options))
        out["F"], out["G"] = found.objectives, found.violation[:, None]

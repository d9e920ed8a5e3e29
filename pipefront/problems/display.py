"""A problem as a notebook shows it."""

from typing import Any

import numpy as np

from pipefront.display import facts_html
from pipefront.errors import listing


def problem_facts(problem: Any) -> dict[str, str | list[str]]:
    senses = {1: "minimize", -1: "maximize"}
    limits = (f"{c.text} in '{c.case}'" if c.case else c.text for c in problem.constraints)
    return {
        "network": ", ".join(f"{count:,} {per}s" for per, count in problem.census.items()),
        "variables": f"{len(problem.variables):,}: {listing(problem.variables, 5)}",
        "designs": f"about 10^{np.log10(problem.options).sum():,.0f}",
        "objectives": [f"{senses[goal.sign]} {goal.name}" for goal in problem.objectives],
        "limits": list(dict.fromkeys(limits)),
        "engine": problem.engine,
        "metrics": ", ".join(problem.metrics),
    }


def problem_html(problem: Any) -> str:
    return facts_html(type(problem).__name__, problem_facts(problem))

"""A problem as a notebook shows it, in a small HTML table. Users' text stays text."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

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


def facts_html(title: str, facts: Mapping[str, str | list[str]]) -> str:
    """A row for each fact that has a value, and a line for each entry of a list."""
    rows = []
    for name, value in facts.items():
        if lines := "<br>".join(map(escape, [value] if isinstance(value, str) else value)):
            cells = f'<th>{escape(name)}</th><td style="text-align:left">{lines}</td>'
            rows.append(f"<tr>{cells}</tr>")
    # The classes keep MathJax away from dollar signs.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"<p><b>{escape(title)}</b></p>{start}{''.join(rows)}</table>"

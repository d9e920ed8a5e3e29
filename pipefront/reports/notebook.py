"""Studies, results and figures as a notebook shows them."""

import base64
import io
from functools import partial
from html import escape
from typing import Any

from pipefront.problems.display import facts_html, problem_facts
from pipefront.reports.wording import budget_text, counted, shown_values, verifiers
from pipefront.studies.plan import Plan
from pipefront.studies.results.outcome import Outcome

_MOST_LIMITS = 5


def plan_html(plan: Plan) -> str:
    facts = problem_facts(plan.problem)
    facts |= {
        "solvers": ", ".join(configuration.label for configuration in plan.configurations),
        "runs": f"{counted(len(plan.seeds), 'seed')} each, {budget_text(plan.budget)}",
        "scenarios": ", ".join(plan.scenarios),
    }
    return facts_html(f"Study of {plan.settings.problem['kind']}", facts)


def outcome_html(outcome: Outcome) -> str:
    choice, found = outcome.choice, outcome.choice.assessment
    margins = (found.violations or found.tightest)[:_MOST_LIMITS]
    facts: dict[str, str | list[str]] = {
        **shown_values(outcome.problem, found),
        "placeholders": outcome.plan.placeholders,
        "front": counted(len(outcome.pool), "design") if len(outcome.names) > 1 else "",
        "found by": f"{choice.run.solver}, seed {choice.run.seed}",
        "broken limits" if found.violations else "tightest limits": [
            f"{m.constraint}: {m.shown(m.value)} {m.place}" for m in margins
        ],
        "faults": [*found.audit.faults, *filter(None, [found.failure])],
        "warnings": found.audit.warnings,
        "not checked": found.audit.unchecked,
    }
    verdict = f"Verified by {verifiers(found)}" if choice.verified else "No feasible design"
    return facts_html(verdict, facts)


class Figures(dict[str, Any]):
    """Matplotlib figures by name. They show in a notebook without pyplot, singly or together."""

    def __init__(self, figures: dict[str, Any]) -> None:
        super().__init__(figures)
        for figure in figures.values():
            figure._repr_png_ = partial(_png, figure)

    def _repr_html_(self) -> str:
        images = {name: base64.b64encode(_png(figure)).decode() for name, figure in self.items()}
        return "".join(
            f'<p><code>{escape(name)}</code></p><img src="data:image/png;base64,{image}">'
            for name, image in images.items()
        )


def _png(figure: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=96)
    return content.getvalue()

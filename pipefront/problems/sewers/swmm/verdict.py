"""The rules that every SWMM run of a design must keep, and the account of what a run covered."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pipefront.errors import listing
from pipefront.evaluators.sewers.swmm.simulator import Run
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.options import blind_spots, overridden
from pipefront.problems.audit import Audit
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.swmm.judge import CONTINUITY_LIMIT, Judge
from pipefront.problems.sewers.swmm.runs import Runs

_WARNING = re.compile(r"(WARNING \d+: .*?(?:Node|Conduit|Link|Gage)) (.+)")


def standing_rule(scope: Scope, text: str, title: str) -> Constraint:
    return replace(Constraint.parse(scope.built_in, text)[0], text=title, standing=True)


def continuity_rule(scope: Scope) -> Constraint:
    title = "SWMM's continuity error is within 2%, or no worse than the given model's"
    return standing_rule(scope, "excess_continuity_error <= 0 %", title)


def audit(runs: Runs, written: SwmmModel) -> Audit:
    """Of the first design, whose file is `written`."""
    found = Audit(unchecked=blind_spots(written), warnings=overridden(written))
    for judge, (run, *_) in zip(runs.judges, runs.runs):
        if not run.error:
            found += _of_run(judge, run, written)
    return found


def _of_run(judge: Judge, run: Run, written: SwmmModel) -> Audit:
    storm = f" in '{judge.name}'" if judge.name else ""
    flooded = np.count_nonzero(run.nodes.flooding)
    spill = (
        f"{flooded} node(s) flood, by {run.nodes.flooding.sum():,.4g} m³"
        if flooded
        else "no node floods"
    )
    checked = (
        f"The file was run from start to end ({run.duration / 3600:.4g} h){storm}, by "
        f"{written.routing} and with its own options: {spill}, and the continuity error is "
        f"{run.continuity:.2%}."
    )
    warnings = [f"SWMM gives {warning}." for warning in _gathered(run.warnings)]
    if abs(run.continuity) > CONTINUITY_LIMIT:
        warnings.append(
            f"SWMM's continuity error is {run.continuity:.1%}{storm}, which puts its results in "
            "doubt. A shorter ROUTING_STEP or a longer run may mend that."
        )
    if missed := judge.rain_missed(run):
        warnings.append(
            f"The run ends before the rain does{storm}, so {100 * missed:.3g}% of it was not "
            "simulated. Give that load case a longer `duration`."
        )
    if not run.nodes.inflow.any():
        warnings.append(f"No water reaches the sewer{storm}. Check the rain, inflows and dates.")
    return Audit([f"SWMM {run.version}"], [checked], warnings=warnings)


def _gathered(warnings: list[str]) -> list[str]:
    """One of each kind, with the elements that it concerns."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in warnings:
        parts = _WARNING.fullmatch(warning)
        kinds[parts[1] if parts else warning] += [parts[2]] if parts else []
    return [f"{kind} {listing(names, 5)}".strip() for kind, names in kinds.items()]

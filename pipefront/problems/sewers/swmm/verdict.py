"""The rules that every SWMM run of a design must keep, and the account of what a run covered."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pipefront.errors import listing
from pipefront.evaluators.sewers.swmm.simulator import SwmmRun
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.options import blind_spots, overridden
from pipefront.networks.sewers.swmm.storms import rain_on
from pipefront.problems.audit import Audit
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.swmm.judge import CONTINUITY_LIMIT, Judge
from pipefront.problems.sewers.swmm.runs import Runs

_PRESSED = 0.01
"""Water this far (m) above a rim presses on the cover."""
_AT_THE_END = 0.995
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


def _of_run(judge: Judge, run: SwmmRun, written: SwmmModel) -> Audit:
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
    if not run.nodes.inflow.any():
        warnings.append(f"No water reaches the sewer{storm}. Check the rain, inflows and dates.")
    found = Audit([f"SWMM {run.version}"], [checked], warnings=warnings)
    return found + _of_rain(judge.model, storm) + _of_levels(judge.model, run, storm)


def _of_rain(model: SwmmModel, storm: str) -> Audit:
    """How the wettest gauge was read, and whether the run holds all its rain."""
    if not (rain := max(rain_on(model).values(), key=lambda own: own.depth, default=None)):
        return Audit()
    unit, metres = ("in", 0.0254) if model.us else ("mm", 0.001)
    fallen = rain.depth_within(model.duration)
    checked = (
        f"{fallen / metres:.3g} {unit} of rain fell{storm}, in steps of {rain.step / 60:g} min."
    )
    missed = 1 - fallen / rain.depth if rain.depth else 0
    warning = (
        f"The run does not hold all the rain{storm}, so {100 * missed:.3g}% of it was not "
        "simulated. Check the dates, or let the run last longer."
    )
    return Audit(checked=[checked], warnings=[warning] * (missed > 1e-6))


def _of_levels(model: SwmmModel, run: SwmmRun, storm: str) -> Audit:
    """Water that stands high without counting as a flood."""
    nodes, names = run.nodes, np.array(model.nodes, object)
    above = np.where(model.outfalls | (nodes.flooding > 0), 0, nodes.head - nodes.rim)
    warnings = []
    if (pressed := above > _PRESSED).any():
        warnings.append(
            f"Water stands up to {above.max() / model.length_unit:.3g} {'ft' if model.us else 'm'} "
            f"above the ground{storm} at {listing(names[pressed], 20)}. The model seals those "
            "covers, so it counts as no flood. To forbid it, add the limit `freeboard >= 0 m`."
        )
    high = ~model.outfalls & (nodes.head > (model.floor + nodes.rim) / 2)
    if (rising := high & (nodes.time_of_peak > _AT_THE_END * run.duration)).any():
        warnings.append(
            f"The water is at its highest as the run ends{storm}, at {listing(names[rising])}. "
            "A longer run may flood there."
        )
    return Audit(warnings=warnings)


def _gathered(warnings: list[str]) -> list[str]:
    """One of each kind, with the elements that it concerns."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in warnings:
        parts = _WARNING.fullmatch(warning)
        kinds[parts[1] if parts else warning] += [parts[2]] if parts else []
    return [f"{kind} {listing(names, 5)}".strip() for kind, names in kinds.items()]

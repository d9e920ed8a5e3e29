"""The first study of a SWMM model: whichever a few simulations show to suit it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from pipefront.errors import InputError
from pipefront.evaluators.sewers.swmm.simulator import Draft
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.forest import why_not_laid
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.settings import parse
from pipefront.solvers.auto.solver import Auto
from pipefront.solvers.referee import Budget, BudgetSpent, Referee
from pipefront.studies.document import Document, quoted
from pipefront.studies.formulation import build_problem
from pipefront.studies.schema import StudySettings

Template = Callable[[str, bool], str]
"""A study's text, from the way in which it names the model and whether that is in US units."""
_PATIENCE = 10.0
"""The seconds that we wait for a run. A slower model gets the study that needs no trial."""
_TRIAL = Budget(evaluations=4)
_UPGRADE = """\
# {aim}. This study runs as it is: put in your own prices.
problem:
  kind: sewer-upgrade
  network: {network}

  # PLACEHOLDER prices. This may also name a table with the same columns.
  catalogue:
{catalogue}

  # pipes: [C1, "trunk-*", "tag:old"]      # by default, every circular conduit
  # parallel: true                         # a second pipe may be laid beside one
  # storage: {{nodes: [J1, J2], volumes: {volumes}, cost: 50000 + 900 * volume}}
  # load_cases:
  #   - {{name: climate change, rain_factor: 1.2}}

{goals}

budget: {{seconds: {seconds}}}
"""
_DRY = {
    "aim": "The cheapest works that leave no flooding",
    "goals": "objectives:\n  - minimize: cost\nconstraints:\n  - flood_volume <= 0 m3",
}
_FRONT = {
    "aim": "The trade between the cost of works and the flooding that is left",
    "goals": "objectives:\n  - minimize: cost\n  - minimize: flood_volume",
}
_MILLIMETRES = (
    200, 250, 300, 375, 450, 525, 600, 750, 900, 1050, 1200, 1500, 1800, 2100, 2400, 3000,
)  # fmt: skip
_INCHES = (8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48, 60, 72, 84, 96, 120)


def suited_study(inp: Inp, reference: str, sizing: Template) -> str:
    """An upgrade for a sewer that floods, and new sizes for one that is dry or yet to be built.

    A tree of pipes under a kinematic wave is taken for the latter. If a short search finds no
    design, the study is the front of cost and flooding, on which the sewer as it is always lies.
    """
    model = SwmmModel(inp)
    judge = Judge(model, Companions(model, Inputs(Path())))
    given = judge.draft(judge.text, Draft(patience=_PATIENCE))
    left = len(why_not_laid(model)) / model.conduits.sum()
    dry = not given.nodes.flooding.any()
    is_plan = not model.dynamic and not left and model.conduits.all()
    templates: list[Template] = [sizing] * bool(given.error or is_plan or (dry and left < 0.5))
    templates.append(partial(_upgrade, goals=_DRY, seconds=60))
    for template in templates if given.whole or given.error else []:
        if _has_design(template(quoted(inp.name), model.us)):
            return template(reference, model.us)
    seconds = 60 if given.checked().whole else 900
    return _upgrade(reference, model.us, _FRONT, seconds)


def _upgrade(network: str, us: bool, goals: dict[str, str], seconds: int) -> str:
    sizes, unit, metres = (_INCHES, "in", 0.0254) if us else (_MILLIMETRES, "mm", 0.001)
    length, per = (0.3048, "ft") if us else (1, "m")
    prices = (round(length * (250 + 900 * (size * metres) ** 1.5) / 5) * 5 for size in sizes)
    rows = (
        f"    - {{diameter: {size} {unit}, cost: {price} per {per}}}"
        for size, price in zip(sizes, prices)
    )
    volumes = "[5000 ft3, 20000 ft3]" if us else "[200 m3, 500 m3]"
    return _UPGRADE.format(
        network=network, catalogue="\n".join(rows), volumes=volumes, seconds=seconds, **goals
    )


def _has_design(study: str) -> bool:
    def stop_at_the_first(referee: Referee) -> None:
        if referee.best is not None and referee.best.feasible[0]:
            raise BudgetSpent

    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        settings = parse(StudySettings, Document.read(study.encode(), "study.yaml").data)
        referee = Referee(build_problem(settings, Inputs(Path())), _TRIAL, watch=stop_at_the_first)
        with suppress(BudgetSpent):
            Auto().solve(referee, np.random.default_rng(0))
        return referee.best is not None and bool(referee.best.feasible[0])
    return False

"""A first study of a sewer, from a table of pipes or a SWMM model."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipefront.errors import InputError
from pipefront.evaluators.sewers.swmm.simulator import Draft
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, drained, read_pipes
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

_MANNING = 0.013
_STUDY = """\
# Least-cost {aim}. This study runs as it is: put in your own prices and rules.
problem:
  kind: {kind}
  network: {network}
{particulars}
  diameters: {diameters}
  diameter_unit: {unit}

  # A published cost model, as a PLACEHOLDER. Name another, or write your own formulas.
  cost: meredith-1972

  rules:
    min_cover: {cover}
    max_filling: {filling}
    max_velocity: {fastest}
    min_slope:      # each holds from its size up, and gives about {cleansing} running full
{slopes}
{further_rules}
objectives:
  - minimize: cost

budget: {{seconds: 10}}
"""
_SLOPES = (0.004, 0.0028, 0.0022, 0.0015, 0.0012, 0.001, 0.0008)
SI_FIGURES = {
    "diameters": [200, 250, 300, 375, 450, 525, 600, 750, 900, 1200, 1500, 1800, 2100, 2400, 3000],
    "unit": "mm",
    "cover": "1.2 m",
    "fastest": "5 m/s",
    "cleansing": "0.6 m/s",
    "precision": "1 mm",
    "drop": "30 mm",
    "per_person": "200 L/d",
    "intensity": "1500 / (duration + 10)**0.8      # mm/h, of minutes",
}
US_FIGURES = {
    "diameters": [8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48, 60, 72, 84, 96, 120],
    "unit": "in",
    "cover": "4 ft",
    "fastest": "15 ft/s",
    "cleansing": "2 ft/s",
    "precision": "0.01 ft",
    "drop": "0.1 ft",
    "per_person": "80 gallon/day",
    "intensity": "60 / (duration + 10)**0.8      # of minutes\n    unit: in/h",
}
_SIZING = {"aim": "sewer diameters and levels", "kind": "sewer-sizing"}
_LAYOUT = {"aim": "sewer layout, diameters and levels", "kind": "sewer-layout"}
_ROUTING = "  routing: swmm      # by the file's own routing, rainfall and inflows\n"
_PEOPLE = """\
  per_person: {per_person}
  peaking_factor: harmon
  # infiltration: 0.1 L/s per km
"""
_RAIN = """\
  rainfall:      # a PLACEHOLDER: put in your own design storm
    intensity: {intensity}
    entry_time: 10 min
"""
_TABLE_RULES = """\
    min_drop: {drop}
    # min_shear: 1.5 Pa
    # low_flow: max(dry_flow, 1.5 L/s)      # at which that shear must hold
"""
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


def table_study(table: Table, reference: str) -> str:
    if "from" not in table or "to" not in table:
        raise InputError(
            "this is no table of sewer pipes, which has the columns pipe, from, to, length,"
            " ground_up, ground_down, and flow or inflow. Name such a table, or an .inp file.",
            table.file,
        )
    sewer, kind = read_pipes(table, _MANNING), _SIZING
    us = table.columns["length"].unit.lower() in ("ft", "feet")
    style, loads = US_FIGURES if us else SI_FIGURES, _loads(table)
    particulars = f"{loads}  manning: {_MANNING}\n  level_precision: {{precision}}\n".format(
        **style
    )
    try:
        drained(sewer)
    except InputError:
        if "flow" in table:  # Design flows fit one layout only.
            raise
        outlets = ", ".join(map(quoted, _outlets(sewer)))
        kind = _LAYOUT
        particulars += f"  outlet: [{outlets}]      # a guess from the table: check it\n"
    rules, filling = _TABLE_RULES.format(**style), 0.8 if loads == _RAIN else 0.75
    return _study(reference, us, filling, rules, particulars=particulars, **kind)


def _study(network: str, us: bool, filling: float, further_rules: str, **parts: str) -> str:
    style: dict[str, Any] = US_FIGURES if us else SI_FIGURES
    slopes = (
        f"      {size} {style['unit']}: {slope}" for size, slope in zip(style["diameters"], _SLOPES)
    )
    rules = {"filling": filling, "slopes": "\n".join(slopes), "further_rules": further_rules}
    return _STUDY.format(network=network, **rules, **parts, **style)


def _loads(table: Table) -> str:
    """The keys that turn the table's columns into flows."""
    if "flow" in table or "inflow" in table:
        return ""
    if "population" in table:
        return _PEOPLE
    if "area" not in table or "runoff_coefficient" not in table:
        table.fail(
            "the pipes have no loads. Add a column 'flow (L/s)', 'inflow (L/s)' or 'population', "
            "or 'area (ha)' with 'runoff_coefficient'."
        )
    return _RAIN


def _outlets(sewer: Sewer) -> list[str]:
    """In each connected part, the lowest node of those that no pipe leaves, or else of all."""
    import networkx

    graph = networkx.Graph(zip(sewer.start.tolist(), sewer.end.tolist()))
    starts = set(sewer.start.tolist())
    return [
        sewer.nodes[min(part, key=lambda node: (node in starts, sewer.ground[node], node))]
        for part in networkx.connected_components(graph)
    ]


def swmm_study(inp: Inp, reference: str) -> str:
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
    templates: list[Template] = [_routed_sizing] * bool(
        given.error or is_plan or (dry and left < 0.5)
    )
    templates.append(partial(_upgrade, goals=_DRY, seconds=60))
    for template in templates if given.whole or given.error else []:
        if _has_design(template(quoted(inp.name), model.us)):
            return template(reference, model.us)
    seconds = 60 if given.checked().whole else 900
    return _upgrade(reference, model.us, _FRONT, seconds)


def _routed_sizing(network: str, us: bool) -> str:
    """Without a least drop or rounded levels, which the levels that stay might defeat."""
    return _study(network, us, 0.8, "", particulars=_ROUTING, **_SIZING)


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

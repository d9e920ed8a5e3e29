"""A first study of a sewer, from a SWMM file or a table of pipes."""

from typing import Any

from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.sewer import Sewer, drained, read_pipes
from pipefront.studies.document import quoted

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
_SI = {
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
_US = {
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


def swmm_study(inp: Inp, reference: str) -> str:
    """Without a least drop or rounded levels, which the levels that stay might defeat."""
    from pipefront.starters.drainage import suited_study

    return suited_study(
        inp, reference, lambda name, us: _study(name, us, 0.8, "", particulars=_ROUTING, **_SIZING)
    )


def table_study(table: Table, reference: str) -> str:
    if "from" not in table or "to" not in table:
        raise InputError(
            "this is no table of sewer pipes, which has the columns pipe, from, to, length,"
            " ground_up, ground_down, and flow or inflow. Name such a table, or an .inp file.",
            table.file,
        )
    sewer, kind = read_pipes(table, _MANNING), _SIZING
    us = table.columns["length"].unit.lower() in ("ft", "feet")
    style, loads = _US if us else _SI, _loads(table)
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
    style: dict[str, Any] = _US if us else _SI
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

"""A first study of a sewer, from a SWMM file or a table of pipes."""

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
    max_filling: 0.82
    max_velocity: {fastest}
    # min_velocity: {slowest}

objectives:
  - minimize: cost

budget: {{seconds: 10}}
"""
_SI = {
    "diameters": [200, 250, 300, 400, 500, 600, 700, 800, 1000, 1200, 1500, 1800, 2100, 2400, 3000],
    "unit": "mm",
    "cover": "1 m",
    "fastest": "5 m/s",
    "slowest": "0.6 m/s",
}
_US = {
    "diameters": [8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48, 60, 72, 84, 96, 120],
    "unit": "in",
    "cover": "3 ft",
    "fastest": "15 ft/s",
    "slowest": "2 ft/s",
}
_SIZING = {"aim": "sewer diameters and levels", "kind": "sewer-sizing"}
_LAYOUT = {"aim": "sewer layout, diameters and levels", "kind": "sewer-layout"}


def swmm_study(inp: Inp, reference: str) -> str:
    from pipefront.starters.drainage import suited_study

    def sizing(network: str, us: bool) -> str:
        routing = "  routing: swmm      # by the file's own routing, rainfall and inflows\n"
        return _STUDY.format(network=network, particulars=routing, **_SIZING, **_US if us else _SI)

    return suited_study(inp, reference, sizing)


def table_study(table: Table, reference: str) -> str:
    if "from" not in table or "to" not in table:
        raise InputError(
            "this is no table of sewer pipes, which has the columns pipe, from, to, length,"
            " ground_up, ground_down, and flow or inflow. Name such a table, or an .inp file.",
            table.file,
        )
    sewer, kind, particulars = read_pipes(table, _MANNING), _SIZING, f"  manning: {_MANNING}\n"
    if "flow" not in table and "inflow" not in table:
        table.fail("the pipes have no loads. Add a column 'flow (L/s)' or 'inflow (L/s)'.")
    try:
        drained(sewer)
    except InputError:
        if sewer.inflow is None:  # Design flows fit one layout only.
            raise
        outlets = ", ".join(map(quoted, _outlets(sewer)))
        kind = _LAYOUT
        particulars += f"  outlet: [{outlets}]      # a guess from the table: check it\n"
    style = _US if table.columns["length"].unit.lower() in ("ft", "feet") else _SI
    return _STUDY.format(network=reference, particulars=particulars, **kind, **style)


def _outlets(sewer: Sewer) -> list[str]:
    """In each connected part, the lowest node of those that no pipe leaves, or else of all."""
    import networkx

    graph = networkx.Graph(zip(sewer.start.tolist(), sewer.end.tolist()))
    starts = set(sewer.start.tolist())
    return [
        sewer.nodes[min(part, key=lambda node: (node in starts, sewer.ground[node], node))]
        for part in networkx.connected_components(graph)
    ]

"""A first study of an EPANET network, with limits that the network is seen to meet."""

from dataclasses import dataclass, replace

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import write_csv
from pipefront.networks.units import INCH, unit
from pipefront.networks.water.catalogue import REAL_SIZES
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.studies.document import quoted

_DAY = 86_400
_MOST_LINK_STEPS = 100_000  # Beyond this, one design takes a noticeable part of a second.
_STARVED = 0.05  # The share of junctions below zero pressure that marks a network as too small.
_CUT_OFF = -1000  # EPANET shows a demand that nothing can supply as a vast suction.
_USUAL_SIZES = 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48, 60, 72, 96, 120, 144, 180, 216  # in

_STUDY = """\
# Least-cost pipe sizes. This study runs as it is: put in your own prices and limits.
problem:
  kind: pipe-sizing
  network: {network}

  # {origin}
  # The prices are PLACEHOLDERS, from the diameter alone. Replace them with your own,
  # here or in a table (catalogue: pipes.csv).
  catalogue:
{catalogue}

{limit}
{times}
  # pipes: [{pipe}]  # size only these: ids, patterns or tag:NAME
  # action: duplicate  # lay parallel pipes rather than replace

objectives:
  - minimize: cost
  # - maximize: network_resilience  # a second objective gives a front of designs

# constraints:
#   - velocity <= {velocity}

# A first look. A large network repays a longer search.
budget: {{seconds: 10}}
"""


@dataclass(frozen=True)
class _Style:
    """The units and round figures of a unit system."""

    diameter: str
    length: str
    pressure: str
    usual_pressure: float
    velocity: str
    nominal_inch: float


_SI = _Style("mm", "m", "m", 20, "2 m/s", 0.025)
_US = _Style("in", "ft", "psi", 30, "7 ft/s", INCH)


def water_study(inp: Inp, reference: str, table_name: str) -> tuple[str, bytes | None]:
    """The study, and the table of least pressures that it names, if it needs one."""
    network = read_network(inp)
    if not len(network.pipes):
        raise InputError("this network has no pipes to size. Add some under [PIPES].", inp.name)
    style = _US if network.units.us else _SI
    own = network.diameter[network.pipes]
    sizes, origin = np.unique(own[_is_real(own)]), "The sizes are the file's own."
    times = _times(network, sizes.max(initial=0.3))
    if len(sizes) < 3:
        sizes = _with_usual_sizes(network, sizes, style, times)
        origin = "The file has too few sizes to choose among, so usual ones are added."
    trials = [_simulate(network, sizes[-1], times, everywhere) for everywhere in (False, True)]
    limit, table = _limit(network, trials, style, table_name)
    study = _STUDY.format(
        network=reference,
        origin=origin,
        catalogue="\n".join(_entry(size, style) for size in sizes),
        limit=limit,
        times=_times_entry(network, times),
        pipe=quoted(network.links[network.pipes[0]]),
        velocity=style.velocity,
    )
    return study, table


def _is_real(diameter: Floats) -> Bools:
    return (diameter >= REAL_SIZES[0]) & (diameter <= REAL_SIZES[1])


def _simulate(
    network: WaterNetwork, size: float, times: tuple[float, ...], everywhere: bool
) -> States:
    """The network with `size` in place of its placeholders, or of every pipe."""
    diameter, pipes = network.diameter.copy(), network.pipes
    diameter[pipes[~_is_real(diameter[pipes]) | everywhere]] = size
    options = LinkOptions.fixed(network)
    options.variable[pipes] = 0
    engine = EpanetEngine(network, replace(options, diameter=diameter[:, None]), Load(times=times))
    return engine.solve(np.zeros((1, 1), int))


def _times(network: WaterNetwork, size: float) -> tuple[float, ...]:
    """No times, for the whole period, if that is quick and sound. Else the first day's peak."""
    if not network.duration:
        return ()
    link_steps = len(network.links) * network.duration / network.step
    quick = network.duration <= 3 * _DAY and link_steps <= _MOST_LINK_STEPS
    if quick and _supplied(_simulate(network, size, (), False)).all():
        return ()
    hours = tuple(range(0, int(min(network.duration, _DAY)) + 1, 3600))
    day = _simulate(network, size, hours, False)
    return (hours[np.where(_supplied(day), day.demand[:, 0].sum(axis=1), -1).argmax()],)


def _supplied(trial: States) -> Bools:
    """Per state, whether water reaches every junction."""
    return trial.converged[0] & (trial.pressure[:, 0].min(axis=1) > _CUT_OFF)


def _times_entry(network: WaterNetwork, times: tuple[float, ...]) -> str:
    if not times:
        return ""
    return (
        f"\n  # The first day's peak. Remove this to check every step of the"
        f" {network.duration / 3600:g} h.\n  times: [{times[0] / 3600:g} h]\n"
    )


def _with_usual_sizes(
    network: WaterNetwork, own: Floats, style: _Style, times: tuple[float, ...]
) -> Floats:
    """The usual sizes, as far as the first that gives every junction the usual pressure."""
    usual = np.round(np.array(_USUAL_SIZES) * style.nominal_inch, 12)
    wanted = unit(style.pressure).to_si(style.usual_pressure)
    for largest in usual[usual >= own.max(initial=0.3) * 0.97]:
        trial = _simulate(network, largest, times, True)
        if trial.converged[0] and trial.pressure.min() >= wanted:
            break
        if trial.converged[0] and (np.abs(trial.flow) < 0.25 * largest**2).all():
            break  # Water barely moves, so a larger pipe would gain nothing.
    apart = ~np.isclose(usual[:, None], own, rtol=0.03).any(axis=1)
    return np.union1d(own, usual[apart & (usual <= largest)])


def _entry(size: float, style: _Style) -> str:
    price = 1100 * size**1.5 * unit(style.length).factor
    diameter = size / unit(style.diameter).factor
    return (
        f"    - {{diameter: {diameter:.10g} {style.diameter},"
        f" cost: {float(f'{price:.4g}'):g} per {style.length}}}"
    )


def _limit(
    network: WaterNetwork, trials: list[States], style: _Style, table_name: str
) -> tuple[str, bytes | None]:
    """A limit that the network meets as it stands, and with the largest pipes."""
    solved = [trial.pressure.min(axis=(0, 1)) for trial in trials if trial.converged[0]]
    usual = f"{style.usual_pressure:g} {style.pressure}"
    if not solved:
        warn(f"EPANET cannot balance {network.inp.name} as it stands. Check it in EPANET first.")
        return f"  min_pressure: {usual}", None
    each = np.array(solved) / unit(style.pressure).factor
    # A network that is far too small is here to be enlarged, not matched.
    if len(each) == 2 and (each[0] < 0).mean() - (each[1] < 0).mean() > _STARVED:
        each = each[1:]
    least = np.minimum(np.floor(each.min(axis=0) - 0.05), style.usual_pressure)
    if least.min() >= style.usual_pressure / 2:
        comment = "  # At every junction. These sizes can meet it; put in your own standard."
        return f"{comment}\n  min_pressure: {least.min():g} {style.pressure}", None
    note = f"Some junctions cannot be held to {usual}, such as those at pump inlets or tanks."
    if (cut_off := least < _CUT_OFF).any():
        names = listing(quoted(network.junctions[k]) for k in np.flatnonzero(cut_off))
        note = f"EPANET finds no supply for junctions {names}, so no real limit binds them."
        warn(f"{note} Check the network before you design.")
        least[cut_off] = 2 * least[cut_off] if cut_off.all() else np.nan  # A column needs a value.
    table = write_csv({"junction": network.junctions, f"least ({style.pressure})": least})
    return (
        f"  # {note}\n"
        f"  # The table's column `least` asks of each {usual}, or less where it has less.\n"
        f"  node_data: {table_name}\n  min_pressure: least"
    ), table

"""A first study of an EPANET network, with limits that the network is seen to meet."""

from dataclasses import dataclass, replace

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing, warn
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import write_csv
from pipefront.networks.units import INCH, unit
from pipefront.networks.water.catalogue import REAL_SIZES
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import WaterNetwork, read_network
from pipefront.problems.water.selection import has_demand
from pipefront.problems.water.verification.limits import unserved
from pipefront.studies.document import quoted

_DAY = 86_400
_MOST_LINK_STEPS = 100_000  # Beyond this, one design takes a noticeable part of a second.
_STARVED = 0.05  # The share of junctions below zero pressure that marks a network as too small.
_MOSTLY = 0.9  # A real model has a few pinhole pipes, which stand for leaks or throttles.
_USUAL_SIZES = 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48, 60, 72, 96, 120, 144, 180, 216  # in

_STUDY = """\
# Least-cost pipe sizes. This study runs as it is: put in your own prices and limits.
problem:
  kind: {kind}
  network: {network}

  # {origin}
  # The prices are PLACEHOLDERS, from the diameter alone. Replace them with your own,
  # here or in a table (catalogue: pipes.csv), and give each size its `roughness`.
  catalogue:
{catalogue}

{entries}

  # A fire at each customer's junction, one at a time:
  # load_cases:
  #   - name: fire
  #     at_each: has:demand
  #     fire_flow: {style.fire_flow}
  #     min_pressure: {style.fire_pressure}
  #     except: fails:largest  # leave out, and name, those that no pipe size can serve{event}

objectives:
  - minimize: cost
  # - maximize: network_resilience  # a second objective gives a front of designs

# constraints:
#   - velocity <= {style.velocity}

# A first look. A large network repays a longer search.
budget: {{seconds: 10}}
"""
_EXISTING = """\
  # The file looks like a network in the ground, so a pipe may stay, at no cost, or grow. The
  # cost is then 0 until you ask for more than it gives: a higher pressure, or the fires below.
  # To size all pipes afresh, remove these two lines.
  keep: true
  shrink: false"""
_RULES = """\
  pipes: ["*"]  # those to size: ids such as {pipe}, patterns or tag:NAME
  {off}bottlenecks: false  # no new pipe lies between two larger ones
  # one_size: run  # one size along each unbranched run
  # min_diameter: {least}
  # action: duplicate  # lay parallel pipes rather than replace"""


@dataclass(frozen=True)
class _Style:
    """The units and round figures of a unit system."""

    diameter: str
    length: str
    pressure: str
    usual_pressure: float
    velocity: str
    nominal_inch: float
    fire_flow: str
    fire_pressure: str


_SI = _Style("mm", "m", "m", 20, "2 m/s", 0.025, "15 L/s", "10 m")
_US = _Style("in", "ft", "psi", 30, "7 ft/s", INCH, "1000 gpm", "20 psi")


def water_study(inp: Inp, reference: str, table_name: str) -> tuple[str, bytes | None]:
    """The study, and the table of least pressures that it names, if it needs one."""
    network = read_network(inp)
    if not len(network.pipes):
        raise InputError("this network has no pipes to size. Add some under [PIPES].", inp.name)
    style = _US if network.units.us else _SI
    own = network.diameter[network.pipes]
    sizes, origin = np.unique(own[_is_real(own)]), "The sizes are the file's own."
    existing = len(sizes) >= 3 and _is_real(own).mean() > _MOSTLY
    load = _load(network, 0.0 if existing else sizes.max(initial=0.3))
    if len(sizes) < 3:
        sizes = _with_usual_sizes(network, sizes, style, load)
        origin = "The file has too few sizes to choose among, so usual ones are added."
    trials = _trials(network, sizes[-1], load, existing)
    dry = _dry(network, trials)
    limit, table = _limit(network, trials, dry, style, table_name)
    pipe = quoted(network.links[network.pipes[0]])
    entries = [
        limit,
        _times_entry(network, load.times),
        _dry_entry(network, dry),
        _pump_entries(network, load, trials[:1] if existing else trials),
        _EXISTING * bool(existing),
        _RULES.format(least=_size(sizes[0], style), pipe=pipe, off="# " * bool(load.running)),
    ]
    study = _STUDY.format(
        kind="water-system" if load.running else "pipe-sizing",
        network=reference,
        origin=origin,
        catalogue="\n".join(_entry(size, style) for size in sizes),
        entries="\n\n".join(filter(None, entries)),
        event=_event_entry(network, load),
        style=style,
    )
    return study, table


def _is_real(diameter: Floats) -> Bools:
    return (diameter >= REAL_SIZES[0]) & (diameter <= REAL_SIZES[1])


def _simulate(network: WaterNetwork, size: float, load: Load, everywhere: bool) -> States:
    """The network with `size` in place of its placeholders, or of every pipe. 0 changes none."""
    diameter, pipes = network.diameter.copy(), network.pipes
    if size:
        diameter[pipes[~_is_real(diameter[pipes]) | everywhere]] = size
    options = LinkOptions.fixed(network)
    options.variable[pipes] = 0
    engine = EpanetEngine(network, replace(options, diameter=diameter[:, None]), load)
    return engine.solve(Overrides())


def _load(network: WaterNetwork, size: float) -> Load:
    """The file's own if that supplies everyone at some time, or else with its idle pumps on."""
    loads, pumps = [Load()], tuple(network.links[pump] for pump in network.pumps)
    if pumps and not _simulate(network, size, Load(times=(0,)), False).speed.any():
        loads.append(Load(running=pumps))
    for load in loads:
        if (times := _times(network, size, load)) is not None:
            return replace(load, times=times)
    return Load(times=(0,) if network.duration else ())


def _times(network: WaterNetwork, size: float, load: Load) -> tuple[float, ...] | None:
    """No times, for the whole period, if that is quick and sound. Else the first day's peak."""
    link_steps = len(network.links) * network.duration / network.step
    quick = network.duration <= 3 * _DAY and link_steps <= _MOST_LINK_STEPS
    if quick and _supplied(_simulate(network, size, load, False)).all():
        return ()
    hours = tuple(range(0, int(min(network.duration, _DAY)) + 1, 3600))
    for times in (hours, hours[:1]):  # The day may fail to converge after a sound start.
        day = _simulate(network, size, replace(load, times=times), False)
        if (supplied := _supplied(day)).any():
            return (times[np.where(supplied, day.required[:, 0].sum(axis=1), -np.inf).argmax()],)
    return None


def _supplied(trial: States) -> Bools:
    """Per state, whether water reaches every customer."""
    return trial.converged[0] & ~unserved(trial)[:, 0].any(axis=1)


def _trials(network: WaterNetwork, largest: float, load: Load, existing: bool) -> list[States]:
    """The network as it stands and with the largest pipes, or whichever of those works."""
    trials = [_simulate(network, 0.0 if existing else largest, load, False)]
    trials.append(_simulate(network, largest, load, True))
    solved = [trial for trial in trials if trial.converged[0]]
    if not solved:
        warn(f"EPANET cannot balance {network.inp.name} as it stands. Check it in EPANET first.")
        return []
    dry = [np.count_nonzero(unserved(trial).any(axis=(0, 1))) for trial in solved]
    working = [trial for trial, count in zip(solved, dry) if count == min(dry)]
    # A network that is far too small is here to be enlarged, not matched.
    starved = [(trial.pressure.min(axis=0) < 0).mean() for trial in working]
    return working[-1:] if starved[0] - starved[-1] > _STARVED else working


def _dry(network: WaterNetwork, trials: list[States]) -> Bools:
    """The customers whom no pipe size helps."""
    dry = np.zeros(len(network.junctions), bool)
    for trial in trials:
        dry |= unserved(trial).any(axis=(0, 1))
    if dry.any():
        warn(
            f"no water reaches junction {listing(np.compress(dry, network.junctions))}, even "
            "through the largest pipes. Check the valves, pumps and closed pipes that lead there."
        )
    return dry


def _dry_entry(network: WaterNetwork, dry: Bools) -> str:
    """A few may be set aside. A network that leaves more dry has to be mended first."""
    if not 0 < dry.mean() <= _STARVED:
        return ""
    names = ", ".join(map(quoted, np.compress(dry, network.junctions).tolist()))
    comment = "  # The model leaves these customers without water. Mend it, and remove this."
    return f"{comment}\n  allow_cut_off: [{names}]"


def _pump_entries(network: WaterNetwork, load: Load, trials: list[States]) -> str:
    lines = []
    if load.running:
        lines += ["  # The file's pumps never run, so the study chooses which do.", "  pumps:"]
        lines += [f"    {quoted(pump)}: {{schedule: 24 h}}" for pump in load.running]
    past = np.any([trial.past_curve.any(axis=(0, 1)) for trial in trials], axis=0)
    if past.any():
        names = listing(quoted(network.links[pump]) for pump in network.pumps[past])
        lines += [
            f"  # Pump {names} runs past the end of its curve. Remove this to forbid that.",
            "  allow_runout: true",
        ]
    return "\n".join(lines)


def _event_entry(network: WaterNetwork, load: Load) -> str:
    """Without this, a fire would burn for the whole of the file's period."""
    start = max(load.times, default=0) / 3600
    return f"\n  #     start: {start:g} h\n  #     duration: 2 h" if network.duration else ""


def _times_entry(network: WaterNetwork, times: tuple[float, ...]) -> str:
    if not times:
        return ""
    return (
        f"  # The first day's peak. Remove this to check every step of the"
        f" {network.duration / 3600:g} h.\n  times: [{times[0] / 3600:g} h]"
    )


def _with_usual_sizes(network: WaterNetwork, own: Floats, style: _Style, load: Load) -> Floats:
    """The usual sizes, as far as the first that gives every junction the usual pressure."""
    usual = np.round(np.array(_USUAL_SIZES) * style.nominal_inch, 12)
    wanted = unit(style.pressure).to_si(style.usual_pressure)
    for largest in usual[usual >= own.max(initial=0.3) * 0.97]:
        trial = _simulate(network, largest, load, True)
        if trial.converged[0] and trial.pressure.min() >= wanted:
            break
        if trial.converged[0] and (np.abs(trial.flow) < 0.25 * largest**2).all():
            break  # Water barely moves, so a larger pipe would gain nothing.
    apart = ~np.isclose(usual[:, None], own, rtol=0.03).any(axis=1)
    return np.union1d(own, usual[apart & (usual <= largest)])


def _size(size: float, style: _Style) -> str:
    return f"{size / unit(style.diameter).factor:.10g} {style.diameter}"


def _entry(size: float, style: _Style) -> str:
    price = float(f"{1100 * size**1.5 * unit(style.length).factor:.4g}")
    return f"    - {{diameter: {_size(size, style)}, cost: {price:g} per {style.length}}}"


def _limit(
    network: WaterNetwork, trials: list[States], dry: Bools, style: _Style, table_name: str
) -> tuple[str, bytes | None]:
    """A limit on the customers' pressures that each of the trials meets."""
    usual = f"{style.usual_pressure:g} {style.pressure}"
    bound, where = has_demand(network), "\n  pressure_at: has:demand  # spares the others"
    if bound.all() or not bound.any():
        bound, where = np.ones_like(bound), ""
    bound &= ~dry
    if not trials or dry.mean() > _STARVED or not bound.any():
        return f"  min_pressure: {usual}", None
    lowest = np.min([trial.pressure.min(axis=(0, 1)) for trial in trials], axis=0)
    lowest *= network.specific_gravity / unit(style.pressure).factor
    least = np.minimum(np.floor(lowest - 0.05), style.usual_pressure)[bound]
    if least.min() >= style.usual_pressure / 2 and not dry.any():
        comment = "  # At every customer's junction. These sizes meet it; put in your own standard."
        return f"{comment}\n  min_pressure: {least.min():g} {style.pressure}{where}", None
    cells = dict.fromkeys(network.junctions, "none")
    cells |= zip(np.compress(bound, network.junctions).tolist(), (f"{v:g}" for v in least))
    return (
        f"  # Some customers cannot be held to {usual}. The table's column `least` asks that of\n"
        "  # each, or less where it has less.\n"
        f"  node_data: {table_name}\n  min_pressure: least{where}"
    ), write_csv({"junction": list(cells), f"least ({style.pressure})": list(cells.values())})

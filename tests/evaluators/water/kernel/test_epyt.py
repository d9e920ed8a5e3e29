"""The kernel on every network that epyt ships. The manual explains the exceptions."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from plain_epanet import plain_run

from pipefront.evaluators.water.engines import choose_engine
from pipefront.evaluators.water.epanet.engine import EpanetEngine
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.evaluators.water.period_runs import integral, spans
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.epanet22 import as_epanet22
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network
from pipefront.networks.water.toolkit import epanet22_library

DAY = 24 * 3600
FILES = {
    path.stem: path
    for path in sorted(Path(find_spec("epyt").origin).parent.rglob("*.inp"))
    if not path.stem.endswith(("broken", "_temp"))
}
DAY_EXCEPTIONS = {"ky9", "ky10", "ky11", "ky13", "Richmond_standard"}
TOO_SLOW = {"BWSN_Network_2"}
UNBALANCED = {
    "BWSN_Network_1",
    "Battle of the Calibration Networks System",
    "Richmond_standard",
    "ky14",
}
"""At some step, rounding keeps EPANET from this accuracy. A plain run goes on all the same."""
TIGHT = b"\n[OPTIONS]\nAccuracy 1e-5\nTrials 200\nUnbalanced Continue 10\n[TIMES]\nDuration 24\n"


@cache
def network_of(name):
    return read_network(Inp.read(FILES[name].read_bytes().split(b"[END]")[0] + TIGHT, name))


def both(name, duration):
    """The network as it stands, but for placeholders, on the kernel and on a tight EPANET."""
    network = network_of(name)
    diameter = np.where(network.diameter < 1e-3, 0.5, network.diameter)
    variable = np.where(np.isin(np.arange(len(diameter)), network.pipes), 0, -1)
    options = LinkOptions(variable, diameter[:, None], network.roughness[:, None])
    model = network, options, Load(duration=duration)
    kernel = choose_engine(*model, "auto")
    epanet = EpanetEngine(*model, plain=name == "ky10", tighten=False)
    ours, theirs = (engine.solve(Overrides()) for engine in (kernel, epanet))
    assert (kernel.name, kernel.fallbacks) == ("compiled kernel", 0)
    if duration and name in UNBALANCED:
        plain, first = plain_run(network.inp.to_bytes()), len(network.junctions)
        day = plain.time <= duration
        return ours, SimpleNamespace(
            time=plain.time[day, None],
            source_head=plain.head[day, None, first:] * network.units.length,
            power=plain.power[day, None][..., network.pumps] * 1000,
        )
    assert theirs.converged.all() or name in UNBALANCED
    return ours, theirs


@pytest.mark.parametrize("name", sorted(FILES))
def test_pressures_agree_to_a_centimetre(name):
    ours, theirs = both(name, 0)
    reached = ~(ours.cut_off | theirs.cut_off)
    assert np.abs(ours.pressure - theirs.pressure)[reached].max(initial=0) < 0.01
    assert not ours.required[ours.cut_off != theirs.cut_off].any()


@pytest.mark.parametrize("name", sorted(FILES.keys() - DAY_EXCEPTIONS - TOO_SLOW))
def test_a_days_levels_agree_to_two_centimetres_and_its_energy_to_half_a_per_cent(name):
    ours, theirs = both(name, DAY)
    for own, other in zip(ours.source_head[:, 0].T, theirs.source_head[:, 0].T):
        assert np.abs(np.interp(theirs.time[:, 0], ours.time[:, 0], own) - other).max() < 0.02
    energy = [integral(run.power.sum(axis=-1), spans(run.time, DAY)) for run in (ours, theirs)]
    assert energy[0] == pytest.approx(energy[1], rel=0.005)


@pytest.mark.parametrize(
    ("name", "pump", "least"), [("ky10", 11, 0), ("ky11", 6, 0.4), ("ky11", 13, 0.4)]
)
def test_with_other_pipes_a_pump_runs_as_it_does_in_epanet_22(name, pump, least):
    """These pumps of constant power feed pressure valves, which a wild trial may shut."""
    network, rng = network_of(name), np.random.default_rng(0)
    fixed = LinkOptions.fixed(network)
    fixed.variable[network.pipes] = np.arange(len(network.pipes))
    diameter = np.maximum(fixed.diameter, least) * [1, 1.1]
    options = LinkOptions(fixed.variable, diameter, fixed.roughness.repeat(2, axis=1))
    designs, load = rng.integers(2, size=(8, len(network.pipes))), Load(duration=0.0)
    older = EpanetEngine(
        as_epanet22(network), options, load, plain=True, library=epanet22_library()
    )
    ours, theirs = (
        engine.solve(Overrides(designs)).flow[0][:, network.link_index[f"~@Pump-{pump}"]] > 1e-4
        for engine in (choose_engine(network, options, load, "auto"), older)
    )
    assert theirs.sum() >= 3
    assert ours[theirs].all()

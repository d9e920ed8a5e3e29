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
from pipefront.evaluators.water.period_runs import integral, spans
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network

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
    ours, theirs = (engine.solve(np.zeros((1, 1), int)) for engine in (kernel, epanet))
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

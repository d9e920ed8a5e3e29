"""The compiled routing gives EPANET's own ages."""

from dataclasses import replace

import pytest
from tank_studies import ANYTOWN, CONE, NET3, OVERFLOWING, anytown

from pipefront.evaluators.water.age import AgeRouter
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network

ODD_PARTS = """
[JUNCTIONS]
 well 10 -50
 idle 10 0
 boosted 10 0
[PIPES]
 w well 40 500 200 120 0 CV
 i 40 idle 100 100 120
 back boosted 60 300 100 120
[PUMPS]
 round 60 boosted POWER 2
"""
NETWORKS = {
    "anytown": ANYTOWN,
    "net3": NET3,
    "volume curve": CONE,
    "overflow": OVERFLOWING.replace("65.532     2", "65.532     5"),
    "inflow, dead end and circulation": anytown(add=ODD_PARTS),
    "initial ages": anytown(add="[OPTIONS]\n Quality Age\n[QUALITY]\n 10 3\n 65 20"),
}


def ages(text, reference, load=None, kernel=False):
    network = read_network(Inp.read(text.encode(), "network.inp"))
    load = replace(load or Load(), duration=72 * 3600)
    age = AgeRouter(network, LinkOptions.fixed(network), load, "epanet" if reference else "auto")
    if not kernel:
        age.engine = getattr(age.engine, "epanet", age.engine)
    found = age.run(Overrides(), 24 * 3600)
    assert found.converged[0]
    return getattr(age.engine, "ages", False), found.values[0] / 3600


@pytest.mark.parametrize("name", NETWORKS)
def test_routing_equals_epanet(name):
    (ours, routed), (theirs, expected) = (ages(NETWORKS[name], flag) for flag in (False, True))
    assert (ours, theirs) == (False, True)
    assert routed == pytest.approx(expected, abs=1e-3)
    # The kernel's flows differ in the last digits, and other parcels then merge.
    assert ages(NETWORKS[name], False, kernel=True)[1] == pytest.approx(expected, abs=0.1)


def test_routing_equals_epanet_under_a_load():
    text, load = anytown(add=ODD_PARTS), Load(0.8, {"90": 0.05}, ("4",))
    assert ages(text, False, load)[1] == pytest.approx(ages(text, True, load)[1], abs=1e-3)


def test_other_mixing_is_left_to_epanet():
    assert ages(anytown(add="[MIXING]\n 65 FIFO"), False)[0]


@pytest.mark.parametrize("reference", [False, True])
def test_chlorine_is_not_taken_for_age(reference):
    dosed = anytown(add="[OPTIONS]\n Quality Chlorine mg/L\n[QUALITY]\n 10 1.5\n 65 1")
    assert ages(dosed, reference)[1] == pytest.approx(ages(ANYTOWN, reference)[1], abs=1e-3)

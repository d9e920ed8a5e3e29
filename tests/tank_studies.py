"""Small tank studies, and WNTR's simulation of their designs."""

import numpy as np

import pipefront
from pipefront.examples import HOME

ANYTOWN = (HOME / "tanks" / "anytown.inp").read_text()
NET3 = (HOME / "tanks" / "net3.inp").read_text()
LEVELS = {"initial_level": {"from": "1 m", "to": "6 m", "step": "0.25 m"}}
SIZES = {
    "initial_level": ["2 m", "3 m"],
    "diameter": ["12 m", "17.3 m", "25 m"],
    "height": {"from": "3 m", "to": "6 m", "step": "0.25 m"},
    "elevation": ["64.1 m", "65.53 m", "66 m"],
}
NET3_SIZES = {
    "initial_level": ["12 ft", "18 ft"],
    "diameter": ["50 ft", "90 ft"],
    "height": ["24.3 ft", "33.1 ft"],
    "elevation": ["124.7 ft", "131 ft"],
}
_TANK = " 65   65.532     2        1        6        21.55"
assert _TANK in ANYTOWN


def anytown(tank_65=None, add=""):
    """With another row for tank 65, and further sections."""
    return ANYTOWN.replace(_TANK, tank_65 or _TANK).replace("[END]", f"{add}\n[END]")


CONE = anytown(f"{_TANK}  0  cone", "[CURVES]\n cone 0 0\n cone 2 300\n cone 4 900\n cone 7 2400")
OVERFLOWING = anytown(f"{_TANK}  0  *  YES")


def study(folder, network=ANYTOWN, tanks=None, objectives=None, constraints=(), **problem):
    path = folder / "network.inp"
    path.write_text(network)
    tanks = dict.fromkeys(["65", "165", "265"], LEVELS) if tanks is None else tanks
    block = {"kind": "tank-design", "network": path, "tanks": tanks, "cost": "volume"}
    return pipefront.load(
        {
            "problem": block | {"allow_runout": True} | problem,
            "objectives": objectives or [{"minimize": "cost"}, {"maximize": "tank_reliability"}],
            "constraints": list(constraints),
        }
    )


def batch_of(problem, genes):
    return problem.batch(problem.decode(np.atleast_2d(genes)))


def run_wntr(content, folder, hours=24, age=False, **hydraulic):
    """The model in a file's content, and its results on WNTR's own EPANET 2.2."""
    import wntr

    (folder / "written.inp").write_bytes(content)
    model = wntr.network.WaterNetworkModel(str(folder / "written.inp"))
    model.options.time.duration = 3600 * hours
    model.options.quality.parameter = "AGE" if age else "NONE"
    for name, value in hydraulic.items():
        setattr(model.options.hydraulic, name, value)
    return model, wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))

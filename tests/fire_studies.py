"""Studies with load cases, and plain runs of EPANET 2.2 to hold them against."""

from pathlib import Path

import numpy as np
from water import study_of
from wntr.epanet.toolkit import ENepanet

from pipefront.examples import HOME

HILLSIDE = (HOME / "utility" / "hillside.inp").read_text()
INSTANT = HILLSIDE.replace("Duration 24:00", "Duration 0")
FIRE = {"name": "fire", "fire_flow": "25 L/s", "at_each": "has:demand", "min_pressure": "14 m"}
REPAIR = {"name": "repair", "close_each": "P[0-9]*", "min_pressure": "20 m"}
ONE_PIPE = """[JUNCTIONS]
J 0 20
[RESERVOIRS]
R 50
[PIPES]
P R J 1000 150 130
[OPTIONS]
Units LPS
"""


def hillside(folder, *cases, text=INSTANT, **keys):
    """The village, in which option 0 keeps each pipe."""
    own = {"catalogue": HOME / "utility" / "hillside-pipes.csv", "keep": True}
    own |= {"pressure_at": "has:demand", "load_cases": list(cases)}
    return study_of(folder, text, **(own | keys))


def with_sections(text, more):
    return text.replace("[END]", "") + "\n" + more + "\n[END]\n"


def pressures(folder, text, junctions, since=0, until=np.inf):
    """Each junction's lowest pressure between two times."""
    path = Path(folder, "oracle.inp")
    path.write_text(with_sections(text, "[OPTIONS]\nAccuracy 0.00001"))
    epanet, found = ENepanet(version=2.2), []
    epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    nodes = [epanet.ENgetnodeindex(name) for name in junctions]
    epanet.ENopenH()
    epanet.ENinitH(0)
    while True:
        if since <= epanet.ENrunH() <= until:
            found.append([epanet.ENgetnodevalue(node, 11) for node in nodes])
        if not epanet.ENnextH():
            break
    epanet.ENcloseH()
    epanet.ENclose()
    return np.min(found, axis=0)


def with_fire(text, junction, flow, hours=range(24)):
    """The village with a further demand, in L/s, during some hours of the day."""
    own = next(line for line in HILLSIDE.splitlines() if line.startswith(f"{junction} ")).split()
    factors = " ".join(str(int(hour in hours)) for hour in range(24))
    demands = f"{junction} {own[2]} day\n{junction} {flow} fire"
    return with_sections(text, f"[PATTERNS]\nfire {factors}\n[DEMANDS]\n{demands}")


def flow_at_loss(loss, diameter, length=1000, roughness=130):
    """m³/s, by Hazen and Williams's formula with EPANET's constant."""
    return (loss * roughness**1.852 * diameter**4.871 / (10.667 * length)) ** (1 / 1.852)

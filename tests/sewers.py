"""Small sewers for tests, and SWMM run apart from the package."""

import re
import subprocess
import sys

import numpy as np
import yaml

import pipefront
from pipefront.examples import examples

HEADINGS = "pipe,from,to,length (m),ground_up (m),ground_down (m),flow (L/s)\n"
FORK = HEADINGS + "a,A,C,100,12,11.5,20\nb,B,C,80,11.8,11.5,15\nc,C,D,120,11.5,11.2,45\n"
RULES = {"min_cover": "1 m", "max_filling": 0.8, "min_velocity": "0.6 m/s"}

STORM = """\
[TITLE]
Three drains below the sea

[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING KINWAVE
START_DATE 01/01/2020
END_DATE 01/01/2020
END_TIME 02:00
WET_STEP 00:01:00
ROUTING_STEP 30

[RAINGAGES]
gauge INTENSITY 0:10 1.0 TIMESERIES shower

[SUBCATCHMENTS]
west gauge A 2 70 150 1 0
east gauge B 1 70 100 1 0

[SUBAREAS]
west 0.012 0.1 1 3 25 OUTLET
east 0.012 0.1 1 3 25 OUTLET

[INFILTRATION]
west 50 5 4 7 0
east 50 5 4 7 0

[JUNCTIONS]
A -2.0 2.0 ; by the school
B -2.2 2.0
C -3.0 2.2

[OUTFALLS]
D -4.5 FREE

[CONDUITS]
a A C 100 0.013 0 0.1
b B C 80 0.013 0 0
c C D 120 0.013 0 0

[XSECTIONS]
a CIRCULAR 0.2 0 0 0 1
b CIRCULAR 0.2 0 0 0 1
c CIRCULAR 0.25 0 0 0 1

[TIMESERIES]
shower 0:00 20
shower 0:10 60
shower 0:20 30
shower 0:30 0

[COORDINATES]
A 0 100
B 80 0
C 0 0
D -120 0
"""


def study(folder, network=FORK, name="sewer.csv", top=None, **problem):
    """A study of a network given as text or bytes."""
    (folder / name).write_bytes(network.encode() if isinstance(network, str) else network)
    usual = {
        "kind": "sewer-sizing",
        "network": name,
        "diameters": [200, 250, 300, 400, 500, 600],
        "diameter_unit": "mm",
        "cost": "moeini-2013",
        "rules": RULES,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump({"problem": usual | problem} | (top or {})))
    return pipefront.load(folder / "study.yaml")


def example(name, top=None, **problem):
    """A bundled example, with changes."""
    path = examples()[name]
    content = yaml.safe_load(path.read_text("utf-8"))
    for key in {"network", "hydrographs"} & content["problem"].keys():
        content["problem"][key] = str(path.parent / content["problem"][key])
    content["problem"] |= problem
    return pipefront.load(content | (top or {}))


def random_tree(seed, pipes, rise=(-0.4, 1.2)):
    """A table in which pipe k runs from node k to an earlier node. Levels are whole decimetres."""
    rng, ground, rows = np.random.default_rng(seed), [10.0], []
    for node in range(1, pipes + 1):
        below = rng.integers(min(node - 1, 1), node)
        ground.append(round(ground[below] + rng.uniform(*rise), 1))
        rows.append(
            f"{node},{node},{below},100,{ground[node]},{ground[below]},{rng.integers(8, 30)}"
        )
    return HEADINGS.replace("flow", "inflow") + "\n".join(rows)


def swmm_report(path):
    """The report of a plain SWMM run."""
    script = "import sys; from swmm.toolkit import solver; solver.swmm_run(*sys.argv[1:])"
    files = [path, path.with_suffix(".rpt"), path.with_suffix(".out")]
    subprocess.run([sys.executable, "-c", script, *files], check=True, capture_output=True)
    return files[1].read_text("utf-8", "replace")


def conduit_peaks(report):
    """By conduit, the report's peak flow, velocity and filling."""
    rows = re.findall(r"(?m)^ +(\S+) +CONDUIT +(\S+) +\d+ +\S+ +(\S+) +\S+ +(\S+)$", report)
    return {name: tuple(map(float, values)) for name, *values in rows}

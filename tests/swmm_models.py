"""SWMM models for tests, and what a plain run of a file shows, read from SWMM's own report."""

import re
from types import SimpleNamespace

import numpy as np
import yaml
from sewers import study, swmm_report

import pipefront

SIZES = [200, 250, 300, 400, 500, 600, 800, 1000, 1200]
CATALOGUE = [{"diameter": f"{size} mm", "cost": f"{200 + size} per m"} for size in SIZES]

CHAIN = """\
[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING DYNWAVE
START_DATE 01/01/2020
END_DATE 01/01/2020
END_TIME 01:00
ROUTING_STEP 5
[JUNCTIONS]
A 19.0 2.4
B 18.3 2.4
C 17.6 2.4
[OUTFALLS]
sea 16.9 FREE
[CONDUITS]
a A B 90 0.013 0 0
b B C 90 0.013 0 0
c C sea 90 0.013 0 0
[XSECTIONS]
a CIRCULAR 0.5 0 0 0 1
b CIRCULAR 0.5 0 0 0 1
c CIRCULAR 0.5 0 0 0 1
[INFLOWS]
A FLOW wave
B FLOW wave
[TIMESERIES]
wave 0:00 0
wave 0:10 90
wave 0:20 90
wave 0:30 0
"""
NARROW = CHAIN.replace("CIRCULAR 0.5", "CIRCULAR 0.2")
"""It floods."""


def changed(text, *pairs):
    """With each old piece of text, which must be there, replaced by the new one that follows it."""
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    return text


def sizing(folder, text=CHAIN, top=None, **problem):
    usual = {"diameters": SIZES, "routing": "swmm", "rules": {"min_cover": "1 m"}}
    return study(folder, text, "model.inp", top, **usual | {"cost": "meredith-1972"} | problem)


def upgrade(folder, text=NARROW, top=None, **problem):
    (folder / "model.inp").write_bytes(text.encode())
    usual = {"kind": "sewer-upgrade", "network": "model.inp", "catalogue": CATALOGUE}
    (folder / "study.yaml").write_text(yaml.safe_dump({"problem": usual | problem} | (top or {})))
    return pipefront.load(folder / "study.yaml")


def plain_run(content, folder):
    """Of a model's bytes, reported from its start. Volumes are in m³ if its units are SI."""
    path = folder / "plain.inp"
    path.write_bytes(re.sub(rb"(?m)^REPORT_START.*\n", b"", content))
    report = swmm_report(path)
    flooding = report.partition("Node Flooding Summary")[2].split("\n  \n  \n")[0]
    floods = re.findall(r"(?m)^ +(\S+) +[\d.]+ +[\d.]+ +\d+ +\d\d:\d\d +([\d.]+)", flooding)
    routing = report.partition("Flow Routing Continuity")[2]
    return SimpleNamespace(
        report=report,
        floods={node: 1000 * float(volume) for node, volume in floods},
        continuity=float(re.search(r"Continuity Error \(%\) \.+ +(\S+)", routing)[1]),
    )


def run_of(results, folder):
    """A plain run of the chosen design."""
    results.export(folder / "chosen.inp")
    return plain_run((folder / "chosen.inp").read_bytes(), folder)


def changed_lines(before, after):
    """The section and id of each line that differs, between texts with the same lines."""
    section, found = "", set()
    for old, new in zip(before.split(b"\n"), after.split(b"\n"), strict=True):
        section = old.strip().decode() if old.startswith(b"[") else section
        if old != new:
            found.add((section, old.split()[0].decode()))
    return found


def random_model(seed):
    """Link k leaves node k for an earlier one, and node 0 is the outfall."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return rng.random() < share

    dynamic, by_level, us = chance(0.7), chance(0.3), chance(0.3)
    metre, litre = (1 / 0.3048, 0.0353) if us else (1, 1)
    rows = {name: [] for name in _SECTIONS.split()}
    rows["OPTIONS"] += [
        *[f"FLOW_UNITS {'CFS' if us else 'LPS'}", "START_DATE 01/01/2020", "END_DATE 01/01/2020"],
        *["END_TIME 01:00", "ROUTING_STEP 5", "WET_STEP 0:01:00"],
        *["FLOW_ROUTING KINWAVE"] * (not dynamic),
        *["LINK_OFFSETS ELEVATION"] * by_level,
        *["REPORT_START_DATE 01/01/2020", "REPORT_START_TIME 00:40"] * chance(0.3),
        *["MIN_SLOPE 0.6"] * chance(0.15),
        *["ALLOW_PONDING YES"] * chance(0.2),
    ]
    stage = f"FIXED {metre * rng.uniform(10, 11.5):.2f} YES" if chance(0.3) else "FREE"
    rows["OUTFALLS"].append(f"n0 {10 * metre:.2f} {stage}")
    floors, count = [10.0], int(rng.integers(2, 8))

    def conduit(name, upper, lower, rise=0.0, turned=False, shape="CIRCULAR", barrels=1):
        ends = [
            (f"n{k}", (by_level * floors[k] + up) * metre) for k, up in ((upper, rise), (lower, 0))
        ]
        (a, in_), (b, out) = ends[::-1] if turned else ends
        length, size = metre * rng.uniform(40, 120), metre * rng.choice([0.2, 0.3, 0.45, 0.6])
        rows["CONDUITS"].append(f"{name} {a} {b} {length:.1f} 0.013 {in_:.2f} {out:.2f} ; kept")
        rows["XSECTIONS"].append(f"{name} {shape} {size:.2f} {size:.2f} 0 0 {barrels}")
        rows["LOSSES"] += [f"{name} 0.5 1 0"] * chance(0.2)

    for k in range(1, count + 1):
        below = int(rng.integers(min(k - 1, 1), k))
        floors.append(floors[below] + rng.uniform(0.2, 1))
        node = f"n{k} {floors[k] * metre:.2f} {rng.uniform(1.8, 3.2) * metre:.2f}"
        if tank := chance(0.15):
            rows["STORAGE"].append(f"{node} 0 FUNCTIONAL 0 0 {rng.uniform(2, 30) * metre**2:.1f}")
        else:
            rows["JUNCTIONS"].append(f"{node} {metre * chance(0.1):.2f} 0 {50 * chance(0.3)}")
        if k > 1 and (dynamic or tank) and chance(0.12):
            rows["ORIFICES"].append(f"c{k} n{k} n{below} BOTTOM {'*' if by_level else 0} 0.6")
            rows["XSECTIONS"].append(f"c{k} CIRCULAR {0.3 * metre:.2f} 0 0 0")
        elif k > 1 and tank and chance(0.4):
            rows["PUMPS"].append(f"c{k} n{k} n{below} duty ON")
        else:
            shape = rng.choice(["EGG", "RECT_CLOSED"]) if k > 1 and chance(0.15) else "CIRCULAR"
            conduit(
                f"c{k}", k, below, 0, dynamic and chance(0.1), shape, 1 + (k > 1 and chance(0.1))
            )
        other = int(rng.integers(1, max(k, 2)))
        if dynamic and other not in (k, below) and chance(0.3):
            conduit(f"loop{k}", k, other, 0.3)
        if chance(0.5):
            rows["INFLOWS"].append(f"n{k} FLOW wave FLOW 1 {litre * rng.uniform(10, 90):.2f}")
        else:
            rows["SUBCATCHMENTS"].append(f"s{k} gauge n{k} {rng.uniform(0.1, 0.8):.2f} 70 80 1 0")
            rows["SUBAREAS"].append(f"s{k} 0.012 0.1 0 0 25 OUTLET")
            rows["INFILTRATION"].append(f"s{k} 3 0.5 4 7 0")
    rows["RAINGAGES"].append("gauge INTENSITY 0:15 1 TIMESERIES rain")
    rows["CURVES"] += ["duty PUMP4 0 0", f"duty {metre:.2f} {120 * litre:.2f}"]
    rows["TIMESERIES"] += [
        "wave 0:00 0",
        "wave 0:12 1",
        "wave 0:30 0",
        f"rain 0:00 {2 if us else 50}",
    ]
    lines = [line for name, own in rows.items() if own for line in (f"[{name}]", *own, "")]
    return ("\r\n" if chance(0.3) else "\n").join(lines).encode()


_SECTIONS = """OPTIONS RAINGAGES SUBCATCHMENTS SUBAREAS INFILTRATION JUNCTIONS OUTFALLS STORAGE
    CONDUITS PUMPS ORIFICES XSECTIONS LOSSES INFLOWS CURVES TIMESERIES"""

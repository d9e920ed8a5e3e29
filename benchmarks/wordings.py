"""What `auto` loses when a study is reworded in ways that should change nothing.

python benchmarks/wordings.py CASES [--seconds 20] [--seeds 1] [STUDY...]

A study is named by its folder and file in CASES. Each cell is the first objective of the study as
written, for the design found under one wording, over that for the design found as written.
"""

import argparse
import csv
from contextlib import chdir
from copy import deepcopy
from pathlib import Path

import numpy as np
import yaml

import pipefront

STUDIES = (
    *("water/hanoi", "water/modena", "water/balerma", "utility/exeter", "utility/ky2-fire"),
    *("utility/subdivision", "utility/modena-outage", "operation/van-zyl", "sewer/li-matthew"),
    *("sewer/kerman-reliable", "sewer/li-matthew-layout", "drainage/estate"),
    "drainage/user1-upgrade",
)
DEAR = 1e12
IDLE_LIMITS = {
    "water": ["mean(pressure) >= -9999 m", "velocity <= 99 m/s", "cost <= 1e15"],
    "sewer": ["depth_up + depth_down <= 99 m", "mean(velocity) <= 99 m/s", "cost <= 1e15"],
    "upgrade": ["velocity <= 99 m/s", "outfall_volume <= 1e9 m3", "works <= 9999"],
}
DOMAINS = {"sewer-sizing": "sewer", "sewer-layout": "sewer", "sewer-upgrade": "upgrade"}


def domain(study):
    return DOMAINS.get(study["problem"]["kind"], "water")


def catalogues(study):
    """Each of a study's catalogues as rows, which are put in the study to be edited there."""
    for block in (study["problem"], *study["problem"].get("groups", [])):
        if isinstance(name := block.get("catalogue"), str):
            block["catalogue"] = [*csv.DictReader(Path(name).read_text("utf-8").splitlines())]
        if name:
            yield block["catalogue"]


def dear_size(study):
    """A size in the middle of the catalogue at a prohibitive price, or a huge sewer."""
    if domain(study) == "sewer":
        sizes = study["problem"]["diameters"]
        sizes.append("9 m" if isinstance(sizes[-1], str) else 5 * sizes[-1])
        return study
    edited = None
    for rows in catalogues(study):
        row = dict(rows[len(rows) // 2])
        size, cost = (next(key for key in row if key.startswith(k)) for k in ("diameter", "cost"))
        number, *unit = str(row[size]).split()
        rows.append(row | {size: " ".join([str(1.03 * float(number)), *unit]), cost: DEAR / 1e6})
        edited = study
    return edited


def dear_work(study):
    """Another sort of decision, at a prohibitive price."""
    problem, built = study["problem"], pipefront.load(deepcopy(study)).problem
    if domain(study) == "sewer":
        return None
    if problem["kind"] == "pipe-sizing" and "groups" not in problem:
        problem.setdefault("pipes", "*")
    if domain(study) == "upgrade":
        problem.setdefault("storage", {"nodes": "*", "volumes": "10 m3", "cost": DEAR})
    elif built.elements["pump"]:
        pump = {"name": "dear", "cost": DEAR, "flow": "50 L/s", "head": "80 m"}
        entry = problem.setdefault("pumps", {}).setdefault(built.elements["pump"][-1], {})
        entry |= {"action": "duplicate", "catalogue": [pump]}
        problem["kind"] = "water-system"
    else:
        top = built.network.elevation.max()
        problem["new_tanks"] = {
            "at": built.elements["junction"][:3],
            "diameter": ["10 m", "20 m"],
            "overflow_elevation": [f"{top + 40} m", f"{top + 45} m"],
            "lowest_elevation": [f"{top + 35} m"],
            "riser": {"length": "30 m"},
            "cost": f"{DEAR} + volume",
        }
        problem |= {"kind": "water-system", "duration": "1 h"}
    return study


def idle_limits(study):
    return study | {"constraints": [*study.get("constraints", []), *IDLE_LIMITS[domain(study)]]}


def expression(study):
    """The cost as a sum over the pipes where that is possible, and else with an idle term."""
    (goal,) = study.get("objectives", [{"minimize": "cost"}])
    idle = {"water": "mean(pressure)", "sewer": "mean(velocity)", "upgrade": "flood_volume"}
    text = f"{goal['minimize']} + 0 * {idle[domain(study)]}"
    if study["problem"]["kind"] == "pipe-sizing":
        for row in (row for rows in catalogues(study) for row in rows):
            cost = next(key for key in row if key.startswith("cost"))
            row[cost.replace("cost", "rate")] = row[cost]
        text = "sum(rate * length)"
    return study | {"objectives": [{"minimize": text}]}


def median(study, options):
    runs = pipefront.load(study).run(seconds=options.seconds, seeds=options.seeds, workers=1)
    (name,) = runs.best.objectives
    return runs.runs[name].where(runs.runs["feasible"], np.inf).median()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("names", nargs="*", default=STUDIES)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_intermixed_args()
    print("| study | as written | a dear size | a dear work | idle limits | an expression |")
    print("|---|---|---|---|---|---|")
    for name in options.names:
        path = options.cases.resolve() / f"{name}.yaml"
        study = yaml.safe_load(path.read_text("utf-8"))
        study.pop("budget", None)
        with chdir(path.parent):
            plain = median(deepcopy(study), options)
            others = [
                way(deepcopy(study)) for way in (dear_size, dear_work, idle_limits, expression)
            ]
            cells = [f"{median(other, options) / plain:.3f}" if other else "" for other in others]
        print(f"| {path.stem} | {plain:,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""How the report and each deliverable grow with a grid of mains, up to 50,000 pipes.

python benchmarks/handover.py [SIDE]...
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import pipefront
from pipefront.reports.deliverables.files import NAMES, deliverables
from pipefront.reports.page import report_page


def grid_study(folder: Path, side: int) -> pipefront.Study:
    """Streets 100 m apart, fed at one corner."""
    nodes = [(x, y) for x in range(side) for y in range(side)]
    ends = [("R", "0-0")]
    ends += [(f"{x}-{y}", f"{x + 1}-{y}") for x, y in nodes if x + 1 < side]
    ends += [(f"{x}-{y}", f"{x}-{y + 1}") for x, y in nodes if y + 1 < side]
    lines = [
        "[JUNCTIONS]",
        *(f"{x}-{y} {(x + y) % 15} 0.01" for x, y in nodes),
        "[RESERVOIRS]\nR 90\n[PIPES]",
        *(f"{k} {a} {b} 100 300 130" for k, (a, b) in enumerate(ends)),
        "[COORDINATES]\nR -100 0",
        *(f"{x}-{y} {100 * x} {100 * y}" for x, y in nodes),
        "[OPTIONS]\nUnits LPS",
    ]
    (folder / "grid.inp").write_text("\n".join(lines))
    sizes = [{"diameter": f"{d} mm", "cost": f"{d} per m"} for d in (200, 300, 400)]
    problem = {"kind": "pipe-sizing", "network": folder / "grid.inp", "catalogue": sizes}
    return pipefront.load({"problem": problem | {"min_pressure": "20 m"}})


def measure(folder: Path, side: int) -> None:
    outcome = grid_study(folder, side).run(solvers=["gwo"], evaluations=1)._outcome
    pipes = len(outcome.problem.elements["pipe"])
    for name in ("report.html", *NAMES):
        start = time.process_time()
        if name in NAMES:
            size = len(deliverables(outcome, names=[name])[name])
        else:
            size = len(report_page(outcome))
        spent = time.process_time() - start
        print(
            f"{pipes:7,} pipes  {name:13}{size / 1e6:6.1f} MB {spent:6.1f} s"
            f"{1e6 * spent / pipes:7.0f} µs a pipe",
            flush=True,
        )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    for side in map(int, sys.argv[1:] or (4, 50, 159)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), side)

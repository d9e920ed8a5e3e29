"""The cost that `auto` reaches on five studies of utilities' mains, beside that of a plain search.

python benchmarks/utility.py CASES [--seeds 1] [--seconds 60] [--output FOLDER] [STUDY...]

Each study is one `pipefront run` in a process of its own, so its time and memory are the command's.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pipefront

PLAIN = {
    "exeter": 15_569_390,
    "ky2-fire": 9_469_582,
    "subdivision": 918_090,
    "modena-outage": 3_537_734,
    "new-york-uncertain": 47_049_100,
}
COMMAND = """
import atexit, sys
from pipefront.cli import main
if sys.platform == "linux":
    import resource
    atexit.register(lambda: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
else:
    atexit.register(print, "nan")
main()
"""


def run(study, folder, options):
    """Each seed's cost, whether the best is verified, and the command's seconds and peak MB."""
    flags = ["--seconds", options.seconds, "--seeds", options.seeds, "--workers", 1, "-o", folder]
    command, start = [sys.executable, "-c", COMMAND, "run", study, *flags], time.perf_counter()
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if not (folder / "summary.json").exists():
        sys.exit(done.stderr)
    results = pipefront.open_results(folder)
    costs = results.runs["cost"].where(results.runs["feasible"], np.inf)
    return costs, results.summary["best"]["verified"], seconds, float(done.stdout.split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("names", nargs="*", default=list(PLAIN))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--output", type=Path, help="where to keep the results folders")
    options = parser.parse_intermixed_args()
    print("| study | a plain search | median | best | worst | verified | whole command | memory |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names:
            study, home = (
                options.cases / "utility" / f"{name}.yaml",
                options.output or Path(scratch),
            )
            costs, verified, seconds, memory = run(study, home / name, options)
            figures = (PLAIN[name], costs.median(), costs.min(), costs.max())
            cells = [name, *(f"{cost:,.0f}" for cost in figures), "yes" if verified else "NO"]
            print(f"| {' | '.join(cells)} | {seconds:.0f} s | {memory:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()

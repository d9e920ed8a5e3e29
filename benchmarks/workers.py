"""Run hanoi-compare with one worker, with two, on Dask and after a kill, and compare the runs.

    python benchmarks/workers.py CASES [options of `pipefront run`, such as --seeds 2]

Times are those of the whole command, with start-up, verification and the report.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from loopback import dask_cluster


def timed(command):
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start


def stored(folder):
    """By file, all of a run but its times."""
    runs = {}
    for path in folder.glob("runs/*.npz"):
        with np.load(path) as run:
            facts = json.loads(str(run["facts"]))
            arrays = run["designs"], run["objectives"], np.delete(run["trace"], 1, axis=1)
        runs[path.name] = facts["status"], facts["evaluations"], [a.tobytes() for a in arrays]
    return runs


def kill_after(runs, folder, process):
    """Kill a process once a folder holds so many runs."""
    while len(list(folder.glob("runs/*.npz"))) < runs and process.poll() is None:
        time.sleep(0.05)
    process.kill()
    process.wait()


def main(cases, *options):
    study = Path(cases, "water/hanoi-compare.yaml")
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)

        def command(name, *more):
            run = [sys.executable, "-m", "pipefront", "run", study, "-o", home / name]
            return [*run, *options, *more]

        timed(command("warm-up", "--seeds", "1", "--evaluations", "2000"))
        seconds = {"one worker": timed(command("one worker", "--workers", "1"))}
        seconds["two workers"] = timed(command("two workers", "--workers", "2"))
        expected = stored(home / "one worker")
        third = len(expected) // 3

        name = "Dask, one of two workers killed"
        with dask_cluster(home, workers=2) as (address, processes):
            killer = threading.Thread(target=kill_after, args=(third, home / name, processes[1]))
            killer.start()
            seconds[name] = timed(command(name, "--scheduler", address))
        killer.join()

        name = "resumed after kill -9"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        kill_after(third, home / name, subprocess.Popen(command(name, "--workers", "2"), **quiet))
        before = {path: path.stat().st_mtime_ns for path in (home / name).glob("runs/*.npz")}
        seconds[name] = timed(command(name, "--workers", "2"))
        kept = sum(path.stat().st_mtime_ns == written for path, written in before.items())

        same = {name: stored(home / name) == expected for name in seconds}
    finished = sum(status == "finished" for status, *_ in expected.values())
    print(f"{finished} of {len(expected)} runs finished.")
    print(f"{kept} of the {len(before)} that were stored before the kill were left as they were.")
    print(f"{'':34}{'seconds':>8}{'speed':>7}  same runs")
    for name, taken in seconds.items():
        print(f"{name:34}{taken:8.1f}{seconds['one worker'] / taken:7.2f}  {same[name]}")
    sys.exit(not all(same.values()) or kept < len(before))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)

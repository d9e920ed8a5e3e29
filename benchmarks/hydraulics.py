"""`problem.evaluate` against the tightest Python loop over EPANET, and against WNTR.

python benchmarks/hydraulics.py CASES
"""

import ctypes
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import wntr

import pipefront
from pipefront.evaluators.compiled.threads import set_threads
from pipefront.networks.water.toolkit import LIBRARY, Link, Node, Project

DESIGNS = 4096


def seconds(work, repeats):
    """The quickest of several goes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def epanet_loop(network, diameters):
    """Bulk set, solve, bulk get, at the file's own accuracy. It prices and checks nothing."""
    project = Project(network.inp)
    project.call("openH")
    handle, clock, bad = project.handle, ctypes.c_long(), ctypes.c_int()
    heads = np.empty(len(network.nodes))
    results, clock_at, bad_at = ctypes.c_void_p(heads.ctypes.data), *map(ctypes.byref, (clock, bad))
    sizes = diameters / network.units.diameter
    rows, diameter, head = [row.ctypes for row in sizes], int(Link.DIAMETER), int(Node.HEAD)

    def loop():
        assert project.handle  # Keeps the project open.
        for row in rows:
            LIBRARY.EN_setlinkvalues(handle, diameter, row, bad_at)
            LIBRARY.EN_initH(handle, 10)
            LIBRARY.EN_runH(handle, clock_at)
            LIBRARY.EN_getnodevalues(handle, head, results)

    return seconds(loop, 3) / len(diameters)


def wntr_loop(network, diameters):
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        project, path = Project(network.inp), str(Path(scratch, "network.inp"))
        project.call("saveinpfile", path)  # WNTR refuses some of the files as they are.
        text = Path(path).read_text()
        start, end = text.index("[LEAKAGE]"), text.index("[", text.index("[LEAKAGE]") + 1)
        lines = (text[:start] + text[end:]).splitlines()
        Path(path).write_text("\n".join(line for line in lines if "BACKFLOW" not in line))
        model = wntr.network.WaterNetworkModel(path)

        def loop():
            for row in diameters:
                for name, diameter in zip(network.links, row):
                    model.get_link(name).diameter = diameter
                wntr.sim.EpanetSimulator(model).run_sim(str(Path(scratch, "run")))

        return seconds(loop, 1) / len(diameters)


def on_one_core_and_two(problem, genes):
    """The least seconds on one, and the median gain of paired goes, since a shared host drifts."""
    times = {1: [], 2: []}
    for threads in (1, 2) * 25:
        set_threads(threads)
        times[threads].append(seconds(lambda: problem.evaluate(genes), 4))
    set_threads(None)
    return min(times[1]), np.median(np.divide(times[1], times[2]))


def speed(study):
    problem = pipefront.load(study).problem
    genes, network = problem.sample(DESIGNS, seed=0), problem.candidates.network
    diameters = problem.batch(genes).link_diameter
    alone, gain = on_one_core_and_two(problem, genes)
    _, long_gain = on_one_core_and_two(problem, problem.sample(10 * DESIGNS, seed=0))
    ours = alone / DESIGNS
    epanet, run_sim = epanet_loop(network, diameters), wntr_loop(network, diameters[:20])
    return (
        f"| {study.stem} | {1e6 * ours:.2f} | {epanet / ours:.0f}× "
        f"| {run_sim / ours:,.0f}× | {gain:.2f}× | {long_gain:.2f}× |"
    )


def peak_memory(study, evaluations):
    tracemalloc.start()
    study.run(evaluations=evaluations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(cases):
    print("| network | µs each | EPANET loop | WNTR | two cores | with ten times the designs |")
    print("|---|---|---|---|---|---|")
    for name in ("hanoi", "balerma", "modena"):
        print(speed(cases / "water" / f"{name}.yaml"), flush=True)
    study = pipefront.load(cases / "water" / "hanoi-front.yaml")
    study.run(evaluations=200_000)
    print()
    short = peak_memory(study, 500_000)
    for times in (10, 30):
        ratio = peak_memory(study, times * 500_000) / short
        print(f"Peak memory of a search for Hanoi's front, {times} times as long: {ratio:.2f}×")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Sewer sizing: the published cases, the evaluator's speed, and how the exact solver scales.

python benchmarks/sewers.py CASES_FOLDER [--pipes 10000]
"""

import argparse
import math
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

import pipefront
from pipefront.evaluators.compiled.threads import set_threads
from pipefront.evaluators.sewers.scalar import normal_depth

CASES = {
    "kerman": "83,116; 74,405",
    "kerman-reliable": "77,683",
    "mays-wenzel": "244,747",
    "li-matthew": "1,840,000",
    "epa-example1": "",
}


def published_cases(folder):
    print(f"{'case':16}{'cost':>12}{'bound':>12}{'seconds':>9}  verified  published")
    for name, published in CASES.items():
        pipefront.load(folder / f"{name}.yaml").run(evaluations=5)  # Compiles the kernels.
        began = time.perf_counter()
        summary = pipefront.load(folder / f"{name}.yaml").run().summary
        seconds, best = time.perf_counter() - began, summary["best"]
        bound = summary["runs"][0]["notes"].get("lower_bound", math.nan)
        figures = f"{best['metrics']['cost']:12,.0f}{bound:12,.0f}{seconds:9.2f}"
        print(f"{name:16}{figures}  {best['verified']!s:10}{published}")


def scalar_kerman(sewer, design):
    """Cost and violation of a design under Kerman's rules, pipe by pipe with `brentq`."""
    diameter, up, down = design
    cost = violation = 0.0
    for k, (length, flow, ground_up, ground_down, below) in enumerate(sewer):
        size, depths = diameter[k], (ground_up - up[k], ground_down - down[k])
        filling, velocity = normal_depth(flow, size, (up[k] - down[k]) / length, 0.013)
        depth = sum(depths) / 2
        digging = 0.812 * depth**1.53 + 0.437 * depth**1.47 * size
        cost += length * (1.93 * math.exp(3.43 * size) + digging) + 41.46 * depths[0]
        misses = [1 - min(depths) / 2.45, filling / 0.82 - 1, 1 - velocity / 0.6, velocity / 3 - 1]
        misses += [size - diameter[below], up[below] - down[k]] if below >= 0 else []
        violation += sum(miss for miss in misses if miss > 1e-9)
    return cost, violation


def least_time(work):
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def evaluator_speed(folder):
    set_threads(1)
    problem = pipefront.load(folder / "kerman.yaml").problem
    genes, s = problem.sample(20_000, 0), problem.sewer
    designs = problem.decode(genes)
    columns = (s.length, s.flow, s.ground_up, s.ground_down, s.drains_to)
    sewer = list(zip(*(column.tolist() for column in columns)))
    few = designs[:200].reshape(200, 3, -1).tolist()
    costs = [scalar_kerman(sewer, design)[0] for design in few]
    assert np.allclose(costs, problem.evaluate_designs(designs[:200]).objectives[:, 0])
    scalar = least_time(lambda: [scalar_kerman(sewer, design) for design in few]) / len(few)
    print(f"\nOne Kerman design on one thread. Scalar Python: {1e6 * scalar:.0f} µs")
    for title, work in (
        ("from its sizes and levels", lambda: problem.evaluate_designs(designs)),
        ("from its genes, so with decoding", lambda: problem.evaluate(genes)),
    ):
        seconds = least_time(work) / len(genes)
        print(f"  {title}: {1e6 * seconds:.2f} µs, {scalar / seconds:.0f} times faster")
    set_threads(None)


def town(pipes):
    """A table of a random tree under gently falling, uneven ground."""
    rng, ground, rows = np.random.default_rng(0), [0.0], []
    for node in range(1, pipes + 1):
        below = node - 1 if rng.random() < 0.8 or node < 3 else rng.integers(1, node)
        length = round(rng.uniform(50, 120))
        ground.append(round(ground[below] + length * rng.normal(0.003, 0.004), 2))
        load = rng.uniform(0.02, 0.12)
        rows.append(f"{node},{node},{below},{length},{ground[node]},{ground[below]},{load:.3f}")
    return "pipe,from,to,length (m),ground_up (m),ground_down (m),inflow (L/s)\n" + "\n".join(rows)


def scaling(folder, most):
    """Li and Matthew's rules, with a cost that rises with depth and then with drops and pumps."""
    problem = yaml.safe_load((folder / "li-matthew.yaml").read_text())["problem"]
    stations = {"drops": {"cost": "300 + 200 * height"}, "pumps": {"cost": "li-matthew-1990"}}
    variants = {
        "plain": ({"cost": "moeini-2013"}, {}),
        "drops and pumps": (stations, {"grid": 0.1}),
    }
    print(f"\n{'dp':16}{'pipes':>7}{'seconds':>9}{'ms a pipe':>11}{'peak MB':>9}  verified")
    for title, (changes, options) in variants.items():
        for pipes in (most // 8, most // 4, most // 2, most):
            with tempfile.TemporaryDirectory() as scratch:
                (table := Path(scratch, "town.csv")).write_text(town(pipes))
                began = time.process_time()
                study = pipefront.load({"problem": problem | changes | {"network": str(table)}})
                best = study.run(solvers=[{"name": "dp", **options}], seconds=3600).summary["best"]
                seconds = time.process_time() - began
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            figures = f"{pipes:7}{seconds:9.2f}{1000 * seconds / pipes:11.2f}{peak:9.0f}"
            print(f"{title:16}{figures}  {best['verified']}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help="the folder that holds sewer/")
    parser.add_argument("--pipes", type=int, default=10_000, help="of the largest tree")
    arguments = parser.parse_args()
    sewers = arguments.cases / "sewer"
    published_cases(sewers)
    evaluator_speed(sewers)
    scaling(sewers, arguments.pipes)

"""`auto` against a genetic algorithm on a sewer upgrade, for the same time.

    python benchmarks/drainage.py [STUDY] [SECONDS]

The study is a path or an example, and is `millbrook` by default.
"""

import sys

import pipefront

name = sys.argv[1] if len(sys.argv) > 1 else "millbrook"
seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 10
study = pipefront.load(name)
rival = "ga" if len(study.problem.objectives) == 1 else "nsga2"
runs = study.run(solvers=["auto", rival], seeds=1, seconds=seconds).runs
print(runs.drop(columns=["seed", "status", "error"]).to_string(index=False))

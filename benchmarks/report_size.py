"""The size of report.html for a study of 1,000 runs, and the time that it takes to write.

python benchmarks/report_size.py CASES [RUNS]
"""

import sys
import time
from pathlib import Path

import pipefront
from pipefront.reports.page import report_page

LIMIT = 15e6
STUDIES = {
    "hanoi": (["auto", "aco", "gwo", "ga"], 3000),
    "hanoi-front": (["auto", "na-aco"], 3000),
}


def measure(study: Path, solvers: list[str], seeds: int, evaluations: int) -> int:
    start = time.process_time()
    results = pipefront.load(study).run(solvers=solvers, seeds=seeds, evaluations=evaluations)
    searched = time.process_time()
    size = len(report_page(results._outcome))
    search, writing = searched - start, time.process_time() - searched
    print(
        f"{study.stem:14} {len(results.runs):5} runs  {len(results.front):5} on the front  "
        f"{size / 1e6:5.1f} MB  written in {writing:.1f} s, {writing / search:.2f} of the search",
        flush=True,
    )
    return size


def main(cases: str, runs: str = "1000") -> None:
    water = Path(cases, "water")
    sizes = [
        measure(water / f"{name}.yaml", solvers, -(-int(runs) // len(solvers)), evaluations)
        for name, (solvers, evaluations) in STUDIES.items()
    ]
    # The drawings of a large network's front are what takes most room.
    sizes.append(measure(water / "balerma-front.yaml", ["auto"], 1, 300 * int(runs)))
    if max(sizes) > LIMIT:
        sys.exit(f"A report exceeds {LIMIT / 1e6:g} MB.")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Takes every network that epyt ships through `init` and `run`, with the study unedited.

python benchmarks/real_networks.py [EVALUATIONS] [NAME...]
"""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import pipefront
from pipefront.starters.study import write_study


def trial(network: Path, evaluations: int) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        start = time.process_time()
        study = pipefront.load(write_study(str(network), Path(scratch, "study.yaml")))
        middle = time.process_time()
        best = study.run(Path(scratch, "results"), evaluations=evaluations).summary["best"]
        return (
            f"{len(study.problem.variables):6} pipes  init {middle - start:5.1f} s  "
            f"run {time.process_time() - middle:5.1f} s  "
            f"{'verified' if best['verified'] else 'NOT VERIFIED'}"
        )


def main(evaluations: str = "20", *names: str) -> None:
    package = find_spec("epyt")
    assert package and package.origin, "Install pipefront[test]."
    for network in sorted(Path(package.origin).parent.glob("networks/**/*.inp")):
        if not names or network.stem in names:
            try:
                outcome = trial(network, int(evaluations))
            except pipefront.InputError as error:
                outcome = f"line {error.line}: {error.message}"
            print(f"{network.stem:24.24} {outcome}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

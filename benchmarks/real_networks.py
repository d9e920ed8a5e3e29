"""Takes every network that epyt ships through `init` and `run`.

python benchmarks/real_networks.py [EVALUATIONS] [NAME...] [--anew]

The study that `init` writes keeps the network as it stands, which costs nothing. With `--anew`,
every pipe is bought instead, and the cost is given as a share of that of the present sizes.
"""

import argparse
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import yaml

import pipefront
from pipefront.problems.water.mains.arrays import HasMains
from pipefront.starters.study import write_study


def epyt_networks():
    package = find_spec("epyt")
    assert package and package.origin, "Install pipefront[test]."
    return {
        path.stem: path for path in sorted(Path(package.origin).parent.glob("networks/**/*.inp"))
    }


def buy_every_pipe(path):
    study = yaml.safe_load(path.read_text(encoding="utf-8"))
    study["problem"] |= {"keep": False, "shrink": True}
    path.write_text(yaml.safe_dump(study), encoding="utf-8")


def trial(network, evaluations, anew):
    with tempfile.TemporaryDirectory() as scratch:
        start, path = time.process_time(), Path(scratch, "study.yaml")
        write_study(str(network), path)
        if anew:
            buy_every_pipe(path)
        study, middle = pipefront.load(path), time.process_time()
        best = study.run(Path(scratch, "results"), evaluations=evaluations).summary["best"]
        line = (
            f"{len(study.problem.variables):6} variables  init {middle - start:5.1f} s  "
            f"run {time.process_time() - middle:5.1f} s  "
            f"{'verified' if best['verified'] and best['feasible'] else 'NOT VERIFIED'}"
        )
    if not anew or not isinstance(study.problem, HasMains):
        return line
    mains = study.problem.mains()
    return f"{line}  at {best['metrics']['cost'] / mains.cost_of(mains.present):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int, nargs="?", default=20)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--anew", action="store_true", help="buy every pipe")
    options = parser.parse_intermixed_args()
    for name, network in epyt_networks().items():
        if not options.names or name in options.names:
            try:
                outcome = trial(network, options.evaluations, options.anew)
            except pipefront.InputError as error:
                outcome = f"line {error.line}: {error.message}"
            print(f"{name:24.24} {outcome}", flush=True)


if __name__ == "__main__":
    main()

"""Studies that run in a moment, and solvers that misbehave on request."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import yaml

import pipefront
from pipefront.examples import HOME
from pipefront.problems.assessment import Assessment

FRONT = [{"minimize": "cost"}, {"maximize": "todini"}]


def two_loop(problem=(), **entries):
    network = {
        "kind": "pipe-sizing",
        "network": str(HOME / "water/two-loop.inp"),
        "catalogue": str(HOME / "water/two-loop-catalogue.csv"),
        "min_pressure": "30 m",
    }
    return {"problem": network | dict(problem), "budget": {"evaluations": 300}, **entries}


def saved(study, path):
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path


def runs_of(results):
    """All that must not depend on where or when the runs were done."""
    return [
        (run.solver, run.seed, run.evaluations, run.status, run.kept.designs.tolist())
        for run in results._outcome.runs
    ]


def files_in(folder):
    """Each file's content, and its inode, which changes if it is written again."""
    found = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.name: (path.read_bytes(), path.stat().st_ino) for path in found}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def rejecting(problem, refused):
    """Have the reference engine fail the designs for which `refused` is true."""
    verify = problem.verify
    failure = Assessment("EPANET", {"cost": 1.0}, {}, [], [], "refused")
    problem.verify = lambda design: failure if refused(design) else verify(design)


class Guess(pipefront.Solver):
    """Random search."""

    batch: int = 50

    def solve(self, referee, rng):
        while True:
            referee.evaluate(referee.problem.sample(self.batch, rng))
            self.after_batch(referee)

    def after_batch(self, referee):
        pass


class Raises(Guess):
    def after_batch(self, referee):
        raise ZeroDivisionError("no luck")


class Interrupts(Guess):
    """Presses Ctrl-C in a process after 100 designs, unless `flag` exists. It then does."""

    flag: str
    pid: int

    def after_batch(self, referee):
        if referee.evaluations >= 100 and not Path(self.flag).exists():
            Path(self.flag).touch()
            os.kill(self.pid, signal.SIGINT)
            wait_for(lambda: not referee.seconds_left)


class KillsItsProcess(Guess):
    """Dies in mid-run: every time, or only once if it has a `flag` to leave."""

    flag: str = ""

    def after_batch(self, referee):
        if self.flag:
            try:
                Path(self.flag).touch(exist_ok=False)
            except FileExistsError:
                return
        os.kill(os.getpid(), signal.SIGKILL)


class Shelf(pipefront.Settings):
    kind: str
    load: float


class Beams(pipefront.Problem):
    """Three beams of depth 1 to 6, whose squares must add up to a load."""

    settings_type = Shelf
    metrics = pipefront.Metrics()
    engine = reference = "arithmetic"

    def __init__(self, settings, inputs):
        super().__init__(settings, inputs)
        self.variables, self.options, self.elements = list("abc"), np.full(3, 6), {}

    def batch(self, designs):
        return pipefront.Batch(self, designs)

    def table(self, design):
        return {"beam": self.variables, "depth": design + 1}

    def write(self, design, suffix):
        return " ".join(map(str, design)).encode()

    def read(self, content, name):
        return self.batch(np.array([content.split()], int))


@Beams.metrics.add()
def cost(batch):
    return (batch.designs + 1.0).sum(axis=1)


@Beams.metrics.add()
def reserve(batch):
    return ((batch.designs + 1.0) ** 2).sum(axis=1) - batch.problem.settings.load


BEAMS = {"problem": {"kind": "beams", "load": 50}, "constraints": "reserve >= 0"}

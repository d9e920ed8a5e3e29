"""A process that runs SWMM, which keeps its state in globals and so needs a process to itself.

It is run as a script in a scratch folder, which it removes at the end. Each line of its input asks
for one simulation, and is answered by one line, both in JSON. Values are in the model's own units.
"""

import json
import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from swmm.toolkit import solver
from swmm.toolkit.shared_enum import NodeProperty, ObjectType, TimeProperty

_DAY = 86400
_EPOCH = datetime(1899, 12, 30)
_STEPS_BETWEEN_LOOKS = 16


def _simulate(
    model: str, nodes: list[str], links: list[str], until: float, flooding: float, patience: float
) -> dict[str, Any]:
    try:
        solver.swmm_open(model, "report.rpt", "report.out")
        solver.swmm_start(False)
        steps, whole = _advance(until, flooding, time.monotonic() + patience)
        start, end = (_date(TimeProperty.START_DATE), _date(TimeProperty.END_DATE))
        return {
            "nodes": [k is not None and _node(k, start) for k in _places(ObjectType.NODE, nodes)],
            "links": [k is not None and _link(k) for k in _places(ObjectType.LINK, links)],
            "continuity": solver.system_get_routing_totals().pctError / 100,
            "steps": steps,
            "whole": whole,
            "duration": (end - start) * _DAY,
            "version": solver.swmm_version_info(),
        }
    finally:
        for step in (solver.swmm_end, solver.swmm_close):
            with suppress(Exception):
                step()


def _advance(until: float, flooding: float, deadline: float) -> tuple[int, bool]:
    """Step by step, since a stride would cut SWMM's own steps short and so change the results."""
    steps, spilt = 0, 0.0
    while days := solver.swmm_step():
        steps += 1
        if not steps % _STEPS_BETWEEN_LOOKS:
            before, spilt = spilt, solver.system_get_routing_totals().flooding
            calm = days * _DAY >= until and spilt == before
            if calm or spilt > flooding or time.monotonic() > deadline:
                return steps, False
    return steps + 1, True


def _date(which: TimeProperty) -> float:
    return (datetime(*solver.simulation_get_datetime(which)) - _EPOCH) / timedelta(days=1)


def _places(kind: ObjectType, names: list[str]) -> list[int | None]:
    """SWMM ignores the case of ASCII letters in an id."""
    count = solver.project_get_count(kind)
    known = {solver.project_get_id(kind, place).encode().upper(): place for place in range(count)}
    return [known.get(name.encode().upper()) for name in names]


def _node(place: int, start: float) -> list[float]:
    """In the order of `Nodes`."""
    found = solver.node_get_stats(place)
    floor, depth, sealed = (
        solver.node_get_parameter(place, NodeProperty[name])
        for name in ("INVERT_ELEVATION", "FULL_DEPTH", "SURCHARGE_DEPTH")
    )
    return [
        *(floor + found.maxDepth, floor + depth, floor + depth + sealed),
        *(found.maxInflow, found.maxLatFlow, found.maxOverflow),
        *(solver.node_get_total_inflow(place), found.totLatFlow, found.volFlooded),
        *(found.timeFlooded, (found.maxDepthDate - start) * _DAY),
    ]


def _link(place: int) -> list[float]:
    """In the order of `Links`."""
    found = solver.link_get_stats(place)
    return [found.maxFlow, found.maxVeloc, found.maxDepth]


def _reported(word: str) -> list[str]:
    report = Path("report.rpt")
    lines = report.read_text("utf-8", "replace").splitlines() if report.exists() else []
    return [line.strip() for line in lines if line.lstrip().startswith(word)]


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    Path("report.rpt").unlink(missing_ok=True)
    try:
        return _simulate(**request) | {"warnings": _reported("WARNING")}
    except Exception as error:  # The toolkit raises nothing more exact.
        return {"error": [*_reported("ERROR"), str(error).strip()][0]}


def _serve(folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # SWMM prints its progress.
    os.chdir(folder)  # So that SWMM sees no path, whose letters it might not know on Windows.
    try:
        while request := sys.stdin.readline().strip():
            print(json.dumps(_answer(json.loads(request))), file=answers, flush=True)
    finally:
        os.chdir("..")
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1])

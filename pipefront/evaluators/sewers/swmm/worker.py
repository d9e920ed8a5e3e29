"""A process that runs SWMM, which keeps its state in globals and so needs a process to itself.

It is run as a script in a scratch folder, which it removes at the end. Each line of its input asks
for one simulation, and is answered by one line, both in JSON.
"""

import json
import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def _simulate(model: str, links: list[str], nodes: list[str]) -> list[list[float]]:
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import ObjectType

    try:
        solver.swmm_open(model, "report.rpt", "report.out")
        solver.swmm_start(False)
        while solver.swmm_stride(10**6) > 0:
            pass
        peaks = []
        for link_id, node_id in zip(links, nodes):
            link = solver.link_get_stats(solver.project_get_index(ObjectType.LINK, link_id))
            node = solver.node_get_stats(solver.project_get_index(ObjectType.NODE, node_id))
            peaks.append([node.maxInflow, link.maxDepth, link.maxVeloc, node.volFlooded])
        return peaks
    finally:
        for step in (solver.swmm_end, solver.swmm_close):
            with suppress(Exception):
                step()


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    report = Path("report.rpt")
    report.unlink(missing_ok=True)
    try:
        return {"peaks": _simulate(**request)}
    except Exception as error:  # The toolkit raises nothing more exact.
        lines = report.read_text("utf-8", "replace").splitlines() if report.exists() else []
        return {"error": next((line for line in lines if "ERROR" in line), str(error)).strip()}


def _serve(folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # SWMM prints its progress.
    os.chdir(folder)
    try:
        while request := sys.stdin.readline().strip():
            print(json.dumps(_answer(json.loads(request))), file=answers, flush=True)
    finally:
        os.chdir("..")
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1])

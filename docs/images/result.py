"""Draws result.png from the README's study: python docs/images/result.py [RESULTS_FOLDER]"""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import yaml
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import pipefront

GPM = 0.0630902  # L/s

if sys.argv[1:]:
    results = pipefront.open_results(sys.argv[1])
else:
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    study = yaml.safe_load(re.search(r"(?s)```yaml\n(.*?)```", readme)[1])
    study["problem"]["network"] = next(Path(find_spec("epyt").origin).parent.rglob("ky2.inp"))
    results = pipefront.load(study).run(seconds=60)
problem = results._outcome.problem
design, today = (
    problem.views(results._outcome.choice.design).map,
    problem.diagnose(problem.as_given()).map,
)
points, flow = today.coordinates, today.node_values["available fire flow (L/s)"] / GPM
ends = zip(design.coordinates[design.start], design.coordinates[design.end])
lines = [np.vstack([a, *design.vertices.get(k, []), b]) for k, (a, b) in enumerate(ends)]

figure = Figure((11.5, 5.2), layout="constrained")
before, after = figure.subplots(1, 2)
short, new = flow < 1000, np.flatnonzero(design.designed)
dots = before.scatter(*points[short].T, 16, flow[short], cmap="autumn", vmin=0, vmax=1000, zorder=3)
figure.colorbar(dots, label="available fire flow (gpm)", shrink=0.6)
before.set_title(f"Today, {short.sum()} junctions cannot supply 1,000 gpm")
inches = np.round(design.diameter[new] / 0.0254)
for size, colour in zip(
    (6, 8, 10, 12, 16), ("#45b3e0", "#1769aa", "#13926b", "#6f4fb5", "#1c2733")
):
    if len(own := new[inches == size]):
        mains = LineCollection([lines[k] for k in own], colors=colour, lw=2.6, label=f"{size} in")
        after.add_collection(mains)
after.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
cost = results.best.metrics["cost"] / 1e6
after.set_title(f"{len(new)} new mains mend them all, for {cost:.2f} million")
for axes in (before, after):
    axes.add_collection(LineCollection(lines, colors="0.72", lw=0.7, zorder=0))
    axes.autoscale()
    axes.set_aspect("equal")
    axes.axis("off")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=120)

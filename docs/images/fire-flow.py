"""Draws fire-flow.png from the bundled example: python docs/images/fire-flow.py"""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

import pipefront

REQUIRED = 25  # L/s

study = pipefront.load("fire-flow")
problem, outcome = study.problem, study.run(evaluations=12_000)._outcome
best = outcome.choice.design
designs = {"As it stands": 0 * best, "Designed, with the new pipes in black": best}
figure = Figure((10, 4), layout="constrained")
for axes, (title, design) in zip(figure.subplots(1, 2), designs.items()):
    batch = problem.batch(design[None])
    network, size = problem.diagnose(batch).map, batch["diameter"][0]
    points, flow = network.coordinates, network.node_values["available fire flow (L/s)"]
    pipes = points[np.column_stack(batch.pipe_ends())]
    colours = np.where(design == 0, "0.7", "0")
    axes.add_collection(LineCollection(pipes, linewidths=18 * size, colors=colours, zorder=1))
    scale = TwoSlopeNorm(REQUIRED, 0, 60)
    dots = axes.scatter(*points.T, 230, flow, cmap="RdBu", norm=scale, edgecolors="0.3")
    for point, value in zip(points[~np.isnan(flow)], flow[~np.isnan(flow)]):
        ink = "white" if abs(scale(value) - 0.5) > 0.3 else "black"
        axes.text(*point, f"{value:.0f}", ha="center", va="center", fontsize=7, color=ink)
    axes.set(title=title, aspect="equal")
    axes.axis("off")
label = f"available fire flow (L/s); {REQUIRED} is required"
figure.colorbar(dots, ax=figure.axes, label=label, shrink=0.8, extend="max")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)

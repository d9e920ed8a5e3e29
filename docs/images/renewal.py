"""Draws renewal.png from the bundled example: python docs/images/renewal.py"""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import pipefront

COLOURS = {"line": "#13926b", "replace": "#c8352b", "duplicate": "#1769aa"}

study = pipefront.load("renewal")
results = study.run(seconds=10)
works, network = results.tables["Works"], results._outcome.views().map
links = dict(zip(network.links, network.coordinates[np.column_stack([network.start, network.end])]))
figure = Figure((10, 3.8), layout="constrained")
plan, curve = figure.subplots(1, 2)
plan.add_collection(LineCollection(list(links.values()), colors="0.75"))
for action, rows in works.groupby("action"):
    lines = [links[pipe] for pipe in rows["pipe"]]
    plan.add_collection(LineCollection(lines, colors=COLOURS[action], linewidths=4, label=action))
for step, pipe in zip(works.step, works["pipe"]):
    plan.text(
        *links[pipe].mean(axis=0), step, ha="center", va="center", size=8, backgroundcolor="w"
    )
plan.autoscale()
plan.set(title="The works, in order", aspect="equal")
plan.axis("off")
plan.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
spent, left = (
    np.append(0, works["spent so far"]) / 1000,
    np.append(100, works["shortfall left (%)"]),
)
curve.step(spent, left, where="post", marker="o", markersize=4)
curve.axvline(study.problem.settings.capital_budget / 1000, color="0.4", ls="--", label="budget")
curve.set(xlabel="spent (thousands)", ylabel="shortfall left (%)", title="What the money buys")
curve.legend(frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)

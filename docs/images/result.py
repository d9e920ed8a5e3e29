"""Draws result.png from two bundled examples: python docs/images/result.py"""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import pipefront
from pipefront.reports.designs import Draughtsman
from pipefront.reports.figures import draw
from pipefront.reports.fronts import front_panels
from pipefront.reports.plots import Tags


def chosen_plots(outcome):
    sheet = Draughtsman(outcome).sheet(outcome.choice.id)
    return [plot for panel in sheet.panels for plot in panel]


mains = pipefront.load("hanoi-front").run(evaluations=500_000)._outcome
sewer = pipefront.load("mays-wenzel").run(solvers=["auto"], seeds=1)._outcome
section = next(plot for plot in chosen_plots(sewer) if plot.shape == "wide")
network = chosen_plots(mains)[0]
unnamed = [mark for mark in network.marks if not isinstance(mark, Tags)]
plots = {
    "A": replace(front_panels(mains)[0][0], title="Hanoi's mains: cost against resilience"),
    "B": replace(network, marks=unnamed, title="The chosen design, by diameter (mm)"),
    "C": replace(section, title="Mays and Wenzel's sewer at least cost: the main line"),
}
figure = Figure((11.5, 5.8), layout="constrained")
for place, axes in figure.subplot_mosaic("AB;CC", height_ratios=[3, 2]).items():
    draw(plots[place], axes)
figure.get_layout_engine().set(h_pad=0.1, w_pad=0.1)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=120)

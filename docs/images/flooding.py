"""Draws flooding.png from the example `millbrook`: python docs/images/flooding.py"""

from pathlib import Path

from matplotlib.figure import Figure

import pipefront
from pipefront.reports.designs import ReportBuilder
from pipefront.reports.figures import draw

outcome = pipefront.load("millbrook").run(evaluations=500)._outcome
sheet = ReportBuilder(outcome).sheet(outcome.choice.id)
plots = [plot for panel in sheet.panels for plot in panel]
figure = Figure((10, 4), layout="constrained")
for axes, title in zip(figure.subplots(1, 2), ("Flooding before", "Diameter")):
    draw(next(plot for plot in plots if plot.title.startswith(title)), axes)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)

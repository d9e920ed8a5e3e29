"""Draws first-network.png from its guide's study: python docs/images/first-network.py"""

from pathlib import Path

from matplotlib.figure import Figure

import pipefront
from pipefront.examples import HOME
from pipefront.reports.designs import ReportBuilder
from pipefront.reports.figures import draw

files = {"network": HOME / "water/hanoi.inp", "catalogue": HOME / "water/hanoi-catalogue.csv"}
study = {
    "problem": {"kind": "pipe-sizing", "min_pressure": "30 m", **files},
    "constraints": ["velocity <= 7 m/s", 'pressure["13"] >= 32 m'],
}
outcome = pipefront.load(study).run(seconds=5)._outcome
maps = [plot for panel in ReportBuilder(outcome).sheet(outcome.choice.id).panels for plot in panel]
figure = Figure((11, 4), layout="constrained")
for axes, plot in zip(figure.subplots(1, 2), maps):
    draw(plot, axes)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)

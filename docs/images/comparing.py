"""Draws comparing.png from the bundled example: python docs/images/comparing.py"""

from pathlib import Path

from matplotlib.figure import Figure

import pipefront
from pipefront.reports.comparisons import suite_panels
from pipefront.reports.figures import draw
from pipefront.studies.results.outcome import suite_of

suite = suite_of(pipefront.load("solver-suite").run()._outcomes)
figure = Figure((11, 3.8), layout="constrained")
for axes, (plot,) in zip(figure.subplots(1, 2), suite_panels(suite)):
    draw(plot, axes)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)

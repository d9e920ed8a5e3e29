"""Draws the pictures of three guides from their studies: python docs/images/system.py [NAME...]"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import pipefront
from pipefront.examples import HOME

HERE = Path(__file__).parent


def run(guide, evaluations):
    """The results of a guide's first study, and the views of its chosen design."""
    text = re.search(r"```yaml\n(.*?)```", (HERE.parent / "guides" / guide).read_text(), re.S)[1]
    with tempfile.TemporaryDirectory() as folder:
        for file in HOME.glob("*/*.*"):
            shutil.copy(file, folder)
        Path(folder, "guide.yaml").write_text(text)
        study = pipefront.load(Path(folder, "guide.yaml"))
    results = study.run(evaluations=evaluations)
    return results, study.problem.views(results._outcome.choice.design)


def draw_chart(axes, chart):
    top = 0
    for series in chart.series:
        if series.backdrop:
            behind = axes.twinx()
            behind.fill_between(series.x, series.y, step="post", color="0.5", alpha=0.15, lw=0)
            behind.set(ylabel=series.backdrop, ylim=(0, None))
        elif series.style == "stacked":
            below, top = top, top + series.y
            axes.fill_between(series.x, below, top, step="post", alpha=0.7, label=series.name)
        elif series.style != "limit":
            axes.plot(series.x, series.y, label=series.name)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label, ylim=(0, None))
    axes.set_xticks(range(0, 25, 6))
    axes.legend(fontsize=7)


def draw_front(axes, front, x, y):
    axes.plot(front[x], front[y], "o-", markersize=4)
    chosen = front[front["chosen"].astype(bool)]
    axes.plot(chosen[x], chosen[y], "o", markersize=11, fillstyle="none", label="chosen")
    axes.set(title="The front", xlabel=x, ylabel=y)
    axes.legend(fontsize=7)


def draw_map(axes, network):
    ends = network.coordinates[np.column_stack([network.start, network.end])]
    width = 7 * np.nan_to_num(network.diameter)
    for links, colour in ((~network.designed, "0.75"), (network.designed, "C3")):
        axes.add_collection(LineCollection(ends[links], linewidths=width[links], colors=colour))
    for node in np.flatnonzero(np.array(network.roles) == "tank"):
        axes.plot(*network.coordinates[node], "s", color="C0")
        axes.annotate(
            network.nodes[node], network.coordinates[node], (5, 5), textcoords="offset points"
        )
    axes.set(title="New and lined mains, and tanks", aspect="equal")
    axes.autoscale()
    axes.axis("off")


def pumps(figure):
    results, views = run("pump-schedules.md", 20_000)
    first, *others = figure.subplots(1, 3)
    draw_front(first, results.front, "pump_starts", "energy_cost")
    return others, views.charts[::-1]


def tanks(figure):
    results, views = run("tanks.md", 240)
    first, *others = figure.subplots(1, 2)
    draw_front(first, results.front, "cost", "min(lowest_volume)")
    return others, views.charts[:1]


def anytown(figure):
    _, views = run("whole-system.md", 16_000)
    first, *others = figure.subplots(1, 3)
    draw_map(first, views.map)
    return others, views.charts[::-1]


for picture in (pumps, tanks, anytown):
    if picture.__name__ in (sys.argv[1:] or [picture.__name__]):
        figure = Figure((11, 3.4), layout="constrained")
        for axes, chart in zip(*picture(figure)):
            draw_chart(axes, chart)
        figure.savefig(HERE / f"system-{picture.__name__}.png", dpi=90)

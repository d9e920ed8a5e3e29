"""Draws map-sewer.png from the bundled example: python docs/images/map-sewer.py"""

from io import BytesIO
from pathlib import Path

from PIL import Image

import pipefront

figures = pipefront.load("brookside").run().figures()
section = next(figure for name, figure in figures.items() if name.startswith("long-section"))
pictures = []
for figure, width in ((figures["map-diameter"], 760), (section, 1000)):
    figure.savefig(content := BytesIO(), dpi=width / figure.get_figwidth())
    pictures.append(Image.open(content))
plan, below = pictures
whole = Image.new("RGB", (below.width, plan.height + below.height), "white")
whole.paste(plan, ((below.width - plan.width) // 2, 0))
whole.paste(below, (0, plan.height))
whole.save(Path(__file__).with_suffix(".png"), optimize=True)

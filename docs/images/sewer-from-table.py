"""Draws sewer-from-table.png from the bundled example: python docs/images/sewer-from-table.py"""

from pathlib import Path

import pipefront

figures = pipefront.load("orchard-storm").run(evaluations=2000).figures()
section = next(figure for name, figure in figures.items() if name.startswith("long-section"))
section.savefig(Path(__file__).with_suffix(".png"), dpi=1000 / section.get_figwidth())

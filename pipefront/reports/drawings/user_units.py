"""Metric values as the user has them."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipefront.networks.units import EVERYDAY, FOOT, INCH
from pipefront.problems.views import Chart, Heading, NetworkMap

_GALLON, _DAY = 231 * INCH**3, 86400
_FLOWS = {
    "lps": ("L/s", 1e-3), "lpm": ("L/min", 1e-3 / 60), "mld": ("ML/d", 1e3 / _DAY),
    "cms": ("m3/s", 1.0), "cmh": ("m3/h", 1 / 3600), "cmd": ("m3/d", 1 / _DAY),
    "cfs": ("cfs", FOOT**3), "gpm": ("gpm", _GALLON / 60), "mgd": ("mgd", 1e6 * _GALLON / _DAY),
    "imgd": ("Imp mgd", 4546.09 / _DAY), "afd": ("acre-ft/d", 43560 * FOOT**3 / _DAY),
}  # fmt: skip
"""By their names in EPANET and SWMM: the symbol, and the value in m³/s."""
_US = {
    "m": ("ft", 1 / FOOT), "mm": ("in", 1e-3 / INCH), "km": ("mi", 1e3 / 5280 / FOOT),
    "m/s": ("ft/s", 1 / FOOT), "m2": ("ft2", FOOT**-2), "m3": ("gal", 1 / _GALLON),
    "m/km": ("ft/1000 ft", 1.0), "ha": ("acre", 1e4 / 43560 / FOOT**2), "per m": ("per ft", FOOT),
}  # fmt: skip
_CSV_HEADING = re.compile(r"(\w+?)_(m3_s|m_s|m3|m)")


@dataclass(frozen=True)
class UserUnits:
    us: bool = False
    flow: str = "lps"
    sewer: bool = False

    @classmethod
    def of(cls, network: NetworkMap | None) -> "UserUnits":
        if network is None:
            return cls()
        usual = ("cfs" if network.is_sewer else "gpm") if network.us else "lps"
        own = network.flow_unit.lower()
        return cls(network.us, own if own in _FLOWS else usual, network.is_sewer)

    def unit(self, metric: str, pressure: bool = False) -> tuple[str, float]:
        """The user's unit for a metric one, and how many of it make one of that."""
        metric = unicodedata.normalize("NFKC", metric)
        if metric in ("L/s", "m3/s"):
            symbol, size = _FLOWS[self.flow]
            return symbol, (1e-3 if metric == "L/s" else 1) / size
        if not self.us:
            return metric, 1.0
        if metric == "m" and pressure:
            return "psi", 1 / EVERYDAY["psi"].factor
        return ("ft3", FOOT**-3) if metric == "m3" and self.sewer else _US.get(metric, (metric, 1))

    def column(self, label: str, values: Any) -> tuple[str, Any]:
        """Text among the values stays as it is."""
        heading = Heading.of(label)
        symbol, factor = self.unit(heading.unit, heading.pressure)
        if factor == 1 and symbol == unicodedata.normalize("NFKC", heading.unit):
            return label, values
        shown = Heading(heading.name, symbol, heading.pressure, heading.decimals)
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
            return shown, (values * factor).round(9)
        return shown, [
            v if v is None or isinstance(v, str) else round(v * factor, 9) for v in values
        ]

    def columns(self, table: Mapping[str, Any]) -> dict[str, Any]:
        return dict(self.column(label, values) for label, values in table.items())

    def design_table(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """The columns of `design.csv`, whose headings end in SI units, as `length_m` does."""
        if not self.us:
            return dict(table)
        labelled: dict[str, Any] = {}
        for heading, values in table.items():
            if heading == "diameter_m" and "pipe" in table:
                labelled["diameter (mm)"] = 1000 * np.asarray(values, float)
            elif match := _CSV_HEADING.fullmatch(heading):
                name, unit = match[1].replace("_", " "), match[2].replace("_", "/")
                labelled[Heading(name, unit, pressure=name == "pressure")] = values
            else:
                labelled[heading.replace("_", " ")] = values
        return self.columns(labelled)

    def chart(self, chart: Chart) -> Chart:
        def scaled(label: str, values: Any) -> Any:
            return self.column(label, np.asarray(values, float))[1]

        series = [
            replace(
                line,
                x=scaled(chart.x_label, line.x),
                y=scaled(line.backdrop or chart.y_label, line.y),
                backdrop=self.label(line.backdrop),
            )
            for line in chart.series
        ]
        return Chart(chart.title, self.label(chart.x_label), self.label(chart.y_label), series)

    def label(self, label: str) -> str:
        return self.column(label, [])[0]

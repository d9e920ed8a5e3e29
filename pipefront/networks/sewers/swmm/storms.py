"""Other storms on the same model."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, unknown
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.cells import measures, require
from pipefront.networks.sewers.swmm.model import SwmmModel, id_key
from pipefront.networks.sewers.swmm.options import uses_file, with_options

_FORMAT, _INTERVAL, _SOURCE, _SERIES = 1, 2, 4, 5
_INFLOW_SERIES, _INFLOW_SCALE = 2, 5
_OUR_SERIES = "pipefront-storm"
_DATE = re.compile(r"\w+[/-]\w+[/-]\w+")
_AS_TABLE = "Give this storm as a table, under `rain`."


@dataclass(frozen=True)
class Hyetograph:
    step: int
    """Seconds."""
    intensity: Floats
    """In m/s, for each step from the start of the run."""

    def share_after(self, seconds: float) -> float:
        """Of all its rain, what falls after this time."""
        later = np.clip(np.arange(1, len(self.intensity) + 1) - seconds / self.step, 0, 1)
        return float(self.intensity @ later / (self.intensity.sum() or 1))


def read_hyetograph(table: Table) -> Hyetograph:
    """From a table of `time` and `intensity`. Each holds until the next, and the last as long."""
    time = measures(table, "time", "min", bare=False).round().astype(int)
    intensity = measures(table, "intensity", "mm/h", bare=False)
    require(table, (time >= 0) & (intensity >= 0), "this cannot be negative. Correct it.")
    if len(time) < 2:
        table.fail("a storm needs two times or more. End it with a row whose intensity is 0.")
    require(table, np.diff(time, prepend=-1) > 0, "the times must rise. Sort them.")
    step = int(np.gcd.reduce(time))
    clock = np.arange(0, 2 * time[-1] - time[-2], step)
    return Hyetograph(step, np.append(0, intensity)[np.searchsorted(time, clock, "right")])


@dataclass(frozen=True)
class Storm:
    """How a load case differs from the file's own storm."""

    rain: str | Hyetograph | None = None
    """What falls on every gauge: a time series of the model, or a hyetograph."""
    rain_factor: float = 1.0
    inflow_factor: float = 1.0
    duration: float | None = None

    def on(self, model: SwmmModel) -> Inp:
        """The model's text under this storm. Its own lines keep their numbers."""
        inp = model.inp.copy()
        if self.rain is not None or self.rain_factor != 1:
            _require_rain(model)
            _set_rain(model, inp, self.rain, self.rain_factor)
        if self.inflow_factor != 1:
            _scale_inflows(model, inp, self.inflow_factor)
        return _lasting(model, inp, self.duration) if self.duration else inp


def _require_rain(model: SwmmModel) -> None:
    if not model.rows("RAINGAGES") or model.option("IGNORE_RAINFALL", "NO", "YES") == "YES":
        raise InputError("no rain falls on this model. To scale its inflows, use `inflow_factor`.")
    for kind in ("RUNOFF", "RDII"):
        if uses_file(model, kind):
            raise InputError(f"the model reads its {kind} from a file. Remove that from [FILES].")


def _set_rain(model: SwmmModel, inp: Inp, rain: str | Hyetograph | None, factor: float) -> None:
    """Each gauge gets a new series. SWMM's [ADJUSTMENTS] would miss a storm's first readings."""
    inp.lines.append("\n[TIMESERIES]\n")
    for number, gauge in enumerate(model.rows("RAINGAGES")):
        name = f"{_OUR_SERIES}-{number}"
        fields = {_SOURCE: "TIMESERIES", _SERIES: name}
        if isinstance(rain, Hyetograph):
            fields = {_FORMAT: "INTENSITY", _INTERVAL: _clock(rain.step), **fields}
            per_hour = rain.intensity * 3600 / (0.0254 if model.us else 0.001)
            points = [(_clock(k * rain.step), value) for k, value in enumerate(per_hour)]
        else:
            points = _readings(model, rain or _series_of(gauge))
        inp.lines += [f"{name} {when} {factor * value:.10g}\n" for when, value in points]
        for place, value in fields.items():
            inp.set_field(gauge, place, value)


def _series_of(gauge: Row) -> str:
    if gauge.fields[_SOURCE].upper() == "FILE":
        raise InputError(f"gauge {gauge.fields[0]} reads a file. {_AS_TABLE}")
    return gauge.fields[_SERIES]


def _readings(model: SwmmModel, series: str) -> list[tuple[str, float]]:
    """Each value of a time series, with its time and any date as they are written."""
    rows = [row for row in model.rows("TIMESERIES") if id_key(row.fields[0]) == id_key(series)]
    if not rows:
        raise InputError(
            unknown("time series", series, (r.fields[0] for r in model.rows("TIMESERIES")))
        )
    readings = []
    for row in rows:
        if row.fields[1].upper() == "FILE":
            raise InputError(f"the time series {series} is in a file. {_AS_TABLE}")
        start = 1
        while start < len(row.fields):
            end = start + 1 + bool(_DATE.fullmatch(row.fields[start]))
            readings.append((" ".join(row.fields[start:end]), model.number(row, end, "value")))
            start = end + 1
    return readings


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _scale_inflows(model: SwmmModel, inp: Inp, factor: float) -> None:
    """Their hydrographs, that is. Baselines and dry-weather flows stay as they are."""
    rows = [row for row in model.rows("INFLOWS") if len(row.fields) > _INFLOW_SERIES]
    rows = [row for row in rows if row.fields[1].upper() == "FLOW" and row.fields[_INFLOW_SERIES]]
    if not rows:
        raise InputError("the model has no hydrographs under [INFLOWS]. Use `rain_factor`.")
    for row in rows:
        for place, default in ((3, "FLOW"), (4, "1")):
            if len(row.fields) <= place:
                inp.set_field(row, place, default)
        inp.set_field(row, _INFLOW_SCALE, factor * model.number(row, _INFLOW_SCALE, "factor", 1))


def _lasting(model: SwmmModel, inp: Inp, seconds: float) -> Inp:
    day, time = model.option("START_DATE", "01/01/2004"), model.option("START_TIME", "0")
    try:
        hours = sum(float(part) / 60**k for k, part in enumerate(time.split(":")))
        month = "%b" if day[0].isalpha() else "%m"
        start = datetime.strptime(day.replace("-", "/"), f"{month}/%d/%Y")
        end = start + timedelta(hours=hours, seconds=seconds)
    except (ValueError, OverflowError):
        raise InputError(f"no run can last so long from '{day} {time}'. Correct either.") from None
    return with_options(inp, END_DATE=f"{end:%m/%d/%Y}", END_TIME=f"{end:%H:%M:%S}")

"""Units, converted to SI once on the way in."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from pipefront.errors import InputError
from pipefront.networks.files.text import plain_digits

FOOT = 0.3048
INCH = 0.0254
NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

Dimension = tuple[float, float, float, float]
"""Exponents of length, mass, time and temperature. Money has none."""
NONE: Dimension = (0, 0, 0, 0)
_BASES = ("[length]", "[mass]", "[time]", "[temperature]")
_PRESSURE: Dimension = (-1, 1, -2, 0)
# Pressure is a head of water, at EPANET's 0.4333 psi to the foot.
_HEAD_PER_PASCAL = FOOT / 0.4333 / 6894.757293168
_SPELLINGS = {
    "lps": "L/s", "l/s": "L/s", "lpm": "L/min", "mld": "ML/day", "ml/d": "ML/day",
    "ml/day": "ML/day", "cmh": "m3/h", "cms": "m3/s", "cmd": "m3/day", "cfs": "ft3/s",
    "gpm": "gallon/min", "mgd": "Mgallon/day", "fps": "ft/s", "mm": "mm", "cm": "cm", "m": "m",
    "km": "km", "in": "in", '"': "in", "ft": "ft", "m/s": "m/s", "ft/s": "ft/s", "m3/s": "m3/s",
    "psi": "psi", "kpa": "kPa", "mpa": "MPa", "h": "h", "hrs": "h", "mg/l": "mg/L",
    "degc": "delta_degC", "°c": "delta_degC", "mh2o": "m", "mca": "m", "-": "",
}  # fmt: skip


@dataclass(frozen=True)
class Unit:
    factor: float
    dimension: Dimension

    def to_si(self, value: float) -> float:
        # Rounded, so that 12 in and 304.8 mm are one number.
        return float(f"{value * self.factor:.13g}")


_LENGTH: Dimension = (1, 0, 0, 0)
# Most studies use only these, and so need not wait for Pint to load.
EVERYDAY = {
    "": Unit(1.0, NONE),
    "m": Unit(1.0, _LENGTH),
    "mm": Unit(1e-3, _LENGTH),
    "km": Unit(1e3, _LENGTH),
    "in": Unit(INCH, _LENGTH),
    "ft": Unit(FOOT, _LENGTH),
    "psi": Unit(FOOT / 0.4333, _LENGTH),
    "m/km": Unit(1e-3, NONE),
    "m2": Unit(1.0, (2, 0, 0, 0)),
    "m3": Unit(1.0, (3, 0, 0, 0)),
    "s": Unit(1.0, (0, 0, 1, 0)),
    "min": Unit(60.0, (0, 0, 1, 0)),
    "h": Unit(3600.0, (0, 0, 1, 0)),
    "m/s": Unit(1.0, (1, 0, -1, 0)),
    "ft/s": Unit(FOOT, (1, 0, -1, 0)),
    "m3/s": Unit(1.0, (3, 0, -1, 0)),
    "L/s": Unit(1e-3, (3, 0, -1, 0)),
    "mg/L": Unit(1e-3, (-3, 1, 0, 0)),
    "kg": Unit(1.0, (0, 1, 0, 0)),
    "kW": Unit(1e3, (2, 1, -3, 0)),
    "kWh": Unit(3.6e6, (2, 1, -2, 0)),
}


@lru_cache(maxsize=1000)
def unit(text: str) -> Unit:
    """The unit written as `mm`, `m3/s`, `psi` or `per ft`. Temperatures stay in °C."""
    spelling = " ".join(unicodedata.normalize("NFKC", text).split())
    spelling = _SPELLINGS.get(spelling.lower(), spelling)
    if spelling in EVERYDAY:
        return EVERYDAY[spelling]
    if carbon := re.fullmatch(r"(?i)(k?g|t|lb) ?CO2[- ]?(?:eq?\.?)?((?: ?/| per ).+)?", spelling):
        return unit(carbon[1].lower() + (carbon[2] or "").replace(" per ", "/"))
    per = re.fullmatch(r"(?i)([^/]{0,10}?) ?(?:\bper |/) ?([^/]{1,20})", spelling)
    if per and _is_money(per[1]):
        inverse = unit(per[2])
        return Unit(1 / inverse.factor, combine(NONE, inverse.dimension, -1))
    found = from_pint(spelling) or from_pint(spelling.lower())
    if not found:
        raise InputError(
            f"unknown unit '{text:.40}'. Use one such as m, mm, in, ft, m/s, L/s, gpm, psi or h."
        )
    if found.dimension[3] and spelling != "delta_degC":
        raise InputError(f"give temperatures in degC, not in '{text}'.")
    return found


def is_unit(text: str) -> bool:
    try:
        unit(text)
    except InputError:
        return False
    return True


def _is_money(text: str) -> bool:
    """Whether `text` per something is a price or a rate, as in `EUR/m`, `$/ft` or `1/h`."""
    if text in ("", "1", "TL", "Rs") or any(unicodedata.category(c) == "Sc" for c in text):
        return True
    return text.isalpha() and not is_unit(text)


@cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


def from_pint(spelling: str) -> Unit | None:
    """None for what is no unit of length, mass, time and temperature."""
    spelling = re.sub(r"(?<=[a-zA-Z])\^?([23])\b", r"**\1", spelling)
    if not re.fullmatch(r"(?:[^\W\d]|[/% ]|\*\*[23](?![*\d])){1,40}", spelling):
        return None
    try:
        one = _pint().Quantity(1.0, spelling).to_base_units()
    except Exception:  # Pint's parser fails in many ways.
        return None
    if set(one.dimensionality) - set(_BASES) or not 1e-30 < one.magnitude < 1e30:
        return None
    length, mass, time, temperature = (one.dimensionality.get(base, 0) for base in _BASES)
    if (length, mass, time, temperature) == _PRESSURE:
        return Unit(one.magnitude * _HEAD_PER_PASCAL, _LENGTH)
    return Unit(one.magnitude, (length, mass, time, temperature))


def combine(left: Dimension, right: Dimension, power: float) -> Dimension:
    """The dimension of left × right^power."""
    length, mass, time, temperature = (round(a + power * b, 9) for a, b in zip(left, right))
    return length, mass, time, temperature


def describe(dimension: Dimension) -> str:
    """The SI unit of a dimension, for messages."""
    parts = [(s, p) for s, p in zip(("m", "kg", "s", "degC"), dimension) if p]
    above = "·".join(s if p == 1 else f"{s}^{p:g}" for s, p in parts if p > 0)
    below = "".join(f"/{s}" if p == -1 else f"/{s}^{-p:g}" for s, p in parts if p < 0)
    return (above or "1") + below if parts else "a plain number"


def unit_like(text: str, example: str) -> Unit:
    """The unit `text`, which must measure the same as the unit `example`."""
    found = unit(text)
    if found.dimension != unit(example).dimension:
        remedy = f"Use one like {example}." if example else "Give a plain number."
        raise InputError(f"'{text}' is the wrong kind of unit here. {remedy}")
    return found


def quantity(text: str, example: str, *, bare: bool = True) -> float:
    """SI value of `30 psi`, in a unit like `example`. A bare number is SI, if `bare` allows it."""
    match = re.match(rf"[-+]?{NUMBER}", plain := plain_digits(text).strip())
    if not match or abs(float(match[0])) > 1e100:
        sample = f"2 {example}".strip()
        raise InputError(f"'{text.strip():.40}' is not a quantity. Write one such as '{sample}'.")
    value, symbol = float(match[0]), plain[match.end() :].strip()
    if re.match(r",\d", symbol):
        raise InputError(f"'{text:.40}' has a comma. Write numbers as 1234.5.")
    if symbol:
        return unit_like(symbol, example).to_si(value)
    if value and not bare:
        raise InputError(f"'{plain}' needs its unit, as in '{plain} {example}'.")
    return value


def seconds(text: str) -> float:
    """From `18 h` or `18:30`."""
    hours, colon, minutes = text.partition(":")
    if colon and hours.isdecimal() and minutes.isdecimal():
        text = f"{60 * int(hours) + int(minutes)} min"
    return quantity(text, "h", bare=False)

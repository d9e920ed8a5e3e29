"""Units, converted to SI once on the way in."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from pipefront.errors import InputError

FOOT = 0.3048
INCH = 0.0254
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

Dimension = tuple[float, float, float, float]
"""Exponents of length, mass, time and temperature. Money has none."""
NONE: Dimension = (0, 0, 0, 0)
_BASES = ("[length]", "[mass]", "[time]", "[temperature]")
_PRESSURE: Dimension = (-1, 1, -2, 0)
# Pressure is a head of water, at EPANET's 0.4333 psi to the foot.
_HEAD_PER_PASCAL = FOOT / 0.4333 / 6894.757293168
_SPELLINGS = {
    "lps": "L/s", "l/s": "L/s", "lpm": "L/min", "mld": "ML/day", "cmh": "m3/h", "cms": "m3/s",
    "cmd": "m3/day", "cfs": "ft3/s", "gpm": "gallon/min", "mgd": "Mgallon/day", "fps": "ft/s",
    "mm": "mm", "cm": "cm", "m": "m", "km": "km", "in": "inch", '"': "inch", "ft": "ft",
    "m/s": "m/s", "ft/s": "ft/s", "m3/s": "m3/s", "psi": "psi", "h": "hour", "mg/l": "mg/L",
    "degc": "delta_degC", "°c": "delta_degC", "mh2o": "m", "mca": "m", "-": "",
}  # fmt: skip


@dataclass(frozen=True)
class Unit:
    factor: float
    dimension: Dimension

    def to_si(self, value: float) -> float:
        # Rounded, so that 12 in and 304.8 mm are one number.
        return float(f"{value * self.factor:.13g}")


@cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def unit(text: str) -> Unit:
    """The unit written as `mm`, `m3/s`, `psi` or `per ft`. Temperatures stay in °C."""
    spelling = text.strip()
    if per := re.fullmatch(r"(?i)(?:[A-Z]{3} ?|[$€£] ?)?(?:per |/)\s*([^/]+)", spelling):
        inverse = unit(per[1])
        return Unit(1 / inverse.factor, combine(NONE, inverse.dimension, -1))
    spelling = _SPELLINGS.get(spelling.lower(), spelling)
    spelling = re.sub(r"(?<=[a-zA-Z])\^?([23])\b", r"**\1", spelling)
    if not spelling:
        return Unit(1.0, NONE)
    try:
        if not re.fullmatch(r"(?:[^\W\d]|[/%²³ ]|\*\*[23](?![*\d])){1,40}", spelling):
            raise ValueError(spelling)
        one = _pint().Quantity(1.0, spelling).to_base_units()
        if set(one.dimensionality) - set(_BASES) or not one.magnitude:
            raise ValueError(spelling)
    except Exception:  # Pint's parser fails in many ways.
        raise InputError(
            f"unknown unit '{text}'. Use one such as m, mm, in, ft, m/s, L/s, gpm, psi or h."
        ) from None
    length, mass, time, temperature = (one.dimensionality.get(base, 0) for base in _BASES)
    if temperature and spelling != "delta_degC":
        raise InputError(f"give temperatures in degC, not in '{text}'.")
    if (length, mass, time, temperature) == _PRESSURE:
        return Unit(one.magnitude * _HEAD_PER_PASCAL, (1, 0, 0, 0))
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
        raise InputError(f"'{text}' is the wrong kind of unit here. Use one like {example}.")
    return found


def quantity(text: str, example: str, *, bare: bool = True) -> float:
    """SI value of `30 psi`, in a unit like `example`. A bare number is SI, if `bare` allows it."""
    match = re.fullmatch(rf"\s*([-+]?{NUMBER})\s*(.*)", text)
    if not match or abs(float(match[1])) > 1e300:
        raise InputError(f"'{text}' is not a quantity. Write one such as '2 {example}'.")
    value, symbol = float(match[1]), match[2].strip()
    if symbol:
        return unit_like(symbol, example).to_si(value)
    if value and not bare:
        raise InputError(f"'{text}' needs its unit, as in '{match[1]} {example}'.")
    return value

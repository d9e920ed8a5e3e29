"""Units, converted to SI once on the way in."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from pipefront.errors import STORED_EARLIER, InputError
from pipefront.networks.files.text import plain_digits

FOOT = 0.3048
INCH = 0.0254
NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

Dimension = tuple[float, float, float, float]
"""Exponents of length, mass, time and temperature. Money has none."""
NONE: Dimension = (0, 0, 0, 0)
_BASES = ("[length]", "[mass]", "[time]", "[temperature]")
# All that Pint may know. Its own registry takes `mgal` for a milligallon and `PHP` for a
# picohorsepower. Here there are no prefixes, and letter case is ignored. A pressure is a head of
# water, at EPANET's 0.4333 psi to the foot.
_DEFINITIONS = """
    m = [length] = _ = metre = meter = mh2o = mwc = mws = mca = mce = masl = maod = mnn = lm
    um = 1e-6 m = _ = μm = micron = micrometre = micrometer
    mm = 1e-3 m = _ = millimetre = millimeter
    cm = 1e-2 m = _ = centimetre = centimeter
    dm = 0.1 m = _ = decimetre = decimeter
    hm = 100 m
    km = 1e3 m = _ = kilometre = kilometer
    ft = 0.3048 m = _ = foot = feet = fth2o = lf
    inch = ft / 12 = _ = in = inches
    mft = 1e-3 ft = _ = millifoot = millifeet
    kft = 1e3 ft
    yd = 3 ft = _ = yard
    mi = 5280 ft = _ = mile
    ha = 1e4 m ** 2 = _ = hectare
    acre = 43560 ft ** 2 = _ = ac
    l = 1e-3 m ** 3 = _ = litre = liter = ltr
    kl = m ** 3 = _ = kilolitre = kiloliter = cbm
    ml = 1e6 l = _ = megalitre = megaliter
    gl = 1e9 l = _ = gigalitre = gigaliter = mcm
    gal = 231 inch ** 3 = _ = gallon = usgal = usgallon
    kgal = 1e3 gal = _ = kgallon
    mgal = 1e6 gal = _ = mgallon = megagallon
    impgal = 4.54609 l = _ = igal = impgallon = imperial_gallon
    cf = ft ** 3 = _ = cuft = cu_ft = cubic_foot
    ccf = 100 cf
    cy = yd ** 3
    af = acre * ft = _ = acre_foot = acre_feet
    s = [time] = _ = sec = second
    min = 60 s = _ = minute
    h = 60 min = _ = hr = hour
    d = 24 h = _ = day
    week = 7 d
    yr = 365.25 d = _ = year = annum
    month = yr / 12
    fps = ft / s
    mps = m / s
    lps = l / s
    lpm = l / min
    lph = l / h
    lpd = l / d = _ = lpcd
    mld = ml / d
    cms = kl / s = _ = cumec
    cmh = kl / h
    cmd = kl / d
    cfs = cf / s = _ = cusec
    gpm = gal / min = _ = usgpm
    gph = gal / h
    gpd = gal / d = _ = gpcd
    mgd = mgal / d
    igpm = impgal / min
    imgd = 1e6 impgal / d
    afd = af / d
    cst = mm ** 2 / s
    psi = ft / 0.4333 = _ = psig
    psf = psi / 144
    pa = psi / 6894.757293168 = _ = pascal
    hpa = 100 pa = _ = mbar
    kpa = 1e3 pa = _ = kilopascal
    bar = 1e5 pa = _ = barg
    mpa = 1e6 pa = _ = megapascal
    atm = 101325 pa
    kgf = 9.80665 pa * m ** 2
    lbf = psi * inch ** 2
    kg = [mass] = _ = kilogram
    g = 1e-3 kg = _ = gram
    mg = 1e-6 kg = _ = milligram
    ug = 1e-9 kg = _ = μg
    t = 1e3 kg = _ = tonne = metric_ton
    lb = 0.45359237 kg
    ppm = mg / l
    w = kg * m ** 2 / s ** 3 = _ = watt
    kw = 1e3 w = _ = kilowatt
    mw = 1e6 w = _ = megawatt
    hp = 745.69987158227 w = _ = horsepower
    j = w * s = _ = joule
    kj = 1e3 j
    mj = 1e6 j
    gj = 1e9 j
    wh = w * h
    kwh = kw * h
    mwh = mw * h
    gwh = 1e3 mwh
    degc = [temperature] = _ = delta_degc = celsius
    count = [] = _ = number = each = pcs = person = people = capita = cap = inhabitant = inh
    household = count = _ = house = dwelling = property = properties = connection = customer
    pe = count = _ = ew = hab = resident
    percent = 0.01 count = _ = pct
    permille = 0.001 count
"""
# Spellings that are no product of those words, in the order in which they are replaced.
_SPELLINGS = (
    (r"^-$", ""),
    (r'^"$', "in"),
    (r"%", " percent"),
    (r"‰", " permille"),
    (r"(?i)^[°o] ?c$", "degC"),
    (r"\bM[Gg]\b(?! ?/ ?[lL]\b)", "Mgal"),
    (r"\bMm\^?3", "GL"),
    (r"(?i)^m ?(h2o|a\.?s\.?l\.?|aod|nh?n|c\.?a\.?|w\.?[cs]\.?)$", "m"),
    (r"(?i)^(k?g|t|lb) ?CO2[- ]?(eq?\b\.?)?", r"\1 "),
    (r"(?i)^(k?)N/m\^?2$", r"\1Pa"),
    (r"(?i)^N/mm\^?2$", "MPa"),
    (r"(?i)^kg/cm\^?2$", "kgf/cm2"),
    (r"(?i)^l/(c|p|h|hd|head)/(?=d)", "L/"),  # Per capita, person or head.
    (r"(?i)\bac(re)?-(?=f)", "acre "),
    (r"(?i)\bcu\.? ", "cubic "),
    (r"(?i)\b(us|imp)\.? gal", r"\1gal"),
    (r"\b[Kk]gs\b", "kg"),
    (r"(?i) ?\bper ", "/"),
    (r"/a$", "/yr"),
    (r"^(Ft|KM)(?=/(k?m|kWh))", "¤"),  # Forints and marks.
)
# ISO 4217, and what is written more often than its codes.
_CURRENCIES = """
    AED AFN ALL AMD AOA ARS AUD AZN BAM BBD BDT BGN BHD BIF BND BOB BRL BSD BTN BWP BYN BZD CAD CDF
    CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD GBP GEL GHS GMD GNF GTQ GYD
    HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KRW KWD KZT LAK LBP LKR LRD
    LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB
    PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SLE SOS SRD SSP SYP SZL THB
    TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XOF XPF YER ZAR ZMW
    RMB TL Rs Rp RM kr Kč zł euro dollar peso rupee yuan yen rial toman ریال تومان 元 円 руб
"""
CURRENCY_SIGN = "[$¢-¥₠-₿﷼]"
_MONEY = re.compile(
    rf"(?P<scale>[kKM] ?|1000 ?|thousand |million )??"
    rf"(?:(?:US|AU|CA|NZ|HK|MX|NT|[ACRS])? ?{CURRENCY_SIGN}|(?i:{'|'.join(_CURRENCIES.split())})s?)"
)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?")
_DESIGNATION = re.compile(r"(?i)(DN|PN)[ -]?(\d[\d.,]*) ?(.*)")


@dataclass(frozen=True)
class Unit:
    factor: float
    dimension: Dimension

    def to_si(self, value: float) -> float:
        # Rounded, so that 12 in and 304.8 mm are one number.
        return float(f"{value * self.factor:.13g}")

    def per(self, other: "Unit") -> "Unit":
        return Unit(self.factor / other.factor, combine(self.dimension, other.dimension, -1))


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


def unit(text: str) -> Unit:
    """The unit written as `mm`, `L/(s·ha)`, `psi` or `EUR/ft`. Temperatures stay in °C."""
    return _unit(text, STORED_EARLIER.get())


def for_display(text: str) -> str:
    """Nothing for a unit that only a stored study may use, since reports do not know it."""
    try:
        return text if _unit(text, False) == unit(text) else ""
    except InputError:
        return ""


@lru_cache(maxsize=1000)
def _unit(text: str, stored: bool) -> Unit:
    """A study that an earlier release `stored` may use any of Pint's units, and has `k€` as 1."""
    spelling = " ".join(unicodedata.normalize("NFKC", text[:100]).split())
    if spelling in EVERYDAY:
        return EVERYDAY[spelling]
    for pattern, replacement in _SPELLINGS:
        spelling = re.sub(pattern, replacement, spelling)
    above, *below = (part.strip() for part in spelling.split("/"))
    found = _money(above, stored) or _product(above, stored)
    if below and not found and above.isalpha():
        found = EVERYDAY[""]  # Another currency, or things that are counted, as in `bursts/km`.
    for part in below:
        divisor = _product(part, stored) if part else None
        found = found and divisor and found.per(divisor)
    if found and stored and found.dimension == (-1, 1, -2, 0):
        return Unit(found.factor * unit("Pa").factor, _LENGTH)
    if found:
        return found
    if re.fullmatch(r"(?i)(°|deg)[fk]|k|kelvin", spelling):
        raise InputError(f"give temperatures in degC, not in '{text}'.")
    raise InputError(
        f"unknown unit '{text:.40}'. Use one such as m, mm, in, ft, m/s, L/s, gpm, psi or h."
    )


def is_unit(text: str) -> bool:
    try:
        unit(text)
    except InputError:
        return False
    return True


def is_currency(text: str) -> bool:
    """Whether this names money, and not thousands or millions of it."""
    return _money(text) == EVERYDAY[""]


def _money(text: str, stored: bool = False) -> Unit | None:
    """Currencies are never converted, but `k€` is a thousand of them."""
    if not (match := _MONEY.fullmatch(text)):
        return None
    scale = not stored and match["scale"]
    return Unit(1.0 if not scale else 1e6 if scale[0] in "Mm" else 1e3, NONE)


def _product(text: str, stored: bool) -> Unit | None:
    """One side of a slash, such as `m3`, `(s·ha)` or `1000 ft`."""
    found = EVERYDAY.get("" if text == "1" else text) or from_pint(text)
    return from_pint(text, any_unit=True) if stored and not found else found


@cache
def _pint(any_unit: bool) -> Any:
    import pint

    ours = [line.strip() for line in _DEFINITIONS.splitlines()]
    return pint.UnitRegistry() if any_unit else pint.UnitRegistry(ours)


def from_pint(spelling: str, any_unit: bool = False) -> Unit | None:
    """None for what is no product of the units that we define."""
    spelling = (spelling if any_unit else spelling.lower()).replace("−", "-")
    spelling = re.sub(r"[()\[\]·⋅.×]|(?<!\*)\*(?!\*)", " ", spelling)
    spelling = re.sub(r"(?<=[a-z])(?:\^|\*\*)?([23]|-[123])\b", r"**\1", spelling).strip()
    if not re.fullmatch(r"(?:10{1,3} ?)?(?:[^\W\d]|h2o|[/ ]|\*\*-?[123](?![*\d])){1,40}", spelling):
        return None
    try:
        one = _pint(any_unit).Quantity(spelling).to_base_units()
    except Exception:  # Pint's parser fails in many ways.
        return None
    length, mass, time, temperature = (one.dimensionality.get(base, 0) for base in _BASES)
    sound = 1e-30 < one.magnitude < 1e30
    return Unit(float(one.magnitude), (length, mass, time, temperature)) if sound else None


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
    plain = undesignated(plain_digits(text).strip())
    if (clock := _CLOCK.fullmatch(plain)) and is_time(example):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    match = re.match(rf"[-+]?{NUMBER}", plain)
    if not match or abs(float(match[0])) > 1e100:
        sample = f"2 {example}".strip()
        raise InputError(f"'{text.strip():.40}' is not a quantity. Write one such as '{sample}'.")
    value = float(match[0])
    symbol = plain[match.end() :].strip()
    if re.match(r",\d", symbol):
        raise InputError(f"'{text:.40}' has a comma. Write numbers as 1234.5.")
    # A currency alone leaves open what the price is per, as a bare number does.
    if example.startswith("per ") and (money := _money(symbol, STORED_EARLIER.get())):
        value = money.to_si(value)
    elif symbol:
        return unit_like(symbol, example).to_si(value)
    if value and not bare:
        raise InputError(f"'{plain}' needs its unit, as in '{plain} {example}'.")
    return value


def undesignated(text: str) -> str:
    """`DN110` as `110 mm`, and `PN 10` as `10 bar`. Other text stays as it is."""
    if not (match := _DESIGNATION.fullmatch(text)):
        return text
    return f"{match[2]} {match[3] or ('bar' if match[1].upper() == 'PN' else 'mm')}"


def is_time(symbol: str) -> bool:
    return unit(symbol).dimension == EVERYDAY["s"].dimension


def seconds(text: str) -> float:
    """From `18 h`, `18:30` or `18:30:00`."""
    return quantity(text, "h", bare=False)

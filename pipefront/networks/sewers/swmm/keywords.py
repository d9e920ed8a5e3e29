"""The sections and options of SWMM 5.2's input, how SWMM matches them, and what becomes of each."""

from collections.abc import Iterable
from enum import Enum
from functools import cache

from pipefront.networks.units import FOOT


class Treatment(Enum):
    READ = "we read it, and SWMM honours it"
    PASSED = "SWMM honours it as it stands"
    NAMED = "SWMM honours it, and the user is told what it keeps from being checked"
    SET_ASIDE = "it stays in the written file, but is left out of our simulations"


def _treated(**words: str) -> dict[str, Treatment]:
    return {word: Treatment[how] for how, text in words.items() for word in text.split()}


SECTIONS = _treated(
    READ="""OPTIONS FILES RAINGAGES TEMPERATURE TIMESERIES INFLOWS JUNCTIONS OUTFALLS
        STORAGE DIVIDERS CONDUITS PUMPS ORIFICES WEIRS OUTLETS XSECTIONS LOSSES CURVES CONTROLS
        GROUNDWATER LID_USAGE COORDINATES VERTICES TAGS TRANSECTS STREETS""",
    PASSED="""TITLE EVAPORATION SUBCATCHMENTS SUBAREAS INFILTRATION AQUIFERS GWF SNOWPACKS
        LID_CONTROLS INLET_USAGE INLETS DWF PATTERNS RDII HYDROGRAPHS POLLUTANTS
        LANDUSES BUILDUP WASHOFF COVERAGES LOADINGS TREATMENT REPORT POLYGONS LABELS SYMBOLS
        BACKDROP PROFILES MAP ADJUSTMENTS""",
    NAMED="EVENTS",
)
OPTIONS = _treated(
    READ="""FLOW_UNITS FLOW_ROUTING LINK_OFFSETS START_DATE START_TIME END_DATE END_TIME
        ROUTING_STEP ALLOW_PONDING""",
    PASSED="""INFILTRATION SWEEP_START SWEEP_END DRY_DAYS WET_STEP DRY_STEP
        RULE_STEP REPORT_STEP INERTIAL_DAMPING SLOPE_WEIGHTING
        VARIABLE_STEP NORMAL_FLOW_LIMITED LENGTHENING_STEP MIN_SURFAREA COMPATIBILITY
        SKIP_STEADY_STATE FORCE_MAIN_EQUATION IGNORE_QUALITY MAX_TRIALS HEAD_TOLERANCE SYS_FLOW_TOL
        LAT_FLOW_TOL MINIMUM_STEP SURCHARGE_METHOD""",
    NAMED="MIN_SLOPE IGNORE_RAINFALL IGNORE_SNOWMELT IGNORE_GROUNDWATER IGNORE_RDII",
    SET_ASIDE="REPORT_START_DATE REPORT_START_TIME IGNORE_ROUTING TEMPDIR THREADS",
)

_SHORT_STEMS = {
    "JUNCTIONS": "JUNC",
    "EVAPORATION": "EVAP",
    "INFILTRATION": "INFIL",
    "XSECTIONS": "XSECT",
    "LOSSES": "LOSS",
    "POLLUTANTS": "POLLUT",
    "TIMESERIES": "TIMESERIES",
    "VERTICES": "VERTICES",
}
"""SWMM knows a heading by its start. For the others, that is the name without its plural s."""

_GALLON = 0.003785411784
FLOW_UNITS = {
    "CFS": (FOOT, FOOT**3),
    "GPM": (FOOT, _GALLON / 60),
    "MGD": (FOOT, 1e6 * _GALLON / 86400),
    "CMS": (1.0, 1.0),
    "LPS": (1.0, 1e-3),
    "MLD": (1.0, 1e3 / 86400),
}
"""The units of length and of flow, in SI."""

DYNAMIC_WAVE = "dynamic wave"
ROUTINGS = {
    **dict.fromkeys(("DYNWAVE", "DW", "NONE"), DYNAMIC_WAVE),
    **dict.fromkeys(("KINWAVE", "KW", "XKINWAVE", "EKW"), "kinematic wave"),
    **dict.fromkeys(("STEADY", "NF"), "steady flow"),
}
"""With `NONE` set aside, as it must be to judge a sewer, SWMM's default is what remains."""

STANDARD_HEIGHTS: dict[str, tuple[float, ...]] = {
    "HORIZ_ELLIPSE": (
        14, 19, 22, 24, 27, 29, 32, 34, 38, 43, 48, 53, 58, 63, 68, 72, 77, 82, 87, 92, 97, 106,
        116,
    ),
    "VERT_ELLIPSE": (
        23, 30, 34, 38, 42, 45, 49, 53, 60, 68, 76, 83, 91, 98, 106, 113, 121, 128, 136, 143, 151,
        166, 180,
    ),
    "ARCH": (
        11, 13.5, 15.5, 18, 22.5, 26.625, 31.3125, 36, 40, 45, 54, 62, 72, 77.5, 87.125, 96.875,
        106.5, 13, 15, 18, 20, 24, 29, 33, 38, 43, 47, 52, 57, 31, 36, 41, 46, *range(51, 92, 4),
        *range(55, 98, 2), 100, *range(101, 116, 2), 118, 119, 121, *range(112, 159, 2),
    ),
}  # fmt: skip
"""In inches, by the code of the size, from 1. The figures are those of SWMM 5.2's `xsect.dat`."""


@cache
def section_named(heading: str) -> str:
    """The section that SWMM takes a heading for, such as OPTIONS for `[OPTION]`."""
    stems = {_SHORT_STEMS.get(name, name.removesuffix("S")): name for name in SECTIONS}
    return stems.get(keyword(heading, stems), heading)


def keyword(word: str, known: Iterable[str]) -> str:
    """The first of the known words with which a word begins, in any case, or else nothing."""
    return next(filter(word.upper().startswith, known), "")

"""A model's options as we simulate it, and what they keep a simulation from showing."""

from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.sewers.swmm.keywords import OPTIONS, Treatment, keyword
from pipefront.networks.sewers.swmm.model import SwmmModel

LID_REPORT = 8
"""The place, in a row of [LID_USAGE], of a file for SWMM to write."""
MOST_STEPS = 10_000_000
_INTERFACE_FILES = ("RAINFALL", "RUNOFF", "HOTSTART", "RDII", "INFLOWS")
_IGNORED = {
    "IGNORE_RAINFALL": ("rainfall", "RAINGAGES"),
    "IGNORE_SNOWMELT": ("snowmelt", "SNOWPACKS"),
    "IGNORE_GROUNDWATER": ("groundwater", "GROUNDWATER"),
    "IGNORE_RDII": ("rainfall-dependent infiltration", "RDII"),
}


def runnable(model: SwmmModel) -> Inp:
    """The text that routes the whole run, reports on all of it, and writes no file of its own.

    Every line keeps its number, so that SWMM's errors point into the user's file.
    """
    _require_bounded(model)
    inp = model.inp.copy()
    aside = [name for name, how in OPTIONS.items() if how is Treatment.SET_ASIDE]
    dropped = [row for name in aside for row in model.option_rows(name)]
    dropped += [r for r in model.option_rows("FLOW_ROUTING") if keyword(r.fields[1], ["NONE"])]
    dropped += [row for row in model.rows("FILES") if not keyword(row.fields[0], ["USE"])]
    for row in dropped:
        inp.lines[row.index] = "\n"
    for row in model.rows("LID_USAGE"):  # Written anew, so that SWMM splits it as we do.
        fields = ["*" if place == LID_REPORT else field for place, field in enumerate(row.fields)]
        plain = (f'"{field}"' if " " in field or not field else field for field in fields)
        inp.lines[row.index] = " ".join(plain) + "\n"
    return inp


def _require_bounded(model: SwmmModel) -> None:
    """Between [EVENTS], SWMM routes nothing."""
    if model.duration > MOST_STEPS * model.routing_step > 0 and not model.rows("EVENTS"):
        raise InputError(
            f"a run may take {MOST_STEPS:,} routing steps, and {model.duration / 86400:,.0f} days "
            f"in steps of {model.routing_step:g} s take more. Keep the storms that matter.",
            model.inp.name,
        )


def with_options(inp: Inp, **values: str | float) -> Inp:
    """With options that override the file's own, after all its lines."""
    inp = inp.copy()
    inp.lines += ["\n[OPTIONS]\n", *(f"{name} {value}\n" for name, value in values.items())]
    return inp


def uses_file(model: SwmmModel, kind: str) -> bool:
    """Whether the model starts from an interface file, such as a `HOTSTART`."""
    return any(interface_kind(row) == kind for row in model.rows("FILES"))


def interface_kind(row: Row) -> str:
    """The kind of file that a row of [FILES] has SWMM read, if any."""
    reads = len(row.fields) > 2 and keyword(row.fields[0], ["USE"])
    return keyword(row.fields[1], _INTERFACE_FILES) if reads else ""


def overridden(model: SwmmModel) -> list[str]:
    """Sentences on where our simulation shows more than a plain run of the file would."""
    if is_on(model, "IGNORE_ROUTING") or keyword(model.option("FLOW_ROUTING", ""), ["NONE"]):
        return [f"The file turns routing off. It was routed by {model.routing} all the same."]
    return []


def blind_spots(model: SwmmModel) -> list[str]:
    """Sentences on what the file's own options leave out of every run."""
    spots = [
        f"The file's {what} was left out, since it sets {option}."
        for option, (what, section) in _IGNORED.items()
        if is_on(model, option) and model.rows(section)
    ]
    if model.rows("EVENTS"):
        spots.append("Flows were routed only in the periods that the file lists under [EVENTS].")
    if not model.dynamic:
        spots.append(
            f"Backwater, tailwater and surcharge were not simulated, since {model.routing}, the "
            "file's routing, has none."
        )
    return spots


def is_on(model: SwmmModel, option: str) -> bool:
    return model.option(option, "NO", "YES") == "YES"

"""A model's options as we simulate it, and what they keep a simulation from showing."""

from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.swmm.keywords import OPTIONS, Treatment
from pipefront.networks.sewers.swmm.model import SwmmModel

_LID_REPORT = 8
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
    inp = model.inp.copy()
    aside = [name for name, how in OPTIONS.items() if how is Treatment.SET_ASIDE]
    dropped = [row for name in aside for row in model.option_rows(name)]
    dropped += [r for r in model.option_rows("FLOW_ROUTING") if r.fields[1].upper() == "NONE"]
    dropped += [row for row in model.rows("FILES") if row.fields[0].upper() != "USE"]
    for row in dropped:
        inp.lines[row.index] = "\n"
    for row in model.rows("LID_USAGE"):
        if len(row.fields) > _LID_REPORT:
            inp.set_field(row, _LID_REPORT, "*")
    return inp


def with_options(inp: Inp, **values: str | float) -> Inp:
    """With options that override the file's own, after all its lines."""
    inp = inp.copy()
    inp.lines += ["\n[OPTIONS]\n", *(f"{name} {value}\n" for name, value in values.items())]
    return inp


def uses_file(model: SwmmModel, kind: str) -> bool:
    """Whether the model starts from an interface file, such as a `HOTSTART`."""
    return any([f.upper() for f in row.fields[:2]] == ["USE", kind] for row in model.rows("FILES"))


def overridden(model: SwmmModel) -> list[str]:
    """Sentences on where our simulation shows more than a plain run of the file would."""
    notes = []
    if _is_on(model, "IGNORE_ROUTING") or model.option("FLOW_ROUTING", "").upper() == "NONE":
        notes.append(f"The file turns routing off. It was routed by {model.routing} all the same.")
    if model.inp.encoding.codec.lower().startswith(("utf-16", "utf-32")):
        notes.append("SWMM cannot read UTF-16, so the file's text was given to it as UTF-8.")
    return notes


def blind_spots(model: SwmmModel) -> list[str]:
    """Sentences on what the file's own options leave out of every run."""
    spots = [
        f"The file's {what} was left out, since it sets {option}."
        for option, (what, section) in _IGNORED.items()
        if _is_on(model, option) and model.rows(section)
    ]
    if model.rows("EVENTS"):
        spots.append("Flows were routed only in the periods that the file lists under [EVENTS].")
    if not model.dynamic:
        spots.append(
            f"Backwater, tailwater and surcharge were not simulated, since {model.routing}, the "
            "file's routing, has none."
        )
    return spots


def _is_on(model: SwmmModel, option: str) -> bool:
    return model.option(option, "NO", "YES") == "YES"

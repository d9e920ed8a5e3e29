"""The deliverables of a design, as files."""

from collections.abc import Callable, Iterable

from pipefront.errors import warn
from pipefront.networks.files.layers_on_disk import has_gis
from pipefront.progress import stage
from pipefront.reports.deliverables.dxf import write_dxf
from pipefront.reports.deliverables.geopackage import write_geopackage
from pipefront.reports.deliverables.handover import Handover
from pipefront.reports.deliverables.pdf import write_pdf
from pipefront.reports.deliverables.workbook import write_workbook
from pipefront.reports.wording import title_of, verifiers
from pipefront.studies.results.outcome import Outcome

_WRITERS: dict[str, tuple[Callable[[Handover], bytes], Callable[[Handover], object]]] = {
    "design.xlsx": (write_workbook, lambda h: h.views.map or h.views.quantities or h.views.tables),
    "design.gpkg": (write_geopackage, lambda h: h.is_placed and has_gis()),
    "design.dxf": (write_dxf, lambda h: h.is_placed and has_gis()),
    "sections.pdf": (write_pdf, lambda h: h.sections[0]),
}
"""By the file's name: its writer, and whether a design has such a file."""
NAMES = tuple(_WRITERS)
_FINE_LEVELS = (
    "Inverts have as many decimals as were verified, since rounding them could break a limit. "
    "Give the study a `level_precision`, such as 1 mm, to have it design round levels."
)


def deliverables(
    outcome: Outcome, id: int | None = None, names: Iterable[str] = NAMES
) -> dict[str, bytes]:
    """Those that the chosen design has, or another of the front. One that fails is warned of."""
    files, handover = {}, None
    for name in names:
        write, applies = _WRITERS[name]
        try:
            with stage(f"Making {name}"):
                handover = handover or _handover(outcome, id)
                if applies(handover):
                    files[name] = write(handover)
        except Exception as error:  # The results matter more than any drawing of them.
            warn(f"{name} could not be made ({error!r:.200}). The results are not affected.")
    return files


def _handover(outcome: Outcome, id: int | None) -> Handover:
    problem, title = outcome.problem, title_of(outcome)
    if outcome.plan.scenario:
        title += f": {outcome.plan.scenario}"
    if id is None or id == outcome.choice.id:
        views, found, verified = outcome.views(), outcome.choice.assessment, outcome.choice.verified
    else:
        design, title = outcome.design(id), f"{title}, design {id}"
        views, found = outcome.views(id), outcome.verdicts.assessment(design)
        verified = found.feasible
    audit, engines = found.audit, verifiers(found)
    notes = {
        "Placeholders": list(filter(None, [outcome.plan.placeholders])),
        "Broken limit": [f"{m.constraint} at {m.place}" for m in found.violations],
        "Fault": [found.failure] * bool(found.failure) + audit.faults,
        "Warning": audit.warnings,
        "Checked": audit.checked,
        "Not checked": audit.unchecked,
        "Input": problem.remarks,
        "Levels": [_FINE_LEVELS] * bool(views.map and views.map.level_decimals > 3),
    }
    status = f"Verified by {engines}" if verified else f"NOT VERIFIED: rejected by {engines}"
    return Handover(title, status, notes, views, outcome.plan.placeholders)

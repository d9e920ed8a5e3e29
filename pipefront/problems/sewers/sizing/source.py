"""The sewer that a sizing study names: its pipes, its loads, and any design that it holds."""

from contextlib import suppress
from dataclasses import dataclass, field

from pipefront.errors import InputError, at
from pipefront.networks import units
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.swmm.export import read_hydrographs
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.sewers.rules import read_sizes
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.tree_table import read_tree, with_loads
from pipefront.problems.sewers.swmm.choice import forest_to_lay
from pipefront.problems.sewers.swmm.routing import ModelRouting, Routing, TableRouting

_TABLE_KEYS = ("hydrographs", "outlets", "manning")
_MODEL_KEYS = ("pipes", "existing_flooding")


@dataclass(frozen=True)
class Source:
    sewer: Sewer
    routing: Routing | None
    """Where there is one, the sewer has no flows yet."""
    table: Table | None
    remarks: list[str] = field(default_factory=list)


def read_source(settings: SewerSizingSettings, inputs: Inputs) -> Source:
    name = settings.network
    with at("network"):
        content = inputs.read(name)
    if name.lower().endswith(".inp"):
        _refuse(settings, _TABLE_KEYS, "a SWMM file states this itself. Remove it from the study.")
        return _from_model(SwmmModel(Inp.read(content, name)), settings, inputs)
    _refuse(settings, _MODEL_KEYS, "this is for a SWMM file, not a table. Remove it.")
    table = read_table(content, name)
    sewer = read_tree(table, settings)
    if name := settings.hydrographs or "":
        with at("hydrographs"):
            hydrographs = read_hydrographs(inputs.table(name), sewer)
        return Source(sewer, TableRouting(sewer, hydrographs, inputs), table)
    if settings.routing == "swmm":
        with at("routing"):
            raise InputError("there is nothing to route. Add `hydrographs`, or name a SWMM file.")
    return Source(with_loads(sewer, table, settings), None, table)


def _from_model(model: SwmmModel, settings: SewerSizingSettings, inputs: Inputs) -> Source:
    rules = settings.rules
    cover = _constant(rules.min_cover, "m") + read_sizes(settings)[0]
    depth, slope = max(cover, _constant(rules.min_depth, "m")), _constant(rules.min_slope, "")
    with at("pipes" if settings.pipes else "network"):
        forest, remarks = forest_to_lay(settings.pipes, model, depth, slope)
    routing = ModelRouting(forest, inputs, settings.existing_flooding == "allowed")
    return Source(routing.sewer, routing, None, remarks + routing.remarks())


def _constant(rule: object, like: str) -> float:
    """A rule's value, or 0 if it has none or it varies."""
    with suppress(InputError):
        return units.quantity(rule, like) if isinstance(rule, str) else 0.0
    return 0.0


def _refuse(settings: SewerSizingSettings, keys: tuple[str, ...], message: str) -> None:
    for key in keys:
        if key in settings.model_fields_set and getattr(settings, key) is not None:
            with at(key):
                raise InputError(message)

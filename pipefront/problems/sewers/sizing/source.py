"""The sewer that a sizing study names: its pipes, its loads, and any design that it holds."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pipefront.errors import InputError, at, listing, unknown, warn
from pipefront.evaluators.sewers.loads import STEADY
from pipefront.networks import units
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer, accumulate, check_outlets, drained
from pipefront.networks.sewers.swmm.export import read_hydrographs
from pipefront.networks.sewers.swmm.forest import Forest
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.problems.sewers.rules import USUAL_COVER, read_sizes
from pipefront.problems.sewers.site.columns import read_sewer, require_loads
from pipefront.problems.sewers.site.loads import DryWeather
from pipefront.problems.sewers.sizing.flows import (
    RationalFlows,
    RoutedFlows,
    SteadyFlows,
    SwmmPeaks,
)
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.swmm.choice import forest_to_lay
from pipefront.problems.sewers.swmm.routing import ModelRouting, Routing, TableRouting

_TABLE_KEYS = ("hydrographs", "outlets")
_LOAD_KEYS = ("peaking_factor", "per_person", "infiltration", "rainfall")
_MODEL_KEYS = ("pipes", "existing_flooding")
_NEW_PIPES = 0.009, 0.015
"""The range of Manning's n from plastic to concrete."""


@dataclass(frozen=True)
class Source:
    sewer: Sewer
    flows: SteadyFlows
    table: Table | None
    """None for a SWMM model."""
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
    sewer = drained(read_sewer(table, settings))
    _check_outlets(sewer, settings.outlets)
    if name := settings.hydrographs or "":
        with at("hydrographs"):
            hydrographs = read_hydrographs(inputs.table(name), sewer)
        return Source(sewer, _by_swmm(TableRouting(sewer, hydrographs, inputs), settings), table)
    if settings.routing == "swmm":
        with at("routing"):
            raise InputError("there is nothing to route. Add `hydrographs`, or name a SWMM file.")
    flows = RationalFlows() if settings.rainfall else SteadyFlows()
    return Source(_with_loads(sewer, table, settings), flows, table)


def _by_swmm(routing: Routing, settings: SewerSizingSettings) -> SwmmPeaks:
    message = "this is for a table with steady loads, and not for SWMM's. Remove it."
    _refuse(settings, (*_LOAD_KEYS, "roughness"), message)
    if settings.pumps and settings.pumps.force_main:
        with at("pumps", "force_main"):
            raise InputError(message)
    return RoutedFlows(routing) if settings.routing == "swmm" else SwmmPeaks(routing)


def _from_model(model: SwmmModel, settings: SewerSizingSettings, inputs: Inputs) -> Source:
    rules = settings.rules
    least = _constant(rules.min_cover, "m") if rules.min_cover or rules.min_depth else USUAL_COVER
    cover = least + read_sizes(settings)[0]
    depth, slope = max(cover, _constant(rules.min_depth, "m")), _constant(rules.min_slope, "")
    with at("pipes" if settings.pipes else "network"):
        forest, remarks = forest_to_lay(settings.pipes, model, depth, slope)
    forest = _with_new_walls(forest, settings, remarks)
    routing = ModelRouting(forest, inputs, settings.existing_flooding == "allowed")
    return Source(routing.sewer, _by_swmm(routing, settings), None, remarks + routing.remarks())


def _with_new_walls(forest: Forest, settings: SewerSizingSettings, remarks: list[str]) -> Forest:
    """New pipes get the study's n. If it gives none, they keep any that a new pipe could have."""
    own = forest.model.manning[forest.links]
    if "manning" in settings.model_fields_set:
        return replace(forest, manning=np.full(len(own), settings.manning))
    if (odd := (own < _NEW_PIPES[0]) | (own > _NEW_PIPES[1])).any():
        names = listing(forest.model.links[link] for link in forest.links[odd])
        remarks.append(
            f"Conduit {names} is laid with an n of {settings.manning}, since no new pipe has the "
            "file's. `manning` may give another."
        )
    return replace(forest, manning=np.where(odd, settings.manning, own))


def _with_loads(sewer: Sewer, table: Table, settings: SewerSizingSettings) -> Sewer:
    """With the flows that the table's own columns give. Rain is added for each design."""
    if "flow" in table:
        for key in filter(lambda key: getattr(settings, key), _LOAD_KEYS):
            with at(key):
                raise InputError(
                    "a column 'flow' holds design flows already. Use 'inflow', or remove this."
                )
        _warn_of_shrinking_flows(sewer)
        return replace(sewer, carried=np.column_stack([sewer.flow, sewer.flow, 0 * sewer.flow]))
    require_loads(table, settings, "A column 'flow (L/s)' or 'inflow (L/s)' is needed. Add one.")
    weather = DryWeather(settings)
    loads = accumulate(weather.own(sewer), sewer.drains_to)
    weather.check(loads)
    carried = weather.carried(loads)
    return replace(sewer, flow=carried[:, STEADY].copy(), carried=carried)


def _check_outlets(sewer: Sewer, outlets: list[str]) -> None:
    ends = dict.fromkeys(sewer.nodes[node] for node in sewer.end[sewer.drains_to < 0])
    for number, outlet in enumerate(outlets):
        if outlet not in ends:
            with at("outlets", number):
                raise InputError(unknown("end of the sewer", outlet, ends))
    if outlets:
        check_outlets(sewer, outlets)
    elif len(ends) > 1:
        warn(
            f"the sewer ends at {len(ends)} nodes: {listing(ends)}. If they are all outlets, "
            "list them under `outlets`. If not, a pipe is missing or a node is misspelt."
        )


def _warn_of_shrinking_flows(sewer: Sewer) -> None:
    """Peaks flatten a little on their way down, but not by a quarter in one pipe."""
    below = sewer.drains_to
    shrunk = np.unique(below[(below >= 0) & (sewer.flow[below] < 0.75 * sewer.flow)])
    if len(shrunk):
        warn(
            f"pipe {listing(sewer.pipes[k] for k in shrunk)} carries far less than one above it. "
            "If the flows are local loads that add up, head the column 'inflow'."
        )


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

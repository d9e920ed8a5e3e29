"""The sewer that a sizing study names: its pipes, its loads, and any design that it holds."""

from dataclasses import dataclass

from pipefront.errors import InputError, at
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.sewer import Sewer
from pipefront.networks.sewers.swmm.export import read_hydrographs
from pipefront.problems.sewers.sizing.settings import SewerSizingSettings
from pipefront.problems.sewers.sizing.storm import ModelStorm, Storm, TableStorm
from pipefront.problems.sewers.sizing.tree_table import read_tree, with_loads

_TABLE_KEYS = ("hydrographs", "peaking_factor", "outlets", "manning")


@dataclass(frozen=True)
class Source:
    sewer: Sewer
    storm: Storm | None
    """Where there is one, the sewer has no flows yet."""
    table: Table | None


def read_source(settings: SewerSizingSettings, inputs: Inputs) -> Source:
    name = settings.network
    with at("network"):
        content = inputs.read(name)
    if name.lower().endswith(".inp"):
        for key in _TABLE_KEYS:
            if key in settings.model_fields_set:
                with at(key):
                    raise InputError("a SWMM file states this itself. Remove it from the study.")
        storm = ModelStorm(Inp.read(content, name), inputs)
        return Source(storm.sewer, storm, None)
    table = read_table(content, name)
    sewer = read_tree(table, settings, inputs)
    if name := settings.hydrographs or "":
        with at("hydrographs"):
            hydrographs = read_hydrographs(read_table(inputs.read(name), name), sewer)
        if settings.peaking_factor:
            with at("peaking_factor"):
                raise InputError("hydrographs have their own peaks. Remove this.")
        return Source(sewer, TableStorm(sewer, hydrographs, inputs), table)
    if settings.routing == "swmm":
        with at("routing"):
            raise InputError("there is nothing to route. Add `hydrographs`, or name a SWMM file.")
    return Source(with_loads(sewer, table, settings), None, table)

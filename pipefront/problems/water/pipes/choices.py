"""Which pipes are sized, and what each may become."""

from dataclasses import dataclass

from pipefront.errors import InputError, at
from pipefront.networks.files.tables import inline_table, read_table
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.catalogue import Catalogue, read_catalogue
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.pipes.settings import CatalogueSource, PipeSettings
from pipefront.problems.water.selection import select_pipes


@dataclass(frozen=True)
class Decision:
    """One variable: the size of some of the user's pipes, or of the pipes laid beside them."""

    name: str
    pipes: list[str]
    catalogue: Catalogue
    duplicate: bool
    optional: bool
    """Whether option 0 is to buy nothing. The catalogue's sizes follow, smallest first."""

    @property
    def options(self) -> int:
        return self.optional + len(self.catalogue.diameter)


def read_decisions(settings: PipeSettings, network: WaterNetwork, inputs: Inputs) -> list[Decision]:
    """The variables, in the order of their first pipes in the file."""
    if settings.catalogue is None:
        raise InputError("'catalogue' is missing. Add the sizes and prices of pipes.")
    with at("catalogue"):
        common = _catalogue(settings.catalogue, network, inputs)
    decisions: list[Decision] = []
    grouped: set[str] = set()
    for number, group in enumerate(settings.groups):
        with at("groups", number, "catalogue"):
            catalogue = _catalogue(group.catalogue, network, inputs) if group.catalogue else common
        with at("groups", number, "pipes"):
            pipes = select_pipes(group.pipes, network)
            if not pipes:
                raise InputError("a group needs at least one pipe.")
            if twice := [pipe for pipe in pipes if pipe in grouped]:
                raise InputError(f"pipe '{twice[0]}' is in an earlier group. Keep it in one.")
        grouped.update(pipes)
        duplicate = (group.action or settings.action) == "duplicate"
        optional = duplicate or (settings.keep if group.keep is None else group.keep)
        sets = (
            {group.name or f"group {number + 1}": pipes}
            if group.shared
            else {p: [p] for p in pipes}
        )
        decisions += [Decision(*named, catalogue, duplicate, optional) for named in sets.items()]
    with at("pipes"):
        singles = [pipe for pipe in select_pipes(settings.pipes, network) if pipe not in grouped]
        if not singles and not decisions:
            raise InputError("no pipe is sized. Name at least one.")
    duplicate = settings.action == "duplicate"
    decisions += [Decision(p, [p], common, duplicate, duplicate or settings.keep) for p in singles]
    return sorted(decisions, key=lambda decision: network.link_index[decision.pipes[0]])


def _catalogue(source: CatalogueSource, network: WaterNetwork, inputs: Inputs) -> Catalogue:
    table = (
        read_table(inputs.read(source), source) if isinstance(source, str) else inline_table(source)
    )
    return read_catalogue(table, network)

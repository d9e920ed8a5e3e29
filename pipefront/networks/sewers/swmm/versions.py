"""Whether a file is a version of a model, so that a run of it can be judged as one."""

from collections.abc import Iterable, Iterator

from pipefront.errors import InputError, listing
from pipefront.networks.sewers.swmm.model import SwmmModel, id_key

_SAME_LENGTH = 0.01


def require_same_network(given: SwmmModel, written: SwmmModel, added: Iterable[str] = ()) -> None:
    """Refuse other nodes and links, but for the `added` links. Sizes and levels may differ.

    Results are read by the given model's ids, so a flood at any other node would go unseen.
    """
    if faults := listing(_differences(given, written, set(map(id_key, added)))):
        raise InputError(
            f"this is no design of the study's sewer: {faults}. "
            "To judge another network, name it as the study's `network`.",
            written.inp.name,
        )


def _differences(given: SwmmModel, written: SwmmModel, added: set[bytes]) -> Iterator[str]:
    yield from (f"it lacks node {name}" for name in given.nodes if written.node_at(name) is None)
    yield from (f"node {name} is new" for name in written.nodes if given.node_at(name) is None)
    for name in written.links:
        if given.link_at(name) is None and id_key(name) not in added:
            yield f"link {name} is new"
    for link, name in enumerate(given.links):
        if (place := written.link_at(name)) is None:
            yield f"it lacks link {name}"
        elif _ends(given, link) != _ends(written, place):
            yield f"link {name} joins other nodes"
        elif abs(written.length[place] - given.length[link]) > _SAME_LENGTH:
            yield f"conduit {name} has another length"
        elif abs(written.barrels[place] - given.barrels[link]) > 0:
            yield f"conduit {name} has other barrels"


def _ends(model: SwmmModel, link: int) -> list[bytes]:
    return [id_key(model.nodes[node]) for node in model.ends[:, link]]

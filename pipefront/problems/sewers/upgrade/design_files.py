"""An upgrade as tables, and the upgrade that a table or a model holds."""

from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.errors import InputError, listing
from pipefront.networks.files.tables import Table
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.versions import require_same_network
from pipefront.networks.sewers.swmm.works import top_area, twin_id
from pipefront.problems.sewers.upgrade.batch import Existing
from pipefront.problems.sewers.upgrade.candidates import ENLARGE, KEEP, PARALLEL, STORE, Work

_CLOSE = 1e-4
"""Sizes that differ by this share are the same."""
_SAME_LEVEL = 0.001
_OTHER_WORK = Work("other")
"""A change of level, which no study offers."""


def variable_names(existing: Existing) -> list[str]:
    model, candidates = existing.model, existing.candidates
    pipes = [model.links[link] for link in candidates.links]
    return pipes + [f"storage {model.nodes[node]}" for node in candidates.nodes]


def design_table(existing: Existing, design: Ints) -> dict[str, Any]:
    """A row for each conduit and site at which works were possible."""
    model, links = existing.model, existing.candidates.links
    chosen = existing.candidates.chosen(design)
    sites = [np.nan] * len(existing.candidates.nodes)
    return {
        "element": variable_names(existing),
        "work": [option.work for option in chosen],
        "diameter_before_m": np.append(model.height[links], sites),
        "diameter_m": np.array([option.diameter for option in chosen]),
        "length_m": np.append(model.length[links], sites),
        "volume_m3": np.array([o.volume if o.work == STORE else np.nan for o in chosen]),
        "cost": np.array([option.cost for option in chosen]),
    }


def works_table(existing: Existing, design: Ints) -> dict[str, Any]:
    """Only what is built."""
    columns = {
        name: np.array(cells)[design > 0] for name, cells in design_table(existing, design).items()
    }
    table = {
        "element": columns["element"].tolist(),
        "work": columns["work"].tolist(),
        "diameter before (mm)": 1000 * columns["diameter_before_m"],
        "diameter (mm)": 1000 * columns["diameter_m"],
        "length (m)": columns["length_m"],
    }
    storage = {"volume (m3)": columns["volume_m3"]} if len(existing.candidates.nodes) else {}
    return table | storage | {"cost": columns["cost"]}


def quantities(existing: Existing, design: Ints) -> dict[str, Any]:
    """A row for each size of pipe, and one for all storage."""
    works = works_table(existing, design)
    sizes, row, count = np.unique(
        works["diameter (mm)"].round(1), return_inverse=True, return_counts=True
    )
    summed: list[str] = [name for name in ("length (m)", "volume (m3)", "cost") if name in works]
    totals = {name: np.bincount(row, works[name], len(sizes)) for name in summed}
    items = ["storage" if np.isnan(size) else "pipe" for size in sizes]
    return {"item": items, "diameter (mm)": sizes, "number": count, **totals}


def design_in_table(existing: Existing, table: Table) -> Ints:
    """What the table does not list is kept."""
    names, design = variable_names(existing), np.zeros(len(existing.prices), np.int64)
    diameter, volume = (
        table.numbers(name, like, blank=True) if name in table else np.full(len(table), np.nan)
        for name, like in (("diameter_m", "m"), ("volume_m3", "m3"))
    )
    for row, (variable, work) in enumerate(
        zip(table.rows_of("element", names), table.texts("work"))
    ):
        built = Work(work.lower(), volume=volume[row], diameter=diameter[row])
        if (option := _option_like(built, existing.candidates.options[variable])) is None:
            table.fail(_not_on_offer([names[variable]]), row)
        design[variable] = option
    return design


def design_in_model(existing: Existing, written: SwmmModel) -> Ints:
    model, candidates = existing.model, existing.candidates
    conduits = np.flatnonzero(model.conduits).tolist()
    places = written.places_of([model.links[link] for link in conduits])
    require_same_network(model, written, (twin_id(model, link) for link in conduits))
    pipes = {link: _pipe_built(model, link, written, at) for link, at in zip(conduits, places)}
    tanks = {
        node: _storage_built(model, node, written)
        for node in np.flatnonzero(~model.outfalls).tolist()
    }
    found = [pipes.pop(link) for link in candidates.links.tolist()]
    found += [tanks.pop(node) for node in candidates.nodes.tolist()]
    design = [_option_like(*pair) for pair in zip(found, candidates.options)]
    odd = [name for name, option in zip(variable_names(existing), design) if option is None]
    odd += [model.links[link] for link, option in pipes.items() if option.work != KEEP]
    odd += [model.nodes[node] for node, option in tanks.items() if option.work != KEEP]
    if odd:
        raise InputError(_not_on_offer(odd), written.inp.name)
    return np.array(design, np.int64)


def _pipe_built(model: SwmmModel, link: int, written: SwmmModel, place: int) -> Work:
    if np.abs(written.inverts[:, place] - model.inverts[:, link]).max() > _SAME_LEVEL:
        return _OTHER_WORK
    resized = abs(written.height[place] - model.height[link]) > 1e-6
    if (twin := written.link_at(twin_id(model, link))) is not None:
        return Work(PARALLEL, diameter=np.nan if resized else written.height[twin])
    return Work(ENLARGE, diameter=written.height[place]) if resized else Work()


def _storage_built(model: SwmmModel, node: int, written: SwmmModel) -> Work:
    place = written.node_at(model.nodes[node])
    if place is None or abs(written.rim[place] - model.rim[node]) > _SAME_LEVEL:
        return _OTHER_WORK
    volume = (top_area(written, place) - top_area(model, node)) * (model.rim - model.floor)[node]
    return Work(STORE, volume=volume) if abs(volume) > 1e-6 else Work()


def _option_like(built: Work, options: list[Work]) -> int | None:
    size = "volume" if built.work == STORE else "diameter"
    for place, option in enumerate(options):
        same = np.isclose(getattr(option, size), getattr(built, size), _CLOSE, 0)
        if option.work == built.work and (same or built.work == KEEP):
            return place
    return None


def _not_on_offer(names: list[str]) -> str:
    return (
        f"the work at {listing(names)} is none that the study offers, and so has no price. "
        "Use a larger size of the catalogue that fits below the ground, or a listed volume, "
        "and keep the levels."
    )

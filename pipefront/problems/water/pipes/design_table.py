"""`design.csv` for pipe sizing: a row per pipe, and one per priced head."""

from typing import Any

import numpy as np

from pipefront.arrays import Array, Floats
from pipefront.errors import listing, unknown
from pipefront.evaluators.water.hydraulics import States
from pipefront.networks.files.tables import Table
from pipefront.problems.water.pipes.candidates import Candidates
from pipefront.problems.water.pipes.choices import PipeChoice
from pipefront.problems.water.pipes.encoding import Encoding
from pipefront.problems.water.pipes.heads import Head
from pipefront.problems.water.pipes.offers import SAME_SIZE
from pipefront.problems.water.pipes.purchases import Purchases

_ACTIONS = ("keep", "line", "replace", "duplicate")
_UNSTATED = {"nominal_m": np.nan, "material": "", "pressure_class_m": np.nan}


def design_table(purchases: Purchases, states: States) -> dict[str, Any]:
    """Hydraulics are the base case's, at each pipe's peak flow."""
    file, encoding = purchases.file, purchases.encoding
    candidates = encoding.candidates
    links = np.arange(len(file.links))
    peak = np.abs(states.flow[:, 0]).argmax(axis=0)
    flow = states.flow[peak, 0, links]
    head = np.hstack(
        [states.pressure[:, 0] + file.elevation[: len(file.junctions)], states.source_head[:, 0]]
    )
    detailed = any(offer.catalogue.detailed for offer in candidates.offers)
    rows = []
    for row, k in enumerate(purchases.links.tolist()):
        pipe = _new_pipe(purchases, row)
        loss = head[peak[k], file.start[k]] - head[peak[k], file.end[k]]
        rows.append(
            {
                "pipe": file.links[k],
                "from": file.nodes[file.start[k]],
                "to": file.nodes[file.end[k]],
                "action": _ACTIONS[purchases.action[row]],
                "size": pipe.pop("size", ""),
                "length_m": file.length[k],
                "diameter_m": file.diameter[k],
                "roughness": file.roughness[k],
                "cost": purchases.cost[row],
                "flow_m3_s": flow[k],
                "velocity_m_s": abs(flow[k]) / (np.pi / 4 * file.diameter[k] ** 2),
                "headloss_m": abs(loss) if flow[k] else 0.0,
            }
            | (_UNSTATED | pipe if detailed else {})
        )
    for priced in encoding.heads:
        value, action = priced.found_in(file), _action(priced)
        rows.append(
            {"pipe": priced.element, "action": action, "cost": priced.cost(value), "head_m": value}
        )
    return {name: [row.get(name, np.nan) for row in rows] for name in rows[0] | rows[-1]}


def _action(head: Head) -> str:
    return "source head" if head.curve is None else "pump head"


def _new_pipe(purchases: Purchases, place: int) -> dict[str, Any]:
    """What the catalogue says of a pipe that is laid."""
    candidates, link = purchases.encoding.candidates, purchases.origin[place]
    if purchases.option[place] < 0 or (row := candidates.row[link, purchases.option[place]]) < 0:
        return {}
    catalogue, us = candidates.catalogue(link), candidates.given.units.us
    rating = catalogue.pressure_class[row]
    return {
        "size": catalogue.label(row, us) if catalogue.detailed else catalogue.names[row],
        "nominal_m": catalogue.nominal[row],
        "material": catalogue.materials[row],
        "pressure_class_m": rating if np.isfinite(rating) else np.nan,
    }


def quantities(purchases: Purchases) -> dict[str, Any]:
    """What a design buys, by size; and by action and product, where those tell pipes apart."""
    file, places = purchases.file, np.flatnonzero(purchases.bought).tolist()
    keys = []
    for k in places:
        pipe = _new_pipe(purchases, k)
        size = round(1000 * pipe.get("nominal_m", file.diameter[purchases.links[k]]), 6)
        keys.append((_ACTIONS[purchases.action[k]], size, pipe.get("size", "")))
    items = {key: number for number, key in enumerate(sorted(set(keys)))}
    item_of = np.array([items[key] for key in keys], int)
    actions, sizes, products = ([key[part] for key in items] for part in range(3))
    return {
        **({"action": actions} if len(set(actions)) > 1 or "line" in actions else {}),
        **({"pipe": products} if any(products) else {}),
        "diameter (mm)": np.array(sizes),
        "pipes": np.bincount(item_of),
        "length (m)": np.bincount(item_of, file.length[purchases.links[places]]),
        "cost": np.bincount(item_of, purchases.cost[places]),
    }


def read_design(table: Table, encoding: Encoding) -> Array:
    """The design with a table's diameters and heads. An unlisted pipe is kept, or not laid."""
    heads = (
        table.numbers("head_m", "m", blank=True)
        if "head_m" in table
        else np.full(len(table), np.nan)
    )
    ids = table.texts("pipe")
    actions = table.texts("action") if "action" in table else [""] * len(table)
    given = [head.found_in(encoding.candidates.given) for head in encoding.heads]
    for row in np.flatnonzero(~np.isnan(heads)).tolist():
        named = [
            place
            for place, head in enumerate(encoding.heads)
            if head.element == ids[row] and actions[row] in ("", _action(head))
        ]
        if len(named) != 1:
            fault = f"this row names no head that the study chooses ('{ids[row]}')"
            table.fail(f"{fault}. Check its id and action, or clear its head_m.", row)
        given[named[0]] = heads[row]
    design = _sizes(table, np.flatnonzero(np.isnan(heads)).tolist(), encoding)
    for head, value in zip(encoding.heads, given):
        miss = np.abs(head.values - value)
        if not miss.min() < 1e-4:
            table.fail(
                f"the head of '{head.element}' is not a choice in this study. Give one in head_m."
            )
        design.append(int(miss.argmin()))
    return np.array(design)


def _sizes(table: Table, rows: list[int], encoding: Encoding) -> list[float]:
    candidates, network = encoding.candidates, encoding.candidates.network
    options, ids, in_si = candidates.options, table.texts("pipe"), "diameter" not in table
    known, row_of = {*network.links, *encoding.second.values()}, dict[str, int]()
    for row in rows:
        if ids[row] not in known:
            table.fail(unknown("pipe", ids[row], network.links), row)
        if row_of.setdefault(ids[row], row) != row:
            table.fail(f"pipe '{ids[row]}' is listed twice. Keep one row.", row)
    diameter = table.numbers("diameter_m" if in_si else "diameter", "mm", bare=in_si, blank=True)
    roughness = table.numbers("roughness", blank=True) if in_si and "roughness" in table else None

    _warn_of_fixed(table, row_of, diameter, candidates)
    actions, products = (
        table.texts(n) if n in table else [""] * len(ids) for n in ("action", "size")
    )

    def is_named(link: int, option: int, row: int) -> bool:
        """Whether the row's action and size, where it gives them, are the option's."""
        entry, catalogue = candidates.row[link, option], candidates.catalogue(link)
        product = catalogue.label(entry, network.units.us) if entry >= 0 else ""
        action = _ACTIONS[candidates.action[link, option]]
        return actions[row] in ("", action) and products[row] in ("", product)

    def option(links: list[int], names: list[str], decision: PipeChoice) -> int:
        own = slice(decision.options)
        fits, same, named = np.ones((3, decision.options), bool)
        for link, name in zip(links, names):
            row = row_of.get(name)
            size = options.diameter[link, 0] if decision.optional else network.diameter[link]
            size = size if row is None else diameter[row]
            exact = np.abs(options.diameter[link, own] - size) < SAME_SIZE
            fits &= (
                exact if exact.any() else np.abs(candidates.nominal[link, own] - size) < SAME_SIZE
            )
            if not fits.any():
                fault = f"pipe '{name}' at {1000 * size:g} mm is not a choice in this study"
                table.fail(f"{fault}. Give a catalogue size.", row)
            if row is not None and roughness is not None:
                same &= np.isclose(options.roughness[link, own], roughness[row], atol=0)
            if row is not None and fits.sum() > 1:
                named &= [is_named(link, option, row) for option in range(decision.options)]
        closest = next(m for m in (fits & same & named, fits & named, fits & same, fits) if m.any())
        return int(closest.argmax())

    values: list[float] = []
    for decision, links in zip(candidates.decisions, candidates.links):
        names = [network.links[link] for link in links]
        values.append(option(links, names, decision))
        if (second := encoding.second.get(names[0], "")) in row_of:
            step = option(links[:1], [second], decision) - values[-1]
            if abs(step) > 1:
                table.fail("the parts of a split pipe must be adjacent sizes.", row_of[second])
            length = table.numbers("length_m", "m", blank=True)[row_of[second]]
            if not 0 <= length <= network.length[links[0]]:
                whole = f"{network.length[links[0]]:g} m"
                table.fail(f"give this part a length_m from 0 to {whole}.", row_of[second])
            values[-1] += step * length / network.length[links[0]]
    return values


def _warn_of_fixed(
    table: Table, row_of: dict[str, int], diameter: Floats, candidates: Candidates
) -> None:
    """Name the pipes that the table resizes, though the study does not."""
    network = candidates.network
    fixed = {network.links[k]: k for k in network.pipes if candidates.options.variable[k] < 0}
    resized = [
        name
        for name, row in row_of.items()
        if name in fixed and abs(diameter[row] - network.diameter[fixed[name]]) >= SAME_SIZE
    ]
    if resized:
        table.warn(
            f"the study does not resize pipe {listing(resized)}, so the network's own diameter "
            "holds. To judge another, give the design as an .inp file.",
            row_of[resized[0]],
        )

"""`design.csv` for pipe sizing: a row per pipe, and one per priced head."""

from typing import Any

import numpy as np

from pipefront.arrays import Array
from pipefront.errors import unknown
from pipefront.evaluators.water.hydraulics import States
from pipefront.networks.files.tables import Table
from pipefront.problems.water.pipes.choices import Decision
from pipefront.problems.water.pipes.encoding import Encoding
from pipefront.problems.water.pipes.purchases import Purchases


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
    sizes = [[""] * d.optional + d.catalogue.names for d in candidates.decisions]
    rows = []
    for row, k in enumerate(purchases.links.tolist()):
        variable, bought = purchases.variable[row], purchases.bought[row]
        duplicate = bought and candidates.decisions[variable].duplicate
        loss = head[peak[k], file.start[k]] - head[peak[k], file.end[k]]
        rows.append(
            {
                "pipe": file.links[k],
                "from": file.nodes[file.start[k]],
                "to": file.nodes[file.end[k]],
                "action": "duplicate" if duplicate else "replace" if bought else "keep",
                "size": sizes[variable][purchases.option[row]] if bought else "",
                "length_m": file.length[k],
                "diameter_m": file.diameter[k],
                "roughness": file.roughness[k],
                "cost": purchases.cost[row],
                "flow_m3_s": flow[k],
                "velocity_m_s": abs(flow[k]) / (np.pi / 4 * file.diameter[k] ** 2),
                "headloss_m": abs(loss) if flow[k] else 0.0,
            }
        )
    for priced in encoding.heads:
        value, action = (
            priced.found_in(file),
            "source head" if priced.curve is None else "pump head",
        )
        rows.append(
            {"pipe": priced.element, "action": action, "cost": priced.cost(value), "head_m": value}
        )
    return {name: [row.get(name, np.nan) for row in rows] for name in rows[0] | rows[-1]}


def quantities(purchases: Purchases) -> dict[str, Any]:
    """What a design buys, by size."""
    file, links = purchases.file, purchases.links[purchases.bought]
    sizes, size_of = np.unique(file.diameter[links], return_inverse=True)
    return {
        "diameter (mm)": np.round(1000 * sizes, 6),
        "pipes": np.bincount(size_of),
        "length (m)": np.bincount(size_of, file.length[links]),
        "cost": np.bincount(size_of, purchases.cost[purchases.bought]),
    }


def read_design(table: Table, encoding: Encoding) -> Array:
    """The design with a table's diameters and heads. An unlisted pipe is kept, or not laid."""
    heads = (
        table.numbers("head_m", "m", blank=True)
        if "head_m" in table
        else np.full(len(table), np.nan)
    )
    actions = table.texts("action") if "action" in table else [""] * len(table)
    given = dict(zip(zip(table.texts("pipe"), actions), heads))
    design = _sizes(table, np.flatnonzero(np.isnan(heads)).tolist(), encoding)
    for head in encoding.heads:
        key = head.element, "source head" if head.curve is None else "pump head"
        miss = np.abs(head.values - given.get(key, head.found_in(encoding.candidates.given)))
        if not miss.min() < 1e-4:
            table.fail(
                f"the head of '{head.element}' is not a choice in this study. Give one in head_m."
            )
        design.append(miss.argmin())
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

    def option(links: list[int], names: list[str], decision: Decision) -> int:
        fits, same = np.ones((2, decision.options), bool)
        for link, name in zip(links, names):
            row = row_of.get(name)
            size = options.diameter[link, 0] if decision.optional else network.diameter[link]
            size = size if row is None else diameter[row]
            fits &= np.abs(options.diameter[link, : decision.options] - size) < 1e-5
            if not fits.any():
                fault = f"pipe '{name}' at {1000 * size:g} mm is not a choice in this study"
                table.fail(f"{fault}. Give a catalogue size.", row)
            if row is not None and roughness is not None:
                same &= np.isclose(
                    options.roughness[link, : decision.options], roughness[row], atol=0
                )
        return int(np.argmax(fits & same if (fits & same).any() else fits))

    values: list[float] = []
    for decision, links in zip(candidates.decisions, candidates.links):
        names = [network.links[link] for link in links]
        values.append(option(links, names, decision))
        if (second := encoding.second.get(names[0], "")) in row_of:
            step = option(links[:1], [second], decision) - values[-1]
            if abs(step) > 1:
                table.fail("the parts of a split pipe must be adjacent sizes.", row_of[second])
            length = table.numbers("length_m", "m", blank=True)[row_of[second]]
            values[-1] += step * length / network.length[links[0]]
    return values

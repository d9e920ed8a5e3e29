"""What the pipes of a design are bought as: read from its file or `design.csv`, and tabulated."""

from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import listing, unknown
from pipefront.evaluators.water.hydraulics import States
from pipefront.networks.files.tables import Table
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.water.pipes.candidates import NOTE, Candidates
from pipefront.problems.water.pipes.choices import SAME_SIZE, Action, PipeChoice
from pipefront.problems.water.pipes.heads import Head

_ACTIONS = ("keep", "line", "replace", "duplicate")
_UNSTATED = {"nominal_m": np.nan, "material": "", "pressure_class_m": np.nan}


class Purchases:
    """Each array has a value for each of `links`."""

    def __init__(self, candidates: Candidates, file: WaterNetwork) -> None:
        self.candidates = candidates
        self.file = file
        first_of = {second: first for first, second in candidates.second.items()}
        index = candidates.network.link_index
        origin = np.array(
            [index.get(first_of.get(file.links[k], file.links[k]), -1) for k in file.pipes]
        )
        self.links: Ints = file.pipes[origin >= 0]
        """The file's pipes, but for those that other decisions have added."""
        self.origin: Ints = origin[origin >= 0]
        """The candidate link that it is, or is a part of."""
        self.variable: Ints = candidates.options.variable[self.origin]
        self.option, self.nearest, self.price = self._match()
        """The cheapest option that it matches, or −1; that or the nearest; its price per metre."""
        self.action = candidates.action[self.origin, self.nearest]
        self.bought: Bools = self.action != Action.LEAVE
        self.cost: Floats = self.price * file.length[self.links]

    def design(self) -> Array:
        """Each variable at the option of one of its pipes, and each head at its nearest.

        A split pipe lies between the options of its parts.
        """
        candidates = self.candidates
        sized = self.variable >= 0
        design = np.zeros(len(candidates.counts) + len(candidates.heads), int)
        for rows in (sized, sized & self.bought):  # A pipe is left if one is laid beside it, too.
            design[self.variable[rows]] = self.nearest[rows]
        for place, head in enumerate(candidates.heads, len(candidates.counts)):
            design[place] = np.abs(head.values - head.found_in(self.file)).argmin()
        split = np.flatnonzero(np.bincount(self.origin) > 1)
        if not len(split):
            return design
        options = candidates.options
        values = design.astype(float)
        numbers = np.indices(options.diameter.shape, float)[1]
        values[options.variable[split]] = self.of_links(numbers, 0.0, least=False)[split]
        return values

    def of_links(self, table: Floats, otherwise: float, least: bool) -> Floats:
        """Per candidate link, a table's value at its option: the least or the mean of its parts."""
        values, length = table[self.origin, self.nearest], self.file.length[self.links]
        present = np.bincount(self.origin, length, len(table))
        if least:
            found = np.full(len(table), np.inf)
            np.minimum.at(found, self.origin, values)
        else:
            found = np.bincount(self.origin, values * length, len(table)) / present.clip(1e-12)
        return np.where(present > 0, found, otherwise)

    def _match(self) -> tuple[Ints, Ints, Floats]:
        candidates, origin = self.candidates, self.origin
        diameter, roughness = self.file.diameter[self.links], self.file.roughness[self.links]
        gap = np.abs(candidates.options.diameter[origin] - diameter[:, None])
        offered = candidates.offered[origin]
        fits = offered & ((gap < SAME_SIZE) | (self.variable < 0)[:, None])
        same = fits & np.isclose(candidates.options.roughness[origin], roughness[:, None], atol=0)
        self._follow_notes(same)
        # A pipe is kept only if its whole group is, and lined only if nothing is laid beside it.
        shared = np.ones((len(candidates.counts) + 1, same.shape[1]), bool)
        np.logical_and.at(shared, self.variable, same)
        unlaid = np.setdiff1d(np.flatnonzero(candidates.options.variable >= 0), origin)
        absent = candidates.options.diameter[unlaid] == 0
        np.logical_and.at(shared, candidates.options.variable[unlaid], absent)
        match = fits
        for closer in (same, same & shared[self.variable]):
            match = np.where(closer.any(axis=1, keepdims=True), closer, match)
        option = np.where(match, candidates.price[origin], np.inf).argmin(axis=1)
        price = candidates.price[origin, option]
        stray = ~match.any(axis=1)
        for k in np.flatnonzero(stray):
            laid = np.flatnonzero(candidates.row[origin[k]] >= 0)
            laid = laid[np.argsort(candidates.options.diameter[origin[k], laid], kind="stable")]
            if len(laid):
                sizes = candidates.options.diameter[origin[k], laid]
                price[k] = np.interp(diameter[k], sizes, candidates.price[origin[k], laid])
                price[k] *= max(diameter[k] / sizes[-1], 1.0)  # Beyond the largest, in proportion.
                option[k] = laid[gap[k, laid].argmin()]
        return np.where(stray, -1, option), option, price

    def _follow_notes(self, same: Bools) -> None:
        """Of the options that look alike, keep the one that a pipe's comment names."""
        candidates, inp = self.candidates, self.file.inp
        if not (same.sum(axis=1) > 1).any():
            return
        place = {self.file.links[link]: k for k, link in enumerate(self.links)}
        given = set(candidates.given.inp.lines)
        for row in inp.rows("PIPES"):
            if (note := NOTE.search(inp.comment(row))) and (k := place.get(row.fields[0], -1)) >= 0:
                link = self.origin[k]
                options = np.flatnonzero(same[k]).tolist()
                # A pipe that an earlier study has laid keeps its note, and may now be left.
                left = inp.lines[row.index] in given and not candidates.bought[link, options].all()
                named = [o for o in options if not left and candidates.label(link, o) == note[1]]
                same[k] = np.isin(np.arange(same.shape[1]), named or options)


def design_table(purchases: Purchases, states: States) -> dict[str, Any]:
    """Hydraulics are the base case's, at each pipe's peak flow."""
    file, candidates = purchases.file, purchases.candidates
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
    for priced in candidates.heads:
        value = priced.found_in(file)
        action = _action(priced)
        rows.append(
            {"pipe": priced.element, "action": action, "cost": priced.cost(value), "head_m": value}
        )
    return {name: [row.get(name, np.nan) for row in rows] for name in rows[0] | rows[-1]}


def _action(head: Head) -> str:
    return "source head" if head.curve is None else "pump head"


def _new_pipe(purchases: Purchases, place: int) -> dict[str, Any]:
    """What the catalogue says of a pipe that is laid."""
    candidates = purchases.candidates
    link = purchases.origin[place]
    if purchases.option[place] < 0 or (row := candidates.row[link, purchases.option[place]]) < 0:
        return {}
    catalogue = candidates.catalogue(link)
    us = candidates.given.units.us
    rating = catalogue.pressure_class[row]
    return {
        "size": catalogue.label(row, us) if catalogue.detailed else catalogue.names[row],
        "nominal_m": catalogue.nominal[row],
        "material": catalogue.materials[row],
        "pressure_class_m": rating if np.isfinite(rating) else np.nan,
    }


def quantities(purchases: Purchases) -> dict[str, Any]:
    """What a design buys, by size; and by action and product, where those tell pipes apart."""
    file = purchases.file
    places = np.flatnonzero(purchases.bought).tolist()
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


def read_design(table: Table, candidates: Candidates) -> Array:
    """The design with a table's diameters and heads. An unlisted pipe is kept, or not laid."""
    heads = (
        table.numbers("head_m", "m", blank=True)
        if "head_m" in table
        else np.full(len(table), np.nan)
    )
    ids = table.texts("pipe")
    actions = table.texts("action") if "action" in table else [""] * len(table)
    given = [head.found_in(candidates.given) for head in candidates.heads]
    for row in np.flatnonzero(~np.isnan(heads)).tolist():
        named = [
            place
            for place, head in enumerate(candidates.heads)
            if head.element == ids[row] and actions[row] in ("", _action(head))
        ]
        if len(named) != 1:
            fault = f"this row names no head that the study chooses ('{ids[row]}')"
            table.fail(f"{fault}. Check its id and action, or clear its head_m.", row)
        given[named[0]] = heads[row]
    design = _sizes(table, np.flatnonzero(np.isnan(heads)).tolist(), candidates)
    for head, value in zip(candidates.heads, given):
        miss = np.abs(head.values - value)
        if not miss.min() < 1e-4:
            table.fail(
                f"the head of '{head.element}' is not a choice in this study. Give one in head_m."
            )
        design.append(int(miss.argmin()))
    return np.array(design)


def _sizes(table: Table, rows: list[int], candidates: Candidates) -> list[float]:
    network = candidates.network
    options = candidates.options
    ids = table.texts("pipe")
    in_si = "diameter" not in table
    known = {*network.links, *candidates.second.values()}
    row_of = dict[str, int]()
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
        entry = candidates.row[link, option]
        catalogue = candidates.catalogue(link)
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
        if (second := candidates.second.get(names[0], "")) in row_of:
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

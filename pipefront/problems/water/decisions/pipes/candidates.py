"""Every pipe that a design might lay, and which of them a file or a `design.csv` buys."""

import re
from collections.abc import Callable
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from pipefront.arrays import Array, Bools, Floats, Ints
from pipefront.errors import listing, unknown
from pipefront.evaluators.water.hydraulics import LinkOptions, States
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table
from pipefront.networks.water.catalogue import Catalogue
from pipefront.networks.water.network import LinkType, WaterNetwork, read_network
from pipefront.problems.water.decisions.pipes.choices import (
    SAME_SIZE,
    Action,
    Head,
    Offer,
    PipeChoice,
    conveyance,
)
from pipefront.problems.water.operation.controls import fresh_ids

NOTE = re.compile(r"\s*\[pipefront: (.*)\]")
"""In a pipe's comment, it tells apart options that EPANET sees as one, such as two classes."""
_ACTIONS = ("keep", "line", "replace", "duplicate")
_UNSTATED = {"nominal_m": np.nan, "material": "", "pressure_class_m": np.nan}


class Candidates:
    """`network` is the user's own, `given`, with a parallel pipe wherever one may be laid.

    Its tables are (links, options). A variable that may both change a pipe and lay one beside it
    has both links.
    """

    def __init__(self, given: WaterNetwork, decisions: list[PipeChoice], heads: list[Head]) -> None:
        self.given = given
        self.decisions = decisions
        self.heads = heads
        self.second: dict[str, str] = {}
        """The id of the second part of each pipe that may have one."""
        actions = [set(choice.offer.action[choice.columns].tolist()) for choice in decisions]
        doubled = [
            p for d, own in zip(decisions, actions) if Action.DUPLICATE in own for p in d.pipes
        ]
        self.parallel = fresh_ids(doubled, "-dup", given.links)
        """The id of the pipe that may be laid beside each of the user's."""
        self.network = given
        if doubled:
            inp = given.inp.copy()
            self.add_parallels(inp)
            self.network = read_network(inp)
        self.links = [self._links_of(choice, own) for choice, own in zip(decisions, actions)]
        """The links that each variable sets."""
        self.counts = np.array([choice.options for choice in decisions], int)
        network = self.network
        width = self.counts.max(initial=1)
        self.options = LinkOptions(
            np.full(len(network.links), -1),
            np.repeat(network.diameter[:, None], width, axis=1),
            np.repeat(network.roughness[:, None], width, axis=1),
        )
        self.price = np.zeros((len(network.links), width))
        """Per metre."""
        self.action = np.zeros(self.price.shape, np.int8)
        """What is done to the link itself."""
        self.row = np.full(self.price.shape, -1, np.int32)
        """A new pipe's row of its catalogue; −1 where none is laid."""
        self.offers: dict[Offer, list[int]] = {}
        """The variables of each."""
        for number, choice in enumerate(decisions):
            self.offers.setdefault(choice.offer, []).append(number)
        for offer, variables in self.offers.items():
            self._enter(offer, variables)

    @cached_property
    def bought(self) -> Bools:
        return self.action != Action.LEAVE

    @cached_property
    def offered(self) -> Bools:
        """The options that a link has. One that is not designed has only the first."""
        counts = np.append(self.counts, 1)[self.options.variable]
        return np.arange(self.price.shape[1]) < counts[:, None]

    @cached_property
    def nominal(self) -> Floats:
        """The size of a new pipe; 0 where none is laid."""
        return self.of_catalogue(lambda catalogue: catalogue.nominal, 0.0)

    @cached_property
    def pressure_class(self) -> Floats:
        return self.of_catalogue(lambda catalogue: catalogue.pressure_class, np.inf)

    @cached_property
    def widest(self) -> Ints:
        """Per variable, the last of the options that carry the most."""
        options = self.options
        carried = conveyance(self.network.formula, options.diameter, options.roughness)
        sums = np.zeros((len(self.counts) + 1, carried.shape[1]))  # The last is of fixed links.
        np.add.at(sums, options.variable, carried * self.offered)
        return carried.shape[1] - 1 - sums[:-1, ::-1].argmax(axis=1)

    def of_catalogue(self, column: Callable[[Catalogue], Floats], otherwise: float) -> Floats:
        """A table of one of the catalogues' columns, with `otherwise` where no pipe is laid."""
        table = np.full(self.price.shape, otherwise)
        for offer, variables in self.offers.items():
            links = np.isin(self.options.variable, variables)
            table[links] = np.append(column(offer.catalogue), otherwise)[self.row[links]]
        return table

    def catalogue(self, link: int) -> Catalogue:
        return self.decisions[self.options.variable[link]].offer.catalogue

    def product(self, link: int, option: int) -> str:
        """The new pipe that an option lays, if any."""
        row = self.row[link, option]
        return self.catalogue(link).label(row, self.given.units.us) if row >= 0 else ""

    def label(self, link: int, option: int) -> str:
        """Such as `replace 110 mm PE PN 10`, in signs that any file can hold."""
        text = f"{Action(self.action[link, option]).name.lower()} {self.product(link, option)}"
        return " ".join(text.encode("ascii", "backslashreplace").decode().split())[:200]

    def add_parallels(self, inp: Inp) -> None:
        """Lay beside each pipe that may have one a parallel pipe of its own size."""
        given = self.given
        units = self.given.units
        rows = []
        for pipe, parallel in self.parallel.items():
            k = given.link_index[pipe]
            ends = given.nodes[given.start[k]], given.nodes[given.end[k]]
            size = [
                getattr(given, n)[k] / getattr(units, n)
                for n in ("length", "diameter", "roughness")
            ]
            checked = given.link_type[k] == LinkType.CHECK_VALVE
            status = "CV" if checked else "Closed" if given.closed[k] else "Open"
            rows.append([parallel, *ends, *size, given.minor_loss[k], status])
        inp.add_rows("PIPES", rows)

    def write_notes(self, inp: Inp, pipes: dict[str, tuple[int, int]]) -> None:
        """Name, by id, the option of a link wherever its size and roughness leave that open."""
        unclear = {name: at for name, at in pipes.items() if self._unclear[at]}
        for row in list(inp.rows("PIPES")) if unclear else []:
            if at := unclear.get(row.fields[0]):
                own = NOTE.sub("", inp.comment(row))
                inp.set_comment(row, f"{own} [pipefront: {self.label(*at)}]")

    @cached_property
    def _unclear(self) -> Bools:
        """A plain catalogue needs no notes, as the cheapest of like options is as good as any."""
        plain = [
            number
            for offer, variables in self.offers.items()
            if not (
                offer.catalogue.detailed or offer.catalogue.columns or Action.LINE in offer.action
            )
            for number in variables
        ]
        links = np.flatnonzero(~np.isin(self.options.variable, [-1, *plain]))
        diameter, roughness = self.options.diameter[links], self.options.roughness[links]
        twins = np.zeros(self.price.shape, int)
        for option in range(self.counts.max(initial=1)):
            same = np.abs(diameter - diameter[:, [option]]) < SAME_SIZE
            same &= np.isclose(roughness, roughness[:, [option]], atol=0)
            twins[links, option] = (same & self.offered[links]).sum(axis=1)
        return twins > 1

    def _links_of(self, choice: PipeChoice, actions: set[int]) -> list[int]:
        beside = [self.parallel[pipe] for pipe in choice.pipes if pipe in self.parallel]
        own = choice.pipes if not beside or actions & {Action.LINE, Action.REPLACE} else []
        return [self.network.link_index[name] for name in (*own, *beside)]

    def _enter(self, offer: Offer, variables: list[int]) -> None:
        """Fill the tables for all the links of an offer at once."""
        chosen = np.zeros((len(variables), self.price.shape[1]), int)
        entries = []
        for own, number in enumerate(variables):
            choice = self.decisions[number]
            chosen[own, : choice.options] = choice.columns
            entries += [
                (link, number, own, place)
                for link, place in zip(self.links[number], cycle(choice.places.tolist()))
            ]
        links, variable, own_rows, places = np.array(entries).T
        beside = np.isin(links, [self.network.link_index[p] for p in self.parallel.values()])
        columns = chosen[own_rows]
        # An action on a pipe leaves its parallel unlaid, and the laying of that leaves the pipe.
        columns[(offer.action[columns] == Action.DUPLICATE) != beside[:, None]] = 0
        at = places[:, None], columns
        self.options.variable[links] = variable
        self.price[links] = offer.price[at]
        self.action[links], self.row[links] = offer.action[columns], offer.row[columns]
        self.options.roughness[links] = offer.roughness[at]
        absent = beside[:, None] & (columns == 0)
        self.options.diameter[links] = np.where(absent, 0.0, offer.diameter[at])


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
        heads = [head.nearest(self.file) for head in candidates.heads]
        design = np.array([0] * len(candidates.counts) + heads)
        for rows in (sized, sized & self.bought):  # A pipe is left if one is laid beside it, too.
            design[self.variable[rows]] = self.nearest[rows]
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
    heads = np.full(len(table), np.nan)
    if "head_m" in table:
        heads = table.numbers("head_m", "m", blank=True)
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
        product = candidates.product(link, option)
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

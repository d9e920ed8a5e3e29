"""`design.csv` for pipe sizing: a row per pipe."""

from typing import Any

import numpy as np

from pipefront.arrays import Ints
from pipefront.networks.tables import Table
from pipefront.problems.pipe_sizing.batch import PipeBatch
from pipefront.problems.pipe_sizing.candidates import Candidates


def design_table(batch: PipeBatch) -> dict[str, Any]:
    """The pipes of a batch's only design. Hydraulics are the base case's, at each pipe's peak."""
    candidates, network, choices = batch.problem.candidates, batch.network, batch.designs
    roughness, price, bought = (
        candidates.options.pick(table, choices)[0]
        for table in (candidates.options.roughness, candidates.price, candidates.bought)
    )
    names = np.full(len(network.links), "", object)
    for decision, links, choice in zip(candidates.decisions, candidates.links, choices[0]):
        names[links] = ([""] * decision.optional + decision.catalogue.names)[choice]
    parallel = np.isin(network.links, list(candidates.parallel.values()))
    peak = batch["velocity"][:, 0].argmax(axis=0), 0, np.arange(len(network.pipes))
    nodes = np.array(network.nodes, object)
    per_link = {
        "pipe": np.array(network.links, object),
        "from": nodes[network.start],
        "to": nodes[network.end],
        "action": np.select([parallel, bought], ["duplicate", "replace"], "keep").astype(object),
        "size": names,
        "length_m": network.length,
        "diameter_m": batch.link_diameter[0],
        "roughness": roughness,
        "cost": price * network.length,
    }
    columns = {name: batch.of_pipes(values) for name, values in per_link.items()} | {
        "flow_m3_s": batch["flow"][peak],
        "velocity_m_s": batch["velocity"][peak],
        "headloss_m": batch["headloss"][peak],
    }
    return {name: values[columns["diameter_m"] > 0] for name, values in columns.items()}


def read_choices(table: Table, candidates: Candidates) -> Ints:
    """The options that give a table's diameters. An unlisted pipe is kept, or not laid."""
    network, options = candidates.network, candidates.options
    row_of = {link: row for row, link in enumerate(table.rows_of("pipe", network.links))}
    in_si = "diameter" not in table
    diameter = table.numbers("diameter_m" if in_si else "diameter", "mm", bare=in_si)
    roughness = table.numbers("roughness", blank=True) if in_si and "roughness" in table else None
    choices = []
    for decision, links in zip(candidates.decisions, candidates.links):
        fits, same = np.ones((2, decision.options), bool)
        for link in links:
            row = row_of.get(link)
            size = options.diameter[link, 0] if decision.optional else network.diameter[link]
            size = size if row is None else diameter[row]
            fits &= np.abs(options.diameter[link, : decision.options] - size) < 1e-5
            if not fits.any():
                fault = f"pipe '{network.links[link]}' at {1000 * size:g} mm"
                table.fail(f"{fault} is not a choice in this study. Give a catalogue size.", row)
            if row is not None and roughness is not None:
                same &= np.isclose(
                    options.roughness[link, : decision.options], roughness[row], atol=0
                )
        choices.append(np.argmax(fits & same if (fits & same).any() else fits))
    return np.array(choices)

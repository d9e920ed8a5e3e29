"""What a report shows of a water system's design."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.problems.views import NetworkMap, Views
from pipefront.problems.water.batch import WaterBatch
from pipefront.problems.water.period.energy import pump_charts
from pipefront.problems.water.period.storage import level_charts
from pipefront.problems.water.views import network_map

_NO_WORK = ("keep", "leave", "none")


def design_views(batch: WaterBatch) -> Views:
    own = [decision.views(batch) for decision in batch.model.decisions]
    views = sum(own, Views(_map(batch)))
    if batch.simulations.engine(batch.conditions).duration:
        views += Views(charts=level_charts(batch) + pump_charts(batch))
    bills = {
        f"{decision.name.capitalize()}s": shown.quantities
        for decision, shown in zip(batch.model.decisions, own)
        if shown.quantities
    }
    if len(bills) < 2:
        return replace(views, quantities=next(iter(bills.values()), {}))
    costs = {d.name: float(d.cost_of_file(batch)[0]) for d in batch.model.decisions}
    whole = {f"{name}s": cost for name, cost in costs.items() if cost}
    built: dict[str, Any] = {title: bill for title, bill in bills.items() if len(bill["cost"])}
    bill = {"part": list(whole), "cost": list(whole.values())}
    return replace(views, quantities=bill, tables=built | views.tables)


def _map(batch: WaterBatch) -> NetworkMap:
    """The links on which anything is done stand out."""
    file, given = batch.model.solved, batch.model.given
    works = {link: "new" for link in file.links if link not in given.link_index}
    for decision in batch.model.decisions:
        rows = decision.table(batch)
        links = next((list(rows[kind]) for kind in ("pipe", "pump", "valve") if kind in rows), [])
        words = zip(links, rows.get("action", [decision.name] * len(links)))
        works |= {link: word for link, word in words if word not in _NO_WORK}
    drawn = network_map(file, batch.solved_states)
    if not works:
        return drawn
    texts = [works.get(link, "") for link in file.links]
    return replace(drawn, designed=np.array(texts) != "", link_texts={"works": texts})

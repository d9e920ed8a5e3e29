"""The price of a tank: a formula, or a table by volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, Key, at
from pipefront.networks.files.tables import Table
from pipefront.networks.inputs import Inputs, names_table
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, Term, evaluate
from pipefront.problems.metrics import Batch

CostSource = str | list[dict[str, str]]
"""A formula, or a table of `volume` and `cost` as a list or a file."""
_SHORT = ("diameter", "height", "elevation", "volume")
_LEVELS = ("initial_level", "highest_level", "lowest_level", "final_level", "reserve_level")
# A formula speaks of one tank, so `volume` may stand for `tank_volume`.
_SCOPE = Scope(
    {name: symbol(f"tank_{name}") for name in _SHORT}
    | {name: symbol(name) for name in (*_LEVELS, "spill", *(f"tank_{n}" for n in _SHORT))},
    empirical=True,
)


@dataclass(frozen=True)
class Formula:
    term: Term

    def __call__(self, batch: Batch, tanks: list[int]) -> Floats:
        values = Given({name: batch[name][..., tanks] for name in self.term.names})
        return evaluate(self.term, values) + np.zeros((len(batch), len(tanks)))


@dataclass(frozen=True)
class PriceList:
    """Straight between its rows, and along the last two for a larger tank in a given design."""

    volume: Floats
    cost: Floats

    def __call__(self, batch: Batch, tanks: list[int]) -> Floats:
        volume = batch["tank_volume"][:, tanks]
        slope = (self.cost[-1] - self.cost[-2]) / (self.volume[-1] - self.volume[-2])
        beyond = (volume - self.volume[-1]).clip(0)
        return np.interp(volume, self.volume, self.cost) + slope * beyond


Price = Formula | PriceList


def read_price(
    settings: Any,
    entry: Key,
    own: CostSource | None,
    inputs: Inputs,
    tank: str,
    largest: float,
) -> Price:
    """A tank's `own` price, or else the study's. `largest` is the most that it may hold."""
    key = "cost" if getattr(settings, "cost", None) is not None else "tank_cost"
    shared = getattr(settings, key)
    with at(key):
        price = None if shared is None else _price(shared, inputs)
    with at(*entry, "cost"):
        price = price if own is None else _price(own, inputs)
    if price is None:
        raise InputError(f"'{key}' is missing. Add a tank's price, as in `{key}: 300 * volume`.")
    most = price.volume[-1] if isinstance(price, PriceList) else np.inf
    if largest > most * (1 + 1e-9) and not settings.defaults:
        with at(*((key,) if own is None else (*entry, "cost"))):
            raise InputError(
                f"{tank} may hold {largest:,.0f} m3, and these prices end at "
                f"{most:,.0f} m3. Add the price of a tank so large, or narrow its sizes."
            )
    return price


def _price(source: CostSource, inputs: Inputs) -> Price:
    if isinstance(source, str) and not names_table(source):
        return Formula(_SCOPE.term(source))
    return _price_list(inputs.table(source))


def _price_list(table: Table) -> PriceList:
    if len(table) < 2:
        table.fail("give the `cost` of at least two values of `volume`.")
    volume, cost = table.numbers("volume", "m3"), table.numbers("cost")
    for row in range(len(table)):
        if min(volume[row], cost[row]) < 0:
            table.fail("a volume or a cost is negative. Correct it.", row)
        if volume[row] in volume[:row]:
            table.fail("this volume is listed twice. Keep one row.", row)
    order = np.argsort(volume)
    return PriceList(volume[order], cost[order])

"""What each action costs for each pipe, by formulas of the catalogue and of the pipes' data."""

from functools import cached_property

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.networks.files.tables import Table
from pipefront.networks.files.text import likeness
from pipefront.networks.inputs import Inputs
from pipefront.networks.water.catalogue import Catalogue
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.element_data import id_column
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.syntax import parse
from pipefront.problems.expressions.terms import Given, evaluate

_BY, _OTHER = "by", "other"


class PipeData:
    """The study's `pipe_data`, by link of the user's network. It is read only if it is asked."""

    def __init__(self, name: str | None, network: WaterNetwork, inputs: Inputs) -> None:
        self._name, self.network, self._inputs = name, network, inputs

    @cached_property
    def table(self) -> Table:
        if self._name is None:
            return Table(None, {}, [])
        return self._inputs.table(self._name)

    def texts(self, name: str) -> list[str]:
        """Alike whatever their case; empty where a pipe has none."""
        if name.lower() not in self.table:
            raise InputError(unknown("column of pipe_data", name, self.table.columns))
        cells = [*map(likeness, self.table.texts(name.lower())), ""]
        return [cells[row] for row in self._rows]

    def numbers(self, name: str) -> Floats:
        unit = self.table.unit_of(name) or ""
        return np.append(self.table.numbers(name, unit, bare=not unit, blank=True), np.nan)[
            self._rows
        ]

    @cached_property
    def _rows(self) -> Ints:
        links = self.network.links
        # The table may also name the pipes that are laid beside these.
        ids = list(dict.fromkeys([*links, *(f"{link}-dup" for link in links)]))
        rows = np.full(len(ids), -1)
        rows[self.table.rows_of(id_column(self.table, "pipe"), ids)] = np.arange(len(self.table))
        return rows[: len(links)]


class Pricing:
    """Prices per metre, shaped (pipes, the catalogue's rows); NaN where a size is not offered."""

    def __init__(self, catalogue: Catalogue, data: PipeData, lax: bool) -> None:
        self.catalogue = catalogue
        self.data = data
        self._lax = lax
        self.used: set[str] = set()
        """The names that its formulas have used."""

    def prices(self, cost: str | dict[str, str], links: Ints) -> Floats:
        if isinstance(cost, str):
            return self._formula(cost, links)
        if _BY not in cost:
            raise InputError(
                f"'{_BY}' is missing. Name a column of `pipe_data`, such as `by: road`."
            )
        with at(_BY):
            values = self.data.texts(cost[_BY])
        classes = np.array(values)[links]
        keys = {likeness(key): key for key in cost if key != _BY}
        if _OTHER in keys:
            # A mistyped key would leave its pipes to `other`.
            for value in [] if self._lax else sorted(keys.keys() - {_OTHER, *values}):
                with at(keys[value]):
                    raise InputError(unknown(cost[_BY], keys[value], sorted({*values} - {""})))
            classes = np.where(np.isin(classes, list(keys)), classes, _OTHER)
        if len(strays := np.flatnonzero(~np.isin(classes, list(keys)))):
            pipe, value = self.data.network.links[links[strays[0]]], classes[strays[0]]
            found = f"the {cost[_BY]} '{value}'" if value else f"no {cost[_BY]}"
            raise InputError(f"pipe '{pipe}' has {found}. Add a price for that, or for `{_OTHER}`.")
        prices = np.empty((len(links), len(self.catalogue.price)))
        for value, key in keys.items():
            with at(key):
                prices[classes == value] = self._formula(cost[key], links[classes == value])
        return prices

    def _formula(self, text: str, links: Ints) -> Floats:
        catalogue, network = self.catalogue, self.data.network
        known = Given({name: values for name, (values, _) in catalogue.columns.items()})
        known |= {"diameter": catalogue.nominal, "inner_diameter": catalogue.diameter}
        known |= dict.fromkeys(("cost", "price"), catalogue.price)
        names = {name: symbol(name) for name in (*self.data.table.columns, *known)}
        tree = parse(text, names)
        if network.units.us and tree.kind == "number" and not tree.unit:
            raise InputError(f"a bare number would be read as per metre. Write '{text} per ft'.")
        term = Scope(names, empirical=True).check(tree)
        self.used |= term.names
        for name in term.names - known.keys():
            known[name] = self.data.numbers(name)[links, None]
            if len(blank := np.flatnonzero(np.isnan(known[name]))):
                pipe = network.links[links[blank[0]]]
                raise InputError(f"pipe '{pipe}' has no '{name}' in `pipe_data`. Fill it in.")
        with np.errstate(all="ignore"):
            prices = evaluate(term, known) + np.zeros((len(links), len(catalogue.price)))
        if len(wrong := np.argwhere((prices < 0) | np.isinf(prices))):
            pipe, size = network.links[links[wrong[0, 0]]], catalogue.nominal[wrong[0, 1]]
            raise InputError(
                f"this gives pipe '{pipe}' a price of {prices[*wrong[0]]:g} at {1000 * size:g} mm. "
                "Correct the formula."
            )
        return prices

"""Loads in dry weather: wastewater with its peaking factor, and infiltration."""

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, at
from pipefront.evaluators.sewers.loads import CATCHMENT, INFILTRATION, INFLOW, LOADS, PEOPLE
from pipefront.networks import units
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, Term, evaluate
from pipefront.problems.sewers.programs import program
from pipefront.problems.sewers.settings import SewerSettings

_PEAKING = {
    "harmon": "1 + 14 / (4 + sqrt(population / 1000))",
    "babbitt": "5 / (population / 1000)**0.2",
}
_HIGHEST_PEAK = 100


class DryWeather:
    def __init__(self, settings: SewerSettings) -> None:
        self._per_person = _rate(settings, "per_person", "L/d")
        self._infiltration = _rate(settings, "infiltration", "L/s/km")
        with at("peaking_factor"):
            self._factor = _factor(settings.peaking_factor) if settings.peaking_factor else None
        self._by_people = self._factor is not None and "population" in self._factor.names
        self.counts_people = self._by_people or settings.per_person is not None
        self.peaking = program(self._factor, "flow", "population")
        """As `dry_flows` takes it."""

    def own(self, sewer: Sewer) -> Floats:
        """(pipes, `LOADS`): what enters each pipe itself."""
        if self.counts_people and sewer.people is None:
            with at("peaking_factor" if self._by_people else "per_person"):
                raise InputError("this needs each pipe's people. Add a column 'population'.")
        loads = np.zeros((len(sewer.pipes), LOADS))
        for sort, given in (
            (INFLOW, sewer.inflow),
            (PEOPLE, sewer.people),
            (CATCHMENT, sewer.catchment),
        ):
            loads[:, sort] = 0.0 if given is None else given
        loads[:, INFLOW] += self._per_person * loads[:, PEOPLE]
        loads[:, INFILTRATION] = self._infiltration * sewer.length
        return loads

    def carried(self, loads: Floats) -> Floats:
        """From accumulated loads: the peak and mean flows and the catchment, on a last axis."""
        inflow, seeping = loads[..., INFLOW].round(9), loads[..., INFILTRATION]
        flows = ((inflow * factor + seeping).round(9) for factor in (self._factors(loads), 1.0))
        return np.stack([*flows, loads[..., CATCHMENT]], axis=-1)

    def check(self, loads: Floats) -> None:
        """Refuse a peaking factor that is unsound at any of these accumulated loads."""
        factors = self._factors(loads)
        if not (sound := (factors > 0) & (factors < _HIGHEST_PEAK)).all():
            place = np.argmin(sound)
            people = f" and {loads[place, PEOPLE]:g} people" if self._by_people else ""
            with at("peaking_factor"):
                raise InputError(
                    f"this is {factors[place]:g} for a `flow` of {loads[place, INFLOW]:g} m³/s"
                    f"{people}. Keep it above 0 and below {_HIGHEST_PEAK}, as in min(babbitt, 6)."
                )

    def _factors(self, loads: Floats) -> Floats:
        inflow = loads[..., INFLOW].round(9)
        if self._factor is None:
            return np.ones(inflow.shape)
        with np.errstate(all="ignore"):
            given = Given(flow=inflow, population=loads[..., PEOPLE].round(6))
            return np.where(inflow > 0, evaluate(self._factor, given), 1.0)


def _rate(settings: SewerSettings, key: str, like: str) -> float:
    if (text := getattr(settings, key)) is None:
        return 0.0
    with at(key):
        if (rate := units.quantity(text, like, bare=False)) < 0:
            raise InputError("this cannot be negative.")
    return rate


def _factor(text: str) -> Term:
    names = {name: symbol(name) for name in ("flow", "population")}
    named = {name: Scope(names, empirical=True).term(rule) for name, rule in _PEAKING.items()}
    return Scope(names | named, empirical=True).term(text.lower() if text.isalpha() else text)

"""The design storm of the rational method: an intensity for every duration."""

import math
from functools import reduce

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, at
from pipefront.networks import units
from pipefront.networks.inputs import Inputs, names_table
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Given, Term, evaluate
from pipefront.problems.sewers.programs import program
from pipefront.problems.sewers.settings import RainfallSettings, with_unit

_MOST_ROWS = 100
_MM_PER_HOUR = 1 / 3.6e6


class Rainfall:
    """Intensities are in m/s, and durations in seconds."""

    def __init__(self, settings: RainfallSettings, inputs: Inputs, sewer: Sewer) -> None:
        if sewer.catchment is None:
            raise InputError("this needs the columns 'area (ha)' and 'runoff_coefficient'.")
        with at("entry_time"):
            entry = units.quantity(settings.entry_time, "min", bare=False)
            if entry <= 0:
                raise InputError("this must be above 0, such as 5 min.")
        own = np.full(len(sewer.pipes), np.nan) if sewer.entry_time is None else sewer.entry_time
        self.entry_time = np.nan_to_num(own, nan=entry)
        self.longest = math.inf
        """The last duration of a table, beyond which its last intensity holds."""
        with at("unit"):
            factor = units.unit_like(settings.unit, "mm/h").factor
        with at("intensity"):
            given = settings.intensity
            if isinstance(given, str) and not names_table(given):
                self._term = _formula(given, factor)
            else:
                self._term = self._between_rows(*_rows(given, settings.unit, inputs))
            self._check()
        self.program = program(self._term, "duration")

    def intensity(self, duration: Floats | float) -> Floats:
        with np.errstate(all="ignore"):
            found = evaluate(self._term, Given(duration=np.asarray(duration, float)))
        return np.broadcast_to(found, np.shape(duration))

    def _between_rows(self, durations: Floats, intensities: Floats) -> Term:
        """Straight between the rows on logarithmic axes, as such curves are drawn."""
        if not 2 <= len(durations) <= _MOST_ROWS:
            raise InputError(f"give from 2 to {_MOST_ROWS} durations.")
        if min(durations.min(), intensities.min(), np.diff(durations).min()) <= 0:
            raise InputError("all must be above 0, and the durations must rise. Correct them.")
        if np.diff(intensities).max() > 0:
            raise InputError("intensity must not rise with duration. Are these depths of rain?")
        if durations[0] > (entry := self.entry_time.min()):
            raise InputError(
                f"the durations start after the entry time, {entry / 60:g} min. Add it."
            )
        self.longest = durations[-1]
        powers = np.diff(np.log(intensities)) / np.diff(np.log(durations))
        pieces = [
            _term("**", _term("/", _term("minimum", _term("maximum", _DURATION, a), b), a), power)
            for a, b, power in zip(durations, durations[1:], powers)
        ]
        return reduce(lambda product, piece: _term("*", piece, product), pieces, intensities[0])

    def _check(self) -> None:
        durations = np.geomspace(self.entry_time.min(), self.entry_time.max() + 3600)
        found = self.intensity(durations) / _MM_PER_HOUR
        if not (sound := (found > 0.1) & (found < 2000)).all():
            first = np.argmin(sound)
            raise InputError(
                f"this gives {found[first]:.3g} mm/h at {durations[first] / 60:.3g} min, which is "
                "no design storm. `duration` is in minutes, and the result in `unit`."
            )


_DURATION = symbol("duration")


def _term(operation: str, *parts: Term | float) -> Term:
    return Term(
        operation, tuple(p if isinstance(p, Term) else Term("constant", (), p) for p in parts)
    )


def _formula(text: str, factor: float) -> Term:
    minutes = Term("/", _term("/", _DURATION, 60.0).parts, dimension=units.NONE)
    return _term("*", Scope({"duration": minutes}).term(text, like=minutes), factor)


def _rows(given: str | dict[str, str], unit: str, inputs: Inputs) -> tuple[Floats, Floats]:
    if isinstance(given, str):
        table = inputs.table(given)
        durations = table.numbers("duration", "min", bare=False)
        return durations, table.numbers("intensity", "mm/h", bare=False)
    rows = [
        (units.quantity(with_unit(a, "min"), "min"), units.quantity(with_unit(b, unit), "mm/h"))
        for a, b in given.items()
    ]
    columns = np.reshape(sorted(rows), (-1, 2))
    return columns[:, 0], columns[:, 1]

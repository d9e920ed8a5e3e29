"""The sizes on offer and the rules of a sewer: as constraints, and as limits for kernels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError, at, warn
from pipefront.evaluators.sewers.limits import LEAST_FALL, OPERATIONS, RULED
from pipefront.networks import units
from pipefront.problems.expressions.scope import Scope, symbol
from pipefront.problems.expressions.terms import Term
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.settings import SewerSettings

_SMALLEST, _LARGEST = 0.02, 20.0
"""The diameters (m) outside which the unit must be wrong."""
_RULE_NAMES = {"diameter": symbol("diameter", "mm", None, True), "flow": symbol("flow", "L/s")}


def read_sizes(settings: SewerSettings) -> Floats:
    """The diameters on offer (m), smallest first."""
    unit = settings.diameter_unit
    if unit:
        with at("diameter_unit"):
            units.unit_like(unit, "mm")
    sizes = []
    for number, text in enumerate(settings.diameters):
        with at("diameters", number):
            written = f"{text} {unit}" if unit and text[-1:] in "0123456789." else text
            sizes.append(units.quantity(written, "mm", bare=False))
            if not _SMALLEST <= sizes[-1] <= _LARGEST:
                raise InputError(f"no sewer is {written} across. Check the number and its unit.")
    return np.unique(sizes)


class Rules:
    """A study's `rules`, with those that every sewer keeps."""

    def __init__(self, settings: SewerSettings, scope: Scope, sizes: Floats) -> None:
        given = settings.rules.model_dump(exclude={"align"}, exclude_none=True)
        if not given.keys() & {"min_cover", "min_depth"}:
            given["min_cover"] = "0 m"
        self.offset = sizes if settings.rules.align == "crown" else np.zeros(len(sizes))
        """Per size, the height above the invert of the line that is aligned at manholes."""
        self.terms: dict[str, Term] = {}
        """Each rule by its key, in terms of one pipe's `diameter` and `flow`."""
        self.constraints: list[Constraint] = []
        for key, text in given.items():
            with at("rules", key):
                self._add(key, text, scope)
        with at("rules"):
            self._check_ranges()
        self.standing = _standing_rules(settings, scope)
        """Those of the constraints that need no key."""
        self.constraints += self.standing
        self.program = np.array(list(self._lines()), float)
        """The rules as `pipe_limits` takes them."""

    def _add(self, key: str, text: str, scope: Scope) -> None:
        side, _, name = key.partition("_")
        metric = scope.names[name]
        self.terms[key] = term = Scope(_RULE_NAMES).term(text, like=replace(metric, per=None))
        sign, comparison = (1, "<=") if side == "max" else (-1, ">=")
        title = f"{name} {comparison} {text}"
        self.constraints.append(Constraint.between(title, metric, sign, scope.term(text)))
        if term.constant and name == "filling" and term.value > 1:
            raise InputError(f"filling is a share of the diameter. Write {text} % or less than 1.")
        if term.constant and key == "min_slope" and term.value >= 0.1:
            warn(f"min_slope is {text}, or {term.value:.0%}. For a percentage, write '{text} %'.")

    def _check_ranges(self) -> None:
        for name in RULED:
            least, most = (self.terms.get(f"{side}_{name}") for side in ("min", "max"))
            if least and most and least.constant and most.constant and least.value > most.value:
                raise InputError(f"min_{name} is above max_{name}. Correct one of them.")

    def _lines(self) -> Iterator[tuple[int, float]]:
        for key, term in self.terms.items():
            side, _, name = key.partition("_")
            yield from postfix(term)
            yield OPERATIONS.index("store"), 2 * RULED.index(name) + (side == "max")


def postfix(term: Term) -> Iterator[tuple[int, float]]:
    """A formula of `diameter` and `flow`, as lines of a program."""
    for part in term.parts:
        yield from postfix(part)
    word = term.value if term.operation == "name" else term.operation
    yield OPERATIONS.index(word), term.value if term.constant else 0.0


def _standing_rules(settings: SewerSettings, scope: Scope) -> list[Constraint]:
    rules = {
        "every pipe falls": f"fall - {LEAST_FALL} m >= 0 m",
        "every pipe carries its flow": "capacity_used <= 1",
        "diameters never shrink downstream": "narrowing <= 0 mm",
    }
    if not settings.pumps:
        rules[f"no {settings.rules.align} rises at a manhole"] = "lift <= 0 m"
    constraints = [
        replace(Constraint.parse(scope, text)[0], text=title, standing=True)
        for title, text in rules.items()
    ]
    for block, key, name in (("pumps", "max_lift", "lift"), ("drops", "max_height", "drop")):
        if text := getattr(getattr(settings, block), key, None):
            with at(block, key):
                units.quantity(text, "m")
                constraints += Constraint.parse(scope, f"{name} <= {text}")
    return constraints

"""What a study lets vary, and the way from genes to the tanks' sizes.

A design is a row of each tank's initial level, diameter, height and elevation, in metres.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.errors import InputError, at, unknown
from pipefront.evaluators.water.variants import TankSizes, Variants
from pipefront.networks.water.tanks import Sizes, Tanks
from pipefront.problems.ranges import Grid, grid_values
from pipefront.problems.water.tanks.settings import TankEntry

LEAST_RANGE = 0.01
"""How far (m) a tank's full level must lie above its reserve."""


@dataclass(frozen=True)
class Variable:
    size: str
    """A field of `Sizes`."""
    tanks: list[int]
    """Those that share it, its owner first."""
    values: Floats


def sizes_of(designs: Floats) -> Sizes:
    return Sizes(*(designs[..., k :: len(Sizes._fields)] for k in range(len(Sizes._fields))))


def design_of(sizes: Sizes) -> Floats:
    return np.stack(sizes, axis=-1).ravel()


def decode(variables: list[Variable], given: Sizes, genes: Ints) -> Floats:
    designs = np.tile(design_of(given), (len(genes), 1))
    sizes = sizes_of(designs)
    for variable, chosen in zip(variables, genes.T):
        getattr(sizes, variable.size)[:, variable.tanks] = variable.values[chosen, None]
    return designs


def conflict(sizes: Sizes, min_level: Floats, reserve: Floats) -> Floats:
    """Per tank, how far (m) its levels are from minimum ≤ initial ≤ full and reserve < full."""
    level, height = sizes.initial_level, sizes.height
    misses = min_level - level, level - height, reserve + LEAST_RANGE - height
    return np.round(np.sum(np.clip(misses, 0, None), axis=0), 9)


def workable(sizes: Sizes, min_level: Floats, reserve: Floats) -> Sizes:
    """The nearest sizes that have no conflict, and so can be simulated."""
    height = np.maximum(sizes.height, reserve + LEAST_RANGE)
    return sizes._replace(height=height, initial_level=sizes.initial_level.clip(min_level, height))


def with_tanks(variants: Variants | None, nodes: Ints, sizes: Sizes, min_level: Floats) -> Variants:
    """`variants`, with these tanks beside any that it sizes already."""
    variants = variants or Variants()
    parts: list[Any] = [nodes, *sizes, min_level]
    if variants.tanks:
        parts = [np.hstack(pair) for pair in zip(vars(variants.tanks).values(), parts)]
    return replace(variants, tanks=TankSizes(*parts))


def read_variables(entries: Mapping[str, TankEntry], tanks: Tanks) -> list[Variable]:
    for name, entry in entries.items():
        with at(name, "same_as"):
            if entry.same_as is not None and entry.same_as not in entries:
                raise InputError(unknown("tank", entry.same_as, entries))
            if entry.same_as is not None and entries[entry.same_as].same_as is not None:
                raise InputError("name a tank that has no `same_as` of its own.")
    variables = []
    for name, entry in entries.items():
        for size in Sizes._fields:
            if (grid := getattr(entry, size)) is not None:
                alike = [
                    other
                    for other, its in entries.items()
                    if its.same_as == name and getattr(its, size) is None
                ]
                sharing = [tanks.ids.index(tank) for tank in (name, *alike)]
                with at(name, size):
                    variables.append(Variable(size, sharing, _values(grid, size, sharing, tanks)))
    return variables


def _values(grid: Grid, size: str, sharing: list[int], tanks: Tanks) -> Floats:
    us = tanks.network.units.us
    values = np.round(grid_values(grid, "ft" if us else "m", bare=not us), 10)
    if size in ("diameter", "height") and values[0] <= 0:
        raise InputError("give values above zero.")
    if np.abs(values).max() > 1e5:
        raise InputError("give values within 100 km. Check the unit.")
    for tank in sharing:
        check_shape(tanks, tank, size, values)
    return values


def check_shape(tanks: Tanks, tank: int, size: str, values: Floats) -> None:
    """Refuse values that a tank's volume curve rules out."""
    curve, name = tanks.curves[tank], tanks.ids[tank]
    if curve and size == "diameter":
        raise InputError(f"tank {name} has a volume curve, which sets its width. Remove this.")
    if curve and size == "height" and values.max() > curve.level[-1] + 1e-9:
        raise InputError(
            f"the volume curve of tank {name} ends at {curve.level[-1]:g} m. "
            "Extend it, or give lower heights."
        )

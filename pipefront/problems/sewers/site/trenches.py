"""A sewer, its basis of design and the study's fixed limits, as the arrays that kernels take."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.evaluators.sewers import site as column
from pipefront.evaluators.sewers.part_full import FULL_SHARE, capacity
from pipefront.evaluators.sewers.site import (
    BOTTOM_DOWN,
    BOTTOM_UP,
    LOW_FLOW,
    RULED,
    TOP_DOWN,
    TOP_UP,
    SewerSite,
)
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.goals import Constraint
from pipefront.problems.sewers.basis import Basis

Side = Literal["min", "max"]
LEVELS = [f"{name}_{end}" for name in ("invert", "depth") for end in ("up", "down")]
_ENDS = {"up": (TOP_UP, BOTTOM_UP), "down": (TOP_DOWN, BOTTOM_DOWN)}


class FixedLimit(NamedTuple):
    """A fixed limit on a metric of each pipe."""

    metric: str
    side: Side
    values: Floats
    """Per pipe; NaN where it is free."""


def as_fixed_limit(constraint: Constraint, existing: Bools) -> FixedLimit | None:
    """A constraint such as `velocity <= 2 m/s` or `invert_down["7"] >= 60 m`, on new pipes."""
    one = constraint.value.operation == "element"
    metric = constraint.value.parts[0] if one else constraint.value
    plain = metric.operation == "name" and metric.value in (*RULED[:LOW_FLOW], *LEVELS)
    if not (plain and constraint.limit.constant) or (one and existing[constraint.value.value]):
        return None
    values = np.full(len(existing), np.nan)
    pipes = constraint.value.value if one else slice(None)
    values[pipes] = constraint.limit.value + constraint.inset
    return FixedLimit(metric.value, "max" if constraint.sign > 0 else "min", values)


def least_drop(constraint: Constraint) -> float | None:
    """The limit of a constraint such as `drop >= 30 mm`."""
    value, limit = constraint.value, constraint.limit
    on_drop = value.operation == "name" and value.value == "drop" and constraint.sign < 0
    fixed = on_drop and limit.constant and not limit.per
    return float(limit.value + constraint.inset) if fixed else None


def build_site(
    sewer: Sewer,
    basis: Basis,
    bounds: Sequence[FixedLimit],
    margin: float = 0.0,
    outlets: Bools | None = None,
) -> SewerSite:
    """With `outlets`, which is per node, the pipes of a layout that may run either way."""
    rules = basis.rules
    ways = [
        _trenches(sewer, basis, bounds, outlets, way) for way in range(1 + (outlets is not None))
    ]
    # On a straight slope, rounding can leave a pipe more points one way than the other.
    width = max(rows.shape[1] for rows in ways)
    trenches = np.stack([np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in ways])
    ruled = _ruled(len(sewer.pipes), bounds)
    traits = np.column_stack([sewer.friction, ruled.reshape(len(ruled), -1)])
    _, first, kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    trenches[:, :, column.KIND] = kinds.ravel()
    return SewerSite(
        trenches,
        rules.sizes,
        rules.on_offer,
        rules.offset,
        basis.steps,
        rules.program,
        ruled[first],
        float(margin),
        basis.rainfall.program if basis.rainfall else np.empty((0, 2)),
        basis.costs.pumps,
    )


def _ruled(pipes: int, bounds: Sequence[FixedLimit]) -> Floats:
    ruled = np.tile([-np.inf, np.inf], (pipes, len(RULED), 1))
    for metric, side, values in bounds:
        if metric in RULED:
            _tighten(ruled[:, RULED.index(metric), int(side == "max")], side == "max", values)
    return ruled


def _tighten(bound: Floats, most: bool, values: Floats) -> None:
    """NaN leaves a bound as it is."""
    (np.fmin if most else np.fmax)(bound, values, out=bound)


def _trenches(
    sewer: Sewer, basis: Basis, bounds: Sequence[FixedLimit], outlets: Bools | None, backward: int
) -> Floats:
    start, end = (sewer.end, sewer.start) if backward else (sewer.start, sewer.end)
    points, ground = _points(sewer, basis, backward), sewer.ground[np.stack([start, end])]
    rows = np.zeros((len(start), column.HEADER + max(map(len, points))))
    for row, own in zip(rows, points):
        row[column.POINTS] = len(own) // column.POINT
        row[column.HEADER : column.HEADER + len(own)] = own
    new = np.ones(len(sewer.nodes), bool) if sewer.standing is None else ~sewer.standing
    rows[:, column.LENGTH], rows[:, column.GROUND_FALL] = sewer.length, ground[0] - ground[1]
    rows[:, column.GROUND_UP], rows[:, column.GROUND_DOWN] = ground
    rows[:, column.BURIED] = np.isnan(sewer.outfall[end])
    rows[:, column.CLIMB] = basis.summits(sewer) - ground[0]
    rows[:, column.PRECISION] = basis.rules.precision * ~sewer.existing
    rows[:, column.ROUGHNESS], rows[:, column.VISCOSITY] = sewer.friction, basis.viscosity
    rows[:, column.ENTRY_TIME] = basis.rainfall.entry_time if basis.rainfall else 0.0
    rows[:, column.NEW_MANHOLE], rows[:, column.NEW_OUTLET] = new[start], new[end]
    rows[:, TOP_UP : BOTTOM_DOWN + 1] = [-np.inf, np.inf] * 2
    for metric, side, values in bounds:
        if metric in LEVELS:
            kind, _, place = metric.partition("_")
            deepest = (side == "max") == (kind == "depth")
            depths = values if kind == "depth" else ground[int(place == "down")] - values
            _tighten(rows[:, _ENDS[place][deepest]], deepest, depths)
    if sewer.built is not None:
        _tighten(rows[:, BOTTOM_DOWN], True, ground[1] - _inlets(sewer, outlets)[end])
        _pin(rows, sewer, basis)
    return rows


def _inlets(sewer: Sewer, outlets: Bools | None) -> Floats:
    """Per node, the invert of the existing pipe by which it drains; NaN for none."""
    assert sewer.built is not None
    inlets = np.full(len(sewer.nodes), np.nan)
    for pipe in np.flatnonzero(sewer.existing)[::-1]:
        inlets[sewer.start[pipe]] = sewer.built[1, pipe]
    return inlets if outlets is None else np.where(outlets, np.nan, inlets)


def _pin(rows: Floats, sewer: Sewer, basis: Basis) -> None:
    """Hold the existing pipes where they are."""
    assert sewer.built is not None
    old = sewer.existing
    diameter, up, down = sewer.built[:, old]
    slope = (up - down) / sewer.length[old]
    # A pipe that does not fall runs full, and the water above it may rise to the ground.
    surcharged = FULL_SHARE**2 * (sewer.ground_up[old] - down - diameter) / sewer.length[old]
    slope = np.maximum(np.where(slope > 0, slope, surcharged), 1e-9)
    rows[old, column.EXISTING] = diameter
    rows[old, column.CAPACITY] = capacity(diameter, slope, sewer.friction[old], basis.viscosity)
    rows[old, TOP_UP] = rows[old, BOTTOM_UP] = sewer.ground_up[old] - up
    rows[old, TOP_DOWN] = rows[old, BOTTOM_DOWN] = sewer.ground_down[old] - down


def _points(sewer: Sewer, basis: Basis, backward: int) -> list[list[float]]:
    """Per pipe, its points end to end. Of the ground, only those that can be the nearest."""
    rows: list[list[float]] = [[] for _ in sewer.pipes]
    for points in (basis.ground, basis.crossings):
        fall = (sewer.ground_up - sewer.ground_down)[points.pipe]
        depths = (sewer.ground_up[points.pipe] - points.share * fall)[:, None] - points.levels
        shares = 1 - points.share if backward else points.share
        for pipe in np.setdiff1d(points.pipe, np.flatnonzero(sewer.existing)).tolist():
            own = slice(*np.searchsorted(points.pipe, [pipe, pipe + 1]))
            found = sorted(zip(shares[own].tolist(), *depths[own].T.tolist()))
            if points is basis.crossings:
                rows[pipe] += [n for share, *band in found for n in (share, 0, *band)]
                continue
            rows[pipe] += [n for share, dip in _hull(found, 1) for n in (share, 1, -np.inf, dip)]
            rows[pipe] += [n for share, dip in _hull(found, -1) for n in (share, 1, dip, np.inf)]
    return rows


def _hull(points: list[tuple[float, ...]], side: int) -> list[tuple[float, ...]]:
    """The corners of a string drawn over (share, dip) from end to end, or under them for −1."""
    corners: list[tuple[float, ...]] = [(0.0, 0.0)]
    for x, y in [*points, (1.0, 0.0)]:
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if side * ((y1 - y0) * (x - x0) - (y - y0) * (x1 - x0)) > 0:
                break
            corners.pop()
        corners.append((x, y))
    return corners[1:-1]

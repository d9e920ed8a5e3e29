"""Sparse LDLᵀ factorisation, planned once and then run on lanes."""

import heapq
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipefront.arrays import Floats, Ints
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.evaluators.compiled.lanes import Lanes, full, load, store


class Sums(NamedTuple):
    """Row r is the sum of weight[k] × x[column[k]], for k from first[r] up to first[r + 1]."""

    first: Ints
    column: Ints
    weight: Floats

    @classmethod
    def of(cls, rows: Sequence[Sequence[tuple[int, float]]]) -> "Sums":
        terms = [term for row in rows for term in row]
        column = np.array([column for column, _ in terms], np.int64)
        return cls(offsets(rows), column, np.array([weight for _, weight in terms], float))


class Factors(NamedTuple):
    """Where the entries of L lie, column by column, each column's diagonal first."""

    first: Ints
    row: Ints
    first_update: Ints
    updates: Ints
    """For each entry, the pairs of earlier entries whose product it loses."""


def offsets(rows: Sequence[Sequence[object]]) -> Ints:
    return np.cumsum([0, *map(len, rows)])


def minimum_degree(size: int, cliques: Iterable[Iterable[int]]) -> list[tuple[int, set[int]]]:
    """An order of elimination with little fill: each unknown, and the later ones that it meets."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for clique in map(set, cliques):
        for unknown in clique:
            neighbours[unknown] |= clique - {unknown}
    queue = sorted((len(near), unknown) for unknown, near in enumerate(neighbours))
    order: dict[int, set[int]] = {}
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot in order or degree != len(neighbours[pivot]):
            continue
        order[pivot] = neighbours[pivot]
        for other in order[pivot]:
            neighbours[other] = (neighbours[other] | order[pivot]) - {other, pivot}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return list(order.items())


def plan_factors(below: Sequence[Iterable[int]]) -> tuple[Factors, dict[tuple[int, int], int]]:
    """The plan for columns with these rows under the diagonal, and each (row, column)'s entry."""
    columns = [[column, *sorted(rows)] for column, rows in enumerate(below)]
    places = [(row, rows[0]) for rows in columns for row in rows]
    entry = {place: number for number, place in enumerate(places)}
    updates: list[list[tuple[int, int]]] = [[] for _ in places]
    for pivot, *rows in columns:
        for k, column in enumerate(rows):
            for row in rows[k:]:
                updates[entry[row, column]].append((entry[row, pivot], entry[column, pivot]))
    pairs = np.array([pair for pairs in updates for pair in pairs], np.int64).reshape(-1, 2)
    row_of = np.array([row for row, _ in places], np.int64)
    return Factors(offsets(columns), row_of, offsets(updates), pairs), entry


@inlined
def row_sum(sums: Sums, row: int, x: Floats) -> Lanes:
    total = full(0.0)
    for k in range(sums.first[row], sums.first[row + 1]):
        total += sums.weight[k] * load(x, sums.column[k])
    return total


@inlined
def factorise(plan: Factors, matrix: Floats, lower: Floats) -> None:
    """Put L in `lower`, with 1/D on its diagonal. `matrix` is overwritten with L·D."""
    for column in range(len(plan.first) - 1):
        inverse = full(0.0)
        for entry in range(plan.first[column], plan.first[column + 1]):
            value = load(matrix, entry)
            for k in range(plan.first_update[entry], plan.first_update[entry + 1]):
                value -= load(matrix, plan.updates[k, 0]) * load(lower, plan.updates[k, 1])
            store(matrix, entry, value)
            if entry == plan.first[column]:
                inverse = 1.0 / value
                store(lower, entry, inverse)
            else:
                store(lower, entry, value * inverse)


@inlined
def substitute(plan: Factors, lower: Floats, x: Floats) -> None:
    """Replace the right-hand side `x` by the solution."""
    size = len(plan.first) - 1
    for column in range(size):
        known = load(x, column)
        for entry in range(plan.first[column] + 1, plan.first[column + 1]):
            store(x, plan.row[entry], load(x, plan.row[entry]) - load(lower, entry) * known)
    for column in range(size - 1, -1, -1):
        value = load(x, column) * load(lower, plan.first[column])
        for entry in range(plan.first[column] + 1, plan.first[column + 1]):
            value -= load(lower, entry) * load(x, plan.row[entry])
        store(x, column, value)

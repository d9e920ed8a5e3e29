"""Any metrics or expressions of many designs, as one table."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pipefront.arrays import Array
from pipefront.problems.expressions.terms import Term, evaluate, mask
from pipefront.problems.metrics import Batch, reported
from pipefront.problems.problem import Problem

if TYPE_CHECKING:
    from pandas import DataFrame


def batches(problem: Problem, designs: Array) -> Iterator[Batch]:
    for first in range(0, len(designs), problem.capacity):
        yield problem.batch(designs[first : first + problem.capacity])


def tabulate(
    problem: Problem,
    parts: Iterable[Batch],
    names: str | Sequence[str] | None,
    ids: Sequence[int] | None = None,
) -> "DataFrame":
    """A row per design, in SI; and per time step too, if a value per element varies in time."""
    import pandas as pd

    scope = problem.scope
    if names is None:
        terms = {o.name: o.term for o in problem.objectives if not o.case}
        terms |= {name: scope.term(name) for name in reported(problem) if name not in terms}
    else:
        goals = {objective.name: objective.term for objective in problem.objectives}
        wanted = [names] if isinstance(names, str) else names
        terms = {name: goals[name] if name in goals else scope.term(name) for name in wanted}
    frames, done = [], 0
    for batch in parts:
        numbers = np.arange(done, done + len(batch))
        frames.append(
            _frame(problem, batch, terms, numbers if ids is None else np.take(ids, numbers))
        )
        done += len(batch)
    return pd.concat(frames) if frames else pd.DataFrame(columns=list(terms))


def _frame(problem: Problem, batch: Batch, terms: dict[str, Term], ids: Array) -> "DataFrame":
    import pandas as pd

    cubes = {name: _cube(problem, term, batch) for name, term in terms.items()}
    states = max((len(cubes[name]) for name, term in terms.items() if term.per), default=1)
    columns: dict[str, Array] = {}
    for name, term in terms.items():
        # As in a summary, a metric of the whole network is taken at its lowest over time.
        cube = cubes[name] if len(cubes[name]) == states else cubes[name].min(axis=0)[None]
        cube = np.where(batch.failed()[:, None], np.nan, cube.repeat(states // len(cube), axis=0))
        labels = [f"{name}[{id}]" for id in problem.elements[term.per]] if term.per else [name]
        columns |= dict(zip(labels, cube.T.reshape(len(labels), len(ids) * states)))
    if states == 1:
        return pd.DataFrame(columns, pd.Index(ids, name="design"))
    times = batch.times()
    when = np.tile(np.arange(states), len(ids)) if times is None else times.T.ravel()
    index = pd.MultiIndex.from_arrays([ids.repeat(states), when], names=["design", "time"])
    return pd.DataFrame(columns, index)[~index.duplicated()]  # A short run repeats its last state.


def _cube(problem: Problem, term: Term, batch: Batch) -> Array:
    """(states, designs, elements), with NaN for an element that does not exist."""
    with np.errstate(all="ignore"):
        values = np.asarray(evaluate(term, batch), float)
    if (present := mask(term, batch)) is not None:
        values = np.where(present, values, np.nan)
    values = values if term.per else values[..., None]
    shape = len(batch), len(problem.elements[term.per]) if term.per else 1
    return np.broadcast_to(values, (len(values) if values.ndim == 3 else 1, *shape))

"""Genes cannot spell a day that breaks a pump's limits, and can spell every other."""

from itertools import groupby, product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipefront.problems.water.operation.timetable import Timetable


def keeps_limits(day, timetable):
    on = [level > 0 for level in day]
    if all(on):
        return True
    from_rest = on[on.index(False) :] + on[: on.index(False)]
    runs = [len(list(run)) for running, run in groupby(from_rest) if running]
    most = len(day) if timetable.max_starts is None else timetable.max_starts
    return len(runs) <= most and all(run >= timetable.min_run for run in runs)


def timetables(steps):
    starts = st.none() | st.integers(0, 5)
    return st.builds(Timetable, st.just(steps), st.integers(1, 2), starts, st.integers(1, steps))


@given(st.sampled_from([4, 24, 96]).flatmap(timetables))
def test_any_genes_keep_the_limits(timetable):
    genes = np.random.default_rng(0).integers(timetable.options, size=(20, len(timetable.options)))
    assert all(keeps_limits(day, timetable) for day in timetable.levels(genes).tolist())


@given(timetables(6))
def test_every_day_within_the_limits_has_its_genes(timetable):
    every = product(range(timetable.speeds + 1), repeat=6)
    days = np.array([day for day in every if keeps_limits(day, timetable)])
    genes = timetable.genes(days)
    assert ((genes >= 0) & (genes < timetable.options)).all()
    assert np.array_equal(timetable.levels(genes), days)

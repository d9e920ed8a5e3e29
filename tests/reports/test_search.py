import moocore
import numpy as np

from pipefront.reports.comparisons import attainment


def test_attainment_surfaces_are_moocores():
    rng = np.random.default_rng(0)
    fronts = [moocore.filter_dominated(rng.random((30, 2))) for _ in range(8)]
    sets = np.repeat(np.arange(8), [len(front) for front in fronts])
    for level, percentile in enumerate([25, 50, 75]):
        x, y, _ = moocore.eaf(np.concatenate(fronts), sets, percentiles=[percentile]).T
        assert np.array_equal(attainment(fronts, x)[level], y)


def test_runs_with_nothing_feasible_attain_nothing():
    fronts = [np.array([[1.0, 5.0]]), np.array([[2.0, 3.0]]), np.empty((0, 2)), np.empty((0, 2))]
    expected = [[5, 3], [np.nan, 5], [np.nan, np.nan]]
    assert np.array_equal(attainment(fronts, np.array([1, 2])), expected, equal_nan=True)

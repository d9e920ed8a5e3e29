import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from pipefront.reports.drawings.placement import place


def streets(across, up):
    grid = nx.grid_2d_graph(across, up)
    start, end = np.array(nx.convert_node_labels_to_integers(grid).edges).T
    return 100.0 * np.array(list(grid)), start, end, np.full(len(start), 100.0)


@pytest.mark.parametrize("shape", [(6, 4), (50, 30)])
def test_a_grid_of_streets_is_recovered_and_lies_across_the_page(shape):
    truth, *links = streets(*shape)
    position = place(np.full_like(truth, np.nan), *links)
    assert procrustes(truth, position)[2] < 0.01
    width, height = np.ptp(position, axis=0)
    assert width / height == pytest.approx((shape[0] - 1) / (shape[1] - 1), rel=0.15)


def test_known_nodes_stay_and_the_rest_fall_between_them():
    truth, *links = streets(30, 20)
    truth += 5e6
    known = np.random.default_rng(0).random(len(truth)) < 0.05
    position = place(np.where(known[:, None], truth, np.nan), *links)
    assert (position[known] == truth[known]).all()
    assert np.median(np.hypot(*(position - truth).T)) < 25


def test_one_spot_for_every_node_counts_as_no_coordinates():
    truth, *links = streets(4, 3)
    assert procrustes(truth, place(np.zeros_like(truth), *links))[2] < 0.01


def test_twin_branches_part():
    start, end = np.array(nx.balanced_tree(3, 4).edges).T
    position = place(np.full((121, 2), np.nan), start, end, np.ones(120))
    assert pdist(position).min() > 0.05 * np.hypot(*(position[start] - position[end]).T).mean()


@given(st.data(), st.integers(1, 12))
def test_any_network_gets_finite_positions(data, count):
    node, length = st.integers(0, count - 1), st.sampled_from([0, 1, 1e5, np.nan])
    links = np.array(data.draw(st.lists(st.tuples(node, node, length), min_size=1, max_size=20)))
    coordinates = np.full((count, 2), np.nan)
    for known in data.draw(st.sets(node)):
        coordinates[known] = known, known**2
    position = place(coordinates, *links[:, :2].T.astype(int), links[:, 2].astype(float))
    assert position.shape == (count, 2) and np.isfinite(position).all()

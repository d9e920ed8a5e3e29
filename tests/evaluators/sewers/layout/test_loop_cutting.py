import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from street_grids import every_layout, is_valid

from pipefront.evaluators.sewers.loads import LOADS
from pipefront.evaluators.sewers.loop_cutting import (
    cut_loops,
    drainage,
    find_loops,
    graph_of,
    shortest_ways,
)
from pipefront.solvers.auto.sewers.pricing import DRAWS, moved


@st.composite
def graphs(draw, most_nodes, most_loops):
    """A tree that drains, and further pipes: parallel ones too, and ones between two outlets."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    nodes, loops = draw(st.integers(2, most_nodes)), draw(st.integers(0, most_loops))
    tree = [(node, rng.integers(node)) for node in range(1, nodes)]
    ends = np.array(tree + [rng.choice(nodes, 2, replace=False) for _ in range(loops)])
    if loops and rng.random() < 0.2:
        ends[-1] = 0
    fixed = rng.random(len(ends)) < draw(st.sampled_from([0, 0.3, 1]))
    turned = ~fixed & (rng.random(len(ends)) < 0.5)
    ends[turned] = ends[turned, ::-1]
    order, node_load = rng.permutation(len(ends)), np.append(0, rng.random(nodes - 1))
    existing = fixed & (np.arange(len(ends)) < nodes - 1) & (rng.random(len(ends)) < 0.3)
    loads = rng.random((len(ends), LOADS)), np.outer(node_load, np.ones(LOADS))
    return graph_of(ends[order], fixed[order], *loads, existing[order])


def random_layouts(graph, count):
    loops, rng = find_loops(graph), np.random.default_rng(0)
    shape = count, len(loops)
    return cut_loops(graph, loops, rng.random(shape), rng.integers(2, size=shape))


@given(graphs(60, 90))
def test_any_genes_give_a_tree_that_drains(graph):
    layouts = [*random_layouts(graph, 10), shortest_ways(graph, graph.pipe_load[:, 0])]
    assert all(is_valid(graph, layout) for layout in layouts)


@given(graphs(60, 90))
def test_flow_is_conserved(graph):
    for drains_to, order, carried in zip(*drainage(graph, random_layouts(graph, 5))):
        carried, own, at_node = carried[:, 2], graph.pipe_load[:, 2], graph.node_load[:, 2]
        loads = own.sum() + at_node.sum()
        assert carried[drains_to < 0].sum() == pytest.approx(loads)
        arriving = np.bincount(drains_to + 1, carried, len(carried) + 1)[1:]
        at_nodes = np.sort(carried - arriving - own)[1 - len(graph.node_load) :]
        assert at_nodes == pytest.approx(np.sort(at_node[1:]))
        place = np.append(order.argsort(), len(order))
        assert np.all(place[:-1] < place[drains_to])


@settings(max_examples=25)
@given(graphs(5, 3))
def test_genes_and_moves_both_reach_every_valid_layout(graph):
    loops, expected = find_loops(graph), set(every_layout(graph))
    choices = list(itertools.product(np.linspace(0, 1, len(graph.ends)), (0, 1)))
    genes = np.array(list(itertools.product(choices, repeat=len(loops))))
    genes = genes.reshape(len(genes), len(loops), 2)
    layouts = cut_loops(graph, loops, genes[..., 0].copy(), genes[..., 1].astype(int))
    assert set(map(tuple, layouts.tolist())) == expected

    layout, met = layouts[0], {tuple(layouts[0])}
    for draws in np.random.default_rng(0).random((60 * len(expected) * len(loops), 1, DRAWS)):
        layout = moved(graph, layout, draws)
        met.add(tuple(layout.tolist()))
    assert met == expected


def test_the_loops_of_a_street_grid_are_its_blocks():
    nodes = np.arange(30).reshape(5, 6)
    pairs = (nodes[:, :-1], nodes[:, 1:]), (nodes[:-1], nodes[1:])
    ends = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    graph = graph_of(ends, np.zeros(len(ends), bool), np.ones(len(ends)), np.zeros(30))
    assert np.unpackbits(find_loops(graph).view(np.uint8), axis=1).sum(axis=1).tolist() == [4] * 20

import numpy as np
import pytest

from pipefront.problems.views import Chart, NetworkMap, Series, Views
from pipefront.reports.page import write_report

NAN = np.nan


@pytest.fixture
def drawn(two_loop, monkeypatch):
    """Gives the results of a one-design front whose problem has these views."""

    def results(views):
        study = two_loop(objectives=[{"minimize": "cost"}, {"minimize": "2 * cost"}])
        monkeypatch.setattr(type(study.problem), "views", lambda self, design: views)
        return study.run(solvers=["na-aco"], evaluations=100)

    return results


def test_a_kind_with_nothing_to_draw_still_gets_a_report(drawn, tmp_path):
    results = drawn(Views())
    assert "Verified by" in write_report(results._outcome, tmp_path).read_text("utf-8")
    assert set(results.figures()) == {
        "front",
        "convergence-by-evaluations",
        "convergence-by-seconds",
    }


def test_parallel_links_part_and_a_detached_one_leaves_a_gap(drawn):
    network = NetworkMap(
        nodes=["a", "b"],
        roles=["junction", "outlet"],
        coordinates=np.array([[0.0, 0], [50, 0]]),
        links=["laid", "pump", "unlaid"],
        start=np.array([0, 0, 1]),
        end=np.array([1, 1, 0]),
        length=np.array([50, NAN, 50]),
        diameter=np.array([0.3, NAN, 0]),
        node_values={"unsolved": np.full(2, NAN)},
        detached=[0],
    )
    figures = drawn(Views(network)).figures()
    axes = figures["map-diameter"].axes[0]
    laid, pump, unlaid = axes.collections[0].get_segments()
    assert pump[1, 1] == -unlaid[1, 1] != 0 == laid[1, 1]
    assert pump[0, 0] < laid[0, 0] < laid[1, 0]
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["300", "other link", "not laid", "outlet"]
    assert "map-unsolved" not in figures


def test_a_long_section_has_named_shafts_down_to_the_lowest_invert(drawn):
    ground = Series("ground", np.array([0.0, 40, 90]), np.array([9.0, 8, 8]), "ground", list("abc"))
    pipes = Series("pipe", np.array([0, 40, NAN, 40, 90]), np.array([7, 6, NAN, 5.5, 5]), "pipe")
    views = Views(charts=[Chart("Section", "distance", "level", [ground, pipes])])
    axes = drawn(views).figures()["section"].axes[0]
    assert axes.lines[0].get_ydata().reshape(3, 3)[:, :2].tolist() == [[9, 7], [8, 5.5], [8, 5]]
    assert [text.get_text() for text in axes.texts] == list("abc")

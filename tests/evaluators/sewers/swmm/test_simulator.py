import re

import numpy as np
import pytest
from sewers import STORM, conduit_peaks
from swmm_models import NARROW, changed, plain_run

from pipefront.evaluators.sewers.swmm.simulator import Draft, Simulator
from pipefront.networks.files.inp import Inp
from pipefront.networks.sewers.swmm.model import SwmmModel


def simulator(text):
    return Simulator(SwmmModel(Inp.read(text.encode(), "model.inp")), {})


def run(text, draft=None):
    own = simulator(text)
    return own.run(own.text, draft).checked()


def test_a_run_gives_what_swmm_reports(tmp_path):
    found, plain = run(NARROW), plain_run(NARROW.encode(), tmp_path)
    assert dict(zip("AB", found.nodes.flooding)) == pytest.approx(plain.floods, abs=0.6)
    assert 100 * found.continuity == pytest.approx(plain.continuity, abs=1e-3)
    flow, velocity, _ = np.transpose(list(conduit_peaks(plain.report).values()))
    assert 1000 * found.links.flow == pytest.approx(flow, abs=0.006)
    assert found.links.velocity == pytest.approx(velocity, abs=0.006)
    outflow = float(re.search(r"External Outflow \.+ +\S+ +(\S+)", plain.report)[1])
    assert found.nodes.volume[3] == pytest.approx(1000 * outflow, abs=0.6)
    assert found.nodes.lateral_volume.sum() == pytest.approx(2 * 0.09 * 1200, rel=1e-3)


def test_us_units_come_back_in_si():
    found = run(changed(NARROW, "LPS", "GPM"))
    gallon = 0.003785411784
    assert found.nodes.lateral[0] == pytest.approx(90 * gallon / 60, rel=1e-4)
    assert found.nodes.lateral_volume[0] == pytest.approx(90 * gallon * 20, rel=1e-3)
    assert found.nodes.rim[0] == pytest.approx(21.4 * 0.3048)


@pytest.mark.parametrize(
    "option",
    [
        "REPORT_START_DATE 01/01/2020\nREPORT_START_TIME 00:50",
        "IGNORE_ROUTING YES",
        "FLOW_ROUTING NONE",
        "TEMPDIR Z:\\nowhere\nTHREADS 8",
    ],
)
def test_no_option_hides_the_flooding(option):
    found = run(changed(NARROW, "[JUNCTIONS]", f"{option}\n[JUNCTIONS]"))
    assert np.array_equal(found.nodes.flooding, run(NARROW).nodes.flooding)


def test_a_draft_stops_early_and_changes_nothing_before_that():
    whole, brief = run(NARROW), run(NARROW, Draft(until=2400))
    assert whole.whole and not brief.whole and brief.steps < 0.7 * whole.steps
    assert np.array_equal(brief.nodes.flooding, whole.nodes.flooding)
    failed = run(NARROW, Draft(flooding=0))
    assert failed.steps < brief.steps / 2
    assert failed.nodes.flooding.any()


def test_stored_runoff_gives_the_peaks_of_a_whole_run():
    assert simulator(STORM).runoff
    replayed = run(STORM, Draft(replay=True))
    assert replayed.nodes.inflow == pytest.approx(run(STORM).nodes.inflow, rel=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        STORM + "[LID_USAGE]\nwest barrel 1 200 0 0 100 0 * B\n",
        STORM + "[GROUNDWATER]\nwest sand A 0 0.1 1 0 0 0 0\n",
        changed(STORM, "D -4.5 FREE", "D -4.5 FREE NO east"),
    ],
)
def test_runoff_is_not_stored_where_it_is_not_all_that_catchments_send(text):
    assert simulator(text).runoff is None

"""A load case's storm falls whole, however the model happens to hold it."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sewers import STORM
from swmm_models import changed, plain_run, upgrade

from pipefront import InputError

BURST = [30, 120, 60, 0]
"""In mm/h, for ten minutes each: 35 mm."""


def series(values=BURST, first=0, step=10, date=""):
    times = (first + k * step for k in range(len(values)))
    rows = (f"burst {date} {t // 60}:{t % 60:02} {value}\n" for t, value in zip(times, values))
    return "[TIMESERIES]\n" + "".join(rows)


def under(tmp_path, text, **case):
    case = {"name": "other", "rain": "burst"} | case
    return upgrade(tmp_path, text, load_cases=[case]).problem.as_given()


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    """What floods when the burst is the model's own storm."""
    text = changed(STORM, "TIMESERIES shower", "TIMESERIES burst") + series()
    return sum(plain_run(text.encode(), tmp_path_factory.mktemp("own")).floods.values())


@pytest.mark.parametrize(
    "added",
    [
        series(date="07/14/2011"),
        series(date="JUL-14-2031"),
        series(date="12/31/2019", first=23 * 60 + 50),
        series(first=100),
        series([value / 6 for value in BURST]) + "[RAINGAGES]\ng VOLUME 0:10 1 TIMESERIES burst\n",
        series([5, 25, 35, 35]) + "[RAINGAGES]\ng CUMULATIVE 0:10 1 TIMESERIES burst\n",
        series([30, 30, 120, 120, 60, 60], step=5),
        series(first=60) + "[EVENTS]\n01/01/2020 00:00 01/01/2020 00:40\n",
    ],
    ids=["earlier", "later", "astride", "late", "depths", "totals", "finer", "events"],
)
def test_a_named_series_falls_whole(added, right, tmp_path):
    batch = under(tmp_path, STORM + added)
    assert batch.case("other")["flood_volume"][0] == pytest.approx(right, rel=0.01)
    exported = plain_run(batch.case_file("other"), tmp_path)
    assert float(re.search(r"Total Precipitation \.+ +\S+ +(\S+)", exported.report)[1]) == 35
    assert sum(exported.floods.values()) == pytest.approx(right, rel=0.01)
    assert "35 mm of rain fell in 'other'" in " ".join(batch.audit().checked)


def test_a_coarser_series_has_no_gaps(tmp_path):
    batch = under(tmp_path, STORM + series([20, 15, 0], step=60))
    assert "35 mm of rain fell in 'other'" in " ".join(batch.audit().checked)


def test_a_series_that_could_be_read_in_two_ways_is_refused(tmp_path):
    text = changed(STORM, "east gauge", "east g") + series() + "depths 0:00 1\n"
    with pytest.raises(InputError, match="burst can be read in several ways"):
        under(tmp_path, text + "[RAINGAGES]\ng VOLUME 0:10 1 TIMESERIES depths\n")


def test_only_a_stated_duration_cuts_the_rain_and_that_is_named(tmp_path):
    (tmp_path / "rain.csv").write_text("time (min),intensity (mm/h)\n0,1\n90,3\n150,0\n")
    assert not under(tmp_path, STORM, rain="rain.csv").audit().warnings
    cut = under(tmp_path, STORM, rain="rain.csv", duration="2 h").audit().warnings
    assert any("in 'other', so 33.3% of it" in warning for warning in cut)


def test_a_model_whose_own_rain_misses_its_run_proves_nothing(tmp_path):
    text = changed(STORM, "TIMESERIES shower", "TIMESERIES burst") + series(date="07/14/2011")
    assert not upgrade(tmp_path, text).evaluate().feasible
    with pytest.raises(InputError, match="none of the model's rain falls within its run"):
        upgrade(tmp_path, text, load_cases=[{"name": "wet", "rain_factor": 2}])


def test_an_unknown_storm_cannot_be_exported(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'other'"):
        under(tmp_path, STORM + series()).case_file("others")


@pytest.mark.parametrize(
    ("text", "case", "message"),
    [
        (STORM, {"duration": "3650 d"}, "duration: a storm's run may last 366 days"),
        (STORM, {"rain": "long.csv"}, "line 3: a storm's run may last 366 days"),
        (STORM, {"rain": "fine.csv"}, "200,000 steps, here of 1 s"),
        (STORM + "[TIMESERIES]\nb 0:00 1\nb 0:10 1\nb 87600:00 1\n", {"rain": "b"}, "366 days"),
        (changed(STORM, "END_DATE 01/01/2020", "END_DATE 01/01/2030"), {}, "10,000,000 routing"),
    ],
    ids=["duration", "table", "steps", "series", "model"],
)
def test_a_run_of_years_is_refused(text, case, message, tmp_path):
    (tmp_path / "long.csv").write_text("time (h),intensity (mm/h)\n0,1\n87600,0\n")
    (tmp_path / "fine.csv").write_text("time (s),intensity (mm/h)\n0,1\n1,2\n900000,0\n")
    with pytest.raises(InputError, match=message):
        upgrade(tmp_path, text, load_cases=[{"name": "long"} | case])


def worded(units="LPS", hour=0, dated=False, by_level=False, order=lambda rows: rows):
    """One sewer and its two storms, in any of several wordings."""
    us = units in ("CFS", "GPM")
    m, ha, mm = (1 / 0.3048, 2.471054, 1 / 25.4) if us else (1, 1, 1)
    floors = {"A": 19, "B": 18.3, "C": 17.6, "sea": 16.9}
    day, first = ("03/01/2021", 60 * hour) if dated else ("", 0)
    pipes = {"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "sea")}
    sections = {
        "OPTIONS": [
            *(f"FLOW_UNITS {units}", "START_DATE 03/01/2021", f"START_TIME {hour}:00"),
            *(f"END_DATE 03/0{1 + (hour + 1) // 24}/2021", f"END_TIME {(hour + 1) % 24}:00"),
            *("ROUTING_STEP 10", "WET_STEP 0:01:00", *["LINK_OFFSETS ELEVATION"] * by_level),
        ],
        "JUNCTIONS": [f"{node} {floors[node] * m} {2.4 * m}" for node in "ABC"],
        "OUTFALLS": [f"sea {16.9 * m} FREE"],
        "SUBCATCHMENTS": [f"s{node} gauge {node} {0.6 * ha} 100 {80 * m} 1 0" for node in "AB"],
        "SUBAREAS": [f"s{node} 0.012 0.1 0 0 25 OUTLET" for node in "AB"],
        "CONDUITS": [
            f"{name} {a} {b} {90 * m} 0.013 {by_level * floors[a] * m} {by_level * floors[b] * m}"
            for name, (a, b) in pipes.items()
        ],
        "XSECTIONS": [f"{name} CIRCULAR {0.25 * m} 0 0 0" for name in pipes],
    }
    text = (
        f"[RAINGAGES]\ngauge INTENSITY 0:10 1 TIMESERIES own\n{series([20 * mm], first, date=day)}"
    )
    text = text.replace("burst", "own") + series([v * mm for v in BURST], first, date=day)
    return text + "".join(
        f"[{k}]\n" + "\n".join(order(rows)) + "\n" for k, rows in sections.items()
    )


def verdicts(folder, text):
    study = upgrade(folder, text, load_cases=[{"name": "burst", "rain": "burst"}])
    (folder / "works.csv").write_text(
        "element,work,diameter_m\na,enlarge,0.5\nb,enlarge,0.6\nc,enlarge,0.6\n"
    )
    return study.evaluate(), study.evaluate(folder / "works.csv")


@pytest.fixture(scope="module")
def plainly(tmp_path_factory):
    return verdicts(tmp_path_factory.mktemp("plainly"), worded())


@settings(max_examples=6, derandomize=True)
@given(
    units=st.sampled_from(["CMS", "MLD", "CFS", "GPM"]),
    hour=st.sampled_from([7, 23]),
    dated=st.booleans(),
    by_level=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_an_equivalent_model_has_the_same_verdict(
    plainly, tmp_path_factory, units, hour, dated, by_level, random
):
    text = worded(units, hour, dated, by_level, lambda rows: random.sample(rows, len(rows)))
    found = verdicts(tmp_path_factory.mktemp("worded"), text)
    assert [one.feasible for one in found] == [one.feasible for one in plainly] == [False, True]
    for one, other in zip(found, plainly):
        for name in ("cost", "flood_volume", "flooded_nodes"):
            assert one.metrics[name] == pytest.approx(other.metrics[name], rel=0.01)

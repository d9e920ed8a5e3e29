"""The heads of sources as variables."""

import pytest

from pipefront import InputError
from pipefront.studies.results.folder import Folder

HEAD = {"head": ["50 m", "60 m"], "cost": "head"}
TWO_SOURCES = """[JUNCTIONS]
A 0 5
[RESERVOIRS]
R 50
{}
[PIPES]
a R A 400 150 80
b S A 400 150 80
[OPTIONS]
Units LPS
"""


def test_a_tank_without_a_diameter_is_no_source_to_design(study):
    with pytest.raises(InputError, match=r"'S' stands under \[TANKS\]"):
        study(TWO_SOURCES.format("[TANKS]\nS 48 2 0 5 0 0"), sources={"S": HEAD})


def test_stored_runs_are_not_reused_once_the_sources_change_places(study, tmp_path):
    first, second = (
        study(TWO_SOURCES.format("S 50"), sources=dict.fromkeys(ids, HEAD)) for ids in ("RS", "SR")
    )
    with Folder(tmp_path / "out").claimed(first._plan):
        Folder(tmp_path / "out").begin(first._plan, [])
    with pytest.raises(InputError, match="in another order"):
        second.run(tmp_path / "out")

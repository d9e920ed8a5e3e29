"""New tanks: where they stand, what they cost, and that those not built count for nothing."""

import numpy as np
import pytest
from small_systems import KEPT_FULL, NEW_TANKS, PIPES, system, town
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

# Site, riser, diameter, overflow, lowest level, reserve and initial fill.
ON_THE_HILL, NONE = [2, 1, 1, 1, 1, 1, 10], [0] * 7


def test_a_tank_is_written_and_priced_by_its_whole_volume(tmp_path):
    problem = system(tmp_path, new_tanks=NEW_TANKS).problem
    design = problem.decode(np.array([ON_THE_HILL + NONE]))[0]
    added = [line.split() for line in problem.write(design, ".inp").decode().splitlines()]
    assert ["hill-tank", "54.5", "3.5", "1.5", "5.5", "10", "0"] in added
    assert ["hill-riser", "hill", "hill-tank", "30", "200", "120"] in added
    cost = 1000 + 100 * np.pi * 25 * 5.5 + 30 * 100
    assert problem.verify(design).metrics["cost"] == pytest.approx(cost)
    assert problem.assess(design).metrics["cost"] == pytest.approx(cost)


def test_a_tank_that_is_not_built_is_in_no_metric_and_no_limit(tmp_path):
    keys = {"objectives": ["tank_risk + tank_balance + sum(tank_volume) / 1000 m3"]}
    keys["constraints"] = [*KEPT_FULL, "tank_height >= 6 m", "velocity >= 1 m/s"]
    offered = system(tmp_path, new_tanks=NEW_TANKS, **keys).problem
    plain = system(tmp_path, tanks={"T": {"initial_level": "3 m"}}, **keys).problem
    ours, theirs = offered.evaluate(NONE * 2), plain.evaluate([0])
    assert ours.objectives == pytest.approx(theirs.objectives, rel=1e-3)
    assert ours.violation == pytest.approx(theirs.violation, rel=1e-3)
    assert offered.verify(ours.designs[0]).objectives == pytest.approx(
        plain.verify(theirs.designs[0]).objectives
    )


@pytest.mark.parametrize(("optional", "sites"), [(True, [1, 0]), (False, [2, 1])])
def test_two_tanks_never_share_a_junction(optional, sites, tmp_path):
    problem = system(tmp_path, new_tanks=NEW_TANKS | {"optional": optional}).problem
    assert problem.decode(np.ones((1, 14), int))[0, ::7].tolist() == sites


def test_the_lowest_level_stays_below_the_overflow(tmp_path):
    problem = system(tmp_path, new_tanks=NEW_TANKS).problem
    batch = problem.batch(problem.decode(problem.sample(200, seed=0)))
    assert (batch["tank_height"] - batch["reserve_level"]).min() == pytest.approx(1)


def test_a_deep_reserve_survives_the_lowering_of_the_minimum_level_in_epanet_22(tmp_path):
    deep = NEW_TANKS | {"reserve_depth": ["0 m", "9 m"]}
    problem = system(tmp_path, town("", " PATTERN own", ""), new_tanks=deep).problem
    design = problem.decode(np.array([ON_THE_HILL + NONE]))[0]
    (tmp_path / "design.inp").write_bytes(problem.write(design, ".inp"))
    project = ENepanet(version=2.2)
    project.ENopen(*(str(tmp_path / f"design.{suffix}") for suffix in ("inp", "rpt", "out")))
    tank = project.ENgetnodeindex("hill-tank")
    project.ENsetnodevalue(tank, EN.MINLEVEL, 0.0)
    project.ENsetnodevalue(tank, EN.TANKLEVEL, 9.0)
    volume = project.ENgetnodevalue(tank, EN.INITVOLUME)
    project.ENclose()
    assert volume == pytest.approx(np.pi * 25 * 9, rel=1e-4)
    written, searched = problem.verify(design), problem.assess(design)
    assert written.metrics["cost"] == pytest.approx(searched.metrics["cost"])
    assert written.objectives == pytest.approx(searched.objectives, rel=1e-3)


@pytest.mark.filterwarnings("error:.*could not be made")
def test_a_report_in_us_units_lists_pipes_beside_a_tank_that_is_not_built(tmp_path):
    feet = "[JUNCTIONS]\nmain 0 50\nhill 9 50\n[RESERVOIRS]\nR 190\n[PIPES]\n"
    feet += "1 R main 900 8 120\n2 main hill 900 8 120\n[OPTIONS]\nUnits GPM\n"
    sizes = [size | {"cost": f"{size['cost']} per m"} for size in PIPES]
    tanks = NEW_TANKS | {"riser": {"length": "30 m"}}
    study = system(tmp_path, feet, ["cost"], pipes=["2"], catalogue=sizes, new_tanks=tanks)
    results = study.run(tmp_path / "out", evaluations=200)
    assert results.design["tank"].iloc[-1] == "none"
    assert "diameter (in)" in (tmp_path / "out" / "report.html").read_text("utf-8")

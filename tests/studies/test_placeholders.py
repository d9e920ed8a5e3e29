"""Results say that they rest on `init`'s figures for exactly as long as they do."""

import re
import shutil

import pytest
import yaml
from towns import TOWN, edited

import pipefront
from pipefront.examples import HOME
from pipefront.starters.study import write_study


def started(folder, network):
    (folder / "town.inp").write_text(network)
    return write_study(str(folder / "town.inp"), folder / "town.yaml")


def notice(path, pattern="^$", new="", count=0):
    path.write_text(re.sub(pattern, new, path.read_text("utf-8"), count=count), "utf-8")
    return pipefront.load(path)._plan.placeholders


def test_the_notice_stays_until_the_last_price_is_replaced(tmp_path):
    path = started(tmp_path, TOWN)
    assert "prices (catalogue)" in notice(path, r"(?m)^ *#.*\n|seconds: 10")
    assert "prices (catalogue)" in notice(path, r"cost: [\d.]+", "cost: 7", count=1)
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text("utf-8"))))
    assert "prices (catalogue)" in notice(path)
    assert "prices" not in notice(path, r"cost: [\d.]+", "cost: 7")


@pytest.mark.parametrize(("ground", "lowered"), [(5, False), (45, True)])
def test_a_pressure_is_a_placeholder_only_if_it_was_lowered(tmp_path, ground, lowered):
    path = started(tmp_path, one_pipe(ground))
    assert ("lowered limits (min_pressure)" in notice(path)) == lowered
    assert "lowered" not in notice(path, r"\n  min_pressure: .*", "\n  min_pressure: 12.5 m")


def test_a_table_of_lowered_limits_counts_until_it_is_edited(tmp_path):
    path, table = started(tmp_path, one_pipe(55)), tmp_path / "town-pressures.csv"
    assert "lowered limits (min_pressure)" in notice(path)
    table.write_text(table.read_text().replace("J,4", "J,3.5"))
    assert "lowered" not in notice(path)


def one_pipe(ground):
    return (
        f"[JUNCTIONS]\nJ {ground} 1\n[RESERVOIRS]\nR 60\n[PIPES]\na R J 10 200 130\n"
        "[OPTIONS]\nUnits LPS\n"
    )


def test_an_allowed_runout_is_a_lowered_limit(tmp_path):
    assert "allow_runout" in notice(started(tmp_path, edited("R 20", "R 90", "c 30 42", "c 4 10")))


def test_a_published_cost_model_is_a_placeholder_only_where_init_chose_it(tmp_path):
    table = shutil.copy(next(HOME.glob("*/kerman-pipes.csv")), tmp_path)
    assert "prices (cost)" in notice(write_study(table, tmp_path / "mine.yaml"))
    assert not notice(write_study("mays-wenzel", tmp_path / "example.yaml"))

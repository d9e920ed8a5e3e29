import shutil
import subprocess
import sys

import numpy as np
import pytest
from map_layers import CORNER, write_layer

import pipefront
from pipefront.errors import InputError
from pipefront.networks.files import layers_on_disk
from pipefront.networks.files.tables import read_table
from pipefront.networks.inputs import Inputs

LINES = [[(0, 0), (30, 40), (60, 0)], [(160, 0), (60, 0)]]  # The second is drawn backwards.
PIPES = {
    "pipe": ["007", "ü"],
    "from": [1, 2],
    "to": [2, 3],
    "ground_up": [12.5, 12.0],
    "ground_down": [12.0, 11.0],
    "flow_lps": [10.0, 20.0],
}
pytestmark = pytest.mark.filterwarnings(
    "ignore:Normalized/laundered", "ignore:TableColumn names longer"
)


def table_in(folder, name):
    return read_table(Inputs(folder).read(name), name)


@pytest.mark.parametrize(("name", "crs"), [("a.shp", 32631), ("a.gpkg", 3857), ("a.geojson", 4326)])
def test_a_layer_of_pipes_is_a_table_with_true_lengths(tmp_path, name, crs):
    write_layer(tmp_path / name, LINES, crs, **PIPES)
    table = table_in(tmp_path, name)
    assert (table.texts("pipe"), table.texts("from")) == (["007", "ü"], ["1", "2"])
    assert table.numbers("flow", "L/s", bare=False).tolist() == [0.01, 0.02]
    assert table.numbers("ground_down", "m").tolist() == [12, 11]
    assert table.numbers("length", "m") == pytest.approx([100, 100], abs=0.01)
    assert table.shapes.lines[1] - CORNER == pytest.approx(np.array([[60, 0], [160, 0]]), abs=0.01)
    assert "UTM zone 31N" in table.shapes.crs


def test_a_zipped_shapefile_is_read(tmp_path):
    (tmp_path / "in").mkdir()
    write_layer(tmp_path / "in" / "Pipes.shp", LINES, **PIPES)
    shutil.make_archive(tmp_path / "one", "zip", tmp_path, "in")
    table = table_in(tmp_path, "one.zip")
    assert table.texts("pipe") == ["007", "ü"] and "UTM zone 31N" in table.shapes.crs
    write_layer(tmp_path / "in" / "more.shp", LINES, **PIPES)
    shutil.make_archive(tmp_path / "two", "zip", tmp_path, "in")
    with pytest.raises(InputError, match="holds 2 shapefiles"):
        table_in(tmp_path, "two.zip")
    with pytest.raises(InputError, match="damaged"):
        read_table(b"PK", "bad.zip")


def test_a_shapefile_travels_whole_with_its_results(tmp_path):
    (tmp_path / "in").mkdir()
    network = write_layer(tmp_path / "in" / "pipes.shp", LINES, **PIPES)
    problem = {"kind": "sewer-sizing", "network": network, "cost": "mansouri-1999"}
    problem |= {"diameters": [200, 300], "diameter_unit": "mm", "rules": {"min_cover": "1 m"}}
    cost = pipefront.load({"problem": problem}).run(tmp_path / "out").best.metrics["cost"]
    shutil.rmtree(tmp_path / "in")
    stored = {path.suffix for path in (tmp_path / "out" / "inputs").iterdir()}
    assert stored == {".shp", ".shx", ".dbf", ".prj", ".cpg"}
    opened = pipefront.open_results(tmp_path / "out")
    assert opened.best.metrics["cost"] == cost
    assert opened._outcome.views().map.vertices[0] - CORNER == pytest.approx(np.array([[30, 40]]))


def test_points_give_coordinates_and_a_package_must_name_its_layer(tmp_path):
    write_layer(tmp_path / "town.gpkg", LINES, layer="pipes", **PIPES)
    write_layer(
        tmp_path / "town.gpkg", [(5, 6), (7, 8)], layer="nodes", node=["a", "b"], p=[1, np.nan]
    )
    table = table_in(tmp_path, "town.gpkg#nodes")
    assert (table.numbers("y", "m") - CORNER[1]).tolist() == [6, 8]
    with pytest.raises(InputError, match=r"nodes: feature 2: column 'p' is empty"):
        table.numbers("p")
    with pytest.raises(InputError, match=r"Name one, as 'town.gpkg#pipes'"):
        table_in(tmp_path, "town.gpkg")
    with pytest.raises(InputError, match="Did you mean 'nodes'"):
        table_in(tmp_path, "town.gpkg#node")


def test_incomplete_and_damaged_files_are_named(tmp_path):
    write_layer(tmp_path / "a.shp", LINES, **PIPES).with_suffix(".dbf").unlink()
    (tmp_path / "b.gpkg").write_text("pipe,from,to\n")
    (tmp_path / "c.geojson").write_text('{"type": "FeatureCollection", "features": [{"ty')
    for name, fault in {"a.shp": "its .dbf", "b.gpkg": "no .gpkg", "c.geojson": "damaged"}.items():
        with pytest.raises(InputError, match=f"{name}: .*{fault}"):
            table_in(tmp_path, name)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(layers_on_disk, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "pipefront\[gis\]"'):
        pipefront.load("brookside")


def test_a_study_without_layers_imports_none_of_the_libraries():
    script = (
        "import sys, pipefront.cli, pipefront.reports.deliverables.files;"
        "pipefront.load('li-matthew-layout');"
        "print(*{'geopandas', 'pyogrio', 'shapely', 'rasterio', 'ezdxf'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Feature"', '"Feature "', "some features lack"),
        ("500000.0", "NaN", "feature 1 has a point"),
    ],
)
def test_a_damaged_feature_is_never_passed_over(tmp_path, old, new, message):
    text = write_layer(tmp_path / "a.geojson", LINES, **PIPES).read_text("utf-8")
    with pytest.raises(InputError, match=message):
        read_table(text.replace(old, new, 1).encode(), "a.geojson")
